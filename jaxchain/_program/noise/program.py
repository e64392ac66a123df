"""The program that advances one path of a model with noise."""

import numpy as np

from ..._model.field import Field
from ..base import Program, spec
from .iteration import NoisyIteration

SOLVER = "split Runge–Kutta"
"""What a result calls the method."""

_FEW_STATES = 3  # With no more, a step has too little independent work for a vector of usual width.


def path_program(field: Field, *, has_tangent: bool = False) -> Program:
    """Return the program that advances a path up to the given time `t_stop`, and samples it."""
    assert field.noise is not None
    each_state = spec(field.dtype, field.n_states)
    state = {
        "t": spec(np.float64),
        # The states. A population below zero is absent: see `coefficients.Coefficients`.
        "y": each_state,
        # The longest step that the last errors allow.
        "h": spec(np.float64),
        # The number of the present cell, the attempts in it so far, and the rest of its increment.
        "cell": spec(np.int32),
        "attempts": spec(np.int32),
        "rest": spec(field.dtype, field.noise.n_sources),
        # The number of attempts, and the sum of the squared lengths of those that were accepted.
        "steps": spec(np.int32),
        "squared_steps": spec(np.float64),
        # The number of samples that have been written, and the time of the next.
        "sampled": spec(np.int32),
        "sample_time": spec(np.float64),
        # How often each event has fired, and when it first did.
        "fired": spec(np.int32, len(field.events)),
        "first_fired": spec(np.float64, len(field.events)),
        "status": spec(np.int32),
    }
    if has_tangent:
        state |= {"vector": each_state, "doublings": spec(np.float64)}
    given = {
        "p": spec(field.dtype, field.n_params),
        "t_stop": spec(np.float64),
        # The two halves of the seed, and the numbers of the member and of the path.
        "identity": spec(np.int32, 4),
        "cell_length": spec(np.float64),
        # The longest step, and the step that is taken beside a population's zero.
        "longest": spec(np.float64),
        "finest": spec(np.float64),
        # The error at which steps shorten, as a share of a population, or of a state and its size.
        "tolerance": spec(field.dtype),
        "sizes": each_state,
        # The variance that a step may have, over the squared distance to a threshold or to zero.
        "nearness": spec(np.float64),
        "bound": spec(field.dtype),
        "max_steps": spec(np.int32),
    }
    return Program(
        key=("path", field.key, has_tangent),
        step=NoisyIteration(field, has_tangent=has_tangent),
        state=state,
        given=given,
        outputs={"samples": each_state},
        # The times of the samples rise, and end in infinity.
        tables={"times": spec(np.float64, 1)},
        is_one_chain=field.n_states * (1 + has_tangent) <= _FEW_STATES and not field.events,
    )
