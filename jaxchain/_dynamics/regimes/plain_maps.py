"""A quick first pass over the members of a map's scan, which names those that are beyond doubt.

A map is so cheap to iterate that judging its windows would take most of the time. But most members
either repeat to nearly all digits, or are plainly chaotic. This pass shows that from a few logged
iterates and the growth of one tangent vector. Every other member, such as one that loses a species,
then goes through the usual rules from its start.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._categories import Regime, Status
from ..._program.angles import wrapped
from ..._program.base import Batch
from ..._program.observers.base import Observer
from ..._program.observers.returns import RETURNS
from ..._program.observers.samples import Samples
from ..._program.start import bound_growth, initialise_batch
from ..._program.tangents import Tangents, generic_direction
from ..._program.trajectory import trajectory_program
from ..._runner.chunks import Worker
from ..units import with_fallback_sizes
from .criteria import CHAOS, EXTINCTION, PLAIN_MAP
from .lengths import WINDOWS, Lengths
from .setup import Setup
from .window import Scales, quarters

_QUARTERS = np.arange(1, 5) / 4
_LOGGED = (8, 32)  # in the first two windows, which look only for short cycles


class _Stage(NamedTuple):
    """One window. Its last `logged` iterates are kept."""

    start: int
    end: int
    logged: int


class PlainVerdicts(NamedTuple):
    """The members that one window has decided."""

    members: np.ndarray
    regime: np.ndarray
    lag: np.ndarray
    """The period, or 0 for chaos."""
    iterates: np.ndarray
    """`[member, iterate, state]`, with the latest last."""
    start_time: int
    duration: int


def suits_plain_pass(setup: Setup, lengths: Lengths) -> bool:
    """Return whether the pass can give all that is asked for. It measures no exponents."""
    field = setup.field
    if not field.is_map or field.uses_time or setup.tangents.measured or lengths.max_cycles:
        return False
    if lengths.transient is None or lengths.record is None:
        return lengths.transient is None and lengths.record is None
    return lengths.record >= CHAOS.least_returns


def plain_verdicts(
    setup: Setup, lengths: Lengths, max_peaks: int, worker: Worker, y0: np.ndarray, p: np.ndarray
) -> list[PlainVerdicts]:
    """Run these members, and return the verdicts on those that are beyond doubt."""
    stages = _stages(lengths, max_peaks)
    times = np.concatenate([np.arange(each.end - each.logged, each.end) + 1 for each in stages])
    run = _PlainRun(setup, worker, y0, p, times)
    members = np.flatnonzero(run.batch.state["status"] == Status.ok)
    members = run.pass_transient(members, stages[0].start)
    verdicts = []
    first_row = 0
    for stage in stages:
        members, growth = run.advance(members, stage)
        iterates = run.batch.outputs["samples"][members, first_row : first_row + stage.logged]
        first_row += stage.logged
        with np.errstate(all="ignore"):
            evidence = _Evidence(run.scales, iterates, y0[members], run.sizes[members], growth)
            lag = evidence.certain_lag(stage)
            is_chaotic = evidence.is_chaotic() & (stage is stages[-1])
        regime = np.select(
            [lag > 1, lag == 1], [Regime.periodic, Regime.equilibrium], Regime.chaotic
        )
        is_decided = (lag > 0) | is_chaotic
        verdicts.append(
            PlainVerdicts(
                members[is_decided],
                regime[is_decided],
                lag[is_decided],
                iterates[is_decided],
                start_time=stage.start,
                duration=stage.end - stage.start,
            )
        )
        members = members[~is_decided & evidence.has_all_species]
    return verdicts


def _stages(lengths: Lengths, max_peaks: int) -> list[_Stage]:
    """Return the user's record, or else the usual windows up to the first that can show chaos."""
    if lengths.transient is not None and lengths.record is not None:
        start, record = int(np.ceil(lengths.transient)), int(np.ceil(lengths.record))
        return [_Stage(start, start + record, min(record, max(max_peaks, RETURNS)))]
    stages = [_Stage(0, 0, 0)]
    for limit, logged in zip(
        WINDOWS, (*_LOGGED, max(max_peaks, CHAOS.mature_returns)), strict=False
    ):
        start = stages[-1].end
        stages.append(_Stage(start, start + limit.steps, min(logged, limit.steps)))
    return stages[1:]


class _PlainRun:
    """A batch with one tangent vector, which logs its iterates at some times."""

    def __init__(
        self, setup: Setup, worker: Worker, y0: np.ndarray, p: np.ndarray, times: np.ndarray
    ) -> None:
        self._setup = setup
        self._worker = worker
        field = setup.field
        tangents = Tangents.of(field, 1)
        self.scales = Scales(field, setup.accuracy.rtol, tangents)
        self.sizes = with_fallback_sizes(np.where(self.scales.angles, 1, abs(y0)))
        self._program = trajectory_program(
            field, setup.compiled.engine.stepper, Samples(field), tangents
        )
        rows = {"samples": len(times)}
        tables = {"times": np.append(times, np.inf)}
        self.batch = Batch.allocate(self._program, len(y0), rows, tables, marks_unwritten=False)
        initialise_batch(self.batch, field, y0, p, setup.accuracy)
        bound_growth(self.batch, self.sizes)
        self.batch.given["weights"][:] = 1 / self.sizes
        self.batch.state["y"][:, field.n_states :] = self.sizes * generic_direction(field.n_states)

    def pass_transient(self, members: np.ndarray, end: int) -> np.ndarray:
        """Iterate with no tangent vector up to this time, and return the healthy members."""
        if not end:
            return members
        field = self._setup.field
        engine = self._setup.compiled.engine
        program = trajectory_program(field, engine.stepper, Observer())
        quick = Batch.allocate(program, self.batch.size)
        for name in quick.given:
            quick.given[name][:] = self.batch.given[name]
        quick.given["t_stop"][:] = end
        states = self.batch.state["y"][:, : field.n_states]
        quick.state["y"][:] = states
        self._worker.run(engine.compile(program), quick, members)
        states[:] = quick.state["y"]
        for name in ("t", "steps", "depth"):
            self.batch.state[name][:] = quick.state[name]
        return members[quick.state["status"][members] == Status.ok]

    def advance(self, members: np.ndarray, stage: _Stage) -> tuple[np.ndarray, np.ndarray]:
        """Run a window. Return the healthy members, and their vectors' e-folds in each quarter."""
        state = self.batch.state
        kernel = self._setup.compiled.engine.compile(self._program)
        doublings = [state["tally"][:, 0].copy()]
        for end in stage.start + np.round(_QUARTERS * (stage.end - stage.start)):
            self.batch.given["t_stop"][:] = end
            self._worker.run(kernel, self.batch, members)
            members = members[state["status"][members] == Status.ok]
            doublings.append(state["tally"][:, 0].copy())
        return members, np.log(2) * np.diff(np.array(doublings)[:, members], axis=0)


@dataclass(frozen=True)
class _Evidence:
    """What one window has shown of some members."""

    scales: Scales
    iterates: np.ndarray
    first: np.ndarray
    sizes: np.ndarray
    growth: np.ndarray
    """`[quarter, member]`."""

    @functools.cached_property
    def _series(self) -> np.ndarray:
        """The iterates as `[state, iterate, member]`. NumPy is quickest with the members last."""
        return np.ascontiguousarray(self.iterates.T, np.float64)

    @functools.cached_property
    def _ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value in each quarter, as `[state, quarter, member]`."""
        parts = quarters(self._series)
        return parts.min(axis=2), parts.max(axis=2)

    @functools.cached_property
    def _units(self) -> np.ndarray:
        """What a difference in each state is measured against, as `[state, member]`."""
        low, high = self._ranges
        largest = np.maximum(-low.min(axis=1), high.max(axis=1))
        units = np.where(self.scales.positive[:, None], largest, np.maximum(largest, self.sizes.T))
        return np.where(self.scales.angles[:, None], 1, units)

    @functools.cached_property
    def has_all_species(self) -> np.ndarray:
        """Whether no population is rare, or has dips too deep to compare."""
        low, high = self._ranges
        is_common = high[:, -1] > EXTINCTION.rare * np.maximum(high.max(axis=1), self.first.T)
        is_common &= low.min(axis=1) > self.scales.resolution * high.max(axis=1)
        return np.asarray(is_common[self.scales.positive].all(axis=0))

    @functools.cached_property
    def _misses(self) -> np.ndarray:
        """The distances `[lag - 1, member]` from the last iterate to the earlier ones."""
        series = self._series[:, -RETURNS:]
        offsets = wrapped(series[:, -2::-1] - series[:, -1:], self.scales.angles[:, None, None], np)
        return functools.reduce(np.maximum, abs(offsets) * (1 / self._units)[:, None])

    def certain_lag(self, stage: _Stage) -> np.ndarray:
        """Return the period of each member on a stable cycle or fixed point, or else 0."""
        misses = self._misses
        members = np.arange(misses.shape[1])
        lag = (misses[: len(misses) // 2] < self.scales.distinct).argmax(axis=0) + 1
        miss = np.maximum(misses[lag - 1, members], misses[2 * lag - 1, members])
        # The vector's growth is known to within about one doubling, and is halved for safety.
        decay = -self.growth[2:].sum(axis=0)
        decay_in_a_cycle = decay * lag / (stage.end - stage.start)
        remaining = miss / -np.expm1(-decay_in_a_cycle)
        eps = np.finfo(self.scales.field.dtype).eps
        allowed = max(PLAIN_MAP.remaining * self.scales.resolution, PLAIN_MAP.roundings * eps)
        is_certain = (decay > PLAIN_MAP.least_decay) & (remaining < allowed) & self.has_all_species

        # A cycle with a constant state, or the approach to a fixed point, is reported differently.
        low, high = self._ranges
        swing = (high.max(axis=1) - low.min(axis=1)) / self._units
        is_flat = (swing < self.scales.resolution).all(axis=0)
        is_certain &= np.where(lag == 1, is_flat, (swing > self.scales.distinct).all(axis=0))
        return np.where(is_certain, lag, 0)

    def is_chaotic(self) -> np.ndarray:
        """Return whose neighbours always separate, and whose iterates neither drift nor repeat."""
        total = self.growth.sum(axis=0)
        separates = total > PLAIN_MAP.least_growth
        separates &= self.growth.min(axis=0) > PLAIN_MAP.least_quarter * total
        low, high = self._ranges
        overlaps = ((low[:, -1] < high[:, 0]) & (low[:, 0] < high[:, -1])).all(axis=0)
        spread = high - low
        is_steady = (spread.max(axis=1) < CHAOS.spread_change * spread.min(axis=1)).all(axis=0)
        never_repeats = self._misses.min(axis=0) > self.scales.resolution
        return separates & overlaps & is_steady & never_repeats & self.has_all_species
