"""Correcting a guess at a cycle by Newton's method, on a mesh that suits it.

The equations are those of `linearisation`. They leave one unknown free, so the correction stays in
a plane, as in `continuation/corrector`.
"""

from typing import NamedTuple

import numpy as np

from ..newton import NewtonCriteria
from .conditions import step_and_tangent_on_curve
from .criteria import CORRECTOR, FIRST_CORRECTOR, MESH
from .linearisation import Linearisation
from .orbit import Orbit
from .sliding import Change, split

_LEAST_SLIDING_STEP = 0.02
"""A longer step of Newton's method slides the mesh along, or it could tear a sharp pulse apart."""

_MOST_MESHES = 4
"""A poor mesh gives a poor estimate of its errors, so it may take several rounds to mend it."""


class Solution(NamedTuple):
    """A cycle on a branch."""

    orbit: Orbit
    tangent: np.ndarray
    """The direction of the branch on the orbit's fixed mesh."""
    change: Change
    """The same direction with a sliding mesh. It has the length 1."""
    e_folds: np.ndarray
    """The length of each interval, in e-folds of the fastest mode there."""

    @classmethod
    def of(cls, orbit: Orbit, tangent: np.ndarray, e_folds: np.ndarray) -> "Solution":
        """Return the solution with a tangent of any length."""
        change = split(orbit, tangent)
        length = change.length(orbit)
        return cls(orbit, tangent / length, change.times(1 / length), e_folds)

    def reversed(self) -> "Solution":
        return self._replace(tangent=-self.tangent, change=self.change.times(-1))


def correct(
    guess: Orbit, normal: np.ndarray, criteria: NewtonCriteria = CORRECTOR
) -> Solution | None:
    """Return the cycle in the plane through a guess, or None if Newton's method fails.

    The tangent points to the same side of the plane as its `normal`.
    """
    plane = guess.metric * normal
    weights = np.append(guess.weights, np.ones(1 + guess.n_free))
    orbit, phase = guess, None
    solve = Linearisation.step_and_tangent if guess.n_free == 1 else step_and_tangent_on_curve
    try:
        for _ in range(criteria.max_iterations):
            linearised = Linearisation(orbit, phase)
            step, tangent = solve(linearised, plane)
            size = abs(step * weights).max()
            if size > _LEAST_SLIDING_STEP:
                orbit, phase = split(orbit, step).applied_to(orbit), None
            else:
                orbit, phase = orbit.at(orbit.point + step), linearised.phase
            if size <= criteria.step_tolerance:
                return Solution.of(orbit, tangent, linearised.e_folds)
            if not abs((orbit.point - guess.point) * weights).max() < criteria.max_distance:
                break
    except np.linalg.LinAlgError:
        pass
    return None


def along_parameter(direction: np.ndarray, index: int = -1) -> np.ndarray:
    """Return the normal of the plane in which a parameter is constant. `index` is negative."""
    normal = np.zeros_like(direction)
    normal[index] = direction[index]
    return normal


def refined(solution: Solution, kept: int | None = None) -> Solution | None:
    """Return a solution on a mesh that suits it, or None if no mesh that was tried does.

    `kept` is the index of a parameter that must not change.
    """
    for _ in range(_MOST_MESHES):
        orbit = solution.orbit
        errors = orbit.mesh.errors(orbit.values, orbit.weights)
        needs = orbit.mesh.needs(errors, solution.e_folds)
        is_accurate = errors.max() < MESH.worst_error * MESH.tolerance
        if is_accurate and 1 / MESH.most_waste < len(orbit.mesh) / needs.sum() < MESH.most_waste:
            return solution
        mesh = orbit.mesh.redistributed(needs)
        normal = orbit.moved(solution.change.shape, mesh)
        on_new_mesh = correct(
            orbit.on(mesh), normal if kept is None else along_parameter(normal, kept)
        )
        if on_new_mesh is None:
            return solution if is_accurate else None
        solution = on_new_mesh
    orbit = solution.orbit
    worst = orbit.mesh.errors(orbit.values, orbit.weights).max()
    return solution if worst < MESH.worst_error**2 * MESH.tolerance else None


def first_solution(guess: Orbit, normal: np.ndarray) -> Solution | None:
    """Return the first cycle of a branch, from a guess whose mesh may be poor."""
    solution = correct(guess, normal, FIRST_CORRECTOR)
    return None if solution is None else refined(solution)
