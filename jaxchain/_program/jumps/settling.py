"""Carrying out a jump, one change for each refresh of the slopes.

One change can call for others. A reset may carry the states across a switch, or across another
event's condition, and the far side of a switch may lead straight back. So each refresh does the
first of these that applies, and asks for another refresh:

1. A switch whose argument has moved elsewhere takes that argument's level.
2. An event fires whose condition was carried above zero. None fires twice in one jump.
3. A slide ends if one side leads away from its surface.
4. A slide begins along a switch that was just crossed, if its far side leads back.
5. The next guard that has reached a bound has its turn, or the next timed event. Switches come
   first, and events follow in the order of the model.

If none applies, the jump is over. The same rules give a member its levels at the start of a run.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._categories import Status
from ..._jax import jnp
from ..._model.field import Field
from ..base import Values, Write
from ..iteration import SHORTEST_RELATIVE_STEP
from ..observers.base import Jump
from ..observers.roots import first_flag, pick
from ..populations import DeepRange
from ..tangents import Tangents
from . import saltation
from .filippov import HeldField, levels_beside, nearest_boundaries, sliding_kinds
from .guards import BLUR_SHARE, Reading, moving_slopes, own_levels
from .state import CLOSING, SETTLING, SMOOTH, Layout
from .timetable import Timetable

_CROWDED_SHARE = 10
"""Two jumps are *crowded* if the guard has moved by less than its tolerance between them, and if
they are less than this times the root of `rtol` apart, in free steps. A bounce as low as the
tolerance lasts about that long. The solver no longer resolves such motion."""

_CROWDED_ROUNDINGS = 1000  # They are also crowded if only this many shortest steps part them.

_MOST_CROWDED = 40
_MORE_FOR_A_CAUSE = 4
"""A member has endless events after that many crowded jumps in a row, or refreshes in one jump. It
gets this many more for each guard and event, as many of those may well be due at one moment."""


class Settled(NamedTuple):
    """The outcome of one refresh."""

    changes: Values
    """The entries of the state that it sets."""
    jump: Jump
    firing: Write


class _Turn(NamedTuple):
    """What rules 2 and 5 have chosen. At most one guard or timed event is flagged."""

    guard: Any
    fires: Any
    """A flag for each event."""
    is_by_rule_5: Any


@dataclass(frozen=True)
class Settler:
    """The rules of this module, for one model."""

    field: Field
    tangents: Tangents

    def settle(self, state: Values, given: Values, held: HeldField, reading: Reading) -> Settled:
        """Apply the first rule that fits, to a state whose slopes and guards are fresh."""
        layout = Layout.of(self.field)
        new, is_unsettled, carried_up = self._with_own_levels(state, reading)
        fires = first_flag(self._of_events(carried_up) & ~state["has_fired"]) & ~is_unsettled
        is_unsettled |= fires.any()
        if layout.may_slide:
            new, is_unsettled = self._with_slides(new, held, reading, is_unsettled)
        turn = self._next_turn(new, fires, is_free=~is_unsettled)

        begins = (state["stage"] == SMOOTH) & (turn.is_by_rule_5 | turn.fires.any())
        new |= self._beginning(state, given, reading, begins)
        new = self._with_guard_crossed(new, reading, turn.guard)
        # An event whose condition was carried up waits at its old level until it has fired.
        waits = carried_up & ~self._of_surfaces(state["has_fired"] | turn.fires)
        new["levels"] = jnp.where(waits, state["levels"], new["levels"])

        is_quiet = ~is_unsettled & ~turn.is_by_rule_5
        is_over = is_quiet & (state["stage"] == SETTLING)
        if self.tangents.count:
            new = self._with_delay(new, given, turn, ~is_unsettled, is_over)
        new, firing = self._fired(new, given, turn.fires)
        closes = is_over & bool(self.tangents.count)
        has_ended = is_quiet & (state["stage"] != SMOOTH) & ~closes
        stage = jnp.where(begins, SETTLING, jnp.where(closes, CLOSING, state["stage"]))
        new["stage"] = jnp.where(has_ended, SMOOTH, stage)
        new["stale"] = ~is_quiet | closes
        new["refreshes"] = jnp.where(new["stale"], state["refreshes"] + 1, 0)
        allowed = _MOST_CROWDED + _MORE_FOR_A_CAUSE * (layout.n_guards + len(self.field.events))
        is_endless = (new["crowded"] > allowed) | (new["refreshes"] > allowed)
        is_endless |= is_over & self._slips_through(new)
        new["status"] = _with_status(new, is_endless, Status.endless_events)
        new, jump = self._ending(new, has_ended)
        changes = {name: value for name, value in new.items() if value is not state[name]}
        return Settled(changes, jump, firing)

    def _slips_through(self, state: Values) -> Any:
        """Return whether a bounce was too low to be resolved, so that the next would be missed."""
        has_repeated = self._of_surfaces(state["has_fired"] & state["fired_before"])
        stays_above = (state["levels"] > 0) & (state["margins"] > 0)
        return (state["crowded"] > 0) & (has_repeated & stays_above).any()

    def _of_events(self, of_surfaces: Any) -> Any:
        """Return the flags of the conditions, each in its event's place."""
        flags = iter(of_surfaces[len(self.field.switches) :])
        return jnp.array([next(flags) if e.condition else False for e in self.field.events], bool)

    def _of_surfaces(self, of_events: Any) -> Any:
        """Return the flags of the events that have conditions, each in its surface's place."""
        flags = [flag for flag, e in zip(of_events, self.field.events, strict=True) if e.condition]
        return jnp.array([*(False for _ in range(len(self.field.switches))), *flags], bool)

    def _with_own_levels(self, state: Values, reading: Reading) -> tuple[Values, Any, Any]:
        """Apply rule 1, and let the events' levels follow their conditions.

        Returns the state, whether rule 1 applied, and which conditions were carried above zero.
        """
        layout = Layout.of(self.field)
        m = layout.n_surfaces
        arguments = reading.values[:m]
        levels = state["levels"]
        distance = abs(arguments - nearest_boundaries(self.field, arguments))
        is_on = (state["margins"] > 0) & (distance <= state["margins"])
        # A reset may put the states on another event's surface, from which they then move back.
        moves_back = (distance * BLUR_SHARE <= reading.blur[:m]) & (reading.rates[:m] < 0)
        own = jnp.where(layout.is_condition & moves_back, -1, own_levels(self.field, arguments))
        is_wrong = (abs(own - levels) > 0) & ~is_on & (state["reached"][:m] == 0)
        is_unsettled = ((is_wrong & ~layout.is_condition) | (state["sliding"] & ~is_on)).any()
        # A condition means nothing until the switches inside it are right.
        is_wrong &= ~(layout.is_condition & is_unsettled)
        # After a bounce the condition is still zero, but falls again. A dead one leaves it still.
        f = state["f"][: self.field.n_states]
        taken_away = reading.change_along(state["f_before"] - f) * (state["stage"] == SETTLING)
        rounding = np.sqrt(np.finfo(f.dtype).eps) * jnp.maximum(taken_away, 0)
        is_rearmed = layout.is_condition & is_on & (reading.rates < rounding)[:m]
        is_rearmed &= state["reached"][:m] == 0
        changes = {
            "levels": jnp.where(is_wrong, own, jnp.where(is_rearmed, -1, levels)),
            "margins": jnp.where(is_on, state["margins"], 0),
            "sliding": state["sliding"] & is_on,
            "crossed": jnp.where(is_on, state["crossed"], 0),
        }
        return state | changes, is_unsettled, is_wrong & layout.is_condition & (levels < 0)

    def _with_slides(
        self, state: Values, held: HeldField, reading: Reading, is_unsettled: Any
    ) -> tuple[Values, Any]:
        """Apply rules 3 and 4. Return the state, and whether any rule has applied so far."""
        m = Layout.of(self.field).n_surfaces
        sliding = state["sliding"]
        sides = held.sides(state["t"], state["y"][: self.field.n_states])
        ends = ~is_unsettled & sliding.any() & ~sides.attracts
        state = self._with_slide_ended(state, reading, ends, goes_up=~(sides.rate_below < 0))
        is_free = ~is_unsettled & ~ends

        onward_speed = state["crossed"] * reading.rates[:m]
        is_candidate = sliding_kinds(self.field) & (state["crossed"] != 0) & ~sliding & is_free
        leads_back = is_candidate & (onward_speed < 0)
        # Two spellings of one surface are reached together, and the second is then never left.
        is_twin = is_candidate & (sliding & (state["crossed"] != 0)).any()
        is_twin &= onward_speed * state["h"] <= state["margins"]
        is_double = sliding.any() & (leads_back | is_twin).any()
        begins = first_flag(leads_back) & ~sliding.any()
        boundaries = nearest_boundaries(self.field, reading.values[:m])
        changes = {
            "sliding": state["sliding"] | begins,
            "levels": jnp.where(
                begins, levels_beside(self.field, boundaries, True), state["levels"]
            ),
            "status": _with_status(state, is_double, Status.double_sliding),
        }
        return state | changes, ~is_free | begins.any()

    def _with_slide_ended(self, state: Values, reading: Reading, ends: Any, goes_up: Any) -> Values:
        leaves = state["sliding"] & ends
        boundaries = nearest_boundaries(self.field, reading.values[: len(leaves)])
        levels = levels_beside(self.field, boundaries, goes_up)
        return state | {
            "sliding": state["sliding"] & ~leaves,
            "levels": jnp.where(leaves, levels, state["levels"]),
            "crossed": jnp.where(leaves, 0, state["crossed"]),
        }

    def _next_turn(self, state: Values, fires: Any, is_free: Any) -> _Turn:
        """Apply rule 5 if the member `is_free`. `fires` is the choice of rule 2."""
        layout = Layout.of(self.field)
        m = layout.n_surfaces
        reached = state["reached"]
        is_firing = np.append(layout.is_condition, [False] * layout.may_slide).astype(bool)
        is_firing &= reached > 0
        of_others = first_flag((reached != 0) & ~is_firing) & is_free
        waiting = self._of_events(is_firing[:m]) | state["is_due"]
        of_events = first_flag(waiting) & is_free & ~of_others.any()
        of_conditions = jnp.append(self._of_surfaces(of_events), np.zeros(len(reached) - m, bool))
        return _Turn(
            of_others | of_conditions, fires | of_events, of_others.any() | of_events.any()
        )

    def _beginning(self, state: Values, given: Values, reading: Reading, begins: Any) -> Values:
        """Return what is noted when a jump `begins`."""
        n = self.field.n_states
        m = Layout.of(self.field).n_surfaces
        t = state["t"]
        gap = t - state["jumped_at"]
        has_moved = (state["reached"] != 0) & (abs(reading.rates) * gap * BLUR_SHARE > reading.blur)
        is_at_rounding = gap <= _CROWDED_ROUNDINGS * SHORTEST_RELATIVE_STEP * t
        is_close = (follows_closely(state, given) & ~state["is_due"].any()) | is_at_rounding
        # Where two guards take turns, one of them may be resolved, and does not end the count.
        is_crowded = ~has_moved.any() | is_at_rounding
        noted = {
            "y_before": state["y"],
            "f_before": state["f"][:n],
            "jumped_at": t,
            "crowded": jnp.where(is_close, state["crowded"] + is_crowded, 0),
        }
        if self.tangents.count and m:
            vectors = self.tangents.vectors(state["y"])
            shifts = self.tangents.by_parameters(reading.with_parameters, given["p"])
            noted["delays"] = saltation.delays_at_surfaces(reading, vectors, shifts, m)
        return {name: jnp.where(begins, value, state[name]) for name, value in noted.items()}

    def _with_guard_crossed(self, state: Values, reading: Reading, guard: Any) -> Values:
        """Return the state after the flagged guard has passed the bound that it has reached."""
        layout = Layout.of(self.field)
        m = layout.n_surfaces
        reached = state["reached"]
        boundaries = nearest_boundaries(self.field, reading.values[:m])
        beyond = levels_beside(self.field, boundaries, reached[:m] > 0)
        state = state | {
            "levels": jnp.where(guard[:m], beyond, state["levels"]),
            "crossed": jnp.where(guard[:m], reached[:m], state["crossed"]),
            "reached": jnp.where(guard, 0, reached),
        }
        if layout.may_slide:
            return self._with_slide_ended(state, reading, guard[m], goes_up=reached[m] > 0)
        return state

    def _with_delay(
        self, state: Values, given: Values, turn: _Turn, is_free: Any, is_over: Any
    ) -> Values:
        """Move the vectors from the last turn's delay to that of this turn, if it has any."""
        surface = turn.guard[: Layout.of(self.field).n_surfaces]
        y = state["y"][: self.field.n_states]
        f = moving_slopes(self.field, y, state["f"][: len(y)])
        delay = jnp.zeros_like(state["delay"])
        if len(surface):
            delay = jnp.where(surface.any(), pick(surface, state["delays"]), delay)
        if self.field.has_timed_events:

            def time_of_turn(p: Any) -> Any:
                return pick(turn.fires, Timetable(self.field, p).latest_times(state["t"])).astype(
                    y.dtype
                )

            delay += jnp.where(
                turn.fires.any(), self.tangents.by_parameters(time_of_turn, given["p"]), 0
            )
        delay = jnp.where(is_free, delay, state["delay"])
        change = (delay - state["delay"])[:, None]
        vectors = self.tangents.vectors(state["y"]) + jnp.where(change != 0, change * f, 0)
        with_trace = saltation.with_trace_of(self.tangents.vectors(state["y_before"]), vectors)
        vectors = jnp.where(is_over & (not self.tangents.are_derivatives), with_trace, vectors)
        return state | {"y": self.tangents.joined(y, vectors, 0), "delay": delay}

    def _fired(self, state: Values, given: Values, fires: Any) -> tuple[Values, Write]:
        """Return the state after the flagged event has fired, and the row for the log."""
        field = self.field
        t = state["t"]
        before = state["y"][: field.n_states]

        def reset(t: Any, y: Any, p: Any = given["p"]) -> Any:
            after = y
            for event, flag in zip(field.events, fires, strict=True):
                if event.reset:
                    after = jnp.where(flag & np.array(event.sets), event.reset.call(t, y, p), after)
            return jnp.where(np.array(field.positive) & (after < 0), 0, after)

        y = reset(t, before)
        vectors = self.tangents.vectors(state["y"])
        if self.tangents.count:
            vectors = saltation.reset_vectors(reset, t, before, vectors, state["delay"])
            vectors += self.tangents.by_parameters(lambda p: reset(t, before, p), given["p"])
        # A very rare population is held multiplied by a power of two. What is added to it is not.
        deep = DeepRange.of(field.dtype)
        is_restocked = (y != before) & ((y == 0) | (y > np.sqrt(deep.ceiling)))
        depth = jnp.where(is_restocked, 0, state["depth"])
        stops = (fires & np.array([event.stops for event in field.events], bool)).any()
        changes = {
            "y": self.tangents.joined(y, vectors, 0),
            "depth": depth,
            "is_due": state["is_due"] & ~fires,
            "has_fired": state["has_fired"] | fires,
            "fired": state["fired"] + fires,
            "status": _with_status(state, stops, Status.stopped),
        }
        number = jnp.sum(jnp.where(fires, np.arange(len(fires), dtype=float), 0))
        row = jnp.concatenate([t[None], number[None], deep.true_value(y, depth)])
        return state | changes, Write(fires.any(), jnp.sum(state["fired"], dtype=np.int32), row)

    def _ending(self, state: Values, has_ended: Any) -> tuple[Values, Jump]:
        """Return the state with a jump that `has_ended` cleared away, and what observers see."""
        n = self.field.n_states
        has_begun_to_slide = (state["sliding"] & (state["crossed"] != 0)).any()
        is_landmark = has_ended & (state["has_fired"].any() | has_begun_to_slide)
        of_states = has_ended & self.field.is_set_by_events & (state["y"] != state["y_before"])[:n]
        changes = {
            "crossed": jnp.where(has_ended, 0, state["crossed"]),
            "has_fired": state["has_fired"] & ~has_ended,
            "fired_before": jnp.where(has_ended, state["has_fired"], state["fired_before"]),
            "landmarks": state["landmarks"] + is_landmark,
        }
        return state | changes, Jump(has_ended, of_states, is_landmark, np.False_)


def follows_closely(state: Values, given: Values) -> Any:
    """Return whether the last jump is so recent that a new one may be crowded."""
    gap = state["t"] - state["jumped_at"]
    return gap < _CROWDED_SHARE * jnp.sqrt(given["rtol"]) * state["h"]


def _with_status(state: Values, applies: Any, status: Status) -> Any:
    return jnp.where(applies, np.int32(status), state["status"])
