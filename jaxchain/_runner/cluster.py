"""Running chunks on the workers of a Dask cluster.

A job is pickled with the recipes of its kernels, and not with their code. So each worker compiles
them for its own hardware, once, when it unpickles the job.
"""

import contextlib
import functools
import hashlib
import itertools
import queue
import threading
import time
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from .._engines.devices import usable_gpus
from .._errors import InputError, import_extra, warn
from .._storage.checkpoint import Arrays
from .._version import __version__
from .chunks import Worker
from .memory_retry import Job

Name = TypeVar("Name")

_CHUNKS_FOR_A_THREAD = 3
"""How many chunks are under way for each thread of the cluster.

With more than one, a thread never waits for its next chunk. With no limit, finished chunks could
pile up in the workers' memory.
"""

_RECOUNT_SECONDS = 2
"""How often the cluster's threads are counted, as workers may join during a run."""

_WAIT_SECONDS = 0.5
"""The longest wait for a chunk, before Ctrl-C and workers that have joined get their turn."""

_JOBS_KEPT = 4
"""How many jobs a worker keeps unpickled, so that it does not trace the model for every chunk."""

_UNPICKLING = threading.Lock()  # so that a worker's threads do not all compile the same job

_threads_of_this_worker: dict[int, int] = {}  # each thread's number, by its identity


def cluster_threads(client: Any) -> int:
    """Return the number of threads in all of the cluster's present workers."""
    return sum(client.nthreads().values())


def has_gpu_workers(client: Any) -> bool:
    """Return whether any of the cluster's present workers has a GPU for the fused engine."""
    if not hasattr(client, "run"):
        return False
    # A worker that cannot answer has another release, and says so when it gets a chunk.
    return any(client.run(usable_gpus, on_error="ignore").values())


def on_cluster(
    client: Any, job: Job, chunks: Iterator[tuple[Name, np.ndarray]]
) -> Iterator[tuple[Name, Arrays]]:
    """Run the job on each chunk, and yield the rows in the order in which they arrive.

    Each of the `chunks` is a name for it, and its members. That name is yielded with its rows.
    If a worker is lost, Dask itself runs its chunks again.
    """
    distributed = import_extra("distributed", "cluster", "a cluster")
    sent_job = _send(client, job)
    running: dict[Any, Name] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads = cluster_threads(client)
    counted_at = time.monotonic()
    if not threads:
        warn("the cluster has no workers yet, and the run waits for them")
    try:
        while True:
            if time.monotonic() - counted_at > _RECOUNT_SECONDS:
                threads = cluster_threads(client)
                counted_at = time.monotonic()
            room = _CHUNKS_FOR_A_THREAD * max(threads, 1) - len(running)
            for name, members in itertools.islice(chunks, max(room, 0)):
                future = client.submit(_run, sent_job, __version__, members, pure=False)
                running[future] = name
                future.add_done_callback(finished.put)
            if not running:
                return
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=_WAIT_SECONDS)
                yield running.pop(future), future.result()
    except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
        first_sentence = str(error).partition(". ")[0]
        raise InputError(f"the cluster lost a chunk for good: {first_sentence}") from error
    finally:
        for future in running:
            future.release()


def _send(client: Any, job: Job) -> Any:
    """Put the pickled job on the cluster, and return its future.

    It goes as the result of a task. So Dask sends it to each worker only once, and can make it
    again if all copies are lost.
    """
    cloudpickle = import_extra("cloudpickle", "cluster", "a cluster")
    try:
        pickled = cloudpickle.dumps(job)
    except Exception as error:
        raise InputError(f"the model cannot be sent to the cluster's workers: {error}") from error
    return client.submit(bytes, pickled, key=f"jaxchain-job-{hashlib.sha256(pickled).hexdigest()}")


def _run(pickled_job: bytes, client_version: str, members: np.ndarray) -> Arrays:
    """Compute one chunk. This is the task that runs in a worker's process.

    Its name and arguments may not change, or a worker of another release could not say so.
    """
    if client_version != __version__:
        raise InputError(
            f"a worker has jaxchain {__version__}, and the client has {client_version}: "
            "install the same"
        )
    with _UNPICKLING:
        job = _unpickled(pickled_job)
        number = _worker_number()
    return job(members, Worker.alone(number))


def _worker_number() -> int:
    """Return a number for this thread that spreads the workers of one machine over its GPUs.

    The first thread of each worker gets the next GPU, then the second thread of each, and so on.
    """
    if usable_gpus() < 2:
        return 0
    distributed = import_extra("distributed", "cluster", "a cluster")
    own_address = distributed.get_worker().address
    host_of = distributed.comm.get_address_host
    addresses = {own_address, *distributed.get_client().nthreads()}
    neighbours = sorted(each for each in addresses if host_of(each) == host_of(own_address))
    threads = _threads_of_this_worker
    thread = threads.setdefault(threading.get_ident(), len(threads))
    return neighbours.index(own_address) + thread * len(neighbours)


@functools.lru_cache(_JOBS_KEPT)
def _unpickled(pickled_job: bytes) -> Job:
    return import_extra("cloudpickle", "cluster", "a cluster").loads(pickled_job)
