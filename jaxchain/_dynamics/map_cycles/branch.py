"""One branch of a map's cycles, with its multipliers and its bifurcations."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._categories import CycleEnd, CycleSpecial
from ..continuation.curve import Curve, End
from ..continuation.zeros import find_zeros
from ..eigenvalues import eigenvalues_of
from .problem import CycleProblem, Orbit

_NOISE = 1e-9
"""A test function, or a multiplier's distance from the unit circle, counts as zero below this."""

_ON_THE_CIRCLE = 1e-6  # A complex pair this near to the unit circle makes a torus point.

_MERGED = 0.02
"""The halves of a cycle have passed through each other only if they were this near, in the
problem's coordinates. Continuation takes far shorter steps than that where two branches cross."""

_NEARLY_MERGED = 1e-3

_KINDS_OF_TESTS = (CycleSpecial.cycle_fold, CycleSpecial.period_doubling, CycleSpecial.torus)

_ENDS = {
    End.bound: CycleEnd.range,
    End.infinity: CycleEnd.infinity,
    End.closed: CycleEnd.closed,
    End.stalled: CycleEnd.stalled,
    End.step_limit: CycleEnd.step_limit,
}


@dataclass(frozen=True)
class Step:
    """One cycle on a branch."""

    orbit: Orbit
    multipliers: np.ndarray
    """By falling modulus."""
    kind: CycleSpecial | None = None
    is_merged: bool = False
    """Whether it is the cycle of half the period, gone round twice, at which the branch ends."""

    @property
    def is_stable(self) -> bool:
        is_ordinary = self.kind is None and not self.is_merged
        return is_ordinary and bool(abs(self.multipliers[0]) < 1 - _NOISE)


@dataclass(frozen=True)
class MapBranch:
    """The cycles along a branch. Each bifurcation is a step too."""

    steps: list[Step]
    ends: tuple[CycleEnd, CycleEnd]
    depth: int

    def is_beside_a_stable_cycle(self, step: int) -> bool:
        return any(each.is_stable for each in self.steps[max(step - 1, 0) : step + 2])

    def stable_part(self) -> "MapBranch | None":
        """Return the branch from just before its first stable cycle to just after its last."""
        stable = [i for i, step in enumerate(self.steps) if step.is_stable]
        if not stable:
            return None
        # A bifurcation lies between the last stable cycle and the first unstable one.
        first = max(stable[0] - 2, 0)
        last = min(stable[-1] + 2, len(self.steps) - 1)
        ends = (
            self.ends[0] if first == 0 else CycleEnd.unstable,
            self.ends[1] if last == len(self.steps) - 1 else CycleEnd.unstable,
        )
        return MapBranch(self.steps[first : last + 1], ends, self.depth)


def describe_branch(problem: CycleProblem, curve: Curve, depth: int) -> MapBranch:
    """Turn a curve of continuation into a branch."""
    piece, merges = _without_retracing(problem, curve)

    def tests(points: np.ndarray) -> np.ndarray:
        return np.array([_tests(_step_at(problem, point).multipliers) for point in points])

    by_position = {float(i): _step_at(problem, point) for i, point in enumerate(piece.points)}
    positions = []
    for position, point, test in find_zeros(piece, tests, _NOISE):
        step = _step_at(problem, point)
        kind = _kind_of(piece, position, step.multipliers, _KINDS_OF_TESTS[test])
        # Beside the cycle of half the period, a multiplier is 1 but for rounding.
        is_merging = test == 0 and np.linalg.norm(_gap_of_halves(problem, point)) < _NEARLY_MERGED
        if kind is not None and not is_merging:
            by_position[position] = Step(step.orbit, step.multipliers, kind)
            positions.append(position)
    # A stable stretch may be shorter than one step, and must have a cycle of its own to show it.
    for one, other in itertools.pairwise(positions):
        middle = piece.point_at((one + other) / 2)
        if int(one) == int(other) and np.isfinite(middle).all():
            by_position[(one + other) / 2] = _step_at(problem, middle)

    steps = [by_position[position] for position in sorted(by_position)]
    ends = []
    for side, merge in zip((0, -1), merges, strict=True):
        if merge is not None:
            merged = _step_at(problem, merge)
            steps.insert(len(steps) * -side, Step(merged.orbit, merged.multipliers, is_merged=True))
            ends.append(CycleEnd.period_doubling)
        elif problem.has_lost_a_species(piece.points[side]):
            ends.append(CycleEnd.extinction)
        else:
            ends.append(_ENDS[piece.ends[side]])
    return MapBranch(steps, (ends[0], ends[1]), depth)


def _step_at(problem: CycleProblem, point: np.ndarray) -> Step:
    orbit = problem.orbit_at(point)
    multipliers = eigenvalues_of(problem.mapping.monodromy(orbit))
    return Step(orbit, multipliers[np.argsort(-abs(multipliers), kind="stable")])


def _tests(multipliers: np.ndarray) -> list[float]:
    """Return functions that vanish at a multiplier of 1, at one of -1, and at a product of 1.

    Unlike the moduli, they change sign even if one step takes a multiplier from above 1 to below
    -1.
    """
    products = np.outer(multipliers, multipliers)[np.triu_indices(len(multipliers), 1)]
    return [
        float(np.prod((values - root) / (abs(values) + 1)).real)
        for values, root in ((multipliers, 1), (multipliers, -1), (products, 1))
    ]


def _kind_of(
    curve: Curve, position: float, multipliers: np.ndarray, tested: CycleSpecial
) -> CycleSpecial | None:
    """Return the bifurcation at a zero of a test function. Two real multipliers make none."""
    if tested == CycleSpecial.torus:
        is_critical = (multipliers.imag != 0) & (abs(abs(multipliers) - 1) < _ON_THE_CIRCLE)
        return tested if is_critical.any() else None
    if tested == CycleSpecial.cycle_fold:
        step = min(int(position), len(curve) - 2)
        turns_back = curve.tangents[step, -1] * curve.tangents[step + 1, -1] <= 0
        return tested if turns_back else CycleSpecial.cycle_branch
    return tested


def _gap_of_halves(problem: CycleProblem, point: np.ndarray) -> np.ndarray:
    """Return how a cycle differs from itself half a period on. An odd period has no halves."""
    if problem.period % 2:
        return np.ones_like(point)
    return problem.difference(point, problem.shifted(point)[problem.period // 2])


def _one_round(problem: CycleProblem, loop: Curve) -> Curve:
    """Return a loop up to where it first comes back to its seed, begun at whichever iterate."""
    copies = problem.shifted(loop.points[0])[1:]
    copies = copies[loop.contains(copies)]
    if not len(copies):
        return loop
    distances = np.linalg.norm(problem.difference(loop.points[:, None], copies), axis=2)
    nearest = distances.argmin(axis=0)
    last = int(nearest.min())
    end = loop.points[last] + problem.difference(copies[nearest.argmin()], loop.points[last])
    points = np.vstack([loop.points[:last], end])
    return Curve(problem, points, loop.tangents[: last + 1], loop.ends)


def _without_retracing(
    problem: CycleProblem, curve: Curve
) -> tuple[Curve, list[np.ndarray | None]]:
    """Return the part of a curve that holds each cycle once, and any merged cycle at each end.

    A curve passes through the cycle of half its period, and then comes back along the same cycles
    with their halves exchanged.
    """
    gaps = np.array([_gap_of_halves(problem, point) for point in curve.points])
    sizes = np.linalg.norm(gaps, axis=1)
    is_passage = ((gaps[:-1] * gaps[1:]).sum(axis=1) <= 0) & (sizes[:-1] + sizes[1:] < _MERGED)
    passages = np.flatnonzero(is_passage).tolist()
    if not passages:
        return _one_round(problem, curve) if curve.is_closed else curve, [None, None]

    def merged_after(i: int) -> np.ndarray:
        share = sizes[i] / (sizes[i] + sizes[i + 1])
        return curve.points[i] + share * (curve.points[i + 1] - curve.points[i])

    if len(passages) > 1:
        rows = slice(passages[0] + 1, passages[1] + 1)
        merges: list[np.ndarray | None] = [merged_after(passages[0]), merged_after(passages[1])]
        ends = (End.bound, End.bound)
    elif passages[0] < len(curve) // 2:
        rows = slice(passages[0] + 1, None)
        merges = [merged_after(passages[0]), None]
        ends = (End.bound, curve.ends[1])
    else:
        rows = slice(passages[0] + 1)
        merges = [None, merged_after(passages[0])]
        ends = (curve.ends[0], End.bound)
    return Curve(problem, curve.points[rows], curve.tangents[rows], ends), merges
