"""Settings for a process that runs commands and nothing else."""

import contextlib
import ctypes
import gc
import os
import sys

# The imports make a million objects that live to the end. With Python's own threshold of 700,
# searching them for garbage again and again would take seconds.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000

# Settings of glibc's `malloc`, by their numbers in `malloc.h`. Left alone, it hands a large array's
# memory back at once, and the next array pays for every page again.
_MALLOC_SETTINGS = {
    -3: 32 << 20,  # M_MMAP_THRESHOLD: only an array of more bytes gets pages of its own
    -1: 128 << 20,  # M_TRIM_THRESHOLD: up to this many free bytes are kept
    -2: 16 << 20,  # M_TOP_PAD: the heap grows by this many bytes at a time
}


def prepare_process() -> None:
    """Change what a library must leave alone, but a program of its own may choose."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # JAX would otherwise take most of a GPU's memory, and leave none for our own kernels.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # Our matrices are small, and the idle threads of OpenBLAS spin on cores that we need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):  # Not every C library has `mallopt`.
            for setting, value in _MALLOC_SETTINGS.items():
                ctypes.CDLL(None).mallopt(setting, value)
