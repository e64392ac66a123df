"""`simulate`: final states and sampled trajectories."""

import dataclasses
import functools
import os
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._categories import Status
from .._dynamics.boxes import typical_sizes
from .._engines.choice import Compiled
from .._engines.cores import usable_cores
from .._engines.fused.suitability import suits_taylor
from .._engines.solvers import TAYLOR, Solver
from .._errors import InputError, positive_number, whole_number
from .._model.equations import Equations
from .._model.field import Field
from .._model.loading import as_model
from .._model.model import Model
from .._program.angles import wrapped
from .._program.base import Batch
from .._program.observers.base import Observer
from .._program.observers.samples import Samples
from .._program.start import Accuracy, flag_blow_ups, initialise_batch, position, set_end_time
from .._program.trajectory import trajectory_program
from .._runner.chunks import Worker
from .._runner.ensemble import Ensemble, make_ensemble, with_axes
from .._runner.keywords import EnsembleKeywords
from .._runner.settings import Settings, make_settings
from .._storage.checkpoint import recorded
from .shared.dataset import (
    Variable,
    described,
    provenance,
    status_variable,
    stiff_variable,
    with_advice,
)
from .shared.ensemble_runner import ChunkJob, EnsembleRunner
from .shared.map_graph import graph_variables, has_graph
from .shared.signature import with_shared_keywords
from .shared.starts import nearby_axis

if TYPE_CHECKING:
    import xarray as xr

# These estimates of memory set the size of a chunk, and so the names of a checkpoint's files.
_BYTES_FOR_OUTCOME = 16  # a member's status, end time and number of steps
_WORKING_BYTES_PER_STATE = 100  # the arrays of the program's state and givens
_WORKING_BYTES_PER_PARAMETER = 8
_BYTES_FOR_A_FIRING = 16  # for each number in its row, which is copied once

_BYTES_PER_SAMPLE_TIME = 32
"""A time is held in the kernel's table, in the result's coordinate and index, and while checked."""

_COPIES_FOR_SEPARATION = 4
"""The trajectories, their differences, and two more arrays on the way to the distances."""

_PATIENCE = 0.0
"""Nothing but its end time stops a member, so it changes solver as soon as that pays."""

_ROUNDED_ZERO = 1e-15
"""An initial value under this share of its state's typical size is zero but for rounding.

Such values come from grids like `np.linspace(-1, 1, 99)`, and say nothing of the state's size.
"""


@with_shared_keywords
def simulate(
    model: Model | str | os.PathLike[str],
    t_end: float,
    samples: Any = None,
    *,
    nearby: float | None = None,
    keep_events: int = 0,
    **shared: Unpack[EnsembleKeywords],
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
        solver: A diffrax solver or its name, `"Taylor"` or `"Rodas5P"`. The default is Dopri8, and
            Tsit5 in float32, but a small smooth model takes Taylor steps on a CPU. By default a
            member changes to the stiff solver Rodas5P for as long as it is stiff.

    Returns:
        A dataset, in which `...` stands for the dimensions of `vary`, `members` and `nearby`. A
        member that fails has NaN from its failure on.

        - `final[..., state]`: the states at `t_end`, or at the event that has stopped the member.
        - `status[...]`: how the integration ended, which is `ok` if it reached `t_end`.
        - `t_reached[...]`: the time at which it ended.
        - `steps[...]`: the number of steps, with the rejected ones.
        - `stiff[...]`: whether the member needed the stiff solver, unless a solver was named.
        - `trajectory[..., time, state]`: with `samples`, the states at those times.
        - `separation[..., time]`: with `samples` and `nearby`, the distance from the trajectory of
          the first start.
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
    t_end = positive_number("t_end", t_end, or_zero=True)
    keep_events = whole_number("keep_events", keep_events, 0)
    if keep_events and not model._events:
        raise InputError("the model has no events to keep")
    if model.discrete and not t_end.is_integer():
        raise InputError(f"a map's time counts iterations, so t_end cannot be {t_end:g}")
    ensemble = make_ensemble(model, shared["vary"], shared["members"])
    if nearby is not None:
        ensemble = with_axes(ensemble, nearby_axis(ensemble, nearby))
    settings = make_settings(shared, members=ensemble.size)
    field = model._field(settings.dtype)
    runner = EnsembleRunner.of(shared)
    # The separation compares members of different chunks, so it needs the result in memory.
    streams = nearby is None

    n_samples = _sample_count(samples)
    row_bytes = _result_bytes_per_member(model, field, n_samples)
    row_bytes += keep_events * _BYTES_FOR_A_FIRING * (2 + field.n_states)
    runner.require_room(
        ensemble.size * row_bytes * (1 if streams else _COPIES_FOR_SEPARATION),
        "ask for fewer members or samples",
        streams=streams,
        working_bytes=_least_working_bytes(ensemble, row_bytes, n_samples),
    )
    times = None if samples is None else _sample_times(samples, t_end)
    if times is not None and model.discrete:
        times = _whole_times(times, are_given=bool(np.ndim(samples)))

    if not settings.is_solver_named:
        solver = dataclasses.replace(settings.solver, patience=_PATIENCE)
        if _takes_taylor_steps(field, settings, shared["checkpoint"]):
            solver = Solver(TAYLOR, fallback=solver, patience=_PATIENCE)
        settings = dataclasses.replace(settings, solver=solver)
    observer = Observer() if times is None else Samples(field)
    logs = keep_events > 0
    compiled = settings.compile(
        lambda stepper: [trajectory_program(field, stepper, observer, logs_firings=logs)]
    )
    job = _Simulation(ensemble, field, compiled, settings.accuracy, t_end, times, keep_events)
    chunk_bytes = row_bytes + _program_bytes_per_member(field)
    work = ChunkJob(job, job.blank_variables(), compiled.engine, chunk_bytes, ensemble.size)

    options: dict[str, Any] = {"t_end": t_end, "nearby": nearby, "keep_events": keep_events or None}
    attrs = provenance("simulate", model, settings, compiled, **options)
    finish = None
    if nearby is not None and times is not None:
        finish = functools.partial(_with_separation, np.array(field.angles))
    result = runner.run(work, ensemble, _coordinates(model, times), attrs, finish, streams=streams)
    return with_advice(result)


class _Simulation:
    """The job of `simulate`, which integrates one chunk of members."""

    def __init__(
        self,
        ensemble: Ensemble,
        field: Field,
        compiled: Compiled,
        accuracy: Accuracy,
        t_end: float,
        times: np.ndarray | None,
        kept_events: int,
    ) -> None:
        self.ensemble = ensemble
        self.field = field
        self.compiled = compiled
        self.accuracy = accuracy
        self.t_end = t_end
        self.times = times
        self.rows = {"samples": 0 if times is None else len(times), "firings": kept_events}
        self.tables = {} if times is None else {"times": np.append(times, np.inf)}
        self.has_graph = has_graph(field, ensemble.size, self.rows["samples"])
        self.typical_sizes = typical_sizes(ensemble.model, field)

    def __call__(self, members: np.ndarray, worker: Worker) -> dict[str, Variable]:
        batch = self._allocate(len(members))
        y0, p = self.ensemble.compact_values(members)
        sizes = _initial_sizes(y0, self.typical_sizes)
        # A large start does not loosen the absolute tolerance, as the state may decay from there.
        initialise_batch(batch, self.field, y0, p, self.accuracy, np.minimum(sizes, 1))
        healthy = np.flatnonzero(batch.state["status"] == Status.ok)
        set_end_time(batch, self.field, healthy, self.t_end, self.accuracy.max_dt)
        worker.report(len(members) - len(healthy))
        worker.run(self.compiled.kernels[0], batch, healthy, share=1)
        flag_blow_ups(batch, self.field, sizes)
        return self._variables(batch)

    def blank_variables(self) -> dict[str, Variable]:
        """Return the variables of a chunk that has no members."""
        return self._variables(self._allocate(0))

    def _allocate(self, size: int) -> Batch:
        return Batch.allocate(self.compiled.programs[0], size, self.rows, self.tables)

    def _variables(self, batch: Batch) -> dict[str, Variable]:
        """Return the result's variables, from a batch that has run."""
        state = batch.state
        final = position(batch, self.field).astype(self.field.dtype, copy=False)
        final[(state["status"] != Status.ok) & (state["status"] != Status.stopped)] = np.nan
        # A flow's first iteration only evaluates the field at the start.
        steps = np.maximum(state["steps"] - (not self.field.is_map), 0)
        variables = {
            "final": described(final, "state at the end time", "state"),
            "status": status_variable(state["status"].astype(np.int8)),
            "t_reached": described(state["t"], "time at which the integration ended"),
            "steps": described(steps, "steps taken, rejected ones included"),
        }
        if self.compiled.solver.patience is not None:
            variables["stiff"] = stiff_variable(state["stiff"])
        if self.times is not None:
            samples = batch.outputs["samples"]
            variables["trajectory"] = described(samples, "sampled solution", "time", "state")
        if self.has_graph:
            variables |= graph_variables(self.field, samples, batch.given["p"])
        return variables | self._event_variables(batch) | self._auxiliary_variables(batch, final)

    def _event_variables(self, batch: Batch) -> dict[str, Variable]:
        """Return the counts of the model's events, and any that were kept."""
        if not self.field.events:
            return {}
        variables = {"event_count": described(batch.state["fired"], "number of firings", "event")}
        if "firings" not in batch.outputs:
            return variables
        rows = batch.outputs["firings"]
        numbers = np.nan_to_num(rows[:, :, 1] + 1).astype(np.int32)
        states = wrapped(rows[:, :, 2:], np.array(self.field.angles), np).astype(self.field.dtype)
        return variables | {
            "event_time": described(rows[:, :, 0].copy(), "time of the event", "firing"),
            "event_number": described(numbers, "which event it is, or 0 for none", "firing"),
            "event_state": described(states, "state just after the event", "firing", "state"),
        }

    def _auxiliary_variables(self, batch: Batch, final: np.ndarray) -> dict[str, Variable]:
        """Return the `aux` quantities of an XPPAUT file, if the model has any."""
        model = self.ensemble.model
        equations = model.rhs
        if not isinstance(equations, Equations) or not equations.auxiliary:
            return {}
        # All arguments broadcast to [member, time]. The end is taken as a series of one time.
        p = dict(zip(model.params, batch.given["p"].T[:, :, None], strict=True))
        at_end = equations.auxiliary_values(batch.state["t"][:, None], final[:, None], p)[:, 0]
        variables = {"aux_final": described(at_end, "at the end time", "aux")}
        if self.times is not None:
            sampled = equations.auxiliary_values(self.times, batch.outputs["samples"], p)
            variables["aux_trajectory"] = described(sampled, "at each sample", "time", "aux")
        return variables


def _sample_count(samples: Any) -> int:
    """Return the number of samples, without building their times, which may not fit in memory."""
    if samples is None:
        return 0
    if np.ndim(samples):
        return len(samples)
    return whole_number("samples", samples, 2)


def _sample_times(samples: Any, t_end: float) -> np.ndarray:
    """Return the times that `samples` asks for, after checking them."""
    if np.ndim(samples) == 0:
        return np.linspace(0, t_end, int(samples))
    try:
        times = np.array(samples, np.float64)
    except (TypeError, ValueError):
        raise InputError("samples must be a number of samples, or an array of times") from None
    if times.ndim != 1 or not len(times) or not (np.diff(times) > 0).all():
        raise InputError(
            "the times in samples must be a 1-D array that is not empty, and must rise"
        )
    if not 0 <= times[0] <= times[-1] <= t_end:
        raise InputError(f"the times in samples must lie between 0 and t_end = {t_end:g}")
    return times


def _whole_times(times: np.ndarray, *, are_given: bool) -> np.ndarray:
    """Return the times at which a map is sampled."""
    whole = np.unique(np.round(times))
    if are_given and not np.array_equal(whole, times):
        raise InputError("a map's time counts iterations, so the times in samples must be whole")
    return whole


def _result_bytes_per_member(model: Model, field: Field, n_samples: int) -> int:
    n_quantities = field.n_states + len(_auxiliary_names(model))
    n_times = n_samples + 1  # the final state is one more
    return n_times * n_quantities * field.dtype.itemsize + _BYTES_FOR_OUTCOME


def _program_bytes_per_member(field: Field) -> int:
    return _WORKING_BYTES_PER_STATE * field.n_states + _WORKING_BYTES_PER_PARAMETER * field.n_params


def _least_working_bytes(ensemble: Ensemble, row_bytes: int, n_samples: int) -> int:
    """Return the memory for the sample times, and for a chunk of one member on each core."""
    return min(ensemble.size, usable_cores()) * row_bytes + n_samples * _BYTES_PER_SAMPLE_TIME


def _takes_taylor_steps(field: Field, settings: Settings, checkpoint: Any) -> bool:
    """Return whether Taylor steps should take the place of the default solver.

    A checkpoint goes on with the solver that it began with. On a GPU, the coefficients of a series
    would not fit into the registers.
    """
    if settings.engine != "diffrax":
        earlier_solver = recorded(checkpoint, "solver")
        if earlier_solver:
            return earlier_solver == TAYLOR
    return settings.runs_on_the_cpu and suits_taylor(field)


def _initial_sizes(y0: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Return the size of each member's initial values, or the `typical` size where one is zero.

    If all members have the same start, there is only one row.
    """
    if (y0 == y0[:1]).all():
        y0 = y0[:1]
    sizes = np.nan_to_num(abs(y0), nan=1.0, posinf=1.0)
    return np.where(sizes > _ROUNDED_ZERO * typical, sizes, typical)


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
