"""The observer that stops a member once it has been captured by a known attractor.

Each attractor has a grid of its own, and a *capture set* of cells in that grid. A member is
captured when it has stayed in such a set for long enough. In a forced model, the phase of the
forcing is one more coordinate of the grid.

A grid is described by its *frame*, which is a row of the table `frames`. For `n` states:

| columns      | content                                                          |
|--------------|------------------------------------------------------------------|
| the first n  | the origin, which is the centre of cell 0                        |
| the next n   | the number of cells in one unit of each state                    |
| the next one | the number of cells in one forcing period                        |
| the last     | the *dwell* time, for which a member must stay to be captured    |

With a dwell time of zero, the set is the one cell around the origin. Otherwise its cells are in
the hash table `cells`, which all attractors share. A cell's key stands at the index `key & mask`,
or in the slot after that.
"""

from typing import Any

import numpy as np

from ..._jax import jnp, lax
from ..._model.field import Field
from ..angles import wrapped
from ..base import Values, Write, spec
from ..control import larger, smaller
from .base import Move, Observer
from .roots import pick

FEW_FRAMES = 5
"""No table has fewer frames than this. Most maps need no more: see `Capture`."""

_MISS_COST = 3
"""Time outside the set undoes this many times as much inside, so three quarters must be inside.

Some misses must be forgiven, because the known cells of a chaotic attractor have gaps.
"""

_FARTHEST_CELL = 2.0**30  # a cell's index must fit into 32 bits

_ENTRY_SCORE = 1e-300
"""The score after the first step that ends inside. It is all but zero, as that step may have begun
far away. So even a set with no dwell time asks for two steps."""

_SLOTS_FOR_A_KEY = 2

# The constants of the hash. Multiplying by a large odd number carries each bit upward, and a shift
# folds the high bits back down, so that neighbouring cells get unrelated keys.
_HASH_SEED = np.int32(0x3C6EF372)
_INDEX_MULTIPLIER = np.int32(-0x61C8864F)
_INDEX_SHIFT = 15
_FINAL_MULTIPLIER = np.int32(0x2C1B3C6D)
_FINAL_SHIFT = 13
_OCCUPIED_BIT = np.int32(1 << 30)  # set in every key, as 0 marks an empty slot


def cell_keys(indices: Any, row: Any) -> Any:
    """Return the hash keys of cells in the grid of frame `row`. No key is 0.

    `indices` holds the cells' int32 coordinates along its first axis. It may be a NumPy array, so
    that the table is built by the same function that reads it.
    """
    key = row + _HASH_SEED
    for index in indices:
        key = key * _INDEX_MULTIPLIER
        key = (key ^ (key >> _INDEX_SHIFT)) + index
    key = key * _FINAL_MULTIPLIER
    return (key ^ (key >> _FINAL_SHIFT)) | _OCCUPIED_BIT


class Capture(Observer):
    """An observer that tests the end of each step against one attractor's capture set.

    It keeps to that candidate while the score is positive, and otherwise tries the next. So a step
    costs the same however many attractors there are.
    """

    needs_time_of_divergence = False

    def __init__(self, field: Field, *, has_few_frames: bool = False) -> None:
        """With `has_few_frames`, there must be exactly `FEW_FRAMES`, and a step is quicker."""
        super().__init__()
        self.key = ("capture", has_few_frames)
        self._has_few_frames = has_few_frames
        self._field = field
        self._frame_size = 2 * field.n_states + 2
        self.state = {
            # The row of `frames` that is being tested.
            "candidate": spec(np.int32),
            # The time that the member has spent in the candidate's set, less the cost of misses.
            "score": spec(np.float64),
            # Whether the score has passed the candidate's dwell time.
            "captured": spec(bool),
        }
        self.given = {
            # The first and the last row of `frames` that belong to the member's parameter values.
            "first": spec(np.int32),
            "last": spec(np.int32),
            # A power of two less one. The table `cells` has `mask + 2` slots.
            "mask": spec(np.int32),
            # The member stops uncaptured when its count of `steps` has reached this.
            "enough_steps": spec(np.int32),
            # It also stops if it would have to begin its stay after this time.
            "last_entry": spec(np.float64),
        }
        self.tables = {
            "frames": spec(np.float64, FEW_FRAMES * self._frame_size),
            "cells": spec(np.int32, _SLOTS_FOR_A_KEY),
        }

    def observe(
        self, state: Values, given: Values, tables: Values, move: Move
    ) -> tuple[Values, dict[str, Write]]:
        """Score an accepted step, and turn to the next candidate if the score has run out."""
        row = state["candidate"]
        if self._has_few_frames:
            # Every lane reads all frames at once, which costs less than a look-up for each lane.
            frames = look_up(tables["frames"], 0, FEW_FRAMES * self._frame_size)
            is_row = row == np.arange(FEW_FRAMES, dtype=np.int32)
            frame = pick(is_row, frames.reshape(FEW_FRAMES, -1))
        else:
            frame = look_up(tables["frames"], row * self._frame_size, self._frame_size)
        indices = self._cell_indices(frame, given, move)
        key = cell_keys(indices, row)
        dwell = frame[-1]
        is_listed = (look_up(tables["cells"], key & given["mask"], _SLOTS_FOR_A_KEY) == key).any()
        is_inside = is_listed | ((dwell == 0) & (indices == 0).all())

        old_score = state["score"]
        score = next_score(old_score, is_inside, move.dt, _ENTRY_SCORE)
        next_row = jnp.where(row < given["last"], row + 1, given["first"])
        new = {
            "candidate": jnp.where(move.advanced & (score <= 0), next_row, row),
            "score": jnp.where(move.advanced, larger(score, 0.0), old_score),
            "captured": move.advanced & (score > dwell + _ENTRY_SCORE),
        }
        return new, {}

    def may_stop(self, state: Values, given: Values) -> Any:
        is_too_late = state["t"] - state["score"] > given["last_entry"]
        return state["captured"] | is_too_late | (state["steps"] >= given["enough_steps"])

    def _cell_indices(self, frame: Any, given: Values, move: Move) -> Any:
        """Return the coordinates of the cell in which the step ends, in this frame's grid."""
        field = self._field
        n = field.n_states
        offset = wrapped(move.y1.astype(np.float64) - frame[:n], np.array(field.angles))
        position = offset * frame[n : 2 * n]
        if field.period is not None:
            turns = (move.t + move.dt) / field.period.call(move.t, move.y1, given["p"])
            position = jnp.append(position, (turns - jnp.round(turns)) * frame[-2])
        position = smaller(larger(position, -_FARTHEST_CELL), _FARTHEST_CELL)
        return jnp.round(position).astype(np.int32)


def next_score(score: Any, is_inside: Any, dt: Any, entry_score: float) -> Any:
    """Return the score after a step of length `dt`. It may be negative."""
    score_if_inside = jnp.where(score > 0, score + dt, entry_score)
    return jnp.where(is_inside, score_if_inside, score - _MISS_COST * dt)


def look_up(table: Any, start: Any, count: int) -> Any:
    """Return `count` entries of a table, from the index `start` on."""
    return lax.dynamic_slice(table, [start], [count], allow_negative_indices=False)
