"""Lines and surfaces of equilibria, each of which counts as one limit set."""

import numpy as np

from ..._categories import Regime
from ..equilibria.equilibrium_set import EquilibriumEquations, EquilibriumSet
from .limit_sets import LimitSet
from .outcomes import TrajectoryOutcomes
from .system import System


def equilibrium_equations(system: System, outcome: TrajectoryOutcomes) -> EquilibriumEquations:
    """Return the equations of the equilibria around the one at which a trajectory came to rest.

    They leave out the equilibria that repel, except toward a species that all starts lack. Under
    forcing they leave none out, as the Jacobian at one time says nothing of stability.
    """
    case = outcome.last.case
    must_not_repel = ~(system.absent[case] & outcome.extinct)
    return EquilibriumEquations(
        system.evaluate,
        float(outcome.last.t),
        system.p[case],
        system.positive,
        system.angles,
        system.reach,
        system.origin,
        None if system.field.uses_time else must_not_repel,
    )


class Continuum(LimitSet):
    """A connected set of equilibria, known by the points that have been joined to it so far."""

    def __init__(self, system: System, outcome: TrajectoryOutcomes, dimension: int) -> None:
        super().__init__(system, outcome)
        equations = equilibrium_equations(system, outcome)
        self._equilibria = EquilibriumSet(equations, outcome.level)
        self.dimension = dimension
        self.unit = equations.units(outcome.level)
        self.tolerance = system.scales.distinct
        self._update_path()

    @property
    def is_point(self) -> bool:
        """False, even while only one of its points is known."""
        return False

    def is_limit_of(self, outcomes: TrajectoryOutcomes) -> np.ndarray:
        """Return which trajectories came to rest on the set, and add their equilibria to it."""
        matches = outcomes.regime == Regime.equilibrium
        matches[matches] = self._equilibria.join(outcomes.level[matches])
        self._update_path()
        return matches

    def absorb(self, other: "Continuum") -> None:
        """Add the points of another continuum that has turned out to be joined to this one."""
        self._equilibria.add(other.points)
        self._update_path()

    def _update_path(self) -> None:
        points = self._equilibria.points
        self.path = np.column_stack([np.full(len(points), self.outcome.last.t), points])
        self.extinct = self.system.positive & (points == 0).all(axis=0)
