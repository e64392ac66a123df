"""A program that learns roughly, and very cheaply, which attractor a start reaches.

A label needs few digits, except beside a basin's boundary. So this program runs in float32, time
included, and has none of the care that the trajectory program takes over rare populations, blow-ups
and jumps. At any such trouble it gives the member up. Its labels must be checked by exact runs.

A map takes a leap of iterations in place of a step. It also reports the members that diverge.

It reads the tables `frames` and `cells` that `observers/capture` describes, with the frames in
float32, and the table `common` of the numbers that all members share: see `CommonNumbers`.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._jax import jnp
from .._model.field import Field, in_single_precision
from .angles import wrapped
from .base import Program, Specs, Values, Write, spec
from .control import larger, plain_step_factor, smaller, squared_error
from .iteration import longest_step_in_periods
from .map_iteration import length_of_leap, next_states
from .observers.capture import cell_keys, look_up, next_score
from .observers.roots import pick
from .stepper import Request, Stepper

ROUGH_DTYPE = np.dtype(np.float32)
DIVERGED = np.int32(-1)

_FARTHEST_CELL = 2.0**22  # a float32 holds every whole number up to twice this
_LONGEST_LEAP = 16  # Most starts are captured or diverge within a few of these.
_ENTRY_SCORE = 1e-30  # as in `observers/capture`, but within the range of float32


class CommonNumbers(NamedTuple):
    """The table `common`, in its order. Those after `max_steps` have an entry for each state."""

    rtol: Any
    max_steps: Any
    atol: Any
    """It is zero for a population, whose error is relative."""
    origin: Any
    bound: Any
    """A member is given up if a state is farther than this from its origin."""
    floor: Any
    """A member is given up if a population that is not absent falls below this."""

    def table(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.hstack(self).astype(ROUGH_DTYPE)


@dataclass(frozen=True)
class RoughLayout:
    """What the program may take for granted about a map. Each fact spares it some work."""

    shared_frames: int
    """If all members have the same parameters and few attractors, the number of those. Else 0.

    The parameters then follow the `CommonNumbers` in the table `common`. Otherwise each member is
    given its own, with the `first` and the `last` row of its frames.
    """
    has_cells: bool
    """Whether any attractor is more than a point."""


def rough_capture_program(field: Field, stepper: Stepper, layout: RoughLayout) -> Program:
    """Return the program. A member begins with its `y` and `h`, and with zeros for all else."""
    n = field.n_states
    state = {
        "y": spec(ROUGH_DTYPE, n),
        "f": spec(ROUGH_DTYPE, n),
        # The length of the next step.
        "h": spec(ROUGH_DTYPE),
        "steps": spec(np.int32),
        # The row of the frame that has captured the member, or `DIVERGED`, or else 0.
        "row": spec(np.int32),
    }
    if field.period is not None:
        state["t"] = spec(ROUGH_DTYPE)  # since the forcing's period last began
    if layout.has_cells or not layout.shared_frames:
        # As in `observers/capture`, but the candidate is counted from the member's first frame.
        state |= {"candidate": spec(np.int32), "score": spec(ROUGH_DTYPE)}
    given: Specs = {}
    if not layout.shared_frames:
        given = {
            "p": spec(ROUGH_DTYPE, field.n_params),
            "first": spec(np.int32),
            "last": spec(np.int32),
        }
    tables = {
        "common": spec(ROUGH_DTYPE, 2 + 4 * n + field.n_params),
        "frames": spec(ROUGH_DTYPE, (1 + max(layout.shared_frames, 1)) * (2 * n + 2)),
        "cells": spec(np.int32, 1),
        "mask": spec(np.int32, 1),
    }
    key = ("rough capture", field.key, stepper.key, layout)
    iteration = _Iteration(field, stepper, layout)
    return Program(
        key, iteration, state, given, tables=tables, is_one_chain=field.is_map and n <= 2
    )


@dataclass(frozen=True)
class _Iteration:
    """The body of the loop: one step, and the test of whether it has ended in a capture set."""

    field: Field
    stepper: Stepper
    layout: RoughLayout

    def __call__(
        self, state: Values, given: Values, tables: Values
    ) -> tuple[Values, Any, dict[str, Write]]:
        field = self.field
        n = field.n_states
        positive = np.array(field.positive)
        numbers = look_up(tables["common"], 0, 2 + 4 * n + field.n_params)
        common = CommonNumbers(numbers[0], numbers[1], *numbers[2 : 2 + 4 * n].reshape(4, n))
        p = numbers[2 + 4 * n :] if self.layout.shared_frames else given["p"]
        if field.is_map:
            return self._leap(state, given, tables, common, p)
        t = state.get("t", ROUGH_DTYPE.type(0))

        # The first step has no length, and only finds the slope.
        is_first = state["steps"] == 0
        dt = jnp.where(is_first, 0, state["h"])
        period = None
        if field.period is not None:
            period = field.period.call(jnp.zeros(()), jnp.zeros(n), p.astype(np.float64))
            period = period.astype(ROUGH_DTYPE)
            dt = smaller(dt, period * longest_step_in_periods(field))
        y, f, error_squared = self._step(state, common, t, dt, p)
        is_accepted = (error_squared <= 1) & ~(positive & (y < 0)).any()
        factor = plain_step_factor(error_squared, is_accepted, self.stepper.error_order)

        y = wrapped(jnp.where(is_accepted, y, state["y"]), np.array(field.angles))
        new = {
            "y": y,
            "f": jnp.where(is_accepted, f, state["f"]),
            "h": jnp.where(is_first, state["h"], dt * factor),
            "steps": state["steps"] + 1,
        }
        elapsed = jnp.where(is_accepted, dt, 0)
        turns = None
        if period is not None:
            new["t"] = jnp.where(t + elapsed < period, t + elapsed, t + elapsed - period)
            turns = new["t"] * (1 / period)
        if "score" in state:
            new |= self._scored(state, given, tables, y, turns, elapsed)
        else:
            new["row"] = self._box_that_holds(tables, y)

        is_too_rare = (positive & (y < common.floor) & (y > 0)).any()
        is_lost = is_too_rare | ~(abs(y - common.origin) <= common.bound).all()  # or NaN
        is_lost |= new["steps"] >= common.max_steps.astype(np.int32)
        return new, is_lost | (new["row"] > 0), {}

    def _leap(
        self, state: Values, given: Values, tables: Values, common: CommonNumbers, p: Any
    ) -> tuple[Values, Any, dict[str, Write]]:
        """Do the whole of the loop's work for a map, which must not depend on time."""
        assert self.field.next_state is not None
        single = replace(self.field, next_state=in_single_precision(self.field.next_state))
        step = functools.partial(next_states, single, jnp.zeros(()), p=p)
        start = y = low = farthest = state["y"]
        length = min(length_of_leap(step, (y,), 2 * len(y)), _LONGEST_LEAP)
        for _ in range(length):
            y = step(y)
            low = smaller(y, low)
            farthest = larger(abs(y), farthest)

        new = state | {"y": y, "steps": state["steps"] + length}
        if "score" in state:
            new |= self._scored(state, given, tables, y, None, ROUGH_DTYPE.type(length))
        else:
            new["row"] = self._box_that_holds(tables, y)
        is_too_rare = (np.array(self.field.positive) & (low < common.floor) & (start > 0)).any()
        row = jnp.where((farthest > common.bound).any(), DIVERGED, new["row"])
        new["row"] = jnp.where(is_too_rare, 0, row)
        is_lost = is_too_rare | jnp.isnan(jnp.sum(y))
        is_lost |= new["steps"] >= common.max_steps.astype(np.int32)
        return new, is_lost | (row != 0), {}

    def _step(
        self, state: Values, common: CommonNumbers, t: Any, dt: Any, p: Any
    ) -> tuple[Any, Any, Any]:
        """Return the state and slope after a step, and its squared error in tolerances."""
        field = self.field
        rhs = in_single_precision(field.rhs)
        y = state["y"]

        def size_of(y: Any) -> Any:
            distance = jnp.where(np.array(field.positive), y, abs(y - common.origin))
            return jnp.where(np.array(field.angles), 1, distance)

        request = Request(
            rhs=lambda t, y: rhs.call(t, y, p),
            t=t.astype(np.float64),
            y=y,
            f=state["f"],
            dt=dt.astype(np.float64),
            flexible=np.False_,
            moving=np.ones(field.n_states, bool),
            size=size_of(y),
            rtol=common.rtol,
            states=field.n_states,
        )
        attempt = self.stepper.attempt(request)
        tolerance = common.atol + common.rtol * larger(size_of(attempt.y), request.size)
        return attempt.y, attempt.f, squared_error(attempt.error, tolerance)

    def _shared_frames(self, tables: Values) -> Any:
        """Return the frames from row 1 on, as rows."""
        size = 2 * self.field.n_states + 2
        count = self.layout.shared_frames
        return look_up(tables["frames"], size, count * size).reshape(count, size)

    def _position(self, frame: Any, y: Any) -> Any:
        """Return where a state lies in a frame's grid, in cells."""
        n = self.field.n_states
        return wrapped(y - frame[:n], np.array(self.field.angles)) * frame[n : 2 * n]

    def _box_that_holds(self, tables: Values, y: Any) -> Any:
        """Return the row of the frame in whose central cell a state lies, or 0."""
        row: Any = np.int32(0)
        for number, frame in enumerate(self._shared_frames(tables), 1):
            row = jnp.where((abs(self._position(frame, y)) < 0.5).all(), np.int32(number), row)
        return row

    def _scored(
        self, state: Values, given: Values, tables: Values, y: Any, turns: Any, elapsed: Any
    ) -> Values:
        """Test the member against one candidate's capture set, as `observers/capture` does."""
        candidate = state["candidate"]
        if self.layout.shared_frames:
            last_candidate = self.layout.shared_frames - 1
            row = candidate + 1
            is_candidate = candidate == np.arange(self.layout.shared_frames, dtype=np.int32)
            frame = pick(is_candidate, self._shared_frames(tables))
        else:
            last_candidate = given["last"] - given["first"]
            row = candidate + given["first"]
            size = 2 * self.field.n_states + 2
            frame = look_up(tables["frames"], row * size, size)

        position = self._position(frame, y)
        if turns is not None:
            position = jnp.append(position, (turns - jnp.round(turns)) * frame[-2])
        dwell = frame[-1]
        is_inside = (dwell == 0) & (abs(position) < 0.5).all()
        if self.layout.has_cells:
            position = smaller(larger(position, -_FARTHEST_CELL), _FARTHEST_CELL)
            indices = jnp.round(position).astype(np.int32)
            key = cell_keys(indices, row)
            mask = look_up(tables["mask"], 0, 1)[0]
            is_inside |= look_up(tables["cells"], key & mask, 1)[0] == key

        score = next_score(state["score"], is_inside, elapsed, _ENTRY_SCORE)
        following = jnp.where(candidate < last_candidate, candidate + 1, 0)
        return {
            "candidate": jnp.where(score <= 0, following, candidate),
            "score": larger(score, 0.0),
            "row": jnp.where(score > dwell, row, 0),
        }
