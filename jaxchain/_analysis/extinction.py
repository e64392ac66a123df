"""`extinction`: how likely each population is to die out under noise, and how soon."""

import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._categories import Status
from .._dynamics.attractors.measures import wilson_interval
from .._dynamics.boxes import typical_sizes
from .._dynamics.noise.summaries import bin_counts, block_moments, merged_moments
from .._errors import InputError, finite_number, positive_number, unknown_name_error
from .._model.equations import Equations, Formula
from .._model.events import Event, Reset
from .._model.loading import as_model
from .._model.model import Model
from .._model.syntax import Chain, Name
from .._runner.ensemble import make_ensemble
from .._runner.keywords import NoisyEnsembleKeywords
from .._storage.checkpoint import Arrays
from .shared.dataset import Variable, described
from .shared.ensemble_runner import EnsembleRunner
from .shared.noisy_paths import NoisyRequest
from .shared.path_blocks import BlockRun, Blocks
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_SHARE = 1e-6
"""By default a population is extinct under this share of its initial value. Noise that is in
proportion to a population never takes it to zero itself."""

_INTERVALS = 100  # of the time, after each of which the share of extinct paths is given

_SPELLS = 4
"""A run is cut into this many. After each, the paths that have lost all populations are left."""


@with_shared_keywords
def extinction(
    model: Model | str | os.PathLike[str],
    t_end: float,
    *,
    threshold: float | Mapping[str, float] | None = None,
    paths: int = 1000,
    **shared: Unpack[NoisyEnsembleKeywords],
) -> "xr.Dataset":
    """Estimate how likely each population is to die out under noise, and how soon.

    A population is extinct when it first falls to its threshold, even between two steps. It is then
    set to zero, and the others go on without it. A path that fails counts with what it had lost by
    then.

    Args:
        model: A model with noise, or what `load_model` takes.
        t_end: The time up to which the paths run.
        threshold: The size at which a population is extinct: one for all populations, or one for
            each state to watch, as in `{"prey": 0.01}`. By default it is a millionth of the model's
            initial value. It may be 0 for noise that goes with the root of the population.
        paths: The number of random paths of each member.

    Returns:
        A dataset of the states that were watched, in which `...` stands for the ensemble's
        dimensions.

        - `probability[..., state]`: the share of the paths that have lost it by `t_end`, with a 95%
          interval from `probability_low` to `probability_high`.
        - `mean_time[..., state]`: its mean time in those paths, with `mean_time_error`,
          the half-width of its 95% interval. It is too short if many paths outlast `t_end`.
        - `extinct_by[..., state, time]`: the share that has lost it by each time.
        - `failed[...]`: the number of paths that failed.
        - `status[...]`: `ok`, or else the most common failure.

    Examples:
        If noise outweighs growth, a population's logarithm falls by `s²/2 - r = 0.4` in a unit of
        time. So it takes `log(1000)/0.4 = 17.3` on average to fall to a thousandth.

        >>> import jaxchain as jc
        >>> model = jc.Model(lambda t, n, p: 0.1 * n, {"n": 1.0}, positive=True, noise={"n": "n"})
        >>> result = jc.extinction(model, t_end=200, threshold=1e-3, paths=100_000)
        >>> result["probability"].item(), round(result["mean_time"].item())
        (1.0, 17)
    """
    model = as_model(model)
    t_end = positive_number("t_end", t_end)
    thresholds = _checked_thresholds(model, threshold)
    ensemble = make_ensemble(_with_thresholds(model, thresholds), shared["vary"], shared["members"])
    request = NoisyRequest("extinction", ensemble, paths, shared)
    request.choose_steps(t_end)

    attrs = request.attributes(t_end=t_end, threshold=thresholds)
    attrs = {name: value for name, value in attrs.items() if name != "events"}
    places = [list(model.states).index(name) for name in thresholds]
    summarise = functools.partial(_summarise, t_end, places, np.array([*thresholds.values()]))
    numbers = len(thresholds) * 2 * _INTERVALS
    run = BlockRun(
        request, EnsembleRunner.of(shared), summarise, attrs, numbers_in_a_summary=numbers
    )
    coords = {
        "state": np.array([*thresholds], object),
        "time": np.linspace(0, t_end, _INTERVALS + 1),
    }
    return run.result(_variables(run.summaries, request.n_paths), coords)


def _checked_thresholds(model: Model, threshold: Any) -> dict[str, float]:
    """Return the threshold of each state that is watched, in the model's order."""
    if isinstance(threshold, Mapping):
        for name in threshold:
            if name not in model.states:
                raise unknown_name_error("state in threshold:", name, model.states)
        given = {name: threshold[name] for name in model.states if name in threshold}
    elif threshold is None:
        sizes = dict(zip(model.states, typical_sizes(model), strict=True))
        given = {name: _DEFAULT_SHARE * sizes[name] for name in model.positive}
    else:
        given = dict.fromkeys(model.positive, threshold)
    if not given:
        raise InputError(
            "extinction needs a population: declare the states positive, "
            "or name those to watch in threshold"
        )
    return {
        name: positive_number(f"the threshold of {name!r}", value, or_zero=True)
        if name in model.positive
        else finite_number(f"the threshold of {name!r}", value)
        for name, value in given.items()
    }


def _with_thresholds(model: Model, thresholds: Mapping[str, float]) -> Model:
    """Return the model with a last event for each threshold, which removes a population."""
    scope = Equations(dict.fromkeys(model.states, 0.0), {})
    watched = model.with_values()
    for name, level in thresholds.items():
        removal = Reset(((list(model.states).index(name), Formula(0.0, scope)),))
        falls = Formula(Chain(level, (("-", Name(name)),)), scope)
        watched._events += (Event(falls, reset=removal if name in model.positive else None),)
    return watched


def _summarise(t_end: float, places: list[int], levels: np.ndarray, blocks: Blocks) -> Arrays:
    """Run the paths, and summarise the times at which they lose each state."""
    state = blocks.batch.state
    count = len(levels)
    # One that starts at or under its threshold is extinct already.
    is_lost = state["y"][:, places] <= levels
    is_population = np.array(blocks.paths.field.positive)[places]
    state["y"][:, places] = np.where(is_lost & is_population, 0, state["y"][:, places])
    state["fired"][:, -count:] = is_lost
    for spell in range(1, _SPELLS + 1):
        is_over = (state["fired"][:, -count:] > 0).all(axis=1) & (state["status"] == Status.ok)
        state["status"][is_over] = Status.stopped
        blocks.advance(t_end * (spell / _SPELLS), 1 / _SPELLS)
    is_lost = state["fired"][:, -count:] > 0
    times = blocks.by_block(np.where(is_lost, state["first_fired"][:, -count:], np.nan))
    # The first bin holds the time zero alone.
    bins = np.ceil(times / t_end * _INTERVALS).clip(0, _INTERVALS) + 0.5
    counts = bin_counts(bins, 0, _INTERVALS + 1, _INTERVALS + 1)[..., :-1]
    return {"moments": block_moments(times), "counts": counts}


def _variables(summaries: Arrays, n_paths: int) -> dict[str, Variable]:
    times = merged_moments(summaries["moments"])
    low, high = wilson_interval(times.n_paths, n_paths)
    by_time = summaries["counts"].sum(axis=1).cumsum(axis=-1) / n_paths
    return {
        "probability": described(
            times.n_paths / n_paths, "share of the paths that lose it", "state"
        ),
        "probability_low": described(low, "lower end of the share's 95% interval", "state"),
        "probability_high": described(high, "upper end of the share's 95% interval", "state"),
        "mean_time": described(times.mean, "mean time to extinction in those paths", "state"),
        "mean_time_error": described(times.mean_error, "half-width of its 95% interval", "state"),
        "extinct_by": described(by_time, "share that has lost it by this time", "state", "time"),
    }
