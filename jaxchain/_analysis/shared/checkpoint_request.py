"""The request of a checkpoint: all that a result depends on, so that no other run can resume it.

Existing checkpoints are compared with what these functions return. So neither the keys, nor the
formats of the values, nor the points at which the model is evaluated may change. The keys are
phrases, because the message about a checkpoint of another run quotes them.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._jax import jax, jnp
from ..._runner.ensemble import Ensemble
from ..._storage.checkpoint import digest
from ..._tracing import own_settings
from .dataset import Variable

_IRRELEVANT_ATTRIBUTES = (
    "device",
    "device_reason",
    "fallback_reason",
    "model",
    "format_version",
    "Conventions",
    "labels",
    "units_of",
    "stiff_solver",
)
"""These, and the versions of the libraries, may differ between a run and its resumption."""

_DIGEST_DIGITS = 12  # enough to tell two arrays apart, and short enough for a message

_SAMPLE_POINTS = 4
"""The number of members, spread over the ensemble, at which the model's function is evaluated."""

_SAMPLE_OFFSET = 0.1
"""Moves those members' states off zero, where most terms of a model vanish."""


def checkpoint_request(ensemble: Ensemble, attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the request for a run of this ensemble, whose result has these attributes."""
    request = {
        name: value
        for name, value in attrs.items()
        if name not in _IRRELEVANT_ATTRIBUTES and "_version" not in name
    }
    # As dictionaries, these let a message name the one value that differs.
    for name in ("states", "parameters"):
        request[name] = json.loads(request[name])
    # A function with no source is recorded by its address, which differs in every process.
    if " at 0x" in request.get("model_source", ""):
        del request["model_source"]

    request["the order of the axes"] = ", ".join(axis.name for axis in ensemble.axes)
    for axis in ensemble.axes:
        for name, values in axis.values.items():
            span = f"{len(values)} from {values[0]:.6g} to {values[-1]:.6g}"
            request[f"the varied {name}"] = f"{span} ({_short_digest(values)})"
    request["the model's function"] = _sampled_function_values(ensemble)
    return request


def layout_entries(variables: Mapping[str, Variable], coords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of a request for any sample times, and for the variables' own shapes."""
    entries: dict[str, Any] = {}
    if "time" in coords:
        times = coords["time"]
        entries["time"] = f"{len(times)} values ({_short_digest(times)})"
    for dims, values, _ in variables.values():
        for dim, size in zip(dims, values.shape[1:], strict=True):
            entries[f"the number of each {dim}"] = size
    return entries


def _sampled_function_values(ensemble: Ensemble) -> list[float]:
    """Return the field, the forcing period and the events' functions at a few points.

    These show a change that the model's source does not, such as that of a global variable.
    """
    field = ensemble.model._field(np.dtype("float64"))
    members = np.linspace(0, ensemble.size - 1, _SAMPLE_POINTS).astype(int)
    y, p = ensemble.values(members)
    # Irregular states and times keep the points off any equilibrium or symmetry.
    factors = 1 + np.cos(np.arange(y.size)).reshape(y.shape) / 2
    y = (y + _SAMPLE_OFFSET) * factors
    values = []
    with own_settings():
        t = jnp.arange(_SAMPLE_POINTS) * math.e
        calls = [(function, t, y) for function in field.functions]
        if field.delays:
            earlier = [y / (2 + number) for number in range(field.delays.count)]
            calls.append((field.delays.rhs, t, np.hstack([y, *earlier])))
            calls += [(field.delays.history, -t, y)] if field.delays.history else []
        for function, times, states in calls:
            result = jax.vmap(function.call)(times, jnp.asarray(states), jnp.asarray(p))
            values += np.ravel(result).tolist()
    return values


def _short_digest(values: np.ndarray) -> str:
    return digest(values)[:_DIGEST_DIGITS]
