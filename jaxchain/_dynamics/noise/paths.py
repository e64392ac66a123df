"""Starting and advancing paths with noise."""

from dataclasses import dataclass

import numpy as np

from ..._categories import Status
from ..._engines.choice import Compiled
from ..._model.field import Field
from ..._program.base import Batch
from ..._program.start import largest_bound, most_steps
from ..._program.tangents import generic_direction
from ..._runner.chunks import Worker
from ..._runner.ensemble import Ensemble
from ..boxes import initial_sizes

_TOLERANCE = 4e-3
"""The estimated error, relative to a state, at which steps of the usual fineness shorten. The true
error is far smaller, as the estimate is of a lower order."""

_TOLERANCE_POWER = 1.5
"""The tolerance goes with this power of the fineness. So the bias goes with its square, both where
the noise limits the step and where the drift does."""

_NEARNESS = 0.1
"""At the usual fineness, a threshold or a population's zero is over three standard deviations of a
step away, unless the step is one of the finest."""

_FINEST_SHARE = 1 / 1024
"""The steps beside a population's zero are this share of the longest. They are only Euler's."""

_BLOW_UP_SIZE = 1e4  # A path that stalls beyond this multiple of its size has blown up.

_WORD = 1 << 32

_BYTES_FOR_A_PATH = 160
_BYTES_FOR_A_NUMBER = 8
_NUMBERS_FOR_A_STATE = 6  # the state, its size, a source, and the copies on the way to a result


@dataclass(frozen=True)
class Steps:
    """How finely paths are integrated."""

    cell_length: float
    """The spacing of the grid on which the Brownian increments are drawn."""
    fineness: float = 1.0
    """A factor on all steps that are cut shorter than a cell for accuracy."""
    in_each_cell: int = 1
    """The least number of steps in a cell."""
    finest_share: float = _FINEST_SHARE
    tolerance: float = _TOLERANCE


@dataclass(frozen=True)
class Paths:
    """All that is needed to run any paths of one ensemble. It pickles, for a cluster."""

    ensemble: Ensemble
    field: Field
    compiled: Compiled
    """Its one program is a `path_program`."""
    typical_sizes: np.ndarray
    steps: Steps
    seed: int
    members_to_a_stream: int
    """So many consecutive members get the same random numbers."""
    max_steps: int | None

    def bytes_for_a_path(self, n_samples: int) -> int:
        """Return about how much memory one path takes while it runs."""
        numbers = self.field.n_params + self.field.n_states * (_NUMBERS_FOR_A_STATE + n_samples)
        return _BYTES_FOR_A_PATH + _BYTES_FOR_A_NUMBER * numbers

    def start(
        self, members: np.ndarray, paths: np.ndarray, times: np.ndarray | None = None
    ) -> Batch:
        """Return a batch at time zero, with a row for each of these members and its path."""
        times = np.append([] if times is None else times, np.inf)
        program = self.compiled.programs[0]
        batch = Batch.allocate(program, len(members), {"samples": len(times) - 1}, {"times": times})
        state, given = batch.state, batch.given
        if not len(members):
            return batch
        y0, p = self.ensemble.compact_values(members)
        with np.errstate(over="ignore"):  # A start that is too large for float32 is flagged.
            y0 = y0.astype(self.field.dtype)
            given.fill("p", p)
        is_faulty = np.isnan(p).any(axis=1) | ~np.isfinite(y0).all(axis=1)
        state.fill("y", y0)
        state.fill("status", np.where(is_faulty, Status.not_finite, Status.ok))
        state.fill("h", np.inf)
        state.fill("sample_time", times[0])
        sizes = initial_sizes(y0, self.typical_sizes)
        given.fill("sizes", sizes)
        if "vector" in state:
            state.fill("vector", sizes * generic_direction(self.field.n_states))

        identity = np.empty((len(members), 4), np.int32)
        identity[:, :2] = np.array(divmod(self.seed, _WORD)[::-1]).astype(np.int32)
        identity[:, 2] = members // self.members_to_a_stream
        identity[:, 3] = paths
        given.fill("identity", identity)

        steps = self.steps
        longest = steps.cell_length / steps.in_each_cell
        given.fill("cell_length", steps.cell_length)
        given.fill("longest", longest)
        given.fill("finest", longest * steps.finest_share)
        given.fill("tolerance", steps.tolerance * steps.fineness**_TOLERANCE_POWER)
        given.fill("nearness", _NEARNESS * steps.fineness)
        given.fill("bound", largest_bound(self.field.dtype))
        given.fill("max_steps", most_steps(self.max_steps))
        return batch

    def advance(self, batch: Batch, t_stop: float, worker: Worker, share: float = 0.0) -> None:
        """Run the healthy paths of a batch up to this time. Each counts as `share` of progress."""
        batch.given.fill("t_stop", t_stop)
        healthy = np.flatnonzero(batch.state["status"] == Status.ok)
        worker.report(share * (batch.size - len(healthy)))
        worker.run(self.compiled.kernels[0], batch, healthy, share)

        status = batch.state["status"]
        stuck = np.flatnonzero((status == Status.stalled) | (status == Status.not_finite))
        if len(stuck):
            is_far = abs(batch.state["y"][stuck]) > _BLOW_UP_SIZE * batch.given["sizes"][stuck]
            status[stuck[is_far.any(axis=1) & (batch.state["t"][stuck] > 0)]] = Status.diverged

    def position(self, batch: Batch) -> np.ndarray:
        """Return each path's states, with no population below zero."""
        y = batch.state["y"]
        return np.where(np.array(self.field.positive) & (y < 0), 0, y)

    def log_stretch(self, batch: Batch) -> np.ndarray:
        """Return the logarithm of the length of each path's tangent vector."""
        length = np.linalg.norm(batch.state["vector"] / batch.given["sizes"], axis=1)
        with np.errstate(divide="ignore"):
            return batch.state["doublings"] * np.log(2) + np.log(length)


def is_sound(batch: Batch) -> np.ndarray:
    """Return which paths have not failed. One that an event has stopped has not."""
    status = batch.state["status"]
    return (status == Status.ok) | (status == Status.stopped)


def held_samples(paths: Paths, batch: Batch) -> np.ndarray:
    """Return the samples `[path, time, state]`, in which a stopped path keeps its last state."""
    samples = batch.outputs["samples"]
    stopped = np.flatnonzero(batch.state["status"] == Status.stopped)
    final = paths.position(batch)[stopped, None]
    samples[stopped] = np.where(np.isnan(samples[stopped]), final, samples[stopped])
    return samples
