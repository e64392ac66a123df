"""The points of codimension two on a curve of equilibria (Kuznetsov, 2004, chapter 8).

At most of them a second eigenvalue reaches the imaginary axis. At the others, the leading
coefficient of the normal form vanishes: a fold's at a cusp, and a Hopf point's at a Bautin point.
"""

from typing import NamedTuple

import numpy as np

from ..._categories import Criticality, CurveSpecial
from ..branches.crossings import crossings_of
from ..branches.field import RANGE_LENGTH
from ..branches.normal_forms import classify
from ..branches.problem import BranchProblem
from ..continuation.curve import Curve
from ..continuation.zeros import ZeroCriteria, find_zeros
from .problems import LEAST_POPULATION, FoldProblem, HopfProblem, PlaneProblem

AT_REST = 1e-6
"""A Hopf curve has ended when its squared frequency is below this share of the usual one."""

_COEFFICIENT = ZeroCriteria(position_tolerance=1e-11, dip_tolerance=1e-3)

_ZERO = 1e-5
"""Below this share of the face's fastest rate, an eigenvalue is zero. A double zero is known only
to the root of the rounding error."""

_SINGULAR = 1e-7
"""Below this, a singular value of a face's scaled equations is zero."""

_QUADRATIC_NOISE = 1e-10  # of a fold's coefficient, in the scaled equations
_INSIDE = 1e-6  # A point that is nearer to the box's edge may owe its zeros to a rate of zero.


class Located(NamedTuple):
    """A special point, and its position on its curve."""

    position: float
    point: np.ndarray
    kind: CurveSpecial


def find_special_points(problem: PlaneProblem, curve: Curve) -> list[Located]:
    """Return a curve's special points. One may come twice."""
    found = _second_modes(problem, curve)
    if isinstance(problem, FoldProblem):
        found += _cusps(problem, curve)
    if isinstance(problem, HopfProblem):
        found += _bautin_points(problem, curve)
        for position in (0, len(curve) - 1):
            point = curve.points[position]
            if point[-1] < AT_REST and _has_jordan_block(problem, point):
                found.append(Located(position, point, CurveSpecial.bogdanov_takens))
    return [each for each in found if _is_inside(problem, each.point)]


def lyapunov_coefficients(
    problem: HopfProblem, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first Lyapunov coefficient at each point, and whether its sign is known."""
    values = np.full(len(points), np.nan)
    is_signed = np.zeros(len(points), bool)
    frequencies = problem.frequencies(points)
    for row, u in enumerate(problem.to_model(points)):
        if points[row, -1] > AT_REST and np.isfinite(u).all():
            line = BranchProblem(problem.field.line_through(u), problem.present, problem.scales)
            along_parameter = np.eye(len(u) - 1)[-1]
            hopf = classify(line, u[:-1], 1j * frequencies[row], along_parameter, turns=False)
            values[row] = hopf.lyapunov
            is_signed[row] = hopf.criticality != Criticality.undecided
    return values, is_signed


def _second_modes(problem: PlaneProblem, curve: Curve) -> list[Located]:
    """Return the points at which another eigenvalue, or another pair, crosses the axis."""
    is_hopf = isinstance(problem, HopfProblem)
    found = []
    for position, point, eigenvalue in crossings_of(curve, problem.other_eigenvalues):
        if abs(eigenvalue.imag) > _ZERO * _fastest_rate(problem, point):
            kind = CurveSpecial.double_hopf if is_hopf else CurveSpecial.zero_hopf
        elif is_hopf:
            kind = CurveSpecial.zero_hopf
        elif _has_jordan_block(problem, point):
            kind = CurveSpecial.bogdanov_takens
        else:
            continue  # Two curves merely cross here, as where two species can both just invade.
        found.append(Located(position, point, kind))
    return found


def _jacobian_of_face(problem: PlaneProblem, point: np.ndarray) -> np.ndarray:
    whole, _ = problem.expansions(point)
    return whole.slopes[:, :-2][np.ix_(problem.present, problem.present)]


def _fastest_rate(problem: PlaneProblem, point: np.ndarray) -> float:
    """Return the size of the face's Jacobian. All its eigenvalues may be zero."""
    return float(abs(_jacobian_of_face(problem, point)).max(initial=0))


def _has_jordan_block(problem: PlaneProblem, point: np.ndarray) -> bool:
    """Return whether the face's Jacobian has a double zero, but only one null vector."""
    if problem.size < 2:
        return False
    jacobian = _jacobian_of_face(problem, point)
    left, singular_values, right = np.linalg.svd(jacobian)
    last, but_one = singular_values[[-1, -2]] / singular_values[0]
    is_defective = abs(left[:, -1] @ right[-1]) < _ZERO**0.5
    return bool(last < _ZERO * but_one and but_one > _SINGULAR**2 and is_defective)


def _is_inside(problem: PlaneProblem, point: np.ndarray) -> bool:
    """Return whether a point is off the box's edges, and off every smaller face."""
    from_middle = abs(point[problem.size : problem.size + 2] - RANGE_LENGTH / 2).max()
    is_off_faces = (point[problem.populations] > 2 * LEAST_POPULATION).all()
    return bool(is_off_faces and from_middle < RANGE_LENGTH / 2 - _INSIDE)


def _cusps(problem: FoldProblem, curve: Curve) -> list[Located]:
    """Return the points at which `w·D²f(v, v)` changes its sign."""

    def null_vector_and_coefficient(point: np.ndarray) -> tuple[np.ndarray, float]:
        _, (_, slopes, curvature) = problem.expansions(point)
        left, _, right = np.linalg.svd(slopes[:, :-2])
        w = left[:, -1]
        return w, np.einsum("i,ijk,j,k", w, curvature[:, :-2, :-2], right[-1], right[-1])

    # A null vector has either sign, so each is turned to agree with its neighbour's.
    along = np.array([null_vector_and_coefficient(point)[0] for point in curve.points])
    along[1:] *= np.sign((along[1:] * along[:-1]).sum(axis=1)).cumprod()[:, None]

    def coefficient(point: np.ndarray) -> float:
        w, value = null_vector_and_coefficient(point)
        nearest = np.linalg.norm(curve.points - point, axis=1).argmin()
        return float(value * np.sign(w @ along[nearest]))

    def tests(points: np.ndarray) -> np.ndarray:
        return np.array([[coefficient(point)] for point in points])

    def is_crossing(point: np.ndarray) -> bool:
        """The coefficient also vanishes where the fold runs into another branch."""
        _, on_face = problem.expansions(point)
        return bool(np.linalg.svd(on_face.slopes, compute_uv=False)[-1] < _ZERO)

    return [
        Located(position, point, CurveSpecial.cusp)
        for position, point, _ in find_zeros(curve, tests, _QUADRATIC_NOISE, _COEFFICIENT)
        if not is_crossing(point)
    ]


def _bautin_points(problem: HopfProblem, curve: Curve) -> list[Located]:
    """Return the points at which the first Lyapunov coefficient passes zero, and not a pole."""

    def tests(points: np.ndarray) -> np.ndarray:
        return lyapunov_coefficients(problem, points)[0][:, None]

    def is_pole(point: np.ndarray) -> bool:
        (frequency,) = problem.frequencies(point[None])
        eigenvalues = np.linalg.eigvals(_jacobian_of_face(problem, point))
        return bool(abs(eigenvalues[:, None] - [0, 2j * frequency]).min() < _SINGULAR * frequency)

    _, is_signed = lyapunov_coefficients(problem, curve.points)
    noise = np.where(is_signed, 0, np.inf)[:, None]
    return [
        Located(position, point, CurveSpecial.bautin)
        for position, point, _ in find_zeros(curve, tests, noise, _COEFFICIENT)
        if not is_pole(point)
    ]
