"""What a run with delays does differently.

Its state is a whole stretch of the past. So it is at rest only if all of that stretch is, and the
characteristic roots take the place of the Jacobian's eigenvalues.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._model.field import Field
from ..._program.angles import wrapped
from ..._program.delays.dormand_prince import TERMS, value_at
from ..._program.delays.past import HEAD
from ..characteristic_roots import Linearisation, rightmost_roots
from ..eigenvalues import rounding_level
from .criteria import REST
from .rest import Mode, RestFinder, decays_at_its_rate
from .run import Run
from .window import Window

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_SHARES = (_NODES + 1) / 2
"""The past is sampled at these shares of each delay, for an integral over it. They follow a mode of
two oscillations in a delay, and the slowest mode seldom has more than one."""


@dataclass(frozen=True)
class DelayWindow(Window):
    """A window with what is needed of the past at both of its ends."""

    lags: np.ndarray
    past0: np.ndarray
    """The states `[member, delay, sample, state]` before `t0`, or NaN where they are not stored."""
    past1: np.ndarray
    past_low: np.ndarray
    """The least value within the longest delay before `t1`, or NaN if the run is not that long."""
    past_high: np.ndarray

    @property
    def memory(self) -> np.ndarray:
        return self.lags.max(axis=1)


class DelayRun(Run):
    """A `Run` of a model with delays."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.finder = DelayRestFinder(self.evaluate, self.scales)
        self.lags = self.evaluate.at(self.n_members, y=self.initial, p=self.given["p"])["lags"]
        self.past0 = np.full((*self.lags.shape, len(_SHARES), self.n_states), np.nan)

    def time_scale(self, members: np.ndarray) -> np.ndarray:
        return np.fmax(super().time_scale(members), self.lags[members].max(axis=1))

    def window(self, members: np.ndarray) -> DelayWindow:
        window = super().window(members)
        past = _StoredPast(self, members)
        low, high = past.extremes()
        return DelayWindow(
            **vars(window),
            lags=self.lags[members],
            past0=self.past0[members],
            past1=past.samples(),
            past_low=np.minimum(low, window.y1),
            past_high=np.maximum(high, window.y1),
        )

    def _open_window(self, members: np.ndarray) -> None:
        super()._open_window(members)
        self.past0[members] = _StoredPast(self, members).samples()

    def _seed_tangents(self, members: np.ndarray) -> np.ndarray:
        seeded = super()._seed_tangents(members)
        state = self.state
        state["seeded_row"][seeded] = state["epoch_row"][seeded] = state["n_rows"][seeded]
        state["epoch_time"][seeded] = state["t"][seeded]
        state["products"][seeded] = 0
        return seeded


def kind_of_run(field: Field) -> type[Run]:
    return DelayRun if field.delays else Run


class _StoredPast:
    """The rings of some members, as the host reads them."""

    def __init__(self, run: DelayRun, members: np.ndarray) -> None:
        self._ring = run.batch.outputs["past"]
        self._members = members
        self._n = run.n_states
        self._t = run.state["t"][members]
        self._lags = run.lags[members]
        self._first = run.state["cursors"][members].min(axis=1)
        self._last = np.maximum(run.state["n_rows"][members] - 1, 0)
        self._is_long_enough = (self._t >= self._lags.max(axis=1)) & (self._t > 0)

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest states at which a step in the longest delay began."""
        count = (self._last - self._first).max(initial=0) + 1
        numbers = np.minimum(self._first[:, None] + np.arange(count), self._last[:, None])
        starts = self._rows(numbers, slice(HEAD, HEAD + self._n))
        starts[~self._is_long_enough] = np.nan
        return starts.min(axis=1), starts.max(axis=1)

    def samples(self) -> np.ndarray:
        """Return the states at the `_SHARES` of each delay."""
        ago = self._lags[:, :, None] * _SHARES
        times = self._t[:, None] - ago.reshape(len(ago), ago.shape[1] * len(_SHARES))
        low = np.broadcast_to(self._first[:, None], times.shape)
        high = np.broadcast_to(self._last[:, None], times.shape)
        while (low < high).any():
            middle = (low + high + 1) // 2
            is_earlier = self._rows(middle, 0) <= times
            low, high = (
                np.where(is_earlier, middle, low),
                np.where(is_earlier, high, np.maximum(middle - 1, low)),
            )
        rows = self._rows(low, slice(None))
        rows[~self._is_long_enough] = np.nan
        polynomials = rows[..., HEAD:].reshape(*times.shape, TERMS, self._n)
        shares = (times - rows[..., 0]) * rows[..., 1]
        values = value_at(np.moveaxis(polynomials, 2, 0), shares[..., None])
        return values.reshape(*ago.shape, self._n)

    def _rows(self, numbers: np.ndarray, columns: int | slice) -> np.ndarray:
        return self._ring[self._members[:, None], numbers % self._ring.shape[1], columns]


class DelayRestFinder(RestFinder):
    """The `RestFinder` of a `DelayRun`."""

    def linearisation(self, window: Window, y: np.ndarray) -> Linearisation:
        """Return the linear equations at `y`. Under forcing they are averaged, as the field is."""
        times = self._times_ahead(window) if self.scales.field.uses_time else window.t1[:, None]
        each = [Linearisation.at(self.evaluate, t, y, window.p) for t in times.T]
        return dataclasses.replace(each[0], jacobians=np.mean([a.jacobians for a in each], axis=0))

    def exponents_at(self, window: Window, point: np.ndarray) -> np.ndarray:
        """Return the real parts of the rightmost roots, with -inf where there are no more."""
        roots = rightmost_roots(self.linearisation(window, point), self.scales.tangents.count)
        return np.where(
            np.isnan(roots.values), -np.inf + 0 * roots.far_left[:, None], roots.values.real
        )

    def _mode_at(self, window: Window, point: np.ndarray, jacobian: np.ndarray) -> Mode:
        """Return the rightmost root. It is NaN where more modes may grow than could be sought."""
        present = ~self._absent(window)
        linear = self.linearisation(window, point).among(present)
        roots = rightmost_roots(linear, 1)
        root = np.where(roots.is_complete, roots.values[:, 0], np.nan)
        noise = rounding_level(np.nan_to_num(linear.fastest_rate)[:, None], self.scales.field.dtype)
        with np.errstate(all="ignore"):
            return Mode(root, linear.null_vectors(np.nan_to_num(root))[1], noise)

    def _may_be_near_rest(self, window: Window, dying: np.ndarray) -> np.ndarray:
        """Return whose past is flat enough, which spares the others the search for roots."""
        return self._distance(window, dying, window.y1) < 2 * REST.near

    def _distance(self, window: Window, dying: np.ndarray, point: np.ndarray) -> np.ndarray:
        assert isinstance(window, DelayWindow)
        ends = wrapped(
            np.array([window.past_low, window.past_high]) - point, self.scales.angles, np
        )
        return abs(ends / self._units(window, dying)).max(axis=(0, 2))

    def _closes_exponentially(self, window: Window, point: np.ndarray, mode: Mode) -> np.ndarray:
        """Project the past at both ends of the window onto the slowest mode (Hale, 1977)."""
        assert isinstance(window, DelayWindow)
        jacobians = self.linearisation(window, point).jacobians[:, 1:]
        lags = window.lags[:, :, None]
        kernel = (
            np.exp(-mode.eigenvalue[:, None, None] * lags * (1 - _SHARES)) * lags * _WEIGHTS / 2
        )

        def offset_with_past(y: np.ndarray, past: np.ndarray) -> np.ndarray:
            offsets = wrapped(past - point[:, None, None], self.scales.angles, np)
            of_past = np.einsum("mds,mdij,mdsj->mi", kernel, np.nan_to_num(jacobians), offsets)
            return wrapped(y - point, self.scales.angles, np) + of_past

        earlier = offset_with_past(window.y0, window.past0)
        later = offset_with_past(window.y1, window.past1)
        return decays_at_its_rate(mode, earlier, later, window.duration)
