"""The events of a path with noise.

A path can cross a threshold and come back within one step. So steps shorten as it nears one, until
that has no chance to speak of. In the finest steps it is left to chance: a Brownian bridge between
the values `a` and `b` of a condition reaches zero with the probability `exp(-2ab/(v·h))`, where `v`
is the condition's variance in a unit of time (Gobet, 2000).
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._jax import jax, jnp
from ..._model.field import Field
from ..base import Values
from ..control import larger, smaller
from ..jumps.timetable import Timetable
from ..observers.roots import pick
from ..seldom import seldom
from .brownian import Purpose, Stream
from .coefficients import Coefficients

_FINEST_SHARE = 1 / 32
"""The steps beside a threshold are this share of a cell. That bounds an event's error in time."""

_DRIFT_SHARE = 0.6  # The drift may take a path this share of its way to a threshold in one step.

_MOST_SPREADS_SQUARED = 10
"""A step that spreads less than a third of the way to a threshold is not tested for a crossing."""


class Outcome(NamedTuple):
    """The end of a step, after any events in it."""

    t: Any
    y: Any
    fired: Any
    """How often each event has fired so far."""
    first_fired: Any
    """When each first did."""
    stops: Any


class Crossings:
    """The events of one member, as seen from the start `(t, y)` of a step."""

    def __init__(self, field: Field, coefficients: Coefficients, state: Values, given: Values):
        self._field = field
        self._coefficients = coefficients
        self._state = state
        self._given = given
        self._timetable = Timetable(field, given["p"])
        if field.conditions:
            t, y = state["t"], state["y"]
            self._values = self._conditions(t, y)
            by_time, self._slopes = jax.jacfwd(self._conditions, argnums=(0, 1))(t, y)
            self._columns = coefficients.columns(coefficients.noise(t, y))
            self._pushes = self._slopes @ self._columns.T
            self._variances = jnp.sum(self._pushes**2, axis=1)
            self._speeds = abs(by_time + self._slopes @ coefficients.drift(t, y))

    def next_time(self) -> Any:
        """Return when the next timed event is due. A first step of no length sees to time zero."""
        if not self._field.has_timed_events:
            return np.float64(np.inf)
        t = self._state["t"]
        return jnp.where(self._state["steps"] == 0, t, self._timetable.next_time(t))

    def is_faulty(self) -> Any:
        return self._timetable.is_faulty() if self._field.has_timed_events else np.False_

    def longest_step(self) -> Any:
        """Return the step in which no threshold is likely to be reached, or else the finest."""
        if not self._field.conditions:
            return np.float64(np.inf)
        by_noise = self._given["nearness"] * self._values**2 / self._variances
        by_drift = _DRIFT_SHARE * abs(self._values) / self._speeds
        # A condition that stays at zero gives NaN, which `smaller` passes over.
        longest = functools.reduce(lambda a, b: smaller(b, a), [*by_noise, *by_drift], np.inf)
        return larger(longest, _FINEST_SHARE * self._given["longest"])

    def after(self, t1: Any, y1: Any, is_accepted: Any, stream: Stream) -> Outcome:
        """Carry out the events of a step that has ended at `(t1, y1)`."""
        state = self._state
        dt = t1 - state["t"]
        fires = jnp.zeros(len(self._field.events), bool)
        share, y = 1.0, y1
        if self._field.conditions:
            fires, share, y = self._first_crossing(t1, y1, stream)
        if self._field.has_timed_events:
            fires |= self._timetable.due_between(state["t"], t1)
            fires |= self._timetable.due_at_zero() & (state["steps"] == 0)
        fires &= is_accepted

        time_left = (1 - share) * dt
        t = t1 - time_left
        for event, does_fire in zip(self._field.events, fires, strict=True):
            if event.reset:
                new = event.reset.call(t, self._coefficients.visible(y), self._given["p"])
                y = jnp.where(does_fire, self._coefficients.visible(new), y)
        stops = (fires & np.array([event.stops for event in self._field.events])).any()
        if self._field.conditions:
            y = jnp.where(stops, y, self._finished_step(t, y, time_left, stream))
        first_fired = jnp.where(fires & (state["fired"] == 0), t, state["first_fired"])
        outcome = Outcome(jnp.where(stops, t, t1), y, state["fired"] + fires, first_fired, stops)
        unchanged = Outcome(t1, y1, state["fired"], state["first_fired"], np.False_)
        return seldom(fires.any(), outcome, unchanged)

    def _conditions(self, t: Any, y: Any) -> Any:
        visible = self._coefficients.visible(y)
        return jnp.stack(
            [each.call(t, visible, self._given["p"]) for each in self._field.conditions]
        )

    def _first_crossing(self, t1: Any, y1: Any, stream: Stream) -> tuple[Any, Any, Any]:
        """Return which events' conditions have reached zero, and when in the step the first did."""
        start, end = self._values, self._conditions(t1, y1)
        variances = self._variances * (t1 - self._state["t"])
        is_near = start**2 < _MOST_SPREADS_SQUARED * variances
        by_chance = stream.uniforms(len(start)) < jnp.exp(-2 * start * end / variances)
        is_hidden = seldom(is_near.any(), is_near & by_chance, jnp.zeros(len(start), bool))
        crosses = (start < 0) & ((end >= 0) | is_hidden)

        shares = jnp.where(crosses, start / (start - abs(end)), 1)
        share = functools.reduce(smaller, shares)
        y0 = self._state["y"]
        y = y0 + share.astype(y0.dtype) * (y1 - y0)
        # A hidden crossing lies off that straight line, in the direction in which noise would push.
        is_first = crosses & (shares == share)
        gap = pick(is_first, start + share * (end - start))
        variance = pick(is_first, self._variances)
        direction = pick(is_first, self._pushes) @ self._columns
        moves = is_first.any() & (variance > 0)
        y = jnp.where(moves, y - (gap / variance * direction).astype(y.dtype), y)

        flags = iter(crosses)
        fires = [next(flags) if event.condition else np.False_ for event in self._field.events]
        return jnp.stack(fires), share, y

    def _finished_step(self, t: Any, y: Any, time_left: Any, stream: Stream) -> Any:
        """Go from an event to the end of its step. That is a short way, with noise of its own."""
        h = time_left.astype(y.dtype)
        increments = jnp.sqrt(h) * stream.draw(Purpose.after_event).normal.reshape(2, -1)[0]
        return y + Coefficients(self._field, self._given["p"], y).euler_change(t, y, h, increments)
