"""A model's functions, traced once into the array form that trajectory programs use.

A user's function takes its parameters by name, and may return a tuple. Tracing it with JAX gives a
function of three arrays, and shows what kinds of operations it has.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, unknown_name_error
from .._jax import core, jax, jnp
from .._tracing import own_settings
from .delays import Delays, OfAllTimes, WithoutDelays
from .events import Event, TimeFunction
from .jaxpr_inspection import (
    SATURATING_OPERATIONS,
    SWITCHING_OPERATIONS,
    fingerprint_of,
    operations_in,
)
from .knots import time_to_knot
from .noise import Noise
from .switches import Held, Switches, find_switches, with_levels
from .time_use import time_use

_TIME_DTYPE = np.dtype("float64")
"""Times are float64 at either precision of the states, so that long runs keep their phase."""


@dataclass(frozen=True)
class TracedFunction:
    """A function of time, the state vector and the parameter vector, with what is known of it."""

    call: Callable[[Any, Any, Any], jax.Array]
    fingerprint: str
    """This is equal for equal operations and constants, so kernels outlive the Python function."""
    uses_time: bool
    may_pulse: bool
    """It could have short pulses in time, so steps must stay short even where nothing happens."""
    may_jump: bool
    """It has a switch, across which its derivatives do not tell what happens."""
    may_saturate: bool
    """It has a function whose slope rounds to zero over a wide range."""
    time_to_knot: Callable[[jax.Array, jax.Array], jax.Array] | None
    """If it interpolates data in time: a function of `(t, p)` for the time to the next knot."""
    recipe: tuple[Any, ...]
    """The arguments with which `trace` made it."""

    def __reduce__(self) -> tuple[Any, ...]:
        # A jaxpr cannot be sent to another process, so that process traces the function again.
        return trace, self.recipe


@dataclass(frozen=True)
class TracedEvent:
    """An `Event` with its functions traced. Its times depend on the parameters alone."""

    condition: TracedFunction | None
    interval: TracedFunction | None
    """The time between its firings, if it is regular."""
    time: TracedFunction | None
    """The offset of a regular event, or the time of one that fires once."""
    reset: TracedFunction | None
    """It gives all states after the event."""
    sets: tuple[bool, ...]
    """For each state, whether the event sets it."""
    stops: bool

    @property
    def functions(self) -> list[TracedFunction]:
        return [each for each in (self.condition, self.interval, self.time, self.reset) if each]

    @property
    def key(self) -> tuple[Any, ...]:
        functions = (self.condition, self.interval, self.time, self.reset)
        return (*(each and each.fingerprint for each in functions), self.sets, self.stops)


@dataclass(frozen=True)
class TracedNoise:
    """A model's `Noise`, in terms of independent sources."""

    coefficients: TracedFunction
    places: tuple[tuple[int, int], ...]
    """The state and the source of each coefficient."""
    n_sources: int
    is_stratonovich: bool

    @property
    def key(self) -> tuple[Any, ...]:
        return self.coefficients.fingerprint, self.places, self.n_sources, self.is_stratonovich


@dataclass(frozen=True)
class TracedDelays:
    """A model's `Delays`, with the function that reads them."""

    count: int
    rhs: TracedFunction
    """The rates, from one long vector: the present states, and then those at each delay."""
    lags: TracedFunction
    """The delays, which depend on the parameters alone."""
    history: TracedFunction | None
    """The states at a time before zero, given the initial values. Without it, they hold those."""

    @property
    def key(self) -> tuple[Any, ...]:
        return tuple(each and each.fingerprint for each in (self.rhs, self.lags, self.history))


@dataclass(frozen=True)
class Field:
    """A vector field or a map, with what an integrator must know about its states."""

    rhs: TracedFunction
    """The rates of change. For a map they are the changes in one iteration, so that its fixed
    points are their zeros, as a flow's equilibria are. They leave out any noise, and take any delay
    to be zero."""
    period: TracedFunction | None
    """The period of the forcing, if the model declares one. It depends on the parameters alone."""
    n_params: int
    positive: tuple[bool, ...]
    """For each state, whether it is a population."""
    angles: tuple[bool, ...]
    """For each state, whether it is taken modulo 2π."""
    dtype: np.dtype
    """The precision of the states and the parameters."""
    next_state: TracedFunction | None = None
    """The map, if the model is one."""
    events: tuple[TracedEvent, ...] = ()
    noise: TracedNoise | None = None
    delays: TracedDelays | None = None

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self.positive)

    @property
    def key(self) -> tuple[Any, ...]:
        """A value that is equal for fields that can share their compiled kernels."""
        functions = (self.rhs, self.period, self.next_state)
        fingerprints = [function and function.fingerprint for function in functions]
        events = tuple(event.key for event in self.events)
        parts = (events, self.noise and self.noise.key, self.delays and self.delays.key)
        return (*fingerprints, *parts, self.n_params, self.positive, self.angles, self.dtype)

    @property
    def functions(self) -> list[TracedFunction]:
        """All functions of the present time and states that a model's solutions depend on."""
        of_events = [function for event in self.events for function in event.functions]
        of_noise = [self.noise.coefficients] if self.noise else []
        of_delays = [self.delays.lags] if self.delays else []
        return [self.rhs, *filter(None, [self.period]), *of_events, *of_noise, *of_delays]

    @property
    def is_map(self) -> bool:
        return self.next_state is not None

    @property
    def conditions(self) -> list[TracedFunction]:
        """The conditions of those events that have one."""
        return [event.condition for event in self.events if event.condition]

    @property
    def has_timed_events(self) -> bool:
        return any(event.time for event in self.events)

    @property
    def is_set_by_events(self) -> np.ndarray:
        """For each state, whether some event sets it."""
        return np.any([(False,) * self.n_states, *(event.sets for event in self.events)], axis=0)

    @property
    def uses_time(self) -> bool:
        """Whether the equations or the events depend on time."""
        return self.has_timed_events or any(function.uses_time for function in self.functions)

    @property
    def may_pulse(self) -> bool:
        """Whether steps must stay short where nothing happens. See `TracedFunction.may_pulse`."""
        functions = [self.rhs, *self.conditions, *([self.noise.coefficients] if self.noise else [])]
        return not self.is_map and any(each.may_pulse for each in functions)

    @property
    def has_zero_exponent(self) -> bool:
        """Whether a shift along an orbit leads to another solution, as in a flow without time."""
        return not (self.uses_time or self.is_map)

    @functools.cached_property
    def switches(self) -> Switches:
        """The switches in a flow's field and in its events' conditions."""
        wraps_angles = any(self.angles) and bool(self.conditions)
        may_jump = any(function.may_jump for function in (self.rhs, *self.conditions))
        if self.is_map or not (may_jump or wraps_angles):
            return Switches()
        if self.noise or self.delays:
            return Switches(are_complete=False)  # Only step control finds them.
        key = (*(each.fingerprint for each in (self.rhs, *self.conditions)), self.angles)
        return find_switches(key, self._with_conditions, self.n_states, self.n_params, self.dtype)

    @property
    def has_jumps(self) -> bool:
        """Whether it is a flow with events or switches, at which its steps must end."""
        return bool(self.events or self.switches)

    def held(self, t: Any, y: Any, p: Any, levels: Any) -> Held:
        """Return the field with its switches held at these levels. See `with_levels`."""
        return with_levels(self._with_conditions, self.switches, (t, y, p), levels)

    def _with_conditions(self, t: Any, y: Any, p: Any) -> tuple[Any, Any]:
        """Return the field and the conditions, which see each angle between -π and π."""
        turned = [_wrapped(y[i]) if is_angle else y[i] for i, is_angle in enumerate(self.angles)]
        conditions = [each.call(t, jnp.stack(turned), p) for each in self.conditions]
        return self.rhs.call(t, y, p), jnp.stack(conditions) if conditions else jnp.zeros(0)


def _wrapped(angle: Any) -> Any:
    return angle - math.tau * jnp.floor(angle * (1 / math.tau) + 0.5)


class Declaration(NamedTuple):
    """What a model says of itself beside its function, as in `Model` but with names only."""

    states: tuple[str, ...]
    params: tuple[str, ...]
    positive: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()
    period: float | Callable[..., Any] | None = None
    discrete: bool = False
    events: tuple[Event, ...] = ()
    noise: Noise | None = None
    delays: Delays | None = None


def trace_field(
    rhs: Callable[..., Any],
    declaration: Declaration,
    dtype: np.dtype,
    tracer: Callable[..., TracedFunction] | None = None,
) -> Field:
    """Trace all functions of a model. `tracer` may take the place of `trace`."""
    states = declaration.states
    n = len(states)
    angles = tuple(state in declaration.angles for state in states)

    def of_states(what: str, function: Callable[..., Any]) -> TracedFunction:
        return (tracer or trace)(what, function, n, declaration.params, dtype, (n,), dtype)

    def scalar(what: str, function: Callable[..., Any]) -> TracedFunction:
        return (tracer or trace)(what, function, n, declaration.params, dtype, (), _TIME_DTYPE)

    def time(what: str, value: Any) -> TracedFunction | None:
        return None if value is None else scalar(what, TimeFunction(value))

    def traced_event(event: Event, name: str) -> TracedEvent:
        places = [place for place, _ in event.reset.assignments] if event.reset else []
        return TracedEvent(
            condition=scalar(f"when of {name}", event.when) if event.when else None,
            interval=time(f"every of {name}", event.every),
            time=time(f"the time of {name}", event.at if event.every is None else event.offset),
            reset=of_states(f"set of {name}", event.reset) if event.reset else None,
            sets=tuple(place in places for place in range(n)),
            stops=event.stops,
        )

    def vector(
        what: str, function: Callable[..., Any], inputs: int, outputs: int, real: np.dtype = dtype
    ) -> TracedFunction:
        return (tracer or trace)(
            what, function, inputs, declaration.params, dtype, (outputs,), real
        )

    def traced_noise(noise: Noise) -> TracedNoise:
        coefficients = vector("the noise", noise, n, len(noise.places))
        return TracedNoise(coefficients, noise.places, len(noise.sources), noise.is_stratonovich)

    def traced_delays(delays: Delays) -> TracedDelays:
        count = len(delays.lags)
        return TracedDelays(
            count,
            rhs=vector("the function with delays", OfAllTimes(rhs, count), (1 + count) * n, n),
            lags=vector("a delay", delays.lag_values, n, count, _TIME_DTYPE),
            history=of_states("the history", delays.history) if delays.history else None,
        )

    delays = declaration.delays
    present = WithoutDelays(rhs, len(delays.lags)) if delays else rhs
    traced = of_states("the model's function", present)
    is_map = declaration.discrete
    numbered_events = enumerate(declaration.events, 1)
    return Field(
        rhs=of_states("the map's change", _Change(rhs, angles)) if is_map else traced,
        period=time("period", declaration.period),
        n_params=len(declaration.params),
        positive=tuple(state in declaration.positive for state in states),
        angles=angles,
        dtype=dtype,
        next_state=traced if is_map else None,
        events=tuple(traced_event(event, f"event {i}") for i, event in numbered_events),
        noise=traced_noise(declaration.noise) if declaration.noise else None,
        delays=traced_delays(delays) if delays else None,
    )


@dataclass(frozen=True)
class _Change:
    """What one iteration of a map adds to the states. An angle goes the short way round."""

    next_state: Callable[..., Any]
    angles: tuple[bool, ...]

    def __call__(self, t: Any, y: Any, p: Any) -> Any:
        change = _as_real_array("the map", self.next_state(jnp.floor(t), y, p), y.shape) - y
        if not any(self.angles):
            return change
        return jnp.where(np.array(self.angles), _wrapped(change), change)


def trace(
    what: str,
    function: Callable[..., Any],
    n_states: int,
    params: tuple[str, ...],
    dtype: np.dtype,
    out_shape: tuple[int, ...],
    out_dtype: np.dtype,
) -> TracedFunction:
    """Trace a user's function, and turn any failure into an error that says what to change.

    Args:
        what: What messages call the function.
        function: A function of `(t, y, p)`, where `p` maps names to scalars.
        n_states: The length of `y`.
        params: The names of the parameters, in the order of the parameter vector.
        dtype: The precision of the states and the parameters.
        out_shape: The shape that the function's values must fill.
        out_dtype: The precision to which those values are converted.
    """

    def on_arrays(t: jax.Array, y: jax.Array, p: jax.Array) -> jax.Array:
        named_params = dict(zip(params, jnp.unstack(p), strict=True)) if params else {}
        value = function(t, y, named_params)
        return _as_real_array(what, value, out_shape).astype(out_dtype)

    with own_settings():
        try:
            closed = jax.make_jaxpr(on_arrays)(
                jax.ShapeDtypeStruct((), _TIME_DTYPE),
                jax.ShapeDtypeStruct((n_states,), dtype),
                jax.ShapeDtypeStruct((len(params),), dtype),
            )
        except InputError:
            raise
        except Exception as error:
            raise _explain_tracing_error(what, error, params) from error

    run = core.jaxpr_as_fun(closed)
    use_of_time = time_use(closed.jaxpr)
    operations = operations_in(closed.jaxpr)
    return TracedFunction(
        call=jax.jit(lambda t, y, p: run(t, y, p)[0]),
        fingerprint=fingerprint_of(closed),
        uses_time=use_of_time.depends_on_time,
        may_pulse=use_of_time.may_pulse,
        may_jump=bool(operations & SWITCHING_OPERATIONS),
        may_saturate=bool(operations & SATURATING_OPERATIONS),
        time_to_knot=time_to_knot(closed) if use_of_time.may_pulse else None,
        recipe=(what, function, n_states, params, dtype, out_shape, out_dtype),
    )


def in_single_precision(traced: TracedFunction) -> TracedFunction:
    """Trace a function again, with its time and its constants in float32 too, which is quicker."""
    what, function, n_states, params, _, out_shape, _ = traced.recipe
    single = np.dtype("float32")

    def with_single_time(t: Any, y: Any, p: Any) -> Any:
        arguments = (t.astype(single), y, p)
        with jax.enable_x64(False):
            closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = core.jaxpr_as_fun(closed)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return trace(what, with_single_time, n_states, params, single, out_shape, single)


def _as_real_array(what: str, value: Any, shape: tuple[int, ...]) -> jax.Array:
    """Return what a user's function gave as one array of this shape, or refuse it."""
    if value is None:
        raise InputError(f"{what} returns nothing: is `return` missing?")
    if isinstance(value, tuple | list):
        value = jnp.concatenate([jnp.ravel(jnp.asarray(part)) for part in value])
    value = jnp.asarray(value)
    if jnp.iscomplexobj(value):
        raise InputError(
            f"{what} returns complex numbers: give real and imaginary parts a state each"
        )
    expected_size = int(np.prod(shape))
    if value.size != expected_size:
        raise InputError(f"{what} returns {value.size} values, but {expected_size} expected")
    return value.reshape(shape)


def _explain_tracing_error(what: str, error: Exception, params: tuple[str, ...]) -> InputError:
    """Return an error in the user's terms for one that was raised while tracing."""
    if isinstance(error, KeyError) and error.args:
        return InputError(
            f"{what} asks for an {unknown_name_error('parameter', error.args[0], params)}"
        )
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return InputError(
            f"{what} branches on a value: write jnp.where(condition, a, b) in place of `if`"
        )
    needs_a_number = jax.errors.TracerArrayConversionError | jax.errors.ConcretizationTypeError
    if isinstance(error, needs_a_number):
        return InputError(
            f"{what} is not pure JAX: use jax.numpy in place of numpy, math and float()"
        )
    first_line = str(error).partition("\n")[0]
    return InputError(f"{what} fails when it is called: {type(error).__name__}: {first_line}")
