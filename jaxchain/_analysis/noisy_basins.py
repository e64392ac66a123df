"""`noisy_basins`: how likely noise is to leave a model in each basin of its noise-free form."""

import dataclasses
import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._categories import Status, Unlabelled
from .._dynamics.attractors.basin_map import label_by_attractor
from .._dynamics.attractors.starts import Region, Starts
from .._dynamics.attractors.system import System
from .._dynamics.boxes import quasi_random
from .._errors import InputError, positive_number, warn
from .._model.loading import as_model
from .._model.model import Model
from .._runner.keywords import NoisyEnsembleKeywords
from .._runner.settings import make_settings
from .._storage.checkpoint import Arrays
from .shared.attractor_variables import (
    attractor_coordinates,
    fraction_variables,
    limit_set_variables,
)
from .shared.cases import ensemble_of_cases
from .shared.dataset import Variable
from .shared.ensemble_runner import EnsembleRunner
from .shared.lengths import make_lengths
from .shared.noisy_paths import NoisyRequest
from .shared.path_blocks import BlockRun, Blocks
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_RTOL = 1e-8  # of the runs without noise, as in `basins`

_SCOUTS = 64
"""So many further starts are spread around the paths' ends in each case. They find the attractors
nearby that no path has reached, whose probability then has an upper bound."""

_SCOUTED_SIZES = 1.0  # They reach this many of a state's typical sizes beyond the ends.


@with_shared_keywords
def noisy_basins(
    model: Model | str | os.PathLike[str],
    t_end: float,
    *,
    paths: int = 1000,
    **shared: Unpack[NoisyEnsembleKeywords],
) -> "xr.Dataset":
    """Estimate how likely noise is to take a model to each attractor of its noise-free form.

    Each path runs with noise up to `t_end`, and then without it until it has reached an attractor.
    A short time asks where a start near a boundary will go. A long one asks how often noise tips
    the model from one attractor to another.

    Args:
        model: A model with noise, or what `load_model` takes.
        t_end: The time for which the noise acts.
        paths: The number of random paths of each member.
        vary: Values of parameters or initial values. An attractor keeps its number from one value
            of a parameter to the next.
        members: Starts as explicit rows.

    Returns:
        A dataset, in which `...` stands for the ensemble's dimensions.

        - `probability[..., attractor]`: the share of the paths that reach it, with a 95% interval
          from `probability_low` to `probability_high`.
        - `unlabelled[..., reason]`: the share of the paths that reach none, by their reason.
        - `attractor_regime[attractor]`, `attractor_mean[attractor, state]`, ...: as in `basins`.
          They run along the varied parameters too.
        - `failed[...]`: the number of paths that failed under the noise.
        - `status[...]`: `ok`, or else the most common failure.

    Examples:
        A particle on the hill between two equal wells falls into either half of the time.

        >>> import jaxchain as jc
        >>> wells = jc.Model(lambda t, x, p: x - x**3, {"x": 0.0}, noise={"x": 0.2})
        >>> result = jc.noisy_basins(wells, t_end=10, paths=10_000)
        >>> result["probability"].values.round(1).tolist()
        [0.5, 0.5]
    """
    model = as_model(model)
    t_end = positive_number("t_end", t_end)
    if any(event.stops for event in model._events):
        raise InputError("noisy_basins does not take an event that stops the run: use simulate")
    ensemble = ensemble_of_cases(model, shared["vary"], shared["members"])
    request = NoisyRequest("noisy_basins", ensemble, paths, shared)
    request.choose_steps(t_end)
    run = BlockRun(
        request,
        EnsembleRunner.of(shared),
        functools.partial(_ends, t_end),
        request.attributes(t_end=t_end),
        numbers_in_a_summary=request.n_paths * (len(model.states) + 1),
    )
    ends = run.summaries["ends"]
    ends = ends.reshape(ensemble.size, -1, ends.shape[-1])[:, : request.n_paths]

    region = Region(ensemble, None)
    cases = region.in_ensemble_order(region.cases(np.arange(ensemble.size)))
    status = ends[..., -1]
    labels = np.where(status == Status.diverged, Unlabelled.unbounded, Unlabelled.failed)
    is_sound = status == Status.ok
    y = ends[is_sound, :-1]
    scouts = _scouts(region, y, request.paths.typical_sizes)
    cases_of_scouts = np.arange(len(region.p)).repeat(_SCOUTS)
    starts = Starts(
        np.concatenate([cases[np.nonzero(is_sound)[0]], cases_of_scouts]),
        np.full(len(y) + len(cases_of_scouts), t_end),
        np.vstack([y, np.tile(scouts, (len(region.p), 1))]),
    )
    system = _calm_system(region, starts, shared)
    found, attractors = label_by_attractor(system, region, starts)
    labels[is_sound] = found[: len(y)]
    if count := np.count_nonzero(labels == Unlabelled.undecided):
        warn(f"{count:,} of {labels.size:,} paths are undecided without the noise: basins says why")

    of_cases = limit_set_variables(attractors, system)
    coords = attractor_coordinates(len(attractors))
    variables = _probabilities(labels, len(attractors)) | of_cases
    return run.result(variables, coords, dict.fromkeys(of_cases, region.parameters))


def _ends(t_end: float, blocks: Blocks) -> Arrays:
    """Run the paths, and return `[block, path, column]` with the states and then the status."""
    blocks.advance(t_end)
    rows = np.column_stack([blocks.paths.position(blocks.batch), blocks.batch.state["status"]])
    return {"ends": blocks.by_block(rows).mT}


def _scouts(region: Region, ends: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return starts around those of the paths and their ends. An absent species stays absent."""
    model = region.ensemble.model
    points = np.vstack([ends, region.low, region.high])
    low = points.min(axis=0) - _SCOUTED_SIZES * sizes
    high = points.max(axis=0) + _SCOUTED_SIZES * sizes
    is_population = np.isin(list(model.states), model.positive)
    low = np.where(is_population, np.maximum(low, 0), low)
    high = np.where(is_population & ~points.any(axis=0), 0, high)
    return low + (high - low) * quasi_random(_SCOUTS, len(sizes), 0)


def _calm_system(region: Region, starts: Starts, shared: Mapping[str, Any]) -> System:
    """Return the model without its noise, compiled for these starts."""
    keywords = {name: shared[name] for name in ("engine", "threads", "devices", "dtype")}
    settings = make_settings(keywords, _RTOL, members=len(starts))
    field = dataclasses.replace(region.ensemble.model._field(settings.dtype), noise=None)
    lengths = make_lengths(None, None, settings, loosen=True)
    return System(field, settings, lengths, region.p, starts.y.min(axis=0), starts.y.max(axis=0))


def _probabilities(labels: np.ndarray, n_attractors: int) -> dict[str, Variable]:
    """Return the share of each member's paths that have each label."""
    return {
        name.replace("fraction", "probability"): variable._replace(
            attrs={"long_name": variable.attrs["long_name"].replace("starts", "paths")}
        )
        for name, variable in fraction_variables(labels, n_attractors).items()
    }
