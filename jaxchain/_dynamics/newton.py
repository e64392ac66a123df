"""Newton's method on NumPy arrays, for many points at once.

All that refines a good guess goes through `newton`, but for a cycle, whose mesh moves as well. The
global search for equilibria is another job: it tries thousands of poor guesses, and so runs inside
a kernel (`_program/newton.py`).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

StepRule = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""It takes the numbers of some rows and their points. It gives each row's step and residual."""

_LARGEST_MISS = 1e6  # a scaled equation is cut off here, so that its square cannot overflow
_LEAST_DAMPING = 1e-14  # keeps the system solvable where the Jacobian is singular


@dataclass(frozen=True)
class NewtonCriteria:
    """When a row stops. Steps and distances are measured in the units that `newton` is given."""

    max_iterations: int
    step_tolerance: float = 0.0
    """A row stops after a step that is no longer than this."""
    residual_tolerance: float = 0.0
    """A row stops after a step from a point whose residual is below this."""
    max_distance: float = np.inf
    """A row is given up when it is this far from its start."""


@dataclass(frozen=True)
class NewtonResult:
    """Where each row stopped. The caller decides whether that is near enough to a root."""

    point: np.ndarray
    residual: np.ndarray
    """At the point from which the last step was taken."""
    step_length: np.ndarray
    """The largest component of the last step."""


def newton(
    step_rule: StepRule,
    start: np.ndarray,
    criteria: NewtonCriteria,
    units: np.ndarray | float = 1.0,
) -> NewtonResult:
    """Iterate `x ← x + units · step(x)` for each row of `start`.

    Each row stops by itself, so its result does not depend on the other rows. A step of NaN
    stops a row too.
    """
    units = np.broadcast_to(units, start.shape)
    point = start.copy()
    residual = np.full(len(start), np.inf)
    step_length = np.full(len(start), np.inf)
    rows = np.arange(len(start))
    for _ in range(criteria.max_iterations):
        step, residual[rows] = step_rule(rows, point[rows])
        point[rows] += step * units[rows]
        step_length[rows] = abs(step).max(axis=1)
        distance = abs((point[rows] - start[rows]) / units[rows]).max(axis=1)
        is_moving = step_length[rows] > criteria.step_tolerance
        is_solved = residual[rows] < criteria.residual_tolerance
        has_strayed = distance > criteria.max_distance
        rows = rows[is_moving & ~is_solved & ~has_strayed]
        if not len(rows):
            break
    return NewtonResult(point, residual, step_length)


def damped_step(
    f: np.ndarray, jacobian: np.ndarray, sizes: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a step toward `f = 0` in units of `sizes`, and the residual, for each row.

    This is the Levenberg–Marquardt step `-(JᵀJ + μI)⁻¹ Jᵀf`, with the damping `μ = |f|²` of
    Yamashita and Fukushima (2001). Unlike Newton's own step it exists where `J` is singular. On
    a line of equilibria it leads to the nearest point of the line.

    Only the `free` states move, and only their equations count. Each equation is divided by its
    largest slope, so the residual is about the distance to a root, in units of `sizes`. Where
    that is 1 or more, no root is near, and the step is infinite.
    """
    slopes = np.where(free[:, :, None] & np.isfinite(jacobian), jacobian * sizes[:, None], 0)
    largest_slope = np.maximum(abs(slopes).max(axis=2), np.finfo(np.float64).tiny)
    misses = np.nan_to_num(np.where(free, f / largest_slope, 0), nan=_LARGEST_MISS)
    misses = np.clip(misses, -_LARGEST_MISS, _LARGEST_MISS)
    matrix = np.where(free[:, None], slopes, 0) / largest_slope[:, :, None]
    damping = (misses * misses).sum(axis=1) + _LEAST_DAMPING
    normal_matrix = matrix.mT @ matrix + damping[:, None, None] * np.eye(f.shape[1])
    step = -np.linalg.solve(normal_matrix, matrix.mT @ misses[:, :, None])[:, :, 0]
    residual = abs(misses).max(axis=1)
    return np.where(residual[:, None] < 1, step, np.inf), residual
