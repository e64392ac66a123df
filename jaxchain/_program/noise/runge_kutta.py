"""The classical Runge–Kutta step, which each piece of a step with noise takes."""

from collections.abc import Callable
from typing import Any


def runge_kutta(change: Callable[[float, Any], Any], y: Any) -> tuple[Any, Any]:
    """Take a classical step of length 1. Also return how far that is from the midpoint rule."""
    first = change(0.0, y)
    second = change(0.5, y + 0.5 * first)
    third = change(0.5, y + 0.5 * second)
    fourth = change(1.0, y + third)
    ends = first + fourth
    middle = second + third
    return y + (ends + 2 * middle) * (1 / 6), (ends - middle) * (1 / 6)
