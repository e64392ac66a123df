"""Repeating a job in smaller chunks when memory runs out."""

import math
from collections.abc import Callable

import numpy as np

from .._errors import InputError
from .._storage.checkpoint import Arrays
from .chunks import Worker
from .padding import joined_rows

Job = Callable[[np.ndarray, Worker], Arrays]
"""A function that takes the indices of some members, and returns arrays with a row for each."""


class MemoryRetry:
    """A job that halves its chunks until they fit into memory, and joins their rows again.

    A chunk's size comes from an estimate, and other programs may use the same device. A size that
    has failed once is not tried again.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._largest_chunk = math.inf

    def __call__(self, members: np.ndarray, worker: Worker) -> Arrays:
        if len(members) <= self._largest_chunk:
            try:
                return self._job(members, worker)
            except (MemoryError, RuntimeError) as error:  # JAX's errors are of the second kind
                if not _is_out_of_memory(error):
                    raise
                if len(members) == 1:
                    raise InputError(
                        "even one member does not fit in the device's memory: keep less of each"
                    ) from None
            # The retry is outside the handler, where the error would keep the job's arrays alive.
            self._largest_chunk = min(self._largest_chunk, math.ceil(len(members) / 2))
        halves = [self(half, worker) for half in np.array_split(members, 2)]
        return {name: joined_rows([half[name] for half in halves]) for name in halves[0]}


def _is_out_of_memory(error: Exception) -> bool:
    """Return whether the host or a device ran out. JAX has no class of error for the latter."""
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
