"""From starts to attractors: capture as many as can be, follow a sample of the rest, and repeat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._categories import Regime, Status, Unlabelled
from .atlas import NEUTRAL, Atlas
from .capture import has_capture_set
from .limit_sets import Standing
from .region import Source

_SAMPLE, _LEAST_SAMPLE = 64, 8  # followed in the first round, of one case and of each of many
_STEPS = 2000  # before a start is given up in the first round
_GROWTH = 4  # of both, from round to round
_PATIENT_STEPS, _MOST_STEPS = 50_000, 2_100_000
_WORTHWHILE = 0.2  # the share of a sample that could have been captured
_PILOT = 4096
_BLOCK = 1 << 15  # followed at a time
_OPEN, _FOLLOWED = -100, -101  # the second has not shown its end, though it was followed


@dataclass(frozen=True)
class Fates:
    label: np.ndarray  # the number of an attractor in the atlas, or an `Unlabelled`
    status: np.ndarray


def fates(atlas: Atlas, source: Source, report: Callable[[float], None] = lambda amount: None) -> Fates:
    """The result depends on the starts and their order alone, as the samples do."""
    found = Fates(np.full(len(source), _OPEN, np.int32), np.zeros(len(source), np.int8))
    label, cases = found.label, len(atlas.system.p)
    count, steps, worthwhile = max(_SAMPLE // cases, _LEAST_SAMPLE), _STEPS, np.ones(cases, bool)
    slack = 1.0

    def keep(members: np.ndarray, numbers: np.ndarray, status: np.ndarray) -> None:
        new = np.where(status == Status.ok, numbers, _of_failures(status))
        settled = (numbers >= 0) | ((status != Status.ok) & (slack == 1))
        label[members[settled]], found.status[members] = new[settled], status
        report(int(settled.sum()))

    def follow(sample: np.ndarray) -> np.ndarray:
        """Label them, and say which could have been captured."""
        ends = atlas.follow(source[sample])
        numbers = atlas.identify(ends)
        of_set = [_FOLLOWED, *(_of_set(atlas, number) for number in range(len(atlas.limits)))]
        new = np.where(numbers == NEUTRAL, Unlabelled.not_attracted, np.array(of_set)[np.maximum(numbers + 1, 0)])
        new = np.where(ends.regime == Regime.unbounded, Unlabelled.unbounded, new)
        label[sample], found.status[sample] = np.where(ends.status, _of_failures(ends.status), new), ends.status
        report(int((label[sample] != _FOLLOWED).sum()))
        quick = [has_capture_set(limit) or limit.standing == Standing.transient for limit in atlas.limits]
        return np.array([False, *quick])[np.maximum(numbers + 1, 0)] | (ends.status != Status.ok)

    waiting, revisions, is_new = np.arange(len(source)), atlas.revisions, not atlas.limits
    while len(waiting):
        while not is_new and len(waiting) and steps <= _MOST_STEPS:  # for as long as most are captured
            members = waiting[worthwhile[source.cases(waiting)]]
            slack = _slack(atlas, source, members) if steps == _STEPS else 1
            atlas.capture_sets().run(source, members, steps, keep, slack)
            before, waiting, steps = len(waiting), waiting[label[waiting] <= _OPEN], steps * _GROWTH
            if len(waiting) > before / 2 or steps > _PATIENT_STEPS:
                break
        fresh = waiting[label[waiting] == _OPEN]
        sample = _spread(fresh, source.cases(fresh), count if steps <= _MOST_STEPS else len(fresh))
        quick, is_new, count = np.zeros(cases), False, count * _GROWTH
        for first in range(0, len(sample), _BLOCK):
            block = sample[first : first + _BLOCK]
            quick += np.bincount(source.cases(block), follow(block), cases)
        if atlas.revisions != revisions:
            return fates(atlas, source)
        followed = np.bincount(source.cases(sample), minlength=cases)
        has_transient = np.isin(np.arange(cases), [s.case for s in atlas.limits if s.standing == Standing.transient])
        worthwhile = np.where(followed > 0, quick >= _WORTHWHILE * followed, has_transient)
        waiting = waiting[label[waiting] <= _OPEN]
        if steps > _MOST_STEPS or not (len(sample) or worthwhile[source.cases(waiting)].any()):
            break
    label[waiting] = Unlabelled.undecided
    report(len(waiting))
    return found


def _slack(atlas: Atlas, source: Source, members: np.ndarray) -> float:
    """A label needs fewer digits than a trajectory: the loosest tolerance at which a pilot's labels all stay."""
    if atlas.system.lengths.slack == 1 or len(members) < 8 * _PILOT:
        return 1
    pilot, sets = source[_spread(members, np.zeros(len(members), bool), _PILOT)], atlas.capture_sets()
    tight = sets.numbers_of(pilot, _STEPS)
    for slack in (1000, 30):
        loose = sets.numbers_of(pilot, _STEPS, slack)
        if not ((loose != tight) & (loose >= 0)).any():
            return slack
    return 1


def _of_failures(status: np.ndarray) -> np.ndarray:
    return np.where(status == Status.diverged, Unlabelled.unbounded, Unlabelled.failed)


def _of_set(atlas: Atlas, number: int) -> int:
    number = atlas.current(number)
    return {
        Standing.attracts: number,
        Standing.repels: Unlabelled.not_attracted,
        Standing.transient: _FOLLOWED,
        Standing.unknown: Unlabelled.undecided,
    }[atlas.limits[number].standing]


def _spread(members: np.ndarray, cases: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of each case, from all over: by the golden ratio, which no grid's rows keep time with."""
    if (np.diff(cases) < 0).any():
        members, cases = members[np.argsort(cases, kind="stable")], np.sort(cases)
    chosen = [members[:0]]
    for own in np.split(members, np.flatnonzero(np.diff(cases)) + 1):
        places = (np.arange(1, count + 1) * 0.6180339887498949 % 1 * len(own)).astype(int) if len(own) > count else ...
        chosen.append(np.unique(own[places]))
    return np.concatenate(chosen)
