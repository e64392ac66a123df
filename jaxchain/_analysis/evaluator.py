"""The field at chosen points, through the engine that runs the trajectories."""

from dataclasses import dataclass

import numpy as np

from .._engines.base import Kernel
from .._program.base import Batch, Program
from .._runner.chunks import Worker


@dataclass(frozen=True)
class Evaluator:
    program: Program  # from `evaluation_program`
    kernel: Kernel
    worker: Worker

    def __call__(self, t: np.ndarray, y: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The field and its Jacobian."""
        state = self._run(t, y, p)
        return state["f"].astype(np.float64), state["jacobian"].astype(np.float64)

    def period(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self._run(0.0, y, p)["period"]

    def _run(self, t: np.ndarray | float, y: np.ndarray, p: np.ndarray) -> dict[str, np.ndarray]:
        batch = Batch.allocate(self.program, len(y))
        with np.errstate(over="ignore"):
            batch.given["t"][:], batch.given["y"][:], batch.given["p"][:] = t, y, p
        self.worker.run(self.kernel, batch, np.arange(len(y)))
        return batch.state
