"""The workloads of `jaxchain doctor --full`, each run on the CPU and on the GPU.

Together they use every kind of kernel that a GPU runs. Each kernel is also compared with its twin
on the CPU, to the last bit, when it is first used.
"""

import platform
import time
import traceback
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _disk_cache, _registry
from .._engines.fused.target import host
from .._model.model import Model

AGREES = "agrees"
NO_GPU = "no GPU to compare"
SOUND = (AGREES, NO_GPU)

_LEAST_EQUAL_LABELS = 0.98
"""A CPU rounds a little differently, which changes a few labels near a bifurcation."""


class Workload(NamedTuple):
    """A call of a public function, with the variable by which its results are compared."""

    analysis: str
    model: str | Callable[[], Model]
    """The name of a built-in model, or a function that makes one."""
    vary: Mapping[str, tuple[float, float, int]]
    """The first value, the last one and their number, for each name."""
    keywords: Mapping[str, Any]
    variable: str
    tolerance: float = 0.0
    """The largest difference in a number. With 0, the variable holds labels."""


def _logistic(**features: Any) -> Callable[[], Model]:
    """Return a function that makes a model of logistic growth, with these arguments of `Model`."""
    return lambda: Model(_growth, {"n": 0.5}, {"r": 1.0}, positive=True, **features)


def _growth(t: Any, n: Any, p: Any, delayed: Any = None) -> Any:
    return p["r"] * n * (1 - (n if delayed is None else delayed[0]))


_MAP = _logistic(discrete=True)
_HARVESTED = _logistic(events=[{"when": "n - 0.8", "set": {"n": "n/2"}}])
_NOISY = _logistic(noise={"n": "0.3*n"})
_DELAYED = _logistic(delays=[1])
_RATES = {"r": (0.5, 2.5, 1 << 15)}

_LORENZ = {"rho": (10, 50, 1 << 18)}
_FEWER_LORENZ = {"rho": (10, 50, 1 << 15)}
_ROSSLER = {"c": (2, 6, 2048)}

WORKLOADS = {
    "final states": Workload("simulate", "lorenz", _LORENZ, {"t_end": 2}, "final", 1e-4),
    "final states in float32": Workload(
        "simulate", "lorenz", _LORENZ, {"t_end": 0.5, "dtype": "float32"}, "final", 0.1
    ),
    "samples": Workload(
        "simulate", "lorenz", _FEWER_LORENZ, {"t_end": 2, "samples": 100}, "trajectory", 1e-4
    ),
    "Taylor steps": Workload(
        "simulate", "lorenz", _FEWER_LORENZ, {"t_end": 2, "solver": "Taylor"}, "final", 1e-4
    ),
    "the stiff solver": Workload(
        "simulate", "lorenz", _FEWER_LORENZ, {"t_end": 0.5, "solver": "Rodas5P"}, "final", 1e-4
    ),
    "a diagram": Workload("scan", "fear_chain", {"w1": (0.01, 1, 8192)}, {}, "regime"),
    "a section after a transient": Workload(
        "scan", "rossler", _ROSSLER, {"section": "x = 0", "transient": 500, "record": 500}, "regime"
    ),
    "a diagram with the stiff solver": Workload(
        "scan", "rossler", {"c": (2, 4, 512)}, {"solver": "Rodas5P", "rtol": 1e-7}, "regime"
    ),
    "a chart of spectra": Workload(
        "lyapunov", "fear_chain", {"w1": (0.01, 1, 96), "w5": (0.01, 1, 96)}, {}, "regime"
    ),
    "basins of equilibria": Workload(
        "basins",
        "competing_prey_bistable",
        {"x": (0.01, 1, 1024), "y": (0.01, 1, 1024)},
        {},
        "label",
    ),
    "basins with a cycle": Workload(
        "basins", "pendulum", {"theta": (-3, 3, 512), "omega": (-10, 10, 512)}, {}, "label"
    ),
    "a map's diagram": Workload("scan", _MAP, {"r": (2.5, 4, 8192)}, {}, "regime"),
    "events": Workload("simulate", _HARVESTED, _RATES, {"t_end": 50}, "final", 1e-4),
    "noise": Workload("simulate", _NOISY, _RATES, {"t_end": 20, "dt": 0.01}, "final", 1e-3),
    "delays": Workload("simulate", _DELAYED, _RATES, {"t_end": 50}, "final", 1e-4),
}


def machine() -> dict[str, str]:
    """Describe the machine, but for its GPUs."""
    return {
        "system": platform.platform(),
        "python": platform.python_version(),
        "processor": host().cpu,
    }


def run_trial(workload: Workload, *, has_gpu: bool) -> dict[str, Any]:
    """Run a workload on both kinds of device, and return what happened, with a `verdict`."""
    expected, on_cpu = _timed(workload, "cpu")
    found, on_gpu = _timed(workload, "gpu") if has_gpu else (None, {})
    trial: dict[str, Any] = {"cpu": on_cpu, "gpu": on_gpu}
    if error := on_cpu.get("error") or on_gpu.get("error"):
        return trial | {"verdict": f"failed: {error}"}
    if found is None or expected is None:
        return trial | {"verdict": NO_GPU}
    if workload.tolerance:
        trial["largest_difference"] = float(np.nan_to_num(abs(found - expected).max(), nan=np.inf))
        agrees = trial["largest_difference"] <= workload.tolerance
    else:
        trial["equal_labels"] = float(np.mean(found == expected))
        agrees = trial["equal_labels"] >= _LEAST_EQUAL_LABELS
    return trial | {"verdict": AGREES if agrees else "differs"}


def _timed(workload: Workload, devices: str) -> tuple[np.ndarray | None, dict[str, Any]]:
    """Return the compared variable and a record of two runs, of which the first compiles."""
    analysis = _registry.public_object(workload.analysis)
    vary = {name: np.linspace(*values) for name, values in workload.vary.items()}
    keywords = {"vary": vary, "devices": devices, "engine": "fused", "progress": False}
    model = workload.model if isinstance(workload.model, str) else workload.model()
    record: dict[str, Any] = {}
    # Without the disk cache, every check of a kernel is made anew.
    with _disk_cache.bypassed(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            for name in ("first_seconds", "seconds"):
                started = time.perf_counter()
                result = analysis(model, **keywords, **workload.keywords)
                record[name] = round(time.perf_counter() - started, 3)
        except Exception as error:  # Whatever went wrong belongs in the file.
            return None, {"error": str(error), "traceback": traceback.format_exc()}
    record |= {name: result.attrs[name] for name in ("device", "solver")}
    record["warnings"] = sorted({str(each.message) for each in caught})
    return result[workload.variable].values, record
