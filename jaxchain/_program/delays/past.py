"""A trajectory's past, as a ring with a row for each of its latest steps.

A row of `past` has the step's start, one over its length, and the coefficients of its polynomial.
A row of `past_vectors` has those of the tangent vectors. For each delay, a *cursor* is the number
of the step in which the delayed time lay when the present step began.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np

from ..._jax import jnp
from ..._model.field import Field
from ..base import Specs, Values, row_of, spec
from ..control import larger, smaller
from ..tangents import Tangents
from .dormand_prince import TERMS, value_at

USUAL_ROWS = 256
"""The length of the ring at first. A member that needs more runs again with a longer one."""

HEAD = 2
"""The columns of `past` that come before the polynomial."""

CARRIED = ("cursors", "last_cursors", "n_rows", "next_kink")
"""The entries that a member takes along, with `past`, if it goes on under another observer."""

SAME_TIME = 1e-12  # Sums of delays that differ by less than this share differ only by rounding.

_AHEAD = 4
"""A step may reach across this many past steps. A kernel has no loops to search further."""

_FARTHEST_SHARE = 3.0
"""A polynomial is extended to this multiple of its step at most. Beyond, it would only mislead."""

_KINK_ECHOES = 5
"""A kink is one derivative smoother after each delay, and after this many it does not show."""

_MOST_KINKS = 130  # With many delays the later echoes are too many, and are left to step control.


def past_state(n_lags: int) -> Specs:
    """Declare the entries that go with the ring. They all begin as zeros."""
    return {
        "cursors": spec(np.int32, n_lags),
        # The cursors of the last accepted step, from which a probe sets out.
        "last_cursors": spec(np.int32, n_lags),
        # The number of steps that have been stored.
        "n_rows": spec(np.int32),
        # How often the present step has been repeated, and by how much it then missed its own past.
        "passes": spec(np.int32),
        "miss": spec(np.float32),
        # The time of the next kink that the start has caused.
        "next_kink": spec(np.float64),
    }


def past_givens(field: Field) -> Specs:
    """Declare the initial values, and the length of the ring, which is a power of two."""
    return {"initial": spec(field.dtype, field.n_states), "past_rows": spec(np.int32)}


def past_outputs(field: Field, tangents: Tangents) -> Specs:
    outputs = {"past": spec(np.float64, HEAD + TERMS * field.n_states)}
    if tangents.count:
        outputs["past_vectors"] = spec(field.dtype, TERMS * tangents.count * field.n_states)
    return outputs


def ring_bytes(field: Field) -> int:
    """Return the memory of a ring of the usual length, which is zero for a model without delays."""
    row = past_outputs(field, Tangents(field.n_states))["past"]
    return USUAL_ROWS * row.size * row.dtype.itemsize if field.delays else 0


def kink_after(lags: Any, t: Any) -> Any:
    """Return the first sum of delays that is later than `t`, or infinity."""
    n = len(lags)
    echoes = max(k for k in range(1, _KINK_ECHOES + 1) if math.comb(n + k, k) <= _MOST_KINKS)
    first: Any = np.float64(np.inf)
    for count in range(1, echoes + 1):
        for chosen in itertools.combinations_with_replacement(range(n), count):
            time = sum(lags[i] for i in chosen)
            first = jnp.where((time > t * (1 + SAME_TIME)) & (time < first), time, first)
    return first


class Past:
    """The past of one member, as seen from the start of a step.

    Attributes:
        lags: The delays.
        is_before_start: For each delay, whether the step reads the history before time zero.
    """

    def __init__(
        self, field: Field, state: Values, given: Values, rings: Values, is_probe: Any, t: Any
    ) -> None:
        assert field.delays is not None
        self._field = field
        self._history = field.delays.history
        self._given = given
        self._rings = rings
        self._state = state
        self.lags = field.delays.lags.call(jnp.zeros(()), given["initial"], given["p"])
        self.is_before_start = t < self.lags * (1 - SAME_TIME)
        self._cursors = jnp.where(is_probe, state["last_cursors"], state["cursors"])
        # While a step is being repeated, its last attempt stands in the next row.
        n_readable = state["n_rows"] + (state["passes"] > 0)
        numbers = [[cursor + i for i in range(1, _AHEAD + 1)] for cursor in self._cursors]
        self._later_starts = [
            [jnp.where(number < n_readable, self._row("past", number)[0], np.inf) for number in row]
            for row in numbers
        ]

    def latest_end(self) -> Any:
        """Return how far a step can go before its delayed times leave the rows at hand."""
        ends = (starts[-1] + lag for starts, lag in zip(self._later_starts, self.lags, strict=True))
        return functools.reduce(smaller, ends)

    def cursors_at(self, t: Any) -> Any:
        """Return the cursors for a step that begins at `t`."""
        return jnp.stack([self._number(i, t - lag, _AHEAD) for i, lag in enumerate(self.lags)])

    def states(self, i: int, t: Any) -> Any:
        """Return the states at the time `t`, less delay number `i`."""
        time = t - self.lags[i]
        initial = self._given["initial"]
        if self._history is not None:
            initial = self._history.call(smaller(time, 0.0), initial, self._given["p"])
        number, share = self._place(i, time)
        polynomial = self._row("past", number)[HEAD:].reshape(TERMS, -1)
        stored = value_at(polynomial, share).astype(initial.dtype)
        stored = jnp.where(np.array(self._field.positive), larger(0.0, stored), stored)
        return jnp.where(self.is_before_start[i], initial, stored)

    def vectors(self, i: int, t: Any) -> Any:
        """Return the tangent vectors `[vector, state]` likewise. See `vectors` for their basis."""
        number, share = self._place(i, t - self.lags[i])
        polynomial = self._row("past_vectors", number).reshape(TERMS, -1, self._field.n_states)
        stored = value_at(polynomial, share.astype(polynomial.dtype))
        is_older = number < self._state["epoch_row"]
        was_there = ~self.is_before_start[i] & (number >= self._state["seeded_row"])
        stored = jnp.where(is_older, jnp.tril(self._state["basis"]) @ stored, stored)
        return jnp.where(was_there, stored, 0)

    def _number(self, i: int, time: Any, ahead: int) -> Any:
        """Return the number of the step that holds a delayed time, or else of the last."""
        starts = self._later_starts[i][:ahead]
        return self._cursors[i] + sum((start <= time).astype(np.int32) for start in starts)

    def _place(self, i: int, time: Any) -> tuple[Any, Any]:
        """Return that number, and the share of the step at which the time lies."""
        number = self._number(i, time, _AHEAD - 1)
        start, inverse_length = self._row("past", number)[:HEAD]
        return number, smaller((time - start) * inverse_length, _FARTHEST_SHARE)

    def _row(self, name: str, number: Any) -> Any:
        return row_of(self._rings[name], number & (self._given["past_rows"] - 1))
