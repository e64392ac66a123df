"""Whether a trajectory's returns repeat, and after how many."""

from dataclasses import dataclass

import numpy as np

from ..._program.angles import wrapped
from ..rows import Rows
from .window import Returns, Scales, Window


@dataclass(frozen=True)
class Cycle(Rows):
    found: np.ndarray
    close: np.ndarray  # the last returns nearly repeat, whether or not that is certain to last
    period: np.ndarray
    lag: np.ndarray  # returns in one cycle
    repeats: np.ndarray  # an even number of cycles that were compared
    peaks: np.ndarray  # maxima of each state in one cycle
    drifting: np.ndarray  # the returns creep one way, too slowly to tell from the solver's own drift
    unseen_rate: np.ndarray  # a spiral that decays more slowly than this would look the same


def state_units(w: Window, scales: Scales) -> np.ndarray:
    """What a difference in each state is measured against: its swing, and a share of its size for noise."""
    return w.swing + 0.05 * (np.maximum(abs(w.y1), w.swing) + w.floor)


def separation(r: Returns, a: np.ndarray, b: np.ndarray, w: Window, active: np.ndarray, scales: Scales) -> np.ndarray:
    """The distance between the returns numbered `a` and `b`, each of shape (members or 1, any)."""
    rows, units = np.arange(len(r.t))[:, None], state_units(w, scales)

    def difference(values: np.ndarray) -> np.ndarray:
        return np.subtract(*(values[:, i[0]] if len(i) == 1 else values[rows, i] for i in (a, b)))

    widest = np.zeros(np.broadcast_shapes(rows.shape, a.shape, b.shape))
    for i in range(units.shape[1]):
        apart = abs(wrapped(difference(r.y[:, :, i]), scales.angles[i], np)) / units[:, i, None]
        if scales.positive[i]:  # two dips to 1e-20 and 1e-30 are not the same
            apart = np.fmax(apart, abs(difference(r.level[:, :, i])) / 100)
        np.maximum(widest, apart, out=widest, where=active[:, i, None])
    return widest


def _mismatches(r: Returns, w: Window, active: np.ndarray, scales: Scales, mismatch: np.ndarray) -> np.ndarray:
    """Widen each lag's `mismatch` from the last return to a whole cycle, up to the first that stays close.

    Where the flow squeezes hard, orbits that differ plainly elsewhere all but meet.
    """
    rows, end = np.arange(len(mismatch)), r.count - 1
    while (rows := rows[(mismatch[rows] < scales.nearly).any(axis=1)]).size:
        lag = (mismatch[rows] < scales.nearly).argmax(axis=1)[:, None] + 1
        cycle = end - np.minimum(np.arange(lag.max()), lag - 1)
        widest = separation(r[rows], cycle, cycle - lag, w[rows], active[rows], scales).max(axis=1)
        mismatch[rows, lag[:, 0] - 1] = widest
        rows = rows[widest >= scales.nearly]
    return mismatch


def find_cycle(r: Returns, w: Window, active: np.ndarray, dying: np.ndarray, scales: Scales, last: bool) -> Cycle:
    """A cycle's returns agree over many repeats, or close in geometrically on what is left of the distance.

    With `last`, there is no more run to come, and a cycle that is certain may be less exact.
    """
    rows, end = np.arange(len(r.t)), r.count - 1
    lags = np.arange(1, r.count)
    back = separation(r, np.array([[end]]), end - lags[None], w, active, scales)
    mismatch = _mismatches(r, w, active, scales, back[:, : end // 2].copy())
    close = mismatch < scales.nearly
    lag = close.argmax(axis=1) + 1
    repeats = np.maximum(2, r.count // (2 * lag)) // 2 * 2
    half = repeats // 2 * lag

    counted = (lags % lag[:, None] == 0) & (lags <= 2 * half[:, None])
    allowed = scales.resolution * (1 + 0.2 * lags / lag[:, None])  # a neutral cycle drifts with the solver's error
    steady = np.where(counted, back < allowed, True).all(axis=1)
    widest, step = np.where(counted, back, 0).max(axis=1), back[rows, lag - 1]

    # An even number of repeats apart, so that alternating returns close in on one side.
    stride = np.where(repeats >= 4, repeats // 4 * 2, 1) * lag
    marks = end - stride[:, None] * np.arange(3)
    late, early = separation(r, marks[:, :2], marks[:, 1:], w, active, scales).T
    # In chaos, three returns can close in by chance, but neighbours separate meanwhile.
    closing = (late < 0.7 * early) & (r.leading[:, end] - r.leading[rows, marks[:, 2]] < 2)
    remaining = np.where(closing, np.maximum(late * late / (early - late), step), np.inf)
    jitter = separation(r, marks, np.maximum(marks - lag[:, None], 0), w, active, scales).mean(axis=1)
    scattered = (repeats >= 8) & (widest < 4 * jitter) & (widest < (100 if last else 5) * scales.resolution)
    error = np.where(steady | scattered, widest, remaining)
    converged = steady | scattered | (remaining < (scales.nearly if last else scales.resolution))

    # The cycle must be large beside its error, and so must every shorter lag's mismatch.
    size = np.where(active, w.swing / state_units(w, scales), 0).max(axis=1)
    shorter = np.where(lags[: end // 2] < lag[:, None], mismatch, np.inf).min(axis=1)
    times = r.t[rows[:, None], end - lag[:, None] * np.arange(3)]
    period, previous = times[:, 0] - times[:, 1], times[:, 1] - times[:, 2]
    levels = r.level[rows[:, None], marks]
    fall, earlier_fall = levels[:, 1] - levels[:, 0], levels[:, 2] - levels[:, 1]
    keeps_dying = ~dying | ((fall > 0) & (fall > 0.6 * earlier_fall)) | (w.y1 == 0)
    found = close[rows, lag - 1] & converged & (30 * error < size) & (10 * error < shorter)
    found &= (abs(period - previous) < 10 * scales.nearly * period) & keeps_dying.all(axis=1)

    # A trajectory can come in along an unstable cycle's stable direction, but its neighbours are leaving.
    recent, before = -np.diff(r.leading[rows[:, None], np.maximum(end - 2 * lag[:, None] * np.arange(3), 0)]).T
    found &= last | (recent < 0.1) | ((before < 0.5 * recent) & (end >= 4 * lag))

    maxima = r.maxima[rows, end] - r.maxima[rows, end - 2 * half]
    return Cycle(
        found=found,
        close=close[rows, lag - 1],
        period=period,
        lag=lag,
        repeats=repeats,
        peaks=np.where(active, np.rint(maxima / repeats[:, None]), 0).astype(np.int32),
        drifting=(lag == 1) & (widest > 1.5 * step),
        unseen_rate=10 * widest / size / (repeats * period),
    )
