"""The regime of each member, from one window.

The rules are tried in turn: rest, a cycle, chaos, a torus, and last a cycle of saddles. A member
that meets none of them stays undecided, with a reason.
"""

from dataclasses import dataclass

import numpy as np

from ..._categories import Regime, UndecidedReason
from ..structure import preserves_volume
from . import aperiodic
from .criteria import CHAOS, CYCLE, EXTINCTION, EXTRAPOLATION, HETEROCLINIC, TORUS
from .cycles import Cycle, find_cycle, find_long_cycle
from .extinction import fades_slowly, fall_like_one_over_t, is_dying
from .extrapolation import limit_of_returns
from .heteroclinic import lengthens_without_end
from .motion import Motion
from .plain_chaos import judge_plain_chaos
from .rest import RestFinder
from .spectrum import spectrum_at_rest, spectrum_over_cycles
from .verdict import History, Verdict
from .window import ReturnLog, Returns, Scales, Window

_VOLUME_POINTS = 16
"""The number of points at which the divergence must vanish for a flow to preserve volume."""

_LEAST_DELAYS = 8
"""A model with delays runs for this many of the longest before any motion of it is named."""


def classify(
    window: Window,
    log: ReturnLog | None,
    finder: RestFinder,
    history: History,
    *,
    is_last: bool,
) -> Verdict:
    """Return the verdict on each member of a window.

    Args:
        window: The members' latest window.
        log: Their returns, or None if those mean nothing yet.
        finder: The search for equilibria, which also holds the field and its scales.
        history: What the members' earlier windows allow this one to conclude.
        is_last: No more run is to come, so evidence that is certain but less exact is accepted.
    """
    with np.errstate(all="ignore"):
        verdict = _classify_rest(window, finder)
        is_open = verdict.regime != Regime.equilibrium
        if log is not None and not is_last:
            is_open &= ~judge_plain_chaos(verdict, window, log, history, finder.scales)
        for rows, returns in () if log is None else log.groups(np.flatnonzero(is_open)):
            verdict[rows] = _classify_motion(
                verdict[rows], returns, window[rows], finder, history[rows], is_last
            )
        if finder.scales.field.has_timed_events:
            verdict.withdraw(finder.awaits_event(window), UndecidedReason.still_drifting)
        if finder.scales.field.delays:
            # Until the first delays have passed, a model can settle into what its history drives.
            is_early = (window.t1 < _LEAST_DELAYS * window.memory) | (
                window.duration < window.memory
            )
            is_early &= verdict.regime != Regime.equilibrium
            verdict.withdraw(is_early, UndecidedReason.too_few_cycles)
        may_shear = np.isin(verdict.regime, (Regime.quasiperiodic, Regime.undecided))
        verdict.spectrum.errors[may_shear] += aperiodic.shear_error(window)[may_shear, None]
    verdict.level[verdict.extinct] = 0
    return verdict


def _classify_rest(window: Window, finder: RestFinder) -> Verdict:
    """Return a verdict in which the members at rest are decided, and all others are not."""
    scales = finder.scales
    rest = finder.find(window)
    at_rest = rest.is_settled
    point = rest.point[at_rest]
    verdict = Verdict.undecided(window, scales)
    verdict.regime[at_rest] = Regime.equilibrium
    verdict.peaks_per_cycle[at_rest] = 0
    verdict.extinct[at_rest] = scales.positive & (point == 0)
    verdict.level[at_rest] = point
    if scales.tangents.measured and not scales.field.uses_time and at_rest.any():
        verdict.spectrum[at_rest] = spectrum_at_rest(window[at_rest], point, finder)
    return verdict


def _classify_motion(
    verdict: Verdict,
    returns: Returns,
    window: Window,
    finder: RestFinder,
    history: History,
    is_last: bool,
) -> Verdict:
    """Fill in the undecided `verdict` of members that are not at rest, and return it."""
    scales = finder.scales
    dying = _dying_populations(returns, window, finder, is_last)
    active = ~dying & ~window.constant_states(scales)
    motion = Motion(returns, window, active)
    verdict.least_log_size[:] = np.where(active, returns.log_size.min(axis=1), np.inf)

    cycle = find_cycle(motion, dying, scales, is_last)
    periodic = _confirm_cycles(cycle, motion, finder, history)
    verdict.set_periodic(periodic, cycle.period[periodic], cycle.peaks[periodic])
    if scales.tangents.measured and periodic.any():
        on_cycles = motion[periodic]
        verdict.spectrum[periodic] = spectrum_over_cycles(
            on_cycles.returns, on_cycles.window, cycle[periodic], scales
        )
    verdict.reason[cycle.is_close] = UndecidedReason.still_drifting
    fits_short_window = EXTRAPOLATION.cycles_between * cycle.lag <= EXTRAPOLATION.returns_between[1]
    verdict.likely_lag[:] = np.where(cycle.is_close & fits_short_window, cycle.lag, 0)

    if returns.count >= CHAOS.least_returns and not periodic.all():
        separates = aperiodic.looks_chaotic(returns)
        if scales.field.is_map:  # Its returns are only the very end of the window.
            separates = aperiodic.has_positive_exponent(window, verdict.spectrum)
        verdict.looks_chaotic[:] = separates & ~cycle.is_close
        _advise_skips(verdict, motion, np.flatnonzero(~periodic), finder, is_last)
        is_not_rare_enough = window.high > EXTINCTION.rare_in_chaos * window.largest
        may_recover = (dying & is_not_rare_enough).any(axis=1)
        verdict.reason[may_recover] = UndecidedReason.still_drifting
        rows = np.flatnonzero(~periodic & history.is_mature & ~may_recover)
        if len(rows):
            verdict[rows] = _classify_aperiodic(
                verdict[rows], motion[rows], cycle.is_close[rows], finder, history[rows], is_last
            )

    rows = np.flatnonzero(verdict.regime == Regime.undecided)
    if is_last and returns.count >= HETEROCLINIC.least_returns and len(rows):
        lengthens = lengthens_without_end(motion[rows], finder)
        verdict.regime[rows[lengthens]] = Regime.heteroclinic

    verdict.extinct[:] |= dying & (verdict.regime != Regime.undecided)[:, None]
    return verdict


def _dying_populations(
    returns: Returns, window: Window, finder: RestFinder, is_last: bool
) -> np.ndarray:
    """Return which populations are rare and falling, and get no supply from outside."""
    dying = is_dying(returns, window, finder.scales, is_last)
    rows = np.flatnonzero(dying.any(axis=1))
    if len(rows):
        dying[rows] &= finder.can_vanish(window[rows], dying[rows])
    return dying


def _confirm_cycles(
    cycle: Cycle, motion: Motion, finder: RestFinder, history: History
) -> np.ndarray:
    """Return who is periodic, after ruling out slow motions that only seem to repeat."""
    window = motion.window
    # Skips lead to where the drift is too slow to see, though the way that is left may be long.
    has_far_to_go = cycle.drift * history.returns_per_e_fold > EXTRAPOLATION.most_remaining
    periodic = cycle.is_found & ~has_far_to_go
    if finder.scales.field.delays:  # The whole past must repeat, and not only its latest part.
        periodic &= cycle.repeats * cycle.period >= window.memory
    if finder.scales.field.is_map:  # Iterates that hardly move are at or beside a fixed point.
        periodic &= cycle.lag > 1

    # A spiral into a weakly damped focus looks like a cycle that drifts with the solver's error.
    # Noise may hide that drift, but then volumes hardly shrink either.
    may_be_spiral = cycle.is_drifting
    if finder.scales.tangents.with_divergence:
        log_volume = motion.returns.log_stretch[:, :, -1]
        keeps_volume = abs(log_volume[:, -1] - log_volume[:, 0]) < CYCLE.unseen_shrinkage
        may_be_spiral = may_be_spiral | (keeps_volume & (cycle.lag == 1))
    rows = np.flatnonzero(periodic & may_be_spiral)
    if len(rows) and finder.scales.field.has_zero_exponent:
        periodic[rows] = finder.focus_damping(window[rows]) > cycle.unseen_rate[rows]

    # Where volumes do not shrink nothing converges, so near repeats lie on a thin torus.
    rows = np.flatnonzero(periodic & ~cycle.is_exact)
    if len(rows):
        periodic[rows] = ~is_conservative(window[rows], finder)
    return periodic


def _advise_skips(
    verdict: Verdict, motion: Motion, rows: np.ndarray, finder: RestFinder, is_last: bool
) -> None:
    """Note in these rows of `verdict` the slow declines and convergences that can be skipped."""
    scales = finder.scales
    if scales.field.delays:  # A skip would leave the past behind.
        return
    fall = fall_like_one_over_t(motion.returns, scales)
    verdict.is_fading[rows] = fades_slowly(fall, motion.window)[rows]
    calm = rows[~verdict.looks_chaotic[rows]]
    if len(calm) and not is_last:
        convergence = limit_of_returns(motion[calm], scales)
        verdict.limit[calm] = convergence.limit
        verdict.returns_per_e_fold[calm] = convergence.returns_per_e_fold
        has_limit = np.isfinite(convergence.limit[:, 0])
        verdict.likely_lag[calm[has_limit]] = convergence.lag[has_limit]
    # A fall like 1/t shows only in a window that is long beside the run so far.
    verdict.likely_lag[(fall > EXTINCTION.suggestive_fading).any(axis=1)] = 0


@dataclass(frozen=True)
class _AperiodicEvidence:
    """What the rules for chaos and for tori both ask about each member."""

    is_close: np.ndarray
    """The last returns nearly repeat, as those of chaos in thin bands can."""
    is_stationary: np.ndarray
    """The returns that are kept neither move off nor change their spread."""
    is_long: np.ndarray
    """The window had many more returns than are kept."""
    stays: np.ndarray
    """The returns are stationary, or the window is long and no state has run off in it."""
    has_positive_exponent: np.ndarray


def _classify_aperiodic(
    verdict: Verdict,
    motion: Motion,
    is_close: np.ndarray,
    finder: RestFinder,
    history: History,
    is_last: bool,
) -> Verdict:
    """Fill in the `verdict` of mature members whose returns are no cycle, and return it."""
    scales = finder.scales
    returns = motion.returns
    window = motion.window
    is_stationary = aperiodic.is_stationary(motion, scales)
    is_long = window.n_returns >= CHAOS.long_window * returns.count
    runs_off = aperiodic.runs_off(window, motion.active & ~scales.angles)
    evidence = _AperiodicEvidence(
        is_close=is_close,
        is_stationary=is_stationary,
        is_long=is_long,
        stays=is_stationary | (is_long & ~runs_off),
        has_positive_exponent=aperiodic.has_positive_exponent(window, verdict.spectrum),
    )
    is_drifting = ~evidence.stays | is_close | evidence.has_positive_exponent
    verdict.reason[:] = np.where(
        is_drifting, UndecidedReason.still_drifting, UndecidedReason.exponent_near_zero
    )
    if scales.tangents.with_divergence and returns.count >= TORUS.least_returns:
        verdict.keeps_volume[:] = aperiodic.keeps_volume(returns, window, scales)

    _name_chaos(verdict, motion, evidence, scales, history, is_last)
    _name_tori(verdict, motion, evidence, finder, is_last)
    _name_long_cycles(verdict, motion, is_close, finder)
    return verdict


def _name_chaos(
    verdict: Verdict,
    motion: Motion,
    evidence: _AperiodicEvidence,
    scales: Scales,
    history: History,
    is_last: bool,
) -> None:
    """Call the members chaotic whose neighbours separate steadily."""
    window = motion.window
    spectrum = verdict.spectrum
    in_returns = aperiodic.separates_in_returns(motion.returns, window, spectrum, is_last)
    if scales.field.is_map:
        in_returns = aperiodic.separates_in_window(window, spectrum)
    is_separating = evidence.is_stationary & in_returns
    if is_last:
        can_be_judged_whole = evidence.is_long & evidence.stays & ~evidence.is_close
        is_separating |= can_be_judged_whole & aperiodic.separates_in_window(window, spectrum)
    # The jumps of a stiff motion can magnify a tangent vector's error until it seems to grow.
    is_lost_in_error = 0.5**window.tangent_halvings <= CHAOS.tangent_error * scales.rtol
    is_separating &= ~(window.is_implicit & is_lost_in_error)
    verdict.is_separating[:] = is_separating

    # Returns that nearly repeat may be those of chaos that has just ended on a cycle. A second
    # window tells that from chaos in thin bands.
    may_have_ended = evidence.is_close & ~history.was_separating & (not is_last)
    verdict.regime[is_separating & ~may_have_ended] = Regime.chaotic


def _name_tori(
    verdict: Verdict,
    motion: Motion,
    evidence: _AperiodicEvidence,
    finder: RestFinder,
    is_last: bool,
) -> None:
    """Call the members on tori quasiperiodic, and decide those whose flow preserves volume."""
    scales = finder.scales
    is_regular = aperiodic.is_regular(motion.returns, motion.window, verdict.spectrum, scales)
    is_regular &= ~verdict.is_separating
    rows = np.flatnonzero(is_regular & evidence.is_stationary)
    if len(rows) and (is_last or motion.returns.count >= TORUS.usual_returns):
        is_late = is_last & evidence.is_long & ~evidence.is_close
        on_torus = aperiodic.is_torus(motion[rows], scales, is_late[rows])
        verdict.regime[rows[on_torus]] = Regime.quasiperiodic

    # A flow that preserves volume has no transients. So its motion is chaotic if neighbours
    # separate, and lies on a torus if they do not.
    is_open = (verdict.regime == Regime.undecided) & evidence.is_long & evidence.stays
    rows = np.flatnonzero(is_open & (is_regular | evidence.has_positive_exponent))
    if len(rows):
        rows = rows[is_conservative(motion.window[rows], finder)]
        separates = evidence.has_positive_exponent[rows]
        verdict.regime[rows] = np.where(separates, Regime.chaotic, Regime.quasiperiodic)


def _name_long_cycles(
    verdict: Verdict, motion: Motion, is_close: np.ndarray, finder: RestFinder
) -> None:
    """Call the seeming tori periodic that close after more than half of the returns."""
    rows = np.flatnonzero((verdict.regime == Regime.quasiperiodic) & ~is_close)
    if not len(rows):
        return
    cycle = find_long_cycle(motion[rows], finder.scales)
    rows = rows[cycle.is_found]
    verdict.set_periodic(rows, cycle.period[cycle.is_found], cycle.peaks[cycle.is_found])
    # Their exponents are means over the window and not over whole cycles, so shear is in them.
    verdict.spectrum.errors[rows] += aperiodic.shear_error(motion.window)[rows, None]


def is_conservative(window: Window, finder: RestFinder) -> np.ndarray:
    """Return whose flow preserves volume, at points scattered over the window's time and ranges."""
    n_states = window.y1.shape[1]
    shares = np.random.default_rng(0).uniform(size=(_VOLUME_POINTS, 1 + n_states))
    t = window.t0[:, None] + shares[:, 0] * window.duration[:, None]
    y = window.low[:, None] + shares[:, 1:] * (window.high - window.low)[:, None]
    return preserves_volume(finder.scales.field, finder.evaluate, t, y, window.p)
