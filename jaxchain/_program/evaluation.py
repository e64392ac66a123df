"""The field, its Jacobian and its forcing period at given points, as a program of one iteration."""

from typing import Any

import jax
import numpy as np

from .._model.field import Field
from .base import Program, Values, spec


def evaluation_program(field: Field) -> Program:
    n, real = field.n_states, field.dtype

    def step(state: Values, given: Values, tables: Values) -> tuple[Values, Any, dict[str, Any]]:
        t, y, p = given["t"], given["y"], given["p"]
        new = {"f": field.rhs.call(t, y, p), "jacobian": jax.jacfwd(field.rhs.call, 1)(t, y, p)}
        new["period"] = np.float64(np.nan) if field.period is None else field.period.call(t, y, p)
        return new, np.True_, {}

    return Program(
        key=("evaluation", field.key),
        step=step,
        state={"f": spec(real, n), "jacobian": spec(real, n, n), "period": spec(np.float64)},
        given={"t": spec(np.float64), "y": spec(real, n), "p": spec(real, field.n_params)},
    )
