"""The first state of a trajectory program, and the reading of its last."""

import functools
from dataclasses import dataclass

import numpy as np

from .._categories import Status
from .._model.field import Field
from .base import Batch
from .populations import DeepRange

_MOST_STEPS = 2_000_000_000  # the counters have 32 bits
_DEFAULT_STEPS = 100_000_000
_DEFAULT_CRAWLS = 1_000_000
_UNBOUNDED = 1e30  # times the start, or 1 if that is larger


@dataclass(frozen=True)
class Accuracy:
    rtol: float
    atol: float | None  # None: from each member's initial values
    max_steps: int | None
    max_dt: float | None


def begin(
    batch: Batch, field: Field, y0: np.ndarray, p: np.ndarray, accuracy: Accuracy, sizes: np.ndarray | None = None
) -> None:
    """Put each member at its start, at time 0. One with a NaN among its values has failed already.

    The states' typical `sizes`, for each member or for all, set the absolute tolerances. By default they are `y0`.
    """
    state, given, n = batch.state, batch.given, field.n_states
    with np.errstate(over="ignore"):  # too large for float32: the member is flagged
        state["y"][:, :n], given["p"][:] = y0, p
    state["stale"][:] = True
    state["h"][:] = np.inf
    # By columns, as NumPy is slow to reduce along a short axis.
    broken = functools.reduce(np.logical_or, [*map(np.isnan, p.T), *(~np.isfinite(y) for y in state["y"].T[:n])])
    state["status"][:] = np.where(broken, Status.not_finite, Status.ok)

    size = np.atleast_2d(y0 if sizes is None else sizes)
    size = size[:1] if (size == size[:1]).all() else size
    size = np.nan_to_num(abs(size), nan=1.0, posinf=1.0)
    largest = functools.reduce(np.maximum, size.T)[:, None]
    largest = np.where(largest > 0, largest, 1.0)
    typical = np.minimum(np.where(size > 1e-15 * largest, size, largest), 1.0)
    info = np.finfo(field.dtype)
    atol = 1e-3 * accuracy.rtol * typical if accuracy.atol is None else accuracy.atol
    given["atol"][:] = np.maximum(atol, info.tiny * 1e4)
    given["rtol"][:] = accuracy.rtol
    given["bound"][:] = min(float(info.max) * 1e-4, 1e300)
    given["large"][:] = np.minimum(10 * largest[:, 0], given["bound"])
    given["max_dt"][:] = accuracy.max_dt or np.inf
    # A stiff member is told from a long run by its steps that barely move.
    given["max_steps"][:] = min(accuracy.max_steps or _DEFAULT_STEPS, _MOST_STEPS)
    given["max_crawls"][:] = min(accuracy.max_steps or _DEFAULT_CRAWLS, _MOST_STEPS)


def bound_growth(batch: Batch, sizes: np.ndarray) -> None:
    """For analyses of the long run: a member that outgrows these sizes of its states by far has diverged."""
    batch.given["bound"][:] = np.minimum(batch.given["bound"], _UNBOUNDED * np.maximum(sizes.max(axis=1), 1))


def aim(batch: Batch, field: Field, members: np.ndarray, t_stop: np.ndarray | float, max_dt: float | None) -> None:
    """Set these members' end time. Steps stay short enough to notice a pulse, if the field may have one."""
    batch.given["t_stop"][members] = t_stop
    if field.rhs.may_pulse and max_dt is None:
        longest = (t_stop - batch.state["t"][members]) / 200
        batch.given["max_dt"][members] = np.where(longest > 0, longest, np.inf)


def position(batch: Batch, field: Field) -> np.ndarray:
    """Where each member stands, in float64."""
    return DeepRange.of(field.dtype).true_array(batch.state["y"][:, : field.n_states], batch.state["depth"])
