"""Lines and surfaces of equilibria, each of which is one attractor."""

import numpy as np

from ..._categories import Regime
from ..newton import newton_step
from .ends import Ends
from .limit_sets import LimitSet
from .system import System

_LINKS = 32  # in the chain between two equilibria
_SPACING = 1 / 256  # of the points that are kept
_MOST_POINTS = 20_000
_TEST_STEP = 0.01


def _projected(system: System, end: Ends, y: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest equilibria without the species that are zero in `y`, and which were found and do not repel."""
    y, residual, rows = y.copy(), np.full(len(y), np.inf), np.arange(len(y))
    free, p = ~(system.positive & (y == 0)), system.p[end.last.case]
    precision = max(1e-10, 100 * float(np.finfo(system.field.dtype).eps))
    jacobians = np.zeros((len(y), system.n, system.n))
    with np.errstate(all="ignore"):
        for _ in range(12):
            f, jacobians[rows] = system.evaluate(end.last.t, y[rows], p)
            step, residual[rows] = newton_step(f, jacobians[rows], np.broadcast_to(unit, f.shape), free[rows])
            goes_on = (residual[rows] > precision) & np.isfinite(step).all(axis=1)
            rows = rows[goes_on]
            y[rows] += step[goes_on] * unit
            if not len(rows):
                break
    found = (residual <= precision) & (~system.positive | (y >= 0)).all(axis=1)
    if not system.field.rhs.uses_time:
        gone = system.absent & ~free
        values = np.linalg.eigvals(np.where(gone[:, None] | gone[:, :, None], 0, np.nan_to_num(jacobians, posinf=0)))
        found &= values.real.max(axis=1) <= precision**0.5 * abs(values).max(axis=1)
    return y, found


def dimension_at(system: System, end: Ends) -> int:
    """Of the set of equilibria through this one: in how many directions its neighbours are equilibria too."""
    point, unit = end.level, np.maximum(system.reach, abs(end.level))
    free = ~(system.positive & (point == 0))
    matrix = (system.evaluate(end.last.t, point[None], system.p[end.last.case])[1][0] * unit)[np.ix_(free, free)]
    if not free.any() or not np.isfinite(matrix).all():
        return 0
    _, sizes, directions = np.linalg.svd(matrix / np.maximum(abs(matrix).max(axis=1, keepdims=True), 1e-300))
    null = np.zeros((int((sizes < system.scales.nearly).sum()), system.n))
    if not len(null):
        return 0
    null[:, free] = directions[-len(null) :]
    neighbours, found = _projected(system, end, point + _TEST_STEP * unit * np.vstack([null, -null]), unit)
    found &= np.linalg.norm((neighbours - point) / unit, axis=1) > _TEST_STEP / 2
    return int(found.reshape(2, -1).any(axis=0).sum())


class Continuum(LimitSet):
    """It is known by the points at which trajectories have ended, and the chains of equilibria between them."""

    def __init__(self, system: System, end: Ends, dimension: int) -> None:
        super().__init__(system, end)
        self.path, self.dimension = np.append(end.last.t, end.level)[None], dimension
        self.unit, self.tolerance = np.maximum(system.reach, abs(end.level)), system.scales.nearly

    @property
    def is_point(self) -> bool:
        return False

    def holds(self, ends: Ends) -> np.ndarray:
        """Those that an unbroken chain joins to it. It grows by their chains."""
        from scipy.spatial import KDTree

        held, rows = np.zeros(len(ends), bool), np.flatnonzero(ends.regime == Regime.equilibrium)
        while len(rows):
            there = ends.level[rows]
            here = self.points[KDTree(self.points / self.unit).query(there / self.unit)[1]]
            way = self.system.offset(there, here)
            chords = here[:, None] + np.linspace(0, 1, _LINKS + 1)[:, None] * way[:, None]
            chains, found = _projected(self.system, self.end, chords.reshape(-1, self.system.n), self.unit)
            chains = chains.reshape(chords.shape)
            gaps = abs(np.diff(chains, axis=1) / self.unit).max(axis=(1, 2))
            joined = found.reshape(len(rows), -1).all(axis=1)
            joined &= gaps <= 4 * abs(way / self.unit).max(axis=1) / _LINKS + self.tolerance
            if not joined.any():
                break
            self._add(chains[joined].reshape(-1, self.system.n))
            held[rows[joined]], rows = True, rows[~joined]
        return held

    def absorb(self, other: "Continuum") -> None:
        self._add(other.points)

    def _add(self, points: np.ndarray) -> None:
        points = np.vstack([self.points, points])
        first = np.unique(np.round(points / (self.unit * _SPACING)), axis=0, return_index=True)[1]
        points = points[np.sort(first)[:_MOST_POINTS]]
        self.path = np.column_stack([np.full(len(points), self.path[0, 0]), points])
        self.extinct = self.system.positive & (points == 0).all(axis=0)
