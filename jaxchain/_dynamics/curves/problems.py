"""The equations of each kind of curve of equilibria, as problems for continuation.

Each adds to the equations of one face the condition that makes an equilibrium a bifurcation.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from ..._categories import CurveKind
from ..branches.field import RANGE_LENGTH
from ..branches.problem import BranchProblem
from ..continuation.problem import Problem
from ..eigenvalues import eigenvalues_of
from .field import PlaneField

LEAST_POPULATION = 1e-5
"""A curve ends where a population falls to this share of its scale.

The slopes of its growth rate `f / y` are differences, which have lost five digits by then.
"""

_LONGEST_STRIDE = 5  # usual steps, where a state is far above its scale
_TINY = 1e-300  # stands in for the size of an equation that has no slope at all


class Expansion(NamedTuple):
    """Some rates at one point, with their first two derivatives, in units of continuation."""

    f: np.ndarray
    slopes: np.ndarray
    curvature: np.ndarray


class PlaneProblem(Problem):
    """What all kinds of curve share.

    A point holds the states that are present as `BranchProblem` does, then the coordinates of both
    parameters, and then any unknown that its kind needs.

    Attributes:
        kind: The kind of the curves.
        present: Which states belong to the face. The others are populations held at zero.
        size: The number of those states.
    """

    infinity = BranchProblem.infinity
    kind: CurveKind
    n_extra = 0

    def __init__(self, field: PlaneField, present: np.ndarray, scales: np.ndarray) -> None:
        self.size = size = int(present.sum())
        super().__init__(size + 2 + self.n_extra)
        self.field = field
        self.present = present
        self.scales = scales
        self._line = BranchProblem(field.along_first, present, scales)
        self._states = np.flatnonzero(present)
        self._unknowns = np.append(self._states, len(present) + np.arange(2))  # places in `u`
        self.populations = np.flatnonzero(self._line.is_population)

        self.periodic[: size + 1] = self._line.periodic
        self.lower[self.populations] = LEAST_POPULATION
        self.lower[size:] = 0
        self.upper[size : size + 2] = RANGE_LENGTH

    def to_model(self, points: np.ndarray) -> np.ndarray:
        """Return `u` for each row of points."""
        second = self.field.ranges[1].value(points[:, self.size + 1])
        return np.column_stack([self._line.to_model(points[:, : self.size + 1]), second])

    def from_model(self, u: np.ndarray) -> np.ndarray:
        """Return the coordinates of the states and the parameters at one `u`."""
        return np.append(
            self._line.from_model(u[None, :-1]), self.field.ranges[1].coordinate(u[-1])
        )

    def units(self, u: np.ndarray) -> np.ndarray:
        """Return how far each part of `u` moves for a unit of its coordinate, even if absent."""
        return np.append(self._line.units(u[None, :-1]), self.field.ranges[1].unit(u[-1:]))

    def longest_step(self, point: np.ndarray, tangent: np.ndarray, usual: float) -> float:
        """Allow longer steps where a state runs off to infinity, but not in the parameters."""
        by_size = abs(point[: self.size]).max(initial=0) / 2
        pace = max(abs(tangent[self.size : self.size + 2]).max(), 1 / _LONGEST_STRIDE)
        return usual * max(1, min(by_size, 1 / pace))

    def equations(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the equations and their Jacobian, or NaN where the field has no value."""
        count, n_unknowns = points.shape
        misses = np.full((count, n_unknowns - 1), np.nan)
        jacobians = np.full((count, n_unknowns - 1, n_unknowns), np.nan)
        for row, point in enumerate(points):
            whole, on_face = self.expansions(point)
            if all(np.isfinite(part).all() for part in on_face):
                try:
                    misses[row], jacobians[row] = self._equations(point, whole, on_face)
                except np.linalg.LinAlgError:
                    continue
        return misses, jacobians

    def expansions(self, point: np.ndarray) -> tuple[Expansion, Expansion]:
        """Return the expansion of the whole field, and that of the face's own equations."""
        (u,) = self.to_model(point[None])
        units = self.units(u)
        (f,), (slopes,) = self.field.slopes(u[None])
        per_unit = 1 / units[:-2]
        whole = Expansion(
            f * per_unit,
            slopes * units * per_unit[:, None],
            self.field.curvature(u) * np.outer(units, units) * per_unit[:, None, None],
        )
        return whole, self._on_face(whole, (u / units)[self._states])

    def _on_face(self, whole: Expansion, densities: np.ndarray) -> Expansion:
        """Return the face's equations, with `f / y` for a population, and each of the size 1."""
        f = whole.f[self._states]
        slopes = whole.slopes[np.ix_(self._states, self._unknowns)]
        curvature = whole.curvature[np.ix_(self._states, self._unknowns, self._unknowns)]
        for i in self.populations:
            f[i] /= densities[i]
            slopes[i, i] -= f[i]
            slopes[i] /= densities[i]
            curvature[i, i] -= slopes[i]
            curvature[i, :, i] -= slopes[i]
            curvature[i] /= densities[i]
        # Where two branches cross, an equation can lose all its slopes.
        sizes = np.maximum(abs(slopes).max(axis=1), abs(curvature).max(axis=(1, 2))) + _TINY
        return Expansion(f / sizes, slopes / sizes[:, None], curvature / sizes[:, None, None])

    def _block(self, whole: Expansion, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Jacobian among some states, and its slopes by the unknowns."""
        slopes = whole.curvature[np.ix_(states, states, self._unknowns)]
        return whole.slopes[np.ix_(states, states)], slopes

    def eigenvalues(self, points: np.ndarray) -> np.ndarray:
        """Return the eigenvalues of the whole model at each point, absent populations included."""
        _, slopes = self.field.slopes(self.to_model(points))
        return eigenvalues_of(slopes[:, :, :-2])

    def other_eigenvalues(self, points: np.ndarray) -> np.ndarray:
        """Return the eigenvalues that the kind of curve does not hold on the imaginary axis."""
        eigenvalues = self.eigenvalues(points)
        for critical in self._critical_eigenvalues(points):
            nearest = np.nan_to_num(abs(eigenvalues - critical[:, None])).argmin(axis=1)
            is_other = np.arange(eigenvalues.shape[1]) != nearest[:, None]
            eigenvalues = eigenvalues[is_other].reshape(len(points), -1)
        return eigenvalues

    def _critical_eigenvalues(self, points: np.ndarray) -> list[np.ndarray]:
        return [np.zeros(len(points))]

    @abstractmethod
    def _equations(
        self, point: np.ndarray, whole: Expansion, on_face: Expansion
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the equations and their Jacobian at one point."""


class FoldProblem(PlaneProblem):
    """The Jacobian of the face's equations is singular."""

    kind = CurveKind.fold

    def _equations(
        self, point: np.ndarray, whole: Expansion, on_face: Expansion
    ) -> tuple[np.ndarray, np.ndarray]:
        size = self.size
        return _with_singular(on_face, on_face.slopes[:, :size], on_face.curvature[:, :size])


class InvasionProblem(PlaneProblem):
    """Some absent populations neither grow nor decline. Mostly it is a single one."""

    kind = CurveKind.transcritical

    def __init__(
        self, field: PlaneField, present: np.ndarray, scales: np.ndarray, invaders: np.ndarray
    ) -> None:
        super().__init__(field, present, scales)
        self._invaders = np.flatnonzero(invaders)

    def _equations(
        self, point: np.ndarray, whole: Expansion, on_face: Expansion
    ) -> tuple[np.ndarray, np.ndarray]:
        return _with_singular(on_face, *self._block(whole, self._invaders))


class CrossingProblem(PlaneProblem):
    """Two branches cross within one face, in a transcritical point or a pitchfork.

    There a combination `w` of the equations has no slope at all, even by the parameters. That is
    more conditions than unknowns, and only the model's structure lets a whole curve meet them. So
    the strongest ones are chosen afresh at each point, and `miss` tells if the others hold too.
    """

    is_oriented = False

    def __init__(
        self, field: PlaneField, present: np.ndarray, scales: np.ndarray, kind: CurveKind
    ) -> None:
        super().__init__(field, present, scales)
        self.kind = kind

    def miss(self, point: np.ndarray) -> float:
        """Return by how much a solution fails to be a crossing."""
        _, (f, slopes, _) = self.expansions(point)
        return float(max(abs(f).max(), np.linalg.svd(slopes, compute_uv=False)[-1]))

    def _equations(
        self, point: np.ndarray, whole: Expansion, on_face: Expansion
    ) -> tuple[np.ndarray, np.ndarray]:
        f, slopes, curvature = on_face
        left, _, right = np.linalg.svd(slopes)
        regular = left[:, :-1].T
        w = left[:, -1]
        null_space = right[-3:]
        bend = np.tensordot(w, curvature, 1)
        strengths, axes = np.linalg.eigh(null_space @ bend @ null_space.T)
        strongest = np.argsort(abs(strengths))[1:]
        across = (axes / strengths)[:, strongest].T @ null_space
        misses = np.append(regular @ f, across @ (w @ slopes))
        return misses, np.vstack([regular @ slopes, across @ bend])


class HopfProblem(PlaneProblem):
    """Two eigenvalues have the sum zero, and the product `ω²`.

    That product is one more unknown, held as `asinh(ω² / usual ω²)`. It tells the pair from any
    other, and the curve ends where it is zero, in a Bogdanov–Takens point.
    """

    kind = CurveKind.hopf
    n_extra = 1

    def __init__(
        self, field: PlaneField, present: np.ndarray, scales: np.ndarray, usual_frequency: float
    ) -> None:
        super().__init__(field, present, scales)
        self._usual = usual_frequency

    def with_frequency(self, coordinates: np.ndarray, frequency: float) -> np.ndarray:
        """Return the point with these coordinates of the states and the parameters."""
        return np.append(coordinates, np.arcsinh((frequency / self._usual) ** 2))

    def frequencies(self, points: np.ndarray) -> np.ndarray:
        return self._usual * np.sqrt(np.sinh(points[:, -1]).clip(0))

    def _critical_eigenvalues(self, points: np.ndarray) -> list[np.ndarray]:
        return [sign * self.frequencies(points) for sign in (1j, -1j)]

    def _equations(
        self, point: np.ndarray, whole: Expansion, on_face: Expansion
    ) -> tuple[np.ndarray, np.ndarray]:
        jacobian, slopes = (part / self._usual for part in self._block(whole, self._states))
        product = np.sinh(point[-1])
        left, right = _critical_plane(jacobian, product)
        within = left @ jacobian @ right
        change = np.einsum("ai,ijk,jb->abk", left, slopes, right)
        adjugate = np.trace(within) * np.eye(2) - within
        misses = np.array([np.trace(within), np.linalg.det(within) - product])
        rows = np.column_stack(
            [[np.trace(change), np.einsum("ab,bak->k", adjugate, change)], [0, -np.cosh(point[-1])]]
        )
        sizes = abs(rows).max(axis=1) + _TINY
        of_face = np.column_stack([on_face.slopes, np.zeros(self.size)])
        return np.append(on_face.f, misses / sizes), np.vstack([of_face, rows / sizes[:, None]])


def _with_singular(
    on_face: Expansion, matrix: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add to a face's equations the one that a matrix with these `slopes` is singular.

    It is the least singular value, with the determinant's sign, so that it passes zero smoothly.
    """
    left, singular_values, right = np.linalg.svd(matrix)
    row = np.einsum("i,ijk,j->k", left[:, -1], slopes, right[-1])
    factor = np.sign(np.linalg.det(left @ right)) / (abs(row).max() + _TINY)
    misses = np.append(on_face.f, factor * singular_values[-1])
    return misses, np.vstack([on_face.slopes, factor * row])


def _critical_plane(jacobian: np.ndarray, product: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the left and right bases of the two modes that are nearest to `±i√product`.

    Their own product is the identity. Unlike eigenvectors, they stay apart at a double zero.
    """
    eigenvalues = np.linalg.eigvals(jacobian)
    first, second = np.triu_indices(len(eigenvalues), 1)
    sums = eigenvalues[first] + eigenvalues[second]
    products = eigenvalues[first] * eigenvalues[second]
    is_real = sums.imag == 0  # Either both are real, or they are conjugates.
    best = np.where(is_real, abs(sums) ** 2 + abs(products - product), np.inf).argmin()
    pair = [first[best], second[best]]
    reach = abs(np.delete(eigenvalues, pair)[:, None] - eigenvalues[pair]).min(initial=np.inf) / 2

    def basis(matrix: np.ndarray) -> np.ndarray:
        _, vectors, count = schur(
            matrix, sort=lambda x, y: abs(eigenvalues[pair] - complex(x, y)).min() < reach
        )
        if count != 2:
            raise np.linalg.LinAlgError("the pair is not apart from the other eigenvalues")
        return np.asarray(vectors[:, :2])

    right = basis(jacobian)
    left = basis(jacobian.T).T
    return np.linalg.solve(left @ right, left), right
