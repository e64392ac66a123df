"""The steps of a branch of cycles, and the cycles between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .collocation import Solution, correct
from .criteria import SAMENESS
from .floquet import Multipliers, multipliers_of
from .orbit import Orbit
from .sliding import Change, distance

_POSITION_TOLERANCE = 1e-6
"""In steps. An orbit that is located this well is far nearer than `SAMENESS.same`."""

_GREATEST_MISS = 0.15
"""A cycle is on a step if it is within this share of the step's length of the cubic guess."""

_GREATEST_BULGE = 0.5
"""In the numbers of `Orbit.signature`, a step keeps within this share of its chord from it."""


class Station(NamedTuple):
    """A cycle of a branch, with its multipliers."""

    solution: Solution
    multipliers: Multipliers

    @classmethod
    def at(cls, solution: Solution) -> "Station":
        return cls(solution, multipliers_of(solution.orbit, solution.e_folds))

    @property
    def orbit(self) -> Orbit:
        return self.solution.orbit

    def reversed(self) -> "Station":
        """Return the same cycle, for a branch that runs the other way."""
        return self._replace(solution=self.solution.reversed())


class Step(NamedTuple):
    """Two neighbouring cycles of a branch, whose meshes differ only in their widths."""

    first: Solution
    last: Solution

    @property
    def length(self) -> float:
        return Change.between(self.first.orbit, self.last.orbit).length(self.first.orbit)

    def reversed(self) -> "Step":
        return Step(self.last.reversed(), self.first.reversed())

    def at(self, share: float) -> Solution:
        """Return the cycle at this share of the step.

        Right where two branches cross, the corrector can fail or stray. The cubic between the ends
        of the step, which is its guess, must do there.
        """
        if share in (0, 1):
            return self.last if share else self.first
        start = self.first.orbit
        chord = Change.between(start, self.last.orbit)
        length = chord.length(start)
        start_bend, end_bend = (each.change.times(length).plus(chord, -1) for each in self)
        bend = start_bend.times(1 - share).plus(end_bend, -share)
        guess = chord.plus(bend, 1 - share).times(share).applied_to(start)
        normal = self.first.change.times(1 - share).plus(self.last.change, share).shape
        solution = correct(guess, normal)
        if solution is not None and distance(guess, solution.orbit) < _GREATEST_MISS * length:
            return solution
        tangent = (1 - share) * self.first.tangent + share * self.last.tangent
        return Solution.of(guess, tangent, self.last.e_folds)

    def share_at(self, orbit: Orbit) -> float | None:
        """Return where a cycle lies on the step, or None if it does not."""
        if not orbit.is_like(self.last.orbit):
            return None
        start, end = (each.orbit.signature for each in self)
        chord = end - start
        offset = orbit.signature - start
        nearest = np.clip(offset @ chord / (chord @ chord), 0, 1)
        miss = np.linalg.norm(offset - nearest * chord)
        if not miss < SAMENESS.same + _GREATEST_BULGE * np.linalg.norm(chord):
            return None

        def excess(share: float) -> float:
            return float((self.at(share).orbit.signature - orbit.signature) @ chord)

        share = float(nearest)
        if excess(0) * excess(1) < 0:
            share = float(brentq(excess, 0, 1, xtol=_POSITION_TOLERANCE))
        return share if self.at(share).orbit.difference(orbit) < SAMENESS.same else None


class BranchPath:
    """A branch as the `Path` of `find_zeros`, in which a cycle's point is only its position.

    A *position* is a fractional index: 2.5 is halfway along the step from station 2 to station 3.
    """

    is_closed = False

    def __init__(self, stations: Sequence[Station], steps: Sequence[Step]) -> None:
        self.steps = steps
        self.points = np.arange(len(stations), dtype=float)[:, None]
        self._stations: dict[float, Station] = dict(enumerate(stations))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def work(self) -> int:
        """The number of intervals in all its steps, to which its time is about proportional."""
        return sum(len(step.last.orbit.mesh) for step in self.steps)

    def point_at(self, position: float) -> np.ndarray:
        return np.array([position], float)

    def step_at(self, position: float) -> Step:
        return self.steps[min(int(position), len(self.steps) - 1)]

    def station(self, position: float) -> Station:
        if position not in self._stations:
            self._stations[position] = Station.at(self.step_at(position).at(position % 1))
        return self._stations[position]

    def forget_all_but(self, positions: Sequence[float]) -> None:
        """Free the memory of the cycles that a search has tried."""
        self._stations = {position: self._stations[position] for position in positions}

    def holds(self, orbit: Orbit) -> bool:
        """Return whether a cycle is on the branch."""
        return any(step.share_at(orbit) is not None for step in self.steps)
