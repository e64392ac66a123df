"""Finished curves and their special points, in the model's own units."""

from typing import NamedTuple

import numpy as np

from ..._categories import CurveEnd, CurveKind, CurveSpecial


class BifurcationCurve(NamedTuple):
    """The steps along one curve."""

    kind: CurveKind
    u: np.ndarray
    """For a cycle, the state is its mean over a period."""
    period: np.ndarray
    """Of the cycle, or of the one that is born at a Hopf point. Otherwise it is NaN."""
    lyapunov: np.ndarray
    """The first Lyapunov coefficient of a Hopf point. Otherwise it is NaN."""
    others_decay: np.ndarray
    ends: tuple[CurveEnd, CurveEnd]


class SpecialPoint(NamedTuple):
    """A point of codimension two."""

    kind: CurveSpecial
    u: np.ndarray
    eigenvalues: np.ndarray
    curve: int
    """The number of the curve on which it was found."""


class Curves(NamedTuple):
    """All the curves of equilibria, or all those of cycles."""

    curves: list[BifurcationCurve]
    special_points: list[SpecialPoint]
    failed_starts: list[np.ndarray]
    """The parameters' values at each bifurcation from which no curve could be begun."""
    is_cut_short: bool
    """Whether there are more curves than may be followed."""

    def joined(self, other: "Curves") -> "Curves":
        """Return these curves, followed by others that have no special points."""
        return self._replace(
            curves=self.curves + other.curves,
            failed_starts=self.failed_starts + other.failed_starts,
            is_cut_short=self.is_cut_short or other.is_cut_short,
        )
