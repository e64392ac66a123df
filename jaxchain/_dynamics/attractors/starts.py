"""The starts of a basin map, and the cases (sets of parameter values) under which they all run."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._program.grid_rows import GridColumn
from ..._runner.ensemble import Ensemble
from ..rows import Rows


@dataclass(frozen=True)
class Starts(Rows):
    """Initial conditions, one in each row."""

    # Checkpoints store these names, and name their chunks by a digest of the fields in this order.
    # A change to either would make existing checkpoints useless.
    case: np.ndarray
    t: np.ndarray
    y: np.ndarray

    def __len__(self) -> int:
        return len(self.case)

    def cases(self, members: np.ndarray) -> np.ndarray:
        """Return the case of each of these members."""
        return self.case[members]

    def copy(self) -> "Starts":
        """Return the same starts in arrays of their own."""
        return self[np.arange(len(self))]


class StartSource(Protocol):
    """Numbered starts that need not all be in memory at once."""

    def __len__(self) -> int: ...

    def __getitem__(self, members: np.ndarray) -> Starts: ...

    def cases(self, members: np.ndarray) -> np.ndarray:
        """Return the case of each of these members."""
        ...


class Region:
    """All starts of a basin map in all its cases, made on demand from the user's ensemble.

    Members are numbered case by case, whatever the order of the ensemble's own axes.

    Attributes:
        box: The ranges from which the starts were sampled, or None if the user listed them.
        parameters: The ensemble's axes that vary parameters. Each of their members is a case.
        starts: The ensemble's axes that vary states.
        p: The parameter values, with a row for each case.
        low: The least value of each state among the starts.
        high: The greatest value of each state among the starts.
    """

    def __init__(self, ensemble: Ensemble, box: dict[str, tuple[float, float]] | None) -> None:
        self.ensemble = ensemble
        self.box = box
        model = ensemble.model
        varies_states = [any(name in model.states for name in a.values) for a in ensemble.axes]
        self._axis_order = np.argsort(varies_states, kind="stable")
        axes = tuple(ensemble.axes[i] for i in self._axis_order)
        parameter_axes = varies_states.count(False)
        self.parameters = Ensemble(model, axes[:parameter_axes])
        self.starts = Ensemble(model, axes[parameter_axes:])
        _, self.p = self.parameters.values(np.arange(self.parameters.size))
        self.low, self.high = self.starts.bounds_of_starts()

    def __len__(self) -> int:
        return self.ensemble.size

    def __getitem__(self, members: np.ndarray) -> Starts:
        y = np.empty((len(members), len(self.low)))
        self.write_states(members, y)
        return Starts(self.cases(members), np.zeros(len(members)), y)

    def write_states(self, members: np.ndarray, y: np.ndarray, underflow: float = 0.0) -> None:
        """Write these members' starts into the rows of `y`.

        A value that is too small for the type of `y` becomes `underflow`, and not zero.
        """
        converted = functools.partial(_converted, dtype=y.dtype, underflow=underflow)
        states = self.ensemble.model.states
        columns = {name: y[:, i] for i, name in enumerate(states)}
        for axis, position in self.starts.positions(members):
            for name, values in axis.values.items():
                if axis.size > len(position):
                    columns.pop(name)[:] = converted(values.take(position))
                else:
                    columns.pop(name)[:] = converted(values).take(position)
        for name, column in columns.items():
            column[:] = converted(np.array(states[name], float))

    def grid_columns(self, dtype: np.dtype, underflow: float = 0.0) -> tuple[GridColumn, ...]:
        """Return the values that `write_states` would write for each state, and their order."""
        states = self.ensemble.model.states
        columns = {name: (np.array([value], float), 1) for name, value in states.items()}
        stride = 1
        for axis in reversed(self.starts.axes):
            columns |= {name: (values, stride) for name, values in axis.values.items()}
            stride *= axis.size
        return tuple(
            GridColumn(_converted(values, dtype, underflow), stride)
            for values, stride in columns.values()
        )

    def cases(self, members: np.ndarray) -> np.ndarray:
        """Return the case of each of these members."""
        if self.parameters.size == 1:
            return np.zeros(len(members), int)  # Pages of zeros take no memory.
        return members // self.starts.size

    @property
    def is_grid(self) -> bool:
        """Whether the starts form a grid, and not a sample or a list."""
        return all(axis.is_grid for axis in self.starts.axes)

    def in_ensemble_order(self, values: np.ndarray) -> np.ndarray:
        """Reorder one value for each member from this region's numbering to the ensemble's."""
        by_axis = values.reshape(self.parameters.shape + self.starts.shape)
        return by_axis.transpose(np.argsort(self._axis_order)).ravel()


def _converted(values: np.ndarray, dtype: np.dtype, underflow: float) -> np.ndarray:
    is_too_small = (values != 0) & (abs(values) < np.finfo(dtype).tiny)
    return np.where(is_too_small & (dtype != values.dtype), underflow, values.astype(dtype))
