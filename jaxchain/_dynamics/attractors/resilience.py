"""The search for the smallest push that sends a state on an attractor elsewhere.

Pushes in all directions and of all sizes come first. Then each round tries smaller ones around the
best so far, in a spread that narrows. The size is the Euclidean length in the states' own units, as
in the stability threshold of Klinshov, Nekorkin and Kurths (2016). The result is an upper bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._categories import Unlabelled
from .catalogue import LimitSetCatalogue
from .labelling import label_starts
from .limit_sets import LimitSet
from .probes import start_times
from .search import AttractorSearch
from .starts import Starts

# The first round
_RANDOM_DIRECTIONS = 24  # Beside those along the axes and those toward other basins.
_SIZES = 2.0 ** -np.arange(0, 8, 0.67)  # The shares of each push that are tried.
_MAX_RIVALS = 8  # The other attractors toward which there are pushes too.
_POINTS_PER_RIVAL = 4

# The later rounds
_ROUNDS = 14
_PUSHES_PER_ROUND = 48
_NARROWING = 0.68  # Of the spread in each round, so that it ends below 1% of the push.
_MAX_SHRINKAGE = 0.95  # The most by which a push is shortened, so that none has a length of zero.
_MIN_NEARBY_POINTS = 3  # The best point on the attractor and its two neighbours stay in play.

_SURVIVING_SHARE = 1e-6
"""The share of a population that the hardest push leaves.

Removing a species outright would always leave the basin, and say nothing about it.
"""

_MIN_DECIDED_SHARE = 0.5
"""The share of the last round's pushes that must be decided, in a model that is too stiff.

Otherwise much smaller pushes may leave the basin too, and the result is withheld.
"""


@dataclass(frozen=True)
class Perturbation:
    """A push that takes a state on an attractor out of its basin. It is NaN if none was found."""

    size: float
    origin: np.ndarray
    """The state on the attractor."""
    push: np.ndarray
    """What is added to that state."""


class _Candidates(NamedTuple):
    """The pushes of one round."""

    rows: np.ndarray
    """The row of the attractor's path from which each push begins."""
    pushes: np.ndarray
    starts: Starts
    """Where the pushes end."""


class _PushSearch:
    """The state of the search around one attractor."""

    def __init__(self, attractor: LimitSet) -> None:
        self.attractor = attractor
        self.system = attractor.system
        self.random = np.random.default_rng(0)
        self.may_push = ~(attractor.absent & attractor.extinct)
        self.best_size = np.inf
        self.best_row = 0
        self.best_push = np.full(self.system.n, np.nan)
        self.is_unreliable = False

    @property
    def has_found_push(self) -> bool:
        return bool(np.isfinite(self.best_size))

    def first_candidates(self, targets: np.ndarray) -> _Candidates:
        """Return pushes of all sizes: along the axes, at random, and toward the `targets`.

        The targets are states that are known to end elsewhere.
        """
        system = self.system
        points = self.attractor.points
        scattered = self.random.normal(size=(_RANDOM_DIRECTIONS, system.n))
        scattered = scattered / abs(scattered).max(axis=1, keepdims=True)
        directions = np.vstack([np.eye(system.n), -np.eye(system.n), scattered])
        extent = abs(points - system.origin).max(axis=0) * ~system.angles
        blind_pushes = directions * np.maximum(system.reach, extent)
        blind_rows = self.random.integers(len(points), size=len(directions))

        distances = (np.linalg.norm(system.offset(target, points), axis=1) for target in targets)
        aimed_rows = np.array([distance.argmin() for distance in distances], int)
        aimed_pushes = system.offset(targets, points[aimed_rows])

        rows = np.tile(np.append(blind_rows, aimed_rows), len(_SIZES))
        pushes = _SIZES[:, None, None] * np.vstack([blind_pushes, aimed_pushes])
        return self._candidates(rows, pushes.reshape(-1, system.n))

    def refined_candidates(self, spread: float) -> _Candidates:
        """Return pushes that are smaller than the best so far, and within `spread` of it.

        A quarter of them change only the size. The others change the direction too, and half of
        all also change the point on the attractor.
        """
        count = _PUSHES_PER_ROUND
        variant = np.arange(count) % 4
        turns = variant > 0
        moves_origin = variant > 1

        noise = spread * self.random.normal(size=(count, self.system.n)) * turns[:, None]
        directions = np.where(self.may_push, self.best_push / self.best_size + noise, 0)
        # A new direction gains little at best, so the cube keeps most of those pushes nearly whole.
        shrinkage = self.random.random(count) ** np.where(turns, 3, 1)
        sizes = self.best_size * (1 - min(spread, _MAX_SHRINKAGE) * shrinkage)
        pushes = directions * (sizes / np.linalg.norm(directions, axis=1))[:, None]

        rows = np.full(count, self.best_row)
        if not self.attractor.is_point:
            nearby = self.random.choice(self._rows_near_best(spread), count)
            rows = np.where(moves_origin, nearby, rows)
        return self._candidates(rows, pushes)

    def _rows_near_best(self, spread: float) -> np.ndarray:
        """Return the rows of the attractor's path within `spread` of the best push's origin."""
        points = self.attractor.points
        offsets = self.system.offset(points, points[self.best_row]) / self.attractor.unit
        distances = np.linalg.norm(offsets, axis=1)
        rank = min(_MIN_NEARBY_POINTS, len(distances)) - 1
        radius = max(spread, np.partition(distances, rank)[rank])
        return np.flatnonzero(distances <= radius)

    def _candidates(self, rows: np.ndarray, pushes: np.ndarray) -> _Candidates:
        """Apply pushes to rows of the path, cut short so that they remove no population."""
        attractor = self.attractor
        y = attractor.points[rows]
        moved = y + np.where(self.may_push, pushes, 0)
        # An extinct species gets a trace too, so that it has the chance to invade.
        lengths = np.linalg.norm(pushes, axis=1, keepdims=True)
        least = _SURVIVING_SHARE * np.where(y > 0, y, self.may_push * lengths)
        moved = np.where(self.system.positive, np.maximum(moved, least), moved)
        t = start_times(attractor, attractor.path[rows, 0], self.random)
        starts = Starts(np.full(len(rows), attractor.case), t, moved)
        return _Candidates(rows, self.system.offset(moved, y), starts)

    def update(self, candidates: _Candidates, left_basin: np.ndarray) -> None:
        """Keep the smallest push that left the basin, if it is the smallest so far."""
        sizes = np.where(left_basin, np.linalg.norm(candidates.pushes, axis=1), np.inf)
        best = sizes.argmin()
        if sizes[best] < self.best_size:
            self.best_size = sizes[best]
            self.best_row = candidates.rows[best]
            self.best_push = candidates.pushes[best]

    def result(self) -> Perturbation:
        if self.is_unreliable or not self.has_found_push:
            blank = np.full(self.system.n, np.nan)
            return Perturbation(np.nan, blank, blank)
        return Perturbation(self.best_size, self.attractor.points[self.best_row], self.best_push)


def smallest_perturbations(
    search: AttractorSearch, hints: dict[int, np.ndarray]
) -> dict[int, Perturbation]:
    """Return the smallest push that is found to leave each attractor's basin.

    `hints` has the number of each attractor to search, with some states that end elsewhere. All
    searches advance together, so that their pushes run in one batch.
    """
    catalogue = search.catalogue
    searches = {number: _PushSearch(catalogue[number]) for number in hints}
    candidates = {
        number: searches[number].first_candidates(_with_rivals(catalogue, number, states))
        for number, states in hints.items()
    }
    for rounds_done in range(_ROUNDS + 1):
        if not candidates:
            break
        starts = [each.starts for each in candidates.values()]
        all_labels = label_starts(search, Starts.joined(starts), brief=True).label
        parts = np.split(all_labels, np.cumsum([len(each) for each in starts])[:-1])
        for number, labels in zip(candidates, parts, strict=True):
            is_vague = bool(np.mean(labels != Unlabelled.undecided) < _MIN_DECIDED_SHARE)
            searches[number].is_unreliable = search.is_too_stiff and is_vague
            searches[number].update(candidates[number], _ends_elsewhere(catalogue, number, labels))
        candidates = {
            number: push_search.refined_candidates(_NARROWING**rounds_done)
            for number, push_search in searches.items()
            if push_search.has_found_push
        }
    return {number: push_search.result() for number, push_search in searches.items()}


def _with_rivals(catalogue: LimitSetCatalogue, number: int, states: np.ndarray) -> np.ndarray:
    """Return these states, and a few points of the other attractors in this attractor's case."""
    rivals = [other for other in catalogue.attractors(catalogue[number].case) if other != number]
    targets = [states]
    for rival in rivals[:_MAX_RIVALS]:
        points = catalogue[rival].points
        targets.append(points[:: 1 + len(points) // _POINTS_PER_RIVAL])
    return np.vstack(targets)


def _ends_elsewhere(catalogue: LimitSetCatalogue, number: int, labels: np.ndarray) -> np.ndarray:
    """Return which labels are unbounded, or of another attractor than the one with this number."""
    home = catalogue.current(number)
    reached = np.unique(labels[labels >= 0]).tolist()
    others = [label for label in reached if catalogue.current(label) != home]
    return np.isin(labels, [*others, Unlabelled.unbounded])
