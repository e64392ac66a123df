"""The first cycles of the branches that begin at bifurcations."""

import numpy as np

from .collocation import Solution, along_parameter, first_solution
from .criteria import MESH, STEP
from .endings import vanishing_species
from .field import CycleField, Family
from .floquet import Multipliers, multipliers_of
from .linearisation import Linearisation
from .mesh import Mesh
from .orbit import Orbit

_SHARES_OF_FIRST = (1, 0.2, 0.04)
"""The first distances that are tried, as shares of the usual one. A new branch begins with a
multiplier of 1, so a cycle without one near it has gone too far, and may be on another branch."""

_LAST_RESORT = 4  # times the usual first distance, at which the equations are less singular

_INVADER_PEAK = 1e-5
"""An invader's first peak, as a share of its scale. It is well above `ENDING.absent`."""

_MOST_INVASION_RATE = 1e-3
"""At its invasion, a species that grows by itself changes by fewer e-folds in a period."""


def at_hopf_point(field: CycleField, u: np.ndarray, frequency: float) -> tuple[Orbit, Multipliers]:
    """Return the cycle of no swing at a Hopf point, and its multipliers.

    `u` holds the equilibrium, and then the values of the free parameters.
    """
    y, free = np.split(u[None], [len(field.scales)], axis=1)
    family = Family(field, ~(field.positive & (y[0] == 0)))
    mesh = Mesh.even(MESH.least_intervals)
    values = family.coordinates(y).repeat(len(mesh.nodes), axis=0)
    parameters = np.array(
        [span.coordinate(x) for span, x in zip(field.ranges, free[0], strict=True)]
    )
    orbit = Orbit.of(family, mesh, values, 2 * np.pi / frequency, parameters)
    slopes = orbit.slopes(np.zeros(1))
    within, of_absent = (
        np.linalg.eigvals(matrix[0]).astype(complex) * orbit.period
        for matrix in (slopes.jacobian, slopes.among_absent)
    )
    trivial = abs(within - 2j * np.pi).argmin()
    return orbit, Multipliers(np.delete(within, trivial), of_absent, error=0)


def from_hopf_point(orbit: Orbit) -> Solution | None:
    """Return a small cycle beside the cycle of no swing, along the critical eigenvector."""
    eigenvalues, vectors = np.linalg.eig(orbit.slopes(np.zeros(1)).jacobian[0])
    critical = vectors[:, abs(eigenvalues * orbit.period - 2j * np.pi).argmin()]
    wave = np.exp(2j * np.pi * orbit.mesh.nodes)[:, None] * critical
    return _beside(orbit, orbit.direction(wave.real))


def from_doubling(orbit: Orbit) -> Solution | None:
    """Return a doubled cycle, along the disturbance that comes back from a period reversed."""
    linearised = Linearisation(orbit)
    ends = np.linalg.svd(linearised.reversing_rows()).Vh[-1]
    disturbance = orbit.values_of(linearised.condensed.expansion[:, : len(ends)] @ ends)
    twice = np.vstack([disturbance, -disturbance[1:]])
    return _beside(orbit.repeated(), orbit.direction(twice))


def from_branch_point(solution: Solution, tangent: np.ndarray) -> list[Solution]:
    """Return a cycle on each side of a branch point, off the branch that has this `tangent` there.

    The equations have two null vectors at such a point. The new branch is sought in the plane that
    is shifted along the one at right angles to the tangent (Keller, 1977).
    """
    orbit = solution.orbit
    linearised = Linearisation(orbit)
    null_space = np.linalg.svd(linearised.rows[:, :-1]).Vh[-2:]
    one, other = null_space @ linearised.condensed.expansion[:, :-1].T
    along = orbit.metric * tangent
    across = one * (along @ other) - other * (along @ one)
    found = (_beside(orbit, sign * across) for sign in (1, -1))
    return [each for each in found if each is not None]


def from_invasion(orbit: Orbit) -> Solution | None:
    """Return a cycle with a trace of the species that can just begin to invade."""
    mesh = orbit.mesh
    family = orbit.family
    rates = np.einsum("kii->ki", orbit.slopes(mesh.nodes, orbit.values).among_absent) * orbit.period
    totals = abs(mesh.weights @ rates)
    if totals.min() > _MOST_INVASION_RATE:
        return None  # Several species invade together, as the stages of one life cycle do.
    rate = rates[:, totals.argmin()]
    growth = np.append(0, (np.diff(mesh.nodes) * (rate[1:] + rate[:-1]) / 2).cumsum())

    present = family.present.copy()
    invader = np.flatnonzero(~present)[totals.argmin()]
    present[invader] = True
    column = np.count_nonzero(present[:invader])
    trace = growth - growth.max() + np.log(_INVADER_PEAK)
    values = np.insert(orbit.values, column, trace, axis=1)
    guess = Orbit.of(Family(family.field, present), mesh, values, orbit.period, orbit.parameters)
    more = np.insert(np.zeros_like(orbit.values), column, 1, axis=1)
    return first_solution(guess, orbit.direction(more))


def without_vanished_species(solution: Solution) -> Solution | None:
    """Return the cycle on the boundary that a branch has run into."""
    orbit = solution.orbit
    is_kept = ~vanishing_species(solution)
    present = orbit.family.present.copy()
    present[present] = is_kept
    if not is_kept.any():
        return None
    family = Family(orbit.family.field, present)
    guess = Orbit.of(family, orbit.mesh, orbit.values[:, is_kept], orbit.period, orbit.parameters)
    return at_fixed_parameter(guess)


def at_fixed_parameter(guess: Orbit) -> Solution | None:
    """Return the cycle near a guess, with a tangent along which the parameter rises."""
    return first_solution(guess, along_parameter(np.ones_like(guess.point)))


def _beside(orbit: Orbit, direction: np.ndarray) -> Solution | None:
    """Return a cycle a little way from a bifurcation, with a tangent that leads on from it."""
    direction = direction / orbit.length(direction)

    def at(share: float) -> Solution | None:
        return first_solution(orbit.at(orbit.point + share * STEP.first * direction), direction)

    nearest = None
    for share in _SHARES_OF_FIRST:
        if (solution := at(share)) is not None:
            nearest = solution
            multipliers = multipliers_of(solution.orbit, solution.e_folds)
            if multipliers.distance_from_one < STEP.nearing_one:
                break
    return nearest or at(_LAST_RESORT)
