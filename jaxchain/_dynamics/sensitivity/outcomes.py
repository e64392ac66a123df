"""One number for each state, or for the whole member, that sums up a long run."""

import functools

import numpy as np

from ..._categories import Regime, Status
from ..._runner.chunks import Worker
from ..regimes.lengths import Lengths
from ..regimes.record import Record, RecordOptions
from ..regimes.run import Run
from ..regimes.schedule import settle
from ..regimes.setup import Setup
from ..regimes.with_delays import kind_of_run

OF_EACH_STATE = ("mean", "amplitude", "extinction")
OF_THE_MEMBER = ("period", "exponent")

PEAKS = 125  # of each state, from which the amplitude of chaos is taken

_POINTS = 512
"""A mean is taken over so many evenly timed points: of one period, or else of one more record."""


def long_run_outcome(
    outcome: str, setup: Setup, lengths: Lengths, worker: Worker, y0: np.ndarray, p: np.ndarray
) -> tuple[np.ndarray, Record]:
    """Run these members to their verdicts. Return `[member, column]`, and their record."""
    run = kind_of_run(setup.field)(setup, worker, y0, p, sizes=y0)
    options = RecordOptions(PEAKS if outcome == "amplitude" else 0)
    record = Record(len(y0), setup.field, setup.tangents, options)
    rows = np.arange(len(y0))
    settle(run, lengths, functools.partial(record.store, rows, run))
    if outcome == "mean":
        values = np.where(record.extinct, 0, _means(run, record))
    elif outcome == "amplitude":
        swing = np.fmax.reduce(record.maxima, axis=2) - np.fmin.reduce(record.minima, axis=2)
        values = np.where(record.extinct, 0, swing / 2)
    elif outcome == "extinction":
        values = record.extinct
    else:
        values = record.period[:, None] if outcome == "period" else record.spectrum.exponents[:, :1]
    record.store_statuses(rows, run)
    is_sound = (record.status == Status.ok) & (record.regime != Regime.unbounded)
    return np.where(is_sound[:, None], values, np.nan).astype(np.float64), record


def _means(run: Run, record: Record) -> np.ndarray:
    """Return each state's mean over time. The members that are not at rest run on for it."""
    moving = np.flatnonzero(~np.isin(record.regime, (Regime.equilibrium, Regime.unbounded)))
    moving = run.healthy(moving[np.isfinite(record.duration[moving])])
    period = record.period[moving]
    spans = np.where(period > 0, period, record.duration[moving]) / _POINTS
    counts = np.full(len(moving), _POINTS)
    if run.field.is_map:
        spans = np.ones(len(moving))
        counts = np.where(period <= _POINTS, _POINTS // period * period, _POINTS)
    sums = np.zeros((len(moving), run.n_states))
    for number in range(_POINTS if len(moving) else 0):
        is_healthy = run.state["status"][moving] == Status.ok
        run.advance(moving[is_healthy], spans[is_healthy], log_events=False)
        y = run.deep.true_array(run.y(moving), run.state["depth"][moving])
        sums += np.where((number < counts)[:, None], y, 0)
    means = record.final.astype(np.float64)
    means[moving] = sums / counts[:, None]
    return means
