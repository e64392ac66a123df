"""The keywords that all ensemble functions share, checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engines.choice import Compiled, compile_programs
from .._engines.cores import usable_cores
from .._engines.solvers import Solver, resolve_solver
from .._errors import InputError, positive_number, whole_number
from .._program.base import Program
from .._program.start import Accuracy
from .._program.stepper import Stepper

_DEFAULTS = {"float64": ("Dopri8", 1e-9), "float32": ("Tsit5", 1e-5)}


@dataclass(frozen=True)
class Settings:
    solver: Solver
    accuracy: Accuracy
    engine: str
    dtype: np.dtype
    devices: Any
    threads: int
    progress: bool | None

    def __getstate__(self) -> dict[str, Any]:
        """Devices are of one process, and another takes its own of that kind."""
        named = self.devices is None or isinstance(self.devices, str)
        return vars(self) | {"devices": self.devices if named else np.ravel(self.devices)[0].platform}

    def compile(self, build: Callable[[Stepper], Sequence[Program]]) -> Compiled:
        return compile_programs(build, self.engine, self.solver, self.dtype, self.devices, self.threads)


def make_settings(
    solver: Any,
    rtol: float | None,
    atol: float | None,
    max_steps: int | None,
    max_dt: float | None,
    engine: str,
    dtype: Any,
    devices: Any,
    threads: int | None,
    progress: bool | None,
    least_default_rtol: float = 0.0,
) -> Settings:
    try:
        real = np.dtype(dtype)
        default_solver, default_rtol = _DEFAULTS[real.name]
    except (TypeError, KeyError):
        raise InputError(f"dtype must be float64 or float32, not {dtype!r}") from None
    rtol = max(default_rtol, least_default_rtol) if rtol is None else positive_number("rtol", rtol)
    finest = float(np.finfo(real).eps) / 20
    if not finest <= rtol < 1:
        raise InputError(f"rtol must lie between {finest:.1e} and 1 in {real.name}, not {rtol:g}")
    accuracy = Accuracy(
        rtol,
        None if atol is None else positive_number("atol", atol, or_zero=True),
        None if max_steps is None else whole_number("max_steps", max_steps),
        None if max_dt is None else positive_number("max_dt", max_dt),
    )
    threads = usable_cores() if threads is None else whole_number("threads", threads)
    chosen = resolve_solver(default_solver if solver is None else solver)
    return Settings(chosen, accuracy, engine, real, devices, threads, progress)


def algebra_settings(engine: str, threads: int | None, progress: bool | None) -> Settings:
    """For what integrates nothing: float64, on the CPU."""
    return make_settings(None, None, None, None, None, engine, "float64", "cpu", threads, progress)
