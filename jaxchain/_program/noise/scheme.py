"""One step of a stochastic equation, as three ordinary equations.

In Stratonovich's form the rules of ordinary calculus hold, so the Brownian motion can be replaced
by its `StandIn`. Each of that path's three pieces then takes one classical Runge–Kutta step. The
strong order is 1 and the weak order is 2 if the sources commute. As the noise vanishes, the order
rises to 4, so a weakly damped cycle keeps its amplitude.
"""

from typing import Any

from .brownian import StandIn
from .coefficients import Coefficients
from .runge_kutta import runge_kutta


def split_step(
    coefficients: Coefficients, t: Any, y: Any, dt: Any, path: StandIn
) -> tuple[Any, Any]:
    """Return the states after a step, and an estimate of its error that is of third order."""

    def along_line(share: float, y: Any) -> Any:
        return coefficients.change_along(t + share * dt, y, dt.astype(y.dtype), path.along)

    y, error = runge_kutta(along_line, coefficients.after_jump(t, y, path.before))
    return coefficients.after_jump(t + dt, y, path.after), error
