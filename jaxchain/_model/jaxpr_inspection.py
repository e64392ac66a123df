"""What can be read from a jaxpr, which is JAX's list of the operations in a traced function."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._jax import core, jax

_INTERPOLATION = "interpolation"
"""The name that stands for a whole continuous interpolation, in place of its operations."""

_ROUNDINGS = {"sign", "floor", "ceil", "round", "rem"}
_ORDERINGS = {"lt", "le", "gt", "ge", "argmin", "argmax"}

JUMPING_OPERATIONS = _ROUNDINGS | _ORDERINGS
"""The operations whose own value jumps across a surface."""

SWITCHING_OPERATIONS = JUMPING_OPERATIONS | {"eq", "ne", "cond", "while"}
"""The operations by which a function's value can jump, if only at single points."""

PARTIAL_OPERATIONS = {"sqrt", "rsqrt", "pow", "log", "log1p", "asin", "acos", "acosh", "atanh"}
"""The operations that have no value over a whole range of arguments."""

_WITH_FLAT_TAILS = {"tanh", "logistic", "exp", "exp2", "erf", "erfc"}
_PIECEWISE = {"max", "min", "clamp", "abs", _INTERPOLATION}

SATURATING_OPERATIONS = _WITH_FLAT_TAILS | _PIECEWISE
"""The operations by which a function's slope can be zero, or round to zero, over a wide range."""

_REARRANGEMENTS = {"broadcast_in_dim", "concatenate", "convert_element_type", "reshape", "slice"}
_REARRANGEMENTS |= {"split", "squeeze", "stack", "unstack"}
_ARITHMETIC = SWITCHING_OPERATIONS | _PIECEWISE | {"add", "sub", "neg", "mul", "div", "sqrt"}
_ARITHMETIC |= {"add_any", "integer_pow", "square", "select_n"}
_OPERATIONS_IN_A_FUNCTION = 25  # such as exp


def operations_in(jaxpr: core.Jaxpr) -> set[str]:
    """Return the names of the operations in a traced function and in the functions it calls."""
    return set().union(*map(operations_of, jaxpr.eqns))


def operations_of(eqn: core.JaxprEqn) -> set[str]:
    """Return the name of one operation, and those of the operations inside it."""
    inner_operations: set[str] = set()
    for parameter in eqn.params.values():
        for part in parameter if isinstance(parameter, tuple) else (parameter,):
            inner = getattr(part, "jaxpr", part)
            if isinstance(inner, core.Jaxpr):
                inner_operations |= operations_in(inner)
    if _is_continuous_interpolation(eqn, inner_operations):
        return {_INTERPOLATION}
    return {eqn.primitive.name, *inner_operations}


def count_operations(jaxpr: core.Jaxpr) -> int:
    """Return roughly how many arithmetic operations on scalars a traced function has."""
    count = 0
    for eqn in jaxpr.eqns:
        name = eqn.primitive.name
        if name == "jit":
            count += count_operations(eqn.params["jaxpr"].jaxpr)
        elif name not in _REARRANGEMENTS:
            size = max((getattr(atom.aval, "size", 1) for atom in eqn.invars), default=1)
            count += size * (1 if name in _ARITHMETIC else _OPERATIONS_IN_A_FUNCTION)
    return count


def _is_continuous_interpolation(eqn: core.JaxprEqn, inner_operations: set[str]) -> bool:
    """Return whether a call interpolates without jumps, so its comparisons make no switch."""
    name = eqn.params.get("name")
    if name == "continuous_table":  # See `Tabulated.at`.
        return True
    # `jnp.interp` takes `x`, `xp` and `fp`. It may be given a period too, and then sorts its data.
    # Any further argument is a value for beyond the data's ends, to which it jumps.
    has_period = "sort" in inner_operations
    plain_argument_count = 4 if has_period else 3
    return name == "_interp" and len(eqn.invars) == plain_argument_count


def fingerprint_of(closed: core.ClosedJaxpr) -> str:
    """Return a hash that is equal for functions with the same operations and constants."""
    digest = hashlib.sha256(str(closed).encode())
    # The printed form leaves out the values of arrays.
    for constant in _constants_in(closed):
        dtype = getattr(constant, "dtype", np.float64)
        if jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
            constant = jax.random.key_data(constant)
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


def _constants_in(value: Any) -> Iterator[Any]:
    """Yield the constants and literals of a jaxpr, or of a list of them, at any depth."""
    if isinstance(value, tuple | list):
        for item in value:
            yield from _constants_in(item)
    elif isinstance(value, core.ClosedJaxpr | core.Jaxpr):
        yield from getattr(value, "consts", ())
        jaxpr = getattr(value, "jaxpr", value)
        operands = [atom for eqn in jaxpr.eqns for atom in eqn.invars]
        for atom in (*operands, *jaxpr.outvars):
            if isinstance(atom, core.Literal):
                yield atom.val
        for eqn in jaxpr.eqns:
            yield from _constants_in(list(eqn.params.values()))
