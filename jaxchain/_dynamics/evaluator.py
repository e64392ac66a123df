"""Compiled functions that take and return NumPy arrays, for many points at once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._engines.base import Kernel
from .._engines.choice import kernel_on_the_cpu
from .._model.field import Field
from .._program.base import Batch, Program
from .._program.evaluation import direction_program, evaluation_program
from .._runner.chunks import Worker


@dataclass(frozen=True)
class CompiledFunction:
    """A function that an engine has compiled, with the worker that runs its kernel."""

    program: Program
    """It ends after one iteration. Its givens are the arguments, and its state is the result."""
    kernel: Kernel
    worker: Worker
    fixed: Mapping[str, Any] = field(default_factory=dict)
    """Arguments that every call passes."""

    def at(self, count: int, **given: Any) -> dict[str, np.ndarray]:
        """Evaluate the function at `count` points, and return its results by name.

        Each argument has `count` rows, or is one value for all points.
        """
        batch = Batch.allocate(self.program, count)
        with np.errstate(over="ignore"):  # a value too large for float32 becomes infinite
            for name, values in {**self.fixed, **given}.items():
                batch.given[name][:] = values
        self.worker.run(self.kernel, batch, np.arange(count))
        return dict(batch.state)


class Evaluator(CompiledFunction):
    """A vector field with its Jacobian, compiled from an `evaluation_program`."""

    def __call__(
        self, t: np.ndarray | float, y: np.ndarray, p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the field `[point, state]` and its Jacobian `[point, rate, state]` in float64."""
        results = self.at(len(y), t=t, y=y, p=p)
        return results["f"].astype(np.float64), results["jacobian"].astype(np.float64)

    def period(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the period of the forcing for each row, or NaN if the model states none."""
        return self.at(len(y), y=y, p=p)["period"]


class ColumnEvaluator(Evaluator):
    """An evaluator that builds a Jacobian one column at a time, from a `direction_program`.

    It is quicker to compile than a whole Jacobian, but runs each point once for every state.
    """

    def __call__(
        self, t: np.ndarray | float, y: np.ndarray, p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        count, n = y.shape
        results = self.at(
            count * n,
            t=np.broadcast_to(t, count).repeat(n),
            y=y.repeat(n, axis=0),
            p=np.broadcast_to(p, (count, p.shape[-1])).repeat(n, axis=0),
            v=np.tile(np.eye(n), (count, 1)),
        )
        f = results["f"][::n]
        jacobian = results["slope"].reshape(count, n, n).mT
        return f.astype(np.float64), jacobian.astype(np.float64)


def column_evaluator_of(field: Field) -> Evaluator:
    """Compile an evaluator for a few points, where the analysis itself needs no Jacobian."""
    program = direction_program(field)
    kernel = kernel_on_the_cpu(program, "auto", field.dtype)
    return ColumnEvaluator(program, kernel, Worker.alone())


def evaluator_of(field: Field, engine: str = "auto") -> Evaluator:
    """Compile an evaluator on the CPU, for use before an analysis has kernels of its own."""
    program = evaluation_program(field)
    kernel = kernel_on_the_cpu(program, engine, field.dtype)
    return Evaluator(program, kernel, Worker.alone())
