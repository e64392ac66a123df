"""A model's events: when each one fires, and what it does to the states."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .._errors import InputError, finite_number, positive_number, unknown_name_error
from .._jax import jnp
from .equations import Equations, Formula, PeriodFormula, parse_period
from .expression import parse_checked
from .limits import MAX_EVENTS, require_at_most

StateFunction = Callable[[Any, Any, Mapping[str, Any]], Any]
"""A function of `(t, y, p)`, like a model's right-hand side."""

Time = float | Callable[[Mapping[str, Any]], Any]
"""A time, as a number or as a function of the parameters."""

_TRIGGERS = ("when", "every", "at")
_KEYS = (*_TRIGGERS, "offset", "set", "stop")

_MOST_PULSES_IN_A_PERIOD = 1000
"""Intervals that come back into step only after more pulses than this have no common period."""

_SAME_RATIO = 1e-12  # A ratio of two decimal numbers is a fraction but for rounding.


@dataclass(frozen=True)
class Reset:
    """The new values that an event gives to some states. An instance is a `StateFunction`."""

    assignments: tuple[tuple[int, StateFunction], ...]
    """The place of each state that is set, with its new value."""
    in_turn: bool = False
    """Whether each value sees the states that were set before it, as in XPPAUT."""

    @property
    def is_all_formulas(self) -> bool:
        return all(isinstance(value, Formula) for _, value in self.assignments)

    def __call__(self, t: Any, y: Any, p: Mapping[str, Any]) -> Any:
        new = list(y)
        for place, value in self.assignments:
            if self.in_turn and isinstance(value, Formula):
                new[place] = value.with_changed_states(t, y, p, new)
            else:
                new[place] = value(t, y, p)
        return new


@dataclass(frozen=True)
class Condition:
    """A user's function for `when`. If it is true or false, it fires as it comes true."""

    function: StateFunction

    def __call__(self, t: Any, y: Any, p: Mapping[str, Any]) -> Any:
        value = self.function(t, y, p)
        return jnp.where(value, 1.0, -1.0) if getattr(value, "dtype", None) == np.bool_ else value


@dataclass(frozen=True)
class Event:
    """One event. It has exactly one of `when`, `every` and `at`."""

    when: StateFunction | None = None
    """It fires where this rises through zero."""
    every: Time | None = None
    """It fires at the times `offset + k·every` that are after time zero."""
    offset: Time = 0.0
    at: Time | None = None
    """It fires once, at this time."""
    reset: Reset | None = None
    stops: bool = False

    @property
    def is_all_formulas(self) -> bool:
        """Whether it has no Python function, so that its `repr` tells all that it does."""
        values = [value for _, value in self.reset.assignments] if self.reset else []
        parts = (self.when, self.every, self.offset, self.at, *values)
        return all(isinstance(part, Formula | PeriodFormula) for part in filter(callable, parts))


def checked_events(events: Any, scope: Equations, params: Iterable[str]) -> tuple[Event, ...]:
    """Return the events that a user has described, or refuse them.

    Their formulas may use the states and the definitions of `scope`, the parameters, and `t`.
    """
    if isinstance(events, Mapping | str) or not isinstance(events, Iterable):
        raise InputError(
            f"events must be a list, as in [{{'when': 'v - 1', 'set': {{'v': 0}}}}], not {events!r}"
        )
    events = list(events)
    require_at_most(len(events), MAX_EVENTS, "events")
    checked = []
    for number, event in enumerate(events, 1):
        try:
            checked.append(checked_event(event, scope, params))
        except InputError as error:
            raise InputError(f"event {number}: {error}") from None
    return tuple(checked)


def checked_event(entries: Any, scope: Equations, params: Iterable[str]) -> Event:
    """Return one event, as `checked_events` does."""
    if isinstance(entries, Event):
        return entries
    if not isinstance(entries, Mapping):
        raise InputError(f"it must have entries such as when and set, and not be {entries!r}")
    _check_keys(entries)
    params = list(params)
    stops = entries.get("stop", False)
    if not isinstance(stops, bool | np.bool_):
        raise InputError(f"stop must be true or false, not {stops!r}")
    times = {
        key: checked_time(key, entries[key], params)
        for key in ("every", "offset", "at")
        if key in entries
    }
    when = _checked_condition(entries["when"], scope, params) if "when" in entries else None
    reset = _checked_reset(entries["set"], scope, params) if "set" in entries else None
    return Event(when, reset=reset, stops=bool(stops), **times)


def _check_keys(entries: Mapping[str, Any]) -> None:
    for key in entries:
        if key not in _KEYS:
            raise unknown_name_error("entry", key, _KEYS)
    triggers = [key for key in _TRIGGERS if key in entries]
    if not triggers:
        raise InputError("it needs one of when, every and at, to say when it fires")
    if len(triggers) > 1:
        raise InputError(f"it has both {triggers[0]} and {triggers[1]}: make two events of it")
    if "offset" in entries and "every" not in entries:
        raise InputError("offset shifts the times of every, and it has no every")


def checked_time(key: str, value: Any, params: list[str]) -> Time:
    """Return a delay, or one of an event's times. It may depend on the parameters alone."""
    if isinstance(value, str):
        try:
            value = parse_period(value, params)
        except InputError as error:
            raise InputError(f"{key} may use only parameters: {error}") from None
    if callable(value):
        return value
    if key == "offset":
        return finite_number(key, value)
    return positive_number(key, value, or_zero=key != "every")


def _checked_condition(value: Any, scope: Equations, params: list[str]) -> StateFunction:
    if not isinstance(value, str) and not callable(value):
        raise InputError(f'when must be a formula in quotes, such as "x - 1", not {value!r}')
    condition = checked_function("when", value, scope, params)
    return condition.as_condition() if isinstance(condition, Formula) else Condition(condition)


def _checked_reset(values: Any, scope: Equations, params: list[str]) -> Reset:
    if not isinstance(values, Mapping):
        raise InputError(f'set must give states their new values, as in x = "0", not {values!r}')
    states = list(scope.rates)
    assignments = []
    for name, value in values.items():
        if name in params:
            raise InputError(
                f"it sets the parameter {name!r}: make that a state, whose equation is 0"
            )
        if name not in states:
            raise unknown_name_error("state in set:", name, states)
        function = checked_function(f"the new value of {name!r}", value, scope, params)
        assignments.append((states.index(name), function))
    return Reset(tuple(assignments))


def checked_function(what: str, value: Any, scope: Equations, params: list[str]) -> StateFunction:
    """Return a number, a formula or a function as a function of `(t, y, p)`."""
    if callable(value):
        return value
    if not isinstance(value, str):
        return Formula(finite_number(what, value), scope)
    try:
        tree = parse_checked(value, [*scope.rates, *params, *scope.definitions, "t"])
        if scope.uses_delay(tree):
            raise InputError("only equations can use a definition that has a delay")
        return Formula(tree, scope)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def period_of_pulses(events: Iterable[Event]) -> Time | None:
    """Return the time after which all regular events repeat, or None if none is known.

    That is their interval if they share one, and the least common multiple of plain numbers.
    """
    intervals = [event.every for event in events if event.every is not None]
    if not intervals:
        return None
    if all(interval == intervals[0] for interval in intervals):
        return intervals[0]
    numbers = [interval for interval in intervals if not callable(interval)]
    if len(numbers) < len(intervals):
        return None
    longest = max(numbers)
    ratios = [longest / number for number in numbers]
    fractions = [Fraction(ratio).limit_denominator(_MOST_PULSES_IN_A_PERIOD) for ratio in ratios]
    multiple = math.lcm(*(fraction.denominator for fraction in fractions))
    are_exact = np.allclose(np.array(fractions, float), ratios, _SAME_RATIO, 0)
    return multiple * longest if are_exact and multiple <= _MOST_PULSES_IN_A_PERIOD else None


@dataclass(frozen=True)
class TimeFunction:
    """A `Time` as a function of `(t, y, p)`, which is the form that is traced."""

    time: Time

    def __call__(self, t: Any, y: Any, p: Mapping[str, Any]) -> Any:
        return self.time(p) if callable(self.time) else jnp.asarray(self.time)
