"""Plain chaos, told from an outline of the returns.

Most of a scan's returns belong to chaotic members, and the rules for chaos ask little of them: a
few means and extremes, and that the last return repeats no earlier one. A GPU can reduce the
returns to that itself. So the same rules are first put to such an outline. Only a member for which
that leaves any doubt has its returns read.
"""

import numpy as np

from ..._categories import Regime, UndecidedReason
from . import aperiodic
from .criteria import EXTINCTION
from .extinction import is_dying
from .motion import Motion
from .verdict import History, Verdict
from .window import Outline, ReturnLog, Scales, Window


def judge_plain_chaos(
    verdict: Verdict, window: Window, log: ReturnLog, history: History, scales: Scales
) -> np.ndarray:
    """Fill in the verdict of the moving members that need no more than an outline, and mark them.

    They get the verdict that their whole returns would give, in a window that is not the last.
    """
    is_judged = np.zeros(len(window.t1), bool)
    # The rule for volumes needs every return, and a map has a rule of its own for chaos.
    if scales.tangents.with_divergence or scales.field.is_map:
        return is_judged
    has_faded = scales.positive & (window.y1 < EXTINCTION.faded * window.largest) & (window.y1 > 0)
    is_candidate = (verdict.regime == Regime.undecided) & ~window.is_implicit
    is_candidate &= verdict.spectrum.exponents[:, 0] > verdict.spectrum.errors[:, 0]
    # A member that runs on may have a slow decline to skip, which an outline does not show.
    is_candidate &= history.is_mature | ~has_faded.any(axis=1)

    active = ~window.constant_states(scales)
    weights = np.where(active & ~scales.angles, 1 / window.units_for(window.swing), 0)
    for rows, outline in log.outlines(np.flatnonzero(is_candidate), weights):
        part = window[rows]
        is_plain = _looks_plainly_chaotic(outline, part, scales)
        is_stationary = aperiodic.is_stationary(Motion(outline.returns, part, active[rows]), scales)
        spectrum = verdict.spectrum[rows]
        separates = aperiodic.separates_in_returns(outline.returns, part, spectrum, is_last=False)
        is_chaotic = is_plain & history.is_mature[rows] & is_stationary & separates
        is_plain &= is_chaotic | ~history.is_mature[rows]

        chaotic = rows[is_chaotic]
        verdict.regime[chaotic] = Regime.chaotic
        verdict.reason[chaotic] = UndecidedReason.still_drifting  # if the verdict is taken back
        verdict.is_separating[chaotic] = True
        plain = rows[is_plain]
        least_log_size = outline.returns.log_size[is_plain].min(axis=1)
        verdict.least_log_size[plain] = np.where(active[plain], least_log_size, np.inf)
        verdict.looks_chaotic[plain] = True
        is_judged[plain] = True
    return is_judged


def _looks_plainly_chaotic(outline: Outline, window: Window, scales: Scales) -> np.ndarray:
    """Return whose neighbours separate, with no near repeat and no population that may be dying."""
    may_be_dying = is_dying(outline.returns, window, scales, is_last=False) & (window.high != 0)
    is_in_doubt = outline.has_deep_dips | may_be_dying.any(axis=1)
    never_repeats = outline.least_distance > scales.distinct
    return aperiodic.looks_chaotic(outline.returns) & never_repeats & ~is_in_doubt
