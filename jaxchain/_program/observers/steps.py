"""The observer that keeps the ends of the solver's own steps."""

from typing import Any

import numpy as np

from ..._jax import jnp
from ..._model.field import Field
from ..base import Values, Write, spec
from ..populations import DeepRange
from .base import Move, Observer


class Steps(Observer):
    """An observer that records a path, whose points lie densest where the solution is fastest.

    The points are not evenly spaced in time, so their mean is not the mean over time. For that, the
    observer also integrates each state, by the trapezoidal rule.
    """

    key = "steps"

    def __init__(self, field: Field) -> None:
        super().__init__()
        self.state = {
            # The number of rows that have been written.
            "written": spec(np.int32),
            # The number of accepted steps since the last row.
            "skipped": spec(np.int32),
            # The integral of each state over time.
            "integral": spec(np.float64, field.n_states),
        }
        self.given = {
            # A row is written once in this many accepted steps.
            "stride": spec(np.int32),
            # The member stops when this many rows are written.
            "rows": spec(np.int32),
        }
        # Each row holds the time and then the states.
        self.outputs = {"path": spec(np.float64, 1 + field.n_states)}
        self._deep = DeepRange.of(field.dtype)

    def unseen_iterations(self, state: Values, given: Values, tables: Values) -> Any:
        return np.float64(0)

    def observe(
        self, state: Values, given: Values, tables: Values, move: Move
    ) -> tuple[Values, dict[str, Write]]:
        """Add an accepted step to the integral, and write its end if a row is due."""
        skipped = state["skipped"] + move.advanced
        is_due = skipped >= given["stride"]
        if move.jump is not None:  # A run that began just before a jump would miss it.
            is_due &= move.advanced & ~move.jump.follows
        time = (move.t + move.dt)[None]
        row = jnp.concatenate([time, self._deep.true_value(move.y1, move.depth)])
        new = {"written": state["written"] + is_due, "skipped": jnp.where(is_due, 0, skipped)}
        area = (move.y + move.y1).astype(np.float64) * (move.dt / 2)
        new["integral"] = state["integral"] + jnp.where(move.advanced, area, 0)
        return new, {"path": Write(is_due, state["written"], row)}

    def may_stop(self, state: Values, given: Values) -> Any:
        return state["written"] >= given["rows"]
