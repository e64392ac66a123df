"""One iteration of a trajectory with events or switches.

It has the same three purposes as that of a smooth flow. A step now ends at the next jump, and the
refreshes that follow carry that jump out. Any probes into the step come before them.
"""

from typing import Any

import numpy as np

from ..._categories import Status
from ..._jax import jnp
from ..._model.field import Field
from ..attempt import Proposal
from ..base import Values, Write
from ..control import larger, smaller
from ..iteration import SHORTEST_RELATIVE_STEP, SHORTEST_STEP_AT_ZERO, Iteration, Plan, Verdict
from ..observers.base import Jump, Move, Observer
from ..observers.roots import pick
from ..seldom import seldom_changed, seldom_nonzero
from ..stepper import Stepper
from ..tangents import Tangents
from . import arrival, saltation
from .filippov import HeldField, nearest_boundaries
from .guards import (
    BLUR_SHARE,
    Reading,
    guard_bounds,
    guard_values,
    has_affine_guards,
    moving_slopes,
    own_levels,
    read_guards,
)
from .settling import Settler, follows_closely
from .state import CLOSING, SETTLING, Layout
from .timetable import Timetable

_LEAST_MARGIN = 1e-300  # A margin of zero would say that the member is not on the surface.


class JumpingIteration(Iteration):
    """The body of the trajectory program's loop, for a flow with jumps."""

    def __init__(
        self,
        field: Field,
        stepper: Stepper,
        observer: Observer,
        tangents: Tangents,
        *,
        logs_firings: bool,
    ) -> None:
        super().__init__(field, stepper, observer, tangents)
        self.layout = Layout.of(field)
        self.logs_firings = logs_firings

    def __call__(
        self, state: Values, given: Values, tables: Values
    ) -> tuple[Values, Any, dict[str, Write]]:
        timetable = Timetable(self.field, given["p"])
        latest = smaller(timetable.next_time(state["t"]), given["t_stop"])
        is_aimed = state["tries"] > 0
        # An aim acts as an end time, so the step lands on it and leaves `h` as it is.
        limited = given | {"t_stop": jnp.where(is_aimed, smaller(state["aim"], latest), latest)}
        unlimited = state | {"h": jnp.where(is_aimed, np.inf, state["h"])}
        plan = self._plan(unlimited, limited, tables)
        # The first refresh has no levels yet, and lets every switch follow its argument.
        levels = jnp.where(state["steps"] == 0, np.nan, state["levels"])
        held = HeldField(self.field, given["p"], levels, state["sliding"])
        plan, proposal = self._attempt(state, given, plan, held)

        move = proposal.move
        slopes = moving_slopes(self.field, move.y1, move.f1)
        reading = read_guards(held, given, plan.t1, move.y1, slopes)
        guards = self._guards_in_step(state, held, move, reading)
        if guards.middle is not None:
            unresolved = arrival.unresolved_error(guards).astype(move.y1.dtype)
            proposal = proposal._replace(error_squared=larger(unresolved, proposal.error_squared))
        verdict = self._judge(given, plan, proposal)
        found: Values = {}
        if self.layout.n_guards:
            finding = self._examined(state, given, plan, guards, verdict, latest)
            plan, proposal, verdict, found = self._ended_at_guard(
                state, plan, proposal, verdict, reading, finding
            )
        new = self._updated(state, limited, plan, proposal, verdict) | found
        new = self._after_step(state, new, plan, verdict, timetable)
        if self.layout.may_slide:
            new = self._kept_on_surface(new, held, verdict)
        jump_follows = verdict.advanced & new["stale"]

        new, jump, firing = self._after_refresh(state, new, given, plan, verdict, held, reading)
        # While a jump is not settled, the slopes may belong to levels that make no sense.
        is_sound = verdict.finite | (new["stale"] & jnp.isfinite(jnp.sum(new["y"][: self.n])))
        unwrapped = new["y"][: self.n]
        new = self._checked(new, given, plan, verdict._replace(finite=is_sound))
        new["stale"] |= (self.angles & (abs(new["y"][: self.n] - unwrapped) > 1)).any()
        new["status"] = jnp.where(timetable.is_faulty(), np.int32(Status.not_finite), new["status"])

        move = _as_observed(proposal.move, state, jump._replace(follows=jump_follows))
        verdict = verdict._replace(advanced=verdict.advanced | jump.has_ended)
        new, is_done, writes = self._observed(
            state, new, given, tables, proposal._replace(move=move), verdict
        )
        return new, is_done, writes | ({"firings": firing} if self.logs_firings else {})

    def _is_done(self, state: Values, given: Values, wants_probe: Any) -> Any:
        """As for a smooth flow. But crowded jumps can look like a cycle, so they are seen out."""
        is_crowded = (state["crowded"] > 0) & follows_closely(state, given)
        goes_on = is_crowded & (state["t"] < given["t_stop"])
        return super()._is_done(state, given, wants_probe | goes_on)

    def _guards_in_step(
        self, state: Values, held: HeldField, move: Move, reading: Reading
    ) -> arrival.GuardsInStep:
        first, last = (
            moving_slopes(self.field, *end) for end in ((move.y, move.f), (move.y1, move.f1))
        )
        halfway = (move.y + move.y1) / 2 + (first - last) * (move.dt / 8).astype(move.y.dtype)
        # With the blur of the start, every try at this step has the same bounds.
        start, start_rate, blur = state["readings"]
        middle = None
        if not has_affine_guards(self.field):
            middle = guard_values(held, move.t + move.dt / 2, halfway)
        return arrival.GuardsInStep(
            start,
            start_rate * move.dt,
            middle,
            reading.values,
            reading.rates * move.dt,
            *guard_bounds(self.field, state),
            blur,
        ).widened()

    def _examined(
        self,
        state: Values,
        given: Values,
        plan: Plan,
        guards: arrival.GuardsInStep,
        verdict: Verdict,
        latest: Any,
    ) -> arrival.Finding:
        """Return what the guards make of a step that would otherwise be accepted."""
        dt = plan.t1 - state["t"]
        is_shortest = dt <= 2 * _least_step(state["t"])
        most_added = larger((latest - plan.t1) / dt, 0.0)
        return arrival.examine(
            guards, verdict.advanced, given["rtol"], state["tries"], is_shortest, most_added
        )

    def _ended_at_guard(
        self,
        state: Values,
        plan: Plan,
        proposal: Proposal,
        verdict: Verdict,
        reading: Reading,
        finding: arrival.Finding,
    ) -> tuple[Plan, Proposal, Verdict, Values]:
        """Cut the step, or carry its end to the bound. Also return the guards' new entries."""
        m = self.layout.n_surfaces
        t = state["t"]
        move = proposal.move
        advanced = verdict.advanced & ~finding.is_cut
        arrives = (finding.reached != 0).any()
        added = jnp.where(arrives, finding.length * move.dt, 0)
        t1 = plan.t1 + added

        y = proposal.end["y"]
        slopes = moving_slopes(self.field, move.y1, move.f1)
        slopes = jnp.concatenate([slopes, proposal.end["f"][self.n :]])
        y = jnp.where(arrives, y + added.astype(y.dtype) * slopes, y)
        y1 = jnp.where(self.positive & (y[: self.n] < 0), 0, y[: self.n])
        proposal = proposal._replace(
            move=move._replace(y1=y1, dt=jnp.where(arrives, t1 - t, move.dt)),
            end=proposal.end | {"y": jnp.concatenate([y1, y[self.n :]])},
        )

        arguments = reading.values[:m]
        distance = abs(arguments - nearest_boundaries(self.field, arguments))
        # The bound lies one blur of the start off the surface, and rounding may add as much again.
        overshoot = distance + 2 * state["readings"][2, :m]
        margins = overshoot + reading.blur[:m] * (1 / BLUR_SHARE) + _LEAST_MARGIN
        is_on = (finding.reached[:m] != 0) | state["sliding"]
        has_left = own_levels(self.field, arguments) == state["levels"]
        margins = jnp.where(is_on, margins, jnp.where(has_left, 0, state["margins"]))
        replaces_state = advanced | plan.refreshing
        readings = jnp.stack([reading.values, reading.rates, reading.blur])
        found = {
            "readings": jnp.where(replaces_state, readings, state["readings"]),
            "margins": jnp.where(advanced, margins, state["margins"]),
            "reached": jnp.where(advanced, finding.reached, state["reached"]),
            "aim": t + larger(finding.length * move.dt, _least_step(t)),
            "tries": jnp.where(finding.is_cut, state["tries"] + 1, 0),
        }
        verdict = verdict._replace(advanced=advanced, replaces_state=replaces_state)
        return plan._replace(t1=t1), proposal, verdict, found

    def _after_step(
        self, state: Values, new: Values, plan: Plan, verdict: Verdict, timetable: Timetable
    ) -> Values:
        """Note the timed events that are due, and ask for a refresh if a jump is."""
        is_first = plan.refreshing & (state["steps"] == 0) & (state["t"] == 0)
        is_due = timetable.due_between(state["t"], new["t"]) | (is_first & timetable.due_at_zero())
        jumps = verdict.advanced & (is_due.any() | (new["reached"] != 0).any())
        # A step that a guard has shortened tells nothing of the step size, nor of stiffness.
        is_guarded = (new["tries"] > 0) | ((state["tries"] > 0) & verdict.advanced)
        return new | {
            "is_due": state["is_due"] | is_due,
            "stale": new["stale"] | jumps,
            "h": jnp.where(is_guarded | jumps, state["h"], new["h"]),
            "crawls": jnp.where(is_guarded | jumps, state["crawls"], new["crawls"]),
        }

    def _kept_on_surface(self, new: Values, held: HeldField, verdict: Verdict) -> Values:
        """Undo a slide's drift off its surface, and that of the vectors that lie in the surface."""
        t = new["t"]
        y = new["y"][: self.n]
        sides = held.sides(t, y)
        push = jnp.where(jnp.isfinite(sides.push), sides.push, 0)
        drift = pick(
            held.sliding, sides.arguments - nearest_boundaries(self.field, sides.arguments)
        )
        on_surface = y - drift.astype(y.dtype) * push
        on_surface = jnp.where(self.positive & (on_surface < 0), 0, on_surface)
        vectors = list(self.tangents.vectors(new["y"]))
        # The last of a full set is the one that the start of the slide has squashed. A derivative
        # lies off the surface if its parameter moves that, so none of those is moved.
        n_moved = 0 if self.tangents.are_derivatives else self.n - 1
        for i, vector in enumerate(vectors[:n_moved]):
            vectors[i] = vector - held.change_of_argument(t, y, vector).astype(y.dtype) * push
        changes = {"y": jnp.concatenate([on_surface, *vectors])}
        return new | seldom_changed(verdict.advanced & held.sliding.any(), changes, new)

    def _after_refresh(
        self,
        state: Values,
        new: Values,
        given: Values,
        plan: Plan,
        verdict: Verdict,
        held: HeldField,
        reading: Reading,
    ) -> tuple[Values, Jump, Write]:
        """Carry out one part of a jump, if the iteration was a refresh."""
        keeps_vectors = (state["stage"] == SETTLING) | ~verdict.finite
        kept = {name: jnp.where(keeps_vectors, state[name], new[name]) for name in ("y", "tally")}
        # A reset may have left a vector with no length, and so the later ones with no slopes.
        fresh = new | kept | {"f": jnp.where(verdict.finite & jnp.isfinite(new["f"]), new["f"], 0)}
        settled = Settler(self.field, self.tangents).settle(fresh, given, held, reading)
        changes = kept | {"f": fresh["f"]} | settled.changes
        if self.tangents.count:
            is_lost = saltation.is_lost(new["tally"] - state["tally"], self.field.dtype)
            is_lost &= state["stage"] == CLOSING
            changes["lost_at"] = jnp.where(is_lost, state["t"], state["lost_at"])
        jump, firing = seldom_nonzero(plan.refreshing, (settled.jump, settled.firing))
        return new | seldom_changed(plan.refreshing, changes, new), jump, firing


def _least_step(t: Any) -> Any:
    return abs(t) * SHORTEST_RELATIVE_STEP + SHORTEST_STEP_AT_ZERO


def _as_observed(move: Move, state: Values, jump: Jump) -> Move:
    """Return the move that an observer sees. The last refresh of a jump stands for all of it."""
    is_kink = jump.has_ended & ~jump.of_states
    f = jnp.where(is_kink, state["f_before"], jnp.where(jump.has_ended, move.f1, move.f))
    return move._replace(f=f, jump=jump)
