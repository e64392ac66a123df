"""Tangent vectors of a model with delays.

Such a vector is a whole stretch of time, as long as the longest delay. So the vectors are made
orthogonal as functions of time (Farmer, 1982), and there can be more of them than states.

That is done at the end of each *epoch*, which is at least as long as the longest delay. Their inner
products are summed during it, and Cholesky's method gives the change of basis. The stored past
stays as it is, and is changed as it is read. No read goes further back than one epoch.
"""

from typing import Any

import numpy as np

from ..._jax import jnp
from ..._model.field import Field
from ..base import Specs, Values, spec
from ..tangents import Tangents

_LEAST_STEPS = 12
"""An epoch has this many steps, and two for each vector, or its sums could not tell them apart."""

_LEAST_OWN_SHARE = {"float64": 1e-13, "float32": 1e-9}
"""A vector is lost if less than this share of its squared length is not along the earlier ones."""


def vector_state(field: Field, tangents: Tangents) -> Specs:
    """Declare what the vectors need beside their present values. It all begins as zeros."""
    if not tangents.count:
        return {}
    return {
        # The integrals of the vectors' inner products over the present epoch.
        "products": spec(np.float64, tangents.count, tangents.count),
        # The time and the row of the past at which that epoch began.
        "epoch_time": spec(np.float64),
        "epoch_row": spec(np.int32),
        # The matrix that turns the vectors of the epoch before into the present ones.
        "basis": spec(field.dtype, tangents.count, tangents.count),
        # The row at which the vectors set out. Before it they count as zero.
        "seeded_row": spec(np.int32),
    }


def summed_products(state: Values, vectors: Any, dt: Any, weights: Any) -> Any:
    """Return the entry `products` after a step that has ended with these vectors."""
    scaled = (vectors * weights).astype(np.float64)
    return state["products"] + jnp.tril((dt * scaled) @ scaled.T)


def has_epoch_ended(state: Values, longest_lag: Any) -> Any:
    n_steps = state["n_rows"] - state["epoch_row"]
    is_long = state["t"] - state["epoch_time"] >= longest_lag
    return is_long & (n_steps >= _LEAST_STEPS + 2 * len(state["products"]))


def new_epoch(state: Values, given: Values, tangents: Tangents, is_present: Any) -> Values:
    """Return the entries that change as the vectors are made orthogonal, and of unit length.

    A vector that is lost sets out again, with no past, among the states that are present.
    """
    real = state["y"].dtype
    products = state["products"] / (state["t"] - state["epoch_time"])
    rows, lengths, is_lost = _orthonormal_basis(products, _LEAST_OWN_SHARE[real.name])
    basis = rows.astype(real)

    angles = np.outer(np.arange(2, tangents.count + 2), np.arange(1, tangents.n + 1))
    spares = jnp.where(is_present, np.cos(angles).astype(real) / given["weights"], 0)
    vectors = jnp.where(is_lost[:, None], spares, basis @ tangents.vectors(state["y"]))
    return {
        "y": tangents.joined(state["y"][: tangents.n], vectors, 0),
        "f": tangents.joined(state["f"][: tangents.n], basis @ tangents.vectors(state["f"]), 0),
        "tally": state["tally"] + jnp.where(is_lost, 0, jnp.log2(lengths)),
        "lost_at": jnp.where(is_lost, state["t"], state["lost_at"]),
        "stale": state["stale"] | is_lost.any(),
        "basis": basis,
        "products": jnp.zeros_like(products),
        "epoch_time": state["t"],
        "epoch_row": state["n_rows"],
    }


def _orthonormal_basis(products: Any, least_share: float) -> tuple[Any, Any, Any]:
    """Return the rows that combine the vectors to orthonormal ones, their lengths, and the lost.

    Only the lower triangle of `products` is read. The row of a lost vector is zero.
    """
    count = len(products)
    rows: list[Any] = []
    lengths = []
    lost = []
    for i in range(count):
        of_vector = jnp.where(np.arange(count) <= i, products[i], 0)
        overlaps = [row @ of_vector for row in rows]
        own = products[i, i] - sum(overlap**2 for overlap in overlaps)
        rest = np.eye(count)[i] - sum(a * row for a, row in zip(overlaps, rows, strict=True))
        lost.append(~(own > least_share * products[i, i]))
        lengths.append(jnp.sqrt(own))
        is_used = ~lost[i] & (np.arange(count) <= i)
        rows.append(jnp.where(is_used, rest / lengths[i], 0))
    return jnp.stack(rows), jnp.stack(lengths), jnp.stack(lost)
