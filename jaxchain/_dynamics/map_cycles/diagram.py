"""All branches of a map's cycles that can be reached from its flips and from iteration."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._categories import CycleSpecial
from ..continuation.corrector import correct
from ..continuation.curve import Curve
from ..continuation.following import follow_curve
from ..cycles.diagram import Reach
from .branch import MapBranch, describe_branch
from .problem import CycleProblem, Orbit, ParametrisedMap
from .seeds import guesses_beside, iterated_cycles

LONGEST_ITERATED = 12
"""By default, iteration seeks no longer cycle. Most of those lie in very narrow windows."""

_LONGEST_PERIOD = 128  # The equations of a longer cycle take too long to solve.
_MOST_BRANCHES = 100
_SHORTER_PERIOD = 1e-7  # Points this near, in the states' scales, are one point.

_SWITCHED_AT = (CycleSpecial.period_doubling, CycleSpecial.cycle_branch)


class _Seed(NamedTuple):
    guess: Orbit
    offset: np.ndarray | None
    """The direction in which it must keep its distance from a bifurcation, if it is beside one."""
    depth: int


@dataclass
class MapDiagram:
    """The branches of cycles over a parameter's range."""

    branches: list[MapBranch] = field(default_factory=list)
    is_cut_short: bool = False
    failed_starts: list[tuple[str, float]] = field(default_factory=list)
    """What each bifurcation is at which no branch could be begun, and the parameter's value."""


@np.errstate(all="ignore")
def find_map_cycles(
    mapping: ParametrisedMap, flips: list[Orbit], starts: np.ndarray, reach: Reach
) -> MapDiagram:
    """Follow the cycles from these flips of fixed points, and from those that `starts` reach."""
    follower = _Follower(mapping, reach)
    for flip in flips:
        follower.follow(follower.seeds_at(flip, CycleSpecial.period_doubling, depth=0))
    longest = LONGEST_ITERATED if reach.longest_period == np.inf else int(reach.longest_period)
    for cycle in iterated_cycles(mapping, starts, min(max(longest, 1), _LONGEST_PERIOD)):
        follower.follow([_Seed(cycle, None, depth=0)])
    return follower.diagram


class _Follower:
    """The branches so far, with their curves, so that none is followed twice."""

    def __init__(self, mapping: ParametrisedMap, reach: Reach) -> None:
        self.diagram = MapDiagram()
        self._mapping = mapping
        self._reach = reach
        self._curves: dict[tuple[int, bytes], list[Curve]] = {}

    def seeds_at(self, orbit: Orbit, kind: CycleSpecial, depth: int) -> list[_Seed]:
        return [_Seed(*guess, depth) for guess in guesses_beside(self._mapping, orbit, kind)]

    def follow(self, first_seeds: list[_Seed]) -> None:
        """Add the branches through these seeds, and those to which their bifurcations lead."""
        seeds = deque(first_seeds)
        while seeds:
            if len(self.diagram.branches) >= _MOST_BRANCHES:
                self.diagram.is_cut_short = True
                return
            branch = self._new_branch(seeds.popleft())
            if branch is not None and self._reach.is_stable_only:
                branch = branch.stable_part()
            if branch is not None:
                self.diagram.branches.append(branch)
                seeds += self._seeds_from(branch)

    def _new_branch(self, seed: _Seed) -> MapBranch | None:
        guess = seed.guess
        if guess.period > min(self._reach.longest_period, _LONGEST_PERIOD):
            return None
        present = ~self._mapping.field.positive | (guess.points > 0).all(axis=0)
        problem = CycleProblem(self._mapping, guess.period, present)
        normal = np.eye(len(problem.lower))[-1]
        if seed.offset is not None:
            normal = problem.direction_of(guess, seed.offset)
        (point,) = correct(problem, problem.point_of(guess)[None], normal[None]).points
        if not np.isfinite(point).all():
            if seed.offset is not None:
                self.diagram.failed_starts.append(("a bifurcation", guess.value))
            return None
        curves = self._curves.setdefault((guess.period, present.tobytes()), [])
        is_in_range = problem.lower[-1] <= point[-1] <= problem.upper[-1]
        if not is_in_range or self._has_shorter_period(problem.orbit_at(point)):
            return None
        if any(curve.contains(problem.shifted(point)).any() for curve in curves):
            return None
        curve = follow_curve(problem, point)
        if len(curve) < 2:
            return None
        curves.append(curve)
        return describe_branch(problem, curve, seed.depth)

    def _has_shorter_period(self, orbit: Orbit) -> bool:
        distances = self._mapping.distance(orbit.points[1:], orbit.points[0])
        return orbit.period < 2 or bool(distances.min() < _SHORTER_PERIOD)

    def _seeds_from(self, branch: MapBranch) -> list[_Seed]:
        """Return seeds beside a branch's bifurcations, and on the branches at which it ends."""
        seeds = []
        for number, step in enumerate(branch.steps):
            orbit = step.orbit
            is_wanted = not self._reach.is_stable_only or branch.is_beside_a_stable_cycle(number)
            if step.is_merged:
                half = Orbit(orbit.points[: orbit.period // 2], orbit.value)
                seeds.append(_Seed(half, None, branch.depth))
            elif step.kind in _SWITCHED_AT and is_wanted and branch.depth < self._reach.depth:
                seeds += self.seeds_at(orbit, step.kind, branch.depth + 1)
        return seeds
