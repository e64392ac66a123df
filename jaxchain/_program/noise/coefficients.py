"""A stochastic equation's drift and noise, in the forms that a step needs."""

from typing import Any

import numpy as np

from ..._jax import jax, jnp
from ..._model.field import Field
from ..._model.time_use import is_affine
from ..control import larger
from .runge_kutta import runge_kutta


class Coefficients:
    """The drift and the noise of one member, for a step that sets out from `y`.

    A population that is zero or less there is *absent*. It has no noise, and cannot fall further.
    Less than zero is a debt from an overshoot, which any inflow must first repay. That keeps the
    mean exact, where setting it to zero would add to it (Lord, Koekkoek and van Dijk, 2010).
    """

    def __init__(self, field: Field, p: Any, y: Any) -> None:
        assert field.noise is not None
        self._field = field
        self._noise = field.noise
        self._p = p
        self._positive = np.array(field.positive)
        self._states, self._sources = np.array(field.noise.places).T
        self.absent = self._positive & (y <= 0)

    def visible(self, y: Any) -> Any:
        """Return the states as the model sees them, with no population below zero."""
        return jnp.where(self._positive, larger(0.0, y), y)

    def drift(self, t: Any, y: Any) -> Any:
        """Return the rates as the model states them."""
        f = self._field.rhs.call(t, self.visible(y), self._p)
        least = jnp.where(self.absent, 0, -np.inf).astype(f.dtype)
        return jnp.where(self._positive, larger(least, f), f)

    def noise(self, t: Any, y: Any) -> Any:
        """Return the coefficient at each of the noise's `places`."""
        return self._noise_at(t, self.visible(y))

    def pushed(self, noise: Any, increments: Any) -> Any:
        """Return what these increments of the sources add to each state."""
        return self.by_state(self._at_places(increments) * noise)

    def by_state(self, values: Any) -> Any:
        """Add up values at the noise's places, for each state."""
        zero = jnp.zeros((), values.dtype)
        places = (np.flatnonzero(self._states == i) for i in range(self._field.n_states))
        return jnp.stack([sum((values[place] for place in each), zero) for each in places])

    def columns(self, noise: Any) -> Any:
        """Return the coefficients as a matrix `[source, state]`."""
        place_of = np.full((self._noise.n_sources, self._field.n_states), len(noise))
        place_of[self._sources, self._states] = np.arange(len(noise))
        return jnp.append(noise, jnp.zeros((), noise.dtype))[place_of]

    def ito_drift(self, t: Any, y: Any) -> Any:
        drift = self.drift(t, y)
        return drift + self._spurious_drift(t, y) if self._noise.is_stratonovich else drift

    def change_along(self, t: Any, y: Any, dt: Any, increments: Any) -> Any:
        """Return the change at the present rates, in Stratonovich's form of the equation."""
        drift = self.drift(t, y)
        if not self._noise.is_stratonovich:
            drift -= self._spurious_drift(t, y)
        return dt * drift + self.pushed(self.noise(t, y), increments)

    def after_jump(self, t: Any, y: Any, increments: Any) -> Any:
        """Return the states after the sources have moved by these increments in no time."""
        return runge_kutta(lambda share, y: self.pushed(self.noise(t, y), increments), y)[0]

    def euler_change(self, t: Any, y: Any, dt: Any, increments: Any) -> Any:
        """Return the change in a step of the method of Euler and Maruyama."""
        return dt * self.ito_drift(t, y) + self.pushed(self.noise(t, y), increments)

    def _at_places(self, of_sources: Any) -> Any:
        return jnp.stack([of_sources[source] for source in self._sources])

    def _noise_at(self, t: Any, visible: Any) -> Any:
        values = self._noise.coefficients.call(t, visible, self._p)
        return jnp.where(self.absent[self._states], 0, values)

    def _spurious_drift(self, t: Any, y: Any) -> Any:
        """Return Itô's drift less Stratonovich's: half of each column's slope along itself."""
        noise, slope_along = jax.linearize(lambda y: self._noise_at(t, y), self.visible(y))
        slopes = jax.vmap(slope_along)(self.columns(noise))
        own = slopes[self._sources, np.arange(len(noise))]
        # A root's slope is infinite at zero, where its noise is gone.
        return 0.5 * self.by_state(jnp.where(noise != 0, own, 0))


class LinearCoefficients(Coefficients):
    """The same steps in fewer operations, for the usual noise `a + c·y` of each state `y`."""

    def change_along(self, t: Any, y: Any, dt: Any, increments: Any) -> Any:
        offsets, slopes = self._offsets_and_slopes(t, y)
        weights = self._at_places(increments)
        if not self._noise.is_stratonovich:
            weights -= 0.5 * dt * slopes
        push = self.by_state(offsets * weights) + self.by_state(slopes * weights) * self.visible(y)
        return dt * self.drift(t, y) + push

    def after_jump(self, t: Any, y: Any, increments: Any) -> Any:
        offsets, slopes = self._offsets_and_slopes(t, y)
        z = self.pushed(slopes, increments)
        push = self.pushed(offsets, increments) + z * self.visible(y)
        return y + push * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24))))

    def _offsets_and_slopes(self, t: Any, y: Any) -> tuple[Any, Any]:
        return jax.jvp(lambda y: self._noise_at(t, y), (jnp.zeros_like(y),), (jnp.ones_like(y),))


def kind_of_coefficients(field: Field) -> type[Coefficients]:
    """Return `LinearCoefficients` if each state's noise is linear in it, and has no other state."""
    assert field.noise is not None
    noise = field.noise.coefficients.call
    t, y, p = np.float64(1), *(np.ones(n, field.dtype) for n in (field.n_states, field.n_params))
    if not is_affine(jax.make_jaxpr(noise)(t, y, p).jaxpr, in_time_too=False):
        return Coefficients
    # A linear function has no switch, so it gives NaN exactly if it reads one.
    others_unknown = np.where(np.eye(len(y), dtype=bool), y, np.nan)
    with jax.ensure_compile_time_eval():
        values = np.array([noise(t, states, p) for states in others_unknown])
    is_known = [np.isfinite(values[state, i]) for i, (state, _) in enumerate(field.noise.places)]
    return LinearCoefficients if all(is_known) else Coefficients
