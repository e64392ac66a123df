"""`lyapunov`: the Lyapunov spectrum of every member, and the regime that goes with it."""

import os
from typing import TYPE_CHECKING, Unpack

from .._dynamics.regimes.record import RecordOptions
from .._errors import InputError
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import make_ensemble
from .._runner.keywords import NoisyEnsembleKeywords
from .._runner.settings import make_settings
from .shared.ensemble_runner import EnsembleRunner
from .shared.lengths import make_lengths
from .shared.noisy_exponent import noisy_exponent
from .shared.refusals import refuse_keywords_of_noise
from .shared.regimes import find_regimes, tangents_for_exponents
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_RTOL = 1e-7
"""An average over a finite run is far less certain than this, so a tighter one only costs time."""

# These give a generous estimate of the memory that one member's result takes.
_BYTES_PER_MEMBER = 64
_BYTES_PER_STATE = 80


@with_shared_keywords
def lyapunov(
    model: Model | str | os.PathLike[str],
    transient: float | None = None,
    record: float | None = None,
    *,
    exponents: int | None = None,
    max_cycles: int | None = None,
    paths: int | None = None,
    **shared: Unpack[NoisyEnsembleKeywords],
) -> "xr.Dataset":
    """Measure the Lyapunov exponents of every member of an ensemble, with their errors.

    The exponents are the mean rates at which nearby trajectories separate, in natural logarithms
    per unit of time. A positive one means chaos. Without forcing, a stable cycle has one exponent
    of zero, and at a stable equilibrium all are negative. Regimes are named as in `scan`.

    With noise, the largest exponent is averaged over many paths, with lengths as in `density`. The
    result then has only `exponents`, `exponents_error`, `stationary`, `failed` and `status`.

    Args:
        model: A model, or what `load_model` takes.
        transient: The time to discard. By default each member runs until its regime is clear.
        record: The time to average over. By default it is the stretch that decided the regime. In
            chaos, the errors fall like one over the square root of this time.
        exponents: The number of leading exponents to measure. By default all are measured, and
            fewer are quicker. With delays, the default is two more than there are states.
        max_cycles: Leave a member `undecided` rather than run it for more cycles than this, which
            saves time.
        paths: For a model with noise, the number of paths of each member, by default 128.
        rtol: The relative error that is allowed in one step. The default is 1e-7.

    Returns:
        A dataset with these variables, where `...` stands for the ensemble's dimensions.

        - `exponents[..., exponent]`: the exponents, from the largest down. They are NaN for a
          member that is unbounded or heteroclinic, or whose integration failed.
        - `exponents_error[..., exponent]`: the half-width of each exponent's 95% interval.
        - `dimension[...]`: the Kaplan–Yorke dimension of the attractor.
        - `divergence[...]`: the mean divergence of the field, to which the exponents add up. It is
          there only if all exponents are measured.
        - `regime[...]`: the kind of long-term motion, as a `Regime`. `names` gives the words.
        - `undecided_reason[...]`: why a member is `undecided`, or else `none`.
        - `period[...]`: the period of a cycle, and NaN in other regimes.
        - `peaks_per_cycle[..., state]`: the maxima in one cycle, 0 at rest, and otherwise -1.
        - `extinct[..., state]`: whether a population is shown to die out.
        - `status[...]`: how the integration ended, as a `Status`.
        - `final[..., state]`: the state at the end of the record.
        - `stiff[...]`: whether the member needed the stiff solver, unless a solver was named.
        - `record_start[...]`: the time at which the average began.
        - `record_length[...]`: the time over which the average was taken.

    Examples:
        The Lorenz attractor has the exponents 0.906, 0 and -14.572. They add up to the divergence,
        which is -(sigma + 1 + beta) = -41/3 everywhere.

        >>> import jaxchain as jc
        >>> result = jc.lyapunov("lorenz", transient=20, record=2000)
        >>> round(float(result["exponents"][0]), 1)
        0.9
        >>> round(float(result["exponents"].sum()), 2)
        -13.67
    """
    model = as_model(model)
    ensemble = make_ensemble(model, shared["vary"], shared["members"])
    if model._noise:
        if exponents not in (None, 1) or max_cycles is not None:
            raise InputError(
                "with noise, lyapunov gives only the largest exponent, and counts no cycles"
            )
        return noisy_exponent(ensemble, transient, record, paths, shared)
    refuse_keywords_of_noise(shared, paths)
    settings = make_settings(shared, _DEFAULT_RTOL, members=ensemble.size, model=model)
    lengths = make_lengths(
        transient,
        record,
        settings,
        loosen=shared["rtol"] is None,
        max_cycles=max_cycles,
        alone=ensemble.is_single,
    )
    field = model._field(settings.dtype)
    tangents = tangents_for_exponents(field, exponents, "exponents")
    runner = EnsembleRunner.of(shared)
    member_bytes = _BYTES_PER_MEMBER + _BYTES_PER_STATE * field.n_states
    runner.require_room(ensemble.size * member_bytes, "ask for fewer members")
    no_peaks = RecordOptions()
    return find_regimes("lyapunov", ensemble, field, tangents, settings, runner, lengths, no_peaks)
