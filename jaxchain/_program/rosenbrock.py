"""The stiff solver: Rodas5P, a Rosenbrock method of order five (Steinebach, 2023).

A Rosenbrock method needs no iteration. Each of its stages solves one linear system, and all stages
of a step have the same matrix. With the Jacobian `J` and the derivative `f_t` at the step's start,

    (I - h·γ·J)·uᵢ = γ·(h·f(t + αᵢ·h, y + Σ aᵢⱼ·uⱼ) + Σ cᵢⱼ·uⱼ + dᵢ·h²·f_t).

This is the form of Hairer and Wanner (1996, section IV.7), multiplied by `h·γ` so that a step may
have length zero. The last stage corrects a solution of order four, and so estimates the error.

The stepper is plain JAX, so both engines run this same code.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._jax import jax, jnp, lax
from .elimination import Factors, is_solved
from .stepper import Attempt, Request


def _padded(rows: list[list[float]]) -> np.ndarray:
    return np.array([row + [0.0] * (len(rows) - len(row)) for row in rows])


# The coefficients are Steinebach's. A test checks them against the conditions for order five.
GAMMA = 0.21193756319429014
# fmt: off
_SIXTH_POINT = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
                0.030198172008377946]
POINTS = _padded([
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _SIXTH_POINT,
    [*_SIXTH_POINT, 1.0],
    [*_SIXTH_POINT, 1.0, 1.0],
    [*_SIXTH_POINT, 1.0, 1.0, 1.0],
])
"""`a`, from the second stage on. The last row gives the solution."""
TIMES = np.array([0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
                  1.0, 1.0, 1.0, 1.0])
"""`α`, for the same rows."""
CARRIES = _padded([
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
])
"""`c`, from the first stage on."""
DRIFTS = np.array([GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
                   2.325825639765069, 0.0, 0.0, 0.0])
"""`d`."""
DENSE = np.array([
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
])
"""With `k = DENSE @ u`, the dense output at the share `s` of the step is

    y + s·(y1 - y) + s·(1 - s)·(k₀ + s·k₁ + s²·k₂).
"""
# fmt: on

_END_SLOPE = POINTS[-1] - DENSE.sum(axis=0)
"""The weights of the stages in the dense output's derivative by `s`, at the step's end."""

_NEGLIGIBLE_MISS = 1e-3
"""A linear system may always be missed by this share of the tolerance."""


class RosenbrockStepper:
    """The `Stepper` of Rodas5P."""

    key: Hashable = "Rodas5P"
    error_order = 5
    implicit = True
    shortens = False

    def attempt(self, request: Request) -> Attempt:
        """Take the whole step. It fails if the elimination has lost accuracy.

        A failed step is tried again at a shorter length, which brings the matrix nearer to `I`.
        """
        step = _Step(request)
        stages, y_end, f_end = step.run_stages()
        n = request.states
        negligible = _NEGLIGIBLE_MISS * request.rtol * request.size[:n]
        first_right_side = step.right_side(step.f, 0, DRIFTS[0].astype(y_end.dtype))
        is_sound = is_solved(step.matrix, stages[0, :n], first_right_side[:n], negligible)
        y_end = jnp.where(request.dt == 0, request.y, jnp.where(is_sound, y_end, jnp.nan))
        f_end = jnp.concatenate([step.smoothed(f_end[:n], stages[:, :n]), f_end[n:]])
        # For a triangular matrix, the largest pivot less one is γ·h times the fastest rate.
        stiffness = jnp.max(abs(jnp.stack(step.factors.pivots) - 1)) * (1 / GAMMA)
        return Attempt(request.dt, y_end, f_end, stages[-1], stiffness)


class _Step:
    """The derivatives at the start of one step, and its linear system."""

    def __init__(self, request: Request) -> None:
        self.request = request
        n = request.states
        t = request.t
        y = request.y
        self.h = jnp.where(request.moving, request.dt.astype(y.dtype), 0)

        def rhs_of_states(states: Any) -> Any:
            return request.rhs(t, jnp.concatenate([states, y[n:]]))

        # The slope in the request may be a smoothed one, so the field is evaluated anew.
        self.f, self.along_states = jax.linearize(rhs_of_states, y[:n])
        _, by_time = jax.jvp(lambda time: request.rhs(time, y), (t,), (jnp.ones_like(t),))
        self.by_time = _finite(by_time)
        columns = jax.vmap(lambda v: self.along_states(v)[:n])(jnp.eye(n, dtype=y.dtype))
        self.jacobian = _finite(columns.T)
        self.matrix = np.eye(n, dtype=y.dtype) - (GAMMA * self.h[:n, None]) * self.jacobian
        self.factors = Factors.of(self.matrix)

    def right_side(self, f: Any, carried: Any, drift: Any) -> Any:
        """Return a stage's right side, from its slope, its sum of earlier stages, and its `d`."""
        return GAMMA * (self.h * (f + drift * (self.h * self.by_time)) + carried)

    def run_stages(self) -> tuple[Any, Any, Any]:
        """Return all `u`, the solution, and the field there."""
        request = self.request
        real = request.y.dtype

        def stage(earlier: tuple[Any, Any, Any], row: tuple[Any, ...]) -> tuple[Any, None]:
            """Solve for one `u`, and evaluate the field at the next stage's point."""
            stages, _, f = earlier
            number, carries, drift, weights, time = row
            u = self._solve(self.right_side(f, carries @ stages, drift))
            stages = lax.dynamic_update_index_in_dim(stages, u, number, 0)
            point = request.y + weights @ stages
            return (stages, point, request.rhs(request.t + time * request.dt, point)), None

        numbers = np.arange(len(TIMES), dtype=np.int32)
        rows = (numbers, CARRIES.astype(real), DRIFTS.astype(real), POINTS.astype(real), TIMES)
        no_stages = jnp.zeros((len(TIMES), len(request.y)), real)
        return lax.scan(stage, (no_stages, request.y, self.f), rows)[0]

    def _solve(self, right: Any) -> Any:
        """Solve a stage's system for the states, and then for all that follows them.

        The whole matrix is triangular by blocks. Each tangent vector has the same block as the
        states, and any later component has `I`.
        """
        n = self.request.states
        of_states = self.factors.solve(right[:n])
        if len(right) == n:
            return of_states
        rest = right[n:] + GAMMA * self.h[n:] * _finite(self.along_states(of_states)[n:])
        width = n * self.request.vectors
        of_vectors = self.factors.solve(rest[:width].reshape(-1, n))
        return jnp.concatenate([of_states, of_vectors.ravel(), rest[width:]])

    def smoothed(self, f_end: Any, stages: Any) -> Any:
        """Return the states' slopes at the end, with those of fast modes from the dense output.

        The field multiplies a fast mode's small error by its large rate. That can outweigh the
        true slope, and would show peaks that are not there. With `W` for the matrix and `p'` for
        the dense output's slope, this is `W⁻¹·f + (I - W⁻¹)·p'`.
        """
        change = _END_SLOPE.astype(stages.dtype) @ stages
        is_moving = self.request.moving[: len(f_end)]
        correction = jnp.where(is_moving, GAMMA * (self.jacobian @ change), 0)
        return self.factors.solve(f_end - correction)


def _finite(derivatives: Any) -> Any:
    """Count as zero the derivatives that are not finite, such as that of a square root at zero."""
    return jnp.where(jnp.isfinite(derivatives), derivatives, 0)
