"""The rightmost characteristic roots of an equilibrium with delays.

Small deviations follow `u'(t) = Σ Aⱼ u(t - τⱼ)`, where the first delay is zero. They grow like
`exp(λt)` for each of the endlessly many roots of `det Δ(λ) = 0`, where

    Δ(λ) = λI - Σ Aⱼ exp(-λτⱼ).

The past is replaced by its values at Chebyshev points, which leaves an ordinary matrix whose
eigenvalues are near the rightmost roots (Breda, Maset and Vermiglio, 2005). Newton's method on the
determinant then refines each, and tells the true roots from the artefacts of those points.
"""

from dataclasses import dataclass

import numpy as np

from .eigenvalues import eigenvalues_of
from .evaluator import Evaluator
from .rows import Rows

_SIZES = np.array([16, 24, 32, 48, 64, 96, 128, 192, 256])
"""The numbers of points that are used, so that many equilibria can be taken together."""

_SPARE_POINTS = 10
_POINTS_FOR_A_ROOT = 1.5
_POINTS_FOR_A_RADIAN = 0.7
"""A polynomial follows a wave once it has half a point for each radian, and a few to spare."""

_NEWTON_STEPS = 4
_LONGEST_REFINEMENT = 1e-3
"""A true root moves by less than this share of its modulus, or of the equilibrium's pace."""

_FAR_LEFT = 1e3
"""A root beyond this multiple of the fastest rate is left out. It belongs to a very short delay,
and would only blur what counts as zero."""

_NUMBERS_AT_ONCE = 1 << 21  # in the matrices of one group, which bounds the memory


@dataclass(frozen=True)
class Linearisation(Rows):
    """The linear equations at some equilibria."""

    jacobians: np.ndarray
    """`[row, delay, equation, state]`, by the present states first."""
    lags: np.ndarray
    """`[row, delay]`, with zero first."""

    @classmethod
    def at(
        cls, evaluate: Evaluator, t: np.ndarray | float, y: np.ndarray, p: np.ndarray
    ) -> "Linearisation":
        results = evaluate.at(len(y), t=t, y=y, p=p)
        lags = np.column_stack([np.zeros(len(y)), results["lags"]])
        return cls(results["jacobians"].astype(np.float64), lags)

    def among(self, states: np.ndarray) -> "Linearisation":
        """Return the equations of some `states[row, state]` alone. The others decay at once."""
        jacobians = np.where(states[:, None, :, None] & states[:, None, None], self.jacobians, 0)
        rate = Linearisation(jacobians, self.lags).fastest_rate
        np.einsum("mii->mi", jacobians[:, 0])[:] -= ~states * rate[:, None]
        return Linearisation(jacobians, self.lags)

    @property
    def fastest_rate(self) -> np.ndarray:
        """A bound on the modulus of every root that does not decay. It has no units of states."""
        return _spectral_radius(abs(self.jacobians).sum(axis=1))

    def matrices(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `Δ` and its slope by `λ`, for `roots[row, root]`."""
        identity = np.eye(self.jacobians.shape[-1])
        factors = np.exp(-roots[:, :, None] * self.lags[:, None])
        of_past = np.einsum("mrd,mdij->mrij", factors, self.jacobians)
        slope = np.einsum("mrd,mdij->mrij", factors * self.lags[:, None], self.jacobians)
        return roots[:, :, None, None] * identity - of_past, identity + slope

    def null_vectors(self, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the right and the left null vector of `Δ` at one root of each row."""
        matrix = self.matrices(root[:, None])[0][:, 0]
        left, _, right = np.linalg.svd(np.nan_to_num(matrix))
        return right[:, -1].conj(), left[:, :, -1].conj()


@dataclass(frozen=True)
class Roots(Rows):
    """The rightmost roots of some equilibria."""

    values: np.ndarray
    """By falling real part. NaN follows if no more were found, as where no delayed term acts."""
    is_complete: np.ndarray
    """Whether no growing mode can have been missed for its high frequency."""
    far_left: np.ndarray
    """A real part that lies to the left of all that are listed."""

    def filled(self) -> np.ndarray:
        """Return the values with `far_left` for those that are missing, which all decay."""
        return np.where(np.isnan(self.values), self.far_left[:, None], self.values)


def rightmost_roots(linear: Linearisation, count: int) -> Roots:
    """Return so many roots of each row. All is NaN for a row that is not finite."""
    size, _, n, _ = linear.jacobians.shape
    values = np.full((size, count), np.nan, complex)
    is_usable = np.isfinite(linear.jacobians).all(axis=(1, 2, 3)) & (linear.lags >= 0).all(axis=1)
    is_usable &= np.isfinite(linear.lags).all(axis=1)
    longest = linear.lags.max(axis=1)
    plain = np.flatnonzero(is_usable & (longest == 0))
    values[plain, :n] = eigenvalues_of(linear.jacobians[plain].sum(axis=1))[:, :count]

    # By Gershgorin's theorem, a state's own undelayed term does not add to the frequency.
    couplings = abs(linear.jacobians[:, 1:]).sum(axis=1) + abs(linear.jacobians[:, 0]) * (
        1 - np.eye(n)
    )
    radians = np.nan_to_num(_spectral_radius(couplings) * longest)
    needed = _SPARE_POINTS + np.maximum(_POINTS_FOR_A_RADIAN * radians, _POINTS_FOR_A_ROOT * count)
    n_points = _SIZES[np.minimum(np.searchsorted(_SIZES, needed), len(_SIZES) - 1)]
    n_points[~is_usable | (longest == 0)] = 0
    for points in np.unique(n_points[n_points > 0]):
        rows = np.flatnonzero(n_points == points)
        for group in np.array_split(rows, 1 + len(rows) * (n * points) ** 2 // _NUMBERS_AT_ONCE):
            if len(group):
                values[group] = _roots_of_group(linear[group], int(points), count)
    far_left = np.where(is_usable, -_FAR_LEFT * linear.fastest_rate, np.nan)
    values[values.real < far_left[:, None]] = np.nan
    return Roots(values, needed <= _SIZES[-1], far_left)


def _spectral_radius(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(abs(eigenvalues_of(matrices)).max(axis=-1))


def _roots_of_group(linear: Linearisation, n_points: int, count: int) -> np.ndarray:
    """Return the roots of rows that all have a positive delay."""
    guesses = eigenvalues_of(_collocation_matrices(linear, n_points))
    guesses = guesses[:, : 2 * count + _SPARE_POINTS]
    pace = np.minimum(linear.fastest_rate, 1 / linear.lags.max(axis=1))[:, None]
    roots = guesses
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            step = _newton_step(linear, roots)
            roots = roots - np.where(guesses.imag == 0, step.real, step)
        is_true = abs(roots - guesses) <= _LONGEST_REFINEMENT * (abs(guesses) + pace)
    # The two of a pair get the very same real part, so that the upper one comes first.
    is_lower = (guesses.imag[:, 1:] < 0) & (guesses[:, 1:] == guesses[:, :-1].conj())
    roots[:, 1:] = np.where(is_lower, roots[:, :-1].conj(), roots[:, 1:])
    found = -np.sort(-np.where(is_true, roots, np.nan), axis=1)[:, :count]
    return np.pad(found, ((0, 0), (0, count - found.shape[1])), constant_values=np.nan)


def _newton_step(linear: Linearisation, roots: np.ndarray) -> np.ndarray:
    """Return `det Δ` over its slope, which is one over the trace of `Δ⁻¹Δ'`."""
    matrix, slope = linear.matrices(roots)
    identity = np.eye(matrix.shape[-1])
    is_finite = np.isfinite(matrix).all(axis=(2, 3)) & np.isfinite(slope).all(axis=(2, 3))
    matrix[~is_finite] = identity
    is_exact = np.linalg.slogdet(matrix).sign == 0
    matrix[is_exact] = identity
    step = 1 / np.trace(np.linalg.solve(matrix, np.nan_to_num(slope)), axis1=2, axis2=3)
    return np.where(is_finite, np.where(is_exact, 0, step), np.nan)


def _collocation_matrices(linear: Linearisation, n_points: int) -> np.ndarray:
    """Return the matrices for the present states, and the delayed ones at each earlier point."""
    size, _, n, _ = linear.jacobians.shape
    delayed = np.flatnonzero(linear.jacobians[:, 1:].any(axis=(0, 1, 2)))
    longest = linear.lags.max(axis=1)
    nodes, weights, derivative = _chebyshev(n_points)

    # The place of each delayed state at each point, from the present back to the longest delay.
    earlier = n + np.arange(n_points * len(delayed)).reshape(n_points, len(delayed))
    places = np.vstack([delayed, earlier])
    matrices = np.zeros((size, n + earlier.size, n + earlier.size))
    matrices[:, :n, :n] = linear.jacobians[:, 0]
    shares = _interpolation_weights(nodes, weights, linear.lags[:, 1:] / longest[:, None])
    for state, column in zip(delayed, places.T, strict=True):
        slopes = linear.jacobians[:, 1:, :, state]
        matrices[:, :n, column] += np.einsum("mdi,mdk->mik", slopes, shares)
        matrices[:, column[1:, None], column] = -derivative[1:] / longest[:, None, None]
    return matrices


def _chebyshev(n_points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Chebyshev points from 0 to 1, their barycentric weights, and the matrix of d/dx."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, n_points + 1))) / 2
    weights = (-1.0) ** np.arange(n_points + 1)
    weights[[0, -1]] /= 2
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(n_points + 1))
    return nodes, weights, derivative - np.diag(derivative.sum(axis=1))


def _interpolation_weights(nodes: np.ndarray, weights: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return the share of each node in the polynomial's value, along a new last axis."""
    distances = at[..., None] - nodes
    is_on_node = distances == 0
    terms = weights / np.where(is_on_node, 1, distances)
    terms = np.where(is_on_node.any(axis=-1, keepdims=True), is_on_node, terms)
    return terms / terms.sum(axis=-1, keepdims=True)
