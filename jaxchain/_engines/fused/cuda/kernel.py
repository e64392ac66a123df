"""A program compiled for some GPUs, and the launches that run it."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._disk_cache import cached
from ...._program.base import Batch, Program
from ...base import BURST_SECONDS, MAX_BUDGET, MAX_BUDGET_GROWTH
from ..arrays import KernelArray, checked_arrays
from .driver import Gpu, LoadedKernel
from .loop import gpu_kernel_ir, gpu_target, to_ptx

_ALIGNMENT = 256
"""Each array starts at a multiple of this many bytes, as an allocation of its own would."""

_FIRST_BUDGET = 32
"""The iterations of the first launch. They are few, because their cost is not yet known."""

_MIN_SECONDS = 1e-6
"""A launch counts as at least this long, in case a coarse clock gives it no time at all."""

_WRITTEN_GROUPS = ("state", "outputs")


class _Staged(NamedTuple):
    """One of a batch's arrays on its way to the device and back."""

    array: KernelArray
    packed: np.ndarray
    """The host's copy in the device's layout."""
    address: int


class GpuKernel:
    """The `Kernel` of the fused engine on GPUs. It is compiled once, for the oldest of them.

    The PTX of a program with a key comes from the disk cache.
    """

    def __init__(self, program: Program, gpus: Sequence[Gpu]) -> None:
        target = gpu_target(min(gpu.capability for gpu in gpus))

        def make() -> bytes:
            return to_ptx(gpu_kernel_ir(program, target), target).encode()

        ptx = (make() if program.key is None else cached((program.key, target), make)).decode()
        self._program = program
        self._functions = [(gpu, gpu.load_kernel(ptx)) for gpu in gpus]

    def run(self, batch: Batch, members: np.ndarray, worker: int) -> Iterator[int]:
        """Copy the members to the worker's GPU, run them and copy them back. See `Kernel.run`.

        The batch changes only once all are done, so a failing device leaves nothing half written.
        """
        gpu, function = self._functions[worker % len(self._functions)]
        arrays = checked_arrays(self._program, batch)
        count = len(members)
        if not count:
            return
        packed = [_pack(array, members) for array in arrays]
        queue_bytes = count * np.dtype(np.int32).itemsize
        finished_bytes = count * np.dtype(bool).itemsize
        offsets, n_bytes = _arrange([queue_bytes, finished_bytes, *(p.nbytes for p in packed)])
        with gpu.allocate(n_bytes) as base:
            queue_address, finished_address, *addresses = (base + offset for offset in offsets)
            staged = list(map(_Staged, arrays, packed, addresses))
            written = [item for item in staged if item.array.group in _WRITTEN_GROUPS]
            for item in staged:
                gpu.upload(item.address, item.packed)
            yield from _launch_until_done(
                gpu, function, count, queue_address, finished_address, staged
            )
            for item in written:
                gpu.download(item.packed, item.address)
        for item in written:
            item.array.values[members] = np.moveaxis(item.packed, -1, 0)


def _pack(array: KernelArray, members: np.ndarray) -> np.ndarray:
    """Return the part of an array that `members` need, with the member as the last axis."""
    if array.group == "tables":
        return array.values
    return np.ascontiguousarray(np.moveaxis(array.values[members], 0, -1))


def _arrange(sizes: list[int]) -> tuple[list[int], int]:
    """Lay out arrays of these sizes in one allocation. Return their offsets, and its size."""
    offsets = []
    end = 0
    for size in sizes:
        offsets.append(end)
        end += math.ceil(size / _ALIGNMENT) * _ALIGNMENT
    return offsets, end


def _launch_until_done(
    gpu: Gpu,
    function: LoadedKernel,
    count: int,
    queue_address: int,
    finished_address: int,
    staged: list[_Staged],
) -> Iterator[int]:
    """Launch a thread for each unfinished member, again and again, and yield how many finish.

    The budget of iterations adapts so that a launch takes about `BURST_SECONDS`.
    """
    array_arguments: list[np.generic] = []
    for item in staged:
        array_arguments += [np.uint64(item.address), np.int32(item.array.length)]
    pointers = [np.uint64(queue_address), np.uint64(finished_address)]
    queue = np.arange(count, dtype=np.int32)
    budget = _FIRST_BUDGET
    while len(queue):
        finished = np.empty(len(queue), bool)
        counts = [np.int32(len(queue)), np.int32(count), np.int32(budget)]
        started = time.perf_counter()
        gpu.upload(queue_address, queue)
        gpu.launch(function, len(queue), [*pointers, *counts, *array_arguments])
        gpu.download(finished, finished_address)
        seconds = max(time.perf_counter() - started, _MIN_SECONDS)
        growth = min(BURST_SECONDS / seconds, MAX_BUDGET_GROWTH)
        budget = int(np.clip(budget * growth, 1, MAX_BUDGET))
        queue = queue[~finished]
        yield int(finished.sum())
