"""One attempt at a step of a path with noise.

A step normally covers a whole cell: see `brownian`. It is cut short for a sample or a timed event,
near a threshold or a population's zero, and where the last step's error was large. All of that is
known before its noise is drawn, so the cut adds no bias. Only a gross failure is rejected, and the
cell's increment then stands.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._categories import Status
from ..._jax import jax, jnp, lax
from ..._model.field import Field
from ..angles import wrapped
from ..base import Values, Write
from ..control import larger, plain_step_factor, smaller, squared_error
from ..iteration import SHORTEST_RELATIVE_STEP, SHORTEST_STEP_AT_ZERO, longest_step_in_periods
from ..seldom import seldom, seldom_changed
from ..tangents import power_of_two_scaling
from .brownian import Increment, Stream
from .coefficients import Coefficients, kind_of_coefficients
from .crossings import Crossings
from .scheme import split_step

_SAME_TIME = 1e-6
"""Times within this share of a cell of its end count as that end, to spare a sliver of a step."""

_ERROR_ORDER = 3
_GROSS_ERROR = 30
"""An error of this many tolerances rejects a step. Chance alone all but never gives one."""

_GROWTH = 1.25
"""The most by which a step grows. An estimate is often near zero by chance, and so says little."""

_LEAST_FOLLOWED = {"float64": 1e-100, "float32": 1e-15}
"""Beside a tangent vector, a population is kept above this. At zero its exponent would be lost."""


class _Plan(NamedTuple):
    """The length of an attempt."""

    dt: Any
    t1: Any
    left: Any
    """The time from its start to the end of its cell."""
    is_cut: Any
    """Whether it ends before its cell does."""
    at_shortest: Any
    is_cramped: Any
    """Whether a population is near enough to zero for its noise to limit the step."""


class _Attempt(NamedTuple):
    """Where an attempt ends."""

    y: Any
    vector: Any
    error_squared: Any
    """In units of the tolerance. It is infinite if a population has overshot zero."""


class NoisyIteration:
    """The body of the loop of `program.path_program`."""

    def __init__(self, field: Field, *, has_tangent: bool) -> None:
        self.field = field
        self.has_tangent = has_tangent
        self.positive = np.array(field.positive)
        self.angles = np.array(field.angles)

    def __call__(
        self, state: Values, given: Values, tables: Values
    ) -> tuple[Values, Any, dict[str, Write]]:
        coefficients = kind_of_coefficients(self.field)(self.field, given["p"], state["y"])
        crossings = Crossings(self.field, coefficients, state, given)
        stream = Stream(state, given)
        variances = coefficients.by_state(coefficients.noise(state["t"], state["y"]) ** 2)
        plan = self._plan(state, given, coefficients, crossings, variances)
        increment = stream.increment(plan.dt, plan.left, plan.is_cut)
        attempt = self._attempt(state, given, coefficients, plan, increment, variances)

        is_finite = jnp.isfinite(jnp.sum(attempt.y))
        is_accepted = is_finite & (attempt.error_squared <= _GROSS_ERROR**2)
        new = state | self._progress(state, given, plan, increment, attempt, is_accepted)
        t1, y1, stops = plan.t1, attempt.y, np.False_
        if self.field.events:
            outcome = crossings.after(t1, y1, is_accepted, stream)
            t1, y1, new["fired"], new["first_fired"], stops = outcome
        new["t"] = jnp.where(is_accepted, t1, state["t"])
        new["y"] = jnp.where(is_accepted, wrapped(y1, self.angles), state["y"])
        if self.has_tangent:
            new |= self._rescaled_vector(state, given, attempt.vector, is_accepted)

        is_stuck = ~is_accepted & plan.at_shortest
        failures = {
            Status.step_limit: (new["steps"] > given["max_steps"]) & (new["t"] < given["t_stop"]),
            Status.stalled: is_stuck,
            Status.not_finite: (is_stuck & ~is_finite) | crossings.is_faulty(),
            Status.diverged: (abs(new["y"]) > given["bound"]).any(),
            Status.stopped: stops,
        }
        status = state["status"]
        for failure, happened in failures.items():
            status = jnp.where(happened, np.int32(failure), status)
        has_ended = functools.reduce(jnp.logical_or, failures.values())
        new["status"] = seldom(has_ended, status, state["status"])

        is_sampled = is_accepted & (new["t"] >= state["sample_time"])
        count = state["sampled"] + 1
        time = lax.dynamic_slice(tables["times"], [count], [1], allow_negative_indices=False)[0]
        new |= seldom_changed(is_sampled, {"sampled": count, "sample_time": time}, state)
        write = Write(is_sampled, state["sampled"], coefficients.visible(new["y"]))
        is_done = (is_accepted & (new["t"] >= given["t_stop"])) | has_ended
        return new, is_done, {"samples": write}

    def _plan(
        self,
        state: Values,
        given: Values,
        coefficients: Coefficients,
        crossings: Crossings,
        variances: Any,
    ) -> _Plan:
        """Choose the step's length. A stretch that takes several steps is cut into equal ones."""
        t = state["t"]
        end_of_cell = (state["cell"] + 1) * given["cell_length"]
        margin = _SAME_TIME * given["cell_length"]
        due = smaller(crossings.next_time(), smaller(state["sample_time"], given["t_stop"]))
        target = jnp.where(due < end_of_cell + margin, due, end_of_cell)
        span = target - t

        wanted = smaller(crossings.longest_step(), smaller(state["h"], self._longest(state, given)))
        # Noise must be unlikely to move a population by much of its own size.
        room = given["nearness"].astype(variances.dtype) * state["y"] ** 2
        is_cramped = (self.positive & (variances * span.astype(room.dtype) > room)).any()
        limits = [room[i] / variances[i] for i in np.flatnonzero(self.positive)]
        by_populations = functools.reduce(lambda a, b: smaller(b, a), limits, np.inf)
        by_populations = larger(by_populations, given["finest"])
        wanted = seldom(is_cramped, smaller(by_populations, wanted), wanted)
        # An absent population has no noise, so a step must end as soon as an inflow brings it back.
        is_returning = (coefficients.absent & (coefficients.drift(t, state["y"]) > 0)).any()
        if_absent = jnp.where(is_returning, smaller(given["finest"], wanted), wanted)
        wanted = seldom(coefficients.absent.any(), if_absent, wanted)

        shortest = abs(t) * SHORTEST_RELATIVE_STEP + SHORTEST_STEP_AT_ZERO
        is_divided = larger(wanted, shortest) < span * (1 - _SAME_TIME)
        piece = span / jnp.ceil(span / larger(wanted, shortest) - _SAME_TIME)
        t1 = seldom(is_divided, t + piece, target)
        is_cut = is_divided | (target < end_of_cell - margin)
        return _Plan(t1 - t, t1, end_of_cell - t, is_cut, wanted <= shortest, is_cramped)

    def _longest(self, state: Values, given: Values) -> Any:
        """Return the limit that the caller and the forcing put on a step."""
        if self.field.period is None:
            return given["longest"]
        period = self.field.period.call(state["t"], state["y"], given["p"])
        return smaller(period * longest_step_in_periods(self.field), given["longest"])

    def _attempt(
        self,
        state: Values,
        given: Values,
        coefficients: Coefficients,
        plan: _Plan,
        increment: Increment,
        variances: Any,
    ) -> _Attempt:
        """Take the step, and measure its error."""
        y = state["y"]

        def step_from(y: Any) -> tuple[Any, Any]:
            return split_step(coefficients, state["t"], y, plan.dt, increment.stand_in)

        vector = None
        if self.has_tangent:
            (y1, error), (vector, vector_error) = jax.jvp(step_from, (y,), (state["vector"],))
            vector = jnp.where(coefficients.absent, 0, vector)
        else:
            y1, error = step_from(y)

        is_present = self.positive & ~coefficients.absent
        size = jnp.where(is_present, larger(y, y1), given["sizes"] + abs(y))
        size = jnp.where(self.angles, 1, size)
        tolerances = larger(given["tolerance"] * size, np.finfo(y.dtype).tiny)
        error_squared = squared_error(error, tolerances)
        if self.positive.any():
            overshoots = is_present & (y1 < 0)
            finest = given["finest"].astype(y.dtype)
            is_swamped = variances * finest > given["nearness"].astype(y.dtype) * y**2
            at_edge = (is_present & is_swamped) | (overshoots & (plan.dt <= given["finest"]))
            at_zero = self._step_at_zero(state, given, coefficients, plan, increment)
            of_others = squared_error(jnp.where(at_edge, 0, error), tolerances)
            near_zero = (
                jnp.where(at_edge.any(), at_zero, y1),
                jnp.where((overshoots & ~at_edge).any(), np.inf, of_others),
            )
            is_near = plan.is_cramped | overshoots.any()
            y1, error_squared = seldom(is_near, near_zero, (y1, error_squared))
        if self.has_tangent:
            of_vector = squared_error(vector_error / given["sizes"], given["tolerance"])
            error_squared = larger(of_vector, error_squared)
            y1 = jnp.where(is_present & (y1 > 0), larger(y1, _LEAST_FOLLOWED[y.dtype.name]), y1)
        return _Attempt(y1, vector, error_squared)

    def _step_at_zero(
        self,
        state: Values,
        given: Values,
        coefficients: Coefficients,
        plan: _Plan,
        increment: Increment,
    ) -> Any:
        """Take one of the finest steps, in which a population may reach zero, by Euler's method.

        If its noise goes on at zero, it is reflected by an inflow, and without one it is extinct.
        """
        t, y = state["t"], state["y"]
        y1 = y + coefficients.euler_change(t, y, plan.dt.astype(y.dtype), increment.whole)
        is_noisy = coefficients.by_state(coefficients.noise(plan.t1, y1) ** 2) > 0
        bounced = jnp.where(coefficients.drift(plan.t1, y1) > 0, -y1, 0)
        return jnp.where(self.positive & (y1 < 0) & is_noisy, bounced, y1)

    def _progress(
        self,
        state: Values,
        given: Values,
        plan: _Plan,
        increment: Increment,
        attempt: _Attempt,
        is_accepted: Any,
    ) -> Values:
        """Return the entries that keep the place in the cell, the counts, and the next length."""
        h = smaller(state["h"], given["longest"])
        error_squared = jnp.where(jnp.isfinite(jnp.sum(attempt.y)), attempt.error_squared, np.inf)
        proposed = plan.dt * plain_step_factor(error_squared, is_accepted, _ERROR_ORDER)
        ends_cell = is_accepted & ~plan.is_cut
        h = jnp.where(error_squared <= 1, smaller(larger(proposed, h), _GROWTH * h), proposed)
        is_limited = ~is_accepted | (attempt.error_squared > 1) | (state["h"] < given["longest"])
        rest = increment.to_end_of_cell - jnp.where(is_accepted, increment.whole, 0)
        return {
            "h": seldom(is_limited, h, state["h"]),
            "cell": state["cell"] + ends_cell,
            "attempts": jnp.where(ends_cell, 0, state["attempts"] + 1),
            "rest": seldom(~ends_cell, rest, state["rest"]),
            "steps": state["steps"] + 1,
            "squared_steps": state["squared_steps"] + jnp.where(is_accepted, plan.dt**2, 0),
        }

    def _rescaled_vector(
        self, state: Values, given: Values, vector: Any, is_accepted: Any
    ) -> Values:
        """Return the tangent vector at about unit length, and the doublings taken out of it."""
        doublings, factor = power_of_two_scaling(jnp.sum((vector / given["sizes"]) ** 2))
        return {
            "vector": jnp.where(is_accepted, vector * factor, state["vector"]),
            "doublings": state["doublings"] + jnp.where(is_accepted, doublings.astype(np.int32), 0),
        }
