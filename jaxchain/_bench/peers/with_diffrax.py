"""diffrax's `jit(vmap(diffeqsolve))`, of all members at once or of blocks of members.

The first is how diffrax is mostly used. Blocks fit the caches of a CPU, and run on all its cores.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from ..._engines.base import Unsupported
from ..._engines.solvers import RODAS, TAYLOR, Solver, resolve_solver
from ..._tracing import own_settings
from ..problem import MAX_STEPS, Columns, Problem
from .base import Contender, Setup, padded_batches

_BLOCK_SIZES = (256, 64)
"""The numbers of members in a block that are tried, the largest first."""

_LEAST_MEMBERS = 64
"""With fewer, a call would mostly time JAX's dispatch."""

BatchSolve = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
"""It takes initial values, varied parameters and a tolerance, and returns the final states."""


def plain_contender(problem: Problem) -> Contender:
    """Return diffrax with all members in one call."""
    solver = _solver(problem)
    solve = _batch_solve(problem, solver)

    def run(tolerance: float, members: Columns) -> np.ndarray:
        return solve(*problem.arrays(members), tolerance)

    setup = Setup(solver.name, lambda tolerance: functools.partial(run, tolerance))
    return Contender("diffrax, plain", [setup], least_members=_LEAST_MEMBERS)


def blocks_contender(problem: Problem) -> Contender:
    """Return diffrax with one call for each block of members, on a pool of threads."""
    if _device(problem).platform != "cpu":
        raise Unsupported("blocks are for a CPU")
    solver = _solver(problem)
    solve = _batch_solve(problem, solver)

    def run(block_size: int, tolerance: float, members: Columns) -> np.ndarray:
        """Return the final states. All blocks have one size, so JAX compiles only once."""
        y0, varied = problem.arrays(members)
        blocks = padded_batches(len(y0), block_size)
        with ThreadPoolExecutor(problem.threads) as pool:
            finals = list(pool.map(lambda rows: solve(y0[rows], varied[rows], tolerance), blocks))
        return np.vstack(finals)[: len(y0)]

    def setup(block_size: int) -> Setup:
        """Return the setup with blocks of one size."""
        return Setup(
            f"{solver.name}, blocks of {block_size}",
            lambda tolerance: functools.partial(run, block_size, tolerance),
            same_error_as_previous=block_size != _BLOCK_SIZES[0],
        )

    setups = [setup(block_size) for block_size in _BLOCK_SIZES]
    return Contender("diffrax, in blocks", setups, least_members=_BLOCK_SIZES[0] * problem.threads)


def _device(problem: Problem) -> Any:
    return jax.local_devices(backend=problem.devices)[0]


def _solver(problem: Problem) -> Solver:
    """Return the problem's solver, or else the best for it if it names none that diffrax has."""
    solver = resolve_solver(problem.solver or TAYLOR)
    if solver.name in (TAYLOR, RODAS):
        return resolve_solver("Kvaerno5" if problem.is_stiff else "Dopri8")
    return solver


def _batch_solve(problem: Problem, solver: Solver) -> BatchSolve:
    """Return the batched solve. The tolerance is an argument, so a new one compiles nothing."""
    rhs: Any = problem.field.rhs.call

    def solve_one(y0: Any, varied: Any, tolerance: Any) -> Any:
        """Return one member's final state."""
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rhs),
            solver.to_diffrax(),
            t0=0.0,
            t1=problem.t_end,
            dt0=None,
            y0=y0,
            args=jnp.array(problem.all_params(varied), np.float64),
            stepsize_controller=diffrax.PIDController(
                rtol=tolerance, atol=tolerance * problem.atol_per_rtol.min()
            ),
            adjoint=diffrax.ForwardMode(),  # a plain loop, with no checkpoints for gradients
            max_steps=MAX_STEPS,
            throw=False,
        )
        return solution.ys[0]

    solve_all = jax.jit(jax.vmap(solve_one, (0, 0, None)))

    def solve(y0: np.ndarray, varied: np.ndarray, tolerance: float) -> np.ndarray:
        with own_settings():
            arguments = jax.device_put((y0, varied, np.float64(tolerance)), _device(problem))
            return np.asarray(solve_all(*arguments))

    return solve
