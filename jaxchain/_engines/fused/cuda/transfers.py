"""Copies and launches in one stream of a GPU.

The host only ever packs rows into pinned memory, and reads rows from there. The device turns them
into its own layout. A copy to the device returns at once, and one from it waits for the stream.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._disk_cache import cached
from .copy_kernels import latest_rows_ir, move_ir
from .driver import Gpu, LoadedKernel
from .loop import gpu_target, to_ptx
from .memory import lend_stream, pinned_array

_ALIGNMENT = 256
"""Each array starts at a multiple of this many bytes, as an allocation of its own would."""

_MOST_STAGED_BYTES = 16 << 20
"""Rows pass through a buffer of up to this size, which takes far longer to copy than to set off."""


class Place(NamedTuple):
    """Where an array with a row for each member lies on the device. The strides count items."""

    address: int
    dtype: np.dtype
    row_shape: tuple[int, ...]
    member_stride: int
    item_stride: int

    @property
    def width(self) -> int:
        """The number of items in a row."""
        return math.prod(self.row_shape)

    @property
    def row_bytes(self) -> int:
        return self.width * self.dtype.itemsize

    @property
    def is_packed(self) -> bool:
        """Whether its layout is that of the host."""
        return self.member_stride == self.width and (self.item_stride == 1 or self.width == 1)

    def from_member(self, member: int) -> "Place":
        """Return the place of the array without its members before this one."""
        return self._replace(
            address=self.address + member * self.member_stride * self.dtype.itemsize
        )


def aligned(n_bytes: int) -> int:
    return math.ceil(n_bytes / _ALIGNMENT) * _ALIGNMENT


class Transfers:
    """A stream that is borrowed for one batch, with `n_bytes` of device memory at `address`.

    Where a method takes `members`, None stands for all of them.
    """

    def __init__(self, gpu: Gpu, n_bytes: int) -> None:
        self.gpu = gpu
        self._stream = lend_stream(gpu, self)
        self._stream.wait()  # Its last borrower may have been stopped halfway.
        self.address = self._stream.block("arrays", n_bytes)
        self._piece_bytes = min(n_bytes, _MOST_STAGED_BYTES)
        self._outbox = pinned_array(gpu, (0,), np.uint8)
        self._outbox_used = 0

    def launch(self, kernel: LoadedKernel, threads: int, arguments: Sequence[int]) -> None:
        self.gpu.launch(kernel, threads, arguments, self._stream.handle)

    def send(self, address: int, values: np.ndarray) -> None:
        """Copy an array to the device as it is. The caller may change it straight afterwards."""
        if not values.size:
            return
        if self._outbox_used + values.nbytes > len(self._outbox):
            self._wait()
            if values.nbytes > len(self._outbox):
                n_bytes = max(values.nbytes, self._piece_bytes)
                self._outbox = pinned_array(self.gpu, (n_bytes,), np.uint8)
        staged = np.ndarray(values.shape, values.dtype, self._outbox, self._outbox_used)
        staged[...] = values
        self._outbox_used += aligned(values.nbytes)
        source = staged.ctypes.data
        self.gpu.call("cuMemcpyHtoDAsync", address, source, values.nbytes, self._stream.handle)

    def receive(self, address: int, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """Return a copy of an array on the device, once all earlier work is done."""
        values = pinned_array(self.gpu, shape, dtype)
        self._fetch(values, address)
        self._wait()
        return values

    def fill(self, place: Place, size: int, row: np.ndarray) -> None:
        """Give the same row, or one number throughout, to all `size` members."""
        if row.size == 1:
            size *= place.width
            place = Place(place.address, place.dtype, (), 1, 1)
            row = row.reshape(1)
        row = np.broadcast_to(row, (1, *place.row_shape)).astype(place.dtype)
        (packed,) = self._staging(row.nbytes)
        self.send(packed, row)
        self._move(place, packed, None, size, packed_stride=0, is_upload=True)

    def upload(self, place: Place, values: np.ndarray, members: np.ndarray | None) -> None:
        """Copy these members' rows of `values` to their place."""
        for piece in self._pieces(len(values if members is None else members), place.row_bytes):
            rows = values[piece] if members is None else values.take(members[piece], axis=0)
            if members is None and place.is_packed:
                self.send(place.from_member(piece.start).address, rows)
                continue
            part, packed, listed = self._stage_piece(place, piece, members)
            self.send(packed, rows)
            self._move(part, packed, listed, len(rows), packed_stride=place.width, is_upload=True)

    def download(self, place: Place, size: int, members: np.ndarray | None) -> np.ndarray:
        """Return these members' rows, of an array that has `size` members."""
        count = size if members is None else len(members)
        if members is None and place.is_packed:
            return self.receive(place.address, (count, *place.row_shape), place.dtype)
        values = pinned_array(self.gpu, (count, *place.row_shape), place.dtype)
        for piece in self._pieces(count, place.row_bytes):
            part, packed, listed = self._stage_piece(place, piece, members)
            n_rows = piece.stop - piece.start
            self._move(part, packed, listed, n_rows, packed_stride=place.width, is_upload=False)
            self._fetch(values[piece], packed)
        self._wait()
        return values

    def latest_rows(
        self, place: Place, members: np.ndarray, counts: np.ndarray, length: int
    ) -> np.ndarray:
        """Return what `rings.latest_rows` would for the output at `place`."""
        assert place.dtype == np.float64
        n_rows, n_columns = place.row_shape
        n_rings = counts.shape[1]
        values = pinned_array(self.gpu, (len(members), n_rings, length, n_columns), place.dtype)
        for piece in self._pieces(len(members), values[:1].nbytes):
            rows = values[piece]
            integers = np.concatenate([members[piece], counts[piece].ravel()], dtype=np.int32)
            packed, listed = self._staging(rows.nbytes, integers.nbytes)
            self.send(listed, integers)
            pointers = (place.address, packed, listed, listed + len(rows) * integers.itemsize)
            arguments = (*pointers, rows.size, n_rows, n_columns, n_rings, length)
            self.launch(_loaded(self.gpu, latest_rows_ir), rows.size, arguments)
            self._fetch(rows, packed)
        self._wait()
        return values

    def _pieces(self, count: int, row_bytes: int) -> Iterator[slice]:
        """Cut rows into pieces that fit into the buffer. Rows of no bytes need no copying."""
        if row_bytes:
            at_once = max(self._piece_bytes // row_bytes, 1)
            for first in range(0, count, at_once):
                yield slice(first, min(first + at_once, count))

    def _stage_piece(
        self, place: Place, piece: slice, members: np.ndarray | None
    ) -> tuple[Place, int, int | None]:
        """Return the arguments `place`, `packed` and `listed` with which to move a piece."""
        n_bytes = (piece.stop - piece.start) * place.row_bytes
        if members is None:
            return place.from_member(piece.start), self._staging(n_bytes)[0], None
        chosen = members[piece].astype(np.int32)
        packed, listed = self._staging(n_bytes, chosen.nbytes)
        self.send(listed, chosen)
        return place, packed, listed

    def _staging(self, *sizes: int) -> list[int]:
        """Return device addresses for buffers of these sizes, which last until the next call.

        A stream does its work in order, so earlier work is over before they are written again.
        """
        offsets = [sum(map(aligned, sizes[:i])) for i in range(len(sizes) + 1)]
        start = self._stream.block("staging", max(offsets.pop(), self._piece_bytes))
        return [start + offset for offset in offsets]

    def _move(
        self,
        place: Place,
        packed: int,
        listed: int | None,
        n_rows: int,
        *,
        packed_stride: int,
        is_upload: bool,
    ) -> None:
        """Launch the kernel of `move_ir`. `listed` is the address of the members, if any."""
        n_items = n_rows * place.width
        if n_items:
            pointers = (place.address, packed, listed or packed)
            strides = (place.member_stride, place.item_stride, packed_stride)
            sizes = (n_items, place.width, place.dtype.itemsize)
            arguments = (*pointers, *sizes, *strides, listed is not None, is_upload)
            self.launch(_loaded(self.gpu, move_ir), n_items, arguments)

    def _fetch(self, pinned: np.ndarray, address: int) -> None:
        if pinned.size:
            stream = self._stream.handle
            self.gpu.call("cuMemcpyDtoHAsync", pinned.ctypes.data, address, pinned.nbytes, stream)

    def _wait(self) -> None:
        self._stream.wait()
        self._outbox_used = 0


@functools.cache
def _loaded(gpu: Gpu, make_ir: Callable[[], str]) -> LoadedKernel:
    """Return one of the `copy_kernels` on a GPU."""
    target = gpu_target(gpu.capability)
    ptx = cached((make_ir.__name__, target), lambda: to_ptx(make_ir(), target).encode())
    return gpu.load_kernel(ptx.decode())
