"""Capture sets as cells of a grid, in the tables that the kernel reads.

`_program/observers/capture.py` describes the tables. The cells here must be found by the same
arithmetic as there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._program.observers.capture import FEW_FRAMES, cell_keys
from .continuum import Continuum
from .criteria import CAPTURE
from .limit_sets import CaptureSet, LimitSet
from .orbits import AperiodicSet, HeteroclinicCycle

_CELL_SIZES = 2.0 ** -np.arange(2, 7.5, 0.5)  # Tried for an aperiodic set, as shares of its extent.
_PHASE_CELLS = 4  # The cells in a forcing period, for each cell across the set's extent.
_FARTHEST_CELL = 2**30  # Indices are cut off here, as in the kernel, so that they fit 32 bits.
_SLOTS_PER_CELL = 8  # So sparse a hash table has few collisions.
_MIN_TABLE_BITS = 10  # Even a table of few cells has a thousand slots, as they cost little.

_ANY_DWELL = 1e-290
"""The dwell time of a continuum, which has no pace. Any positive time asks for two steps on it."""

_LARGE_SETS = (AperiodicSet, HeteroclinicCycle)
"""The kinds of set whose cells may reach over a small attractor beside them."""


@dataclass(frozen=True)
class _Grid:
    """A grid of cells in state space, and in the phase of any forcing, around one limit set."""

    limit_set: LimitSet
    cells_per_unit: np.ndarray
    cells_per_period: float

    @classmethod
    def around(cls, limit_set: LimitSet, width: np.ndarray) -> "_Grid":
        """Return the grid for a capture set of this width."""
        if limit_set.is_point:
            # The capture set is a single cell, which reaches `width` to either side.
            return cls(limit_set, 0.5 / width, 0)
        if isinstance(limit_set, Continuum):
            return cls(limit_set, 1 / width, 0)
        return cls(limit_set, 1 / width, _PHASE_CELLS * (limit_set.unit / width).max())

    def frame(self, dwell: float) -> np.ndarray:
        """Return the grid's row in the kernel's table of frames."""
        dwell = 0 if self.limit_set.is_point else (dwell or _ANY_DWELL)
        origin = self.limit_set.points[0]
        return np.array([*origin, *self.cells_per_unit, self.cells_per_period, dwell])

    def keys(self, path: np.ndarray, row: int) -> np.ndarray:
        """Return the key of the cell that holds each point of a path, for the frame in `row`."""
        system = self.limit_set.system
        path = np.asfortranarray(path)  # NumPy is slow along a short axis.
        position = system.offset(path[:, 1:], self.limit_set.points[0]) * self.cells_per_unit
        if system.field.period is not None:
            turns = path[:, 0] / self.limit_set.forcing_period
            phase = (turns - np.round(turns)) * self.cells_per_period
            position = np.vstack([position.T, phase]).T
        indices = np.round(position).clip(-_FARTHEST_CELL, _FARTHEST_CELL).astype(np.int32)
        return cell_keys(indices.T, np.full(len(indices), row, np.int32))


def finest_cell(limit_set: AperiodicSet) -> float:
    """Return the smallest size of cell at which both halves of a path visit the same cells.

    Finer cells would have gaps, through which a trajectory on the set keeps falling.
    """
    path = np.asfortranarray(limit_set.path[: limit_set.original_rows])
    finest = _CELL_SIZES[0]
    for size in _CELL_SIZES[1:]:
        keys = _Grid.around(limit_set, size * limit_set.unit).keys(path, row=0)
        early, late = map(np.sort, np.array_split(keys, 2))
        if min(_share_among(early, late), _share_among(late, early)) < CAPTURE.min_cover:
            break
        finest = size
    return float(finest)


def _share_among(keys: np.ndarray, others: np.ndarray) -> float:
    """Return the share of `keys` that are among the `others`. Both are sorted."""
    return float((others.take(np.searchsorted(others, keys), mode="clip") == keys).mean())


def kernel_tables(
    n: int, attractors: Sequence[LimitSet], capture_sets: Sequence[CaptureSet]
) -> dict[str, np.ndarray]:
    """Return the tables `frames` and `cells` for attractors with `n` states.

    The attractors have the frames from row 1 on. Row 0 is a frame that captures nothing, and so
    are any that pad the table.
    """
    small_paths: dict[int, list[np.ndarray]] = {attractor.case: [] for attractor in attractors}
    for attractor in attractors:
        if not isinstance(attractor, _LARGE_SETS):
            small_paths[attractor.case].append(attractor.path)

    frames = [np.append(np.zeros(2 * n + 1), np.inf)]
    cells = [np.zeros(0, np.int32)]
    for row, (attractor, capture_set) in enumerate(zip(attractors, capture_sets, strict=True), 1):
        grid = _Grid.around(attractor, capture_set.width)
        frames.append(grid.frame(capture_set.dwell))
        if attractor.is_point:
            continue
        keys = grid.keys(attractor.path, row)
        if isinstance(attractor, _LARGE_SETS) and small_paths[attractor.case]:
            # A small attractor beside a large one keeps the cells that it lies in.
            taken = grid.keys(np.vstack(small_paths[attractor.case]), row)
            keys = keys[~np.isin(keys, taken)]
        cells.append(keys)
    frames += frames[:1] * (FEW_FRAMES - len(frames))
    # Checkpoints name their chunks by a digest of these tables, in this order.
    return {"frames": np.concatenate(frames), "cells": _hash_table(np.concatenate(cells))}


def _hash_table(keys: np.ndarray) -> np.ndarray:
    """Return a table in which a key stands at `key & mask`, or in the slot after that.

    Where keys collide, the cell with more visits wins. A key that finds no slot is only a gap in
    its capture set. The table has `mask + 2` slots.
    """
    keys, visits = np.unique(keys, return_counts=True)
    keys = keys[np.argsort(visits, kind="stable")]  # The last key written to a slot stays there.
    bits = max(_MIN_TABLE_BITS, (_SLOTS_PER_CELL * len(keys)).bit_length())
    mask = (1 << bits) - 1
    slots = keys & mask
    table = np.zeros(mask + 2, np.int32)
    table[slots] = keys
    takes_next_slot = (table[slots] != keys) & (table[slots + 1] == 0)
    table[slots[takes_next_slot] + 1] = keys[takes_next_slot]
    return table
