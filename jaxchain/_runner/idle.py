"""Imports that the main thread does while it waits for kernels, which leave Python free."""

import contextlib
import importlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator

_SWITCH_SECONDS = 2e-4
"""During an import, a worker waits this long for its turn at Python. It asks thousands of times,
so the usual 5 ms would leave its kernel idle."""

_waiting: list[Callable[[], object]] = []


@contextlib.contextmanager
def importing_when_idle(imports: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Call these at any time in the `with` block at which the main thread is idle."""
    _waiting.extend(imports)
    try:
        yield
    finally:
        _waiting.clear()


def do_idle_work() -> bool:
    """Do the next import, if this is the main thread and there is one. Say whether it did."""
    if not _waiting or threading.current_thread() is not threading.main_thread():
        return False
    usual_interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        # Whoever needs the module imports it again, and reports any fault.
        with contextlib.suppress(ImportError):
            _waiting.pop(0)()
    finally:
        sys.setswitchinterval(usual_interval)
    return True


def import_xarray_without_dask() -> None:
    """Import xarray for a process of our own, in which no result is a Dask array.

    If Dask is installed, xarray imports it just to ask whether each array is one of Dask's. That
    takes longer than xarray's own import. So Dask is hidden while xarray first looks for it.
    """
    if "xarray" in sys.modules or "dask" in sys.modules:
        return
    sys.modules["dask"] = None  # type: ignore[assignment]  # Python's way to refuse an import
    try:
        xarray = importlib.import_module("xarray")
        xarray.Dataset(coords={"state": ["x"]}).compute()
    finally:
        del sys.modules["dask"]
