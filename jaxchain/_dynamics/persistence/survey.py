"""The search of every face for its limit sets, and of the interior for the states' bounds.

Equilibria are solved for, so the unstable ones are found too. Attractors are found by following a
few starts on each face, and unstable cycles as `unstable_cycles` explains.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._categories import Regime, Status
from ..._engines.choice import Compiled
from ..._model.field import Field
from ..._program.tangents import generic_direction
from ..._runner.settings import Settings
from ..attractors.catalogue import LimitSetCatalogue
from ..attractors.description import extent_of, mean_of
from ..attractors.following import follow
from ..attractors.identification import identify
from ..attractors.limit_sets import LimitSet
from ..attractors.outcomes import TrajectoryOutcomes
from ..attractors.paths import onward_paths
from ..attractors.starts import Starts
from ..attractors.system import System
from ..cycles.path import Station
from ..eigenvalues import rounding_level
from ..equilibria.complete_search import Equilibria, find_equilibria
from ..equilibria.search import EquilibriumSearch, searched_faces
from ..equilibria.stability import linear_stability
from ..regimes.lengths import Lengths
from .boundary import BoundarySet, BoundarySurvey
from .rates import InvasionRates
from .unstable_cycles import outcome_numbers, paths_along_borders, unstable_cycles_near

_CASES_AT_A_TIME = 1024  # Parameter sets times faces. It bounds the memory of their paths.
_REACH = 3  # The starts keep to about this many times each state's typical size.
_STARTS_PER_STATE = 4  # On each face, for each state that it has.
_POPULATION_DECADES = (-1.5, 0.5)  # A population starts at 0.03 to 3 times its typical size.
_OTHER_STATE_RANGE = (-2, 2)  # Any other state starts within these multiples of its typical size.
_NUDGE = 0.01  # The relative distance of a start from an equilibrium, to see what surrounds it.
_CYCLE_SAMPLES = 2049  # Over the period of an unstable cycle.
_FORCING_SAMPLES = 257  # Over one period. The number is odd so that every other one spans it too.


@dataclass(frozen=True)
class Surveys:
    """The result of `survey_boundaries`."""

    by_parameters: list[BoundarySurvey]
    """A survey for each row of parameter values."""
    invasion_order: np.ndarray
    """The power of its own size with which each species grows when it is rare."""
    compiled: Compiled
    """The kernels that ran the starts."""


def survey_boundaries(
    field: Field,
    settings: Settings,
    lengths: Lengths,
    p: np.ndarray,
    *,
    origin: np.ndarray,
    typical: np.ndarray,
    algebra: Settings,
    equilibrium_search: EquilibriumSearch | None,
    neighbouring_rows: np.ndarray,
    report: Callable[[float], None],
) -> Surveys:
    """Find the boundary's limit sets and their invasion rates, for each row of parameter values.

    Args:
        field: The model's vector field.
        settings: The solver, the tolerances and the engine.
        lengths: How long a trajectory is followed.
        p: The rows of parameter values.
        origin: The point from which each state is measured.
        typical: Each state's typical distance from `origin`.
        algebra: The settings with which cycles are solved for.
        equilibrium_search: The solver for equilibria, or None for a forced model.
        neighbouring_rows: Pairs of rows of `p` whose equilibria are good guesses for each other.
        report: Is told the number of rows that each batch has finished.
    """
    positive = np.array(field.positive)
    all_faces = searched_faces(positive)
    surveys = [
        BoundarySurvey(np.nan * typical, np.nan * typical, failed=not is_finite)
        for is_finite in np.isfinite(p).all(axis=1)
    ]
    batches = 1 + (len(p) * len(all_faces) - 1) // _CASES_AT_A_TIME
    for rows in np.array_split(np.arange(len(p)), batches):
        # The system has a case for each row of parameter values on each face.
        reach = np.tile(_REACH * typical * all_faces, (len(rows), 1))
        low = origin - reach * ~positive
        high = origin + reach
        cases = p[rows].repeat(len(all_faces), axis=0)
        system = System(field, settings, lengths, cases, low, high, exponents=1)
        batch = _Batch(system, all_faces, origin, typical, [surveys[row] for row in rows])

        starts = batch.scattered_starts(on_empty_face=equilibrium_search is None)
        if equilibrium_search is not None:
            pairs = neighbouring_rows[np.isin(neighbouring_rows, rows).all(axis=1)] - rows[0]
            equilibria = find_equilibria(equilibrium_search, p[rows], pairs, lambda amount: None)
            batch.add_equilibria(equilibrium_search, equilibria, p[rows])
            starts = Starts.joined([starts, batch.starts_beside(equilibria)])
        batch.add_ends_of(starts, algebra)
        report(len(rows))
    for survey in surveys:
        survey.sort()
    return Surveys(surveys, batch.rates.order, system.compiled)


class _Batch:
    """Some rows of parameter values, whose surveys are filled in together.

    Row `i` on face `j` is the system's case `i * len(faces) + j`. The last face is the interior.
    """

    def __init__(
        self,
        system: System,
        faces: np.ndarray,
        origin: np.ndarray,
        typical: np.ndarray,
        surveys: list[BoundarySurvey],
    ) -> None:
        self.system = system
        self.faces = faces
        self.origin = origin
        self.typical = typical
        self.surveys = surveys
        self.rates = InvasionRates(system)

    def _survey_of(self, case: int) -> BoundarySurvey:
        return self.surveys[case // len(self.faces)]

    def _is_interior(self, case: int) -> bool:
        return case % len(self.faces) == len(self.faces) - 1

    def scattered_starts(self, *, on_empty_face: bool) -> Starts:
        """Return starts on each face: one at the typical sizes, and the others at random.

        The face without any state is a single point. It needs a start only if the equilibria are
        not solved for.
        """
        system = self.system
        counts = np.maximum(_STARTS_PER_STATE * self.faces.sum(axis=1), on_empty_face)
        face = np.arange(len(self.faces)).repeat(counts)
        random = np.random.default_rng(0)
        population_factors = 10 ** random.uniform(*_POPULATION_DECADES, (len(face), system.n))
        other_factors = random.uniform(*_OTHER_STATE_RANGE, (len(face), system.n))
        factors = np.where(system.positive, population_factors, other_factors)
        is_first_on_face = np.append(True, np.diff(face) != 0)
        factors[is_first_on_face] = 1
        y = self.origin + factors * self.typical * self.faces[face]

        first_cases = np.arange(0, len(system.p), len(self.faces))
        cases = (first_cases[:, None] + face).ravel()
        return Starts(cases, np.zeros(len(cases)), np.tile(y, (len(first_cases), 1)))

    def starts_beside(self, equilibria: Equilibria) -> Starts:
        """Return a start beside each equilibrium, on the same face.

        The attractor that surrounds an unstable equilibrium may have a small basin.
        """
        system = self.system
        roots = equilibria.roots
        is_present = (roots.y != 0) | ~system.declared_positive
        is_on_face = (is_present[:, None] == self.faces).all(axis=2)
        root, face = np.nonzero(is_on_face & self.faces.any(axis=1))
        y = roots.y[root]
        sizes = np.where(system.positive, y, np.maximum(abs(y - self.origin), self.typical))
        y = y + _NUDGE * generic_direction(system.n) * sizes
        return Starts(roots.case[root] * len(self.faces) + face, np.zeros(len(y)), y)

    def add_equilibria(
        self, search: EquilibriumSearch, equilibria: Equilibria, p: np.ndarray
    ) -> None:
        """Add the equilibria that lack a species. A line has each species' least rate along it."""
        roots = equilibria.roots
        linear = linear_stability(search, equilibria, p)
        absent = self.system.declared_positive & (roots.y == 0)
        for root in np.flatnonzero(absent.any(axis=1)).tolist():
            row = roots.case[root]
            continuum = equilibria.continua.get(root)
            points = continuum.points if continuum else roots.y[root][None]
            rates, errors = self.rates.at(0.0, points, p[row])
            eigenvalues = linear.eigenvalues[root]
            boundary_set = BoundarySet(
                absent=absent[root],
                regime=Regime.equilibrium,
                mean=roots.y[root],
                rates=rates.min(axis=0),
                errors=errors.max(axis=0),
                continuum=continuum.dimension if continuum else 0,
                attracts=bool(linear.stable[root]),
                repels=bool((eigenvalues.real > rounding_level(eigenvalues)).all()),
            )
            self.surveys[row].sets.append(boundary_set)

    def add_ends_of(self, starts: Starts, algebra: Settings) -> None:
        """Follow the starts, and add to the surveys where they end, and the cycles in between."""
        outcomes = follow(self.system, starts)
        # A heteroclinic cycle has no mean rates of its own. Its saddles are boundary sets already.
        outcomes.regime[outcomes.regime == Regime.heteroclinic] = Regime.undecided
        catalogue = LimitSetCatalogue(self.system)
        numbers = identify(catalogue, outcomes)

        is_unbounded = outcomes.regime == Regime.unbounded
        is_ok = outcomes.status == Status.ok
        for case in starts.case[is_unbounded]:
            self._survey_of(case).unbounded = True
        for case in starts.case[~is_ok & ~is_unbounded]:
            self._survey_of(case).failed = True

        is_unsettled = is_ok & (outcomes.regime == Regime.undecided) & (numbers < 0)
        self._add_unsettled(outcomes[is_unsettled])
        for number in sorted({catalogue.current(i) for i in numbers[numbers >= 0].tolist()}):
            self._add_limit_set(catalogue[number])
        if not self.system.field.rhs.may_jump:
            ends = outcome_numbers(catalogue, outcomes, numbers)
            self._add_unstable_cycles(catalogue, starts, ends, algebra)

    def _add_unstable_cycles(
        self, catalogue: LimitSetCatalogue, starts: Starts, ends: np.ndarray, algebra: Settings
    ) -> None:
        """Add the unstable cycles of the faces that have several outcomes, or chaos."""
        system = self.system
        face = self.faces[starts.case % len(self.faces)]
        # Without forcing, a cycle needs two states, or an angle.
        may_cycle = face.sum(axis=1) + system.field.uses_time + system.angles.any() >= 2
        is_chosen = may_cycle & ~face.all(axis=1)
        limit_sets = [catalogue[number] for number in np.unique(ends[is_chosen & (ends >= 0)])]
        paths = [(each.case, each.path) for each in limit_sets if each.regime == Regime.chaotic]
        paths += paths_along_borders(catalogue, starts[is_chosen], ends[is_chosen])
        for case in sorted({case for case, _ in paths}):
            own = [path for its_case, path in paths if its_case == case]
            for cycle in unstable_cycles_near(system, algebra, case, own):
                self._survey_of(case).sets.append(self._as_boundary_set(cycle, system.p[case]))

    def _as_boundary_set(self, cycle: Station, p: np.ndarray) -> BoundarySet:
        orbit = cycle.orbit
        rates, errors = self.rates.along(orbit.samples(_CYCLE_SAMPLES), p, is_periodic=True)
        return BoundarySet(
            absent=~orbit.family.present & self.system.declared_positive,
            regime=Regime.periodic,
            mean=orbit.mean(),
            rates=rates,
            errors=errors,
            period=orbit.period,
            repels=bool((cycle.multipliers.logarithms.real > 0).all()),
        )

    def _add_unsettled(self, outcomes: TrajectoryOutcomes) -> None:
        """Add one path for each case that has undecided runs.

        Nothing is known of where such a run ends, so the stretch that it has come to stands in.
        """
        system = self.system
        cases, firsts = np.unique(outcomes.first.case, return_index=True)
        for case, path in zip(cases, onward_paths(system, outcomes[firsts]), strict=True):
            survey = self._survey_of(case)
            y = path[:, 1:]
            if self._is_interior(case):
                survey.widen_bounds(np.vstack([y, outcomes.last.y[outcomes.first.case == case]]))
            absent = system.declared_positive & ~y.any(axis=0)
            if absent.any():
                rates, errors = self.rates.along(path, system.p[case], is_periodic=False)
                stretch = BoundarySet(absent, Regime.undecided, y.mean(axis=0), rates, errors)
                survey.add(stretch, system.reach)

    def _add_limit_set(self, limit_set: LimitSet) -> None:
        """Add a set that some start has reached, to the bounds or to the boundary or to both."""
        survey = self._survey_of(limit_set.case)
        is_reached_from_interior = self._is_interior(limit_set.case)
        if is_reached_from_interior:
            survey.widen_bounds(np.array(extent_of(limit_set)))
        absent = limit_set.extinct & self.system.declared_positive
        if not absent.any():
            return
        rates, errors = self._rates_on(limit_set)
        # The set has attracted a start with all species of its own face. So it attracts in the
        # whole space if none of the other species can invade.
        resists_invasion = (rates + errors < 0)[limit_set.absent].all()
        boundary_set = BoundarySet(
            absent=absent,
            regime=limit_set.regime,
            mean=mean_of(limit_set),
            rates=rates,
            errors=errors,
            period=float(limit_set.outcome.period),
            continuum=limit_set.dimension,
            attracts=bool(is_reached_from_interior or resists_invasion),
        )
        survey.add(boundary_set, limit_set.unit)

    def _rates_on(self, limit_set: LimitSet) -> tuple[np.ndarray, np.ndarray]:
        """Return the invasion rates on a limit set, and their errors."""
        if limit_set.regime != Regime.equilibrium:
            is_periodic = limit_set.regime == Regime.periodic
            return self.rates.along(limit_set.path, limit_set.p, is_periodic=is_periodic)
        if limit_set.forcing_period > 0:
            # The state is at rest, but the rates still change with the season.
            times = np.linspace(0, limit_set.forcing_period, _FORCING_SAMPLES)
            path = np.column_stack([times, limit_set.points[:1].repeat(len(times), axis=0)])
            return self.rates.along(path, limit_set.p, is_periodic=True)
        rates, errors = self.rates.at(0.0, limit_set.points, limit_set.p)
        return rates.min(axis=0), errors.min(axis=0)
