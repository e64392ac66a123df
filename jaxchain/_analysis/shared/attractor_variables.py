"""The variables that describe attractors, and the shares of the starts that reach them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._categories import Regime, Unlabelled
from ..._dynamics.attractors.description import AttractorFacts, facts_of
from ..._dynamics.attractors.limit_sets import LimitSet
from ..._dynamics.attractors.measures import label_counts, wilson_interval
from ..._dynamics.attractors.system import System
from .dataset import Variable, categorised, described

_POINTS_PER_ATTRACTOR = (16, 2048)  # The least and the most that `attractor_points` has room for.
_POINT_VALUES_IN_ALL = 2_000_000  # Between those limits, this bounds the size of that variable.


def attractor_coordinates(count: int) -> dict[str, np.ndarray]:
    """Return the numbers of the attractors, and the reasons for which a start may have none."""
    reasons = np.array([reason.name for reason in Unlabelled], object)
    return {"attractor": np.arange(count), "reason": reasons}


def limit_set_variables(
    attractors: list[dict[int, LimitSet]], system: System
) -> dict[str, Variable]:
    """Return the `attractor_variables` of limit sets."""
    facts = [{case: facts_of(each) for case, each in by_case.items()} for by_case in attractors]
    return attractor_variables(facts, len(system.p), system.n, system.setup.tangents.count)


def fraction_variables(labels: np.ndarray, attractors: int) -> dict[str, Variable]:
    """Return the share of each case's starts that have each label."""
    total = labels.shape[1]
    counts = np.array([label_counts(row, attractors) for row in labels])
    attracted = counts[:, :attractors]
    unlabelled = counts[:, list(Unlabelled)]
    low, high = wilson_interval(attracted, total)
    return {
        "fraction": described(attracted / total, "share of all starts", "attractor"),
        "fraction_low": described(low, "lower end of the share's 95% interval", "attractor"),
        "fraction_high": described(high, "upper end of the share's 95% interval", "attractor"),
        "unlabelled": described(
            unlabelled / total, "share of the starts that have no attractor", "reason"
        ),
    }


class AttractorTable:
    """Makes variables from an item for each attractor in each case in which it exists."""

    def __init__(self, items: list[dict[int, Any]], cases: int) -> None:
        self._items = items
        self._cases = cases

    def values(self, value_of: Callable[[Any], Any], blank: Any, *shape: int) -> np.ndarray:
        """Return an array by case and attractor, with `blank` where an attractor does not exist."""
        values = np.full((self._cases, len(self._items), *shape), blank)
        for attractor, by_case in enumerate(self._items):
            for case, item in by_case.items():
                values[case, attractor] = value_of(item)
        return values

    def variable(
        self, meaning: str, value_of: Callable[[Any], Any], blank: Any = np.nan, **sizes: int
    ) -> Variable:
        """Return the same as a variable. `sizes` names the dimensions of one item's value."""
        values = self.values(value_of, blank, *sizes.values())
        return described(values, meaning, "attractor", *sizes)


def attractor_variables(
    attractors: list[dict[int, AttractorFacts]], cases: int, n: int, exponents: int
) -> dict[str, Variable]:
    """Return the variables that describe each attractor, with `n` states and so many exponents."""
    table = AttractorTable(attractors, cases)
    regimes = table.values(lambda a: a.regime, Regime.undecided)
    return {
        "attractor_exists": table.variable(
            "whether it was found at these parameter values", lambda a: True, blank=False
        ),
        "attractor_regime": categorised(regimes, Regime, "long-term motion", "attractor"),
        "attractor_continuum": table.variable(
            "1 for a line of equilibria, 2 for a surface", lambda a: a.dimension, blank=np.int32(0)
        ),
        "attractor_extinct": table.variable(
            "whether it lacks a population",
            lambda a: a.extinct,
            blank=False,
            state=n,
        ),
        "attractor_mean": table.variable("mean state", lambda a: a.mean, state=n),
        "attractor_min": table.variable("least value", lambda a: a.low, state=n),
        "attractor_max": table.variable("greatest value", lambda a: a.high, state=n),
        "attractor_period": table.variable("period of a cycle, in time", lambda a: a.period),
        "attractor_exponents": table.variable(
            "Lyapunov exponents", lambda a: a.exponents, exponent=exponents
        ),
        "attractor_exponents_error": table.variable(
            "half-width of each exponent's 95% interval",
            lambda a: a.errors,
            exponent=exponents,
        ),
        "attractor_points": _points_variable(attractors, cases, n),
    }


def _points_variable(attractors: list[dict[int, AttractorFacts]], cases: int, n: int) -> Variable:
    """Return points on each attractor, padded with NaN to the number that the longest has."""
    room = _POINT_VALUES_IN_ALL // max(1, cases * len(attractors) * n)
    max_points = int(np.clip(room, *_POINTS_PER_ATTRACTOR))
    points = [
        {case: facts.points(max_points) for case, facts in by_case.items()}
        for by_case in attractors
    ]
    longest = max((len(y) for by_case in points for y in by_case.values()), default=1)

    def padded(y: np.ndarray) -> np.ndarray:
        return np.vstack([y, np.full((longest - len(y), n), np.nan)])

    meaning = "states on it; under forcing, at whole periods"
    return AttractorTable(points, cases).variable(meaning, padded, point=longest, state=n)
