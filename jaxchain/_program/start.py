"""Setting up a batch for the trajectory program, and reading it after a run.

These functions run in NumPy, outside the kernel. A plain run calls `initialise_batch`,
`set_end_time`, the kernel, `flag_blow_ups` and `position`, in this order.
"""

from dataclasses import dataclass

import numpy as np

from .._categories import Status
from .._model.field import Field
from .base import Batch
from .populations import DeepRange

_MOST_STEPS = 2_000_000_000  # the counters have 32 bits

# The default limits. A long run has many steps, but only a stiff one has many that barely move.
# So the low limit on those stops a stiff member early, and lets a long run go on.
_DEFAULT_STEPS = 100_000_000
_DEFAULT_CRAWLS = 1_000_000

_HEADROOM = 1e4
"""States and tolerances keep this factor away from overflow and underflow, for a step's sums."""

_LARGEST_BOUND = 1e300  # a round number within that headroom, for float64

UNBOUNDED = 1e30
"""In the long run, a member has diverged at this multiple of its largest size, or of 1."""

ABSOLUTE_BELOW = 1e-3
"""The share of a state's typical size below which its error is absolute, and not relative."""

_LEAST_STEPS_WITH_PULSES = 200
"""A run has at least this many steps if the field may have a pulse, so that one is noticed."""

_BLOW_UP_SIZE = 10
"""A state that blows up has passed this multiple of its typical size. Others met a singularity."""

_BLOW_UP_RATE = 1e6
"""A blow-up is sudden if the last growth rate, times the time so far, is above this.

Exponential growth overflows before that product reaches about a thousand. In a blow-up at a
finite time it has no bound.
"""

_OVERFLOWING_SIZE = 1e12
"""At this multiple of a state's typical size, a power or an exponential of it may overflow."""

_OVERFLOWING_POWER = 0.9
"""A slope above this power of the largest float is about to overflow."""


@dataclass(frozen=True)
class Accuracy:
    """The user's tolerances and limits on steps. `None` asks for the default."""

    rtol: float
    atol: float | None
    """By default it follows from the states' typical sizes. See `absolute_tolerances`."""
    max_steps: int | None
    max_dt: float | None


def initialise_batch(
    batch: Batch,
    field: Field,
    y0: np.ndarray,
    p: np.ndarray,
    accuracy: Accuracy,
    sizes: np.ndarray | float = 1.0,
) -> None:
    """Put each member of a new batch at its start, at time 0.

    The states' typical `sizes` set the absolute tolerances. They, `y0` and `p` each have a row for
    each member, or one for all.

    A member with a NaN parameter, or with a start that is not finite, gets the status `not_finite`.
    The caller should not run it.
    """
    state = batch.state
    given = batch.given
    n = field.n_states
    with np.errstate(over="ignore"):  # a start that is too large for float32 is flagged below
        y0 = y0.astype(field.dtype, copy=False)
        given.fill("p", p)
    if state.arrays["y"].shape[1] == n:
        state.fill("y", y0)
    else:
        state["y"][:, :n] = y0
    state.fill("stale", True)
    state.fill("h", np.inf)
    if np.isnan(p).any() or not np.isfinite(y0).all():
        is_faulty = np.isnan(p).any(axis=1) | ~np.isfinite(y0).all(axis=1)
        state.fill("status", np.where(is_faulty, Status.not_finite, Status.ok))

    given.fill("atol", absolute_tolerances(field, accuracy, sizes))
    given.fill("rtol", accuracy.rtol)
    if "weights" in given:
        given.fill("weights", 1)
    if field.delays:
        given.fill("initial", y0)
        given.fill("past_rows", batch.outputs.arrays["past"].shape[1])
    given.fill("bound", largest_bound(field.dtype))
    given.fill("max_dt", accuracy.max_dt or np.inf)
    given.fill("max_steps", most_steps(accuracy.max_steps))
    given.fill("max_crawls", min(accuracy.max_steps or _DEFAULT_CRAWLS, _MOST_STEPS))


def largest_bound(dtype: np.dtype) -> float:
    """Return the size beyond which a state has diverged, as it is about to overflow."""
    return min(float(np.finfo(dtype).max) * (1 / _HEADROOM), _LARGEST_BOUND)


def most_steps(max_steps: int | None) -> int:
    """Return the user's limit on a member's steps, or else the default."""
    return min(max_steps or _DEFAULT_STEPS, _MOST_STEPS)


def absolute_tolerances(field: Field, accuracy: Accuracy, sizes: np.ndarray | float) -> np.ndarray:
    """Return the user's `atol`, or else one that suits each size, in the shape of `sizes`."""
    if accuracy.atol is None:
        atol = ABSOLUTE_BELOW * accuracy.rtol * np.asarray(sizes)
    else:
        atol = np.broadcast_to(accuracy.atol, np.shape(sizes))
    limits = np.finfo(field.dtype)
    return np.clip(atol, float(limits.tiny) * _HEADROOM, float(limits.max))


def bound_growth(batch: Batch, sizes: np.ndarray) -> None:
    """Let a member diverge once it has far outgrown `sizes[member, state]`.

    Analyses of the long run use this, so that they need not follow growth up to overflow.
    """
    bound = UNBOUNDED * np.maximum(sizes.max(axis=1, keepdims=True), 1)
    batch.given["bound"][:] = np.minimum(batch.given["bound"], bound)


def set_end_time(
    batch: Batch,
    field: Field,
    members: np.ndarray,
    t_stop: np.ndarray | float,
    max_dt: float | None,
) -> None:
    """Set the end time of these members.

    If the field may have a pulse and the user gave no `max_dt`, this limits their steps too. Steps
    grow long where nothing happens, and could pass over the pulse.
    """
    if len(members) == batch.size and np.ndim(t_stop) == 0:
        batch.given.fill("t_stop", t_stop)
    else:
        batch.given["t_stop"][members] = t_stop
    if field.may_pulse and max_dt is None:
        longest = (t_stop - batch.state["t"][members]) / _LEAST_STEPS_WITH_PULSES
        batch.given["max_dt"][members] = np.where(longest > 0, longest, np.inf)


def flag_blow_ups(batch: Batch, field: Field, sizes: np.ndarray) -> None:
    """Give the status `diverged` to members that failed because a state ran off to infinity.

    In a blow-up such as that of `y' = y²`, the steps become too short for the time to resolve long
    before `y` reaches its bound. So the kernel reports `stalled` or `not_finite`.

    A state that blows up is well beyond its typical size. It also grows suddenly, or has come near
    to overflow. The typical `sizes` have a row for each member, or one for all.
    """
    state = batch.state
    n = field.n_states
    status = state["status"]
    failed = np.flatnonzero((status == Status.stalled) | (status == Status.not_finite))
    if not len(failed):
        return
    t = state["t"][failed]
    y = state["y"][failed, :n].astype(np.float64)
    f = state["f"][failed, :n].astype(np.float64)
    typical = np.broadcast_to(sizes, (len(status), n))[failed]
    with np.errstate(all="ignore"):
        growth = abs(y - batch.given["origin"][failed]) / typical
        is_sudden = f / y * t[:, None] > _BLOW_UP_RATE
        is_steep = abs(f) > np.finfo(field.dtype).max ** _OVERFLOWING_POWER
        overflows = (growth > _OVERFLOWING_SIZE) | is_steep
    blows_up = (growth > _BLOW_UP_SIZE) & (is_sudden | overflows)
    # A member that failed at time 0 had a bad start, and has not grown at all.
    status[failed[blows_up.any(axis=1) & (t > 0)]] = Status.diverged


def position(batch: Batch, field: Field) -> np.ndarray:
    """Return each member's states in float64, with rare populations at their true values."""
    y = batch.state["y"][:, : field.n_states]
    return DeepRange.of(field.dtype).true_array(y, batch.state["depth"])
