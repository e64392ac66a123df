"""A batch of members under the events observer, advanced one window at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._categories import Status
from ..._engines.choice import Compiled
from ..._model.field import Field
from ..._program.base import Batch
from ..._program.observers.events import MARKS, RETURNS
from ..._program.populations import DeepRange
from ..._program.start import Accuracy, aim, begin, bound_growth
from ..._program.tangents import Tangents
from ..._runner.chunks import Worker
from ..evaluator import Evaluator
from .dying import RARE
from .markers import Swings, is_forced, markers
from .rest import RestFinder
from .window import Returns, Scales, Window, latest

_GROUP_SIZES = np.array([3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, RETURNS])
_NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Setup:
    """What all the runs of one scan share.

    The programs are the trajectory, the field's evaluation and, if a transient is given, the trajectory's rhythm.
    """

    field: Field
    accuracy: Accuracy
    compiled: Compiled
    tangents: Tangents
    ring: int

    @property
    def rows(self) -> dict[str, int]:
        return {"peaks": 2 * self.field.n_states * self.ring, "returns": RETURNS, "marks": MARKS, "points": self.ring}

    @property
    def bytes_per_member(self) -> int:
        outputs = self.compiled.programs[0].outputs
        return sum(8 * spec.size * self.rows[name] for name, spec in outputs.items())


class Run:
    def __init__(
        self, setup: Setup, worker: Worker, y0: np.ndarray, p: np.ndarray, sizes: np.ndarray | None = None
    ) -> None:
        """`sizes` are as for `begin`."""
        self.setup, self.worker, self.field = setup, worker, setup.field
        self.n, self.deep = self.field.n_states, DeepRange.of(self.field.dtype)
        self.scales = Scales(self.field, setup.accuracy.rtol, setup.tangents)
        self.evaluate = Evaluator(setup.compiled.programs[1], setup.compiled.kernels[1], worker)
        self.finder = RestFinder(self.evaluate, self.scales)
        self.batch = Batch.allocate(setup.compiled.programs[0], len(y0), setup.rows)
        self.state, self.given = self.batch.state, self.batch.given
        begin(self.batch, self.field, y0, p, setup.accuracy, sizes)
        self.start = self.y(slice(None))
        self.top = np.nan_to_num(abs(self.start))
        bound_growth(self.batch, self.top)
        self.given["ring"][:], self.given["resolution"][:] = setup.ring, self.scales.resolution
        self.atol = self.given["atol"].copy()
        self.floor = np.where(self.scales.positive, 0, self.atol / setup.accuracy.rtol)
        self.t0, self.y0, self.log0 = np.zeros(len(y0)), self.start.copy(), np.zeros_like(self.start)
        self.seeded = np.zeros(len(y0))  # when the tangent vectors set out
        self.revived = np.zeros(y0.shape, bool)
        self.period = self.evaluate.period(self.start, self.given["p"])
        if self.field.period is not None:
            self.state["status"][~((self.period > 0) & (self.period < np.inf))] = Status.not_finite
        self.given["marker"][:] = np.where(self.period > 0, 2 * self.n, 0)

    def y(self, members: np.ndarray | slice) -> np.ndarray:
        return self.state["y"][members, : self.n].astype(np.float64)

    def healthy(self, members: np.ndarray) -> np.ndarray:
        return members[self.state["status"][members] == Status.ok]

    def timescale(self, members: np.ndarray) -> np.ndarray:
        """A guess at how long it takes for anything to happen, from where each member stands."""
        f, jacobian = self.evaluate(self.state["t"][members], self.y(members), self.given["p"][members])
        with np.errstate(all="ignore"):
            loops = np.sqrt(abs(jacobian * jacobian.mT)).max(axis=(1, 2))  # the same in any units of the states
            rate = np.where(loops > 0, loops, abs(f).max(axis=1) / self.top[members].max(axis=1))
            return np.fmax(np.where((rate > 1e-100) & (rate < np.inf), 1 / rate, 1), self.period[members])

    def advance(
        self,
        members: np.ndarray,
        span: np.ndarray | float,
        *,
        returns: np.ndarray | int = _NEVER,
        steps: int = _NEVER,
        watching: bool = True,
        share: float = 0.0,
    ) -> np.ndarray:
        """A new window, which ends after `span` of time, or at enough returns or steps. Returns who is healthy."""
        state, given = self.state, self.given
        self._revive(members)
        y = self.y(members)
        self.t0[members], self.y0[members] = state["t"][members], y
        self.log0[members] = self.deep.log_array(y, state["depth"][members])
        state["sharpness"][members] = np.inf
        state["low"][members] = state["high"][members] = y
        for name in ("n_peaks", "last_kind", "n_returns", "n_points"):
            state[name][members] = 0
        given["watching"][members], given["enough_returns"][members] = watching, returns
        given["enough_steps"][members] = np.minimum(state["steps"][members].astype(np.int64) + steps, _NEVER)
        given["origin"][members] = np.column_stack([self.t0[members], 0 * members, state["steps"][members]])
        given["pace"][members] = MARKS / np.column_stack(np.broadcast_arrays(span, returns, steps))
        self.batch.outputs["marks"][members] = np.nan
        self._seed_tangents(members)
        aim(self.batch, self.field, members, state["t"][members] + span, self.setup.accuracy.max_dt)
        self.worker.run(self.setup.compiled.kernels[0], self.batch, members, share)
        extent = np.maximum(abs(state["low"][members]), abs(state["high"][members]))
        self.top[members] = np.fmax(self.top[members], extent)
        return self.healthy(members)

    def window(self, members: np.ndarray) -> Window:
        state, y, depth = self.state, self.y(members), self.state["depth"][members]
        low, high = (state[name][members].astype(np.float64) for name in ("low", "high"))
        recent = self.peaks(members, state["n_peaks"][members], 4)
        crest = np.fmax.reduce(recent[:, :, 0], axis=2)
        swing = crest - np.fmin.reduce(recent[:, :, 1], axis=2)
        marks = self.batch.outputs["marks"][members]
        with np.errstate(invalid="ignore"):
            fall = self.log0[members] - self.deep.log_array(y, depth)
        return Window(
            p=self.given["p"][members],
            period=self.period[members],
            start=self.start[members],
            top=self.top[members],
            floor=self.floor[members],
            t0=self.t0[members],
            t1=state["t"][members],
            age=state["t"][members] - self.seeded[members],
            y0=self.y0[members],
            y1=y,
            fall=fall,
            lost=(y == 0) & (depth > 0),
            revived=self.revived[members],
            low=low,
            high=high,
            swing=np.where(swing > 0, swing, high - low),
            crest=crest,
            steps=state["steps"][members] - self.given["origin"][members, 2],
            marks=np.concatenate([marks[:, :, :1], self.setup.tangents.logarithms(marks[:, :, 1:])], axis=2),
        )

    def peaks(self, members: np.ndarray, counts: np.ndarray, length: int) -> np.ndarray:
        """The last `length` of `counts[member, state, kind]` peaks."""
        rings = self.batch.outputs["peaks"].reshape(-1, self.setup.ring)
        blocks = (members[:, None] * 2 * self.n + np.arange(2 * self.n)).ravel()
        return latest(rings, blocks, counts.ravel(), length).reshape(len(members), self.n, 2, length)

    def returns(self, members: np.ndarray) -> Iterator[tuple[np.ndarray, Returns]]:
        """Groups of members with equally many returns: their rows in `members`, and those returns."""
        counts = self.state["n_returns"][members]
        group = np.searchsorted(_GROUP_SIZES, counts, side="right") - 1
        for number in np.unique(group[group >= 0]):
            alike = np.flatnonzero(group == number)
            for rows in np.array_split(alike, -(-len(alike) * _GROUP_SIZES[number] // 32_768)):  # to stay in cache
                table = latest(self.batch.outputs["returns"], members[rows], counts[rows], _GROUP_SIZES[number])
                table = np.ascontiguousarray(table.mT).mT  # NumPy is far quicker with the long axis innermost
                t, growth, y, depth, maxima = self._columns(table)
                stretch = self.setup.tangents.logarithms(growth)
                yield rows, Returns(t[:, :, 0], stretch, y, self.deep.log_array(y, depth), maxima)

    def last_returns(self, members: np.ndarray, count: int) -> np.ndarray:
        """Rows of time and state at each member's last returns, with NaN first where there were fewer."""
        table = latest(self.batch.outputs["returns"], members, self.state["n_returns"][members], count)
        t, _, y, depth, _ = self._columns(table)
        return np.concatenate([t, self.deep.true_array(y, np.nan_to_num(depth).astype(int))], axis=2)

    def choose_markers(self, members: np.ndarray, swings: Swings | None = None) -> None:
        """By default from their latest window."""
        state, given = self.state, self.given
        if swings is None:
            low, high, sharpness = (state[name][members] for name in ("low", "high", "sharpness"))
            swings = Swings(low, high, state["n_peaks"][members, :, 0], sharpness)
        given["marker"][members] = markers(swings, self.top[members], self.floor[members], self.scales)
        if self.field.period is not None and len(members):
            place = state["t"][members], self.y(members), given["p"][members], self.period[members]
            given["marker"][members[is_forced(self.evaluate, *place)]] = 2 * self.n

    def skip(self, members: np.ndarray, span: float) -> np.ndarray:
        """Pass over a transient with no events and no tangent vectors, and choose markers. Returns who is healthy."""
        light, state = self._lightly(members, span, _NEVER, _NEVER).state, self.state
        state["y"][members, : self.n], state["stale"][members] = light["y"], True
        for name in ("t", "h", "depth", "steps", "crawls", "status"):
            state[name][members] = light[name]
        self.seeded[members] = light["t"]
        self.top[members] = np.fmax(self.top[members], np.maximum(abs(light["low"]), abs(light["high"])))
        self.choose_markers(members, Swings.of_rhythm(light))
        return self.healthy(members)

    def rehearse(self, members: np.ndarray, span: float, maxima: int, steps: int) -> None:
        """Choose the markers by a look ahead, and stay."""
        self.choose_markers(members, Swings.of_rhythm(self._lightly(members, span, maxima, steps).state))

    def _lightly(self, members: np.ndarray, span: float, maxima: int, steps: int) -> Batch:
        batch = Batch.allocate(self.setup.compiled.programs[2], len(members))
        state, given, y = batch.state, batch.given, self.y(members)
        for name in ("t", "h", "depth", "steps", "crawls"):
            state[name][:] = self.state[name][members]
        for name in given.keys() & self.given.keys():
            given[name][:] = self.given[name][members]
        state["y"][:] = state["low"][:] = state["high"][:] = y
        state["sharpness"][:], state["stale"][:] = np.inf, True
        given["enough_maxima"][:] = maxima
        given["enough_steps"][:] = np.minimum(state["steps"].astype(np.int64) + steps, _NEVER)
        aim(batch, self.field, np.arange(len(members)), state["t"] + span, self.setup.accuracy.max_dt)
        self.worker.run(self.setup.compiled.kernels[2], batch, np.arange(len(members)))
        return batch

    def loosen(self, members: np.ndarray, factor: np.ndarray | float) -> None:
        """Set these members' tolerances to a multiple of the scan's own."""
        self.given["rtol"][members] = self.setup.accuracy.rtol * factor
        self.given["atol"][members] = self.atol[members] * np.reshape(factor, (-1, 1))

    def make_rare(self, members: np.ndarray, states: np.ndarray) -> None:
        """Skip ahead in a slow decline. Whether it goes on from there is left for the next window to show."""
        rows, columns = np.nonzero(states)
        self.state["y"][members[rows], columns] = 0.01 * RARE * self.top[members[rows], columns]
        self.state["stale"][members[rows]] = True

    def _revive(self, members: np.ndarray) -> None:
        """A population that sank out of range starts each window just inside it, in case that was a dip."""
        self.revived[members] = (self.y(members) == 0) & (self.state["depth"][members] > self.deep.deepest)
        rows, columns = np.nonzero(self.revived[members])
        self.state["y"][members[rows], columns] = self.deep.ceiling / 2
        self.state["depth"][members[rows], columns] = self.deep.deepest
        self.state["stale"][members[rows]] = True

    def _columns(self, returns: np.ndarray) -> list[np.ndarray]:
        return np.split(returns, np.cumsum([1, self.setup.tangents.growth_size, self.n, self.n]), axis=2)

    def _seed_tangents(self, members: np.ndarray) -> None:
        """At the start, and where one overflowed at rest."""
        tangents, n = self.setup.tangents, self.n
        vectors = tangents.vectors(self.state["y"][members])
        members = members[~(np.isfinite(vectors).all(axis=2) & vectors.any(axis=2)).all(axis=1)]
        vectors = tangents.seeds(np.maximum(abs(self.y(members)), self.floor[members]))
        self.state["y"][members, n:], self.state["f"][members, n:], self.state["tally"][members] = 0, 0, 0
        self.state["y"][members, n : n * (1 + tangents.count)] = vectors.reshape(len(members), n * tangents.count)
        self.state["stale"][members] = True
