"""The model that an `.ode` file describes."""

import math
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..._errors import InputError, finite_number
from ..equations import Equations, in_dependency_order
from ..expression import CONSTANTS, evaluate, evaluate_number
from ..model import Model
from ..syntax import Chain, Name, Tree, names_in
from .auxiliary import DeferredErrors, left_out_on_error
from .beyond_odes import noisy_names, read_history, read_noise, with_plain_auxiliary
from .declarations import Declarations, Entry
from .expansion import Expander, UserFunction
from .formulas import parse_formula
from .lines import Line, not_an_ode, read_statements
from .tables import read_table, table_path

_DEFAULT_DURATION = 20.0
"""The length of a run in XPPAUT if the file has no option `total`."""

_FOLD_PERIOD_TOLERANCE = 1e-3
"""How near to 2π the period of a folded state must be, relatively. It lets 6.28 pass."""

_RATE_STATEMENT = re.compile(r"\w+\s*(['’′]|/\s*[dD][tT])\s*=")
_PLAIN_NUMBER = re.compile(r"[-+−]?(\d+\.?\d*|\.\d+)([eE][-+−]?\d+)?")


def model_from_ode(text: str, name: str, origin: str) -> Model:
    """Return the model that `text` describes.

    `origin` is the file's path. Errors begin with it, and tables are looked for beside it.
    """
    declarations = _read_declarations(text, origin)
    options = {entry.key: entry for entry in declarations.options}
    deferred = DeferredErrors(declarations)
    if not declarations.rates:
        raise InputError(f"{origin} has no differential equation: write one as x'=... or dx/dt=...")
    _check_options(options)
    _check_initial_values_have_equations(declarations)
    is_map = _is_map(declarations)

    params = _read_numbers(declarations.parameters)
    numbers = _read_numbers(declarations.numbers)
    start_time = _read_number(options["t0"]) if "t0" in options else 0.0
    expander = _make_expander(declarations, numbers, start_time, deferred)
    equations = _read_equations(declarations, expander, params, deferred)
    equations, noise = read_noise(with_plain_auxiliary(equations, declarations), declarations)
    states = _read_initial_values(declarations, expander, params, equations)
    history = read_history(
        equations, declarations, states, lambda entry: _read_formula(entry, expander)
    )
    noisy = noisy_names(equations, declarations)
    angles = _read_angles(declarations, options)

    def read(line: Line, text: str) -> Tree:
        tree = _read_formula(Entry(line, "global", text), expander)
        if not noisy.isdisjoint(names_in(tree)) or equations.uses_delay(tree):
            raise line.located("a global line cannot use a wiener parameter or a delay")
        return tree

    constants = {*params, *CONSTANTS}
    events: Any = [
        each.as_event(read, equations, constants, start_time) for each in declarations.resets
    ]

    parts: dict[str, Any] = {"events": events, "noise": noise, "history": history}
    model = Model(equations, states, params, angles=angles, name=name, discrete=is_map, **parts)
    model._language = "xppaut"
    model._source = text
    table_paths = map(table_path, declarations.tables.values())
    model._files = [path for path in table_paths if path is not None]
    has_duration = "total" in options
    model._duration = abs(_read_number(options["total"])) if has_duration else _DEFAULT_DURATION
    if is_map:
        model._duration = float(math.floor(model._duration))
    return model


def _read_declarations(text: str, origin: str) -> Declarations:
    """Return what the statements of a file declare."""
    statements = read_statements(text, origin)
    if _is_old_format(statements):
        raise InputError(
            f"{origin} is in XPPAUT's old file format, which begins with the number of equations, "
            "and jaxchain does not read that: write each equation as x'=..., and the values after "
            "par and init"
        )
    declarations = Declarations()
    for statement in statements:
        declarations.read(statement)
    declarations.make_states_of_set_parameters()
    _warn_of_replaced_initial_values(declarations.replaced_initial_values)
    return declarations


def _is_old_format(statements: list[Line]) -> bool:
    """Return whether a file begins with a count, and has no equation in the present form."""
    if not statements or not re.match(r"\d+(\s|$)", statements[0].text):
        return False
    return not any(_RATE_STATEMENT.match(statement.text) for statement in statements)


def _warn_of_replaced_initial_values(replacements: list[tuple[Entry, Entry]]) -> None:
    """Issue one warning for all of them, since an array could otherwise cause thousands."""
    if not replacements:
        return
    earlier, later = replacements[0]
    message = f"{later.name} has an initial value in line {earlier.line.number} too"
    if len(replacements) > 1:
        message += f", and so do {len(replacements) - 1} others"
    later.line.warn(f"{message}: the last counts")


def _check_options(options: Mapping[str, Entry]) -> None:
    """Refuse the options that change what the equations mean. The others can be ignored."""
    for key, entry in options.items():
        if key.startswith("meth") and entry.text.lower().startswith("v"):
            construct = f"a Volterra equation ({entry.name}={entry.text})"
            raise entry.line.located(not_an_ode(construct))
        if key == "dt" and entry.text.startswith("-"):
            raise entry.line.located(
                "a negative dt runs time backward, and jaxchain does not: "
                "change the equations' signs"
            )


def _is_map(declarations: Declarations) -> bool:
    """Return whether the equations give next values. One `x(t+1)=` makes all of them do so."""
    methods = [entry for entry in declarations.options if entry.key.startswith("meth")]
    is_discrete = bool(methods) and methods[-1].text.lower().startswith("d")
    is_map = is_discrete or declarations.has_next_values
    if is_map and declarations.resets:
        raise declarations.resets[0].line.located(
            "a map does not take global: write it into the equations with if(...)then(...)else(...)"
        )
    return is_map


def _check_initial_values_have_equations(declarations: Declarations) -> None:
    """Refuse an initial value for a name that is no state."""
    for key, entry in declarations.initial_values.items():
        if key not in declarations.rates:
            raise entry.line.located(
                f"{entry.name} has an initial value and no equation: add {entry.name}'=..."
            )


def _read_numbers(entries: Mapping[str, Entry]) -> dict[str, float]:
    return {entry.name: _read_number(entry) for entry in entries.values()}


def _read_number(entry: Entry) -> float:
    """Return an entry's value. A formula such as `1/3` gets a warning, as XPPAUT would read 1."""
    text = entry.text.strip()
    what = f"the value of {entry.name}"
    with entry.line.locate_errors():
        if _PLAIN_NUMBER.fullmatch(text):
            return finite_number(what, float(text.replace("−", "-")))
        value = finite_number(what, evaluate_number(text.lower()))
    entry.line.warn(
        f"{entry.name}={text} is read as {value:g}, "
        "where XPPAUT itself would stop at the first sign"
    )
    return value


def _make_expander(
    declarations: Declarations,
    numbers: dict[str, float],
    start_time: float,
    deferred: DeferredErrors,
) -> Expander:
    """Return the expander for a file's formulas, after parsing and checking its functions."""
    functions = {}
    for key, entry in declarations.functions.items():
        with deferred.deferring(key):
            functions[key] = UserFunction(entry.arguments, parse_formula(entry.line, entry.text))
    kinds = [declarations.rates, declarations.parameters, declarations.numbers, declarations.fixed]
    kinds.append(declarations.sources)
    expander = Expander(
        spellings={key: entry.name for entries in kinds for key, entry in entries.items()},
        functions=functions,
        table_names={key: entry.name for key, entry in declarations.tables.items()},
        auxiliary_keys=declarations.auxiliary.keys(),
        numbers=numbers,
        names_by_kind=[[entry.name for entry in entries.values()] for entries in kinds],
        time=Chain(Name("t"), (("+", start_time),)) if start_time else Name("t"),
    )
    # Each function is checked by itself, so that a mistake names its line and not a caller's.
    for key in functions:
        entry = declarations.functions[key]
        with deferred.deferring(key), entry.line.locate_errors():
            expander.check_function(entry.name)
    return expander


def _read_formula(entry: Entry, expander: Expander) -> Tree:
    """Return an entry's formula, parsed and expanded."""
    tree = parse_formula(entry.line, entry.text)
    with entry.line.locate_errors():
        return expander.expand(tree)


def _read_equations(
    declarations: Declarations,
    expander: Expander,
    params: dict[str, float],
    deferred: DeferredErrors,
) -> Equations:
    """Return all formulas of a file, but for `aux` lines that fail and what only those use."""
    tables = {}
    for key, entry in declarations.tables.items():
        with deferred.deferring(key):
            tables[entry.name] = read_table(entry, expander, params)
    fixed = {}
    for key, entry in declarations.fixed.items():
        with deferred.deferring(key):
            fixed[key] = _read_formula(entry, expander)
    rates = {entry.name: _read_formula(entry, expander) for entry in declarations.rates.values()}
    auxiliary = {}
    for entry in declarations.auxiliary.values():
        with left_out_on_error(entry):
            if (error := deferred.first_error_behind(entry)) is not None:
                raise error
            auxiliary[entry.name] = _read_formula(entry, expander)

    # The rates are the drift, in which every wiener parameter is zero.
    definitions: dict[str, Tree] = {entry.name: 0.0 for entry in declarations.sources.values()}
    definitions |= expander.numbers
    for key, tree in fixed.items():
        entry = declarations.fixed[key]
        if deferred.first_error_behind(entry) is None:
            definitions[entry.name] = tree

    def locate_definition(name: str) -> AbstractContextManager[None]:
        return declarations.fixed[name.casefold()].line.locate_errors()

    return Equations(rates, in_dependency_order(definitions, locate_definition), auxiliary, tables)


def _read_initial_values(
    declarations: Declarations, expander: Expander, params: dict[str, float], equations: Equations
) -> dict[str, float]:
    """Return every state's initial value, which is zero if the file gives none.

    A formula is worked out once, at the file's own parameter values.
    """
    known_values = _values_without_states(equations, params)
    states = dict.fromkeys(equations.rates, 0.0)
    for key, entry in declarations.initial_values.items():
        tree = _read_formula(entry, expander)
        what = f"the initial value of {entry.name}"
        with entry.line.locate_errors():
            if equations.uses_delay(tree):
                raise InputError(f"{what} has a delay")
            for name in names_in(tree):
                if name not in known_values:
                    raise InputError(f"{what} uses {name}, which is not a constant")
            value = finite_number(what, evaluate(tree, known_values, np))
        if any(name not in (*CONSTANTS, "t") for name in names_in(tree)):
            entry.line.warn(f"{entry.name} starts at {value:g}, whatever values are set or varied")
        states[expander.spellings[key]] = value
    return states


def _values_without_states(equations: Equations, params: dict[str, float]) -> dict[str, Any]:
    """Return the value at time zero of every name that does not depend on a state."""
    values = {"t": 0.0, **CONSTANTS, **params, **equations.table_functions(params, np)}
    for name, tree in equations.definitions.items():
        if all(used in values for used in names_in(tree)) and not equations.uses_delay(tree):
            values[name] = evaluate(tree, values, np)
    return values


def _read_angles(declarations: Declarations, options: Mapping[str, Entry]) -> list[str]:
    """Return the states that the option `fold` puts on a circle. Its length is `tor_per`."""
    angles = []
    for entry in declarations.options:
        if entry.key != "fold":
            continue
        state = declarations.rates.get(entry.text.casefold())
        with entry.line.locate_errors():
            if state is None:
                raise InputError(f"fold names {entry.text!r}, which is not a state")
        period = _read_number(options["tor_per"]) if "tor_per" in options else math.tau
        with entry.line.locate_errors():
            if not math.isclose(period, math.tau, rel_tol=_FOLD_PERIOD_TOLERANCE):
                raise InputError(
                    "a folded state must have the period 2π, and tor_per is another: "
                    f"rescale {entry.text}"
                )
        angles.append(state.name)
    return angles
