"""Reading the peaks, returns and section points that a `ReturnObserver` has logged."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._program.base import Batch
from ..._program.observers.peaks import RECENT_PEAKS
from ..._program.observers.returns import RETURNS
from ..._program.populations import DeepRange
from .setup import Setup
from .window import Returns

_GROUP_SIZES = np.array([3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, RETURNS])
"""Each member's number of returns is rounded down to one of these, so that NumPy can judge many
members at once. No member loses more than a third of its returns."""

_RETURNS_AT_ONCE = 32_768
"""A group with more returns than this in all is split, so that its arrays stay in the cache."""


def whole_group(returns: np.ndarray) -> np.ndarray:
    """Round numbers of returns up, so that none of them is lost when they are grouped."""
    return _GROUP_SIZES[np.searchsorted(_GROUP_SIZES, returns)]


class _ReturnColumns(NamedTuple):
    """The parts of the observer's rows of returns, each with its columns along the last axis."""

    t: np.ndarray
    growth: np.ndarray
    y: np.ndarray
    depth: np.ndarray
    n_maxima: np.ndarray


class EventLog:
    """The events of a batch's latest window. Each output is a ring that keeps the latest rows."""

    def __init__(self, batch: Batch, setup: Setup) -> None:
        self._batch = batch
        self._tangents = setup.tangents
        self._ring_length = setup.ring
        self._n_states = setup.field.n_states
        self._deep = DeepRange.of(setup.field.dtype)

    def peaks(self, members: np.ndarray, counts: np.ndarray, length: int) -> np.ndarray:
        """Return the last `length` of the first `counts[member, state, kind]` peaks.

        The kinds are maxima and then minima. The result has the peaks along a fourth axis.
        """
        by_ring = counts.reshape(len(members), 2 * self._n_states)
        peaks = self._batch.outputs.latest_rows("peaks", members, by_ring, length)
        return peaks.reshape(*counts.shape, length)

    def recent_extremes(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the highest of each state's latest few maxima, and the lowest of its minima.

        Each is NaN if the window had no such peak.
        """
        state = self._batch.state
        counts = state["n_peaks"][members]
        if "peaks" in self._batch.outputs:
            maxima, minima = self.peaks(members, counts, RECENT_PEAKS).transpose(2, 3, 0, 1)
        else:
            # Here the first axis runs back through the peaks, whose kinds alternate.
            earlier = np.moveaxis(state["earlier_peaks"][members], 2, 0)
            heights = np.concatenate([state["last_peak"][None, members], earlier])
            heights[np.arange(len(heights))[:, None, None] >= counts.sum(axis=2)] = np.nan
            is_last_a_maximum = state["last_kind"][members] > 0
            maxima = np.where(is_last_a_maximum, heights[::2], heights[1::2])
            minima = np.where(is_last_a_maximum, heights[1::2], heights[::2])
        return functools.reduce(np.fmax, maxima), functools.reduce(np.fmin, minima)

    def points(self, members: np.ndarray, counts: np.ndarray, length: int) -> np.ndarray:
        """Return the states at the last `length` of each member's first `counts` section points."""
        return self._latest_rows("points", members, counts, length)[:, :, 1:]

    def point_times(self, members: np.ndarray) -> np.ndarray:
        """Return the times of all section points that are still in each member's ring."""
        counts = self._batch.state["n_points"][members]
        return self._latest_rows("points", members, counts, self._ring_length)[:, :, 0]

    def stretch_samples(self, members: np.ndarray) -> np.ndarray:
        """Return the rows of time and logarithmic stretch for `Window.stretch_samples`."""
        samples = _by_columns(self._batch.outputs["marks"][members])
        log_stretch = self._tangents.logarithms(samples[:, :, 1:])
        samples = samples[:, :, : 1 + log_stretch.shape[2]]
        samples[:, :, 1:] = log_stretch
        return samples

    def grouped_returns(self, members: np.ndarray) -> Iterator[tuple[np.ndarray, Returns]]:
        """Yield groups with equally many returns: their rows in `members`, and those returns.

        A member with fewer than three returns is in no group.
        """
        counts = self._batch.state["n_returns"][members]
        groups = np.searchsorted(_GROUP_SIZES, counts, side="right") - 1
        for group in np.unique(groups[groups >= 0]):
            length = _GROUP_SIZES[group]
            in_group = np.flatnonzero(groups == group)
            n_parts = -(-len(in_group) * length // _RETURNS_AT_ONCE)  # rounded up
            for rows in np.array_split(in_group, n_parts):
                yield rows, self._returns(members[rows], length)

    def last_returns(self, members: np.ndarray, count: int) -> np.ndarray:
        """Return rows of time and true state at each member's last `count` returns.

        The first rows are NaN for a member that had fewer.
        """
        columns = self._split(self._return_rows(members, count))
        depth = np.nan_to_num(columns.depth).astype(int)
        return np.concatenate([columns.t, self._deep.true_array(columns.y, depth)], axis=2)

    def _returns(self, members: np.ndarray, length: int) -> Returns:
        """Return the last `length` returns of members that have had at least that many."""
        columns = self._split(_by_columns(self._return_rows(members, length)))
        depth = columns.depth if columns.depth.any() else np.zeros(())
        return Returns(
            t=columns.t[:, :, 0],
            log_stretch=self._tangents.logarithms(columns.growth),
            y=columns.y,
            log_size=self._deep.log_array(columns.y, depth),
            n_maxima=columns.n_maxima,
        )

    def _return_rows(self, members: np.ndarray, length: int) -> np.ndarray:
        counts = self._batch.state["n_returns"][members]
        return self._latest_rows("returns", members, counts, length)

    def _latest_rows(
        self, name: str, members: np.ndarray, counts: np.ndarray, length: int
    ) -> np.ndarray:
        """Return the last `length` of the first `counts` rows of an output that is one ring."""
        return self._batch.outputs.latest_rows(name, members, counts[:, None], length)[:, 0]

    def _split(self, table: np.ndarray) -> _ReturnColumns:
        widths = [1, self._tangents.growth_size, self._n_states, self._n_states]
        return _ReturnColumns(*np.split(table, np.cumsum(widths), axis=2))


def _by_columns(table: np.ndarray) -> np.ndarray:
    """Return a copy of `table[member, row, column]` in which each column lies together in memory.

    NumPy is far quicker along a long axis that is innermost.
    """
    return np.moveaxis(np.moveaxis(table, 2, 0).copy(), 0, 2)
