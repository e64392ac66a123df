"""When the timed events are due. That follows from the time alone, so a run can begin anywhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._jax import jnp
from ..._model.field import Field, TracedEvent
from ..control import smaller
from ..iteration import SHORTEST_RELATIVE_STEP

_SAME_PHASE = 1e-10
"""A time within this share of the interval before a pulse counts as that pulse's. So a run to 0.3
includes the third pulse of the interval 0.1, although 3 × 0.1 is rounded to a little more."""


@dataclass(frozen=True)
class Timetable:
    """The times of one member's events. Each result has an entry for every event, timed or not."""

    field: Field
    p: Any

    def next_time(self, t: Any) -> Any:
        """Return the first time after `t` at which any event is due, or infinity."""
        soonest: Any = np.float64(np.inf)
        for event in self.field.events:
            if event.time:
                time = self._value(event.time)
                count = self._count(event, t)
                if event.interval:
                    time = time + (count + 1) * self._value(event.interval)
                else:
                    time = jnp.where(count > 0, np.inf, time)
                soonest = smaller(time, soonest)
        return soonest

    def due_between(self, t0: Any, t1: Any) -> Any:
        """Return which events are due after `t0`, and no later than `t1`."""
        return self._flags(lambda event: self._count(event, t1) > self._count(event, t0))

    def latest_times(self, t: Any) -> Any:
        """Return the time at which each event was last due by `t`, or 0 if it has no times."""

        def latest(event: TracedEvent) -> Any:
            time = self._value(event.time)
            if not event.interval:
                return time
            return time + self._count(event, t) * self._value(event.interval)

        return jnp.array([latest(event) if event.time else 0.0 for event in self.field.events])

    def due_at_zero(self) -> Any:
        return self._flags(lambda event: (not event.interval) & (self._value(event.time) == 0))

    def is_faulty(self) -> Any:
        """Return whether a time is NaN, or an interval is not a positive number."""

        def is_faulty(event: TracedEvent) -> Any:
            interval = self._value(event.interval) if event.interval else 1.0
            return jnp.isnan(self._value(event.time)) | ~((interval > 0) & jnp.isfinite(interval))

        return self._flags(is_faulty).any()

    def _flags(self, test: Any) -> Any:
        return jnp.array(
            [test(event) if event.time else False for event in self.field.events], bool
        )

    def _count(self, event: TracedEvent, t: Any) -> Any:
        """Return a number that rises by one at each of an event's times."""
        t = t * (1 + SHORTEST_RELATIVE_STEP)
        if not event.interval:
            return jnp.where(t >= self._value(event.time), 1.0, 0.0)
        return jnp.floor((t - self._value(event.time)) / self._value(event.interval) + _SAME_PHASE)

    def _value(self, function: Any) -> Any:
        return function.call(
            jnp.zeros(()), jnp.zeros(self.field.n_states, self.field.dtype), self.p
        )
