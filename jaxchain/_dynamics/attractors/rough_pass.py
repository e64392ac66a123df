"""Labelling a large grid of starts by a rough pass, which exact runs then correct and audit.

An error in a run changes its label only if the start lies near a basin's boundary. So:

1. A *pilot* of starts runs both exactly and roughly, and chooses how rough a run may be.
2. Every start runs roughly.
3. A start runs again, exactly, if a neighbour has another label, or if it was slow to be captured.
   Wherever that changes a label, the neighbours run again too.
4. An *audit* runs a random sample of the other starts exactly. If one of those disagrees, no rough
   label is kept.
"""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._categories import Status
from .capture import Captured, Capturer
from .criteria import ROUGH
from .measures import narrowed
from .pilots import TolerancePlan, plan_tolerances
from .rough_runs import ESCAPED, NOT_CAPTURED, RoughCapturer, RoughLabels, Roughness
from .sampling import distinct, spread_places
from .starts import Region


class RoughOutcome(enum.StrEnum):
    """What became of a rough pass. The words are those that a result records."""

    kept = "kept"
    pilot_failed = "not run, as it would not pay or was too rough in a pilot"
    too_mixed = "discarded, as the basins are too finely mixed"
    audit_failed = "discarded, as an audit disagreed"


@dataclass(frozen=True)
class RoughPass:
    """The record of a rough pass."""

    outcome: RoughOutcome
    solver: str | None = None
    rtol: float | None = None
    kept: int = 0
    """The starts whose labels come from the rough run alone."""
    repeated: int = 0
    """The starts that ran again exactly, as they were slow or beside another label."""
    audited: int = 0
    dwell_share: float | None = None
    """As in `Roughness`."""
    repeat_slack: float = 1
    """The multiple of the map's tolerance at which the doubtful starts ran again."""
    tightened: int = 0
    """How many of those ran yet again, from a tight tolerance."""
    changed_share: float = 0
    """The share of the map's labels which that tolerance changes, as estimated from a pilot."""


class RoughResult(NamedTuple):
    """What a rough pass has found."""

    record: RoughPass
    numbers: np.ndarray
    """The limit set of each start, or `ESCAPED`, or `NOT_CAPTURED` if it is still to be run."""
    stiff_starts: list[int]
    """The starts that changed to the stiff solver when they ran again exactly."""


def rough_pass(exact: Capturer, region: Region, steps: int) -> RoughResult | None:
    """Label a grid, if the model allows a rough pass. An exact run takes at most `steps`."""
    rough = RoughCapturer(exact, region)
    first_solver, _ = ROUGH.methods[0]
    if len(exact.numbers) == 1 or not rough.can_use(first_solver):
        return None
    rough_steps = ROUGH.step_ratio * steps
    roughness = _roughness_from_pilot(rough, steps)
    if roughness is None:
        no_labels = np.full(len(region), NOT_CAPTURED, np.int32)
        return RoughResult(RoughPass(RoughOutcome.pilot_failed), no_labels, [])

    first_look = rough.run(None, roughness, rough_steps)
    checked = _CheckedLabels(exact, region, first_look, steps)
    outcome = checked.check()
    if outcome != RoughOutcome.kept:
        checked.numbers[~checked.is_exact] = NOT_CAPTURED
    kept = np.count_nonzero(~checked.is_exact & (checked.numbers != NOT_CAPTURED))
    repeated = np.count_nonzero(checked.is_exact) - checked.audited
    record = RoughPass(
        outcome,
        solver=roughness.solver,
        rtol=roughness.rtol,
        kept=int(kept),
        repeated=int(repeated),
        audited=checked.audited,
        dwell_share=roughness.dwell_share,
        repeat_slack=checked.plan.slack,
        tightened=checked.tightened,
        changed_share=checked.plan.changed_share * int(repeated) / len(region),
    )
    return RoughResult(record, checked.numbers, checked.stiff_starts)


def _roughness_from_pilot(rough: RoughCapturer, steps: int) -> Roughness | None:
    """Return the roughest runs that pay, and get nearly all labels right."""
    pilot = spread_places(len(rough.region), ROUGH.pilot_size)
    exact = rough.exact.run_all(rough.region[pilot], steps)
    has_escaped = exact.is_far | (exact.status != Status.ok)
    exact_numbers = _numbers_of(exact, rough.exact)
    is_known = (exact_numbers != NOT_CAPTURED) | has_escaped
    rough_steps = ROUGH.step_ratio * steps

    for solver, rtol in ROUGH.methods:
        roughness = Roughness(solver, rtol)
        numbers = rough.run(pilot, roughness, rough_steps).number
        is_captured = numbers != NOT_CAPTURED
        is_wrong = is_captured & is_known & (numbers != exact_numbers)
        if is_wrong.mean() <= ROUGH.most_wrong_in_pilot:
            break
    else:
        return None
    if is_captured.mean() < ROUGH.least_captured:
        return None
    if not rough.exact.is_aperiodic.any():
        return roughness

    # Runs may wait less long near an aperiodic attractor, if that makes no new label wrong.
    for share in ROUGH.dwell_shares:
        on_trial = Roughness(solver, rtol, share / ROUGH.dwell_margin)
        hasty = rough.run(pilot, on_trial, rough_steps).number
        if ((hasty == numbers) | (hasty == exact_numbers)).all():
            return Roughness(solver, rtol, share)
    return roughness


def _numbers_of(captured: Captured, capturer: Capturer) -> np.ndarray:
    """Return the outcomes of exact runs as a rough run would give them."""
    if not capturer.system.field.is_map:
        return captured.number
    return np.where(captured.status == Status.diverged, ESCAPED, captured.number)


class _CheckedLabels:
    """The labels of a rough run over a whole grid, as exact runs replace some of them."""

    def __init__(self, exact: Capturer, region: Region, rough: RoughLabels, steps: int) -> None:
        self.exact = exact
        self.region = region
        self.steps = steps
        self.numbers = rough.number
        self.rough_steps = rough.steps
        self.is_exact = np.zeros(len(region), bool)
        self.stiff_starts: list[int] = []
        self.audited = 0
        self.plan = TolerancePlan()
        self.tightened = 0
        self.shape = (region.parameters.size, *region.starts.shape)

    def check(self) -> RoughOutcome:
        """Repeat the doubtful starts, audit the others, and return the verdict."""
        # A start that was not captured is left for the exact runs that follow this pass.
        is_border = _borders(narrowed(self.numbers).reshape(self.shape))
        is_doubtful = is_border.ravel() | self._is_slow()
        doubtful = np.flatnonzero(is_doubtful & (self.numbers != NOT_CAPTURED))
        if len(doubtful) > ROUGH.most_doubtful * len(self.numbers):
            return RoughOutcome.too_mixed
        self.plan = plan_tolerances(self.exact, self.region, doubtful, self.steps)
        for _ in range(ROUGH.most_rounds):
            changed = self._repeat(doubtful, self.plan)
            beside = distinct(_neighbours(changed, self.shape))
            doubtful = beside[~self.is_exact[beside] & (self.numbers[beside] != NOT_CAPTURED)]
            if not len(doubtful):
                return RoughOutcome.kept if self._passes_audit() else RoughOutcome.audit_failed
        return RoughOutcome.too_mixed

    def _is_slow(self) -> np.ndarray:
        """Return which starts took far more steps than most in their case.

        They have lingered beside a saddle, and so near a boundary, which may be too thin to show.
        """
        steps = self.rough_steps.reshape(self.shape[0], -1)
        sample = steps[:, spread_places(steps.shape[1], ROUGH.pilot_size)]
        usual_most = np.quantile(sample, 1 - ROUGH.slow_share, axis=1, method="higher")
        return (steps > usual_most[:, None]).ravel()

    def _repeat(self, members: np.ndarray, plan: TolerancePlan) -> np.ndarray:
        """Run these starts exactly, and return those whose labels that has changed."""
        before = self.numbers[members]

        def keep(chunk: np.ndarray, captured: Captured) -> None:
            self.numbers[chunk] = _numbers_of(captured, self.exact)
            self.stiff_starts += chunk[captured.is_stiff].tolist()

        steps = ROUGH.patience * self.steps
        self.tightened += plan.run(self.exact, self.region, members, steps, keep)
        self.is_exact[members] = True
        return members[self.numbers[members] != before]

    def _passes_audit(self) -> bool:
        """Return whether exact runs confirm a random sample of the rough labels that are left."""
        size = len(self.numbers)
        drawn = np.random.default_rng(0).integers(size, size=ROUGH.audit_draws * ROUGH.audit_size)
        is_rough = ~self.is_exact[drawn] & (self.numbers[drawn] != NOT_CAPTURED)
        sample = distinct(drawn[is_rough][: ROUGH.audit_size])
        self.audited = len(sample)
        return not len(self._repeat(sample, TolerancePlan()))


def _borders(labels: np.ndarray) -> np.ndarray:
    """Return which starts differ from a neighbour along any axis but the first, that of cases."""
    is_border = np.zeros(labels.shape, bool)
    for axis in range(1, labels.ndim):
        along = np.moveaxis(labels, axis, 0)
        flags = np.moveaxis(is_border, axis, 0)
        differs = along[1:] != along[:-1]
        flags[1:] |= differs
        flags[:-1] |= differs
    return is_border


def _neighbours(members: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the starts that lie beside these along any axis but the first. Some may repeat."""
    position = np.array(np.unravel_index(members, shape))
    steps = np.eye(len(shape), dtype=int)[1:, :, None]
    moved = np.hstack([*(position + steps), *(position - steps)])
    return np.asarray(np.ravel_multi_index(tuple(moved), shape, mode="clip"))
