"""The observer that keeps the solution at given times."""

from typing import Any

import numpy as np

from ..._jax import lax
from ..._model.field import Field
from ..angles import wrapped
from ..base import Values, Write, spec
from ..populations import DeepRange
from .base import Move, Observer

_SAME_TIME = 1e-14
"""A sample within this share of the time of a jump waits, and shows the states after that jump."""


class Samples(Observer):
    """An observer that probes the solution at each of the `times`, once a step has passed it.

    So the samples do not change the steps of the trajectory.
    """

    sees_start = True

    def __init__(self, field: Field, n_derivatives: int = 0) -> None:
        super().__init__()
        self.key = ("samples", n_derivatives)
        self.uses_probes = not field.is_map
        # The number of samples that have been written.
        self.state = {"sampled": spec(np.int32)}
        # A row of states for each sample.
        self.outputs = {"samples": spec(field.dtype, field.n_states)}
        if n_derivatives:
            self.outputs["sampled_derivatives"] = spec(field.dtype, field.n_states, n_derivatives)
        # The times, which must rise. A last entry of infinity, which is never due, ends them.
        self.tables = {"times": spec(np.float64, 1)}
        self._field = field
        self._deep = DeepRange.of(field.dtype)

    def probe(self, state: Values, given: Values, tables: Values) -> tuple[Any, Any]:
        """Ask for the next sample if the trajectory has reached its time."""
        time = _next_time(state, tables)
        # Before the first iteration there is no last step to set out from.
        is_due = (time <= state["t"]) & (state["steps"] > 0)
        if self._field.has_jumps:
            is_due &= ~state["stale"] | (time < state["t"] * (1 - _SAME_TIME))
        return is_due, time - state["last_t"]

    def unseen_iterations(self, state: Values, given: Values, tables: Values) -> Any:
        return _next_time(state, tables) - state["t"]

    def observe(
        self, state: Values, given: Values, tables: Values, move: Move
    ) -> tuple[Values, dict[str, Write]]:
        """Write the end of each probe into the next row. A map lands on the times by itself."""
        is_due = move.probing
        if self._field.is_map:
            is_due = _next_time(state, tables) <= move.t + move.dt
        y = self._deep.true_value(move.y1, move.depth).astype(move.y1.dtype)
        rows = {"samples": wrapped(y, np.array(self._field.angles))}
        if "sampled_derivatives" in self.outputs:
            derivatives = self._deep.true_value(move.vectors.T, move.depth[:, None])
            rows["sampled_derivatives"] = derivatives.astype(y.dtype)
        writes = {name: Write(is_due, state["sampled"], row) for name, row in rows.items()}
        return {"sampled": state["sampled"] + is_due}, writes


def _next_time(state: Values, tables: Values) -> Any:
    index = [state["sampled"]]
    return lax.dynamic_slice(tables["times"], index, [1], allow_negative_indices=False)[0]
