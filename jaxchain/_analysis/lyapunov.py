"""`lyapunov`: the spectrum of every member, and the regime that follows."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import Members, make_ensemble
from .._runner.settings import make_settings
from .delivery import Delivery
from .scan.record import Keeping
from .scan.schedule import make_lengths
from .scan.spectrum import spectrum_tangents
from .scan.survey import survey

if TYPE_CHECKING:
    import xarray as xr

_RTOL = 1e-7  # an average over a finite run is far less certain than this


def lyapunov(
    model: Model | str | os.PathLike[str],
    transient: float | None = None,
    record: float | None = None,
    *,
    exponents: int | None = None,
    max_cycles: int | None = None,
    vary: Mapping[str, Any] | None = None,
    members: Members | None = None,
    solver: Any = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    max_dt: float | None = None,
    engine: str = "auto",
    dtype: Any = "float64",
    devices: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
) -> "xr.Dataset":
    """Measure the Lyapunov exponents of every member, with their errors.

    Args:
        model: A model, or what `load_model` takes.
        transient: Time to discard. By default each member runs until its regime is clear.
        record: Time to average over. By default the stretch that decided the regime; in chaos, the errors
            fall like one over its square root.
        exponents: How many leading exponents. By default all.
        max_cycles: As for `scan`.

    The other keywords are those of `simulate`, but `rtol` is 1e-7 by default.

    Returns:
        `exponents[..., exponent]` (falling), `exponents_error` (the half-width of a 95% interval),
        `dimension[...]` (Kaplan–Yorke), with the full spectrum `divergence[...]`, and `regime`,
        `undecided_reason`, `period`, `peaks_per_cycle`, `extinct`, `status`, `final`, `record_start` and
        `record_length` as from `scan`.
    """
    model = as_model(model)
    ensemble = make_ensemble(model, vary, members)
    settings = make_settings(solver, rtol, atol, max_steps, max_dt, engine, dtype, devices, threads, progress, _RTOL)
    lengths = make_lengths(
        transient, record, settings, loosen=rtol is None, max_cycles=max_cycles, alone=ensemble.is_lone
    )
    field = model._field(settings.dtype)
    tangents = spectrum_tangents(field, exponents, "exponents")
    delivery = Delivery(progress, checkpoint, client, store)
    delivery.require_room(ensemble.size * (64 + 80 * field.n_states), "ask for fewer members")
    return survey(
        "lyapunov", ensemble, field, tangents, settings, delivery, lengths, Keeping(0, False, False, None, False)
    )
