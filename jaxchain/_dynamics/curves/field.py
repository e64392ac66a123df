"""A model's field as a function of its states and of two parameters."""

from collections.abc import Mapping

import numpy as np

from ..._program.base import Program
from ..._program.evaluation import curvature_program, slopes_program
from ..._runner.chunks import Worker
from ..branches.field import OneParameterField, ParameterRange
from ..equilibria.search import EquilibriumSearch
from ..evaluator import CompiledFunction


class PlaneField:
    """The field and its first two derivatives by `u`.

    Attributes:
        ranges: The ranges of the two parameters.
        along_first: The field along the first of them alone.
    """

    def __init__(self, search: EquilibriumSearch, spans: Mapping[str, ParameterRange]) -> None:
        self.ranges = list(spans.values())
        self.along_first = OneParameterField(search, next(iter(spans)), self.ranges[0])
        params = search.model.params
        self._chosen = np.array([[name == free for name in params] for free in spans])
        self._p = np.array(list(params.values()))

        def compiled(program: Program) -> CompiledFunction:
            kernel = search.compiled.compile_another(program)
            fixed = {"chosen": self._chosen, "p": self._p}
            return CompiledFunction(program, kernel, Worker.alone(), fixed)

        self._slopes = compiled(slopes_program(search.field, free=2))
        self._curvature = compiled(curvature_program(search.field, free=2))
        self._pairs = np.triu_indices(search.n + 2)

    def line_through(self, u: np.ndarray) -> OneParameterField:
        """Return the field along the first parameter, with the second as it is in `u`."""
        return self.along_first.with_parameters(np.where(self._chosen[1], u[-1], self._p))

    def slopes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the field `[row, n]` and its slopes `[row, n, n + 2]`, for rows of `u`."""
        result = self._slopes.at(len(u), u=u)
        return result["f"], result["slopes"]

    def curvature(self, u: np.ndarray) -> np.ndarray:
        """Return all second derivatives `[n, n + 2, n + 2]` at one `u`."""
        first, second = self._pairs
        axes = np.eye(len(u))
        values = self._curvature.at(len(first), u=u, a=axes[first], b=axes[second])["second"].T
        whole = np.empty((len(values), len(u), len(u)))
        whole[:, first, second] = whole[:, second, first] = values
        return whole
