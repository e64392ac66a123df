"""Taking tangent vectors across a jump.

A neighbour at the offset `v` reaches the surface `u = 0` later, by the *delay*

    δ = -(∇u·v) / u'.

It meets the surface at the offset `v + f₋·δ`, is reset there by `R`, and has then lost the time `δ`
under the new field `f₊`. So its new offset is

    DR·(v + f₋·δ) + (∂R/∂t)·δ - f₊·δ,

which is the saltation matrix times `v` (Aizerman and Gantmakher, 1958; Müller, 1995). `settling`
applies the three parts one after another. A switch has no reset. A timed event has a delay only
for a derivative by a parameter that moves its time.

A reset to a constant, or the start of a slide, can squash a vector to nothing. Its exponent is then
minus infinity. A trace of the old vector is left in it, so that it keeps a direction.
"""

from typing import Any

import numpy as np

from ..._jax import jax, jnp
from .guards import Reading

_TRACE_POWER = 0.8
"""The trace is the machine epsilon to this power: well above rounding, and too small to matter."""

_LOST_TRACES = 32  # A vector that a jump leaves shorter than this many traces is lost.


def delays_at_surfaces(reading: Reading, vectors: Any, shifts: Any, n_surfaces: int) -> Any:
    """Return the delay `[surface, vector]`. It is zero where a surface is met with no speed.

    `shifts[vector, guard]` is what each vector's change in the parameters adds to the guards.
    """
    changes = (jax.vmap(reading.change_along)(vectors) + shifts).T[:n_surfaces]
    delays = (-changes / reading.rates[:n_surfaces, None]).astype(vectors.dtype)
    return jnp.where(jnp.isfinite(delays), delays, 0)


def reset_vectors(reset: Any, t: Any, y: Any, vectors: Any, delay: Any) -> Any:
    """Return the offsets after `reset(t, y)`, of neighbours that are reset with these delays."""

    def offset_after(vector: Any, its_delay: Any) -> Any:
        return jax.jvp(reset, (t, y), (its_delay.astype(t.dtype), vector))[1]

    return jax.vmap(offset_after)(vectors, delay)


def with_trace_of(earlier: Any, vectors: Any) -> Any:
    return vectors + _trace(vectors.dtype) * earlier


def is_lost(doublings: Any, dtype: np.dtype) -> Any:
    """Return which vectors a jump has squashed, given the doublings that it added to each."""
    return doublings < np.log2(_LOST_TRACES * _trace(dtype))


def _trace(dtype: np.dtype) -> float:
    return float(np.finfo(dtype).eps) ** _TRACE_POWER
