"""The cycles of one period, as a problem for continuation.

All points of a cycle are unknowns. That keeps the equations well conditioned however unstable the
cycle is, where the `k`th iterate of a single point would not be.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ..._program.angles import wrapped
from ..._program.evaluation import slopes_program
from ..._runner.chunks import Worker
from ..branches.field import RANGE_LENGTH, OneParameterField
from ..continuation.problem import Problem
from ..equilibria.search import EquilibriumSearch
from ..evaluator import CompiledFunction

_FARTHEST = 17.0  # A state has gone to infinity at about ten million times its scale.
_EXTINCT = -25.0  # A population has vanished if it is below e to this, times its scale, throughout.


class Orbit(NamedTuple):
    """A cycle at one value of the parameter."""

    points: np.ndarray
    """`[iterate, state]`."""
    value: float

    @property
    def period(self) -> int:
        return len(self.points)


class ParametrisedMap:
    """A map with its slopes by the states and by one parameter.

    Attributes:
        field: The parameter's range, and what is known of the states.
        scales: The usual size of each state.
    """

    def __init__(self, search: EquilibriumSearch, field: OneParameterField) -> None:
        assert search.field.next_state is not None
        # A tiny next state would be lost in its difference from the present one.
        program = slopes_program(dataclasses.replace(search.field, rhs=search.field.next_state))
        kernel = search.compiled.compile_another(program)
        fixed = {"chosen": field.is_varied, "p": np.array(list(search.model.params.values()))}
        self._slopes = CompiledFunction(program, kernel, Worker.alone(), fixed)
        self.field = field
        self.scales = search.typical

    def at(self, y: np.ndarray, value: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return the next states `[row, n]` and their slopes `[row, n, n + 1]`."""
        u = np.column_stack([y, np.broadcast_to(value, len(y))])
        results = self._slopes.at(len(y), u=u)
        return wrapped(results["f"], self.field.angles, np), results["slopes"]

    def distance(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return the largest difference in any state, in the states' scales."""
        return abs(wrapped(one - other, self.field.angles, np) / self.scales).max(axis=-1)

    def jacobians(self, orbit: Orbit) -> np.ndarray:
        """Return the Jacobian at each point of a cycle, with the states in their scales."""
        slopes = self.at(orbit.points, orbit.value)[1][:, :, :-1]
        return slopes * self.scales / self.scales[:, None]

    def monodromy(self, orbit: Orbit) -> np.ndarray:
        """Return the Jacobian of one whole period, whose eigenvalues are the multipliers."""
        return functools.reduce(np.matmul, self.jacobians(orbit)[::-1])


class CycleProblem(Problem):
    """The cycles of one period, on which the same populations are `present`.

    A point holds each iterate's present states, and then the parameter's coordinate. A population
    is held as the logarithm of its share of its scale, so a deep dip keeps its digits. An angle is
    left as it is, and any other state is `asinh((y - origin) / scale)`.
    """

    def __init__(self, mapping: ParametrisedMap, period: int, present: np.ndarray) -> None:
        super().__init__(period * int(present.sum()) + 1)
        self.mapping = mapping
        self.period = period
        self.present = present
        field = mapping.field
        self._is_population = field.positive[present]
        self._is_angle = field.angles[present]
        self._origin = field.origin[present]
        self._scales = mapping.scales[present]
        self.periodic[:-1] = np.tile(self._is_angle, period)
        self.lower[-1] = 0
        self.upper[-1] = RANGE_LENGTH

    def orbit_at(self, point: np.ndarray) -> Orbit:
        points = wrapped(self._states(point[None])[0], self.mapping.field.angles, np)
        return Orbit(points, float(self.mapping.field.range.value(point[-1])))

    def point_of(self, orbit: Orbit) -> np.ndarray:
        coordinate = self.mapping.field.range.coordinate(np.array(orbit.value))
        return np.append(self._coordinates(orbit.points), coordinate)

    def direction_of(self, orbit: Orbit, change: np.ndarray) -> np.ndarray:
        """Return a change of a cycle's points as a direction in the problem's coordinates."""
        return np.append(change[:, self.present] / self._units(orbit.points), 0)

    def shifted(self, point: np.ndarray) -> np.ndarray:
        """Return a row for the same cycle begun at each of its iterates."""
        width = int(self.present.sum())
        rolled = [np.roll(point[:-1], shift * width) for shift in range(self.period)]
        return np.column_stack([rolled, np.full(self.period, point[-1])])

    def equations(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return by how much each iterate's image misses the next iterate, and the Jacobian."""
        count = len(points)
        k = self.period
        width = int(self.present.sum())
        y = self._states(points)
        values = self.mapping.field.range.value(points[:, -1])
        images, slopes = self.mapping.at(y.reshape(count * k, y.shape[-1]), values.repeat(k))
        images = images.reshape(y.shape)
        following = np.roll(points[:, :-1].reshape(count, k, width), -1, axis=1)
        misses = wrapped(self._coordinates(images) - following, self._is_angle, np)

        slopes = slopes[:, self.present].reshape(count, k, width, y.shape[-1] + 1)
        slopes = slopes / self._units(images)[..., None]
        by_states = slopes[..., :-1][..., self.present] * self._units(y)[:, :, None]
        blocks = np.einsum("ckij,kl->ckilj", by_states, np.eye(k))
        matrix = blocks.reshape(count, k * width, k * width) - np.roll(np.eye(k * width), width, 1)
        by_parameter = slopes[..., -1].reshape(count, k * width, 1)
        by_parameter = by_parameter * self.mapping.field.range.unit(values)[:, None, None]
        jacobian = np.concatenate([matrix, by_parameter], axis=2)
        largest_slope = np.maximum(abs(jacobian).max(axis=2), 1)
        return misses.reshape(count, k * width) / largest_slope, jacobian / largest_slope[..., None]

    def has_lost_a_species(self, point: np.ndarray) -> bool:
        highest = point[:-1].reshape(self.period, -1).max(axis=0)
        return bool((self._is_population & (highest < _EXTINCT)).any())

    def is_at_infinity(self, point: np.ndarray) -> bool:
        coordinates = point[:-1].reshape(self.period, -1)
        sizes = np.where(self._is_population, coordinates, abs(coordinates)) * ~self._is_angle
        return bool(sizes.max() > _FARTHEST) or self.has_lost_a_species(point)

    def longest_step(self, point: np.ndarray, tangent: np.ndarray, usual: float) -> float:
        """Let each iterate move as far as one point may, while the parameter keeps to `usual`."""
        of_states = (
            super().longest_step(np.append(point[:-1], 0), tangent, usual) * self.period**0.5
        )
        return of_states / max(1, of_states * abs(tangent[-1]) / usual)

    def _states(self, points: np.ndarray) -> np.ndarray:
        """Return the cycles `[row, iterate, state]`."""
        z = points[:, :-1].reshape(len(points), self.period, int(self.present.sum()))
        signed = np.where(self._is_angle, z, self._origin + self._scales * np.sinh(z))
        y = np.zeros((*z.shape[:2], len(self.present)))
        y[..., self.present] = np.where(self._is_population, self._scales * np.exp(z), signed)
        return y

    def _coordinates(self, y: np.ndarray) -> np.ndarray:
        y = y[..., self.present]
        signed = np.where(self._is_angle, y, np.arcsinh((y - self._origin) / self._scales))
        return np.where(self._is_population, np.log(y / self._scales), signed)

    def _units(self, y: np.ndarray) -> np.ndarray:
        """Return how far each present state moves for a unit of its coordinate."""
        y = y[..., self.present]
        signed = np.where(self._is_angle, 1, np.hypot(y - self._origin, self._scales))
        return np.where(self._is_population, y, signed)
