"""The limit sets on which trajectories keep moving: cycles, tori, chaos and heteroclinic cycles."""

import dataclasses
from typing import Any

import numpy as np

from ..._categories import Regime
from ..regimes.criteria import SPECTRUM
from ..regimes.spectrum import pooled
from .criteria import CAPTURE, IDENTITY
from .limit_sets import APERIODIC, LimitSet
from .outcomes import TrajectoryOutcomes
from .system import System

_PHASE_RADIUS = 0.25  # A larger circle for the forcing's phase would ask phases to agree better.
_FAR_AWAY = 1e100  # Stands in for NaN and infinity, which a k-d tree refuses.
_LEAST_NUMBERS_FOR_THREADS = 10_000  # A smaller search is over before they have started.
_BLUR_STRIDE = 8  # Neighbouring points tell the same, so only some are used to measure the blur.


class Orbit(LimitSet):
    """A limit set that is known by the points of a trajectory on it."""

    def __init__(self, system: System, outcome: TrajectoryOutcomes, path: np.ndarray) -> None:
        super().__init__(system, outcome)
        self.path = path
        swing = np.ptp(system.offset(self.points, self.points[0]), axis=0)
        size = self.units_at(self.points.mean(axis=0))
        # A state that hardly moves beside the others is not measured by its own swing, but by a
        # share of its size. That share shrinks with the orbit, so that a small orbit is resolved.
        relative_swing = min((swing / size).max(), 1)
        share = np.where(np.isfinite(outcome.level), 1, IDENTITY.min_extent_share) * relative_swing
        self.unit = np.maximum(swing, share * size)
        self._tree: Any = None  # A k-d tree of the path, built when it is first needed.

    def embedded(self, rows: np.ndarray) -> np.ndarray:
        """Return rows of time and state as points between which distances can be taken.

        Each state is divided by its unit. Angles, and the phase of any forcing, become circles.
        """
        angles = self.system.angles
        y = rows[..., 1:]
        phases = y[..., angles]
        radii = 1 / self.unit[angles]
        if self.forcing_period > 0:
            forcing_phase = rows[..., :1] * (2 * np.pi / self.forcing_period)
            phases = np.concatenate([phases, forcing_phase], axis=-1)
            radii = np.append(radii, _PHASE_RADIUS)
        straight = (y / self.unit)[..., ~angles]
        return np.concatenate([straight, np.cos(phases) * radii, np.sin(phases) * radii], axis=-1)

    def nearest(
        self, rows: np.ndarray, within: float, rank: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the distance from each row to the path's `rank`th nearest point, and its index.

        Where that point is not `within` reach, the distance is infinite and the index is the
        length of the path.
        """
        if self._tree is None:
            self._tree = _kd_tree(self.embedded(self.path))
        with np.errstate(all="ignore"):
            points = np.nan_to_num(self.embedded(rows), nan=_FAR_AWAY)
            points = np.clip(points, -_FAR_AWAY, _FAR_AWAY)
        threads = self.system.settings.hardware.threads
        threads = threads if points.size > _LEAST_NUMBERS_FOR_THREADS else 1
        distance, index = self._tree.query(
            points, [rank], p=np.inf, distance_upper_bound=within, workers=threads
        )
        return distance[..., 0], index[..., 0]


def _kd_tree(points: np.ndarray) -> Any:
    """Return a tree for finding nearest points, with the options that make it quick to build."""
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False, compact_nodes=False)


class Cycle(Orbit):
    """A periodic orbit. Its path goes round it once."""

    def __init__(self, system: System, outcome: TrajectoryOutcomes, path: np.ndarray) -> None:
        super().__init__(system, outcome, path)
        self.tolerance = IDENTITY.cycle_margin * system.scales.distinct
        self.min_dwell = float(outcome.period)
        chords = abs(np.diff(self.embedded(path), axis=0)).max(axis=1)
        longer_chord = np.maximum(np.append(chords, 0), np.append(0, chords))
        longer_chord *= not system.field.is_map  # There is nothing between a map's iterates.
        # The extra entry is for the index that `nearest` gives when it finds no point.
        self._spacing = np.append(longer_chord, 0)

    def is_limit_of(self, outcomes: TrajectoryOutcomes) -> np.ndarray:
        """Return which trajectories have the cycle's period and extremes, and a return on it.

        Mirror images can share everything but the path. Right beside a period doubling, runs on
        one attractor can disagree on whether it has happened, so twice or half the period will do.
        """
        ratio = outcomes.period / self.outcome.period
        is_doubled = abs(np.fmax(ratio, 1 / ratio) / 2 - 1) < self.tolerance
        period_agrees = (abs(ratio - 1) < self.tolerance) | is_doubled
        margin = self.tolerance * np.where(is_doubled, IDENTITY.doubled_margin, 1)
        difference = abs(outcomes.extremes - self.outcome.extremes)
        extremes_differ = (difference > margin[:, None, None] * self.unit[:, None]).any(axis=(1, 2))

        matches = (outcomes.regime == Regime.periodic) & period_agrees & ~extremes_differ
        matches &= self.is_reachable_from(outcomes.first.y)
        if matches.any():
            matches[matches] = self._passes_near(outcomes.returns[matches, -1], margin[matches])
        return matches

    def _passes_near(self, rows: np.ndarray, margin: np.ndarray) -> np.ndarray:
        """Return which rows lie within their `margin` of the cycle, between its recorded points."""
        distance, index = self.nearest(rows, self._spacing.max() + margin.max())
        return distance <= IDENTITY.chord_share * self._spacing[index] + margin


class AperiodicSet(Orbit):
    """A torus or a chaotic set, known by a cloud of points that grows as more of it is seen.

    Attributes:
        original_rows: The length of the path before other trajectories' points were added.
        probe_mean: The mean state of the near probes that stayed, once the set has been tested.
        required_share: The share of a trajectory's returns that must lie on the set.
        has_weak_phases: Whether stretches of much weaker chaos are known to belong to the set.
    """

    def __init__(self, system: System, outcome: TrajectoryOutcomes, path: np.ndarray) -> None:
        super().__init__(system, outcome, path)
        twice_a_cycles_tolerance = 2 * IDENTITY.cycle_margin * system.scales.distinct
        self.tolerance = max(self._blur(), twice_a_cycles_tolerance)
        self.min_dwell = CAPTURE.dwell_returns * float(outcome.pace)
        self.original_rows = len(path)
        self.probe_mean: np.ndarray | None = None
        self.required_share = IDENTITY.share_on_set
        self.has_weak_phases = False

    def _blur(self) -> float:
        """Return how near another trajectory on the set comes to the known points.

        The last quarter of the path stands in for that other trajectory.
        """
        points = self.embedded(self.path)
        cut = 3 * len(points) // 4
        distances, _ = _kd_tree(points[:cut]).query(points[cut::_BLUR_STRIDE], p=np.inf)
        return IDENTITY.blur_margin * float(np.quantile(distances, IDENTITY.blur_quantile))

    def covers(self, rows: np.ndarray) -> np.ndarray:
        """Return which of these rows of time and state lie on the set."""
        distance, index = self.nearest(rows, max(self.tolerance, IDENTITY.max_sparse_blur))
        is_covered = distance <= self.tolerance
        is_doubtful = np.isfinite(distance) & ~is_covered
        if is_doubtful.any():
            # A point of the path is its own nearest point, so its neighbours begin at rank 2.
            rank = IDENTITY.sparse_neighbours + 1
            spacing, _ = self.nearest(self.path[index[is_doubtful]], np.inf, rank)
            is_covered[is_doubtful] = distance[is_doubtful] <= spacing
        return is_covered

    def share_covered(self, paths: np.ndarray) -> np.ndarray:
        """Return the share of a path's rows that lie on the set, for one path or for many."""
        return self.covers(paths).mean(axis=-1)

    def covers_ends_of(self, outcomes: TrajectoryOutcomes) -> np.ndarray:
        """Return which trajectories ended on the set, whatever the strength of their chaos."""
        is_aperiodic = np.isin(outcomes.regime, APERIODIC)
        has_same_species = (outcomes.extinct == self.extinct).all(axis=1)
        matches = (is_aperiodic & has_same_species) | (outcomes.regime == Regime.undecided)
        matches &= self.is_reachable_from(outcomes.first.y)
        if matches.any():
            if_undecided = max(self.required_share, IDENTITY.clear_share_on_set)
            required = np.where(is_aperiodic[matches], self.required_share, if_undecided)
            matches[matches] = self.share_covered(outcomes.returns[matches]) >= required
        return matches

    def is_much_more_chaotic_than(self, outcomes: TrajectoryOutcomes) -> np.ndarray:
        """Return which trajectories are so much less chaotic that they may be on a thin attractor.

        Such an attractor lies inside the set, so position cannot tell the two apart.
        """
        spectrum = self.outcome.spectrum
        threshold = IDENTITY.weaker_chaos * (spectrum.exponents[0] - spectrum.errors[0])
        upper_bound = outcomes.spectrum.exponents[..., 0] + outcomes.spectrum.errors[..., 0]
        return np.isin(outcomes.regime, APERIODIC) & (upper_bound < threshold)

    def is_limit_of(self, outcomes: TrajectoryOutcomes) -> np.ndarray:
        strength_fits = self.has_weak_phases | ~self.is_much_more_chaotic_than(outcomes)
        return self.covers_ends_of(outcomes) & strength_fits

    def extend(self, rows: np.ndarray) -> None:
        """Add to the path those of these rows that the set does not cover yet."""
        self.add_rows(rows[~self.covers(rows)])

    def add_rows(self, rows: np.ndarray) -> None:
        extinct_columns = np.append(False, self.extinct)
        self.path = np.vstack([self.path, np.where(extinct_columns, 0, rows)])
        self._tree = None

    def pool_exponents(self, probes: TrajectoryOutcomes) -> None:
        """Take the regime and the exponents from probes that stayed, if enough of them agree.

        They have run far longer than the trajectory that found the set, so they describe it better.
        """
        votes = np.bincount(probes.regime, minlength=1)
        if votes.max() < SPECTRUM.least_pooled:
            return
        self.regime = Regime(int(votes.argmax()))
        spectra = probes.spectrum[probes.regime == self.regime]
        spectrum = pooled(spectra, independent=self.regime == Regime.chaotic)
        self.outcome = dataclasses.replace(self.outcome, spectrum=spectrum)

    def raise_required_share(self, probes: TrajectoryOutcomes) -> None:
        """Ask of other trajectories nearly the share on the set that its own probes have."""
        shares = self.share_covered(probes.returns)
        usual = float(np.quantile(shares, IDENTITY.probe_share_quantile))
        self.required_share = max(self.required_share, usual - IDENTITY.probe_share_margin)


class HeteroclinicCycle(Orbit):
    """Saddles, and the orbits that join them in a ring."""

    def __init__(self, system: System, outcome: TrajectoryOutcomes, path: np.ndarray) -> None:
        super().__init__(system, outcome, path)
        self.tolerance = system.scales.distinct
        self.min_dwell = CAPTURE.heteroclinic_dwell * float(system.time_scale[self.case])
        self.discard_exponents()  # No average over time converges on such a cycle.

    def is_limit_of(self, outcomes: TrajectoryOutcomes) -> np.ndarray:
        """Return which trajectories go round saddles with the same species, and ended near it."""
        has_same_species = (outcomes.extinct == self.extinct).all(axis=1)
        matches = (outcomes.regime == Regime.heteroclinic) & has_same_species
        matches &= self.is_reachable_from(outcomes.first.y)
        if matches.any():
            last_rows = np.column_stack([outcomes.last.t, outcomes.last.y])[matches]
            distance, _ = self.nearest(last_rows, IDENTITY.heteroclinic_distance)
            matches[matches] = np.isfinite(distance)
        return matches
