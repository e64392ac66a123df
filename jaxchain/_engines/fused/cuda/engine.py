"""The fused engine on NVIDIA GPUs."""

import importlib.util
from typing import Any

import numpy as np

from ...._program.base import Program
from ...._program.stepper import Stepper
from ...base import ChunkLimits, DeviceError, Kernel, KernelCache, describe_devices
from ...solvers import Solver
from ..stepper import fused_stepper
from .driver import open_gpu
from .kernel import GpuKernel
from .loop import ARCHITECTURES

_KERNELS = KernelCache()


def nvidia_ordinal(device: Any) -> int | None:
    """Return the driver's number for a JAX device, or None if it is not an NVIDIA GPU."""
    # AMD's devices have the platform "gpu" too.
    is_nvidia = device.platform == "gpu" and "cuda" in device.client.platform_version.lower()
    return device.local_hardware_id if is_nvidia else None


def has_bindings() -> bool:
    """Return whether NVIDIA's Python bindings are installed."""
    # The search for a submodule raises an error if its parent is missing.
    return all(importlib.util.find_spec(name) is not None for name in ("cuda", "cuda.bindings"))


class GpuEngine:
    """The `Engine` that compiles each program to PTX, with one worker for each of some GPUs."""

    name = "fused"
    shares_batches = False

    def __init__(self, solver: Solver, dtype: np.dtype, devices: list[Any]) -> None:
        self.stepper: Stepper = fused_stepper(solver, dtype)
        self._gpus = [open_gpu(nvidia_ordinal(device)) for device in devices]
        if min(gpu.capability for gpu in self._gpus) < ARCHITECTURES[0]:
            raise DeviceError("the GPU is too old: it needs compute capability 5.0")
        self.descriptions = [gpu.description for gpu in self._gpus]
        self.workers = len(devices)
        self.device = describe_devices(devices)

    def limits(self) -> ChunkLimits:
        return ChunkLimits.of_accelerator(min(gpu.free_bytes() for gpu in self._gpus))

    def compile(self, program: Program) -> Kernel:
        return _KERNELS.get((program.key, *self._gpus), lambda: GpuKernel(program, self._gpus))
