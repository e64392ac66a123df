"""What one stretch of integration showed, in the form that the rules read."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._model.field import Field
from ..._program.tangents import Tangents
from ..rows import Rows
from .criteria import RESOLUTION


@dataclass(frozen=True)
class Scales:
    """How finely a run at one tolerance can tell motions apart, relative to their size."""

    field: Field
    rtol: float
    tangents: Tangents

    @functools.cached_property
    def resolution(self) -> float:
        """The relative distance below which two states count as the same."""
        accumulated_error = RESOLUTION.rtol_multiple * self.rtol
        return float(np.clip(accumulated_error, RESOLUTION.finest, RESOLUTION.coarsest))

    @functools.cached_property
    def distinct(self) -> float:
        """The relative distance beyond which two states are plainly different."""
        return RESOLUTION.distinct_share * self.resolution**0.5

    @functools.cached_property
    def positive(self) -> np.ndarray:
        """Which states are populations."""
        return np.array(self.field.positive)

    @functools.cached_property
    def angles(self) -> np.ndarray:
        """Which states are angles."""
        return np.array(self.field.angles)


@dataclass(frozen=True)
class Window(Rows):
    """A summary of one stretch of the run, with a row for each member.

    Most arrays have a column for each state. The states `y0` and `y1` are as the program holds
    them, so a population in a very deep dip is tiny but not true to size: see `DeepRange`.
    """

    p: np.ndarray
    forcing_period: np.ndarray
    """NaN for a model that declares none."""
    initial: np.ndarray
    """The state at the start of the whole run."""
    largest: np.ndarray
    """Each state's largest distance from zero in the whole run."""
    distance_unit: np.ndarray
    """What a distance from an equilibrium is measured against: see `StateSizes.distance_unit`."""
    origin: np.ndarray
    """The value from which each state's size is measured."""
    noise_floor: np.ndarray
    """The size below which a state's error is absolute. It is zero for a population."""
    t0: np.ndarray
    t1: np.ndarray
    tangent_age: np.ndarray
    """The time for which the tangent vectors have been followed, at `t1`."""
    y0: np.ndarray
    y1: np.ndarray
    earlier_t: np.ndarray
    """The same as `t0`, or the start of an unwatched stretch that ran just before the window."""
    earlier_y: np.ndarray
    """The state at `earlier_t`."""
    log_decline: np.ndarray
    """How far the logarithm of each state's true size fell in the window."""
    underflowed: np.ndarray
    """Which populations have fallen out of the range of numbers, and so are zero at `t1`."""
    restored: np.ndarray
    """Which populations had underflowed before, and were put back in range for this window."""
    low: np.ndarray
    high: np.ndarray
    swing: np.ndarray
    """Each state's range in its latest few oscillations, or in the window if it had none."""
    recent_maximum: np.ndarray
    """The highest of each state's latest few maxima, or NaN if it had none."""
    steps: np.ndarray
    is_implicit: np.ndarray
    """Whether a stiff solver has taken the steps, or may have taken some."""
    tangent_halvings: np.ndarray
    """The deepest fall of the first tangent vector's length under a stiff solver, in halvings."""
    lost_vectors: np.ndarray
    """Which tangent vectors keep being squashed to nothing. A smooth flow has no columns here."""
    n_returns: np.ndarray
    stretch_samples: np.ndarray
    """For each 32nd of the window, a time and then the tangent vectors' logarithmic stretches.
    A part of the window that has no sample is NaN."""

    @property
    def duration(self) -> np.ndarray:
        return self.t1 - self.t0

    @property
    def memory(self) -> np.ndarray:
        """The longest delay, which is zero for a model that has none."""
        return np.zeros(len(self.t0))

    @property
    def extent(self) -> np.ndarray:
        """Each state's largest distance from its origin in the window."""
        return np.maximum(abs(self.low - self.origin), abs(self.high - self.origin))

    def units_for(self, swing: np.ndarray) -> np.ndarray:
        """Return each state's `swing`, with a share of its size added for the solver's noise."""
        size = np.maximum(abs(self.y1 - self.origin), swing)
        return swing + RESOLUTION.noise_share * (size + self.noise_floor)

    def constant_states(self, scales: Scales) -> np.ndarray:
        """Return which states moved by no more than noise in the window."""
        low = self.low - self.origin
        high = self.high - self.origin
        return is_constant(low, high, self.noise_floor, scales)


def is_constant(
    low: np.ndarray, high: np.ndarray, noise_floor: np.ndarray, scales: Scales
) -> np.ndarray:
    """Return which of these ranges are only noise. They are measured from each state's origin."""
    size = np.where(scales.angles, 1, np.maximum(abs(low), abs(high)))
    return high - low <= RESOLUTION.constant_resolutions * scales.resolution * (size + noise_floor)


@dataclass(frozen=True)
class Returns(Rows):
    """The latest returns of some members, equally many for each.

    The first axis runs over members, and the second over returns, oldest first.
    """

    t: np.ndarray
    log_stretch: np.ndarray
    """The logarithm of each tangent vector's stretch so far: see `Tangents.logarithms`."""
    y: np.ndarray
    log_size: np.ndarray
    """The logarithm of each state's true size."""
    n_maxima: np.ndarray
    """The number of maxima that each state has had in the window so far."""

    @property
    def count(self) -> int:
        """The number of returns of each member."""
        return self.t.shape[1]

    @property
    def leading_stretch(self) -> np.ndarray:
        """The first tangent vector's logarithmic stretch.

        That vector has no share in absent species, so its growth belongs to the attractor.
        """
        return self.log_stretch[:, :, 0]


@dataclass(frozen=True)
class Outline:
    """A few numbers about some members' latest returns, which are cut into equal blocks."""

    returns: Returns
    """Two stand-ins for each block. They have its mean time and leading stretch. The first has each
    state's least value in the block, and the second its greatest. Maxima are not counted."""
    least_distance: np.ndarray
    """How near the last return comes to any other in the later half of the returns."""
    has_deep_dips: np.ndarray
    """Whether a population was too rare for a float at some return. Its stand-ins are then off."""


class ReturnLog(Protocol):
    """The returns in the latest window of some members, each of which is a row of a `Window`."""

    def groups(self, rows: np.ndarray) -> Iterable[tuple[np.ndarray, Returns]]:
        """Split these rows into groups with equally many returns, and give those returns.

        A member with fewer than three returns is in no group.
        """

    def outlines(
        self, rows: np.ndarray, weights: np.ndarray
    ) -> Iterable[tuple[np.ndarray, Outline]]:
        """Do likewise for the rows with enough returns to show chaos, but give only outlines.

        In a distance, each state's difference is multiplied by `weights[row, state]`.
        """


def quarters(values: np.ndarray) -> np.ndarray:
    """Split the second axis into four equal parts, which become a new second axis.

    The oldest entries are dropped if they do not divide evenly.
    """
    length = values.shape[1] // 4
    first = values.shape[1] - 4 * length
    return values[:, first:].reshape(len(values), 4, length, *values.shape[2:])


def quarter_means(values: np.ndarray) -> np.ndarray:
    """Return the mean over each quarter of the second axis."""
    return quarters(values).mean(axis=2)
