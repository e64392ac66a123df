"""On which limit set each followed trajectory ended. A set that is new joins the catalogue."""

import numpy as np

from ..._categories import Regime, Status
from .catalogue import MAX_SETS_PER_CASE, LimitSetCatalogue
from .continuum import Continuum, equilibrium_equations
from .criteria import ATTRACTION
from .limit_sets import APERIODIC, Equilibrium, LimitSet, Stability
from .orbits import AperiodicSet, Cycle, HeteroclinicCycle
from .outcomes import TrajectoryOutcomes
from .paths import onward_paths, path_round_saddles
from .schedule import AttractionSchedule
from .system import System

UNKNOWN = -1
"""In place of a set's number: the trajectory failed, escaped, or is on no recorded set."""

NEUTRAL = -2
"""In place of a set's number: the trajectory is on a neutral orbit that is not worth recording."""


def identify(
    catalogue: LimitSetCatalogue,
    outcomes: TrajectoryOutcomes,
    schedule: AttractionSchedule | None = None,
) -> np.ndarray:
    """Return the number of the set on which each trajectory ended, or `UNKNOWN` or `NEUTRAL`.

    New sets are added to the catalogue. With a `schedule` they are also tested for attraction, and
    neutral orbits are passed over. Without one, every set is recorded and none is tested.
    """
    return _Identification(catalogue, outcomes, schedule).run()


class _Identification:
    """The state of one call of `identify`."""

    def __init__(
        self,
        catalogue: LimitSetCatalogue,
        outcomes: TrajectoryOutcomes,
        schedule: AttractionSchedule | None,
    ) -> None:
        self.catalogue = catalogue
        self.outcomes = outcomes
        self.schedule = schedule
        self.numbers = np.full(len(outcomes), UNKNOWN)
        has_limit_set = (outcomes.regime != Regime.unbounded) & (outcomes.status == Status.ok)
        if schedule is not None:
            self.numbers[has_limit_set & outcomes.is_neutral] = NEUTRAL
            has_limit_set &= ~outcomes.is_neutral
        self.rows_by_case = _grouped_by_case(np.flatnonzero(has_limit_set), outcomes.last.case)

    def run(self) -> np.ndarray:
        """Match the trajectories to known sets, and make new sets of those that match none."""
        self._match_known_sets()
        while rows := self._first_unmatched_rows():
            new_sets = _limit_sets_of(self.catalogue.system, self.outcomes[np.array(rows)])
            for row, limit_set in zip(rows, new_sets, strict=True):
                self._add(row, limit_set)
            if self._tests_cannot_wait(new_sets):
                self._run_due_tests()
                self._match_known_sets()
        self._run_due_tests()
        return self.numbers

    def _unmatched(self, rows: np.ndarray) -> np.ndarray:
        return rows[self.numbers[rows] == UNKNOWN]

    def _add(self, row: int, limit_set: LimitSet) -> None:
        """Record the set that the trajectory in this row has found, and match others to it."""
        number = self.catalogue.add(limit_set)
        self.numbers[row] = number
        # An aperiodic set's full extent is known only after its test.
        if self.schedule is None or not isinstance(limit_set, AperiodicSet):
            self._match(number, self._unmatched(self.rows_by_case[limit_set.case]))

    def _tests_cannot_wait(self, new_sets: list[LimitSet]) -> bool:
        """Return whether verdicts are needed before any more sets are added.

        An aperiodic set matches nothing until it is tested. And many untested sets in one case may
        be a family of neutral orbits, which only their verdicts can put an end to.
        """
        if self.schedule is None:
            return False
        if any(isinstance(limit_set, AperiodicSet) for limit_set in new_sets):
            return True
        return max(map(self.schedule.untested, self.rows_by_case)) >= ATTRACTION.max_failures

    def _run_due_tests(self) -> None:
        if self.schedule is not None:
            # The place to which a chaotic transient leads may be a new set.
            for escaped_probes in self.schedule.run_due_tests():
                identify(self.catalogue, escaped_probes, self.schedule)

    def _match_known_sets(self) -> None:
        """Offer the trajectories to all sets. Attractors go first, as a transient may hold one."""
        catalogue = self.catalogue
        for case, rows in self.rows_by_case.items():
            numbers = sorted(catalogue.in_case(case), key=lambda i: not catalogue[i].is_attractor)
            for number in numbers:
                self._match(number, rows)

    def _match(self, number: int, rows: np.ndarray) -> None:
        """Give this set's number to the unmatched trajectories among `rows` that ended on it."""
        limit_set = self.catalogue[number]
        # A continuum also looks at matched trajectories, which can join it to another continuum.
        if not isinstance(limit_set, Continuum):
            rows = self._unmatched(rows)
        if self.catalogue.is_merged(number) or not len(rows):
            return
        matched = rows[limit_set.is_limit_of(self.outcomes[rows])]
        if not len(matched):
            return
        self._update_example_start(number, matched)
        if isinstance(limit_set, Continuum):
            self._absorb_joined_continua(number, limit_set, matched)
        self.numbers[self._unmatched(matched)] = number

    def _update_example_start(self, number: int, matched: np.ndarray) -> None:
        """Keep as a set's example the start with the most species among those that end on it."""
        limit_set = self.catalogue[number]
        positive = self.catalogue.system.positive
        missing_species = (positive & (self.outcomes.first.y[matched] == 0)).sum(axis=1)
        if missing_species.min() >= (positive & (limit_set.example_start.y == 0)).sum():
            return
        # Indexing with an array makes a copy, so the set does not keep all the outcomes alive.
        limit_set.example_start = self.outcomes.first[matched[[missing_species.argmin()]]][0]
        # An equilibrium that was rejected may attract from the side of the new example.
        is_rejected_point = limit_set.stability == Stability.not_attracting and limit_set.is_point
        if is_rejected_point and self.schedule is not None:
            self.schedule.retest(number)

    def _absorb_joined_continua(
        self, number: int, continuum: Continuum, matched: np.ndarray
    ) -> None:
        """Merge into a continuum the other continua on which its trajectories have ended too."""
        catalogue = self.catalogue
        earlier_numbers = {catalogue.current(i) for i in np.unique(self.numbers[matched]).tolist()}
        for earlier in earlier_numbers - {UNKNOWN, NEUTRAL, number}:
            other = catalogue[earlier]
            if isinstance(other, Continuum):
                continuum.absorb(other)
                catalogue.merge(earlier, into=number)

    def _first_unmatched_rows(self) -> list[int]:
        """Return, for each case that has one, the first trajectory that is to make a new set.

        Trajectories on neutral orbits are marked `NEUTRAL` on the way.
        """
        first_rows = []
        for case, rows in self.rows_by_case.items():
            rows = self._unmatched(rows)
            rows = rows[self.outcomes.regime[rows] != Regime.undecided]
            if not len(rows):
                continue
            known = [self.catalogue[number] for number in self.catalogue.in_case(case)]
            unproven = [limit_set.regime for limit_set in known if not limit_set.is_attractor]

            is_neutral = self._is_another_neutral_orbit(case, rows, known)
            self.numbers[rows[is_neutral]] = NEUTRAL
            rows = rows[~is_neutral]
            if np.isin(unproven, APERIODIC).sum() >= ATTRACTION.max_aperiodic_sets:
                rows = rows[~np.isin(self.outcomes.regime[rows], APERIODIC)]
            if not len(rows):
                continue
            if len(known) >= MAX_SETS_PER_CASE:
                self.catalogue.is_full = True
            else:
                first_rows.append(int(rows[0]))
        return first_rows

    def _is_another_neutral_orbit(
        self, case: int, rows: np.ndarray, known: list[LimitSet]
    ) -> np.ndarray:
        """Return which trajectories resemble the sets of their case that failed to attract.

        In a conservative model every start has an orbit of its own, and not all can be tested.
        """
        is_neutral = np.zeros(len(rows), bool)
        if self.schedule is None:
            return is_neutral
        regimes = self.outcomes.regime[rows]
        unproven = [limit_set for limit_set in known if not limit_set.is_attractor]
        if len(unproven) - self.schedule.untested(case) >= ATTRACTION.max_failures:
            has_failed_before = np.isin(regimes, [limit_set.regime for limit_set in unproven])
            looks_neutral = _looks_neutral(self.catalogue.system, self.outcomes[rows])
            is_neutral |= has_failed_before & looks_neutral

        has_chaotic_sea = any(
            limit_set.regime == Regime.chaotic and limit_set.stability == Stability.not_attracting
            for limit_set in known
        )
        if has_chaotic_sea:
            spectrum = self.outcomes.spectrum[rows]
            negligible = ATTRACTION.conservative_share * spectrum.exponents[:, 0]
            is_neutral |= (regimes == Regime.chaotic) & (abs(spectrum.divergence) < negligible)
        return is_neutral


def _grouped_by_case(rows: np.ndarray, case_of_row: np.ndarray) -> dict[int, np.ndarray]:
    """Return these rows by their case, with the cases in rising order."""
    rows = rows[np.argsort(case_of_row[rows], kind="stable")]
    cases, firsts = np.unique(case_of_row[rows], return_index=True)
    # Without any rows there is no case, but `split` still gives one empty part.
    return dict(zip(cases.tolist(), np.split(rows, firsts[1:]), strict=False))


def _looks_neutral(system: System, outcomes: TrajectoryOutcomes) -> np.ndarray:
    """Return which orbits shrink no volume, or have more zero exponents than dimensions."""
    spectrum = outcomes.spectrum
    is_zero = abs(spectrum.exponents) <= ATTRACTION.error_multiple * spectrum.errors
    # The time of a forcing or a map has a zero exponent too.
    zeros = is_zero.sum(axis=1) + (not system.field.has_zero_exponent)
    dimensions = np.where(outcomes.regime == Regime.quasiperiodic, 2, 1)
    has_spare_zero = (zeros > dimensions) & (outcomes.regime != Regime.chaotic)
    largest = abs(np.nan_to_num(spectrum.exponents, nan=np.nan, neginf=0)).max(axis=1)
    keeps_volume = spectrum.divergence > -ATTRACTION.min_contraction * largest
    return (outcomes.regime != Regime.equilibrium) & (has_spare_zero | keeps_volume)


def _limit_sets_of(system: System, outcomes: TrajectoryOutcomes) -> list[LimitSet]:
    """Return a new limit set for each of these trajectories, of the kind that its regime says."""
    moving = np.flatnonzero(np.isin(outcomes.regime, (Regime.periodic, *APERIODIC)))
    paths = dict(zip(moving.tolist(), onward_paths(system, outcomes[moving]), strict=True))
    limit_sets: list[LimitSet] = []
    for row in range(len(outcomes)):
        # Indexing with an array makes a copy, so the set does not keep all the outcomes alive.
        outcome = outcomes[np.array([row])][0]
        if outcome.regime == Regime.periodic:
            limit_sets.append(Cycle(system, outcome, paths[row]))
        elif outcome.regime in APERIODIC:
            limit_sets.append(AperiodicSet(system, outcome, paths[row]))
        elif outcome.regime == Regime.heteroclinic:
            path = path_round_saddles(system, outcome)
            limit_sets.append(HeteroclinicCycle(system, outcome, path))
        else:
            limit_sets.append(_equilibrium_or_continuum(system, outcome))
    return limit_sets


def _equilibrium_or_continuum(system: System, outcome: TrajectoryOutcomes) -> LimitSet:
    """Return the set of equilibria on which a trajectory has come to rest."""
    equilibrium = Equilibrium(system, outcome)
    if equilibrium.is_linearly_stable():
        return equilibrium  # It has no zero eigenvalue, so it is isolated.
    dimension = equilibrium_equations(system, outcome).dimension_at(outcome.level)
    return Continuum(system, outcome, dimension) if dimension else equilibrium
