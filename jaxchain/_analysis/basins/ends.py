"""The slow way to learn where a start ends: follow it to a verdict, as a scan does."""

import functools
from dataclasses import dataclass

import numpy as np

from ..._categories import Regime
from ..._program.angles import wrapped
from ..._program.base import Batch
from ..._runner.chunks import Worker, run_chunks
from ..rows import Rows
from ..scan.classify import Verdict
from ..scan.run import Run
from ..scan.schedule import settle
from ..scan.spectrum import Spectrum
from .region import Starts
from .system import System

_RETURNS = 32
_PATH_ROWS = 32_768
_STEPS_IN_A_CYCLE, _STEPS_IN_A_RETURN = 1024, 47.618  # the second is no simple part of a forcing period


@dataclass(frozen=True)
class Ends(Rows):
    first: Starts
    last: Starts  # as the program holds it, at `depth`
    depth: np.ndarray
    status: np.ndarray
    regime: np.ndarray
    period: np.ndarray
    extinct: np.ndarray
    level: np.ndarray  # of each state that is constant; NaN for the others
    extremes: np.ndarray  # of a cycle: each state's greatest maximum and least minimum, where it has any
    returns: np.ndarray  # the latest ones, as rows of time and state
    pace: np.ndarray  # the time from one return to the next
    step: np.ndarray  # the solver's mean step
    spectrum: Spectrum

    def __len__(self) -> int:
        return len(self.regime)

    @classmethod
    def unknown(cls, starts: Starts, exponents: int) -> "Ends":
        size, n = starts.y.shape

        def blank(*shape: int) -> np.ndarray:
            return np.full((size, *shape), np.nan)

        return cls(
            first=starts[np.arange(size)],
            last=starts[np.arange(size)],
            depth=np.zeros((size, n), np.int32),
            status=np.zeros(size, np.int8),
            regime=np.full(size, Regime.undecided, np.int8),
            period=blank(),
            extinct=np.zeros((size, n), bool),
            level=blank(n),
            extremes=blank(n, 2),
            returns=blank(_RETURNS, 1 + n),
            pace=blank(),
            step=blank(),
            spectrum=Spectrum.unknown(size, exponents),
        )


def follow(system: System, starts: Starts) -> Ends:
    ends = Ends.unknown(starts, system.setup.tangents.count)

    def job(chunk: np.ndarray, worker: Worker) -> dict[str, np.ndarray]:
        own = starts[chunk]
        found = Ends.unknown(own, system.setup.tangents.count)
        run = Run(system.setup, worker, own.y, system.p[own.case], system.reach)
        run.state["t"][:] = own.t
        settle(run, system.lengths, functools.partial(_keep, found, run))
        found.status[:] = run.state["status"]
        return found.flattened()

    def keep(chunk: np.ndarray, rows: dict[str, np.ndarray]) -> None:
        for name, array in ends.flattened().items():
            array[chunk] = rows[name]

    inputs = (system.lengths.slack, *vars(starts).values())
    system.gather(job, np.arange(len(starts)), keep, system.setup.bytes_per_member, 1024, *inputs)
    return ends


def _keep(ends: Ends, run: Run, members: np.ndarray, v: Verdict) -> None:
    if not len(members):
        return
    state, w = run.state, run.window(members)
    ends.last.t[members], ends.last.y[members], ends.depth[members] = w.t1, w.y1, state["depth"][members]
    ends.regime[members], ends.period[members], ends.extinct[members] = v.regime, v.period, v.extinct
    ends.level[members], ends.spectrum[members] = v.level, v.spectrum
    ends.returns[members] = run.last_returns(members, _RETURNS)
    ends.pace[members] = (w.t1 - w.t0) / np.maximum(state["n_returns"][members], 1)
    ends.step[members] = (w.t1 - w.t0) / np.maximum(w.steps, 1)
    if most := int(np.clip(v.peaks_per_cycle.max(), 0, run.setup.ring)):
        peaks = run.peaks(members, state["n_peaks"][members], most)
        peaks = np.where(np.arange(most)[::-1] < v.peaks_per_cycle[:, :, None, None], peaks, np.nan)
        extremes = np.stack([np.fmax.reduce(peaks[:, :, 0], axis=2), np.fmin.reduce(peaks[:, :, 1], axis=2)], axis=2)
        ends.extremes[members] = np.where(run.scales.angles[:, None], np.nan, extremes)


def paths(system: System, ends: Ends) -> list[np.ndarray]:
    """Rows of time and state from where each one ended: once round a cycle, or else some hundred returns."""
    program, kernel = system.tracing
    cyclic, found = ends.regime == Regime.periodic, dict[int, np.ndarray]()
    in_a_cycle = _STEPS_IN_A_CYCLE * np.clip(np.round(np.nan_to_num(ends.period / ends.pace) / 2), 1, 16)
    longest = np.where(cyclic, ends.period / in_a_cycle, ends.pace / _STEPS_IN_A_RETURN)
    longest = np.minimum(longest, system.settings.accuracy.max_dt or np.inf)
    stride = 1 + np.where(cyclic, ends.period / (_PATH_ROWS / 3), ends.pace / _STEPS_IN_A_RETURN) // ends.step

    def job(chunk: np.ndarray, worker: Worker) -> None:
        batch, last = Batch.allocate(program, len(chunk), {"path": _PATH_ROWS}), ends.last[chunk]
        system.begin(batch, last)
        batch.state["depth"][:] = ends.depth[chunk]
        batch.given["t_stop"][:] = last.t + np.where(cyclic, ends.period, _PATH_ROWS * ends.pace)[chunk]
        batch.given["max_dt"][:], batch.given["stride"][:] = longest[chunk], stride[chunk]
        batch.given["rows"][:] = _PATH_ROWS
        worker.run(kernel, batch, np.arange(len(chunk)))
        for i, member in enumerate(chunk):
            path = np.vstack([[last.t[i], *last.y[i]], batch.outputs["path"][i, : batch.state["written"][i]]])
            path[:, 1:] = np.where(ends.extinct[member], 0, wrapped(path[:, 1:], system.angles, np))
            found[member] = path

    run_chunks(job, len(ends), 8 * _PATH_ROWS * (1 + system.n), system.compiled.engine)
    return [found[member] for member in range(len(ends))]
