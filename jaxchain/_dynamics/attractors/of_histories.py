"""The attractors of a model with delays, which are told apart by what a scan reports of them.

A state alone does not fix what follows it, so no start can be stopped for having come near a known
attractor. Each is followed to its end, and the ends are compared by their regimes and extents.
"""

from dataclasses import dataclass

import numpy as np

from ..._categories import Regime
from ..._program.angles import wrapped
from ..rows import Rows
from .limit_sets import APERIODIC

_SAME_EXTENT = 2e-3
"""Two cycles are one if their extremes agree to this share of their size, as their periods must."""

_SAME_LEVEL = 1e-6  # The same for equilibria, which Newton's method has found to many digits.

_SAME_IRREGULAR_EXTENT = 0.2
"""The same for chaos and tori, whose rare extremes a run of some hundred peaks can miss."""

_LEAST_SIZE = 1e-3  # A state's size counts as this share of the starts' reach at least.

_LONGEST_CHANGE = 0.3
"""From one value of a parameter to the next, an attractor moves by less than this share of its size
and the starts' reach. One that is farther away is another."""


@dataclass(frozen=True)
class Ends(Rows):
    """Where some starts have ended."""

    regime: np.ndarray
    period: np.ndarray
    extinct: np.ndarray
    low: np.ndarray
    """Each state's least value in the long run. It is NaN for an angle that only turns."""
    high: np.ndarray


def is_same_end(ends: Ends, one: Ends, reach: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return which of the `ends` lie on the same limit set as `one`, which is a single row."""
    size = np.nan_to_num(one.high - one.low) + _LEAST_SIZE * reach
    if one.regime == Regime.equilibrium:
        allowed = _SAME_LEVEL * (abs(one.high) + size)
    else:
        allowed = (_SAME_IRREGULAR_EXTENT if one.regime in APERIODIC else _SAME_EXTENT) * size
    is_same = (ends.regime == one.regime) & (ends.extinct == one.extinct).all(axis=1)
    is_same &= ~(abs(ends.period - one.period) > _SAME_EXTENT * one.period)
    return is_same & (_gaps(ends, one, angles) <= allowed).all(axis=1)


def set_numbers(ends: Ends, reach: np.ndarray, angles: np.ndarray, most: int) -> np.ndarray:
    """Return the number of each end's limit set, or -1 if it has none or there are too many."""
    numbers = np.full(len(ends.regime), -1)
    is_open = ~np.isin(ends.regime, (Regime.undecided, Regime.unbounded))
    for number in range(most):
        rows = np.flatnonzero(is_open)
        if not len(rows):
            break
        same = rows[is_same_end(ends[rows], ends[rows[0]], reach, angles)]
        if ends.regime[rows[0]] in APERIODIC:
            # The first may have seen an unusual stretch, so the middle of its like is asked again.
            middle = ends[rows[:1]][0]
            middle.low[:] = np.median(ends.low[same], axis=0)
            middle.high[:] = np.median(ends.high[same], axis=0)
            same = np.union1d(same, rows[is_same_end(ends[rows], middle, reach, angles)])
        numbers[same] = number
        is_open[same] = False
    return numbers


def tracks_of(
    attractors: Ends, cases: np.ndarray, beside: np.ndarray, reach: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    """Return a number for each attractor, which it shares with its like in the cases `beside`.

    Two are linked if each is the other's nearest, they are near, and no case would get two.
    """
    tracks = np.arange(len(cases))
    for first_case, second_case in beside:
        first, second = np.flatnonzero(cases == first_case), np.flatnonzero(cases == second_case)
        if not len(first) or not len(second):
            continue
        sizes = reach + np.nan_to_num(attractors.high - attractors.low)
        distances = np.array(
            [
                (_gaps(attractors[second], attractors[i], angles) / sizes[i]).max(axis=1)
                for i in first
            ]
        )
        for i, j in enumerate(distances.argmin(axis=1)):
            one, other = tracks == tracks[first[i]], tracks == tracks[second[j]]
            is_mutual = distances[:, j].argmin() == i and distances[i, j] < _LONGEST_CHANGE
            if is_mutual and not np.isin(cases[one], cases[other]).any():
                tracks[one | other] = tracks[one | other].min()
    return np.unique(tracks, return_inverse=True)[1]


def _gaps(ends: Ends, one: Ends, angles: np.ndarray) -> np.ndarray:
    """Return how far each state's extremes differ. Two angles that only turn do not."""
    differences = np.array([ends.low - one.low, ends.high - one.high])
    gaps = abs(wrapped(differences, angles, np)).max(axis=0)
    return np.where(np.isnan(ends.low) & np.isnan(one.low), 0, np.nan_to_num(gaps, nan=np.inf))
