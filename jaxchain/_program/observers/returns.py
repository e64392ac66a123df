"""What the observers of a scan share: the returns, and the growth of the tangent vectors.

A *return* is the event that counts the cycles of the motion. The caller chooses which one that is
with the given `marker`. For a model of `n` states:

| marker  | a return happens                                                            |
|---------|-----------------------------------------------------------------------------|
| `i < n` | at each maximum of state `i`                                                |
| `n + i` | when state `i` rises through the given `level`, or an angle falls through it |
| `2n`    | once in each forcing period                                                 |
| `2n + 1`| just after each event, and at the start of each slide                       |

From `n` on, a return is a root of the *clock*: the state less the level, the forcing's phase, or a
function that rises through zero in those jumps. A *window* is the stretch of a run since the caller
last reset the counts.
"""

import functools
from typing import Any

import numpy as np

from ..._jax import jnp
from ..._model.field import Field
from ..base import Specs, Values, Write, spec
from ..control import larger, smaller
from ..tangents import Tangents
from .base import Move, Observer
from .peaks import hides_two_peaks
from .roots import Root, next_probe, pick

RETURNS = 256
"""The number of latest returns that are kept. It must be a power of two."""

MARKS = 32
"""The number of parts into which a window is divided, for the error of its Lyapunov exponents."""

_AFTER_PULSES = 1e-14
"""The phase lags by this share of the time, so that its zero always comes just after a pulse."""


class ReturnObserver(Observer):
    """The base of the observers that log returns. They differ in what they do with peaks.

    Their outputs do not grow with time. Most are *rings*, in which event number `k` goes to the row
    `k` modulo the ring's size, so that the latest events are kept.
    """

    uses_probes = True

    def __init__(self, field: Field, tangents: Tangents) -> None:
        super().__init__()
        self.field = field
        self.n = field.n_states
        self.angles = np.array(field.angles)
        self.state = _state_specs(field)
        self.given = _given_specs(field)
        self.outputs = {
            # The time and the tangents' growth, once in each of the window's `MARKS` parts.
            "marks": spec(np.float64, 1 + tangents.growth_size),
            # A ring of `RETURNS` rows: the time, the tangents' growth, and then the states' stored
            # values, their depths, and their numbers of maxima so far.
            "returns": spec(np.float64, 1 + tangents.growth_size + 3 * self.n),
        }

    def probe(self, state: Values, given: Values, tables: Values) -> tuple[Any, Any]:
        return next_probe(state)

    def may_stop(self, state: Values, given: Values) -> Any:
        has_enough_returns = state["n_returns"] >= given["enough_returns"]
        return has_enough_returns | (state["steps"] >= given["enough_steps"])

    def longest_step(self, state: Values, given: Values) -> Any:
        """Keep a step from passing both a phase's zero and the point where it wraps round.

        The two changes of sign would cancel. They are half a turn apart, so an angle may turn by
        one radian in a step. The trajectory program itself sees to the forcing's phase.
        """
        if not self.angles.any():
            return given["max_dt"]
        speed = jnp.sum(jnp.where(self.angles, abs(state["f"][: self.n]), 0))
        return smaller(1 / speed.astype(np.float64), given["max_dt"])

    def cut_step(self, given: Values, move: Move) -> tuple[Any, Any]:
        """Cut a step in half if it hides a maximum together with a minimum."""
        hides_peaks = hides_two_peaks(move).any()
        return given["watching"] & hides_peaks, np.float32(0.5)

    def clock_at_ends(self, given: Values, move: Move) -> Any:
        """Return the clock at both ends of a move. It means nothing if maxima mark."""
        ends = ((move.t, move.y), (move.t + move.dt, move.y1))
        clock = jnp.stack([self._clock(given, t, y) for t, y in ends])
        if move.jump is None:
            return clock
        return jnp.where(given["marker"] > 2 * self.n, landmark_function(move), clock)

    def phase(self, t: Any, period: Any) -> Any:
        """Return the phase in turns, from -1/2 to 1/2. It rises through zero once in a period."""
        turns = t / period
        if self.field.has_timed_events:
            turns *= 1 - _AFTER_PULSES
        return turns - jnp.round(turns)

    def _clock(self, given: Values, t: Any, y: Any) -> Any:
        clock = pick(given["marker"] == self.n + np.arange(self.n), y) - given["level"]
        if self.field.period is None:
            return clock
        turns = self.phase(t, self.field.period.call(t, y, given["p"]))
        return jnp.where(given["marker"] == 2 * self.n, turns.astype(y.dtype), clock)

    def clock_may_fall(self, marker: Any) -> Any:
        """Return whether a fall of the clock through zero is a return too, as a rise is.

        An angle may turn either way. The forcing's phase falls only where it wraps round.
        """
        return ((marker == self.n + np.arange(self.n)) & self.angles).any()


def landmark_function(move: Move) -> Any:
    """Return both ends of a function that rises through zero in a jump that is a landmark."""
    assert move.jump is not None
    return jnp.where(move.jump.is_landmark, np.array([-1, 1]), 1).astype(move.y.dtype)


def has_crossed(before: Any, after: Any, *, may_rise: Any, may_fall: Any) -> Any:
    """Return whether a function has passed through zero in a direction that counts."""
    return (may_rise & (before < 0) & (after >= 0)) | (may_fall & (before > 0) & (after <= 0))


def time_and_point(move: Move, root: Root) -> tuple[Any, Any]:
    """Return where a root lies. Its probe ended beside it, and Euler's method does the rest."""
    return move.t + move.dt + root.delay, move.y1 + move.f1 * root.delay.astype(move.y1.dtype)


def return_writes(
    state: Values, new: Values, given: Values, move: Move, root: Root, is_return: Any
) -> dict[str, Write]:
    """Return the writes to `returns` and `marks`. The `new` state holds the latest counts."""
    time, point = time_and_point(move, root)
    columns = (time[None], move.growth, point, move.depth, new["n_peaks"][:, 0])
    values = jnp.concatenate([column.astype(np.float64) for column in columns])
    return {
        "returns": Write(is_return, (new["n_returns"] - 1) & (RETURNS - 1), values),
        "marks": _mark_write(state, given, move, is_return),
    }


def _mark_write(state: Values, given: Values, move: Move, is_return: Any) -> Write:
    """Return the write of the mark for the part of the window that the member is in.

    Each write replaces the last in its part. Marks are set at returns, so that they lie at like
    phases of a cycle. Until the first return, they are set at the end of every step.
    """
    returns = state["n_returns"].astype(np.float64)
    steps = state["steps"].astype(np.float64)
    counters = jnp.stack([move.t, returns, steps])
    # Any of the three counters can end the window, so the one that is furthest on decides.
    progress = functools.reduce(larger, (counters - given["began"]) * given["pace"])
    part = smaller(progress, MARKS - 1.0)
    is_due = is_return | (move.advanced & (state["n_returns"] == 0))
    row = part.astype(np.int32)
    return Write(is_due, row, jnp.concatenate([(move.t + move.dt)[None], move.growth]))


def _state_specs(field: Field) -> Specs:
    """Declare what the observer remembers of the current window."""
    n = field.n_states
    return {
        # The least and the greatest value of each state, at the ends of the steps.
        "low": spec(field.dtype, n),
        "high": spec(field.dtype, n),
        # The number of each state's maxima, and of its minima.
        "n_peaks": spec(np.int32, n, 2),
        # The height of each state's last peak.
        "last_peak": spec(np.float64, n),
        # The kind of that peak: 1 for a maximum, -1 for a minimum, and 0 before the first.
        "last_kind": spec(np.int32, n),
        # The sharpness of each state's bluntest maximum. See `oscillations.sharpness_of`.
        "sharpness": spec(field.dtype, n),
        # The number of returns.
        "n_returns": spec(np.int32),
    }


def _given_specs(field: Field) -> Specs:
    """Declare what the observer is told by its caller."""
    return {
        # Whether to locate events at all. If not, no probes are spent.
        "watching": spec(bool),
        # Which event is a return. See the table at the top of this module.
        "marker": spec(np.int32),
        "level": spec(field.dtype),
        # A swing between two peaks that is less than this share of the state's size is noise.
        "resolution": spec(np.float64),
        # The member stops when `n_returns` or `steps` has reached its limit here.
        "enough_returns": spec(np.int32),
        "enough_steps": spec(np.int32),
        # The time, `n_returns` and `steps` at the window's start.
        "began": spec(np.float64, 3),
        # For each of those three, `MARKS` divided by the increase that would end the window.
        "pace": spec(np.float64, 3),
    }
