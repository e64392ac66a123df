"""Cycles at which a branch begins: those that iteration finds, and those beside a bifurcation."""

import numpy as np

from ..._categories import CycleSpecial
from ..branches.field import RANGE_LENGTH
from .problem import Orbit, ParametrisedMap

ITERATED_VALUES = 512
"""The values of the parameter at which the map is iterated. A narrower window may be missed."""

_TRANSIENT = 600  # iterations, which bring a start within Newton's reach of most stable cycles
_REPEATS = 1e-4  # Iterates this near, in the states' scales, are taken for a cycle's.
_ONE_POINT = 1e-2  # If all are this near to each other, they are on their way to a fixed point.
_VANISHED = 1e-12  # A population below this share of its scale throughout is absent.

_OFFSET = 1e-2
"""A new branch is first sought this far from its bifurcation, in the states' scales."""


def iterated_cycles(mapping: ParametrisedMap, starts: np.ndarray, longest: int) -> list[Orbit]:
    """Return the cycles that these starts come near to all along the range, the shortest first."""
    field = mapping.field
    shares = (np.arange(ITERATED_VALUES) + 0.5) / ITERATED_VALUES
    values = field.range.value(RANGE_LENGTH * shares).repeat(len(starts))
    y = np.tile(starts, (ITERATED_VALUES, 1))
    path = []
    for count in range(_TRANSIENT + 2 * longest):
        y = mapping.at(y, values)[0]
        y[:, field.positive] = y[:, field.positive].clip(0)
        if count >= _TRANSIENT:
            path.append(y)
    iterates = np.stack(path, axis=1)
    iterates *= ~field.positive | (iterates.max(axis=1, keepdims=True) > _VANISHED * mapping.scales)

    cycles = []
    is_open = mapping.distance(iterates, iterates[:, :1]).max(axis=1) > _ONE_POINT
    for period in range(2, longest + 1):
        last, before = iterates[:, -period:], iterates[:, -2 * period : -period]
        repeats = is_open & (mapping.distance(last, before).max(axis=1) < _REPEATS)
        cycles += [Orbit(last[row], values[row]) for row in np.flatnonzero(repeats)]
        is_open &= ~repeats
    return cycles


def guesses_beside(
    mapping: ParametrisedMap, orbit: Orbit, kind: CycleSpecial
) -> list[tuple[Orbit, np.ndarray]]:
    """Return cycles near the branch that is born at a bifurcation, each with its offset from there.

    The offset is the critical eigenvector, carried round the cycle. At a period doubling it comes
    back with the other sign, and so closes after two rounds.
    """
    multiplier = -1 if kind == CycleSpecial.period_doubling else 1
    monodromy = mapping.monodromy(orbit)
    vector = np.linalg.svd(monodromy - multiplier * np.eye(len(monodromy)))[2][-1]
    vectors = []
    for jacobian in mapping.jacobians(orbit):
        vectors.append(vector)
        vector = jacobian @ vector
    offset = np.array(vectors) * (_OFFSET / abs(np.array(vectors)).max())
    offset = np.where(abs(offset) > _VANISHED, offset, 0) * mapping.scales
    points = orbit.points
    offsets = [offset, -offset]
    if multiplier < 0:
        points = np.vstack([points, points])
        offsets = [np.vstack(offsets)]
    # A rare population moves by a share of itself, and an absent one can only be added.
    is_present = mapping.field.positive & (points > 0)
    guesses = []
    for each in offsets:
        moved = np.where(
            is_present, points * np.exp(each / np.where(is_present, points, 1)), points + each
        )
        if (moved[:, mapping.field.positive] >= 0).all():
            guesses.append((Orbit(moved, orbit.value), each))
    return guesses
