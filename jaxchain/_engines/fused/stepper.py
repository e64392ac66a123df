"""An explicit Runge–Kutta step, unrolled from a diffrax solver's Butcher tableau."""

from collections.abc import Callable, Hashable
from typing import Any

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..base import Unsupported
from ..solvers import error_order


class TableauStepper:
    implicit = False

    def __init__(self, solver: Any) -> None:
        kind = type(solver)
        if not isinstance(solver, diffrax.AbstractERK) or kind.step is not diffrax.AbstractERK.step:
            raise Unsupported(f"{kind.__name__} is not an explicit Runge–Kutta pair")
        self.tableau: Any = solver.tableau
        self.key: Hashable = kind
        self.error_order = error_order(solver)

    def attempt(
        self, rhs: Callable[[Any, Any], Any], t: Any, y: Any, f: Any, dt: Any, moving: Any, size: Any, rtol: Any
    ) -> tuple[Any, Any, Any]:
        tableau, slopes = self.tableau, [f]
        h = jnp.where(moving, dt.astype(y.dtype), 0)

        def increment(weights: np.ndarray) -> Any:
            return h * lax.dot(weights.astype(y.dtype), jnp.stack(slopes))

        stage = y
        for weights, c in zip(tableau.a_lower, tableau.c, strict=True):
            stage = y + increment(weights)
            slopes.append(rhs(t + float(c) * dt, stage))
        error = increment(tableau.b_error)
        if tableau.fsal:  # the last stage is the solution
            return stage, slopes[-1], error
        solution = y + increment(tableau.b_sol)
        return solution, rhs(t + dt, solution), error
