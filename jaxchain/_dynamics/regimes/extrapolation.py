"""The limit of returns that converge slowly, as they do beside a bifurcation of a cycle.

If each move of the returns is `r` times the one before, the way that is left is the last move times
`r/(1 - r)`. This is the Δ² method of Aitken (1926). It amounts to a Newton step on the one slow
mode, so it heads for the same cycle as the run itself. No verdict rests on it: the next window
starts at the limit, and must show a cycle like any other.
"""

from typing import NamedTuple

import numpy as np

from ..._program.angles import wrapped
from .criteria import EXTRAPOLATION
from .motion import Motion
from .window import Scales

_MOVES = 3
"""The number of successive moves that are compared. They give two estimates of their ratio."""


class Convergence(NamedTuple):
    """Where each member's returns converge to, and how slowly."""

    limit: np.ndarray
    """Rows of the last return's time and the state that it converges to, or of NaN."""
    returns_per_e_fold: np.ndarray
    """The number of returns in which the distance to the limit shrinks by one e-fold."""
    lag: np.ndarray
    """The number of returns after which they repeat best."""


def limit_of_returns(motion: Motion, scales: Scales) -> Convergence:
    """Return the limits of the members whose returns nearly repeat and converge geometrically."""
    lags = np.arange(1, motion.last // _MOVES + 1)
    mismatch = motion.distance_from_last(lags, scales)
    best_lag = lags[mismatch.argmin(axis=1)]
    limit = np.full((len(motion), 1 + scales.field.n_states), np.nan)
    returns_per_e_fold = np.zeros(len(motion))
    rows = np.flatnonzero(mismatch.min(axis=1) < EXTRAPOLATION.close)
    for share in EXTRAPOLATION.stride_shares:
        lag = best_lag[rows]
        cycles_per_move = np.maximum(int(share * motion.last) // (_MOVES * lag), 1)
        limit[rows], returns_per_e_fold[rows] = _aitken(motion[rows], cycles_per_move * lag, scales)
        rows = rows[np.isnan(limit[rows, 0])]
    return Convergence(limit, returns_per_e_fold, best_lag)


def _aitken(motion: Motion, stride: np.ndarray, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
    """Return the limit and the returns for an e-fold, from three moves over `stride` returns."""
    returns = motion.returns
    active = motion.active[:, None]
    rows = np.arange(len(motion))[:, None]
    numbers = motion.last - stride[:, None] * np.arange(_MOVES, -1, -1)

    # The range stands for the swing, which `lyapunov` only estimates. So `scan` skips alike.
    window = motion.window
    state_units = window.units_for(window.high - window.low)
    # A population is extrapolated in its logarithm, which keeps it positive.
    units = np.where(scales.positive, state_units / window.high, state_units)
    points = np.where(scales.positive, returns.log_size[rows, numbers], returns.y[rows, numbers])
    moves = np.where(active, wrapped(np.diff(points, axis=1), scales.angles, np), 0)
    scaled = np.where(active, moves / units[:, None], 0)
    lengths = np.linalg.norm(scaled, axis=2)
    cosines = (scaled[:, 1:] * scaled[:, :-1]).sum(axis=2) / (lengths[:, 1:] * lengths[:, :-1])
    earlier_ratio, ratio = (lengths[:, 1:] / lengths[:, :-1]).T

    is_geometric = (cosines > EXTRAPOLATION.least_cosine).all(axis=1)
    is_geometric &= ratio > EXTRAPOLATION.least_ratio
    is_geometric &= abs(ratio - earlier_ratio) < EXTRAPOLATION.ratio_agreement * (1 - ratio)
    separation = np.ptp(returns.leading_stretch[rows, numbers], axis=1)
    is_geometric &= separation < EXTRAPOLATION.most_separation

    most_moves = EXTRAPOLATION.longest_skip / abs(scaled[:, -1]).max(axis=1)
    skip = np.minimum(ratio / (1 - ratio), most_moves)[:, None] * moves[:, -1]
    y = returns.y[:, -1]
    limit = np.where(scales.positive, y * np.exp(skip), y + skip)
    with_time = np.column_stack([returns.t[:, -1], limit])
    return np.where(is_geometric[:, None], with_time, np.nan), -stride / np.log(ratio)
