"""Chaos and tori, among trajectories that neither rest nor repeat. Each label needs evidence of its own."""

import numpy as np

from .cycles import separation
from .spectrum import Spectrum
from .window import Returns, Scales, Window, quarters

LEAST_RETURNS = 24
_LEAST_GROWTH = 13  # e-folds in a chaotic window; shear and passing saddles can give several without chaos
_LEAST_TORUS_RETURNS = 96


def is_stationary(r: Returns, w: Window, active: np.ndarray, scales: Scales) -> np.ndarray:
    """No state moves off its earlier range, and the spread of the returns neither grows nor shrinks."""
    parts = quarters(r.y)
    low, high = parts.min(axis=2), parts.max(axis=2)
    slack = scales.resolution * np.maximum(abs(low), abs(high)).max(axis=1)
    moved = (low[:, 3] > high[:, 0] + slack) | (high[:, 3] < low[:, 0] - slack)
    early, late = (high[:, h].max(axis=1) - low[:, h].min(axis=1) for h in (slice(2), slice(2, 4)))
    early, late = (np.where(active, spread / (w.high - w.low), 0).max(axis=1) for spread in (early, late))
    return ~(moved & active).any(axis=1) & (late < 2 * early) & (early < 2 * late)


def looks_chaotic(r: Returns) -> np.ndarray:
    means = quarters(r.leading).mean(axis=2)
    return means[:, 3] - means[:, 0] >= 1.4


def is_chaotic(r: Returns, w: Window, s: Spectrum, last: bool) -> np.ndarray:
    """The leading exponent is positive beyond its error, and neighbours go on separating to the very end."""
    exponent, error = s.exponents[:, 0], s.errors[:, 0]
    positive = (exponent > 1.5 * error) & (exponent * (w.t1 - w.t0) > _LEAST_GROWTH)

    def shares(returns: slice) -> np.ndarray:
        """The rate from each quarter of these returns to the next, relative to the exponent."""
        growth, time = (np.diff(quarters(x[:, returns]).mean(axis=2), axis=1) for x in (r.leading, r.t))
        return growth / time / exponent[:, None]

    whole, late = shares(slice(None)), shares(slice(r.count // 2, None))
    if last:  # a lull is no reason to doubt it, when there is no more run to settle the doubt
        return positive & (whole[:, 1:].mean(axis=1) > 0.2) & (late[:, 1:].mean(axis=1) > 0.05)
    return positive & (whole.min(axis=1) > 0.3) & (late[:, -1] > 0.2)


def is_torus(r: Returns, w: Window, s: Spectrum, active: np.ndarray, scales: Scales) -> np.ndarray:
    """The leading exponents are zero, weighted averages converge at once, and near repeats slip steadily.

    Smoothly weighted averages converge faster than any power of their length on a torus, and slowly in chaos
    or during a drift (the weighted Birkhoff averages of Das, Saiki, Sander and Yorke).
    """
    found = np.zeros(len(r.t), bool)
    if r.count < _LEAST_TORUS_RETURNS:
        return found
    y = r.y
    if scales.angles.any():
        y = np.concatenate([np.where(scales.angles, np.sin(y), y), np.cos(y[:, :, scales.angles])], axis=2)
    spread = np.ptp(y, axis=1)
    units = (w.high - w.low) + 1e-300
    units = np.concatenate([np.where(scales.angles, 2, units), np.full_like(units[:, scales.angles], 2)], axis=1)
    counts = np.concatenate([active, active[:, scales.angles]], axis=1) & (spread > 10 * scales.nearly * units)
    halves = ((y - y.mean(axis=1, keepdims=True)) / spread[:, None]).reshape(len(y), 2, -1, y.shape[2])
    u = (np.arange(halves.shape[2]) + 0.5) / halves.shape[2]
    weight = np.exp(-1 / (u * (1 - u)))[:, None]
    means = np.stack([(weight * halves**power).sum(axis=2) / weight.sum() for power in (1, 2)])
    mismatch = np.where(counts, abs(means[:, :, 0] - means[:, :, 1]), 0).max(axis=(0, 2))
    zeros = (abs(s.exponents) < 1.5 * s.errors + 2 / w.age[:, None]).sum(axis=1)  # shear gives 1/t
    neutral = zeros >= min(s.exponents.shape[1], 1 if scales.field.rhs.uses_time else 2)
    neutral &= np.ptp(quarters(r.leading).mean(axis=2), axis=1) < 3
    # The longer the run has been, the less of a transient can be left to pass for a torus.
    allowed = np.clip(2e-5 * (w.t1 / np.ptp(r.t, axis=1)) ** 2, scales.resolution, 3e-3)
    rows = np.flatnonzero(counts.any(axis=1) & (mismatch < allowed) & neutral)
    if len(rows):
        found[rows] = _slips_steadily(r[rows], w[rows], active[rows], scales) & _fills(y[rows], counts[rows])
    return found


def _fills(y: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The returns, or every second to fourth of them, leave no wide gap: they lie on a curve, not in clumps."""
    filled = np.zeros(len(y), bool)
    for stride in range(1, 5):
        values = np.sort(y[:, ::stride], axis=1)
        gaps = np.diff(values, axis=1).max(axis=1) / (values[:, -1] - values[:, 0])
        filled |= (counts & (gaps < 0.1)).any(axis=1)
    return filled


def _slips_steadily(r: Returns, w: Window, active: np.ndarray, scales: Scales) -> np.ndarray:
    """All round a torus, twice the best lag misses by twice as much, and three times by three.

    Long cycles, and the thin bands at the end of a doubling cascade, have no such order.
    """
    lags, ends = np.arange(1, r.count // 4), r.count - 1 - np.arange(r.count // 4)[None]
    some = ends[:, :16]
    misses = separation(r, some.repeat(len(lags), axis=1), (some.T - lags).reshape(1, -1), w, active, scales)
    best = misses.reshape(len(misses), -1, len(lags)).mean(axis=1).argmin(axis=1)[:, None] + 1
    once, twice, thrice = (separation(r, ends, ends - k * best, w, active, scales) for k in (1, 2, 3))
    in_step = (abs(twice / once - 2) < 0.5) & (abs(thrice / once - 3) < 1.2)
    return (once.mean(axis=1) > scales.nearly) & (in_step.mean(axis=1) >= 0.85)
