"""`density`: the stationary density of each state, which is the bifurcation diagram with noise."""

import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

import numpy as np

from .._dynamics.boxes import checked_box
from .._dynamics.noise.paths import Paths, is_sound
from .._dynamics.noise.stationarity import changes_between_halves, has_drifted, record_times
from .._dynamics.noise.step_choice import pilot_members, run_pilot
from .._dynamics.noise.summaries import bin_counts, block_moments, merged_moments
from .._errors import warn, whole_number
from .._memory import require_memory
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import make_ensemble
from .._runner.keywords import NoisyEnsembleKeywords
from .._storage.checkpoint import Arrays
from .shared.dataset import Variable, described
from .shared.ensemble_runner import EnsembleRunner
from .shared.noisy_paths import NoisyRequest
from .shared.noisy_record import noisy_lengths, warn_of_drift
from .shared.path_blocks import BlockRun, Blocks
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_PILOT_PATHS = 32
_TAIL = 1e-3  # The bins reach over all but this share of each pilot member's values, on each side.
_MARGIN = 0.08  # They reach this share of that range farther, for the members in between.
_STILL = 1e-9  # A state that spreads over less than this share of its size does not move.
_WIDTH_IF_STILL = 1e-3  # Its bins reach this share of its size to each side.
_NOTABLE_SHARE = 0.02  # of the values outside the bins, of which the user is warned

_MOMENTS = 5  # the numbers that are kept of each bin
_BYTES_FOR_A_BIN = 1 << 18  # while a block's paths are counted one by one


@with_shared_keywords
def density(
    model: Model | str | os.PathLike[str],
    transient: float | None = None,
    record: float | None = None,
    *,
    paths: int = 256,
    bins: int = 100,
    box: Mapping[str, tuple[float, float]] | None = None,
    **shared: Unpack[NoisyEnsembleKeywords],
) -> "xr.Dataset":
    """Estimate the stationary density of each state of a model with noise.

    Along a parameter, this is the bifurcation diagram with noise. It is the density that is reached
    from the start within the transient. With faint noise, another well may not have been found by
    then: compare several starts.

    Args:
        model: A model with noise, or what `load_model` takes.
        transient: The time to discard. By default it is as long as the record.
        record: The time over which the paths are sampled. By default it equals the transient,
            and with neither given, a pilot run chooses a time in which most members settle.
        paths: The number of random paths of each member.
        bins: The number of equal bins of each state.
        box: The range of the bins for any states, as in `{"x": (0, 2)}`. By default a pilot run
            finds ranges that hold nearly all values.

    Returns:
        A dataset, in which `...` stands for the ensemble's dimensions. Each `_error` is the
        half-width of a 95% interval, from the scatter of the paths.

        - `density[..., state, bin]`: the probability for a unit of the state, with `density_error`.
          The coordinate `centre[state, bin]` holds the middle of each bin.
        - `outside[..., state]`: the share of the values that lie in no bin.
        - `mean[..., state]`: the mean over time and paths, with `mean_error`.
        - `variance[..., state]`: the variance over time and paths.
        - `stationary[...]`: whether the two halves of the record agree.
        - `failed[...]`: the number of paths that failed, and are left out.
        - `status[...]`: `ok`, or else the most common failure.

    Examples:
        Logistic growth with the noise `s·n` has a gamma density, whose mean is `1 - s²/2`.

        >>> import jaxchain as jc
        >>> model = jc.Model(lambda t, n, p: n * (1 - n), {"n": 1.0}, noise={"n": "0.4*n"})
        >>> round(jc.density(model)["mean"].item(), 2)
        0.92
    """
    model = as_model(model)
    bins = whole_number("bins", bins, 2)
    require_memory(bins * _BYTES_FOR_A_BIN, "ask for fewer bins")
    given = {} if box is None else checked_box(model, box)
    ensemble = make_ensemble(model, shared["vary"], shared["members"])
    request = NoisyRequest("density", ensemble, paths, shared)
    transient, record = noisy_lengths("density", request, transient, record)
    times = record_times(transient, record)
    ranges = _ranges(request.choose_steps(transient + record), times, given)

    of_states = dict(zip(model.states, ranges.tolist(), strict=True))
    attrs = request.attributes(transient=transient, record=record, bins=bins, box=of_states)
    summarise = functools.partial(_summarise, times[-1], ranges, bins)
    numbers = len(ranges) * bins * _MOMENTS
    runner = EnsembleRunner.of(shared)
    run = BlockRun(request, runner, summarise, attrs, times=times, numbers_in_a_summary=numbers)
    widths = np.ptp(ranges, axis=1, keepdims=True) / bins
    variables = _variables(run.summaries, widths, request.paths.typical_sizes)
    warn_of_drift(variables["stationary"].values)
    outside = np.fmax.reduce(variables["outside"].values, axis=0)
    for name, share in zip(model.states, outside, strict=True):
        if share > _NOTABLE_SHARE and name not in given:
            warn(f"up to {share:.0%} of the values of {name} lie outside the bins: give a box")
    centres = ranges[:, :1] + widths * (np.arange(bins) + 0.5)
    return run.result(variables, {"centre": (("state", "bin"), centres)})


def _ranges(
    paths: Paths, times: np.ndarray, given: Mapping[str, tuple[float, float]]
) -> np.ndarray:
    """Return the ends of each state's bins. A pilot finds those that are not `given`."""
    names = list(paths.ensemble.model.states)
    ranges = np.tile([-np.pi, np.pi], (len(names), 1))
    is_sought = ~np.array(paths.field.angles) & ~np.isin(names, list(given))
    if is_sought.any():
        batch = run_pilot(paths, _PILOT_PATHS, times[-1], times)
        members = np.arange(batch.size).reshape(len(pilot_members(paths)), -1)
        samples = (batch.outputs["samples"][rows[is_sound(batch)[rows]]] for rows in members)
        tails = [
            np.quantile(each, [_TAIL, 1 - _TAIL], axis=(0, 1)) for each in samples if len(each)
        ]
        ends = np.vstack(tails or [paths.typical_sizes])
        low, high = ends.min(axis=0), ends.max(axis=0)
        is_still = high - low < _STILL * paths.typical_sizes
        sizes = np.maximum(paths.typical_sizes, abs(high))
        margin = np.where(is_still, _WIDTH_IF_STILL * sizes, _MARGIN * (high - low))
        low = np.where(np.array(paths.field.positive), np.maximum(low - margin, 0), low - margin)
        ranges[is_sought] = np.column_stack([low, high + margin])[is_sought]
    for name, ends_given in given.items():
        ranges[names.index(name)] = ends_given
    return ranges


def _summarise(t_end: float, ranges: np.ndarray, bins: int, blocks: Blocks) -> Arrays:
    """Run the paths. Each gives its own shares of the bins, whose scatter makes the errors."""
    blocks.advance(t_end)
    samples = blocks.batch.outputs["samples"]
    is_counted = is_sound(blocks.batch)
    shares = []
    for state, (low, high) in enumerate(ranges):
        counts = bin_counts(samples[:, :, state], low, high, bins)
        shares.append(block_moments(blocks.by_block(counts / samples.shape[1], is_counted)))
    by_block = blocks.by_block(samples.mT, is_counted)
    with np.errstate(over="ignore", invalid="ignore"):
        of_paths = np.stack([by_block.mean(axis=2), by_block.var(axis=2)], axis=2)
    return {
        "shares": np.stack(shares, axis=1),
        "moments": block_moments(of_paths),
        "changes": changes_between_halves(by_block),
    }


def _variables(summaries: Arrays, widths: np.ndarray, sizes: np.ndarray) -> dict[str, Variable]:
    shares = merged_moments(summaries["shares"])
    moments = merged_moments(summaries["moments"])
    # The variance is that within a path, and that between the paths' means.
    variance = moments.mean[..., 1] + moments.variance[..., 0]
    is_stationary = ~has_drifted(summaries["changes"], sizes)
    error = "half-width of its 95% interval"
    return {
        "density": described(shares.mean[..., :-1] / widths, "stationary density", "state", "bin"),
        "density_error": described(shares.mean_error[..., :-1] / widths, error, "state", "bin"),
        "outside": described(shares.mean[..., -1], "share of the values in no bin", "state"),
        "mean": described(moments.mean[..., 0], "mean over time and paths", "state"),
        "mean_error": described(moments.mean_error[..., 0], error, "state"),
        "variance": described(variance, "variance over time and paths", "state"),
        "stationary": described(is_stationary, "whether the halves of the record agree"),
    }
