"""A batch of members under a `ReturnObserver`, advanced one window at a time."""

from collections.abc import Callable

import numpy as np

from ..._categories import Status
from ..._program.base import Batch
from ..._program.observers.returns import MARKS
from ..._program.populations import DeepRange
from ..._program.start import bound_growth, flag_blow_ups, initialise_batch, set_end_time
from ..._runner.chunks import Worker
from ..evaluator import Evaluator
from ..units import fastest_rate, natural_sizes, with_fallback_sizes
from .criteria import ESCAPE, HETEROCLINIC, RESOLUTION
from .event_log import EventLog
from .markers import Oscillations, forcing_marker, is_forced, unforced_markers
from .rest import RestFinder
from .setup import Setup
from .sizes import StateSizes
from .window import Scales, Window

NO_LIMIT = np.iinfo(np.int32).max
"""A number of steps or returns that is never reached. The kernel's counters have 32 bits."""

_PAUSES = (200, 600)
"""The steps after which a window may pause. Few members have come to rest before the first."""

_MOST_LOGGED_ITERATES = 1 << 15  # of a map, which is more than any window asks for

_LEAST_RATE = 1e-100  # a slower rate is taken for none, and gives no time scale


class Run:
    """Members that are integrated together, and all that they carry from window to window.

    Methods take `members`, an array of rows of the batch. Whatever moves a member or changes its
    sizes marks it as stale, so that the kernel evaluates the field and the tangent vectors anew.
    """

    def __init__(
        self,
        setup: Setup,
        worker: Worker,
        y0: np.ndarray,
        p: np.ndarray,
        sizes: np.ndarray | None = None,
        origin: np.ndarray | float = 0.0,
    ) -> None:
        """Put one member at each row of `y0`, with the same row of `p` as its parameters.

        `sizes` are the states' typical distances from their `origin`, for each member or for all.
        By default they are taken from `y0`.
        """
        self.setup = setup
        self.worker = worker
        self.field = setup.field
        self.n_members = len(y0)
        self.n_states = self.field.n_states
        self.deep = DeepRange.of(self.field.dtype)
        self.scales = Scales(self.field, setup.accuracy.rtol, setup.tangents)
        self.evaluate = Evaluator(setup.compiled.programs[1], setup.compiled.kernels[1], worker)
        self.finder = RestFinder(self.evaluate, self.scales)

        # The observer's counts say which rows of its outputs it has written.
        self.batch = Batch.allocate(
            setup.compiled.programs[0], self.n_members, setup.output_rows, marks_unwritten=False
        )
        self.state = self.batch.state
        self.given = self.batch.given
        self.events = EventLog(self.batch, setup)
        initialise_batch(self.batch, self.field, y0, p, setup.accuracy)
        if "ring" in self.given:
            self.given["ring"][:] = setup.ring
        self.given["resolution"][:] = self.scales.resolution
        self.initial = self.y(slice(None))
        self.forcing_period = self.evaluate.period(self.initial, self.given["p"])

        first_sizes = self._first_sizes(y0, sizes)
        self.sizes = StateSizes.at_start(self.initial, first_sizes, origin)
        self._start_size = (first_sizes + abs(origin)).max(axis=1, initial=1, keepdims=True)
        # The states that a stiff solver has followed through growth which nothing holds back.
        self.is_driven_on = np.zeros(y0.shape, bool)
        self.rtol = np.full(self.n_members, setup.accuracy.rtol)
        self.atol = np.zeros_like(self.initial)
        self.noise_floor = np.zeros_like(self.initial)
        self._apply_sizes(np.arange(self.n_members))
        bound_growth(self.batch, self.sizes.largest)

        # These describe the start of each member's latest window.
        self.t0 = np.zeros(self.n_members)
        self.y0 = self.initial.copy()
        self.log_size0 = np.zeros_like(self.initial)
        self.restored = np.zeros(y0.shape, bool)
        self.landmarks0 = np.zeros(self.n_members, np.int32)

        self.tangents_since = np.zeros(self.n_members)  # the time at which they set out
        self._start_forcing()

    def _first_sizes(self, y0: np.ndarray, sizes: np.ndarray | None) -> np.ndarray:
        """Return the given sizes or those of `y0`, with the field's own where they are zero."""

        def slopes(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self.evaluate(t, y, self.given["p"])

        for_each_member = y0 if sizes is None else sizes + 0 * y0
        known = np.where(self.scales.angles, 1, np.nan_to_num(abs(for_each_member)))
        return with_fallback_sizes(natural_sizes(slopes, self.initial, known, self.forcing_period))

    def _start_forcing(self) -> None:
        """Let the forcing mark the first returns, and fail the members whose period is unusable."""
        has_period = self.forcing_period > 0
        if self.field.period is not None:
            is_usable = has_period & (self.forcing_period < np.inf)
            self.state["status"][~is_usable] = Status.not_finite
        self.given["marker"][:] = np.where(has_period, forcing_marker(self.n_states), 0)

    def is_implicit(self, members: np.ndarray) -> np.ndarray:
        """Return which members have a stiff solver, or have needed one."""
        return self.state["stiff"][members] | self.setup.compiled.engine.stepper.implicit

    def landmarks(self, members: np.ndarray) -> np.ndarray:
        """Return the number of each member's jumps in which an event fired or a slide began."""
        if not self.field.has_jumps:
            return np.zeros(len(members), np.int32)
        return self.state["landmarks"][members]

    def y(self, members: np.ndarray | slice) -> np.ndarray:
        """Return a float64 copy of these members' states, as the program holds them."""
        return self.state["y"][members, : self.n_states].astype(np.float64)

    def is_far_out(self, members: np.ndarray) -> np.ndarray:
        """Return which states of these members have outgrown all sizes at the start by far."""
        return (abs(self.y(members)) > self._far_out(members)) & ~self.scales.angles

    def was_driven_far_out(self, members: np.ndarray) -> np.ndarray:
        """Return which states went far out in unchecked growth, wherever they are now."""
        was_far_out = self.sizes.largest[members] > self._far_out(members)
        return was_far_out & self.is_driven_on[members] & ~self.scales.angles

    def _far_out(self, members: np.ndarray) -> np.ndarray:
        factor = np.where(self.is_driven_on[members], ESCAPE.far_out_when_driven, ESCAPE.far_out)
        return factor * self._start_size[members]

    def healthy(self, members: np.ndarray) -> np.ndarray:
        """Return those of these members whose integration has not failed or diverged."""
        return members[self.state["status"][members] == Status.ok]

    def time_scale(self, members: np.ndarray) -> np.ndarray:
        """Guess how long it takes for anything to happen, from where each member stands."""
        if self.field.is_map:
            return np.ones(len(members))
        t = self.state["t"][members]
        f, jacobian = self.evaluate(t, self.y(members), self.given["p"][members])
        with np.errstate(all="ignore"):
            feedback = fastest_rate(jacobian)
            relative_speed = abs(f / self.sizes.size[members]).max(axis=1)
            rate = np.where(feedback > 0, feedback, relative_speed)
            time = np.where((rate > _LEAST_RATE) & (rate < np.inf), 1 / rate, 1)
            return np.fmax(time, self.forcing_period[members])

    def advance(
        self,
        members: np.ndarray,
        span: np.ndarray | float,
        *,
        returns: np.ndarray | int = NO_LIMIT,
        steps: np.ndarray | int = NO_LIMIT,
        log_events: bool = True,
        progress: float = 0.0,
        is_over: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> np.ndarray:
        """Run these members through a new window, and return those that are still healthy.

        The window ends after `span` of time, or sooner at this many `returns` or `steps`. On the
        progress bar it counts as the share `progress` of each member's work. A map takes all its
        `steps`, and its `returns` are the last of them.

        With `is_over`, the members pause a few times early in the window. It takes those that
        could go on, and returns which of them need not.
        """
        state = self.state
        if self.field.is_map:
            span = np.where(np.equal(steps, NO_LIMIT), np.ceil(span), steps)
            returns = np.minimum(returns, max(self.setup.ring, _MOST_LOGGED_ITERATES))
        self._restore_underflowed(members)
        self._open_window(members)
        self._limit_window(members, span, returns, steps)
        self.given["watching"][members] = log_events
        self._seed_tangents(members)
        t_stop = state["t"][members] + span
        set_end_time(self.batch, self.field, members, t_stop, self.setup.accuracy.max_dt)
        going = members if is_over is None else self._run_with_pauses(members, is_over)
        self.worker.report(progress * (len(members) - len(going)))
        self._run_kernel(going, progress)
        return self.healthy(members)

    def _run_kernel(self, members: np.ndarray, progress: float = 0.0) -> None:
        if not len(members):
            return
        state = self.state
        self.worker.run(self.setup.compiled.kernels[0], self.batch, members, progress)
        flag_blow_ups(self.batch, self.field, self.sizes.size)
        # The typical sizes follow a long escape, and so hide that it has caused a stall.
        stalled = members[state["status"][members] == Status.stalled]
        state["status"][stalled[self.is_far_out(stalled).any(axis=1)]] = Status.diverged
        self.sizes.include(members, state["low"][members], state["high"][members])

    def _run_with_pauses(
        self, members: np.ndarray, is_over: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Run the first part of a window, and return the members that must finish it."""
        state = self.state
        given = self.given
        last_step = given["enough_steps"].copy()
        for steps in _PAUSES:
            pause = step_limit(given["began"][members, 2], steps)
            given["enough_steps"][members] = np.minimum(pause, last_step[members])
            self._run_kernel(members)
            goes_on = state["steps"] < last_step
            goes_on &= state["n_returns"] < given["enough_returns"]
            goes_on &= state["t"] < given["t_stop"]
            members = self.healthy(members[goes_on[members]])
            if len(members):
                members = members[~is_over(members)]
        given["enough_steps"][:] = last_step
        return members

    def _open_window(self, members: np.ndarray) -> None:
        """Note where the window starts, and clear what the observer saw in the one before."""
        state = self.state
        y = self.y(members)
        self.t0[members] = state["t"][members]
        self.y0[members] = y
        self.landmarks0[members] = self.landmarks(members)
        self.log_size0[members] = self.deep.log_array(y, state["depth"][members])
        state["sharpness"][members] = np.inf
        state["low"][members] = y
        state["high"][members] = y
        for name in state.keys() & {"n_peaks", "last_kind", "n_returns", "n_points", "halvings"}:
            state[name][members] = 0
        self.batch.outputs["marks"][members] = np.nan

    def _limit_window(
        self,
        members: np.ndarray,
        span: np.ndarray | float,
        returns: np.ndarray | int,
        steps: np.ndarray | int,
    ) -> None:
        """Tell the observer when the window ends, so that it can space its samples of stretch."""
        steps_so_far = self.state["steps"][members]
        self.given["enough_returns"][members] = returns
        self.given["enough_steps"][members] = step_limit(steps_so_far, steps)
        # Both of these have columns for time, returns and steps.
        no_returns = np.zeros(len(members))
        self.given["began"][members] = np.column_stack([self.t0[members], no_returns, steps_so_far])
        lengths = np.column_stack(np.broadcast_arrays(span, returns, steps))
        self.given["pace"][members] = MARKS / lengths

    def _seed_tangents(self, members: np.ndarray) -> np.ndarray:
        """Give new tangent vectors to those who have none, or whose vectors overflowed at rest.

        Returns those members.
        """
        tangents = self.setup.tangents
        n = self.n_states
        vectors = tangents.vectors(self.state["y"][members])
        is_usable = np.isfinite(vectors).all(axis=2) & vectors.any(axis=2)
        members = members[~is_usable.all(axis=1)]

        sizes = self.sizes[members]
        offset = np.maximum(abs(self.y(members) - sizes.origin), self.noise_floor[members])
        weights = tangents.weights_of_vectors(1 / sizes.size)
        vectors = tangents.seeds(offset / sizes.size) / np.stack(weights, axis=1)
        width = n * tangents.count
        self.state["y"][members, n:] = 0
        self.state["y"][members, n : n + width] = vectors.reshape(len(members), width)
        self.state["f"][members, n:] = 0
        self.state["tally"][members] = 0
        self.state["stale"][members] = True
        return members

    def _restore_underflowed(self, members: np.ndarray) -> None:
        """Put states that fell out of range back just inside it, in case that was only a dip."""
        if self.setup.keeps_sign.any():
            self.lift(members, self.setup.keeps_sign, HETEROCLINIC.restored_to)
        is_too_deep = self.state["depth"][members] > self.deep.deepest
        self.restored[members] = (self.y(members) == 0) & is_too_deep
        rows, states = np.nonzero(self.restored[members])
        self.state["y"][members[rows], states] = self.deep.ceiling / 2
        self.state["depth"][members[rows], states] = self.deep.deepest
        self.state["stale"][members[rows]] = True

    def lift(self, members: np.ndarray, states: np.ndarray, share: float) -> None:
        """Raise the chosen `states` to at least this `share` of their largest sizes.

        Only states that cannot pass zero are raised, each on the side on which it started.
        """
        y = self.y(members)
        initial = self.initial[members]
        least = share * self.sizes[members].largest
        has_a_side = self.scales.positive | (self.setup.keeps_sign & (initial != 0))
        is_lifted = states & has_a_side & (abs(y) < least)
        lifted = np.where(is_lifted, np.copysign(least, initial), y)
        self.state["y"][members, : self.n_states] = lifted
        self.state["depth"][members] *= ~is_lifted
        self.state["stale"][members] |= is_lifted.any(axis=1)

    def window(self, members: np.ndarray) -> Window:
        """Return the summary of these members' latest window."""
        state = self.state
        y = self.y(members)
        depth = state["depth"][members]
        low = state["low"][members].astype(np.float64)
        high = state["high"][members].astype(np.float64)
        sizes = self.sizes[members]
        recent_maximum, recent_minimum = self.events.recent_extremes(members)
        swing = recent_maximum - recent_minimum
        with np.errstate(invalid="ignore"):
            log_decline = self.log_size0[members] - self.deep.log_array(y, depth)
        return Window(
            p=self.given["p"][members],
            forcing_period=self.forcing_period[members],
            initial=self.initial[members],
            largest=sizes.largest,
            distance_unit=sizes.distance_unit,
            origin=sizes.origin,
            noise_floor=self.noise_floor[members],
            t0=self.t0[members],
            t1=state["t"][members],
            tangent_age=state["t"][members] - self.tangents_since[members],
            y0=self.y0[members],
            y1=y,
            earlier_t=self.t0[members],
            earlier_y=self.y0[members],
            log_decline=log_decline,
            underflowed=(y == 0) & (depth > 0),
            restored=self.restored[members],
            low=low,
            high=high,
            swing=np.where(swing > 0, swing, high - low),
            recent_maximum=recent_maximum,
            steps=state["steps"][members] - self.given["began"][members, 2],
            is_implicit=self.is_implicit(members),
            tangent_halvings=state["halvings"][members].max(axis=1, initial=0),
            lost_vectors=self._lost_vectors(members),
            n_returns=state["n_returns"][members],
            stretch_samples=self.events.stretch_samples(members),
        )

    def _lost_vectors(self, members: np.ndarray) -> np.ndarray:
        """Return which vectors were squashed in the later half of the window, or still are."""
        state = self.state
        if self.setup.tangents.is_smooth:
            return np.zeros((len(members), 0), bool)
        middle = (self.t0[members] + state["t"][members]) / 2
        is_lost = state["lost_at"][members] > middle[:, None]
        if self.field.has_jumps and self.setup.tangents.count == self.n_states:
            is_lost[:, -1] |= state["sliding"][members].any(axis=1)
        return is_lost

    def adapt_to_window(self, members: np.ndarray, window: Window) -> None:
        """Choose these members' sizes and markers from their latest `window`."""
        state = self.state
        n_peaks = state["n_peaks"][members]
        has_enough_peaks = n_peaks.min(axis=2) >= RESOLUTION.steady_peaks
        keeps_swinging = window.swing > RESOLUTION.steady_swing * (window.high - window.low)
        oscillations = Oscillations(
            low=state["low"][members],
            high=state["high"][members],
            n_maxima=n_peaks[:, :, 0],
            sharpness=state["sharpness"][members],
            n_landmarks=self.landmarks(members) - self.landmarks0[members],
        )
        self.adapt(members, oscillations, is_steady=has_enough_peaks & keeps_swinging)

    def adapt(self, members: np.ndarray, oscillations: Oscillations, is_steady: np.ndarray) -> None:
        """Choose these members' sizes and markers from a stretch of their run.

        `is_steady` says which states oscillated steadily in it, so that their sizes may shrink.
        """
        low = oscillations.low.astype(np.float64)
        high = oscillations.high.astype(np.float64)
        self._resize(members, low, high, is_steady)
        self._choose_markers(members, oscillations, is_steady)

    def _choose_markers(
        self, members: np.ndarray, oscillations: Oscillations, is_steady: np.ndarray
    ) -> None:
        """Choose the forcing for members that are forced, and another marker for the rest."""
        self.given["marker"][members], self.given["level"][members] = unforced_markers(
            oscillations, is_steady, self.sizes[members], self.noise_floor[members], self.scales
        )
        if self.field.period is not None and len(members):
            t = self.state["t"][members]
            p = self.given["p"][members]
            forced = is_forced(self.evaluate, t, self.y(members), p, self.forcing_period[members])
            self.given["marker"][members[forced]] = forcing_marker(self.n_states)

    def _resize(
        self, members: np.ndarray, low: np.ndarray, high: np.ndarray, is_steady: np.ndarray
    ) -> None:
        """Let the states' typical sizes follow a stretch in which they had these ranges."""
        angles = self.scales.angles
        may_shift = ~self.scales.positive & ~angles & ~self.setup.zeros.may_dip
        before = self.sizes[members]
        with np.errstate(all="ignore"):
            after = before.after(low, high, is_steady & ~angles, may_shift)
        self.sizes[members] = after
        resized = members[(after.size != before.size).any(axis=1)]
        self._apply_sizes(resized)
        self.state["stale"][resized] = True

    def _apply_sizes(self, members: np.ndarray) -> None:
        """Set the tolerances, and the units of the tangent vectors, from the states' sizes."""
        sizes = self.sizes[members]
        ordinary_atol = self.setup.ordinary_tolerances(sizes.size, sizes.origin)
        noise_floor = ordinary_atol / self.setup.accuracy.rtol
        self.noise_floor[members] = np.where(self.scales.positive, 0, noise_floor)
        atol = self.setup.tolerances(sizes.size, sizes.origin)
        self.atol[members] = atol
        self.given["atol"][members] = atol
        self.given["origin"][members] = sizes.origin
        limits = np.finfo(self.field.dtype)
        self.given["weights"][members] = np.clip(1 / sizes.size, limits.tiny, limits.max)

    def vary_tolerances(self, factors: np.ndarray) -> None:
        """Multiply each member's relative tolerance by its own factor, for the whole run."""
        self.rtol = self.rtol * factors
        self.given["rtol"][:] = self.rtol

    def loosen(self, members: np.ndarray, factor: np.ndarray | float) -> None:
        """Run these members at `factor` times their own tolerances. A factor of 1 undoes it."""
        self.given["rtol"][members] = self.rtol[members] * factor
        self.given["atol"][members] = self.atol[members] * np.reshape(factor, (-1, 1))


def step_limit(steps_so_far: np.ndarray, further_steps: np.ndarray | int) -> np.ndarray:
    """Return the count of steps at which to stop, within the range of the kernel's counters."""
    return np.minimum(steps_so_far.astype(np.int64) + further_steps, NO_LIMIT)
