"""How long each member runs: in windows that grow until it is decided, or for the times that the user gave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._categories import Regime
from ..._errors import positive_number, whole_number
from ..._runner.settings import Settings
from .classify import Verdict, classify
from .run import Run

# Each window ends at this many returns or steps, so its length in time follows the model's own pace.
_WINDOWS = (
    (8, 1_500),
    (32, 6_000),
    (128, 25_000),
    (128, 50_000),
    (256, 100_000),
    (384, 100_000),
    (768, 200_000),
    (1536, 400_000),
)
_SHORT_THIRD = 48  # returns in the third window of a member that does not look chaotic, as most are nearly settled
_LEAST_SPAN = 1e4  # time scales
_SPAN_GROWTH = 20
_MATURE_RETURNS, _MATURE_STEPS = 128, 6_000  # before chaos is believed, as transients can look like it
_TURNING = {False: 1 / 32, True: 1 / 8}  # of the record, by whether the exponents are wanted
_SHARES = (0.05, 0.2, 0.6)  # of a member's progress, for its first windows

Keep = Callable[[np.ndarray, Verdict], None]  # takes members while their last window is still in the run


@dataclass(frozen=True)
class Lengths:
    transient: float | None
    record: float | None
    # No tolerance follows a chaotic orbit for long, so a member that looks chaotic may run at this multiple
    # of it. Chaos is the only verdict that such a window can give.
    slack: float
    max_cycles: int | None = None

    @property
    def fixed(self) -> bool:
        return self.transient is not None and self.record is not None


def make_lengths(
    transient: float | None, record: float | None, settings: Settings, *, loosen: bool, max_cycles: int | None = None
) -> Lengths:
    return Lengths(
        None if transient is None else positive_number("transient", transient, or_zero=True),
        None if record is None else positive_number("record", record),
        slack=100 if loosen and settings.dtype == np.float64 else 1,
        max_cycles=None if max_cycles is None else whole_number("max_cycles", max_cycles, _WINDOWS[0][0]),
    )


def settle(run: Run, lengths: Lengths, keep: Keep) -> None:
    """Bring every member to a verdict or a failure."""
    everyone = np.arange(len(run.start))
    members = run.healthy(everyone)
    if lengths.transient:
        members = _pass_transient(run, members, lengths.transient, lengths.record or 0.0)
    run.worker.report(len(everyone) - len(members))
    if not len(members):
        return
    if lengths.record is None:
        _adaptive(run, members, lengths, keep)
    elif lengths.transient is None:
        verdicts = list[tuple[np.ndarray, Verdict]]()
        _adaptive(run, members, lengths, lambda some, verdict: verdicts.append((some, verdict)))
        run.advance(run.healthy(members), lengths.record)
        for some, verdict in verdicts:
            if (healthy := np.isin(some, run.healthy(some))).any():
                keep(some[healthy], _confirmed(verdict[healthy], _classified(run, some[healthy])))
    else:
        if lengths.transient < lengths.record:
            run.rehearse(members, lengths.record, *_WINDOWS[1])
        if len(members := run.advance(members, lengths.record, share=1)):
            keep(members, _classified(run, members))


def _pass_transient(run: Run, members: np.ndarray, transient: float, record: float) -> np.ndarray:
    """Its last third chooses the markers. At its very end the tangent vectors set out, to turn their way in time."""
    turning = min(transient, record * _TURNING[run.scales.tangents.measured])
    for share in (2 / 3, 1 / 3) if turning < transient else ():
        members = run.skip(members, share * (transient - turning))
    return run.advance(members, turning, watching=False) if turning else members


def _classified(run: Run, members: np.ndarray) -> Verdict:
    mature = np.ones(len(members), bool)
    return classify(run.window(members), run.returns(members), run.finder, last=True, mature=mature)


def _confirmed(earlier: Verdict, recorded: Verdict) -> Verdict:
    """A record that is too short to decide leaves the earlier verdict, with the record's own exponents."""
    short = recorded.regime == Regime.undecided
    moving = short & (earlier.regime != Regime.equilibrium)
    earlier.spectrum[moving] = recorded.spectrum[moving]
    recorded[short] = earlier[short]
    return recorded


def _adaptive(run: Run, members: np.ndarray, lengths: Lengths, keep: Keep) -> None:
    began = run.state["t"].copy()
    growing = np.zeros(len(began), int)  # windows in a row in which a member grew much larger
    mature_steps = _MATURE_STEPS * max(0.8, (1e-9 / run.scales.rtol) ** 0.125)  # steps shorten as rtol^(1/8)
    progress, erratic, slack = 0.0, np.zeros(len(began), bool), lengths.slack
    # A run that is cut short does not get the last window's leniency.
    allowed = np.count_nonzero(np.cumsum([returns for returns, _ in _WINDOWS]) <= (lengths.max_cycles or np.inf))
    for number, (returns, steps) in enumerate(_WINDOWS):
        last, share = number == len(_WINDOWS) - 1, _SHARES[number] if number < len(_SHARES) else 0.0
        span = np.maximum(_SPAN_GROWTH * (run.state["t"] - began)[members], _LEAST_SPAN * run.timescale(members))
        count, top, progress = len(members), run.top.max(axis=1), progress + share
        loose = erratic & (slack > 1 and not last)
        wanted = np.where(erratic | (number != 2), returns, _SHORT_THIRD)
        run.loosen(members, np.where(loose[members], slack, 1))
        members = run.advance(members, span, returns=wanted[members], steps=steps, share=share)
        run.loosen(members, 1)
        if len(members):
            growing = np.where(run.top.max(axis=1) > 1.5 * top, growing + 1, 0)
            mature = (run.state["steps"][members] >= mature_steps) & (wanted[members] >= _MATURE_RETURNS)
            groups = run.returns(members) if number else ()  # the first window only finds the markers
            verdict = classify(run.window(members), groups, run.finder, last=last, mature=mature)
            undecided = np.where(loose[members], verdict.regime != Regime.chaotic, verdict.regime == Regime.undecided)
            if run.scales.tangents.measured and number < 2:  # the regime may be clear before the exponents are
                undecided |= (verdict.regime == Regime.equilibrium) & run.field.rhs.uses_time
                undecided |= verdict.spectrum.errors[:, 0] * verdict.period > 0.1
            erratic[members] = verdict.erratic
            if last:  # growth like a power of time never reaches the bound
                huge = run.top[members].max(axis=1) > 1e6 * np.maximum(abs(run.start[members]).max(axis=1), 1)
                verdict.regime[undecided & huge & (growing[members] >= 4)] = Regime.unbounded
            if number == allowed - 1:
                verdict.withdraw(loose[members] & undecided)
            goes_on = undecided & (number < allowed - 1)
            keep(members[~goes_on], verdict[~goes_on])
            members, fading = members[goes_on], verdict.fading[goes_on]
        run.worker.report((1 - progress) * (count - len(members)))
        if not len(members):
            return
        run.choose_markers(members)
        run.make_rare(members, fading)
