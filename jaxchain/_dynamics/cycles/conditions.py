"""The equation that holds a cycle at a fold or a period doubling, while two parameters are free.

The equation is `g = 0`, where `g` is the product of all `μ - 1` at a fold, or of all `μ + 1` at a
doubling. For a small cycle, as beside a Bautin point, the multipliers' error would swamp that.
There `g` is the last unknown of a small matrix of the condensed equations, bordered with its null
vectors (Govaerts and others, 2005). That in turn would be lost in rounding on a large canard.

The other equations leave only two directions free, so the slope of `g` is needed along those and
along Newton's step. It is taken from differences, whose error slows the iteration a little, but
does not change its result.
"""

from collections.abc import Callable

import numpy as np

from ..._categories import CycleSpecial
from .floquet import excess_over_one, multipliers_of
from .linearisation import Linearisation
from .orbit import Orbit

_DIFFERENCE = 3e-7
"""The length over which a slope is taken. It is near the root of the rounding error of `g`."""

_SMALL_SWING = 0.5
"""A cycle is small if no state swings by this much, in the units of `Orbit.weights`."""


def step_and_tangent_on_curve(
    linearised: Linearisation, plane: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Newton's step, with `plane · step = 0`, and a tangent, with `plane · it = 1`."""
    orbit = linearised.orbit
    expansion = linearised.condensed.expansion
    rows = np.vstack([linearised.rows, plane @ expansion])
    sideways = np.linalg.svd(rows[:, :-1]).Vh[-1]
    rows = np.vstack([rows, np.append(sideways, 0)])
    right_sides = np.column_stack([-rows[:, -1], np.eye(len(rows))[-2:].T])
    step, ahead, across = (expansion[:, :-1] @ np.linalg.solve(rows[:, :-1], right_sides)).T
    step = step + expansion[:, -1]

    is_small = (np.ptp(orbit.values, axis=0) * orbit.weights).max() < _SMALL_SWING
    test = _by_bordering(orbit, linearised) if is_small else _by_multipliers(orbit, linearised)
    value = test(orbit)

    def slope(direction: np.ndarray) -> float:
        length = orbit.length(direction)
        if length == 0:
            return 0
        beside = orbit.at(orbit.point + _DIFFERENCE / length * direction)
        return (test(beside) - value) * length / _DIFFERENCE

    slope_across = slope(across)
    step = step - across * (value + slope(step)) / slope_across
    return step, ahead - across * slope(ahead) / slope_across


def _is_doubling(orbit: Orbit) -> bool:
    return orbit.family.field.condition == CycleSpecial.period_doubling


def _by_multipliers(orbit: Orbit, linearised: Linearisation) -> Callable[[Orbit], float]:
    """Return `g` for the orbits near this one, from their multipliers."""
    e_folds = linearised.e_folds
    half_turn = 1j * np.pi * _is_doubling(orbit)
    return lambda near: excess_over_one(multipliers_of(near, e_folds).within + half_turn)


def _by_bordering(orbit: Orbit, linearised: Linearisation) -> Callable[[Orbit], float]:
    """Return `g` for the orbits near this one, from their condensed equations."""

    def matrix_of(near: Orbit) -> np.ndarray:
        own = linearised if near is orbit else Linearisation(near, linearised.phase)
        return own.reversing_rows() if _is_doubling(orbit) else own.rows[:, : len(own.rows)]

    left, _, right = np.linalg.svd(matrix_of(orbit))
    # The condensed rows are fixed only up to a rotation, so the border must keep out of them.
    column = left[:, -1:].copy()
    column[: len(linearised.condensed.rows)] = 0
    column /= np.linalg.norm(column)

    def test(near: Orbit) -> float:
        bordered = np.vstack([np.hstack([matrix_of(near), column]), np.append(right[-1], 0)])
        return float(np.linalg.solve(bordered, np.eye(len(bordered))[-1])[-1])

    return test
