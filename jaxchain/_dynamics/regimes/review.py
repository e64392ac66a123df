"""The review of a final verdict: whether it agrees with its exponents, and why it is undecided."""

import numpy as np

from ..._categories import Regime, UndecidedReason
from .criteria import CHAOS, STIFFNESS
from .rest import RestFinder
from .verdict import Verdict
from .window import Scales, Window


def reconcile_with_exponents(verdict: Verdict, window: Window, scales: Scales) -> None:
    """Change `verdict` so that no regime contradicts the exponents that are reported beside it.

    A cycle that is shown to repeat has no positive exponent, so a small one is an error of
    measurement, and the error is widened to cover it. A large one is real: the start lies on an
    invariant set, within which the cycle is stable. With a switch that is not located it is not
    real, as tangent vectors ignore the jump, and then no exponents are reported.

    Chaos and tori rest on their exponents, so exponents that contradict them take them back.
    """
    if not scales.tangents.measured:
        return
    spectrum = verdict.spectrum
    exponent = spectrum.exponents[:, 0]
    error = spectrum.errors[:, 0]  # a view, so that writing to it changes the spectrum
    periodic = verdict.regime == Regime.periodic

    with np.errstate(invalid="ignore"):  # A window that took no time has no finite exponent.
        is_small = abs(exponent) * window.tangent_age < CHAOS.least_growth
    # A forced cycle has no zero exponent, so its leading one may well be negative.
    must_be_zero = (exponent > 0) | scales.field.has_zero_exponent
    widened = periodic & is_small & must_be_zero
    error[widened] = np.maximum(error[widened], abs(exponent[widened]))
    if not scales.field.switches.are_complete:
        is_false = periodic & (exponent > error)
        spectrum.exponents[is_false] = np.nan
        spectrum.errors[is_false] = np.nan

    is_false_torus = (verdict.regime == Regime.quasiperiodic) & (exponent > error)
    verdict.withdraw(is_false_torus, UndecidedReason.exponent_near_zero)
    is_false_chaos = (verdict.regime == Regime.chaotic) & (exponent < -error)
    verdict.withdraw(is_false_chaos, UndecidedReason.still_drifting)


def complete_reasons(
    verdict: Verdict,
    window: Window,
    finder: RestFinder,
    *,
    may_be_stiff: bool,
    user_chose_length: bool,
) -> None:
    """Give each undecided member of a final `verdict` the reason that best says what to change.

    Args:
        verdict: The verdict whose reasons are changed.
        window: The members' last window.
        finder: It holds the field.
        may_be_stiff: The window was limited in steps and not in time.
        user_chose_length: A given record or `max_cycles` ended the run.
    """
    reason = verdict.reason
    undecided = verdict.regime == Regime.undecided
    reason[~undecided] = UndecidedReason.none
    rows = np.flatnonzero(undecided)
    if not len(rows):
        return
    has_switch = not finder.scales.field.switches.are_complete
    if has_switch:
        reason[reason == UndecidedReason.exponent_near_zero] = UndecidedReason.has_switch
    if not user_chose_length:
        # A run of full length has had time for many cycles, if there were any to be had.
        reason[reason == UndecidedReason.too_few_cycles] = UndecidedReason.still_drifting
    if finder.scales.field.is_map:
        stands_still = (window.recent_maximum == window.y1).all(axis=1)
        stands_still &= (finder.evaluate(window.t1, window.y1, window.p)[0] == 0).all(axis=1)
        reason[undecided & stands_still] = UndecidedReason.on_unstable_point
    elif may_be_stiff:
        window = window[rows]
        is_costly = window.steps > STIFFNESS.steps_per_return * np.maximum(window.n_returns, 1)
        if has_switch:
            # Sliding along a switch takes tiny steps too.
            may_slide = is_costly & (reason[rows] == UndecidedReason.still_drifting)
            reason[rows[may_slide]] = UndecidedReason.has_switch
        is_stiff = is_costly & ~window.is_implicit & _is_limited_by_stability(window, finder)
        reason[rows[is_stiff]] = UndecidedReason.too_stiff


def _is_limited_by_stability(window: Window, finder: RestFinder) -> np.ndarray:
    """Return whose mean step is as long as the fastest decay at the window's end allows.

    Most steps are taken where they are short, so a window most likely ends where the flow is stiff.
    """
    _, jacobian = finder.evaluate(window.t1, window.y1, window.p)
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
    fastest_decay = -np.linalg.eigvals(jacobian).real.min(axis=1)
    step_times_rate = fastest_decay * window.duration / np.maximum(window.steps, 1)
    return step_times_rate > STIFFNESS.step_times_rate
