"""Settings for a process that runs commands and nothing else."""

import gc
import os
import sys


def prepare_process() -> None:
    # The imports make a million objects that live to the end, and searching them for garbage takes seconds.
    gc.set_threshold(500_000)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or JAX would take most of a GPU's memory
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and its idle threads spin
    if not any("--scheduler" in word or ".py" in word for word in sys.argv[1:]):
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]  # or xarray would spend a second to import it
