"""One iteration of the loop that follows a map.

Time counts the map's iterations. A small map costs far less than the loop's own checks and its
observer. So wherever the observer allows it, the loop takes a *leap* of many iterations at once,
and checks only how that has ended. If anything went wrong on the way, the leap is thrown away, and
the same stretch is iterated singly.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._categories import Status
from .._jax import jax, jnp, lax
from .._model.field import Field
from .._model.jaxpr_inspection import count_operations
from .angles import wrapped
from .base import Specs, Values, Write, spec
from .control import larger, smaller
from .observers.base import Move, Observer
from .populations import DeepRange
from .seldom import seldom
from .tangents import Tangents

MAP_STATE: Specs = {"single_until": spec(np.float64)}
"""The time up to which no leap is tried, because one has failed."""

_CHANGED = ("t", "y", "tally", "lost_at", "depth", "status", "single_until")
"""The entries of the state that an iteration of the map can change."""

_OPERATIONS_IN_A_LEAP = 600  # Beside so many the checks cost little, and more are slow to compile.
_LONGEST_LEAP = 32  # In a longer one, the tangent vectors would too often overflow.

_LEAST_LENGTH_POWER = 0.45
"""A vector shorter than the smallest float to this power is lost, as its square would be."""

_MOST_POPULATIONS_SAVED = 16  # from rounding, as each adds two copies of the map to the kernel

_STAIR_POWER = 0.4
"""A population is on a stair if a change by the machine epsilon to this power does not show in its
next value. It is then so rare that the map is linear in it."""

_MOST_ROUNDED_UP = 3  # Rounding to the nearest stair at most doubles a value.


class _Outcome(NamedTuple):
    """What a leap or a single iteration has come to."""

    changes: Values
    """The entries of the state that it sets."""
    y1: Any
    """The states at its end, before any is rescaled."""
    low: Any
    high: Any
    growth: Any
    vectors: Any
    """The tangent vectors that go with `y1`."""


class MapIteration:
    """The body of the trajectory program's loop, for a map."""

    def __init__(self, field: Field, observer: Observer, tangents: Tangents) -> None:
        self.field = field
        self.observer = observer
        self.tangents = tangents
        self.n = field.n_states
        self.positive = np.array(field.positive)
        self.deep = DeepRange.of(field.dtype)
        populations = np.flatnonzero(self.positive).tolist()
        self.saved_populations = populations if len(populations) <= _MOST_POPULATIONS_SAVED else []

    def __call__(
        self, state: Values, given: Values, tables: Values
    ) -> tuple[Values, Any, dict[str, Write]]:
        t = state["t"]
        y = state["y"][: self.n]
        is_due = (t < given["t_stop"]) & ~(state["stale"] & self.observer.sees_start)
        length = self._length_of_leap(state, given)
        room = smaller(self.observer.unseen_iterations(state, given, tables), given["t_stop"] - t)
        leaps = is_due & (room >= length) & (t >= state["single_until"]) & (length > 1)

        unchanged = {name: state[name] for name in _CHANGED}
        no_growth = jnp.zeros(self.tangents.growth_size)
        outcome = _Outcome(unchanged, y, y, y, no_growth, self.tangents.vectors(state["y"]))
        outcome = seldom(is_due & ~leaps, self._single(state, given), outcome)
        if length > 1:
            outcome = seldom(leaps, self._leap(state, given, length), outcome)
        new = state | outcome.changes | {"h": np.float64(1), "stale": np.False_}
        dt = new["t"] - t
        new["steps"] = state["steps"] + dt.astype(np.int32)
        is_over_limit = (new["steps"] > given["max_steps"]) & (new["t"] < given["t_stop"])
        new["status"] = _with_status(new["status"], is_over_limit, Status.step_limit)

        move = Move(
            probing=np.False_,
            advanced=dt > 0,
            t=t,
            dt=dt,
            y=y,
            f=jnp.zeros_like(y),
            y1=outcome.y1,
            f1=jnp.zeros_like(y),
            depth=state["depth"],
            tolerance=given["atol"],
            growth=outcome.growth,
            extremes=(outcome.low, outcome.high),
            vectors=outcome.vectors,
        )
        observed, writes = self.observer.observe(state, given, tables, move)
        new |= observed
        is_done = (new["t"] >= given["t_stop"]) | self.observer.may_stop(new, given)
        return new, is_done | (new["status"] != Status.ok.value), writes

    def _image(self, t: Any, y: Any, vectors: Any, p: Any) -> tuple[Any, Any]:
        """Return the next states, and the images of the tangent vectors."""
        step = functools.partial(next_states, self.field, t, p=p)
        if not self.tangents.count:
            return step(y), vectors
        y1, images = jax.vmap(lambda v: jax.jvp(step, (y,), (v,)), out_axes=(None, 0))(vectors)
        return y1, images + self.tangents.by_parameters(lambda p: step(y, p=p), p)

    def _length_of_leap(self, state: Values, given: Values) -> int:
        vectors = self.tangents.vectors(state["y"])
        arguments = (state["t"], state["y"][: self.n], vectors, given["p"])
        return length_of_leap(self._image, arguments, 2 * self.n * (1 + self.tangents.count**2))

    def _leap(self, state: Values, given: Values, length: int) -> _Outcome:
        """Iterate `length` times. If that is not sound, nothing changes but `single_until`."""
        tangents = self.tangents
        start = state["y"][: self.n]

        def iterate(carried: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
            t, y, vectors, low, high = carried
            y, vectors = self._image(t, y, vectors, given["p"])
            if tangents.count > 1:
                vectors = tangents.orthogonal(vectors, given["weights"])
            return (t + 1, y, vectors, smaller(y, low), larger(y, high)), None

        first = (state["t"], start, tangents.vectors(state["y"]), start, start)
        (_, y, vectors, low, high), _ = lax.scan(iterate, first, length=length)
        # A map that has passed its bound does not come back, but it may go on to NaN.
        farthest = abs(y) if self.observer.needs_time_of_divergence else larger(-low, high)
        is_beyond_bound = (farthest > given["bound"]).any()
        may_be_rare = self.positive & (high > 0) & ((low < self.deep.floor) | (state["depth"] > 0))
        is_sound = jnp.isfinite(jnp.sum(y)) & ~is_beyond_bound & ~may_be_rare.any()
        for i in self.saved_populations:
            is_sound &= ~self._rounding_of(i, state["t"], y.at[i].set(low[i]), given["p"])[0]
        end, growth = self._with_vectors(state, given, y, vectors, state["t"] + length)
        if tangents.count:
            is_sound &= (end["lost_at"] == state["lost_at"]).all() & jnp.isfinite(jnp.sum(growth))

        changes = {name: state[name] for name in _CHANGED}
        changes |= {name: jnp.where(is_sound, value, state[name]) for name, value in end.items()}
        changes["single_until"] = jnp.where(is_sound, 0, state["t"] + length)
        if not self.observer.needs_time_of_divergence:
            changes["status"] = _with_status(state["status"], is_beyond_bound, Status.diverged)
        vectors = self.tangents.vectors(changes["y"])
        return _Outcome(changes, jnp.where(is_sound, y, start), low, high, growth, vectors)

    def _single(self, state: Values, given: Values) -> _Outcome:
        """Iterate once. A member that fails stays where it was."""
        t = state["t"]
        y = state["y"][: self.n]
        y1, vectors = self._image(t, y, self.tangents.vectors(state["y"]), given["p"])
        y1 = self._saved_from_rounding(t, y, given["p"], y1)
        is_finite = jnp.isfinite(jnp.sum(y1))
        end, growth = self._with_vectors(state, given, y1, vectors, t + 1)
        if self.positive.any():
            rescaling = self.deep.rescaling(y1, y1 - y, state["depth"], self.positive)
            applies, factor, end["depth"] = rescaling
            scaled = self.tangents.rescaled(
                self.deep, self.tangents.vectors(end["y"]), applies, factor
            )
            end["y"] = self.tangents.joined(jnp.where(applies, y1 * factor, y1), scaled, 0)

        changes = {name: state[name] for name in _CHANGED}
        changes |= {name: jnp.where(is_finite, value, state[name]) for name, value in end.items()}
        status = _with_status(state["status"], ~is_finite, Status.not_finite)
        changes["status"] = _with_status(status, (abs(y1) > given["bound"]).any(), Status.diverged)
        return _Outcome(changes, jnp.where(is_finite, y1, y), y1, y1, growth, vectors)

    def _with_vectors(
        self, state: Values, given: Values, y: Any, images: Any, t: Any
    ) -> tuple[Values, Any]:
        """Return the entries of the state at the time `t`, and the growth of the vectors."""
        tangents = self.tangents
        if not tangents.count:
            return {"t": t, "y": y}, state["tally"]
        least_length = float(np.finfo(y.dtype).tiny) ** _LEAST_LENGTH_POWER
        vectors, growth, is_lost = tangents.orthogonalised_images(
            images, tangents.vectors(state["y"]), state["tally"], given["weights"], least_length
        )
        end = {
            "t": t,
            "y": tangents.joined(y, vectors, 0),
            "tally": growth[: tangents.count],
            "lost_at": jnp.where(is_lost, t, state["lost_at"]),
        }
        return end, growth

    def _saved_from_rounding(self, t: Any, y: Any, p: Any, y1: Any) -> Any:
        """Return the next states, with the true value of a population that rounding spoils."""
        saved = list(y1)
        for i in self.saved_populations:
            is_rounded, true_value = self._rounding_of(i, t, y, p)
            saved[i] = jnp.where(is_rounded, true_value, y1[i])
        return jnp.stack(saved)

    def _rounding_of(self, i: int, t: Any, y: Any, p: Any) -> tuple[Any, Any]:
        """Return whether rounding spoils the next value of population `i`, and its true value then.

        For a tiny `y`, a term such as `1 - exp(-y)` rises in coarse stairs. The population could
        then vanish, or stick on a stair for ever. But the term's slope is still right.
        """
        assert self.field.next_state is not None
        image = functools.partial(self.field.next_state.call, t)
        own_part = jnp.where(np.arange(self.n) == i, y, 0)
        value, linear = jax.jvp(lambda y: image(y, p)[i], (y,), (own_part,))
        nudge = float(np.finfo(y.dtype).eps) ** _STAIR_POWER
        is_on_stair = image(y - nudge * own_part, p)[i] == value
        return is_on_stair & (value >= 0) & (value < _MOST_ROUNDED_UP * linear), linear


def length_of_leap(function: Callable[..., Any], arguments: tuple[Any, ...], more: int) -> int:
    """Return how many calls of a function make a leap, with `more` operations beside each."""
    operations = count_operations(jax.make_jaxpr(function)(*arguments).jaxpr) + more
    return int(np.clip(_OPERATIONS_IN_A_LEAP // operations, 1, _LONGEST_LEAP))


def _with_status(status: Any, applies: Any, new_status: Status) -> Any:
    return jnp.where(applies, np.int32(new_status), status)


def next_states(field: Field, t: Any, y: Any, p: Any) -> Any:
    """Return the states after one iteration. A population that would turn negative is extinct."""
    assert field.next_state is not None
    y = field.next_state.call(t, y, p)
    if any(field.positive):
        y = jnp.where(np.array(field.positive) & (y < 0), 0, y)
    return wrapped(y, np.array(field.angles))
