"""Reading outputs that are rings, in which each new row takes the place of the oldest."""

import enum
from typing import NamedTuple

import numpy as np


def latest_rows(
    output: np.ndarray, members: np.ndarray, counts: np.ndarray, length: int
) -> np.ndarray:
    """Return the last `length` of the first `counts[member, ring]` rows written to each ring.

    A member's rings share `output[member]`, in which their rows take turns. The length of a ring is
    a power of two.

    The result has the axes `[member, ring, row, column]`, and its oldest rows come first. Where
    fewer were written, the first rows are NaN.
    """
    _, n_rows, n_columns = output.shape
    n_rings = counts.shape[1]
    numbers = (counts - length)[:, :, None] + np.arange(length, dtype=np.int32)
    ring_starts = members[:, None] * n_rows + np.arange(n_rings)
    places = ring_starts[:, :, None] + (numbers & (n_rows // n_rings - 1)) * n_rings
    # With one index for each row, NumPy copies whole rows, which is several times quicker.
    rows = output.reshape(-1, n_columns).take(places, axis=0)
    if (counts < length).any():
        rows[numbers < 0] = np.nan
    return rows


class Statistic(enum.IntEnum):
    """What is taken of a column over some rows. The device's kernel knows these numbers."""

    sum = 0
    product = 1
    least = 2
    greatest = 3


_REDUCTIONS = (np.add, np.multiply, np.minimum, np.maximum)


class Digest(NamedTuple):
    """A request for a few numbers about the latest rows of an output that is one ring."""

    length: int
    """The number of latest rows. Every member must have written that many."""
    blocks: int
    """The number of equal blocks into which those rows are cut. Each has at least two."""
    statistics: tuple[tuple[int, Statistic], ...]
    """The columns, each with what is to be taken of it in every block."""
    compared: range
    """The columns in which the last row is compared with earlier ones."""
    lags: int
    """The number of earlier rows that it is compared with."""


def digest_rows(
    output: np.ndarray, members: np.ndarray, counts: np.ndarray, weights: np.ndarray, digest: Digest
) -> tuple[np.ndarray, np.ndarray]:
    """Return the statistics `[member, statistic, block]`, and each last row's least distance.

    The distance between two rows is their largest difference in a compared column, after each
    difference has been multiplied by its `weights[member, column]`.
    """
    rows = latest_rows(output, members, counts[:, None], digest.length)[:, 0]
    # With the members last, each reduction runs through long rows of memory.
    columns = np.ascontiguousarray(rows.transpose(2, 1, 0))
    blocks = columns.reshape(len(columns), digest.blocks, -1, len(members))
    statistics = np.array([_REDUCTIONS[kind].reduce(blocks[i], 1) for i, kind in digest.statistics])
    compared = columns[digest.compared.start : digest.compared.stop]
    differences = abs(compared[:, -1 - digest.lags : -1] - compared[:, -1:]) * weights.T[:, None]
    return statistics.transpose(2, 0, 1), differences.max(axis=0).min(axis=0)
