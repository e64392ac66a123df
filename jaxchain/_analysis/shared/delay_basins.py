"""`basins` for a model with delays: every start is scanned, and the ends are sorted into sets."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._categories import Regime, Status, UndecidedReason, Unlabelled
from ..._dynamics.attractors.catalogue import MAX_SETS_PER_CASE
from ..._dynamics.attractors.description import AttractorFacts
from ..._dynamics.attractors.limit_sets import APERIODIC
from ..._dynamics.attractors.of_histories import Ends, is_same_end, set_numbers, tracks_of
from ..._dynamics.attractors.starts import Region, Starts, StartSource
from ..._dynamics.regimes.lengths import Lengths
from ..._dynamics.regimes.record import Record, RecordOptions
from ..._dynamics.regimes.schedule import settle
from ..._dynamics.regimes.setup import Setup, make_setup
from ..._dynamics.regimes.with_delays import DelayRun
from ..._dynamics.units import with_fallback_sizes
from ..._program.angles import wrapped
from ..._program.tangents import Tangents
from ..._runner.chunks import Worker, report_nothing
from ..._runner.dispatch import ChunkDispatcher
from ..._runner.ensemble import neighbours
from ..._runner.settings import Settings
from ..._storage.checkpoint import Arrays
from .dataset import Variable, described
from .long_past import with_enough_past

EXPONENTS = 2  # A cycle's first exponent is zero, so it takes two to show how strongly it attracts.

_PEAKS = 125
_PROBES = 8
_NUDGE = 1e-4
"""A probe is a start that is moved by this share of the starts' reach. That takes it off any line
of symmetry, and adds the species that it lacks."""

_LONGER_RUN = 10
"""The probes of chaos or a torus run so many times as long, to outlast a transient."""

_LEAST_STAYING_SHARE = 0.7  # of those probes; it is below 1 as a few may cross a basin's boundary

_POINTS = 1024
_OSCILLATIONS_SHOWN = 48  # of an attractor that does not repeat


@dataclasses.dataclass(frozen=True)
class DelayBasins:
    """The labels of all starts, case by case, and each attractor in the cases that have it."""

    labels: np.ndarray
    status: np.ndarray
    reasons: np.ndarray
    attractors: list[dict[int, AttractorFacts]]


@dataclasses.dataclass(frozen=True)
class _Scan:
    """The job that follows some starts to their ends. It pickles, for a cluster."""

    setup: Setup
    lengths: Lengths
    p: np.ndarray
    starts: StartSource
    keeps_points: bool = False

    def __call__(self, members: np.ndarray, worker: Worker) -> Arrays:
        variables = with_enough_past(self._run, members, worker)
        return {name: variable.values for name, variable in variables.items()}

    def of_all(
        self, dispatcher: ChunkDispatcher, report: Callable[[float], None] = report_nothing
    ) -> Arrays:
        sizes: dict[str, Any] = {"bytes_per_member": self.setup.bytes_per_member, "report": report}
        engine = self.setup.compiled.engine
        return dispatcher.all_rows(self, len(self.starts), engine=engine, **sizes)

    def _run(self, members: np.ndarray, worker: Worker, past_rows: int) -> Mapping[str, Variable]:
        starts = self.starts[members]
        setup = dataclasses.replace(self.setup, past_rows=past_rows)
        run = DelayRun(setup, worker, starts.y, self.p[starts.case], sizes=starts.y)
        record = Record(len(members), setup.field, setup.tangents, RecordOptions(_PEAKS))
        rows = np.arange(len(members))
        settle(run, self.lengths, functools.partial(record.store, rows, run))
        arrays = {"points": _points_ahead(run, record)} if self.keeps_points else {}
        record.store_statuses(rows, run)
        arrays |= {name: getattr(record, name) for name in ("status", "regime", "reason", "period")}
        arrays |= {
            "extinct": record.extinct,
            "low": np.fmin.reduce(record.minima, axis=2).astype(np.float64),
            "high": np.fmax.reduce(record.maxima, axis=2).astype(np.float64),
            "exponents": record.spectrum.exponents,
            "errors": record.spectrum.errors,
            "end_time": record.start_time + record.duration,
        }
        return {name: described(values, name) for name, values in arrays.items()}


def _points_ahead(run: DelayRun, record: Record) -> np.ndarray:
    """Return evenly timed states `[member, point, state]`, over a period or some oscillations."""
    pace = record.duration / np.maximum(run.state["n_returns"], _OSCILLATIONS_SHOWN)
    span = np.where(record.period > 0, record.period, _OSCILLATIONS_SHOWN * pace) / _POINTS
    moving = np.flatnonzero(record.regime != Regime.equilibrium)
    points = np.repeat(record.maxima[:, None, :, 0].astype(np.float64), _POINTS, axis=1)
    for number in range(_POINTS if len(moving) else 0):
        healthy = run.healthy(moving)
        run.advance(healthy, span[healthy], log_events=False)
        points[moving, number] = run.y(moving)
    return np.where(record.extinct[:, None], 0, points)


class DelayBasinMapper:
    """Maps the basins of one region of constant histories."""

    def __init__(self, region: Region, settings: Settings, lengths: Lengths) -> None:
        field = region.ensemble.model._field(settings.dtype)
        tangents = Tangents.of(field, EXPONENTS, measured=True)
        self.setup = make_setup(region.ensemble, field, tangents, settings, None, _PEAKS)
        self._scan = _Scan(self.setup, lengths, region.p, region)
        self._region = region
        self._positive = np.array(field.positive)
        self._angles = np.array(field.angles)
        self._reach = with_fallback_sizes(np.maximum(abs(region.low), abs(region.high)))

    def run(self, dispatcher: ChunkDispatcher, report: Callable[[float], None]) -> DelayBasins:
        """Label all starts. Only their own runs go through the `dispatcher`."""
        found = self._scan.of_all(dispatcher, report)
        ends = _ends_of(found)
        labels = np.where(found["status"] == Status.ok, Unlabelled.undecided, Unlabelled.failed)
        labels[ends.regime == Regime.unbounded] = Unlabelled.unbounded
        reasons = found["reason"]
        # The starts of a set are all undecided until the set is known to attract.
        reasons[(reasons == UndecidedReason.none) & (labels == Unlabelled.undecided)] = (
            UndecidedReason.too_many_attractors
        )
        by_case = np.arange(len(labels)).reshape(len(self._region.p), -1)
        sets = self._limit_sets(ends, by_case)
        attracting = []
        for members, verdict in zip(sets, self._verdicts(sets, found), strict=True):
            if verdict is None:
                attracting.append(members)
            elif verdict == UndecidedReason.none:
                labels[members] = Unlabelled.not_attracted
            else:
                reasons[members] = verdict

        attractors: list[dict[int, AttractorFacts]] = []
        if attracting:
            firsts = np.array([members[0] for members in attracting])
            cases = self._region.cases(firsts)
            beside = neighbours(self._region.parameters)
            tracks = tracks_of(ends[firsts], cases, beside, self._reach, self._angles)
            attractors = [{} for _ in range(tracks.max() + 1)]
            all_facts = self._facts(attracting, ends)
            for members, case, track, facts in zip(
                attracting, cases, tracks, all_facts, strict=True
            ):
                labels[members] = track
                attractors[track][int(case)] = facts
        reasons[labels != Unlabelled.undecided] = UndecidedReason.none
        return DelayBasins(labels[by_case], found["status"][by_case], reasons[by_case], attractors)

    def _limit_sets(self, ends: Ends, by_case: np.ndarray) -> list[np.ndarray]:
        """Return the starts that end on each limit set."""
        sets = []
        for members in by_case:
            numbers = set_numbers(ends[members], self._reach, self._angles, MAX_SETS_PER_CASE)
            of_case = [members[numbers == number] for number in range(numbers.max() + 1)]
            sets += sorted(of_case, key=len, reverse=True)
        return sets

    def _verdicts(self, sets: list[np.ndarray], found: Arrays) -> list[UndecidedReason | None]:
        """Return None for each set that attracts, `none` for one that does not, or a reason.

        A set attracts if a start with nothing special about it ends there.
        """
        ends = _ends_of(found)
        verdicts: list[UndecidedReason | None] = [None] * len(sets)
        is_irregular = np.array([ends.regime[members[0]] in APERIODIC for members in sets], bool)
        for group in (np.flatnonzero(~is_irregular), np.flatnonzero(is_irregular)):
            if not len(group):
                continue
            places = np.linspace(0, 1, _PROBES, endpoint=False) + 0.5 / _PROBES
            chosen = np.concatenate([sets[i][(places * len(sets[i])).astype(int)] for i in group])
            lengths = self._scan.lengths
            if is_irregular[group[0]]:
                transient = _LONGER_RUN * float(np.median(found["end_time"][chosen]))
                lengths = dataclasses.replace(lengths, transient=transient)
            scan = dataclasses.replace(self._scan, lengths=lengths, starts=self._probes(chosen))
            probes = _ends_of(scan.of_all(ChunkDispatcher()))
            for i, rows in zip(group, np.arange(len(chosen)).reshape(-1, _PROBES), strict=True):
                pairs = zip(rows, chosen[rows], strict=True)
                stays = [
                    is_same_end(probes[[a]], ends[b], self._reach, self._angles) for a, b in pairs
                ]
                if is_irregular[i] and np.mean(stays) < _LEAST_STAYING_SHARE:
                    verdicts[i] = UndecidedReason.long_transient
                elif not np.any(stays):
                    is_unclear = (probes.regime[rows] == Regime.undecided).any()
                    verdicts[i] = (
                        UndecidedReason.attraction_unclear if is_unclear else UndecidedReason.none
                    )
        return verdicts

    def _probes(self, members: np.ndarray) -> Starts:
        """Return these starts, slightly moved. A species that all starts lack is not added."""
        starts = self._region[members]
        is_absent = self._positive & (self._region.high == 0)
        shifts = np.random.default_rng(0).uniform(-1, 1, starts.y.shape) * _NUDGE * self._reach
        y = starts.y + np.where(is_absent, 0, shifts)
        return dataclasses.replace(starts, y=np.where(self._positive, abs(y), y))

    def _facts(self, sets: list[np.ndarray], ends: Ends) -> list[AttractorFacts]:
        """Describe each attractor, from a second run of its first start."""
        starts = self._region[np.array([members[0] for members in sets])]
        scan = dataclasses.replace(self._scan, starts=starts, keeps_points=True)
        found = scan.of_all(ChunkDispatcher())
        facts = []
        for row, members in enumerate(sets):
            points = wrapped(found["points"][row], self._angles, np)
            regime = Regime(found["regime"][row])
            mean_angle = np.angle(np.exp(1j * points).mean(axis=0))
            order = np.argsort(-found["exponents"][row], kind="stable")
            facts.append(
                AttractorFacts(
                    regime=regime,
                    dimension=0,
                    extinct=found["extinct"][row],
                    mean=np.where(self._angles, mean_angle, points.mean(axis=0)),
                    low=np.nan_to_num(ends.low[members].min(axis=0), nan=-np.pi),
                    high=np.nan_to_num(ends.high[members].max(axis=0), nan=np.pi),
                    period=found["period"][row],
                    exponents=found["exponents"][row, order],
                    errors=found["errors"][row, order],
                    points=functools.partial(
                        _thinned, points[:1] if regime == Regime.equilibrium else points
                    ),
                )
            )
        return facts


def _thinned(points: np.ndarray, most: int) -> np.ndarray:
    return points[np.unique(np.linspace(0, len(points) - 1, most).round().astype(int))]


def _ends_of(found: Arrays) -> Ends:
    return Ends(*(found[field.name] for field in dataclasses.fields(Ends)))
