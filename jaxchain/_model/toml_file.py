"""The model that a TOML file describes. docs/models.md explains the format."""

import functools
from collections.abc import Collection
from typing import Any

from .._errors import InputError, finite_number, unknown_name_error
from . import limits
from .delays import checked_history
from .equations import Equations, in_dependency_order, parse_period
from .events import Event, Reset, checked_event
from .expression import evaluate_number, parse_checked
from .model import Model
from .noise import checked_noise
from .syntax import Tree, is_name
from .toml_document import TomlDocument

_OPTIONS: tuple[str, ...] = (
    "name",
    "description",
    "positive",
    "period",
    "angles",
    "discrete",
    "events",
)
_OPTIONS += ("stratonovich",)
_VALUE_TABLES = ("states", "parameters")
_DEFINING_TABLES = (*_VALUE_TABLES, "definitions")
"""The tables that bring in new names. The other tables refer to those names."""
_TABLES = (
    *_DEFINING_TABLES,
    "equations",
    "noise",
    "correlations",
    "history",
    "ranges",
    "labels",
    "units",
)


def model_from_toml(text: str, default_name: str, origin: str) -> Model:
    """Return the model that `text` describes.

    Errors begin with `origin`, which is a path or a built-in name, and with the line if it is
    known.
    """
    document = TomlDocument(text, origin)
    with document.locate_errors():
        _check_tables(document)
        _check_keys(document)
    states = _read_numbers(document, "states")
    params = _read_numbers(document, "parameters")
    equations = _read_equations(document, states, params)
    period = _read_period(document, params)
    ranges = _read_ranges(document)
    events = _read_events(document, equations, params)
    history: Any = _read_history(document, equations, params)
    noise: Any = checked_noise(
        document.table("noise"),
        document.table("correlations"),
        _read_flag(document, "stratonovich"),
        equations,
        params,
        document.locate_errors,
    )
    with document.locate_errors():
        model = Model(
            equations,
            states,
            params,
            positive=document.data.get("positive", False),
            period=period,
            angles=document.data.get("angles", ()),
            ranges=ranges,
            name=document.data.get("name", default_name),
            description=document.data.get("description", ""),
            labels=document.table("labels"),
            units=document.table("units"),
            discrete=document.data.get("discrete", False),
            events=events,
            noise=noise,
            history=history,
        )
    model._language = "toml"
    model._source = text
    # A comment beside a value often gives its meaning or its unit, so the report shows it.
    model._notes = document.comments(_VALUE_TABLES)
    return model


def _check_tables(document: TomlDocument) -> None:
    """Refuse an unknown table or option, a missing table, and too many states."""
    for key, value in document.data.items():
        if key not in _OPTIONS + _TABLES:
            raise unknown_name_error("table or option", key, _TABLES + _OPTIONS)
        if key in _TABLES and not isinstance(value, dict):
            raise InputError(f"{key} must be a table: begin it with a line [{key}]")
    for table in ("states", "equations"):
        if not document.table(table):
            raise InputError(f"the table [{table}] is missing or empty")
    limits.require_at_most(len(document.table("states")), limits.MAX_STATES, "states")


def _check_keys(document: TomlDocument) -> None:
    """Refuse a misplaced option, a key that is no name, and a name that is defined twice."""
    defined_in: dict[str, str] = {}
    for table in _TABLES:
        for key, value in document.table(table).items():
            if _is_misplaced_option(table, key, value):
                raise InputError(
                    f"the option {key} is inside [{table}]: move it above the first table"
                )
            if not is_name(key):
                raise InputError(f"{key!r} in [{table}] is not a name: use letters, digits and _")
            if table not in _DEFINING_TABLES:
                continue
            if key in defined_in:
                raise InputError(
                    f"{key!r} is defined twice, in [{defined_in[key]}] and in [{table}]"
                )
            defined_in[key] = table


def _is_misplaced_option(table: str, key: str, value: Any) -> bool:
    """Return whether an entry is an option that was written below a table's header.

    A parameter may well be called `period`, so only a value that no entry could have shows this.
    """
    is_stray_list = isinstance(value, list) and table != "ranges"
    return key in _OPTIONS and (isinstance(value, bool) or is_stray_list)


def _read_equations(
    document: TomlDocument, states: Collection[str], params: Collection[str]
) -> Equations:
    """Return the definitions and the equations, of which each state must have exactly one."""
    # A dict is quick to search, and keeps the order for the list of names in a message.
    names = dict.fromkeys([*states, *params, *document.table("definitions"), "t"])
    definitions = _read_formulas(document, "definitions", names)
    rates = _read_formulas(document, "equations", names)
    for name in rates:
        if name not in states:
            with document.locate_errors("equations", name):
                error = unknown_name_error("state", name, states)
                raise InputError(f"{error} Each state needs a line in [states].")
    for name in states:
        if name not in rates:
            with document.locate_errors("states", name):
                raise InputError(f'it has no equation: add {name} = "..." to [equations]')
    locate_definition = functools.partial(document.locate_errors, "definitions")
    equations = Equations(
        rates={name: rates[name] for name in states},
        definitions=in_dependency_order(definitions, locate_definition),
    )
    for table, trees in (("definitions", definitions), ("equations", rates)):
        for name, tree in trees.items():
            with document.locate_errors(table, name):
                equations.check_delays(tree)
    return equations


def _read_history(
    document: TomlDocument, scope: Equations, params: Collection[str]
) -> Reset | None:
    """Return the table `[history]`, if there is one."""
    assignments: list[Any] = []
    for name, value in document.table("history").items():
        with document.locate_errors("history", name):
            of_state = checked_history({name: value}, scope, params)
            assignments += of_state.assignments if of_state else ()
    return Reset(tuple(assignments)) if assignments else None


def _read_flag(document: TomlDocument, key: str) -> bool:
    value = document.data.get(key, False)
    with document.locate_errors(key=key):
        if not isinstance(value, bool):
            raise InputError(f"it must be true or false, not {value!r}")
    return value


def _read_numbers(document: TomlDocument, table: str) -> dict[str, float]:
    """Return the entries of a table of values."""
    numbers = {}
    for key, value in document.table(table).items():
        with document.locate_errors(table, key):
            numbers[key] = _as_number(value)
    return numbers


def _read_formulas(document: TomlDocument, table: str, names: Collection[str]) -> dict[str, Tree]:
    """Return the entries of a table of formulas, which may use these `names`."""
    formulas = {}
    for key, value in document.table(table).items():
        with document.locate_errors(table, key):
            if isinstance(value, str):
                formulas[key] = parse_checked(value, names, allows_delays=True)
            else:
                formulas[key] = _as_number(value)
    return formulas


def _read_period(document: TomlDocument, params: Collection[str]) -> Any:
    """Return the option `period`, parsed if it is a formula. `Model` checks any other value."""
    value = document.data.get("period")
    if not isinstance(value, str):
        return value
    with document.locate_errors(key="period"):
        return parse_period(value, params)


def _read_events(document: TomlDocument, scope: Equations, params: Collection[str]) -> list[Any]:
    """Return the events, each of which stands below a header `[[events]]`."""
    tables = document.data.get("events", [])
    with document.locate_errors():
        if not isinstance(tables, list):
            raise InputError("begin each event with a line [[events]], with double brackets")
    events: list[Event] = []
    for number, table in enumerate(tables, 1):
        with document.locate_event(number):
            for key in table.keys() & set(_OPTIONS) if isinstance(table, dict) else ():
                raise InputError(f"the option {key} is inside it: move that above the first table")
            events.append(checked_event(table, scope, params))
    return events


def _read_ranges(document: TomlDocument) -> dict[str, Any]:
    """Return the ranges with their ends as numbers. `Model` checks that each is a pair."""
    ranges = {}
    for key, ends in document.table("ranges").items():
        with document.locate_errors("ranges", key):
            ranges[key] = [_as_number(end) for end in ends] if isinstance(ends, list) else ends
    return ranges


def _as_number(value: Any) -> float:
    """Return a number, or a formula of numbers such as "8/3", as a finite float."""
    return finite_number("the value", evaluate_number(value) if isinstance(value, str) else value)
