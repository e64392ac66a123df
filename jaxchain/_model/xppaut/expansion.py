"""XPPAUT's formulas as ordinary trees, with the file's functions, sums and shifts written out.

A few lines of functions that call each other can stand for an astronomical number of operations.
So the size of each tree is counted while it is built, and checked against the limits.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, unknown_name_error
from .. import limits
from ..equations import circular_definition
from ..expression import CONSTANTS, DELAY, check_call, evaluate, is_function
from ..syntax import Call, Chain, Name, Tree, functions_in, names_in
from .formulas import SUM_INDEX
from .lines import MAX_INDEX, not_an_ode

_MAX_DEPTH = 4 * limits.MAX_NESTING
"""The depth of a tree with its functions written out.

It is more than one formula may have, since functions nest inside formulas. A much larger value
would overflow Python's stack, of which each level takes up to three frames.
"""

_VISITS_PER_OPERATION = 3
"""Expanding one operation visits about three nodes: the operation and its two operands."""

_STANDARD_NAMES = {"if": "where", "heav": "heaviside", "flr": "floor"}
"""XPPAUT's functions that have another name in ordinary trees."""

_FUNCTIONS_BEYOND_ODES = {
    "ran": "random numbers",
    "normal": "random numbers",
    "poisson": "random numbers",
}
_REACHING = ("sum", "shift", "del_shft")
_MISSING_FUNCTIONS = ("besselj", "bessely", "besseli", "besselis", "lgamma", "hom_bcs")


class UserFunction(NamedTuple):
    """A function that the file defines."""

    arguments: tuple[str, ...]
    body: Tree


@dataclass(frozen=True)
class _Expanded:
    """A finished tree with its size.

    An argument that a function uses twice is shared and not copied, so the tree can stand for far
    more operations than it takes memory.
    """

    tree: Tree
    operations: int = 0
    depth: int = 0


_Bindings = Mapping[str, _Expanded]
"""The local names by their keys: a function's arguments, and the index of a sum."""


@dataclass
class Expander:
    """The names that a file's formulas may use, and the rewriting of formulas in terms of them."""

    spellings: dict[str, str]
    """For the key of each state, parameter, number and fixed quantity: its name in the model."""
    functions: Mapping[str, UserFunction]
    """The file's functions by their keys."""
    table_names: Mapping[str, str]
    """For the key of each table: its name in the model."""
    auxiliary_keys: Collection[str]
    """These are known only so that their use can be refused with a clear message."""
    numbers: Mapping[str, float]
    """The values of the file's numbers by their names. They may be the ends of a sum."""
    names_by_kind: list[list[str]]
    """The names of each kind in the order of their definition, along which `shift` counts."""
    time: Tree
    """What `t` stands for. It is `t + t0` if the file's run begins at `t0`."""
    _total_operations: int = 0
    _visits: int = 0
    _call_stack: list[str] = field(default_factory=list)

    def expand(self, tree: Tree, *, in_table: bool = False) -> Tree:
        """Return a parsed formula as a checked tree of the model's names and built-in functions.

        In a table's formula, `t` stands for the table's argument and not for time.
        """
        self._call_stack.clear()  # A formula that failed may have left its calls behind.
        bindings = {"t": _Expanded(Name("t"))} if in_table else {}
        expanded = self._expand(tree, bindings, level=0)
        self._total_operations += expanded.operations
        _check_operations(self._total_operations)
        return expanded.tree

    def check_function(self, name: str) -> None:
        """Refuse a mistake in one of the file's functions, by expanding it for dummy arguments.

        A function with a sum or a shift can be checked only where it is called, since its
        arguments may decide how far those reach.
        """
        self._call_stack.clear()
        function = self.functions[name.casefold()]
        if any(called.casefold() in _REACHING for called in functions_in(function.body)):
            return
        self._inline(name, [_Expanded(1.0)] * len(function.arguments), level=0)

    def _expand(self, tree: Tree, bindings: _Bindings, level: int) -> _Expanded:
        """Expand a tree of any kind. `level` is the depth at which it stands."""
        # Visits are counted as well as results, because an unused argument is work with no result.
        self._visits += 1
        _check_operations(self._visits // _VISITS_PER_OPERATION)
        _check_depth(level)
        if isinstance(tree, float):
            return _Expanded(tree)
        if isinstance(tree, Name):
            return bindings.get(tree.name.casefold()) or _Expanded(self._resolve_name(tree.name))
        if isinstance(tree, Call):
            return self._expand_call(tree, bindings, level + 1)
        operands = [self._expand(operand, bindings, level + 1) for operand in tree.operands]
        first, *others = (operand.tree for operand in operands)
        return _measured(Chain(first, tuple(zip(tree.operators, others, strict=True))), operands)

    def _resolve_name(self, name: str) -> Tree:
        """Return what a name that is not local stands for."""
        key = name.casefold()
        if key in self.spellings:
            return Name(self.spellings[key])
        if key == "t":
            return self.time
        if key in CONSTANTS:
            return Name(key)
        if key in self.auxiliary_keys:
            raise InputError(
                f"{name} is an aux quantity, which formulas cannot use: "
                "define it without `aux` as well"
            )
        if key in self.functions or key in self.table_names or is_function(key):
            raise InputError(f"{name!r} is a function: write {name}(...)")
        raise unknown_name_error("name", name, self.spellings.values())

    def _expand_call(self, call: Call, bindings: _Bindings, level: int) -> _Expanded:
        """Expand a sum, or a call of a file's function, of a table or of a built-in function."""
        key = call.function.casefold()
        if key not in self.functions:
            _refuse_unsupported_function(key)
        if key == "sum" and len(call.arguments) == 3:
            return self._expand_sum(call, bindings, level)
        arguments = [self._expand(argument, bindings, level) for argument in call.arguments]
        if key in self.functions:
            return self._inline(call.function, arguments, level)
        if key not in self.table_names:
            return self._call_builtin(key, arguments)
        if len(arguments) != 1:
            raise InputError(
                f"the table {call.function} takes one argument, and is given {len(arguments)}"
            )
        return _measured(Call(self.table_names[key], (arguments[0].tree,)), arguments)

    def _expand_sum(self, call: Call, bindings: _Bindings, level: int) -> _Expanded:
        """Write out `sum(first,last)of(term)`, which includes both ends."""
        first_formula, last_formula, term_formula = call.arguments
        first = self._constant_integer(self._expand(first_formula, bindings, level).tree)
        last = self._constant_integer(self._expand(last_formula, bindings, level).tree)
        terms = []
        for i in range(first, last + 1):
            term = self._expand(term_formula, {**bindings, SUM_INDEX: _Expanded(float(i))}, level)
            terms.append(term)
            # A huge sum is refused at once, on the guess that the other terms are like this one.
            _check_operations((last - i) * (term.operations + 1))
        if not terms:
            return _Expanded(0.0)
        return _measured(Chain(0.0, tuple(("+", term.tree) for term in terms)), terms)

    def _inline(self, name: str, arguments: list[_Expanded], level: int) -> _Expanded:
        """Return the body of one of the file's functions, with these arguments put in."""
        key = name.casefold()
        function = self.functions[key]
        if len(function.arguments) != len(arguments):
            expected = ", ".join(function.arguments)
            raise InputError(f"{name}({expected}) is given {len(arguments)} argument(s)")
        if key in self._call_stack:
            raise circular_definition([*self._call_stack[self._call_stack.index(key) :], key])
        # XPPAUT also knows the arguments by their places, as arg1, arg2 and so on.
        by_place = {f"arg{place}": argument for place, argument in enumerate(arguments, 1)}
        by_name = dict(zip(function.arguments, arguments, strict=True))
        self._call_stack.append(key)
        body = self._expand(function.body, by_place | by_name, level)
        self._call_stack.pop()
        return body

    def _call_builtin(self, key: str, arguments: list[_Expanded]) -> _Expanded:
        """Return the ordinary tree that means what one of XPPAUT's own functions does."""
        trees = tuple(argument.tree for argument in arguments)
        if key == "shift" and len(trees) == 2:
            return _Expanded(self._shift(trees[0], self._constant_integer(trees[1])))
        if key == "del_shft" and len(trees) == 3:
            key, trees = DELAY, (self._shift(trees[0], self._constant_integer(trees[1])), trees[2])
        if key == DELAY and len(trees) == 2:
            return _measured(Call(DELAY, trees), arguments)
        if key == "not" and len(trees) == 1:
            return _measured(Chain(trees[0], (("==", 0.0),)), arguments)
        if key == "mod" and len(trees) == 2:
            # The remainder is never negative here, while NumPy's has the sign of the divisor.
            dividend, divisor = trees
            trees = (dividend, Call("abs", (divisor,)))
        call = Call(_STANDARD_NAMES.get(key, key), trees)
        check_call(call, self.spellings)
        return _measured(call, arguments)

    def _constant_integer(self, tree: Tree) -> int:
        """Return the value of a sum's end or of a shift, rounded toward zero."""
        for name in names_in(tree):
            if name not in self.numbers and name not in CONSTANTS:
                raise InputError(
                    f"a sum's ends and a shift must be fixed, and {name} is not: "
                    "declare it with `number`"
                )
        value = evaluate(tree, self.numbers, np)
        if not abs(value) < MAX_INDEX:  # This is written so that NaN is refused too.
            raise InputError(f"a sum's ends and a shift must be finite, not {value}")
        return int(value)

    def _shift(self, start: Tree, offset: int) -> Tree:
        """Return the name that is defined `offset` places after `start`, among its own kind."""
        for names in self.names_by_kind:
            if isinstance(start, Name) and start.name in names:
                place = names.index(start.name) + offset
                if 0 <= place < len(names):
                    return Name(names[place])
        raise InputError(
            f"a shift by {offset} must begin at a name, and end among the names of its kind"
        )


def _refuse_unsupported_function(key: str) -> None:
    """Refuse a function that XPPAUT has and this package does not."""
    if key in _FUNCTIONS_BEYOND_ODES:
        raise not_an_ode(f"{_FUNCTIONS_BEYOND_ODES[key]} ({key})")
    if key in _MISSING_FUNCTIONS:
        raise InputError(f"jaxchain does not have the function {key}")


def _measured(tree: Tree, parts: list[_Expanded]) -> _Expanded:
    """Return a new node with its size, given its operands or arguments. Refuse one too large."""
    # A chain has an operation between each two operands, and a call counts one for each argument.
    own_operations = len(parts) - 1 if isinstance(tree, Chain) else len(parts)
    operations = max(1, own_operations) + sum(part.operations for part in parts)
    depth = 1 + max(part.depth for part in parts)
    _check_operations(operations)
    _check_depth(depth)
    return _Expanded(tree, operations, depth)


def _check_operations(count: int) -> None:
    what = "operations, with its functions and sums written out"
    limits.require_at_most(count, limits.MAX_OPERATIONS, what)


def _check_depth(depth: int) -> None:
    limits.require_at_most(depth, _MAX_DEPTH, "levels of nesting, with its functions written out")
