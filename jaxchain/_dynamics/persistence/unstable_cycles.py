"""The unstable cycles on the boundary, on which no run settles.

A run does pass near one if it starts on the border between two outcomes of one face, or if it is
chaotic. Each of its loops that nearly closes is then a guess, which collocation corrects.
"""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

from ..._categories import Regime, Unlabelled
from ..._program.angles import wrapped
from ..._runner.settings import Settings
from ..attractors.catalogue import LimitSetCatalogue
from ..attractors.following import follow
from ..attractors.identification import identify
from ..attractors.outcomes import TrajectoryOutcomes
from ..attractors.paths import trace
from ..attractors.starts import Starts
from ..attractors.system import System
from ..branches.field import ParameterRange
from ..cycles import switching
from ..cycles.criteria import ENDING, SAMENESS
from ..cycles.endings import vanishing_parts
from ..cycles.field import CycleField, Frame
from ..cycles.path import Station
from ..cycles.seeds import SimulatedCycle

_POINTS_ACROSS = 15
_ROUNDS = 6
"""Each round narrows a border sixteenfold, so six leave a start within 1e-7 of it."""

_PATH_ROWS = 8192
_STEPS_IN_A_TIME_SCALE = 3
_MOST_RETURNS = 3  # in one loop
_GREATEST_MISS = 0.1  # A loop nearly closes if its ends are within this share of its swing.
_LEAST_SWING = 1e-3  # of the states' usual sizes; a smaller loop is taken for an equilibrium
_SAME_LOOP = 0.03  # Loops whose periods and swings agree this well lie near one cycle.
_MOST_GUESSES = 6  # from one path, those of the shortest periods

_NO_PARAMETER = {
    -1: ParameterRange(0, 1)
}  # Collocation wants a free one, and this changes nothing.


def outcome_numbers(
    catalogue: LimitSetCatalogue, outcomes: TrajectoryOutcomes, numbers: np.ndarray
) -> np.ndarray:
    """Return a number for each kind of end. A negative one is an `Unlabelled`."""
    known = np.where(numbers < 0, Unlabelled.undecided, catalogue.renumbered(numbers))
    return np.where(outcomes.regime == Regime.unbounded, Unlabelled.unbounded, known)


def paths_along_borders(
    catalogue: LimitSetCatalogue, starts: Starts, ends: np.ndarray
) -> list[tuple[int, np.ndarray]]:
    """Return the case and the path of a run from each border between two outcomes."""
    system = catalogue.system
    pairs = np.array(list(_pairs_with_different_ends(system, starts, ends)), int).reshape(-1, 2)
    if not len(pairs):
        return []
    inside, outside = starts[pairs[:, 0]], starts.y[pairs[:, 1]]
    own_end = ends[pairs[:, 0], None]
    rows = np.arange(len(pairs))
    shares = np.linspace(0, 1, _POINTS_ACROSS + 2)[:, None]
    for _ in range(_ROUNDS):
        y = inside.y[:, None] + shares * (outside - inside.y)[:, None]
        cases = inside.case.repeat(_POINTS_ACROSS)
        between = Starts(cases, np.zeros(len(cases)), y[:, 1:-1].reshape(-1, system.n))
        outcomes = follow(system, between, brief=True)
        numbers = outcome_numbers(catalogue, outcomes, identify(catalogue, outcomes))
        is_own = numbers.reshape(len(pairs), -1) == catalogue.renumbered(own_end)
        last_own = is_own.cumprod(axis=1).sum(axis=1)
        inside, outside = Starts(inside.case, inside.t, y[rows, last_own]), y[rows, last_own + 1]
    max_dt = system.time_scale[inside.case] / _STEPS_IN_A_TIME_SCALE
    traced = trace(system, inside, _PATH_ROWS, 1, max_dt=max_dt)
    return list(zip(inside.case.tolist(), traced.rows, strict=True))


def _pairs_with_different_ends(
    system: System, starts: Starts, ends: np.ndarray
) -> Iterator[tuple[int, int]]:
    """Yield for each bounded end of a case its start that is nearest to one with another end."""
    for case in np.unique(starts.case):
        rows = np.flatnonzero((starts.case == case) & (ends != Unlabelled.undecided))
        kinds = np.unique(ends[rows])
        # Of two ends, both have the same border.
        for end in kinds[1:] if len(kinds) == 2 else kinds[kinds >= 0]:
            own, others = rows[ends[rows] == end], rows[ends[rows] != end]
            if len(others):
                gaps = abs((starts.y[own, None] - starts.y[others]) / system.reach).max(axis=2)
                i, j = np.unravel_index(gaps.argmin(), gaps.shape)
                yield own[i], others[j]


@np.errstate(all="ignore")
def unstable_cycles_near(
    system: System, settings: Settings, case: int, paths: list[np.ndarray]
) -> list[Station]:
    """Return the cycles that some paths pass, and that are unstable within their own face."""
    guesses = [guess for path in paths for guess in _loops(system, case, path)]
    if not guesses:
        return []
    frame = Frame(system.field, settings, system.origin, system.reach)
    field = CycleField(frame, system.p[case], _NO_PARAMETER)
    found: list[Station] = []
    for guess in sorted(guesses, key=lambda guess: guess.period):
        solution = switching.at_fixed_parameter(guess.as_orbit(field, np.zeros(1)))
        if solution is None or any(
            part.length < ENDING.vanished for part in vanishing_parts(solution)
        ):
            continue  # It has shrunk to an equilibrium, or is a shorter cycle run twice.
        orbit = solution.orbit
        if all(orbit.difference_from_repeats(other.orbit) > SAMENESS.same for other in found):
            found.append(Station.at(solution))
    return [each for each in found if (each.multipliers.within.real > each.multipliers.noise).any()]


def _loops(system: System, case: int, path: np.ndarray) -> list[SimulatedCycle]:
    """Return the loops of a path that close better than those before and after them."""
    extinct = system.positive & (path[0, 1:] == 0)
    # A path may have other trajectories joined to it, and its populations may underflow.
    is_usable = (path[:, 1:][:, system.positive & ~extinct] > 0).all(axis=1)
    is_usable &= np.isfinite(path).all(axis=1) & (np.diff(path[:, 0], prepend=-np.inf) > 0)
    path = path[: np.append(is_usable, False).argmin()]
    if len(path) < 2 or extinct.all():
        return []
    t = path[:, 0]
    y = np.where(system.angles, np.unwrap(path[:, 1:], axis=0), path[:, 1:])
    spline = CubicSpline(t, y)
    times = _return_times(system, case, t, y)
    returns = spline(times)
    firsts = np.searchsorted(t, times)

    loops = []
    for lag in range(1, min(_MOST_RETURNS + 1, len(times))):
        spans = zip(firsts[:-lag], firsts[lag:], strict=True)
        swings = np.array([np.ptp(y[i : j + 1] / system.reach, axis=0).max() for i, j in spans])
        gaps = abs(wrapped(returns[lag:] - returns[:-lag], system.angles, np) / system.reach)
        misses = np.where(swings > _LEAST_SWING, gaps.max(axis=1) / swings, np.inf)
        is_best = (misses <= np.append(np.inf, misses[:-1])) & (misses < np.append(misses[1:], 0))
        loops += [
            (misses[i], times[i], times[i + lag], swings[i])
            for i in np.flatnonzero(is_best & (misses < _GREATEST_MISS))
        ]

    chosen: list[tuple[float, float, float]] = []
    for _, start, end, swing in sorted(loops):
        if not any(np.allclose([end - start, swing], other[:2], _SAME_LOOP, 0) for other in chosen):
            chosen.append((end - start, swing, start))
    guesses = []
    for period, _, start in sorted(chosen)[:_MOST_GUESSES]:
        within = np.concatenate([[start], t[(t > start) & (t < start + period)], [start + period]])
        guesses.append(
            SimulatedCycle(case, period, extinct, np.column_stack([within, spline(within)]))
        )
    return guesses


def _return_times(system: System, case: int, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return when the forcing begins anew or, without one, when the liveliest state peaks."""
    if (period := system.forcing_period[case]) > 0:
        return period * np.arange(np.ceil(t[0] / period), t[-1] / period)
    y = np.where(system.angles, np.sin(y), y / system.reach)
    spline = CubicSpline(t, y[:, abs(np.diff(y, axis=0)).sum(axis=0).argmax()])
    turns = spline.derivative().roots(extrapolate=False)
    return np.asarray(turns[spline(turns, 2) < 0])
