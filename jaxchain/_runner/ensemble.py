"""Ensembles: the dimensions along which a model's values vary, and each member's values."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.member_table import read_members
from .._model.model import Model
from .columns import label_columns, value_columns, with_index_named
from .keywords import Members


@dataclass(frozen=True)
class Axis:
    """One dimension of an ensemble, along which some parameters or initial values vary together."""

    name: str
    size: int
    values: dict[str, np.ndarray] = field(default_factory=dict)
    """A column of `size` values for each parameter or state that varies along it."""
    is_grid: bool = False
    """Whether it comes from `vary`. It then has one column, whose name is the axis's own."""
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    """Columns of text that describe the members."""


@dataclass(frozen=True)
class Ensemble:
    """A model at every combination of the positions along some axes.

    Members are numbered as in a flattened NumPy array, so the last axis changes fastest. With no
    axes there is one member, which has the model's own values.
    """

    model: Model
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of members."""
        return math.prod(self.shape)

    @property
    def varied(self) -> list[str]:
        """The names of the parameters and states that vary."""
        return [name for axis in self.axes for name in axis.values]

    @property
    def is_single(self) -> bool:
        """Whether it is the model alone, with no axes."""
        return not self.axes

    def bounds_of_starts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest finite initial value of each state, or 0 for none."""
        varied = {name: column for axis in self.axes for name, column in axis.values.items()}
        low = []
        high = []
        for name, default in self.model.states.items():
            starts = varied.get(name, np.array([default]))
            finite = starts[np.isfinite(starts)]
            low.append(finite.min() if len(finite) else 0.0)
            high.append(finite.max() if len(finite) else 0.0)
        return np.array(low), np.array(high)

    def positions(self, members: np.ndarray) -> Iterator[tuple[Axis, np.ndarray]]:
        """Yield each axis, from the last to the first, with the members' positions along it."""
        for axis in reversed(self.axes):
            # This is `divmod`, but NumPy is several times quicker to divide than to take a rest.
            quotient = members // axis.size
            yield axis, members - quotient * axis.size
            members = quotient

    def values(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the initial values and the parameters of these members, with a row for each.

        The whole grid is never built, so an ensemble may be larger than memory.
        """
        tables = self.compact_values(members)
        y0, p = (one if len(one) == len(members) else one.repeat(len(members), 0) for one in tables)
        return y0, p

    def compact_values(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do as `values` does, but give a single row for a table in which nothing varies."""
        positions = list(self.positions(members))

        def table_of(defaults: Mapping[str, float]) -> np.ndarray:
            varies = any(name in defaults for name in self.varied)
            table = np.tile(
                np.array([*defaults.values()], float), (len(members) if varies else 1, 1)
            )
            for axis, position in positions:
                for name in axis.values.keys() & defaults.keys():
                    table[:, list(defaults).index(name)] = axis.values[name].take(position)
            return table

        return table_of(self.model.states), table_of(self.model.params)


def make_ensemble(
    model: Model, vary: Mapping[str, Any] | None, members: Members | None
) -> Ensemble:
    """Check the shared keywords `vary` and `members`, and return the ensemble that they describe.

    It has an axis for each name in `vary`, and then one called `member` for the table.
    """
    axes = [
        Axis(name, len(values), {name: values}, is_grid=True)
        for name, values in value_columns(model, "vary", vary).items()
    ]
    if isinstance(members, str | os.PathLike):
        members = read_members(members, model.params | model.states, model._encoding)
    if members is not None:
        axes.append(rows_axis(model, "member", "members", members))
    return with_axes(Ensemble(model, ()), *axes)


def parameter_ensemble(
    model: Model, vary: Mapping[str, Any] | None, members: Members | None
) -> Ensemble:
    """Return an ensemble in which only parameters vary, for an analysis that ignores the start."""
    ensemble = make_ensemble(model, vary, members)
    for name in ensemble.varied:
        if name in model.states:
            raise InputError(f"only parameters can be varied here, and {name!r} is a state")
    return ensemble


def with_axes(ensemble: Ensemble, *axes: Axis) -> Ensemble:
    """Return the ensemble with these axes after its own. No name may vary along two axes."""
    extended = Ensemble(ensemble.model, ensemble.axes + axes)
    varied = extended.varied
    for name in varied:
        if varied.count(name) > 1:
            raise InputError(f"{name!r} is varied twice: give its values in one place")
    return extended


def rows_axis(model: Model, name: str, keyword: str, table: Mapping[str, Any]) -> Axis:
    """Return an axis called `name`, with a position for each row of a table.

    `table` maps names to columns, or is a data frame. `keyword` is the argument in which the user
    gave it, and is named in any error.
    """
    labels = label_columns(model, table)
    if labels:
        table = {column: cells for column, cells in table.items() if column not in labels}
    columns = value_columns(model, keyword, table)
    if not columns and labels:
        raise InputError(f"{keyword} has no column for a parameter or a state")
    if not columns:
        raise InputError(f"{keyword} is empty")
    lengths = {column: len(cells) for column, cells in (columns | labels).items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"the columns of {keyword} differ in length: {lengths}")
    size = next(iter(lengths.values()))
    return Axis(name, size, columns, labels=with_index_named(labels))


def neighbours(ensemble: Ensemble) -> np.ndarray:
    """Return the pairs of members that are next to each other in the grid, with a pair in each row.

    The second of a pair has the next higher value along one axis from `vary`, in whatever order the
    values were given. The rows of a table have no neighbours.
    """
    members = np.arange(ensemble.size).reshape(ensemble.shape)
    pairs = [np.zeros((0, 2), int)]
    for dimension, axis in enumerate(ensemble.axes):
        if not axis.is_grid:
            continue
        values = axis.values[axis.name]
        # NaN is sorted to the end, where it is cut off.
        order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        rising = np.moveaxis(members, dimension, 0)[order]
        pairs.append(np.column_stack([rising[:-1].ravel(), rising[1:].ravel()]))
    return np.vstack(pairs)
