"""How a traced function depends on time.

An adaptive solver lengthens its steps where nothing happens, and can then step over a short pulse
of forcing without noticing. Forcing by a few sines has no such pulses. To tell the two apart, every
value in the function is given a degree as a polynomial in `t` and in sines of `t`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._jax import core

_LINEAR_PRIMITIVES = {
    "add",
    "add_any",
    "broadcast_in_dim",
    "concatenate",
    "convert_element_type",
    "copy",
    "neg",
    "reduce_sum",
    "reshape",
    "slice",
    "squeeze",
    "stack",
    "sub",
    "transpose",
    "unstack",
}
"""The operations that only add or rearrange values, and so raise no degree."""

_MAX_SINE_DEGREE = 6
"""A higher power of a sine counts as a train of pulses, since its peaks narrow with the power."""


class TimeUse(NamedTuple):
    """The degrees of a value as a polynomial in time and in sines of time.

    For example, `t * sin(2*t)**3` has the degrees 1 and 3. Both are infinite for a value that is no
    such polynomial, as `exp(-t)` is not.
    """

    time_degree: float = 0
    sine_degree: float = 0

    @property
    def depends_on_time(self) -> bool:
        """Whether the value depends on time at all."""
        return self.time_degree > 0 or self.sine_degree > 0

    @property
    def may_pulse(self) -> bool:
        """Whether time enters other than by a few harmonics, which no step can pass unawares."""
        return self.time_degree > 0 or self.sine_degree > _MAX_SINE_DEGREE


_CONSTANT = TimeUse()
_LINEAR_IN_TIME = TimeUse(time_degree=1)
_SINE_OF_TIME = TimeUse(sine_degree=1)
_ANY_FUNCTION_OF_TIME = TimeUse(math.inf, math.inf)


def time_use(jaxpr: core.Jaxpr) -> TimeUse:
    """Return how a traced function's first output depends on its first argument, the time."""
    other_arguments = [_CONSTANT] * (len(jaxpr.invars) - 1)
    return _propagate(jaxpr, [_LINEAR_IN_TIME, *other_arguments])[0]


def is_affine(jaxpr: core.Jaxpr, *, in_time_too: bool = True) -> bool:
    """Return whether a traced function of `(t, y, p)` is linear in `y` and `t`, plus a constant."""
    of_time = _LINEAR_IN_TIME if in_time_too else _CONSTANT
    (use,) = _propagate(jaxpr, [of_time, _LINEAR_IN_TIME, _CONSTANT])
    return use in (_CONSTANT, _LINEAR_IN_TIME)


def _propagate(jaxpr: core.Jaxpr, arguments: list[TimeUse]) -> list[TimeUse]:
    """Return the degrees of a traced function's outputs, given those of its arguments."""
    # The keys are identities because the literals among the operands cannot be hashed.
    uses = dict(zip(map(id, jaxpr.invars), arguments, strict=True))
    for eqn in jaxpr.eqns:
        operands = [uses.get(id(atom), _CONSTANT) for atom in eqn.invars]
        if eqn.primitive.name == "jit":
            # An inner function may be given the time and not use it, so its body decides.
            outputs = _propagate(eqn.params["jaxpr"].jaxpr, operands)
        else:
            outputs = [_after_operation(eqn, operands)] * len(eqn.outvars)
        uses.update(zip(map(id, eqn.outvars), outputs, strict=True))
    return [uses.get(id(atom), _CONSTANT) for atom in jaxpr.outvars]


def _after_operation(eqn: core.JaxprEqn, operands: list[TimeUse]) -> TimeUse:
    """Return the degrees of one operation's result, given those of its operands."""
    if not any(operand.depends_on_time for operand in operands):
        return _CONSTANT
    name = eqn.primitive.name
    time_degrees = [operand.time_degree for operand in operands]
    sine_degrees = [operand.sine_degree for operand in operands]
    # A conversion to integers rounds, and so is not linear.
    if name in _LINEAR_PRIMITIVES and np.dtype(eqn.params.get("new_dtype", float)).kind == "f":
        return TimeUse(max(time_degrees), max(sine_degrees))
    divides_by_constant = name == "div" and not operands[1].depends_on_time
    if name in ("mul", "dot_general") or divides_by_constant:
        return TimeUse(sum(time_degrees), sum(sine_degrees))
    if name == "integer_pow" and eqn.params["y"] > 0:
        exponent = eqn.params["y"]
        return TimeUse(time_degrees[0] * exponent, sine_degrees[0] * exponent)
    if name in ("sin", "cos") and operands[0] == _LINEAR_IN_TIME:
        return _SINE_OF_TIME
    return _ANY_FUNCTION_OF_TIME
