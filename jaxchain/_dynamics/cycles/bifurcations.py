"""The bifurcations on a branch of cycles, where a multiplier crosses the unit circle.

A multiplier passes -1 at a period doubling, and a complex pair passes the circle at a torus
bifurcation. One passes 1 at a fold, and at a branch point. On the branch that a pitchfork creates
it only touches 1, so the points where the parameter turns back are examined too.
"""

import enum
import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._categories import CycleSpecial
from ..branches.field import RANGE_LENGTH
from ..continuation.zeros import ZeroCriteria, find_zeros
from .floquet import Multipliers, excess_over_one
from .linearisation import Linearisation
from .path import BranchPath, Station

_CRITERIA = ZeroCriteria(
    position_tolerance=1e-6, max_remainder=np.inf, min_dip_depth=2.5, dip_tolerance=1e-2
)
"""A multiplier is continuous, but can pass from far below 1 to far above it almost at once."""

_LEAST_PACE = 1e-7
"""If the parameter's share of the tangent is smaller, its sign means nothing."""

_LEAST_RETREAT = 1e-7 * RANGE_LENGTH
"""A smaller turn of the parameter may be only the mesh's error, as beside a homoclinic orbit."""

_TURN_TOLERANCE = 1e-4
"""In steps. The parameter is at an extreme there, so its error is about the square of this."""

_SINGULAR = 0.02
"""Equations are singular where their least singular value is this share of that a step away."""

_SINGULAR_AT_A_TURN = 0.2
"""The same, where the parameter turns back although no multiplier passes 1. That is all but sure to
be a pitchfork, beside which the corrector cannot locate the turn well."""

_ON_CIRCLE = 0.01
"""At a torus bifurcation, the logarithm of a pair's modulus is no farther than this from zero."""

_LEAST_ANGLE = 1e-4
"""A pair of multipliers on the unit circle is complex if it is this far from the real axis."""


class _Test(enum.IntEnum):
    one = 0
    minus_one = 1
    pair = 2
    invasion = 3


class Bifurcation(NamedTuple):
    """A special point of a branch."""

    position: float
    """In steps from the branch's first cycle."""
    station: Station
    kind: CycleSpecial
    is_invasion: bool = False
    """Whether it is a branch point at which an absent species begins to grow."""


def find_bifurcations(path: BranchPath) -> list[Bifurcation]:
    """Locate and classify a branch's bifurcations, in their order along it."""
    stations = [path.station(number) for number in range(len(path))]

    def tests(points: np.ndarray) -> np.ndarray:
        rows = (_tested(path.station(position).multipliers) for (position,) in points)
        return np.array([[excess_over_one(each) for each in row] for row in rows])

    noise = np.array([_noise(station.multipliers) for station in stations])
    turns = _turns(stations)
    found = []
    for position, _, test in find_zeros(path, tests, noise, _CRITERIA):
        station = path.station(position)
        if test == _Test.one:
            found.append(_fold_or_branch_point(path, position, _SINGULAR))
            if found[-1].kind == CycleSpecial.cycle_fold:
                turns = _without_turn_at(position, turns)
        elif test == _Test.minus_one:
            found.append(Bifurcation(position, station, CycleSpecial.period_doubling))
        elif test == _Test.invasion:
            found.append(Bifurcation(position, station, CycleSpecial.cycle_branch, True))
        elif _has_pair_on_circle(station.multipliers):
            found.append(Bifurcation(position, station, CycleSpecial.torus))
    for turn in turns:
        singular = _SINGULAR if noise[turn, _Test.one].any() else _SINGULAR_AT_A_TURN
        found.append(_fold_or_branch_point(path, _locate_turn(path, *turn), singular))
    return sorted(found, key=lambda bifurcation: bifurcation.position)


def _tested(multipliers: Multipliers) -> tuple[np.ndarray, ...]:
    """Return for each `_Test` the logarithms of the numbers of which one is 1 at its crossing."""
    within = multipliers.within
    first, second = np.triu_indices(len(within), 1)
    return within, within + 1j * np.pi, within[first] + within[second], multipliers.of_absent


def _distance_from_one(logarithms: np.ndarray) -> float:
    return float(abs(np.expm1(logarithms[logarithms.real < 1])).min(initial=1))


def _noise(multipliers: Multipliers) -> list[float]:
    """Return infinity for each test whose sign the multipliers' error could change, or else 0."""
    distances = map(_distance_from_one, _tested(multipliers))
    return [0 if distance > multipliers.noise else np.inf for distance in distances]


def _has_pair_on_circle(multipliers: Multipliers) -> bool:
    """Return whether a product of 1 is that of a complex pair, and not of two real multipliers."""
    within = multipliers.within
    is_complex = abs(np.sin(within.imag)) > _LEAST_ANGLE
    return bool((is_complex & (abs(within.real) < _ON_CIRCLE)).any())


def _turns(stations: list[Station]) -> list[tuple[int, int]]:
    """Return the pairs of steps between which the parameter turns back."""
    paces = np.array([station.solution.tangent[-1] for station in stations])
    signed = np.flatnonzero(abs(paces) > _LEAST_PACE).tolist()
    turns = [(i, j) for i, j in itertools.pairwise(signed) if paces[i] * paces[j] < 0]
    places = np.array([station.orbit.parameters[-1] for station in stations])
    ends = [0, *(j for _, j in turns), len(stations)]

    def retreat(number: int) -> float:
        """Return how far the parameter falls back from a turn, on the side where that is less."""
        first, turn, last = ends[number : number + 3]
        heights = np.sign(paces[turns[number][0]]) * places
        sides = heights[max(first - 1, 0) : turn], heights[turn : last + 1]
        return float(heights[turn - 1 : turn + 1].max() - max(side.min() for side in sides))

    return [turn for number, turn in enumerate(turns) if retreat(number) > _LEAST_RETREAT]


def _without_turn_at(position: float, turns: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Leave out a fold's own turn. The multiplier's error can put the two a step apart."""

    def distance(turn: tuple[int, int]) -> float:
        return max(turn[0] - position, position - turn[1])

    nearest = min(turns, key=distance, default=None)
    return [turn for turn in turns if turn is not nearest or distance(turn) >= 1]


def _locate_turn(path: BranchPath, first: int, last: int) -> float:
    def pace(position: float) -> float:
        return float(path.station(position).solution.tangent[-1])

    return float(brentq(pace, first, last, xtol=_TURN_TOLERANCE))


def _fold_or_branch_point(path: BranchPath, position: float, singular: float) -> Bifurcation:
    """Classify a point with a multiplier of 1. The equations are singular at a branch point."""

    def regularity(place: float) -> float:
        rows = Linearisation(path.station(place).orbit).rows
        return float(np.linalg.svd(np.nan_to_num(rows[:, :-1]), compute_uv=False)[-1])

    step = min(int(position), len(path) - 2)
    is_singular = regularity(position) < singular * max(regularity(step), regularity(step + 1))
    kind = CycleSpecial.cycle_branch if is_singular else CycleSpecial.cycle_fold
    return Bifurcation(position, path.station(position), kind)
