"""The Brownian motion of one path, and what stands in for it during a step.

Time is cut into equal *cells*. The increment over a cell depends on the path's key and the cell's
number alone. A step that covers only a part of a cell takes its share from the Brownian bridge, and
leaves the rest for later steps. So runs with the same key and cells follow the same motion, however
they cut their steps.
"""

import enum
import math
from typing import Any, NamedTuple

import numpy as np

from ..._jax import jnp
from ..base import Values
from ..seldom import seldom
from .random import Draw, draw, threefry, uniform


class Purpose(enum.IntEnum):
    """What a draw is for. Each attempt at a step has its own draw for each."""

    step = 0
    crossing = 1
    after_event = 2


class StandIn(NamedTuple):
    """A jump, a straight line and another jump, which add up to a step's Brownian increment `W`.

    With two random signs `a` and `b` and the step's length `h`, they are

        before = a·√(h/12) - b·√h/2,   along = W + b·√h,   after = -a·√(h/12) - b·√h/2.

    This path has the same moments as Brownian motion in all terms that a weak error of order `h²`
    needs, if the sources commute. The form is that of the shifted paths of Foster, dos Reis and
    Strange (2024), with signs in place of their further random numbers.
    """

    before: Any
    along: Any
    after: Any


class Increment(NamedTuple):
    """The noise of one attempt at a step."""

    whole: Any
    """The increment of each source over the step."""
    stand_in: StandIn
    to_end_of_cell: Any
    """The increment from the step's start to the end of its cell."""


class Stream:
    """The random numbers of one attempt at a step of one path."""

    def __init__(self, state: Values, given: Values) -> None:
        seed_low, seed_high, member, path = given["identity"]
        # Under one seed this is a permutation, so no two paths can share a key.
        self._key = threefry((seed_low, seed_high), (member, path))
        self._state = state
        self._given = given
        self._real = state["rest"].dtype

    def draw(self, purpose: Purpose) -> Draw:
        """Return two sets of numbers for the sources. A kernel computes only those that it uses."""
        count = 2 * len(self._state["rest"])
        return draw(self._key, self._state["cell"], self._number(purpose), count, self._real)

    def uniforms(self, count: int) -> Any:
        """Return numbers between 0 and 1, which decide whether the step hid a crossing."""
        # The negative cells are free, so these cannot meet the counters of a draw.
        numbers = self._number(Purpose.crossing) * count + np.arange(count, dtype=np.int32)
        return uniform(threefry(self._key, (~self._state["cell"], numbers))[0])

    def increment(self, dt: Any, left: Any, is_cut: Any) -> Increment:
        """Return the noise of a step of length `dt`, when `left` is the time left in its cell.

        Unless it `is_cut`, it goes to the end of the cell.
        """
        (normal, fresh), (first_sign, _), (second_sign, _) = (
            numbers.reshape(2, -1) for numbers in self.draw(Purpose.step)
        )
        begins_cell = self._state["attempts"] == 0
        of_cell = jnp.sqrt(self._given["cell_length"]).astype(self._real) * normal
        rest = jnp.where(begins_cell, of_cell, self._state["rest"])

        share = dt / left
        spread = jnp.sqrt(abs(dt * (1 - share))).astype(self._real)
        whole = seldom(is_cut, share.astype(self._real) * rest + spread * fresh, rest)

        # The pieces add up to the whole however they are rounded, so float32 serves for them.
        root = jnp.sqrt(dt.astype(np.float32))
        area = jnp.where(first_sign, root, -root) * math.sqrt(1 / 12)
        shift = jnp.where(second_sign, root, -root)
        before = (area - 0.5 * shift).astype(self._real)
        shift = shift.astype(self._real)
        stand_in = StandIn(before, whole + shift, -(before + shift))
        return Increment(whole, stand_in, rest)

    def _number(self, purpose: Purpose) -> Any:
        return self._state["attempts"] * len(Purpose) + int(purpose)
