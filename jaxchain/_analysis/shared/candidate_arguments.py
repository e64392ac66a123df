"""The checks of the arguments that `check_lyapunov` and `check_dulac` both take."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._dynamics.boxes import Box
from ..._dynamics.candidates.problem import TINY, CandidateProblem, MeasureKernel
from ..._dynamics.candidates.search import Sample, sample_region
from ..._errors import InputError, whole_number
from ..._jax import jnp
from ..._memory import require_memory
from ..._model.expression import evaluate, parse_checked
from ..._model.field import TracedFunction, trace
from ..._model.model import Model
from ..._runner.settings import algebra_settings

Candidate = str | Callable[..., Any]
"""An expression in the states and parameters, or a JAX function of `(t, y, p)`."""

DEFAULT_SAMPLES = 262_144
"""It is 2¹⁸, as a Sobol' sequence is most even at a power of two."""

_BYTES_PER_COORDINATE = 200
"""An allowance for the points, their measures, and the copies that the search makes of both."""


@dataclass(frozen=True)
class CandidateRequest:
    """What the caller asked to have checked, as the result records it."""

    model: Model
    function: Candidate
    where: Candidate | None
    box: Box
    seed: int


def checked_problem(
    request: CandidateRequest, equilibrium: np.ndarray | None = None
) -> CandidateProblem:
    """Trace the candidate and its condition, and refuse a model that depends on time."""
    model = request.model
    settings = algebra_settings({})
    field = model._field(settings.dtype)
    if field.uses_time:
        raise InputError("the model depends on time, and these criteria are for models that do not")

    states = list(model.states)
    params = dict(model.params)
    if equilibrium is not None:
        for name, value in zip(states, equilibrium, strict=True):
            # With a zero, a term such as `x_star*log(x/x_star)` would have no value.
            params.setdefault(f"{name}_star", value or TINY)
    function = _traced("the function", request.function, states, tuple(params), field.dtype)
    condition = _traced("where", request.where or "1", states, tuple(params), field.dtype)

    ranges = [request.box.get(name, (value, value)) for name, value in model.states.items()]
    low, high = np.array(ranges).T
    return CandidateProblem(
        field=field,
        function=function,
        condition=condition,
        p=list(params.values()),
        low=low,
        high=high,
        sampled=[states.index(name) for name in request.box],
        equilibrium=equilibrium,
        settings=settings,
    )


def _traced(
    what: str, function: Candidate, states: list[str], params: tuple[str, ...], dtype: np.dtype
) -> TracedFunction:
    """Trace an expression or a function that gives one number. Messages call it `what`."""
    if isinstance(function, str):
        tree = parse_checked(function, [*states, *params])

        def expression(t: Any, y: Any, p: Any) -> Any:
            return evaluate(tree, {**dict(zip(states, y, strict=True)), **p}, jnp)

        function = expression
    if not callable(function):
        raise InputError(
            f"{what} must be an expression, or a function of (t, y, p), not {function!r}"
        )
    return trace(what, function, len(states), params, dtype, (), dtype)


def checked_sample(kernel: MeasureKernel, samples: int, seed: int) -> Sample:
    """Sample the region, unless the sample would not fit in memory or the region is empty."""
    count = whole_number("samples", samples)
    n_states = kernel.problem.field.n_states
    require_memory(count * n_states * _BYTES_PER_COORDINATE, "ask for fewer samples")
    sample = sample_region(kernel, count, whole_number("seed", seed, 0))
    if not len(sample.points):
        raise InputError("no point of the box meets the condition `where`")
    return sample
