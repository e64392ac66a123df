"""Pseudo-arclength continuation (Keller, 1977).

Each step predicts along the tangent, and corrects in the plane at right angles to it:

    guess = u + h·t,        F(u') = 0,        t · (u' - guess) = 0.

No unknown plays a special part, so the method goes round folds. The next tangent `t'` solves
`F'(u') t' = 0` with `t · t' = 1`, which keeps the direction of travel. The step length `h` is
controlled by the angle through which the tangent turns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..newton import NewtonCriteria
from .corrector import CORRECTOR, correct, determinant_sign
from .curve import Curve, End, null_vector
from .problem import Problem


@dataclass(frozen=True)
class StepCriteria:
    """How the steps along a curve are controlled. Lengths are in the problem's coordinates."""

    usual_step: float = 0.125
    """The limit on a step's length, which `Problem.longest_step` may adjust from place to place.

    It sets how finely test functions are sampled where the curve is straight.
    """
    first_step_share: float = 1 / 8
    """The first step, as a share of the usual one. It is short as the curvature is not known."""
    shortest_step: float = 1e-9
    """The curve has stalled if a step this short fails. It is well above the corrector's error."""
    max_turn: float = 0.15
    """The most radians between two tangents, or between a tangent and the chord that follows.

    A larger value takes fewer steps, and risks a jump to another curve.
    """
    easy_turn_share: float = 1 / 3
    """A step that turns by less than this share of `max_turn` is doubled. As it is below a half,
    the doubled step is likely to pass."""
    crossing_step: float = 1e-4
    """Only a step shorter than this may reverse the orientation.

    The orientation reverses where two curves cross, but also on a jump to a curve that only comes
    near. Short steps tell the two apart, unless the gap is narrower than they are.
    """
    min_points: int = 30
    """A curve with fewer points is followed again in shorter steps, lest they miss a feature."""
    max_steps: int = 5000
    """The most steps in each direction, failed ones included. It ends a curve that has no end."""
    closing_distance: float = 0.05
    """A curve closes if a chord passes its seed within this share of the chord's length.

    An arc that turns by `max_turn` lies within about `max_turn / 8` of its chord.
    """
    closing_alignment: float = 0.9
    """The least cosine between the tangents at the seed and on return. It tells a loop from a
    curve that crosses itself at the seed, or that passes close by on its way back."""
    min_loop_points: int = 5
    """A curve cannot close before it has this many points, as it has not yet left its seed."""
    bound_slack: float = 1e-12
    """How far rounding may carry a point past an upper bound.

    A lower bound allows half as much, so that a bound of this same size keeps an unknown positive.
    """
    corrector: NewtonCriteria = CORRECTOR
    """When the corrector of a step has converged."""


_DEFAULT_CRITERIA = StepCriteria()


class _Prediction(NamedTuple):
    """A guess at the next point, and the plane in which to correct it."""

    guess: np.ndarray
    normal: np.ndarray
    is_on_bound: bool


class _Step(NamedTuple):
    """A point of the curve, with what the next step needs to know of it."""

    point: np.ndarray
    tangent: np.ndarray
    orientation: bool
    """Whether the Jacobian, with the tangent as a last row, has a positive determinant."""
    turn: float
    """The angle from the tangent before."""


class _HalfCurve(NamedTuple):
    """The part of a curve that runs one way from the seed, which is its first point."""

    points: list[np.ndarray]
    tangents: list[np.ndarray]
    end: End


@np.errstate(all="ignore")
def follow_curve(
    problem: Problem, seed: np.ndarray, criteria: StepCriteria = _DEFAULT_CRITERIA
) -> Curve:
    """Follow the curve through `seed` in both directions, as far as it goes.

    The seed must be a solution within the bounds, and no other curve may pass through it. The
    points are ordered so that the last unknown rises at the seed. Where another curve crosses,
    this one goes straight on. If no step succeeds, the result is the seed alone.
    """
    curve = _follow_both_ways(problem, seed, criteria.usual_step, criteria)
    if 1 < len(curve) < criteria.min_points:
        return _follow_both_ways(problem, seed, curve.length / criteria.min_points, criteria)
    return curve


def _follow_both_ways(
    problem: Problem, seed: np.ndarray, usual_step: float, criteria: StepCriteria
) -> Curve:
    """Follow the curve forward from the seed and, unless it closes, backward too."""
    tangent, _ = null_vector(problem.jacobian(seed), seed)
    if tangent[-1] < 0:
        tangent = -tangent
    ahead = _follow_one_way(problem, seed, tangent, usual_step, criteria)
    if ahead.end is End.closed:
        ends = (End.closed, End.closed)
        return Curve(problem, np.array(ahead.points), np.array(ahead.tangents), ends)

    behind = _follow_one_way(problem, seed, -tangent, usual_step, criteria)
    points = [*reversed(behind.points[1:]), *ahead.points]
    tangents = [-backward for backward in reversed(behind.tangents[1:])] + ahead.tangents
    return Curve(problem, np.array(points), np.array(tangents), (behind.end, ahead.end))


def _follow_one_way(
    problem: Problem,
    seed: np.ndarray,
    first_tangent: np.ndarray,
    usual_step: float,
    criteria: StepCriteria,
) -> _HalfCurve:
    """Take steps from the seed until the curve ends. A step that fails is halved."""
    points = [seed]
    tangents = [first_tangent]
    orientation = determinant_sign(np.vstack([problem.jacobian(seed), first_tangent])) > 0
    here = _Step(seed, first_tangent, bool(orientation), turn=0.0)
    step_length = usual_step * criteria.first_step_share

    for _ in range(criteria.max_steps):
        prediction = _predict(problem, here, step_length)
        predicted_length = float(np.linalg.norm(prediction.guess - here.point))
        if prediction.is_on_bound and predicted_length < criteria.shortest_step:
            return _HalfCurve(points, tangents, End.bound)

        there = _try_step(problem, here, prediction, step_length, criteria)
        if there is None:
            step_length = min(step_length, predicted_length) / 2
            if step_length < criteria.shortest_step:
                return _HalfCurve(points, tangents, End.stalled)
            continue

        to_seed = problem.difference(seed, here.point)
        if (
            len(points) >= criteria.min_loop_points
            and there.tangent @ first_tangent > criteria.closing_alignment
            and _chord_passes(there.point - here.point, to_seed, criteria)
        ):
            points.append(here.point + to_seed)
            tangents.append(first_tangent)
            return _HalfCurve(points, tangents, End.closed)

        points.append(there.point)
        tangents.append(there.tangent)
        if prediction.is_on_bound:
            return _HalfCurve(points, tangents, End.bound)
        if problem.is_at_infinity(there.point):
            return _HalfCurve(points, tangents, End.infinity)

        if there.turn < criteria.easy_turn_share * criteria.max_turn:
            step_length *= 2
        step_length = min(step_length, problem.longest_step(there.point, there.tangent, usual_step))
        here = there
    return _HalfCurve(points, tangents, End.step_limit)


def _predict(problem: Problem, here: _Step, step_length: float) -> _Prediction:
    """Go along the tangent for one step, or to the first bound if that is nearer.

    A guess on a bound is corrected within that bound, so the curve ends exactly on it.
    """
    bounds_ahead = np.where(here.tangent < 0, problem.lower, problem.upper)
    distances = np.where(here.tangent != 0, (bounds_ahead - here.point) / here.tangent, np.inf)
    nearest = distances.argmin()
    if distances[nearest] > step_length:
        return _Prediction(here.point + step_length * here.tangent, here.tangent, is_on_bound=False)
    guess = here.point + distances[nearest] * here.tangent
    guess[nearest] = bounds_ahead[nearest]
    return _Prediction(guess, _unit_vector(len(guess), int(nearest)), is_on_bound=True)


def _try_step(
    problem: Problem,
    here: _Step,
    prediction: _Prediction,
    step_length: float,
    criteria: StepCriteria,
) -> _Step | None:
    """Correct a prediction. Return None if that fails, or may have led to another curve."""
    guess = prediction.guess
    (point,), (matrix,) = correct(problem, guess[None], prediction.normal[None], criteria.corrector)
    chord_length = np.linalg.norm(point - here.point)
    is_near_guess = np.linalg.norm(point - guess) < criteria.max_turn * chord_length
    if not (is_near_guess and _is_within_bounds(problem, point, criteria)):
        return None

    matrix[-1] = here.tangent
    sign = determinant_sign(matrix)
    if sign == 0:
        return None
    tangent = np.linalg.solve(matrix, _unit_vector(len(point), -1))
    tangent /= np.linalg.norm(tangent)
    turn = float(np.linalg.norm(tangent - here.tangent))

    orientation = bool(sign > 0)
    # Two curves often cross right on a bound, where the orientation then means nothing.
    may_reverse = step_length < criteria.crossing_step or prediction.is_on_bound
    is_same_way = orientation == here.orientation or not problem.is_oriented
    if turn < criteria.max_turn and (is_same_way or may_reverse):
        return _Step(point, tangent, orientation, turn)
    return None


def _is_within_bounds(problem: Problem, point: np.ndarray, criteria: StepCriteria) -> bool:
    """Return whether a point keeps to the problem's bounds, but for rounding."""
    is_above_lower = point > problem.lower - criteria.bound_slack / 2
    is_below_upper = point < problem.upper + criteria.bound_slack
    return bool(is_above_lower.all() and is_below_upper.all())


def _chord_passes(chord: np.ndarray, target: np.ndarray, criteria: StepCriteria) -> bool:
    """Return whether a chord passes through `target`, which is measured from the chord's start."""
    length = np.linalg.norm(chord)
    share = target @ chord / length**2
    miss = np.linalg.norm(target - share * chord)
    return bool(0 < share <= 1 and miss < criteria.closing_distance * length)


def _unit_vector(size: int, index: int) -> np.ndarray:
    vector = np.zeros(size)
    vector[index] = 1
    return vector
