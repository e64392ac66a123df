"""Where a start of the corpus really ends, by long integration with no method of jaxchain's.

The solver is DOP853 with SciPy's coefficients, under Numba. The leading exponent comes from a
neighbour: a second trajectory that is pulled back whenever it strays (Benettin's method). That
needs no derivative, and is right across switches. The compiled field is checked against the
package's own NumPy code before it is used.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.integrate import DOP853

from jaxchain._bench.peers.source import field_source
from jaxchain._engines.fused.lowering import formula_of
from jaxchain._model.field import Declaration, trace_field

RTOL = 1e-10
# The neighbour's distance, as a share of each state's size, or of a population's value.
NEIGHBOUR = 1e-7
# A state has escaped at this many times its size at the start.
ESCAPE = 1e12
# A state beyond this many times that size is escaping too, if it still grows or is stuck there.
FAR = 100
# A state is at rest if its range is below this share of its size.
AT_REST = 1e-8
# How much the range of a torus may differ between two quarters of a run.
STEADY = 0.02
# The e-folds of separation in each quarter of a chaotic run. Shear gives only the logarithm of the
# run's length.
CHAOS = 12.0
# The e-folds by which volumes must steadily shrink over a run, for a set to be no neutral orbit.
CONTRACTION = 3.0
# How near an orbit must come back to be periodic, as a share of each state's range.
CLOSED = 1e-6
# Student's t, for a 95% interval from the four quarters of a run.
STUDENT = 3.2
# A run on a torus must get through this many periods of a forcing. One that slides along a switch
# gets through far fewer.
LEAST_PERIODS = 100
# A periodic orbit must close within this many crossings of a section.
MAX_CROSSINGS = 1000

A, B, C, E3, E5 = (
    np.ascontiguousarray(getattr(DOP853, name)) for name in ("A", "B", "C", "E3", "E5")
)
_POINTER = numba.types.CPointer(numba.float64)
_SIGNATURE = numba.void(numba.float64, _POINTER, _POINTER)
jit = numba.njit(cache=True, error_model="numpy")


def compiled_field(flow):
    """Return a C function that writes the field, followed by its divergence."""
    n = len(flow.start)

    def with_divergence(t, y, p):
        jacobian = jax.jacfwd(flow.field, 1)(t, y[:n], jnp)
        return jnp.append(flow.field(t, y[:n], jnp), sum(jacobian[i, i] for i in range(n)))

    states = tuple(map(str, range(n + 1)))
    field = trace_field(with_divergence, Declaration(states, ()), np.dtype(float))
    scope = {}
    exec(field_source(formula_of(field), []), scope)
    rhs = numba.njit(scope["rhs"], error_model="numpy")
    scope["rhs"] = rhs
    outputs = "".join(f"out[{i}], " for i in range(n + 1))
    exec(f"def write(t, y, out):\n    {outputs} = rhs(t, y, 0)", scope)
    for t, y in flow.points():
        expected = flow.field(t, y)
        actual = rhs.py_func(t, y, 0)[:n]
        np.testing.assert_allclose(actual, expected, rtol=1e-8, atol=1e-10 * abs(expected).max())
    return numba.cfunc(_SIGNATURE, error_model="numpy")(scope["write"]).ctypes


@jit
def _step(field, t, h, y, k, new, floor):
    """Step each row of `y` into `new`, and return the error in tolerances.

    The last column of `y` is the integral of the divergence. `k` gets the slope at each stage.
    """
    rows, width = y.shape
    for stage in range(13):
        for row in range(rows):
            for i in range(width):
                total = 0.0
                for j in range(stage):
                    total += (A[stage, j] if stage < 12 else B[j]) * k[j, row, i]
                new[row, i] = y[row, i] + h * total
            field(t + (C[stage] if stage < 12 else 1.0) * h, new[row].ctypes, k[stage, row].ctypes)

    # DOP853 combines the squares of a fifth-order and a third-order estimate of the error.
    fifth = 0.0
    third = 0.0
    for row in range(rows):
        for i in range(width - 1):
            error5 = 0.0
            error3 = 0.0
            for j in range(13):
                error5 += E5[j] * k[j, row, i]
                error3 += E3[j] * k[j, row, i]
            tolerance = RTOL * (floor[i] + max(abs(y[row, i]), abs(new[row, i])))
            fifth += (error5 / tolerance) ** 2
            third += (error3 / tolerance) ** 2
    return abs(h) * fifth / np.sqrt((fifth + 0.01 * third) * rows * (width - 1) + 1e-300)


@jit
def _next_step(h, error):
    return h * (0.2 if np.isnan(error) else min(5.0, max(0.2, 0.85 * (error + 1e-30) ** -0.125)))


@jit
def _advance(field, t, h, y, steps, size, floor, angles, positive, max_step):
    """Advance a trajectory and its neighbour, which are the two rows of `y`, in place.

    Returns the time, the next step and whether it took all its steps, and then the fields of a
    `Quarter` from `growth` on.
    """
    n = len(size)
    k = np.zeros((13, *y.shape))
    new = np.zeros_like(y)
    low = y[0, :n].copy()
    high = y[0, :n].copy()
    integral = np.zeros(n)
    growth = 0.0
    began = t
    y[:, n] = 0.0
    is_bounded = True
    for _ in range(steps):
        h = min(h, max_step)
        error = _step(field, t, h, y, k, new, floor)
        if error <= 1:
            squared_distance = 0.0
            for i in range(n):
                trapezoid = h * (y[0, i] + new[0, i]) / 2
                integral[i] += trapezoid + h * h * (k[0, 0, i] - k[12, 0, i]) / 12
                turns = 2 * np.pi * np.round(new[0, i] / (2 * np.pi)) if angles[i] else 0.0
                y[0, i] = new[0, i] - turns
                y[1, i] = new[1, i] - turns
                low[i] = min(low[i], y[0, i])
                high[i] = max(high[i], y[0, i])
                unit = abs(y[0, i]) + 1e-280 if positive else size[i]
                squared_distance += ((y[1, i] - y[0, i]) / unit) ** 2
                is_bounded &= abs(y[0, i]) < ESCAPE * size[i]
            t = t + h
            y[0, n] = new[0, n]
            stretch = np.sqrt(squared_distance) / NEIGHBOUR
            if stretch > 0 and not 0.1 < stretch < 10:
                growth += np.log(stretch)
                for i in range(n):
                    y[1, i] = y[0, i] + (y[1, i] - y[0, i]) / stretch
        h = _next_step(h, error)
        if not is_bounded or h < 1e-15 * t + 1e-200:
            return t, h, False, growth, 0.0, low, high, integral
    return t, h, True, growth, y[0, n], low, high, integral / (t - began)


@jit
def _offset(y, origin, angles, extent):
    """Return `y - origin` in units of `extent`, the short way round for an angle."""
    offset = y[: len(origin)] - origin
    return np.where(angles, (offset + np.pi) % (2 * np.pi) - np.pi, offset) / extent


@jit
def _period(field, t, h, state, extent, floor, angles, forcing, max_step, steps):
    """Return the time after which the orbit from `state` closes, and closes again, or NaN.

    The orbit is looked at after each period of the forcing. With no forcing, it is looked at
    whenever it crosses the plane through `state` that is normal to the flow.
    """
    n = len(extent)
    began = t
    crossings = 0
    closings = [np.inf]  # Numba needs an item to know a list's type
    y = np.zeros((1, n + 1))
    k = np.zeros((13, 1, n + 1))
    new = np.zeros((1, n + 1))
    y[0, :n] = state
    _step(field, t, 0.0, y, k, new, floor)
    normal = k[0, 0, :n] / extent
    for _ in range(steps):
        due = began + (crossings + 1) * forcing if forcing > 0 else np.inf
        length = min(h, max_step, due - t)
        error = _step(field, t, length, y, k, new, floor)
        if length < due - t or not error <= 1:
            h = _next_step(length, error)
        if not error <= 1:
            continue
        end = new.copy()
        to_crossing = length
        has_crossed = length == due - t
        before = _offset(y[0], state, angles, extent)
        after = _offset(new[0], state, angles, extent)
        if forcing == 0 and (before * normal).sum() < 0 <= (after * normal).sum():
            has_crossed = True
            for _ in range(6):  # Newton's method for the time of the crossing
                side = (_offset(new[0], state, angles, extent) * normal).sum()
                velocity = k[12, 0, :n] / extent
                to_crossing = min(max(to_crossing - side / (velocity * normal).sum(), 0.0), length)
                _step(field, t, to_crossing, y, k, new, floor)
        if has_crossed:
            crossings += 1
            if np.abs(_offset(new[0], state, angles, extent)).max() < CLOSED:
                closings.append(t + to_crossing - began)
                for earlier in closings:
                    if abs(closings[-1] / earlier - 2) < CLOSED:
                        return earlier
            if crossings >= 2 * MAX_CROSSINGS:
                break
        t = t + length
        y = end
    return np.nan


class Quarter(NamedTuple):
    """What was measured in a quarter of a run. Once stacked, each field has a row for a quarter."""

    time: np.ndarray
    growth: np.ndarray
    """The e-folds by which the neighbour separated."""
    volume: np.ndarray
    """The e-folds by which volumes grew."""
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray


def _stacked(quarters):
    return Quarter(*(np.array(column) for column in zip(*quarters, strict=True)))


def _first_size_and_floor(flow, start):
    """Return each state's size at the start, and the size below which its error is absolute."""
    size = np.maximum(abs(start), abs(flow.start)) + 1e-3 * abs(flow.start).max()
    size = np.where(flow.angles, 1.0, size)
    if flow.model.positive:
        return size, np.full(len(start), 1e-290)
    # The listed start lies on the attractor. If a state is tiny there, the flow dips that deep.
    least = np.where(flow.start == 0, size, np.minimum(size, abs(flow.start)))
    return size, np.where(flow.angles, 1.0, 1e-2 * least)


def _is_escaping(quarters, first_size):
    """Tell whether a state reached farther in each of the eight quarters, and is far out."""
    reach = np.maximum(abs(quarters.low), abs(quarters.high))
    always_grew = (np.diff(reach, axis=0) > 0).all(axis=0)
    is_far = reach[-1] > np.maximum(FAR * first_size, 1.1 * reach[3])
    return (always_grew & is_far).any()


def _shrinks(e_folds):
    """Tell whether the e-folds of four quarters add up to a clear and steady contraction."""
    return e_folds.sum() <= -max(CONTRACTION, 2 * STUDENT * np.std(e_folds, ddof=1))


def fate(flow, field, start, steps, tries=3):
    """Return what a start does after `steps` steps, judged over as many more.

    An unclear run goes on four times as long, for up to `tries` runs in all.
    """
    n = len(start)
    angles = flow.angles
    positive = bool(flow.model.positive)
    forcing = flow.period or 0.0
    max_step = (flow.period or np.inf) / 8
    first_size, floor = _first_size_and_floor(flow, start)
    direction = NEIGHBOUR * np.cos(np.arange(n) + 1.0) / np.sqrt(n)
    y = np.zeros((2, n + 1))
    y[:, :n] = start
    t = 0.0
    h = 1e-6
    size = first_size
    for _ in range(tries):
        quarters = []
        for number in range(8):  # four quarters of a transient, and four to judge by
            if number in (0, 4):
                y[1, :n] = y[0, :n] + direction * (y[0, :n] if positive else size)
            began = t
            t, h, took_all_steps, *measured = _advance(
                field, t, h, y, steps // 4, size, floor, angles, positive, max_step
            )
            quarter = Quarter(t - began, *measured)
            if not took_all_steps:
                is_far = (abs(y[0, :n]) > FAR * first_size).any()
                return {"regime": "unbounded" if is_far else "failed"}
            if (quarter.high - quarter.low < AT_REST * np.maximum(size, abs(quarter.high))).all():
                return {
                    "regime": "equilibrium",
                    "neutral": False,
                    "mean": quarter.high.tolist(),
                    "range": [0.0] * n,
                }
            quarters.append(quarter)
            if number == 3:
                size = np.maximum(size, np.maximum(abs(quarter.low), abs(quarter.high)) * ~angles)

        is_escaping = _is_escaping(_stacked(quarters), first_size)
        time, growth, volume, low, high, mean = _stacked(quarters[4:])
        extent = high.max(axis=0) - low.min(axis=0)
        outcome = {
            "regime": "unbounded" if is_escaping else "unknown",
            "exponent": growth.sum() / time.sum(),
            "exponent_error": STUDENT * np.std(growth / time, ddof=1) / 2,
            # The divergence misses the volume that is lost at a switch, but a neighbour that
            # closes in shows it.
            "neutral": not (_shrinks(volume) or _shrinks(growth)),
            "mean": np.where(angles, 0, time @ mean / time.sum()).tolist(),
            "range": extent.tolist(),
            "time": t,
        }
        if is_escaping:
            continue

        # A period is looked for first, because the neighbour seems to separate in a dip that is
        # far deeper than its distance.
        scale = np.maximum(extent, 1e-3 * size)
        state = y[0, :n].copy()
        period = _period(field, t, h, state, scale, floor, angles, forcing, max_step, steps // 4)
        if np.isfinite(period):
            return outcome | {"regime": "periodic", "period": period}
        if growth.min() > CHAOS:
            return outcome | {"regime": "chaotic"}
        spans = high - low
        is_steady = (abs(spans[-1] - spans[0]) < STEADY * scale).all()
        if is_steady and abs(growth.sum()) < CHAOS and time.sum() > LEAST_PERIODS * forcing:
            return outcome | {"regime": "quasiperiodic"}
        steps *= 4
    return outcome
