"""Tangent vectors, which are carried along with the state to measure how fast neighbours separate.

This is the method of Benettin, Galgani, Giorgilli and Strelcyn (1980). Each vector follows the
variational equation `v' = J(t, y)·v`, where `J` is the field's Jacobian. Left alone, all vectors
would turn toward the direction that grows fastest. So each is kept orthogonal to those before it,
and then the `i`th Lyapunov exponent is

    λᵢ = lim log(the factor by which the ith vector has been stretched) / t.

We make the vectors orthogonal after every step, so there is no interval to choose. They are not
normalised, but only scaled by powers of two to a length between 1 and 2. That is exact, and keeps
roots and logarithms out of the loop.

The last of a full set of vectors only has to stand at right angles to all others. It shrinks
fastest, and a solver needs short steps to follow a quick decay to the same relative error as a
quick growth. So its place is taken by the *normal* `w` to the others, which follows the adjoint
equation `w' = -Jᵀ·w`. That keeps every `w·v` constant, so the normal stays one, and it grows by
exactly the factor by which the last vector would shrink.

With a full set of vectors the divergence, which is the trace of `J`, is integrated too. By
Liouville's formula its mean is the sum of all exponents, which gives a check on them.

A map, an event or a switch can squash a vector to nothing, and has no adjoint then. So such models
have only true vectors, and the sum of their exponents stands for the divergence.

Lengths and angles are measured with each state in units of its own size. The exponents do not
depend on that choice, but without it rounding would hide a state whose numbers are much smaller
than another's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._jax import jax, jnp, lax
from .._model.field import Field
from .base import Specs, Values
from .control import smaller
from .populations import DeepRange, rescaled_vectors

_TOLERANCE_FACTOR = 1000
"""A vector's tolerance, as a multiple of `rtol`. Exponents need fewer digits than states do."""

_LOOSEST_TOLERANCE = 1e-2
"""The limit of that tolerance, so that a large `rtol` does not leave the vectors uncontrolled."""

_NORMAL_ERROR_FACTOR = 16
"""The normal's error counts this many times. For a decay, Dopri8 estimates about eight times the
true error, and for a growth only about half of it."""

_LEAST_SIZE = 1e-300  # prevents 0/0 where all of a member's states are zero


class Orthogonalised(NamedTuple):
    """The end of a step, after its tangent vectors were made orthogonal and scaled."""

    y: Any
    f: Any
    growth: Any
    error_squared: Any
    """The mean square of the vectors' relative errors, in units of their tolerance."""
    vector_errors: Any
    """The same square for each vector."""


@dataclass(frozen=True)
class Tangents:
    """How many tangent vectors a trajectory carries, and the layout of the arrays that hold them.

    - The *extended state* is the one long vector that the solver integrates. It holds the model's
      states, each tangent vector, and the integral of the divergence over the current step.
    - The *tally* sums what was taken out of it: the doublings of each vector, and then the integral
      of the divergence.
    - The *growth* is the tally, followed by each vector's present squared length. `logarithms`
      turns it into the stretches.

    The entries for the divergence are there only if it `integrates_divergence`.
    """

    n: int
    """The number of the model's states."""
    count: int = 0
    """The number of vectors."""
    measured: bool = False
    """Whether the vectors' errors limit the step. Exponents need this, and a mere sign does not."""
    is_smooth: bool = True
    """Whether the model is a flow without events, switches or delays."""
    has_past: bool = False
    """Whether the model has delays. It then has endlessly many exponents: see `delays/vectors`."""
    are_derivatives: ClassVar[bool] = False
    """Whether the vectors are `Sensitivities`."""

    @classmethod
    def of(cls, field: Field, count: int, *, measured: bool = False) -> "Tangents":
        is_smooth = not (field.is_map or field.has_jumps or field.delays)
        return cls(field.n_states, count, measured, is_smooth, field.delays is not None)

    @property
    def given(self) -> Specs:
        """What else the caller must give."""
        return {}

    @property
    def with_divergence(self) -> bool:
        """Whether the divergence is known, which is so for a full spectrum."""
        return self.measured and self.count == self.n and not self.has_past

    @property
    def integrates_divergence(self) -> bool:
        return self.with_divergence and self.is_smooth

    @property
    def with_normal(self) -> bool:
        """Whether the normal takes the last vector's place. The first is always a true vector."""
        return self.integrates_divergence and self.n > 1

    @property
    def size(self) -> int:
        """The length of the extended state."""
        return self.n * (1 + self.count) + self.integrates_divergence

    @property
    def tally_size(self) -> int:
        return self.count + self.integrates_divergence

    @property
    def growth_size(self) -> int:
        return self.tally_size + self.count

    def vectors(self, extended: Any) -> Any:
        """Return the vectors in extended states, with the shape `[..., vector, state]`."""
        components = extended[..., self.n : self.n * (1 + self.count)]
        return components.reshape(*extended.shape[:-1], self.count, self.n)

    def weights_of_vectors(self, weights: Any) -> list[Any]:
        """Return the weights of each vector's components. A normal has the reciprocal units."""
        return [weights] * (self.count - self.with_normal) + [1 / weights] * self.with_normal

    def joined(self, y: Any, vectors: Any, divergence: Any) -> Any:
        """Return the extended state with these parts. The last is dropped if it has no place."""
        components = vectors.ravel()
        last = jnp.full(int(self.integrates_divergence), divergence, y.dtype)
        return jnp.concatenate([y, components, last])

    def extended_field(
        self, rhs: Callable[..., Any], moving: Any, is_implicit: bool, p: Any
    ) -> Callable[[Any, Any], Any]:
        """Return the field of the extended state, given the model's own field `rhs(t, y, p)`.

        A state that is not `moving` stays put, so its row of the Jacobian counts as zero.

        For a solver that `is_implicit`, derivatives that are not finite count as zero, as that of
        a square root at zero would stop it. The normal then only turns with the other vectors, and
        `fast_vectors` gives it its stretch.
        """
        if not self.count:
            return lambda t, y: rhs(t, y, p)
        # For many vectors the whole Jacobian is cheaper than a derivative along each, because its
        # structural zeros are constants that the compiler folds away.
        uses_jacobian = 2 * self.count > self.n

        def extended_rhs(t: Any, extended: Any) -> Any:
            """Return the slopes of the states, of the vectors and of the divergence's integral."""
            y = extended[: self.n]
            vectors = self.vectors(extended)

            def derivative_along(direction: Any) -> tuple[Any, Any]:
                return jax.jvp(lambda state: rhs(t, state, p), (y,), (direction,))

            directions = np.eye(self.n, dtype=y.dtype) if uses_jacobian else vectors
            f, derivatives = jax.vmap(derivative_along, out_axes=(None, 0))(directions)
            if is_implicit:
                derivatives = jnp.where(jnp.isfinite(derivatives), derivatives, 0)
            if not uses_jacobian:
                return self.joined(f, derivatives, 0)
            slopes = vectors @ derivatives  # the rows of `derivatives` are the Jacobian's columns
            if self.with_normal:
                of_normal = -(derivatives @ jnp.where(moving, vectors[-1], 0))
                of_normal = jnp.zeros_like(of_normal) if is_implicit else of_normal
                slopes = jnp.concatenate([slopes[:-1], of_normal[None]])
            divergence = sum(derivatives[i, i] for i in range(self.n))
            return self.joined(f, slopes, divergence)

        return extended_rhs

    def by_parameters(self, function: Callable[[Any], Any], p: Any) -> Any:
        """Return what a function of the parameters adds to each vector. Here they are fixed."""
        return 0

    def sizes_of_vectors(self, state_sizes: Any, given: Values) -> Any:
        """Return the least size of each vector's components, as they may be zero themselves."""
        weights = given["weights"]
        return smaller(state_sizes * weights, 1.0) / jnp.stack(self.weights_of_vectors(weights))

    def rescaled(self, deep: DeepRange, vectors: Any, applies: Any, factor: Any) -> Any:
        """Return the vectors after some rare populations were rescaled by these factors."""
        return rescaled_vectors(deep, vectors, applies, factor)

    def after_step(
        self, y: Any, f: Any, error: Any, tally: Any, given: Values, tolerance: Any, emptied: Any
    ) -> Orthogonalised:
        """Make the vectors orthogonal after a step, scale them, and add that to the tally.

        `y`, `f` and `error` are the extended state at the step's end, its slope and its local
        error. The last two arguments matter only to `Sensitivities`.
        """
        rtol, weights = given["rtol"], given["weights"]
        count = self.count - self.with_normal
        vectors, slopes, lengths = _gram_schmidt(
            self.vectors(y)[:count], self.vectors(f)[:count], weights
        )
        if self.with_normal:
            normal = _without_overlaps(self.vectors(y)[-1], vectors, lengths, weights)
            vectors.append(normal)
            slopes.append(self.vectors(f)[-1])
            lengths.append(jnp.sum((normal * (1 / weights)) ** 2))
        squared_lengths = jnp.stack(lengths)
        doublings, factor = power_of_two_scaling(squared_lengths)
        increments = [doublings.astype(np.int32), y[self.size - self.integrates_divergence :]]
        tally = tally + jnp.concatenate([part.astype(np.float64) for part in increments])

        tolerance = vector_tolerance(rtol)
        weighted_errors = self.vectors(error) * jnp.stack(self.weights_of_vectors(weights))
        factors = [1] * count + [_NORMAL_ERROR_FACTOR] * self.with_normal
        squared_errors = jnp.sum(weighted_errors**2, axis=1) * np.square(factors, dtype=y.dtype)
        relative_errors = squared_errors * (1 / squared_lengths)

        scaled_y = self.joined(y[: self.n], jnp.stack(vectors) * factor[:, None], 0)
        scaled_f = self.joined(f[: self.n], jnp.stack(slopes) * factor[:, None], f[-1])
        growth = jnp.concatenate([tally, (squared_lengths * factor * factor).astype(np.float64)])
        error_squared = jnp.sum(relative_errors) * (1 / (self.count * tolerance * tolerance))
        vector_errors = relative_errors * (1 / (tolerance * tolerance))
        return Orthogonalised(scaled_y, scaled_f, growth, error_squared, vector_errors)

    def orthogonalised_images(
        self, images: Any, earlier: Any, tally: Any, weights: Any, least_length: float
    ) -> tuple[Any, Any, Any]:
        """Do as `after_step` does for the images of the `earlier` vectors under a map.

        Returns the new vectors, their growth, and which were lost. Those are the ones of which less
        than `least_length` is left. Each gets a new direction, and counts as having that length.
        """
        vectors: list[Any] = []
        lengths: list[Any] = []
        scalings = []
        for number, (image, before) in enumerate(zip(images, earlier, strict=True)):
            spare = before
            if number:  # The earlier vector may lie among the new ones, but this one will not.
                spare = (
                    np.cos(np.arange(1, self.n + 1) * (1 + number)).astype(image.dtype) / weights
                )
            image, spare = (_across(each, vectors, lengths, weights) for each in (image, spare))
            is_lost = jnp.sum((image * weights) ** 2) < least_length**2
            vector = jnp.where(is_lost, spare * least_length, image)
            squared_length = jnp.sum((vector * weights) ** 2)
            doublings, factor = power_of_two_scaling(squared_length)
            vectors.append(vector * factor)
            lengths.append(squared_length * factor * factor)
            scalings.append((doublings.astype(np.int32), is_lost))
        doublings, is_lost = map(jnp.stack, zip(*scalings, strict=True))
        growth = jnp.concatenate([tally + doublings, jnp.stack(lengths).astype(np.float64)])
        return jnp.stack(vectors), growth, is_lost

    def orthogonal(self, vectors: Any, weights: Any) -> Any:
        """Return the vectors made orthogonal, at whatever lengths that leaves them."""
        return jnp.stack(_gram_schmidt(vectors, vectors, weights)[0])

    def seeds(self, sizes: np.ndarray) -> np.ndarray:
        """Return the first vectors `[member, vector, state]`, for states of these sizes.

        A state of size zero is an absent species. The leading vectors span the species that are
        present, and so never gain a component in the absent ones. Any further vectors point along
        one absent species each.
        """
        n = self.n
        if self.count > n:  # Those that repeat are soon lost, and then set out with another past.
            return Tangents(n, n).seeds(sizes)[:, np.arange(self.count) % n]
        absent = sizes == 0
        # These directions are arbitrary, but fixed, so that a result needs no random seed.
        other_directions = np.cos(np.arange(n * (n - 1)) ** 2).reshape(n, -1)
        basis, _ = np.linalg.qr(np.column_stack([generic_direction(n), other_directions]))
        vectors = np.where(absent[:, None], 0, basis.T[: self.count])
        # The first vector disturbs each state in proportion to its size.
        vectors[:, 0] *= sizes / np.maximum(sizes.max(axis=1, keepdims=True), _LEAST_SIZE)

        present_first = np.argsort(absent, axis=1, kind="stable")[:, : self.count]
        is_for_absent = np.take_along_axis(absent, present_first, axis=1)
        return np.where(is_for_absent[:, :, None], np.eye(n)[present_first], vectors)

    def logarithms(self, growth: np.ndarray) -> np.ndarray:
        """Return the logarithm of each vector's stretch, from rows of growth.

        With the divergence, a last column holds its integral: the logarithm of a volume's stretch.
        """
        logs = np.array(growth[..., : self.tally_size])
        doublings = logs[..., : self.count]
        squared_lengths = growth[..., -self.count :]
        with np.errstate(all="ignore"):
            logs[..., : self.count] = doublings * math.log(2) + np.log(squared_lengths) / 2
        if self.with_normal:
            logs[..., self.count - 1] *= -1
        if self.with_divergence and not self.is_smooth:
            return np.concatenate([logs, logs.sum(axis=-1, keepdims=True)], axis=-1)
        return logs


def vector_tolerance(rtol: Any) -> Any:
    """Return the relative error allowed in one step of a vector whose growth is measured."""
    return jnp.minimum(_TOLERANCE_FACTOR * rtol, _LOOSEST_TOLERANCE)


def _gram_schmidt(
    vectors: Any, slopes: Any, weights: Any
) -> tuple[list[Any], list[Any], list[Any]]:
    """Return the vectors made orthogonal, their slopes, and their squared lengths.

    This is the modified Gram–Schmidt process, with the inner product `Σ weights² · u · v`. The
    variational equation is linear, so the same combinations of the slopes are the new vectors'
    slopes, and the field need not be evaluated again.
    """
    finished_vectors = []
    finished_slopes = []
    squared_lengths = []
    while len(vectors):
        vector = vectors[0]
        slope = slopes[0]
        vectors = vectors[1:]
        slopes = slopes[1:]
        weighted = vector * weights
        squared_length = weighted @ weighted
        if len(vectors):
            overlap = (vectors @ (weighted * weights) * (1 / squared_length))[:, None]
            vectors = vectors - overlap * vector
            slopes = slopes - overlap * slope
        finished_vectors.append(vector)
        finished_slopes.append(slope)
        squared_lengths.append(squared_length)
    return finished_vectors, finished_slopes, squared_lengths


def _across(vector: Any, others: list[Any], squared_lengths: list[Any], weights: Any) -> Any:
    """Return what is left of a vector at right angles to these orthogonal others."""
    for other, squared_length in zip(others, squared_lengths, strict=True):
        vector = vector - (vector @ (other * weights * weights)) * (1 / squared_length) * other
    return vector


def _without_overlaps(
    normal: Any, vectors: list[Any], squared_lengths: list[Any], weights: Any
) -> Any:
    """Return the normal, less what the solver's error has added along these orthogonal vectors.

    Left in, that would grow until it was the normal to other vectors. It is too small to matter to
    the normal's slope.
    """
    for vector, squared_length in zip(vectors, squared_lengths, strict=True):
        overlap = (normal @ vector) * (1 / squared_length)
        normal = normal - overlap * (vector * weights * weights)
    return normal


def power_of_two_scaling(squared_lengths: Any) -> tuple[Any, Any]:
    """Return `d = floor(log2(length))` and the factor `2^-d`, both by way of a float's bits."""
    real = squared_lengths.dtype
    layout = np.finfo(real)
    bias = layout.maxexp - 1
    # The sign of a NaN differs from one processor to another, and must not reach the tally.
    bits = lax.bitcast_convert_type(abs(squared_lengths), np.dtype(f"int{layout.bits}"))
    exponent = (bits >> layout.nmant) - bias
    doublings = exponent >> 1  # halving the exponent takes the square root
    factor = lax.bitcast_convert_type((bias - doublings) << layout.nmant, real)
    return doublings, factor


def generic_direction(n: int) -> np.ndarray:
    """Return a fixed direction that no symmetry of a model is likely to share.

    Its components alternate in sign, and their sizes scatter between 0.2 and 1, so that none is
    near zero. The numbers in the formula have no other meaning.
    """
    scatter = np.cos(2.4 * np.arange(1, n + 1) ** 1.5) * 0.4
    return scatter + np.where(np.arange(n) % 2, -0.6, 0.6)
