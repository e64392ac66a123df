"""The field with its switches held, and its sliding motion along one of them.

Let a switch have the argument `u`, and the fields `f₊` above its surface and `f₋` below it. If both
point toward the surface, an orbit can leave it on neither side. By the rule of Filippov (1988) it
then *slides*, with the one mixture of the two that keeps `u` constant:

    f = f₋ + α·(f₊ - f₋),    α = u'₋ / (u'₋ - u'₊).

Here `u'₊` and `u'₋` are the rates of `u` under the two fields. The slide ends when the *share* `α`
reaches 0 or 1.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._jax import jax, jnp, lax
from ..._model.field import Field
from ..observers.roots import pick

_CANCELLED_ULPS = 16
"""A rate in a slide that is this near to zero, beside those of the two sides, is exactly zero.
Otherwise rounding would move a state that is stuck, and give it peaks."""


class Sides(NamedTuple):
    """The two sides of the switch that slides. If none does, only `above` means anything."""

    above: Any
    below: Any
    rate_above: Any
    rate_below: Any
    arguments: Any
    """As in `Held`."""

    @property
    def share(self) -> Any:
        return self.rate_below / (self.rate_below - self.rate_above)

    @property
    def attracts(self) -> Any:
        """Whether neither side leads away from the surface."""
        is_inward = (self.rate_below >= 0) & (self.rate_above <= 0)
        return is_inward & (self.rate_below > self.rate_above)

    @property
    def push(self) -> Any:
        """The change of the states that the switch itself would make to raise its argument by 1."""
        gain = (1 / (self.rate_above - self.rate_below)).astype(self.above.dtype)
        return (self.above - self.below) * gain

    @property
    def sliding_field(self) -> Any:
        f = self.below + self.share.astype(self.above.dtype) * (self.above - self.below)
        rounding = _CANCELLED_ULPS * np.finfo(f.dtype).eps * (abs(self.above) + abs(self.below))
        # Subtracting the value, and not its derivative, keeps the Jacobian right.
        return f - lax.stop_gradient(jnp.where(abs(f) < rounding, f, 0))


def floor_kinds(field: Field) -> np.ndarray:
    """Return, for each switch and then each condition, whether its level is a whole part."""
    return np.array([*field.switches.is_floor, *(False for _ in field.conditions)], bool)


def sliding_kinds(field: Field) -> np.ndarray:
    """Return, in the same order, whether an orbit could slide along it."""
    return np.array([*field.switches.may_slide, *(False for _ in field.conditions)], bool)


def nearest_boundaries(field: Field, arguments: Any) -> Any:
    return jnp.where(floor_kinds(field), jnp.round(arguments), 0)


def levels_beside(field: Field, boundaries: Any, is_above: Any) -> Any:
    """Return the levels just above or just below these boundaries."""
    below = jnp.where(floor_kinds(field), boundaries - 1, -1)
    return jnp.where(is_above, jnp.where(floor_kinds(field), boundaries, 1), below)


@dataclass(frozen=True)
class HeldField:
    """A member's field, for as long as no guard reaches a bound. `state` explains the arrays."""

    field: Field
    p: Any
    levels: Any
    sliding: Any

    def __call__(self, t: Any, y: Any, p: Any = None) -> Any:
        if p is not None:
            return replace(self, p=p)(t, y)
        switches = self.field.switches
        if not switches:
            return self.field.rhs.call(t, y, self.p)
        if not any(switches.may_slide):
            f = self.field.held(t, y, self.p, self.levels).f
            return (
                _or_else(f, self.field.rhs.call(t, y, self.p)) if switches.may_have_no_value else f
            )
        sides = self.sides(t, y)
        return jnp.where(
            self.sliding.any(), sides.sliding_field, _or_else(sides.above, sides.below)
        )

    def arguments(self, t: Any, y: Any) -> Any:
        return self.field.held(t, y, self.p, self.levels).arguments

    def sides(self, t: Any, y: Any) -> Sides:
        """Return both sides. If nothing slides, `below` is the model's function as it stands."""
        lower_levels = levels_beside(self.field, self.levels, is_above=False)
        other_levels = jnp.where(self.sliding, lower_levels, self.levels)
        other_levels = jnp.where(self.sliding.any(), other_levels, np.nan)
        above, arguments = self.field.held(t, y, self.p, self.levels)
        below, _ = self.field.held(t, y, self.p, other_levels)
        rates = [self.change_of_argument(t, y, f, dt=1) for f in (above, below)]
        return Sides(above, below, rates[0], rates[1], arguments)

    def change_of_argument(self, t: Any, y: Any, dy: Any, dt: float = 0) -> Any:
        """Return the derivative of the sliding switch's argument, along `dy` and `dt`."""
        _, changes = jax.jvp(self.arguments, (t, y), (jnp.full_like(t, dt), dy))
        return pick(self.sliding, changes)


def _or_else(held: Any, plain: Any) -> Any:
    """Return the held field where it has a value. A switch may be there to guard a square root."""
    return jnp.where(jnp.isfinite(held), held, plain)
