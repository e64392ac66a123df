"""Small trial runs before a race, which choose its end time and show that it can be run."""

import dataclasses
import time
from typing import TYPE_CHECKING

import numpy as np

from .._analysis.simulate import simulate
from .._errors import InputError
from .problem import MAX_STEPS, Problem

if TYPE_CHECKING:
    import xarray as xr

_PILOT_MEMBERS = 256
"""Enough members for a median to stand for the ensemble."""

_TYPICAL_STEPS = 300
"""About how many steps a member takes up to the default end time."""

_MAX_MEDIAN_STEPS = 1.5 * _TYPICAL_STEPS
"""An end time that takes the median member more steps is too late."""

_END_TIMES = tuple(digit * 10.0**power for power in range(-12, 10) for digit in (1, 3))
"""The round numbers that are tried in turn as the default end time."""

_ROUGH_RTOL = 1e-9
_FINE_RTOL = 1e-11
"""The difference between runs at these two tolerances stands for the error of the rough one."""

_MAX_ROUGH_ERROR = 10
"""In goals. With a larger error at the rough tolerance, the goal may be out of reach."""

_LEAST_MOTION = 1e-3
"""Members that move by less than this share of their size between two end times are at rest."""

_CHECK_RTOL = 1e-10
_CHECK_STEPS = MAX_STEPS // 4
"""Most members must finish at that tolerance in these steps, which leaves room for the peers."""


def pilot_run(
    problem: Problem, t_end: float, rtol: float | None, max_steps: int = 10 * _TYPICAL_STEPS
) -> "xr.Dataset":
    """Simulate a few members of the problem with jaxchain's own choice of engine."""
    return simulate(
        problem.model,
        t_end,
        members=problem.members(_PILOT_MEMBERS),
        rtol=rtol,
        max_steps=max_steps,
        solver=problem.solver,
        devices=problem.devices,
        progress=False,
    )


def pilot_compile_seconds(problem: Problem) -> float:
    """Return how much longer the first pilot run takes than a second. Call it before any other."""
    seconds = []
    for _ in range(2):
        started = time.perf_counter()
        pilot_run(problem, 0.0, None)
        seconds.append(time.perf_counter() - started)
    cold, warm = seconds
    return cold - warm


def examined(problem: Problem) -> Problem:
    """Return the problem with its stiffness noted. Refuse it if most members fail."""
    result = pilot_run(problem, problem.t_end, _CHECK_RTOL, _CHECK_STEPS)
    if np.median(result["status"]):
        remedy = "shorten --t-end" + (", or give no --solver" if problem.solver else "")
        raise InputError(f"most members fail before t = {problem.t_end:g}: {remedy}")
    is_stiff = "stiff" in result and bool(result["stiff"].mean() > 0.5)
    return dataclasses.replace(problem, was_found_stiff=is_stiff)


def default_end_time(problem: Problem, goal: float) -> float:
    """Return a round end time that takes a member some hundred steps.

    It is earlier where chaos or a blow-up would put the goal out of reach. It is also before most
    members are at rest, because there any solver has any accuracy.
    """
    best = None
    previous_final = None
    was_moving = False
    for t_end in _END_TIMES:
        rough = pilot_run(problem, t_end, _ROUGH_RTOL)
        final = pilot_run(problem, t_end, _FINE_RTOL)["final"].values
        sizes = np.fmax.reduce(abs(final)) + problem.atol_per_rtol

        errors = np.nan_to_num(abs(rough["final"].values - final) / sizes, nan=np.inf).max(axis=1)
        median_error = np.sort(errors)[len(errors) // 2]
        if median_error > _MAX_ROUGH_ERROR * goal or np.median(rough["steps"]) > _MAX_MEDIAN_STEPS:
            break

        is_moving = False
        if previous_final is not None:
            motion = (abs(final - previous_final) / sizes).max(axis=1)
            is_moving = bool(np.median(motion) > _LEAST_MOTION)
        if was_moving and not is_moving:
            break
        best = t_end
        previous_final = final
        was_moving = is_moving
    if best is None:
        raise InputError("most members fail at once: see what `jaxchain simulate` says of them")
    return best
