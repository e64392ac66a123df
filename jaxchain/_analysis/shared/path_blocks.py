"""Running many paths of each member, of which only summaries are kept.

A member's paths are cut into *blocks*, whose size follows from the request alone. Each block is
summarised as soon as it has run. So more paths take hardly any more memory, and the result
does not depend on where or in what order the blocks ran.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._categories import Status
from ..._dynamics.noise.paths import Paths
from ..._program.base import Batch
from ..._runner.chunks import Worker
from ..._runner.progress import progress_bar
from ..._storage.checkpoint import Arrays
from .checkpoint_request import layout_entries
from .dataset import Variable, described, make_dataset, status_variable, warn_of_failures
from .ensemble_runner import EnsembleRunner
from .noisy_paths import NoisyRequest

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_BYTES = 16 << 20
_BLOCK_PATHS = (1024, 8192)
"""A block has about that many bytes, within these numbers of paths. With fewer, the mean of the
blocks' quantiles would be biased."""

_LEAST_PARTS = 16  # of a large run, so that threads end together and a crash loses little
_LEAST_PATHS_IN_A_PART = 512
_WORKING_COPIES = 3  # A block's samples are copied as they are sorted and centred.


@dataclass(frozen=True)
class Blocks:
    """Some blocks that are about to run, as the rows of one batch."""

    paths: Paths
    batch: Batch
    worker: Worker
    is_wanted: np.ndarray
    """`[block, path]`. It is false for the few paths that only fill up a member's last block."""

    def advance(self, t_stop: float, share: float = 1.0) -> None:
        """Run the paths up to this time, which is this `share` of their work."""
        self.paths.advance(self.batch, t_stop, self.worker, share)

    def by_block(self, values: np.ndarray, counts: np.ndarray | bool = True) -> np.ndarray:
        """Turn `[row, ...]` into `[block, ..., path]`, with NaN for a row that does not count."""
        shape = self.is_wanted.shape
        arranged = np.moveaxis(values.reshape(*shape, *values.shape[1:]), 1, -1).astype(float, "C")
        is_left_out = ~(self.is_wanted.ravel() & counts).reshape(shape)
        np.moveaxis(arranged, -1, 1)[is_left_out] = np.nan
        return arranged


Summarise = Callable[[Blocks], Arrays]
"""It runs some blocks, and returns arrays with a row for each. It is pickled for a cluster."""


@dataclass(frozen=True)
class _Job:
    """Runs the blocks with these numbers. They are counted member by member."""

    paths: Paths
    n_paths: int
    n_blocks: int
    times: np.ndarray | None
    summarise: Summarise

    @property
    def block_size(self) -> int:
        return math.ceil(self.n_paths / self.n_blocks)

    def __call__(self, numbers: np.ndarray, worker: Worker) -> Arrays:
        members, places = np.divmod(numbers, self.n_blocks)
        paths = places[:, None] * self.block_size + np.arange(self.block_size)
        batch = self.paths.start(members.repeat(self.block_size), paths.ravel(), self.times)
        blocks = Blocks(self.paths, batch, worker.scaled(1 / self.block_size), paths < self.n_paths)
        rows = self.summarise(blocks)
        status = blocks.by_block(batch.state["status"])
        return rows | {"statuses": np.stack([(status == each).sum(axis=1) for each in Status], 1)}


class BlockRun:
    """The summaries of all blocks of one request, and the result that is made of them.

    Attributes:
        summaries: What `summarise` has returned, as `[member, block, ...]`.
    """

    def __init__(
        self,
        request: NoisyRequest,
        runner: EnsembleRunner,
        summarise: Summarise,
        attrs: Mapping[str, Any],
        *,
        times: np.ndarray | None = None,
        numbers_in_a_summary: int,
    ) -> None:
        """Run them. The `times` are sampled, and `attrs` must hold all that changes the result."""
        paths = request.paths
        self._ensemble = paths.ensemble
        self._runner = runner
        self._attrs = attrs
        path_bytes = paths.bytes_for_a_path(0 if times is None else len(times))
        most = int(np.clip(_BLOCK_BYTES // path_bytes, *_BLOCK_PATHS))
        job = _Job(paths, request.n_paths, math.ceil(request.n_paths / most), times, summarise)
        size = self._ensemble.size * job.n_blocks
        block_bytes = _WORKING_COPIES * job.block_size * path_bytes
        runner.require_room(
            size * numbers_in_a_summary * np.dtype(float).itemsize * _WORKING_COPIES,
            "ask for fewer members or samples",
            streams=False,
            working_bytes=block_bytes,
        )
        of_times = layout_entries({}, {} if times is None else {"time": times})
        dispatcher = runner.dispatcher(self._ensemble, {**attrs, **of_times})
        engine = paths.compiled.engine
        wanted = max(size // _LEAST_PARTS, _LEAST_PATHS_IN_A_PART // job.block_size)
        part = max(min(wanted, engine.limits().bytes // block_bytes, most // job.block_size), 1)
        # One thread's part would leave the others idle, so a small run is spread path by path.
        is_small = size < engine.workers * part and not (runner.checkpoint or runner.client)
        parts = None if is_small else (range(i, min(i + part, size)) for i in range(0, size, part))
        with progress_bar(size, runner.progress, "blocks of paths") as report:
            sizes: dict[str, Any] = {"bytes_per_member": block_bytes, "parts": parts}
            arrays = dispatcher.all_rows(job, size, engine=engine, report=report, **sizes)
        self.summaries = {
            name: values.reshape(self._ensemble.size, job.n_blocks, *values.shape[1:])
            for name, values in arrays.items()
        }

    def result(
        self,
        variables: Mapping[str, Variable],
        coords: Mapping[str, Any],
        axes_of: Mapping[str, Any] | None = None,
    ) -> "xr.Dataset":
        """Return the dataset, with the members' statuses, and warn of the paths that failed."""
        counts = self.summaries["statuses"].sum(axis=1)
        n_paths = counts.sum()
        counts[:, [Status.ok, Status.stopped]] = 0
        warn_of_failures(counts.sum(axis=0), n_paths, "paths")
        variables = {
            **variables,
            "failed": described(counts.sum(axis=1), "number of paths that failed"),
            "status": status_variable(counts.argmax(axis=1).astype(np.int8)),
        }
        dataset = make_dataset(self._ensemble, variables, coords, self._attrs, axes_of)
        return self._runner.stored(dataset)
