"""Limit sets: what all kinds have in common, and the simplest kind, an isolated equilibrium.

The other kinds are in `orbits` and `continuum`.
"""

import enum
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._categories import Regime
from ..units import least_error
from .criteria import ATTRACTION, IDENTITY
from .outcomes import TrajectoryOutcomes
from .system import System

APERIODIC = (Regime.chaotic, Regime.quasiperiodic)

_ROUNDING = 1e-15  # Below this share of its size, an equilibrium's coordinate is reported as zero.


class Stability(enum.Enum):
    """What a limit set does to the trajectories near it."""

    attracting = enum.auto()
    not_attracting = enum.auto()
    """It repels or is neutral: trajectories on it stay, but their neighbours do not come."""
    transient = enum.auto()
    """It is chaos that trajectories leave in the end."""
    unknown = enum.auto()


@dataclass(frozen=True)
class CaptureSet:
    """A neighbourhood of an attractor. A member that stays in it for long enough is stopped."""

    width: np.ndarray
    """How far it reaches from the attractor in each state."""
    dwell: float
    """The time that a member must spend in it."""


class LimitSet(ABC):
    """A set on which trajectories end, in one case.

    Attributes:
        outcome: The outcome of the trajectory that found the set, as a single row.
        extinct: The populations that are zero on the set.
        absent: The populations that all starts of its case lack.
        example_start: A start that ends on the set, with as many species as any that is known to.
        stability: What its test of attraction showed.
        capture_set: The capture set that its test found, if any.
    """

    path: np.ndarray
    """The known points, as rows of time and state."""
    unit: np.ndarray
    """Each state's scale. A distance is the largest difference in any state, in these units."""
    tolerance: float
    """The distance that cannot be told from zero."""
    dimension: int = 0
    """1 for a line of equilibria, 2 for a surface, and 0 for any other set."""
    min_dwell: float = 0.0
    """The shortest dwell time that its capture set may have."""

    def __init__(self, system: System, outcome: TrajectoryOutcomes) -> None:
        self.system = system
        self.outcome = outcome
        self.case = int(outcome.last.case)
        self.regime = Regime(int(outcome.regime))
        self.extinct = outcome.extinct
        self.absent = system.absent[self.case]
        self.example_start = outcome.first
        self.stability = Stability.unknown
        self.capture_set: CaptureSet | None = None

    @abstractmethod
    def is_limit_of(self, outcomes: TrajectoryOutcomes) -> np.ndarray:
        """Return which of these trajectories, all of the set's own case, ended on the set."""

    @property
    def points(self) -> np.ndarray:
        """The states along its path."""
        return self.path[:, 1:]

    @property
    def p(self) -> np.ndarray:
        """The parameter values of its case."""
        return self.system.p[self.case]

    @property
    def forcing_period(self) -> float:
        """The period of the forcing in its case, or NaN without one."""
        return self.system.forcing_period[self.case]

    @property
    def is_point(self) -> bool:
        return len(self.path) == 1

    @property
    def is_attractor(self) -> bool:
        return self.stability == Stability.attracting

    @property
    def signs(self) -> np.ndarray:
        """The set's side of zero in each state that keeps its sign.

        It is 0 for the other states, and for a state that is zero on the set.
        """
        if not self.system.keeps_sign.any():
            return np.zeros(self.system.n)
        is_off_zero = abs(self.points).max(axis=0) > self.tolerance * self.unit
        return np.sign(self.outcome.first.y) * (self.system.keeps_sign & is_off_zero)

    def is_reachable_from(self, y: np.ndarray) -> np.ndarray:
        """Return which states are on the set's side of every zero that cannot be passed."""
        return ~(self.signs * np.sign(y) < 0).any(axis=-1)

    def is_linearly_stable(self) -> bool:
        """Return whether all exponents are negative, but for the one along an unforced cycle."""
        spectrum = self.outcome.spectrum
        field = self.system.field
        count = len(spectrum.exponents)
        if count < field.n_states and (self.outcome.last.y == 0).any():
            return False  # The exponents of the absent species were not measured.
        has_neutral_phase = self.regime == Regime.periodic and field.has_zero_exponent
        decaying = (spectrum.exponents + ATTRACTION.error_multiple * spectrum.errors < 0).sum()
        return bool(decaying >= count - has_neutral_phase) and not self.is_linearly_unstable()

    def is_linearly_unstable(self) -> bool:
        """Return whether some exponent is positive beyond doubt."""
        spectrum = self.outcome.spectrum
        threshold = ATTRACTION.error_multiple * spectrum.errors
        if self.regime != Regime.equilibrium:
            threshold = threshold + ATTRACTION.min_instability / self.outcome.pace
        return bool((spectrum.exponents > threshold).any())

    def discard_exponents(self) -> None:
        """Blank the measured exponents, where they have no meaning for the set."""
        self.outcome.spectrum.exponents[:] = np.nan
        self.outcome.spectrum.errors[:] = np.nan

    def units_at(self, level: np.ndarray) -> np.ndarray:
        """Return the scales of constant states: a population's own size, or else the starts'."""
        system = self.system
        size_of_starts = np.maximum(system.reach, abs(level - system.origin))
        return np.where(system.positive & (level > 0), level, size_of_starts)


class Equilibrium(LimitSet):
    """An isolated equilibrium.

    Attributes:
        margin: How far off another trajectory may come to rest in each state, and be here.
    """

    def __init__(self, system: System, outcome: TrajectoryOutcomes) -> None:
        super().__init__(system, outcome)
        is_rounding = ~system.positive & (abs(outcome.level) < _ROUNDING * system.reach)
        self.path = np.append(outcome.last.t, np.where(is_rounding, 0, outcome.level))[None]
        self.unit = self.units_at(outcome.level)
        self.margin = self._identity_margin()
        self.tolerance = float((self.margin / self.unit).max())

    def _identity_margin(self) -> np.ndarray:
        system = self.system
        if not self.is_linearly_stable():
            return system.scales.distinct * self.unit
        # Newton's method has found a stable equilibrium to many digits.
        eps = float(np.finfo(system.field.dtype).eps)
        share = max(IDENTITY.equilibrium_margin, IDENTITY.equilibrium_roundings * eps)
        size = abs(self.outcome.level - system.origin)
        size = np.maximum(size, IDENTITY.equilibrium_floor * self.unit)
        size = np.where(system.angles, 1, size)
        return share * size + least_error(system.origin, system.field.dtype)

    def is_limit_of(self, outcomes: TrajectoryOutcomes) -> np.ndarray:
        is_near = abs(self.system.offset(outcomes.level, self.points)) <= self.margin
        return (outcomes.regime == Regime.equilibrium) & is_near.all(axis=1)
