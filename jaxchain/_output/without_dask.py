"""Sparing a process of our own the import of Dask, where no result is a Dask array."""

import contextlib
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def dask_hidden() -> Iterator[None]:
    """Keep xarray from finding Dask in the `with` block, unless either is imported already.

    If Dask is installed, xarray imports it just to ask whether each array is one of Dask's. That
    takes longer than xarray's own import. It looks only once, and remembers the answer.
    """
    if "xarray" in sys.modules or "dask" in sys.modules:
        yield
        return
    sys.modules["dask"] = None  # type: ignore[assignment]  # Python's way to refuse an import
    try:
        yield
    finally:
        del sys.modules["dask"]
