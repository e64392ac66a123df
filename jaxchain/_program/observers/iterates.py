"""The observer of a map's scan, for which every iterate is a return, and a peak of each state.

Iterations are cheap beside the reading of them. So a window of a map is long, and only its last
iterates are logged. The tangent vectors' growth and the states' ranges cover all of it.
"""

from typing import Any

import numpy as np

from ..._jax import jnp
from ..._model.field import Field
from ..base import Values, Write, spec
from ..control import larger, smaller
from ..populations import DeepRange
from ..seldom import seldom_changed
from ..tangents import Tangents
from .base import Move
from .oscillations import updated_extremes
from .returns import MARKS, RETURNS, ReturnObserver


class Iterates(ReturnObserver):
    """An observer that logs the last `enough_returns` iterates before the end time."""

    uses_probes = False

    def __init__(self, field: Field, tangents: Tangents, *, keeps_values: bool) -> None:
        super().__init__(field, tangents)
        self.key = ("iterates", keeps_values)
        # The least and the greatest value of each state among the logged iterates.
        self.state |= dict.fromkeys(("recent_low", "recent_high"), spec(field.dtype, self.n))
        if keeps_values:
            # A ring of the states' true values. Its size must be a power of two.
            self.given["ring"] = spec(np.int32)
            self.outputs["iterates"] = spec(np.float64, self.n)

    def may_stop(self, state: Values, given: Values) -> Any:
        return np.False_

    def unseen_iterations(self, state: Values, given: Values, tables: Values) -> Any:
        """Return those before the logged iterates, but no more than one part of the window has."""
        logged = jnp.where(given["watching"], given["enough_returns"], 0)
        return smaller(given["t_stop"] - state["t"] - logged, 1 / given["pace"][0])

    def observe(
        self, state: Values, given: Values, tables: Values, move: Move
    ) -> tuple[Values, dict[str, Write]]:
        t = move.t + move.dt
        is_late = given["t_stop"] - t < given["enough_returns"]
        is_logged = move.advanced & is_late & given["watching"]
        number = state["n_returns"]
        is_first = number == 0
        counted = {
            "n_returns": number + 1,
            "n_peaks": state["n_peaks"] + 1,
            "recent_low": jnp.where(is_first, move.y1, smaller(move.y1, state["recent_low"])),
            "recent_high": jnp.where(is_first, move.y1, larger(move.y1, state["recent_high"])),
        }
        columns = (t[None], move.growth, move.y1, move.depth, counted["n_peaks"][:, 0])
        row = jnp.concatenate([column.astype(np.float64) for column in columns])
        writes = {
            "returns": Write(is_logged, number & (RETURNS - 1), row),
            "marks": _mark_write(given, move),
        }
        if "iterates" in self.outputs:
            values = DeepRange.of(self.field.dtype).true_value(move.y1, move.depth)
            writes["iterates"] = Write(is_logged, number & (given["ring"] - 1), values)
        return updated_extremes(state, move) | seldom_changed(is_logged, counted, state), writes


def _mark_write(given: Values, move: Move) -> Write:
    """Return the write of a mark, which is due as a move leaves a part of the window."""
    pace = given["pace"][0]
    t = move.t + move.dt
    part = smaller(jnp.floor((move.t - given["began"][0]) * pace), MARKS - 1.0)
    leaves_part = (t - given["began"][0]) * pace >= part + 1
    is_due = move.advanced & (leaves_part | (t >= given["t_stop"]))
    return Write(is_due, part.astype(np.int32), jnp.concatenate([t[None], move.growth]))
