"""A model in print, for the report and for a notebook: its equations and its values."""

import functools
import inspect
import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from .. import responses
from .._model.equations import Equations
from .._model.events import Condition, Event
from .._model.model import Model, source_of
from .._model.syntax import Call, Chain, Name, Tree, walk
from .markup import Html, joined, table, tag
from .mathml import equation, formula, inline, symbol
from .traced import equations_of

_MOST_EQUATIONS = 200  # nobody reads more, and a browser is slow to typeset them
_LONGEST_NAME = 12  # letters: a term with a few longer names is wider than a page
_RESERVED_LETTERS = ("t", "d", "e")  # time, the derivative and Euler's number
_USUAL_LETTERS = {"prey": "x", "predator": "y"}  # for the arguments of a response function
_MOST_UNSTACKED_EXTRAS = 2  # columns beside name and value that still fit a narrow screen


def for_notebook(model: Model) -> str:
    """Return the HTML by which a notebook shows a model."""
    description = f": {model.description}" if model.description else ""
    heading = tag("p", tag("strong", model.name), description)
    return tag("div", joined([heading, *model_blocks(model, {})], "\n"))


def model_blocks(model: Model, spans: Mapping[str, tuple[float, float]]) -> list[Html]:
    """Return a model's equations and tables. `spans` are the studied ranges of parameters."""
    equations = equations_of(model)
    letters: dict[str, str] = {}
    if equations is None or len(equations.rates) + len(equations.definitions) > _MOST_EQUATIONS:
        excuse = "The equations are too long or too unusual to typeset. This is their source."
        blocks = [tag("p", excuse), tag("pre", model._source)]
    else:
        names = [*model.states, *model.params, *equations.definitions]
        letters = _letters_for_long_names(names, equations.tables)
        blocks = _equation_blocks(equations, letters, is_map=model.discrete)
        # A report outlives the script that made it, so it keeps the source too.
        if model._language == "python" and spans:
            blocks.append(tag("pre", model._source))
    blocks += [block for event in model._events for block in _event_blocks(event, model, letters)]
    blocks += _noise_blocks(model, letters) + _history_blocks(model, letters)
    if "t" in model.units:
        blocks.append(tag("p", f"The unit of time is: {model.units['t']}."))

    kinds = dict.fromkeys(model.positive, "population") | dict.fromkeys(model.angles, "angle")
    blocks.append(_value_table(model, letters, ("state", "start"), model.states, {"kind": kinds}))
    return blocks + _parameter_blocks(model, letters, spans)


def _parameter_blocks(
    model: Model, letters: Mapping[str, str], spans: Mapping[str, tuple[float, float]]
) -> list[Html]:
    """Return the table of parameters. A studied range that is not the model's own gets a star."""
    if not model.params:
        return []
    ranges = {name: f"{low:g} to {high:g}" for name, (low, high) in spans.items()}
    starred = [name for name, span in spans.items() if model.ranges.get(name) != span]
    for name in starred:
        ranges[name] += "*"
    titles = ("parameter", "value")
    blocks = [_value_table(model, letters, titles, model.params, {"range studied": ranges})]
    if starred:
        note = "* Not from the model: from --vary, or else from a quarter of the value to twice it."
        blocks.append(tag("p", note))
    return blocks


def _letters_for_long_names(names: list[str], other_names: Collection[str]) -> dict[str, str]:
    """Choose a letter for each name that is too long for an equation.

    It is the name's first letter, with a number after it if that is taken.
    """
    taken = {*_RESERVED_LETTERS, *names, *other_names}
    letters = {}
    for name in names:
        if len(name) <= _LONGEST_NAME:
            continue
        first = next(filter(str.isalpha, name), "x")
        numbered = (f"{first}{number}" for number in itertools.count(1))
        choices = itertools.chain([first.upper(), first.lower()], numbered)
        letters[name] = next(choice for choice in choices if choice not in taken)
        taken.add(letters[name])
    return letters


def _with_letters(tree: Tree, letters: Mapping[str, str]) -> Tree:
    """Return an expression with each long name replaced by its letter."""
    if isinstance(tree, Name):
        return Name(letters.get(tree.name, tree.name))
    if isinstance(tree, Call):
        arguments = tuple(_with_letters(argument, letters) for argument in tree.arguments)
        return Call(tree.function, arguments)
    if isinstance(tree, Chain):
        rest = tuple((sign, _with_letters(right, letters)) for sign, right in tree.rest)
        return Chain(_with_letters(tree.first, letters), rest)
    return tree


def _equation_blocks(
    equations: Equations, letters: Mapping[str, str], *, is_map: bool
) -> list[Html]:
    """Return the rates, and then all that they use: definitions, responses and tables."""

    def typeset(trees: Mapping[str, Tree], is_rate: bool) -> list[Html]:
        return [
            equation(letters.get(name, name), _with_letters(tree, letters), is_rate=is_rate)
            for name, tree in trees.items()
        ]

    blocks = typeset(equations.rates, is_rate=not is_map)
    if is_map:
        blocks.insert(0, tag("p", "Each iteration gives the states these new values:"))
    definitions = typeset(equations.definitions, is_rate=False)
    definitions += [_response_equation(name) for name in _responses_in(equations)]
    if definitions:
        blocks += [tag("p", "where"), *definitions]
    for name, data in equations.tables.items():
        text = f"{name} is a table of {data.count:,} values from {data.low:g} to {data.high:g}."
        blocks.append(tag("p", text))
    # The letters of states and parameters are explained in their tables.
    for name, letter in letters.items():
        if name in equations.definitions:
            blocks.append(tag("p", inline(symbol(letter)), f" stands for {name}."))
    return blocks


def _shown(letters: Mapping[str, str], value: Any) -> Html:
    """Typeset a number or a formula. Of a Python function, give the source."""
    tree = value.function if isinstance(value, Condition) else getattr(value, "tree", value)
    if callable(tree):
        return tag("code", source_of(tree).strip())
    return inline(formula(_with_letters(tree, letters)))


def _noise_blocks(model: Model, letters: Mapping[str, str]) -> list[Html]:
    """Return each term of the noise, and the correlations of its sources."""
    noise = model._noise
    if noise is None:
        return []
    sense = "Stratonovich" if noise.is_stratonovich else "Itô"
    blocks = [
        tag("p", f"White noise is added to the rates, in {sense}'s sense, with these factors:")
    ]
    for state, source, coefficient in noise.terms[:_MOST_EQUATIONS]:
        name = list(model.states)[state]
        origin = (
            "its own source"
            if noise.sources[source] == name
            else f"the source {noise.sources[source]}"
        )
        left = [inline(symbol(letters.get(name, name))), f", from {origin}: "]
        blocks.append(tag("p", *left, _shown(letters, coefficient)))
    for later, earlier, value in noise.correlations:
        pair = f"The sources of {noise.sources[earlier]} and {noise.sources[later]}"
        blocks.append(tag("p", f"{pair} have the correlation ", _shown(letters, value), "."))
    return blocks


def _history_blocks(model: Model, letters: Mapping[str, str]) -> list[Html]:
    """Return what the states are before the start, if the model has delays."""
    if model._delays is None:
        return []
    history = model._delays.history
    held = "Before t = 0, each state holds its initial value"
    blocks = [tag("p", f"{held}, except:" if history else f"{held}.")]
    for place, value in history.assignments if history else ():
        name = list(model.states)[place]
        left = inline(symbol(letters.get(name, name)), tag("mo", "="))
        blocks.append(tag("div", left, _shown(letters, value), class_="equation"))
    return blocks


def _event_blocks(event: Event, model: Model, letters: Mapping[str, str]) -> list[Html]:
    """Return when an event fires, and what it does."""

    shown = functools.partial(_shown, letters)
    if event.when is not None:
        trigger = ["When ", shown(event.when), " rises through zero"]
    elif event.every is not None:
        shift = [", shifted by ", shown(event.offset)] if event.offset else []
        trigger = ["At intervals of ", shown(event.every), *shift]
    else:
        trigger = ["At the time ", shown(event.at)]
    if event.reset is None:
        return [tag("p", *trigger, ", the run stops." if event.stops else ", an event is counted.")]
    blocks = [tag("p", *trigger, ", the run stops with:" if event.stops else ", an event sets:")]
    for place, value in event.reset.assignments:
        name = list(model.states)[place]
        left = inline(symbol(letters.get(name, name)), tag("mo", "←"))
        blocks.append(tag("div", left, shown(value), class_="equation"))
    return blocks


def _responses_in(equations: Equations) -> list[str]:
    """Return the names of the functions of `responses` that the equations call."""
    trees = [*equations.rates.values(), *equations.definitions.values()]
    calls = [part for tree in trees for part in walk(tree) if isinstance(part, Call)]
    names = dict.fromkeys(call.function for call in calls)
    return [name for name in names if name in responses.__all__ and name not in equations.tables]


def _value_table(
    model: Model,
    letters: Mapping[str, str],
    titles: tuple[str, str],
    values: Mapping[str, float],
    last_column: Mapping[str, Mapping[str, str]],
) -> Html:
    """Return a table of symbols and values, with those further columns that are not empty."""
    has_labels = bool(model.labels.keys() & values.keys())
    columns = {
        "name": {name: name for name in letters},
        "meaning" if has_labels else "note": model._notes | model.labels,
        "unit": model.units,
        **last_column,
    }
    extras = {title: cells for title, cells in columns.items() if cells.keys() & values.keys()}
    rows = []
    for name, value in values.items():
        more_cells = [cells.get(name, "") for cells in extras.values()]
        rows.append([inline(symbol(letters.get(name, name))), f"{value:.12g}", *more_cells])
    stacks = len(extras) > _MOST_UNSTACKED_EXTRAS
    return table([*titles, *extras], rows, [False, True], stacks=stacks)


def _response_equation(name: str) -> Html:
    """Typeset a response function. Its formula is read off by calling it with symbols."""
    function = getattr(responses, name)
    parameters = inspect.signature(function).parameters
    arguments = tuple(Name(_USUAL_LETTERS.get(parameter, parameter)) for parameter in parameters)
    formula = function(*map(_Symbolic, arguments)).tree
    return equation(Call(name, arguments), formula, is_rate=False)


def _operator(sign: str, *, reflected: bool = False) -> Callable[["_Symbolic", Any], "_Symbolic"]:
    """Return the method of `_Symbolic` for one arithmetic sign."""

    def operate(self: "_Symbolic", other: Any) -> "_Symbolic":
        """Return the expression `self sign other`, or `other sign self` if it is reflected."""
        left = self.tree
        right = other.tree if isinstance(other, _Symbolic) else float(other)
        if reflected:
            left, right = right, left
        return _Symbolic(Chain(left, ((sign, right),)))

    return operate


@dataclass(frozen=True)
class _Symbolic:
    """Stands in for a number, and records the arithmetic that is done with it."""

    tree: Tree

    __add__ = _operator("+")
    __radd__ = _operator("+", reflected=True)
    __truediv__ = _operator("/")
    __rtruediv__ = _operator("/", reflected=True)
    __mul__ = _operator("*")
    __pow__ = _operator("^")
