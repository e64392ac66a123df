"""Measures of how large basins are and how finely they are mixed, from labels alone.

The unbounded starts count as one more basin. Starts whose end is unknown are left out.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._categories import Unlabelled

BoxCounter = Callable[[np.ndarray], np.ndarray]
"""It takes a flag for each start, and returns how many starts are flagged in each box."""

_Z = 1.959964  # The normal distribution's 97.5% point, for intervals of 95%.
_FEW_ATTRACTORS = 16  # Up to this many, a comparison for each label is quicker than `bincount`.
_STARTS_PER_BOX = 25  # Fewer would estimate a box's shares badly, and more would blur the boundary.
_MIN_BOX_SIDE = 3  # In many dimensions, where 25 starts would make a side of only 1 or 2.
_ROOT_ROUNDING = 1e-9  # Keeps a whole root such as 64 ** (1/3) from being rounded down.
_GRID_DISTANCES = 2 ** np.arange(7)  # Between the starts of a pair, in cells.
_MIN_DISTANCES_ACROSS = 8  # A distance is small beside a grid if it fits into it this many times.
_MIN_DISAGREEMENTS = 10  # With fewer pairs that end differently, a distance's share is too noisy.
_FITTED_DISTANCES = 3  # Only the shortest usable ones are fitted, since the law holds in the limit.


def wilson_interval(count: np.ndarray, total: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the 95% score interval of the share `count / total` (Wilson, 1927).

    It takes the starts for independent draws. Unlike the plain normal interval, it stays between 0
    and 1, and has a width even where the count is zero.
    """
    centre = (count + _Z**2 / 2) / (total + _Z**2)
    half_width = _Z * np.sqrt(count * (1 - count / total) + _Z**2 / 4) / (total + _Z**2)
    low = np.where(count > 0, centre - half_width, 0)
    high = np.where(count < total, centre + half_width, 1)
    return low, high


def is_known(labels: np.ndarray) -> np.ndarray:
    """Return which starts reach an attractor or are unbounded."""
    return labels >= Unlabelled.unbounded.value  # With the enum, NumPy would widen all labels.


def narrowed(labels: np.ndarray) -> np.ndarray:
    """Return labels as single bytes if they fit, which are four times as quick to compare."""
    if labels.dtype == np.int8 or labels.max(initial=0) > np.iinfo(np.int8).max:
        return labels
    return labels.astype(np.int8)


def label_counts(labels: np.ndarray, attractors: int) -> np.ndarray:
    """Return how many starts have each label. A negative label indexes the result from its end."""
    every_label = [*range(attractors), *range(min(Unlabelled), 0)]
    if attractors <= _FEW_ATTRACTORS:
        labels = narrowed(labels)
        return np.array([np.count_nonzero(labels == label) for label in every_label])
    return np.bincount(labels.ravel() % len(every_label), minlength=len(every_label))


def grid_boxes(shape: tuple[int, ...]) -> BoxCounter:
    """Return the counter for a grid's boxes: 25 in a row, 5 by 5, or 3 along each of more axes."""
    dimensions = max(1, sum(size > 1 for size in shape))
    side = max(_MIN_BOX_SIDE, round(_STARTS_PER_BOX ** (1 / dimensions)))

    def count(flags: np.ndarray) -> np.ndarray:
        counts = flags.reshape(shape).view(np.uint8)
        for axis in range(len(shape)):
            # The first sum is the largest. It fits into bytes, which are quicker to add.
            kind = np.int32 if axis else np.uint8
            along = np.moveaxis(counts, axis, 0)
            whole = len(along) // side * side
            if whole:
                counts = along[:whole].reshape(-1, side, *along.shape[1:]).sum(1, dtype=kind)
                # The starts that are left over at the end of an axis join its last box.
                counts[-1] += along[whole:].sum(axis=0, dtype=kind)
            else:
                counts = along.sum(axis=0, dtype=kind, keepdims=True)
            counts = np.moveaxis(counts, 0, axis)
        return counts.ravel().astype(np.int32, copy=False)

    return count


def sample_boxes(positions: np.ndarray) -> BoxCounter:
    """Return the counter for equal boxes of the unit cube, which have some 25 starts each."""
    size, dimensions = positions.shape
    exact_count = (size / _STARTS_PER_BOX) ** (1 / max(dimensions, 1))
    count = max(1, math.floor(exact_count + _ROOT_ROUNDING))
    indices = np.clip(np.nan_to_num(positions) * count, 0, count - 1).astype(np.int64)
    boxes = indices @ count ** np.arange(dimensions)
    return lambda flags: np.bincount(boxes[flags], minlength=boxes.max() + 1)


def basin_entropy(labels: np.ndarray, count_in_boxes: BoxCounter) -> tuple[float, float]:
    """Return the basin entropy and the boundary basin entropy (Daza and others, 2016).

    A box's entropy is `-Σ p ln p`, over the shares `p` that the basins have of its starts. The
    first result is the mean over all boxes, and the second over those with more than one basin.
    """
    labels = narrowed(labels)
    totals = count_in_boxes(is_known(labels))
    entropy = np.zeros(len(totals))
    for label in range(Unlabelled.unbounded, int(labels.max()) + 1):
        has_label = labels == label
        if has_label.any():
            share = count_in_boxes(has_label) / np.maximum(totals, 1)
            entropy -= share * np.log(np.where(share > 0, share, 1))
    return _mean_or_nan(entropy[totals > 0]), _mean_or_nan(entropy[entropy > 0])


def _mean_or_nan(values: np.ndarray) -> float:
    return values.mean() if len(values) else np.nan


def disagreements(one: np.ndarray, other: np.ndarray) -> tuple[int, int]:
    """Return how many pairs of starts end differently, and how many have both ends known."""
    if one.size and is_known(np.minimum(one.min(), other.min())):
        return int(np.count_nonzero(one != other)), one.size
    known = is_known(one) & is_known(other)
    return int(np.count_nonzero(known & (one != other))), int(np.count_nonzero(known))


def grid_disagreements(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return distances of 1, 2, 4 ... cells, and the `disagreements` of a grid's pairs at each.

    The pairs lie along the axes. Only distances that are small beside the grid are used, and no
    more of them than `uncertainty_exponent` fits.
    """
    labels = labels.squeeze()
    shortest_side = min(labels.shape, default=0)
    distances = _GRID_DISTANCES[shortest_side >= _MIN_DISTANCES_ACROSS * _GRID_DISTANCES]
    counts = np.zeros((len(distances), 2), int)
    labels = narrowed(labels)
    for i, distance in enumerate(distances):
        for axis in range(labels.ndim):
            along_axis = np.moveaxis(labels, axis, 0)
            counts[i] += disagreements(along_axis[distance:], along_axis[:-distance])
        if np.count_nonzero(counts[:, 0] >= _MIN_DISAGREEMENTS) == _FITTED_DISTANCES:
            return distances[: i + 1], counts[: i + 1]
    return distances, counts


def uncertainty_exponent(distances: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Return the uncertainty exponent α, and the half-width of its 95% interval.

    The share of pairs at a distance ε that end differently grows like ε^α (Grebogi and others,
    1983). α is the slope of a weighted least-squares line through the logarithms. The logarithm of
    a count has a variance of about one over the count, so the counts are the weights. The interval
    is widened if the points scatter about the line by more than that.

    Args:
        distances: The distances between the starts of a pair.
        counts: A row of `disagreements` for each distance.
    """
    disagreeing, total = counts.T
    usable = np.flatnonzero(disagreeing >= _MIN_DISAGREEMENTS)
    usable = usable[np.argsort(distances[usable])[:_FITTED_DISTANCES]]
    if len(usable) < 2:
        return np.nan, np.nan
    weights = disagreeing[usable]
    x = np.log(distances[usable])
    y = np.log(disagreeing[usable] / total[usable])
    x = x - np.average(x, weights=weights)
    y = y - np.average(y, weights=weights)
    spread_of_x = (weights * x) @ x
    slope = (weights * x) @ y / spread_of_x
    scatter = weights @ (y - slope * x) ** 2 / max(len(x) - 2, 1)
    return slope, _Z * math.sqrt(max(scatter, 1) / spread_of_x)
