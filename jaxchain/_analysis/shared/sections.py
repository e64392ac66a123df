"""The `section`, `direction` and `strobe` keywords of `scan`, checked and traced."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._categories import AFTER_EVENTS
from ..._errors import InputError, finite_number, positive_number, unknown_name_error
from ..._jax import jnp
from ..._model.expression import evaluate, parse_checked
from ..._model.field import Field, TracedFunction, trace
from ..._model.model import Model, source_of
from ..._program.observers.events import Section

_Surface = Callable[[Any, Any, Any], Any]
"""A function of `(t, y, p)` that is zero on the section."""

_DIRECTIONS = ("up", "down", "both")


def make_section(
    model: Model, field: Field, section: Any, direction: str, strobe: Any
) -> tuple[Section | None, str | None]:
    """Return the section or strobe that was asked for, and its description for the attributes.

    If neither was, a model whose events set states gets a section at those. Any other has none.
    """
    if direction not in _DIRECTIONS:
        raise unknown_name_error("direction", direction, _DIRECTIONS)
    has_strobe = strobe is not None and strobe is not False
    if field.is_map and (has_strobe or section is not None):
        raise InputError("a map takes no section and no strobe: its maxima are all its iterates")
    if has_strobe:
        if section is not None:
            raise InputError("give either a section or a strobe, not both")
        return _strobe(model, field, strobe)
    if section is None and any(event.reset for event in field.events):
        return Section(function=None), AFTER_EVENTS
    if section is None:
        return None, None
    surface, description = _surface(model, section)
    function = _traced(surface, model, field, field.dtype)
    crossings = Section(function, rising=direction != "down", falling=direction != "up")
    return crossings, f"{description}, {direction}"


def _strobe(model: Model, field: Field, strobe: Any) -> tuple[Section, str]:
    """Return a strobe at the forcing period (for True) or at an interval, and its description."""
    if strobe is True:
        if field.period is None:
            raise InputError(
                "the model has no forcing period: declare its period, or give the strobe's interval"
            )
        return Section(field.period, is_strobe=True), "every forcing period"
    interval = positive_number("strobe", strobe)
    # Times are float64 in any precision.
    function = _traced(lambda t, y, p: interval, model, field, np.dtype("float64"))
    return Section(function, is_strobe=True), f"every {interval!r}"


def _traced(
    function: _Surface, model: Model, field: Field, result_dtype: np.dtype
) -> TracedFunction:
    """Trace a function of `(t, y, p)` that gives one number."""
    parameters = tuple(model.params)
    return trace("section", function, field.n_states, parameters, field.dtype, (), result_dtype)


def _surface(model: Model, section: Any) -> tuple[_Surface, str]:
    """Return the function that is zero on a section given in any form, and its description."""
    if callable(section):
        return section, source_of(section).strip()
    if isinstance(section, Mapping) and len(section) == 1:
        ((name, level),) = section.items()
        return _level_of_state(model, name, level)
    if isinstance(section, str) and section.count("=") <= 1:
        return _equation(model, section)
    raise InputError(
        f"section must be an equation such as 'x = 0.5', or a function, not {section!r}"
    )


def _level_of_state(model: Model, name: Any, level: Any) -> tuple[_Surface, str]:
    """Return the surface on which one state has this level, and its description."""
    states = list(model.states)
    if name not in states:
        raise unknown_name_error("state", name, states)
    index = states.index(name)
    level = finite_number("the section's level", level)
    return (lambda t, y, p: y[index] - level), f"{name} = {level!r}"


def _equation(model: Model, text: str) -> tuple[_Surface, str]:
    """Return the surface on which an equation holds, and its description.

    A text with no equals sign is taken to equal zero.
    """
    states = list(model.states)
    known_names = [*states, *model.params, "t"]
    left_text, equals_sign, right_text = text.partition("=")
    left = parse_checked(left_text, known_names)
    right = parse_checked(right_text if equals_sign else "0", known_names)

    def difference(t: Any, y: Any, p: Any) -> Any:
        values = {"t": t, **dict(zip(states, y, strict=True)), **p}
        return evaluate(left, values, jnp) - evaluate(right, values, jnp)

    return difference, text if equals_sign else f"{text} = 0"
