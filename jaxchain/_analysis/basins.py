"""`basins`: the attractors of a model, and which one each start reaches."""

import dataclasses
import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._categories import Unlabelled
from .._dynamics.attractors.basin_map import BasinMap, map_basins
from .._dynamics.attractors.capture import can_capture
from .._dynamics.attractors.catalogue import MAX_SETS_PER_CASE
from .._dynamics.attractors.criteria import PILOT
from .._dynamics.attractors.mixing import entropies, grid_exponents
from .._dynamics.attractors.resilience import Perturbation
from .._dynamics.attractors.starts import Region
from .._dynamics.attractors.system import System
from .._dynamics.boxes import box_or_default, quasi_random
from .._dynamics.regimes.lengths import Lengths
from .._engines.solvers import TAYLOR
from .._errors import InputError, warn, whole_number
from .._memory import require_memory
from .._model.loading import as_model
from .._model.model import Model
from .._program.rough_capture import ROUGH_DTYPE
from .._runner.ensemble import Axis, Ensemble, with_axes
from .._runner.keywords import EnsembleKeywords
from .._runner.progress import progress_bar
from .._runner.settings import Settings, make_settings
from .shared.attractor_variables import (
    AttractorTable,
    attractor_coordinates,
    attractor_variables,
    fraction_variables,
    limit_set_variables,
)
from .shared.cases import ensemble_of_cases
from .shared.dataset import (
    Variable,
    described,
    make_dataset,
    provenance,
    reason_variable,
    status_variable,
    stiff_variable,
    with_advice,
)
from .shared.delay_basins import EXPONENTS, DelayBasinMapper, DelayBasins
from .shared.ensemble_runner import EnsembleRunner
from .shared.lengths import make_lengths
from .shared.refusals import refuse_noise
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_RTOL = 1e-8

_ACCURACY_KEYWORDS = ("rtol", "atol", "solver", "dtype", "max_dt", "max_steps")
"""If the user gives any of these, every start runs as they say, and there is no rough pass."""

_DEFAULT_SAMPLES = 4096  # A share's 95% interval is then within ±1.6%.
_DEFAULT_SAMPLES_PER_CASE = 1024  # Along a parameter, where each value has a map of its own.

_WORKING_BYTES_PER_START = 40  # While the starts are labelled.
_RESULT_BYTES_PER_START = 7  # Its label, status, reason and stiffness.
_BYTES_PER_SAMPLED_VALUE = 64  # A Sobol' sample is drawn in a power of two, and then scaled.


@with_shared_keywords
def basins(
    model: Model | str | os.PathLike[str],
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    samples: int | None = None,
    seed: int = 0,
    resilience: bool = True,
    **shared: Unpack[EnsembleKeywords],
) -> "xr.Dataset":
    """Find a model's attractors, and which one each start reaches.

    An attractor's basin is the set of starts that end on it. Several attractors mean alternative
    stable states: the outcome depends on the start, and a large enough push can change it. The
    attractors need not be known beforehand, and may be equilibria, cycles or chaos.

    With delays, a start is a history that holds those values, unless the model gives another. No
    resilience is measured then.

    Args:
        model: A model, or what `load_model` takes.
        vary: Values of states, which make a grid of starts. Values of a parameter repeat the map
            for each, and an attractor keeps its number from one value to the next.
        members: Starts as explicit rows, in place of a grid.
        box: Ranges of states to sample, in place of a grid. With no starts given at all, it is the
            model's own ranges, or else lies around its initial values.
        samples: How many starts to take from the box: 4,096 by default, or 1,024 for each value
            of a varied parameter.
        seed: Fixes the sample, which is a scrambled Sobol' sequence.
        resilience: Whether to search for the smallest push that leaves each basin.
        rtol: The relative error that is allowed in one step. The default is 1e-8. A large map then
            runs more roughly where checks show that to change no label, and more exactly after
            long chaotic transients. Give `rtol` to have every start run at that tolerance.

    Returns:
        A dataset, in which `...` stands for the dimensions of the starts and of any varied
        parameters. The variables without `...` also run along the varied parameters.

        - `label[...]`: the number of the attractor that a start reaches. It is -1 if the start is
          unbounded, -2 if undecided, -3 if failed, and -4 if on a saddle or a neutral orbit.
        - `status[...]`: how the integration ended.
        - `undecided_reason[...]`: why a start is undecided.
        - `stiff[...]`: whether a start needed the stiff solver, unless a solver was named.
        - `fraction[attractor]`: the share of all starts that reach it, with a 95% interval from
          `fraction_low` to `fraction_high`.
        - `unlabelled[reason]`: the share of the starts that have each negative label.
        - `attractor_exists[attractor]`: whether it was found at these parameter values.
        - `attractor_regime[attractor]`: whether it is an equilibrium, periodic, chaotic and so on.
        - `attractor_continuum[attractor]`: 1 for a line of equilibria, and 2 for a surface.
        - `attractor_extinct[attractor, state]`: which populations it lacks.
        - `attractor_mean[attractor, state]`: the mean over time, with the extent from
          `attractor_min` to `attractor_max`.
        - `attractor_period[attractor]`: the period of a cycle.
        - `attractor_exponents[attractor, exponent]`: its first six Lyapunov exponents, with
          `attractor_exponents_error`.
        - `attractor_points[attractor, point, state]`: states on it, to draw.
        - `resilience[attractor]`: the length of the smallest push found that leaves the basin.
          The push is `resilience_push`, and begins at `resilience_origin`.
        - `basin_entropy`: how mixed the labels of neighbouring starts are.
        - `boundary_entropy`: the same, where basins meet.
        - `uncertainty_exponent`: 1 for a smooth boundary between basins and less for a fractal
          one, with `uncertainty_exponent_error`.

        The attributes `rough_pass`, `capture_rtol` and `tight_pass` are there if some starts ran at
        another tolerance than `rtol`, and say which.

    Examples:
        Under a strong Allee effect, a population dies out from below the threshold 0.25, and
        reaches its capacity 1 from above. So a loss of 0.75 is the smallest that ends it.

        >>> import jaxchain as jc
        >>> allee = jc.Model(lambda t, n, p: n * (n - 0.25) * (1 - n), {"n": 0.5}, positive=True)
        >>> result = jc.basins(allee, vary={"n": [0.1, 0.2, 0.3, 0.9, 1.5]})
        >>> result["attractor_mean"].sel(state="n").values.round(6).tolist()
        [1.0, 0.0]
        >>> result["label"].values.tolist()
        [1, 1, 0, 0, 0]
        >>> result["resilience"].values.round(2).tolist()
        [0.75, 0.25]
    """
    model = as_model(model)
    refuse_noise("basins", model, "use noisy_basins")
    ensemble = ensemble_of_cases(model, shared["vary"], shared["members"])
    region = _region_of_starts(ensemble, box, samples, seed)
    settings = make_settings(shared, _DEFAULT_RTOL, members=len(region), model=model)
    lengths = make_lengths(None, None, settings, loosen=shared["rtol"] is None)
    runner = EnsembleRunner.of(shared)
    result_bytes = _RESULT_BYTES_PER_START * len(region)
    runner.require_room(result_bytes, "ask for fewer starts", streams=False)
    used_seed = None if region.box is None else seed
    if model._delays:
        return runner.stored(
            with_advice(_with_delays(region, settings, lengths, runner, used_seed))
        )

    field = model._field(settings.dtype)
    system = System(field, settings, lengths, region.p, region.low, region.high)
    _warn_about_model(system)
    attrs = provenance("basins", model, settings, system.compiled, box=region.box, seed=used_seed)
    system.dispatcher = runner.dispatcher(region.ensemble, attrs)
    may_be_rough = all(shared.get(name) is None for name in _ACCURACY_KEYWORDS)
    with progress_bar(len(region), settings.progress) as report:
        basin_map = map_basins(
            system, region, report, resilience=resilience, may_be_rough=may_be_rough
        )
    _warn_about_result(basin_map)
    attrs |= _accuracy_attributes(basin_map, system)

    of_starts = {}
    if not settings.is_solver_named:
        of_starts["stiff"] = stiff_variable(region.in_ensemble_order(basin_map.is_stiff))
    of_cases = limit_set_variables(basin_map.attractors, system)
    if basin_map.perturbations is not None:
        of_cases |= _resilience_variables(basin_map.perturbations, system)
    of_cases |= _mixing_variables(basin_map.entropies, basin_map.uncertainty_exponents)
    return runner.stored(with_advice(_dataset(basin_map, region, of_starts, of_cases, attrs)))


def _with_delays(
    region: Region, settings: Settings, lengths: Lengths, runner: EnsembleRunner, seed: int | None
) -> "xr.Dataset":
    """Return the result for a model with delays, each of whose starts is a whole history."""
    model = region.ensemble.model
    mapper = DelayBasinMapper(region, settings, lengths)
    attrs = provenance("basins", model, settings, mapper.setup.compiled, box=region.box, seed=seed)
    with progress_bar(len(region), settings.progress) as report:
        found = mapper.run(runner.dispatcher(region.ensemble, attrs), report)
    of_cases = attractor_variables(found.attractors, len(region.p), len(model.states), EXPONENTS)
    exponents = np.full((len(region.p), 2), np.nan)
    if region.is_grid:
        exponents = grid_exponents(region, found.labels)
    of_cases |= _mixing_variables(entropies(region, found.labels), exponents)
    return _dataset(found, region, {}, of_cases, attrs)


def _region_of_starts(ensemble: Ensemble, box: Any, samples: int | None, seed: int) -> Region:
    """Return the ensemble's own starts, or a sample of a box if it varies no state."""
    model = ensemble.model
    if any(name in model.states for name in ensemble.varied):
        if box is not None or samples is not None:
            raise InputError(
                "give the starts either as values of states, or as a box with samples, not both"
            )
        require_memory(ensemble.size * _WORKING_BYTES_PER_START, "ask for fewer starts")
        return Region(ensemble, None)

    ranges = box_or_default(model, box)
    default = _DEFAULT_SAMPLES if ensemble.size == 1 else _DEFAULT_SAMPLES_PER_CASE
    count = default if samples is None else whole_number("samples", samples)
    bytes_each = ensemble.size * _WORKING_BYTES_PER_START + len(ranges) * _BYTES_PER_SAMPLED_VALUE
    require_memory(count * bytes_each, "ask for fewer samples")
    unit_columns = quasi_random(count, len(ranges), whole_number("seed", seed, 0)).T
    columns = {
        name: low + (high - low) * fractions
        for (name, (low, high)), fractions in zip(ranges.items(), unit_columns, strict=True)
    }
    return Region(with_axes(ensemble, Axis("member", count, columns)), ranges)


def _warn_about_model(system: System) -> None:
    """Warn, before the long run, of what will make it slow or empty."""
    if not can_capture(system):
        warn(
            "the model depends on time but has no period, so no start can be stopped early: "
            "declare one if it has"
        )
    conservative = np.count_nonzero(system.is_conservative)
    if conservative:
        cases = len(system.p)
        where = f" at {conservative:,} of the {cases:,} parameter values" if cases > 1 else ""
        warn(
            f"the flow preserves volume{where}, so it has no attractors: "
            "scan tells its tori from its chaos"
        )


def _warn_about_result(basin_map: BasinMap) -> None:
    """Warn of the parts of a result that are incomplete."""
    if basin_map.perturbations and basin_map.is_too_stiff:
        warn(
            "the model is too stiff for a full search for resilience, "
            "so it may be missing or too large"
        )
    changed_share = basin_map.other_tolerances.changed_share
    if changed_share > PILOT.sensitive_share:
        warn(
            f"the basins are so finely mixed that a tighter tolerance changed {changed_share:.0%} "
            "of a sample's labels: trust the basins' shares, but not the label of a single start"
        )
    if basin_map.has_too_many_attractors:
        warn(
            f"there are more than {MAX_SETS_PER_CASE} attractors, "
            "and the starts of the others are undecided"
        )


def _accuracy_attributes(basin_map: BasinMap, system: System) -> dict[str, Any]:
    """Return the attributes that say which starts ran at another tolerance than the map's own."""
    rtol = system.settings.accuracy.rtol
    others = basin_map.other_tolerances
    attrs: dict[str, Any] = {}
    if others.rough_pass is not None:
        record = dataclasses.asdict(others.rough_pass) | {"dtype": ROUGH_DTYPE.name}
        attrs["rough_pass"] = json.dumps(record)
    if others.plan.slack != 1:
        attrs["capture_rtol"] = rtol * others.plan.slack
    if others.tightened:
        solver = TAYLOR if system.takes_tight_taylor_steps else system.compiled.solver.name
        tight = {"rtol": rtol * PILOT.tight_slack, "repeated": others.tightened, "solver": solver}
        attrs["tight_pass"] = json.dumps(tight)
    return attrs


def _dataset(
    basin_map: BasinMap | DelayBasins,
    region: Region,
    more_of_starts: Mapping[str, Variable],
    of_cases: Mapping[str, Variable],
    attrs: Mapping[str, Any],
) -> "xr.Dataset":
    """Assemble the result. Only the variables of the starts run along the axes of states."""
    label_attrs = {
        "long_name": "number of the attractor that a start reaches",
        "comment": Unlabelled.legend(),
    }
    labels = region.in_ensemble_order(basin_map.labels).astype(np.int32)
    of_starts = {
        "label": Variable((), labels, label_attrs),
        "status": status_variable(region.in_ensemble_order(basin_map.status)),
        "undecided_reason": reason_variable(region.in_ensemble_order(basin_map.reasons)),
        **more_of_starts,
    }
    count = len(basin_map.attractors)
    of_cases = {**fraction_variables(basin_map.labels, count), **of_cases}
    axes_of = dict.fromkeys(of_cases, region.parameters)
    coords = attractor_coordinates(count)
    return make_dataset(region.ensemble, of_starts | of_cases, coords, attrs, axes_of)


def _resilience_variables(
    perturbations: list[dict[int, Perturbation]], system: System
) -> dict[str, Variable]:
    """Return the smallest push out of each basin."""
    table = AttractorTable(perturbations, len(system.p))
    return {
        "resilience": table.variable(
            "length of the smallest push found that leaves the basin", lambda found: found.size
        ),
        "resilience_push": table.variable("that push", lambda found: found.push, state=system.n),
        "resilience_origin": table.variable(
            "the state on the attractor to which it is added",
            lambda found: found.origin,
            state=system.n,
        ),
    }


def _mixing_variables(all_entropies: np.ndarray, exponents: np.ndarray) -> dict[str, Variable]:
    """Return the measures of how finely each case's basins are mixed."""
    entropy, boundary_entropy = all_entropies.T
    exponent, error = exponents.T
    return {
        "basin_entropy": described(entropy, "mean entropy of the labels in small boxes"),
        "boundary_entropy": described(boundary_entropy, "the same, of the boxes on a boundary"),
        "uncertainty_exponent": described(
            exponent, "1 for a smooth boundary, and less for a fractal one"
        ),
        "uncertainty_exponent_error": described(error, "half-width of its 95% interval"),
    }
