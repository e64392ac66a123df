"""The variables of a result that holds branches of a map's cycles."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._categories import CycleSpecial
from ..._dynamics.map_cycles.branch import MapBranch, Step
from ..._dynamics.map_cycles.problem import Orbit
from .cycle_variables import branch_ends, described_steps, special_variables
from .dataset import Variable

_SAME_VALUE = 1e-6  # A branch's end is this near to a flip, as a share of its value or of 1.


def map_cycle_variables(
    branches: list[MapBranch], flips: list[Orbit], n: int
) -> dict[str, Variable]:
    """Return what `cycle_variables` does for a flow. `flips` are those of the fixed points."""
    most_steps = max((len(branch.steps) for branch in branches), default=0)
    longest = max((branch.steps[0].orbit.period for branch in branches), default=1)

    def padded(function: Callable[[Step], Any], *shape: int, blank: Any = np.nan) -> np.ndarray:
        values = np.full((len(branches), most_steps, *shape), blank)
        for row, branch in zip(values, branches, strict=True):
            found = np.array([function(step) for step in branch.steps])
            row[tuple(map(slice, found.shape))] = found
        return values

    multipliers = padded(lambda step: step.multipliers, n, blank=np.nan + 0j)
    with np.errstate(divide="ignore"):
        logarithms = np.log(abs(multipliers))
    along = described_steps(
        value=padded(lambda step: step.orbit.value),
        period=padded(lambda step: step.orbit.period),
        min=padded(lambda step: step.orbit.points.min(axis=0), n),
        max=padded(lambda step: step.orbit.points.max(axis=0), n),
        time=padded(lambda step: np.arange(step.orbit.period), longest),
        orbit=padded(lambda step: step.orbit.points, longest, n),
        multipliers=multipliers,
        log_multipliers=logarithms,
        error=padded(lambda step: np.nan),
        stable=padded(lambda step: step.is_stable, blank=False),
    )

    points = []
    for number, branch in enumerate(branches):
        for place, step in enumerate(branch.steps):
            if step.kind is not None:
                points.append((step.kind, number, place))
            elif step.is_merged and step.orbit.period == 2:
                # A fixed point has no branch here, so its flip goes to the branch born there.
                points.append((CycleSpecial.period_doubling, number, place))
                along["branch_value"].values[number, place] = _exact_value(step.orbit, flips)
    points.sort(key=lambda point: along["branch_value"].values[point[1:]])
    special = special_variables(points, along)
    # At every doubling, the period is that of the cycle which doubles.
    special["special_period"].values[[branches[i].steps[j].is_merged for _, i, j in points]] = 1
    return along | branch_ends(branches) | special


def _exact_value(merged: Orbit, flips: list[Orbit]) -> float:
    """Return the value of the flip at which a branch ends, or else that of the end itself."""
    values = [flip.value for flip in flips]
    nearest = min(values, key=lambda value: abs(value - merged.value), default=np.inf)
    is_same = abs(nearest - merged.value) < _SAME_VALUE * max(abs(merged.value), 1)
    return nearest if is_same else merged.value
