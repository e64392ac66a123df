"""The attractors of a basin map, in words.

A *case* is one set of parameter values. A basin map along a parameter has many.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._categories import Unlabelled
from .reading import category_names, outcome_name, state_names

if TYPE_CHECKING:
    import xarray as xr

REASONS = {
    Unlabelled.unbounded: "unbounded",
    Unlabelled.undecided: "undecided",
    Unlabelled.failed: "failed",
    Unlabelled.not_attracted: "on a saddle or neutral orbit",
}
"""Why a start has no attractor, in words."""

_MOST_NAMES = 3  # of one attractor along a parameter; more would not fit in a legend
_WHOLE_PERCENT = 0.095  # a share that rounds to 10% or more needs no decimals
_ROUNDS_UP = 1.05  # so that 0.96% gets the decimals of the 1.0% that it rounds to


def case_dims(result: "xr.Dataset") -> list[str]:
    """Return the dimensions of the varied parameters."""
    return [str(dim) for dim in result["attractor_exists"].dims if dim != "attractor"]


def attractor_names(result: "xr.Dataset", spell: Callable[[str], str] = str) -> np.ndarray:
    """Return names such as "equilibrium, y extinct", by case and attractor.

    The name is empty where an attractor does not exist. `spell` gives what a species is called.
    """
    result = result.transpose(*case_dims(result), "attractor", ...)
    states = np.array(state_names(result))
    attractors = zip(
        result["attractor_exists"].values.ravel(),
        category_names(result["attractor_regime"]),
        result["attractor_continuum"].values.ravel(),
        result["attractor_extinct"].values.reshape(-1, len(states)),
        strict=True,
    )
    names = []
    for exists, regime, dimension, extinct in attractors:
        motion = set_of_equilibria(dimension) if dimension else regime
        names.append(outcome_name(motion, tuple(map(spell, states[extinct]))) if exists else "")
    n_cases = math.prod(result.sizes[dim] for dim in case_dims(result))
    return np.array(names, object).reshape(n_cases, result.sizes["attractor"])


def set_of_equilibria(dimension: int) -> str:
    """Return the name of a connected set of equilibria with this dimension."""
    shape = {1: "line", 2: "surface"}.get(dimension, f"{dimension}-dimensional set")
    return f"{shape} of equilibria"


def along_cases(names: np.ndarray) -> str:
    """Join the names that one attractor has in all cases, in the order in which they occur."""
    distinct = [name for name in dict.fromkeys(names) if name]
    if len(distinct) > _MOST_NAMES:
        distinct[_MOST_NAMES:] = ["..."]
    return " / ".join(distinct)


def percent(share: float) -> str:
    """Write a share with enough decimals that it reads 0% or 100% only if it is exactly that."""
    from_an_end = min(share, 1 - share)
    if from_an_end >= _WHOLE_PERCENT or from_an_end <= 0:
        return f"{share:.0%}"
    decimals = int(-np.floor(np.log10(from_an_end * _ROUNDS_UP))) - 1
    return f"{share:.{decimals}%}"
