"""Imports that the main thread does while LLVM or a kernel runs, as those leave Python free."""

import contextlib
import importlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")

_SWITCH_SECONDS = 2e-4
"""During an import, a worker waits this long for its turn at Python. It asks thousands of times,
so the usual 5 ms would leave its kernel idle."""

_waiting: list[str] = []


@contextlib.contextmanager
def importing_when_idle(modules: Iterable[str]) -> Iterator[None]:
    """Import these at any time in the `with` block at which the main thread is idle."""
    _waiting.extend(modules)
    try:
        yield
    finally:
        _waiting.clear()


def do_idle_work() -> bool:
    """Do the next import, if this is the main thread and there is one. Say whether it did."""
    if not _has_idle_work():
        return False
    usual_interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        # Whoever needs the module imports it again, and reports any fault.
        with contextlib.suppress(ImportError):
            importlib.import_module(_waiting.pop(0))
    finally:
        sys.setswitchinterval(usual_interval)
    return True


def beside_idle_work(work: Callable[[], Result]) -> Result:
    """Return the result of `work`, which runs outside Python, and do any imports meanwhile."""
    if not _has_idle_work():
        return work()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        while not future.done() and do_idle_work():
            pass
        return future.result()


def _has_idle_work() -> bool:
    return bool(_waiting) and threading.current_thread() is threading.main_thread()
