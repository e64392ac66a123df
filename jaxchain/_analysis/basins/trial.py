"""Whether a limit set attracts, and from how far all of its neighbours come back.

A trial is a generator: it yields the starts of its probes, and is sent their ends. So the trials of many
sets run side by side, in one batch.
"""

from collections.abc import Callable, Generator, Sequence

import numpy as np

from ..._categories import Regime
from .capture import CELL, CaptureSets, finest_cell
from .continuum import Continuum
from .ends import Ends
from .limit_sets import Cloud, Cycle, Equilibrium, LimitSet, Standing
from .region import Starts

Trial = Generator[Starts, Ends, None]

_PROBES = 16  # at each distance
_RUNGS = 3  # distances, each half the last, that are tried together
_WIDEST = 1 / 16  # a wider set might hide a small attractor
_LINEARITY = 0.5  # how far Newton's step may miss an equilibrium, relative to the distance


def around(limit: LimitSet, radius: float, count: int = _PROBES) -> Starts:
    """Starts at this distance from points all along a set: half at the corners of a cube, and half on its faces."""
    system, random = limit.system, np.random.default_rng(0)
    rows = limit.path[(random.random(count) * len(limit.path)).astype(int)]
    t, y = rows[:, 0], rows[:, 1:]
    direction = random.uniform(-1, 1, y.shape)
    direction[: count // 2] = np.sign(direction[: count // 2])
    direction[1::2] = -direction[: count // 2 * 2 : 2]
    direction = np.where(system.absent & (y == 0), 0, np.where(system.positive & (y == 0), abs(direction), direction))
    moved = y + radius * limit.unit * direction / np.maximum(abs(direction).max(axis=1, keepdims=True), 1e-300)
    if (period := system.forcing[limit.case]) > 0:
        t = (random.random(count) * period if limit.regime == Regime.equilibrium else t) % period
    return Starts(np.full(count, limit.case), t, np.where(system.positive & (moved < 0), y / 10, moved))


def try_all(limits: Sequence[LimitSet], follow: Callable[[Starts], Ends]) -> None:
    waiting = [(trial, next(trial, None)) for trial in map(_trial, limits)]
    while asking := [(trial, starts) for trial, starts in waiting if starts is not None]:
        ends, first, waiting = follow(Starts.joined([starts for _, starts in asking])), 0, []
        for trial, starts in asking:
            try:
                waiting.append((trial, trial.send(ends[first : first + len(starts)])))
            except StopIteration:
                pass
            finally:
                first += len(starts)


def _trial(limit: LimitSet) -> Trial:
    if isinstance(limit, Cloud):
        yield from _trial_of_cloud(limit)
        return
    limit.radius, least = 0.0, 8 * limit.tolerance
    if limit.is_linearly_stable():
        limit.standing = Standing.attracts
    elif limit.standing != Standing.attracts:
        ends = yield around(limit, least)
        back, decided = limit.holds(ends), ends.regime != Regime.undecided
        # A set of equilibria may lose its stability at an edge.
        if (decided & ~back).mean() > (0.5 if isinstance(limit, Continuum) else 0):
            limit.standing = Standing.repels
        elif back.mean() >= 0.5:
            limit.standing = Standing.attracts
    if limit.standing != Standing.attracts:
        return
    radius = _linear_radius(limit) if isinstance(limit, Equilibrium) else _WIDEST
    while radius >= least and not limit.radius:
        radii = radius * 0.5 ** np.arange(_RUNGS)
        ends = yield Starts.joined([around(limit, rung) for rung in radii])
        limit.radius, radius = _largest_safe(radii, limit.holds(ends).reshape(_RUNGS, -1)), radii[-1] / 2
    if isinstance(limit, Cycle) and not limit.radius:
        yield from _longer_dwell(limit, 2 * least)


def _trial_of_cloud(cloud: Cloud) -> Trial:
    """Its closest neighbours must all stay, and most must come back from farther than it is blurred."""
    radius = max(finest_cell(cloud) / CELL, 2 * cloud.tolerance)
    ends = yield Starts.joined([around(cloud, distance, 2 * _PROBES) for distance in (1e-5, radius)])
    back = cloud.holds(ends).reshape(2, -1)
    gone = ~back & (ends.regime != Regime.undecided).reshape(2, -1)
    if gone[0].any():
        cloud.standing = Standing.transient if cloud.regime == Regime.chaotic else Standing.repels
        cloud.escapes = ends[np.flatnonzero(gone[0])]
    elif back.mean(axis=1).min() > 0.7:
        cloud.standing, cloud.radius = Standing.attracts, radius
        if gone[1].any():
            yield from _longer_dwell(cloud, radius)
    elif gone[1].mean() > 0.5:
        cloud.standing = Standing.repels


def _longer_dwell(limit: LimitSet, radius: float) -> Trial:
    """Its basin's boundary cuts through any cells. They will do if no probe that goes elsewhere stays so long."""
    starts = around(limit, CELL * radius, 8 * _PROBES)
    elsewhere, probes = ~limit.holds((yield starts)), np.arange(len(starts))
    captured, limit.radius = elsewhere.copy(), radius
    for factor in (8, 4):
        limit.dwell *= factor
        steps = int(min(4 * limit.dwell / limit.end.step, 1e6))
        sets = CaptureSets(limit.system, [limit])
        sets.run(starts, probes[elsewhere], steps, lambda some, numbers, _: np.put(captured, some, numbers >= 0))
        if not captured.any():
            return
    limit.radius = 0.0


def _linear_radius(point: Equilibrium) -> float:
    """Of the largest box in which the field is nearly linear, so that no other attractor hides in it."""
    system, radii = point.system, 0.5 ** np.arange(1, 25)
    if system.field.rhs.uses_time or not point.is_linearly_stable():
        return _WIDEST / 4
    t, p = point.path[0, 0], system.p[point.case]
    directions = np.random.default_rng(0).uniform(-1, 1, (256, system.n))
    directions = np.where(point.extinct, abs(directions), directions) * ~(system.absent & point.extinct)
    offsets = radii[:, None, None] * directions
    with np.errstate(all="ignore"):
        f = system.evaluate(t, point.points + offsets.reshape(-1, system.n) * point.unit, p)[0]
        jacobian = system.evaluate(t, np.maximum(point.points, np.where(point.extinct, 1e-30, -np.inf)), p)[1][0]
        if not np.isfinite(jacobian).all() or np.linalg.det(jacobian) == 0:
            return _WIDEST / 4
        steps = np.linalg.solve(jacobian * point.unit, f.T).T.reshape(offsets.shape)
        linear = abs(steps - offsets).max(axis=2) <= _LINEARITY * abs(offsets).max(axis=2)
    # In the smallest boxes, rounding is all there is to see.
    return _largest_safe(radii, linear | (radii < 100 * point.tolerance)[:, None])


def _largest_safe(radii: np.ndarray, passed: np.ndarray) -> float:
    """The largest radius below all those at which some test in its row of `passed` failed, or zero."""
    return float(radii[radii < radii[~passed.all(axis=1)].min(initial=np.inf)].max(initial=0))
