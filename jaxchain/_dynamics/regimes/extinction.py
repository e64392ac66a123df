"""Populations that die out while the others go on oscillating."""

import numpy as np

from .criteria import EXTINCTION
from .window import Returns, Scales, Window, quarter_means, quarters


def is_dying(returns: Returns, window: Window, scales: Scales, is_last: bool) -> np.ndarray:
    """Return which populations are rare, and lower in each part of the window than before.

    That tells an extinction from a deep dip, which turns and comes back. A population that has
    underflowed is dying if it did so again after being restored, or if this is the last window.
    """
    rare_size = EXTINCTION.rare * window.largest
    highest = returns.log_size
    if returns.count >= EXTINCTION.returns_for_quarters:
        highest = quarters(returns.log_size).max(axis=2)
    keeps_falling = (np.diff(highest, axis=1) < 0).all(axis=1)
    is_rare = highest[:, -1] < np.log(rare_size)

    # A population that is rare at every return may still bloom in between.
    last_quarter = (returns.count - 1) * 3 // 4
    has_peaked_lately = returns.n_maxima[:, -1] > returns.n_maxima[:, last_quarter]
    blooms = has_peaked_lately & (window.recent_maximum > rare_size)

    is_absent = window.high == 0
    is_lost = window.underflowed & (window.restored | is_last)
    return scales.positive & ((keeps_falling & is_rare & ~blooms) | is_absent | is_lost)


def fall_like_one_over_t(returns: Returns, scales: Scales) -> np.ndarray:
    """Return the factor by which each population has fallen like 1/t, or 1 if it has not.

    The inverse of such a population rises along a straight line.
    """
    if not scales.positive.any():
        return np.ones_like(returns.y[:, 0])
    inverse = quarter_means(1 / returns.y)
    intervals = np.diff(quarter_means(returns.t), axis=1)
    slopes = np.diff(inverse, axis=1) / intervals[:, :, None]
    is_straight = slopes.min(axis=1) > EXTINCTION.straightness * slopes.max(axis=1)
    return np.where(scales.positive & is_straight, inverse[:, -1] / inverse[:, 0], 1)


def fades_slowly(fall: np.ndarray, window: Window) -> np.ndarray:
    """Return which populations plainly die out like 1/t, which no run can follow to the end."""
    has_fallen = fall > EXTINCTION.least_fading
    is_small = window.y1 < EXTINCTION.faded * window.largest
    is_not_yet_rare = window.y1 > EXTINCTION.rare * window.largest
    return has_fallen & is_small & is_not_yet_rare
