"""A model's delays, and the history from which it starts."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, positive_number, unknown_name_error
from .equations import Equations, LagFormula, PeriodFormula
from .events import Reset, Time, checked_function, checked_time
from .limits import MAX_DELAYS, require_at_most
from .syntax import Name


@dataclass(frozen=True)
class Delays:
    """The constant delays of a model. Its function gets the states at each of those times ago."""

    lags: tuple[Time, ...]
    history: Reset | None = None
    """It gives the states at a time before zero, from that time and the initial values."""

    @property
    def is_all_formulas(self) -> bool:
        """Whether it has no Python function, so that its `repr` tells all that it does."""
        has_function = any(callable(lag) and not hasattr(lag, "tree") for lag in self.lags)
        return not has_function and (self.history is None or self.history.is_all_formulas)

    def has_as_lag(self, parameter: str) -> bool:
        """Return whether this parameter is one of the delays itself."""
        formulas = (lag for lag in self.lags if isinstance(lag, LagFormula | PeriodFormula))
        return any(formula.tree == Name(parameter) for formula in formulas)

    def lag_values(self, t: Any, y: Any, p: Mapping[str, Any]) -> list[Any]:
        """Return the delays, in the form of a function that can be traced."""
        return [lag(p) if callable(lag) else np.float64(lag) for lag in self.lags]


@dataclass(frozen=True)
class WithoutDelays:
    """A model's function with the present states in place of the delayed ones.

    It has the same equilibria as the model, but their stability differs.
    """

    rhs: Callable[..., Any]
    n_lags: int

    def __call__(self, t: Any, y: Any, p: Mapping[str, Any]) -> Any:
        return self.rhs(t, y, p, y[None].repeat(self.n_lags, axis=0))


@dataclass(frozen=True)
class OfAllTimes:
    """A model's function of one long vector: the present states, and those at each delay."""

    rhs: Callable[..., Any]
    n_lags: int

    def __call__(self, t: Any, states: Any, p: Mapping[str, Any]) -> Any:
        by_time = states.reshape(1 + self.n_lags, -1)
        return self.rhs(t, by_time[0], p, by_time[1:])


def checked_delays(
    lags: Any, history: Any, scope: Equations, params: Collection[str]
) -> Delays | None:
    """Return the delays that a user has listed, or that the formulas of `scope` have."""
    if isinstance(lags, Mapping | str) or not isinstance(lags, Iterable):
        raise InputError(f"delays must be a list, as in ['tau', 2.5], not {lags!r}")
    checked = [checked_time("a delay", lag, list(params)) for lag in lags] or [
        positive_number("a delay", tree, or_zero=True)
        if isinstance(tree, float)
        else LagFormula(tree, scope)
        for tree in scope.lags
    ]
    require_at_most(len(checked), MAX_DELAYS, "different delays")
    if not checked:
        if history:
            raise InputError("the model has a history but no delay, so nothing would read it")
        return None
    return Delays(tuple(checked), checked_history(history, scope, params))


def checked_history(history: Any, scope: Equations, params: Collection[str]) -> Reset | None:
    """Return the history that a user has given for some states, or None if there is none."""
    if history is None or isinstance(history, Reset):
        return history
    if not isinstance(history, Mapping):
        raise InputError(
            f"history must map states to formulas, as in {{'x': 'exp(t)'}}, not {history!r}"
        )
    states = list(scope.rates)
    assignments = []
    for name, value in history.items():
        if name not in states:
            raise unknown_name_error("state in the history:", name, states)
        function = checked_function(f"the history of {name!r}", value, scope, list(params))
        assignments.append((states.index(name), function))
    return Reset(tuple(assignments)) if assignments else None
