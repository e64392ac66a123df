"""Telling the switches across which a field jumps from those at which it only has a kink.

`where(x > c, x - c, 0)` is continuous, so no orbit can slide along it. Knowing that spares a kernel
half of its work. If a jump is overlooked, a slide along it ends in the status `endless_events`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._jax import jax, jnp, lax

_NEWTON_STEPS = 8  # from a random point onto a switch
_LEAST_ARRIVED = 32  # With fewer points on a switch, nothing is concluded.

_NUDGE_ULPS = 100
"""Rounding may change a value by as much as a nudge of the states by this many units in the last
place does."""

HeldFunction = Callable[[Any, Any, Any, Any], tuple[Any, Any]]
"""At `(t, y, p, levels)` it gives the field and the switches' arguments: see `with_levels`."""


def are_kinks(held: HeldFunction, n_switches: int, points: Sequence[np.ndarray]) -> np.ndarray:
    """Return, for each switch, whether its two sides agree wherever these points can reach it."""
    free = jnp.full(n_switches, np.nan)

    def compare_sides(switch: Any, t: Any, y: Any, p: Any) -> tuple[Any, Any]:
        def argument(y: Any) -> Any:
            return held(t, y, p, free)[1][switch].astype(y.dtype)

        def newton_step(_: Any, y: Any) -> Any:
            value, slopes = jax.value_and_grad(argument)(y)
            return y - slopes * (value / (slopes @ slopes))

        y = lax.fori_loop(0, _NEWTON_STEPS, newton_step, y)
        rounding = _NUDGE_ULPS * np.finfo(y.dtype).eps

        def on_side(level: Any) -> tuple[Any, Any, Any]:
            levels = jnp.where(np.arange(n_switches) == switch, level, free)
            f, arguments = held(t, y, p, levels)
            f_slopes, argument_slopes = jax.jacfwd(lambda y: held(t, y, p, levels))(y)
            is_on = abs(arguments[switch]) <= rounding * abs(argument_slopes[switch] * y).sum()
            return f, rounding * (abs(f) + abs(f_slopes) @ abs(y)), is_on

        f, noise, is_on = jax.vmap(on_side)(jnp.array([-1.0, 1.0]))
        return is_on.all(), (abs(f[0] - f[1]) <= noise.sum(axis=0)).all()

    at_points = jax.vmap(compare_sides, (None, 0, 0, 0))
    of_switches = jax.jit(jax.vmap(at_points, (0, None, None, None)))
    is_on, agrees = map(np.asarray, of_switches(np.arange(n_switches), *points))
    return (is_on.sum(axis=1) >= _LEAST_ARRIVED) & (agrees | ~is_on).all(axis=1)
