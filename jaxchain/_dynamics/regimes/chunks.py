"""Running one chunk of an ensemble to its record: plainly, along sweeps, or in copies."""

import functools
from dataclasses import dataclass

import numpy as np

from ..._categories import Regime
from ..._runner.chunks import Worker
from ..._runner.ensemble import Ensemble
from .copies import TOLERANCE_FACTORS, pool_chaotic_exponents, representative_copy
from .lengths import Lengths
from .plain_maps import plain_verdicts, suits_plain_pass
from .record import Record, RecordOptions
from .run import Run
from .schedule import settle
from .setup import Setup
from .sweep import next_starts
from .with_delays import kind_of_run


@dataclass(frozen=True)
class ChunkScanner:
    """All that is needed to scan any members of one ensemble. It pickles, for a cluster."""

    ensemble: Ensemble
    setup: Setup
    lengths: Lengths
    options: RecordOptions

    def empty_record(self, size: int) -> Record:
        return Record(size, self.setup.field, self.setup.tangents, self.options)

    def scan_members(self, members: np.ndarray, worker: Worker) -> Record:
        """Run each of these members from its own start, and return a record with a row for each."""
        record = self.empty_record(len(members))
        y0, p = self.ensemble.values(members)
        rows = np.arange(len(members))
        if suits_plain_pass(self.setup, self.lengths):
            max_peaks = self.options.max_peaks
            plain = plain_verdicts(self.setup, self.lengths, max_peaks, worker, y0, p)
            record.store_plain(plain)
            rows = np.flatnonzero(record.regime == Regime.undecided)
            worker.report(len(members) - len(rows))
            y0, p = y0[rows], p[rows]
        if len(rows):
            self._fill(
                record, rows, kind_of_run(self.setup.field)(self.setup, worker, y0, p, sizes=y0)
            )
        return record

    def scan_sweeps(self, sweeps: np.ndarray, worker: Worker) -> Record:
        """Run sweeps side by side. Each row of `sweeps` has the members of one, in their order.

        The record has a row for each member, in the order of `sweeps.ravel()`.
        """
        record = self.empty_record(sweeps.size)
        record_rows = np.arange(sweeps.size).reshape(sweeps.shape)
        # The progress bar counts whole sweeps.
        worker = worker.scaled(1 / sweeps.shape[1])
        starts = None
        for members, rows in zip(sweeps.T, record_rows.T, strict=True):
            y0, p = self.ensemble.values(members)
            run = Run(self.setup, worker, y0 if starts is None else starts, p, sizes=y0)
            self._fill(record, rows, run)
            starts = next_starts(run, record, rows, y0)
        return record

    def scan_in_copies(self, member: np.ndarray, worker: Worker) -> tuple[Record, int]:
        """Run one member in several copies, and return their record and the row to report."""
        n_copies = len(TOLERANCE_FACTORS)
        record = self.empty_record(n_copies)
        y0, p = self.ensemble.values(member.repeat(n_copies))
        run = kind_of_run(self.setup.field)(self.setup, worker.scaled(1 / n_copies), y0, p)
        run.vary_tolerances(TOLERANCE_FACTORS)
        self._fill(record, np.arange(n_copies), run)
        row = representative_copy(record.regime)
        pool_chaotic_exponents(record, row)
        return record, row

    def _fill(self, record: Record, rows: np.ndarray, run: Run) -> None:
        """Bring a run to its end, and store its members in these rows of the record."""
        settle(run, self.lengths, functools.partial(record.store, rows, run))
        record.store_statuses(rows, run)
