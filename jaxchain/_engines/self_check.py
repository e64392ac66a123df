"""A quick check of an engine: a few short runs on it must agree with another engine's."""

import itertools
from typing import Any

import numpy as np

from .._jax import jnp
from .._model.field import Declaration, trace_field
from .._program.base import Batch
from .._program.observers.samples import Samples
from .._program.start import Accuracy, initialise_batch, set_end_time
from .._program.trajectory import trajectory_program
from .base import Engine

SOLVER = "Tsit5"

# There are more members than the 32 threads of a GPU's warp. Each has its own start and parameter,
# so that members which are mixed up give wrong results.
_MEMBERS = np.arange(40)
_STARTS = np.column_stack([0.1 + _MEMBERS / 20, np.cos(_MEMBERS)])
_FREQUENCIES = 1 + _MEMBERS[:, None] / 10

_SAMPLE_TIMES = (0.5, 1.5, 3.0)
_MAX_DT = 1.0
_RTOL = {"float64": 1e-10, "float32": 1e-5}

_MAX_STEPS = 5000
"""A sound run needs far fewer steps. This limits the bursts too: a faulty kernel may never end."""

_ALLOWED_DIFFERENCE = 100
"""As a multiple of `rtol`. Sound engines differ a little, as rounding changes their steps."""


def mismatch(engine: Engine, reference: Engine, dtype: np.dtype) -> str | None:
    """Return what is wrong with an engine's results, if anything. Both must have `SOLVER`."""
    difference = abs(_samples(engine, dtype) - _samples(reference, dtype)).max()
    # A difference of NaN fails this test too.
    if difference <= _ALLOWED_DIFFERENCE * _RTOL[dtype.name]:
        return None
    other = f"the {reference.name} engine on {reference.device}"
    return f"its results differ from those of {other} by {difference:.1e} in a test"


def _rhs(t: Any, y: Any, p: Any) -> Any:
    """Return a field that has a quotient, a root, elementary functions and a choice."""
    du = y[0] * (1 - y[0] / (1 + y[1] ** 2))
    dv = jnp.sin(p["w"] * t) - jnp.exp(y[1]) + jnp.sqrt(jnp.maximum(y[0], 0))
    return du, dv


def _samples(engine: Engine, dtype: np.dtype) -> np.ndarray:
    """Run all members on `engine`, and return their states at the sample times."""
    field = trace_field(_rhs, Declaration(("u", "v"), ("w",), positive=("u",)), dtype)
    program = trajectory_program(field, engine.stepper, Samples(field))
    rows = {"samples": len(_SAMPLE_TIMES)}
    tables = {"times": np.append(_SAMPLE_TIMES, np.inf)}
    batch = Batch.allocate(program, len(_MEMBERS), rows, tables)
    accuracy = Accuracy(_RTOL[dtype.name], None, _MAX_STEPS, _MAX_DT)
    initialise_batch(batch, field, _STARTS, _FREQUENCIES, accuracy)
    set_end_time(batch, field, _MEMBERS, _SAMPLE_TIMES[-1], _MAX_DT)
    bursts = engine.compile(program).run(batch, _MEMBERS, 0)
    for _ in itertools.islice(bursts, _MAX_STEPS):
        pass
    return batch.outputs["samples"]
