"""Reading the guards at a point of a trajectory, and the bounds that they must keep to."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._jax import jax, jnp
from ..._model.field import Field
from ..._model.time_use import is_affine
from ..base import Values
from ..control import larger
from ..iteration import SHORTEST_RELATIVE_STEP
from ..tangents import generic_direction
from .filippov import HeldField, floor_kinds
from .state import Layout

BLUR_SHARE = 1e-3
"""A guard's *blur* is its change when the states change by this share of their tolerances. It must
pass a bound by that much, so that rounding never makes an orbit on a surface cross it."""

_LEAST_BLUR_ULPS = 4  # In float32, and at a very tight tolerance, rounding is more than that share.


class Reading(NamedTuple):
    """The guards at one point."""

    values: Any
    rates: Any
    blur: Any
    change_along: Callable[[Any], Any]
    """It gives the guards' derivatives along a change of the states."""
    with_parameters: Callable[[Any], Any]
    """It gives the guards at the same point, with other values of the parameters."""


def guard_values(held: HeldField, t: Any, y: Any) -> Any:
    """Return the guards at one point, in the order of `Layout`."""
    if not Layout.of(held.field).may_slide:
        return held.arguments(t, y)
    sides = held.sides(t, y)
    return jnp.append(sides.arguments, jnp.where(held.sliding.any(), sides.share, 0))


def has_affine_guards(field: Field) -> bool:
    """Return whether there is no switch, and each condition is linear in `t` and `y`."""
    point = (
        np.float64(0),
        np.zeros(field.n_states, field.dtype),
        np.zeros(field.n_params, field.dtype),
    )
    traces = (jax.make_jaxpr(condition.call)(*point).jaxpr for condition in field.conditions)
    return not field.switches and all(map(is_affine, traces))


def read_guards(held: HeldField, given: Values, t: Any, y: Any, f: Any) -> Reading:
    """Return the guards at a point where the states have the slopes `f`."""
    field = held.field
    values, derivative = jax.linearize(lambda t, y: guard_values(held, t, y), t, y)

    def change_along(direction: Any) -> Any:
        return derivative(jnp.zeros_like(t), direction)

    rates = derivative(jnp.ones_like(t), f)
    atol = jnp.where(np.array(field.positive) & (y > 0), 0, given["atol"])
    tolerance = atol + given["rtol"] * abs(y - given["origin"])
    rounding = _LEAST_BLUR_ULPS * np.finfo(y.dtype).eps
    nudge = larger(BLUR_SHARE * tolerance, rounding * abs(y))
    blur = abs(change_along(nudge * generic_direction(len(y)).astype(y.dtype)))
    blur += abs(rates * t) * SHORTEST_RELATIVE_STEP + abs(values) * rounding
    blur = jnp.where(jnp.isfinite(blur), blur, 0)
    return Reading(
        values, rates, blur, change_along, lambda p: guard_values(replace(held, p=p), t, y)
    )


def guard_bounds(field: Field, state: Values) -> tuple[Any, Any]:
    """Return the lower and the upper bound of each guard."""
    levels = state["levels"]
    is_floor = floor_kinds(field)
    lower = jnp.where(is_floor, levels, jnp.where(levels < 0, -np.inf, 0.0))
    upper = jnp.where(is_floor, levels + 1, jnp.where(levels > 0, np.inf, 0.0))
    if not Layout.of(field).may_slide:
        return lower, upper
    # The share takes the place of the argument of a switch that slides.
    sliding = state["sliding"]
    lower = jnp.append(jnp.where(sliding, -np.inf, lower), jnp.where(sliding.any(), 0.0, -np.inf))
    upper = jnp.append(jnp.where(sliding, np.inf, upper), jnp.where(sliding.any(), 1.0, np.inf))
    return lower, upper


def own_levels(field: Field, arguments: Any) -> Any:
    """Return the level that each surface's argument has by itself. A condition of 0 is above."""
    signs = jnp.sign(arguments)
    signs = jnp.where(Layout.of(field).is_condition & (arguments == 0), 1, signs)
    return jnp.where(floor_kinds(field), jnp.floor(arguments), signs)


def moving_slopes(field: Field, y: Any, f: Any) -> Any:
    """Return the slopes, with zero for a population that is held at zero."""
    return jnp.where(np.array(field.positive) & (y == 0) & (f < 0), 0, f)
