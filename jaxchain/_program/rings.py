"""Reading outputs that are rings, in which each new row takes the place of the oldest."""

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
