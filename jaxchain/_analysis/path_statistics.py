"""`path_statistics`: means, variances and quantiles over many paths with noise."""

import functools
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._dynamics.noise.paths import held_samples
from .._dynamics.noise.summaries import (
    block_moments,
    block_quantiles,
    merged_moments,
    merged_quantiles,
)
from .._errors import InputError, positive_number
from .._memory import require_memory
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import make_ensemble
from .._runner.keywords import NoisyEnsembleKeywords
from .._storage.checkpoint import Arrays
from .shared.dataset import described
from .shared.ensemble_runner import EnsembleRunner
from .shared.noisy_paths import NoisyRequest
from .shared.path_blocks import BlockRun, Blocks
from .shared.samples import sample_count, sample_times
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_MOMENTS = 5  # the numbers that are kept of each sample of a block, with three for each quantile


@with_shared_keywords
def path_statistics(
    model: Model | str | os.PathLike[str],
    t_end: float,
    samples: Any = 101,
    *,
    paths: int = 10_000,
    quantiles: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975),
    **shared: Unpack[NoisyEnsembleKeywords],
) -> "xr.Dataset":
    """Follow the mean, the variance and the quantiles of a model with noise through time.

    The paths are summarised as they run and are not kept, so a million need little memory. A path
    that an event has stopped keeps its last state. One that fails is left out from then on.

    Args:
        model: A model with noise, or what `load_model` takes.
        t_end: The end time.
        samples: A number of evenly spaced times from 0 to `t_end`, or an array of rising times.
        paths: The number of random paths of each member.
        quantiles: The shares of the paths that lie below each quantile. With over 1,024 paths, a
            quantile may be the mean of those of several blocks of paths.

    Returns:
        A dataset, in which `...` stands for the ensemble's dimensions. Each `_error` is the
        half-width of a 95% interval.

        - `mean[..., time, state]`: the mean over the paths, with `mean_error`.
        - `variance[..., time, state]`: their variance, with `variance_error`.
        - `quantiles[..., time, state, level]`: their quantiles, with `quantiles_error`.
        - `failed[...]`: the number of paths that failed.
        - `status[...]`: `ok`, or else the most common failure.

    Examples:
        The variance of `dx = -x dt + dW` tends to 1/2.

        >>> import jaxchain as jc
        >>> model = jc.Model(lambda t, x, p: -x, {"x": 0.0}, noise={"x": 1})
        >>> result = jc.path_statistics(model, t_end=10, paths=100_000)
        >>> round(result["variance"].sel(time=10).item(), 1)
        0.5
    """
    model = as_model(model)
    t_end = positive_number("t_end", t_end)
    levels = _checked_levels(quantiles)
    samples = [t_end] if samples is None else samples
    numbers = sample_count(samples) * len(model.states) * (_MOMENTS + 3 * len(levels))
    require_memory(numbers * np.dtype(float).itemsize, "ask for fewer samples")
    times = sample_times(samples, t_end)
    ensemble = make_ensemble(model, shared["vary"], shared["members"])
    request = NoisyRequest("path_statistics", ensemble, paths, shared)
    request.choose_steps(t_end)

    attrs = request.attributes(t_end=t_end, quantiles=levels.tolist())
    summarise = functools.partial(_summarise, times[-1], levels)
    runner = EnsembleRunner.of(shared)
    run = BlockRun(request, runner, summarise, attrs, times=times, numbers_in_a_summary=numbers)
    moments = merged_moments(run.summaries["moments"])
    values, errors = merged_quantiles(run.summaries["quantiles"])
    dims = ("time", "state")
    error = "half-width of its 95% interval"
    variables = {
        "mean": described(moments.mean, "mean over the paths", *dims),
        "mean_error": described(moments.mean_error, error, *dims),
        "variance": described(moments.variance, "variance over the paths", *dims),
        "variance_error": described(moments.variance_error, error, *dims),
        "quantiles": described(values, "value below which this share lies", *dims, "level"),
        "quantiles_error": described(errors, error, *dims, "level"),
    }
    return run.result(variables, {"time": times, "level": levels})


def _checked_levels(quantiles: Any) -> np.ndarray:
    try:
        levels = np.unique(np.array(quantiles, float))
    except (TypeError, ValueError):
        levels = np.zeros(0)
    if not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"quantiles must be numbers between 0 and 1, not {quantiles!r}")
    return levels


def _summarise(t_end: float, levels: np.ndarray, blocks: Blocks) -> Arrays:
    blocks.advance(t_end)
    values = blocks.by_block(held_samples(blocks.paths, blocks.batch))
    return {"moments": block_moments(values), "quantiles": block_quantiles(values, levels)}
