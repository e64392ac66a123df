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
from ...._program.grid_rows import GridRows
from ...._program.rings import Digest
from .copy_kernels import grid_column_ir, latest_rows_ir, move_ir
from .digest_kernels import block_statistics_ir, least_distances_ir
from .driver import Gpu, LoadedKernel
from .loop import gpu_target, to_ptx
from .memory import lend_stream, pinned_array

_ALIGNMENT = 256
"""Each array starts at a multiple of this many bytes, as an allocation of its own would."""

_MOST_STAGED_BYTES = 16 << 20
"""Rows pass through a buffer of up to this size, which takes far longer to copy than to set off."""


class Place(NamedTuple):
    """Where an array with a row for each of `size` members lies on the device."""

    address: int
    dtype: np.dtype
    size: int
    row_shape: tuple[int, ...]
    tile: int
    """The array has the axes `[member // tile, item, member % tile]`."""

    @property
    def width(self) -> int:
        """The number of items in a row."""
        return math.prod(self.row_shape)

    @property
    def row_bytes(self) -> int:
        return self.width * self.dtype.itemsize

    @property
    def n_items(self) -> int:
        """The items that it has room for. Its last tile is whole, although it may not be full."""
        return math.ceil(self.size / self.tile) * self.tile * self.width

    @property
    def is_packed(self) -> bool:
        """Whether its layout is that of the host."""
        return self.tile == 1 or self.width == 1


class _Piece(NamedTuple):
    """Some rows of a copy, on their way through the device's buffer."""

    rows: slice
    packed: int
    """The address of the rows."""
    listed: int | None
    """The address of their members' numbers, unless those are the rows' own."""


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
        self._stream.hold(self._outbox)
        source = staged.ctypes.data
        self.gpu.call("cuMemcpyHtoDAsync", address, source, values.nbytes, self._stream.handle)

    def receive(self, address: int, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """Return a copy of an array on the device, once all earlier work is done."""
        values = pinned_array(self.gpu, shape, dtype)
        self._fetch(values, address)
        self._wait()
        return values

    def fill(self, place: Place, row: np.ndarray) -> None:
        """Give the same row, or one number throughout, to all members."""
        if row.size == 1:
            place = Place(place.address, place.dtype, place.n_items, (), tile=1)
            row = row.reshape(1)
        row = np.broadcast_to(row, (1, *place.row_shape)).astype(place.dtype)
        (packed,) = self._staging(row.nbytes)
        self.send(packed, row)
        self._move(place, _Piece(slice(0, place.size), packed, None), is_upload=True, repeats=True)

    def fill_from_grid(self, place: Place, rows: GridRows) -> None:
        """Give all members their rows of a grid. Only the values along its axes are copied."""
        for item, (values, stride) in enumerate(rows.columns):
            # Along a very long axis, these members have only a few of the values.
            first_run = rows.first // stride
            n_runs = min((rows.first + place.size - 1) // stride + 1 - first_run, len(values))
            used = values.take(first_run + np.arange(n_runs), mode="wrap").astype(place.dtype)
            (packed,) = self._staging(used.nbytes)
            self.send(packed, used)
            sizes = (place.size, place.width, place.dtype.itemsize, place.tile, item)
            arguments = (place.address, packed, *sizes, rows.first % stride, stride, n_runs)
            self.launch(_loaded(self.gpu, grid_column_ir), place.size, arguments)

    def upload(self, place: Place, values: np.ndarray, members: np.ndarray | None) -> None:
        """Copy these members' rows of `values` to their place."""
        for rows in self._cut(place.size if members is None else len(members), place.row_bytes):
            if members is None and place.is_packed:
                self.send(place.address + rows.start * place.row_bytes, values[rows])
                continue
            piece = self._staged(place, rows, members)
            chosen = values[rows] if members is None else values.take(members[rows], axis=0)
            self.send(piece.packed, chosen)
            self._move(place, piece, is_upload=True)

    def download(self, place: Place, members: np.ndarray | None) -> np.ndarray:
        """Return these members' rows."""
        count = place.size if members is None else len(members)
        if members is None and place.is_packed:
            return self.receive(place.address, (count, *place.row_shape), place.dtype)
        values = pinned_array(self.gpu, (count, *place.row_shape), place.dtype)
        for rows in self._cut(count, place.row_bytes):
            piece = self._staged(place, rows, members)
            self._move(place, piece, is_upload=False)
            self._fetch(values[rows], piece.packed)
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
        for piece in self._cut(len(members), values[:1].nbytes):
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

    def digest_rows(
        self,
        place: Place,
        members: np.ndarray,
        counts: np.ndarray,
        weights: np.ndarray,
        digest: Digest,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what `rings.digest_rows` would for the output at `place`."""
        assert place.dtype == np.float64
        shape = (len(members), len(digest.statistics), digest.blocks)
        statistics = pinned_array(self.gpu, shape, np.float64)
        least = pinned_array(self.gpu, shape[:1], np.float64)
        inputs = [np.array(each, np.int32) for each in (members, counts, digest.statistics)]
        inputs.append(weights.astype(np.float64))
        arrays = (statistics, least, *inputs)
        for_statistics, for_least, *addresses = self._staging(*(each.nbytes for each in arrays))
        for address, values in zip(addresses, inputs, strict=True):
            self.send(address, values)
        *rings, requests, for_weights = addresses

        pointers = (place.address, for_statistics, *rings, requests)
        sizes = (statistics.size, *place.row_shape, *shape[1:], digest.length // digest.blocks)
        self.launch(_loaded(self.gpu, block_statistics_ir), statistics.size, (*pointers, *sizes))
        pointers = (place.address, for_least, *rings, for_weights)
        compared = digest.compared
        sizes = (least.size, *place.row_shape, compared.start, len(compared), digest.lags)
        self.launch(_loaded(self.gpu, least_distances_ir), least.size, (*pointers, *sizes))
        self._fetch(statistics, for_statistics)
        self._fetch(least, for_least)
        self._wait()
        return statistics, least

    def _cut(self, count: int, row_bytes: int) -> Iterator[slice]:
        """Cut rows into pieces that fit into the buffer. Rows of no bytes need no copying."""
        if row_bytes:
            at_once = max(self._piece_bytes // row_bytes, 1)
            for first in range(0, count, at_once):
                yield slice(first, min(first + at_once, count))

    def _staged(self, place: Place, rows: slice, members: np.ndarray | None) -> _Piece:
        """Make room on the device for some rows, and send the numbers of their members."""
        n_bytes = (rows.stop - rows.start) * place.row_bytes
        if members is None:
            return _Piece(rows, self._staging(n_bytes)[0], None)
        chosen = members[rows].astype(np.int32)
        packed, listed = self._staging(n_bytes, chosen.nbytes)
        self.send(listed, chosen)
        return _Piece(rows, packed, listed)

    def _staging(self, *sizes: int) -> list[int]:
        """Return device addresses for buffers of these sizes, which last until the next call.

        A stream does its work in order, so earlier work is over before they are written again.
        """
        offsets = [sum(map(aligned, sizes[:i])) for i in range(len(sizes) + 1)]
        start = self._stream.block("staging", max(offsets.pop(), self._piece_bytes))
        return [start + offset for offset in offsets]

    def _move(self, place: Place, piece: _Piece, *, is_upload: bool, repeats: bool = False) -> None:
        """Launch the kernel of `move_ir`. A piece that `repeats` has one row for all members."""
        n_items = (piece.rows.stop - piece.rows.start) * place.width
        if n_items:
            pointers = (place.address, piece.packed, piece.listed or piece.packed)
            sizes = (n_items, place.width, place.dtype.itemsize, place.tile)
            rows = (0 if repeats else place.width, piece.rows.start, piece.listed is not None)
            self.launch(_loaded(self.gpu, move_ir), n_items, (*pointers, *sizes, *rows, is_upload))

    def _fetch(self, pinned: np.ndarray, address: int) -> None:
        if pinned.size:
            self._stream.hold(pinned)
            stream = self._stream.handle
            self.gpu.call("cuMemcpyDtoHAsync", pinned.ctypes.data, address, pinned.nbytes, stream)

    def _wait(self) -> None:
        self._stream.wait()
        self._outbox_used = 0


@functools.cache
def _loaded(gpu: Gpu, make_ir: Callable[[], str]) -> LoadedKernel:
    """Return one of the small kernels on a GPU."""
    target = gpu_target(gpu.capability)
    ptx = cached((make_ir.__name__, target), lambda: to_ptx(make_ir(), target).encode())
    return gpu.load_kernel(ptx.decode())
