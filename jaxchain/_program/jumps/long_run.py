"""A smooth stand-in for a field with jumps, in which the search for rest can use Newton's method.

Its zeros include all points at which a trajectory can stay, and its eigenvalues there tell whether
they attract. It differs from the model's own field in two ways.

- On a switch along which orbits slide, it is the sliding field, with a pull toward the surface.
- Regular pulses are spread over their interval. One that multiplies a state by `d` adds the rate
  `log(d)/interval` to it, which is exact for a rare population.
"""

from typing import Any

import numpy as np

from ..._jax import jax, jnp, lax
from ..._model.field import Field
from ..base import Specs, Values, spec
from ..observers.roots import first_flag, pick
from ..tangents import generic_direction
from .filippov import HeldField, levels_beside, nearest_boundaries, sliding_kinds
from .guards import own_levels

_THICKNESS_POWER = 0.55
"""A point is on a switch if it is off by less than the machine epsilon to this power, as a share of
its states. That allows for the curvature of the surface in one of Newton's last steps."""

_SHARE_OF_LARGEST = 1e-6  # of all states, which stands in for the size of a state that is zero

_LEAST_FACTOR = 1e-30  # A pulse that resets a state to a constant multiplies it by zero.
_NO_CHANGE = 1e-6  # For a factor this near to 1, log(d)/(d - 1) is 1 but for large rounding.


def long_run_specs(field: Field) -> Specs:
    """Declare the results of `long_run_field`, beside the field and its Jacobian."""
    return {
        # The rate of the pull toward a switch, or 0. It stands for an eigenvalue of minus infinity.
        "pull": spec(np.float64),
        # Whether a regular pulse would change the states, and whether a single event is still due.
        "is_kicked": spec(bool),
        "awaits_event": spec(bool),
        "conditions": spec(np.float64, len(field.conditions)),
    }


def long_run_field(field: Field, t: Any, y: Any, p: Any) -> Values:
    """Return the stand-in `f`, its `jacobian`, and the results of `long_run_specs`."""
    arguments = field.held(t, y, p, jnp.full(len(field.switches), np.nan)).arguments
    f = field.rhs.call(t, y, p)
    jacobian = jax.jacfwd(field.rhs.call, argnums=1)(t, y, p)
    pull: Any = np.float64(0)
    if any(field.switches.may_slide):
        slides, sliding = _sliding_field(field, t, y, p, arguments)
        f, jacobian, pull = (
            jnp.where(slides, *pair) for pair in zip(sliding, (f, jacobian, pull), strict=True)
        )

    is_kicked: Any = np.False_
    awaits_event: Any = np.False_
    for event in field.events:
        if event.time and not event.interval:
            awaits_event |= event.time.call(t, y, p) > t
        elif event.interval and event.reset:
            kick = jnp.where(np.array(event.sets), event.reset.call(t, y, p) - y, 0)
            slopes = jax.jacfwd(event.reset.call, argnums=1)(t, y, p) - np.eye(
                len(y), dtype=y.dtype
            )
            rate = (_log_per_change(jnp.diag(slopes)) / event.interval.call(t, y, p)).astype(
                y.dtype
            )
            f += rate * kick
            jacobian += rate[:, None] * slopes
            is_kicked |= (kick != 0).any()
    return {
        "f": f,
        "jacobian": jacobian,
        "pull": pull,
        "is_kicked": is_kicked,
        "awaits_event": awaits_event,
        "conditions": arguments[len(field.switches) :],
    }


def _log_per_change(change: Any) -> Any:
    """Return `log|d| / (d - 1)` for the factors `d = 1 + change`."""
    logarithm = jnp.log(jnp.maximum(abs(1 + change), _LEAST_FACTOR))
    return jnp.where(abs(change) < _NO_CHANGE, 1, logarithm / change)


def _sliding_field(
    field: Field, t: Any, y: Any, p: Any, arguments: Any
) -> tuple[Any, tuple[Any, Any, Any]]:
    """Return whether orbits slide at this point, and if so the field, its Jacobian and the pull."""
    levels = own_levels(field, arguments)
    sizes = (abs(y) + _SHARE_OF_LARGEST * abs(y).max()) * generic_direction(len(y)).astype(y.dtype)
    _, scales = jax.jvp(lambda y: field.held(t, y, p, levels).arguments, (y,), (sizes,))
    boundaries = nearest_boundaries(field, arguments)
    thickness = float(np.finfo(y.dtype).eps) ** _THICKNESS_POWER * abs(scales)
    is_on = first_flag(sliding_kinds(field) & (abs(arguments - boundaries) <= thickness))
    upper_levels = jnp.where(is_on, levels_beside(field, boundaries, True), levels)
    held = HeldField(field, p, upper_levels, is_on)

    here = held.sides(t, y)
    # The pull is stronger than any other mode. If there is none, any rate will do.
    slopes = jax.jacfwd(lambda y: held.sides(t, y).sliding_field)(y)
    largest_slope = abs(slopes).max().astype(np.float64)
    pull = jnp.where(largest_slope > 0, 2 * len(y) * largest_slope, 1)

    def stand_in(y: Any) -> Any:
        sides = held.sides(t, y)
        distance = pick(is_on, sides.arguments - boundaries)
        return sides.sliding_field - (pull * distance).astype(y.dtype) * lax.stop_gradient(
            sides.push
        )

    return is_on.any() & here.attracts, (stand_in(y), jax.jacfwd(stand_in)(y), pull)
