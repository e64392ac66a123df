"""The regime of each member, from one window. What has no evidence for it stays undecided."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._categories import Regime
from ..rows import Rows
from . import aperiodic, spectrum
from .cycles import find_cycle
from .dying import fades_slowly, is_dying
from .rest import RestFinder
from .spectrum import Spectrum
from .window import Returns, Window


@dataclass(frozen=True)
class Verdict(Rows):
    regime: np.ndarray
    period: np.ndarray
    peaks_per_cycle: np.ndarray
    extinct: np.ndarray
    level: np.ndarray  # of each state that is constant in the end; NaN for the others
    spectrum: Spectrum
    erratic: np.ndarray  # it looks chaotic, though that is not shown yet
    fading: np.ndarray  # populations that fall like 1/t beside an oscillation

    def withdraw(self, rows: np.ndarray) -> None:
        self.regime[rows], self.period[rows], self.peaks_per_cycle[rows] = Regime.undecided, np.nan, -1


def classify(
    w: Window, groups: Iterable[tuple[np.ndarray, Returns]], finder: RestFinder, *, last: bool, mature: np.ndarray
) -> Verdict:
    """`groups` holds rows of `w` with their returns. Only a `mature` member has run long enough for chaos."""
    scales, size = finder.scales, len(w.t1)
    with np.errstate(all="ignore"):
        rest = finder.find(w)
        flat = w.flat(scales)
        v = Verdict(
            regime=np.where(rest.settled, Regime.equilibrium, Regime.undecided).astype(np.int8),
            period=np.full(size, np.nan),
            peaks_per_cycle=np.where(rest.settled[:, None], 0, np.full(w.y1.shape, -1, np.int32)),
            extinct=scales.positive & np.where(rest.settled[:, None], rest.point == 0, w.high == 0),
            level=np.where(rest.settled[:, None], rest.point, np.where(flat, w.y1, np.nan)),
            spectrum=spectrum.over_window(w, scales),
            erratic=np.zeros(size, bool),
            fading=np.zeros_like(flat),
        )
        if scales.tangents.measured and not scales.field.rhs.uses_time and rest.settled.any():
            v.spectrum[rest.settled] = spectrum.at_rest(w[rest.settled], rest.point[rest.settled], finder)
        for rows, returns in groups:
            moving = ~rest.settled[rows]
            if moving.any():
                rows, returns = (rows, returns) if moving.all() else (rows[moving], returns[moving])
                _classify_motion(v, rows, returns, w[rows], finder, last, mature[rows])
        shear = np.isin(v.regime, (Regime.quasiperiodic, Regime.undecided))  # stretches like t, and reads as 1/t
        v.spectrum.errors[shear] += 2 / w.age[shear, None]
    v.level[v.extinct] = 0
    return v


def _classify_motion(
    v: Verdict, rows: np.ndarray, r: Returns, w: Window, finder: RestFinder, last: bool, mature: np.ndarray
) -> None:
    scales = finder.scales
    dying = is_dying(r, w, scales, last)
    if (some := np.flatnonzero(dying.any(axis=1))).size:
        dying[some] &= finder.can_vanish(w[some], dying[some])
    active = ~dying & ~w.flat(scales)

    cycle = find_cycle(r, w, active, dying, scales, last)
    periodic = cycle.found.copy()
    if (some := np.flatnonzero(periodic & cycle.drifting)).size and not scales.field.rhs.uses_time:
        periodic[some] = finder.damping(w[some]) > cycle.unseen_rate[some]
    regime = np.where(periodic, Regime.periodic, Regime.undecided)
    v.period[rows[periodic]] = cycle.period[periodic]
    v.peaks_per_cycle[rows[periodic]] = cycle.peaks[periodic]
    if scales.tangents.measured and periodic.any():
        v.spectrum[rows[periodic]] = spectrum.over_cycles(r[periodic], w[periodic], cycle[periodic], scales)

    if r.count >= aperiodic.LEAST_RETURNS and (some := np.flatnonzero(~periodic)).size:
        v.fading[rows[some]] = fades_slowly(r[some], w[some], scales)
        v.erratic[rows] = aperiodic.looks_chaotic(r) & ~cycle.close
        # In chaos a rare population's size is a random walk, so it must be rarer still to count as dying.
        doubtful = (dying & (w.high > 1e-14 * w.top)).any(axis=1)
        if (some := np.flatnonzero(~periodic & mature & ~doubtful)).size:
            part, window = r[some], w[some]
            steady = aperiodic.is_stationary(part, window, active[some], scales)
            chaotic = (
                steady & aperiodic.is_chaotic(part, window, v.spectrum[rows[some]], last) & (last | ~cycle.close[some])
            )
            regime[some[chaotic]] = Regime.chaotic
            if (some := some[steady & ~chaotic]).size:
                torus = aperiodic.is_torus(r[some], w[some], v.spectrum[rows[some]], active[some], scales)
                regime[some[torus]] = Regime.quasiperiodic
    v.regime[rows] = regime
    v.extinct[rows] |= dying & (regime != Regime.undecided)[:, None]
