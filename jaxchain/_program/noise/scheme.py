"""One step of a stochastic equation, as three ordinary equations.

In Stratonovich's form the rules of ordinary calculus hold, so the Brownian motion can be replaced
by its `StandIn`. Each of that path's three pieces then takes one classical Runge–Kutta step. The
strong order is 1 and the weak order is 2 if the sources commute. As the noise vanishes, the order
rises to 4, so a weakly damped cycle keeps its amplitude.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._jax import jax, jnp
from ..._model.field import Field
from ..control import larger
from .brownian import StandIn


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
        return self.by_state(jnp.stack([increments[source] for source in self._sources]) * noise)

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

    def stratonovich_drift(self, t: Any, y: Any) -> Any:
        drift = self.drift(t, y)
        return drift if self._noise.is_stratonovich else drift - self._spurious_drift(t, y)

    def euler_change(self, t: Any, y: Any, dt: Any, increments: Any) -> Any:
        """Return the change in a step of the method of Euler and Maruyama."""
        return dt * self.ito_drift(t, y) + self.pushed(self.noise(t, y), increments)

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


def split_step(
    coefficients: Coefficients, t: Any, y: Any, dt: Any, path: StandIn
) -> tuple[Any, Any]:
    """Return the states after a step, and an estimate of its error that is of third order."""
    h = dt.astype(y.dtype)

    def along_line(share: float, y: Any) -> Any:
        time = t + share * dt
        push = coefficients.pushed(coefficients.noise(time, y), path.along)
        return h * coefficients.stratonovich_drift(time, y) + push

    def jump(time: Any, y: Any, increments: Any) -> Any:
        def push(share: float, y: Any) -> Any:
            return coefficients.pushed(coefficients.noise(time, y), increments)

        return _runge_kutta(push, y)[0]

    y, error = _runge_kutta(along_line, jump(t, y, path.before))
    return jump(t + dt, y, path.after), error


def _runge_kutta(change: Callable[[float, Any], Any], y: Any) -> tuple[Any, Any]:
    """Take a classical step of length 1. Also return how far that is from the midpoint rule."""
    first = change(0.0, y)
    second = change(0.5, y + 0.5 * first)
    third = change(0.5, y + 0.5 * second)
    fourth = change(1.0, y + third)
    ends = first + fourth
    middle = second + third
    return y + (ends + 2 * middle) * (1 / 6), (ends - middle) * (1 / 6)
