"""When a branch of cycles comes to an end inside the parameter's range."""

from typing import NamedTuple

import numpy as np

from ..._categories import CycleEnd
from ..branches.field import RANGE_LENGTH
from .collocation import Solution
from .criteria import ENDING
from .orbit import Orbit


class VanishingPart(NamedTuple):
    """A part of an orbit that is zero at one kind of end."""

    end: CycleEnd
    length: float
    slope: float
    """The change of that length along the branch."""


def vanishing_parts(solution: Solution) -> list[VanishingPart]:
    """Return an orbit's swing about its mean, and the gap between its halves, where these apply.

    A branch that passed a zero of either would turn back and retrace itself.
    """
    orbit, tangent, *_ = solution
    mesh = orbit.mesh
    both = np.hstack([orbit.values - mesh.nodes[:, None] * orbit.advance, orbit.values_of(tangent)])
    parts = {}
    if not orbit.forcings and not orbit.advance.any():
        parts[CycleEnd.hopf] = both - mesh.weights @ both
    if orbit.forcings % 2 == 0 and not (np.round(orbit.advance / (2 * np.pi)) % 2).any():
        parts[CycleEnd.period_doubling] = (both - mesh.evaluate(both, (mesh.nodes + 0.5) % 1)) / 2

    found = []
    for end, part in parts.items():
        own, change = map(orbit.direction, np.hsplit(part, 2))
        length = orbit.length(own)
        found.append(VanishingPart(end, length, float(orbit.metric @ (own * change)) / length))
    return found


class EndWatch:
    """What the steps of a branch so far say about its end.

    Attributes:
        longest_step: The next step may not be longer, or it could pass an end or two turns.
    """

    def __init__(self) -> None:
        self.longest_step = np.inf
        self._orbits: list[Orbit] = []
        self._turns: list[Orbit] = []  # the orbits after which the parameter has turned back
        self._greatest: dict[CycleEnd, float] = {}

    def end_at(self, solution: Solution) -> CycleEnd | None:
        """Take note of the next cycle of the branch. Return the end that it has come to, if any."""
        orbit = solution.orbit
        self._orbits.append(orbit)
        self.longest_step = self._step_within_a_winding(solution)
        for end, length, slope in vanishing_parts(solution):
            greatest = self._greatest[end] = max(self._greatest.get(end, 0), length)
            if slope < 0:
                if length < min(ENDING.vanished, ENDING.vanished_share * greatest):
                    return end
                self.longest_step = min(self.longest_step, ENDING.approach * length / -slope)
        if vanishing_species(solution).any():
            return CycleEnd.extinction
        if _has_run_off(solution):
            return CycleEnd.infinity
        if self._has_parameter_settled() and _passes_an_equilibrium(orbit):
            return CycleEnd.homoclinic
        growth = orbit.period / min(each.period for each in self._orbits)
        if orbit.n_free > 1 and growth > ENDING.period_on_curve and _passes_an_equilibrium(orbit):
            return CycleEnd.homoclinic
        return CycleEnd.long_period if growth > ENDING.longest_period else None

    def end_when_stuck(self) -> CycleEnd:
        """Return the end of a branch on which no more steps can be taken."""
        periods = [each.period for each in self._orbits]
        is_long = periods[-1] == max(periods) > ENDING.long_when_stuck * min(periods)
        return CycleEnd.long_period if is_long else CycleEnd.stalled

    def _step_within_a_winding(self, solution: Solution) -> float:
        """Take note of any turn, and return the longest step that passes only one more."""
        moves = np.diff([orbit.parameters[-1] for orbit in self._orbits[-3:]])
        if len(moves) == 2 and moves.prod() < 0:
            self._turns.append(self._orbits[-2])
        if len(self._turns) < 3:
            return np.inf
        first, second, third = self._turns[-3:]
        swing = abs(third.parameters - second.parameters).max() / RANGE_LENGTH
        growth = solution.change.shape[-1 - third.n_free] * solution.orbit.period
        if swing < ENDING.least_winding or growth <= 0:
            return np.inf
        if not first.period < second.period < third.period:
            return np.inf
        spacing = max(third.period - second.period, second.period - first.period)
        return float(ENDING.winding_share * spacing / growth)

    def _has_parameter_settled(self) -> bool:
        """Return whether the parameter has stood still while the period has lately grown."""
        latest = self._orbits[-1]
        moved = 0.0
        for earlier in reversed(self._orbits):
            moved = max(moved, abs(earlier.parameters - latest.parameters).max() / RANGE_LENGTH)
            growth = latest.period / earlier.period
            if growth > ENDING.period_growth:
                return bool(moved < ENDING.settled * np.log(growth))
        return False


def end_of_crawling_curve(solution: Solution) -> CycleEnd | None:
    """Return the end, if any, that explains why a curve of two parameters needs tiny steps."""
    if vanishing_species(solution, ENDING.absent_from_curve).any():
        return CycleEnd.extinction
    return CycleEnd.homoclinic if _passes_an_equilibrium(solution.orbit) else None


def vanishing_species(solution: Solution, absent: float = ENDING.absent) -> np.ndarray:
    """Return which coordinates are populations that are all but absent, and still falling."""
    orbit = solution.orbit
    is_rare = orbit.values.max(axis=0) < np.log(absent)
    is_falling = orbit.mesh.weights @ orbit.values_of(solution.tangent) < 0
    return orbit.family.is_population & is_rare & is_falling


def _has_run_off(solution: Solution) -> bool:
    """Return whether a state is huge, and still growing."""
    orbit = solution.orbit
    family = orbit.family
    sizes = np.where(family.is_population, np.exp(orbit.values), orbit.values * ~family.is_angle)
    largest = abs(sizes).argmax()
    size = sizes.item(largest)
    return abs(size) > ENDING.infinite and size * solution.tangent.item(largest) > 0


def _passes_an_equilibrium(orbit: Orbit) -> bool:
    """Return whether an orbit all but stops somewhere.

    In the canard explosion of a relaxation cycle the parameter stands still too, but not the orbit.
    """
    family = orbit.family
    y = family.states(orbit.values)
    velocities = orbit.slopes(orbit.mesh.nodes, orbit.values).rate * family.units(y)
    swings = np.ptp(y[:, family.present], axis=0)
    speeds = np.where(swings > 0, abs(velocities) / swings, 0).max(axis=1)
    return not orbit.forcings and bool(speeds.min() * orbit.period < ENDING.slow)
