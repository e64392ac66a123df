"""Functions at given points, as programs of one iteration."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._model.field import Field
from .._tracing import own_settings
from .base import Program, Specs, Values, spec


def function_program(key: Hashable, function: Callable[..., Values], given: Specs) -> Program:
    """`function` takes the givens by name, and what it returns is the state."""
    with own_settings():
        results = jax.eval_shape(lambda values: function(**values), given)
    state = {name: spec(result.dtype, *result.shape) for name, result in results.items()}
    return Program(key, lambda state, given, tables: (function(**given), np.True_, {}), state, given)


def evaluation_program(field: Field) -> Program:
    """The field, its Jacobian and its forcing period."""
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


def slopes_program(field: Field, parameter: int) -> Program:
    """The field, and its Jacobian by the states and then by one parameter. `u` holds these."""

    def slopes(u: Any, p: Any) -> Values:
        rhs = _of_states_and_parameter(field, parameter, p)
        return {"f": rhs(u), "slopes": jax.jacfwd(rhs)(u)}

    given = {"u": spec(field.dtype, field.n_states + 1), "p": spec(field.dtype, field.n_params)}
    return function_program(("slopes", field.key, parameter), slopes, given)


def curvature_program(field: Field, parameter: int) -> Program:
    """The field's second derivative along `a` and `b`, and its third along these and `c`. They are like `u`."""

    def derivatives(u: Any, p: Any, a: Any, b: Any, c: Any) -> Values:
        def along(function: Callable[[Any], Any], direction: Any) -> Callable[[Any], Any]:
            return lambda point: jax.jvp(function, (point,), (direction,))[1]

        second, third = jax.jvp(along(along(_of_states_and_parameter(field, parameter, p), a), b), (u,), (c,))
        return {"second": second, "third": third}

    given = {name: spec(field.dtype, field.n_states + 1) for name in "uabc"} | {"p": spec(field.dtype, field.n_params)}
    return function_program(("curvature", field.key, parameter), derivatives, given)


def _of_states_and_parameter(field: Field, parameter: int, p: Any) -> Callable[[Any], Any]:
    chosen = np.arange(field.n_params) == parameter
    return lambda u: field.rhs.call(jnp.zeros(()), u[:-1], jnp.where(chosen, u[-1], p))
