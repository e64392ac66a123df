"""A model's equations as parsed trees, whatever kind of file they came from."""

import functools
import graphlib
import hashlib
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import InputError
from .._jax import jnp
from .expression import IN_THE_PAST, evaluate, is_delay, parse_checked
from .syntax import COMPARISONS, Chain, Name, Tree, names_in, walk
from .tabulated import Tabulated

_DIGEST_LENGTH = 16
"""The hexadecimal digits of a table's hash that a result keeps: enough to tell tables apart."""

# A longer circle of definitions is named in a message by its first few and its last two members.
_MAX_LISTED_CIRCLE = 11
_LISTED_CIRCLE_START = 8


@dataclass(frozen=True)
class Equations:
    """The formulas of a model file. An instance is called as the model's `rhs(t, y, p)`."""

    rates: dict[str, Tree]
    """The derivative of each state, or its next value in a map, in the order of the states."""
    definitions: dict[str, Tree]
    """The named intermediate quantities, each after those that it uses."""
    auxiliary: dict[str, Tree] = field(default_factory=dict)
    """The quantities that are computed for the result alone, and do not act on the states."""
    tables: dict[str, Tabulated] = field(default_factory=dict)
    """The tables that the formulas call as functions."""

    def __call__(self, t: Any, y: Any, p: Mapping[str, Any], delayed: Any = None) -> Any:
        """Return the rates. `delayed` has a row of states for each of the `lags`."""
        values = self._named_values(t, y, p, jnp, delayed)
        return jnp.stack([evaluate(tree, values, jnp) for tree in self.rates.values()])

    @functools.cached_property
    def lags(self) -> list[Tree]:
        """The formula of each different delay that the rates depend on."""
        trees = list(self.rates.values())
        used = {name for tree in trees for name in names_in(tree)}
        for name, tree in reversed(self.definitions.items()):
            if name in used:
                used.update(names_in(tree))
                trees.append(tree)
        calls = (node for tree in trees for node in walk(tree) if is_delay(node))
        return list(dict.fromkeys(call.arguments[1] for call in calls))

    def uses_delay(self, tree: Tree) -> bool:
        """Return whether a formula has a delay, in itself or through a definition."""
        return any(map(is_delay, walk(tree))) or not self._delayed.isdisjoint(names_in(tree))

    def check_delays(self, tree: Tree) -> None:
        """Refuse a formula with a delay that is not constant, or with one inside another."""
        for call in filter(is_delay, walk(tree)):
            quantity, lag = call.arguments
            if self.uses_delay(quantity) or self.uses_delay(lag):
                raise InputError("a delay cannot stand inside another: add the two together")
            for what, names in (("a state", self.rates), ("time", ["t"])):
                if not self.dependents(names).isdisjoint(names_in(lag)):
                    raise InputError(
                        f"a delay that depends on {what} is not supported: "
                        "give a number, or a formula of parameters"
                    )

    def dependents(self, names: Collection[str]) -> set[str]:
        """Return these names, and those of all definitions that depend on them."""
        found = set(names)
        for name, used in self._names_in_definitions.items():
            if not found.isdisjoint(used):
                found.add(name)
        return found

    @functools.cached_property
    def _names_in_definitions(self) -> dict[str, list[str]]:
        return {name: names_in(tree) for name, tree in self.definitions.items()}

    @functools.cached_property
    def _delayed(self) -> set[str]:
        """The definitions that depend on a delay."""
        trees = self.definitions.items()
        return self.dependents([name for name, tree in trees if any(map(is_delay, walk(tree)))])

    def auxiliary_values(
        self, t: np.ndarray, y: np.ndarray, p: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Return the auxiliary quantities along the last axis, where `y` has the states."""
        values = self._named_values(t, np.moveaxis(y, -1, 0), p, np)
        # Adding zero times a state gives each quantity the full shape, and NaN where a run failed.
        columns = [evaluate(tree, values, np) + 0 * y[..., 0] for tree in self.auxiliary.values()]
        return np.stack(columns, axis=-1)

    def table_digests(self) -> dict[str, str]:
        """Return a hash of each table of numbers.

        A result records these, because the model's source does not hold the values of a table
        that is read from another file.
        """
        digests = {}
        for name, table in self.tables.items():
            if isinstance(table.values, np.ndarray):
                layout = repr((table.low, table.high, table.interpolation.name)).encode()
                digest = hashlib.sha256(layout + table.values.tobytes())
                digests[name] = digest.hexdigest()[:_DIGEST_LENGTH]
        return digests

    def spelled_out(self) -> str:
        """Return a text that differs for any two sets of equations whose rates may differ."""
        tables = {
            name: {**vars(table), "values": _with_all_digits(table.values)}
            for name, table in self.tables.items()
        }
        return repr((self.rates, self.definitions, tables))

    def table_functions(self, p: Mapping[str, Any], xp: Any) -> dict[str, Any]:
        """Return each table as a function of its argument alone, at the parameters `p`."""
        return {
            name: functools.partial(table.at, p=p, xp=xp) for name, table in self.tables.items()
        }

    def _named_values(
        self, t: Any, y: Any, p: Mapping[str, Any], xp: Any, delayed: Any = None
    ) -> dict[str, Any]:
        """Return the value of every name that a formula may use, computed by the library `xp`.

        Without the `delayed` states, every delay counts as zero.
        """
        states = dict(zip(self.rates, y, strict=True))
        values = {"t": t, **states, **p, **self.table_functions(p, xp)}

        @functools.cache
        def earlier_values(lag: Tree) -> dict[str, Any]:
            time = t - evaluate(lag, values, xp)
            return self._named_values(time, delayed[self.lags.index(lag)], p, xp)

        def in_the_past(quantity: Tree, lag: Tree) -> Any:
            if delayed is None or lag not in self.lags:
                return evaluate(quantity, values, xp)
            if isinstance(quantity, Name) and quantity.name in states:
                return delayed[self.lags.index(lag), list(states).index(quantity.name)]
            return evaluate(quantity, earlier_values(lag), xp)

        values[IN_THE_PAST] = in_the_past
        for name, tree in self.definitions.items():
            values[name] = evaluate(tree, values, xp)
        return values


def _with_all_digits(values: np.ndarray | Tree) -> Any:
    """Return a table's values in a form whose `repr` leaves nothing out."""
    return values.tolist() if isinstance(values, np.ndarray) else values


@dataclass(frozen=True)
class Formula:
    """One further formula over a model's names. An instance is called with `(t, y, p)`."""

    tree: Tree
    scope: Equations = field(repr=False, compare=False)

    def __call__(self, t: Any, y: Any, p: Mapping[str, Any]) -> Any:
        return self.with_changed_states(t, y, p, y)

    def with_changed_states(self, t: Any, y: Any, p: Mapping[str, Any], states: Any) -> Any:
        """Return its value at these `states`, while the definitions keep their values at `y`."""
        values = self.scope._named_values(t, y, p, jnp)
        return evaluate(self.tree, values | dict(zip(self.scope.rates, states, strict=True)), jnp)

    def as_condition(self) -> "Formula":
        """Return a formula that rises through zero as this one comes true, if it is a statement.

        For `a > b` that is `a - b`.
        """
        tree = self.tree
        operator = tree.operators[0] if isinstance(tree, Chain) else None
        if operator in ("==", "!="):
            raise InputError("when needs a direction: write a - b, which fires as a rises past b")
        if operator in ("&", "|"):
            return Formula(Chain(tree, (("-", 0.5),)), self.scope)
        if not isinstance(tree, Chain) or operator not in COMPARISONS:
            return self
        greater, lesser = tree.operands if ">" in operator else tree.operands[::-1]
        return Formula(Chain(greater, (("-", lesser),)), self.scope)


@dataclass(frozen=True)
class PeriodFormula:
    """A forcing's period, as a formula of the parameters. An instance is called with `p`."""

    tree: Tree

    def __call__(self, p: Mapping[str, Any]) -> Any:
        return evaluate(self.tree, p, jnp)


@dataclass(frozen=True)
class LagFormula:
    """A delay, as a formula of parameters and of definitions. An instance is called with `p`."""

    tree: Tree
    scope: Equations = field(repr=False, compare=False)

    def __call__(self, p: Mapping[str, Any]) -> Any:
        return Formula(self.tree, self.scope)(jnp.zeros(()), jnp.zeros(len(self.scope.rates)), p)


def parse_period(text: str, params: Collection[str]) -> float | Callable[..., Any]:
    """Return a forcing's period: a function of `p` if `text` uses a parameter, else a number."""
    tree = parse_checked(text, params)
    if any(name in params for name in names_in(tree)):
        return PeriodFormula(tree)
    return evaluate(tree, {}, np)


def in_dependency_order(
    definitions: dict[str, Tree], locate_errors: Callable[[str], AbstractContextManager[None]]
) -> dict[str, Tree]:
    """Return the definitions with each after those that it uses, and refuse a circle of them.

    `locate_errors(name)` is a context that adds the place of that definition to an error.
    """
    dependencies = {
        name: [used for used in names_in(tree) if used in definitions]
        for name, tree in definitions.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(dependencies).static_order())
    except graphlib.CycleError as error:
        # The error lists each name before the one that uses it.
        circle = error.args[1][::-1]
        if len(circle) > _MAX_LISTED_CIRCLE:
            circle = [*circle[:_LISTED_CIRCLE_START], "...", *circle[-2:]]
        with locate_errors(circle[0]):
            raise circular_definition(circle) from None
    return {name: definitions[name] for name in order}


def circular_definition(circle: list[str]) -> InputError:
    """Return the error for definitions of which each uses the next, and the last is the first."""
    return InputError(f"the definition is circular: {' uses '.join(circle)}. Write one of them out")
