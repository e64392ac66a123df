"""Streams and memory of a GPU, which are lent to one batch after another.

Allocating is slow, and freeing makes the whole device wait. So what falls free is kept until the
analysis ends.
"""

import contextlib
import ctypes
import gc
import math
import weakref
from collections import defaultdict, deque
from typing import Any, NamedTuple

import numpy as np

from ...base import DeviceError
from .driver import Gpu

_NON_BLOCKING = 1  # the flag of a stream that does not wait for the work of other libraries
_LEAST_PINNED_BYTES = 4096  # a page


class Block(NamedTuple):
    """Some memory of a device."""

    address: int = 0
    n_bytes: int = 0


class Stream:
    """A queue of work for a GPU, with the device memory that only this queue uses."""

    def __init__(self, gpu: Gpu) -> None:
        self.gpu = gpu
        self.handle: Any = gpu.call("cuStreamCreate", _NON_BLOCKING)
        self._blocks: dict[str, Block] = {}
        self._in_flight: list[np.ndarray] = []

    def hold(self, pinned: np.ndarray) -> None:
        """Keep an array until the queue is done with it, even if its owner is stopped first."""
        self._in_flight.append(pinned)

    def block(self, purpose: str, n_bytes: int) -> int:
        """Return the address of the memory for a purpose. If it must grow, its contents go."""
        n_bytes = max(n_bytes, 1)  # The driver refuses a size of zero.
        if self._blocks.get(purpose, Block()).n_bytes < n_bytes:
            self._free(purpose)
            self._blocks[purpose] = Block(_allocate(self.gpu, "cuMemAlloc", n_bytes), n_bytes)
        return self._blocks[purpose].address

    def wait(self) -> None:
        """Return when all work in the queue is done. Other threads run meanwhile."""
        self.gpu.call("cuStreamSynchronize", self.handle)
        self._in_flight.clear()

    def close(self) -> None:
        for purpose in list(self._blocks):
            self._free(purpose)
        self._in_flight.clear()  # Freeing has waited for the queue.
        _call_to_tidy_up(self.gpu, "cuStreamDestroy", self.handle)

    def _free(self, purpose: str) -> None:
        if purpose in self._blocks:
            _call_to_tidy_up(self.gpu, "cuStreamSynchronize", self.handle)
            _call_to_tidy_up(self.gpu, "cuMemFree", self._blocks.pop(purpose).address)


# No lock guards these, because their owners can be collected in the middle of any other code.
_spare_streams: defaultdict[Gpu, deque[Stream]] = defaultdict(deque)
_spare_pinned: defaultdict[tuple[Gpu, int], deque[int]] = defaultdict(deque)


def lend_stream(gpu: Gpu, borrower: object) -> Stream:
    """Return a stream that nothing else uses for as long as `borrower` lives."""
    try:
        stream = _spare_streams[gpu].pop()
    except IndexError:
        stream = Stream(gpu)
    weakref.finalize(borrower, _spare_streams[gpu].append, stream).atexit = False
    return stream


def pinned_array(gpu: Gpu, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return an array on the host, with any contents, that the GPU can reach without the host."""
    needed = max(int(math.prod(shape)) * np.dtype(dtype).itemsize, _LEAST_PINNED_BYTES)
    n_bytes = 1 << (needed - 1).bit_length()  # a power of two, so that other arrays can reuse it
    spare = _spare_pinned[gpu, n_bytes]
    try:
        address = spare.pop()
    except IndexError:
        address = _allocate(gpu, "cuMemAllocHost", n_bytes)
    array = np.ndarray(shape, dtype, memoryview((ctypes.c_char * n_bytes).from_address(address)))
    # Every view of the array keeps it alive.
    weakref.finalize(array, spare.append, address).atexit = False
    return array


def free_spare_memory() -> None:
    """Give all that no batch is using back to the driver."""
    for streams in list(_spare_streams.values()):
        with contextlib.suppress(IndexError):
            while True:
                streams.pop().close()
    for (gpu, _), addresses in list(_spare_pinned.items()):
        with contextlib.suppress(IndexError):
            while True:
                _call_to_tidy_up(gpu, "cuMemFreeHost", addresses.pop())


def _allocate(gpu: Gpu, call: str, n_bytes: int) -> int:
    try:
        return int(gpu.call(call, n_bytes))
    except MemoryError:
        gc.collect()  # A finished batch that is part of a cycle still holds its memory.
        free_spare_memory()
        return int(gpu.call(call, n_bytes))


def _call_to_tidy_up(gpu: Gpu, name: str, argument: Any) -> None:
    """After a fault such a call fails too, and the first error is the one to report."""
    with contextlib.suppress(DeviceError):
        gpu.call(name, argument)
