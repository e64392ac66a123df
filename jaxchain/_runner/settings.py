"""How an analysis computes: its solver, accuracy, engine and devices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._engines.choice import Compiled, Hardware, compile_programs
from .._engines.cores import usable_cores
from .._engines.devices import LEAST_MEMBERS_FOR_A_GPU, names_all_gpus
from .._engines.solvers import PATIENCE, Solver, resolve_solver
from .._errors import InputError, positive_number, whole_number
from .._model.model import Model
from .._program.base import Program
from .._program.delays import dormand_prince
from .._program.start import Accuracy
from .._program.stepper import Stepper
from .cluster import has_gpu_workers
from .keywords import DEFAULTS


class _PrecisionDefaults(NamedTuple):
    """The solver and tolerance that suit one floating-point type."""

    solver: str
    rtol: float


# A solver of high order pays only at tight tolerances, which float32 cannot reach.
_PRECISION_DEFAULTS = {
    "float64": _PrecisionDefaults("Dopri8", 1e-9),
    "float32": _PrecisionDefaults("Tsit5", 1e-5),
}

_RTOL_WITH_DELAYS = 1e-8  # Their solver is of a lower order, so further digits cost more.

_FINEST_RTOL_DIVISOR = 20
"""`rtol` may be as small as the machine epsilon over this. Rounding limits the accuracy by then,
so a smaller one would only cost steps."""


@dataclass(frozen=True)
class Settings:
    """The shared keywords that say how to compute, with their defaults filled in.

    `keywords.py` explains each. The engine and the devices are checked only by `compile`.
    """

    solver: Solver
    accuracy: Accuracy
    engine: str
    dtype: np.dtype
    hardware: Hardware
    progress: bool | None

    @property
    def is_solver_named(self) -> bool:
        """Whether the user chose the solver, so that no other may take its place."""
        return self.solver.patience is None

    @property
    def runs_on_the_cpu(self) -> bool:
        """Whether the members would run in the fused engine's CPU kernels, if those compile."""
        return self.engine != "diffrax" and self.hardware.is_all_cpus()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"hardware": self.hardware.portable()}

    def compile(self, build: Callable[[Stepper], Sequence[Program]]) -> Compiled:
        """Choose an engine, and compile the programs that `build` makes with that engine's stepper.

        `build` is called again if the first engine cannot run them, and on a cluster's workers.
        """
        return compile_programs(build, self.engine, self.solver, self.dtype, self.hardware)


def make_settings(
    keywords: Mapping[str, Any],
    least_default_rtol: float = 0.0,
    *,
    members: int = 0,
    model: Model | None = None,
) -> Settings:
    """Check the shared keywords that say how to compute. Those that are missing take defaults.

    An analysis that needs fewer digits than a trajectory does can raise the default `rtol`. The
    number of `members` that can run side by side decides whether it takes a GPU by default. A
    `model` with delays has a solver of its own.
    """
    has_delays = model is not None and model._delays is not None
    least_default_rtol = max(least_default_rtol, _RTOL_WITH_DELAYS * has_delays)
    given = DEFAULTS | dict(keywords)
    try:
        dtype = np.dtype("float64" if given["dtype"] is None else given["dtype"])
        defaults = _PRECISION_DEFAULTS[dtype.name]
    except (TypeError, KeyError):
        raise InputError(f"dtype must be float64 or float32, not {given['dtype']!r}") from None
    accuracy = _checked_accuracy(given, dtype, max(defaults.rtol, least_default_rtol))
    threads = given["threads"]
    threads = usable_cores() if threads is None else whole_number("threads", threads)
    if has_delays:
        solver = Solver(dormand_prince.NAME)
        if given["solver"] is not None and resolve_solver(given["solver"]).name != solver.name:
            raise InputError(f"a model with delays takes only the solver {solver.name}")
    elif given["solver"] is None:
        solver = Solver(defaults.solver, patience=PATIENCE)
    else:
        solver = resolve_solver(given["solver"])
    return Settings(
        solver=solver,
        accuracy=accuracy,
        engine=given["engine"],
        dtype=dtype,
        hardware=Hardware(given["devices"], threads, members, _uses_gpu_workers(given, members)),
        progress=given["progress"],
    )


def algebra_settings(keywords: Mapping[str, Any]) -> Settings:
    """Return the settings for work that integrates nothing, which runs in float64 on the CPU."""
    used = {name: keywords[name] for name in ("engine", "threads", "progress") if name in keywords}
    return make_settings(used | {"devices": "cpu"})


def _uses_gpu_workers(given: Mapping[str, Any], members: int) -> bool | None:
    """Return `Hardware.has_gpu_workers`. The cluster is asked only if the job could take GPUs."""
    if given["client"] is None:
        return None
    devices = Hardware(given["devices"], 1, members).portable().devices
    is_large = devices is None and members >= LEAST_MEMBERS_FOR_A_GPU
    return (is_large or names_all_gpus(devices)) and has_gpu_workers(given["client"])


def _checked_accuracy(given: Mapping[str, Any], dtype: np.dtype, default_rtol: float) -> Accuracy:
    """Check the tolerances and the limits on steps."""
    rtol = default_rtol if given["rtol"] is None else positive_number("rtol", given["rtol"])
    finest = float(np.finfo(dtype).eps) / _FINEST_RTOL_DIVISOR
    if not finest <= rtol < 1:
        raise InputError(f"rtol must lie between {finest:.1e} and 1 in {dtype.name}, not {rtol:g}")
    atol = given["atol"]
    max_steps = given["max_steps"]
    max_dt = given["max_dt"]
    return Accuracy(
        rtol=rtol,
        atol=None if atol is None else positive_number("atol", atol, or_zero=True),
        max_steps=None if max_steps is None else whole_number("max_steps", max_steps),
        max_dt=None if max_dt is None else positive_number("max_dt", max_dt),
    )
