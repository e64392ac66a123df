"""What a trajectory program asks of a solver. Each engine brings its own kind of stepper."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol


class Request(NamedTuple):
    """A request for one step of `y' = rhs(t, y)`.

    A step of length zero must return `y` unchanged, with `f` evaluated afresh.
    """

    rhs: Callable[[Any, Any], Any]
    t: Any
    y: Any
    """The model's states, followed by any tangent vectors."""
    f: Any
    """The slope `rhs(t, y)`, which is known from the end of the last step."""
    dt: Any
    flexible: Any
    """Whether a step that is shorter than `dt` will do."""
    moving: Any
    """A flag for each component. Those without it must keep their values."""
    size: Any
    """The size of each component, against which convergence is judged."""
    rtol: Any
    states: int
    """The number of the model's states. The last bit of the later components does not matter."""
    vectors: int = 0
    """How many tangent vectors that obey the model's Jacobian follow the states."""


class Attempt(NamedTuple):
    """A solver's answer to a request. The program decides whether to accept the step."""

    dt: Any
    """The length of the step that was taken."""
    y: Any
    """The solution at the step's end, or NaN if the solver failed."""
    f: Any
    """The slope there."""
    error: Any
    """An estimate of each component's local error."""
    stiffness: Any = 0.0
    """About the step's length times the field's fastest rate, if the solver knows that."""


class Stepper(Protocol):
    """A one-step method with an error estimate. It has no step control of its own."""

    key: Hashable
    """Steppers with equal keys compile to the same code."""
    error_order: int
    """The error estimate shrinks like `dt` to this power."""
    implicit: bool
    """Whether it solves equations in each step, as a stiff solver does."""
    shortens: bool
    """Whether it finds out by itself how far it can go, so that it should be offered more."""

    def attempt(self, request: Request) -> Attempt:
        """Take one step."""
