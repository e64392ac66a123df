"""The choice of an engine and its devices for a request, with the fallback to diffrax."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._disk_cache import cached
from .._errors import InputError, unknown_name_error, warn
from .._jax import jax, may_have_accelerator
from .._program.base import Program
from .._program.stepper import Stepper
from .._tracing import chosen_platforms, require_chosen_platforms
from . import self_check
from .base import DeviceError, Engine, Kernel, Unsupported
from .fused.cuda import engine as cuda
from .fused.engine import FusedEngine
from .solvers import RODAS, Solver, resolve_solver
from .switching import SwitchingEngine

ENGINES = ("auto", "fused", "diffrax")

_PLACEHOLDER_SOLVER = "Tsit5"
"""An engine needs a solver even for a program that takes no step. Any would do."""

ProgramBuilder = Callable[[Stepper], Sequence[Program]]
"""It makes an analysis's programs from the stepper of whichever engine is chosen."""


class _Recipe(NamedTuple):
    """The arguments of `compile_programs`, with the devices named by their platform."""

    build: ProgramBuilder
    engine: str
    solver: Solver
    dtype: np.dtype
    devices: str | None
    threads: int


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
    build: ProgramBuilder, engine: str, solver: Solver, dtype: np.dtype, devices: Any, threads: int
) -> Compiled:
    """Choose an engine, and compile the programs that `build` makes with its stepper.

    Args:
        build: It is called again if the first engine cannot compile its programs.
        engine: One of `ENGINES`. With `auto` the fused engine is tried first, and a warning says
            why if the diffrax engine is taken.
        solver: On the diffrax engine, its `fallback` replaces it if it has one.
        dtype: The type of the states.
        devices: A platform's name, JAX devices, or None for JAX's default devices.
        threads: How many workers run on a CPU.
    """
    if engine not in ENGINES:
        raise unknown_name_error("engine", engine, ENGINES)
    are_named = devices is not None
    jax_devices = _devices_unless_plainly_the_cpu(devices)
    platform = None
    if are_named:
        platform = jax_devices[0].platform if jax_devices else "cpu"

    def stiff_on_diffrax(program: Program) -> Kernel:
        return _diffrax_engine(Solver(RODAS), devices, threads).compile(program)

    def compile_on(chosen: Engine, solver: Solver, fallback_reason: str) -> Compiled:
        if solver.patience is not None:
            chosen = SwitchingEngine(chosen, solver.patience, stiff_on_diffrax)
        programs = build(chosen.stepper)
        kernels = [chosen.compile(program) for program in programs]
        recipe = _Recipe(build, engine, solver, dtype, platform, threads)
        return Compiled(chosen, solver, programs, kernels, fallback_reason, recipe)

    def compile_fused() -> Compiled:
        """Compile for the devices, or for the CPU if a GPU that was not asked for fails."""
        try:
            fused = _fused_engine(solver, dtype, jax_devices, threads, are_named=are_named)
            return compile_on(fused, solver, "")
        except DeviceError as error:
            if are_named:
                raise
            fault = f"the GPU cannot be used: {error}"
        compiled = compile_on(FusedEngine(solver, dtype, threads), solver, fault)
        warn(f"using the CPU, as {fault}")
        return compiled

    reason = ""
    if engine != "diffrax":
        try:
            return compile_fused()
        except Unsupported as error:
            reason = f"the fused engine cannot run this: {error}"
        except DeviceError as error:
            reason = f"the fused engine cannot run there: {error}"
        if engine == "fused":
            raise InputError(f"{reason}. Use the engine 'auto' or 'diffrax'.")
        warn(f"using the diffrax engine, as {reason}")
    solver = solver.fallback or solver
    return compile_on(_diffrax_engine(solver, devices, threads), solver, reason)


def kernel_on_the_cpu(program: Program, engine: str, dtype: np.dtype) -> Kernel:
    """Compile a small program that takes no step for one thread of the CPU.

    It falls back without a warning, as such a program is never the main work.
    """
    if engine != "diffrax":
        with contextlib.suppress(Unsupported):
            solver = resolve_solver(_PLACEHOLDER_SOLVER)
            return FusedEngine(solver, dtype, threads=1).compile(program)
    return _diffrax_kernel_on_the_cpu(program)


def runs_on_the_cpu(engine: str, devices: Any) -> bool:
    """Return whether `compile_programs` would try the fused engine's CPU kernels."""
    are_all_cpus = all(
        device.platform == "cpu" and cuda.nvidia_ordinal(device) is None
        for device in _devices_unless_plainly_the_cpu(devices)
    )
    return engine != "diffrax" and are_all_cpus


def _diffrax_kernel_on_the_cpu(program: Program) -> Kernel:
    solver = resolve_solver(_PLACEHOLDER_SOLVER)
    return _diffrax_engine(solver, "cpu", threads=1).compile(program)


def _diffrax_engine(solver: Solver, devices: Any, threads: int) -> Engine:
    from .diffrax.engine import DiffraxEngine  # which imports JAX

    return DiffraxEngine(solver, _resolve_devices(devices), threads)


def _fused_engine(
    solver: Solver, dtype: np.dtype, devices: list[Any], threads: int, *, are_named: bool
) -> Engine:
    """Return the fused engine for `devices`, which the caller has named or which are JAX's default.

    Where a default accelerator has no fused kernels, the CPU's kernels are preferred to the
    diffrax engine on that accelerator.
    """
    if not devices:
        return FusedEngine(solver, dtype, threads)
    are_all_nvidia = all(cuda.nvidia_ordinal(device) is not None for device in devices)
    if are_all_nvidia and (are_named or cuda.has_bindings()):
        engine = cuda.GpuEngine(solver, dtype, devices)
        for device in devices:
            if fault := _gpu_fault(device, dtype):
                raise DeviceError(fault)
        return engine
    if are_named and devices[0].platform != "cpu":
        raise Unsupported(f"it has no target for the device {devices[0].device_kind}")
    return FusedEngine(solver, dtype, threads)


@functools.cache
def _gpu_fault(device: Any, dtype: np.dtype) -> str | None:
    """Run the self-check at a GPU's first use, and return what is wrong with it, if anything.

    The disk cache remembers a check that this kind of card has passed under this driver.
    """
    solver = resolve_solver(self_check.SOLVER)

    def check(engine: Engine) -> bytes:
        if fault := self_check.mismatch(engine, FusedEngine(solver, dtype, threads=1), dtype):
            raise DeviceError(fault)
        return b"passed"

    try:
        gpu = cuda.GpuEngine(solver, dtype, [device])
        cached(("self-check", *gpu.descriptions, dtype), lambda: check(gpu))
    except (DeviceError, MemoryError) as error:
        return str(error)
    return None


def differences_from_diffrax(engine: Engine, dtype: np.dtype) -> str | None:
    """Run the self-check against diffrax, on the CPU unless JAX is kept from using that."""
    platforms = chosen_platforms()
    devices = "cpu" if not platforms or "cpu" in platforms else None
    reference = _diffrax_engine(resolve_solver(self_check.SOLVER), devices, threads=1)
    return self_check.mismatch(engine, reference, dtype)


def _devices_unless_plainly_the_cpu(devices: Any) -> list[Any]:
    """Return the JAX devices for the keyword `devices`, or none if JAX need not be asked."""
    may_mean_the_cpu = devices is None or (isinstance(devices, str) and devices == "cpu")
    return [] if may_mean_the_cpu and not may_have_accelerator() else _resolve_devices(devices)


def _resolve_devices(devices: Any) -> list[Any]:
    """Return the JAX devices that the keyword `devices` stands for."""
    require_chosen_platforms()
    if devices is None:
        return jax.local_devices()
    if isinstance(devices, str):
        try:
            return jax.local_devices(backend=devices)
        except RuntimeError:
            raise unknown_name_error(
                "device", devices, sorted({"cpu", jax.default_backend()})
            ) from None
    listed = list(devices) if isinstance(devices, list | tuple) else [devices]
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise InputError(
            f"devices must be 'cpu', 'gpu' or a list from jax.devices(), not {devices!r}"
        )
    return listed
