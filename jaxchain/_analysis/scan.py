"""`scan`: the attractors of an ensemble, as the data of a bifurcation diagram."""

import dataclasses
import os
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._dynamics.regimes.record import RecordOptions, bytes_per_peak
from .._errors import whole_number
from .._model.field import Field
from .._model.loading import as_model
from .._model.model import Model
from .._program.observers.events import Section
from .._program.tangents import Tangents
from .._runner.ensemble import make_ensemble, with_axes
from .._runner.keywords import EnsembleKeywords
from .._runner.settings import make_settings
from .shared.ensemble_runner import EnsembleRunner
from .shared.lengths import make_lengths
from .shared.refusals import refuse_delays, refuse_noise
from .shared.regimes import find_regimes, tangents_for_exponents
from .shared.sections import make_section
from .shared.signature import with_shared_keywords
from .shared.starts import starts_axis
from .shared.sweeps import Sweeps

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_PEAKS = 125
"""The default of `max_peaks`. It is enough to draw chaos as a band, and fits a ring of 128."""

_DEFAULT_PEAKS_IN_RECORD = 2000
"""The default of `max_peaks` when the user gives a record, all of whose peaks are wanted."""

_PEAK_BUDGET = 300_000_000
"""The default of `max_peaks` shrinks to keep all members' peaks within this many bytes."""

_FEWEST_PEAKS = 16
"""The default of `max_peaks` never shrinks below this, so that a few period doublings show."""

_WORKING_COPIES = 8
"""A running member takes about this many times the memory of its reported peaks. The kernel keeps
them in longer rings of float64, and they are copied as they are read."""


@with_shared_keywords
def scan(
    model: Model | str | os.PathLike[str],
    transient: float | None = None,
    record: float | None = None,
    *,
    starts: Any = None,
    seed: int = 0,
    sweep: bool | str = False,
    section: Any = None,
    direction: str = "up",
    strobe: bool | float | None = None,
    max_peaks: int | None = None,
    max_cycles: int | None = None,
    lyapunov: bool | int = False,
    **shared: Unpack[EnsembleKeywords],
) -> "xr.Dataset":
    """Find where each member of an ensemble settles: the data of a bifurcation diagram.

    Each member runs until it is clear whether it comes to rest, repeats, moves on a torus, is
    chaotic, goes round a cycle of saddles or grows without bound. Its maxima and minima are kept,
    with its period and the species that die out. A member that shows none of these regimes is
    `undecided`, and a warning says what to change.

    Args:
        model: A model, or what `load_model` takes.
        transient: The time to discard. By default each member runs until its regime is clear.
        record: The time whose peaks are all kept. By default one cycle is kept or, if the motion
            does not repeat, the last `max_peaks` peaks.
        starts: Several starts for each member, to show attractors that coexist. Give a count, or a
            list such as `[{"x": 0.1}, {"x": 0.9}]`. This adds the dimension `start`.
        seed: The seed that fixes the starts, when `starts` is a count.
        sweep: True, or the name of a varied parameter, to show hysteresis. The scan then goes up
            and down that parameter's values, and starts each where the last one ended. This adds
            the dimension `direction`.
        section: A Poincaré section, whose crossings are kept as `points`. Give an equation such as
            `"z = rho - 1"`, a level such as `{"x": 0.5}`, or a function of `(t, y, p)` that is zero
            on the section.
        direction: Which crossings of the section count: `"up"` (the left side of its equation
            rises past the right), `"down"` or `"both"`.
        strobe: True to keep `points` once in each forcing period, or the interval of time at which
            to keep them.
        max_peaks: The most maxima, minima or points to keep of each state. The default is 125, or
            2,000 with `record`, and less if the result would pass 300 MB.
        max_cycles: Leave a member `undecided` rather than run it for more cycles than this, which
            saves time.
        lyapunov: True to measure all Lyapunov exponents in the same pass, or the number of leading
            ones to measure. The result then has the variables of `lyapunov` too.

    Returns:
        A dataset with these variables, where `...` stands for the ensemble's dimensions.

        - `maxima[..., state, peak]`: each state's local maxima, padded with NaN. A state that ends
          up constant has one entry, which is its value. A jump is no maximum. For a map, the maxima
          and the minima are both its iterates.
        - `minima[..., state, peak]`: each state's local minima, in the same form.
        - `points[..., state, point]`: the states on the section or at the strobe, if there is one.
          With neither, a model with events has the states just after each of them.
        - `truncated[...]`: whether the member had more peaks or points than `max_peaks`.
        - `regime[...]`: the kind of long-term motion, as a `Regime`. `names` gives the words.
        - `undecided_reason[...]`: why a member is `undecided`, or else `none`.
        - `period[...]`: the period of a cycle, and NaN in other regimes.
        - `peaks_per_cycle[..., state]`: the maxima in one cycle, 0 at rest, and otherwise -1.
        - `extinct[..., state]`: whether a population is shown to die out.
        - `status[...]`: how the integration ended, as a `Status`.
        - `stiff[...]`: whether the member needed the stiff solver, unless a solver was named.
        - `final[..., state]`: the state at the end of the record.
        - `record_start[...]`: the time at which the record began.
        - `record_length[...]`: the length of the record in time.

    Examples:
        The Lorenz system comes to rest at z = rho - 1 for a small `rho`. It is chaotic at 28, and
        has a stable cycle at 160.

        >>> import jaxchain as jc
        >>> result = jc.scan("lorenz", vary={"rho": [10, 28, 160]})
        >>> jc.names(result["regime"]).values.tolist()
        ['equilibrium', 'chaotic', 'periodic']
        >>> round(float(result["maxima"].sel(rho=10, state="z")[0]), 6)
        9.0
    """
    model = as_model(model)
    refuse_noise("scan", model, "use density for a diagram with noise")
    if sweep:
        refuse_delays("a sweep", model, "try several starts")
    ensemble = make_ensemble(model, shared["vary"], shared["members"])
    if starts is not None:
        ensemble = with_axes(ensemble, starts_axis(ensemble, starts, seed))
    sweeps = Sweeps(ensemble, sweep) if sweep else None
    if sweeps:
        ensemble = sweeps.ensemble
    settings = make_settings(shared, members=sweeps.count if sweeps else ensemble.size, model=model)
    lengths = make_lengths(
        transient,
        record,
        settings,
        loosen=shared["rtol"] is None,
        max_cycles=max_cycles,
        alone=ensemble.is_single,
    )
    field = model._field(settings.dtype)
    surface, description = make_section(model, field, section, direction, strobe)
    field = _with_strobe_as_period(field, surface)

    peak_bytes = bytes_per_peak(field, surface)
    if max_peaks is None:
        max_peaks = _default_max_peaks(ensemble.size * peak_bytes, has_record=record is not None)
    max_peaks = whole_number("max_peaks", max_peaks)
    runner = EnsembleRunner.of(shared)
    # A result in memory exists twice while its padding is cut off. Two more peaks allow for the
    # other variables.
    result_copies = 1 if shared["store"] else 2
    runner.require_room(
        result_copies * ensemble.size * peak_bytes * (max_peaks + 2),
        "ask for fewer members, or lower max_peaks",
        streams=sweeps is None,
        working_bytes=_WORKING_COPIES * peak_bytes * max_peaks,
    )

    options = RecordOptions(
        max_peaks=max_peaks,
        keeps_whole_window=record is not None,
        keeps_approach=lengths.is_fixed,
        section=surface,
        section_repeats=_repeats_with_cycles(surface, field),
    )
    if lyapunov:
        tangents = tangents_for_exponents(field, lyapunov, "lyapunov")
    else:
        # Chaos is told by the sign of the leading exponent, so every scan needs one vector.
        tangents = Tangents.of(field, 1)
    surface_keyword = "strobe" if surface and surface.is_strobe else "section"
    attrs = {"max_peaks": max_peaks, surface_keyword: description}
    return find_regimes(
        "scan", ensemble, field, tangents, settings, runner, lengths, options, sweeps, **attrs
    )


def _with_strobe_as_period(field: Field, surface: Section | None) -> Field:
    """Take a strobe's interval as the forcing period, in a forced model that declares none."""
    if surface and surface.is_strobe and field.period is None and field.uses_time:
        return dataclasses.replace(field, period=surface.function)
    return field


def _repeats_with_cycles(surface: Section | None, field: Field) -> bool:
    """Return whether a cycle meets the section or strobe at the same points in each period."""
    if surface is None:
        return False
    return not surface.is_strobe or surface.function is field.period


def _default_max_peaks(ensemble_bytes_per_peak: int, has_record: bool) -> int:
    """Return the usual number of peaks, or fewer if the result would be too large."""
    usual = _DEFAULT_PEAKS_IN_RECORD if has_record else _DEFAULT_PEAKS
    return int(np.clip(_PEAK_BUDGET // ensemble_bytes_per_peak, _FEWEST_PEAKS, usual))
