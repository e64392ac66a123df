"""Step-size control."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

_SAFETY = 0.8
_LEAST_FACTOR, _GREATEST_FACTOR = 0.2, 6.0


def squared_error(error: Any, tolerance: Any) -> Any:
    """The mean square of the errors in units of their tolerances. A step is good if it is at most 1."""
    ratio = error / tolerance
    return jnp.sum(ratio * ratio) * (1 / error.size)


def rough_log2(x: Any) -> Any:
    """Within 0.09 of `log2(x)`, read off the bits of a float32. Step control needs no more."""
    bits = lax.bitcast_convert_type(x.astype(np.float32), np.int32)
    return bits.astype(np.float32) * 2.0**-23 - 127


def rough_exp2(x: Any) -> Any:
    return lax.bitcast_convert_type(((x + 127) * 2.0**23).astype(np.int32), np.float32)


def step_factor(error: Any, accepted: Any, h: Any, memory: Any, order: int) -> tuple[Any, Any]:
    """The factor for the next step, and the new `memory`.

    The error of a step is about `C*h^order`. The plain rule takes `C` to stay as it is; where it has grown
    since the last good step, this one expects it to go on growing (Gustafsson's predictive control), which
    avoids most rejected steps on the way into a fast phase. `memory` is `log2(C)/order` at that step.
    """
    excess = rough_log2(error) * (0.5 / order)
    difficulty = excess - rough_log2(h)
    trend = jnp.where(accepted & (difficulty > memory) & (excess > -1), difficulty - memory, 0)
    change = float(np.log2(_SAFETY)) - excess - trend
    least, greatest = float(np.log2(_LEAST_FACTOR)), float(np.log2(_GREATEST_FACTOR))
    change = jnp.where(change > least, jnp.where(change < greatest, change, greatest), least)
    return rough_exp2(change), jnp.where(accepted, difficulty, memory)


def larger(a: Any, b: Any) -> Any:
    """`b` if either is NaN: one instruction, where `jnp.maximum` takes three."""
    return jnp.where(a > b, a, b)


def smaller(a: Any, b: Any) -> Any:
    return jnp.where(a < b, a, b)
