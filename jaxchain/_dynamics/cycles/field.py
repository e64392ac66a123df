"""A model's field along its free parameters, and the coordinates in which cycles are followed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._categories import CycleSpecial
from ..._model.field import Field
from ..._program.evaluation import timed_slopes_program
from ..._runner.chunks import Worker
from ..._runner.settings import Settings
from ..branches.field import ParameterRange
from ..evaluator import CompiledFunction


class Frame(NamedTuple):
    """A model's field, with the sizes by which its cycles are measured."""

    field: Field
    settings: Settings
    origin: np.ndarray
    scales: np.ndarray


class CycleField:
    """The field and its derivatives, while one or two parameters are free.

    Attributes:
        ranges: The range of each free parameter.
        condition: With two free parameters, the bifurcation at which every cycle must be.
        origin: The value from which each state is measured.
        scales: The usual size of each state.
    """

    def __init__(
        self,
        frame: Frame,
        p: np.ndarray,
        ranges: Mapping[int, ParameterRange],
        condition: CycleSpecial | None = None,
    ) -> None:
        """`ranges` has the free parameters by their places in `p`."""
        field, settings, origin, scales = frame
        self.ranges = list(ranges.values())
        self.condition = condition
        self.positive = np.array(field.positive)
        self.angles = np.array(field.angles)
        self.is_forced = field.uses_time
        self.origin = np.where(self.positive | self.angles, 0, origin)
        self.scales = np.where(self.angles, 1, scales)
        compiled = settings.compile(lambda stepper: [timed_slopes_program(field, len(ranges))])
        fixed = {"chosen": np.array(list(ranges))[:, None] == np.arange(len(p)), "p": p}
        (program,), (kernel,) = compiled.programs, compiled.kernels
        self._slopes = CompiledFunction(program, kernel, Worker.alone(), fixed)

    def values(self, parameters: np.ndarray) -> np.ndarray:
        """Return the values of the free parameters, from their coordinates."""
        return np.array([span.value(x) for span, x in zip(self.ranges, parameters, strict=True)])

    def units(self, values: np.ndarray) -> np.ndarray:
        """Return how far each free parameter moves for a unit of its coordinate."""
        pairs = zip(self.ranges, values, strict=True)
        return np.concatenate([span.unit(value[None]) for span, value in pairs])

    def at(self, t: np.ndarray, y: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the field `[row, n]`, and its slopes by the states, time and the parameters."""
        result = self._slopes.at(len(t), t=t, y=y, values=values)
        return result["f"], result["slopes"]

    def forcing_period(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the period of the forcing, and its slopes by the parameters' coordinates."""
        values = self.values(parameters)
        result = self._slopes.at(1, y=self.origin + self.scales, values=values)
        return float(result["period"][0]), result["period_slopes"][0] * self.units(values)


class Slopes(NamedTuple):
    """The field in a family's coordinates, at some points."""

    rate: np.ndarray
    jacobian: np.ndarray
    by_time: np.ndarray
    by_parameters: np.ndarray
    """By the coordinates of the free parameters."""
    among_absent: np.ndarray
    """The Jacobian of the absent species alone, which says whether they can invade."""


@dataclass(frozen=True, eq=False)
class Family:
    """The cycles that have the same species, and the coordinates of their states.

    A population is held as the logarithm of its share of its scale. So a deep dip keeps its digits,
    and no orbit can pass zero. Any other state is measured from its origin, in units of its scale.

    Attributes:
        present: Which states belong to the cycles. The others are populations held at zero.
    """

    field: CycleField
    present: np.ndarray

    @property
    def is_population(self) -> np.ndarray:
        """Which of the coordinates are logarithms."""
        return self.field.positive[self.present]

    @property
    def is_angle(self) -> np.ndarray:
        return self.field.angles[self.present]

    def states(self, coordinates: np.ndarray) -> np.ndarray:
        """Return all the model's states, for rows of coordinates."""
        field = self.field
        scaled = np.zeros((len(coordinates), len(self.present)))
        for column, state in enumerate(np.flatnonzero(self.present)):
            values = coordinates[:, column]
            scaled[:, state] = np.exp(values) if field.positive[state] else values
        return field.origin + field.scales * scaled

    def coordinates(self, y: np.ndarray) -> np.ndarray:
        """Return the coordinates, for rows of all the model's states."""
        scaled = ((y - self.field.origin) / self.field.scales)[:, self.present]
        return np.log(scaled, where=self.is_population, out=scaled)

    def units(self, y: np.ndarray) -> np.ndarray:
        """Return how far each state that is present moves for a unit of its coordinate."""
        return np.where(self.field.positive, y, self.field.scales)[:, self.present]

    def slopes(self, t: np.ndarray, coordinates: np.ndarray, parameters: np.ndarray) -> Slopes:
        """Return the field at these times and points, and these coordinates of the parameters."""
        values = self.field.values(parameters)
        y = self.states(coordinates)
        f, slopes = self.field.at(t, y, values)
        absent = np.flatnonzero(~self.present)
        among_absent = slopes[:, absent[:, None], absent]
        if len(absent):
            f = np.delete(f, absent, axis=1)
            slopes = np.delete(np.delete(slopes, absent, axis=1), absent, axis=2)
        units = self.units(y)
        n = units.shape[1]
        rate = f / units
        by_row = slopes / units[:, :, None]
        jacobian = by_row[:, :, :n] * units[:, None]
        populations = np.flatnonzero(self.is_population)
        jacobian[:, populations, populations] -= rate[:, populations]
        by_parameters = by_row[:, :, n + 1 :] * self.field.units(values)
        return Slopes(rate, jacobian, by_row[:, :, n], by_parameters, among_absent)
