"""Where and how the outcome changes along one parameter, in plain sentences.

Each member of a scan is compared with the next one that is decided. A change between them is put
down to a bifurcation of an equilibrium or a cycle if one fits, and then has an exact place.
"""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._output.reading import (
    bifurcation_name,
    category_names,
    ensemble_dims,
    extents,
    json_attribute,
    label_of,
    state_names,
)
from .findings import MOTIONS, listing, number, speller, whole_ranges, with_extinct
from .ranges import NARROW, groups, is_narrow, to_the_spacing

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class ChangeCriteria:
    """When the difference between two neighbours is worth a sentence, and what explains it."""

    doubling_tolerance: float = 0.08
    """How far from 2, as a share of it, the ratio of two periods may be. Periods also drift."""
    least_jump: float = 0.1
    """In a jump, an extreme moves by at least this share of its state's whole range."""
    suddenness: float = 6
    """A jump is this many times the moves beside it. Near a bifurcation a curve is steep too."""
    slack: int = 2
    """A bifurcation may lie this many spacings from its change, as runs settle slowly near it."""
    same_equilibrium: float = 0.2
    """A bifurcation explains a change only within this share of each range from the run's rest."""
    same_period: float = 0.15
    """A bifurcation of a cycle explains a change only if its period is this near to the run's."""
    crowd: int = 4
    """This many changes with hardly a value between them are told as one."""
    most_sentences: int = 12
    """For one parameter. The table of ranges has the other changes."""


CRITERIA = ChangeCriteria()
_ROUNDING = 1.01  # so that a gap of exactly so many spacings counts, however its ends were rounded
_NEIGHBOURS = 1.5  # spacings: a gap up to this wide lies between two members that are neighbours
_EXACT_DIGITS = 5  # of the place of a bifurcation

_DOUBLES = "there is a period doubling"
_HALVES = "the period halves, in a reverse period doubling"
_CASCADES = {
    _DOUBLES: "there are period doublings",
    _HALVES: "the period halves, in reverse period doublings",
}
# A cycle is not said to jump: it can also grow very steeply with none, as in a canard explosion.
_JUMPS = {
    "equilibrium": "the outcome jumps to another equilibrium",
    "periodic": "the periodic motion changes abruptly",
}


_OF_CYCLES = {
    "cycle_fold": "in a fold of cycles",
    "period_doubling": "in a period doubling",
    "torus": "in a torus bifurcation",
    "cycle_branch": "at a branch point of cycles",
    "homoclinic": "in a homoclinic bifurcation",
}


@dataclass(frozen=True)
class _Change:
    """Something that happens between two values of the parameter, or at one if they are equal."""

    low: float
    high: float
    what: str
    regimes: tuple[str, ...] = ()
    """Before it and after it."""
    is_stretch: bool = False
    """It holds all the way from `low` to `high`, and not at one place between them."""


@dataclass(frozen=True)
class _Bifurcation:
    """A bifurcation at which an equilibrium gains or loses its stability."""

    value: float
    kind: str
    name: str
    point: np.ndarray

    @property
    def in_print(self) -> tuple[str, str]:
        """Its value and its name. Mirror images have the same, and need only one sentence."""
        return number(self.value, _EXACT_DIGITS), self.name


class _CycleBifurcation(NamedTuple):
    """A bifurcation at which a stable cycle begins or ends."""

    kind: str
    value: float
    period: float


def describe_changes(
    scan: "xr.Dataset",
    branches: "xr.Dataset | None",
    typical: np.ndarray,
    cycles: "xr.Dataset | None" = None,
) -> list[str]:
    """Tell what happens as the scan's parameter rises. `typical` has each state's size."""
    diagram = _Diagram(scan, [] if branches is None else _bifurcations(branches), typical)
    if cycles is not None:
        diagram.of_cycles = _bifurcations_of_cycles(cycles)
    first = number(diagram.values[0])
    last = number(diagram.values[-1])
    rising = f"As {diagram.parameter} rises from {first} to {last}"
    if not diagram.decided:
        return [f"{rising}, every run is undecided or fails."]

    between_neighbours = (diagram.change(i, j) for i, j in itertools.pairwise(diagram.decided))
    seen = [change for change in between_neighbours if change is not None]
    unseen = {one.in_print: _unseen_change(one) for one in diagram.unused_bifurcations}
    changes = [*_with_crowds_merged(seen, diagram.spacing), *diagram.gaps(), *unseen.values()]
    changes.sort(key=lambda change: change.low)

    regime, extinct = diagram.outcomes[diagram.decided[0]]
    outcome = with_extinct(MOTIONS[regime], map(diagram.spell, extinct))
    verb = "is at first" if seen else "stays"
    return [f"{rising}, the outcome {verb} {outcome}.", *_sentences(changes, diagram)]


def _sentences(changes: list[_Change], diagram: "_Diagram") -> list[str]:
    """Return a sentence for each change, but only one for a cascade of period doublings."""
    sentences = []
    for what, alike in itertools.groupby(changes, lambda change: change.what):
        places = [diagram.place(change) for change in alike]
        for word, group in itertools.groupby(places, lambda place: place.partition(" ")[0]):
            same = list(group)
            if what in _CASCADES and len(same) > 1 and word != "Between":
                values = listing(place.rpartition(" = ")[2] for place in same)
                sentences.append(f"{word} {diagram.parameter} = {values}, {_CASCADES[what]}.")
            else:
                sentences += [f"{place}, {what}." for place in same]
    most = CRITERIA.most_sentences
    if len(sentences) > most:
        sentences[most:] = [
            f"The diagram and its tables show {len(sentences) - most} more changes."
        ]
    return sentences


def _bifurcations(branches: "xr.Dataset") -> list[_Bifurcation]:
    """Return the bifurcations at which stability is gained or lost. No run shows the others."""
    kinds = category_names(branches["special_kind"])
    criticality = category_names(branches["special_criticality"])
    return [
        _Bifurcation(
            float(branches["special_value"].values[i]),
            kinds[i],
            f"a {bifurcation_name(kinds[i], criticality[i])} bifurcation",
            branches["special_point"].values[i],
        )
        for i in np.flatnonzero(branches["special_attracting"].values)
    ]


def _bifurcations_of_cycles(cycles: "xr.Dataset") -> list[_CycleBifurcation]:
    kinds = category_names(cycles["special_kind"])
    return [
        _CycleBifurcation(
            kinds[i], cycles["special_value"].item(i), cycles["special_period"].item(i)
        )
        for i in np.flatnonzero(cycles["special_attracting"].values)
        if kinds[i] in _OF_CYCLES
    ]


def _unseen_change(bifurcation: _Bifurcation) -> _Change:
    """Describe a bifurcation that changes no outcome from the model's own start."""
    if bifurcation.kind == "fold":
        what = "a stable equilibrium appears or vanishes"
    else:
        what = "an equilibrium gains or loses its stability"
    return _Change(bifurcation.value, bifurcation.value, f"{what}, in {bifurcation.name}")


class _Diagram:
    """The members of a scan, from the least value to the greatest. `i` and `j` number members."""

    def __init__(
        self, scan: "xr.Dataset", bifurcations: list[_Bifurcation], typical: np.ndarray
    ) -> None:
        axis = scan[ensemble_dims(scan)[0]]
        self.parameter = label_of(axis)
        self.values = axis.values
        self.spacing = float(np.ptp(self.values)) / (len(self.values) - 1)
        self.spell = speller(scan)
        # A narrow window inside chaos counts as chaos.
        self.outcomes = [group[0] for group in groups(scan) for _ in group]
        self.decided = [i for i, (regime, _) in enumerate(self.outcomes) if regime in MOTIONS]
        self.unused_bifurcations = bifurcations  # those that explain no change so far
        self.of_cycles: list[_CycleBifurcation] = []  # the same, for those of cycles
        self._periods = scan["period"].values
        self._is_no_angle = ~np.isin(state_names(scan), json_attribute(scan, "angles"))
        self._extremes = np.stack(extents(scan), axis=1)  # [member, least or greatest, state]
        self._ranges = whole_ranges(self._extremes, typical)

    def place(self, change: _Change) -> str:
        """Say where a change happens, as exactly as that is known."""
        width = change.high - change.low
        if width == 0:
            return f"At {self.parameter} = {number(change.low, _EXACT_DIGITS)}"
        narrow = max(NARROW * np.ptp(self.values), _NEIGHBOURS * self.spacing)
        if width <= narrow and not change.is_stretch:
            middle = (change.low + change.high) / 2
            return f"Near {self.parameter} = {to_the_spacing(middle, width)}"
        low = to_the_spacing(change.low, self.spacing)
        high = to_the_spacing(change.high, self.spacing)
        return f"Between {self.parameter} = {low} and {high}"

    def gaps(self) -> list[_Change]:
        """Return the wide stretches in which nothing is decided."""
        what = "the runs are undecided or fail"
        return [
            _Change(self.values[i + 1], self.values[j - 1], what, is_stretch=True)
            for i, j in itertools.pairwise([-1, *self.decided, len(self.values)])
            if not self._are_close(i, j)
        ]

    def change(self, i: int, j: int) -> _Change | None:
        """Return what happens between two decided members with no decided one between them."""
        regimes = (self.outcomes[i][0], self.outcomes[j][0])
        before, after = regimes
        is_bounded = "unbounded" not in regimes  # otherwise it is not known who is extinct
        # Across a wide gap, much may have happened unseen.
        jumps = self._are_close(i, j) and self._jumps(i, j)

        clauses = self._changes_of_species(i, j) if is_bounded else []
        if before != after:
            becomes = "comes to rest" if after == "equilibrium" else f"becomes {after}"
            clauses.append(f"the motion {becomes}")
        elif not clauses and jumps and after in _JUMPS:
            clauses = [_JUMPS[after]]
        elif not clauses and after == "periodic" and self._are_close(i, j):
            clauses = self._changes_of_period(i, j)
        if not clauses:
            return None

        what = ", and ".join(clauses)
        cause = self._take_cause(i, j, jumps)
        if cause is not None:
            return _Change(cause.value, cause.value, f"{what}, in {cause.name}", regimes)
        if (of_cycle := self._take_cause_among_cycles(i, j, what)) is not None:
            told = what if what in _CASCADES else f"{what}, {_OF_CYCLES[of_cycle.kind]}"
            return _Change(of_cycle.value, of_cycle.value, told, regimes)
        if jumps and is_bounded and what not in _JUMPS.values():
            what += ", with a jump"
        return _Change(self.values[i], self.values[j], what, regimes)

    def _changes_of_species(self, i: int, j: int) -> list[str]:
        """Return the clauses on who dies out and who comes back."""
        before = self.outcomes[i][1]
        after = self.outcomes[j][1]
        lost = [self.spell(state) for state in after if state not in before]
        gained = [self.spell(state) for state in before if state not in after]
        clauses = []
        if lost:
            clauses.append(f"{listing(lost)} {'go' if len(lost) > 1 else 'goes'} extinct")
        if gained:
            verb = "are" if len(gained) > 1 else "is"
            clauses.append(f"{listing(gained)} {verb} no longer extinct")
        return clauses

    def _changes_of_period(self, i: int, j: int) -> list[str]:
        """Return the clause on a period that doubles or halves, if it does."""
        ratio = self._periods[j] / self._periods[i]
        factors = {_DOUBLES: ratio, _HALVES: 1 / ratio}
        tolerance = CRITERIA.doubling_tolerance
        return [what for what, factor in factors.items() if abs(factor / 2 - 1) < tolerance]

    def _are_close(self, i: int, j: int) -> bool:
        return is_narrow(j - i - 1, len(self.values))

    def _move(self, i: int, j: int) -> float:
        """Return the largest move of any extreme between two members, as a share of its range."""
        moves = abs(self._extremes[j] - self._extremes[i]) / self._ranges
        return float(np.nan_to_num(moves[:, self._is_no_angle]).max(initial=0))

    def _jumps(self, i: int, j: int) -> bool:
        """Say whether the extremes move far, and much faster than on either side."""
        sides = [(a, b) for a, b in ((i - 1, i), (j, j + 1)) if a >= 0 and b < len(self.values)]
        move_beside = max((self._move(a, b) for a, b in sides), default=0)
        sudden = CRITERIA.suddenness * (j - i) * move_beside
        return self._move(i, j) > max(CRITERIA.least_jump, sudden)

    def _take_cause(self, i: int, j: int, jumps: bool) -> _Bifurcation | None:
        """Return the nearest bifurcation that explains a change, and strike it from the unused."""
        candidates = [one for one in self.unused_bifurcations if self._explains(one, i, j, jumps)]
        if not candidates:
            return None
        middle = (self.values[i] + self.values[j]) / 2
        cause = min(candidates, key=lambda one: abs(one.value - middle))
        unused = self.unused_bifurcations
        self.unused_bifurcations = [one for one in unused if one.in_print != cause.in_print]
        return cause

    def _take_cause_among_cycles(self, i: int, j: int, what: str) -> _CycleBifurcation | None:
        """Return the bifurcation of a run's own cycle that explains a change, and strike it."""
        regimes = {self.outcomes[i][0], self.outcomes[j][0]}
        periods = [self._periods[k] for k in (i, j) if self.outcomes[k][0] == "periodic"]
        fits = {
            "period_doubling": what in _CASCADES,
            "torus": "quasiperiodic" in regimes,
            "cycle_branch": self.outcomes[i][1] != self.outcomes[j][1],
            "cycle_fold": what not in _CASCADES,
            "homoclinic": what not in _CASCADES,
        }
        for one in self.of_cycles:
            # A fold or a homoclinic orbit takes the cycle away, and so lies right in the gap.
            is_sudden = one.kind in ("cycle_fold", "homoclinic")
            slack = 0 if is_sudden else CRITERIA.slack * self.spacing
            is_in_gap = self.values[i] - slack <= one.value <= self.values[j] + slack
            is_own = any(
                one.kind == "homoclinic" or abs(period / one.period - 1) < CRITERIA.same_period
                for period in periods
            )
            if fits[one.kind] and is_in_gap and is_own and self._are_close(i, j):
                self.of_cycles.remove(one)
                return one
        return None

    def _explains(self, bifurcation: _Bifurcation, i: int, j: int, jumps: bool) -> bool:
        """Say whether a bifurcation is of the right equilibrium, kind and place for a change."""
        regimes = {self.outcomes[i][0], self.outcomes[j][0]}
        rests = [self._extremes[k, 0] for k in (i, j) if self.outcomes[k][0] == "equilibrium"]
        distances = [(abs(bifurcation.point - y) / self._ranges)[self._is_no_angle] for y in rests]
        is_at_rest_point = any(d.max(initial=0) < CRITERIA.same_equilibrium for d in distances)

        is_hopf = bifurcation.kind in ("hopf", "flip", "neimark_sacker")
        if is_hopf:
            is_right_kind = regimes != {"equilibrium"}
        else:
            is_right_kind = self.outcomes[i][1] != self.outcomes[j][1] or "unbounded" in regimes

        # A start can change its basin anywhere, so a jump needs a bifurcation right in its gap.
        slack = 0 if jumps and not is_hopf else CRITERIA.slack * self.spacing
        is_in_gap = self.values[i] - slack <= bifurcation.value <= self.values[j] + slack
        return is_at_rest_point and (jumps or is_right_kind) and is_in_gap


def _with_crowds_merged(changes: list[_Change], spacing: float) -> list[_Change]:
    """Tell changes that crowd together as one, as where a start lies near a basin's boundary."""
    crowds: list[list[_Change]] = []
    for change in changes:
        if crowds and _crowd_together(crowds[-1][-1], change, spacing):
            crowds[-1].append(change)
        else:
            crowds.append([change])
    merged = []
    for crowd in crowds:
        merged += crowd if len(crowd) < CRITERIA.crowd else [_as_one_change(crowd)]
    return merged


def _crowd_together(first: _Change, second: _Change, spacing: float) -> bool:
    """Say whether two changes are close. One at an exact place is always told by itself."""
    is_close = second.low - first.high <= CRITERIA.slack * spacing * _ROUNDING
    return is_close and first.low < first.high and second.low < second.high


def _as_one_change(crowd: list[_Change]) -> _Change:
    """Sum up many changes: how many they are, which motions occur, and which is the last."""
    motions = listing(dict.fromkeys(MOTIONS[one] for change in crowd for one in change.regimes))
    if any(change.what in _CASCADES for change in crowd):
        motions += ", and with period doublings"
    last = MOTIONS[crowd[-1].regimes[1]]
    what = f"the outcome changes {len(crowd)} times, with {motions}. It is then {last}"
    return _Change(crowd[0].low, crowd[-1].high, what, is_stretch=True)
