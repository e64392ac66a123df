"""One branch of equilibria, with its stability and its bifurcations."""

from dataclasses import dataclass

import numpy as np

from ..._program.angles import wrapped
from ..continuation.curve import Curve, End
from ..eigenvalues import multipliers_of
from .crossings import Crossing, eigenvalues_at, find_crossings, noise_along
from .normal_forms import Bifurcation, classify
from .problem import BranchProblem
from .with_delays import classify_with_delays

_ON_A_FACE = 1e-7
"""A crossing at which a population is below this share of its scale lies on a smaller face.

That face's own branch reports the bifurcation.
"""

_SAME_POSITION = 1e-9
"""Crossings closer than this many steps are one, as are the two of a complex pair."""

_ENDS_ON_A_FACE = 1e-11
"""A population below this share of its scale at a branch's end is set to zero.

It is ten times the bound at which continuation stops, `LEAST_POPULATION`.
"""

_LOST_IN_ROUNDING = 1e-5
"""A branch may stall where a population is below this share of its scale, and still be complete. A
term such as `1 - exp(-y)` has too few digits there."""


@dataclass(frozen=True)
class Branch:
    """The steps along a branch, in the model's own units. Each bifurcation is a step too."""

    u: np.ndarray
    """The state and then the parameter's value, `[step, n + 1]`."""
    eigenvalues: np.ndarray
    stable: np.ndarray
    bifurcations: dict[int, Bifurcation]
    """The bifurcations by their steps."""
    is_complete: bool
    """Whether it is a loop, or each end lies at the range's end, on a face or at infinity."""


def describe_branch(problem: BranchProblem, curve: Curve) -> Branch:
    """Turn a curve of continuation into a branch, with its bifurcations put in among the steps."""
    by_position = _bifurcations(problem, curve)
    positions = np.concatenate([np.arange(len(curve)), list(by_position)])
    order = np.argsort(positions, kind="stable")
    special_u = [bifurcation.u for bifurcation in by_position.values()]
    u = np.vstack([problem.to_model(curve.points), *special_u])[order]
    special_steps = np.flatnonzero(order >= len(curve)).tolist()

    eigenvalues = eigenvalues_at(problem, problem.from_model(u))
    growth = eigenvalues.real
    if problem.field.is_map:
        eigenvalues = multipliers_of(eigenvalues)
        growth = abs(eigenvalues) - 1
    stable = growth.max(axis=1) < -noise_along(eigenvalues)
    stable[special_steps] = False
    if problem.field.has_delays:
        roots = problem.field.roots(u)
        eigenvalues = roots.values
        stable &= roots.is_complete

    # Where the branch meets a face, the vanishing population has an eigenvalue of zero.
    populations = problem.present & problem.field.positive
    for end in (0, -1):
        states = u[end, :-1]
        has_vanished = populations & (states < _ENDS_ON_A_FACE * problem.scales)
        states[has_vanished] = 0
        stable[end] &= not has_vanished.any()

    u[:, :-1] = wrapped(u[:, :-1], problem.field.angles, np)
    by_step = dict(zip(special_steps, by_position.values(), strict=True))
    return Branch(u, eigenvalues, stable, by_step, _is_complete(problem, curve))


def _is_complete(problem: BranchProblem, curve: Curve) -> bool:
    """Return whether each end of a curve is a true one, or lies all but on a smaller face."""
    return all(
        end not in (End.stalled, End.step_limit)
        or (point[problem.is_population] < _LOST_IN_ROUNDING).any()
        for end, point in zip(curve.ends, curve.points[[0, -1]], strict=True)
    )


def _bifurcations(problem: BranchProblem, curve: Curve) -> dict[float, Bifurcation]:
    """Return the classified bifurcations by their positions, in order along the curve."""
    crossings = [
        crossing
        for crossing in find_crossings(problem, curve)
        if (crossing.point[problem.is_population] > _ON_A_FACE).all()
    ]
    bifurcations: dict[float, Bifurcation] = {}
    for crossing in crossings:
        position, point, eigenvalue = crossing
        if any(abs(position - known) < _SAME_POSITION for known in bifurcations):
            continue
        (u,) = problem.to_model(point[None])
        tangent = problem.direction_in_model(curve.tangent_at(position, point), u)
        turns = _turns_back(curve, crossing, crossings)
        describe = classify_with_delays if problem.field.has_delays else classify
        bifurcations[position] = describe(problem, u, eigenvalue, tangent, turns)
    return bifurcations


def _turns_back(curve: Curve, crossing: Crossing, crossings: list[Crossing]) -> bool:
    """Return whether the parameter has an extreme at one of a branch's crossings.

    The branch is sampled on both sides: half a step away, or halfway to the next crossing or end.
    """
    position = crossing.position
    distances = [abs(position - other.position) for other in crossings]
    to_others = [distance for distance in distances if distance > _SAME_POSITION]
    room = min(1, position, len(curve) - 1 - position, *to_others)
    before = curve.point_at(position - room / 2)[-1] - crossing.point[-1]
    after = curve.point_at(position + room / 2)[-1] - crossing.point[-1]
    return before * after > 0
