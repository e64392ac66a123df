"""Reading the peaks, returns and section points that a `ReturnObserver` has logged."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._program.base import Batch
from ..._program.observers.peaks import RECENT_PEAKS
from ..._program.observers.returns import RETURNS
from ..._program.populations import DeepRange
from ..._program.rings import Digest, Statistic
from .criteria import CHAOS
from .setup import Setup
from .window import Outline, Returns

_GROUP_SIZES = np.array([3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, RETURNS])
"""Each member's number of returns is rounded down to one of these, so that NumPy can judge many
members at once. No member loses more than a third of its returns."""

_RETURNS_AT_ONCE = 32_768
"""A group with more returns than this in all is split, so that its arrays stay in the cache."""

_OUTLINED_AT_ONCE = 4 * _RETURNS_AT_ONCE
"""The same for outlines, whose returns are read only a few times."""

_BLOCKS = 8
"""The blocks of an outline. The rules for chaos look at the quarters of the later half too."""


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
        if "iterates" in self._batch.outputs:
            # The counts differ only for constant states, of which no iterate is wanted.
            iterates = self._latest_rows("iterates", members, counts.min(axis=(1, 2)), length)
            return iterates.mT[:, :, None].repeat(2, axis=2)
        by_ring = counts.reshape(len(members), 2 * self._n_states)
        peaks = self._batch.outputs.latest_rows("peaks", members, by_ring, length)
        return peaks.reshape(*counts.shape, length)

    def recent_extremes(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the highest of each state's latest few maxima, and the lowest of its minima.

        Each is NaN if the window had no such peak.
        """
        state = self._batch.state
        if "recent_low" in state:  # as for a map
            has_any = state["n_returns"][members, None] > 0
            high, low = (state[f"recent_{end}"][members] for end in ("high", "low"))
            return np.where(has_any, high, np.nan), np.where(has_any, low, np.nan)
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

    def returns_of(self, members: np.ndarray) -> "_ReturnsOfMembers":
        """Return the `ReturnLog` whose rows are these members."""
        return _ReturnsOfMembers(self, members, self._batch.state["n_returns"][members])

    def last_returns(self, members: np.ndarray, count: int) -> np.ndarray:
        """Return rows of time and true state at each member's last `count` returns.

        The first rows are NaN for a member that had fewer.
        """
        columns = self._split(self._return_rows(members, count))
        depth = np.nan_to_num(columns.depth).astype(int)
        return np.concatenate([columns.t, self._deep.true_array(columns.y, depth)], axis=2)

    def returns(self, members: np.ndarray, length: int) -> Returns:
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

    def outline(self, members: np.ndarray, length: int, weights: np.ndarray) -> Outline:
        """Return the outline of what `returns` would give."""
        n = self._n_states
        numbers = self._split(np.arange(self._batch.outputs.arrays["returns"].shape[2])[None, None])
        (t,), growth, y, depth, _ = (part.ravel().tolist() for part in numbers)
        statistics = (
            (t, Statistic.sum),
            (growth[0], Statistic.sum),
            (growth[-self._tangents.count], Statistic.product),
            *((i, Statistic.least) for i in y),
            *((i, Statistic.greatest) for i in (*y, *depth)),
        )
        digest = Digest(length, _BLOCKS, statistics, range(y[0], y[0] + n), lags=length // 2)
        counts = self._batch.state["n_returns"][members]
        values, least = self._batch.outputs.digest_rows("returns", members, counts, weights, digest)

        times, doublings, squared_lengths = np.moveaxis(values[:, :3], 1, 0)
        lows, highs, depths = np.split(values[:, 3:], 3, axis=1)
        stretch = doublings * math.log(2) + np.log(squared_lengths) / 2
        extremes = np.stack([lows, highs], axis=3).reshape(len(members), n, -1).swapaxes(1, 2)
        share = _BLOCKS / length
        stand_ins = Returns(
            t=(times * share).repeat(2, axis=1),
            log_stretch=(stretch * share).repeat(2, axis=1)[:, :, None],
            y=extremes,
            log_size=self._deep.log_array(extremes, np.zeros(())),
            n_maxima=np.broadcast_to(0, extremes.shape),
        )
        return Outline(stand_ins, least, np.asarray(depths.any(axis=(1, 2))))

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


@dataclass(frozen=True)
class _ReturnsOfMembers:
    """The `ReturnLog` of some members of a batch."""

    log: EventLog
    members: np.ndarray
    counts: np.ndarray

    def groups(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Returns]]:
        for part, length in self._grouped(rows, _RETURNS_AT_ONCE):
            yield part, self.log.returns(self.members[part], length)

    def outlines(
        self, rows: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Outline]]:
        rows = rows[self.counts[rows] >= CHAOS.least_returns]
        for part, length in self._grouped(rows, _OUTLINED_AT_ONCE):
            yield part, self.log.outline(self.members[part], length, weights[part])

    def _grouped(self, rows: np.ndarray, at_once: int) -> Iterator[tuple[np.ndarray, int]]:
        """Yield parts of these rows with about `at_once` returns in all, and each one's length."""
        groups = np.searchsorted(_GROUP_SIZES, self.counts[rows], side="right") - 1
        for group in np.unique(groups[groups >= 0]):
            length = int(_GROUP_SIZES[group])
            in_group = rows[groups == group]
            for part in np.array_split(in_group, math.ceil(len(in_group) * length / at_once)):
                yield part, length


def _by_columns(table: np.ndarray) -> np.ndarray:
    """Return a copy of `table[member, row, column]` in which each column lies together in memory.

    NumPy is far quicker along a long axis that is innermost.
    """
    return np.moveaxis(np.moveaxis(table, 2, 0).copy(), 0, 2)
