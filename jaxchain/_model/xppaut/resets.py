"""XPPAUT's `global` lines, as events. A line has the form `global sign condition {x=...;y=...}`.

XPPAUT makes the assignments one after another, and each sees those before it. Fixed quantities keep
the values that they had before the first.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from ..._errors import InputError, unknown_name_error
from ..equations import Equations, Formula, PeriodFormula
from ..events import Event, Reset
from ..syntax import Call, Chain, Tree, is_name, names_in
from .lines import MAX_QUOTED_TEXT, Line

_BODY = re.compile(
    r"(?P<sign>[-+]?[01])\s*(?P<condition>\{[^{}]*\}|[^{}]+)\s*\{(?P<sets>[^{}]*)\}.*"
)
_AT_A_TIME = re.compile(r"[tT](?:\s*-\s*(?P<time>[\w.]+))?")

_STOP = "arret"
_ONLY_FOR_OUTPUT = ("out_put", "no_interp")
"""These names choose what XPPAUT prints, and how roughly it locates the event."""

ReadFormula = Callable[[Line, str], Tree]


@dataclass(frozen=True)
class GlobalLine:
    """One line, with its formulas not yet parsed."""

    line: Line
    sign: int
    """1 if it fires as the condition rises through zero, -1 as it falls, and 0 where it is zero."""
    condition: str
    assignments: tuple[tuple[str, str], ...]

    @classmethod
    def read(cls, line: Line, body: str) -> "GlobalLine":
        parts = _BODY.fullmatch(body.strip())
        if parts is None:
            raise InputError("write this line as global 1 condition {x=...;y=...}, with 1, -1 or 0")
        assignments = []
        for item in filter(str.strip, parts["sets"].split(";")):
            name, equals, value = (part.strip() for part in item.partition("="))
            if not equals or not is_name(name):
                raise InputError(f"cannot read {item[:MAX_QUOTED_TEXT]!r}: write name=value")
            assignments.append((name, value))
        return cls(line, int(parts["sign"]), parts["condition"].strip("{} \t"), tuple(assignments))

    def as_event(
        self, read: ReadFormula, scope: Equations, params: Collection[str], start_time: float
    ) -> Event:
        """Return the event. `start_time` is XPPAUT's time at the start of a run."""
        places = {name.casefold(): place for place, name in enumerate(scope.rates)}
        assignments = []
        stops = False
        for name, text in self.assignments:
            key = name.casefold()
            value = read(self.line, text)
            if key in places:
                assignments.append((places[key], Formula(value, scope)))
            elif key == _STOP and isinstance(value, float):
                stops = value > 0
            elif key == _STOP:
                raise self.line.located(f"{name} must be set to a number, such as 1 for a stop")
            elif key not in _ONLY_FOR_OUTPUT:
                raise self.line.located(unknown_name_error("state or parameter", name, scope.rates))
        reset = Reset(tuple(assignments), in_turn=True) if assignments else None
        if self.sign == 0:
            return Event(at=self._time(read, params, start_time), reset=reset, stops=stops)
        condition = read(self.line, self.condition)
        rising = condition if self.sign > 0 else Call("-", (condition,))
        return Event(Formula(rising, scope), reset=reset, stops=stops)

    def _time(self, read: ReadFormula, params: Collection[str], start_time: float) -> PeriodFormula:
        """Return the time at which a condition with the sign 0 is exactly zero."""
        parts = _AT_A_TIME.fullmatch(self.condition)
        time = read(self.line, parts["time"] or "0") if parts else None
        if time is None or not all(name in params for name in names_in(time)):
            raise self.line.located(
                "global 0 fires only if a step ends exactly on its condition, and is read only for "
                "t or t-name: write 1 or -1 for the direction of the crossing"
            )
        return PeriodFormula(Chain(time, (("-", start_time),)))
