"""A model's noise: its sources, what each adds to which state, and how they are correlated.

Each source is a Wiener process `W`, and a *term* adds `g·dW` to one state's equation. Correlated
sources are rewritten as mixtures of independent ones, so nothing else needs to know of them.
"""

import contextlib
import functools
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, finite_number, unknown_name_error
from .._jax import jnp
from .equations import Equations, Formula, PeriodFormula, parse_period
from .events import StateFunction, Time, checked_function
from .expression import evaluate
from .limits import MAX_CORRELATED_SOURCES, require_at_most

Locator = Callable[[str, str], AbstractContextManager[None]]
"""It takes a table and a key, and gives a context that adds their place in a file to an error."""

_ROUNDING = 1e-7
"""A correlation of exactly 1 leaves a pivot of zero, which rounding can move by this much."""


class Term(NamedTuple):
    """What one source adds to one state. Both are known by their places."""

    state: int
    source: int
    coefficient: StateFunction


@dataclass(frozen=True)
class Noise:
    """All noise of a model. An instance is called with `(t, y, p)`, and gives the coefficients."""

    sources: tuple[str, ...]
    """A state's own source has the name of that state."""
    terms: tuple[Term, ...]
    correlations: tuple[tuple[int, int, Time], ...] = ()
    """Pairs of sources, the later one first, with a number or a function of the parameters."""
    is_stratonovich: bool = False

    @property
    def is_all_formulas(self) -> bool:
        """Whether it has no Python function, so that its `repr` tells all that it does."""
        parts = [part for *_, part in (*self.terms, *self.correlations)]
        return all(isinstance(part, Formula | PeriodFormula) for part in filter(callable, parts))

    @functools.cached_property
    def places(self) -> tuple[tuple[int, int], ...]:
        """The state and the independent source of each coefficient."""
        pairs = {(term.state, part) for term in self.terms for part in self._parts[term.source]}
        return tuple(sorted(pairs))

    def __call__(self, t: Any, y: Any, p: Mapping[str, Any]) -> list[Any]:
        formulas = [term.coefficient for term in self.terms]
        scopes = [each.scope for each in formulas if isinstance(each, Formula)]
        values = scopes[0]._named_values(t, y, p, jnp) if scopes else {}
        weights = self.weights(p)
        sums: dict[tuple[int, int], Any] = dict.fromkeys(self.places, 0.0)
        for state, source, function in self.terms:
            is_formula = isinstance(function, Formula)
            value = evaluate(function.tree, values, jnp) if is_formula else function(t, y, p)  # type: ignore[attr-defined]
            for part, weight in weights[source].items():
                sums[state, part] = sums[state, part] + value * weight
        return list(sums.values())

    def weights(self, p: Mapping[str, Any]) -> list[dict[int, Any]]:
        """Return each source as a sum of independent ones, by Cholesky's method.

        A weight is NaN if no sources can have these correlations.
        """
        given = {
            (i, j): value(p) if callable(value) else value for i, j, value in self.correlations
        }
        rows: list[dict[int, Any]] = []
        for source, parts in enumerate(self._parts):
            row: dict[int, Any] = {}
            for part in parts[:-1]:
                shared = sum(weight * rows[part].get(other, 0) for other, weight in row.items())
                rest = given.get((source, part), 0) - shared
                if_determined = jnp.where(abs(rest) < _ROUNDING**0.5, 0, jnp.nan)
                row[part] = jnp.where(rows[part][part] > 0, rest / rows[part][part], if_determined)
            own = 1 - sum(weight**2 for weight in row.values())
            row[source] = jnp.sqrt(jnp.where(abs(own) < _ROUNDING, 0, own)) if row else 1.0
            rows.append(row)
        return rows

    @functools.cached_property
    def _parts(self) -> list[list[int]]:
        """For each source, the independent ones that it is made of. The last is its own."""
        pairs = {(later, earlier) for later, earlier, _ in self.correlations}
        rows: list[list[int]] = []
        for source in range(len(self.sources)):
            row: list[int] = []
            for part in range(source) if pairs else ():
                if (source, part) in pairs or set(row) & set(rows[part]):
                    row.append(part)
            rows.append([*row, source])
        return rows


def checked_noise(
    entries: Any,
    correlations: Any,
    is_stratonovich: Any,
    scope: Equations,
    params: Collection[str],
    locate: Locator = lambda table, key: contextlib.nullcontext(),
) -> Noise | None:
    """Return the noise that a user has described, or None if there is none."""
    if isinstance(entries, Noise):
        return entries
    if not isinstance(is_stratonovich, bool | np.bool_):
        raise InputError(f"stratonovich must be true or false, not {is_stratonovich!r}")
    if not isinstance(entries, Mapping | None):
        raise InputError(
            f"noise must map states to formulas, as in {{'x': 's*x'}}, not {entries!r}"
        )
    if not entries:
        if correlations or is_stratonovich:
            raise InputError("correlations and stratonovich describe noise, and the model has none")
        return None

    states = list(scope.rates)
    terms = []
    for source, (name, entry) in enumerate(entries.items()):
        is_shared = isinstance(entry, Mapping)
        with locate("noise", name):
            if is_shared and (name in states or not entry):
                raise InputError(
                    f"the shared source {name!r} needs a name that no state has, "
                    "and a formula for each state that it acts on"
                )
        for state, value in entry.items() if is_shared else [(name, entry)]:
            with locate(f"noise.{name}" if is_shared else "noise", state):
                if state not in states:
                    raise unknown_name_error("state in the noise:", state, states)
                function = checked_function(f"the noise of {state!r}", value, scope, list(params))
                terms.append(Term(states.index(state), source, function))
    sources = tuple(entries)
    with locate("correlations", ""):
        pairs = _checked_correlations(correlations or {}, sources, params)
    return Noise(sources, tuple(terms), pairs, bool(is_stratonovich))


def _checked_correlations(
    entries: Any, sources: tuple[str, ...], params: Collection[str]
) -> tuple[tuple[int, int, Time], ...]:
    """Return the correlations in a mapping such as `{"x": {"y": 0.5}}`."""
    is_nested = isinstance(entries, Mapping) and all(
        isinstance(partners, Mapping) for partners in entries.values()
    )
    if not is_nested:
        raise InputError(
            "a correlation names two sources, as x.y = 0.5 does in a file, "
            "and {'x': {'y': 0.5}} in Python"
        )
    pairs: dict[tuple[int, int], Time] = {}
    for first, partners in entries.items():
        for second, value in partners.items():
            for name in (first, second):
                if name not in sources:
                    raise unknown_name_error("source of noise", name, sources)
            earlier, later = sorted(map(sources.index, (first, second)))
            what = f"the correlation of {first} and {second}"
            if earlier == later or (later, earlier) in pairs:
                raise InputError(f"{what} is known already: remove it")
            value = parse_period(value, params) if isinstance(value, str) else value
            pairs[later, earlier] = value if callable(value) else finite_number(what, value)
    correlated = {source for pair in pairs for source in pair}
    require_at_most(len(correlated), MAX_CORRELATED_SOURCES, "correlated sources")
    return tuple((*pair, value) for pair, value in pairs.items())


def require_possible_correlations(noise: Noise, params: Mapping[str, float]) -> None:
    """Refuse correlations that no sources can have, at these values of the parameters."""
    if noise.correlations:
        weights = [weight for row in noise.weights(params) for weight in row.values()]
        if not np.isfinite(weights).all():
            raise InputError(
                "no sources can have these correlations: each must lie between -1 and 1, "
                "and their matrix must have no negative eigenvalue"
            )
