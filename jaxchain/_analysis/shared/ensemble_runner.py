"""Running an analysis over an ensemble, with threads, a progress bar, checkpoints and clusters.

An analysis writes one function, its *job*, which computes the variables of a chunk of members. The
runner does the rest, and so gives it the keywords `progress`, `checkpoint`, `client` and `store`:

    runner = EnsembleRunner.of(shared)
    runner.require_room(ensemble.size * bytes_per_member, "ask for fewer members")
    compiled = settings.compile(lambda stepper: [trajectory_program(field, stepper, observer)])

    def job(members, worker):
        y0, p = ensemble.values(members)
        batch = Batch.allocate(compiled.programs[0], len(members))
        ...  # call `initialise_batch` and `set_end_time`, and run the batch with `worker.run`
        return variables_of(batch)

    blank = variables_of(Batch.allocate(compiled.programs[0], 0))
    work = ChunkJob(job, blank, compiled.engine, bytes_per_member, ensemble.size)
    result = runner.run(work, ensemble, coords={}, attrs=provenance(...))

`_analysis/simulate.py` is a whole example.
"""

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._categories import Regime, Status, UndecidedReason
from ..._engines.base import Engine
from ..._memory import require_memory
from ..._runner.chunks import Worker, as_slice
from ..._runner.dispatch import ChunkDispatcher, Keep, checked_client
from ..._runner.ensemble import Ensemble
from ..._runner.keywords import Path
from ..._runner.padding import padded
from ..._runner.progress import progress_bar
from ..._storage import zarr_store
from ..._storage.checkpoint import Arrays, Checkpoint
from .checkpoint_request import checkpoint_request, layout_entries
from .dataset import Variable, make_dataset

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class ChunkJob:
    """An analysis's job, with what the runner must know to cut it into chunks.

    A chunk consists of *units*. A unit is usually one member. Members that depend on each other,
    as the values of a sweep do, must run together, and then form one unit.
    """

    job: Callable[[np.ndarray, Worker], Mapping[str, Variable]]
    """It takes the indices of some units, and returns variables with a row for each member.

    - A member's row may not depend on which other units are in the chunk.
    - Several threads call it at once, so it may not write to anything that they share.
    - It is pickled for a cluster, with all that it refers to. A `Compiled` can be pickled, but a
      kernel or an engine on its own cannot.
    - The variables must include `status`.
    - A variable's last axis may be shorter than in `blank`, if nothing but NaN would follow.
    """
    blank: Mapping[str, Variable]
    """The same variables with no rows, which give the result's types, shapes and attributes."""
    engine: Engine
    """The engine that the job uses, which limits the number of threads and the size of a chunk."""
    bytes_per_unit: int
    """About how much memory the job needs for each unit."""
    units: int
    """The number of units."""
    places: Callable[[np.ndarray], np.ndarray] | None = None
    """Maps units to their members, in the order of the job's rows. None if a unit is a member."""


@dataclass(frozen=True)
class EnsembleRunner:
    """Turns a job into a dataset. Its fields are the shared keywords of the same names."""

    progress: bool | None
    checkpoint: Path | None
    client: Any
    store: Path | None = None

    @classmethod
    def of(cls, shared: Mapping[str, Any]) -> "EnsembleRunner":
        """Return the runner that an analysis's shared keywords ask for."""
        return cls(shared["progress"], shared["checkpoint"], shared["client"], shared["store"])

    def require_room(
        self, result_bytes: int, remedy: str, *, streams: bool = True, working_bytes: int = 0
    ) -> None:
        """Refuse a request that cannot fit in memory or on disk. Call this before compiling.

        It also checks the client, and the store's path.

        Args:
            result_bytes: The size of the whole result.
            remedy: What the error should advise, such as "ask for fewer members".
            streams: The same value that `run` will be given.
            working_bytes: What the run needs beside its result, however small its chunks are.
        """
        checked_client(self.client)
        if self.store is not None:
            zarr_store.writable_store(self.store, result_bytes)
        require_memory(working_bytes, remedy, "even a few members")
        if not streams:
            require_memory(result_bytes + working_bytes, remedy)
        elif self.store is None:
            require_memory(result_bytes + working_bytes, f"{remedy}, or stream it to a .zarr store")

    def arrays(self, work: ChunkJob, dispatcher: ChunkDispatcher) -> Arrays:
        """Run a job whose units are members, and return its bare rows."""
        return self._collect(work, dispatcher, work.units)

    def run(
        self,
        work: ChunkJob,
        ensemble: Ensemble,
        coords: Mapping[str, Any],
        attrs: Mapping[str, Any],
        finish: Callable[["xr.Dataset"], "xr.Dataset"] | None = None,
        *,
        streams: bool = True,
    ) -> "xr.Dataset":
        """Run the job for every member, and return the result. With a store, also write it there.

        Args:
            work: The job.
            ensemble: The members.
            coords: The coordinates of the variables' own dimensions, as for `make_dataset`.
            attrs: The result's attributes, from `provenance`.
            finish: A last change to a result in memory. A streamed result does not get it.
            streams: Whether each chunk may go straight to the store, if there is one, so that the
                result is never in memory. It must be false if `finish` is essential, or if the
                job has `places`.
        """
        dispatcher = self.dispatcher(ensemble, {**attrs, **layout_entries(work.blank, coords)})

        def dataset_of(arrays: Arrays) -> "xr.Dataset":
            """Return the result that has these values in the job's variables."""
            variables = {
                name: Variable(dims, arrays[name], variable_attrs)
                for name, (dims, _, variable_attrs) in work.blank.items()
            }
            return make_dataset(ensemble, variables, coords, attrs)

        if self.store is not None and streams and ensemble.axes:
            placeholders = _placeholders(work.blank, ensemble.size)
            self._stream(work, dispatcher, ensemble, dataset_of(placeholders))
            return zarr_store.open_store(self.store)
        result = dataset_of(self._collect(work, dispatcher, ensemble.size))
        return self.stored(finish(result) if finish else result)

    def dispatcher(self, ensemble: Ensemble, attrs: Mapping[str, Any]) -> ChunkDispatcher:
        """Open any checkpoint, and return the dispatcher for a run with these attributes.

        An analysis with several jobs, such as `basins`, calls this and `stored` in place of `run`.
        """
        checkpoint = None
        if self.checkpoint is not None:
            checkpoint = Checkpoint(self.checkpoint, checkpoint_request(ensemble, attrs))
        return ChunkDispatcher(checked_client(self.client), checkpoint)

    def stored(self, result: "xr.Dataset") -> "xr.Dataset":
        """Write a finished result to the store, if there is one, and return the result."""
        if self.store is not None:
            zarr_store.save_store(result, self.store)
        return result

    def _collect(self, work: ChunkJob, dispatcher: ChunkDispatcher, size: int) -> Arrays:
        """Return the rows of all `size` members, each variable as long as its longest row."""
        arrays: Arrays = {}
        lock = threading.Lock()

        def keep(units: np.ndarray, rows: Arrays) -> None:
            members = as_slice(work.places(units) if work.places else units)
            rows = _upgraded(rows, work.blank)
            for name, (_, blank, _) in work.blank.items():
                values = rows[name]
                with lock:
                    if name not in arrays:
                        arrays[name] = np.empty((size, *values.shape[1:]), blank.dtype)
                    elif values.shape[1:] != arrays[name].shape[1:]:
                        arrays[name] = padded(arrays[name], _room_for(values, arrays[name], blank))
                        values = padded(values, arrays[name].shape[-1])
                    may_grow = arrays[name].shape[1:] != blank.shape[1:]
                    if may_grow:
                        arrays[name][members] = values
                if not may_grow:  # so no thread will replace it, and several can fill it at once
                    arrays[name][members] = values

        self._gather(work, dispatcher, keep, is_thread_safe=True)
        return arrays

    def _stream(
        self, work: ChunkJob, dispatcher: ChunkDispatcher, ensemble: Ensemble, layout: "xr.Dataset"
    ) -> None:
        """Write each chunk to the store as it ends. `layout` is the result without its values."""
        part_size = dispatcher.part_size(ensemble.size, work.bytes_per_unit, work.engine)
        block = zarr_store.block_shape(ensemble.shape, part_size)
        # The status has exactly the ensemble's dimensions, under the names that the result uses.
        dims = [str(dim) for dim in layout["status"].dims]
        with zarr_store.writing(self.store, layout, dims, block) as write_block:

            def keep(members: np.ndarray, rows: Arrays) -> None:
                write_block(range(members[0], members[-1] + 1), _upgraded(rows, work.blank))

            self._gather(work, dispatcher, keep, zarr_store.blocks(ensemble.shape, block))

    def _gather(
        self,
        work: ChunkJob,
        dispatcher: ChunkDispatcher,
        keep: Keep,
        parts: Iterable[range] | None = None,
        *,
        is_thread_safe: bool = False,
    ) -> None:
        """Hand the rows of every chunk to `keep`, under a progress bar."""
        job = work.job  # `rows_of` is pickled, and so may not refer to `work`, which has an engine
        shapes = {name: values.shape for name, (_, values, _) in work.blank.items()}
        is_stored = self.checkpoint is not None or parts is not None

        def rows_of(units: np.ndarray, worker: Worker) -> Arrays:
            rows = {name: values for name, (_, values, _) in job(units, worker).items()}
            if not is_stored:
                return rows
            # On disk, every row has its full length.
            return {name: padded(values, shapes[name][-1]) for name, values in rows.items()}

        with progress_bar(work.units, self.progress) as report:
            dispatcher.gather(
                rows_of,
                range(work.units),
                keep,
                engine=work.engine,
                bytes_per_member=work.bytes_per_unit,
                report=report,
                parts=parts,
                is_thread_safe=is_thread_safe,
            )


def _room_for(values: np.ndarray, array: np.ndarray, blank: np.ndarray) -> int:
    """Return the length that `array` needs for these rows. It doubles, so that it seldom grows."""
    if values.shape[-1] <= array.shape[-1]:
        return int(array.shape[-1])
    return int(np.clip(2 * array.shape[-1], values.shape[-1], blank.shape[-1]))


def _placeholders(blank: Mapping[str, Variable], size: int) -> Arrays:
    """Return arrays with the types and shapes for `size` members, which take no memory."""
    return {
        name: np.broadcast_to(np.zeros((), values.dtype), (size, *values.shape[1:]))
        for name, (_, values, _) in blank.items()
    }


def _upgraded(rows: Arrays, blank: Mapping[str, Variable]) -> Arrays:
    """Return a chunk's rows, with the variables that the first release's checkpoints lack.

    Those are `stiff`, and a scan's `undecided_reason`.
    """
    if "stiff" in blank and "stiff" not in rows:
        rows = rows | {"stiff": np.zeros(len(rows["status"]), bool)}
    if "regime" not in rows or "undecided_reason" in rows:
        return rows
    has_failed = rows["status"] != Status.ok
    reasons = np.where(has_failed, UndecidedReason.failed, UndecidedReason.not_recorded)
    reasons = np.where(rows["regime"] == Regime.undecided, reasons, UndecidedReason.none)
    return rows | {"undecided_reason": reasons.astype(np.int8)}
