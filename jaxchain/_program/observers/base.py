"""What an observer sees, and what it may ask for."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..base import Specs, Values, Write


class Jump(NamedTuple):
    """What an observer is told of events and switches. See `jumps`."""

    has_ended: Any
    """Whether this move is the whole of a jump. It then counts as `advanced` and has no length.
    Both of its ends have the states after the jump, and `f` is the slope before it."""
    of_states: Any
    """Which states it has changed. Their `f` is `f1`, so that a jump is never taken for a peak."""
    is_landmark: Any
    """Whether an event has fired in it, or a slide has begun. Such jumps can count the cycles."""
    follows: Any
    """Whether this move is a step that ends where a jump is due."""


class Move(NamedTuple):
    """One iteration's step from `(t, y, f)` to `(t + dt, y1, f1)`, in the model's states alone.

    An observer sees every iteration. Where neither of the two flags is set, the step was rejected
    or had no length, and the observer must ignore it.
    """

    probing: Any
    """Whether it was a side step that the observer asked for."""
    advanced: Any
    """Whether it was accepted, so that the trajectory has moved on."""
    t: Any
    dt: Any
    y: Any
    f: Any
    y1: Any
    f1: Any
    depth: Any
    """The depth of each state at both ends, which `DeepRange.true_value` needs."""
    tolerance: Any
    """The error that is allowed in each state."""
    growth: Any
    """The growth of the tangent vectors up to the step's end. See `Tangents`."""
    jump: Jump | None = None
    """This is None for a model without events and switches."""
    extremes: tuple[Any, Any] | None = None
    """For a map, each state's least and greatest value in all the iterations of the move."""
    vectors: Any = None
    """The tangent vectors at the end, whose components have the `depth` of their states."""


class Observer:
    """The observer that keeps nothing, and the base class of all others.

    A subclass declares its own `state`, `given`, `outputs` and `tables`, which are added to those
    of the trajectory program. Its methods are traced into the kernel, so they cannot branch on
    values. They get the whole state and all givens, of which `trajectory` explains the rest.

    To see the solution inside the last accepted step, an observer asks for a *probe*: a side step
    of a chosen length from that step's start. Unlike an interpolant, a probe has the solver's full
    accuracy, and works with any solver.
    """

    key: Hashable = None
    """Observers with equal keys must compile to the same code, for the same field and tangents."""
    uses_probes = False
    """If true, `last_t`, `last_y` etc. in the state are where a probe that is due sets out."""
    sees_start = False
    """Whether a map must show it the start, in a move of no length."""
    needs_time_of_divergence = True
    """If false, a map that diverges may be stopped some iterations before it does."""

    def __init__(self) -> None:
        self.state: Specs = {}
        self.given: Specs = {}
        self.outputs: Specs = {}
        self.tables: Specs = {}

    def probe(self, state: Values, given: Values, tables: Values) -> tuple[Any, Any]:
        """Return whether the next iteration should be a probe, and the length of that probe."""
        return np.False_, np.float64(0)

    def unseen_iterations(self, state: Values, given: Values, tables: Values) -> Any:
        """Return how many of a map's next iterations may be shown to it as one move."""
        return np.float64(np.inf)

    def longest_step(self, state: Values, given: Values) -> Any:
        """Return a limit on the next step. It must not be above the given `max_dt`."""
        return given["max_dt"]

    def cut_step(self, given: Values, move: Move) -> tuple[Any, Any]:
        """Return whether to repeat an accurate step, and at what share of its length."""
        return np.False_, np.float32(1)

    def observe(
        self, state: Values, given: Values, tables: Values, move: Move
    ) -> tuple[Values, dict[str, Write]]:
        """Return the observer's own new state, and a write for each of its outputs.

        `state` is from before the move.
        """
        return {}, {}

    def may_stop(self, state: Values, given: Values) -> Any:
        """Return whether the observer has seen enough, so that the member stops before `t_stop`."""
        return np.False_
