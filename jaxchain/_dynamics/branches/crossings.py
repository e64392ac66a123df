"""Where an eigenvalue crosses the imaginary axis along a branch.

The test functions are the real parts themselves, in order of size. The usual test for a Hopf
point is a determinant whose factors are sums of two eigenvalues. Unlike that, the real parts do
not vanish at a neutral saddle, and two crossings in one step do not cancel.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..continuation.curve import Curve
from ..continuation.zeros import Zero, find_zeros
from ..eigenvalues import eigenvalues_of, margins_of_map, rounding_level
from .problem import BranchProblem

_SAME_POINT = 1e-5
"""Beside a pitchfork, rounding leaves a point this uncertain, in the states' scales. An eigenvalue
that only touches zero there can then seem to cross twice."""


class Crossing(NamedTuple):
    """A place on a branch where an eigenvalue's real part changes its sign."""

    position: float
    point: np.ndarray
    eigenvalue: complex


def find_crossings(problem: BranchProblem, curve: Curve) -> list[Crossing]:
    """Return the crossings in their order along a branch. A complex pair gives two.

    Where the Jacobian jumps, at a kink in the field, a change of sign is no crossing.
    """
    if not problem.field.is_map:
        return crossings_of(curve, functools.partial(eigenvalues_at, problem))
    crossings = crossings_of(curve, lambda points: margins_of_map(eigenvalues_at(problem, points)))
    # A map's multiplier is on the unit circle there, and the eigenvalue of its change is 1 less.
    return [each._replace(eigenvalue=np.expm1(1j * each.eigenvalue.imag)) for each in crossings]


def crossings_of(curve: Curve, watched: Callable[[np.ndarray], np.ndarray]) -> list[Crossing]:
    """Return the crossings of the eigenvalues that `watched` gives for rows of points."""
    eigenvalues = watched(curve.points)
    noise = noise_along(eigenvalues)[:, None]
    # Eigenvalues that lie on the axis all along, as in a conservative model, cross nothing.
    n_neutral = int((abs(eigenvalues.real) <= noise).sum(axis=1).min())

    def moving_eigenvalues(points: np.ndarray) -> np.ndarray:
        return _without_neutral(watched(points), n_neutral)

    zeros = find_zeros(curve, lambda points: moving_eigenvalues(points).real, noise)
    return [
        Crossing(position, point, moving_eigenvalues(point[None])[0, test])
        for position, point, test in _without_touches(zeros)
    ]


def _without_touches(zeros: list[Zero]) -> list[Zero]:
    """Drop each pair of zeros in which one real part goes there and back at a single point."""
    kept: list[Zero] = []
    for zero in zeros:
        earlier = [i for i, each in enumerate(kept) if each.test == zero.test]
        if earlier and abs(kept[earlier[-1]].point - zero.point).max() < _SAME_POINT:
            del kept[earlier[-1]]
        else:
            kept.append(zero)
    return kept


def eigenvalues_at(problem: BranchProblem, points: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of the whole model at each point, absent populations included."""
    if problem.field.has_delays:
        return problem.field.roots(problem.to_model(points)).filled()
    _, slopes = problem.field.at(problem.to_model(points))
    return eigenvalues_of(slopes[:, :, :-1])


def noise_along(eigenvalues: np.ndarray) -> np.ndarray:
    """Return the size below which a real part is only rounding, at each step of a branch.

    The steps on either side count too, because all eigenvalues may vanish at a bifurcation.
    """
    levels = np.pad(np.nan_to_num(rounding_level(eigenvalues)), 1, "edge")
    return np.maximum.reduce([levels[:-2], levels[1:-1], levels[2:]])


def _without_neutral(eigenvalues: np.ndarray, n_neutral: int) -> np.ndarray:
    """Drop from each row the `n_neutral` eigenvalues that are nearest to the imaginary axis."""
    nearest_first = np.argsort(abs(eigenvalues.real), axis=1, kind="stable")
    kept = np.sort(nearest_first[:, n_neutral:], axis=1)
    return np.take_along_axis(eigenvalues, kept, axis=1)
