"""Chaos and tori, among trajectories that neither rest nor repeat.

Each label needs evidence of its own: motion is not chaotic just because it fails to repeat.
"""

import numpy as np

from .criteria import CHAOS, SPECTRUM, TORUS
from .motion import Motion
from .spectrum import Spectrum
from .window import Returns, Scales, Window, quarter_means, quarters

_SLIP_SAMPLES = 16  # the latest returns, from which the lag that repeats best is chosen
_LEAST_RANGE = 1e-300  # keeps a state's range above zero
_RANGE_OF_SINE = 2


def is_stationary(motion: Motion, scales: Scales) -> np.ndarray:
    """Return whose returns keep to their earlier range, with a spread that does not change."""
    window = motion.window
    parts = quarters(motion.returns.y)
    low = parts.min(axis=2) - window.origin[:, None]
    high = parts.max(axis=2) - window.origin[:, None]
    noise = scales.resolution * np.maximum(abs(low), abs(high)).max(axis=1)
    has_risen = low[:, -1] > high[:, 0] + noise
    has_fallen = high[:, -1] < low[:, 0] - noise
    has_moved = ((has_risen | has_fallen) & motion.active).any(axis=1)

    def widest_spread(half: slice) -> np.ndarray:
        spread = high[:, half].max(axis=1) - low[:, half].min(axis=1)
        return np.where(motion.active, spread / (window.high - window.low), 0).max(axis=1)

    early = widest_spread(slice(0, 2))
    late = widest_spread(slice(2, 4))
    return ~has_moved & (late < CHAOS.spread_change * early) & (early < CHAOS.spread_change * late)


def runs_off(window: Window, states: np.ndarray) -> np.ndarray:
    """Return for whom one of these `states` has drifted across most of its range in the window."""
    has_drifted = abs(window.y1 - window.y0) > CHAOS.drift_share * (window.high - window.low)
    return (states & has_drifted).any(axis=1)


def looks_chaotic(returns: Returns) -> np.ndarray:
    """Return whose neighbours separate enough to suggest chaos. That is no verdict yet."""
    stretch = quarter_means(returns.leading_stretch)
    return stretch[:, -1] - stretch[:, 0] >= CHAOS.suggestive_growth


def has_positive_exponent(window: Window, spectrum: Spectrum) -> np.ndarray:
    """Return whose leading exponent is beyond its error, and beyond what shear could give."""
    exponent = spectrum.exponents[:, 0]
    is_significant = exponent > CHAOS.exponent_over_error * spectrum.errors[:, 0]
    return is_significant & (exponent * window.duration > CHAOS.least_growth)


def separates_in_returns(
    returns: Returns, window: Window, spectrum: Spectrum, is_last: bool
) -> np.ndarray:
    """Return whose leading exponent is positive, with neighbours that separate to the very end."""

    def relative_rates(part: slice) -> np.ndarray:
        stretch = quarter_means(returns.leading_stretch[:, part])
        return _rates_over_exponent(quarter_means(returns.t[:, part]), stretch, spectrum)

    whole = relative_rates(slice(None))
    late = relative_rates(slice(returns.count // 2, None))
    if is_last:
        throughout = whole[:, 1:].mean(axis=1) > CHAOS.last_sustained_throughout
        at_end = late[:, 1:].mean(axis=1) > CHAOS.last_sustained_at_end
    else:
        throughout = whole.min(axis=1) > CHAOS.sustained_throughout
        at_end = late[:, -1] > CHAOS.sustained_at_end
    return has_positive_exponent(window, spectrum) & throughout & at_end


def separates_in_window(window: Window, spectrum: Spectrum) -> np.ndarray:
    """Return whose leading exponent is positive, with neighbours that separate all window long.

    This is for a last window that is much longer than the returns that are kept. Weak or
    intermittent chaos can spend all of those in a lull.
    """
    # `fmax` passes over the samples that are missing.
    times = np.fmax.reduce(quarters(window.stretch_samples[:, :, 0]), axis=2)
    stretch = np.fmax.reduce(quarters(window.stretch_samples[:, :, 1]), axis=2)
    rates = _rates_over_exponent(times, stretch, spectrum)
    throughout = rates[:, 1:].mean(axis=1) > CHAOS.last_sustained_throughout
    at_end = rates[:, -1] > CHAOS.last_sustained_at_end
    return has_positive_exponent(window, spectrum) & throughout & at_end


def _rates_over_exponent(times: np.ndarray, stretch: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """Return the rates of separation between successive times, over the leading exponent."""
    return np.diff(stretch, axis=1) / np.diff(times, axis=1) / spectrum.exponents[:, :1]


def shear_error(window: Window) -> np.ndarray:
    """Return the exponent that neighbours seem to have if they separate in proportion to time."""
    return TORUS.shear / window.tangent_age


def is_regular(returns: Returns, window: Window, spectrum: Spectrum, scales: Scales) -> np.ndarray:
    """Return whose neighbours do not separate, with as many zero exponents as a torus has.

    A torus has two zero exponents, or one if a forcing or a map's own beat gives it a frequency.
    """
    sizes = abs(spectrum.exponents)
    allowed = spectrum.errors + shear_error(window)[:, None]
    zeros_of_a_torus = 2 if scales.field.has_zero_exponent else 1
    zeros_needed = min(sizes.shape[1], zeros_of_a_torus)
    # The count allows half an error more than the test of the leading exponent.
    has_zeros = (sizes < allowed + spectrum.errors / 2).sum(axis=1) >= zeros_needed
    leading_is_zero = sizes[:, 0] <= allowed[:, 0]
    separation = np.ptp(quarter_means(returns.leading_stretch), axis=1)
    return has_zeros & leading_is_zero & (separation < TORUS.most_growth)


def is_torus(motion: Motion, scales: Scales, is_late: np.ndarray) -> np.ndarray:
    """Return which of these members, whose motion is regular, lie on a torus.

    There are three tests. Smoothly weighted averages must agree between the halves of the returns.
    On a torus they converge faster than any power of their length, and in chaos or during a drift
    only slowly (the weighted Birkhoff averages of Das, Saiki, Sander and Yorke, 2017). The returns
    must also fill a curve, and near repeats must slip steadily along it.

    A torus with three frequencies, or one that the section cuts in many pieces, has no steady slip.
    So that is not asked of a member that `is_late` in its run, by when a long cycle would have
    shown itself.
    """
    on_torus = np.zeros(len(motion), bool)
    if motion.returns.count < TORUS.least_returns:
        return on_torus
    y, ranges, active = _smooth_coordinates(motion, scales.angles)
    spread = np.ptp(y, axis=1)
    varies = active & (spread > TORUS.least_spread * scales.distinct * ranges)
    standardised = (y - y.mean(axis=1, keepdims=True)) / spread[:, None]
    mismatch = np.where(varies, _birkhoff_mismatch(standardised), 0).max(axis=1)

    # The longer the run has been, the less of a transient can be left to pass for a torus.
    leniency = (motion.window.t1 / np.ptp(motion.returns.t, axis=1)) ** 2
    allowed = np.clip(TORUS.early_mismatch * leniency, scales.resolution, TORUS.greatest_mismatch)
    rows = np.flatnonzero(varies.any(axis=1) & (mismatch < allowed))
    if len(rows):
        slips = _slips_steadily(motion[rows], scales)
        on_torus[rows] = _fills_a_curve(y[rows], varies[rows]) & (slips | is_late[rows])
    return on_torus


def _smooth_coordinates(
    motion: Motion, angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the returns in coordinates with no jumps, their ranges, and which are active.

    Each angle is replaced by its sine, and its cosine is added after the last state.
    """
    y = motion.returns.y
    ranges = (motion.window.high - motion.window.low) + _LEAST_RANGE
    if not angles.any():
        return y, ranges, motion.active
    y = np.concatenate([np.where(angles, np.sin(y), y), np.cos(y[:, :, angles])], axis=2)
    ranges = np.where(angles, _RANGE_OF_SINE, ranges)
    ranges = np.concatenate([ranges, ranges[:, angles]], axis=1)
    active = np.concatenate([motion.active, motion.active[:, angles]], axis=1)
    return y, ranges, active


def _birkhoff_mismatch(y: np.ndarray) -> np.ndarray:
    """Return how far each state's weighted mean, or that of its square, differs between halves."""
    mismatches = []
    for power in (1, 2):
        first, second = _weighted_means_of_halves(y**power)
        mismatches.append(abs(first - second))
    return np.maximum(*mismatches)


def _weighted_means_of_halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted Birkhoff averages over the two halves of the second axis.

    The weight is `exp(-1/(u(1 - u)))` for `u` from 0 to 1, which fades smoothly at both ends.
    """
    half = values.shape[1] // 2
    u = (np.arange(half) + 0.5) / half
    weights = np.exp(-1 / (u * (1 - u)))
    first = np.average(values[:, :half], axis=1, weights=weights)
    second = np.average(values[:, -half:], axis=1, weights=weights)
    return first, second


def _fills_a_curve(y: np.ndarray, varies: np.ndarray) -> np.ndarray:
    """Return whose returns leave no wide gap in some state that `varies`, and so form no clumps.

    If the returns visit several curves in turn, every second, third or fourth of them fills one.
    """
    fills = np.zeros(len(y), bool)
    for stride in range(1, TORUS.most_curves + 1):
        values = np.sort(y[:, ::stride], axis=1)
        widest_gap = np.diff(values, axis=1).max(axis=1) / (values[:, -1] - values[:, 0])
        fills |= (varies & (widest_gap < TORUS.widest_gap)).any(axis=1)
    return fills


def _slips_steadily(motion: Motion, scales: Scales) -> np.ndarray:
    """Return whose near repeats miss by twice as much at twice the lag, and likewise at thrice.

    That holds all round a torus. Long cycles, and the thin bands at the end of a period-doubling
    cascade, have no such order.
    """
    quarter = motion.returns.count // 4
    lags = np.arange(1, quarter)
    latest = motion.last - np.arange(quarter)[None]
    samples = latest[:, :_SLIP_SAMPLES]
    later = samples.repeat(len(lags), axis=1)
    earlier = (samples.T - lags).reshape(1, -1)
    misses = motion.distance(later, earlier, scales).reshape(len(motion), -1, len(lags))
    best_lag = misses.mean(axis=1).argmin(axis=1)[:, None] + 1

    once = motion.distance(latest, latest - best_lag, scales)
    twice = motion.distance(latest, latest - 2 * best_lag, scales)
    thrice = motion.distance(latest, latest - 3 * best_lag, scales)
    in_proportion = abs(twice / once - 2) < TORUS.double_slip_mismatch
    in_proportion &= abs(thrice / once - 3) < TORUS.triple_slip_mismatch
    does_slip = once.mean(axis=1) > scales.distinct
    return does_slip & (in_proportion.mean(axis=1) >= TORUS.slipping_share)


def keeps_volume(returns: Returns, window: Window, scales: Scales) -> np.ndarray:
    """Return along whose orbit volumes neither shrink nor grow.

    The changes of the logarithm of volume from return to return must cancel, and their weighted
    mean must be zero within its own error.
    """
    changes = np.diff(returns.log_stretch[:, :, -1], axis=1)
    noise = SPECTRUM.solver_share * scales.rtol * window.steps / window.n_returns
    usual_change = abs(changes).mean(axis=1)
    cancel = abs(changes.mean(axis=1)) <= TORUS.volume_cancels * usual_change + noise
    first, second = _weighted_means_of_halves(changes)
    mean_is_zero = abs(first + second) / 2 <= TORUS.volume_errors * abs(first - second) + noise
    return cancel & mean_is_zero
