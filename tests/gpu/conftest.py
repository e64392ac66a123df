import gc

import emulated_gpu
import numpy as np
import pytest

from jaxchain._engines import choice
from jaxchain._engines.fused.cuda import memory


@pytest.fixture
def gpus():
    """An emulated driver with one GPU. Nothing may be left allocated after the test."""
    with emulated_gpu.installed(emulated_gpu.Driver()) as driver:
        yield driver
        gc.collect()
        memory.free_spare_memory()
        assert not driver.allocations
        assert not driver.streams


@pytest.fixture
def on_gpu(gpus):
    """The keywords for the emulated GPU, whose self-check has run and left no launches behind."""
    assert choice._gpu_fault(0, np.dtype("float64")) is None
    gpus.launches.clear()
    return {"devices": "gpu", "engine": "fused"}
