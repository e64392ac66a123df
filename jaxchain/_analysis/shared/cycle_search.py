"""The search for cycles along one or several lines of parameter values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._categories import Special
from ..._dynamics.attractors.system import System
from ..._dynamics.boxes import Box, box_or_default, quasi_random, typical_sizes
from ..._dynamics.branches.diagram import Diagram
from ..._dynamics.branches.field import RANGE_LENGTH, OneParameterField, ParameterRange
from ..._dynamics.branches.normal_forms import Bifurcation
from ..._dynamics.cycles.diagram import CycleDiagram, Reach, find_cycles
from ..._dynamics.cycles.field import CycleField, Frame
from ..._dynamics.cycles.seeds import SIMULATED_VALUES, simulated_cycles
from ..._dynamics.equilibria.search import EquilibriumSearch
from ..._dynamics.map_cycles.diagram import MapDiagram, find_map_cycles
from ..._dynamics.map_cycles.problem import Orbit, ParametrisedMap
from ..._errors import InputError, warn
from ..._model.field import Field
from ..._model.model import Model
from ..._runner.settings import Settings
from .lengths import make_lengths

_LEAST_REACH = 1e-9  # A state that stays within this share of its typical size shows no scale.
_STARTS_OF_A_MAP = 4  # at each value of the parameter, beside the model's own
_MOST_NAMED = 3  # of the branches that stop early, or the starts that fail, in one warning


class Line(NamedTuple):
    """A range of one parameter, while the others have the values of this model."""

    model: Model
    parameter: str
    span: ParameterRange
    equilibria: Diagram

    @property
    def hopf_points(self) -> list[Bifurcation]:
        bifurcations = (point.bifurcation for point in self.equilibria.special_points)
        return [each for each in bifurcations if each.kind == Special.hopf]

    @property
    def place(self) -> int:
        """The parameter's place among the model's."""
        return list(self.model.params).index(self.parameter)

    def parameters(self, coordinates: np.ndarray) -> np.ndarray:
        """Return a row of all parameters for each coordinate along the line."""
        p = np.tile(list(self.model.params.values()), (len(coordinates), 1))
        p[:, self.place] = self.span.value(coordinates)
        return p


class CycleSearch:
    """The cycles that simulation finds along some lines, from which their branches are followed.

    Attributes:
        system: What has run the starts.
        frame: The sizes by which the cycles of all lines are measured.
    """

    def __init__(
        self, lines: list[Line], settings: Settings, box: Box | None, origin: np.ndarray | None
    ) -> None:
        """`origin` is that of the search for equilibria, if there was one."""
        model = lines[0].model
        field = model._field(settings.dtype)
        self._lines = lines
        self._coordinates = (np.arange(SIMULATED_VALUES) + 0.5) / SIMULATED_VALUES * RANGE_LENGTH
        p = np.vstack([line.parameters(self._coordinates) for line in lines])

        own_start = np.array(list(model.states.values()), float)
        low, high = _range_of_starts(model, box)
        lengths = make_lengths(None, None, settings, loosen=True)
        bounds = np.minimum(low, own_start), np.maximum(high, own_start)
        self.system = System(field, settings, lengths, p, *bounds, exponents=1)
        self._simulated = simulated_cycles(self.system, own_start, low, high)

        origin = self.system.origin if origin is None else origin
        seen = [cycle.path[:, 1:] for cycle in self._simulated]
        seen += [hopf.u[:-1] for line in lines for hopf in line.hopf_points]
        reach = abs(np.vstack([origin, *seen]) - origin).max(axis=0)
        typical = typical_sizes(model, field)
        scales = np.where(reach > _LEAST_REACH * typical, reach, typical)
        self.frame = Frame(field, settings, origin, scales)

    @property
    def n_starts(self) -> int:
        """The number of Hopf points and simulated cycles on all lines."""
        return len(self._simulated) + sum(len(line.hopf_points) for line in self._lines)

    def diagram(self, number: int, reach: Reach, report: Callable[[float], None]) -> CycleDiagram:
        """Follow the branches along one of the lines. `report` is told of each start."""
        line = self._lines[number]
        p = np.array(list(line.model.params.values()))
        field = CycleField(self.frame, p, {line.place: line.span})
        guesses = [
            cycle.as_orbit(field, self._coordinates[[cycle.case % SIMULATED_VALUES]])
            for cycle in self._simulated
            if cycle.case // SIMULATED_VALUES == number
        ]
        return find_cycles(field, line.hopf_points, guesses, reach, report)


def map_cycles(
    search: EquilibriumSearch, line: Line, box: Box | None, reach: Reach
) -> tuple[MapDiagram, list[Orbit]]:
    """Follow the cycles of a map. Also return the flips of its fixed points."""
    bifurcations = (point.bifurcation for point in line.equilibria.special_points)
    flips = [
        Orbit(each.u[None, :-1], each.u[-1]) for each in bifurcations if each.kind == Special.flip
    ]
    low, high = _range_of_starts(line.model, box)
    others = low + (high - low) * quasi_random(_STARTS_OF_A_MAP, len(low), seed=0)
    starts = np.vstack([list(line.model.states.values()), others])
    mapping = ParametrisedMap(search, OneParameterField(search, line.parameter, line.span))
    return find_map_cycles(mapping, flips, starts, reach), flips


def _range_of_starts(model: Model, box: Box | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest start of each state. All zeros tell no size, so 1 does."""
    sized = (
        model
        if any(model.states.values())
        else model.with_values(**dict.fromkeys(model.states, 1.0))
    )
    ranges = box_or_default(sized, None) | (box or {})
    low, high = np.array([ranges.get(name, (y, y)) for name, y in model.states.items()], float).T
    return low, high


def check_field(field: Field, or_else: str) -> None:
    """Refuse a model whose cycles cannot be followed. `or_else` is the other way out."""
    if field.is_map:
        if field.uses_time:
            raise InputError(f"cycles does not take a map that depends on time: {or_else}")
        return
    if field.uses_time and field.period is None:
        raise InputError(
            "the model depends on time, so its cycles need the period of its forcing: declare it"
        )
    if field.rhs.may_jump:
        raise InputError(
            "cycles cannot be followed in a model with a switch, across which the multipliers "
            f"would be wrong: make the switch smooth, as with tanh, or {or_else}"
        )


def warn_of_some(sentences: list[str]) -> None:
    """Give one warning with the first few of these sentences, if there are any."""
    if sentences:
        more = len(sentences) - _MOST_NAMED
        warn("; ".join(sentences[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else ""))
