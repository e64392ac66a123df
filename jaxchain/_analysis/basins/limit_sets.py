"""The sets on which trajectories end, and how to recognise another trajectory that ends on the same one."""

import enum
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._categories import Regime
from .ends import Ends
from .system import System


class Standing(enum.Enum):
    attracts = enum.auto()
    repels = enum.auto()  # or is neutral: trajectories on it stay, but their neighbours do not come
    transient = enum.auto()  # chaos that trajectories leave in the end
    unknown = enum.auto()


class LimitSet(ABC):
    """`path` has rows of time and state. Distances are the largest difference in any state, in its `unit`."""

    path: np.ndarray
    unit: np.ndarray
    tolerance: float  # a smaller distance cannot be told from zero
    dimension: int = 0  # of a set of equilibria
    dwell: float = 0.0  # the time that a member must spend near it to be captured

    def __init__(self, system: System, end: Ends) -> None:
        """`end` is a single row."""
        self.system, self.end, self.case, self.regime = system, end, int(end.last.case), Regime(int(end.regime))
        self.extinct, self.absent = end.extinct, system.absent[self.case]
        self.standing = Standing.unknown
        self.visitor = end.first  # of the starts that end on it, one with the most species
        self.width = np.zeros(system.n)  # how far its capture set reaches in each state; zero if it has none

    @abstractmethod
    def holds(self, ends: Ends) -> np.ndarray:
        """Which of these, all of its own case, ended on it."""

    @property
    def points(self) -> np.ndarray:
        return self.path[:, 1:]

    @property
    def is_point(self) -> bool:
        return len(self.path) == 1

    def is_linearly_stable(self) -> bool:
        """All exponents are negative, but for the one along a free-running cycle."""
        s, field = self.end.spectrum, self.system.field
        if len(s.exponents) < field.n_states and (self.end.last.y == 0).any():
            return False  # the absent species' exponents were not measured
        neutral = self.regime == Regime.periodic and not field.rhs.uses_time
        return bool((s.exponents + 2 * s.errors < 0).sum() >= len(s.exponents) - neutral and self.is_not_unstable())

    def is_not_unstable(self) -> bool:
        s = self.end.spectrum
        return not (s.exponents > 2 * s.errors + (self.regime != Regime.equilibrium) * 1e-3 / self.end.pace).any()

    def units_at(self, level: np.ndarray) -> np.ndarray:
        """For states that are constant: a population's own size, and otherwise that of the starts."""
        system = self.system
        return np.where(system.positive & (level > 0), level, np.maximum(system.reach, abs(level)))


class Equilibrium(LimitSet):
    def __init__(self, system: System, end: Ends) -> None:
        super().__init__(system, end)
        rounding = ~system.positive & (abs(end.level) < 1e-15 * np.minimum(system.reach, 1))
        self.path, self.unit = np.append(end.last.t, np.where(rounding, 0, end.level))[None], self.units_at(end.level)
        if self.is_linearly_stable():  # then Newton's method has found it to many digits
            size = np.where(system.angles, 1, np.maximum(abs(end.level), 1e-3 * np.minimum(self.unit, 1)))
            self._margin = max(1e-6, 2e3 * float(np.finfo(system.field.dtype).eps)) * size
        else:
            self._margin = system.scales.nearly * self.unit
        self.tolerance = float((self._margin / self.unit).max())

    def holds(self, ends: Ends) -> np.ndarray:
        near = abs(self.system.offset(ends.level, self.points)) <= self._margin
        return (ends.regime == Regime.equilibrium) & near.all(axis=1)


class Orbit(LimitSet):
    """A set that is known by the points of one trajectory on it."""

    def __init__(self, system: System, end: Ends, path: np.ndarray) -> None:
        super().__init__(system, end)
        self.path = path
        swing = np.ptp(system.offset(self.points, self.points[0]), axis=0)
        still = self.units_at(self.points.mean(axis=0))
        # A state that hardly moves beside the others is not measured by that movement.
        self.unit = np.maximum(swing, np.where(np.isfinite(end.level), 1, 0.01) * still * min((swing / still).max(), 1))

    def embedded(self, rows: np.ndarray) -> np.ndarray:
        """Rows of time and state, in coordinates in which angles and the forcing's phase close up."""
        angles, y, period = self.system.angles, rows[..., 1:], self.system.forcing[self.case]
        turns, radii = y[..., angles], 1 / self.unit[angles]
        if period > 0:
            turns, radii = np.concatenate([turns, rows[..., :1] * (2 * np.pi / period)], -1), np.append(radii, 0.25)
        return np.concatenate([(y / self.unit)[..., ~angles], np.cos(turns) * radii, np.sin(turns) * radii], -1)

    def nearest(self, rows: np.ndarray, within: float, among: slice = slice(None)) -> tuple[np.ndarray, Any]:
        """The distance from each row to the nearest of `path[among]`, or infinity, and which that is."""
        from scipy.spatial import KDTree

        tree = KDTree(self.embedded(self.path[among]), balanced_tree=False, compact_nodes=False)
        return tree.query(np.nan_to_num(self.embedded(rows), nan=1e9), p=np.inf, distance_upper_bound=within)


class Cycle(Orbit):
    def __init__(self, system: System, end: Ends, path: np.ndarray) -> None:
        super().__init__(system, end, path)
        self.tolerance, self.dwell = 3 * system.scales.nearly, float(end.period)
        gaps = abs(np.diff(self.embedded(path), axis=0)).max(axis=1)
        self._gaps = np.append(np.maximum(np.append(gaps, 0), np.append(0, gaps)), 0)

    def holds(self, ends: Ends) -> np.ndarray:
        """The same period and extremes, and a return on the path: mirror images can share all else."""
        own = self.end
        alike = (ends.regime == Regime.periodic) & (abs(ends.period / own.period - 1) < self.tolerance)
        alike &= ~(abs(ends.extremes - own.extremes) > self.tolerance * self.unit[:, None]).any(axis=(1, 2))
        if alike.any():
            distance, index = self.nearest(ends.returns[alike, -1], self._gaps.max() + self.tolerance)
            alike[alike] = distance <= 0.6 * self._gaps[index] + self.tolerance
        return alike


class Cloud(Orbit):
    """A torus or a chaotic set. Its last quarter shows how near the points of another trajectory come."""

    def __init__(self, system: System, end: Ends, path: np.ndarray) -> None:
        super().__init__(system, end, path)
        cut = 3 * len(path) // 4
        distances = self.nearest(path[cut::8], np.inf, slice(cut))[0]
        self.tolerance = max(1.5 * float(np.quantile(distances, 0.9)), 6 * system.scales.nearly)
        self.dwell = 16 * float(end.pace)
        self.escapes: Ends | None = None  # where those of its closest probes went that left it

    def share_of(self, rows: np.ndarray) -> np.ndarray:
        """Along the last axis but one: how many of these rows lie on it."""
        return np.isfinite(self.nearest(rows, self.tolerance)[0]).mean(axis=-1)

    def holds(self, ends: Ends) -> np.ndarray:
        aperiodic = np.isin(ends.regime, (Regime.chaotic, Regime.quasiperiodic))
        alike = aperiodic & (ends.extinct == self.extinct).all(axis=1) | (ends.regime == Regime.undecided)
        if alike.any():
            alike[alike] = self.share_of(ends.returns[alike]) >= np.where(aperiodic[alike], 0.35, 0.7)
        return alike

    def overlaps(self, other: "Cloud") -> bool:
        """Two attractors cannot, so they are one that changes seldom between its parts."""
        same_species = bool((self.extinct == other.extinct).all())
        return same_species and bool(max(self.share_of(other.path[::16]), other.share_of(self.path[::16])) > 0.2)

    def absorb(self, other: "Cloud") -> None:
        self.path = np.vstack([self.path, other.path[~np.isfinite(self.nearest(other.path, self.tolerance)[0])]])
