"""What is kept of a block of paths, and how the blocks of one member are put together.

A block's summary is small, however many paths it has. Values come as `[block, ..., path]`, with NaN
for a path that does not count. Summaries come back as `[member, block, ...]`. Every error is the
half-width of a 95% interval.
"""

from typing import NamedTuple

import numpy as np

Z = 1.959964
"""The standard deviations within which 95% of a normal distribution lies."""

_UPPER_LEVEL = 0.975


def block_moments(values: np.ndarray) -> np.ndarray:
    """Return the count, the mean, and three sums of powers of the deviations, along a last axis."""
    is_missing = np.isnan(values)
    count = values.shape[-1] - is_missing.sum(axis=-1)
    with np.errstate(all="ignore"):
        deviations = np.where(is_missing, 0.0, values).astype(np.float64, copy=False)
        mean = deviations.sum(axis=-1) / np.maximum(count, 1)
        deviations -= mean[..., None]
        deviations[is_missing] = 0
        squares = deviations * deviations
        sums = [squares.sum(axis=-1), np.vecdot(squares, deviations), np.vecdot(squares, squares)]
    return np.stack([count, mean, *sums], axis=-1)


class Moments(NamedTuple):
    """The mean and the variance over all paths that count."""

    n_paths: np.ndarray
    mean: np.ndarray
    mean_error: np.ndarray
    variance: np.ndarray
    variance_error: np.ndarray


def merged_moments(blocks: np.ndarray) -> Moments:
    """Put `block_moments` together, by shifting each block's sums to the common mean."""
    counts, means, second, third, fourth = np.moveaxis(blocks, -1, 0)
    count = counts.sum(axis=1)
    with np.errstate(all="ignore"):
        mean = (counts * means).sum(axis=1) / count
        shift = means - mean[:, None]
        variance = (second + counts * shift**2).sum(axis=1) / (count - 1)
        fourth = fourth + 4 * shift * third + 6 * shift**2 * second + counts * shift**4
        of_squares = fourth.sum(axis=1) / count - variance**2 * (count - 3) / (count - 1)
        factor = _students_factor(count)
        errors = factor * np.sqrt(variance / count), factor * np.sqrt(of_squares / count)
    return Moments(count, mean, errors[0], variance, errors[1])


def _students_factor(count: np.ndarray) -> np.ndarray:
    """Return what replaces `Z` for a mean of so many values, whose spread is estimated."""
    from scipy.special import stdtrit

    distinct, places = np.unique(count, return_inverse=True)
    return stdtrit(distinct - 1, _UPPER_LEVEL)[places]


def block_quantiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return `[..., level, 3]`: each quantile, and the values whose ranks bound its interval.

    The rank is chosen so that the share of the distribution below it is right on average.
    """
    ordered = np.sort(values, axis=-1)  # which puts NaN last
    count = (~np.isnan(values)).sum(axis=-1)[..., None, None]
    levels = levels[:, None]
    ranks = (count + 1) * levels - 1 + Z * np.sqrt(count * levels * (1 - levels)) * [0, -1, 1]
    ranks = np.clip(ranks, 0, np.maximum(count - 1, 0))

    def at(whole_ranks: np.ndarray) -> np.ndarray:
        flat = whole_ranks.astype(int).reshape(*ordered.shape[:-1], -1)
        return np.take_along_axis(ordered, flat, axis=-1).reshape(ranks.shape)

    below = at(np.floor(ranks))
    return below + ranks % 1 * (at(np.ceil(ranks)) - below)


def merged_quantiles(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of the blocks' quantiles, and its error.

    That error comes from their own intervals, or from their scatter if that is larger.
    """
    estimates, low, high = np.moveaxis(blocks, -1, 0)
    moments = merged_moments(block_moments(np.moveaxis(estimates, 1, -1))[:, None])
    with np.errstate(all="ignore"):
        own = np.sqrt(np.nansum(((high - low) / 2) ** 2, axis=1)) / moments.n_paths
    return moments.mean, np.fmax(own, moments.mean_error)


def bin_counts(values: np.ndarray, low: float, high: float, n_bins: int) -> np.ndarray:
    """Count the values along the last axis in equal bins, and in one more for all others."""
    with np.errstate(invalid="ignore"):
        places = np.minimum(((values - low) * (n_bins / (high - low))).astype(int), n_bins - 1)
    places[~((values >= low) & (values <= high))] = n_bins
    rows = places.reshape(-1, values.shape[-1])
    rows += np.arange(len(rows))[:, None] * (n_bins + 1)
    counts = np.bincount(rows.ravel(), minlength=len(rows) * (n_bins + 1))
    return counts.reshape(*values.shape[:-1], n_bins + 1)
