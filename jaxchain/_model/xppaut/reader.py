"""The model that an `.ode` file describes."""

import math
import re

import numpy as np

from ..._errors import InputError, finite_number
from ..equations import Equations, in_order
from ..expression import CONSTANTS, evaluate, number
from ..model import Model
from ..syntax import Chain, Name, Tree, names_in
from .declarations import Declarations, Entry
from .formulas import Scope, parsed
from .lines import cannot_run, statements

_TOTAL = 20.0  # XPPAUT's own default
_PLAIN = re.compile(r"[-+−]?(\d+\.?\d*|\.\d+)([eE][-+−]?\d+)?")


def model_from_ode(text: str, name: str, origin: str) -> Model:
    file = Declarations()
    for line in statements(text, origin):
        file.read(line)
    options = {entry.name.casefold(): entry for entry in file.options}
    _check(file, options, origin)
    params, numbers = ({e.name: _number(e) for e in file.of(kind).values()} for kind in ("parameter", "number"))
    began = _number(options["t0"]) if "t0" in options else 0.0
    kinds = [file.of(kind) for kind in ("rate", "parameter", "number", "fixed")]
    scope = Scope(
        spellings={key: entry.name for entries in kinds for key, entry in entries.items()},
        functions={key: (list(e.arguments), parsed(e.line, e.text)) for key, e in file.of("function").items()},
        sequences=[[entry.name for entry in entries.values()] for entries in kinds],
        constants=numbers,
        auxiliary=file.of("auxiliary"),
        t=Chain(Name("t"), (("+", began),)) if began else Name("t"),
    )
    for entry in file.of("function").values():  # so that a mistake is blamed on its own line
        with entry.line.blame():
            scope.check_function(entry.name)

    def trees(kind: str) -> dict[str, Tree]:
        return {entry.name: _resolved(entry, scope) for entry in file.of(kind).values()}

    definitions = in_order({**numbers, **trees("fixed")}, lambda name: file.of("fixed")[name.casefold()].line.blame())
    equations = Equations(trees("rate"), definitions, trees("auxiliary"))
    states = dict.fromkeys(equations.rates, 0.0) | _initial_values(file, scope, params, definitions)
    model = Model(equations, states, params, angles=_angles(file, options), name=name)
    model._language, model._source = "xppaut", text
    model._duration = abs(_number(options["total"])) if "total" in options else _TOTAL
    return model


def _check(file: Declarations, options: dict[str, Entry], origin: str) -> None:
    if not file.of("rate"):
        raise InputError(f"{origin} has no differential equation: write one as x'=... or dx/dt=...")
    for key, entry in options.items():
        if key.startswith("meth") and entry.text.lower().startswith(("d", "v")):
            with entry.line.blame():
                kind = "a map" if entry.text.lower().startswith("d") else "a Volterra equation"
                raise cannot_run(f"{kind} ({entry.name}={entry.text})")
        if key == "dt" and entry.text.startswith("-"):
            with entry.line.blame():
                raise InputError("a negative dt runs time backward, and jaxchain does not: change the equations' signs")
    for key, entry in file.of("start").items():
        if key not in file.of("rate"):
            with entry.line.blame():
                raise InputError(f"{entry.name} has an initial value and no equation: add {entry.name}'=...")


def _number(entry: Entry) -> float:
    with entry.line.blame():
        if _PLAIN.fullmatch(text := entry.text.strip()):
            return finite_number(f"the value of {entry.name}", float(text.replace("−", "-")))
        value = finite_number(f"the value of {entry.name}", number(text.lower()))
    entry.line.warn(f"{entry.name}={text} is read as {value:g}, where XPPAUT itself would stop at the first sign")
    return value


def _resolved(entry: Entry, scope: Scope) -> Tree:
    tree = parsed(entry.line, entry.text)
    with entry.line.blame():
        return scope.resolved(tree)


def _initial_values(
    file: Declarations, scope: Scope, params: dict[str, float], definitions: dict[str, Tree]
) -> dict[str, float]:
    """A formula is worked out once, at the file's own values."""
    values, found = {"t": 0.0, **CONSTANTS, **params}, {}
    for name, tree in definitions.items():
        if all(used in values for used in names_in(tree)):
            values[name] = evaluate(tree, values, np)
    for key, entry in file.of("start").items():
        tree = _resolved(entry, scope)
        with entry.line.blame():
            if others := [used for used in names_in(tree) if used not in values]:
                raise InputError(f"the initial value of {entry.name} uses {others[0]}, which is not a constant")
            found[scope.spellings[key]] = finite_number(
                f"the initial value of {entry.name}", evaluate(tree, values, np)
            )
        if set(names_in(tree)) - set(CONSTANTS):
            entry.line.warn(
                f"{entry.name} starts at {found[scope.spellings[key]]:g}, whatever values are set or varied"
            )
    return found


def _angles(file: Declarations, options: dict[str, Entry]) -> list[str]:
    folds = [entry for entry in file.options if entry.name.casefold() == "fold"]
    for entry in folds:
        with entry.line.blame():
            if entry.text.casefold() not in file.of("rate"):
                raise InputError(f"fold names {entry.text!r}, which is not a state")
            if "tor_per" in options and not math.isclose(_number(options["tor_per"]), 2 * math.pi, rel_tol=1e-3):
                raise InputError(
                    f"a folded state must have the period 2π, and tor_per is another: rescale {entry.text}"
                )
    return [file.of("rate")[entry.text.casefold()].name for entry in folds]
