"""From starts to attractors: capture as many as can be, follow a sample of the rest, and repeat."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._categories import Regime, Status, UndecidedReason, Unlabelled
from ..._runner.chunks import as_indices
from .capture import Captured, Capturer, captures_members
from .criteria import CAPTURE, ROUGH
from .following import follow
from .identification import UNKNOWN
from .limit_sets import Stability
from .outcomes import TrajectoryOutcomes
from .pilots import TolerancePlan, is_worth_more_steps, plan_tolerances
from .rough_pass import RoughPass, rough_pass
from .rough_runs import ESCAPED, NOT_CAPTURED
from .sampling import Members, spread_members, spread_sample
from .search import AttractorSearch
from .starts import Region, Starts, StartSource

# Two labels for members that have no final label yet. They are below all those of `Unlabelled`.
_FRESH = -100  # It has not been followed.
_INCONCLUSIVE = -101  # It was followed, but did not show its end. Capture may still label it.

# The samples that are followed
_FIRST_SAMPLE = 64  # In all cases together. It finds the large basins, and later ones the small.
_MIN_SAMPLE = 8  # In each case, however many there are.
_FAR_SAMPLE = 3 * CAPTURE.far_escapes // 2  # Of far members: enough to speak for all, with spares.
_BLOCK = 1 << 15  # The most starts that are followed at a time, which bounds the memory.
_HOPELESS_SHARE = 0.9  # If this share of a case's sample is undecided, the rest are given up.
_MIN_HOPELESS_SAMPLE = 32  # A smaller sample cannot speak for the rest.

# The rounds of capture
_FIRST_STEPS = 2000  # The first round is short, so a start that capture cannot label costs little.
_GROWTH = 4  # The factor by which both the steps and the sample grow from round to round.
_MAX_STEPS = 130_000  # No round is longer. The starts that are left by then are followed.
_DWELLS_PER_ROUND = 2  # A round's yield says nothing unless it had time for this many dwells.
_WORTHWHILE_SHARE = 0.2  # What capture must decide, as following costs several times as much.

# The run that tells which starts of a conservative flow escape
_SCREENING_STEPS = (200, 20_000)  # The least and the most for one start.
_SCREENING_BUDGET = 200_000_000  # The steps of all starts together.

# The rounds of a long chaotic transient
_LATE_STEPS = [128_000 * 2**doublings for doublings in range(6)]
_LATE_BUDGET = 400_000_000  # The steps of all rounds together that count as cheap.
_FEW_STARTS = 16  # Among so few, a round that none leaves does not show that none ever will.
_LATE_YIELD = 0.15  # Beyond the budget, this share of the starts must leave in each round.


@dataclass
class OtherTolerances:
    """Which starts of a map ran at another tolerance than its own."""

    rough_pass: RoughPass | None = None
    """What a rough pass did, if one was tried."""
    plan: TolerancePlan = dataclasses.field(default_factory=TolerancePlan)
    """The tolerances of the first round of capture."""
    tightened: int = 0
    """How many starts ran again from a tight tolerance, because of their long transients."""

    @property
    def changed_share(self) -> float:
        """The share of a pilot's labels that the tight tolerance changed, in either pass."""
        in_rough_pass = self.rough_pass.changed_share if self.rough_pass else 0
        return max(self.plan.changed_share, in_rough_pass)


@dataclass(frozen=True)
class StartLabels:
    """Where each of some starts ends."""

    label: np.ndarray
    """The number of an attractor in the catalogue, or an `Unlabelled`."""
    status: np.ndarray
    reason: np.ndarray
    """Why the start is undecided, if it is."""
    is_stiff: np.ndarray
    """Whether any of the start's runs changed to the stiff solver."""
    other_tolerances: OtherTolerances


def _no_report(amount: float) -> None:
    """Ignore a report of progress."""


def label_starts(
    search: AttractorSearch,
    source: StartSource,
    report: Callable[[float], None] = _no_report,
    *,
    brief: bool = False,
    may_be_rough: bool = False,
) -> StartLabels:
    """Return the attractor that each start reaches, and add new attractors to the search.

    The result depends only on the starts and their order, as the samples do.

    Args:
        search: What is known of the system so far.
        source: The starts.
        report: Is told the number of starts that each step has finished.
        brief: Whether to give up sooner, for a question to which an undecided start does no harm.
            If the model is too stiff, there is then only one round of capture.
        may_be_rough: Whether a large grid may be labelled by a rough pass.
    """
    labelling = _Labelling(search, source, report, brief, may_be_rough)
    while not labelling.run():
        # A verdict on a set was overturned, and labels may rest on it.
        labelling = _Labelling(search, source, _no_report, brief, may_be_rough)
    return StartLabels(
        labelling.label, labelling.status, labelling.reason, labelling.is_stiff, labelling.others
    )


class _Labelling:
    """One attempt to label all starts of a source."""

    def __init__(
        self,
        search: AttractorSearch,
        source: StartSource,
        report: Callable[[float], None],
        brief: bool,
        may_be_rough: bool,
    ) -> None:
        self.search = search
        self.system = search.system
        self.catalogue = search.catalogue
        self.source = source
        self.report = report
        self.brief = brief
        self.may_be_rough = may_be_rough
        self.others = OtherTolerances()
        self.cases = len(search.system.p)
        self.label = np.full(len(source), _FRESH, np.int32)
        self.status = np.zeros(len(source), np.int8)
        self.reason = np.zeros(len(source), np.int8)
        self.is_stiff = np.zeros(len(source), bool)
        self.is_far = np.zeros(len(source), bool)
        self.next_steps = _FIRST_STEPS  # The length of the next round of capture.
        self.is_capture_worthwhile = np.ones(self.cases, bool)

    def run(self) -> bool:
        """Label all starts. Return False if a verdict on a set was overturned on the way."""
        revisions = self.catalogue.revisions
        waiting = self._screen_conservative_cases(range(len(self.source)))
        if self.brief and self.search.is_too_stiff:
            self._capture(as_indices(waiting), _FIRST_STEPS, may_loosen=True)
            self.label[self._unlabelled(waiting)] = Unlabelled.undecided
            return True

        if len(self.catalogue) or self.search.escapes.far_means_escape.any():
            waiting = self._capture_in_rounds(waiting)
        sample_size = max(_FIRST_SAMPLE // self.cases, _MIN_SAMPLE)
        while len(fresh := self._fresh(waiting)):
            sample = self._choose_sample(fresh, sample_size)
            self._follow_sample(sample)
            self._infer_escapes(sample, fresh)
            self._give_up_hopeless_cases(sample, fresh)
            if self.catalogue.revisions != revisions:
                return False
            if self._is_lost(sample).mean() < 0.5:
                sample_size *= _GROWTH  # Following decides most starts, so more of it will pay.
            waiting = self._capture_in_rounds(waiting)

        waiting = self._unlabelled(waiting)
        self._outlast_transients(waiting[self.reason[waiting] == UndecidedReason.long_transient])
        waiting = self._unlabelled(waiting)
        self.label[waiting] = Unlabelled.undecided
        if any(event.stops for event in self.system.field.events):
            self.reason[self.status == Status.stopped] = UndecidedReason.stopped
        self.reason[self.label != Unlabelled.undecided.value] = UndecidedReason.none
        self.report(len(waiting))
        return self.catalogue.revisions == revisions

    def _fresh(self, members: Members) -> Members:
        return self._chosen(members, lambda labels: labels == _FRESH)

    def _chosen(self, members: Members, test: Callable[[np.ndarray], np.ndarray]) -> Members:
        """Return those of these members whose labels pass a test."""
        if len(members) < len(self.label):
            members = as_indices(members)
            return members[test(self.label[members])]
        # These are all members. In a large map it pays to spare the copies.
        passes = test(self.label)
        return members if passes.all() else np.flatnonzero(passes)

    def _lacks_label(self, members: np.ndarray) -> np.ndarray:
        return _is_no_label(self.label[members])

    def _unlabelled(self, members: Members) -> np.ndarray:
        return as_indices(self._chosen(members, _is_no_label))

    def _is_lost(self, members: np.ndarray) -> np.ndarray:
        """Return which members were followed in vain, and are not just in a long transient."""
        is_transient = self.reason[members] == UndecidedReason.long_transient
        return (self.label[members] == _INCONCLUSIVE) & ~is_transient

    def _count_by_case(self, members: np.ndarray) -> np.ndarray:
        return np.bincount(self.source.cases(members), minlength=self.cases)

    def _screen_conservative_cases(self, members: Members) -> Members:
        """Label the members whose flow preserves volume, and return those that are left.

        Such a flow has no attractor, so a short run only has to tell which starts escape. Those
        that it leaves far out are followed like any other.
        """
        if not self.system.is_conservative.any():
            return members
        members = as_indices(members)
        conservative = members[self.system.is_conservative[self.source.cases(members)]]

        def keep(chunk: np.ndarray, captured: Captured) -> None:
            labels = np.where(captured.is_far, _FRESH, Unlabelled.not_attracted)
            self.label[chunk] = _with_failures(labels, captured.status)
            self.status[chunk] = captured.status
            self.is_stiff[chunk] |= captured.is_stiff
            self.report(int((self.label[chunk] != _FRESH).sum()))

        steps = int(np.clip(_SCREENING_BUDGET // max(len(conservative), 1), *_SCREENING_STEPS))
        Capturer(self.system).run(self.source, conservative, steps, keep)
        return self._fresh(members)

    def _capture_in_rounds(self, waiting: Members) -> np.ndarray:
        """Run ever longer rounds of capture while they pay, and return the members left over."""
        grid = self._grid_for_rough_pass()
        if grid is None:  # A rough pass runs all starts, and so needs no list of them.
            waiting = self._unlabelled(waiting)
        while len(waiting) and self.next_steps <= _MAX_STEPS:
            is_first = self.next_steps == _FIRST_STEPS
            steps = self._steps_of_first_round(waiting) if is_first else self.next_steps
            self.next_steps = steps * _GROWTH
            before = len(waiting)
            if is_first and grid is not None:
                self._run_rough_pass(grid, steps)
            waiting = self._unlabelled(waiting)
            members = waiting[self.is_capture_worthwhile[self.source.cases(waiting)]]
            self._capture(members, steps, may_loosen=is_first)
            waiting = self._unlabelled(waiting)
            had_time = steps > _DWELLS_PER_ROUND * self.catalogue.capturer().dwell_steps
            if had_time and len(waiting) > (1 - _WORTHWHILE_SHARE) * before:
                break
        return as_indices(waiting)

    def _steps_of_first_round(self, members: Members) -> int:
        """Return `_FIRST_STEPS`, or more if a pilot shows that many members need more."""
        capturer = self.catalogue.capturer()
        steps = _FIRST_STEPS
        while self.is_capture_worthwhile.all() and steps * _GROWTH <= _MAX_STEPS:
            if not is_worth_more_steps(capturer, self.source, members, steps, steps * _GROWTH):
                break
            steps *= _GROWTH
        return steps

    def _grid_for_rough_pass(self) -> Region | None:
        """Return the starts, if the next round of capture should begin with a rough pass."""
        region = self.source
        if not (self.may_be_rough and isinstance(region, Region) and region.is_grid):
            return None
        is_due = self.next_steps == _FIRST_STEPS and self.is_capture_worthwhile.any()
        return region if is_due and len(region) >= ROUGH.least_starts else None

    def _run_rough_pass(self, grid: Region, steps: int) -> None:
        """Label what a rough pass can."""
        tried = rough_pass(self.catalogue.capturer(), grid, steps)
        if tried is None:
            return
        self.others.rough_pass, numbers, stiff_starts = tried
        self.is_stiff[stiff_starts] = True
        # Few starts keep their labels, so it is quicker to put those back than to copy the rest.
        kept = np.flatnonzero(~_is_no_label(self.label) | (numbers == NOT_CAPTURED))
        if self.system.field.is_map:
            has_escaped = numbers == ESCAPED
            has_escaped[kept] = False
            np.copyto(self.status, Status.diverged, where=has_escaped)
            np.copyto(numbers, Unlabelled.unbounded, where=has_escaped)
        numbers[kept] = self.label[kept]
        self.label = numbers
        self.report(len(numbers) - len(kept))

    def _capture(self, members: np.ndarray, steps: int, *, may_loosen: bool) -> None:
        """Run one round of capture. Only the first, which has most members, may be loosened."""
        capturer = self.catalogue.capturer()
        if may_loosen:
            plan = self.others.plan = plan_tolerances(capturer, self.source, members, steps)
        else:
            plan = dataclasses.replace(self.others.plan, slack=1)
        keep = functools.partial(self._keep_captured, is_exact=plan.slack == 1)
        self.others.tightened += plan.run(capturer, self.source, members, steps, keep)

    def _keep_captured(self, members: np.ndarray, captured: Captured, *, is_exact: bool) -> None:
        """Label members after a run of capture. A failure or an escape counts only if exact."""
        labels = _with_failures(captured.number, captured.status)
        is_settled = (captured.number >= 0) | ((captured.status != Status.ok) & is_exact)
        if is_exact and captured.is_far.any():
            far_means_escape = self.search.escapes.far_means_escape[self.source.cases(members)]
            escapes = captured.is_far & ~is_settled & far_means_escape
            labels[escapes] = Unlabelled.unbounded
            is_settled[escapes] = True
            self.is_far[members] = captured.is_far
        self.label[members[is_settled]] = labels[is_settled]
        self.status[members] = captured.status
        self.is_stiff[members] |= captured.is_stiff
        self.report(int(is_settled.sum()))

    def _choose_sample(self, fresh: Members, size: int) -> np.ndarray:
        """Return the members to follow next: `size` in each case, and some that may be escaping.

        Escapes are costly to follow, so no more of them are taken than can speak for the others.
        """
        if self.cases == 1 and not self.is_far.any():
            return spread_members(fresh, size)
        fresh = as_indices(fresh)
        none_returned = self.search.escapes.returned == 0
        may_escape = self.is_far[fresh] & none_returned[self.source.cases(fresh)]
        near = fresh[~may_escape]
        far = fresh[may_escape]
        near_sample = spread_sample(near, self.source.cases(near), size)
        far_sample = spread_sample(far, self.source.cases(far), _FAR_SAMPLE)
        return np.sort(np.concatenate([near_sample, far_sample]))

    def _follow_sample(self, sample: np.ndarray) -> None:
        """Label a sample by following it, and learn in which cases capture is worthwhile."""
        capturable = np.zeros(self.cases, int)
        for first in range(0, len(sample), _BLOCK):
            block = sample[first : first + _BLOCK]
            outcomes, numbers = self._follow(block, self.source[block], brief=self.brief)
            capturable += self._count_by_case(block[self._is_capturable(outcomes, numbers)])
            self.search.bystanders.add(outcomes, self.label[block] == Unlabelled.not_attracted)
        self.search.bystanders.check(self.catalogue)
        is_common = capturable >= _WORTHWHILE_SHARE * self._count_by_case(sample)
        # The first round is so cheap that it pays if it can label anything at all.
        is_first_round = self.next_steps == _FIRST_STEPS
        self.is_capture_worthwhile = is_common | ((capturable > 0) & is_first_round)

    def _is_capturable(self, outcomes: TrajectoryOutcomes, numbers: np.ndarray) -> np.ndarray:
        """Return which of these followed members a round of capture could have labelled."""
        catalogue = self.catalogue
        limit_sets = [catalogue[catalogue.current(number)] for number in range(len(catalogue))]
        capturing_cases = {each.case for each in limit_sets if captures_members(each)}
        leads_to_capture = [
            captures_members(each)
            or (each.stability == Stability.transient and each.case in capturing_cases)
            for each in limit_sets
        ]
        is_captured = _by_set(numbers, leads_to_capture, neutral=False, unknown=False)
        return is_captured | (outcomes.status != Status.ok)

    def _infer_escapes(self, sample: np.ndarray, fresh: Members) -> None:
        """Count the sample's far members, and label other far members if all of those escaped."""
        tally = self.search.escapes
        far = sample[self.is_far[sample]]
        cases = self.source.cases(far)
        escaped = self.label[far] == Unlabelled.unbounded
        unfinished = (UndecidedReason.still_growing, UndecidedReason.too_stiff)
        may_yet_escape = (self.label[far] == _INCONCLUSIVE) & np.isin(self.reason[far], unfinished)
        tally.add(escaped=cases[escaped], returned=cases[~escaped & ~may_yet_escape])

        if not tally.far_means_escape.any():
            return
        rest = as_indices(self._fresh(fresh))
        escaping = rest[self.is_far[rest] & tally.far_means_escape[self.source.cases(rest)]]
        self.label[escaping] = Unlabelled.unbounded
        self.report(len(escaping))
        # Capture is then also the quick way to find the members that go far out.
        self.is_capture_worthwhile |= tally.far_means_escape

    def _give_up_hopeless_cases(self, sample: np.ndarray, fresh: Members) -> None:
        """Stop following a case in which capture has had its turn and following decides little.

        The rest of its starts would fare no better. They get the sample's commonest reason.
        """
        lost = sample[self._is_lost(sample)]
        followed = self._count_by_case(sample)
        is_mostly_lost = self._count_by_case(lost) >= _HOPELESS_SHARE * followed
        capture_had_turn = ~self.is_capture_worthwhile | (self.next_steps > _FIRST_STEPS)
        is_hopeless = (followed >= _MIN_HOPELESS_SAMPLE) & is_mostly_lost & capture_had_turn
        for case in np.flatnonzero(is_hopeless):
            reasons = self.reason[lost[self.source.cases(lost) == case]]
            rest = as_indices(self._fresh(fresh))
            rest = rest[self.source.cases(rest) == case]
            self.label[rest] = _INCONCLUSIVE
            self.reason[rest] = np.bincount(reasons).argmax()

    def _follow(
        self, members: np.ndarray, starts: Starts, *, brief: bool
    ) -> tuple[TrajectoryOutcomes, np.ndarray]:
        """Label members by following them from `starts`. Return the outcomes and set numbers."""
        outcomes = follow(self.system, starts, brief=brief)
        is_growing = outcomes.reason == UndecidedReason.still_growing
        outcomes.is_neutral[self.system.is_conservative[starts.case] & ~is_growing] = True
        numbers = self.search.learn_from(outcomes)

        set_labels = [self._label_of_set(number) for number in range(len(self.catalogue))]
        labels = _by_set(
            numbers, set_labels, neutral=Unlabelled.not_attracted, unknown=_INCONCLUSIVE
        )
        labels = np.where(outcomes.regime == Regime.unbounded, Unlabelled.unbounded, labels)
        self.label[members] = _with_failures(labels, outcomes.status)
        self.status[members] = outcomes.status
        self.is_stiff[members] |= outcomes.is_stiff

        # Every member gets a reason. Those of the members that are decided are cleared at the end.
        reasons = np.full(len(members), UndecidedReason.attraction_unclear)
        is_on_no_set = numbers == UNKNOWN
        reasons[~is_on_no_set & (labels == _INCONCLUSIVE)] = UndecidedReason.long_transient
        if self.catalogue.is_full:
            reasons[is_on_no_set] = UndecidedReason.too_many_attractors
        has_no_regime = is_on_no_set & (outcomes.regime == Regime.undecided)
        self.reason[members] = np.where(has_no_regime, outcomes.reason, reasons)
        self.report(int((self.label[members] != _INCONCLUSIVE).sum()))
        return outcomes, numbers

    def _label_of_set(self, number: int) -> int:
        """Return the label of a start that was followed to this limit set."""
        number = self.catalogue.current(number)
        return {
            Stability.attracting: number,
            Stability.not_attracting: Unlabelled.not_attracted,
            Stability.transient: _INCONCLUSIVE,
            Stability.unknown: Unlabelled.undecided,
        }[self.catalogue[number].stability]

    def _outlast_transients(self, members: np.ndarray) -> None:
        """Run on the members that are in a chaotic transient, while it is cheap or enough leave."""
        if self.brief or not len(members):
            return
        starts = self.source[members]
        steps_spent = 0
        # A transient may lead to an attractor that has no capture set. Only following shows that,
        # so all members are followed after each round, for as long as that labels any of them.
        follow_all = True
        for steps in _LATE_STEPS:
            before = len(members)
            captured, starts = self.catalogue.capturer().advance(starts, steps)
            self._keep_captured(members, captured, is_exact=True)
            steps_spent += before * steps

            followed = np.flatnonzero(self._lacks_label(members) & (captured.is_far | follow_all))
            for first in range(0, len(followed), _BLOCK):
                rows = followed[first : first + _BLOCK]
                outcomes, _ = self._follow(members[rows], starts[rows], brief=True)
                starts[rows] = outcomes.last
            followed_nearby = followed[~captured.is_far[followed]]
            follow_all = not self._lacks_label(members[followed_nearby]).all()

            is_transient = self.reason[members] == UndecidedReason.long_transient
            goes_on = self._lacks_label(members) & (is_transient | ~captured.is_far)
            members = members[goes_on]
            starts = starts[goes_on]
            if not _is_worth_another_round(before, len(members), steps, steps_spent):
                return


def _is_no_label(labels: np.ndarray) -> np.ndarray:
    """Return which of these stand for fresh or inconclusive members."""
    return labels <= _FRESH


def _is_worth_another_round(before: int, after: int, steps: int, steps_spent: int) -> bool:
    """Return whether to go on with a transient that had these members before and after a round."""
    if not after:
        return False
    share_that_left = 1 - after / before
    is_within_budget = steps_spent + after * steps < _LATE_BUDGET
    may_progress = share_that_left > 0 or before <= _FEW_STARTS
    return (is_within_budget and may_progress) or share_that_left > _LATE_YIELD


def _by_set(numbers: np.ndarray, values: list, *, neutral: int, unknown: int) -> np.ndarray:
    """Return the value that belongs to each result of `identify`, given one for each set."""
    # `NEUTRAL` is -2 and `UNKNOWN` is -1, so they index from the end.
    return np.array([*values, neutral, unknown])[numbers]


def _with_failures(labels: np.ndarray, status: np.ndarray) -> np.ndarray:
    """Return the labels, with an `Unlabelled` for each run that did not reach its end."""
    failures = np.where(status == Status.diverged, Unlabelled.unbounded, Unlabelled.failed)
    failures = np.where(status == Status.stopped, Unlabelled.undecided, failures)
    return np.where(status == Status.ok, labels, failures)
