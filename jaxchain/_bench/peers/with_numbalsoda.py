"""LSODA from the package `numbalsoda`, called from a parallel Numba loop with a compiled field.

No step passes through Python. The solver takes one absolute tolerance for all states, so it is
given each state in units of the floor under its relative error.
"""

import functools
from typing import Any

import numba
import numpy as np
from numbalsoda import lsoda, lsoda_sig

from ..problem import MAX_STEPS, Columns, Problem
from .base import Contender, Setup
from .source import problem_source
from .with_numba import jit

_LEAST_MEMBERS = 64
"""With fewer, a call would mostly time the start of the threads."""

_MEMBERS_IN_A_CHUNK = 8
"""Members differ in cost, so threads take a few at a time."""


def contender(problem: Problem) -> Contender:
    """Return the compiled LSODA."""
    numba.set_num_threads(min(problem.threads, numba.get_num_threads()))
    units = problem.atol_per_rtol
    field = _scaled_field(problem, units)
    times = np.array([0.0, problem.t_end])

    @numba.njit(parallel=True)
    def solve(address: int, states: Any, varied: Any, tolerance: float) -> None:
        """Replace each row of `states` by its final state, or by NaN if the solver fails."""
        for member in numba.prange(len(states)):
            y0 = states[member]
            p = varied[member]
            path, is_ok = lsoda(address, y0, times.copy(), p, tolerance, tolerance, MAX_STEPS)
            states[member] = path[-1] if is_ok else path[-1] * np.nan

    def run(tolerance: float, members: Columns) -> np.ndarray:
        y0, varied = problem.arrays(members)
        states = y0 / units
        with numba.parallel_chunksize(_MEMBERS_IN_A_CHUNK):
            solve(field.address, states, varied, tolerance)
        return states * units

    setup = Setup("LSODA", lambda tolerance: functools.partial(run, tolerance))
    return Contender("numbalsoda", [setup], least_members=_LEAST_MEMBERS)


def _scaled_field(problem: Problem, units: np.ndarray) -> Any:
    """Return the field of the states in these units, as a C function."""
    scales = [repr(float(unit)) for unit in units]
    states = "".join(f"u[{i}] * {scale}, " for i, scale in enumerate(scales))
    lines = ["def scaled(t, u, du, p):", f"    f = rhs(t, ({states}), p)"]
    lines += [f"    du[{i}] = f[{i}] * (1 / {scale})" for i, scale in enumerate(scales)]
    namespace: dict[str, Any] = {}
    exec(problem_source(problem) + "\n".join(lines), namespace)
    namespace["rhs"] = jit(namespace["rhs"])
    return numba.cfunc(lsoda_sig)(namespace["scaled"])
