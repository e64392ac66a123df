"""JAX primitives that act on each element alone, as functions of nodes."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .elementary import basic, exponential, hyperbolic, trigonometric
from .graph import Node

ScalarRule = Callable[..., Node]
"""It takes one node for each operand of a primitive, and gives the result's node."""


def _select_n(which: Node, *cases: Node) -> Node:
    """Return `cases[which]`, as a chain of selections. `which` is a boolean or an integer."""
    result = cases[0]
    for number, case in enumerate(cases[1:], 1):
        is_chosen = which if which.dtype.kind == "b" else which.apply("eq", number)
        result = is_chosen.where(case, result)
    return result


def _polynomial(x: Node, *coefficients: Node) -> Node:
    """Evaluate `Σ coefficients[n] xⁿ` by Horner's rule."""
    return functools.reduce(lambda total, c: total * x + c, coefficients[::-1])


def _by_type(on_booleans: ScalarRule, on_numbers: ScalarRule) -> ScalarRule:
    """Return a rule for a primitive that is a logical operation on booleans."""

    def rule(a: Node, b: Node) -> Node:
        return on_booleans(a, b) if a.dtype.kind == "b" else on_numbers(a, b)

    return rule


# The primitives that have no parameters, by their names in JAX.
SCALAR_RULES: dict[str, ScalarRule] = {
    # Arithmetic
    "add": _by_type(operator.or_, operator.add),
    "add_any": _by_type(operator.or_, operator.add),
    "sub": operator.sub,
    "mul": _by_type(operator.and_, operator.mul),
    "div": operator.truediv,
    "rem": basic.remainder,
    "neg": operator.neg,
    "abs": operator.abs,
    "sign": basic.sign,
    "floor": lambda x: x.apply("floor"),
    "ceil": lambda x: -(-x).apply("floor"),
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "polynomial": _polynomial,
    # Comparisons and choices
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "eq": lambda a, b: a.apply("eq", b),
    "ne": lambda a, b: a.apply("ne", b),
    "is_finite": basic.is_finite,
    "max": _by_type(operator.or_, basic.maximum),
    "min": _by_type(operator.and_, basic.minimum),
    "clamp": lambda low, x, high: basic.minimum(basic.maximum(x, low), high),
    "select_n": _select_n,
    # Logic and bits
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "shift_left": lambda x, distance: x.apply("shl", distance),
    "shift_right_arithmetic": lambda x, distance: x.apply("shr", distance),
    "shift_right_logical": lambda x, distance: x.apply("lshr", distance),
    # Powers, exponentials and logarithms
    "sqrt": lambda x: x.apply("sqrt"),
    "rsqrt": lambda x: 1 / x.apply("sqrt"),
    "cbrt": exponential.cbrt,
    "pow": exponential.power,
    "exp": exponential.exp,
    "exp2": lambda x: exponential.exp(x * math.log(2)),
    "expm1": exponential.expm1,
    "logistic": exponential.logistic,
    "log": exponential.log,
    "log2": lambda x: exponential.log(x) * (1 / math.log(2)),
    "log1p": exponential.log1p,
    # Trigonometric and hyperbolic functions
    "sin": trigonometric.sin,
    "cos": trigonometric.cos,
    "tan": trigonometric.tan,
    "asin": trigonometric.asin,
    "acos": trigonometric.acos,
    "atan": trigonometric.atan,
    "atan2": trigonometric.atan2,
    "sinh": hyperbolic.sinh,
    "cosh": hyperbolic.cosh,
    "tanh": hyperbolic.tanh,
    "asinh": hyperbolic.asinh,
    "acosh": hyperbolic.acosh,
    "atanh": hyperbolic.atanh,
}


def scalar_rule(name: str, params: dict[str, Any]) -> ScalarRule | None:
    """Return the rule for a primitive with these parameters, or None if it has no scalar rule."""
    if name == "integer_pow":
        return lambda x: exponential.integer_power(x, params["y"])
    if name == "convert_element_type":
        return lambda x: x.to(np.dtype(params["new_dtype"]))
    if name == "bitcast_convert_type":
        return lambda x: x.view(np.dtype(params["new_dtype"]))
    if name == "round":
        ties_go_to_even = bool(params["rounding_method"])
        return (lambda x: x.apply("rint")) if ties_go_to_even else basic.round_half_away
    return SCALAR_RULES.get(name)
