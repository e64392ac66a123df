"""Large arrays of which only a part is ever used, in pages that the system provides on demand.

NumPy would fill such an array, or ask for huge pages that are filled whole. But a page's first use
costs as much as a hundred steps of a member. So the pages of an array that has gone serve the next
one of its size, whose members use much the same parts.
"""

import contextlib
import math
import mmap
import weakref
from collections import deque

import numpy as np

_LEAST_MAPPED_BYTES = 256 << 10  # A smaller array is quicker to fill with zeros than to map.

_SIZE_STEP = 1 << 20
"""Sizes are rounded up to this many bytes, so that chunks which differ by a member can share."""

_spare: deque[mmap.mmap] = deque(maxlen=8)
"""The latest pages to fall free. That is enough for the outputs of two or three chunks. No lock
guards them, because an array can be collected in the middle of any other code."""


def sparsely_used(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an array with arbitrary contents, whose rows take no memory until they are used."""
    size = math.prod(shape)
    if size * dtype.itemsize < _LEAST_MAPPED_BYTES:
        return np.zeros(shape, dtype)
    pages = _pages(math.ceil(size * dtype.itemsize / _SIZE_STEP) * _SIZE_STEP)
    array = np.ndarray(shape, dtype, pages)
    # Every view of the array keeps it alive.
    weakref.finalize(array, _keep_as_spare, pages).atexit = False
    return array


def _pages(n_bytes: int) -> mmap.mmap:
    """Return spare pages of this size, or else new ones in place of the oldest that are spare."""
    for pages in _spare.copy():
        if len(pages) == n_bytes:
            with contextlib.suppress(ValueError):  # if another thread has just taken them
                _spare.remove(pages)
                return pages
    with contextlib.suppress(IndexError):
        _spare.popleft()
    try:
        return mmap.mmap(-1, n_bytes, access=mmap.ACCESS_COPY)
    except OSError as error:
        _spare.clear()
        raise MemoryError from error


def _keep_as_spare(pages: mmap.mmap) -> None:
    """Keep pages only where the system can be told to take them back if it runs short of memory."""
    with contextlib.suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_FREE)
        _spare.append(pages)
