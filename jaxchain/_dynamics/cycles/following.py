"""Pseudo-arclength continuation of cycles.

The steps are those of `continuation/following`. But here the unknowns change with the mesh, the
equations are too many for a dense matrix, and the multipliers limit a step too.
"""

from typing import NamedTuple

import numpy as np

from ..._categories import CycleEnd
from ..branches.field import RANGE_LENGTH
from .collocation import Solution, along_parameter, correct, refined
from .criteria import STEP
from .endings import EndWatch, end_of_crawling_curve
from .floquet import Multipliers
from .path import BranchPath, Station, Step
from .sliding import Change, distance

_BOUND_SLACK = 1e-9
"""A cycle whose parameter's coordinate is this near to an end of the range is at that end."""

_LEAST_LOOP_STEPS = 4
"""A branch cannot close before it has this many steps, as it has not yet left its first cycle."""


class HalfBranch(NamedTuple):
    """The part of a branch that runs one way from its first cycle."""

    stations: list[Station]
    steps: list[Step]
    end: CycleEnd


def path_of(behind: HalfBranch, ahead: HalfBranch) -> BranchPath:
    """Return the branch of two halves, which begin with the same cycle."""
    stations = [station.reversed() for station in reversed(behind.stations[1:])]
    steps = [step.reversed() for step in reversed(behind.steps)]
    return BranchPath(stations + ahead.stations, steps + ahead.steps)


def follow_both_ways(
    first: Station, *, is_stable_only: bool = False
) -> tuple[HalfBranch, HalfBranch]:
    """Return the half of a branch that lies behind a cycle, and the half ahead of it."""
    ahead = follow_one_way(first, is_stable_only=is_stable_only)
    if ahead.end == CycleEnd.closed:
        return HalfBranch([first], [], CycleEnd.closed), ahead
    return follow_one_way(first.reversed(), is_stable_only=is_stable_only), ahead


def follow_one_way(first: Station, *, is_stable_only: bool = False) -> HalfBranch:
    """Take steps along a cycle's tangent until the branch ends. A step that fails is halved."""
    stations = [first]
    steps: list[Step] = []
    watch = EndWatch()
    watch.end_at(first.solution)
    progress: list[float] = []  # the length of each attempt, or zero if it has failed
    length = STEP.first
    for _ in range(STEP.most_steps):
        here = stations[-1]
        if is_stable_only and here.multipliers.is_far_from_stable:
            return HalfBranch(stations, steps, CycleEnd.unstable)
        to_bound, bounded = _distance_to_bound(here.solution)
        if to_bound == 0:
            return HalfBranch(stations, steps, CycleEnd.range)
        toward_one = _step_toward_one(stations[-2], steps[-1], here) if steps else np.inf
        length = min(length, STEP.longest, watch.longest_step, toward_one, to_bound)
        if length == to_bound:
            attempt = _try_step(here, length, None, bounded)
        else:
            attempt = _try_step(here, length, _bend_after(steps[-1], here) if steps else None, None)
        progress.append(0 if attempt is None else length)
        if attempt is None:
            length /= 2
            is_crawling_curve = here.orbit.n_free > 1 and length < STEP.crawling
            if is_crawling_curve and (end := end_of_crawling_curve(here.solution)) is not None:
                return HalfBranch(stations, steps, end)
            if length < STEP.shortest or _is_stuck(progress):
                return HalfBranch(stations, steps, watch.end_when_stuck())
            continue

        step, there, strain = attempt
        if len(stations) >= _LEAST_LOOP_STEPS and (share := step.share_at(first.orbit)):
            last = Station.at(step.at(share))
            closing = Step(here.solution, last.solution)
            return HalfBranch([*stations, last], [*steps, closing], CycleEnd.closed)
        stations.append(there)
        steps.append(step)
        if (end := watch.end_at(there.solution)) is not None:
            return HalfBranch(stations, steps, end)
        length *= STEP.usual_share / max(strain, STEP.usual_share / STEP.growth)
    return HalfBranch(stations, steps, CycleEnd.step_limit)


def _is_stuck(progress: list[float]) -> bool:
    """Return whether the latest attempts have often failed, and have hardly led anywhere."""
    latest = progress[-STEP.patience :]
    return latest.count(0) > STEP.failed_share * STEP.patience and sum(latest) < STEP.least_progress


def _distance_to_bound(solution: Solution) -> tuple[float, int]:
    """Return how far the tangent leads before a parameter leaves its range, and its index."""
    parameters = solution.orbit.parameters
    paces = solution.tangent[-len(parameters) :]
    rooms = np.where(paces > 0, RANGE_LENGTH - parameters, parameters)
    distances = np.where(rooms < _BOUND_SLACK, 0, rooms / abs(paces))
    return float(distances.min()), int(distances.argmin()) - len(parameters)


def _step_toward_one(before: Station, step: Step, here: Station) -> float:
    """Return the longest next step, if a multiplier is nearing 1."""
    gap = here.multipliers.distance_from_one
    fall = before.multipliers.distance_from_one - gap
    if not (gap < STEP.nearing_one and here.multipliers.noise < fall < STEP.nearing_one):
        return np.inf
    allowed = gap + STEP.at_one if gap < STEP.at_one else STEP.approach * gap
    return step.length * allowed / fall


class _Attempt(NamedTuple):
    """A step that has succeeded."""

    step: Step
    there: Station
    """Its last cycle, perhaps on a new mesh."""
    strain: float
    """The greatest share that it has used of any limit."""


def _bend_after(step: Step, here: Station) -> Change | None:
    """Return how the tangent has changed for a unit of length, unless the mesh is a new one."""
    if here.solution is not step.last:
        return None
    return step.last.change.plus(step.first.change, -1).times(1 / step.length)


def _try_step(
    here: Station, length: float, bend: Change | None, bounded: int | None
) -> _Attempt | None:
    """Correct a prediction. Return None if that fails, or may have led to another branch.

    `bounded` is the index of a parameter that the step takes right to an end of its range.
    """
    change = here.solution.change
    chord = change if bend is None else change.plus(bend, length / 2)
    guess = chord.times(length).applied_to(here.orbit)
    normal = change.shape if bounded is None else along_parameter(change.shape, bounded)
    solution = correct(guess, normal)
    if solution is None:
        return None
    from_middle = abs(solution.orbit.parameters - RANGE_LENGTH / 2).max()
    is_in_range = from_middle < RANGE_LENGTH / 2 + _BOUND_SLACK
    turn = solution.change.plus(change, -1).length(guess)
    miss = distance(guess, solution.orbit) / length
    is_at_one = here.multipliers.distance_from_one < STEP.at_one
    strain = max(turn, miss) / (STEP.max_turn_at_one if is_at_one else STEP.max_turn)
    if not (is_in_range and strain < 1):
        return None

    on_new_mesh = refined(solution, bounded)
    if on_new_mesh is None:
        return None
    there = Station.at(on_new_mesh)
    if length > STEP.steep:
        strain = max(strain, _change(here.multipliers, there.multipliers) / STEP.multiplier_change)
    return _Attempt(Step(here.solution, solution), there, strain) if strain < 1 else None


def _change(before: Multipliers, after: Multipliers) -> float:
    """Return how far the multipliers have moved, if those near the unit circle count most."""
    if max(before.noise, after.noise) == np.inf:
        return 0
    old, new = (np.tanh(np.sort(each.logarithms.real) / 2) for each in (before, after))
    return float(abs(new - old).max(initial=0))
