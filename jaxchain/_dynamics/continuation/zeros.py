"""The zeros of test functions along a curve.

A test function changes its sign at a special point of the curve, such as a bifurcation. Each
change of sign between two steps is narrowed down by the method of Brent (1973), with every trial
point corrected onto the curve. Where a test function dips toward zero, its extreme is sought as
well, since two zeros within one step show no change of sign.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq, minimize_scalar

TestFunctions = Callable[[np.ndarray], np.ndarray]
"""It takes solutions `[row, n + 1]`, and gives the real values `[row, test]` of all tests."""

_Bracket = tuple[float, float]
"""Two positions on the curve, at which a test function has opposite signs."""


class Path(Protocol):
    """What the search needs of a curve. `Curve` explains these."""

    @property
    def points(self) -> np.ndarray: ...

    @property
    def is_closed(self) -> bool: ...

    def __len__(self) -> int: ...

    def point_at(self, position: float) -> np.ndarray: ...


@dataclass(frozen=True)
class ZeroCriteria:
    """What counts as a zero, and how well it is located. Positions are measured in steps."""

    position_tolerance: float = 1e-13
    """How exactly a zero is located. This is about all the digits that a position has."""
    max_remainder: float = 0.01
    """At a zero, the test function is below this share of its size at the bracket's ends.

    If it is not, it changed its sign by a jump or through a pole.
    """
    min_dip_depth: float = 1.2
    """A local minimum of the size is searched if a neighbour is this many times larger.

    A parabola that reaches zero between two steps is much deeper than that. A smaller value would
    spend searches on the ripples of a function that is all but constant.
    """
    dip_tolerance: float = 1e-9
    """How exactly the bottom of a dip is located. Zeros that are closer together are missed."""
    dip_noise_margin: float = 2.0
    """The bottom of a dip must pass zero by this many times the noise, or it may only touch."""


_DEFAULT_CRITERIA = ZeroCriteria()


class Zero(NamedTuple):
    """A place on a curve where a test function changes its sign."""

    position: float
    point: np.ndarray
    test: int
    """Which of the test functions is zero here."""


@np.errstate(all="ignore")
def find_zeros(
    curve: Path,
    tests: TestFunctions,
    noise: np.ndarray | float,
    criteria: ZeroCriteria = _DEFAULT_CRITERIA,
) -> list[Zero]:
    """Locate the zeros of all test functions, in their order along the curve.

    A function that only touches zero has no zero in this sense, nor has one that vanishes right
    at an end of an open curve.

    Args:
        curve: The curve along which to search.
        tests: The test functions.
        noise: The size up to which a value may be only rounding, so that its sign means nothing.
            It is broadcast to `[step, test]`.
        criteria: What counts as a zero.
    """
    values = tests(curve.points)
    noise = np.broadcast_to(noise, values.shape)
    zeros = []
    for index in range(values.shape[1]):
        search = _ZeroSearch(curve, tests, index, values[:, index], noise[:, index], criteria)
        zeros += search.zeros()
    return sorted(zeros, key=lambda zero: zero.position)


class _CorrectorFailed(Exception):
    """No solution was found at a position on the curve."""


@dataclass(frozen=True)
class _ZeroSearch:
    """The search for the zeros of one test function."""

    curve: Path
    tests: TestFunctions
    index: int
    values: np.ndarray
    """The function's value at each step."""
    noise: np.ndarray
    criteria: ZeroCriteria

    def zeros(self) -> list[Zero]:
        """Return the function's zeros, in no particular order."""
        signed_steps = np.flatnonzero(abs(self.values) > self.noise).tolist()
        brackets = self._sign_changes(signed_steps) + self._hidden_pairs(signed_steps)
        located = [self._locate(bracket) for bracket in brackets]
        zeros = [zero for zero in located if zero is not None]
        if self._is_zero_where_loop_closes(signed_steps):
            zeros.append(Zero(0.0, self.curve.points[0], self.index))
        return zeros

    def _sign_changes(self, signed_steps: list[int]) -> list[_Bracket]:
        """Return the pairs of successive steps that have opposite signs."""
        pairs = itertools.pairwise(signed_steps)
        return [(i, j) for i, j in pairs if self.values[i] * self.values[j] < 0]

    def _is_zero_where_loop_closes(self, signed_steps: list[int]) -> bool:
        """Return whether the seed of a closed curve is itself a zero, which no bracket holds."""
        if not (self.curve.is_closed and signed_steps):
            return False
        first = signed_steps[0]
        last = signed_steps[-1]
        surround_seed = first == 1 and last == len(self.curve) - 2
        return surround_seed and self.values[first] * self.values[last] < 0

    def _hidden_pairs(self, signed_steps: list[int]) -> list[_Bracket]:
        """Return two brackets for each dip in which the function passes zero and comes back."""
        # The first and the last step stand in for the neighbours that they lack.
        previous_steps = signed_steps[:1] + signed_steps[:-1]
        next_steps = signed_steps[1:] + signed_steps[-1:]
        brackets: list[_Bracket] = []
        for before, step, after in zip(previous_steps, signed_steps, next_steps, strict=True):
            if not self._is_dip(before, step, after):
                continue
            try:
                bottom = minimize_scalar(
                    self._value_at,
                    bounds=(before, after),
                    args=(np.sign(self.values[step]),),
                    options={"xatol": self.criteria.dip_tolerance},
                )
            except _CorrectorFailed:
                continue
            if bottom.fun < -self.criteria.dip_noise_margin * self.noise[step]:
                brackets += [(before, bottom.x), (bottom.x, after)]
        return brackets

    def _is_dip(self, before: int, step: int, after: int) -> bool:
        """Return whether the function is clearly nearer to zero at a step than around it."""
        size = abs(self.values[step])
        neighbours = self.values[[before, after]] * np.sign(self.values[step])
        is_lowest = neighbours.min() >= size
        is_deep = neighbours.max() >= self.criteria.min_dip_depth * size
        # Two equal values at the bottom are one dip, which was searched from the first of them.
        is_repeat = before != step and neighbours[0] == size
        return is_lowest and is_deep and not is_repeat

    def _locate(self, bracket: _Bracket) -> Zero | None:
        """Return the zero in a bracket, or None if the function only jumps there."""
        try:
            position = brentq(self._value_at, *bracket, xtol=self.criteria.position_tolerance)
            point = self._point_at(position)
            size_at_ends = max(abs(self._value_at(end)) for end in bracket)
        except (_CorrectorFailed, ValueError):
            position, point, size_at_ends = self._locate_by_secant(bracket)
        remainder = abs(self.tests(point[None])[0, self.index])
        if remainder < self.criteria.max_remainder * size_at_ends:
            return Zero(position, point, self.index)
        return None

    def _locate_by_secant(self, bracket: _Bracket) -> tuple[float, np.ndarray, float]:
        """Return the position and point of a secant's zero, and the size at the ends.

        Right where two curves cross, the corrector can fail. The steps there are so short (see
        `StepCriteria.crossing_step`) that a chord will do.
        """
        start, end = bracket
        steps = np.arange(len(self.curve))
        at_start, at_end = np.interp([start, end], steps, self.values)
        share = float(np.clip(at_start / (at_start - at_end), 0, 1))
        position = start + (end - start) * share
        point = np.array([np.interp(position, steps, column) for column in self.curve.points.T])
        return position, point, max(abs(at_start), abs(at_end))

    def _point_at(self, position: float) -> np.ndarray:
        point = self.curve.point_at(position)
        if np.isnan(point).any():
            raise _CorrectorFailed
        return point

    def _value_at(self, position: float, sign: float = 1) -> float:
        return sign * self.tests(self._point_at(position)[None])[0, self.index]
