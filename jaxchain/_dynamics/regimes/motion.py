"""The returns of moving members, and the distance between two returns."""

import copy
import functools

import numpy as np

from ..._program.angles import wrapped
from .criteria import RESOLUTION
from .window import Returns, Scales, Window

_DIP_MARGIN = 2
"""Dips are compared from this many times the depth at which they could first decide a distance."""


class Motion:
    """Members that are not at rest, with equally many returns each.

    Indexing it chooses members. That copies their returns only if `returns` is then read, which a
    rule that asks for nothing but distances need not do.

    Attributes:
        active: Which states make up the motion: those that are neither constant nor dying out.
        state_units: What a difference in each state is measured against.
        last: The number of the latest return.
    """

    def __init__(self, returns: Returns, window: Window, active: np.ndarray) -> None:
        self._all_returns = returns
        self._all_windows = window
        self._rows = np.arange(len(active))
        self.active = active
        self.last = returns.count - 1
        self.state_units = window.units_for(window.swing)

        # With the states first, one flat index picks a return of any state.
        self._y = np.ascontiguousarray(np.moveaxis(returns.y, 2, 0))
        self._log_size = np.ascontiguousarray(np.moveaxis(returns.log_size, 2, 0))
        with np.errstate(all="ignore"):
            dip = np.log(self.state_units * (_DIP_MARGIN / RESOLUTION.dip_e_folds))
        self._has_dips = active & (dip > self._log_size.min(axis=2).T)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: np.ndarray) -> "Motion":
        chosen = copy.copy(self)
        for name in ("_rows", "active", "state_units", "_has_dips"):
            setattr(chosen, name, getattr(self, name)[rows])
        for name in ("returns", "window"):
            vars(chosen).pop(name, None)
        return chosen

    @functools.cached_property
    def returns(self) -> Returns:
        return self._all_returns if self._has_all_members else self._all_returns[self._rows]

    @functools.cached_property
    def window(self) -> Window:
        return self._all_windows if self._has_all_members else self._all_windows[self._rows]

    @property
    def _has_all_members(self) -> bool:
        return np.array_equal(self._rows, np.arange(self._y.shape[1]))

    def distance(self, first: np.ndarray, second: np.ndarray, scales: Scales) -> np.ndarray:
        """Return the distances between the returns numbered `first` and those numbered `second`.

        Each of these has one row for each member or one for all, and any number of columns. A
        distance is the largest difference in an active state, in `state_units`. The depths of a
        population's dips are compared too, as two dips can differ widely and both look like zero.
        """
        row_starts = self._rows[:, None] * (self.last + 1)
        first = row_starts + first
        second = row_starts + second
        largest = np.zeros(np.broadcast_shapes(first.shape, second.shape))
        for i in np.flatnonzero(self.active.any(axis=0)):
            offset = wrapped(self._y[i].take(first) - self._y[i].take(second), scales.angles[i], np)
            apart = abs(offset) / self.state_units[:, i, None]
            has_dips = self._has_dips[:, i, None]
            if scales.positive[i] and has_dips.any():
                e_folds = abs(self._log_size[i].take(first) - self._log_size[i].take(second))
                np.fmax(apart, e_folds * (has_dips / RESOLUTION.dip_e_folds), out=apart)
            apart[~self.active[:, i]] = 0
            np.maximum(largest, apart, out=largest)
        return largest

    def distance_from_last(self, lags: np.ndarray, scales: Scales) -> np.ndarray:
        """Return each member's distances from its last return to those `lags` returns earlier."""
        return self.distance(np.array([[self.last]]), self.last - lags[None], scales)
