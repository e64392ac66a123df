"""Populations that die out while the others go on oscillating."""

import numpy as np

from .window import Returns, Scales, Window, quarters

RARE = 1e-7  # of a population's own largest size


def is_dying(r: Returns, w: Window, scales: Scales, last: bool) -> np.ndarray:
    """Rare, and lower in each part of the window than in the one before. A dip comes back, and this does not."""
    tops = quarters(r.level).max(axis=2) if r.count >= 8 else r.level
    falling = (np.diff(tops, axis=1) < 0).all(axis=1) & (tops[:, -1] < np.log(RARE * w.top))
    # One that is rare at every return may still bloom in between.
    falling &= ~((w.crest > RARE * w.top) & (r.maxima[:, -1] > r.maxima[:, (r.count - 1) * 3 // 4]))
    return scales.positive & (falling | (w.high == 0) | (w.lost & (w.revived | last)))


def fades_slowly(r: Returns, w: Window, scales: Scales) -> np.ndarray:
    """Falling like 1/t, which no run is long enough to follow to its end."""
    inverse = quarters(1 / r.y).mean(axis=2)
    slopes = np.diff(inverse, axis=1) / np.diff(quarters(r.t).mean(axis=2), axis=1)[:, :, None]
    straight = (slopes.min(axis=1) > 0.93 * slopes.max(axis=1)) & (inverse[:, 3] > 1.3 * inverse[:, 0])
    return scales.positive & straight & (w.y1 < 0.03 * w.top) & (w.y1 > RARE * w.top)
