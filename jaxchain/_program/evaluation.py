"""Programs of one iteration, which evaluate the field or its derivatives at given points.

As programs they run on the same engines as trajectories do, for many points at once.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._jax import jax, jnp
from .._model.field import Field
from .._tracing import own_settings
from .base import Program, Specs, Values, Write, for_tracing, spec
from .jumps.long_run import long_run_field, long_run_specs


def function_program(
    key: Hashable, function: Callable[..., Values], given: Specs, state: Specs | None = None
) -> Program:
    """Return a program that calls `function` once, and keeps the results as its state.

    The function takes the `given` arrays by name. `state` describes its results. If that is not
    passed, the function is traced once more to find out.
    """
    if state is None:
        with own_settings():
            results = jax.eval_shape(lambda values: function(**values), for_tracing(given))
        state = {name: spec(result.dtype, *result.shape) for name, result in results.items()}

    def step(state: Values, given: Values, tables: Values) -> tuple[Values, Any, dict[str, Write]]:
        return function(**given), np.True_, {}

    return Program(key, step, state, given, ends_at_once=True)


def evaluation_program(field: Field) -> Program:
    """Return a program for the field `f`, its `jacobian` and its forcing `period` at `(t, y, p)`.

    The period is NaN for a model that has none. With events or switches, the results are those of
    `long_run_field`. With delays, it gives the `lags` too, and `jacobians` by the present states
    and by those at each delay.
    """
    n = field.n_states
    real = field.dtype

    def evaluate(t: Any, y: Any, p: Any) -> Values:
        period = _forcing_period(field, t, y, p)
        if field.has_jumps:
            return long_run_field(field, t, y, p) | {"period": period}
        f = field.rhs.call(t, y, p)
        jacobian = jax.jacfwd(field.rhs.call, argnums=1)(t, y, p)
        results = {"f": f, "jacobian": jacobian, "period": period}
        if field.delays:
            slopes = jax.jacfwd(field.delays.rhs.call, 1)(t, jnp.tile(y, 1 + field.delays.count), p)
            results["jacobians"] = slopes.reshape(n, -1, n).swapaxes(0, 1)
            results["lags"] = field.delays.lags.call(t, y, p)
        return results

    state = {"f": spec(real, n), "jacobian": spec(real, n, n), "period": spec(np.float64)}
    # This is not `field.key`, as the kernel is the same whichever states are populations or angles.
    period_key = field.period and field.period.fingerprint
    key: Hashable = ("evaluation", field.rhs.fingerprint, period_key, field.n_params, n, real)
    if field.has_jumps:
        state |= long_run_specs(field)
    if field.delays:
        count = field.delays.count
        state |= {"jacobians": spec(real, 1 + count, n, n), "lags": spec(np.float64, count)}
    if field.has_jumps or field.delays:
        key = ("evaluation", field.key)
    return function_program(key, evaluate, _point_specs(field), state)


def direction_program(field: Field) -> Program:
    """Return a program like `evaluation_program`, with the `slope` `J·v` in place of the Jacobian.

    It suits large models, as the kernel for a whole Jacobian grows with the square of their size.
    """
    vector = spec(field.dtype, field.n_states)

    def evaluate(t: Any, y: Any, p: Any, v: Any) -> Values:
        period = _forcing_period(field, t, y, p)
        f, slope = jax.jvp(lambda y: field.rhs.call(t, y, p), (y,), (v,))
        return {"f": f, "slope": slope, "period": period}

    given = _point_specs(field) | {"v": vector}
    state = {"f": vector, "slope": vector, "period": spec(np.float64)}
    return function_program(("direction", field.key), evaluate, given, state)


def slopes_program(field: Field, free: int = 1) -> Program:
    """Return a program for the field `f(u)` and its Jacobian `slopes`, as continuation needs them.

    `u` holds the states and then the `free` parameters, each of which is flagged in a row of
    `chosen`. The other parameters have their values in `p`.
    """
    n = field.n_states
    real = field.dtype

    def evaluate(u: Any, p: Any, chosen: Any) -> Values:
        rhs = _field_of_states_and_parameters(field, chosen, p)
        return {"f": rhs(u), "slopes": jax.jacfwd(rhs)(u)}

    given = {"u": spec(real, n + free)} | _parameter_specs(field, free)
    state = {"f": spec(real, n), "slopes": spec(real, n, n + free)}
    return function_program(("slopes", field.key, free), evaluate, given, state)


def timed_slopes_program(field: Field, free: int) -> Program:
    """Return a program for the field `f` and its `slopes` by the states, the time and parameters.

    Those `free` parameters are flagged in the rows of `chosen`, and have the `values`. The program
    also gives the forcing's `period`, or NaN, and its `period_slopes` by them.
    """
    n = field.n_states
    real = field.dtype

    def evaluate(t: Any, y: Any, values: Any, p: Any, chosen: Any) -> Values:
        def rhs(u: Any) -> Any:
            return field.rhs.call(u[n], u[:n], _with_chosen(p, chosen, u[n + 1 :]))

        def period(values: Any) -> Any:
            return jnp.asarray(_forcing_period(field, t, y, _with_chosen(p, chosen, values)))

        u = jnp.concatenate([y, t[None], values])
        return {
            "f": rhs(u),
            "slopes": jax.jacfwd(rhs)(u),
            "period": period(values),
            "period_slopes": jax.jacfwd(period)(values),
        }

    given = _point_specs(field) | _parameter_specs(field, free) | {"values": spec(real, free)}
    state = {"f": spec(real, n), "slopes": spec(real, n, n + 1 + free)}
    state |= {"period": spec(np.float64), "period_slopes": spec(np.float64, free)}
    period_key = field.period and field.period.fingerprint
    return function_program(("timed slopes", field.key, period_key, free), evaluate, given, state)


def curvature_program(field: Field, free: int = 1) -> Program:
    """Return a program for the derivatives `second = D²f(u)[a, b]` and `third = D³f(u)[a, b, c]`.

    `u`, `p` and `chosen` are as for `slopes_program`. The directions have the shape of `u`.
    """
    n = field.n_states
    real = field.dtype

    def evaluate(u: Any, p: Any, chosen: Any, a: Any, b: Any, c: Any) -> Values:
        rhs = _field_of_states_and_parameters(field, chosen, p)
        second_derivative = _derivative_along(_derivative_along(rhs, a), b)
        second, third = jax.jvp(second_derivative, (u,), (c,))
        return {"second": second, "third": third}

    given = dict.fromkeys(("u", "a", "b", "c"), spec(real, n + free))
    given |= _parameter_specs(field, free)
    state = {"second": spec(real, n), "third": spec(real, n)}
    return function_program(("curvature", field.key, free), evaluate, given, state)


def delayed_curvature_program(field: Field) -> Program:
    """Return a program like `curvature_program`, for a model with delays that rests at `y`.

    A direction has a part for the present states, and then one for those at each delay.
    """
    delays = field.delays
    assert delays is not None

    def evaluate(t: Any, y: Any, p: Any, a: Any, b: Any, c: Any) -> Values:
        first_derivative = _derivative_along(lambda states: delays.rhs.call(t, states, p), a)
        at_rest = jnp.tile(y, 1 + delays.count)
        second, third = jax.jvp(_derivative_along(first_derivative, b), (at_rest,), (c,))
        return {"second": second, "third": third}

    direction = spec(field.dtype, (1 + delays.count) * field.n_states)
    given = _point_specs(field) | dict.fromkeys("abc", direction)
    state = dict.fromkeys(("second", "third"), spec(field.dtype, field.n_states))
    return function_program(("delayed curvature", field.key), evaluate, given, state)


def _point_specs(field: Field) -> Specs:
    """Declare the time, the states and the parameters at which the field is evaluated."""
    return {
        "t": spec(np.float64),
        "y": spec(field.dtype, field.n_states),
        "p": spec(field.dtype, field.n_params),
    }


def _parameter_specs(field: Field, free: int) -> Specs:
    return {"p": spec(field.dtype, field.n_params), "chosen": spec(bool, free, field.n_params)}


def _forcing_period(field: Field, t: Any, y: Any, p: Any) -> Any:
    return np.float64(np.nan) if field.period is None else field.period.call(t, y, p)


def _with_chosen(p: Any, chosen: Any, values: Any) -> Any:
    """Return the parameters, with each of the `values` where its row of `chosen` is set."""
    for row in range(len(chosen)):
        p = jnp.where(chosen[row], values[row], p)
    return p


def _field_of_states_and_parameters(field: Field, chosen: Any, p: Any) -> Callable[[Any], Any]:
    """Return the field at time 0, as a function of the states and the `chosen` parameters."""
    n = field.n_states
    return lambda u: field.rhs.call(jnp.zeros(()), u[:n], _with_chosen(p, chosen, u[n:]))


def _derivative_along(function: Callable[[Any], Any], direction: Any) -> Callable[[Any], Any]:
    return lambda point: jax.jvp(function, (point,), (direction,))[1]
