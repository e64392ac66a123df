"""Running members in windows that grow, until each has a verdict or the windows run out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._categories import Regime, UndecidedReason
from .classify import classify, is_conservative
from .criteria import CHAOS, CREEPING, EXTRAPOLATION, HETEROCLINIC, SPECTRUM
from .escape import Growth, driven_states, escapes, has_stalled_far_out, have_steps_shrunk
from .event_log import whole_group
from .lengths import WINDOWS, Lengths, WindowLimit
from .recoveries import Recoveries, dips_out_of_range, follow_recoveries, underflowed_states
from .review import complete_reasons, reconcile_with_exponents
from .run import Run
from .skipping import fast_forward, skip_slow_declines, skip_to_returns
from .spectrum import Spectrum
from .verdict import History, Verdict
from .window import Window

StoreVerdicts = Callable[[np.ndarray, Verdict], None]
"""It takes members and their final verdicts, while their last window is still in the run."""

StopEarly = Callable[[np.ndarray, Window, Verdict], np.ndarray]
"""It takes members with their latest window and verdict. It returns which of them need run no
further, because what is wanted of them is known already."""

_SHORTENED_WINDOW = 2
_SHORTENED_RETURNS = 48
"""The third window has only this many returns unless a member looks chaotic, because most of the
others have nearly settled by then."""

_LAST_HOPEFUL_WINDOW = 2
"""After later windows, only a member that has skipped ahead gets short ones. Any other has shown
that it is slow to settle."""

_EARLY_WINDOWS = 2
"""After this many windows, a member whose regime is clear does not run on for its exponents."""

_LEAST_SPAN = 1e4
"""A window may last for this many time scales. A member at rest has no returns and takes few steps,
so its window needs a limit in time."""

_SPAN_GROWTH = 20
"""A window may also last for this many times the run so far, so that slow motion is soon seen."""

_STIFF_SPAN_GROWTH = 1e4
"""This takes its place under a stiff solver, whose slow motion is many decades slower than the
time scale, and costs few steps."""

_RETURN_TIME_MARGIN = 4
"""The window of a member that looks chaotic ends after this many times what its returns should
take. Chaos that falls to rest has no more returns, and would wait out all the window's steps."""

_PROGRESS_SHARES = (0.05, 0.2, 0.6)
"""The shares of a member's work that its first windows count for on the progress bar."""

_STEP_POWER = 0.125
"""The steps of a solver of order eight shorten like this power of the tolerance."""

_NUDGE_ULPS = 64  # A smaller change of a state could be rounded away by the next iteration.

_DIFFRAX_SLOWDOWN = 16
"""The diffrax engine is much slower, so it divides `CHAOS.lone_steps` by this."""


@dataclass(frozen=True)
class _Stage:
    """One window's place in the sequence of windows."""

    number: int
    limit: WindowLimit
    progress: float
    """The share of a member's work that the window counts for."""
    is_last: bool
    """It is the last of the usual windows, or an extra one, so the rules are more lenient."""
    is_final: bool
    """No window follows. A run that `max_cycles` cuts short has a final window but no last one."""


class AdaptiveRun:
    """The sequence of windows of one run, and what each window leaves for the next.

    The arrays that it keeps have a row for every member of the run.
    """

    def __init__(
        self, run: Run, lengths: Lengths, store: StoreVerdicts, stop_early: StopEarly | None = None
    ) -> None:
        self.run = run
        self.lengths = lengths
        self.store = store
        self.stop_early = stop_early
        self.start_time = run.state["t"].copy()
        # A lone model's first verdict of chaos is checked by a much longer run.
        self.rechecks_chaos = lengths.alone and lengths.max_cycles is None
        more_steps = (CHAOS.mature_rtol / run.scales.rtol) ** _STEP_POWER
        self.mature_steps = CHAOS.mature_steps * max(CHAOS.least_mature_share, more_steps)

        size = run.n_members
        # These are as in each member's latest verdict.
        self.looks_chaotic = np.zeros(size, bool)
        self.is_separating = np.zeros(size, bool)
        # The time from return to return, of a member that looks chaotic.
        self.return_time = np.full(size, np.inf)
        # As in the verdict on its latest long window.
        self.likely_lag = np.zeros(size, int)
        # As in the verdict that led to the member's latest skip.
        self.returns_per_e_fold = np.zeros(size)
        # A creeping member takes many steps or grows on and on, and does not oscillate.
        self.is_creeping = np.zeros(size, bool)
        # A member that was found chaotic once is being rechecked.
        self.was_chaotic = np.zeros(size, bool)
        self.spectrum_of_chaos = Spectrum.unknown(size, run.scales.tangents.count)
        self.spectrum_at_rest = Spectrum.unknown(size, run.scales.tangents.count)
        self.growth = Growth.at_start(run.sizes.largest, self.start_time)
        self.recoveries = Recoveries(size, run.n_states)

    def settle(self, members: np.ndarray) -> None:
        """Run these members through the windows, and store each when it is done."""
        reported = 0.0
        for stage in self._stages():
            n_before = len(members)
            members = self._run_stage(members, stage)
            is_cheap = self.run.field.is_map  # Its long windows cost less than judging short ones.
            if (
                stage.number >= _SHORTENED_WINDOW
                and self.lengths.max_cycles is None
                and not is_cheap
            ):
                members = self._close_in_on_cycles(members, stage)
            if len(members):
                members = self._finish_heteroclinic(members)
            reported += stage.progress
            self.run.worker.report((1 - reported) * (n_before - len(members)))
            if not len(members):
                return

    def _stages(self) -> list[_Stage]:
        """Return the run's windows, each with its place in the sequence."""
        limits = self.lengths.windows()
        return [
            _Stage(
                number,
                limit,
                progress=_PROGRESS_SHARES[number] if number < len(_PROGRESS_SHARES) else 0.0,
                is_last=number >= len(WINDOWS) - 1,
                is_final=number == len(limits) - 1,
            )
            for number, limit in enumerate(limits)
        ]

    def _run_stage(self, members: np.ndarray, stage: _Stage) -> np.ndarray:
        """Run one window, store the members that are done, and return the others."""
        run = self.run
        earlier_t = run.state["t"].copy()
        earlier_y = run.y(slice(None))
        self._fast_forward_creeping(members[self.is_creeping[members]], stage.limit.steps)
        members = self._advance(run.healthy(members), stage)
        if not len(members):
            return members

        window = run.window(members)
        # A creeping member's approach to rest is measured over its unwatched steps too.
        creeps = self.is_creeping[members]
        window.earlier_t[creeps] = earlier_t[members[creeps]]
        window.earlier_y[creeps] = earlier_y[members[creeps]]

        verdict = self._judge(members, window, stage)
        newly_chaotic = self._note_first_chaos(members, verdict)
        goes_on = self._needs_another_window(window, verdict, stage) | newly_chaotic
        goes_on &= not stage.is_final
        if self.stop_early is not None:
            goes_on &= ~self.stop_early(members, window, verdict)

        done = np.flatnonzero(~goes_on)
        is_cut_short = stage.is_final and not stage.is_last
        self._finish(members[done], window[done], verdict[done], is_cut_short)
        if goes_on.any():
            self._prepare_next_window(members[goes_on], window[goes_on], verdict[goes_on], stage)
            self._outlast_chaotic_transient(members[goes_on & newly_chaotic])
        return run.healthy(members[goes_on])

    def _longest_span(self, members: np.ndarray) -> np.ndarray:
        """Return the time after which a window ends, however few its returns and steps."""
        elapsed = (self.run.state["t"] - self.start_time)[members]
        growth = np.where(self.run.is_implicit(members), _STIFF_SPAN_GROWTH, _SPAN_GROWTH)
        return np.maximum(growth * elapsed, _LEAST_SPAN * self.run.time_scale(members))

    def _planned_returns(self, members: np.ndarray, stage: _Stage) -> np.ndarray:
        """Return the number of returns at which each member's window ends."""
        is_shortened = ~self.looks_chaotic[members] & (stage.number == _SHORTENED_WINDOW)
        return np.where(is_shortened, _SHORTENED_RETURNS, stage.limit.returns)

    def _runs_loosely(self, members: np.ndarray, stage: _Stage) -> np.ndarray:
        """Return which members run this window at the looser tolerance."""
        is_allowed = self.lengths.slack > 1 and not stage.is_last and not self.run.field.is_map
        return self.looks_chaotic[members] & ~self.was_chaotic[members] & is_allowed

    def _fast_forward_creeping(self, members: np.ndarray, steps: int) -> None:
        """Take a window's steps unwatched. A member stops creeping if oscillations appear."""
        if not len(members):
            return
        is_growing = self.growth[members].is_sustained.any(axis=1)
        enough_maxima = np.where(is_growing, np.inf, CREEPING.most_returns + 1)
        span = self._longest_span(members)
        n_maxima = fast_forward(self.run, members, span, steps, enough_maxima)
        self.is_creeping[members] = n_maxima < enough_maxima

    def _advance(self, members: np.ndarray, stage: _Stage) -> np.ndarray:
        """Integrate over the watched part of a window, and return the members that are healthy."""
        run = self.run
        limit = stage.limit
        creeping_steps = min(CREEPING.watched_steps, limit.steps)
        steps = np.where(self.is_creeping[members], creeping_steps, limit.steps)
        returns = self._planned_returns(members, stage)
        chaotic_span = _RETURN_TIME_MARGIN * limit.returns * self.return_time[members]
        span = np.minimum(self._longest_span(members), chaotic_span)

        run.loosen(members, np.where(self._runs_loosely(members, stage), self.lengths.slack, 1))
        # Rest has no returns, so it would use up all of a window's steps.
        may_rest_early = stage.number == 0 and run.field.has_zero_exponent
        healthy = run.advance(
            members,
            span,
            returns=returns,
            steps=steps,
            progress=stage.progress,
            is_over=self._has_arrived_at_rest if may_rest_early else None,
        )
        run.loosen(members, 1)
        return healthy

    def _has_arrived_at_rest(self, members: np.ndarray) -> np.ndarray:
        """Return which members, in the middle of a window, lie on a stable equilibrium already."""
        run = self.run
        y = run.y(members)
        sizes = run.sizes[members]
        noise = run.scales.resolution * np.maximum(sizes.distance_unit, run.noise_floor[members])
        next_change = run.state["f"][members, : run.n_states] * run.state["h"][members, None]
        has_arrived = (abs(next_change) <= noise).all(axis=1)
        rows = np.flatnonzero(has_arrived)
        if len(rows):
            with np.errstate(all="ignore"):
                rest = run.finder.find(run.window(members[rows]))
            is_near = (abs(rest.point - y[rows]) <= noise[rows]).all(axis=1)
            has_arrived[rows] = rest.is_settled & is_near
        return has_arrived

    def _judge(self, members: np.ndarray, window: Window, stage: _Stage) -> Verdict:
        """Return the verdict on a window in the light of the earlier ones, and take note of it."""
        run = self.run
        has_enough_steps = run.state["steps"][members] >= self.mature_steps
        has_enough_returns = self._planned_returns(members, stage) >= CHAOS.mature_returns
        history = History(
            is_mature=has_enough_steps & has_enough_returns,
            was_separating=self.is_separating[members],
            returns_per_e_fold=self.returns_per_e_fold[members],
        )
        # The first window only finds the markers, so its returns mean nothing.
        log = run.events.returns_of(members) if stage.number > 0 else None
        verdict = classify(window, log, run.finder, history, is_last=stage.is_last)

        is_too_rough = self._runs_loosely(members, stage) & (verdict.regime != Regime.chaotic)
        verdict.withdraw(is_too_rough, UndecidedReason.too_few_cycles)
        is_too_deep = dips_out_of_range(run, members, verdict.least_log_size)
        verdict.withdraw(is_too_deep, UndecidedReason.still_drifting)
        self._name_escapes(members, window, verdict, stage.is_last)
        self._recall_conservative_chaos(members, window, verdict)
        self._recall_exponents_at_rest(members, verdict)
        self._note_motion(members, window, verdict)
        return verdict

    def _note_motion(self, members: np.ndarray, window: Window, verdict: Verdict) -> None:
        """Remember the kind of motion in this window, which shapes the next one."""
        self.looks_chaotic[members] = verdict.looks_chaotic
        self.is_separating[members] = verdict.is_separating
        if self.run.field.is_map:
            return
        return_time = window.duration / np.maximum(window.n_returns, 1)
        self.return_time[members] = np.where(verdict.looks_chaotic, return_time, np.inf)
        is_growing = self.growth[members].is_sustained.any(axis=1)
        is_costly = (window.steps >= CREEPING.least_steps) | is_growing
        self.is_creeping[members] = is_costly & (window.n_returns <= CREEPING.most_returns)

    def _name_escapes(
        self, members: np.ndarray, window: Window, verdict: Verdict, is_last: bool
    ) -> None:
        """Follow each member's growth, and call those unbounded whose growth will never stop."""
        run = self.run
        growth = self.growth[members].after(window, run.state["steps"][members], run.evaluate)
        self.growth[members] = growth
        is_growing = growth.is_sustained.any(axis=1)
        rows = np.flatnonzero(is_growing & (verdict.regime == Regime.undecided))
        verdict.reason[rows] = UndecidedReason.still_growing
        # A stiff solver can afford to wait, and the slow phase of a cycle may look like an escape.
        # But waiting is dear while some other state oscillates, and holds the steps down.
        can_wait = window.is_implicit & (window.n_returns <= CREEPING.most_returns)
        rows = rows[is_last | ~can_wait[rows]]
        if len(rows):
            is_unbounded = escapes(growth[rows], window[rows], run.evaluate, run.scales, is_last)
            verdict.regime[rows[is_unbounded]] = Regime.unbounded
        self._name_halted_escapes(members, window, verdict)

    def _name_halted_escapes(self, members: np.ndarray, window: Window, verdict: Verdict) -> None:
        """Call those unbounded whose escape the stiff solver has followed until rounding halted it.

        The motion that comes after that is not the model's, whatever regime it seems to have.
        """
        run = self.run
        growth = self.growth[members]
        went_far_out = run.was_driven_far_out(members)
        run.is_driven_on[members] = went_far_out | driven_states(growth, window, run.evaluate)
        has_stalled = has_stalled_far_out(window, run.is_far_out(members), run.evaluate)
        has_stalled |= went_far_out.any(axis=1) & have_steps_shrunk(growth, window)
        has_stalled &= verdict.regime != Regime.equilibrium
        verdict.withdraw(has_stalled, UndecidedReason.still_growing)
        verdict.reason[has_stalled] = UndecidedReason.still_growing
        verdict.regime[has_stalled] = Regime.unbounded

    def _recall_conservative_chaos(
        self, members: np.ndarray, window: Window, verdict: Verdict
    ) -> None:
        """Restore an earlier verdict of chaos if the flow preserves volume.

        In such a flow chaos never ends, though it can stick beside a torus for a very long time.
        """
        seems_calm = np.isin(verdict.regime, (Regime.undecided, Regime.quasiperiodic))
        is_bounded = verdict.reason != UndecidedReason.still_growing
        rows = np.flatnonzero(self.was_chaotic[members] & seems_calm & is_bounded)
        if len(rows):
            rows = rows[is_conservative(window[rows], self.run.finder)]
            verdict.regime[rows] = Regime.chaotic
            verdict.spectrum[rows] = self.spectrum_of_chaos[members[rows]]

    def _recall_exponents_at_rest(self, members: np.ndarray, verdict: Verdict) -> None:
        """Fall back on a forced equilibrium's earlier exponents, if this window's are spoiled.

        Under forcing, exponents at rest are measured and are not eigenvalues. A return that is only
        rounding can leave a window with too few samples to estimate their errors.
        """
        if not (self.run.scales.tangents.measured and self.run.field.uses_time):
            return
        rows = np.flatnonzero(verdict.regime == Regime.equilibrium)
        earlier = self.spectrum_at_rest[members[rows]]
        is_spoiled = ~np.isfinite(verdict.spectrum.errors[rows, 0])
        use_earlier = is_spoiled & np.isfinite(earlier.errors[:, 0])
        verdict.spectrum[rows[use_earlier]] = earlier[use_earlier]
        self.spectrum_at_rest[members[rows]] = verdict.spectrum[rows]

    def _note_first_chaos(self, members: np.ndarray, verdict: Verdict) -> np.ndarray:
        """Return whose chaos is to be rechecked as a possible transient, and remember it."""
        is_new = (verdict.regime == Regime.chaotic) & ~self.was_chaotic[members]
        is_new &= self.rechecks_chaos
        self.was_chaotic[members[is_new]] = True
        self.spectrum_of_chaos[members[is_new]] = verdict.spectrum[is_new]
        return is_new

    def _needs_another_window(self, window: Window, verdict: Verdict, stage: _Stage) -> np.ndarray:
        """Return whose regime or exponents a further window could still settle."""
        undecided = verdict.regime == Regime.undecided
        if stage.is_last:
            # The extra windows help only a member that ran out of returns before it did of steps.
            return undecided & (window.n_returns >= stage.limit.returns)
        if not self.run.scales.tangents.measured or stage.number >= _EARLY_WINDOWS:
            return undecided
        # Early in a run, a regime may be clear before its exponents are.
        is_forced_rest = (verdict.regime == Regime.equilibrium) & self.run.field.uses_time
        return undecided | _is_rough_cycle(verdict) | is_forced_rest

    def _prepare_next_window(
        self, members: np.ndarray, window: Window, verdict: Verdict, stage: _Stage
    ) -> None:
        """Adapt sizes and markers to the latest window, and skip any slow approach in it."""
        self.run.adapt_to_window(members, window)
        has_skipped = self._skip_to_limits(members, verdict)
        skip_slow_declines(self.run, members, verdict.is_fading)
        may_settle_soon = has_skipped | (stage.number <= _LAST_HOPEFUL_WINDOW)
        may_settle_soon &= ~verdict.looks_chaotic
        self.likely_lag[members] = np.where(may_settle_soon, verdict.likely_lag, 0)

    def _skip_to_limits(self, members: np.ndarray, verdict: Verdict) -> np.ndarray:
        """Move members whose returns converge slowly to their limits, and return who was moved."""
        skipped = skip_to_returns(self.run, members, verdict.limit)
        has_skipped = np.isin(members, skipped)
        self.returns_per_e_fold[members[has_skipped]] = verdict.returns_per_e_fold[has_skipped]
        return has_skipped

    def _close_in_on_cycles(self, members: np.ndarray, stage: _Stage) -> np.ndarray:
        """Give short windows to the members that near a cycle, and return all who are left.

        Such a member need not wait for the end of a long window. Short windows alternate with
        skips for as long as its returns have a limit, and any of them may show the cycle.
        """
        run = self.run
        is_left = np.zeros(run.n_members, bool)
        is_left[members] = True
        nearing = members[self.likely_lag[members] > 0]
        for _ in range(EXTRAPOLATION.most_skips):
            if len(nearing):
                returns = self._returns_in_short_window(nearing)
                span = self._longest_span(nearing)
                nearing = run.advance(nearing, span, returns=returns, steps=stage.limit.steps)
            if not len(nearing):
                break
            window = run.window(nearing)
            verdict = self._judge_short_window(nearing, window)
            is_done = verdict.regime == Regime.periodic
            if run.scales.tangents.measured:
                is_done &= ~_is_rough_cycle(verdict)
            self._finish(nearing[is_done], window[is_done], verdict[is_done])
            is_left[nearing[is_done]] = False
            goes_on = ~is_done & (verdict.likely_lag > 0)
            nearing = nearing[goes_on]
            nearing = nearing[self._skip_to_limits(nearing, verdict[goes_on])]
        return run.healthy(np.flatnonzero(is_left))

    def _returns_in_short_window(self, members: np.ndarray) -> np.ndarray:
        """Return enough returns to prove each member's cycle, and to measure its convergence."""
        for_proof = EXTRAPOLATION.cycles_between * self.likely_lag[members]
        for_limit = EXTRAPOLATION.e_folds_between * self.returns_per_e_fold[members]
        wanted = np.clip(np.maximum(for_proof, for_limit), *EXTRAPOLATION.returns_between)
        return whole_group(wanted) + EXTRAPOLATION.settling_returns

    def _judge_short_window(self, members: np.ndarray, window: Window) -> Verdict:
        """Return the verdict on a window in which only a cycle is looked for."""
        run = self.run
        nobody = np.zeros(len(members), bool)
        history = History(
            is_mature=nobody,
            was_separating=nobody,
            returns_per_e_fold=self.returns_per_e_fold[members],
        )
        log = run.events.returns_of(members)
        verdict = classify(window, log, run.finder, history, is_last=False)
        is_too_deep = dips_out_of_range(run, members, verdict.least_log_size)
        verdict.withdraw(is_too_deep, UndecidedReason.still_drifting)
        return verdict

    def _outlast_chaotic_transient(self, members: np.ndarray) -> None:
        """Run chaotic members far ahead unwatched, so that chaos that is a transient can end."""
        if not len(members):
            return
        run = self.run
        if run.field.is_map:
            # The copies of a lone flow part by their tolerances, but a map has none.
            nudge = np.finfo(run.field.dtype).eps * _NUDGE_ULPS * members[:, None]
            run.state["y"][members, : run.n_states] *= 1 - nudge
        steps = CHAOS.lone_steps
        if run.setup.compiled.engine.name != "fused":
            steps //= _DIFFRAX_SLOWDOWN
        max_steps = run.setup.accuracy.max_steps
        if max_steps is not None:
            # Half of the steps that are left are saved for the windows that follow.
            steps_left = max_steps - int(run.state["steps"][members].max())
            steps = min(steps, steps_left // 2)
        if steps > 0:
            fast_forward(run, members, _SPAN_GROWTH * self._longest_span(members), steps)

    def _finish_heteroclinic(self, members: np.ndarray) -> np.ndarray:
        """Store the members that go round a cycle of saddles, and return the healthy others."""
        run = self.run
        self.recoveries.is_down[members] |= underflowed_states(run, members)
        if not self.recoveries.is_down[members].any():
            return members
        span = np.zeros(run.n_members)
        span[members] = self._longest_span(members)
        heteroclinic = follow_recoveries(run, members, self.recoveries, span)
        takes_part = self.recoveries.takes_part
        run.lift(heteroclinic, takes_part[heteroclinic], HETEROCLINIC.lifted_to)
        # One more window puts a round of the saddles on record.
        recorded = run.advance(heteroclinic, span[heteroclinic], steps=HETEROCLINIC.round_steps)
        if len(recorded):
            window = run.window(recorded)
            verdict = Verdict.heteroclinic(window, takes_part[recorded], run.scales)
            self._finish(recorded, window, verdict)
        return run.healthy(np.setdiff1d(members, heteroclinic))

    def _finish(
        self, members: np.ndarray, window: Window, verdict: Verdict, is_cut_short: bool = False
    ) -> None:
        """Review the final verdicts of these members, and store them."""
        if not len(members):
            return
        run = self.run
        reconcile_with_exponents(verdict, window, run.scales)
        complete_reasons(
            verdict,
            window,
            run.finder,
            may_be_stiff=True,
            user_chose_length=is_cut_short,
        )
        self.store(members, verdict)


def _is_rough_cycle(verdict: Verdict) -> np.ndarray:
    """Return which members have a cycle whose leading exponent is still very uncertain."""
    return verdict.spectrum.errors[:, 0] * verdict.period > SPECTRUM.unsettled
