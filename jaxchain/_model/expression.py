"""What a parsed formula means: its functions, the check of its names, and its value.

Throughout, `xp` is the array library that does the arithmetic: `numpy` or `jax.numpy`.
"""

import functools
import importlib
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeGuard
from unicodedata import normalize

import numpy as np

from .. import responses
from .._errors import InputError, unknown_name_error
from .syntax import Call, Chain, Name, Tree, parse, walk

CONSTANTS = {"pi": math.pi, "π": math.pi}

DELAY = "delay"
"""`delay(x, tau)` is what `x` was at the time `t - tau`. Only a model's equations can call it."""

IN_THE_PAST = "delay()"
"""The entry of a formula's values that evaluates such a call, from the trees of its arguments."""

_MAX_MULTIPLIED_EXPONENT = 64
"""A whole power up to this one is computed by multiplication.

Each multiplication adds a rounding error, so a much higher power is left to the general function.
"""

# These tables lead from a formula's spelling to the name of the function in `xp`.
_ELEMENTARY = ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt")
_PIECEWISE = ("abs", "sign", "floor", "ceil")
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_UNARY_FUNCTIONS = {
    **{name: name for name in _ELEMENTARY + _PIECEWISE + _TRIGONOMETRIC},
    **{f"a{name}": f"arc{name}" for name in _TRIGONOMETRIC},
    **{f"arc{name}": f"arc{name}" for name in _TRIGONOMETRIC},
    "ln": "log",
    "-": "negative",
}
_ARITHMETIC_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "%": "mod"}
_LOGICAL_OPERATORS = {
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "==": "equal",
    "!=": "not_equal",
    "&": "logical_and",
    "|": "logical_or",
}


def _power(xp: Any, base: Any, exponent: Any) -> Any:
    """Return `base` to the power of `exponent`.

    JAX computes an integer power by multiplication, which has a derivative at a base of zero.
    """
    is_whole = isinstance(exponent, float) and exponent.is_integer()
    if xp is not np and is_whole and abs(exponent) <= _MAX_MULTIPLIED_EXPONENT:
        return xp.power(base, int(exponent))
    return xp.power(base, exponent)


def _special_functions(xp: Any) -> Any:
    """Return the special functions that go with `xp`. They are slow to import, and seldom used."""
    return importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")


@functools.cache
def _functions(xp: Any) -> dict[str, Callable[..., Any]]:
    """Return every function that a formula can call, by its name there.

    Each has a plain signature, because `check_call` counts its arguments and quotes their names.
    """

    def unary(library_name: str) -> Callable[..., Any]:
        return lambda x: getattr(xp, library_name)(x)

    return {
        **{name: unary(library_name) for name, library_name in _UNARY_FUNCTIONS.items()},
        "atan2": lambda y, x: xp.arctan2(y, x),
        "pow": lambda x, y: _power(xp, x, y),
        "mod": lambda x, y: xp.mod(x, y),
        "min": lambda x, y, *more: functools.reduce(xp.minimum, (x, y, *more)),
        "max": lambda x, y, *more: functools.reduce(xp.maximum, (x, y, *more)),
        "where": lambda condition, yes, no: xp.where(condition != 0, yes, no),
        "erf": lambda x: _special_functions(xp).erf(x),
        "erfc": lambda x: _special_functions(xp).erfc(x),
        "heaviside": lambda x: xp.where(x >= 0, 1.0, 0.0),
        **{name: getattr(responses, name) for name in responses.__all__},
    }


_NUMPY_FUNCTIONS = _functions(np)
_cached_signature = functools.cache(inspect.signature)


def is_function(name: str) -> bool:
    """Return whether formulas have a built-in function of this name."""
    return name in _NUMPY_FUNCTIONS


def is_delay(tree: Tree) -> TypeGuard[Call]:
    """Return whether a tree is a call of `delay`. A table of that name has only one argument."""
    return isinstance(tree, Call) and tree.function == DELAY and len(tree.arguments) == 2


def parse_checked(text: str, names: Collection[str], *, allows_delays: bool = False) -> Tree:
    """Parse a formula, and refuse it if it uses anything but `names`, constants and functions."""
    tree = parse(text)
    for node in walk(tree):
        if isinstance(node, Name):
            _check_name(node.name, names)
        elif isinstance(node, Call) and not (allows_delays and is_delay(node)):
            check_call(node, names)
    return tree


def _check_name(name: str, names: Collection[str]) -> None:
    """Refuse a name that is neither among `names` nor a constant."""
    if name in names or name in CONSTANTS:
        return
    if is_function(name):
        raise InputError(f"{name!r} is a function: write {name}(...)")
    # Some characters look the same and are not, such as the micro sign and the Greek mu.
    normal_form = normalize("NFKC", name)
    for known in names:
        if normalize("NFKC", known) == normal_form:
            raise InputError(
                f"{name!r} is typed with other characters than {known!r}: copy that name here"
            )
    raise unknown_name_error("name", name, [*names, "pi"])


def check_call(call: Call, names: Collection[str]) -> None:
    """Refuse a call of an unknown function, or one with the wrong number of arguments.

    `names` are the model's own names. A call of one of those is probably meant as a product.
    """
    name = call.function
    if not is_function(name):
        if is_delay(call):
            raise InputError("only the equations and their definitions can have a delay")
        if name == DELAY and name not in names:
            raise InputError(f"delay(x, tau) is given {len(call.arguments)} argument(s)")
        if name in names:
            raise InputError(f"{name!r} is not a function (to multiply, write {name}*(...))")
        raise unknown_name_error("function", name, sorted(_NUMPY_FUNCTIONS.keys() - {"-"}))
    signature = _cached_signature(_NUMPY_FUNCTIONS[name])
    try:
        signature.bind(*call.arguments)
    except TypeError:
        expected = ", ".join(signature.parameters).replace("more", "...")
        raise InputError(f"{name}({expected}) is given {len(call.arguments)} argument(s)") from None


def evaluate(tree: Tree, values: Mapping[str, Any], xp: Any) -> Any:
    """Return the value of a checked tree, given the `values` of its names.

    Parts that are plain numbers are worked out at once by NumPy, in float64. An entry of `values`
    that can be called is a table, and takes the place of any built-in function of that name.
    """
    with np.errstate(all="ignore"):
        return _evaluate_node(tree, values, xp)


def _evaluate_node(tree: Tree, values: Mapping[str, Any], xp: Any) -> Any:
    """Return the value of a tree of any kind."""
    if isinstance(tree, float):
        return tree
    if isinstance(tree, Name):
        return values[tree.name] if tree.name in values else CONSTANTS[tree.name]
    if isinstance(tree, Chain):
        return _evaluate_chain(tree, values, xp)
    if is_delay(tree):
        return values[IN_THE_PAST](*tree.arguments)
    arguments = [_evaluate_node(argument, values, xp) for argument in tree.arguments]
    table = values.get(tree.function)
    if callable(table):
        return table(*arguments)
    if all(isinstance(argument, float) for argument in arguments):
        # NumPy's floats give infinity or NaN where Python's would raise an error.
        return float(_NUMPY_FUNCTIONS[tree.function](*map(np.float64, arguments)))
    return _functions(xp)[tree.function](*arguments)


def _evaluate_chain(chain: Chain, values: Mapping[str, Any], xp: Any) -> Any:
    """Apply a chain's operators from left to right."""
    chain = _with_sign_for_quotient(chain)
    result = _evaluate_node(chain.first, values, xp)
    for operator, operand in chain.rest:
        right = _evaluate_node(operand, values, xp)
        if isinstance(result, float) and isinstance(right, float):
            result = float(_apply_operator(operator, result, right, np))
        else:
            result = _apply_operator(operator, result, right, xp)
    return result


def _with_sign_for_quotient(chain: Chain) -> Chain:
    """Return a product with `sign(u)` for `u/abs(u)`, which is a switch but has no value on it."""
    if not {"/"} <= set(chain.operators) <= {"*", "/"}:
        return chain
    factors = [("*", chain.first), *chain.rest]
    for operator, operand in factors:
        if not (isinstance(operand, Call) and operand.function == "abs"):
            continue
        opposite = "*" if operator == "/" else "/"
        for partner in (*operand.arguments, Call("-", operand.arguments)):
            if (opposite, partner) in factors:
                factors.remove((operator, operand))
                factors.remove((opposite, partner))
                return _with_sign_for_quotient(Chain(Call("sign", (partner,)), tuple(factors)))
    return chain


def _apply_operator(operator: str, left: Any, right: Any, xp: Any) -> Any:
    """Return `left operator right`. A condition gives 1 or 0, so that it can be a factor."""
    if operator == "^":
        return _power(xp, left, right)
    if operator in _LOGICAL_OPERATORS:
        holds = getattr(xp, _LOGICAL_OPERATORS[operator])(left, right)
        return xp.where(holds, 1.0, 0.0)
    return getattr(xp, _ARITHMETIC_OPERATORS[operator])(left, right)


def evaluate_number(text: str) -> float:
    """Return the value of a formula of numbers alone, such as `8/3` or `2*pi`."""
    return evaluate(parse_checked(text, ()), {}, np)
