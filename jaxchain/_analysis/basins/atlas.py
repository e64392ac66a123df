"""The limit sets that have been found so far, in all cases."""

from collections import defaultdict

import numpy as np

from ..._categories import Regime, Status, Unlabelled
from .capture import CaptureSets
from .continuum import Continuum, rest_space
from .ends import Ends, follow, paths
from .limit_sets import Cloud, Cycle, Equilibrium, LimitSet, Standing
from .region import Starts
from .system import System
from .trial import try_all

UNKNOWN, NEUTRAL = -1, -2  # in place of a set's number
MOST_ATTRACTORS = 256  # in one case
# In a conservative model every start has an orbit of its own, so after this many that do not attract, an
# orbit is tried only if its exponents say that it contracts.
_PATIENCE = 6
_STEPS_TO_DIVERGE = 600


class Atlas:
    def __init__(self, system: System) -> None:
        self.system = system
        self.limits: list[LimitSet] = []
        self.successor: dict[int, int] = {}  # of a set that turned out to be part of another
        self.revisions = 0  # how often a verdict on a set was overturned
        self.is_full = False
        self._in_case: dict[int, list[int]] = defaultdict(list)
        self._tried: dict[int, int] = {}  # each set's number of points at its last trial
        self._sets: CaptureSets | None = None

    def follow(self, starts: Starts) -> Ends:
        """Growth can make tangent vectors stiff long before it passes the bound, so a run without them is first."""
        ends, everyone = Ends.unknown(starts, self.system.setup.tangents.count), np.arange(len(starts))
        CaptureSets(self.system, []).run(starts, everyone, _STEPS_TO_DIVERGE, lambda i, _, s: np.put(ends.status, i, s))
        bounded = everyone[ends.status != Status.diverged]
        ends[bounded] = follow(self.system, starts[bounded])
        ends.regime[ends.status == Status.diverged] = Regime.unbounded
        return ends

    def capture_sets(self) -> CaptureSets:
        self._sets = self._sets or CaptureSets(self.system, self.limits)
        return self._sets

    def attractors(self, case: int) -> list[int]:
        return [i for i in self._in_case[case] if self.limits[i].standing == Standing.attracts]

    def current(self, number: int) -> int:
        return self.current(self.successor[number]) if number in self.successor else number

    def renamed(self, labels: np.ndarray, new: dict[int, int] | None = None) -> np.ndarray:
        """Labels with each set under its current number, or under the `new` one of that. Negative ones stay."""
        numbers = [self.current(number) for number in range(len(self.limits))]
        if new is not None:
            numbers = [new.get(number, Unlabelled.undecided) for number in numbers]
        return np.array([*numbers, *range(min(Unlabelled), 0)], np.int32)[labels]

    def identify(self, ends: Ends, *, trials: bool = True) -> np.ndarray:
        """The number of the set on which each one ended. New sets are described, added and, by default, tried."""
        numbers = np.full(len(ends), UNKNOWN)
        usable = np.flatnonzero((ends.regime != Regime.unbounded) & (ends.status == 0))
        usable = usable[np.argsort(ends.last.case[usable], kind="stable")]
        cases, firsts = np.unique(ends.last.case[usable], return_index=True)
        groups = dict(zip(cases.tolist(), np.split(usable, firsts[1:]), strict=False))
        for case, rows in groups.items():
            for number in list(self._in_case[case]):
                self._claim(number, ends, rows, numbers)
        while founders := self._founders(ends, groups, numbers):
            for row, limit in zip(founders, self._described(ends[np.array(founders)]), strict=True):
                numbers[row] = self._added(limit)
                rows = groups[limit.case]
                self._claim(numbers[row], ends, rows[numbers[rows] == UNKNOWN], numbers)
            if trials and any(self._untried(case) >= _PATIENCE for case in groups):
                self._try_new()
        if trials:
            self._try_new()
        return numbers

    def _claim(self, number: int, ends: Ends, rows: np.ndarray, numbers: np.ndarray) -> None:
        limit = self.limits[number]
        if not isinstance(limit, Continuum):
            rows = rows[numbers[rows] == UNKNOWN]
        if number in self.successor or not len(rows):
            return
        held = rows[limit.holds(ends[rows])]
        zeros = (self.system.positive & (ends.first.y[held] == 0)).sum(axis=1)
        if len(held) and zeros.min() < (self.system.positive & (limit.visitor.y == 0)).sum():
            limit.visitor = ends.first[held[[zeros.argmin()]]][0]
            if limit.standing == Standing.repels and limit.is_point:
                self._tried.pop(number, None)
        for earlier in {self.current(i) for i in np.unique(numbers[held]).tolist()} - {UNKNOWN, number}:
            if isinstance(other := self.limits[earlier], Continuum) and isinstance(limit, Continuum):
                limit.absorb(other)
                self.successor[earlier], other.standing = number, Standing.unknown
                self._in_case[limit.case].remove(earlier)
        numbers[held[numbers[held] == UNKNOWN]] = number

    def _founders(self, ends: Ends, groups: dict[int, np.ndarray], numbers: np.ndarray) -> list[int]:
        """In each case, the first end that no set holds."""
        founders = []
        for case, rows in groups.items():
            rows = rows[(numbers[rows] == UNKNOWN) & (ends.regime[rows] != Regime.undecided)]
            if not len(rows):
                continue
            known = [self.limits[i] for i in self._in_case[case]]
            failures = [limit.regime for limit in known if limit.standing != Standing.attracts]
            if len(failures) - self._untried(case) >= _PATIENCE:
                doubtful = self._looks_neutral(ends[rows]) & np.isin(ends.regime[rows], failures)
                numbers[rows[doubtful]], rows = NEUTRAL, rows[~doubtful]
            if len(known) >= MOST_ATTRACTORS:
                self.is_full |= bool(len(rows))
            elif len(rows):
                founders.append(int(rows[0]))
        return founders

    def _looks_neutral(self, ends: Ends) -> np.ndarray:
        """An orbit with more zero exponents than it has directions, or one that does not shrink volumes."""
        s, uses_time = ends.spectrum, self.system.field.rhs.uses_time
        zeros = (abs(s.exponents) <= 2 * s.errors).sum(axis=1) + uses_time
        too_many = zeros > np.where(ends.regime == Regime.quasiperiodic, 2, 1)
        keeps_volume = s.divergence > -1e-3 * abs(s.exponents).max(axis=1)
        return (ends.regime != Regime.equilibrium) & (too_many & (ends.regime != Regime.chaotic) | keeps_volume)

    def _described(self, ends: Ends) -> list[LimitSet]:
        system, moving = self.system, np.flatnonzero(ends.regime != Regime.equilibrium)
        traced = dict(zip(moving, paths(system, ends[moving]), strict=True)) if len(moving) else {}
        limits: list[LimitSet] = []
        for row in range(len(ends)):
            end = ends[np.array([row])][0]  # a copy, which lets the others go
            if row in traced:
                limits.append((Cycle if end.regime == Regime.periodic else Cloud)(system, end, traced[row]))
                continue
            point = Equilibrium(system, end)
            dimension = 0 if point.is_linearly_stable() else rest_space(system, end).dimension_at(end.level)
            limits.append(Continuum(system, end, dimension) if dimension else point)
        return limits

    def _added(self, limit: LimitSet) -> int:
        for number in self._in_case[limit.case]:
            if isinstance(old := self.limits[number], Cloud) and isinstance(limit, Cloud) and old.overlaps(limit):
                old.absorb(limit)
                self._sets = None
                return number
        self.limits.append(limit)
        self._in_case[limit.case].append(len(self.limits) - 1)
        return len(self.limits) - 1

    def _untried(self, case: int) -> int:
        return sum(number not in self._tried for number in self._in_case[case])

    def _try_new(self) -> None:
        """A set of equilibria is tried again when it has grown."""
        due = [
            number
            for number, limit in enumerate(self.limits)
            if number not in self.successor
            and (number not in self._tried or (limit.dimension and len(limit.path) > 1.05 * self._tried[number]))
        ]
        if not due:
            return
        rejected = [self.limits[number] for number in due if self.limits[number].standing == Standing.repels]
        try_all([self.limits[number] for number in due], self.follow)
        self.revisions += any(limit.standing == Standing.attracts for limit in rejected)
        self._tried |= {number: len(self.limits[number].path) for number in due}
        self._sets = None
        for case in {self.limits[number].case for number in due}:
            self._expose_transients(case, due)
        for number in due:  # where a chaotic transient leads may be new
            if isinstance(cloud := self.limits[number], Cloud) and cloud.escapes is not None:
                self.identify(cloud.escapes[~np.isin(cloud.escapes.regime, (Regime.chaotic, Regime.quasiperiodic))])

    def _expose_transients(self, case: int, new: list[int]) -> None:
        """Chaos with a stable cycle in its midst falls onto that cycle in the end, however long that takes."""
        attractors = {number: self.limits[number] for number in self.attractors(case)}
        cycles = [limit for limit in attractors.values() if isinstance(limit, Cycle)]
        for number, cloud in attractors.items():
            if not isinstance(cloud, Cloud) or cloud.regime != Regime.chaotic:
                continue
            if any((c.extinct == cloud.extinct).all() and cloud.share_of(c.path) > 0.9 for c in cycles):
                cloud.standing = Standing.transient
                self.revisions += number not in new
