"""A program compiled for some GPUs, and the launches that run it."""

import functools
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...._disk_cache import cached
from ...._errors import warn
from ...._program.base import Batch, Program
from ...base import MAX_BUDGET, MAX_BUDGET_GROWTH, DeviceError
from ..arrays import checked_lengths, layout
from ..cpu_kernel import CpuKernel
from ..target import host
from . import kernel_check
from .driver import Gpu, LoadedKernel
from .loop import gpu_kernel_ir, gpu_target, to_ptx
from .resident import ResidentBatch

_LAUNCH_SECONDS = 0.01
"""A launch lasts about this long, which is far longer than it takes to set one off. Between two
launches, the members that are left are packed together, or are handed to the CPU."""

_LEAST_BUDGET = 32
"""The iterations of the first launch. They are few, because their cost is not yet known."""

_MIN_SECONDS = 1e-6
"""A launch counts as at least this long, in case a coarse clock gives it no time at all."""


class GpuCode:
    """A program's PTX, and its *twin*, which is a CPU's kernel that gives the very same bits.

    The PTX is written once, for the oldest GPU. With a program's key it comes from the disk cache.
    """

    def __init__(self, program: Program, gpus: Sequence[Gpu], dtype: np.dtype) -> None:
        self.program = program
        self._target = gpu_target(min(gpu.capability for gpu in gpus))
        self._dtype = dtype
        ptx = self._make_ptx() if program.key is None else cached(self._key, self._make_ptx)
        self._ptx = ptx.decode()
        self._functions: dict[Gpu, LoadedKernel] = {}
        self._lock = threading.Lock()

    @functools.cached_property
    def twin(self) -> CpuKernel:
        return CpuKernel(self.program, host(), self._dtype, twin_of=self._target)

    def function_on(self, gpu: Gpu, batch: Batch, members: np.ndarray) -> LoadedKernel:
        """Return the kernel on a GPU. The first time, it is checked on some of these members.

        The disk cache remembers a check that this kind of card has passed under this driver.
        """
        with self._lock:
            if gpu not in self._functions:
                function = gpu.load_kernel(self._ptx)
                check = functools.partial(self._check, gpu, function, batch, members)
                if has_twins() and self.program.key is None:
                    check()
                elif has_twins():
                    cached(("kernel check", gpu.description, *self._key), check)
                self._functions[gpu] = function
            return self._functions[gpu]

    @property
    def _key(self) -> tuple[object, ...]:
        return self.program.key, self._target

    def _make_ptx(self) -> bytes:
        return to_ptx(gpu_kernel_ir(self.program, self._target), self._target).encode()

    def _check(self, gpu: Gpu, function: LoadedKernel, batch: Batch, members: np.ndarray) -> bytes:
        """Raise a `DeviceError` unless copies of some members run alike on the GPU and the twin."""
        on_gpu, on_cpu = kernel_check.two_copies(batch, members)
        everyone = np.arange(on_gpu.size)
        launcher = _Launcher(self.program, function, on_gpu, gpu)
        launcher.resident.acquire(everyone)
        finished = launcher.launch(everyone.astype(np.int32), kernel_check.ITERATIONS)
        # Only a member that runs alone gets exactly its budget on a CPU.
        bursts = (
            self.twin.bursts(on_cpu, one, kernel_check.ITERATIONS) for one in everyone[:, None]
        )
        expected = np.array([next(burst) for burst in bursts], bool)
        kernel_check.require_equal(on_gpu, on_cpu, finished, expected)
        return b"passed"


def has_twins() -> bool:
    """Return whether this CPU can round as a GPU does, which takes a fused multiply-add."""
    return host().has_fma


@dataclass
class GpuKernel:
    """The `Kernel` of the fused engine on GPUs."""

    code: GpuCode
    gpus: Sequence[Gpu]
    tail: int = 0
    """Once no more than this many members are left, the twin runs them."""
    may_give_way: bool = False
    """Whether the twin runs all members if a GPU cannot load the kernel, or fails its check."""
    has_given_way: bool = False

    def run(self, batch: Batch, members: np.ndarray, worker: int) -> Iterator[int]:
        """See `Kernel.run`. A batch stays with the GPU on which it first ran."""
        # Indexing checks that every member exists, which the kernel does not.
        queue = np.arange(batch.size, dtype=np.int32).take(members)
        if len(queue) > self.tail and (launcher := self._launcher(batch, members, worker)):
            queue = yield from launcher.run(queue, self.tail)
        if len(queue):
            resident = batch.on_device
            on_host = batch if resident is None else resident.on_host(batch, queue)
            yield from self.code.twin.run(on_host, queue, worker)

    def _launcher(self, batch: Batch, members: np.ndarray, worker: int) -> "_Launcher | None":
        if self.has_given_way:
            return None
        gpu = self.gpus[worker % len(self.gpus)]
        if batch.on_device is not None:
            gpu = batch.on_device.transfers.gpu
        try:
            function = self.code.function_on(gpu, batch, members)
        except DeviceError as error:
            if not self.may_give_way:
                raise
            self.has_given_way = True
            warn(f"using the CPU for part of the work, as the GPU cannot do it: {error}")
            return None
        return _Launcher(self.code.program, function, batch, gpu)


class _Launcher:
    """The launches of one kernel on one batch."""

    def __init__(self, program: Program, function: LoadedKernel, batch: Batch, gpu: Gpu) -> None:
        lengths = checked_lengths(program, batch)
        if batch.on_device is None:
            batch.on_device = ResidentBatch(batch, gpu)
        self.resident: ResidentBatch = batch.on_device
        self._function = function
        self._array_arguments: list[int] = []
        for key, length in zip(layout(program), lengths, strict=True):
            self._array_arguments += [self.resident.addresses[key], length]

    def run(self, queue: np.ndarray, tail: int) -> Generator[int, None, np.ndarray]:
        """Launch a thread for each unfinished member, until at most `tail` are left to return.

        This yields how many members finish. A caller that has kept one of the arrays may look them
        up in it, so that caller is told of them only at the end.
        """
        self.resident.acquire(queue)
        is_watched = self.resident.is_watched()
        untold = 0
        budget = _LEAST_BUDGET
        while len(queue) > tail:
            started = time.perf_counter()
            finished = self.launch(queue, budget)
            budget = next_budget(budget, time.perf_counter() - started)
            n_finished = int(np.count_nonzero(finished))
            queue = queue[~finished] if n_finished else queue
            untold += n_finished if is_watched else 0
            yield 0 if is_watched else n_finished
        self.resident.release_held()
        yield untold
        return queue

    def launch(self, queue: np.ndarray, budget: int) -> np.ndarray:
        """Run each member in the queue for up to `budget` iterations, and return which are done."""
        transfers = self.resident.transfers
        queue_address = self.resident.addresses["launch", "queue"]
        finished_address = self.resident.addresses["launch", "finished"]
        transfers.send(queue_address, queue)
        arguments = [queue_address, finished_address, len(queue), budget]
        transfers.launch(self._function, len(queue), arguments + self._array_arguments)
        return transfers.receive(finished_address, queue.shape, bool)


def next_budget(budget: int, seconds: float) -> int:
    """Return the budget for the next launch, after one of `budget` iterations took `seconds`."""
    growth = min(_LAUNCH_SECONDS / max(seconds, _MIN_SECONDS), MAX_BUDGET_GROWTH)
    return min(max(int(budget * growth), _LEAST_BUDGET), MAX_BUDGET)
