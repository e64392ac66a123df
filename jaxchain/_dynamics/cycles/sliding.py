"""Splitting a change of an orbit into a change of its shape and a change of its timing.

Near a homoclinic orbit or in a relaxation cycle, quick pulses keep their shapes but slide along the
period. On a fixed mesh that is a huge and strongly curved change, which allows only tiny steps. So
the mesh slides with the pulses.

A direction `d` is written as `shape + α·du/ds`. The *slide* `α` is linear in each interval, and
makes `|shape|² + STRETCH_WEIGHT·∫α'²` least. That least value is the direction's squared length.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from .mesh import LOCAL_NODES, NODE_WEIGHTS
from .orbit import Orbit

STRETCH_WEIGHT = 0.3
"""What a relative change of the intervals' durations counts for, beside one of the whole period."""

_HATS = np.array([1 - LOCAL_NODES, LOCAL_NODES])  # the weights of an interval's edges at its nodes


class Change(NamedTuple):
    """A change of an orbit in which each node keeps to its own place on the orbit."""

    shape: np.ndarray
    """The change of the orbit's `point`."""
    stretch: np.ndarray
    """The change of the logarithm of each interval's width."""

    def times(self, factor: float) -> "Change":
        return Change(factor * self.shape, factor * self.stretch)

    def plus(self, other: "Change", factor: float = 1) -> "Change":
        return Change(self.shape + factor * other.shape, self.stretch + factor * other.stretch)

    def length(self, orbit: Orbit) -> float:
        of_stretch = STRETCH_WEIGHT * orbit.mesh.widths @ self.stretch**2
        return math.sqrt(orbit.metric @ self.shape**2 + of_stretch)

    def applied_to(self, orbit: Orbit) -> Orbit:
        return orbit.at(orbit.point + self.shape, orbit.mesh.stretched(self.stretch))

    @classmethod
    def between(cls, first: Orbit, second: Orbit) -> "Change":
        """Return the change from an orbit to one that was made from it."""
        return cls(second.point - first.point, np.log(second.mesh.widths / first.mesh.widths))


def split(orbit: Orbit, direction: np.ndarray) -> Change:
    """Return a direction on the orbit's fixed mesh as a change in which the mesh slides."""
    mesh = orbit.mesh
    velocity = mesh.slopes(orbit.values)
    weighted = velocity * orbit.weights**2 / velocity.shape[1]

    def by_interval(values: np.ndarray) -> np.ndarray:
        return (
            mesh.by_interval((weighted * values).sum(axis=1)) * NODE_WEIGHTS * mesh.widths[:, None]
        )

    stiffness = STRETCH_WEIGHT / mesh.widths[:, None, None] * np.array([[1, -1], [-1, 1]])
    matrices = np.einsum("kj,aj,bj->kab", by_interval(velocity), _HATS, _HATS) + stiffness
    loads = by_interval(orbit.values_of(direction)) @ _HATS.T
    slide = _solve_round_the_period(matrices, loads, is_pinned=orbit.forcings > 0)
    along = np.interp(mesh.nodes, mesh.edges, slide)[:, None] * velocity
    return Change(direction - orbit.direction(along), -np.diff(slide) / mesh.widths)


def distance(first: Orbit, second: Orbit) -> float:
    """Return the length of the least change from an orbit to one that was made from it."""
    shape, stretch = Change.between(first, second)
    least = split(first, shape)
    return least._replace(stretch=least.stretch + stretch).length(first)


def _solve_round_the_period(
    matrices: np.ndarray, loads: np.ndarray, *, is_pinned: bool
) -> np.ndarray:
    """Return the slide at each edge, from each interval's equations for its own two edges.

    The first edge is also the last. Under forcing it `is_pinned` to the forcing's own beginning.
    """
    beside = matrices[:, 0, 1]
    diagonal = matrices[:, 0, 0] + np.roll(matrices[:, 1, 1], 1)
    load = loads[:, 0] + np.roll(loads[:, 1], 1)
    to_first = np.zeros(len(beside) - 1)
    to_first[[0, -1]] = beside[[0, -1]]
    bands = np.array([beside[:-1], diagonal[1:], beside[1:]])
    sides = np.column_stack([load[1:], to_first])
    if_pinned, response = solve_banded((1, 1), bands, sides, check_finite=False).T
    first = 0.0
    if not is_pinned:
        first = (load[0] - to_first @ if_pinned) / (diagonal[0] - to_first @ response)
    return np.concatenate([[first], if_pinned - first * response, [first]])
