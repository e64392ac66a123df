"""Getting a job's rows: from a checkpoint that has them, or else from this machine or a cluster."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engines.base import Engine
from .._errors import InputError
from .._storage.checkpoint import Arrays, Checkpoint
from .chunks import (
    Report,
    SpreadingWorker,
    Worker,
    as_indices,
    chunk_size,
    even_chunks,
    interleaved_chunks,
    launch_size,
    on_threads,
    report_nothing,
    useful_threads,
)
from .cluster import cluster_threads, on_cluster
from .memory_retry import Job, MemoryRetry

# A checkpoint's files are named by their ranges of members. So if one of these three numbers
# changes, the chunks in existing checkpoints are no longer found.
_LEAST_PARTS = 32  # so that a crash loses only a small share of a run
_PARTS_FOR_A_THREAD = 4  # of a cluster, so that none is idle for long while the others finish
_LEAST_PART_SIZE = 128  # in members, as each part costs a file or a message

_MOST_SPREAD = 256
"""A job of up to this many members runs as one chunk: see `SpreadingWorker`."""

Bundle = list[range]
"""Some parts that run together."""

Keep = Callable[[np.ndarray, Arrays], None]
"""A function that takes the indices of some members, and the job's rows for them."""


@dataclass(frozen=True)
class ChunkDispatcher:
    """Decides where each chunk of a job is computed, and whether it needs computing at all.

    With neither a client nor a checkpoint, the chunks run on this machine's threads and are sized
    for speed. Otherwise they are *parts*: runs of consecutive members, whose bounds do not depend
    on this machine's number of threads. So another run of the same request has the same parts.
    A part is too small to fill a GPU, so there several parts run as one *bundle*.
    """

    client: Any = None
    """A Dask client, whose workers compute the chunks."""
    checkpoint: Checkpoint | None = None
    """Where finished chunks are looked up and stored."""

    def part_size(self, size: int, bytes_per_member: int, engine: Engine) -> int:
        """Return the number of members in each part of a run of `size` members."""
        n_parts = _LEAST_PARTS
        if self.client is not None:
            n_parts = max(n_parts, _PARTS_FOR_A_THREAD * cluster_threads(self.client))
        # It is rounded up to a power of two, so that a worker more or less seldom changes it.
        n_parts = 1 << (n_parts - 1).bit_length()
        wanted = max(math.ceil(size / n_parts), _LEAST_PART_SIZE)
        return min(chunk_size(bytes_per_member, engine), wanted)

    def all_rows(self, job: Job, size: int, **options: Any) -> Arrays:
        """Return the job's arrays for the members of `range(size)`. `options` go to `gather`."""
        arrays: Arrays = {}

        def keep(members: np.ndarray, rows: Arrays) -> None:
            for name, values in rows.items():
                if name not in arrays:
                    arrays[name] = np.empty((size, *values.shape[1:]), values.dtype)
                arrays[name][members] = values

        self.gather(job, range(size), keep, **options)
        return arrays

    def gather(
        self,
        job: Job,
        members: np.ndarray | range,
        keep: Keep,
        *,
        engine: Engine,
        bytes_per_member: int,
        report: Report = report_nothing,
        stage: str = "members",
        parts: Iterable[range] | None = None,
        is_thread_safe: bool = False,
        is_even: bool = False,
    ) -> None:
        """Get the job's rows for all `members`, and hand them to `keep` chunk by chunk.

        Args:
            job: It computes one chunk. A member's row may not depend on the others in its chunk.
            members: The indices that the job and `keep` are given.
            keep: It is called in any order and from any thread.
            engine: The engine that the job uses, which limits the threads and the chunks' size.
            bytes_per_member: About how much memory the job needs for each member.
            report: It is told of the progress.
            stage: A name that tells this job from the others in the same checkpoint.
            parts: The chunks, as ranges of positions in `members`, if the caller chooses them.
            is_thread_safe: Whether `keep` may be called by several threads at once.
            is_even: Whether no member can take far longer than the rest. Chunks need not be
                interleaved then, and consecutive members are quicker to set up and to keep.
        """
        size = len(members)
        if not size:
            return
        threads = engine.workers
        largest = launch_size(bytes_per_member, engine)
        is_spread = False
        bundle_size = 0
        if parts is None and self.client is None and self.checkpoint is None:
            is_spread = engine.shares_batches and size <= _MOST_SPREAD
            threads = 1 if is_spread else useful_threads(size, engine)
            parts = (even_chunks if is_even else interleaved_chunks)(size, largest, threads)
        elif engine.limits().launch_bytes:
            workers = threads if self.client is None else max(cluster_threads(self.client), 1)
            bundle_size = min(largest, math.ceil(size / workers))
        if parts is None:
            parts = _consecutive_parts(size, self.part_size(size, bytes_per_member, engine))

        keep = keep if is_thread_safe else _one_at_a_time(keep)
        collector = _Collector(members, keep, report, self.checkpoint, stage)
        missing = _bundles(collector.restore_or_yield(parts), bundle_size)
        retrying_job = MemoryRetry(job)
        if self.client is None:

            def compute(bundle: Bundle, worker: Worker) -> None:
                collector.add(bundle, retrying_job(collector.members_of(*bundle), worker))

            if is_spread:
                for bundle in missing:
                    compute(bundle, SpreadingWorker(0, threading.Event(), report, engine.workers))
            else:
                on_threads(compute, missing, threads, report)
        else:
            chunks = ((bundle, collector.members_of(*bundle)) for bundle in missing)
            for bundle, rows in on_cluster(self.client, retrying_job, chunks):
                collector.add(bundle, rows)
                report(sum(map(len, bundle)))  # a job on a cluster cannot reach the progress bar


class _Collector:
    """Hands the rows of one job to `keep`, and reads and writes them in the checkpoint."""

    def __init__(
        self,
        members: np.ndarray | range,
        keep: Keep,
        report: Report,
        checkpoint: Checkpoint | None,
        stage: str,
    ) -> None:
        self._members = members
        self._keep = keep
        self._report = report
        self._checkpoint = checkpoint
        self._stage = stage

    def members_of(self, *parts: range) -> np.ndarray:
        each = [as_indices(self._members[part.start : part.stop : part.step]) for part in parts]
        return each[0] if len(each) == 1 else np.concatenate(each)

    def restore_or_yield(self, parts: Iterable[range]) -> Iterator[range]:
        """Keep each part that the checkpoint has, and yield the others, which need computing."""
        for part in parts:
            rows = self._checkpoint.load(self._chunk_name(part)) if self._checkpoint else None
            if rows is None:
                yield part
            else:
                self._keep(self.members_of(part), rows)
                self._report(len(part))

    def add(self, bundle: Bundle, rows: Arrays) -> None:
        """Store and keep each part of a bundle that has just been computed."""
        for part, own_rows in zip(bundle, _split_rows(rows, bundle), strict=True):
            if self._checkpoint:
                self._checkpoint.store(self._chunk_name(part), own_rows)
            self._keep(self.members_of(part), own_rows)

    def _chunk_name(self, part: range) -> str:
        return f"{self._stage}-{part.start}-{part.stop}"


def _one_at_a_time(keep: Keep) -> Keep:
    lock = threading.Lock()

    def locked(members: np.ndarray, rows: Arrays) -> None:
        with lock:
            keep(members, rows)

    return locked


def _bundles(parts: Iterable[range], size: int) -> Iterator[Bundle]:
    """Yield the parts in bundles that each end as soon as another such part would not fit."""
    bundle: Bundle = []
    for part in parts:
        bundle.append(part)
        if sum(map(len, bundle)) + len(part) > size:
            yield bundle
            bundle = []
    if bundle:
        yield bundle


def _split_rows(rows: Arrays, bundle: Bundle) -> Iterator[Arrays]:
    """Yield each part's rows. A job may give several rows for each index, as for a sweep."""
    total = sum(map(len, bundle))
    first = 0
    for part in bundle:
        end = first + len(part)
        yield {
            name: values[first * len(values) // total : end * len(values) // total]
            for name, values in rows.items()
        }
        first = end


def _consecutive_parts(size: int, part_size: int) -> Iterator[range]:
    for first in range(0, size, part_size):
        yield range(first, min(first + part_size, size))


def checked_client(client: Any) -> Any:
    """Return `client`, if it is None or acts as a Dask client. Dask need not be installed."""
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}")
    return client
