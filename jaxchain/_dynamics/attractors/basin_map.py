"""A whole basin map: its labels, its attractors along the parameters, and its measures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._categories import UndecidedReason, Unlabelled
from .catalogue import LimitSetCatalogue
from .labelling import OtherTolerances, label_starts
from .limit_sets import LimitSet
from .matching import Track, match_attractors
from .measures import is_known, label_counts, narrowed
from .mixing import entropies, uncertainty_exponents
from .resilience import Perturbation, smallest_perturbations
from .search import AttractorSearch
from .starts import Region, Starts
from .system import System

_HINTS = 8  # The starts that end elsewhere, toward which the search for resilience pushes first.
_STARTS_SEARCHED_FOR_HINTS = 100_003  # A larger map is thinned, as a few hints are all it needs.


@dataclass(frozen=True)
class BasinMap:
    """The result of `map_basins`. The arrays of starts have a row for each case."""

    labels: np.ndarray
    """Each start's place in `attractors`, or an `Unlabelled`. The type is `narrowed`."""
    status: np.ndarray
    reasons: np.ndarray
    """Why a start is undecided, if it is."""
    is_stiff: np.ndarray
    """Whether any of a start's runs changed to the stiff solver."""
    attractors: list[dict[int, LimitSet]]
    """Each attractor's limit set, in each case in which it exists."""
    perturbations: list[dict[int, Perturbation]] | None
    """The smallest push out of each of those basins, if it was searched for."""
    entropies: np.ndarray
    """For each case, the basin entropy and the boundary entropy."""
    uncertainty_exponents: np.ndarray
    """For each case, the exponent and its error."""
    is_too_stiff: bool
    """Whether the searches for resilience and for the uncertainty exponent were cut short."""
    has_too_many_attractors: bool
    other_tolerances: OtherTolerances


def map_basins(
    system: System,
    region: Region,
    report: Callable[[float], None],
    *,
    resilience: bool,
    may_be_rough: bool,
) -> BasinMap:
    """Find the attractors of each case, label all starts by them, and measure the basins.

    `report` is told the number of starts that each step has finished. With `may_be_rough`, a large
    grid is labelled by a rough pass if that passes its checks.
    """
    search = AttractorSearch(system)
    catalogue = search.catalogue
    labelled = label_starts(search, region, report, may_be_rough=may_be_rough)
    labels = narrowed(catalogue.renumbered(labelled.label)).reshape(len(system.p), -1)
    reached = set(np.flatnonzero(label_counts(labels, len(catalogue))[: len(catalogue)]).tolist())
    tracks = match_attractors(search, region, reached)
    exponents = uncertainty_exponents(search, region, labels)
    perturbations = _perturbations(search, region, labels, tracks) if resilience else None

    # Each of those steps can merge sets or overturn verdicts, so the numbers are fixed last.
    labels, attractors = _by_tracks(catalogue, labels, tracks)
    return BasinMap(
        labels=labels,
        status=labelled.status.reshape(labels.shape),
        reasons=_final_reasons(labels, labelled.reason.reshape(labels.shape)),
        is_stiff=labelled.is_stiff.reshape(labels.shape),
        attractors=attractors,
        perturbations=perturbations,
        entropies=entropies(region, labels),
        uncertainty_exponents=exponents,
        is_too_stiff=search.is_too_stiff,
        has_too_many_attractors=catalogue.is_full,
        other_tolerances=labelled.other_tolerances,
    )


def label_by_attractor(
    system: System, region: Region, starts: Starts
) -> tuple[np.ndarray, list[dict[int, LimitSet]]]:
    """Return the labels and the attractors of a `BasinMap`, for any starts in a region's cases."""
    search = AttractorSearch(system)
    labels = search.catalogue.renumbered(label_starts(search, starts).label)
    tracks = match_attractors(search, region, set(np.unique(labels[labels >= 0]).tolist()))
    return _by_tracks(search.catalogue, labels, tracks)


def _by_tracks(
    catalogue: LimitSetCatalogue, labels: np.ndarray, tracks: list[Track]
) -> tuple[np.ndarray, list[dict[int, LimitSet]]]:
    """Return the labels as places among the tracks, and the limit sets along each track."""
    final_numbers = {
        catalogue.current(number): place
        for place, track in enumerate(tracks)
        for number in track.values()
    }
    attractors = [{case: catalogue[i] for case, i in track.items()} for track in tracks]
    return catalogue.renumbered(labels, final_numbers), attractors


def _perturbations(
    search: AttractorSearch, region: Region, labels: np.ndarray, tracks: list[Track]
) -> list[dict[int, Perturbation]]:
    """Return the smallest push out of each track's basin, in each case in which it exists."""
    hints = {
        number: _states_ending_elsewhere(region, labels, case, number)
        for track in tracks
        for case, number in track.items()
    }
    smallest = smallest_perturbations(search, hints)
    return [{case: smallest[number] for case, number in track.items()} for track in tracks]


def _states_ending_elsewhere(
    region: Region, labels: np.ndarray, case: int, number: int
) -> np.ndarray:
    """Return a few starts of a case that are known not to reach the attractor with this number."""
    size = labels.shape[1]
    searched = np.arange(0, size, 1 + size // _STARTS_SEARCHED_FOR_HINTS)
    searched_labels = labels[case, searched]
    elsewhere = searched[is_known(searched_labels) & (searched_labels != number)]
    return region[case * size + elsewhere[:: 1 + len(elsewhere) // _HINTS]].y


def _final_reasons(labels: np.ndarray, reasons: np.ndarray) -> np.ndarray:
    """Return a reason for exactly the starts that are undecided under these labels.

    A start that had a label is undecided if a later step found that its set does not attract.
    """
    final = np.full(labels.shape, UndecidedReason.none, np.int8)
    undecided = np.flatnonzero(labels == Unlabelled.undecided.value)
    given = reasons.take(undecided)
    final.put(undecided, np.where(given, given, UndecidedReason.attraction_unclear))
    return final
