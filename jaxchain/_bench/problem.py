"""The problem that all contenders solve: the final states of some members of an ensemble."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._dynamics.boxes import typical_sizes
from .._engines.diffrax.stepper import DiffraxStepper
from .._engines.fused.graph import Node
from .._engines.fused.lowering import formula_of
from .._engines.solvers import RODAS, TAYLOR, resolve_solver
from .._model.field import Field
from .._model.model import Model
from .._runner.ensemble import Ensemble

Columns = dict[str, np.ndarray]
"""The values of some members, by the names that vary, as the keyword `members` takes them."""

MAX_STEPS = 200_000
"""The most steps of one member, so that no contender hangs on a stiff model."""

_RELATIVE_ERROR_DOWN_TO = 0.01
"""A peer controls a state's relative error down to this share of its typical size."""


@dataclass(frozen=True)
class Problem:
    """An ensemble to integrate from t = 0 to `t_end`, and the hardware that may be used."""

    ensemble: Ensemble
    t_end: float
    threads: int
    devices: Any = None
    solver: str | None = None
    """The solver of jaxchain and of diffrax. The other peers have their own."""
    was_found_stiff: bool = False
    """Whether most members changed to the stiff solver in a pilot run."""

    @property
    def model(self) -> Model:
        return self.ensemble.model

    @functools.cached_property
    def field(self) -> Field:
        return self.model._field(np.dtype("float64"))

    @functools.cached_property
    def formula(self) -> list[Node]:
        """Each state's rate as a graph of scalar operations, from which peers get their code."""
        return formula_of(self.field)

    @functools.cached_property
    def is_stiff(self) -> bool:
        """Whether an implicit solver was asked for, or is needed."""
        if self.solver is None:
            return self.was_found_stiff
        solver = resolve_solver(self.solver)
        return solver.name == RODAS or (solver.name != TAYLOR and DiffraxStepper(solver).implicit)

    @property
    def varied_params(self) -> list[str]:
        """The names of the parameters that vary. A peer may compile the others as constants."""
        return [name for name in self.model.params if name in self.ensemble.varied]

    @property
    def atol_per_rtol(self) -> np.ndarray:
        """A peer's absolute tolerance for each state, divided by its relative tolerance."""
        return _RELATIVE_ERROR_DOWN_TO * typical_sizes(self.model)

    def members(self, count: int) -> Columns:
        """Return `count` evenly spaced members of the ensemble, with repeats if need be."""
        # Each is the middle member of one of `count` equal parts.
        indices = (2 * np.arange(count) + 1) * self.ensemble.size // (2 * count)
        table = np.hstack(self.ensemble.values(indices))
        names = [*self.model.states, *self.model.params]
        return {name: table[:, names.index(name)].copy() for name in self.ensemble.varied}

    def arrays(self, members: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Return the initial values and the varied parameters, each with a row for a member."""
        values = self.model.states | members
        count = member_count(members)
        y0 = _table(values, list(self.model.states), count)
        varied = _table(values, self.varied_params, count)
        return y0, varied

    def all_params(self, varied: Sequence[Any]) -> list[Any]:
        """Return all parameters in order, with the items of `varied` for those that vary.

        The items can be numbers, or whatever stands for a parameter in a peer's code.
        """
        replacements = dict(zip(self.varied_params, varied, strict=True))
        return list((self.model.params | replacements).values())


def member_count(members: Columns) -> int:
    return len(next(iter(members.values())))


def _table(values: Mapping[str, Any], names: Sequence[str], count: int) -> np.ndarray:
    """Return a column of `count` rows for each name. A single number fills its whole column."""
    table = np.empty((count, len(names)))
    for column, name in enumerate(names):
        table[:, column] = values[name]
    return table
