"""All branches of cycles in a range: from Hopf points, from simulation, and from each other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._categories import CycleEnd, CycleSpecial
from ..branches.field import RANGE_LENGTH
from ..branches.normal_forms import Bifurcation as EquilibriumBifurcation
from . import switching
from .bifurcations import Bifurcation, find_bifurcations
from .collocation import Solution
from .criteria import ENDING, FLOQUET, SAMENESS
from .endings import vanishing_parts
from .field import CycleField
from .floquet import Multipliers, multipliers_of
from .following import HalfBranch, follow_both_ways, follow_one_way, path_of
from .linearisation import Linearisation
from .orbit import Orbit
from .path import BranchPath, Station

_MOST_BRANCHES = 60
"""No more are followed than this. A chaotic model has endlessly many."""

_MOST_WORK = 500_000
"""Nor is one begun after this much `BranchPath.work`, which takes about a minute."""

_NARROWEST_WINDOW = 1e-3
"""No branch is begun within this share of the range of a fold or a branch point beside it.

A branch that winds toward a homoclinic orbit has endlessly many such, and so has each new branch.
"""

_NEUTRAL = 30 * FLOQUET.noise
"""A simulated cycle with a multiplier this near to 1 is one of a continuum, and has no branch."""

_NEUTRAL_IN_A_GUESS = 0.01
"""The same for a cycle that is known only from the points of a simulation."""


class Reach(NamedTuple):
    """Which branches are wanted."""

    depth: int
    """The most switches that may lead to one."""
    is_stable_only: bool = False
    longest_period: float = np.inf
    """No branch is begun with a longer period."""


class Cycle(NamedTuple):
    """One step of a finished branch."""

    orbit: Orbit
    multipliers: Multipliers
    kind: CycleSpecial | None = None
    """The kind of bifurcation, if it is one."""


@dataclass(eq=False)
class Branch:
    """A branch of cycles. Each of its bifurcations is a step too."""

    path: BranchPath
    bifurcations: list[Bifurcation]
    ends: tuple[CycleEnd, CycleEnd]
    depth: int
    """The number of switches that lead to it from a Hopf point or a simulated cycle."""
    end_cycles: dict[int, Cycle] = field(default_factory=dict)
    """The bifurcations in which it ends, just beyond the stations. The keys are 0 and -1."""

    @property
    def positions(self) -> list[float]:
        """The positions of its stations and its bifurcations, in order."""
        return sorted({*range(len(self.path)), *(each.position for each in self.bifurcations)})

    def last_orbit(self, side: int) -> Orbit:
        """Return the orbit of its first station, for the `side` 0, or of its last, for -1."""
        return self.path.station(side % len(self.path)).orbit

    def cycles(self) -> list[Cycle]:
        """Return all its steps."""
        kinds = {each.position: each.kind for each in self.bifurcations}
        for position, end in zip((0, len(self.path) - 1), self.ends, strict=True):
            if end == CycleEnd.homoclinic:
                kinds[position] = CycleSpecial.homoclinic
        stations = {position: self.path.station(position) for position in self.positions}
        steps = [Cycle(s.orbit, s.multipliers, kinds.get(i)) for i, s in stations.items()]
        before, after = ([self.end_cycles[i]] if i in self.end_cycles else [] for i in (0, -1))
        return before + steps + after


@dataclass(frozen=True)
class CycleDiagram:
    """The branches of cycles over a parameter's range."""

    branches: list[Branch]
    failed_starts: list[tuple[str, float]]
    """Each start from which no branch could be begun, in words, with the parameter's value."""
    has_continua: bool
    """Whether the model has cycles that lie in continua, which are left out."""
    is_cut_short: bool
    """Whether there are more branches than may be followed."""


@np.errstate(all="ignore")
def find_cycles(
    cycle_field: CycleField,
    hopf_points: list[EquilibriumBifurcation],
    simulated: list[Orbit],
    reach: Reach,
    report: Callable[[float], None],
) -> CycleDiagram:
    """Follow all branches that can be found. `report` is told of each start that is done."""
    follower = _Follower(reach)
    hopf_cycles = [
        Cycle(*switching.at_hopf_point(cycle_field, hopf.u, hopf.frequency), CycleSpecial.hopf)
        for hopf in hopf_points
    ]
    for hopf in hopf_cycles:
        follower.begin_at_hopf_point(hopf, hopf_cycles)
        report(1)
    for guess in simulated:
        follower.begin_at_simulated(guess)
        report(1)
    follower.switch_branches()
    follower.join_ends(hopf_cycles)
    return CycleDiagram(
        follower.branches, follower.failed_starts, follower.has_continua, follower.is_cut_short
    )


class _Follower:
    """The branches so far, and the bifurcations at which others may yet begin."""

    def __init__(self, reach: Reach) -> None:
        self.branches: list[Branch] = []
        self.failed_starts: list[tuple[str, float]] = []
        self.has_continua = False
        self.is_cut_short = False
        self._most_depth, self._is_stable_only, self._longest_period = reach
        self._unswitched: list[tuple[Branch, Bifurcation]] = []

    def begin_at_hopf_point(self, hopf: Cycle, hopf_cycles: list[Cycle]) -> None:
        if any(_nearest(end, hopf_cycles) is hopf for end in self._last_orbits(CycleEnd.hopf)):
            return
        solution = switching.from_hopf_point(hopf.orbit)
        if solution is None:
            self.failed_starts.append(("a Hopf point", hopf.orbit.value))
        else:
            self._follow_from(solution, CycleEnd.hopf, depth=0)

    def begin_at_simulated(self, guess: Orbit) -> None:
        if guess.period > self._longest_period or self.is_cut_short:
            return
        solution = _run_once(guess)
        if solution is not None:
            self._follow_both_ways(solution)
        elif _seems_neutral(guess):
            self.has_continua = True
        else:
            self.failed_starts.append(("a simulated cycle", guess.value))

    def switch_branches(self) -> None:
        """Follow the branches that begin at bifurcations, those of the least depth first."""
        while self._unswitched:
            parent, bifurcation = min(self._unswitched, key=lambda pair: pair[0].depth)
            self._unswitched = [pair for pair in self._unswitched if pair[1] is not bifurcation]
            if parent.depth < self._most_depth and self._has_room():
                self._switch(parent, bifurcation)

    def join_ends(self, hopf_cycles: list[Cycle]) -> None:
        """Extend each branch to the bifurcations that it has stopped just short of."""
        candidates = {
            CycleEnd.hopf: hopf_cycles,
            CycleEnd.period_doubling: [],
            CycleEnd.branch_point: [],
        }
        for branch in self.branches:
            for _, station, kind, _ in branch.bifurcations:
                if kind == CycleSpecial.period_doubling:
                    twice = Cycle(station.orbit.repeated(), station.multipliers.squared())
                    candidates[CycleEnd.period_doubling].append(twice)
                elif kind == CycleSpecial.cycle_branch:
                    candidates[CycleEnd.branch_point].append(
                        Cycle(station.orbit, station.multipliers)
                    )
        for branch in self.branches:
            for side in (0, -1):
                cycles = candidates.get(branch.ends[side], [])
                if nearest := _nearest(branch.last_orbit(side), cycles):
                    branch.end_cycles[side] = nearest

    def _switch(self, parent: Branch, bifurcation: Bifurcation) -> None:
        solution = bifurcation.station.solution
        orbit = solution.orbit
        if bifurcation.kind == CycleSpecial.period_doubling:
            is_too_long = 2 * orbit.period > self._longest_period
            if is_too_long or self._ends_at_doubling(orbit.repeated()):
                return
            firsts = [switching.from_doubling(orbit)]
            what, start = "a period doubling", CycleEnd.period_doubling
        elif bifurcation.is_invasion:
            firsts = [switching.from_invasion(orbit)]
            what, start = "an invasion", CycleEnd.extinction
        else:
            # At a branch point, the equations do not tell the branch's own direction.
            before, after = parent.path.step_at(bifurcation.position)
            firsts = [*switching.from_branch_point(solution, before.tangent + after.tangent)]
            what, start = "a branch point", CycleEnd.branch_point
        if not any(firsts):
            self.failed_starts.append((what, orbit.value))
        for first in filter(None, firsts):
            if self._branch_of(first.orbit) is None:
                self._follow_from(first, start, parent.depth + 1)

    def _follow_from(self, first: Solution, start: CycleEnd, depth: int) -> None:
        """Follow a branch away from the bifurcation at which it begins."""
        station = Station.at(first)
        if 0 <= first.orbit.parameters.item() <= RANGE_LENGTH and self._is_wanted(station):
            ahead = follow_one_way(station, is_stable_only=self._is_stable_only)
            self._add(HalfBranch([station], [], start), ahead, depth)

    def _follow_both_ways(self, first: Solution) -> Branch | None:
        """Return the branch through a cycle, and follow it if it is new."""
        if known := self._branch_of(first.orbit):
            return known
        station = Station.at(first)
        if (abs(np.expm1(station.multipliers.within)) < _NEUTRAL).any():
            self.has_continua = True
            return None
        if not self._is_wanted(station):
            return None
        return self._add(*follow_both_ways(station, is_stable_only=self._is_stable_only), None)

    def _add(self, behind: HalfBranch, ahead: HalfBranch, depth: int | None) -> Branch:
        """Record a branch, and follow those into which it runs.

        `depth` is None for a branch that was not begun at a bifurcation. If it ends in a doubling,
        it then lies one deeper than the branch that has this doubling.
        """
        path = path_of(behind, ahead)
        found = find_bifurcations(path)
        branch = Branch(path, found, (behind.end, ahead.end), depth or 0)
        path.forget_all_but(branch.positions)
        self.branches.append(branch)
        self._unswitched += [(branch, each) for each in _worth_switching(found)]

        for half in (behind, ahead):
            parent = self._follow_parent(half) if len(half.stations) > 1 else None
            if parent and depth is None and half.end == CycleEnd.period_doubling:
                branch.depth = parent.depth + 1
        return branch

    def _follow_parent(self, half: HalfBranch) -> Branch | None:
        """Return the branch in which another ends: one of half the period, or of fewer species."""
        last = half.stations[-1].solution
        solution = None
        if half.end == CycleEnd.period_doubling:
            solution = _run_once(last.orbit.first_half())
        elif half.end == CycleEnd.extinction:
            solution = switching.without_vanished_species(last)
        return None if solution is None else self._follow_both_ways(solution)

    def _branch_of(self, orbit: Orbit) -> Branch | None:
        holders = (each for each in self.branches if each.path.holds(orbit))
        return next(holders, None)

    def _last_orbits(self, end: CycleEnd) -> list[Orbit]:
        """Return the orbits with which the known branches come to this kind of end."""
        sides = ((branch, side) for branch in self.branches for side in (0, -1))
        return [branch.last_orbit(side) for branch, side in sides if branch.ends[side] == end]

    def _ends_at_doubling(self, twice: Orbit) -> bool:
        ends = self._last_orbits(CycleEnd.period_doubling)
        return any(end.difference(twice) < SAMENESS.same_point for end in ends)

    def _is_wanted(self, first: Station) -> bool:
        is_left_out = self._is_stable_only and first.multipliers.is_far_from_stable
        return not is_left_out and first.orbit.period <= self._longest_period and self._has_room()

    def _has_room(self) -> bool:
        work = sum(branch.path.work for branch in self.branches)
        self.is_cut_short |= len(self.branches) >= _MOST_BRANCHES or work > _MOST_WORK
        return not self.is_cut_short


def _nearest(end: Orbit, bifurcations: list[Cycle]) -> Cycle | None:
    """Return the bifurcation that a branch's last orbit has stopped just short of, if any."""
    nearest = min(bifurcations, key=lambda cycle: end.difference(cycle.orbit), default=None)
    return nearest if nearest and end.difference(nearest.orbit) < SAMENESS.near_point else None


def _worth_switching(bifurcations: list[Bifurcation]) -> list[Bifurcation]:
    """Return a branch's doublings and branch points, but for those in very narrow windows."""
    chosen = []
    for i, each in enumerate(bifurcations):
        is_narrow = any(
            other is not each
            and other.kind in (CycleSpecial.cycle_fold, CycleSpecial.cycle_branch)
            and abs(other.station.orbit.parameters - each.station.orbit.parameters).item()
            < _NARROWEST_WINDOW * RANGE_LENGTH
            for other in bifurcations[max(i - 1, 0) : i + 2]
        )
        has_new_branch = each.kind in (CycleSpecial.period_doubling, CycleSpecial.cycle_branch)
        if each.is_invasion or (has_new_branch and not is_narrow):
            chosen.append(each)
    return chosen


def _seems_neutral(guess: Orbit) -> bool:
    """Return whether a guess that cannot be corrected has a multiplier of about 1."""
    try:
        e_folds = Linearisation(guess).e_folds
    except np.linalg.LinAlgError:
        return False
    within = multipliers_of(guess, e_folds).within
    return bool((abs(np.expm1(within)) < _NEUTRAL_IN_A_GUESS).any())


def _run_once(guess: Orbit) -> Solution | None:
    """Return the cycle near a guess, with its least period."""
    solution = switching.at_fixed_parameter(guess)
    while solution is not None and _repeats_itself(solution):
        solution = switching.at_fixed_parameter(solution.orbit.first_half())
    return solution


def _repeats_itself(solution: Solution) -> bool:
    """Return whether a cycle is a shorter one run twice, as one finds beside a doubling."""
    lengths = {part.end: part.length for part in vanishing_parts(solution)}
    swing = lengths.get(CycleEnd.hopf, 1)
    return lengths.get(CycleEnd.period_doubling, np.inf) < ENDING.vanished**2 * swing
