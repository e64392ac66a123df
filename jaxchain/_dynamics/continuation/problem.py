"""What continuation needs to know of a problem."""

from abc import ABC, abstractmethod

import numpy as np

from ..._program.angles import wrapped


class Problem(ABC):
    """A system `F(u) = 0` of n equations in n + 1 unknowns, whose solutions form curves.

    A subclass must give `equations`. It may set the attributes and override the other methods.

    Lengths and angles along a curve are Euclidean, and all tolerances are absolute. So choose
    coordinates in which the features of interest have a size of about 1, and scale each equation
    so that its largest slope is about 1. By convention the last unknown is a parameter.

    Attributes:
        lower: The least value of each unknown. A curve ends where it meets a bound.
        upper: The greatest value of each unknown.
        periodic: Which unknowns are angles, with the period 2π.
    """

    infinity = 1e3
    """A curve has gone to infinity when an unknown is larger than this.

    Not far beyond, rounding would keep the corrector from meeting its absolute tolerance. To go
    farther, use coordinates such as `asinh(x)`.
    """

    is_oriented = True
    """Whether the equations are smooth. If they are chosen afresh at each point, with any signs,
    the sign of their determinant cannot show a jump to another curve."""

    def __init__(self, n_unknowns: int) -> None:
        self.lower = np.full(n_unknowns, -np.inf)
        self.upper = np.full(n_unknowns, np.inf)
        self.periodic = np.zeros(n_unknowns, bool)

    @abstractmethod
    def equations(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `F[row, n]` and its Jacobian `[row, n, n + 1]` at `points[row, n + 1]`.

        There may be no rows. Where `F` has no value, return NaN, and the step will be shortened.
        """

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """Return the Jacobian at a single point."""
        _, jacobians = self.equations(point[None])
        return jacobians[0]

    def difference(self, points: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Return `points - origins`, going the short way round in each periodic unknown."""
        return wrapped(points - origins, self.periodic, np)

    def is_at_infinity(self, point: np.ndarray) -> bool:
        """Return whether a curve that has come to this point should be followed no farther."""
        return self._magnitude(point) > self.infinity

    def longest_step(self, point: np.ndarray, tangent: np.ndarray, usual: float) -> float:
        """Return the longest step that may be taken from a point, given the `usual` limit.

        By default the limit grows with the distance from the origin, so that a curve reaches
        infinity in a few hundred steps.
        """
        return usual * max(1, self._magnitude(point) / 2)

    def _magnitude(self, point: np.ndarray) -> float:
        """Return the size of the largest unknown that is not an angle."""
        return float(abs(np.where(self.periodic, 0, point)).max())
