"""Cycles that simulation finds. They lead to the branches that no Hopf point in the range does."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..._categories import Regime
from ..attractors.following import follow
from ..attractors.paths import onward_paths
from ..attractors.starts import Starts
from ..attractors.system import System
from .criteria import MESH
from .field import CycleField, Family
from .mesh import Mesh
from .orbit import Orbit

SIMULATED_VALUES = 24
"""The values of the parameter at which cycles are sought. A branch between two can be missed."""

_RANDOM_STARTS = 4  # at each value, beside the model's own
_MOST_ABSENT = 4  # So many of the last populations each get a start that lacks them.
_SAME_PERIOD = 1e-4  # Starts at one value whose periods and extremes agree this well share a cycle.

_STEPS_IN_AN_INTERVAL = 2
"""A first mesh follows the solver's own steps, which crowd where the orbit is quick."""


class SimulatedCycle(NamedTuple):
    """One period of a run that has settled on a cycle."""

    case: int
    """The row of the system's parameters at which it was found."""
    period: float
    extinct: np.ndarray
    path: np.ndarray
    """Rows of time and state."""

    def as_orbit(self, field: CycleField, parameters: np.ndarray) -> Orbit:
        """Return it as a guess for the corrector. Under forcing, it begins as the forcing does."""
        family = Family(field, ~self.extinct)
        t, places = np.unique(self.path[:, 0], return_index=True)
        coordinates = family.coordinates(self.path[places, 1:])
        angles = family.is_angle
        coordinates[:, angles] = np.unwrap(coordinates[:, angles], axis=0)
        turns = np.round((coordinates[-1] - coordinates[0]) / (2 * np.pi))
        advance = np.where(angles, 2 * np.pi * turns, 0)
        phases = (t - t[0]) / self.period
        shift = 0.0
        if field.is_forced:
            forcing_period, _ = field.forcing_period(parameters)
            shift = -t[0] % forcing_period / self.period

        intervals = np.clip(
            len(t) // _STEPS_IN_AN_INTERVAL, MESH.least_intervals, MESH.most_intervals
        )
        steps = np.unique(np.append((phases[:-1] - shift) % 1, [0, 1]))
        mesh = Mesh(np.quantile(steps, np.linspace(0, 1, intervals + 1)))
        later = mesh.nodes + shift
        wraps = later > 1
        values = CubicSpline(phases, coordinates)(later - wraps) + wraps[:, None] * advance
        return Orbit.of(family, mesh, values, self.period, parameters)


def simulated_cycles(
    system: System, own_start: np.ndarray, low: np.ndarray, high: np.ndarray
) -> list[SimulatedCycle]:
    """Return the different cycles that some starts reach, by rising period.

    In each of the system's cases, the starts are the model's own, some that lack one population,
    and random ones between `low` and `high`.
    """
    count = len(system.p)
    lacking = np.flatnonzero(system.positive)[-_MOST_ABSENT:]
    fixed = np.vstack([own_start, np.where(np.eye(system.n)[lacking], 0, own_start)])
    random = np.random.default_rng(0).uniform(low, high, (count, _RANDOM_STARTS, system.n))
    y = np.concatenate([np.broadcast_to(fixed, (count, *fixed.shape)), random], axis=1)
    cases = np.arange(count).repeat(y.shape[1])
    outcomes = follow(
        system, Starts(cases, np.zeros(len(cases)), y.reshape(-1, system.n)), brief=True
    )

    extremes = outcomes.extremes
    chosen: list[int] = []
    for row in np.flatnonzero(outcomes.regime == Regime.periodic).tolist():
        is_known = (
            cases[other] == cases[row]
            and math.isclose(outcomes.period[other], outcomes.period[row], rel_tol=_SAME_PERIOD)
            and np.allclose(extremes[other], extremes[row], _SAME_PERIOD, 0, equal_nan=True)
            and not system.angles.any()  # An angle has no extremes to tell rotations apart.
            for other in chosen
        )
        if not any(is_known):
            chosen.append(row)
    cycles = outcomes[np.array(sorted(chosen, key=outcomes.period.item), int)]
    found = zip(
        cycles.last.case, cycles.period, cycles.extinct, onward_paths(system, cycles), strict=True
    )
    return [
        SimulatedCycle(case, period, extinct, path)
        for case, period, extinct, path in found
        if _is_usable(path, period, system.positive & ~extinct)
    ]


def _is_usable(path: np.ndarray, period: float, populations: np.ndarray) -> bool:
    """Return whether a path goes all round, with no dip that is too deep for a float."""
    is_whole = math.isclose(path[-1, 0] - path[0, 0], period, rel_tol=_SAME_PERIOD)
    return is_whole and bool((path[:, 1:][:, populations] > 0).all())
