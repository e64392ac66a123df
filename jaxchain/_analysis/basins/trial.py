"""Whether a limit set attracts, and from how far all of its neighbours come back.

A trial is a generator: it yields the starts of its probes, and is sent their ends. So the trials of many
sets run side by side, in one batch.
"""

from collections.abc import Callable, Generator, Sequence

import numpy as np

from ..._categories import Regime
from .capture import CaptureSets, finest_cell
from .continuum import Continuum
from .ends import Ends
from .limit_sets import Cloud, Cycle, LimitSet, Standing
from .neighbourhood import largest_safe, widest
from .region import Starts

Trial = Generator[Starts, Ends, None]

_MARGIN = 2 / 3  # how far a capture set reaches, relative to the probes that came back
_PROBES = 16  # at each distance
_RUNGS = 3  # distances, each half the last, that are tried together


def around(limit: LimitSet, box: np.ndarray, count: int = _PROBES, *, close: bool = False) -> Starts:
    """Starts this far in each state from points all along a set: half at the box's corners, the rest on its faces.

    `close` ones are so even in a deep dip, where a small share of a population's swing is many times its size.
    """
    system, random = limit.system, np.random.default_rng(0)
    rows = limit.path[(random.random(count) * len(limit.path)).astype(int)]
    t, y = rows[:, 0], rows[:, 1:]
    box = np.where(close & system.positive & (y > 0), box * np.minimum(y / limit.unit, 1), box)
    direction = random.uniform(-1, 1, y.shape)
    direction[: count // 2] = np.sign(direction[: count // 2])
    direction[1::2] = -direction[: count // 2 * 2 : 2]
    direction = np.where(limit.absent & (y == 0), 0, np.where(system.positive & (y == 0), abs(direction), direction))
    moved = y + box * direction / np.maximum(abs(direction).max(axis=1, keepdims=True), 1e-300)
    if (period := system.forcing[limit.case]) > 0:
        t = (random.random(count) * period if limit.regime == Regime.equilibrium else t) % period
    return Starts(np.full(count, limit.case), t, np.where(system.positive & (moved < 0), y / 10, moved))


def _is_saddle(point: LimitSet) -> bool:
    """Trajectories can linger ever longer at the saddles of a heteroclinic cycle, but none ends there."""
    jacobian = point.system.evaluate(point.path[0, 0], point.points, point.system.p[point.case])[1]
    return bool(np.isfinite(jacobian).all()) and not point.is_not_unstable()


def _beside_visitor(limit: LimitSet) -> Starts:
    system, (case, t, y) = limit.system, vars(limit.visitor).values()
    directions = np.random.default_rng(0).uniform(-1, 1, (_PROBES, system.n)) * ~limit.absent
    moved = y + 1e-4 * np.where(system.positive & (y > 0), y, system.reach) * directions
    return Starts(np.full(_PROBES, case), np.full(_PROBES, t), np.where(system.positive, abs(moved), moved))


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
    limit.width, least = np.zeros(limit.system.n), 8 * limit.tolerance
    if limit.is_linearly_stable():
        limit.standing = Standing.attracts
    elif limit.standing != Standing.attracts:
        ends = yield around(limit, least * limit.unit, close=True)
        back, decided = limit.holds(ends), ends.regime != Regime.undecided
        # A set of equilibria may lose its stability at an edge.
        if (decided & ~back).mean() > (0.5 if isinstance(limit, Continuum) else 0):
            limit.standing = Standing.repels
        elif back.mean() >= 0.5:
            limit.standing = Standing.attracts
    if limit.standing != Standing.attracts:
        # The origin of a ratio-dependent model can have a wide basin, though it repels some of its neighbours.
        if limit.is_point and not _is_saddle(limit) and limit.holds((yield _beside_visitor(limit))).all():
            limit.standing, spectrum = Standing.attracts, limit.end.spectrum
            if not limit.is_not_unstable():  # they depend on the side, as the field has no derivative there
                spectrum.exponents[:] = spectrum.errors[:] = np.nan
        return
    box = widest(limit)
    while (box > least * limit.unit).any() and not limit.width.any():
        shares = 0.5 ** np.arange(_RUNGS)
        ends = yield Starts.joined([around(limit, share * box) for share in shares])
        limit.width = _MARGIN * box * largest_safe(shares, limit.holds(ends).reshape(_RUNGS, -1))
        box = box * shares[-1] / 2
    if isinstance(limit, Cycle) and not limit.width.any():
        yield from _longer_dwell(limit, _MARGIN * 2 * least * limit.unit)


def _trial_of_cloud(cloud: Cloud) -> Trial:
    """Its closest neighbours must all stay, and most must come back from farther than it is blurred."""
    radius = max(finest_cell(cloud) / _MARGIN, 2 * cloud.tolerance)
    closest = around(cloud, 1e-5 * cloud.unit, 2 * _PROBES, close=True)
    ends = yield Starts.joined([closest, around(cloud, radius * cloud.unit, 2 * _PROBES)])
    back = cloud.holds(ends).reshape(2, -1)
    gone = ~back & (ends.regime != Regime.undecided).reshape(2, -1)
    if gone[0].any():
        cloud.standing = Standing.transient if cloud.regime == Regime.chaotic else Standing.repels
        cloud.escapes = ends[np.flatnonzero(gone[0])]
    elif back.mean(axis=1).min() > 0.7:
        cloud.standing, cloud.width = Standing.attracts, _MARGIN * radius * cloud.unit
        if gone[1].any():
            yield from _longer_dwell(cloud, cloud.width)
    elif gone[1].mean() > 0.5:
        cloud.standing = Standing.repels


def _longer_dwell(limit: LimitSet, width: np.ndarray) -> Trial:
    """Its basin's boundary cuts through any cells. They will do if no probe that goes elsewhere stays so long."""
    starts = around(limit, width, 8 * _PROBES)
    elsewhere, limit.width = starts[~limit.holds((yield starts))], width
    for factor in (8, 4):
        limit.dwell *= factor
        steps = int(min(4 * limit.dwell / limit.end.step, 1e6))
        if (CaptureSets(limit.system, [limit]).numbers_of(elsewhere, steps) < 0).all():
            return
    limit.width = 0 * width
