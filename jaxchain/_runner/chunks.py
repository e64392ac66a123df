"""Chunks of members, spread over an engine's workers."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from .._engines.base import Kernel
from .._errors import InputError
from .._program.base import Batch
from .progress import progress_bar

_CHUNK_BYTES = 80 << 20
_MOST_MEMBERS = 32_768  # in a chunk


class _Cancelled(Exception):
    pass


@dataclass(frozen=True)
class Worker:
    """What a chunk's job runs its kernels through."""

    number: int
    cancelled: threading.Event
    report: Callable[[float], None]  # the progress made, in members

    @classmethod
    def alone(cls) -> "Worker":
        """For small jobs in the caller's own thread."""
        return cls(0, threading.Event(), lambda amount: None)

    def scaled(self, factor: float) -> "Worker":
        """For a job in which each member is only this share of what the bar counts."""
        return Worker(self.number, self.cancelled, lambda amount: self.report(amount * factor))

    def run(self, kernel: Kernel, batch: Batch, members: np.ndarray, share: float = 0.0) -> None:
        """Run these members to their end. Each then counts as `share` of a finished member."""
        for finished in kernel.run(batch, members, self.number):
            if self.cancelled.is_set():
                raise _Cancelled
            self.report(share * finished)


def run_chunks(
    job: Callable[[np.ndarray, Worker], None], size: int, bytes_per_member: int, workers: int, progress: bool | None
) -> None:
    """Call `job` on chunks of `range(size)`. No member's result may depend on its chunk."""
    workers = min(workers, math.ceil(size / 4))
    chunks = _chunks(size, int(np.clip(_CHUNK_BYTES // bytes_per_member, 1, _MOST_MEMBERS)), workers)
    cancelled, lock = threading.Event(), threading.Lock()

    def work(worker: Worker) -> None:
        while not cancelled.is_set():
            with lock:
                members = next(chunks, None)
            if members is None:
                return
            job(members, worker)

    with progress_bar(size, progress) as report, ThreadPoolExecutor(workers, "jaxchain") as pool:
        try:
            running = {pool.submit(work, Worker(number, cancelled, report)) for number in range(workers)}
            while running:  # in short waits, which Ctrl-C can interrupt on every system
                finished, running = wait(running, 0.25, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
        finally:
            cancelled.set()


def _chunks(size: int, most: int, workers: int) -> Iterator[np.ndarray]:
    """Neighbours cost about the same, so each block of them is dealt out like cards."""
    block = math.ceil(size / math.ceil(size / (most * workers)))
    for start in range(0, size, block):
        end = min(start + block, size)
        for first in range(start, min(start + workers, end)):
            yield np.arange(first, end, workers)


def require_memory(result_bytes: int, remedy: str) -> None:
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # not known on this system
        return
    if result_bytes > 0.8 * memory:
        raise InputError(
            f"the result would take {result_bytes / 1e9:,.1f} GB, and this machine has {memory / 1e9:.1f} GB: {remedy}"
        )
