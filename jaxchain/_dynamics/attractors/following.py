"""The slow way to learn where a start ends: follow it until its regime is known, as a scan does."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ..._categories import Regime, Status, UndecidedReason
from ..._runner.chunks import Worker
from ..._storage.checkpoint import Arrays
from ..regimes.run import Run
from ..regimes.schedule import settle
from ..regimes.verdict import Verdict
from ..regimes.window import Window
from .capture import Capturer
from .limit_sets import CaptureSet, Equilibrium, LimitSet
from .outcomes import RETURNS_KEPT, TrajectoryOutcomes
from .starts import Starts
from .system import System

_SCREENING_STEPS = 600  # Enough for a plain blow-up, and cheap beside following a start.
_BRIEF_CYCLES = 600  # A brief run is left undecided after this many oscillations.
_MIN_DISPATCHED = 1024  # Fewer starts are not worth a checkpoint or a cluster.


def follow(
    system: System, starts: Starts, *, brief: bool = False, expected: Sequence[LimitSet] = ()
) -> TrajectoryOutcomes:
    """Run each start until its regime is known, and return how it ended.

    A short run without tangent vectors comes first. It removes the starts that blow up, since
    growth can make those vectors stiff long before the state passes its bound. It also removes the
    starts that arrive at a stable equilibrium among the `expected` sets, whose end is known.

    A `brief` run gives up sooner.
    """
    sinks = [each for each in expected if isinstance(each, Equilibrium) and _is_sink(each)]
    arrivals = {number: CaptureSet(sink.margin, dwell=0) for number, sink in enumerate(sinks)}
    screened = Capturer(system, sinks, arrivals).run_all(starts, _SCREENING_STEPS)

    outcomes = TrajectoryOutcomes.unknown(starts, system.setup.tangents.count)
    outcomes.status[:] = screened.status
    for number in np.unique(screened.number[screened.number >= 0]):
        arrived = np.flatnonzero(screened.number == number)
        outcomes[arrived] = dataclasses.replace(sinks[number].outcome, first=starts[arrived])
    left = np.flatnonzero((screened.number < 0) & (screened.status != Status.diverged))
    outcomes[left] = _classify(system, starts[left], brief)
    outcomes.regime[outcomes.status == Status.diverged] = Regime.unbounded
    return outcomes


def _is_sink(equilibrium: Equilibrium) -> bool:
    """Return whether its eigenvalues show that whatever comes near will stay."""
    return equilibrium.is_linearly_stable() and not equilibrium.system.field.uses_time


def _classify(system: System, starts: Starts, brief: bool) -> TrajectoryOutcomes:
    """Run the starts with tangent vectors, in windows that grow until each has a regime."""
    exponents = system.setup.tangents.count
    outcomes = TrajectoryOutcomes.unknown(starts, exponents)
    lengths = system.lengths
    if brief:
        lengths = dataclasses.replace(lengths, max_cycles=_BRIEF_CYCLES)

    def job(chunk: np.ndarray, worker: Worker) -> Arrays:
        """Classify one chunk, and return the arrays that a checkpoint stores for it."""
        first = starts[chunk]
        part = TrajectoryOutcomes.unknown(first, exponents)
        run = Run(system.setup, worker, first.y, system.p[first.case], system.reach, system.origin)
        run.state["t"][:] = first.t
        neutrality = _NeutralityCheck(len(chunk))
        settle(run, lengths, functools.partial(_record, part, run), neutrality)
        part.is_neutral[:] = neutrality.is_neutral
        part.status[:] = run.state["status"]
        part.is_stiff[:] = run.state["stiff"]
        return part.flattened()

    def keep(chunk: np.ndarray, rows: Arrays) -> None:
        arrays = outcomes.flattened()
        # A checkpoint from before the stiff solver has no `is_stiff`, which then stays false.
        for name, values in rows.items():
            arrays[name][chunk] = values

    system.gather(
        job,
        np.arange(len(starts)),
        keep,
        bytes_per_member=system.setup.bytes_per_member,
        min_members=_MIN_DISPATCHED,
        inputs=(lengths.slack, brief, *vars(starts).values()),
    )
    return outcomes


class _NeutralityCheck:
    """A check after each window for members that are on no attractor, and so need not run on."""

    def __init__(self, size: int) -> None:
        self.is_neutral = np.zeros(size, bool)
        self._kept_volume_before = np.zeros(size, bool)

    def __call__(self, members: np.ndarray, window: Window, verdict: Verdict) -> np.ndarray:
        """Return which of the members are neutral.

        A torus that keeps volume is believed at once, and undecided motion after two windows in
        a row. Chaos is left to its test of attraction.
        """
        is_torus = verdict.regime == Regime.quasiperiodic
        is_repeated = (verdict.regime == Regime.undecided) & self._kept_volume_before[members]
        is_growing = verdict.reason == UndecidedReason.still_growing
        self.is_neutral[members] = verdict.keeps_volume & (is_torus | is_repeated) & ~is_growing
        self._kept_volume_before[members] = verdict.keeps_volume
        return self.is_neutral[members]


def _record(outcomes: TrajectoryOutcomes, run: Run, members: np.ndarray, verdict: Verdict) -> None:
    """Fill in these members' rows of `outcomes`, while their last window is still in the run."""
    if not len(members):
        return
    window = run.window(members)
    outcomes.last.t[members] = window.t1
    outcomes.last.y[members] = window.y1
    outcomes.depth[members] = run.state["depth"][members]
    outcomes.regime[members] = verdict.regime
    outcomes.reason[members] = verdict.reason
    outcomes.period[members] = verdict.period
    outcomes.extinct[members] = verdict.extinct
    outcomes.level[members] = verdict.level
    outcomes.spectrum[members] = verdict.spectrum
    outcomes.returns[members] = run.events.last_returns(members, RETURNS_KEPT)
    duration = window.t1 - window.t0
    outcomes.pace[members] = 1 if run.field.is_map else duration / np.maximum(window.n_returns, 1)
    outcomes.step[members] = duration / np.maximum(window.steps, 1)
    outcomes.extremes[members] = _cycle_extremes(run, members, verdict)


def _cycle_extremes(run: Run, members: np.ndarray, verdict: Verdict) -> np.ndarray | float:
    """Return each state's greatest maximum and least minimum in the last cycle, or NaN."""
    count = int(np.clip(verdict.peaks_per_cycle.max(), 0, run.setup.ring))
    if not count:
        return np.nan
    # The axes are the member, the state, maximum or minimum, and the peak, with the latest last.
    peaks = run.events.peaks(members, run.state["n_peaks"][members], count)
    in_last_cycle = np.arange(count)[::-1] < verdict.peaks_per_cycle[:, :, None, None]
    peaks = np.where(in_last_cycle, peaks, np.nan)
    highest = np.fmax.reduce(peaks[:, :, 0], axis=2)
    lowest = np.fmin.reduce(peaks[:, :, 1], axis=2)
    return np.where(run.scales.angles[:, None], np.nan, np.stack([highest, lowest], axis=2))
