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
from ..continuation.zeros import Zero, ZeroCriteria, find_zeros
from .criteria import STEP
from .floquet import Multipliers, excess_over_one
from .linearisation import Linearisation
from .path import BranchPath, Station

_CRITERIA = ZeroCriteria(
    position_tolerance=1e-6, max_remainder=np.inf, min_dip_depth=2.5, dip_tolerance=1e-2
)
"""A multiplier is continuous, but can pass from far below 1 to far above it almost at once."""

_SHARP_TURN = 2
"""A turn with more stations at its extreme is too flat to be located between them."""

_LEAST_RETREAT = 1e-7 * RANGE_LENGTH
"""A smaller turn of the parameter may be only the mesh's error, as beside a homoclinic orbit."""

_TURN_TOLERANCE = 1e-4
"""In steps. The parameter is at an extreme there, so its error is about the square of this."""

_SINGULAR = 0.02
"""Equations are singular where their least singular value is this share of that a step away."""

_SINGULAR_AT_A_TURN = 0.2
"""The same, where the parameter turns back although no multiplier passes 1. That is all but sure to
be a pitchfork, beside which the corrector cannot locate the turn well."""

_TOUCH = 1e-3
"""Beside a branch point, the corrector strays enough to carry a multiplier this far past 1."""

_RESOLVED = 3
"""At a located crossing, a multiplier's logarithm is within this of zero. On a canard, the sign of
a far larger multiplier can be wrong."""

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
    for position, _, test in _without_touches(path, find_zeros(path, tests, noise, _CRITERIA)):
        station = path.station(position)
        if not _is_resolved(station.multipliers, test):
            continue
        if test == _Test.one:
            found.append(_fold_or_branch_point(path, position, _SINGULAR))
            if found[-1].kind == CycleSpecial.cycle_fold:
                turns = [turn for turn in turns if not turn.start - 1 <= position <= turn.stop]
        elif test == _Test.minus_one:
            found.append(Bifurcation(position, station, CycleSpecial.period_doubling))
        elif test == _Test.invasion:
            found.append(Bifurcation(position, station, CycleSpecial.cycle_branch, True))
        elif _has_pair_on_circle(station.multipliers):
            found.append(Bifurcation(position, station, CycleSpecial.torus))
    found += [_at_turn(path, turn) for turn in turns]
    return sorted(found, key=lambda bifurcation: bifurcation.position)


def _tested(multipliers: Multipliers) -> tuple[np.ndarray, ...]:
    """Return for each `_Test` the logarithms of the numbers of which one is 1 at its crossing."""
    within = multipliers.within
    first, second = np.triu_indices(len(within), 1)
    return within, within + 1j * np.pi, within[first] + within[second], multipliers.of_absent


def _without_touches(path: BranchPath, zeros: list[Zero]) -> list[Zero]:
    """Leave out each pair of zeros at which a multiplier only touches 1, as at a pitchfork."""
    touches = set()
    at_one = [zero.position for zero in zeros if zero.test == _Test.one]
    for first, second in itertools.pairwise(at_one):
        if second - first < 1:
            between = path.station((first + second) / 2).multipliers
            if between.distance_from_one < _TOUCH:
                touches |= {first, second}
    return [zero for zero in zeros if zero.position not in touches]


def _is_resolved(multipliers: Multipliers, test: int) -> bool:
    """Return whether a test's sign has changed at a crossing, and not by an error."""
    distance = abs(_tested(multipliers)[test].real).min()
    return bool(multipliers.noise < np.inf and distance < _RESOLVED)


def _least_excess(logarithms: np.ndarray) -> float:
    """Return the least `|μ - 1|` among the numbers with these logarithms, or 1 if that is less."""
    return float(abs(np.expm1(logarithms[logarithms.real < 1])).min(initial=1))


def _noise(multipliers: Multipliers) -> list[float]:
    """Return infinity for each test whose sign the multipliers' error could change, or else 0."""
    distances = map(_least_excess, _tested(multipliers))
    return [0 if distance > multipliers.noise else np.inf for distance in distances]


def _has_pair_on_circle(multipliers: Multipliers) -> bool:
    """Return whether a product of 1 is that of a complex pair, and not of two real multipliers."""
    within = multipliers.within
    is_complex = abs(np.sin(within.imag)) > _LEAST_ANGLE
    return bool((is_complex & (abs(within.real) < _ON_CIRCLE)).any())


def _turns(stations: list[Station]) -> list[range]:
    """Return, for each turn of the parameter, the stations at which it has its extreme value.

    Along a canard the parameter stands still, so one turn can have many such stations.
    """
    places = np.array([station.orbit.parameters[-1] for station in stations])
    turns = []
    extreme, direction = 0, 0.0
    for i, place in enumerate(places):
        move = place - places[extreme]
        if move * direction > 0:
            extreme = i
        elif abs(move) > _LEAST_RETREAT:
            if direction:
                is_apart = abs(places[:extreme] - places[extreme]) > _LEAST_RETREAT
                turns.append(range(np.flatnonzero(is_apart).max(initial=0) + 1, i))
            extreme, direction = i, np.sign(move)
    return turns


def _at_turn(path: BranchPath, turn: range) -> Bifurcation:
    """Return the bifurcation at a turn at which no multiplier was seen to pass 1."""

    def pace(position: float) -> float:
        return float(path.station(position).solution.tangent[-1])

    position: float = min(turn, key=lambda i: path.station(i).multipliers.distance_from_one)
    if len(turn) <= _SHARP_TURN and pace(turn.start - 1) * pace(turn.stop) < 0:
        position = brentq(pace, turn.start - 1, turn.stop, xtol=_TURN_TOLERANCE)
    station = path.station(position)
    if station.multipliers.distance_from_one < STEP.at_one:
        return _fold_or_branch_point(path, position, _SINGULAR_AT_A_TURN)
    return Bifurcation(position, station, CycleSpecial.cycle_fold)


def _fold_or_branch_point(path: BranchPath, position: float, singular: float) -> Bifurcation:
    """Classify a point with a multiplier of 1. The equations are singular at a branch point."""

    def regularity(place: float) -> float:
        rows = Linearisation(path.station(place).orbit).rows
        return float(np.linalg.svd(np.nan_to_num(rows[:, :-1]), compute_uv=False)[-1])

    step = min(int(position), len(path) - 2)
    is_singular = regularity(position) < singular * max(regularity(step), regularity(step + 1))
    kind = CycleSpecial.cycle_branch if is_singular else CycleSpecial.cycle_fold
    return Bifurcation(position, path.station(position), kind)
