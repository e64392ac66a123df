"""Processes for the parts of a study. Drawing is Python's work, which threads could not share."""

import contextlib
import importlib
import math
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from .. import _registry
from .._output.without_dask import dask_hidden

_MOST_PROCESSES = 8  # each holds its own copy of JAX, and a study has few parts that take long


@dataclass(frozen=True)
class Pool:
    """Where the parts of a study run."""

    submit: Callable[..., Future[Any]]
    threads_each: int
    """The cores for one part, while the others run beside it."""
    cores: int


@contextlib.contextmanager
def process_pool(cores: int, prepare: Callable[[], None]) -> Iterator[Pool]:
    """Yield a pool whose processes each call `prepare` first. With one core, start none."""
    if cores == 1:
        yield Pool(_run_here, threads_each=1, cores=1)
        return
    count = min(cores, _MOST_PROCESSES)
    not_ours = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")  # JAX's threads do not survive a fork
    with ProcessPoolExecutor(count, context, _start_process, (prepare,)) as executor:
        try:
            for _ in range(count):
                executor.submit(_import_libraries)
            yield Pool(executor.submit, threads_each=math.ceil(cores / count), cores=cores)
        finally:
            # All is done or given up, and an interpreter with JAX is slow to exit by itself.
            for process in set(multiprocessing.active_children()) - not_ours:
                process.terminate()


def _start_process(prepare: Callable[[], None]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    prepare()


def _import_libraries() -> None:
    """Do the slow imports ahead of the first part, while the parent reads the model."""
    with dask_hidden():
        # This is the first dataset, for which xarray looks for Dask.
        importlib.import_module("xarray").Dataset(coords={"state": ["x"]}).compute()
    _registry.public_object("scan")
    importlib.import_module(".parts", __package__)


def _run_here(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Stand in for an executor's `submit`, and return a future that is already done."""
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future
