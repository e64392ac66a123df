"""A model's field as a function of its states and of one parameter."""

import copy
import dataclasses
from dataclasses import dataclass

import numpy as np

from ..._program.base import Program
from ..._program.evaluation import curvature_program, delayed_curvature_program, slopes_program
from ..._runner.chunks import Worker
from ..characteristic_roots import Linearisation, Roots, rightmost_roots
from ..equilibria.search import EquilibriumSearch
from ..evaluator import CompiledFunction

RANGE_LENGTH = 10.0
"""The length of the parameter's range in the coordinates of continuation.

A state changes by about 1 there, so a level branch gets more steps than its states alone would
need: 80 of the usual length.
"""

_FURTHER_ROOTS = 15
"""With delays, so many more roots are watched than there are states. That is enough for the first
seven or eight Hopf points along a delay, of which only the first changes what is seen."""

_GEOMETRIC_RATIO = 50
"""A positive range whose ends differ by more than this factor is covered on a logarithmic scale.

Even steps would pass over its lowest decade in a few strides.
"""


@dataclass(frozen=True)
class ParameterRange:
    """The parameter's range, and its scaled coordinate, which runs from 0 to `RANGE_LENGTH`."""

    low: float
    high: float

    @property
    def width(self) -> float:
        """The distance between the ends."""
        return self.high - self.low

    @property
    def is_geometric(self) -> bool:
        """Whether the coordinate is linear in the logarithm of the value."""
        return self.low > 0 and self.high > _GEOMETRIC_RATIO * self.low

    def value(self, coordinate: np.ndarray) -> np.ndarray:
        """Return the parameter's value at each coordinate."""
        share = coordinate / RANGE_LENGTH
        if self.is_geometric:
            return self.low * (self.high / self.low) ** share
        return self.low * (1 - share) + self.high * share

    def coordinate(self, value: np.ndarray) -> np.ndarray:
        """Return the coordinate of each value."""
        if self.is_geometric:
            return RANGE_LENGTH * np.log(value / self.low) / np.log(self.high / self.low)
        return RANGE_LENGTH * (value - self.low) / self.width

    def unit(self, value: np.ndarray) -> np.ndarray:
        """Return the slope of the value by the coordinate, at each value."""
        if self.is_geometric:
            return value * np.log(self.high / self.low) / RANGE_LENGTH
        return np.full(len(value), self.width / RANGE_LENGTH)


class OneParameterField:
    """The field and its derivatives by `u`, while all other parameters keep the model's values.

    Attributes:
        range: The range of the parameter that varies.
        is_varied: A mask over the model's parameters, which marks the one that varies.
        positive: Which states are populations.
        angles: Which states are angles.
        origin: The value from which each state is measured.
        is_map: Whether the field is the change that a map makes.
        has_delays: Whether characteristic roots take the place of the Jacobian's eigenvalues.
    """

    def __init__(self, search: EquilibriumSearch, parameter: str, span: ParameterRange) -> None:
        self.range = span
        self.is_varied = np.array([name == parameter for name in search.model.params])
        self.positive = search.positive
        self.angles = search.angles
        self.origin = search.origin
        self.is_map = search.field.is_map
        self.has_delays = search.field.delays is not None
        self._evaluate = search.evaluate
        self._p = np.array(list(search.model.params.values()))

        def compiled(program: Program) -> CompiledFunction:
            kernel = search.compiled.compile_another(program)
            return CompiledFunction(program, kernel, Worker.alone(), {"chosen": self.is_varied})

        self._slopes = compiled(slopes_program(search.field))
        self._curvature = compiled(curvature_program(search.field))
        if self.has_delays:
            program = delayed_curvature_program(search.field)
            self._delayed_curvature = dataclasses.replace(compiled(program), fixed={})

    def with_parameters(self, p: np.ndarray) -> "OneParameterField":
        """Return the same field, with other values of the parameters that do not vary."""
        other = copy.copy(self)
        other._p = p
        return other

    def parameters(self, values: np.ndarray) -> np.ndarray:
        """Return a row of all the model's parameters for each value of the one that varies."""
        return np.where(self.is_varied, values[:, None], self._p)

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the field `[row, n]` and its slopes by `u`, `[row, n, n + 1]`, for rows of `u`."""
        result = self._slopes.at(len(u), u=u, p=self._p)
        return result["f"], result["slopes"]

    def derivative(self, u: np.ndarray, directions: list[np.ndarray]) -> np.ndarray:
        """Return `D²f(a, b)` or `D³f(a, b, c)` at one `u`, for each row of the real directions."""
        named = dict(zip("abc", directions, strict=False))
        result = self._curvature.at(len(directions[0]), u=u, p=self._p, **named)
        return result["second" if len(directions) == 2 else "third"]

    def linearisation(self, u: np.ndarray) -> Linearisation:
        """Return the linear equations of a model with delays, for rows of `u`."""
        return Linearisation.at(self._evaluate, 0.0, u[:, :-1], self.parameters(u[:, -1]))

    def roots(self, u: np.ndarray) -> Roots:
        """Return their characteristic roots. A delay that a step has taken below zero is zero."""
        linear = self.linearisation(u)
        linear = dataclasses.replace(linear, lags=linear.lags.clip(0))
        return rightmost_roots(linear, len(self.positive) + _FURTHER_ROOTS)

    def delayed_derivative(self, u: np.ndarray, directions: list[np.ndarray]) -> np.ndarray:
        """Do as `derivative` does, for directions in the present and in all delayed states."""
        named = dict(zip("abc", directions, strict=False))
        p = self.parameters(u[-1:])
        result = self._delayed_curvature.at(len(directions[0]), y=u[:-1], p=p, **named)
        return result["second" if len(directions) == 2 else "third"]
