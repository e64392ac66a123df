"""The trajectory program, which advances one member and shows each move to an observer.

Its loop has one of four bodies, which share the arrays that are declared here:

- `iteration` takes the steps of a smooth flow.
- `jumps` adds events and switches to that.
- `delays` adds a past to it.
- `map_iteration` iterates a map.
"""

from typing import Any

import numpy as np

from .._model.field import Field
from .base import Program, Specs, spec
from .delays.iteration import DelayIteration, Method
from .delays.past import past_givens, past_outputs, past_state
from .delays.vectors import vector_state
from .iteration import STEP_START, Iteration
from .jumps.iteration import JumpingIteration
from .jumps.state import firing_output, jump_state
from .map_iteration import MAP_STATE, MapIteration
from .observers.base import Observer
from .pauses import PAUSE_STATE
from .stepper import Stepper
from .tangents import Tangents

_FEW_COMPONENTS = 2  # A map with more states and vectors has enough work to do side by side.


def trajectory_program(
    field: Field,
    stepper: Stepper,
    observer: Observer,
    tangents: Tangents | None = None,
    *,
    logs_firings: bool = False,
) -> Program:
    """Return the program that advances a member of `field` up to the given time `t_stop`.

    It ends earlier if the member fails, or if the observer has seen enough. The functions in
    `start` give it its first state and its end time. If it `logs_firings`, it has the output
    `firings`.
    """
    assert field.noise is None, "a model with noise needs a path_program"
    tangents = tangents or Tangents(field.n_states)
    state = _state_specs(field, tangents) | PAUSE_STATE | observer.state
    given = _given_specs(field, tangents) | observer.given
    key = ("trajectory", field.key, observer.key, tangents, logs_firings)
    if field.is_map:
        iteration = MapIteration(field, observer, tangents)
        arrays = (state | MAP_STATE, given, observer.outputs, observer.tables)
        return Program(key, iteration, *arrays, is_one_chain=tangents.size <= _FEW_COMPONENTS)

    if observer.uses_probes:
        # These are the start of the last accepted step, if probes are to set out from it.
        state |= {f"last_{name}": state[name] for name in STEP_START}
    if field.delays:
        method: Any = Method()
        rings = past_outputs(field, tangents)
        return Program(
            key,
            DelayIteration(field, method, observer, tangents),
            state | past_state(field.delays.count) | vector_state(field, tangents),
            given | past_givens(field),
            observer.outputs | rings,
            observer.tables,
            readable=tuple(rings),
        )

    step = Iteration(field, stepper, observer, tangents)
    if field.has_jumps:
        step = JumpingIteration(field, stepper, observer, tangents, logs_firings=logs_firings)
        state |= jump_state(field, tangents)
    return Program(
        key=(*key, stepper.key),
        step=step,
        state=state,
        given=given,
        outputs=observer.outputs | (firing_output(field) if logs_firings else {}),
        tables=observer.tables,
        is_implicit=stepper.implicit,
        with_stepper=lambda other: trajectory_program(
            field, other, observer, tangents, logs_firings=logs_firings
        ),
    )


def _state_specs(field: Field, tangents: Tangents) -> Specs:
    """Declare what every trajectory remembers between iterations."""
    return {
        # The time. It has 64 bits whatever the states have, so that long runs resolve their steps.
        "t": spec(np.float64),
        # The length of the next step. Before the first step, an upper limit for it.
        "h": spec(np.float64),
        # The extended state: the model's states, and then any tangent vectors. See `Tangents`.
        "y": spec(field.dtype, tangents.size),
        # The slope of `y`, with which the next step begins.
        "f": spec(field.dtype, tangents.size),
        # The growth that has been scaled out of the tangent vectors. See `Tangents`.
        "tally": spec(np.float64, tangents.tally_size),
        # How far each vector has shrunk of late. See `fast_vectors`.
        "decay": spec(np.float64, tangents.count * tangents.measured),
        # The halvings of the first vector since it was longest, and the most there have been.
        # Only a stiff solver counts them.
        "halvings": spec(np.float32, 2 * (tangents.count > 0)),
        # When a jump, a map or a delay last squashed each vector to nothing, or 0 if none has.
        "lost_at": spec(np.float64, tangents.count * (not tangents.is_smooth)),
        # Whether `f` is out of date. Whoever changes `y` from outside the solver must set this.
        "stale": spec(bool),
        # What step control remembers of the last accepted step. See `control.step_factor`.
        "difficulty": spec(np.float32),
        # How often each population has been scaled up to keep it in range. See `populations`.
        "depth": spec(np.int32, field.n_states),
        # The number of steps, with rejected ones and refreshes, but without probes.
        "steps": spec(np.int32),
        # The number of steps that barely moved the states.
        "crawls": spec(np.int32),
        # A `Status`. Any but `ok` ends the run.
        "status": spec(np.int32),
    }


def _given_specs(field: Field, tangents: Tangents) -> Specs:
    """Declare what every trajectory is told by its caller."""
    each_state = spec(field.dtype, field.n_states)
    given = {
        # The parameters.
        "p": spec(field.dtype, field.n_params),
        # The end time, on which the last step lands exactly.
        "t_stop": spec(np.float64),
        # The longest step.
        "max_dt": spec(np.float64),
        # The relative and the absolute error that are allowed in a step. See `attempt`.
        "rtol": spec(field.dtype),
        "atol": each_state,
        # The relative error of a state that is no population refers to its distance from this.
        "origin": each_state,
        # A member with a state that is larger than this in modulus has diverged.
        "bound": each_state,
        # A member with more `steps` or more `crawls` than these has reached the step limit.
        "max_steps": spec(np.int32),
        "max_crawls": spec(np.int32),
    }
    if tangents.count:
        # One over each state's size, so that the vectors' lengths do not depend on units.
        given["weights"] = each_state
    return given | tangents.given
