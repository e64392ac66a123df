"""The choice of an engine and its devices for a request, with the fallback to diffrax."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._disk_cache import cached
from .._errors import InputError, unknown_name_error, warn
from .._program.base import Program
from .._program.stepper import Stepper
from .._tracing import chosen_platforms
from . import self_check
from .base import MAX_ACCELERATOR_BYTES, DeviceError, Engine, Kernel, Unsupported, UnusableDevice
from .devices import Placement, jax_devices, names_all_gpus, place, usable_gpus
from .fused.cuda.engine import GpuEngine
from .fused.engine import FusedEngine
from .solvers import RODAS, Solver, resolve_solver
from .switching import SwitchingEngine

ENGINES = ("auto", "fused", "diffrax")

_PLACEHOLDER_SOLVER = "Tsit5"
"""An engine needs a solver even for a program that takes no step. Any would do."""

ProgramBuilder = Callable[[Stepper], Sequence[Program]]
"""It makes an analysis's programs from the stepper of whichever engine is chosen."""


class Hardware(NamedTuple):
    """What a job asks of the hardware."""

    devices: Any
    """A platform's name, JAX devices, or None to choose by the number of `members`."""
    threads: int
    """How many workers run on a CPU."""
    members: int
    has_gpu_workers: bool | None = None
    """Whether the job goes to a cluster whose workers will use GPUs, or None with no cluster."""

    def portable(self) -> "Hardware":
        """Return this for another process, which takes its own devices of the same kind."""
        devices = self.devices
        if devices is not None and not isinstance(devices, str):
            devices = jax_devices(devices)[0].platform
        return self._replace(devices=devices)

    def placement(self) -> Placement:
        """Return where this process runs its share of the job."""
        if not self.has_gpu_workers:
            return place(self.devices, self.members)
        has_none_itself = names_all_gpus(self.devices) and not usable_gpus()
        placement = place("cpu" if has_none_itself else self.devices, self.members)
        return placement._replace(reason="the cluster's workers use their GPUs")

    def is_all_cpus(self) -> bool:
        """Return whether the fused engine would run the job's members on CPUs."""
        if self.has_gpu_workers is not None:
            return not self.has_gpu_workers
        placement = self.placement()
        return not placement.gpus and not placement.foreign_device


class _Recipe(NamedTuple):
    """The arguments of `compile_programs`."""

    build: ProgramBuilder
    engine: str
    solver: Solver
    dtype: np.dtype
    hardware: Hardware


@dataclass(frozen=True)
class Compiled:
    """Some programs with their kernels, and the engine and solver that were chosen for them.

    It pickles as its `recipe`, so another process compiles the programs for its own hardware.
    """

    engine: Engine
    solver: Solver
    programs: Sequence[Program]
    kernels: Sequence[Kernel]
    fallback_reason: str
    """Why the fused engine, or a GPU for it, was tried and not taken. It is empty otherwise."""
    device_reason: str
    """As in `Placement`."""
    recipe: _Recipe

    def __reduce__(self) -> tuple[Any, ...]:
        return compile_programs, tuple(self.recipe)

    def compile_another(self, program: Program) -> Kernel:
        """Compile a further program, which takes no step, on the same engine if possible.

        It falls back without a warning, as such a program is never the main work.
        """
        try:
            return self.engine.compile(program)
        except Unsupported:
            return _diffrax_kernel_on_the_cpu(program)


def compile_programs(
    build: ProgramBuilder, engine: str, solver: Solver, dtype: np.dtype, hardware: Hardware
) -> Compiled:
    """Choose an engine, and compile the programs that `build` makes with its stepper.

    Args:
        build: It is called again if the first engine cannot compile its programs.
        engine: One of `ENGINES`. With `auto` the fused engine is tried first, and a warning says
            why if the diffrax engine is taken.
        solver: On the diffrax engine, its `fallback` replaces it if it has one.
        dtype: The type of the states.
        hardware: What the job asks of the hardware.
    """
    if engine not in ENGINES:
        raise unknown_name_error("engine", engine, ENGINES)
    placement = hardware.placement()

    def diffrax_engine(solver: Solver) -> Engine:
        return _diffrax_engine(solver, placement.for_jax, hardware.threads)

    def stiff_on_diffrax(program: Program) -> Kernel:
        return diffrax_engine(Solver(RODAS)).compile(program)

    def compile_on(chosen: Engine, solver: Solver, fallback_reason: str) -> Compiled:
        if solver.patience is not None:
            chosen = SwitchingEngine(chosen, solver.patience, stiff_on_diffrax)
        programs = build(chosen.stepper)
        kernels = [chosen.compile(program) for program in programs]
        recipe = _Recipe(build, engine, solver, dtype, hardware.portable())
        reasons = (fallback_reason, placement.reason)
        return Compiled(chosen, solver, programs, kernels, *reasons, recipe)

    def compile_fused() -> Compiled:
        """Compile for the devices, or for the CPU if a GPU that was not asked for fails."""
        try:
            return compile_on(_fused_engine(solver, dtype, hardware, placement), solver, "")
        except DeviceError as error:
            if hardware.devices is not None:
                raise
            fault = f"the GPU cannot be used: {error}"
        compiled = compile_on(FusedEngine(solver, dtype, hardware.threads), solver, fault)
        warn(f"using the CPU, as {fault}")
        return compiled

    reason = ""
    if engine != "diffrax":
        try:
            return compile_fused()
        except Unsupported as error:
            refusal, reason = InputError, f"the fused engine cannot run this: {error}"
        except DeviceError as error:
            refusal, reason = UnusableDevice, f"the fused engine cannot run there: {error}"
        if engine == "fused":
            raise refusal(f"{reason}. Use the engine 'auto' or 'diffrax'.")
        warn(f"using the diffrax engine, as {reason}")
    solver = solver.fallback or solver
    return compile_on(diffrax_engine(solver), solver, reason)


def kernel_on_the_cpu(program: Program, engine: str, dtype: np.dtype) -> Kernel:
    """Compile a small program that takes no step for one thread of the CPU.

    It falls back without a warning, as such a program is never the main work.
    """
    if engine != "diffrax":
        with contextlib.suppress(Unsupported):
            solver = resolve_solver(_PLACEHOLDER_SOLVER)
            return FusedEngine(solver, dtype, threads=1).compile(program)
    return _diffrax_kernel_on_the_cpu(program)


def _diffrax_kernel_on_the_cpu(program: Program) -> Kernel:
    solver = resolve_solver(_PLACEHOLDER_SOLVER)
    return _diffrax_engine(solver, "cpu", threads=1).compile(program)


def _diffrax_engine(solver: Solver, devices: Any, threads: int) -> Engine:
    from .diffrax.engine import DiffraxEngine  # which imports JAX

    return DiffraxEngine(solver, jax_devices(devices), threads)


def _fused_engine(
    solver: Solver, dtype: np.dtype, hardware: Hardware, placement: Placement
) -> Engine:
    """Return the fused engine for a placement, once each of its GPUs has passed the self-check."""
    if placement.foreign_device:
        raise Unsupported(f"it has no target for the device {placement.foreign_device}")
    if not placement.gpus:
        launch_bytes = MAX_ACCELERATOR_BYTES if hardware.has_gpu_workers else 0
        return FusedEngine(solver, dtype, hardware.threads, launch_bytes)
    for ordinal in placement.gpus:
        if fault := _gpu_fault(ordinal, dtype):
            raise DeviceError(fault)
    are_named = hardware.devices is not None
    return GpuEngine(
        solver, dtype, placement.gpus, hardware.threads, hardware.members, are_named=are_named
    )


@functools.cache
def _gpu_fault(ordinal: int, dtype: np.dtype) -> str | None:
    """Run the self-check at a GPU's first use, and return what is wrong with it, if anything.

    The disk cache remembers a check that this kind of card has passed under this driver.
    """
    solver = resolve_solver(self_check.SOLVER)

    def check(engine: Engine) -> bytes:
        engine.limits()  # which every job asks the driver for
        if fault := self_check.mismatch(engine, FusedEngine(solver, dtype, threads=1), dtype):
            raise DeviceError(fault)
        return b"passed"

    try:
        engine = GpuEngine(solver, dtype, [ordinal])
        cached(("self-check", engine.gpus[0].description, dtype), lambda: check(engine))
    except DeviceError as error:
        return str(error)
    return None


def differences_from_diffrax(engine: Engine, dtype: np.dtype) -> str | None:
    """Run the self-check against diffrax, on the CPU unless JAX is kept from using that."""
    platforms = chosen_platforms()
    devices = "cpu" if not platforms or "cpu" in platforms else None
    reference = _diffrax_engine(resolve_solver(self_check.SOLVER), devices, threads=1)
    return self_check.mismatch(engine, reference, dtype)
