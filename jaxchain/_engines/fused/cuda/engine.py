"""The fused engine on NVIDIA GPUs."""

from collections.abc import Sequence

import numpy as np

from ...._program.base import Program
from ...base import ChunkLimits, DeviceError, Kernel, KernelCache
from ...solvers import Solver
from ..engine import FusedEngine
from .driver import open_gpu
from .kernel import GpuCode, GpuKernel, has_twins
from .loop import ARCHITECTURES

_CODES = KernelCache()

_WORKERS_PER_GPU = (2, 3)
"""The least and the most threads that feed one GPU. While one judges its chunk, the GPU runs
another's. Each chunk may take a quarter of the GPU's memory."""

_LONGEST_TAIL = 128
"""A GPU's step takes as long for one member as for thousands. A core's vector units get through a
step of about this many members in that time. That is an estimate from the counts of operations."""

_MEMBERS_FOR_ONE_IN_THE_TAIL = 8
"""A tail is at most this part of a job, so that a small job does run on a GPU that is named."""


class GpuEngine:
    """The `Engine` that compiles each program to PTX, for the GPUs with these `ordinals`.

    Args:
        threads: How many of the host's threads may work.
        members: The size of the whole job.
        are_named: Whether the user asked for these GPUs, so that the CPU may not stand in for them.
    """

    name = "fused"
    shares_batches = False

    def __init__(
        self,
        solver: Solver,
        dtype: np.dtype,
        ordinals: Sequence[int],
        threads: int = 1,
        members: int = 0,
        *,
        are_named: bool = True,
    ) -> None:
        self._on_the_cpu = FusedEngine(solver, dtype, threads)
        self.stepper = self._on_the_cpu.stepper
        self.gpus = [open_gpu(ordinal) for ordinal in ordinals]
        if min(gpu.capability for gpu in self.gpus) < ARCHITECTURES[0]:
            raise DeviceError("the GPU is too old: it needs compute capability 5.0")
        self.workers = len(self.gpus) * int(np.clip(threads // len(self.gpus), *_WORKERS_PER_GPU))
        self.device = ", ".join(f"gpu:{gpu.ordinal} ({gpu.name})" for gpu in self.gpus)
        tail = min(_LONGEST_TAIL, members // _MEMBERS_FOR_ONE_IN_THE_TAIL)
        self._tail = tail if has_twins() else 0
        self._are_named = are_named
        self._dtype = dtype
        self._kernels = KernelCache()
        self._limits: ChunkLimits | None = None

    def limits(self) -> ChunkLimits:
        # They are read once, before the job's own chunks take any of the memory.
        if self._limits is None:
            self._limits = ChunkLimits.of_accelerator(min(gpu.free_bytes() for gpu in self.gpus))
        return self._limits

    def compile(self, program: Program) -> Kernel:
        if program.ends_at_once:  # Copying its arrays would take longer than running it.
            return self._on_the_cpu.compile(program)
        return self._kernels.get(program.key, lambda: self._new_kernel(program))

    def _new_kernel(self, program: Program) -> GpuKernel:
        key = (program.key, *self.gpus)
        code = _CODES.get(key, lambda: GpuCode(program, self.gpus, self._dtype))
        return GpuKernel(code, self.gpus, self._tail, may_give_way=not self._are_named)
