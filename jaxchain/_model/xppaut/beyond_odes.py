"""The noise and the history of an `.ode` file, as XPPAUT itself runs them."""

import dataclasses
from collections.abc import Callable, Mapping

from ..._errors import InputError
from ..equations import Equations, Formula
from ..events import Reset
from ..expression import is_delay
from ..noise import Noise, Term
from ..syntax import Tree, names_in, walk
from .auxiliary import left_out_on_error
from .declarations import Declarations, Entry
from .wiener import FactorFinder


def with_plain_auxiliary(equations: Equations, declarations: Declarations) -> Equations:
    """Leave out the `aux` quantities that need more than the present states."""
    noisy = noisy_names(equations, declarations)
    kept = {}
    for name, tree in equations.auxiliary.items():
        entry = declarations.auxiliary[name.casefold()]
        with left_out_on_error(entry), entry.line.locate_errors():
            if equations.uses_delay(tree):
                raise InputError("it has a delay")
            if not noisy.isdisjoint(names_in(tree)):
                raise InputError("it has white noise, which has no value at a single time")
            kept[name] = tree
    return dataclasses.replace(equations, auxiliary=kept)


def noisy_names(equations: Equations, declarations: Declarations) -> set[str]:
    """Return the `wiener` parameters, and the definitions that depend on them."""
    return equations.dependents([entry.name for entry in declarations.sources.values()])


def read_noise(equations: Equations, declarations: Declarations) -> tuple[Equations, Noise | None]:
    """Return the equations with the definitions that their noise needs, and that noise.

    XPPAUT holds each `wiener` parameter constant through a step. Euler's method then tends to Itô's
    solution, and every other method to Stratonovich's (Wong and Zakai, 1965).
    """
    if not declarations.sources:
        return equations, None
    finder = FactorFinder(
        {each.name for each in declarations.sources.values()}, equations.definitions
    )
    scope = dataclasses.replace(equations, definitions=equations.definitions | finder.definitions)
    sources: dict[str, int] = {}
    terms = []
    for state, entry in enumerate(declarations.rates.values()):
        with entry.line.locate_errors():
            factors = finder.factors(equations.rates[entry.name])
        for name, factor in factors.items():
            source = sources.setdefault(name, len(sources))
            terms.append(Term(state, source, Formula(factor, scope)))
    if not terms:
        return equations, None
    methods = [entry.text.lower() for entry in declarations.options if entry.key.startswith("meth")]
    is_ito = bool(methods) and methods[-1].startswith("e")
    return scope, Noise(tuple(sources), tuple(terms), is_stratonovich=not is_ito)


def read_history(
    equations: Equations,
    declarations: Declarations,
    states: Mapping[str, float],
    read: Callable[[Entry], Tree],
) -> Reset | None:
    """Return the values before time zero. In XPPAUT they are zero, unless `x(0)=` gives them."""
    for entry in (*declarations.rates.values(), *declarations.fixed.values()):
        tree = equations.rates.get(entry.name, equations.definitions.get(entry.name, 0.0))
        with entry.line.locate_errors():
            equations.check_delays(tree)
    if not equations.lags:
        return None
    trees = (*equations.rates.values(), *equations.definitions.values())
    calls = [node for tree in trees for node in walk(tree) if is_delay(node)]
    delayed_names = {name for call in calls for name in names_in(call.arguments[0])}

    assignments = []
    forgetful = []
    for place, (key, rate) in enumerate(declarations.rates.items()):
        if delayed_names.isdisjoint(equations.dependents([rate.name])):
            continue
        history = read(declarations.histories[key]) if key in declarations.histories else 0.0
        if history != states[rate.name]:
            assignments.append((place, Formula(history, equations)))
            forgetful += [] if key in declarations.histories else [declarations.initial_values[key]]
    if forgetful:
        name = forgetful[0].name
        forgetful[0].line.warn(
            f"{name} is 0 before the start, as in XPPAUT: "
            f"to have it hold its initial value there, write {name}(0)={states.get(name, 1):g}"
        )
    return Reset(tuple(assignments)) if assignments else None
