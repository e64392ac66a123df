"""`flow`: the solution of a model as a JAX function, which can be compiled and differentiated."""

import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from ..._errors import InputError
from ..._jax import jax, jnp
from ..._model.loading import as_model
from ..._model.model import Model
from ..._runner.keywords import EngineKeywords, SolverKeywords
from .flow_host import FlowHost
from .refusals import refuse_noise
from .samples import checked_end_time, times_to_sample
from .signature import with_shared_keywords


class _Keywords(SolverKeywords, EngineKeywords, total=False):
    """The shared keywords that this function takes."""


@with_shared_keywords
def flow(
    model: Model | str | os.PathLike[str],
    t_end: float | None = None,
    samples: Any = None,
    **shared: Unpack[_Keywords],
) -> Callable[[Mapping[str, Any]], Any]:
    """Return a model's solution as a JAX function of its parameters and initial values.

    The function works under `jax.jit`, `vmap`, `jvp` and `grad`, so it can stand in an optimiser or
    a sampler. A `vmap` runs as one ensemble. First derivatives are integrated with the states, and
    only for the values that are differentiated. Second ones are central differences of those.

    Args:
        model: A model, or what `load_model` takes.
        t_end: The end time. By default it is the last of the `samples`.
        samples: A number of evenly spaced times from 0 to `t_end`, or an array of rising times.
        devices: `"gpu"` to run the members on a GPU. By default they run on the CPU.
        progress: Whether each call shows a progress bar. By default it does not.

    Returns:
        A function of a dict of values. Whatever is not in it keeps the model's value, and arrays
        broadcast against each other. It returns the final states `[..., state]` or, with
        `samples`, the states `[..., time, state]`. They are computed in float64, and have JAX's
        default type. A member that fails has NaN from its failure on, and no other is affected.

    Examples:
        Decay from 2 at the rate `k` leaves `2·exp(-k)` at time 1, whose slope is the negative.

        >>> import jax
        >>> import jaxchain as jc
        >>> decay = jc.Model(lambda t, x, p: -p["k"] * x, {"x": 2.0}, {"k": 1.0})
        >>> solve = jc.flow(decay, t_end=1)
        >>> round(float(jax.grad(lambda k: solve({"k": k})[0])(1.0)), 4)
        -0.7358
    """
    model = as_model(model)
    refuse_noise("flow", model)
    if t_end is None and (np.ndim(samples) != 1 or not len(samples)):
        raise InputError("flow needs t_end, or samples that are an array of times")
    t_end = checked_end_time(model, np.asarray(samples)[-1] if t_end is None else t_end)
    times = times_to_sample(model, samples, t_end)
    host = FlowHost(model, t_end, times, shared)
    functions = functools.cache(functools.partial(_differentiable, host))

    def solve(values: Mapping[str, Any] | None = None) -> Any:
        """Return the states for these parameters and initial values."""
        values = {} if values is None else values
        if not isinstance(values, Mapping):
            raise InputError("the function of flow takes a dict of values, as in {'r': 0.5}")
        for name in values:
            model._check_name(name)
        names = tuple(sorted(values))
        return functions(names)(*(jnp.asarray(values[name], dtype=float) for name in names))

    return solve


def _differentiable(host: FlowHost, names: tuple[str, ...]) -> Callable[..., Any]:
    """Return the solution as a function of the values with these names."""

    @jax.custom_jvp
    def solution(*values: Any) -> Any:
        return _on_the_host(host, names, (), 0, values)[0]

    def with_tangent(values: tuple[Any, ...], changes: tuple[Any, ...]) -> tuple[Any, Any]:
        by = _changing(names, changes)
        y, slopes = _with_slopes(host, names, tuple(by))(*values)
        return y, _along(slopes, list(by.values()), len(host.shape))

    solution.defjvp(with_tangent, symbolic_zeros=True)
    return solution


def _with_slopes(host: FlowHost, names: tuple[str, ...], by: tuple[str, ...]) -> Callable[..., Any]:
    """Return the function that gives the solution and its derivatives `by` some names."""

    @jax.custom_jvp
    def solution(*values: Any) -> Any:
        return _on_the_host(host, names, by, 1, values)

    def with_tangent(values: tuple[Any, ...], changes: tuple[Any, ...]) -> tuple[Any, Any]:
        changing = _changing(names, changes)
        # The outer derivative may be by further values, which the run must then carry too.
        wider = tuple(dict.fromkeys([*by, *changing]))
        y, slopes, curvatures = _with_curvatures(host, names, wider)(*values)
        places = np.array([wider.index(name) for name in changing])
        steps = list(changing.values())
        own = slice(len(by))
        of_y = _along(slopes[..., places], steps, len(host.shape))
        of_slopes = _along(curvatures[..., own, :][..., places], steps, len(host.shape) + 1)
        return (y, slopes[..., own]), (of_y, of_slopes)

    solution.defjvp(with_tangent, symbolic_zeros=True)
    return solution


def _with_curvatures(
    host: FlowHost, names: tuple[str, ...], by: tuple[str, ...]
) -> Callable[..., Any]:
    """Return the function that gives the second derivatives too."""

    @jax.custom_jvp
    def solution(*values: Any) -> Any:
        return _on_the_host(host, names, by, 2, values)

    @solution.defjvp
    def refuse(values: tuple[Any, ...], changes: tuple[Any, ...]) -> Any:
        raise InputError("flow has first and second derivatives, and no third")

    return solution


def _changing(names: tuple[str, ...], changes: tuple[Any, ...]) -> dict[str, Any]:
    """Return the changes that JAX does not know to be zero."""
    zero = jax.custom_derivatives.SymbolicZero
    pairs = zip(names, changes, strict=True)
    return {name: change for name, change in pairs if not isinstance(change, zero)}


def _along(derivatives: Any, changes: list[Any], own_axes: int) -> Any:
    """Weight the last axis of `derivatives` with these changes, each of which is for a member."""
    total = 0
    for place, change in enumerate(changes):
        slope = derivatives[..., place]
        members = jnp.broadcast_to(change, slope.shape[: slope.ndim - own_axes])
        total += slope * members.reshape(*members.shape, *(1,) * own_axes)
    return total


def _on_the_host(
    host: FlowHost, names: tuple[str, ...], by: tuple[str, ...], order: int, values: tuple[Any, ...]
) -> tuple[Any, ...]:
    """Return the solution and its derivatives up to this order, from one call of the engine.

    The numbers cross as 32-bit words. JAX calls back on another thread, which would round a float64
    if the caller had allowed those only for a `with` block.
    """
    real = jnp.result_type(float)
    columns = jnp.stack(jnp.broadcast_arrays(*values), axis=-1) if values else jnp.zeros(0)
    words = (2,) * (real.itemsize == 8)
    run = host.runner(names, by, order)

    def callback(bits: Any) -> tuple[np.ndarray, ...]:
        members = bits.shape[: bits.ndim - 1 - len(words)]
        rows = np.ascontiguousarray(bits).view(real).reshape(int(np.prod(members)), len(names))
        with np.errstate(over="ignore"):
            results = [np.ascontiguousarray(each, real) for each in run(rows.astype(np.float64))]
        return tuple(
            each.view(np.uint32).reshape(*members, *each.shape[1:], *words) for each in results
        )

    shapes = [(*columns.shape[:-1], *host.shape, *(len(by),) * n, *words) for n in range(order + 1)]
    results = jax.pure_callback(
        callback,
        tuple(jax.ShapeDtypeStruct(shape, np.uint32) for shape in shapes),
        jax.lax.bitcast_convert_type(columns, np.uint32),
        vmap_method="broadcast_all",
    )
    return tuple(jax.lax.bitcast_convert_type(each, real) for each in results)
