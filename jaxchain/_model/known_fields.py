"""Fields of model files that an earlier process has traced, and that need no tracing again.

An analysis needs only a few facts about a field, until it has to compile a kernel. The disk cache
keeps those facts under the equations themselves. The function is traced when it is first called.
"""

import functools
import json
from typing import Any

import numpy as np

from .._disk_cache import cached
from .equations import Equations, PeriodFormula
from .field import Declaration, Field, TracedFunction, trace, trace_field

_FACTS = ("fingerprint", "uses_time", "may_pulse", "may_jump", "may_saturate")


def field_of_equations(equations: Equations, declaration: Declaration, dtype: np.dtype) -> Field:
    """Return what `trace_field` does, but trace only what the disk cache does not know."""
    period = declaration.period
    has_python_period = callable(period) and not isinstance(period, PeriodFormula)
    parts = filter(None, (*declaration.events, declaration.noise, declaration.delays))
    if has_python_period or not all(part.is_all_formulas for part in parts):
        # A Python function may read variables that have changed.
        return trace_field(equations, declaration, dtype)
    key = ("facts", equations.spelled_out(), declaration._replace(positive=()))
    return trace_field(equations, declaration, dtype, functools.partial(_known_or_traced, key))


def _known_or_traced(key: tuple[Any, ...], *recipe: Any) -> TracedFunction:
    """Return a function with its facts from the cache. `recipe` holds the arguments of `trace`."""

    @functools.cache
    def traced() -> TracedFunction:
        return trace(*recipe)

    def encoded_facts() -> bytes:
        facts = {name: getattr(traced(), name) for name in _FACTS}
        return json.dumps([facts, traced().time_to_knot is not None]).encode()

    def time_to_knot(t: Any, p: Any) -> Any:
        function = traced().time_to_knot
        assert function is not None
        return function(t, p)

    what, _, *signature = recipe
    facts, has_knots = json.loads(cached((*key, what, signature), encoded_facts))
    return TracedFunction(
        call=lambda t, y, p: traced().call(t, y, p),
        time_to_knot=time_to_knot if has_knots else None,
        recipe=recipe,
        **facts,
    )
