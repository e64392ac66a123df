"""Forward sensitivities: the derivatives of the states by some parameters and initial values.

The derivative `s` by a value `q` follows the variational equation with a forcing term,

    s' = J(t, y)·s + ∂f/∂q.

It starts at zero for a parameter, and at a unit vector for an initial value. So these are tangent
vectors that are neither made orthogonal nor scaled, and they share the layout of `Tangents`, the
stiff solver's one elimination, and the saltation at a jump.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._jax import jax, jnp
from .._model.field import Field
from .base import Specs, Values, spec
from .control import larger
from .populations import DeepRange
from .tangents import Orthogonalised, Tangents


@dataclass(frozen=True)
class Sensitivities(Tangents):
    """The layout of a trajectory that carries derivatives."""

    places: tuple[int, ...] = ()
    """What each derivative is by: its place among the states, followed by the parameters."""
    n_params: int = 0
    are_derivatives = True

    @classmethod
    def by(cls, field: Field, places: tuple[int, ...]) -> "Sensitivities":
        is_smooth = not (field.is_map or field.has_jumps)
        return cls(field.n_states, len(places), False, is_smooth, False, places, field.n_params)

    @property
    def given(self) -> Specs:
        """Declare the size of each value that a derivative is by."""
        return {"value_sizes": spec(np.float64, self.count)}

    def directions(self, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """Return a row for each derivative: of the initial values, and of the parameters."""
        rows = np.zeros((self.count, self.n + self.n_params), dtype)
        rows[np.arange(self.count), self.places] = 1
        return rows[:, : self.n], rows[:, self.n :]

    def by_parameters(self, function: Callable[[Any], Any], p: Any) -> Any:
        """Return a row for each derivative, with that of a function of the parameters alone."""
        changes = self.directions(p.dtype)[1]
        return jnp.stack([jax.jvp(function, (p,), (change,))[1] for change in changes])

    def extended_field(
        self, rhs: Callable[..., Any], moving: Any, is_implicit: bool, p: Any
    ) -> Callable[[Any, Any], Any]:
        unforced = super().extended_field(rhs, moving, is_implicit, p)

        def extended_rhs(t: Any, extended: Any) -> Any:
            y = extended[: self.n]
            forcing = self.by_parameters(lambda p: rhs(t, y, p), p)
            return unforced(t, extended) + self.joined(jnp.zeros_like(y), forcing, 0)

        return extended_rhs

    def sizes_of_vectors(self, state_sizes: Any, given: Values) -> Any:
        """Return the derivatives at which each value's own size would move a state by its size."""
        return state_sizes * (1 / given["value_sizes"]).astype(state_sizes.dtype)[:, None]

    def after_step(
        self, y: Any, f: Any, error: Any, tally: Any, given: Values, tolerance: Any, emptied: Any
    ) -> Orthogonalised:
        """Measure the derivatives' errors. A population that has been `emptied` has lost its own.

        A derivative's error counts against itself, and against the `tolerance` of its state.
        """
        vectors = jnp.where(emptied, 0, self.vectors(y))
        allowed = given["rtol"] * abs(vectors) + self.sizes_of_vectors(tolerance, given)
        ratios = self.vectors(error) / larger(allowed, np.finfo(y.dtype).tiny)
        errors = jnp.sum(ratios * ratios, axis=1) * (1 / self.n)
        worst = errors[0]
        for each in errors[1:]:
            worst = larger(each, worst)
        return Orthogonalised(
            self.joined(y[: self.n], vectors, 0), f, self._growth(), worst, errors
        )

    def orthogonal(self, vectors: Any, weights: Any) -> Any:
        return vectors

    def orthogonalised_images(
        self, images: Any, earlier: Any, tally: Any, weights: Any, least_length: float
    ) -> tuple[Any, Any, Any]:
        return images, self._growth(), np.zeros(self.count, bool)

    def rescaled(self, deep: DeepRange, vectors: Any, applies: Any, factor: Any) -> Any:
        """A rare population's derivatives are always held at its own depth."""
        return jnp.where(applies, vectors * factor, vectors)

    def _growth(self) -> Any:
        return jnp.zeros(self.growth_size)
