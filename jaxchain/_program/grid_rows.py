"""Rows of consecutive members of a grid, which a GPU can fill in from the grid's axes alone."""

from typing import NamedTuple

import numpy as np


class GridColumn(NamedTuple):
    """One item of every row. The member `k` has `values[k // stride % len(values)]`."""

    values: np.ndarray
    stride: int


class GridRows(NamedTuple):
    """The rows of the members from `first` on."""

    first: int
    columns: tuple[GridColumn, ...]

    def made(self, size: int, dtype: np.dtype) -> np.ndarray:
        """Return this many rows. No member's position is computed, as division is slow."""
        rows = np.empty((size, len(self.columns)), dtype)
        end = self.first + size
        for i, (values, stride) in enumerate(self.columns):
            if len(values) == 1:
                rows[:, i] = values
                continue
            # A *run* is the members that have one value in a row.
            first_run = self.first // stride
            n_runs = (end - 1) // stride + 1 - first_run
            ahead = values[first_run % len(values) :][:n_runs]
            of_runs = np.concatenate([ahead, np.resize(values[:n_runs], n_runs - len(ahead))])
            if stride > 1:
                bounds = np.clip((first_run + np.arange(n_runs + 1)) * stride, self.first, end)
                of_runs = of_runs.repeat(np.diff(bounds))
            rows[:, i] = of_runs
        return rows
