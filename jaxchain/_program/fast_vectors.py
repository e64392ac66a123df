"""Very negative Lyapunov exponents, from steps that are far too long to follow their vectors.

A stiff solver damps a quickly shrinking vector, but by less than the flow does. The vector's
direction is still right. So the logarithm of its stretch is taken from its *rate* `v·Jv / v·v`,
by the trapezoidal rule.

That holds only for a vector that goes on shrinking. One may also hide a small slow part, which
comes to light in the middle of a step. So its decay is first followed in short steps, until any
such part would have shown. From then on it counts as *fast*.

The last exponent of a full spectrum is what the others leave of the divergence.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._jax import jnp
from .base import Values
from .control import larger, smaller
from .tangents import Orthogonalised, Tangents

_E_FOLDS_UNTIL_FAST = 40
"""A part that is hidden for longer than this is below the rounding of the vector."""

_RATE_CHANGE = 0.05
"""A fast vector's rate may change by this share in a step. The error goes with its square."""


class Corrected(NamedTuple):
    """What a stiff solver's step has done to the tangent vectors."""

    growth: Any
    error_squared: Any
    decay: Any
    """The e-folds by which each vector has shrunk since it last grew."""


def corrected(
    tangents: Tangents, start: Values, end: Orthogonalised, dt: Any, weights: Any
) -> Corrected:
    """Return the growth and the error of a step, with the stretch of fast vectors put right."""
    count = tangents.count
    all_weights = jnp.stack(tangents.weights_of_vectors(weights))
    first_squares, first_rates = _squares_and_rates(tangents, start["y"], start["f"], all_weights)
    last_squares, last_rates = _squares_and_rates(tangents, end.y, end.f, all_weights)
    added = end.growth[: tangents.tally_size] - start["tally"]
    measured = added[:count] * math.log(2) + jnp.log(last_squares / first_squares) / 2

    mean_rates = (first_rates + last_rates) / 2
    is_fast = start["decay"] > _E_FOLDS_UNTIL_FAST
    stretch = jnp.where(is_fast & (end.vector_errors > 1), dt * mean_rates, measured)
    rate_errors = ((last_rates - first_rates) / (_RATE_CHANGE * mean_rates)) ** 2
    # A step is accurate for a fast vector if either way of measuring it is.
    least_errors = smaller(rate_errors.astype(weights.dtype), end.vector_errors)
    errors = jnp.where(is_fast, least_errors, end.vector_errors)
    decay = jnp.where((stretch < 0) & (dt > 0), start["decay"] - stretch, 0)

    if tangents.with_normal:
        # The normal grows by the factor by which the last vector shrinks.
        stretch = jnp.append(stretch[:-1], jnp.sum(stretch[:-1]) - added[-1])
    doublings = jnp.where(dt > 0, (stretch - measured) * (1 / math.log(2)), 0)
    growth = jnp.concatenate([end.growth[:count] + doublings, end.growth[count:]])
    return Corrected(growth, jnp.sum(errors) * (1 / count), decay)


def halvings(start: Values, growth: Any) -> Any:
    """Return how often the first vector has halved since it was longest, and the most so far.

    When a jump ends, the vector shrinks as the speed does, but its error does not. So this says by
    how much that error may have been magnified.
    """
    before, most = start["halvings"]
    now = larger(before + (start["tally"][0] - growth[0]).astype(np.float32), np.float32(0))
    return jnp.stack([now, larger(now, most)])


def _squares_and_rates(tangents: Tangents, y: Any, f: Any, weights: Any) -> tuple[Any, Any]:
    """Return each vector's squared length, and the rate at which it stretches."""
    vectors = tangents.vectors(y) * weights
    squares = jnp.sum(vectors * vectors, axis=1)
    rates = jnp.sum(vectors * (tangents.vectors(f) * weights), axis=1) / squares
    return squares.astype(np.float64), rates.astype(np.float64)
