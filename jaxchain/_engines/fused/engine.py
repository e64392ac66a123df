"""The fused engine on a CPU."""

import numpy as np

from ..._program.base import Program
from ..._program.stepper import Stepper
from ..base import ChunkLimits, Kernel, KernelCache
from ..solvers import Solver
from .cpu_kernel import CpuKernel
from .stepper import fused_stepper
from .target import host

_KERNELS = KernelCache()


class FusedEngine:
    """The `Engine` that compiles each program for this machine's processor."""

    name = "fused"
    shares_batches = True

    def __init__(
        self, solver: Solver, dtype: np.dtype, threads: int, launch_bytes: int = 0
    ) -> None:
        """`launch_bytes` is as in `ChunkLimits`, for a cluster whose workers have GPUs."""
        self._limits = ChunkLimits(launch_bytes=launch_bytes)
        self.stepper: Stepper = fused_stepper(solver, dtype)
        self.workers = threads
        self.device = f"cpu ({host().cpu})"
        self._dtype = dtype

    def limits(self) -> ChunkLimits:
        return self._limits

    def compile(self, program: Program) -> Kernel:
        return _KERNELS.get(program.key, lambda: CpuKernel(program, host(), self._dtype))
