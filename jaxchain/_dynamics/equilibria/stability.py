"""What the Jacobian says of an equilibrium."""

from dataclasses import dataclass

import numpy as np

from ..._categories import EquilibriumType
from ..._program.tangents import generic_direction
from ..characteristic_roots import Linearisation, rightmost_roots
from ..eigenvalues import (
    BESIDE_A_ZERO,
    eigenvalues_of,
    margins_of_map,
    multipliers_of,
    rounding_level,
)
from .complete_search import Continuum, Equilibria
from .search import EquilibriumSearch

_ERROR_MARGIN = 20
"""A real part must be this many times the change that the point's error makes in it.

The margin is wide because the error is an estimate, and is tried in only one direction.
"""

_FURTHER_ROOTS = 5  # With delays, so many more roots are listed than there are states.

_LEAST_ROTATION = 1e-6
"""An eigenvalue is complex if its imaginary part is above this share of its modulus.

Rounding splits a double real eigenvalue by less.
"""


@dataclass(frozen=True)
class LinearStability:
    """The linearisation at each equilibrium, and what follows from it."""

    jacobian: np.ndarray
    eigenvalues: np.ndarray
    """For a map these two are the map's own, so that its eigenvalues are the multipliers."""
    stable: np.ndarray
    """Whether all modes decay. Of a line, whether all modes across it decay, all along it."""
    type: np.ndarray
    """An `EquilibriumType`."""
    delayed: Linearisation | None = None
    """For a model with delays. The eigenvalues are then its rightmost characteristic roots."""


def linear_stability(
    search: EquilibriumSearch, found: Equilibria, p: np.ndarray
) -> LinearStability:
    """Classify equilibria by their eigenvalues. `p` has the parameter values of each case.

    A real part counts as zero if the equilibrium's own error could account for it. That is
    measured by moving the point by its error.
    """
    roots = found.roots
    p = p[roots.case]
    if search.field.delays:
        return _stability_with_delays(search, found, p)
    _, jacobian = search.evaluate(0.0, roots.y, p)
    _, moved_jacobian = search.evaluate(0.0, roots.y + roots.error * generic_direction(search.n), p)
    eigenvalues = eigenvalues_of(jacobian)
    growth = _growth(search, jacobian)
    change = np.nan_to_num(abs(_growth(search, moved_jacobian) - growth))
    if search.field.is_map:
        eigenvalues = multipliers_of(eigenvalues)
        jacobian = jacobian + np.eye(search.n)
    noise = _ERROR_MARGIN * change + rounding_level(eigenvalues)[:, None]

    decays = growth < -noise
    grows = growth > noise
    stable = decays.all(axis=1)
    types = _types(eigenvalues, decays, grows)
    for row, continuum in found.continua.items():
        types[row] = EquilibriumType.continuum
        stable[row] = _attracts_all_along(search, continuum, roots.y[row], p[row])
    return LinearStability(jacobian, eigenvalues, stable, types)


def _stability_with_delays(
    search: EquilibriumSearch, found: Equilibria, p: np.ndarray
) -> LinearStability:
    """Do as `linear_stability` does. `p` has a row for each equilibrium."""
    count = search.n + _FURTHER_ROOTS
    y = found.roots.y
    linear = Linearisation.at(search.evaluate, 0.0, y, p)
    roots = rightmost_roots(linear, count)
    growth = roots.filled().real
    # No root moves by much more than the slopes do, unless it is a multiple one.
    moved = Linearisation.at(
        search.evaluate, 0.0, y + found.roots.error * generic_direction(search.n), p
    )
    with np.errstate(invalid="ignore"):
        change = Linearisation(moved.jacobians - linear.jacobians, linear.lags).fastest_rate
    noise = (_ERROR_MARGIN * np.nan_to_num(change) + rounding_level(linear.fastest_rate[:, None]))[
        :, None
    ]

    decays = growth < -noise
    grows = growth > noise
    stable = decays.all(axis=1) & roots.is_complete
    # Far to the left there are always complex roots, so only the leading one says what is seen.
    types = _types(roots.values[:, :1], decays, grows | (np.isnan(roots.values) & grows[:, :1]))
    types[~roots.is_complete & ~grows.any(axis=1)] = EquilibriumType.undecided
    for row, continuum in found.continua.items():
        types[row] = EquilibriumType.continuum
        points = _inner_points(search, continuum, y[row])
        along = rightmost_roots(Linearisation.at(search.evaluate, 0.0, points, p[row]), count)
        tolerance = BESIDE_A_ZERO * linear.fastest_rate[row]
        n_lasting = (~(along.filled().real < -tolerance)).sum(axis=1)
        stable[row] = ((n_lasting == continuum.dimension) & along.is_complete).all()
    return LinearStability(linear.jacobians[:, 0], roots.values, stable, types, linear)


def _growth(search: EquilibriumSearch, jacobians: np.ndarray) -> np.ndarray:
    """Return a falling number for each mode, which is negative just if that mode decays."""
    eigenvalues = eigenvalues_of(jacobians)
    return (margins_of_map(eigenvalues) if search.field.is_map else eigenvalues).real


def _types(eigenvalues: np.ndarray, decays: np.ndarray, grows: np.ndarray) -> np.ndarray:
    """Return the type of each isolated equilibrium, from which of its modes decay and grow."""
    kind = EquilibriumType
    spirals = (abs(eigenvalues.imag) > _LEAST_ROTATION * abs(eigenvalues)).any(axis=1)
    sink = np.where(spirals, kind.stable_focus, kind.stable_node)
    source = np.where(spirals, kind.unstable_focus, kind.unstable_node)
    types = np.where(spirals, kind.saddle_focus, kind.saddle)
    types = np.where(decays.all(axis=1), sink, types)
    types = np.where(grows.all(axis=1), source, types)
    types[~(decays | grows).all(axis=1)] = kind.non_hyperbolic
    types[np.isnan(eigenvalues).any(axis=1)] = kind.undecided
    return types


def _attracts_all_along(
    search: EquilibriumSearch, continuum: Continuum, root: np.ndarray, p: np.ndarray
) -> bool:
    """Return whether all modes across a line of equilibria decay, at each of its known points."""
    _, jacobians = search.evaluate(0.0, _inner_points(search, continuum, root), p)
    eigenvalues = eigenvalues_of(jacobians)
    tolerance = BESIDE_A_ZERO * abs(eigenvalues).max(axis=1, keepdims=True)
    n_decaying = (_growth(search, jacobians) < -tolerance).sum(axis=1)
    return bool((n_decaying == search.n - continuum.dimension).all())


def _inner_points(search: EquilibriumSearch, continuum: Continuum, root: np.ndarray) -> np.ndarray:
    """Return a line's known points, without its ends on smaller faces than that of `root`."""
    present = (root != 0) & search.positive
    return continuum.points[(continuum.points[:, present] != 0).all(axis=1)]


def routh_hurwitz(eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Routh–Hurwitz quantities for each row of eigenvalues.

    They are the coefficients `A1` to `An` of `λⁿ + A1 λⁿ⁻¹ + ... + An`, and the leading minors of
    the Hurwitz matrix, whose entry (i, j) is `A(2j - i)`. All minors are positive just when all
    real parts are negative (Hurwitz, 1895). For three states the second is `A1 A2 - A3`.
    """
    count, n = eigenvalues.shape
    # The zeros after An fill the matrix. The last of them also serves for a negative index.
    polynomial = np.zeros((count, 2 * n + 2), complex)
    polynomial[:, 0] = 1
    orders = np.arange(1, n + 1)
    index = np.maximum(2 * orders - orders[:, None], -1)
    with np.errstate(all="ignore"):
        for root in np.nan_to_num(eigenvalues).T:
            polynomial[:, 1:] -= root[:, None] * polynomial[:, :-1]
        matrix = polynomial.real[:, index]
        minors = np.column_stack([np.linalg.det(matrix[:, :k, :k]) for k in orders])
    coefficients = polynomial.real[:, 1 : n + 1]
    is_unknown = np.isnan(eigenvalues).any(axis=1, keepdims=True)
    return np.where(is_unknown, np.nan, coefficients), np.where(is_unknown, np.nan, minors)
