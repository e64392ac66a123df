"""An explicit Runge–Kutta step from a diffrax solver's Butcher tableau, as one primitive of the program."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax.extend import core

from ..base import Unsupported
from ..solvers import error_order


@dataclass(frozen=True)
class Tableau:
    """Stage `i` is at `t + times[i]*dt` and `y + h*(weights[i] @ slopes)`. The last stage is the solution."""

    times: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]
    error: tuple[float, ...]


# (t, dt, h, y, f, *the field's constants) → the solution, its slope, and `error @ slopes`
stages_p = core.Primitive("runge_kutta_stages")
stages_p.multiple_results = True
stages_p.def_abstract_eval(lambda t, dt, h, y, f, *constants, **params: [y, y, y])


class TableauStepper:
    implicit = False

    def __init__(self, solver: Any) -> None:
        kind = type(solver)
        if not isinstance(solver, diffrax.AbstractERK) or kind.step is not diffrax.AbstractERK.step:
            raise Unsupported(f"{kind.__name__} is not an explicit Runge–Kutta pair")
        own: Any = solver.tableau
        times, weights = list(own.c), list(own.a_lower)
        if not own.fsal:
            times, weights = [*times, 1.0], [*weights, own.b_sol]
        self.tableau = Tableau(tuple(times), tuple(map(tuple, weights)), tuple(own.b_error))
        self.key: Hashable = self.tableau
        self.error_order = error_order(solver)

    def attempt(
        self, rhs: Callable[[Any, Any], Any], t: Any, y: Any, f: Any, dt: Any, moving: Any, size: Any, rtol: Any
    ) -> tuple[Any, Any, Any]:
        h = jnp.where(moving, dt.astype(y.dtype), 0)
        field = jax.make_jaxpr(rhs)(t, y)
        y1, f1, error = stages_p.bind(t, dt, h, y, f, *field.consts, field=field.jaxpr, tableau=self.tableau)
        return y1, f1, h * error
