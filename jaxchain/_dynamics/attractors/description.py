"""What a result says of one limit set: its mean, its extent, its exponents and points to draw."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._categories import Regime
from ..._program.angles import wrapped
from .limit_sets import LimitSet
from .orbits import AperiodicSet

_FULL_TURN = 1.99 * np.pi  # A path once round a rotation may fall just short of 2π.
_PERIOD_ROUNDING = 1e-6  # A time this many periods from a whole period counts as that period.


class AttractorFacts(NamedTuple):
    """All that a result says of one attractor."""

    regime: Regime
    dimension: int
    extinct: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    period: float
    exponents: np.ndarray
    errors: np.ndarray
    points: Callable[[int], np.ndarray]
    """It gives up to so many states on the attractor."""


def facts_of(limit_set: LimitSet) -> AttractorFacts:
    return AttractorFacts(
        limit_set.regime,
        limit_set.dimension,
        limit_set.extinct & limit_set.system.declared_positive,
        mean_of(limit_set),
        *extent_of(limit_set),
        float(limit_set.outcome.period),
        *exponents_of(limit_set),
        functools.partial(points_of, limit_set),
    )


def _unwrapped_points(limit_set: LimitSet) -> np.ndarray:
    """Return a set's points, with angles that do not jump at ±π."""
    angles = limit_set.system.angles
    points = np.array(limit_set.points, order="F")
    points[:, angles] = np.unwrap(points[:, angles], axis=0)
    return points


def mean_of(limit_set: LimitSet) -> np.ndarray:
    """Return each state's mean over time. An angle's mean is the direction of its mean vector.

    Equilibria, and heteroclinic cycles on which no mean over time converges, get the mean of their
    known points.
    """
    angles = limit_set.system.angles
    values = limit_set.points
    if angles.any():
        values = np.where(angles, np.exp(1j * values), values)
    if limit_set.regime in (Regime.equilibrium, Regime.heteroclinic):
        mean = values.mean(axis=0)
    else:
        # This is the trapezoidal rule. Time jumps where another trajectory's points were added to
        # the path, and those intervals get no weight.
        dt = np.diff(limit_set.path[:, 0])
        dt = np.where((dt > 0) & (dt <= limit_set.outcome.pace), dt, 0)
        mean = dt @ (values[1:] + values[:-1]) / (2 * dt.sum())
    if isinstance(limit_set, AperiodicSet) and limit_set.probe_mean is not None:
        # The probes have run far longer than the path.
        mean = np.where(angles | limit_set.extinct, mean, limit_set.probe_mean)
    return np.where(angles, np.angle(mean), mean.real)


def extent_of(limit_set: LimitSet) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's least and greatest value.

    Those of an angle lie around its mean, and may pass ±π. They are ±π if it turns all the way.
    """
    system = limit_set.system
    y = np.asfortranarray(limit_set.points)  # NumPy is slow along a short axis.
    if system.angles.any():
        centre = mean_of(limit_set)
        y = np.where(system.angles, centre + system.offset(y, centre), y)
    # A cycle's true peaks lie between the recorded points.
    highest_peak, lowest_trough = limit_set.outcome.extremes.T
    low = np.fmin(y.min(axis=0), lowest_trough)
    high = np.fmax(y.max(axis=0), highest_peak)
    swing = np.ptp(_unwrapped_points(limit_set), axis=0)
    rotates = system.angles & (swing > _FULL_TURN) & (limit_set.regime != Regime.equilibrium)
    return np.where(rotates, -np.pi, low), np.where(rotates, np.pi, high)


def exponents_of(limit_set: LimitSet) -> tuple[np.ndarray, np.ndarray]:
    """Return an attractor's Lyapunov exponents in falling order, and their errors."""
    spectrum = limit_set.outcome.spectrum
    order = np.argsort(-spectrum.exponents, kind="stable")
    exponents = spectrum.exponents[order]
    errors = spectrum.errors[order]
    # Tangent vectors ignore a switch that is not located, and can find growth on a stable cycle.
    has_hidden_switch = not limit_set.system.field.switches.are_complete
    if limit_set.regime == Regime.periodic and has_hidden_switch and (exponents > errors).any():
        return exponents * np.nan, errors * np.nan
    return exponents, errors


def points_of(limit_set: LimitSet, max_points: int) -> np.ndarray:
    """Return up to `max_points` states on a set, to draw.

    Under forcing they are the states at whole periods, as only those lie in the map of starts.
    """
    y = limit_set.points
    if limit_set.regime != Regime.equilibrium and limit_set.forcing_period > 0:
        y = _stroboscopic_points(limit_set)
    if limit_set.dimension == 1:
        # Sorting by the state that varies most runs along the line, as far as that is straight.
        widest_state = np.ptp(y / limit_set.unit, axis=0).argmax()
        y = y[np.argsort(y[:, widest_state])]
    if len(y):
        y = y[np.unique(np.linspace(0, len(y) - 1, max_points).round().astype(int))]
    return wrapped(y, limit_set.system.angles, np)


def _stroboscopic_points(limit_set: LimitSet) -> np.ndarray:
    """Return the states at whole forcing periods, along the path as far as its time is unbroken."""
    period = limit_set.forcing_period
    dt = np.diff(limit_set.path[:, 0])
    is_unbroken = np.append(True, np.logical_and.accumulate((dt > 0) & (dt < period)))
    t = limit_set.path[is_unbroken, 0]
    y = _unwrapped_points(limit_set)[is_unbroken]
    first = np.ceil(t[0] / period - _PERIOD_ROUNDING)
    times = period * np.arange(first, t[-1] / period - _PERIOD_ROUNDING)
    return np.column_stack([np.interp(times, t, column) for column in y.T])
