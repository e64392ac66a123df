"""The variables of a result that holds branches of cycles."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._categories import CycleEnd, CycleSpecial
from ..._dynamics.cycles.criteria import SAMENESS
from ..._dynamics.cycles.diagram import Branch, Cycle
from .dataset import Variable, categorised, described

_SAMPLES = 201  # of each orbit
_ROUNDED_SINE = 1e-14  # The sine of π is not quite zero in floating point.


def cycle_variables(branches: list[Branch], n: int) -> dict[str, Variable]:
    """Return the variables along the branches, and those of the bifurcations."""
    cycles = [branch.cycles() for branch in branches]
    with np.errstate(all="ignore"):
        along = _along_branches(cycles, n)
    ends = np.array([branch.ends for branch in branches], np.int8).reshape(-1, 2)
    depths = np.array([branch.depth for branch in branches], np.int32)
    return {
        **along,
        "branch_end": categorised(ends, CycleEnd, "why the branch ends", "branch", "side"),
        "branch_depth": described(depths, "number of switches that led to it", "branch"),
        **_special_variables(cycles, along),
    }


def _along_branches(cycles: list[list[Cycle]], n: int) -> dict[str, Variable]:
    """Return the variables with a value for each step, padded to the length of the longest."""
    most_steps = max(map(len, cycles), default=0)

    def padded(function: Callable[[Cycle], Any], *shape: int, blank: Any = np.nan) -> np.ndarray:
        values = np.full((len(cycles), most_steps, *shape), blank)
        for row, steps in zip(values, cycles, strict=True):
            row[: len(steps)] = [function(cycle) for cycle in steps]
        return values

    extremes = padded(lambda cycle: cycle.orbit.extremes(), 2, n)
    samples = padded(lambda cycle: cycle.orbit.samples(_SAMPLES), _SAMPLES, 1 + n)
    logarithms = padded(_logarithms, n, blank=np.nan + 0j)
    is_stable = padded(
        lambda cycle: cycle.kind is None and cycle.multipliers.is_stable, blank=False
    )
    dims = ("branch", "step")
    return {
        "branch_value": described(
            padded(lambda cycle: cycle.orbit.value), "value of the parameter", *dims
        ),
        "branch_period": described(padded(lambda cycle: cycle.orbit.period), "period", *dims),
        "branch_min": described(extremes[:, :, 0], "least value on the cycle", *dims, "state"),
        "branch_max": described(extremes[:, :, 1], "greatest value on the cycle", *dims, "state"),
        "branch_time": described(samples[..., 0], "time since the period began", *dims, "sample"),
        "branch_orbit": described(samples[..., 1:], "point of the cycle", *dims, "sample", "state"),
        "branch_multipliers": described(
            _multipliers(logarithms), "Floquet multipliers, by falling modulus", *dims, "mode"
        ),
        "branch_log_multipliers": described(
            logarithms.real.copy(), "logarithms of the multipliers' moduli", *dims, "mode"
        ),
        "branch_error": described(
            padded(lambda cycle: cycle.multipliers.error), "error of the trivial multiplier", *dims
        ),
        "branch_stable": described(is_stable, "whether the cycle attracts", *dims),
    }


def _logarithms(cycle: Cycle) -> np.ndarray:
    logarithms = cycle.multipliers.logarithms
    if not cycle.orbit.forcings:
        logarithms = np.append(logarithms, 0)
    return logarithms[np.lexsort([-np.sin(logarithms.imag), -logarithms.real])]


def _multipliers(logarithms: np.ndarray) -> np.ndarray:
    """Return the multipliers. A real one is exactly real, even if it overflows."""
    moduli = np.exp(logarithms.real)
    sines = np.sin(logarithms.imag)
    multipliers = (moduli * np.cos(logarithms.imag)).astype(complex)
    multipliers.imag = np.where(abs(sines) < _ROUNDED_SINE, 0, moduli * sines)
    return multipliers


def _special_variables(
    cycles: list[list[Cycle]], along: dict[str, Variable]
) -> dict[str, Variable]:
    """Return the variables of the bifurcations. One that two branches share comes once."""
    points: list[tuple[Cycle, int, int]] = []
    for number, steps in enumerate(cycles):
        for place, cycle in enumerate(steps):
            if cycle.kind is not None and not any(_is_same(cycle, other) for other, *_ in points):
                points.append((cycle, number, place))
    points.sort(key=lambda point: point[0].orbit.value)
    kinds, branch, step = (
        np.array([(cycle.kind, *at) for cycle, *at in points], np.int32).reshape(-1, 3).T
    )

    stable = np.pad(along["branch_stable"].values, [(0, 0), (1, 1)])
    attracts = stable[branch, step] | stable[branch, step + 2]
    variables = {
        "special_kind": categorised(kinds, CycleSpecial, "kind of bifurcation", "special"),
        "special_branch": described(
            branch, "number of the branch on which it was found", "special"
        ),
        "special_step": described(step, "its step on that branch", "special"),
        "special_attracting": described(
            attracts, "whether a stable cycle is next to it", "special"
        ),
    }
    for name in ("value", "period", "min", "max"):
        variable = along[f"branch_{name}"]
        variables[f"special_{name}"] = variable._replace(
            dims=("special", *variable.dims[2:]), values=variable.values[branch, step]
        )
    return variables


def _is_same(one: Cycle, other: Cycle) -> bool:
    """Return whether two bifurcations are one. Only a branch point lies on several branches."""
    is_branch_point = one.kind == other.kind == CycleSpecial.cycle_branch
    return is_branch_point and one.orbit.difference(other.orbit) < SAMENESS.same_point
