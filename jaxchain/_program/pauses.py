"""Pauses of a trajectory, at which `_engines/switching` may give it to another solver.

The caller sets the state's entry `pause_at` to a count of steps, or leaves it zero for no pause.
A member that has ended for a pause has `PAUSED` there.
"""

from typing import Any

import numpy as np

from .._jax import jnp
from .base import Specs, Values, spec
from .control import larger, smaller
from .observers.base import Move
from .seldom import seldom

PAUSED = np.int32(-1)

_SLOW_CHANGE = 0.01
"""A step that changes some state by more than this share is nearly as long as a stiff solver's."""

JITTER_OF_SLOPE = 30
"""At the limit of its stability, a step's slope stands for up to this many tolerances."""

_LEAST_STEPS_LEFT = 500
"""With fewer steps to go, a member is done about as soon as its stiffness could be shown."""

_LEAST_POSTPONEMENT = 64
_POSTPONEMENT_SHIFT = 4
"""A pause that is not worth while is put off by some steps, or by a 16th of those so far."""

_STIFF_STEP = 3
"""A step is stiff if it lasts this many times the fastest decay. Explicit steps cannot."""

_EASY_STEPS = 2000
"""A stiff solver pauses after this many steps in a row that are not stiff. The jump of a relaxation
cycle has fewer, and is not worth two changes of the solver."""

PAUSE_STATE: Specs = {
    "pause_at": spec(np.int32),
    # Whether the member is with the stiff solver at present. Only the caller changes it.
    "switched": spec(bool),
    # Whether it has ever taken a stiff step.
    "stiff": spec(bool),
}


def explicit_pause(state: Values, given: Values, move: Move, is_done: Any) -> Values:
    """Return `pause_at` after a step. A pause is put off unless the member could be stiff."""
    steps = state["steps"]
    is_due = (steps == state["pause_at"]) & ~move.probing

    # The tolerance is about `rtol` times a state's size, so this compares relative changes.
    scale = smaller(given["rtol"] * (1 / _SLOW_CHANGE), 1 / JITTER_OF_SLOPE)
    is_slow = (abs(move.f) * (move.dt.astype(scale.dtype) * scale) <= move.tolerance).all()
    has_far_to_go = given["t_stop"] - move.t > _LEAST_STEPS_LEFT * move.dt
    later = steps + larger(steps >> _POSTPONEMENT_SHIFT, np.int32(_LEAST_POSTPONEMENT))
    if_due = jnp.where(is_slow & has_far_to_go & ~is_done, PAUSED, later)
    return {"pause_at": seldom(is_due, if_due, state["pause_at"])}


def implicit_pause(state: Values, move: Move, stiffness: Any, is_done: Any) -> Values:
    """Return `pause_at` and `stiff` after a step. Each stiff step puts a pause off."""
    is_stiff = move.advanced & (stiffness > _STIFF_STEP)
    pause_at = state["pause_at"]
    pause_at = jnp.where(is_stiff & (pause_at > 0), state["steps"] + _EASY_STEPS, pause_at)
    is_due = (state["steps"] == pause_at) & ~is_done
    return {"pause_at": jnp.where(is_due, PAUSED, pause_at), "stiff": state["stiff"] | is_stiff}
