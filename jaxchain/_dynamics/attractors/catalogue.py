"""The record of the limit sets that have been found so far, in all cases."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from ..._categories import Unlabelled
from .capture import Capturer
from .limit_sets import LimitSet, Stability
from .probes import Verdict
from .system import System

MAX_SETS_PER_CASE = 256
"""Beyond this, new sets are not recorded. A model with endless attractors would never finish."""


class LimitSetCatalogue:
    """Limit sets, numbered in the order in which they were found.

    A number is never reused. When a set turns out to be part of another, it is *merged*: its
    number then stands for the other set, and `current` gives that set's own number.

    Attributes:
        revisions: How often a verdict was overturned. Labels given before a revision may be wrong.
        is_full: Whether some case had more sets than can be recorded.
        has_stiff_escapes: Whether some start has escaped under the stiff solver.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.revisions = 0
        self.is_full = False
        self._sets: list[LimitSet] = []
        self._numbers_by_case: dict[int, list[int]] = defaultdict(list)
        self._merged_into: dict[int, int] = {}
        self._capturer: Capturer | None = None
        self.has_stiff_escapes = False

    def __len__(self) -> int:
        return len(self._sets)

    def __getitem__(self, number: int) -> LimitSet:
        return self._sets[number]

    def __iter__(self) -> Iterator[LimitSet]:
        return iter(self._sets)

    def add(self, limit_set: LimitSet) -> int:
        """Record a new set, and return its number."""
        number = len(self._sets)
        self._sets.append(limit_set)
        self._numbers_by_case[limit_set.case].append(number)
        return number

    def in_case(self, case: int) -> list[int]:
        """Return the numbers of a case's sets, without those that were merged into others."""
        return list(self._numbers_by_case[case])

    def attractors(self, case: int) -> list[int]:
        """Return the numbers of a case's attractors."""
        return [number for number in self._numbers_by_case[case] if self[number].is_attractor]

    def record(self, number: int, verdict: Verdict) -> None:
        """Store the result of a set's test of attraction."""
        limit_set = self[number]
        was_rejected = limit_set.stability == Stability.not_attracting
        if was_rejected and verdict.stability == Stability.attracting:
            self.revisions += 1
        limit_set.stability = verdict.stability
        limit_set.capture_set = verdict.capture_set
        if not verdict.has_valid_exponents:
            limit_set.discard_exponents()
        self._capturer = None

    def mark_transient(self, number: int) -> None:
        """Record that a set which passed its test is no attractor after all."""
        self[number].stability = Stability.transient
        self.revisions += 1
        self._capturer = None

    def withdraw_capture_set(self, number: int) -> None:
        """Record that an attractor's capture set is unsafe, so that its starts must be followed."""
        self[number].capture_set = None
        self.revisions += 1
        self._capturer = None

    def note_stiff_escapes(self) -> None:
        """Record that some starts escape under the stiff solver, where capture must not follow."""
        if not self.has_stiff_escapes:
            self.has_stiff_escapes = True
            self._capturer = None

    def merge(self, number: int, *, into: int) -> None:
        """Record that one set is part of another."""
        self._merged_into[number] = into
        self[number].stability = Stability.unknown
        self._numbers_by_case[self[number].case].remove(number)
        self._capturer = None

    def is_merged(self, number: int) -> bool:
        return number in self._merged_into

    def current(self, number: int) -> int:
        """Return the number of the set that this number stands for, after all merges."""
        while number in self._merged_into:
            number = self._merged_into[number]
        return number

    def renumbered(self, labels: np.ndarray, new: Mapping[int, int] | None = None) -> np.ndarray:
        """Return labels with each set under its current number. Negative labels stay as they are.

        If `new` is given, it maps the current numbers to final ones. The labels of a set that it
        does not list become undecided.
        """
        numbers = [self.current(number) for number in range(len(self))]
        if new is not None:
            numbers = [new.get(number, Unlabelled.undecided) for number in numbers]
        if numbers == list(range(len(numbers))):
            return labels
        # A negative label indexes from the end, where it finds itself.
        lookup = np.array([*numbers, *range(min(Unlabelled), 0)])
        if labels.dtype == np.int8 and lookup.max() <= np.iinfo(np.int8).max:
            return _translated(labels, lookup)
        return lookup.astype(np.int32)[labels]

    def capturer(self) -> Capturer:
        """Return the kernel for all known attractors. It is rebuilt after a verdict or a merge."""
        if self._capturer is None:
            capture_sets = {
                number: limit_set.capture_set
                for number, limit_set in enumerate(self)
                if limit_set.is_attractor and limit_set.capture_set is not None
            }
            self._capturer = Capturer(
                self.system, self._sets, capture_sets, stops_far_out=self.has_stiff_escapes
            )
        return self._capturer


def _translated(labels: np.ndarray, lookup: np.ndarray) -> np.ndarray:
    """Return `lookup[labels]` for single bytes. NumPy would first widen each to an index."""
    table = lookup.take(np.arange(256).astype(np.int8), mode="wrap").astype(np.int8)
    translated = bytearray(np.ascontiguousarray(labels).data).translate(table.tobytes())
    return np.frombuffer(translated, np.int8).reshape(labels.shape)
