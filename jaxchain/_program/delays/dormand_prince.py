"""A step of the pair of orders 5 and 4 of Dormand and Prince (1980), with a polynomial across it.

The polynomial is the continuous extension of order 4 (Hairer, Nørsett and Wanner, 1993, section
II.6). Its error is of the same order as the estimate that controls the steps. A solver of higher
order would gain nothing from a past that is known no better.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..._jax import jnp

NAME = "Dopri5"
ERROR_ORDER = 5
TERMS = 5
"""The coefficients of a polynomial."""

_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_WEIGHTS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_BULGE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)
"""The weights of what the polynomial has beyond the cubic that matches both ends and slopes."""


class Step(NamedTuple):
    """The end of a step, its slope, its error, and its polynomial by rising power."""

    y: Any
    f: Any
    error: Any
    polynomial: Any


def take_step(slope_at: Callable[[float, Any], Any], y: Any, f: Any, h: Any) -> Step:
    """Take a step from `y`, whose slope is `f`. `slope_at` takes a share of it and a state."""
    slopes = [f]
    for share, weights in zip(_TIMES, _WEIGHTS, strict=True):
        change = h * _weighted(weights, slopes)
        slopes.append(slope_at(share, y + change))
    start, end = h * f, h * slopes[-1]
    bulge = h * _weighted(_BULGE, slopes)  # It multiplies s²(1 - s)².
    square = 3 * change - 2 * start - end + bulge
    cube = start + end - 2 * change - 2 * bulge
    polynomial = jnp.stack([y, start, square, cube, bulge])
    return Step(y + change, slopes[-1], h * _weighted(_ERROR, slopes), polynomial)


def value_at(polynomial: Any, share: Any) -> Any:
    """Evaluate a step's polynomial at a share of that step. It works on NumPy arrays too."""
    value = polynomial[-1]
    for coefficient in polynomial[-2::-1]:
        value = value * share + coefficient
    return value


def _weighted(weights: Sequence[float], slopes: Sequence[Any]) -> Any:
    return sum(weight * slope for weight, slope in zip(weights, slopes, strict=True) if weight)
