"""The entropies and the uncertainty exponent of each case's map, for a grid or a sample."""

import numpy as np

from . import measures
from .labelling import label_starts
from .search import AttractorSearch
from .starts import Region, Starts
from .system import TINY

_DISTANCES = 2.0 ** -np.arange(5, 12, 1.5)  # Between the starts of a pair, as shares of the box.
_MAX_PAIRS = 8192  # At each distance, so that a large map does not run five times over.
_STARTS_AT_A_TIME = 1_000_000  # Bounds the memory when there are many cases.

_MIN_KNOWN_SHARE = 0.9
"""The share of pairs that must be decided in a model that is too stiff.

The pairs that are quick to decide are no fair sample of the rest.
"""


def entropies(region: Region, labels: np.ndarray) -> np.ndarray:
    """Return the basin entropy and the boundary entropy, as a row for each row of `labels`."""
    if region.is_grid:
        boxes = measures.grid_boxes(region.starts.shape)
    else:
        y = region[np.arange(region.starts.size)].y
        varies = region.high > region.low
        positions = (y - region.low)[:, varies] / (region.high - region.low)[varies]
        boxes = measures.sample_boxes(positions)
    return np.array([measures.basin_entropy(row, boxes) for row in labels])


def uncertainty_exponents(
    search: AttractorSearch, region: Region, labels: np.ndarray
) -> np.ndarray:
    """Return the uncertainty exponent and its error, as a row for each row of `labels`.

    A grid has its pairs of starts already. The starts of a sample get partners, which are run here.
    """
    if not region.is_grid:
        return _exponents_of_sample(search, region, labels)
    return grid_exponents(region, labels)


def grid_exponents(region: Region, labels: np.ndarray) -> np.ndarray:
    """Do as `uncertainty_exponents` does, for starts that form a grid."""
    exponents = []
    for row in labels:
        distances, counts = measures.grid_disagreements(row.reshape(region.starts.shape))
        exponents.append(measures.uncertainty_exponent(distances, counts))
    return np.array(exponents)


def _exponents_of_sample(search: AttractorSearch, region: Region, labels: np.ndarray) -> np.ndarray:
    """Label a partner of each start at each distance, and fit how often the two disagree."""
    catalogue = search.catalogue
    exponents = np.full((len(labels), 2), np.nan)
    has_boundary = [len(np.unique(row[measures.is_known(row)])) > 1 for row in labels]
    mixed_cases = np.flatnonzero(has_boundary)
    pairs = min(labels.shape[1], _MAX_PAIRS)
    partners = _partners(region, pairs)

    batches = 1 + len(mixed_cases) * len(partners) // _STARTS_AT_A_TIME
    for cases in np.array_split(mixed_cases, batches):
        y = np.tile(partners, (len(cases), 1))
        starts = Starts(cases.repeat(len(partners)), np.zeros(len(y)), y)
        partner_labels = catalogue.renumbered(label_starts(search, starts, brief=True).label)
        partner_labels = partner_labels.reshape(len(cases), len(_DISTANCES), pairs)
        for case, by_distance in zip(cases, partner_labels, strict=True):
            known_share = measures.is_known(by_distance).mean()
            if search.is_too_stiff and known_share < _MIN_KNOWN_SHARE:
                continue
            # Labelling the partners may have merged some sets.
            first_labels = catalogue.renumbered(labels[case, :pairs])
            counts = np.array([measures.disagreements(first_labels, row) for row in by_distance])
            exponents[case] = measures.uncertainty_exponent(_DISTANCES, counts)
    return exponents


def _partners(region: Region, count: int) -> np.ndarray:
    """Return states in random directions from the first `count` starts, distance by distance."""
    y = region[np.arange(count)].y
    width = region.high - region.low
    directions = np.random.default_rng(0).normal(size=(len(_DISTANCES), *y.shape)) * (width > 0)
    directions = directions / np.linalg.norm(directions, axis=2, keepdims=True).clip(TINY)
    moved = y + directions * _DISTANCES[:, None, None] * width
    is_outside = (moved < region.low) | (moved > region.high)
    mirrored = 2 * y - moved
    return np.where(is_outside, mirrored, moved).reshape(-1, y.shape[1])
