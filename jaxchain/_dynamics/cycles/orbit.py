"""A periodic orbit as one long vector of unknowns, and the lengths between orbits."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from .field import Family, Slopes
from .mesh import Mesh

_PARAMETER_WEIGHT = 0.5
"""With this weight, the parameter's whole range has the length 5."""

_LEAST_SWING = 0.5
"""A state is measured by its swing, or by this share of its size if that is more. Otherwise the
drift of a small cycle would call for very many steps."""

_LEAST_UNIT = 0.05
"""The least unit of a state, as a share of its scale. A small cycle may lie round the origin."""

_DIP_WEIGHT = 0.05
"""In a dip, a change of a population's logarithm counts this much, beside one at its peak. A deep
dip changes by many e-folds while the orbit hardly seems to."""

_RARE_E_FOLDS = 2
"""A population that peaks this many e-folds below its scale counts half as much, and so on. It has
little effect on the others, so that long steps can take it to zero."""

_REFINEMENTS = 3
_POINTS_IN_A_REFINEMENT = 17
"""An extreme is sought among ever closer points around the best so far, to a 500th of a node."""


@dataclass(frozen=True, eq=False)
class Orbit:
    """A cycle, or a guess at one.

    A *direction* is a change of `point`.

    Attributes:
        point: The coordinates at each node, then the logarithm of the period, and last the
            coordinates of the free parameters. An angle is not wrapped, so it may end whole turns
            farther on.
        forcings: How many periods of the forcing it lasts, or 0 if the model has no forcing.
    """

    family: Family
    mesh: Mesh
    point: np.ndarray
    forcings: int = 0

    @classmethod
    def of(
        cls, family: Family, mesh: Mesh, values: np.ndarray, period: float, parameters: np.ndarray
    ) -> "Orbit":
        """Return the orbit with these `values[node, coordinate]`."""
        point = np.append(values, [math.log(period), *parameters])
        if not family.field.is_forced:
            return cls(family, mesh, point)
        forcing_period, _ = family.field.forcing_period(parameters)
        return cls(family, mesh, point, round(period / forcing_period))

    def at(self, point: np.ndarray, mesh: Mesh | None = None) -> "Orbit":
        """Return the orbit with other unknowns, and perhaps another mesh."""
        return dataclasses.replace(self, point=point, mesh=self.mesh if mesh is None else mesh)

    def values_of(self, vector: np.ndarray) -> np.ndarray:
        """Return the part `[node, coordinate]` of a point or a direction."""
        return vector[: -1 - self.n_free].reshape(len(self.mesh.nodes), -1)

    def direction(self, values: np.ndarray) -> np.ndarray:
        """Return the direction that changes the nodes by `values`, and nothing else."""
        return np.append(values, np.zeros(1 + self.n_free))

    @property
    def n_free(self) -> int:
        """The number of free parameters."""
        return len(self.family.field.ranges)

    @property
    def values(self) -> np.ndarray:
        return self.values_of(self.point)

    @property
    def period(self) -> float:
        return float(np.exp(self.point[-1 - self.n_free]))

    @property
    def parameters(self) -> np.ndarray:
        """The coordinates of the free parameters."""
        return self.point[-self.n_free :]

    @property
    def value(self) -> float:
        """The value of the only free parameter."""
        return float(self.family.field.values(self.parameters).item())

    @functools.cached_property
    def advance(self) -> np.ndarray:
        """How far each coordinate moves on in a period: whole turns for an angle, or else zero."""
        turns = np.round((self.values[-1] - self.values[0]) / (2 * np.pi))
        return np.where(self.family.is_angle, 2 * np.pi * turns, 0)

    def slopes(self, phases: np.ndarray, values: np.ndarray | None = None) -> Slopes:
        """Return the field at these phases, where the orbit has these `values`."""
        values = self.mesh.evaluate(self.values, phases) if values is None else values
        return self.family.slopes(phases * self.period, values, self.parameters)

    def moved(self, vector: np.ndarray, mesh: Mesh) -> np.ndarray:
        """Return a point or a direction of this orbit's mesh on another mesh."""
        if mesh is self.mesh:
            return vector
        values = self.mesh.evaluate(self.values_of(vector), mesh.nodes)
        return np.append(values, vector[-1 - self.n_free :])

    def on(self, mesh: Mesh) -> "Orbit":
        return self.at(self.moved(self.point, mesh), mesh)

    def repeated(self) -> "Orbit":
        """Return the same orbit, run through twice."""
        mesh = Mesh(np.append(self.mesh.edges, 1 + self.mesh.edges[1:]) / 2)
        values = np.vstack([self.values, self.values[1:] + self.advance])
        return Orbit.of(self.family, mesh, values, 2 * self.period, self.parameters)

    def first_half(self) -> "Orbit":
        """Return the first half of an orbit that all but repeats itself."""
        edges = self.mesh.edges
        numbers = np.arange(len(edges))
        half = np.interp(0.5, edges, numbers)
        mesh = Mesh(2 * np.interp(np.linspace(0, half, math.ceil(half) + 1), numbers, edges))
        values = self.mesh.evaluate(self.values, mesh.nodes / 2)
        return Orbit.of(self.family, mesh, values, self.period / 2, self.parameters)

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """What a change of each coordinate at each node counts for."""
        family = self.family
        values = self.values
        by_coordinate = values.T.copy()  # Long rows are far quicker to search than long columns.
        low, peak = by_coordinate.min(axis=1), by_coordinate.max(axis=1)
        by_swing = np.maximum(peak - low, _LEAST_SWING * np.maximum(peak, -low))
        plain = np.where(family.is_angle, 1, 1 / np.maximum(by_swing, _LEAST_UNIT))
        rarity = 1 + np.maximum(-peak, 0) / _RARE_E_FOLDS
        of_populations = np.maximum(np.exp(values - peak), _DIP_WEIGHT) / (_LEAST_SWING * rarity)
        return np.where(family.is_population, of_populations, plain)

    @functools.cached_property
    def metric(self) -> np.ndarray:
        """The factor of each unknown's square in a squared length."""
        of_values = self.mesh.weights[:, None] * self.weights**2 / self.weights.shape[1]
        return np.append(of_values, [1] + [_PARAMETER_WEIGHT**2] * self.n_free)

    def length(self, direction: np.ndarray) -> float:
        """Return the length of a direction: a root mean square over the period and the states."""
        return math.sqrt(self.metric @ direction**2)

    @functools.cached_property
    def signature(self) -> np.ndarray:
        """Some numbers that tell orbits apart, wherever in its period each is taken to begin.

        They are the parameters, the logarithm of the period, and the mean and the spread of each
        coordinate. The means differ between mirror images. An angle has the means of its sine and
        its cosine.
        """
        values = self.values
        weights = self.mesh.weights
        is_angle = self.family.is_angle
        mean = weights @ values
        spread = np.sqrt(weights @ (values - mean) ** 2)
        first = np.where(is_angle, weights @ np.sin(values), np.arcsinh(mean))
        second = np.where(is_angle, weights @ np.cos(values), np.arcsinh(spread))
        return np.concatenate(
            [_PARAMETER_WEIGHT * self.parameters, [math.log(self.period)], first, second]
        )

    def difference(self, other: "Orbit") -> float:
        """Return by how much two orbits differ, or infinity if they are of different kinds."""
        if not self.is_like(other):
            return np.inf
        return float(abs(self.signature - other.signature).max())

    def difference_from_repeats(self, other: "Orbit") -> float:
        """Return by how much an orbit differs from another that is run through once or more."""
        times = max(round(self.period / other.period), 1)
        shift = np.eye(len(self.signature))[self.n_free] * math.log(times)
        return float(abs(self.signature - other.signature - shift).max())

    def is_like(self, other: "Orbit") -> bool:
        """Return whether two orbits could be on one branch."""
        has_same_species = np.array_equal(self.family.present, other.family.present)
        is_as_long = self.forcings == other.forcings
        return has_same_species and is_as_long and np.array_equal(self.advance, other.advance)

    def samples(self, count: int) -> np.ndarray:
        """Return rows of time and state over one period. They crowd where the orbit is quick."""
        phases = np.quantile(self.mesh.edges, np.linspace(0, 1, count))
        y = self.family.states(self.mesh.evaluate(self.values, phases))
        return np.column_stack([phases * self.period, y])

    def mean(self) -> np.ndarray:
        """Return the mean of each of the model's states over a period."""
        return self.mesh.weights @ self.family.states(self.values)

    def extremes(self) -> np.ndarray:
        """Return the least and the greatest value of each of the model's states, as two rows."""
        n = self.values.shape[1]
        signed = np.hstack([-self.values, self.values])
        columns = np.arange(2 * n)
        best = signed.argmax(axis=0)
        gaps = np.diff(self.mesh.nodes)
        centre = self.mesh.nodes[best]
        reach = np.maximum(gaps[best - 1], gaps[best % len(gaps)])
        offsets = np.linspace(-1, 1, _POINTS_IN_A_REFINEMENT)
        for _ in range(_REFINEMENTS):
            phases = (centre[:, None] + reach[:, None] * offsets) % 1
            near = self.mesh.evaluate(signed, phases.ravel()).reshape(*phases.shape, -1)
            near = near[columns, :, columns]
            centre = phases[columns, near.argmax(axis=1)]
            reach = reach * (offsets[1] - offsets[0])
        found = np.maximum(near.max(axis=1), signed.max(axis=0))
        return self.family.states(np.array([-found[:n], found[n:]]))
