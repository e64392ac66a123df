"""The observer that counts each state's oscillations, from the ends of the steps alone."""

from typing import Any

import numpy as np

from ..._jax import jnp
from ..._model.field import Field
from ..base import Values, Write, spec
from ..control import larger, smaller
from .base import Move, Observer

JITTER_SHARPNESS = 500
"""A peak that is less sharp than this may be the solver's jitter about a state of rest.

Near a stable equilibrium, an explicit solver lengthens its steps until they are barely stable. The
solution then zigzags by some multiple of the tolerance, and its slope changes sign all the time.
"""

_CORNER = 1e30  # the sharpness of a peak at which the slope jumps


def sharpness_of(move: Move) -> Any:
    """Return how sharp a peak of each state inside this step would be.

    The *sharpness* is `(|f| + |f1|)·dt`, in units of the tolerance. It measures how far the state
    rises and falls within the step, and so how well the peak stands out from the solver's error.
    """
    sharpness = (abs(move.f) + abs(move.f1)) * (move.dt.astype(move.y.dtype) / move.tolerance)
    return sharpness if move.jump is None else jnp.where(move.jump.has_ended, _CORNER, sharpness)


def updated_extremes(state: Values, move: Move) -> Values:
    """Return the entries `low` and `high` of a state, widened to hold an accepted step's end."""
    low, high = move.extremes or (move.y1, move.y1)
    return {
        "low": jnp.where(move.advanced, smaller(low, state["low"]), state["low"]),
        "high": jnp.where(move.advanced, larger(high, state["high"]), state["high"]),
    }


class OscillationCounter(Observer):
    """An observer that counts each state's maxima, and keeps its range.

    Unlike `Events` it does not locate the maxima, so it needs no probes and costs next to nothing.
    A scan uses it to pass over a transient, and to choose the state that marks the cycles.
    """

    key = "oscillations"

    def __init__(self, field: Field) -> None:
        super().__init__()
        each_state = spec(field.dtype, field.n_states)
        self.state = {
            # The least and the greatest value of each state. The caller sets both to the start.
            "low": each_state,
            "high": each_state,
            # The sharpness of each state's bluntest maximum. The caller sets it to infinity.
            "sharpness": each_state,
            # The number of each state's maxima, without those that may be jitter.
            "n_maxima": spec(np.int32, field.n_states),
        }
        self.given = {
            # The member stops when any state has had this many maxima,
            "enough_maxima": spec(np.int32),
            # or when its count of `steps` has reached this.
            "enough_steps": spec(np.int32),
        }

    def observe(
        self, state: Values, given: Values, tables: Values, move: Move
    ) -> tuple[Values, dict[str, Write]]:
        """Count a maximum of each state whose slope has turned from rising to falling."""
        sharpness = sharpness_of(move)
        has_maximum = move.advanced & (move.f > 0) & (move.f1 <= 0)
        new = updated_extremes(state, move)
        bluntest = smaller(sharpness, state["sharpness"])
        new["sharpness"] = jnp.where(has_maximum, bluntest, state["sharpness"])
        new["n_maxima"] = state["n_maxima"] + (has_maximum & (sharpness > JITTER_SHARPNESS))
        return new, {}

    def may_stop(self, state: Values, given: Values) -> Any:
        has_enough_maxima = (state["n_maxima"] >= given["enough_maxima"]).any()
        return has_enough_maxima | (state["steps"] >= given["enough_steps"])
