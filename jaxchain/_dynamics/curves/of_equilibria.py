"""All curves of equilibria in a box: from the bifurcations on its slices, and from each other."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from ..._categories import CurveEnd, CurveKind, CurveSpecial, Special
from ..._program.angles import wrapped
from ..branches.field import RANGE_LENGTH
from ..branches.normal_forms import Bifurcation
from ..continuation.corrector import correct
from ..continuation.curve import Curve, End, null_vector
from ..continuation.following import StepCriteria, follow_curve
from ..eigenvalues import BESIDE_A_ZERO
from .curve import BifurcationCurve, Curves, SpecialPoint
from .field import PlaneField
from .problems import (
    LEAST_POPULATION,
    CrossingProblem,
    FoldProblem,
    HopfProblem,
    InvasionProblem,
    PlaneProblem,
)
from .special_points import AT_REST, Located, find_special_points, lyapunov_coefficients

MOST_CURVES = 200
"""No more curves are followed than this. A model with a sine in it can have endlessly many."""

_STEPS = StepCriteria(usual_step=0.2, max_steps=2000)
_OTHER_STEPS = StepCriteria(usual_step=0.13, max_steps=2000)
"""For a curve that has stalled. A step may have landed on a 0/0, as in `v / (1 - exp(-v))`."""

_LEAST_INVADER_SHARE = 1e-6  # of a scaled eigenvector; an absent population with less is no invader
_LEAST_SINGULAR_VALUE = 1e-7  # A seed whose Jacobian has a smaller one has no single tangent.
_GREATEST_SEED_MOVE = 1e-3  # A seed that must move farther onto the curve is no point of it.
_GREATEST_MISS = 1e-8  # of the conditions of a crossing that its equations leave out
_ON_AXIS = 1e-6  # At a special point, a critical eigenvalue's real part is below this share of it.

_SAME_POINT = 1e-4
"""Special points of one kind are the same if they are this near, in units of continuation."""

_AT_FACE = 10 * LEAST_POPULATION  # A curve that stalls below this has reached a smaller face.

_AT_EDGE = 1e-3
"""A curve that stalls this near to the box's edge has reached it. Where a parameter is zero, a
model often has no isolated equilibria."""


class Seed(NamedTuple):
    """A bifurcation from which a curve is followed."""

    kind: Special
    u: np.ndarray
    frequency: float = np.nan
    eigenvector: np.ndarray | None = None

    @classmethod
    def of(cls, bifurcation: Bifurcation, values: np.ndarray) -> "Seed":
        """Return the seed of a bifurcation, at these values of both parameters."""
        u = np.append(bifurcation.u[:-1], values)
        return cls(bifurcation.kind, u, bifurcation.frequency, bifurcation.eigenvector)


@np.errstate(all="ignore")
def curves_of_equilibria(
    field: PlaneField, seeds: list[Seed], scales: np.ndarray, report: Callable[[float], None]
) -> Curves:
    """Follow the curve through each seed, and all that meet them. `report` is told of each seed."""
    frequencies = [seed.frequency for seed in seeds if seed.kind == Special.hopf]
    follower = _Follower(field, scales, float(np.median(frequencies)) if frequencies else None)
    failed = []
    for seed in seeds:
        if not follower.follow(seed):
            failed.append(seed.u)
        report(1)
    for special in follower.special_points:  # The list grows as new curves are followed.
        for seed in _seeds_at(special):
            follower.follow(seed)
    failed_starts = [u[-2:] for u in failed]
    return Curves(follower.curves, follower.special_points, failed_starts, follower.is_cut_short)


def _seeds_at(special: SpecialPoint) -> list[Seed]:
    """Return seeds of the curves of folds and Hopf points that may pass through a special point."""
    if special.kind == CurveSpecial.bogdanov_takens:
        return [Seed(Special.fold, special.u), Seed(Special.hopf, special.u, frequency=0)]
    eigenvalues = special.eigenvalues
    frequencies = eigenvalues.imag[abs(eigenvalues.real) < _ON_AXIS * eigenvalues.imag]
    seeds = [Seed(Special.hopf, special.u, frequency) for frequency in frequencies]
    return seeds + [Seed(Special.fold, special.u)] * (special.kind == CurveSpecial.zero_hopf)


class _Follower:
    """The curves so far, so that none is followed twice."""

    def __init__(
        self, field: PlaneField, scales: np.ndarray, usual_frequency: float | None
    ) -> None:
        self.curves: list[BifurcationCurve] = []
        self.special_points: list[SpecialPoint] = []
        self.is_cut_short = False
        self._field = field
        self._scales = scales
        self._usual_frequency = usual_frequency
        self._known: dict[Hashable, list[Curve]] = {}

    def follow(self, seed: Seed) -> bool:
        """Add the curve through a seed, unless it is known. Return False if it has none."""
        key, problem = self._problem_of(seed)
        if problem is None:
            return False
        guess = problem.from_model(seed.u)
        if isinstance(problem, HopfProblem):
            guess = problem.with_frequency(guess, seed.frequency)
        if (guess[problem.populations] < 2 * LEAST_POPULATION).any():
            return True  # It is all but on a smaller face, where its curve ends.
        known = self._known.setdefault(key, [])
        point = _on_curve(problem, guess, is_at_rest=seed.frequency == 0)
        if point is None:
            return False
        if any(curve.contains(point[None])[0] for curve in known):
            return True
        if len(self.curves) >= MOST_CURVES:
            self.is_cut_short = True
            return True

        curve = follow_curve(problem, point, _STEPS)
        if End.stalled in curve.ends:
            again = follow_curve(problem, point, _OTHER_STEPS)
            curve = curve if End.stalled in again.ends else again
        if len(curve) < 2 or _misses_conditions(problem, curve):
            return False
        known.append(curve)
        located = find_special_points(problem, curve)
        for each in located:
            self._add_special_point(problem, each)
        self.curves.append(_described(problem, curve, located))
        return True

    def _problem_of(self, seed: Seed) -> tuple[Hashable, PlaneProblem | None]:
        """Return the problem that a seed solves, with a key that tells it from other problems."""
        present = ~self._field.along_first.positive | (seed.u[:-2] != 0)
        invaders = np.zeros_like(present)
        if seed.eigenvector is not None:
            shares = abs(seed.eigenvector) / self._scales
            invaders = ~present & (shares > _LEAST_INVADER_SHARE * shares.max())
        arguments = (self._field, present, self._scales)
        problem: PlaneProblem | None = None
        if seed.kind == Special.hopf:
            if present.sum() >= 2:
                problem = HopfProblem(*arguments, self._frequency_for(seed))
        elif invaders.any():
            problem = InvasionProblem(*arguments, invaders)
        elif seed.kind == Special.fold:
            problem = FoldProblem(*arguments) if present.any() else None
        elif seed.kind != Special.degenerate:
            problem = CrossingProblem(*arguments, CurveKind[seed.kind.name])
        return (type(problem).__name__, present.tobytes(), invaders.tobytes()), problem

    def _frequency_for(self, seed: Seed) -> float:
        """Return the usual frequency. If no slice has a Hopf point, the first seed sets it."""
        if self._usual_frequency is None:
            _, (slopes,) = self._field.slopes(seed.u[None])
            scaled = slopes[:, :-2] * self._scales / self._scales[:, None]
            self._usual_frequency = seed.frequency or float(abs(scaled).max())
        return self._usual_frequency

    def _add_special_point(self, problem: PlaneProblem, located: Located) -> None:
        """Add a special point, unless another curve has found it already."""
        (u,) = problem.to_model(located.point[None])
        angles = np.append(self._field.along_first.angles, [False, False])
        margin = _SAME_POINT * problem.units(u)
        if not any(
            other.kind == located.kind and (abs(wrapped(other.u - u, angles, np)) < margin).all()
            for other in self.special_points
        ):
            (eigenvalues,) = problem.eigenvalues(located.point[None])
            point = SpecialPoint(
                located.kind, wrapped(u, angles, np), eigenvalues, len(self.curves)
            )
            self.special_points.append(point)


def _on_curve(problem: PlaneProblem, guess: np.ndarray, *, is_at_rest: bool) -> np.ndarray | None:
    """Return the solution at a guess, or None if no single curve passes there."""
    jacobian = problem.jacobian(guess)
    if not np.isfinite(jacobian).all():
        return None
    tangent, least_singular_value = null_vector(jacobian, guess)
    normal = np.eye(len(guess))[-1] if is_at_rest else tangent
    (point,) = correct(problem, guess[None], normal[None]).points
    is_near = abs(point - guess).max() < _GREATEST_SEED_MOVE
    return point if is_near and least_singular_value > _LEAST_SINGULAR_VALUE else None


def _misses_conditions(problem: PlaneProblem, curve: Curve) -> bool:
    """Return whether a curve of crossings has left them, as the first was only an accident."""
    if not isinstance(problem, CrossingProblem):
        return False
    return max(map(problem.miss, curve.points)) > _GREATEST_MISS


def _described(problem: PlaneProblem, curve: Curve, located: list[Located]) -> BifurcationCurve:
    """Return a curve in the model's units, with its special points put in among the steps."""
    by_position = dict(enumerate(curve.points)) | {each.position: each.point for each in located}
    points = np.array([by_position[position] for position in sorted(by_position)])
    u = problem.to_model(points)
    u[:, :-2] = wrapped(u[:, :-2], problem.field.along_first.angles, np)
    period, lyapunov = np.full((2, len(points)), np.nan)
    if isinstance(problem, HopfProblem):
        period = np.where(points[:, -1] < AT_REST, np.nan, 2 * np.pi / problem.frequencies(points))
        lyapunov, is_signed = lyapunov_coefficients(problem, points)
        lyapunov = np.where(is_signed, lyapunov, 0 * lyapunov)
    noise = BESIDE_A_ZERO * abs(problem.eigenvalues(points)).max(axis=1, keepdims=True)
    others_decay = (problem.other_eigenvalues(points).real < -noise).all(axis=1)
    first, last = (_end(problem, curve.ends[side], curve.points[side]) for side in (0, -1))
    return BifurcationCurve(problem.kind, u, period, lyapunov, others_decay, (first, last))


def _end(problem: PlaneProblem, end: End, point: np.ndarray) -> CurveEnd:
    """Return why a curve ends at a point."""
    if end in (End.bound, End.stalled):
        from_middle = abs(point[problem.size : problem.size + 2] - RANGE_LENGTH / 2).max()
        if from_middle > RANGE_LENGTH / 2 - _AT_EDGE:
            return CurveEnd.range
        if (point[problem.populations] < _AT_FACE).any():
            return CurveEnd.extinction
        if isinstance(problem, HopfProblem) and point[-1] < AT_REST:
            return CurveEnd.zero_frequency
    return CurveEnd[end.name]
