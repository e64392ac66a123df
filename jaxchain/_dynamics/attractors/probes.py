"""Probes: starts that are placed near a limit set, and the form of the tests that use them."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..._categories import Regime
from .criteria import ATTRACTION
from .limit_sets import CaptureSet, LimitSet, Stability
from .outcomes import TrajectoryOutcomes
from .starts import Starts
from .system import TINY

_Result = TypeVar("_Result")

Probing = Generator[Starts, TrajectoryOutcomes, _Result]
"""A test that yields the starts of its probes, is sent their outcomes, and returns its result.

Written as generators, the tests of many sets can have their probes run in one batch.
"""

_THINNING = 10  # A probe that would make a population negative divides it by this instead.
_ON_THE_SURFACE = 1e-3  # A condition that is this share of its probe's is zero but for its error.


@dataclass(frozen=True)
class Verdict:
    """The result of testing whether a limit set attracts."""

    stability: Stability
    capture_set: CaptureSet | None = None
    escaped_probes: TrajectoryOutcomes | None = None
    """The near probes of an aperiodic set that may have ended on another set."""
    has_valid_exponents: bool = True
    """False if the test showed that the set's measured exponents do not describe it."""


def probes_around(
    limit_set: LimitSet, box: np.ndarray, count: int = ATTRACTION.probes, *, close: bool = False
) -> Starts:
    """Return starts on the surface of a box around random points of a set.

    Args:
        limit_set: The set to probe.
        box: The box's half-width in each state.
        count: The number of probes. Half are at the box's corners, and the rest on its faces.
        close: Whether to shrink the box where a population is low. In a deep dip, a small share
            of a population's swing is many times its size, and would not be close at all.
    """
    system = limit_set.system
    random = np.random.default_rng(0)
    rows = limit_set.path[(random.random(count) * len(limit_set.path)).astype(int)]
    t = rows[:, 0]
    y = rows[:, 1:]
    if close:
        box = np.where(system.positive & (y > 0), box * np.minimum(y / limit_set.unit, 1), box)

    direction = _opposed_directions(random, count, system.n)
    # A population at zero can only be added, and not even that if all starts lack it.
    direction = np.where(system.positive & (y == 0), abs(direction), direction)
    direction = np.where(limit_set.absent & (y == 0), 0, direction)
    length = np.maximum(abs(direction).max(axis=1, keepdims=True), TINY)
    moved = y + box * direction / length
    moved = np.where(system.positive & (moved < 0), y / _THINNING, moved)
    # Beyond a zero that cannot be passed lies another attractor's basin, however near it is.
    stays_on_its_side = system.keeps_sign & ~np.isfinite(limit_set.outcome.level)
    moved = np.where(stays_on_its_side, np.copysign(moved, limit_set.outcome.first.y), moved)
    if system.field.conditions:
        moved = _short_of_events(limit_set, t, y, moved)
    return Starts(np.full(count, limit_set.case), start_times(limit_set, t, random), moved)


def _short_of_events(
    limit_set: LimitSet, t: np.ndarray, y: np.ndarray, moved: np.ndarray
) -> np.ndarray:
    """Return the probes, with none beyond an event that its own point `y` has not passed.

    Such a probe would lie behind a wall or above a threshold, and be no neighbour at all. It is put
    on the other side of its point, or else on that point.
    """
    system = limit_set.system

    def conditions(points: np.ndarray) -> np.ndarray:
        return system.evaluate.at(len(y), t=t, y=points, p=limit_set.p)["conditions"]

    at_points = conditions(y)
    mirrored = np.where(system.positive, np.maximum(2 * y - moved, y / _THINNING), 2 * y - moved)
    for alternative in (mirrored, y):
        at_probes = conditions(moved)
        has_passed = (at_probes > 0) & (at_points < _ON_THE_SURFACE * at_probes)
        moved = np.where(has_passed.any(axis=1, keepdims=True), alternative, moved)
    return moved


def _opposed_directions(random: np.random.Generator, count: int, n: int) -> np.ndarray:
    """Return directions in opposite pairs, of which the first half point at a cube's corners."""
    half = count // 2
    direction = random.uniform(-1, 1, (count, n))
    direction[:half] = np.sign(direction[:half])
    direction[1::2] = -direction[: 2 * half : 2]
    return direction


def start_times(limit_set: LimitSet, t: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return the times at which to start near the points that a set has at the times `t`.

    Under forcing they are the same phases in the first period. An equilibrium is there at every
    phase, so its phases are random.
    """
    period = limit_set.forcing_period
    if not period > 0:
        return t
    if limit_set.regime == Regime.equilibrium:
        t = random.random(len(t)) * period
    if limit_set.system.field.is_map:
        t = np.floor(t)
    return t % period


def probes_beside_example(limit_set: LimitSet) -> Starts:
    """Return starts very near to a start that is known to end on the set."""
    system = limit_set.system
    example = limit_set.example_start
    count = ATTRACTION.probes
    directions = np.random.default_rng(0).uniform(-1, 1, (count, system.n)) * ~limit_set.absent
    sizes = np.where(system.positive & (example.y > 0), example.y, system.reach)
    moved = example.y + ATTRACTION.one_sided_distance * sizes * directions
    moved = np.where(system.positive, abs(moved), moved)
    return Starts(np.full(count, example.case), np.full(count, example.t), moved)
