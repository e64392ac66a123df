"""A batch's arrays, each of which is made only when the host first looks at it.

On a GPU, most arrays never need to exist on the host: they begin with one value for all members,
and only kernels read them. An engine that keeps such arrays on its device gives each a `Remote`.
Looking an array up by its name then brings its rows back, so an analysis need not know of this.
"""

import sys
import threading
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from .grid_rows import GridRows
from .pages import sparsely_used
from .rings import Digest, digest_rows, latest_rows

_MAKING = threading.Lock()  # Several threads may run members of one batch.


class Remote(Protocol):
    """The copy of a `MemberArray` on a device."""

    def release(self, array: "MemberArray") -> None:
        """Bring the host's values up to date, and forget the device's, as the host may write."""

    def latest_rows(
        self, array: "MemberArray", members: np.ndarray, counts: np.ndarray, length: int
    ) -> np.ndarray:
        """Return what `rings.latest_rows` would, and copy no other rows to the host."""

    def digest_rows(
        self,
        array: "MemberArray",
        members: np.ndarray,
        counts: np.ndarray,
        weights: np.ndarray,
        digest: Digest,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what `rings.digest_rows` would, and copy no rows to the host."""


class MemberArray:
    """One array, with the member as its first axis.

    Attributes:
        initial: What each member's row holds until the array is made. With None it holds anything.
            It may also be `GridRows`.
        values: The array on the host, or None if it has not been made.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, initial: Any) -> None:
        self.shape = shape
        self.dtype = dtype
        self.initial = initial
        self.values: np.ndarray | None = None
        self.remote: Remote | None = None

    def made(self) -> np.ndarray:
        """Return the host's values, and make them if need be. A device may have newer rows."""
        if self.values is None:
            with _MAKING:
                if self.values is None:
                    self.values = self._new_values()
        return self.values

    def is_held(self) -> bool:
        """Return whether other code has kept the host's values, or a view of them.

        That code expects to see what a kernel does, without looking the array up again.
        """
        return self.values is not None and sys.getrefcount(self.values) > _OWN_REFERENCES

    def _new_values(self) -> np.ndarray:
        if self.initial is None:
            return sparsely_used(self.shape, self.dtype)
        if isinstance(self.initial, GridRows):
            return self.initial.made(self.shape[0], self.dtype)
        if self.initial is ZERO:
            return np.zeros(self.shape, self.dtype)
        return np.full(self.shape, self.initial, self.dtype)


ZERO = np.False_
"""The initial value of most arrays. The system provides zeros more quickly than other values."""


def _count_own_references() -> int:
    array = MemberArray((1,), np.dtype(bool), ZERO)
    array.made()
    return sys.getrefcount(array.values)


_OWN_REFERENCES = _count_own_references()


class MemberArrays(Mapping[str, np.ndarray]):
    """Some arrays by name. Looking one up gives its present values, which may be written to."""

    def __init__(self, arrays: dict[str, MemberArray]) -> None:
        self.arrays = arrays

    def __getitem__(self, name: str) -> np.ndarray:
        array = self.arrays[name]
        if array.remote is not None:
            array.remote.release(array)
        return array.made() if array.values is None else array.values

    def __contains__(self, name: object) -> bool:
        return name in self.arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)

    def fill(self, name: str, values: Any) -> None:
        """Set all of an array. If all members get the same row, the array is not made for that."""
        array = self.arrays[name]
        is_one_row = np.ndim(values) < len(array.shape) or len(values) == 1
        if is_one_row and array.values is None and array.remote is None:
            array.initial = np.array(values).astype(array.dtype)
        else:
            self[name][:] = values

    def fill_from_grid(self, name: str, rows: GridRows) -> None:
        """Give the rows of a grid to an array of floats that has not been used."""
        array = self.arrays[name]
        assert array.values is None
        assert array.remote is None
        array.initial = rows

    def latest_rows(
        self, name: str, members: np.ndarray, counts: np.ndarray, length: int
    ) -> np.ndarray:
        """Read an output that holds rings, as `rings.latest_rows` does, wherever its rows are."""
        array = self.arrays[name]
        if array.remote is not None:
            return array.remote.latest_rows(array, members, counts, length)
        return latest_rows(array.made(), members, counts, length)

    def digest_rows(
        self,
        name: str,
        members: np.ndarray,
        counts: np.ndarray,
        weights: np.ndarray,
        digest: Digest,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Reduce an output that is one ring, as `rings.digest_rows` does, wherever its rows are."""
        array = self.arrays[name]
        if array.remote is not None:
            return array.remote.digest_rows(array, members, counts, weights, digest)
        return digest_rows(array.made(), members, counts, weights, digest)
