"""The maxima and minima of the states, for the observers of a scan.

A peak is a root of a state's slope. But at rest the solver's error changes the slope's sign all
the time, so not every root is a peak. The rule here is that maxima and minima must alternate:

- A peak of the other kind is added only if it stands out from the last one.
- A peak of the same kind replaces the last one if it is more extreme.

So jitter leaves no peaks.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jax import jnp
from ..._model.field import Field
from ..base import Values, Write
from ..populations import DeepRange
from .base import Move
from .oscillations import JITTER_SHARPNESS, sharpness_of
from .roots import Root, pick

RECENT_PEAKS = 4
"""The number of maxima and minima over which a state's swing is measured."""

# The values of the state's entry `last_kind`. It is 0 before the first peak.
_MAXIMUM = np.int32(1)
_MINIMUM = np.int32(-1)

_JITTER_HEIGHT = 50
"""A blunt peak within this many tolerances of the last one's height is not worth a probe."""

_LEAST_HIDDEN_BEND = 1000
"""In tolerances. A smaller wiggle inside a step may be the solver's error, and cuts no step."""


def slope_bend(move: Move) -> Any:
    """Return how far each state's slope bends away from a straight line across the step.

    The cubic Hermite interpolant through the step's ends has, at the fraction `s`, the slope

        f + (f1 - f)·s + bend·s·(1 - s).

    Its mean over the step must be `(y1 - y)/dt`, and this fixes `bend`.
    """
    return (move.y1 - move.y) * (6 / move.dt).astype(move.y.dtype) - 3 * (move.f + move.f1)


def hides_two_peaks(move: Move) -> Any:
    """Return which states have both a maximum and a minimum inside the step.

    The slope then has the same sign at both ends, so the pair would go unnoticed. By `slope_bend`,
    the slope is `f·(1 - s)² + middle·s·(1 - s) + f1·s²`, where `middle = f + f1 + bend`. That has
    two roots in the step if `middle` has the other sign than the ends, and `middle² > 4·f·f1`.
    """
    # Squares of a rare population's rates would underflow, so all is in tolerances.
    unit = move.dt.astype(move.y.dtype) / move.tolerance
    start = move.f * unit
    end = move.f1 * unit
    bend = slope_bend(move) * unit
    middle = start + end + bend
    has_two_roots = (start * middle < 0) & (middle * middle > 4 * (start * end))
    return (start * end > 0) & has_two_roots & (abs(bend) > _LEAST_HIDDEN_BEND)


class Turns(NamedTuple):
    """Which states' slopes change sign in a step, other than by jitter."""

    is_maximum: Any
    is_minimum: Any
    bluntest: Any
    """The new value of the state's entry `sharpness`."""


def slope_sign_changes(move: Move) -> tuple[Any, Any]:
    """Return which states' slopes fall through zero in a move, and which rise through it."""
    falls = (move.f > 0) & (move.f1 <= 0)
    rises = (move.f < 0) & (move.f1 >= 0)
    return falls, rises


def find_turns(state: Values, move: Move) -> Turns:
    """Return the turns in a move. They count only if it is an accepted step."""
    falls, rises = slope_sign_changes(move)
    sharpness = sharpness_of(move)
    is_bluntest = move.advanced & falls & (sharpness < state["sharpness"])

    # A state that only jitters at the height of its last peak needs no probe.
    distance = abs(move.y1 - state["last_peak"].astype(move.y.dtype))
    is_quiet = (distance < _JITTER_HEIGHT * move.tolerance) & (sharpness < JITTER_SHARPNESS)
    is_real = ~(is_quiet & (state["last_kind"] != 0))
    bluntest = jnp.where(is_bluntest, sharpness, state["sharpness"])
    return Turns(falls & is_real, rises & is_real, bluntest)


class Peak(NamedTuple):
    """A peak of one state, or of each state."""

    height: Any
    is_maximum: Any
    origin: Any
    floor: Any
    """The state's size is its distance from `origin`, plus this. See `size_floors`."""


def after_jump(state: Values, move: Move) -> Values:
    """Return the entry `last_kind`, if there are jumps. Any peak may follow a state's own jump."""
    if move.jump is None:
        return {}
    return {"last_kind": jnp.where(move.jump.of_states, 0, state["last_kind"])}


def kind_of(is_maximum: Any) -> Any:
    """Return the entry `last_kind` for a peak."""
    return jnp.where(is_maximum, _MAXIMUM, _MINIMUM)


def size_floors(field: Field, given: Values) -> Any:
    """Return what is added to each state's size, as in its tolerance. A population has none."""
    return jnp.where(np.array(field.positive), 0, given["atol"] / given["rtol"])


def judge_peaks(
    peak: Peak, last_height: Any, last_kind: Any, *, is_turn: Any, is_angle: Any, resolution: Any
) -> tuple[Any, Any]:
    """Return whether a turn is added as a further peak, and whether it is kept at all.

    One that is kept without being added replaces the last peak.
    """
    # This is how far a maximum lies above the last peak, or a minimum below it.
    gain = jnp.where(peak.is_maximum, peak.height - last_height, last_height - peak.height)
    stands_out = gain > resolution * (abs(peak.height - peak.origin) + peak.floor)
    is_same_kind = last_kind == kind_of(peak.is_maximum)
    # An angle wraps round, so the difference between two of its peaks says nothing.
    is_added = is_turn & (is_angle | (last_kind == 0) | (~is_same_kind & stands_out))
    return is_added, is_added | (is_turn & is_same_kind & (gain > 0))


def record_peak(
    field: Field, state: Values, given: Values, move: Move, root: Root
) -> tuple[Values, Write, Any]:
    """Add the peak at a root, let it replace the last one, or drop it.

    Returns the new entries of the state, the write to the output `peaks` of `Events`, and whether
    the peak was added. Nothing changes if no root was found, or if it is not that of a slope.
    """
    which = root.which[: field.n_states]
    height = _peak_height(field, move, root, which)
    floor = pick(which, size_floors(field, given))
    is_added, is_kept = judge_peaks(
        Peak(height, root.falling, pick(which, given["origin"]), floor),
        pick(which, state["last_peak"]),
        pick(which, state["last_kind"]),
        is_turn=root.found & which.any(),
        is_angle=(which & np.array(field.angles)).any(),
        resolution=given["resolution"],
    )
    which_kind = jnp.stack([root.falling, ~root.falling])
    counts = state["n_peaks"] + (which[:, None] & (is_added & which_kind))
    new = {
        "n_peaks": counts,
        "last_peak": jnp.where(is_kept & which, height, state["last_peak"]),
        "last_kind": jnp.where(is_kept & which, kind_of(root.falling), state["last_kind"]),
    }
    row = _latest_row(counts, which, which_kind, given["ring"])
    return new, Write(is_kept, row, height[None]), is_added


def height_at(root: Root, y1: Any, f1: Any) -> Any:
    """Return a state's value at the root of its slope, from both at the end of the probe."""
    # From there to the root the slope goes from f1 to zero, so its mean is half of f1.
    return y1 + f1 * (0.5 * root.delay).astype(y1.dtype)


def _peak_height(field: Field, move: Move, root: Root, which: Any) -> Any:
    """Return the true value of the flagged state at the root of its slope."""
    height = height_at(root, pick(which, move.y1), pick(which, move.f1))
    return DeepRange.of(field.dtype).true_value(height, pick(which, move.depth))


def _latest_row(counts: Any, which: Any, which_kind: Any, ring_size: Any) -> Any:
    """Return the row of `peaks` that holds the latest peak of the flagged state and kind."""
    ring_numbers = np.arange(counts.size, dtype=np.int32).reshape(counts.shape)
    ring_number = pick(which_kind, pick(which, ring_numbers))
    count = pick(which_kind, pick(which, counts))
    return ((count - 1) & (ring_size - 1)) * counts.size + ring_number
