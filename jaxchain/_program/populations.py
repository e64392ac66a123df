"""The deep range: populations that dip below the range of floating point, and return.

In a predator–prey cycle the prey can fall below 1e-308 and recover. If it underflowed to zero, it
would be extinct for good. But a very rare population has no effect on the others, and changes in
proportion to itself: `y' = r·y`, with a rate `r` that does not depend on `y`. Any multiple of it
solves the same equation.

So when a population falls under a floor, we multiply it by `2^shift`, which is exact, and add one
to its *depth*. On the way up this is undone. At all times

    true value = y · 2^(-shift · depth).

The stored `y` stays so small that the other states still do not feel it. Near `2^-5000`, or about
1e-1505, the population is given up and becomes exactly zero, so that a steady decline ends.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._jax import jnp, lax
from .control import larger

_LOST_AFTER_HALVINGS = 5000
"""A population under 2 to the minus this is extinct. Following a decline costs steps all along."""

_HYSTERESIS_BITS = 4
"""A rescaled population must grow by this many doublings before the rescaling is undone.

Without this gap, one that hovers at the floor would be rescaled back and forth.
"""

# The layout of a float64: its bits, read as an integer, are (exponent + 1023) · 2⁵² + mantissa.
_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52


class Rescaling(NamedTuple):
    """How each state is to be rescaled after a step."""

    applies: Any
    factor: Any
    """What to multiply the state by, where the rescaling applies."""
    depth: Any
    """The depth afterwards."""


@dataclass(frozen=True)
class DeepRange:
    """The levels at which the rare populations of one floating-point type are rescaled."""

    floor: float
    """A falling population under this level goes one depth down."""
    shift: int
    """The number of doublings in one depth."""

    @classmethod
    def of(cls, dtype: np.dtype) -> "DeepRange":
        """Return the levels for float64 or float32.

        The floor leaves room above underflow for a population's rate and error, which are smaller
        than itself. The shift must leave it too rare to matter to the others.
        """
        return _OF_FLOAT64 if dtype == np.float64 else _OF_FLOAT32

    @property
    def ceiling(self) -> float:
        """The level above which a rescaled population comes one depth up."""
        return self.floor * 2.0 ** (self.shift + _HYSTERESIS_BITS)

    @property
    def deepest(self) -> int:
        """The greatest depth that is followed. An extinct population is zero, at one more."""
        return math.ceil((_LOST_AFTER_HALVINGS + math.log2(self.floor)) / self.shift)

    def holds(self, y: Any, depth: Any) -> Any:
        """Return which populations are in the deep range, or may be about to enter it."""
        return ((y < self.floor) & (y > 0)) | (depth > 0)

    def rescaling(self, y: Any, f: Any, depth: Any, allowed: Any) -> Rescaling:
        """Decide which of the `allowed` states change their depth, given their slopes `f`."""
        sinks = allowed & (y < self.floor) & (y > 0) & (f < 0)
        rises = allowed & (y > self.ceiling) & (depth > 0)
        is_deepest = depth >= self.deepest
        rising_factor = jnp.full_like(y, 2.0**-self.shift)
        sinking_factor = jnp.where(is_deepest, 0, jnp.full_like(y, 2.0**self.shift))
        factor = jnp.where(rises, rising_factor, sinking_factor)
        applies = sinks | rises
        new_depth = jnp.where(sinks, depth + 1, jnp.where(rises, depth - 1, depth))
        return Rescaling(applies, factor, new_depth)

    def true_value(self, y: Any, depth: Any) -> Any:
        """Return the true value in float64, or zero where it is too small even for that."""
        # The factor 2^(-shift·depth) is built from its bits. With an exponent field of 0 it is 0.
        exponent = jnp.maximum(_EXPONENT_BIAS - depth * self.shift, 0).astype(np.int64)
        stored = y.astype(np.float64)
        return stored * lax.bitcast_convert_type(exponent << _MANTISSA_BITS, np.float64)

    def true_array(self, y: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Return the true values of NumPy arrays, in float64."""
        stored = y.astype(np.float64)
        return np.ldexp(stored, -self.shift * depth) if np.any(depth) else stored

    def log_array(self, y: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Return the natural logarithms of the true sizes, which are finite at any depth."""
        with np.errstate(divide="ignore"):
            return np.log(abs(y), dtype=np.float64) - depth * (self.shift * math.log(2))


def rescaled_vectors(deep: DeepRange, vectors: Any, applies: Any, factor: Any) -> Any:
    """Return tangent vectors after some populations were rescaled by these factors.

    A vector's component is rescaled with its population only if it is negligible itself, before and
    after. Otherwise the rescaling would change the vector's length.
    """
    is_rare = abs(vectors) * larger(factor, 1.0) < math.sqrt(deep.ceiling)
    return jnp.where(applies & is_rare, vectors * factor, vectors)


_OF_FLOAT64 = DeepRange(floor=2.0**-664, shift=332)  # from about 1e-200 up to 1e-100
_OF_FLOAT32 = DeepRange(floor=2.0**-85, shift=30)  # from about 3e-26 up to 3e-17
