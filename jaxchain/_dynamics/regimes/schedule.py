"""The order of a run: any given transient, then windows until a verdict, then any given record."""

import math

import numpy as np

from ..._categories import Regime
from .adaptive import AdaptiveRun, StopEarly, StoreVerdicts
from .classify import classify
from .lengths import WINDOWS, Lengths
from .review import complete_reasons, reconcile_with_exponents
from .run import Run
from .skipping import fast_forward, preview
from .verdict import History, Verdict

_ALIGNMENT_SHARE = 1 / 32
"""Tangent vectors set out this share of the record's length before the record begins, so that they
have turned toward the direction of fastest growth by then."""

_MEASURED_ALIGNMENT_SHARE = 1 / 8
"""Tangent vectors set out this share of the record's length early if exponents are reported, as
their values need a better alignment than their signs."""

_TRANSIENT_PARTS = (2 / 3, 1 / 3)
"""A transient is skipped in two parts, so that its late motion alone chooses the markers."""


def settle(
    run: Run, lengths: Lengths, keep: StoreVerdicts, stop_early: StopEarly | None = None
) -> None:
    """Run every member until it has a verdict or fails.

    Args:
        run: The members, at their starts.
        lengths: How long they run.
        keep: Gets each member once, with its verdict. It does not get a member that fails.
        stop_early: May end the runs of undecided members. It is not asked if a record is given.
    """
    members = run.healthy(np.arange(run.n_members))
    if lengths.transient:
        members = _pass_transient(run, members, lengths.transient, lengths.record or 0.0)
    run.worker.report(run.n_members - len(members))
    if not len(members):
        return
    if lengths.record is None:
        AdaptiveRun(run, lengths, keep, stop_early).settle(members)
    elif lengths.transient is None:
        _settle_and_then_record(run, members, lengths, lengths.record, keep)
    else:
        _record_at_once(run, members, lengths.transient, lengths.record, keep)


def _pass_transient(run: Run, members: np.ndarray, transient: float, record: float) -> np.ndarray:
    """Run through a transient of the user's length, and return the members that are healthy."""
    share = _MEASURED_ALIGNMENT_SHARE if run.scales.tangents.measured else _ALIGNMENT_SHARE
    alignment_time = min(transient, record * share)
    spans = [part * (transient - alignment_time) for part in _TRANSIENT_PARTS]
    if run.field.is_map:  # It has no markers to choose, and its times are whole.
        alignment_time = math.ceil(alignment_time)
        spans = [transient - alignment_time]
    if alignment_time < transient:
        for span in spans:
            fast_forward(run, members, span)
            members = run.healthy(members)
    if alignment_time:
        members = run.advance(members, alignment_time, log_events=False)
    return members


def _settle_and_then_record(
    run: Run, members: np.ndarray, lengths: Lengths, record: float, keep: StoreVerdicts
) -> None:
    """Run each member until its regime is clear, and then for a record of the user's length."""
    settled: list[tuple[np.ndarray, Verdict]] = []

    def remember(group: np.ndarray, verdict: Verdict) -> None:
        settled.append((group, verdict))

    AdaptiveRun(run, lengths, remember).settle(members)
    run.advance(run.healthy(members), record)
    for group, earlier in settled:
        is_healthy = np.isin(group, run.healthy(group))
        if is_healthy.any():
            healthy = group[is_healthy]
            keep(healthy, _judge_record(run, healthy, earlier[is_healthy]))


def _record_at_once(
    run: Run, members: np.ndarray, transient: float, record: float, keep: StoreVerdicts
) -> None:
    """Run and judge a record of the user's length, right after the user's transient."""
    if transient < record and not run.field.is_map:
        # So short a transient may not have shown which markers and sizes suit the record.
        limit = WINDOWS[1]
        preview(run, members, record, steps=limit.steps, maxima=limit.returns)
    members = run.advance(members, record, progress=1)
    if len(members):
        keep(members, _judge_record(run, members))


def _judge_record(run: Run, members: np.ndarray, earlier: Verdict | None = None) -> Verdict:
    """Return the verdict on a record of the user's length.

    A member whose record is too short to decide keeps its `earlier` verdict, if there is one.
    """
    window = run.window(members)
    history = History.without_doubts(len(members))
    verdict = classify(window, run.events.returns_of(members), run.finder, history, is_last=True)
    if earlier is not None:
        undecided = verdict.regime == Regime.undecided
        # Exponents are the record's own, except at rest, where they are eigenvalues.
        is_moving = undecided & (earlier.regime != Regime.equilibrium)
        earlier.spectrum[is_moving] = verdict.spectrum[is_moving]
        verdict[undecided] = earlier[undecided]
    reconcile_with_exponents(verdict, window, run.scales)
    complete_reasons(verdict, window, run.finder, may_be_stiff=False, user_chose_length=True)
    return verdict
