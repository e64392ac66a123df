"""The variables of a result that holds branches of cycles."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._categories import CycleEnd, CycleSpecial
from ..._dynamics.cycles.criteria import SAMENESS
from ..._dynamics.cycles.diagram import Branch, Cycle
from ..._dynamics.map_cycles.branch import MapBranch
from .dataset import Variable, categorised, described

_SAMPLES = 201  # of each orbit
_ROUNDED_SINE = 1e-14  # The sine of π is not quite zero in floating point.

_ALONG_BRANCHES = {
    "value": ("value of the parameter",),
    "period": ("period",),
    "min": ("least value on the cycle", "state"),
    "max": ("greatest value on the cycle", "state"),
    "time": ("time since the period began", "sample"),
    "orbit": ("point of the cycle", "sample", "state"),
    "multipliers": ("Floquet multipliers, by falling modulus", "mode"),
    "log_multipliers": ("logarithms of the multipliers' moduli", "mode"),
    "error": ("error of the trivial multiplier",),
    "stable": ("whether the cycle attracts",),
}
"""The meaning of each variable, and its dimensions after the branch and the step."""


def cycle_variables(branches: list[Branch], n: int) -> dict[str, Variable]:
    """Return the variables along the branches, and those of the bifurcations."""
    cycles = [branch.cycles() for branch in branches]
    with np.errstate(all="ignore"):
        along = _along_branches(cycles, n)
    return along | branch_ends(branches) | special_variables(_special_points(cycles), along)


def branch_ends(branches: Sequence[Branch | MapBranch]) -> dict[str, Variable]:
    ends = np.array([branch.ends for branch in branches], np.int8).reshape(-1, 2)
    depths = np.array([branch.depth for branch in branches], np.int32)
    return {
        "branch_end": categorised(ends, CycleEnd, "why the branch ends", "branch", "side"),
        "branch_depth": described(depths, "number of switches that led to it", "branch"),
    }


def described_steps(**arrays: np.ndarray) -> dict[str, Variable]:
    """Return the variables `branch_<name>`, from arrays whose first axes are branch and step."""
    return {
        f"branch_{name}": described(arrays[name], meaning, "branch", "step", *dims)
        for name, (meaning, *dims) in _ALONG_BRANCHES.items()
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
    return described_steps(
        value=padded(lambda cycle: cycle.orbit.value),
        period=padded(lambda cycle: cycle.orbit.period),
        min=extremes[:, :, 0],
        max=extremes[:, :, 1],
        time=samples[..., 0],
        orbit=samples[..., 1:],
        multipliers=_multipliers(logarithms),
        log_multipliers=logarithms.real.copy(),
        error=padded(lambda cycle: cycle.multipliers.error),
        stable=is_stable,
    )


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


def _special_points(cycles: list[list[Cycle]]) -> list[tuple[Any, int, int]]:
    """Return each bifurcation's kind, branch and step. One that two branches share comes once."""
    points: list[tuple[Cycle, int, int]] = []
    for number, steps in enumerate(cycles):
        for place, cycle in enumerate(steps):
            if cycle.kind is not None and not any(_is_same(cycle, other) for other, *_ in points):
                points.append((cycle, number, place))
    points.sort(key=lambda point: point[0].orbit.value)
    return [(cycle.kind, number, place) for cycle, number, place in points]


def special_variables(
    points: list[tuple[Any, int, int]], along: dict[str, Variable]
) -> dict[str, Variable]:
    """Return the variables of the bifurcations with these kinds, branches and steps."""
    kinds, branch, step = np.array(points, np.int32).reshape(-1, 3).T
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
