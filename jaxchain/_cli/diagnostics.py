"""What this machine has, which engine it would use, and what a model's kernels need of a GPU."""

import contextlib
import importlib.metadata
import re
import warnings
from typing import Any

import numpy as np

from .._dynamics.attractors.criteria import ROUGH
from .._dynamics.regimes.setup import return_observer
from .._engines import self_check
from .._engines.base import DeviceError, Unsupported, describe_devices
from .._engines.choice import Compiled, differences_from_diffrax
from .._engines.devices import LEAST_MEMBERS_FOR_A_GPU
from .._engines.fused.cuda import copy_kernels, digest_kernels, driver
from .._engines.fused.cuda.assembler import find_ptxas, resources
from .._engines.fused.cuda.loop import ARCHITECTURES, gpu_kernel_ir, gpu_target, to_ptx
from .._engines.fused.stepper import fused_stepper
from .._engines.solvers import Solver
from .._errors import InputError, JaxchainWarning
from .._jax import jax
from .._model.field import Field
from .._model.model import Model
from .._program.base import Program
from .._program.evaluation import evaluation_program
from .._program.newton import newton_program
from .._program.noise.program import path_program
from .._program.observers.base import Observer
from .._program.observers.capture import Capture
from .._program.observers.oscillations import OscillationCounter
from .._program.observers.samples import Samples
from .._program.observers.steps import Steps
from .._program.rosenbrock import RosenbrockStepper
from .._program.rough_capture import ROUGH_DTYPE, RoughLayout, rough_capture_program
from .._program.stepper import Stepper
from .._program.tangents import Tangents
from .._program.trajectory import trajectory_program
from .._runner.settings import Settings, make_settings
from .._version import __version__

_PACKAGES = ("jax", "diffrax", "llvmlite", "cuda-bindings", "distributed", "zarr")


def programs(field: Field, stepper: Stepper) -> dict[str, Program]:
    """Return the programs of every analysis that runs on a GPU, by what they are for."""
    one = Tangents.of(field, 1)
    every = Tangents.of(field, field.n_states, measured=True)

    def with_returns(tangents: Tangents, *, keeps_peaks: bool) -> Program:
        observer = return_observer(field, tangents, None, keeps_peaks=keeps_peaks)
        return trajectory_program(field, stepper, observer, tangents)

    if field.noise:
        of_exponent = {} if field.events else {"lyapunov": path_program(field, has_tangent=True)}
        return {"simulate": path_program(field), **of_exponent}
    by_purpose = {
        "simulate": trajectory_program(field, stepper, Observer()),
        "simulate with samples": trajectory_program(field, stepper, Samples(field)),
        "scan": with_returns(one, keeps_peaks=True),
        "transients": trajectory_program(field, stepper, OscillationCounter(field)),
        "lyapunov": with_returns(every, keeps_peaks=False),
        "attractors": with_returns(every, keeps_peaks=True),
        "Jacobians": evaluation_program(field),
    }
    if not field.delays:  # With delays, a basin map is a scan of its starts.
        capture = Capture(field, has_few_frames=True)
        by_purpose["basins"] = trajectory_program(field, stepper, capture)
        by_purpose["attractors' paths"] = trajectory_program(field, stepper, Steps(field))
    if field.dtype == np.float64:  # Equilibria are sought in no other precision.
        by_purpose["equilibria"] = newton_program(field)
    return by_purpose


def examine(model: Model | None, target: str | None, keywords: dict[str, Any]) -> dict[str, Any]:
    """Return what `jaxchain doctor` prints. `keywords` are shared keywords of the analyses."""
    if target is not None:
        _check_target(target, model)
    field = model._field(make_settings(keywords).dtype) if model else None
    settings = make_settings(keywords, members=LEAST_MEMBERS_FOR_A_GPU)
    used = _compiled(settings, field)
    # The self-check compares the engines on one solver that both have. It is a small job.
    large_jobs_take_gpus = keywords["devices"] is None and bool(settings.hardware.placement().gpus)
    named = {"devices": "gpu"} if large_jobs_take_gpus and not used.fallback_reason else {}
    checked = _compiled(make_settings(keywords | named | {"solver": self_check.SOLVER}), None)

    devices = dict.fromkeys(jax.local_devices())
    with contextlib.suppress(RuntimeError):  # `JAX_PLATFORMS` may leave the CPU out.
        devices |= dict.fromkeys(jax.local_devices(backend="cpu"))
    findings = {
        "versions": {"jaxchain": __version__, **{name: _version(name) for name in _PACKAGES}},
        "ptxas": find_ptxas(),
        "devices": describe_devices(list(devices)),
        "gpus": _gpus(),
        "cores": settings.hardware.threads,
        "engine": used.engine.name,
        "device": used.engine.device,
        "device_reason": used.device_reason or None,
        "fallback_reason": used.fallback_reason or None,
        "self_check": differences_from_diffrax(checked.engine, settings.dtype) or "passed",
    }
    if target is not None and field is not None:
        findings["target"] = target
        findings["kernels"] = _kernel_resources(field, settings, target)
    return findings


def _gpus() -> list[str]:
    """Describe the GPUs that NVIDIA's driver offers, which JAX may not see."""
    try:
        gpus = [driver.open_gpu(ordinal) for ordinal in range(driver.count_gpus())]
    except DeviceError:
        return []
    return [f"{gpu.description}, sm_{gpu.capability}" for gpu in gpus]


def _check_target(target: str, model: Model | None) -> None:
    """Refuse a GPU architecture that we cannot build for, or one with no model to build."""
    if model is None:
        raise InputError("--target needs a model whose kernels to assemble")
    if not re.fullmatch(r"sm_\d+", target) or int(target.removeprefix("sm_")) < ARCHITECTURES[0]:
        raise InputError(f"a target is an architecture such as sm_80, not {target!r}")


def _compiled(settings: Settings, field: Field | None) -> Compiled:
    """Choose an engine as an analysis would, for a plain integration of any field given."""

    def build(stepper: Stepper) -> list[Program]:
        if field and field.noise:
            return [path_program(field)]
        return [trajectory_program(field, stepper, Observer())] if field else []

    # A fallback would warn, but the findings give its reason.
    with warnings.catch_warnings(action="ignore", category=JaxchainWarning):
        return settings.compile(build)


def _kernel_resources(field: Field, settings: Settings, target: str) -> dict[str, Any]:
    """Assemble each kernel for a GPU, and return the registers and the memory that it takes."""
    gpu = gpu_target(int(target.removeprefix("sm_")))
    has_other_solvers = not (settings.is_solver_named or field.noise or field.delays)
    try:
        built = programs(field, fused_stepper(settings.solver, settings.dtype))
        if has_other_solvers:
            stiff = programs(field, RosenbrockStepper())
            built |= {f"{name}, stiff": one for name, one in stiff.items() if one.with_stepper}
        kernels = {name: to_ptx(gpu_kernel_ir(one, gpu), gpu) for name, one in built.items()}
    except Unsupported as error:
        raise InputError(
            f"there is no kernel to assemble, as the fused engine cannot run this: {error}"
        ) from None
    # A basin map does without a rough pass if the model cannot be compiled in float32.
    with contextlib.suppress(Unsupported, InputError):
        rough = _rough_programs(field) if has_other_solvers else {}
        kernels |= {name: to_ptx(gpu_kernel_ir(one, gpu), gpu) for name, one in rough.items()}
    kernels["copying rows"] = to_ptx(copy_kernels.move_ir(), gpu)
    kernels["making starts"] = to_ptx(copy_kernels.grid_column_ir(), gpu)
    kernels["reading events"] = to_ptx(copy_kernels.latest_rows_ir(), gpu)
    kernels["outlining returns"] = to_ptx(digest_kernels.block_statistics_ir(), gpu)
    kernels["comparing returns"] = to_ptx(digest_kernels.least_distances_ir(), gpu)
    return {name: resources(ptx, target) for name, ptx in kernels.items()}


def _rough_programs(field: Field) -> dict[str, Program]:
    """Return the programs of a large basin map's rough pass, for a map with two attractors."""
    layout = RoughLayout(shared_frames=2, has_cells=True)
    steppers = {name: fused_stepper(Solver(name), ROUGH_DTYPE) for name, _ in ROUGH.methods}
    return {
        f"rough basins, {name}": rough_capture_program(field, stepper, layout)
        for name, stepper in steppers.items()
    }


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None
