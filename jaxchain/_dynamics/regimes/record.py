"""The arrays of a scan's result, filled in as members are decided."""

from dataclasses import dataclass

import numpy as np

from ..._categories import Regime, Status, UndecidedReason
from ..._model.field import Field
from ..._program.angles import wrapped
from ..._program.observers.events import Section
from ..._program.tangents import Tangents
from ..._runner.padding import padded
from .plain_maps import PlainVerdicts
from .run import Run
from .spectrum import Spectrum
from .verdict import NO_PEAK_COUNT, Verdict

_PEAK_KINDS = (1, -1)  # the observer's numbers for a maximum and a minimum


@dataclass(frozen=True)
class RecordOptions:
    """Which peaks and section points a record keeps. By default it keeps none."""

    max_peaks: int = 0
    """The most maxima, minima or points of each state."""
    keeps_whole_window: bool = False
    """The user chose the record's length, and gets all that happened in it, not just one cycle."""
    keeps_approach: bool = False
    """The user chose the record's start too, and gets even the approach to an equilibrium."""
    section: Section | None = None
    section_repeats: bool = False
    """The section's points come round again with a cycle. A strobe's need not."""


def bytes_per_peak(field: Field, section: Section | None) -> int:
    """Return the memory that a member's record takes for each unit of `max_peaks`."""
    n_arrays = 3 if section else 2  # maxima, minima and perhaps points
    return n_arrays * field.n_states * field.dtype.itemsize


class Record:
    """What is reported of each member of a chunk. A member that is never stored has failed."""

    def __init__(self, size: int, field: Field, tangents: Tangents, options: RecordOptions) -> None:
        n = field.n_states
        self.options = options
        self.tangents = tangents
        self.status = np.zeros(size, np.int8)
        self.regime = np.full(size, Regime.undecided, np.int8)
        self.reason = np.full(size, UndecidedReason.failed, np.int8)
        self.period = np.full(size, np.nan)
        self.peaks_per_cycle = np.full((size, n), NO_PEAK_COUNT, np.int32)
        self.extinct = np.zeros((size, n), bool)
        self.spectrum = Spectrum.unknown(size if tangents.measured else 0, tangents.count)
        self.start_time = np.full(size, np.nan)
        self.duration = np.full(size, np.nan)
        self.final = np.full((size, n), np.nan, field.dtype)
        self.stiff = np.zeros(size, bool)
        self.truncated = np.zeros(size, bool)
        # These grow as they are filled. A record of no members shows how long they can become.
        length = 1 if size else options.max_peaks
        self.maxima = np.full((size, n, length), np.nan, field.dtype)
        self.minima = np.full((size, n, length), np.nan, field.dtype)
        self.points = np.full((size, n, length), np.nan, field.dtype)

    def store(self, run_rows: np.ndarray, run: Run, members: np.ndarray, verdict: Verdict) -> None:
        """Store some `members` of a run, with their verdict, from their latest window.

        `run_rows` has the row of this record for each member of the run.
        """
        if not len(members):
            return
        rows = run_rows[members]
        self.regime[rows] = verdict.regime
        self.reason[rows] = verdict.reason
        self.period[rows] = verdict.period
        self.peaks_per_cycle[rows] = verdict.peaks_per_cycle
        self.extinct[rows] = verdict.extinct
        self.start_time[rows] = run.t0[members]
        self.duration[rows] = run.state["t"][members] - run.t0[members]
        final = run.deep.true_array(run.y(members), run.state["depth"][members])
        self.final[rows] = final

        bounded = verdict.regime != Regime.unbounded
        if self.tangents.measured:
            # No average converges on a heteroclinic cycle.
            has_exponents = bounded & (verdict.regime != Regime.heteroclinic)
            self.spectrum[rows[has_exponents]] = verdict.spectrum[has_exponents]
        if self.options.max_peaks:
            counts = _confirmed_peak_counts(run, members[bounded], final[bounded])
            self._store_peaks(rows[bounded], run, members[bounded], verdict[bounded], counts)
        if self.options.section:
            self._store_points(rows[bounded], run, members[bounded], verdict[bounded])

    def store_plain(self, all_verdicts: list[PlainVerdicts]) -> None:
        """Store what the quick pass over a map has decided. Its members are this record's rows."""
        max_peaks = self.options.max_peaks
        for verdicts in reversed(all_verdicts):  # The last has the most peaks.
            rows = verdicts.members
            lag = verdicts.lag
            self.regime[rows] = verdicts.regime
            self.reason[rows] = UndecidedReason.none
            self.period[rows] = np.where(lag > 1, lag, np.nan)
            n_peaks = np.select([lag > 1, lag == 1], [lag, 0], NO_PEAK_COUNT)
            self.peaks_per_cycle[rows] = n_peaks[:, None]
            self.start_time[rows] = verdicts.start_time
            self.duration[rows] = verdicts.duration
            self.final[rows] = verdicts.iterates[:, -1]

            wanted = np.where(lag > 0, lag, max_peaks)
            if self.options.keeps_whole_window:
                wanted = np.where(lag == 1, 1, verdicts.duration)
            self.truncated[rows] = wanted > max_peaks
            kept = np.minimum(wanted, min(max_peaks, verdicts.iterates.shape[1]))
            self.maxima = padded(self.maxima, kept.max(initial=1))
            for count in np.unique(kept[kept > 0]):
                chosen = kept == count
                self.maxima[rows[chosen], :, :count] = verdicts.iterates[chosen, -count:].mT
        # A map's minima are its maxima, so whatever is stored in either is right for both.
        self.minima = self.maxima

    def store_statuses(self, run_rows: np.ndarray, run: Run) -> None:
        """Store how the integration of each member of a finished run ended."""
        status = run.state["status"]
        self.status[run_rows] = status
        self.stiff[run_rows] = run.state["stiff"]
        self.regime[run_rows[status == Status.diverged]] = Regime.unbounded
        stopped = np.flatnonzero(status == Status.stopped)
        if len(stopped):
            self.reason[run_rows[stopped]] = UndecidedReason.stopped
            depth = run.state["depth"][stopped]
            self.final[run_rows[stopped]] = run.deep.true_array(run.y(stopped), depth)
        self.reason[run_rows[self.regime[run_rows] != Regime.undecided]] = UndecidedReason.none

    def _store_peaks(
        self, rows: np.ndarray, run: Run, members: np.ndarray, verdict: Verdict, counts: np.ndarray
    ) -> None:
        """Store the latest of `counts[member, state, kind]` peaks, or a constant state's value."""
        max_peaks = self.options.max_peaks
        is_constant = self._shown_as_constant(run, members, verdict, counts)[:, :, None]
        if self.options.keeps_whole_window:
            wanted = counts
        else:
            is_periodic = (verdict.regime == Regime.periodic)[:, None, None]
            one_cycle = np.minimum(counts, _peaks_in_a_cycle(run, members, verdict, counts))
            wanted = np.where(is_periodic, one_cycle, np.minimum(counts, max_peaks))
        wanted = np.where(is_constant, 0, wanted)
        self.truncated[rows] = (wanted > max_peaks).any(axis=(1, 2))

        # Reading on past the last peak puts the kept ones first. What follows them is blanked.
        kept = np.minimum(wanted, max_peaks)
        width = max(1, kept.max(initial=0))
        peaks = run.events.peaks(members, counts - kept + width, width)
        peaks[np.arange(width) >= kept[..., None]] = np.nan
        peaks[..., 0] = np.where(is_constant, verdict.level[:, :, None], peaks[..., 0])
        peaks = wrapped(peaks, run.scales.angles[:, None, None], np)
        self.maxima = padded(self.maxima, width)
        self.minima = padded(self.minima, width)
        self.maxima[rows, :, :width] = peaks[:, :, 0]
        self.minima[rows, :, :width] = peaks[:, :, 1]

    def _shown_as_constant(
        self, run: Run, members: np.ndarray, verdict: Verdict, counts: np.ndarray
    ) -> np.ndarray:
        """Return which states are reported by their final value, and not by their peaks."""
        ends_constant = np.isfinite(verdict.level)
        if not self.options.keeps_approach or not ends_constant.any():
            return ends_constant
        is_flat = run.window(members).constant_states(run.scales)
        has_no_peaks = (counts == 0).all(axis=2)
        return ends_constant & (is_flat | verdict.extinct | has_no_peaks)

    def _store_points(
        self, rows: np.ndarray, run: Run, members: np.ndarray, verdict: Verdict
    ) -> None:
        """Store the latest crossings of the section. At rest there is none, or a strobe's one."""
        options = self.options
        assert options.section is not None
        at_rest = verdict.regime == Regime.equilibrium
        if options.keeps_approach:
            at_rest &= run.window(members).constant_states(run.scales).all(axis=1)
        counts = run.state["n_points"][members]
        if options.keeps_whole_window:
            wanted = counts
        else:
            wanted = np.minimum(counts, options.max_peaks)
            if options.section_repeats:
                one_cycle = _points_in_last_period(run, members, verdict.period)
                wanted = np.where(verdict.regime == Regime.periodic, one_cycle, wanted)
        wanted = np.where(at_rest, 0, wanted)
        self.truncated[rows] |= wanted > options.max_peaks

        # Reading on past the last point puts the kept ones first. What follows them is blanked.
        kept = np.minimum(wanted, options.max_peaks)
        width = max(1, kept.max(initial=0))
        points = run.events.points(members, counts - kept + width, width)
        points = np.where(verdict.extinct[:, None], 0, points)
        points[np.arange(width) >= kept[:, None]] = np.nan
        if options.section.is_strobe or options.section.function is None:
            points[at_rest, 0] = verdict.level[at_rest]
        self.points = padded(self.points, width)
        self.points[rows, :, :width] = points.mT


def _confirmed_peak_counts(run: Run, members: np.ndarray, final: np.ndarray) -> np.ndarray:
    """Return the numbers of maxima and minima in the latest window, `[member, state, kind]`.

    A state's last peak counts only if its `final` value has clearly turned away from that peak.
    """
    kind = run.state["last_kind"][members]
    peak = run.state["last_peak"][members]
    size = abs(peak - run.sizes.origin[members]) + run.noise_floor[members]
    is_doubtful = ~run.scales.angles & (kind * (peak - final) <= run.scales.resolution * size)
    is_last_kind = kind[:, :, None] == _PEAK_KINDS
    return run.state["n_peaks"][members] - (is_doubtful[:, :, None] & is_last_kind)


def _points_in_last_period(run: Run, members: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Return the number of section points in each member's last cycle."""
    times = run.events.point_times(members)
    # The period is shortened a little, so that the last point's own repeat is left out.
    cycle_start = times[:, -1:] - period[:, None] * (1 - run.scales.distinct)
    return (times > cycle_start).sum(axis=1)


def _peaks_in_a_cycle(
    run: Run, members: np.ndarray, verdict: Verdict, counts: np.ndarray
) -> np.ndarray:
    """Return the numbers `[member, state, kind]` of peaks in a cycle, given the window's `counts`.

    There are as many minima as maxima, unless a jump takes the place of some.
    """
    n_maxima = verdict.peaks_per_cycle
    if not run.field.events:
        return n_maxima[:, :, None]
    share = np.nan_to_num(verdict.period / (run.state["t"][members] - run.t0[members]))
    surplus = np.rint((counts[:, :, 1] - counts[:, :, 0]) * share[:, None]).astype(int)
    return np.stack([n_maxima, np.maximum(n_maxima + surplus, 0)], axis=2)
