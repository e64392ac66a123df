"""Which engine runs a request, and where."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._errors import InputError, unknown, warn
from .._program.base import Program
from .._program.stepper import Stepper
from .base import Engine, Kernel, Unsupported
from .diffrax.engine import DiffraxEngine
from .fused.engine import FusedEngine
from .solvers import resolve_solver

ENGINES = ("auto", "fused", "diffrax")


@dataclass(frozen=True)
class Compiled:
    engine: Engine
    programs: Sequence[Program]
    kernels: Sequence[Kernel]
    fallback_reason: str = ""

    def more(self, program: Program) -> Kernel:
        """A kernel for another program that takes no step. It falls back in silence, as it is never the main work."""
        try:
            return self.engine.compile(program)
        except Unsupported:
            return DiffraxEngine(resolve_solver("Tsit5"), _devices("cpu"), 1).compile(program)


def compile_programs(
    build: Callable[[Stepper], Sequence[Program]], engine: str, solver: Any, dtype: np.dtype, devices: Any, threads: int
) -> Compiled:
    """Compile what `build` makes of an engine's stepper. `auto` tries the fused engine first."""
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)

    def on(chosen: Engine, reason: str = "") -> Compiled:
        programs = build(chosen.stepper)
        return Compiled(chosen, programs, [chosen.compile(p) for p in programs], reason)

    places, reason = None if devices is None else _devices(devices), ""
    if engine != "diffrax":
        try:
            if places and places[0].platform != "cpu":
                raise Unsupported(f"it has no target for the device {places[0].device_kind}")
            return on(FusedEngine(solver, dtype, threads))
        except Unsupported as error:
            reason = f"the fused engine cannot run this: {error}"
            if engine == "fused":
                raise InputError(f"{reason}. Use the engine 'auto' or 'diffrax'.") from None
            warn(f"using the diffrax engine, as {reason}")
    return on(DiffraxEngine(solver, places or jax.local_devices(), threads), reason)


def _devices(devices: Any) -> list[Any]:
    if isinstance(devices, str):
        try:
            return jax.local_devices(backend=devices)
        except RuntimeError:
            raise unknown("device", devices, sorted({"cpu", jax.default_backend()})) from None
    listed = list(devices) if isinstance(devices, list | tuple) else [devices]
    if not listed or not all(isinstance(d, jax.Device) for d in listed):
        raise InputError(f"devices must be 'cpu', 'gpu' or a list from jax.devices(), not {devices!r}")
    return listed


def usable_cores() -> int:
    """The cores that this process may use, within a container's or a batch job's limits."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores, math.ceil(int(quota) / int(period))))
    except (OSError, ValueError):  # no such file, or the quota is "max"
        return cores
