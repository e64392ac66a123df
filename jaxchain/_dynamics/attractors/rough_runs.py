"""Runs of the rough capture kernel over the starts of a map."""

from typing import NamedTuple

import numpy as np

from ..._program.base import Batch
from ..._program.grid_rows import GridRows
from ..._program.rough_capture import ROUGH_DTYPE, CommonNumbers, RoughLayout
from ..._program.start import ABSOLUTE_BELOW, UNBOUNDED
from ..._runner.chunks import Worker, is_consecutive
from ..._storage.checkpoint import Arrays
from .capture import MIN_DISPATCHED, Capturer
from .criteria import ROUGH
from .starts import Region

_MOST_SHARED_FRAMES = 6  # The kernel grows with their number. More are looked up one at a time.
_BYTES_PER_STATE = 30  # The memory that a running member takes for each state.
_MOST_STEPS = np.iinfo(np.uint16).max  # The counts of a whole map are kept in 16 bits.
_SPARSENESS = 4  # The rough kernel reads one slot for a key and not two, so it has more slots.
_LEAST_REAL = 1e-36  # Float32 ends at about a hundredth of this.
_LARGEST_REAL = 1e38

NOT_CAPTURED = -1
ESCAPED = -2
"""These stand in for the number of a limit set. Only a map's rough runs tell an escape."""


class Roughness(NamedTuple):
    """How much care a rough run takes."""

    solver: str
    rtol: float
    dwell_share: float = 1
    """The share of its dwell time for which a start must stay on chaos or a torus."""


class RoughLabels(NamedTuple):
    """What became of some starts in a rough run."""

    number: np.ndarray
    """The number of the limit set that captured each start, or `NOT_CAPTURED` or `ESCAPED`."""
    steps: np.ndarray


class RoughCapturer:
    """The rough kernel, loaded with the same capture sets as an exact `Capturer`."""

    def __init__(self, exact: Capturer, region: Region) -> None:
        self.exact = exact
        self.system = exact.system
        self.region = region
        frames = exact.tables["frames"].reshape(-1, 2 * self.system.n + 2)
        count = len(exact.numbers) - 1
        is_shared = len(self.system.p) == 1 and count <= _MOST_SHARED_FRAMES
        self.layout = RoughLayout(count if is_shared else 0, bool(exact.tables["cells"].any()))

        with np.errstate(over="ignore"):
            single_frames = frames.astype(np.float32)
            self._columns = region.grid_columns(ROUGH_DTYPE, underflow=np.nan)
        # A continuum's dwell time is all but zero, and must not round to that of a point.
        single_frames[frames[:, -1] > 0, -1] += np.float32(_LEAST_REAL)
        cells = _with_one_slot_for_a_key(exact.tables["cells"])
        mask = np.array([len(cells) - 1])
        self._frames = single_frames
        may_be_absent = self.system.positive & (region.low <= 0)
        self._may_be_impossible = bool((may_be_absent | self.system.keeps_sign).any())
        self._tables = {"cells": cells, "mask": mask}

    def can_use(self, solver: str) -> bool:
        """Return whether the model can be compiled for rough runs with this solver."""
        return self.system.rough_kernel(self.layout, solver) is not None

    def run(self, members: np.ndarray | None, roughness: Roughness, steps: int) -> RoughLabels:
        """Run these starts, or all, each for at most `steps`."""
        system = self.system
        frames = self._frames.copy()
        frames[np.flatnonzero(self.exact.is_aperiodic), -1] *= roughness.dwell_share
        common = self._common_table(roughness.rtol, min(steps, _MOST_STEPS))
        tables = {"frames": frames.ravel()} | self._tables | {"common": common}
        size = len(self.region if members is None else members)
        result = RoughLabels(np.empty(size, np.int32), np.empty(size, np.uint16))
        numbers = np.append(self.exact.numbers, ESCAPED).astype(np.int32)  # `DIVERGED` is row -1.

        def job(places: np.ndarray, worker: Worker) -> Arrays:
            chunk = places if members is None else members[places]
            return self._run_chunk(chunk, roughness.solver, tables, worker)

        def keep(places: np.ndarray, rows: Arrays) -> None:
            chunk = slice(places[0], places[-1] + 1)  # The parts of an even job are consecutive.
            result.number[chunk] = numbers.take(rows["row"])
            result.steps[chunk] = rows["steps"]

        system.gather(
            job,
            range(size),
            keep,
            bytes_per_member=_BYTES_PER_STATE * system.n,
            min_members=MIN_DISPATCHED,
            inputs=(roughness.solver, *tables.values(), *([] if members is None else [members])),
            is_even=True,
        )
        return result

    def _common_table(self, rtol: float, steps: int) -> np.ndarray:
        system = self.system
        atol = np.where(system.positive, 0, ABSOLUTE_BELOW * rtol * system.reach)
        bound = ROUGH.bound_factor * self.exact.extent
        if system.field.is_map:
            # This is the exact kernel's bound, unless float32 would overflow first.
            bound = np.full(system.n, min(UNBOUNDED * max(system.reach.max(), 1), _LARGEST_REAL))
        common = CommonNumbers(
            rtol=rtol,
            max_steps=steps,
            # An absent population has no error, and that is divided by its tolerance.
            atol=np.maximum(np.where(system.setup.zeros.may_dip, 0, atol), _LEAST_REAL),
            origin=system.origin,
            bound=bound,
            floor=np.full(system.n, _LEAST_REAL / rtol**2),
        )
        with np.errstate(over="ignore"):
            return np.append(common.table(), system.p[0].astype(np.float32))

    def _run_chunk(
        self, members: np.ndarray, solver: str, tables: Arrays, worker: Worker
    ) -> Arrays:
        """Run one batch, and return the arrays that a checkpoint stores for it."""
        system = self.system
        compiled = system.rough_kernel(self.layout, solver)
        assert compiled is not None
        program, kernel = compiled
        batch = Batch.allocate(program, len(members), tables=tables)
        state = batch.state
        cases = self.region.cases(members) if len(system.p) > 1 else 0
        with np.errstate(over="ignore"):  # A member beyond the range of float32 is never captured.
            if is_consecutive(members):
                state.fill_from_grid("y", GridRows(int(members[0]), self._columns))
            else:
                self.region.write_states(members, state["y"], underflow=np.nan)
            first_step = ROUGH.first_step * np.nan_to_num(system.time_scale, posinf=1)
            state.fill("h", first_step[cases])
            if not self.layout.shared_frames:
                batch.given["p"][:] = system.p[cases]
                batch.given["first"][:] = self.exact.first_row[cases]
                batch.given["last"][:] = self.exact.last_row[cases]
        # The run overwrites the starts. A population that they lack stays absent, and any other is
        # given up before it reaches zero.
        first_y = state["y"].copy() if self._may_be_impossible else None

        worker.run(kernel, batch, np.arange(len(members)))
        row = state["row"]
        if first_y is not None:
            row = np.where(row < 0, row, self.exact.without_impossible(row, first_y, first_y == 0))
        return {"row": row, "steps": state["steps"].astype(np.uint16)}


def _with_one_slot_for_a_key(cells: np.ndarray) -> np.ndarray:
    """Return the keys of a hash table in a sparser one, where each stands at `key & mask`."""
    keys = cells[cells != 0]
    table = np.zeros(_SPARSENESS * (len(cells) - 1), np.int32)
    table[keys & (len(table) - 1)] = keys
    return table
