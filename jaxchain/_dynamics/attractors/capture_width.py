"""How wide a capture set may be, judged from the field alone.

A few probes could miss a small attractor that hides in a wide capture set. So the set is first
limited to where the field is too simple to hold one. Probes then say whether that width is safe.
"""

import functools

import numpy as np

from .criteria import CAPTURE
from .limit_sets import Equilibrium, LimitSet
from .orbits import Cycle

_BOX_RADII = 2.0 ** -np.arange(1, 25)  # Tried around an equilibrium, in its units.
_TUBE_RADII = 2.0 ** -np.arange(2, 8)  # Tried around a cycle, as shares of each state's size.
_POINTS = 256  # The number of points at which the field is checked, for each radius.
_MIN_RADIUS = 10  # In tolerances. A smaller box around an equilibrium shows only rounding.
_WIDENINGS = 8  # The most times that a box is widened in the states that allow it.
_WIDENING = 1.5  # The factor of each widening. It is below 2, which failed for the whole box.
_TRACE = 1e-30  # The share of its unit at which an extinct species is put to get a Jacobian.


def widest_box(attractor: LimitSet) -> np.ndarray:
    """Return the half-width in each state of the widest capture set that is worth probing."""
    field = attractor.system.field
    if isinstance(attractor, Equilibrium):
        # On a switch that slides, the field is nowhere near linear.
        slides = field.has_jumps and np.isneginf(attractor.outcome.spectrum.exponents).any()
        if attractor.is_linearly_stable() and not (field.uses_time or slides):
            box = _linear_box(attractor)
            if box is not None:
                return box
        # An equilibrium's unit is a state's whole size and not a swing, so its share is smaller.
        return CAPTURE.unchecked_width / 4 * attractor.unit
    box = CAPTURE.unchecked_width * attractor.unit
    if isinstance(attractor, Cycle) and not field.is_map:
        return np.maximum(box, _parallel_tube(attractor))
    return box


def largest_safe_radius(radii: np.ndarray, passed: np.ndarray) -> float:
    """Return the largest radius that is below every radius at which a check failed, or zero.

    `passed` has a row of checks for each radius.
    """
    smallest_failure = radii[~passed.all(axis=1)].min(initial=np.inf)
    return float(radii[radii < smallest_failure].max(initial=0))


def _directions(attractor: LimitSet) -> np.ndarray:
    """Return random points of the unit box that make no species negative and add no absent one."""
    directions = np.random.default_rng(0).uniform(-1, 1, (_POINTS, attractor.system.n))
    directions = np.where(attractor.extinct, abs(directions), directions)
    return directions * ~(attractor.absent & attractor.extinct)


def _inverse_jacobian(equilibrium: Equilibrium) -> np.ndarray | None:
    """Return the inverse of an equilibrium's Jacobian, or None if it has none."""
    unit = equilibrium.unit
    # The field may have a derivative only from the side on which a species is present.
    y = np.where(equilibrium.extinct, _TRACE * unit, equilibrium.points)
    _, jacobians = equilibrium.system.evaluate(equilibrium.path[0, 0], y, equilibrium.p)
    scaled = jacobians[0] * unit / unit[:, None]
    if not np.isfinite(scaled).all() or np.linalg.slogdet(scaled).sign == 0:
        return None
    return np.linalg.inv(scaled) * unit[:, None] / unit


def _linear_box(equilibrium: Equilibrium) -> np.ndarray | None:
    """Return a box around an equilibrium in which the field is nearly linear, or None.

    From any point `y` in it, the chord step `y - J⁻¹f(y)` with the equilibrium's own Jacobian `J`
    at least halves the distance to the equilibrium. A second equilibrium would not move at all,
    so the box holds none.
    """
    inverse = _inverse_jacobian(equilibrium)
    if inverse is None:
        return None
    system = equilibrium.system
    unit = equilibrium.unit
    directions = _directions(equilibrium)
    allowed_miss = CAPTURE.nonlinearity * abs(directions).max(axis=1)

    def is_linear(boxes: np.ndarray) -> np.ndarray:
        """Return whether the chord step is good enough, for each box and each direction."""
        offsets = boxes[:, None] * directions
        with np.errstate(all="ignore"):
            y = equilibrium.points + offsets.reshape(-1, system.n)
            f, _ = system.evaluate(equilibrium.path[0, 0], y, equilibrium.p)
            misses = (f.reshape(offsets.shape) @ inverse.T) / boxes[:, None] - directions
        # This goes state by state, as NumPy is slow to reduce along a short axis.
        return functools.reduce(np.maximum, np.moveaxis(abs(misses), 2, 0)) <= allowed_miss

    min_radius = _MIN_RADIUS * equilibrium.tolerance
    radii = _BOX_RADII[min_radius < _BOX_RADII]
    radius = largest_safe_radius(radii, is_linear(radii[:, None] * unit)) or min_radius
    box = radius * unit

    # The field is often linear much farther in some states than in others.
    widen_one_state = np.where(np.eye(system.n, dtype=bool), _WIDENING, 1)
    for _ in range(_WIDENINGS):
        can_widen = is_linear(box * widen_one_state).all(axis=1) & (box < unit / 2)
        if not can_widen.any():
            break
        all_widened = box * np.where(can_widen, _WIDENING, 1)
        if is_linear(all_widened[None]).all():
            box = all_widened
        else:
            box = box * widen_one_state[can_widen.argmax()]
    return box


def _parallel_tube(cycle: Cycle) -> np.ndarray:
    """Return the half-widths of a tube around a cycle in which the flow is nearly the cycle's own.

    This helps in a state with a small swing, such as the speed of a steady rotation.
    """
    system = cycle.system
    rows = cycle.path[np.linspace(0, len(cycle.path) - 1, _POINTS).astype(int)]
    unit = cycle.units_at(cycle.points.min(axis=0))
    # The first layer of points is on the cycle itself.
    y = rows[:, 1:] + np.append(0, _TUBE_RADII)[:, None, None] * unit * _directions(cycle)
    with np.errstate(all="ignore"):
        f, _ = system.evaluate(np.tile(rows[:, 0], len(y)), y.reshape(-1, system.n), cycle.p)
        f = f.reshape(y.shape) / unit
        is_parallel = abs(f[1:] - f[0]).max(axis=2) <= CAPTURE.nonlinearity * abs(f[0]).max(axis=1)
        return unit * largest_safe_radius(_TUBE_RADII, is_parallel)
