"""The jobs of `simulate`, each of which integrates one chunk of members."""

from abc import ABC, abstractmethod

import numpy as np

from ..._categories import Status
from ..._dynamics.boxes import initial_sizes, typical_sizes
from ..._dynamics.noise.paths import Paths
from ..._engines.choice import Compiled
from ..._model.equations import Equations
from ..._model.field import Field
from ..._model.model import Model
from ..._program.angles import wrapped
from ..._program.base import Batch
from ..._program.delays.past import ring_bytes
from ..._program.sensitivities import Sensitivities
from ..._program.start import Accuracy, flag_blow_ups, initialise_batch, position, set_end_time
from ..._runner.chunks import Worker
from ..._runner.ensemble import Ensemble
from .dataset import Variable, described, status_variable, stiff_variable
from .derivatives import derivative_variables, start_derivatives
from .ensemble_runner import ChunkJob
from .long_past import with_enough_past
from .map_graph import graph_variables, has_graph

# These estimates of memory set the size of a chunk, and so the names of a checkpoint's files.
_WORKING_BYTES_PER_STATE = 100  # the arrays of the program's state and givens
_WORKING_BYTES_PER_PARAMETER = 8


class Simulation(ABC):
    """A job that runs members up to `t_end`, and samples them at the `times` if there are any."""

    has_graph = False
    derivatives: Sensitivities | None = None

    def __init__(
        self, model: Model, field: Field, compiled: Compiled, t_end: float, times: np.ndarray | None
    ) -> None:
        self.model = model
        self.field = field
        self.compiled = compiled
        self.t_end = t_end
        self.times = times

    @abstractmethod
    def __call__(self, members: np.ndarray, worker: Worker) -> dict[str, Variable]:
        """Run these members, and return the result's variables for them."""

    @abstractmethod
    def blank_variables(self) -> dict[str, Variable]:
        """Return the variables of a chunk that has no members."""

    @abstractmethod
    def _position(self, batch: Batch) -> np.ndarray:
        """Return the states of a batch's members, in an array of their own."""

    def as_chunk_job(self, size: int, row_bytes: int) -> ChunkJob:
        """Return this job for `size` members, each of which takes `row_bytes` in the result."""
        components = self.derivatives.size if self.derivatives else self.field.n_states
        n_bytes = row_bytes + _WORKING_BYTES_PER_STATE * components + ring_bytes(self.field)
        n_bytes += _WORKING_BYTES_PER_PARAMETER * self.field.n_params
        return ChunkJob(self, self.blank_variables(), self.compiled.engine, n_bytes, size)

    def _variables(self, batch: Batch) -> dict[str, Variable]:
        """Return the result's variables, from a batch that has run."""
        state = batch.state
        final = self._position(batch).astype(self.field.dtype, copy=False)
        final[(state["status"] != Status.ok) & (state["status"] != Status.stopped)] = np.nan
        # The first iteration of a flow without noise only evaluates the field at the start.
        steps = np.maximum(state["steps"] - (not (self.field.is_map or self.field.noise)), 0)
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
        model = self.model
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


class Trajectories(Simulation):
    """The job for a model without noise."""

    def __init__(
        self,
        ensemble: Ensemble,
        field: Field,
        compiled: Compiled,
        accuracy: Accuracy,
        t_end: float,
        times: np.ndarray | None,
        kept_events: int,
        derivatives: Sensitivities | None = None,
    ) -> None:
        super().__init__(ensemble.model, field, compiled, t_end, times)
        self.ensemble = ensemble
        self.accuracy = accuracy
        self.rows = {"samples": 0 if times is None else len(times), "firings": kept_events}
        self.rows["sampled_derivatives"] = self.rows["samples"]
        self.derivatives = derivatives
        self.tables = {} if times is None else {"times": np.append(times, np.inf)}
        self.has_graph = has_graph(field, ensemble.size, self.rows["samples"])
        self.typical_sizes = typical_sizes(ensemble.model, field)

    def __call__(self, members: np.ndarray, worker: Worker) -> dict[str, Variable]:
        if self.field.delays:
            return with_enough_past(self._run, members, worker)
        return self._run(members, worker)

    def blank_variables(self) -> dict[str, Variable]:
        return self._with_derivatives(self._allocate(0, 0), self.typical_sizes)

    def _run(self, members: np.ndarray, worker: Worker, past_rows: int = 0) -> dict[str, Variable]:
        batch = self._allocate(len(members), past_rows)
        y0, p = self.ensemble.compact_values(members)
        sizes = initial_sizes(y0, self.typical_sizes)
        # A large start does not loosen the absolute tolerance, as the state may decay from there.
        initialise_batch(batch, self.field, y0, p, self.accuracy, np.minimum(sizes, 1))
        if self.derivatives:
            start_derivatives(batch, self.derivatives, sizes, p)
        healthy = np.flatnonzero(batch.state["status"] == Status.ok)
        set_end_time(batch, self.field, healthy, self.t_end, self.accuracy.max_dt)
        worker.report(len(members) - len(healthy))
        worker.run(self.compiled.kernels[0], batch, healthy, share=1)
        flag_blow_ups(batch, self.field, sizes)
        return self._with_derivatives(batch, sizes)

    def _with_derivatives(self, batch: Batch, sizes: np.ndarray) -> dict[str, Variable]:
        variables = self._variables(batch)
        if self.derivatives is None:
            return variables
        final = variables["final"].values
        return variables | derivative_variables(batch, self.derivatives, final, sizes)

    def _allocate(self, size: int, past_rows: int) -> Batch:
        rows = self.rows | {"past": past_rows}
        return Batch.allocate(self.compiled.programs[0], size, rows, self.tables)

    def _position(self, batch: Batch) -> np.ndarray:
        return position(batch, self.field)


class NoisyTrajectories(Simulation):
    """The job for a model with noise.

    Its members are numbered as along the axes of `paths.ensemble`, but with the paths before the
    last `n_starts` of those.
    """

    def __init__(
        self, paths: Paths, n_paths: int, n_starts: int, t_end: float, times: np.ndarray | None
    ) -> None:
        super().__init__(paths.ensemble.model, paths.field, paths.compiled, t_end, times)
        self.paths = paths
        self.n_paths = n_paths
        self.n_starts = n_starts

    def __call__(self, members: np.ndarray, worker: Worker) -> dict[str, Variable]:
        rest, start = np.divmod(members, self.n_starts)
        member, path = np.divmod(rest, self.n_paths)
        batch = self.paths.start(member * self.n_starts + start, path, self.times)
        self.paths.advance(batch, self.t_end, worker, share=1)
        return self._variables(batch)

    def blank_variables(self) -> dict[str, Variable]:
        nobody = np.zeros(0, int)
        return self._variables(self.paths.start(nobody, nobody, self.times))

    def _position(self, batch: Batch) -> np.ndarray:
        return self.paths.position(batch)
