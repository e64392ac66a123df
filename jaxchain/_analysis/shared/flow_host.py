"""The engine's side of `flow`: NumPy rows of values go in, and states and derivatives come out."""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ..._engines.devices import using_devices
from ..._errors import warn
from ..._model.model import Model
from ..._runner.dispatch import ChunkDispatcher
from ..._runner.ensemble import Axis, Ensemble
from ..._runner.settings import make_settings
from .derivatives import CHAOS_ADVICE, sensitivities_by
from .ensemble_runner import EnsembleRunner
from .simulation import Trajectories
from .trajectory_setup import compile_trajectories

_DIFFERENCE_POWER = 0.5
"""A value is nudged by `rtol` to this power, as a share of its size. Near runs take almost the same
steps, so most of their error cancels in the difference."""

Runner = Callable[[np.ndarray], list[np.ndarray]]
"""It takes `[member, name]`, and returns the states and then each order of their derivatives."""


class FlowHost:
    """The kernels of one call of `flow`.

    Attributes:
        shape: That of one member's states.
    """

    def __init__(
        self, model: Model, t_end: float, times: np.ndarray | None, shared: Mapping[str, Any]
    ) -> None:
        self._model = model
        self._t_end = t_end
        self._times = times
        self._settings = make_settings(shared, model=model)
        self._field = _outside_jax(lambda: model._field(self._settings.dtype))
        self._runner = EnsembleRunner(bool(shared["progress"]), None, None)
        self._jobs: dict[tuple[str, ...], Trajectories] = {}
        self.shape = (*(() if times is None else times.shape), len(model.states))

    def runner(self, names: tuple[str, ...], by: tuple[str, ...], order: int) -> Runner:
        """Compile what is needed, and return the function that runs the members."""
        if by not in self._jobs:
            self._jobs[by] = _outside_jax(lambda: self._job(by))
        run = functools.partial(self._run, self._jobs[by], names)
        return run if order < 2 else functools.partial(self._with_differences, run, names, by)

    def _job(self, by: tuple[str, ...]) -> Trajectories:
        field, settings, times = self._field, self._settings, self._times
        layout = sensitivities_by(list(by), self._model, field) if by else None
        with using_devices():
            compiled = compile_trajectories(
                field, settings, has_samples=times is not None, derivatives=layout
            )
        alone = Ensemble(self._model, ())
        job = Trajectories(alone, field, compiled, settings.accuracy, self._t_end, times, 0, layout)
        job.has_graph = False
        return job

    def _run(self, job: Trajectories, names: tuple[str, ...], rows: np.ndarray) -> list[np.ndarray]:
        """Run the members. A population that would start below zero fails, as a NaN would."""
        rows = np.where(np.isin(names, self._model.positive) & (rows < 0), np.nan, rows)
        job = copy.copy(job)
        columns = dict(zip(names, np.ascontiguousarray(rows.T), strict=True))
        job.ensemble = Ensemble(self._model, (Axis("member", len(rows), columns),))
        row_bytes = rows.itemsize * math.prod(self.shape) * (1 + len(names))
        with using_devices():
            arrays = self._runner.arrays(job.as_chunk_job(len(rows), row_bytes), ChunkDispatcher())
        states = "final" if self._times is None else "trajectory"
        if job.derivatives is None:
            return [arrays[states]]
        if arrays["sensitive"].any():
            warn(f"some members {CHAOS_ADVICE}")
        return [arrays[states], arrays[f"{states}_derivative"]]

    def _with_differences(
        self, run: Runner, names: tuple[str, ...], by: tuple[str, ...], rows: np.ndarray
    ) -> list[np.ndarray]:
        """Run each member with each value nudged both ways too, which gives second derivatives."""
        chosen = np.array([[name == each for name in names] for each in by])
        sizes = abs(rows)
        nudges = self._settings.accuracy.rtol**_DIFFERENCE_POWER * np.where(sizes > 0, sizes, 1)
        above = rows + chosen[:, None] * nudges
        below = rows - chosen[:, None] * nudges
        below = np.where(np.isin(names, self._model.positive) & (below < 0), rows, below)
        every = np.concatenate([rows[None], above, below])
        y, slopes = run(every.reshape(-1, len(names)))
        slopes = slopes.reshape(len(every), len(rows), *slopes.shape[1:])
        spans = np.where(chosen[:, None], above - below, 0).sum(axis=2)
        changes = np.subtract(*np.split(slopes[1:], 2))
        curvatures = changes / spans.reshape(*spans.shape, *(1,) * (changes.ndim - 2))
        curvatures = np.moveaxis(curvatures, 0, -1)
        return [y[: len(rows)], slopes[0], (curvatures + curvatures.mT) / 2]


def _outside_jax(function: Callable[[], Any]) -> Any:
    """Call a function on a thread of its own, where no transformation of the caller's is active."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()
