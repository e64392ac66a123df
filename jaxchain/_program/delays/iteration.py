"""One iteration of a trajectory with delays. It adds four things to that of a smooth flow.

- Each accepted step is stored, and later steps read their delayed states from it.
- A step ends at each kink that the start has caused, which returns after every delay.
- A step that is longer than a delay needs its own result. It first extends the last polynomial, and
  is then repeated with its own, until the two agree.
- The tangent vectors are made orthogonal in a refresh after each epoch: see `vectors`.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._categories import Status
from ..._jax import jax, jnp
from ..attempt import Proposal, kept_from_negative, magnitude
from ..base import Values, Write
from ..control import larger, smaller, squared_error
from ..iteration import Iteration, Plan, Verdict
from ..observers.base import Move
from ..seldom import seldom, seldom_changed
from ..stepper import Attempt
from ..tangents import vector_tolerance
from . import vectors
from .dormand_prince import ERROR_ORDER, NAME, Step, take_step, value_at
from .past import SAME_TIME, Past, kink_after

_MOST_PASSES = 6
_LEAST_GAIN = 4
"""A step is repeated only while each pass cuts its squared miss by this factor."""

_ERROR_OF_A_MISS = 30.0
"""The squared error that a step is given if its passes do not agree, which about halves it."""

_LEAST_SQUARED_LENGTH = 1e-6
"""A vector's error counts against this at least. It has unit length as an epoch begins, but may be
all but zero at one moment."""

_SPARE_ROWS = 2  # The ring must hold the next step too, and the one from which a probe sets out.


class Method:
    """What step control must know of the solver, in the place of a `Stepper`."""

    key = NAME
    error_order = ERROR_ORDER
    implicit = False
    shortens = False


class _Result(NamedTuple):
    """An attempted step, with what must be stored of it."""

    proposal: Proposal
    polynomial: Any
    """Its axes are the power, the trajectory and then each vector, and the state."""
    miss: Any
    """How far it is from the past that it has read inside itself, squared and in tolerances."""


class DelayIteration(Iteration):
    """The body of the trajectory program's loop, for a model with delays."""

    def __call__(
        self, state: Values, given: Values, tables: Values
    ) -> tuple[Values, Any, dict[str, Write]]:
        plan = self._plan(state, given, tables)
        past = Past(self.field, state, given, tables, plan.probing, plan.start["t"])
        plan = self._within_reach(state, plan, past)
        proposal, polynomial, miss = self._step(given, plan, past)

        is_consistent = miss <= 1
        is_gaining = (state["passes"] == 0) | (_LEAST_GAIN * miss < state["miss"])
        repeats = plan.stepping & ~is_consistent & is_gaining & (state["passes"] < _MOST_PASSES)
        repeats &= jnp.isfinite(miss) & ~plan.at_shortest
        if_missed = larger(_ERROR_OF_A_MISS, proposal.error_squared)
        error_squared = jnp.where(is_consistent, proposal.error_squared, if_missed)
        proposal = proposal._replace(error_squared=error_squared)

        verdict = self._judge(given, plan, proposal)
        new = self._updated(state, given, plan, proposal, verdict)
        new["h"] = jnp.where(repeats, plan.dt, new["h"])
        new["passes"] = jnp.where(repeats, state["passes"] + 1, 0)
        new["miss"] = miss.astype(np.float32)
        new |= self._moved_on(state, new, plan, past, verdict)
        if self.tangents.count:
            new |= self._with_epochs(state, new, given, plan, past, verdict)
        new = self._checked(new, given, plan, verdict)
        new["status"] = self._with_faults_of_the_past(new, given, past)

        new, is_done, writes = self._observed(state, new, given, tables, proposal, verdict)
        stores = self._stores(state, given, plan, polynomial, verdict.advanced | repeats)
        return new, is_done, writes | stores

    def _within_reach(self, state: Values, plan: Plan, past: Past) -> Plan:
        """Shorten a step so that it ends at the next kink, and within the past that is at hand."""
        kink = state["next_kink"]
        t1 = smaller(plan.t1, larger(past.latest_end(), state["t"] + plan.shortest))
        t1 = jnp.where(plan.stepping, smaller(t1, kink), plan.t1)
        return plan._replace(t1=t1, dt=jnp.where(plan.stepping, t1 - state["t"], plan.dt))

    def _step(self, given: Values, plan: Plan, past: Past) -> _Result:
        """Take the planned step, and measure its error as `attempt.propose_step` does."""
        start = plan.start
        y, f = (start[name].reshape(-1, self.n) for name in ("y", "f"))
        absent = self.positive & (y[0] == 0)
        held = absent & (f[0] < 0)

        def slope_at(share: float, stage: Any) -> Any:
            return self._slopes(given, past, start["t"] + share * plan.dt, stage)

        h = plan.dt.astype(y.dtype)
        step = take_step(slope_at, y, jnp.where(plan.refreshing, 0, f), jnp.where(held, 0, h))
        of_states = Attempt(plan.dt, step.y[0], step.f[0], step.error[0])
        y1, error = kept_from_negative(of_states, self.positive, held)
        size = larger(magnitude(self.field, y1, given), magnitude(self.field, y[0], given))
        tolerance = jnp.where(self.positive & ~absent, 0, given["atol"]) + given["rtol"] * size
        tolerance = larger(tolerance, np.finfo(y.dtype).tiny)
        error_squared = squared_error(error, tolerance)

        growth = start["tally"]
        tolerances = tolerance[None]
        if self.tangents.count:
            growth = jnp.concatenate([growth, _squared_lengths(step, given["weights"], past.lags)])
        if self.tangents.measured:
            ends = jnp.sum((y[1:] ** 2 + step.y[1:] ** 2) * given["weights"] ** 2, axis=1)
            lengths = jnp.sqrt(ends + _LEAST_SQUARED_LENGTH)[:, None]
            of_vectors = vector_tolerance(given["rtol"]) * lengths / given["weights"]
            error_squared = larger(squared_error(step.error[1:], of_vectors), error_squared)
            tolerances = jnp.concatenate([tolerances, of_vectors])

        move = Move(
            probing=plan.probing,
            advanced=np.False_,
            t=start["t"],
            dt=plan.dt,
            y=y[0],
            f=f[0],
            y1=y1,
            f1=step.f[0],
            depth=start["depth"],
            tolerance=tolerance,
            growth=growth,
        )
        end = {"y": jnp.concatenate([y1, step.y[1:].ravel()]), "f": step.f.ravel()}
        miss = self._miss(plan, past, step, tolerances)
        return _Result(Proposal(move, end, error_squared, 0.0), step.polynomial, miss)

    def _delayed(self, past: Past, i: int, t: Any) -> Any:
        """Return the states and then the vectors, at the time `t` less delay number `i`."""
        states = past.states(i, t)[None]
        return jnp.concatenate([states, past.vectors(i, t)]) if self.tangents.count else states

    def _slopes(self, given: Values, past: Past, t: Any, stage: Any) -> Any:
        """Return the slopes of the states and of the vectors, each of which is a row of `stage`."""
        assert self.field.delays is not None
        rhs = self.field.delays.rhs.call
        delayed = [
            jnp.where(lag == 0, stage, self._delayed(past, i, t)) for i, lag in enumerate(past.lags)
        ]
        point, *directions = jnp.concatenate([stage, *delayed], axis=1)
        if not directions:
            return rhs(t, point, given["p"])[None]

        def derivative_along(direction: Any) -> tuple[Any, Any]:
            return jax.jvp(lambda states: rhs(t, states, given["p"]), (point,), (direction,))

        f, slopes = jax.vmap(derivative_along, out_axes=(None, 0))(jnp.stack(directions))
        return jnp.concatenate([f[None], slopes])

    def _miss(self, plan: Plan, past: Past, step: Step, tolerances: Any) -> Any:
        """Compare what a step has read inside itself with what it has found there."""
        end = plan.start["t"] + 1.0 * plan.dt
        overlaps = plan.stepping & (past.lags > 0) & (past.lags < plan.dt * (1 - SAME_TIME))
        misses = []
        for i, lag in enumerate(past.lags):
            found = value_at(step.polynomial, (1 - lag / plan.dt).astype(tolerances.dtype))
            difference = found - self._delayed(past, i, end)
            is_true_size = plan.start["depth"] == 0  # See `_stores`.
            compared = jnp.where(is_true_size, difference[: len(tolerances)], 0)
            misses.append(jnp.where(overlaps[i], squared_error(compared, tolerances), 0))
        miss = sum(misses)
        return seldom(overlaps.any(), miss, jnp.zeros_like(miss))

    def _moved_on(
        self, state: Values, new: Values, plan: Plan, past: Past, verdict: Verdict
    ) -> Values:
        """Return the entries that keep the place in the past, and those that change at a kink."""
        advanced = verdict.advanced
        moved = {
            "cursors": jnp.where(advanced, past.cursors_at(plan.t1), state["cursors"]),
            "last_cursors": jnp.where(advanced, state["cursors"], state["last_cursors"]),
            "n_rows": state["n_rows"] + advanced,
        }
        # The slope itself jumps there, if the history does not end at the initial values.
        after_kink = {
            "next_kink": kink_after(past.lags, new["t"]),
            "stale": new["stale"] | advanced,
            "h": jnp.where(advanced, larger(state["h"], new["h"]), new["h"]),
        }
        return moved | seldom_changed(new["t"] >= state["next_kink"], after_kink, new)

    def _with_epochs(
        self, state: Values, new: Values, given: Values, plan: Plan, past: Past, verdict: Verdict
    ) -> Values:
        """Return the vectors' entries. An epoch ends in a refresh, after its last probe."""
        longest_lag = functools.reduce(larger, past.lags)
        at_end = self.tangents.vectors(new["y"])
        products = vectors.summed_products(state, at_end, plan.dt, given["weights"])
        new = new | {"products": jnp.where(verdict.advanced, products, state["products"])}
        has_ended = vectors.has_epoch_ended(new, longest_lag)
        new["stale"] |= has_ended & verdict.advanced
        is_present = ~self.positive | (new["y"][: self.n] > 0)
        changes = vectors.new_epoch(new, given, self.tangents, is_present)
        return seldom_changed(has_ended & plan.refreshing, changes, new)

    def _with_faults_of_the_past(self, state: Values, given: Values, past: Past) -> Any:
        """Return the status of a member whose ring may be full, or whose delays may be no times."""
        oldest = functools.reduce(smaller, state["last_cursors"])
        is_full = state["n_rows"] - oldest > given["past_rows"] - _SPARE_ROWS
        status = jnp.where(is_full, np.int32(Status.history_full), state["status"])
        return jnp.where((past.lags >= 0).all(), status, np.int32(Status.not_finite))

    def _stores(
        self, state: Values, given: Values, plan: Plan, polynomial: Any, when: Any
    ) -> dict[str, Write]:
        """Return the writes to the ring. A very rare population is stored at its true size."""
        row = state["n_rows"] & (given["past_rows"] - 1)
        of_states = self.deep.true_value(polynomial[:, 0], state["depth"]).ravel()
        head = jnp.stack([state["t"], 1 / plan.dt])
        writes = {"past": Write(when, row, jnp.concatenate([head, of_states]))}
        if self.tangents.count:
            writes["past_vectors"] = Write(when, row, polynomial[:, 1:].ravel())
        return writes


def _squared_lengths(step: Step, weights: Any, lags: Any) -> Any:
    """Return a measure of each vector's squared length that needs only the step's end.

    The present value alone can pass through zero. Its slope tells of the past.
    """
    change = functools.reduce(larger, lags).astype(weights.dtype) * step.f[1:]
    return jnp.sum((step.y[1:] ** 2 + change**2) * weights**2, axis=1).astype(np.float64)
