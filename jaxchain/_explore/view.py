"""What a page is to show, and its form in the page's address.

All of it comes from the page, so nothing but numbers and the model's own names gets through.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlencode

from .._dynamics.boxes import usual_range
from .._errors import InputError
from .._model.model import Model
from .._report.plan import Span, parameter_spans

DIAGRAM, CHART, BASINS = "diagram", "chart", "basins"

_NARROWEST = 1e-9
"""A window is at least this share of its ends wide. A command gives 12 digits of each."""

_LARGEST = 1e150  # of any number, so that widths and their squares stay finite

_VALUE = "set."  # In an address, this goes before the name of a value.


@dataclass(frozen=True)
class View:
    """One of the three large pictures, with the values at which it is drawn."""

    kind: str = DIAGRAM
    x: str = ""
    y: str = ""
    """In a diagram, the state that is drawn. Otherwise the second name that varies."""
    x_span: Span | None = None
    y_span: Span | None = None
    """None stands for the usual range or, in a diagram, for one that holds all peaks."""
    values: Mapping[str, float] = field(default_factory=dict)
    """The values that differ from the model's own."""
    t_end: float | None = None
    """The length of the member's orbit. By default it follows from its regime."""

    def query(self) -> str:
        """Return the part of an address that `from_query` reads."""
        entries = {"view": self.kind, "x": self.x, "y": self.y}
        for name, span in (("xs", self.x_span), ("ys", self.y_span)):
            if span:
                entries[name] = f"{span[0]!r}:{span[1]!r}"
        if self.t_end:
            entries["t"] = repr(self.t_end)
        entries |= {_VALUE + name: repr(value) for name, value in self.values.items()}
        return urlencode(entries, safe=":")

    @classmethod
    def from_query(cls, entries: Mapping[str, str]) -> "View":
        """Return the view in an address. It still has to be `fitted` to the model."""
        spans: list[Any] = [
            tuple(map(_number, entries.get(name, "").split(":"))) for name in ("xs", "ys")
        ]
        values = {
            name.removeprefix(_VALUE): _number(text)
            for name, text in entries.items()
            if name.startswith(_VALUE)
        }
        kind, x, y, t_end = (entries.get(name, "") for name in ("view", "x", "y", "t"))
        return cls(kind, x, y, spans[0], spans[1], values, _number(t_end))

    def fitted(self, model: Model) -> "View":
        """Return as much of this view as suits the model, with defaults for the rest."""
        kinds = kinds_of(model)
        kind = self.kind if self.kind in kinds else kinds[0]
        for_x, for_y = axis_choices(model, kind)
        x = self.x if self.x in for_x else for_x[0]
        others = [name for name in for_y if name != x] or [""]
        y = self.y if self.y in others else others[0]
        t_end = self.t_end if _is_number(self.t_end) and self.t_end and self.t_end > 0 else None
        return View(
            kind,
            x,
            y,
            _fitted_span(model, x, self.x_span) if (kind, x) == (self.kind, self.x) else None,
            _fitted_span(model, y, self.y_span) if (kind, y) == (self.kind, self.y) else None,
            {
                name: float(value)
                for name, value in self.values.items()
                if not fault_of(model, name, value)
            },
            t_end,
        )

    def with_values(self, values: Mapping[str, float]) -> "View":
        return dataclasses.replace(self, values={**self.values, **values})

    def varied(self, model: Model) -> dict[str, Span]:
        """Return the window of each name that varies in the picture."""
        spans = {self.x: self.x_span or usual_span(model, self.x)}
        if self.kind != DIAGRAM and self.y:
            spans[self.y] = self.y_span or usual_span(model, self.y)
        return spans


def kinds_of(model: Model) -> list[str]:
    """Return the pictures that apply: a diagram needs a parameter, and a chart needs two."""
    return [*[DIAGRAM, CHART][: len(model.params)], BASINS]


def axis_choices(model: Model, kind: str) -> tuple[list[str], list[str]]:
    """Return the names that each axis can have. The basins of one state run along a parameter."""
    params, states = list(parameter_spans(model)), list(model.states)
    if kind == BASINS:
        return states, states if len(states) > 1 else params
    return params, states if kind == DIAGRAM else params


def usual_span(model: Model, name: str) -> Span:
    if name in model.params:
        return parameter_spans(model)[name]
    low, high = usual_range(model, name)
    return (low, high) if low < high else (0.0, max(*model.states.values(), 0.0) or 1.0)


def fault_of(model: Model, name: str, value: Any) -> str:
    """Return why a name cannot have a value, or nothing if it can."""
    if not _is_number(value):
        return f"{name} needs a number"
    try:
        model._check_values(name, value)
    except InputError as error:
        return str(error)
    return ""


def _fitted_span(model: Model, name: str, span: Any) -> Span | None:
    """Return a window with no negative population or delay, or None if that leaves nothing."""
    if not name or span is None or len(span) != 2 or not all(map(_is_number, span)):
        return None
    low, high = map(float, span)
    low = 0.0 if fault_of(model, name, low) else low
    return (low, max(high, low + _NARROWEST * abs(low))) if low < high else None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < _LARGEST


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
