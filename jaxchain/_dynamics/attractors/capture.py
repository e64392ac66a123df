"""The quick way to learn where a start ends: stop it in the capture set of a known attractor."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._categories import Status
from ..._program.base import Batch
from ..._program.member_arrays import MemberArrays
from ..._program.start import flag_blow_ups
from ..._runner.chunks import Worker
from ..._storage.checkpoint import Arrays
from .capture_grid import kernel_tables
from .criteria import CAPTURE
from .limit_sets import CaptureSet, LimitSet, Stability
from .orbits import AperiodicSet, HeteroclinicCycle
from .starts import Starts, StartSource
from .system import System
from .tolerances import USUAL, Tolerance

_DWELLS_ALLOWED = 4  # The time that probes get to be captured, which allows for some lapses.
_MAX_DWELL_STEPS = 1_000_000  # Bounds the cost of that time for a slow attractor.
_TRANSIENT_PATH_PARTS = 16  # The first of so many parts of a path has some forty returns.
MIN_DISPATCHED = 8192  # Fewer members are not worth a checkpoint or a cluster.
_DIGESTED_STARTS = 64  # Enough of a job's starts to tell it from the map's other jobs.
_LAYOUT = 3  # It is raised when a chunk gets other arrays, so that older chunks are not read.
_BYTES_PER_STATE = 100  # The memory that a running member takes for each state.
_BYTES_PER_PARAMETER = 8


class Captured(NamedTuple):
    """What became of some members in a run of the capture kernel.

    Checkpoints store these under the same names, but `number` as the frame's `row`.
    """

    number: np.ndarray
    """The number of the limit set that captured each member, or -1."""
    status: np.ndarray
    is_far: np.ndarray
    """Whether it ended far beyond all starts and known sets, so that it may be escaping."""
    transient: np.ndarray
    """How long it ran before its stay in the capture set, in the flow's time scales."""
    is_stiff: np.ndarray
    """Whether it changed to the stiff solver."""


class Capturer:
    """The capture kernel, loaded with the capture sets of some attractors.

    Attributes:
        extent: How far the starts and the known sets reach from the origin, in each state.
        dwell_steps: The number of steps that the longest dwell takes.
        tables: The kernel's tables.
        numbers: The number of the limit set in each row of the table of frames.
        is_aperiodic: Which of those rows belong to chaos or a torus.
        first_row: The first of each case's rows in that table.
        last_row: The last of them.
    """

    def __init__(
        self,
        system: System,
        limit_sets: Sequence[LimitSet] = (),
        capture_sets: Mapping[int, CaptureSet] | None = None,
        *,
        stops_far_out: bool = False,
    ) -> None:
        """Build the kernel's tables.

        Args:
            system: The system in which the starts run.
            limit_sets: All known sets, whether or not they attract.
            capture_sets: The capture sets to use, by their attractor's place in `limit_sets`.
                Without any, a run only shows which members fail or go far out.
            stops_far_out: Whether every run stops a member that goes far out. The stiff solver
                could follow an escape until rounding ends it, and then on to some attractor.
        """
        self.system = system
        self._stops_far_out = stops_far_out
        if capture_sets is None or not can_capture(system):
            capture_sets = {}
        numbers = sorted(capture_sets, key=lambda number: limit_sets[number].case)
        attractors = [limit_sets[number] for number in numbers]
        self.tables = kernel_tables(system.n, attractors, [capture_sets[i] for i in numbers])

        # These have an entry for each row of the table of frames, where row 0 captures nothing.
        self.numbers = np.array([-1, *numbers])
        self.is_aperiodic = np.array([False, *(isinstance(a, AperiodicSet) for a in attractors)])
        self._species = np.array([np.zeros(system.n, bool), *map(_species_on, attractors)])
        self._signs = np.array([np.zeros(system.n), *(each.signs for each in attractors)])
        self.first_row, self.last_row = _rows_of_cases(attractors, len(system.p))

        self._is_stiff_case = np.zeros(len(system.p), bool)
        self._is_stiff_case[[each.case for each in limit_sets if each.outcome.is_stiff]] = True

        bounded = [each.points for each in attractors] + [*map(_bounded_points, limit_sets)]
        extents = [abs(points - system.origin).max(axis=0, initial=0) for points in bounded]
        self.extent = np.max([system.reach, *extents], axis=0)
        dwell_steps = [capture_sets[i].dwell / limit_sets[i].outcome.step for i in capture_sets]
        self.dwell_steps = max(dwell_steps, default=0.0)

    def run(
        self,
        source: StartSource,
        members: np.ndarray,
        steps: int,
        keep: Callable[[np.ndarray, Captured], None],
        tolerance: Tolerance = USUAL,
    ) -> None:
        """Run members for up to `steps`.

        `keep` receives each chunk of members and what became of them, so that a large map never
        has all its results in memory.
        """

        def keep_rows(chunk: np.ndarray, rows: Arrays) -> None:
            keep(chunk, self._captured(rows))

        self._gather(source, members, steps, keep_rows, tolerance=tolerance, resumable=False)

    def run_all(self, starts: Starts, steps: int, tolerance: Tolerance = USUAL) -> Captured:
        """Run all of a few starts as `run` does, and return what became of them."""
        size = len(starts)
        kinds = (int, np.int8, bool, np.float32, bool)
        result = Captured(*(np.zeros(size, kind) for kind in kinds))

        def keep(chunk: np.ndarray, captured: Captured) -> None:
            for whole, part in zip(result, captured, strict=True):
                whole[chunk] = part

        self.run(starts, np.arange(size), steps, keep, tolerance)
        return result

    def advance(self, starts: Starts, steps: int) -> tuple[Captured, Starts]:
        """Run a few starts for up to `steps`, and also return where each one stopped.

        One that goes far out stops there, while its escape is still cheap to follow.
        """
        chunks: list[np.ndarray] = []
        parts: list[Arrays] = []

        def keep(chunk: np.ndarray, rows: Arrays) -> None:
            chunks.append(chunk)
            parts.append(rows)

        self._gather(starts, np.arange(len(starts)), steps, keep, tolerance=USUAL, resumable=True)
        order = np.argsort(np.concatenate(chunks))
        rows = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
        return self._captured(rows), Starts(starts.case, rows["t"], rows["y"])

    def _captured(self, rows: Arrays) -> Captured:
        return Captured(self.numbers[rows["row"]], *(rows[name] for name in Captured._fields[1:]))

    def _gather(
        self,
        source: StartSource,
        members: np.ndarray,
        steps: int,
        keep: Callable[[np.ndarray, Arrays], None],
        *,
        tolerance: Tolerance,
        resumable: bool,
    ) -> None:
        """Run the members in chunks. The rows of a `resumable` run say where each one stopped."""

        def job(chunk: np.ndarray, worker: Worker) -> Arrays:
            return self._run_chunk(source[chunk], worker, steps, tolerance, resumable)

        system = self.system
        sample = source[members[:: 1 + len(members) // _DIGESTED_STARTS]]
        request: tuple[object, ...] = (
            _LAYOUT,
            steps,
            *tolerance.digested,
            resumable,
            self._is_stiff_case,
        )
        if self._stops_far_out:
            request += ("stops far out",)
        size = _BYTES_PER_STATE * system.n + _BYTES_PER_PARAMETER * system.field.n_params
        system.gather(
            job,
            members,
            keep,
            bytes_per_member=size,
            min_members=MIN_DISPATCHED,
            inputs=(*request, self.extent, *self.tables.values(), *vars(sample).values()),
        )

    def _run_chunk(
        self, starts: Starts, worker: Worker, steps: int, tolerance: Tolerance, resumable: bool
    ) -> Arrays:
        """Run one batch, and return the arrays that a checkpoint stores for it."""
        system = self.system
        program, kernel = system.capture_kernel(len(self.numbers), is_tight=tolerance.slack < 1)
        batch = Batch.allocate(program, len(starts), tables=self.tables)
        state = batch.state
        given = batch.given
        system.begin(batch, starts)
        given["first"][:] = self.first_row[starts.case]
        given["last"][:] = self.last_row[starts.case]
        given["mask"][:] = len(self.tables["cells"]) - 2
        given["enough_steps"][:] = steps
        state["candidate"][:] = given["first"]
        # Where the way to a known set was stiff, a start sets out with the stiff solver. It would
        # take thousands of explicit steps to show that again, and it changes back if it can.
        state["switched"][:] = self._is_stiff_case[starts.case]
        pauses = resumable or self._stops_far_out
        if pauses:
            pause_at = abs(system.origin) + CAPTURE.pause_factor * self.extent
            given["bound"][:] = np.minimum(given["bound"], pause_at)

        run_kernel = functools.partial(worker.run, kernel, batch)
        tolerance.run(batch, system.time_scale[starts.case], run_kernel)
        if pauses:
            # Passing the lowered bound is a pause, and no failure.
            state["status"][state["status"] == Status.diverged] = Status.ok
        flag_blow_ups(batch, system.field, system.reach)
        rows = self._judge(starts, state)
        if resumable:
            rows |= {"t": state["t"], "y": system.restart_states(batch)}
        return rows

    def without_impossible(
        self, row: np.ndarray, first_y: np.ndarray, is_absent: np.ndarray
    ) -> np.ndarray:
        """Return the frames that captured some members, with 0 for a capture that cannot be true.

        `first_y` holds the members' starts, and `is_absent` the states that are zero at the end.
        """
        if is_absent.any():
            # Without a species, a member cannot reach an attractor that has it, however near.
            row = np.where((is_absent & self._species[row]).any(axis=1), 0, row)
        if self.system.keeps_sign.any():
            # Nor can a state that keeps its sign reach the other side of zero.
            row = np.where((self._signs[row] * np.sign(first_y) < 0).any(axis=1), 0, row)
        return row

    def _judge(self, starts: Starts, state: MemberArrays) -> Arrays:
        """Return which frame captured each member, its status, and whether it is far out."""
        system = self.system
        row = np.where(state["captured"], state["candidate"], 0)
        row = self.without_impossible(row, starts.y, (state["y"] == 0) & (state["depth"] == 0))

        status = state["status"].astype(np.int8)
        is_doubtful = _may_have_crossed(system, starts, state)
        row[is_doubtful] = 0
        status[is_doubtful] = Status.ok
        if system.settings.accuracy.max_steps is None:
            # Steps that barely move may be those of a slow escape, which following can tell.
            status[status == Status.step_limit] = Status.ok

        is_far = np.zeros(len(row), bool)
        uncaptured = np.flatnonzero(row == 0)
        distance = abs(state["y"][uncaptured] - system.origin)
        is_far[uncaptured] = (distance > CAPTURE.far_factor * self.extent).any(axis=1)
        transient = (state["t"] - starts.t - state["score"]) / system.time_scale[starts.case]
        return {
            "row": row,
            "status": status,
            "is_far": is_far & ~is_doubtful,
            "transient": np.minimum(transient, np.finfo(np.float32).max).astype(np.float32),
            "is_stiff": state["stiff"],
        }


def _bounded_points(limit_set: LimitSet) -> np.ndarray:
    """Return a set's points, without any that may lie on the way to infinity.

    The path of a chaotic transient can end in a slow escape, and such an escape can itself pass for
    chaos. If those points counted, a start would be far out only when it is too costly to follow.
    """
    if not isinstance(limit_set, AperiodicSet):
        return limit_set.points
    if limit_set.stability == Stability.transient:
        return limit_set.points[: limit_set.original_rows // _TRANSIENT_PATH_PARTS]
    return limit_set.points[:0] if limit_set.stability == Stability.unknown else limit_set.points


def _rows_of_cases(attractors: Sequence[LimitSet], cases: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each case's first and last row of frames, or 0 for a case that has no attractor.

    The attractors are sorted by case, and have the rows from 1 on.
    """
    sorted_cases = [attractor.case for attractor in attractors]
    first = np.searchsorted(sorted_cases, np.arange(cases)) + 1
    last = np.searchsorted(sorted_cases, np.arange(cases), "right")
    has_rows = first <= last
    return np.where(has_rows, first, 0), np.where(has_rows, last, 0)


def _species_on(attractor: LimitSet) -> np.ndarray:
    """Return the populations without which a trajectory cannot reach an attractor."""
    if isinstance(attractor, HeteroclinicCycle):
        return attractor.system.positive & ~attractor.extinct
    return attractor.system.positive & attractor.points.all(axis=0)


def _may_have_crossed(system: System, starts: Starts, state: MemberArrays) -> np.ndarray:
    """Return which members crawled for ages and then moved quickly again.

    A start that creeps up to a double root gets there to within the solver's error, and that error
    carries it across. Such a member must be followed instead.
    """
    if system.compiled.engine.stepper.implicit:
        return np.zeros(len(starts), bool)  # Its steps are long whatever the time scale.
    mean_step = (state["t"] - starts.t) / np.maximum(state["steps"], 1)
    has_crawled = mean_step > CAPTURE.crawl_factor * system.time_scale[starts.case]
    is_quick_again = CAPTURE.crawl_factor * state["h"] < mean_step
    return has_crawled & is_quick_again & ~state["stiff"]


def captured_with_longer_dwells(
    attractor: LimitSet, width: np.ndarray, starts: Starts
) -> Iterator[tuple[CaptureSet, Starts]]:
    """Yield capture sets with ever longer dwells, and where each stopped the starts it captured.

    A basin's boundary may cut through the cells of this width. They are safe all the same if every
    start that stays in them for long enough goes on to the attractor. The caller checks that.
    """
    # Each pair has the multiples of the usual dwell that are tested, and that are then used.
    factors = [(float(factor), factor) for factor in CAPTURE.longer_dwells]
    if isinstance(attractor, AperiodicSet):
        factors.insert(0, (1 / CAPTURE.dwell_margin, 1))
    for tested, used in factors:
        capture_set = CaptureSet(width, used * attractor.min_dwell)
        steps = _DWELLS_ALLOWED * capture_set.dwell / attractor.outcome.step
        on_trial = CaptureSet(width, tested * attractor.min_dwell)
        capturer = Capturer(attractor.system, [attractor], {0: on_trial})
        captured, stops = capturer.advance(starts, int(min(steps, _MAX_DWELL_STEPS)))
        yield capture_set, stops[captured.number >= 0]


def can_capture(system: System) -> bool:
    """Return whether a grid can describe an attractor. Under forcing, that takes a known period."""
    return system.field.period is not None or not system.field.uses_time


def captures_members(limit_set: LimitSet) -> bool:
    """Return whether the kernel can stop members at this set."""
    has_capture_set = limit_set.is_attractor and limit_set.capture_set is not None
    return has_capture_set and can_capture(limit_set.system)
