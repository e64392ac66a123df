"""Cutting members into chunks, and running those on this machine's threads."""

import contextlib
import contextvars
import dataclasses
import functools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._engines.base import MEMBERS_IN_A_LAUNCH, Engine, Kernel
from .._idle import do_idle_work
from .._program.base import Batch

Item = TypeVar("Item")

Report = Callable[[float], None]
"""A function that adds a number of finished members to the progress bar."""

_LEAST_MEMBERS_FOR_A_THREAD = 4
"""A kernel runs several members side by side, so a thread for fewer would gain no time."""

_LEAST_MEMBERS_TO_SPREAD = 8
"""A thread's share of a small job fills at least one vector of lanes."""

_EVEN_CHUNKS_FOR_A_THREAD = 4
_LEAST_EVEN_CHUNK = 4096
"""Consecutive chunks differ somewhat in cost. So each thread gets several, and all end together.
But no chunk is made so small that setting it up takes as long as running it."""

_WAIT_SECONDS = 0.25
"""The main thread waits in spells of this length. Some systems cannot interrupt a long wait."""


def report_nothing(amount: float) -> None:
    """Stand in for a progress bar that is not shown."""


class Cancelled(Exception):
    """Raised in a thread to end its job, after another thread's error, Ctrl-C or a `stopped_by`."""


_STOP: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)


@contextlib.contextmanager
def stopped_by(event: threading.Event | None) -> Iterator[None]:
    """Let another thread cancel the analyses in this block, after their kernels' present bursts."""
    token = _STOP.set(event)
    try:
        yield
    finally:
        _STOP.reset(token)


@dataclass(frozen=True)
class Worker:
    """The thread that a job runs in. The job runs its kernels through `run`."""

    number: int
    """Its place among the engine's workers. With several devices, this selects one."""
    cancelled: threading.Event
    report: Report

    @classmethod
    def alone(cls, number: int = 0) -> "Worker":
        """Return a worker for the caller's own thread, which shows no progress."""
        return cls(number, threading.Event(), report_nothing)

    def scaled(self, factor: float) -> "Worker":
        """Return this worker for a job in which each member counts as `factor` on the bar."""
        return Worker(self.number, self.cancelled, lambda amount: self.report(amount * factor))

    def run(self, kernel: Kernel, batch: Batch, members: np.ndarray, share: float = 0.0) -> None:
        """Run these members of the batch, in place, until each is done.

        Each then counts as `share` of a finished member on the progress bar.
        """
        stop = _STOP.get() or self.cancelled
        for finished in kernel.run(batch, members, self.number):
            if self.cancelled.is_set() or stop.is_set():
                raise Cancelled
            self.report(share * finished)


@dataclass(frozen=True)
class SpreadingWorker(Worker):
    """The caller's thread in a small job. It spreads each long run of a kernel over threads.

    Only one thread can run Python at a time. Threads with a few members each would spend most of
    their time in handing that right to each other.
    """

    threads: int = 1

    def scaled(self, factor: float) -> Worker:
        return dataclasses.replace(self, report=lambda amount: self.report(amount * factor))

    def run(self, kernel: Kernel, batch: Batch, members: np.ndarray, share: float = 0.0) -> None:
        threads = min(self.threads, len(members) // _LEAST_MEMBERS_TO_SPREAD)
        if threads < 2 or batch.ends_at_once:
            super().run(kernel, batch, members, share)
            return

        def run_part(part: np.ndarray, worker: Worker) -> None:
            worker.run(kernel, batch, part, share)

        on_threads(run_part, [members[i::threads] for i in range(threads)], threads, self.report)


def run_chunks(
    job: Callable[[np.ndarray, Worker], None], size: int, bytes_per_member: int, engine: Engine
) -> None:
    """Call `job` on chunks of `range(size)`, on this machine. The job keeps its own results."""
    if not size:
        return
    threads = useful_threads(size, engine)
    chunks = interleaved_chunks(size, chunk_size(bytes_per_member, engine), threads)
    on_threads(job, map(as_indices, chunks), threads, report_nothing)


def on_threads(
    task: Callable[[Item, Worker], None], items: Iterable[Item], threads: int, report: Report
) -> None:
    """Call `task` for each item, in this many threads. An item is drawn when a thread is free.

    An error or Ctrl-C stops the other threads after their kernels' current bursts. An error is
    raised once they have stopped, but Ctrl-C does not wait for that.
    """
    cancelled = threading.Event()
    lock = threading.Lock()
    waiting = iter(items)
    stop = _STOP.get()

    def work(worker: Worker) -> None:
        """Take items until none is left."""
        while not cancelled.is_set():
            with lock:
                item = next(waiting, None)
            if item is None:
                return
            with stopped_by(stop):
                task(item, worker)

    running: set[Future[None]] = set()
    try:
        for number in range(threads):
            running.add(_pool().submit(work, Worker(number, cancelled, report)))
        while running:
            seconds = 0 if do_idle_work() else _WAIT_SECONDS
            finished, running = wait(running, seconds, FIRST_EXCEPTION)
            for future in finished:
                future.result()  # raises the thread's error, if it had one
    finally:
        cancelled.set()
        if sys.exc_info()[0] is not KeyboardInterrupt:
            wait(running)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Return the threads of this process. One is added whenever none of them is idle.

    They are kept, because an analysis has many runs that take no longer than starting a thread.
    """
    return ThreadPoolExecutor(sys.maxsize, "jaxchain")


if hasattr(os, "register_at_fork"):
    # A child process has none of its parent's threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def useful_threads(size: int, engine: Engine) -> int:
    """Return how many of the engine's workers `size` members can keep busy."""
    return min(engine.workers, math.ceil(size / _LEAST_MEMBERS_FOR_A_THREAD))


def chunk_size(bytes_per_member: int, engine: Engine) -> int:
    """Return the most members that one chunk may have on this engine. It is at least 1."""
    limits = engine.limits()
    return int(np.clip(limits.bytes // bytes_per_member, 1, limits.members))


def launch_size(bytes_per_member: int, engine: Engine) -> int:
    """Return the most members to run at once. On a CPU, that is the size of a chunk."""
    launch_bytes = engine.limits().launch_bytes
    if not launch_bytes:
        return chunk_size(bytes_per_member, engine)
    return int(np.clip(launch_bytes // bytes_per_member, 1, MEMBERS_IN_A_LAUNCH))


def interleaved_chunks(size: int, largest: int, threads: int) -> Iterator[range]:
    """Yield chunks of up to `largest` members that cover `range(size)`, which may not be empty.

    Neighbours in an ensemble take about the same time, and distant members may not. So each block
    of neighbours is dealt out to the threads in turn, like cards, and they finish together.
    """
    n_blocks = math.ceil(size / (largest * threads))
    block_size = math.ceil(size / n_blocks)
    for start in range(0, size, block_size):
        end = min(start + block_size, size)
        for first in range(start, min(start + threads, end)):
            yield range(first, end, threads)


def even_chunks(size: int, largest: int, threads: int) -> Iterator[range]:
    """Yield equal chunks of up to `largest` consecutive members that cover `range(size)`."""
    for_balance = min(_EVEN_CHUNKS_FOR_A_THREAD, size // (_LEAST_EVEN_CHUNK * threads))
    for_each_thread = max(math.ceil(size / (largest * threads)), for_balance)
    chunk = math.ceil(size / (for_each_thread * threads))
    for start in range(0, size, chunk):
        yield range(start, min(start + chunk, size))


def is_consecutive(members: np.ndarray) -> bool:
    """Return whether members that are in rising order, without repeats, have no gaps."""
    return len(members) > 0 and members[-1] - members[0] + 1 == len(members)


def as_slice(members: np.ndarray) -> slice | np.ndarray:
    """Return rising, evenly spaced indices as a slice, which is quicker to copy through."""
    spacing = members[1] - members[0] if len(members) > 1 else 0
    if spacing <= 0 or (np.diff(members) != spacing).any():
        return members
    return slice(members[0], members[-1] + 1, spacing)


def as_indices(members: range | np.ndarray) -> np.ndarray:
    """Return a range as an array. Unlike `np.asarray`, this does not visit each item in Python."""
    if isinstance(members, range):
        return np.arange(members.start, members.stop, members.step)
    return members
