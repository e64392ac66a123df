"""`simulate`: final states and sampled trajectories."""

import functools
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._engines.cores import usable_cores
from .._errors import InputError, whole_number
from .._model.equations import Equations
from .._model.field import Field
from .._model.loading import as_model
from .._model.model import Model
from .._program.angles import wrapped
from .._runner.ensemble import Axis, Ensemble, make_ensemble, with_axes
from .._runner.keywords import NoisyEnsembleKeywords
from .._runner.settings import make_settings
from .shared.dataset import provenance, with_advice
from .shared.derivatives import chosen_names, sensitivities_by, warn_of_chaos
from .shared.ensemble_runner import EnsembleRunner
from .shared.noisy_paths import NoisyRequest
from .shared.refusals import refuse_keywords_of_noise
from .shared.samples import checked_end_time, sample_count, times_to_sample
from .shared.signature import with_shared_keywords
from .shared.simulation import NoisyTrajectories, Simulation, Trajectories
from .shared.starts import nearby_axis
from .shared.trajectory_setup import compile_trajectories

if TYPE_CHECKING:
    import xarray as xr

# These estimates of memory set the size of a chunk, and so the names of a checkpoint's files.
_BYTES_FOR_OUTCOME = 16  # a member's status, end time and number of steps
_BYTES_FOR_A_FIRING = 16  # for each number in its row, which is copied once

_BYTES_PER_SAMPLE_TIME = 32
"""A time is held in the kernel's table, in the result's coordinate and index, and while checked."""

_COPIES_FOR_SEPARATION = 4
"""The trajectories, their differences, and two more arrays on the way to the distances."""

_WITH_FEWER_PATHS = "ask for fewer paths or samples, or use path_statistics, which keeps no paths"


@with_shared_keywords
def simulate(
    model: Model | str | os.PathLike[str],
    t_end: float,
    samples: Any = None,
    *,
    nearby: float | None = None,
    keep_events: int = 0,
    paths: int | None = None,
    derivatives: Sequence[str] | bool | None = None,
    **shared: Unpack[NoisyEnsembleKeywords],
) -> "xr.Dataset":
    """Integrate a model from time 0 to `t_end`, for one set of values or for many at once.

    Each set of parameters and initial values is a *member*, and takes steps of its own. If one
    member fails, for example by blowing up, its status says so and the others are not affected.

    Args:
        model: A model, or what `load_model` takes.
        t_end: The end time. For a map it is the number of iterations.
        samples: The times at which to keep the solution: a number of evenly spaced times from 0 to
            `t_end`, or an array of rising times. By default only the final state is kept. Sampling
            does not change the steps that are taken. A map's even times are rounded to whole ones.
            At the time of an event, a sample shows the states after it.
        nearby: Also run from two starts that are this much higher and lower in every state that is
            not varied, to see how sensitive the solution is. The result then has the dimension
            `start`.
        keep_events: The number of each member's first events whose times and states are kept.
        paths: For a model with noise, the number of random paths of each member. The result then
            has the dimension `path`. With noise, samples do cut the steps, which changes a path
            only within its error.
        derivatives: The parameters and initial values by which to differentiate the solution, or
            True for all parameters. The derivatives are integrated with it, to the same tolerance.
        solver: A diffrax solver or its name, `"Taylor"` or `"Rodas5P"`. The default is Dopri8, and
            Tsit5 in float32, but a small smooth model takes Taylor steps on a CPU. By default a
            member changes to the stiff solver Rodas5P for as long as it is stiff.

    Returns:
        A dataset, in which `...` stands for the dimensions of `vary`, `members`, `paths` and
        `nearby`. A member that fails has NaN from its failure on.

        - `final[..., state]`: the states at `t_end`, or at the event that has stopped the member.
        - `status[...]`: how the integration ended, which is `ok` if it reached `t_end`.
        - `t_reached[...]`: the time at which it ended.
        - `steps[...]`: the number of steps, with the rejected ones.
        - `stiff[...]`: whether the member needed the stiff solver, unless a solver was named.
        - `trajectory[..., time, state]`: with `samples`, the states at those times.
        - `separation[..., time]`: with `samples` and `nearby`, the distance from the trajectory of
          the first start.
        - `final_derivative[..., state, wrt]`: with `derivatives`, those of `final`.
        - `trajectory_derivative[..., time, state, wrt]`: with `samples` too, those of `trajectory`.
        - `sensitive[...]`: whether those have grown exponentially, as in chaos, or are not finite.
        - `event_count[..., event]`: how often each of the model's events has fired.
        - `event_time[..., firing]`: with `keep_events`, the times of the events, padded with NaN.
        - `event_number[..., firing]`: which event fired then, counted from 1, or else 0.
        - `event_state[..., firing, state]`: the states just after it.
        - `graph_state[..., graph]` and `graph_next`: with `samples`, the graph of a map of one
          state for its cobweb, if there are at most 200 members.
        - `aux_final[..., aux]`: the `aux` quantities of an XPPAUT file, at `t_end`.
        - `aux_trajectory[..., time, aux]`: with `samples`, those quantities at each time.

    Examples:
        Logistic growth from 0.5 has the solution `1/(1 + exp(-r*t))`.

        >>> import jaxchain as jc
        >>> logistic = jc.Model(lambda t, y, p: p["r"] * y * (1 - y), {"x": 0.5}, {"r": 1.0})
        >>> result = jc.simulate(logistic, t_end=2, samples=3, vary={"r": [1, 2]})
        >>> result["trajectory"].sel(r=1, state="x").values.round(4).tolist()
        [0.5, 0.7311, 0.8808]
        >>> result["final"].sel(state="x").values.round(4).tolist()
        [0.8808, 0.982]
    """
    model = as_model(model)
    t_end = checked_end_time(model, t_end)
    keep_events = whole_number("keep_events", keep_events, 0)
    if keep_events and not model._events:
        raise InputError("the model has no events to keep")
    if model._noise is None:
        refuse_keywords_of_noise(shared, paths)
    elif keep_events:
        raise InputError("keep_events does not take noise: the result counts the events")
    varied = make_ensemble(model, shared["vary"], shared["members"])
    path_axes = [] if paths is None else [Axis("path", whole_number("paths", paths))]
    start_axes = [] if nearby is None else [nearby_axis(varied, nearby)]
    ensemble = with_axes(varied, *path_axes, *start_axes)
    settings = make_settings(shared, members=ensemble.size, model=model)
    field = model._field(settings.dtype)
    runner = EnsembleRunner.of(shared)
    # The separation compares members of different chunks, so it needs the result in memory.
    streams = nearby is None

    n_samples = sample_count(samples)
    row_bytes = _result_bytes_per_member(model, field, n_samples)
    wrt = chosen_names(derivatives, model)
    layout = sensitivities_by(wrt, model, field) if wrt else None
    row_bytes *= 1 + len(wrt)
    row_bytes += keep_events * _BYTES_FOR_A_FIRING * (2 + field.n_states)
    runner.require_room(
        ensemble.size * row_bytes * (1 if streams else _COPIES_FOR_SEPARATION),
        "ask for fewer members or samples" if paths is None else _WITH_FEWER_PATHS,
        streams=streams,
        working_bytes=_least_working_bytes(ensemble, row_bytes, n_samples),
    )
    times = times_to_sample(model, samples, t_end)

    job: Simulation
    options: dict[str, Any] = {"t_end": t_end, "nearby": nearby, "keep_events": keep_events or None}
    options["derivatives"] = wrt or None
    if field.noise:
        # Nearby starts feel the same noise, so that only their distance tells them apart.
        n_starts = start_axes[0].size if start_axes else 1
        members = with_axes(varied, *start_axes)
        request = NoisyRequest(
            "simulate", members, paths or 1, shared, members_to_a_stream=n_starts
        )
        job = NoisyTrajectories(
            request.choose_steps(t_end), request.n_paths, n_starts, t_end, times
        )
        attrs = request.attributes(**options)
    else:
        compiled = compile_trajectories(
            field,
            settings,
            has_samples=times is not None,
            derivatives=layout,
            logs_firings=keep_events > 0,
            checkpoint=shared["checkpoint"],
        )
        accuracy = settings.accuracy
        job = Trajectories(ensemble, field, compiled, accuracy, t_end, times, keep_events, layout)
        attrs = provenance("simulate", model, settings, compiled, **options)
    work = job.as_chunk_job(ensemble.size, row_bytes)

    finish = None
    if nearby is not None and times is not None:
        finish = functools.partial(_with_separation, np.array(field.angles))
    coords = _coordinates(model, times) | {axis.name: np.arange(axis.size) for axis in path_axes}
    coords |= {"wrt": np.array(wrt, object)} if wrt else {}
    result = with_advice(runner.run(work, ensemble, coords, attrs, finish, streams=streams))
    warn_of_chaos(result)
    return result


def _result_bytes_per_member(model: Model, field: Field, n_samples: int) -> int:
    n_quantities = field.n_states + len(_auxiliary_names(model))
    n_times = n_samples + 1  # the final state is one more
    return n_times * n_quantities * field.dtype.itemsize + _BYTES_FOR_OUTCOME


def _least_working_bytes(ensemble: Ensemble, row_bytes: int, n_samples: int) -> int:
    """Return the memory for the sample times, and for a chunk of one member on each core."""
    return min(ensemble.size, usable_cores()) * row_bytes + n_samples * _BYTES_PER_SAMPLE_TIME


def _auxiliary_names(model: Model) -> list[str]:
    return list(model.rhs.auxiliary) if isinstance(model.rhs, Equations) else []


def _coordinates(model: Model, times: np.ndarray | None) -> dict[str, np.ndarray]:
    """Return the coordinates `time`, `event` and `aux`, where the result has those dimensions."""
    coords = {} if times is None else {"time": times}
    if model._events:
        coords["event"] = np.arange(1, len(model._events) + 1)
    auxiliary = _auxiliary_names(model)
    if auxiliary:
        coords["aux"] = np.array(auxiliary, object)
    return coords


def _with_separation(angles: np.ndarray, result: "xr.Dataset") -> "xr.Dataset":
    """Return the result with each trajectory's Euclidean distance from that of the first start."""
    trajectory = result["trajectory"]
    paths = trajectory.values  # [..., start, time, state]
    distance = np.linalg.norm(wrapped(paths - paths[..., :1, :, :], angles, np), axis=-1)
    attrs = {"long_name": "distance from the first start"}
    return result.assign(separation=(trajectory.dims[:-1], distance, attrs))
