"""What a trajectory program asks of a solver. Each engine brings its own kind."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol


class Stepper(Protocol):
    key: Hashable
    error_order: int  # the error estimate shrinks like dt to this power
    implicit: bool

    def attempt(
        self, rhs: Callable[[Any, Any], Any], t: Any, y: Any, f: Any, dt: Any, moving: Any, size: Any, rtol: Any
    ) -> tuple[Any, Any, Any]:
        """One step from `y`, where `f = rhs(t, y)`. Returns the new `y`, its `f`, and the error estimate.

        A step of length zero returns `y` and evaluates `f`. Components where `moving` is false stay put.
        `size` is each component's magnitude, against which an implicit solver judges convergence.
        A solver that fails returns NaN.
        """
