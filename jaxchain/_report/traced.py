"""The equations of a Python model, read off the operations that its function performs."""

import dataclasses

from .._engines.base import Unsupported
from .._engines.fused.formula import FUNCTIONS
from .._engines.fused.graph import F64, Node, needed_by
from .._engines.fused.lowering import formula_of
from .._model.equations import Equations
from .._model.model import Model
from .._model.syntax import Call, Chain, Name, Tree

_SIGNS = {
    "add": "+",
    "sub": "-",
    "mul": "*",
    "div": "/",
    "pow": "^",
    "and": "&",
    "or": "|",
    "lt": "<",
    "le": "<=",
    "eq": "==",
    "ne": "!=",
}
_CALLS = {name: name for name in (*FUNCTIONS, "sqrt", "abs", "floor")}
_CALLS |= {"neg": "-", "select": "where"}
_SAME_LEVEL = {"+": "+-", "-": "+-", "*": "*/", "/": "*/"}  # these go on in one chain
_SQUARED = (("^", 2.0),)
_MOST_OPERATIONS = 150  # in one equation; a longer one is easier to read as source


def equations_of(model: Model) -> Equations | None:
    """Return a model's equations, or None if they are too long or have no common notation."""
    if isinstance(model.rhs, Equations):
        return model.rhs
    if model._delays:
        return None
    field = model._field(F64)
    try:
        formula = formula_of(dataclasses.replace(field, rhs=field.next_state or field.rhs))
    except Unsupported:
        return None
    trees: dict[int, Tree] = {}
    operations: dict[int, int] = {}  # a part that is used twice is written, and so counts, twice
    for node in needed_by(formula):
        in_arguments = sum(operations[argument.index] for argument in node.args)
        operations[node.index] = in_arguments + 1 if node.args else 0
        tree = _tree(node, [trees[argument.index] for argument in node.args], model)
        if tree is None or operations[node.index] > _MOST_OPERATIONS:
            return None
        trees[node.index] = tree
    rates = {name: trees[node.index] for name, node in zip(model.states, formula, strict=True)}
    return Equations(rates, {})


def _tree(node: Node, arguments: list[Tree], model: Model) -> Tree | None:
    """Return the expression of one operation, or None if it has no common notation."""
    if node.is_const:
        return float(node.value)
    if node.op == "stage":  # the time or a state
        return Name(["t", *model.states][node.value])
    if node.op == "input":  # a parameter
        return Name(list(model.params)[node.value[2]])
    if node.op == "convert" and node.dtype.kind == "f":
        return arguments[0]
    if node.op in _SIGNS:
        return _binary(_SIGNS[node.op], arguments[0], arguments[1], model)
    if node.op in _CALLS:
        return Call(_CALLS[node.op], tuple(arguments))
    return None


def _binary(sign: str, left: Tree, right: Tree, model: Model) -> Tree:
    """Return `left sign right`, written as a person would write it."""
    if sign == "*" and (power := _as_power(left, right)) is not None:
        return power
    # The graph has put the sides of sums and products in an order of its own.
    if sign in ("+", "*") and _rank(right, model, sign) < _rank(left, model, sign):
        left, right = right, left
    if isinstance(left, Chain) and left.rest[0][0] in _SAME_LEVEL.get(sign, ""):
        return Chain(left.first, (*left.rest, (sign, right)))
    return Chain(left, ((sign, right),))


def _as_power(left: Tree, right: Tree) -> Tree | None:
    """Return a product as a square or a cube, if it is one. Tracing has multiplied these out."""
    if left is right:
        return Chain(left, _SQUARED)
    for base, other in ((left, right), (right, left)):
        if isinstance(other, Chain) and other.first is base and other.rest == _SQUARED:
            return Chain(base, (("^", 3.0),))
    return None


def _rank(tree: Tree, model: Model, sign: str) -> int:
    """Return a term's place in a sum or a product: numbers, parameters, states, and the rest.

    A sum that is being continued comes before all of them.
    """
    if sign == "+" and isinstance(tree, Chain) and tree.rest[0][0] in "+-":
        return -1
    if isinstance(tree, float):
        return 0
    if isinstance(tree, Name):
        return 1 if tree.name in model.params else 2
    return 3
