"""Tangent vectors, carried along with the state to measure how fast neighbours separate."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def with_tangents(rhs: Callable[[Any, Any], Any], n: int, guarded: bool) -> Callable[[Any, Any], Any]:
    """The field of a state followed by its tangent vectors.

    `guarded` drops infinite derivatives, as of a root at zero, which would stop an implicit solver.
    """

    @jax.jit
    def extended(t: Any, y: Any) -> Any:
        def along(vector: Any) -> Any:
            return jax.jvp(lambda state: rhs(t, state), (y[:n],), (vector,))

        f, changes = jax.vmap(along, out_axes=(None, 0))(y[n:].reshape(-1, n))
        if guarded:
            changes = jnp.where(jnp.isfinite(changes), changes, 0)
        return jnp.concatenate([f, changes.ravel()])

    return extended


def renormalised(vectors: Any, slopes: Any) -> tuple[Any, Any, Any]:
    """Vectors (rows) scaled by powers of two to a length near 1, their slopes likewise, and the powers."""
    info = np.finfo(vectors.dtype)
    integer = np.int64 if info.bits == 64 else np.int32
    bias = info.maxexp - 1
    exponent = lax.bitcast_convert_type(jnp.sum(abs(vectors), axis=1), integer) >> info.nmant
    factor = lax.bitcast_convert_type((2 * bias - exponent) << info.nmant, vectors.dtype)[:, None]
    return vectors * factor, slopes * factor, (exponent - bias).astype(np.int32)
