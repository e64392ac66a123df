"""Arrays whose last axis may be cut short where nothing but NaN would follow."""

import numpy as np


def padded(values: np.ndarray, length: int) -> np.ndarray:
    """Return `values`, with NaN added to their last axis if that is shorter than `length`."""
    if values.shape[-1] >= length:
        return values
    longer = np.full((*values.shape[:-1], length), np.nan, values.dtype)
    longer[..., : values.shape[-1]] = values
    return longer


def joined_rows(parts: list[np.ndarray]) -> np.ndarray:
    """Return the rows of all parts, padded to the longest."""
    if parts[0].ndim == 1:
        return np.concatenate(parts)
    length = max(part.shape[-1] for part in parts)
    return np.concatenate([padded(part, length) for part in parts])
