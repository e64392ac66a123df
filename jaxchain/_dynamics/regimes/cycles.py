"""Whether a trajectory's returns repeat, and after how many.

The *lag* of a cycle is the number of returns in one period. Returns that are a whole number of lags
apart are *repeats* of each other. Distances between returns are those of `Motion.distance`.
"""

from dataclasses import dataclass

import numpy as np

from ..rows import Rows
from .criteria import CYCLE, EXTINCTION
from .motion import Motion
from .window import Returns, Scales


@dataclass(frozen=True)
class Cycle(Rows):
    """The cycle that fits each member's returns best. It means little unless they are close."""

    is_found: np.ndarray
    is_close: np.ndarray
    """The last returns nearly repeat, whether or not that is certain to last."""
    is_exact: np.ndarray
    """The returns repeat throughout, and do not only converge."""
    period: np.ndarray
    lag: np.ndarray
    repeats: np.ndarray
    """The number of cycles that were compared, which is even."""
    peaks: np.ndarray
    """The number of maxima of each state in one cycle."""
    drift: np.ndarray
    """How far the cycle moved for each return that was compared, as a share of its size."""
    is_drifting: np.ndarray
    """The returns move one way, too slowly to tell from the solver's own drift."""
    unseen_rate: np.ndarray
    """A spiral that decays more slowly than this would look the same as the cycle."""


@dataclass(frozen=True)
class LongCycle:
    """A cycle that each member's returns hold less than twice."""

    is_found: np.ndarray
    period: np.ndarray
    peaks: np.ndarray


@dataclass(frozen=True)
class _Candidate(Rows):
    """The shortest lag at which each member's returns nearly repeat, or 1 if there is none."""

    lag: np.ndarray
    is_close: np.ndarray
    shorter_mismatch: np.ndarray
    """The least distance by which a shorter lag misses."""
    repeats: np.ndarray
    """The number of cycles to compare: an even number that fills about half of the returns."""
    landmarks: np.ndarray
    """The numbers of three evenly spaced repeats of the last return, the latest first."""


@dataclass(frozen=True)
class _Agreement:
    """How well the repeats of each member's last return agree."""

    is_exact: np.ndarray
    """They agree to the resolution."""
    is_scattered: np.ndarray
    """They scatter about one point, a little more widely than that."""
    has_converged: np.ndarray
    """Either of these holds, or they close in on a limit that they have all but reached."""
    spread: np.ndarray
    """The largest distance of a repeat from the last return."""
    last_move: np.ndarray
    """The distance of the latest repeat from the last return."""
    error: np.ndarray
    """How far the last return may be from the true cycle."""


def find_cycle(motion: Motion, dying: np.ndarray, scales: Scales, is_last: bool) -> Cycle:
    """Find the shortest lag at which the returns nearly repeat, and decide if that is a cycle.

    A cycle's returns agree over many repeats, or close in geometrically on a limit that they have
    all but reached. The populations that are `dying` must go on falling meanwhile. In the last
    window of a run, a cycle that is certain may be less exact.
    """
    returns = motion.returns
    rows = np.arange(len(motion))
    end = motion.last
    distance_back = motion.distance_from_last(np.arange(1, returns.count), scales)
    candidate = _shortest_close_lag(motion, distance_back, scales)
    agreement = _agreement_of_repeats(motion, candidate, distance_back, scales, is_last)
    lag = candidate.lag
    repeats = candidate.repeats

    size = np.where(motion.active, motion.window.swing / motion.state_units, 0).max(axis=1)
    period = returns.t[:, end] - returns.t[rows, end - lag]
    period_before = returns.t[rows, end - lag] - returns.t[rows, end - 2 * lag]
    is_found = candidate.is_close & agreement.has_converged
    is_found &= CYCLE.size_over_error * agreement.error < size
    is_found &= CYCLE.shorter_over_error * agreement.error < candidate.shorter_mismatch
    is_found &= abs(period - period_before) < CYCLE.period_agreement * scales.distinct * period
    is_found &= _dying_go_on_falling(motion, candidate, dying)
    has_many_repeats = repeats >= CYCLE.proven_repeats
    if not is_last:
        # The jumps of a stiff cycle can magnify a tangent vector's error until it seems to grow.
        outweighs_tangent = motion.window.is_implicit & agreement.is_exact & has_many_repeats
        is_found &= outweighs_tangent | ~_neighbours_are_leaving(returns, lag)

    is_proven = (agreement.is_exact | agreement.is_scattered) & (is_last | has_many_repeats)
    unproven = np.flatnonzero(is_found & ~is_proven)
    if len(unproven):
        is_found[unproven] = _is_settling(motion[unproven], candidate[unproven], scales, is_last)
    doubled = np.flatnonzero(is_found & (lag % 2 == 0))
    if len(doubled):
        is_found[doubled] = ~_halves_still_move(motion[doubled], candidate[doubled], scales)

    compared = repeats * lag
    n_maxima = returns.n_maxima[rows, end] - returns.n_maxima[rows, end - compared]
    return Cycle(
        is_found=is_found,
        is_close=candidate.is_close,
        is_exact=agreement.is_exact,
        period=period,
        lag=lag,
        repeats=repeats,
        peaks=np.where(motion.active, np.rint(n_maxima / repeats[:, None]), 0).astype(np.int32),
        drift=distance_back[rows, compared - 1] / compared / size,
        is_drifting=(lag == 1) & (agreement.spread > CYCLE.drifting_spread * agreement.last_move),
        unseen_rate=CYCLE.unseen_margin * agreement.spread / size / (repeats * period),
    )


def _shortest_close_lag(motion: Motion, distance_back: np.ndarray, scales: Scales) -> _Candidate:
    """Return the shortest lag at which a whole cycle of returns nearly repeats.

    `distance_back[:, k - 1]` is the distance from the last return to the one `k` returns earlier.
    """
    longest_lag = motion.last // 2
    mismatch = _whole_cycle_mismatches(motion, distance_back[:, :longest_lag], scales)
    is_close = mismatch < scales.distinct
    lag = is_close.argmax(axis=1) + 1
    is_shorter = np.arange(1, longest_lag + 1) < lag[:, None]
    repeats = np.maximum(2, motion.returns.count // (2 * lag)) // 2 * 2
    # The landmarks are an even number of repeats apart where there is room for that. Repeats that
    # alternate about their limit then close in on it from one side.
    stride = np.where(repeats >= 4, repeats // 4 * 2, 1) * lag
    return _Candidate(
        lag=lag,
        is_close=np.asarray(is_close.any(axis=1)),
        shorter_mismatch=np.where(is_shorter, mismatch, np.inf).min(axis=1),
        repeats=repeats,
        landmarks=motion.last - stride[:, None] * np.arange(3),
    )


def _whole_cycle_mismatches(
    motion: Motion, distance_back: np.ndarray, scales: Scales
) -> np.ndarray:
    """Return how far each lag is from repeating, as far as is needed to find the first close one.

    The last return alone is not enough: where the flow squeezes hard, orbits that differ plainly
    elsewhere all but meet. So a lag that seems close is checked over a whole cycle of returns.
    """
    mismatch = distance_back.copy()
    rows = np.arange(len(motion))
    while True:
        is_close = mismatch[rows] < scales.distinct
        has_close_lag = is_close.any(axis=1)
        rows = rows[has_close_lag]
        if not len(rows):
            return mismatch
        lag = is_close[has_close_lag].argmax(axis=1) + 1
        # The returns of all these cycles are laid end to end, each in a row of its own.
        firsts = np.cumsum(lag) - lag
        later = motion.last - (np.arange(lag.sum()) - firsts.repeat(lag))[:, None]
        misses = motion[rows.repeat(lag)].distance(later, later - lag.repeat(lag)[:, None], scales)
        largest = np.maximum.reduceat(misses[:, 0], firsts)
        mismatch[rows, lag - 1] = largest
        rows = rows[largest >= scales.distinct]


def _agreement_of_repeats(
    motion: Motion, candidate: _Candidate, distance_back: np.ndarray, scales: Scales, is_last: bool
) -> _Agreement:
    """Measure how well the repeats of the last return agree with that return."""
    lag = candidate.lag[:, None]
    lags = np.arange(1, motion.returns.count)
    is_repeat = (lags % lag == 0) & (lags <= candidate.repeats[:, None] * lag)
    allowed = scales.resolution * (1 + CYCLE.neutral_drift * lags / lag)
    is_exact = np.asarray(np.where(is_repeat, distance_back < allowed, True).all(axis=1))
    spread = np.where(is_repeat, distance_back, 0).max(axis=1)
    last_move = distance_back[np.arange(len(motion)), candidate.lag - 1]

    is_scattered = _is_scattered(motion, candidate, spread, scales, is_last)
    remaining = np.maximum(_remaining_distance(motion, candidate, scales), last_move)
    has_arrived = remaining < (scales.distinct if is_last else scales.resolution)
    return _Agreement(
        is_exact=is_exact,
        is_scattered=is_scattered,
        has_converged=is_exact | is_scattered | has_arrived,
        spread=spread,
        last_move=last_move,
        error=np.where(is_exact | is_scattered, spread, remaining),
    )


def _is_scattered(
    motion: Motion, candidate: _Candidate, spread: np.ndarray, scales: Scales, is_last: bool
) -> np.ndarray:
    """Return whose repeats scatter about one point with the solver's noise, and do not drift."""
    landmarks = candidate.landmarks
    one_cycle_before = np.maximum(landmarks - candidate.lag[:, None], 0)
    usual_move = motion.distance(landmarks, one_cycle_before, scales).mean(axis=1)
    resolutions = CYCLE.scatter_resolutions_at_last if is_last else CYCLE.scatter_resolutions
    first_compared = motion.last - candidate.repeats * candidate.lag

    is_scattered = candidate.repeats >= CYCLE.scatter_repeats
    is_scattered &= spread < CYCLE.scatter_spread * usual_move
    is_scattered &= spread < resolutions * scales.resolution
    is_scattered &= _separation_since(motion.returns, first_compared) < CYCLE.most_separation
    return is_scattered


def _remaining_distance(motion: Motion, candidate: _Candidate, scales: Scales) -> np.ndarray:
    """Return the distance from the last return to the limit of a geometric series of moves.

    The series goes through the landmarks. The distance is infinite if they do not close in.
    """
    landmarks = candidate.landmarks
    late, early = motion.distance(landmarks[:, :2], landmarks[:, 1:], scales).T
    separation = _separation_since(motion.returns, landmarks[:, -1])
    closes_in = (late < CYCLE.closing_ratio * early) & (separation < CYCLE.most_separation)
    return np.where(closes_in, late * late / (early - late), np.inf)


def _separation_since(returns: Returns, numbers: np.ndarray) -> np.ndarray:
    """Return the e-folds by which neighbours separated, from each member's return to its last."""
    stretch = returns.leading_stretch
    return stretch[:, -1] - stretch[np.arange(len(stretch)), numbers]


def _dying_go_on_falling(motion: Motion, candidate: _Candidate, dying: np.ndarray) -> np.ndarray:
    """Return for whom every `dying` population is zero, or falls at an undiminished pace."""
    log_size = motion.returns.log_size[np.arange(len(motion))[:, None], candidate.landmarks]
    late_fall = log_size[:, 1] - log_size[:, 0]
    early_fall = log_size[:, 2] - log_size[:, 1]
    falls = (late_fall > 0) & (late_fall > EXTINCTION.keeps_falling * early_fall)
    return (~dying | falls | (motion.window.y1 == 0)).all(axis=1)


def _neighbours_are_leaving(returns: Returns, lag: np.ndarray) -> np.ndarray:
    """Return whose neighbours separate over the last two periods, and did so before that too.

    A trajectory can come in along the stable direction of an unstable cycle, and repeat at first.
    """
    rows = np.arange(len(lag))[:, None]
    end = returns.count - 1
    two_periods_apart = np.maximum(end - 2 * lag[:, None] * np.arange(3), 0)
    recent, before = -np.diff(returns.leading_stretch[rows, two_periods_apart]).T
    is_slight = recent < CYCLE.leaving_growth
    is_new = (before < recent / 2) & (end >= 4 * lag)
    return ~(is_slight | is_new)


def _is_settling(
    motion: Motion, candidate: _Candidate, scales: Scales, is_last: bool
) -> np.ndarray:
    """Return whose last few moves, from one repeat to the next, do not grow.

    Chaos can land beside an unstable cycle. The tangent vector hides a weak instability for long,
    as it also has a share along the orbit, but these moves show it at once. With few repeats the
    moves could shrink by chance, so then all of them must be negligible. The last window of a run
    asks only for the moves that it has.
    """
    moves = _latest_moves(motion, candidate.lag, scales)
    noise = CYCLE.solver_noise * scales.resolution
    grows = moves[:, :-1] > np.maximum(CYCLE.growing_moves * moves[:, 1:], noise)
    none_grows = ~np.asarray(grows.any(axis=1))
    if is_last:
        return none_grows
    all_negligible = (moves < scales.resolution).all(axis=1)
    return all_negligible | (none_grows & (candidate.repeats >= CYCLE.proven_repeats))


def _latest_moves(motion: Motion, lag: np.ndarray, scales: Scales) -> np.ndarray:
    """Return the last few moves from one cycle to the next, the latest first.

    Each is the largest over the returns of its cycle. One that the returns do not hold is infinite.
    """
    cycle_ends = motion.last - lag[:, None] * np.arange(CYCLE.proven_repeats + 1)
    is_held = cycle_ends[:, 1:] >= 0
    cycle_ends = np.maximum(cycle_ends, 0)
    # The offsets run back through a cycle, and stop at its start or at the first of all returns.
    offsets = np.minimum(np.arange(lag.max()), lag[:, None] - 1)
    offsets = np.minimum(offsets[:, None], cycle_ends[:, 1:, None])
    later = (cycle_ends[:, :-1, None] - offsets).reshape(len(lag), -1)
    earlier = (cycle_ends[:, 1:, None] - offsets).reshape(len(lag), -1)
    moves = motion.distance(later, earlier, scales).reshape(offsets.shape).max(axis=2)
    return np.where(is_held, moves, np.inf)


def _halves_still_move(motion: Motion, candidate: _Candidate, scales: Scales) -> np.ndarray:
    """Return whose cycle of even lag has two halves that are still merging, or parting.

    Just before a period doubling, returns alternate and converge so slowly that they seem to repeat
    in pairs. The gap between the halves then shrinks at a steady pace, and a true cycle's does not.
    Just after the doubling, returns can leave the old cycle as slowly, with a gap that grows.
    """
    lag = candidate.lag[:, None]
    other_half = candidate.landmarks - lag // 2
    other_half = np.where(other_half < 0, other_half + lag, other_half)
    gaps = motion.distance(candidate.landmarks, other_half, scales)
    late_loss, early_loss = np.diff(gaps, axis=1).T
    least_ratio, most_ratio = CYCLE.merging_ratios
    noise = CYCLE.solver_noise * scales.resolution
    ratio = late_loss / early_loss
    is_steady = (ratio > least_ratio) & (ratio < most_ratio)
    parts = -late_loss > np.maximum(noise, CYCLE.parting_share * gaps[:, 0])
    return is_steady & ((late_loss > noise) | parts)


def find_long_cycle(motion: Motion, scales: Scales) -> LongCycle:
    """Find cycles that are too long for the returns to hold twice, and so would pass for tori.

    The last few returns must repeat, to the resolution, at one lag.
    """
    returns = motion.returns
    rows = np.arange(len(motion))
    end = motion.last
    lags = np.arange(end // 2 + 1, returns.count - CYCLE.long_overlap)
    latest = end - np.arange(CYCLE.long_overlap)[:, None]
    later = latest.repeat(len(lags), axis=1).reshape(1, -1)
    earlier = (latest - lags).reshape(1, -1)
    distances = motion.distance(later, earlier, scales).reshape(len(rows), CYCLE.long_overlap, -1)
    closes = distances.max(axis=1) < scales.resolution

    start = end - lags[closes.argmax(axis=1)]
    return LongCycle(
        is_found=np.asarray(closes.any(axis=1)),
        period=returns.t[:, end] - returns.t[rows, start],
        peaks=np.where(motion.active, returns.n_maxima[:, end] - returns.n_maxima[rows, start], 0),
    )
