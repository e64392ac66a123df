"""One iteration of the trajectory of a smooth flow.

Each iteration calls the stepper exactly once, for one of three purposes:

- A *step* tries to advance the trajectory. It is accepted or rejected by its error.
- A *refresh* is a step of length zero, which evaluates the slope `f`. It is needed at the start,
  and whenever `y` was changed from outside the solver.
- A *probe* is a side step from the start of the last accepted step, by which the observer sees the
  solution inside that step. It leaves the trajectory as it is.

Members run in lockstep, so the three share one path through the code, and each choice is a `where`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._categories import Status
from .._jax import jnp
from .._model.field import Field
from .angles import wrapped
from .attempt import Proposal, propose_step
from .base import Values, Write
from .control import larger, smaller, step_factor
from .observers.base import Move, Observer
from .pauses import PAUSED, explicit_pause, implicit_pause
from .populations import DeepRange
from .seldom import seldom, seldom_changed
from .stepper import Stepper
from .tangents import Tangents

STEP_START = ("t", "y", "f", "depth", "tally")
"""The entries of the state that a step starts from."""

SHORTEST_RELATIVE_STEP = 4 * np.finfo(np.float64).eps
"""The shortest step, as a share of the time. A shorter one would be lost in rounding `t + dt`."""

_SHORTEST_STIFF_STEP = 1e-21
"""The same for the stiff solver on a field without time, whose jumps can be quicker than rounding.
The states then advance by the whole step, and the time by what it can resolve."""

SHORTEST_STEP_AT_ZERO = 1e-290
"""Keeps the shortest step positive at `t = 0`, without assuming any unit of time."""

_ERROR_SQUARED_AT_SHORTEST = 1e12
"""The squared error that is allowed in a shortest step, which gets it over a jump in the field."""

_LEAST_FLEXIBLE_STEP = 128
"""In shortest steps. A stepper may cut a step to a 64th, and that must still advance the time."""

_OFFER_FACTOR = 4
"""A stepper that finds its own length is offered this many times its last step."""

_RETRY_FACTOR = 0.7
"""After an inaccurate step such a stepper is offered at most this share, so that it must change."""

# A step must not pass over the forcing unawares. A few sines are seen in three steps to a period.
# Any other forcing may have narrow pulses, and gets more.
_STEP_IN_SMOOTH_PERIODS = 1 / 3
_STEP_IN_PULSED_PERIODS = 1 / 16

_KNOT_MARGIN = 1e-6
"""A knot of the model's data that is nearer than this share of a step counts as reached."""

_FIRST_STEP_CHANGE = 0.05
"""The share by which the states should change in the first step. Step control soon corrects it."""

_CRAWL_CHANGE = 1e-3
"""A step that changes no state by this share is a *crawl*. Many of them mark a stiff member."""

_STEPS_TO_EMPTY = 1000
"""A stuck population that would reach zero within this many shortest steps is set to zero."""


def longest_step_in_periods(field: Field) -> float:
    """Return the share of a forcing period that one step may take."""
    return _STEP_IN_PULSED_PERIODS if field.may_pulse else _STEP_IN_SMOOTH_PERIODS


class Plan(NamedTuple):
    """What an iteration is about to do. Exactly one of the first three flags is true."""

    probing: Any
    refreshing: Any
    stepping: Any
    start: Values
    """The entries of the state from which the stepper sets out."""
    dt: Any
    """The length that the stepper is offered."""
    t1: Any
    """The time at the end of a step of that length."""
    flexible: Any
    """Whether the stepper may take less."""
    shortest: Any
    """The shortest step that the present time can resolve."""
    at_shortest: Any
    """Whether the step is that short already."""


class Verdict(NamedTuple):
    """How an attempted step turned out."""

    finite: Any
    accurate: Any
    """Whether it is finite, and its error is within the tolerance."""
    cut: Any
    """Whether it is accurate, but the observer wants it to be repeated with a shorter length."""
    cut_fraction: Any
    advanced: Any
    """Whether the trajectory moves on to its end."""
    replaces_state: Any
    """Whether its end becomes the new state, as that of a refresh does too."""


class Iteration:
    """The body of the trajectory program's loop."""

    def __init__(
        self, field: Field, stepper: Stepper, observer: Observer, tangents: Tangents
    ) -> None:
        self.field = field
        self.stepper = stepper
        self.observer = observer
        self.tangents = tangents
        self.n = field.n_states
        self.positive = np.array(field.positive)
        self.angles = np.array(field.angles)
        self.deep = DeepRange.of(field.dtype)

    def __call__(
        self, state: Values, given: Values, tables: Values
    ) -> tuple[Values, Any, dict[str, Write]]:
        plan, proposal = self._attempt(state, given, self._plan(state, given, tables))
        verdict = self._judge(given, plan, proposal)
        new = self._updated(state, given, plan, proposal, verdict)
        new = self._checked(new, given, plan, verdict)
        return self._observed(state, new, given, tables, proposal, verdict)

    def _attempt(
        self, state: Values, given: Values, plan: Plan, rhs: Callable[..., Any] | None = None
    ) -> tuple[Plan, Proposal]:
        """Take the planned step. Return it, and the plan with the time at which it really ends."""
        proposal = propose_step(
            self.field,
            self.stepper,
            self.tangents,
            plan.start,
            given,
            rhs=rhs or self.field.rhs.call,
            dt=plan.dt,
            flexible=plan.flexible,
            probing=plan.probing,
        )
        if self.stepper.shortens:
            dt = proposal.move.dt
            plan = plan._replace(t1=jnp.where(dt < plan.dt, state["t"] + dt, plan.t1))
        return plan, proposal

    def _checked(self, new: Values, given: Values, plan: Plan, verdict: Verdict) -> Values:
        """Return the new state, brought into range and with its status."""
        stuck = plan.stepping & ~verdict.accurate & plan.at_shortest
        new, stuck = self._brought_into_range(new, verdict.advanced, stuck, plan.shortest)
        return new | {"status": self._status(new, given, stuck, verdict.finite, plan.refreshing)}

    def _observed(
        self,
        state: Values,
        new: Values,
        given: Values,
        tables: Values,
        proposal: Proposal,
        verdict: Verdict,
    ) -> tuple[Values, Any, dict[str, Write]]:
        """Show the move to the observer, and return the results of the whole iteration."""
        move = proposal.move._replace(advanced=verdict.advanced)
        observed, writes = self.observer.observe(state, given, tables, move)
        new = new | observed
        wants_probe, _ = self.observer.probe(new, given, tables)
        if self.observer.uses_probes:
            step_start = {f"last_{name}": state[name] for name in STEP_START}
            new |= seldom_changed(verdict.replaces_state & wants_probe, step_start, state)
        is_done = self._is_done(new, given, wants_probe)
        if self.stepper.implicit:
            new |= implicit_pause(new, move, proposal.stiffness, is_done)
        else:
            new |= explicit_pause(new, given, move, is_done)
        return new, is_done | (new["pause_at"] == PAUSED), writes

    def _plan(self, state: Values, given: Values, tables: Values) -> Plan:
        """Choose between a probe, a refresh and a step, in this order, and choose its length."""
        t = state["t"]
        probing, probe_length = self.observer.probe(state, given, tables)
        refreshing = state["stale"] & ~probing
        stepping = ~state["stale"] & ~probing

        outruns_time = self.stepper.implicit and not self.field.uses_time
        share = _SHORTEST_STIFF_STEP if outruns_time else SHORTEST_RELATIVE_STEP
        shortest = abs(t) * share + SHORTEST_STEP_AT_ZERO
        longest = self._longest_step(state, given, shortest)
        wanted = larger(smaller(state["h"], longest), shortest)
        t1 = jnp.where(state["stale"], t, smaller(t + wanted, given["t_stop"]))
        dt = t1 - t
        if outruns_time:
            dt = jnp.where(stepping & (t1 < given["t_stop"]), wanted, dt)

        start = {name: state[name] for name in STEP_START}
        if self.observer.uses_probes:
            start = {name: jnp.where(probing, state[f"last_{name}"], state[name]) for name in start}
        return Plan(
            probing=probing,
            refreshing=refreshing,
            stepping=stepping,
            start=start | {name: state[name] for name in ("decay", "halvings")},
            dt=jnp.where(probing, probe_length, dt),
            t1=t1,
            at_shortest=wanted <= shortest,
            flexible=stepping & (wanted > _LEAST_FLEXIBLE_STEP * shortest),
            shortest=shortest,
        )

    def _longest_step(self, state: Values, given: Values, shortest: Any) -> Any:
        """Return the limit that the observer, the forcing and the model's data put on a step."""
        rhs = self.field.rhs
        longest = self.observer.longest_step(state, given)
        if self.field.period is not None:
            period = self.field.period.call(state["t"], state["y"][: self.n], given["p"])
            longest = smaller(period * longest_step_in_periods(self.field), longest)
        if rhs.time_to_knot is not None:
            # Interpolated data have a kink at each knot, so a step ends there. The last step may
            # have stopped just short of its knot by rounding, so the search begins a little ahead.
            ahead = larger(smaller(state["h"], longest) * _KNOT_MARGIN, shortest)
            longest = smaller(ahead + rhs.time_to_knot(state["t"] + ahead, given["p"]), longest)
        return longest

    def _judge(self, given: Values, plan: Plan, proposal: Proposal) -> Verdict:
        """Accept or reject the proposed step."""
        move = proposal.move
        error_squared = proposal.error_squared
        finite = jnp.isfinite(jnp.sum(move.f1) + jnp.sum(move.y1))
        usual_limit = jnp.ones_like(error_squared)
        limit = jnp.where(plan.at_shortest, _ERROR_SQUARED_AT_SHORTEST, usual_limit)
        accurate = finite & (error_squared <= limit)
        wants_cut, cut_fraction = self.observer.cut_step(given, move)
        cut = accurate & wants_cut & ~plan.at_shortest
        advanced = plan.stepping & accurate & ~cut
        replaces_state = advanced | plan.refreshing
        return Verdict(finite, accurate, cut, cut_fraction, advanced, replaces_state)

    def _updated(
        self, state: Values, given: Values, plan: Plan, proposal: Proposal, verdict: Verdict
    ) -> Values:
        """Return the state after the step, whether that was accepted or not."""
        move = proposal.move
        h, difficulty = self._next_step(state, given, plan, proposal, verdict)
        # The tolerance is about `rtol` times a state's size, so this compares relative changes.
        scaled_change = abs(move.y1 - move.y) * (given["rtol"] * (1 / _CRAWL_CHANGE))
        moved = (scaled_change > move.tolerance).any()

        new = dict(state)
        new["t"] = jnp.where(verdict.advanced, plan.t1, state["t"])
        is_first = plan.refreshing & (state["steps"] == 0)
        new["h"] = seldom(is_first, _first_step(state, given, move), h)
        for name, value in proposal.end.items():
            new[name] = jnp.where(verdict.replaces_state, value, state[name])
        new["stale"] = state["stale"] & plan.probing  # a probe puts a refresh off
        # After a change from outside, the earlier steps predict nothing.
        new["difficulty"] = jnp.where(plan.refreshing, np.float32(np.inf), difficulty)
        new["steps"] = state["steps"] + ~plan.probing
        new["crawls"] = state["crawls"] + (plan.stepping & ~moved)
        return new

    def _next_step(
        self, state: Values, given: Values, plan: Plan, proposal: Proposal, verdict: Verdict
    ) -> tuple[Any, Any]:
        """Return the length of the next step, and the difficulty that step control remembers."""
        dt = proposal.move.dt
        error_squared = jnp.where(verdict.finite, proposal.error_squared, jnp.inf)
        factor, difficulty = step_factor(
            error_squared, verdict.advanced, dt, state["difficulty"], self.stepper.error_order
        )
        if self.stepper.shortens:
            retry_factor = smaller(factor, np.float32(_RETRY_FACTOR))
            factor = jnp.where(verdict.accurate, np.float32(_OFFER_FACTOR), retry_factor)
        h = dt * jnp.where(verdict.cut, verdict.cut_fraction, factor)
        # A step that was clipped to end on time says nothing against a longer one.
        has_arrived = verdict.advanced & (plan.t1 >= given["t_stop"])
        return jnp.where(plan.stepping & ~has_arrived, h, state["h"]), difficulty

    def _brought_into_range(
        self, state: Values, advanced: Any, stuck: Any, shortest: Any
    ) -> tuple[Values, Any]:
        """Wrap the angles and rescale rare populations. Return the state, and whether it is stuck.

        A member is `stuck` if even the shortest step was not accurate. That is also what happens
        just before a population reaches zero in finite time, as its error is relative. Such a
        population is set to zero, and the member goes on.
        """
        y = wrapped(state["y"][: self.n], self.angles)
        vectors = self.tangents.vectors(state["y"])
        new = state | {"y": self.tangents.joined(y, vectors, 0)}
        if not self.positive.any():
            return new, stuck

        f = state["f"][: self.n]
        horizon = (_STEPS_TO_EMPTY * shortest).astype(y.dtype)
        empties = stuck & self.positive & (y > 0) & (y + horizon * f <= 0)
        rescaling = self.deep.rescaling(y, f, state["depth"], advanced & self.positive)
        rescaled = rescaling.applies | empties
        factor = jnp.where(empties, 0, rescaling.factor)
        vectors = self.tangents.rescaled(self.deep, vectors, rescaled, factor)
        changed = {
            "y": self.tangents.joined(jnp.where(rescaled, y * factor, y), vectors, 0),
            "depth": rescaling.depth,
            "stale": state["stale"] | rescaled.any(),
        }
        may_change = stuck | (self.positive & self.deep.holds(y, state["depth"])).any()
        new |= seldom_changed(may_change, changed, new)
        return new, seldom(may_change, stuck & ~empties.any(), stuck)

    def _status(
        self, state: Values, given: Values, stuck: Any, finite: Any, refreshing: Any
    ) -> Any:
        """Return the member's status. Of several failures, the last in the list below counts."""
        over_limit = (state["steps"] > given["max_steps"]) | (state["crawls"] > given["max_crawls"])
        failures = {
            Status.step_limit: over_limit & (state["t"] < given["t_stop"]),
            Status.stalled: stuck,
            # NaN in a longer step only rejects that step.
            Status.not_finite: (stuck | refreshing) & ~finite,
            Status.diverged: (abs(state["y"][: self.n]) > given["bound"]).any(),
        }
        status = state["status"]
        for failure, happened in failures.items():
            status = jnp.where(happened, np.int32(failure), status)
        return status

    def _is_done(self, state: Values, given: Values, wants_probe: Any) -> Any:
        """Return whether the loop ends. A healthy member first finishes its refresh and probes."""
        may_stop = (state["t"] >= given["t_stop"]) | self.observer.may_stop(state, given)
        is_fresh = ~state["stale"]
        may_stop &= is_fresh & ~wants_probe
        return may_stop | (state["status"] != Status.ok.value)


def _first_step(state: Values, given: Values, move: Move) -> Any:
    """Return a step in which the states would change by a few per cent, at their present speed."""
    speed = jnp.sum(abs(move.f1))
    size = jnp.sum(abs(move.y1) + given["atol"])
    step = (_FIRST_STEP_CHANGE * size / speed).astype(np.float64)
    return smaller(step, state["h"])
