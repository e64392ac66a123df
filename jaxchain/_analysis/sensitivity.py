"""`sensitivity`: which parameters an outcome depends on most, over a whole box of their values."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._categories import Status
from .._dynamics.sensitivity.indices import (
    LEAST_SAMPLES,
    design,
    partial_rank_correlations,
    sobol_indices,
)
from .._dynamics.sensitivity.outcomes import OF_EACH_STATE, OF_THE_MEMBER
from .._errors import InputError, unknown_name_error, warn, whole_number
from .._memory import require_memory
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import Axis, Ensemble
from .._runner.keywords import EngineKeywords, LargeRunKeywords, SolverKeywords
from .._runner.settings import make_settings
from .shared.dataset import (
    Variable,
    as_single_member,
    described,
    make_dataset,
    provenance,
    status_variable,
    warn_of_failures,
)
from .shared.ensemble_runner import EnsembleRunner
from .shared.outcome_jobs import final_state_job, long_run_job
from .shared.refusals import refuse_noise
from .shared.samples import checked_end_time
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

OUTCOMES = ("final", *OF_EACH_STATE, *OF_THE_MEMBER)

_LONG_RUN_RTOL = 1e-7  # as in `scan`

_CONSTANT = 100
"""An outcome that varies by less than this many tolerances is constant. Its indices would only
apportion the solver's error."""

_COPIES = 4  # of each member's numbers that are in memory at once

_MEANINGS = {
    "sobol_first": "share of the variance that this parameter causes alone",
    "sobol_total": "share of the variance that this parameter has a part in",
    "prcc": "partial rank correlation",
}


class _Keywords(SolverKeywords, EngineKeywords, LargeRunKeywords, total=False):
    """The shared keywords that this analysis takes."""


@with_shared_keywords
def sensitivity(
    model: Model | str | os.PathLike[str],
    box: Mapping[str, tuple[float, float]] | None = None,
    t_end: float | None = None,
    samples: int = 1024,
    *,
    outcome: str = "final",
    log: bool | Iterable[str] = False,
    seed: int = 0,
    max_cycles: int | None = None,
    **shared: Unpack[_Keywords],
) -> "xr.Dataset":
    """Find which parameters an outcome depends on most, over a whole box of their values.

    A Sobol' index is the share of the outcome's variance that is due to a parameter: alone (first
    order), or also together with others (total). A partial rank correlation has a sign, but sees
    only an effect that goes one way.

    Args:
        model: A model, or what `load_model` takes.
        box: The range of each parameter or initial value to vary, as in `{"r": (0.5, 2)}`. By
            default it has the parameters in the model's `ranges`.
        t_end: The end time, if the outcome is the final state.
        samples: The number of samples. Each takes two runs, and one more for each parameter. A
            power of two covers the box most evenly.
        outcome: `"final"`, or of the long run: each state's `"mean"`, `"amplitude"` (half of its
            range) or `"extinction"`, the `"period"`, or the largest Lyapunov `"exponent"`.
        log: True to sample the logarithms of all values evenly, or the names of those to treat so.
        seed: Fixes the samples and the bootstrap.
        max_cycles: In the long run, as for `scan`.
        rtol: The relative error that is allowed in one step: by default 1e-9, and 1e-7 in the long
            run.

    Returns:
        A dataset. For a period or an exponent, its variables lack the dimension `state`. An outcome
        that does not vary has NaN for all indices.

        - `sobol_first[state, parameter]`: the index of the first order.
        - `sobol_total[state, parameter]`: the total index.
        - `prcc[state, parameter]`: the partial rank correlation.
        - `sobol_first_low`, `sobol_first_high` and so on: the ends of their 95% intervals.
        - `mean[state]` and `variance[state]`: those of the outcome over the box.
        - `used[state]`: the number of samples in which every run has an outcome. The Sobol' indices
          rest on these alone.
        - `failed`: the number of runs that failed or grew without bound.
        - `undefined[state]`: the number of other runs with no outcome, as rest has no period.
        - `undecided`: the number of runs whose regime is not known. They count as they stood.
        - `status`: `ok`, or else the most common failure.

    Examples:
        `x(1) = a + 2b` owes a fifth of its variance to `a`.

        >>> import jaxchain as jc
        >>> model = jc.Model(lambda t, x, p: p["a"] + 2 * p["b"], {"x": 0}, {"a": 0, "b": 0})
        >>> result = jc.sensitivity(model, {"a": (0, 1), "b": (0, 1)}, t_end=1)
        >>> result["sobol_first"].sel(state="x").values.round(2).tolist()
        [0.2, 0.8]
    """
    model = as_model(model)
    refuse_noise("sensitivity", model)
    t_end = _checked_end(model, outcome, t_end, max_cycles)
    box = _checked_box(model, box)
    logarithmic = _checked_logarithms(log, box)
    samples = whole_number("samples", samples, LEAST_SAMPLES)
    seed = whole_number("seed", seed, 0)
    n_members = samples * (len(box) + 2)
    numbers = _COPIES * n_members * (len(box) + len(model.states)) + samples * len(box) ** 2
    require_memory(numbers * np.dtype(float).itemsize, "ask for fewer samples")

    points = design(samples, len(box), seed)
    columns = {
        name: _spread(shares.ravel(), *ends, is_logarithmic=name in logarithmic)
        for (name, ends), shares in zip(box.items(), np.moveaxis(points, 2, 0), strict=True)
    }
    ensemble = Ensemble(model, (Axis("member", n_members, columns),))
    least_rtol = _LONG_RUN_RTOL if t_end is None else 0.0
    settings = make_settings(shared, least_rtol, members=n_members, model=model)
    if t_end is None:
        loosen = shared["rtol"] is None
        job, compiled = long_run_job(ensemble, settings, outcome, max_cycles, loosen=loosen)
    else:
        job, compiled = final_state_job(ensemble, settings, t_end, shared["checkpoint"])
    options: dict[str, Any] = {
        "box": box,
        "log": logarithmic or None,
        "samples": samples,
        "seed": seed,
    }
    options |= {"outcome": outcome, "t_end": t_end, "max_cycles": max_cycles}
    attrs = provenance("sensitivity", model, settings, compiled, **options)
    runner = EnsembleRunner.of(shared)
    runner.require_room(0, "ask for fewer samples", streams=False)
    runs = runner.arrays(job, runner.dispatcher(ensemble, attrs))

    outcomes = runs["final"].astype(np.float64).reshape(*points.shape[:2], -1)
    variables = _indices(points, outcomes, _CONSTANT * settings.accuracy.rtol, seed)
    variables |= _counts(runs, samples, variables["used"].values)
    if outcome in OF_THE_MEMBER:
        variables = {name: _without_state(each) for name, each in variables.items()}
    coords = {"parameter": np.array([*box], object)}
    return runner.stored(
        make_dataset(Ensemble(model, ()), as_single_member(variables), coords, attrs)
    )


def _checked_end(model: Model, outcome: Any, t_end: Any, max_cycles: Any) -> float | None:
    """Return the end time, or None for an outcome of the long run."""
    if not isinstance(outcome, str) or outcome not in OUTCOMES:
        raise unknown_name_error("outcome", outcome, OUTCOMES)
    if outcome != "final":
        if t_end is not None:
            raise InputError(f"the {outcome} is an outcome of the long run, and takes no t_end")
        if outcome == "extinction" and not model.positive:
            raise InputError("extinction needs a population: declare the states positive")
        return None
    if t_end is None:
        raise InputError(
            "give t_end for the final state, or an outcome of the long run such as mean"
        )
    if max_cycles is not None:
        raise InputError("max_cycles is for an outcome of the long run")
    return checked_end_time(model, t_end)


def _checked_box(model: Model, box: Any) -> dict[str, tuple[float, float]]:
    if box is None:
        box = {name: ends for name, ends in model.ranges.items() if name in model.params}
    if not isinstance(box, Mapping) or not box:
        raise InputError("give a box with the range of each parameter, as in {'r': (0.5, 2)}")
    return {name: model._checked_range(name, ends) for name, ends in box.items()}


def _checked_logarithms(log: Any, box: Mapping[str, tuple[float, float]]) -> list[str]:
    if isinstance(log, bool | np.bool_):
        log = box if log else []
    if not isinstance(log, Iterable):
        raise InputError(f"log must be True or a list of names, not {log!r}")
    names = [log] if isinstance(log, str) else list(log)
    for name in names:
        if not isinstance(name, str) or name not in box:
            raise unknown_name_error("name in log:", name, box)
        if box[name][0] <= 0:
            raise InputError(f"the range of {name!r} is logarithmic, so it must lie above zero")
    return [name for name in box if name in names]


def _spread(shares: np.ndarray, low: float, high: float, *, is_logarithmic: bool) -> np.ndarray:
    return low * (high / low) ** shares if is_logarithmic else low + (high - low) * shares


def _indices(
    points: np.ndarray, outcomes: np.ndarray, least_spread: float, seed: int
) -> dict[str, Variable]:
    """Return the estimates, from `outcomes[sample, copy, state]`."""
    n_states = outcomes.shape[2]
    estimates = np.full((len(_MEANINGS), 3, n_states, points.shape[2]), np.nan)
    moments = np.full((2, n_states), np.nan)
    is_known = np.isfinite(outcomes)
    for state in range(n_states):
        is_independent = is_known[:, :2, state]
        values = outcomes[:, :2, state][is_independent]
        whole = outcomes[is_known[:, :, state].all(axis=1), :, state]
        if len(values):
            with np.errstate(over="ignore"):
                moments[:, state] = values.mean(), values.var()
        if len(whole) >= LEAST_SAMPLES and _varies(whole[:, :2], least_spread):
            estimates[:2, :, state] = sobol_indices(whole, seed)
        if len(values) >= LEAST_SAMPLES + points.shape[2] and _varies(values, least_spread):
            chosen = points[:, :2][is_independent]
            estimates[2, :, state] = partial_rank_correlations(chosen, values, seed)

    variables = {}
    for (name, meaning), (value, low, high) in zip(_MEANINGS.items(), estimates, strict=True):
        variables[name] = described(value, meaning, "state", "parameter")
        variables[f"{name}_low"] = described(
            low, "lower end of its 95% interval", "state", "parameter"
        )
        variables[f"{name}_high"] = described(
            high, "upper end of its 95% interval", "state", "parameter"
        )
    used = is_known.all(axis=1).sum(axis=0)
    return variables | {
        "mean": described(moments[0], "mean of the outcome over the box", "state"),
        "variance": described(moments[1], "variance of the outcome over the box", "state"),
        "used": described(used, "samples in which every run has an outcome", "state"),
    }


def _varies(values: np.ndarray, least_spread: float) -> bool:
    return bool(np.ptp(values) > least_spread * abs(values).max())


def _counts(runs: Mapping[str, np.ndarray], samples: int, used: np.ndarray) -> dict[str, Variable]:
    """Count the runs that have no sound outcome, and warn of them."""
    size = len(runs["status"])
    failures = np.bincount(runs["status"], minlength=len(Status))
    failures[[Status.ok, Status.stopped]] = 0
    is_sound = np.isin(runs["status"], (Status.ok, Status.stopped))
    undefined = (~np.isfinite(runs["final"][is_sound])).sum(axis=0)
    undecided = np.count_nonzero(runs.get("undecided", ()))
    warn_of_failures(failures, size, "runs")
    if undefined.any():
        warn(f"{undefined.max():,} of {size:,} runs have no such outcome, as rest has no period")
    if used.min() < samples:
        warn(
            f"the Sobol' indices rest on {used.min():,} of {samples:,} samples, and so describe "
            "only a part of the box: narrow it"
        )
    if undecided:
        warn(f"{undecided:,} of {size:,} runs are undecided, and count as they stood at their end")
    return {
        "failed": described(np.array(failures.sum()), "number of runs that failed"),
        "undefined": described(undefined, "number of other runs with no outcome", "state"),
        "undecided": described(np.array(undecided), "number of runs whose regime is not known"),
        "status": status_variable(np.array(failures.argmax(), np.int8)),
    }


def _without_state(variable: Variable) -> Variable:
    if "state" not in variable.dims:
        return variable
    return variable._replace(dims=variable.dims[1:], values=np.asarray(variable.values[0]))
