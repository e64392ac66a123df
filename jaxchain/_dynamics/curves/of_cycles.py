"""The curves of folds and doublings of cycles: from Bautin points, and from slices of the box."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..._categories import CurveEnd, CurveKind, CurveSpecial, CycleEnd, CycleSpecial
from ..branches.field import ParameterRange
from ..cycles import switching
from ..cycles.collocation import along_parameter, first_solution
from ..cycles.criteria import SAMENESS
from ..cycles.field import CycleField, Family, Frame
from ..cycles.following import HalfBranch, follow_both_ways, follow_one_way, path_of
from ..cycles.orbit import Orbit
from ..cycles.path import BranchPath, Station
from .curve import BifurcationCurve, Curves, SpecialPoint

_MOST_WORK = 80_000
"""No curve is begun after this much `BranchPath.work`, which takes about a minute. Chaos has
endlessly many curves."""

_KINDS = (CycleSpecial.cycle_fold, CycleSpecial.period_doubling)


class CycleSeed(NamedTuple):
    """A bifurcation of a cycle on one slice of the box."""

    kind: CycleSpecial
    orbit: Orbit
    fixed: int
    """Which of the two parameters the slice holds."""
    coordinate: float
    """That parameter's coordinate."""


class _Followed(NamedTuple):
    kind: CycleSpecial
    path: BranchPath
    ends: tuple[CycleEnd, CycleEnd]


@np.errstate(all="ignore")
def curves_of_cycles(
    frame: Frame,
    p: np.ndarray,
    ranges: Mapping[int, ParameterRange],
    special_points: list[SpecialPoint],
    seeds: list[CycleSeed],
    report: Callable[[float], None],
) -> Curves:
    """Follow the curves, those of the shortest periods first. `report` is told of each seed."""
    fields = {kind: CycleField(frame, p, ranges, kind) for kind in _KINDS}
    of_folds = fields[CycleSpecial.cycle_fold]
    bautin_points = [
        _cycle_of_no_swing(of_folds, point)
        for point in special_points
        if point.kind == CurveSpecial.bautin
    ]
    followed: list[_Followed] = []
    failed = []
    for orbit in bautin_points:
        if any(_bautin_end(curve, side, [orbit]) for curve in followed for side in (0, -1)):
            continue
        if (first := switching.from_hopf_point(orbit)) is None:
            failed.append(orbit)
            continue
        station = Station.at(first)
        halves = HalfBranch([station], [], CycleEnd.hopf), follow_one_way(station)
        followed.append(_joined(CycleSpecial.cycle_fold, *halves))

    is_cut_short = False
    for seed in sorted(seeds, key=lambda seed: seed.orbit.period):
        if seed.kind in _KINDS and not is_cut_short:
            guess = _in_the_plane(seed, fields[seed.kind])
            normal = along_parameter(np.ones_like(guess.point), seed.fixed - 2)
            if (first := first_solution(guess, normal)) is None:
                failed.append(guess)
            elif not any(c.kind == seed.kind and c.path.holds(first.orbit) for c in followed):
                is_cut_short = sum(curve.path.work for curve in followed) > _MOST_WORK
                if not is_cut_short:
                    followed.append(_joined(seed.kind, *follow_both_ways(Station.at(first))))
        report(1)
    curves = [_described(curve, bautin_points) for curve in followed]
    return Curves(curves, [], [of_folds.values(each.parameters) for each in failed], is_cut_short)


def _joined(kind: CycleSpecial, behind: HalfBranch, ahead: HalfBranch) -> _Followed:
    return _Followed(kind, path_of(behind, ahead), (behind.end, ahead.end))


def _cycle_of_no_swing(field: CycleField, bautin: SpecialPoint) -> Orbit:
    pairs = bautin.eigenvalues[bautin.eigenvalues.imag > 0]
    frequency = pairs[abs(pairs.real / pairs.imag).argmin()].imag
    return switching.at_hopf_point(field, bautin.u, frequency)[0]


def _in_the_plane(seed: CycleSeed, field: CycleField) -> Orbit:
    """Return a slice's orbit with both parameters free."""
    orbit = seed.orbit
    parameters = np.insert(orbit.parameters, seed.fixed, seed.coordinate)
    family = Family(field, orbit.family.present)
    return Orbit.of(family, orbit.mesh, orbit.values, orbit.period, parameters)


def _bautin_end(curve: _Followed, side: int, bautin_points: list[Orbit]) -> Orbit | None:
    """Return the Bautin point that a curve has stopped just short of, if there is one."""
    last = curve.path.station(side % len(curve.path)).orbit
    nearest = min(bautin_points, key=last.difference, default=None)
    is_near = nearest is not None and last.difference(nearest) < SAMENESS.near_point
    return nearest if is_near and curve.ends[side] == CycleEnd.hopf else None


def _described(curve: _Followed, bautin_points: list[Orbit]) -> BifurcationCurve:
    """Return a curve in the model's units."""
    stations = [curve.path.station(number) for number in range(len(curve.path))]
    orbits = [station.orbit for station in stations]
    others_decay = [_others_decay(station, curve.kind) for station in stations]
    for side, place in ((-1, len(orbits)), (0, 0)):
        if bautin := _bautin_end(curve, side, bautin_points):
            orbits.insert(place, bautin)
            others_decay.insert(place, others_decay[side])
    u = [np.append(orbit.mean(), orbit.family.field.values(orbit.parameters)) for orbit in orbits]
    first, last = (CurveEnd[end.name] for end in curve.ends)
    return BifurcationCurve(
        kind=CurveKind[curve.kind.name],
        u=np.array(u),
        period=np.array([orbit.period for orbit in orbits]),
        lyapunov=np.full(len(orbits), np.nan),
        others_decay=np.array(others_decay),
        ends=(first, last),
    )


def _others_decay(station: Station, kind: CycleSpecial) -> bool:
    """Return whether all multipliers but the critical one are inside the unit circle."""
    multipliers = station.multipliers
    critical = 1 if kind == CycleSpecial.cycle_fold else -1
    nearest = np.nan_to_num(abs(np.exp(multipliers.within) - critical), nan=np.inf).argmin()
    return bool((np.delete(multipliers.logarithms, nearest).real < 0).all())
