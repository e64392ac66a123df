"""The tests of whether a limit set attracts, and then of how wide its capture set may be.

These are separate questions. A probe that leaves from farther off only narrows the capture set,
and never counts against the attractor. Tori and chaos are tested in `aperiodic_attraction`.
"""

from collections.abc import Sequence

import numpy as np

from ..._categories import Regime
from .aperiodic_attraction import probe_aperiodic_set
from .capture import captured_with_longer_dwells
from .capture_width import largest_safe_radius, widest_box
from .continuum import Continuum
from .criteria import ATTRACTION, CAPTURE
from .following import follow
from .limit_sets import CaptureSet, LimitSet, Stability
from .orbits import AperiodicSet, Cycle, HeteroclinicCycle
from .outcomes import TrajectoryOutcomes
from .probes import Probing, Verdict, probes_around, probes_beside_example
from .starts import Starts


def probe_all(limit_sets: Sequence[LimitSet], *, is_too_stiff: bool) -> list[Verdict]:
    """Test whether each of these sets of one system attracts, with their probes run together."""
    tests = [_probe(limit_set, is_too_stiff) for limit_set in limit_sets]
    verdicts: dict[int, Verdict] = {}
    requests: dict[int, Starts] = {}

    def resume(i: int, outcomes: TrajectoryOutcomes | None) -> None:
        """Run test `i` until it asks for more probes or has its verdict."""
        try:
            requests[i] = next(tests[i]) if outcomes is None else tests[i].send(outcomes)
        except StopIteration as finished:
            verdicts[i] = finished.value

    for i in range(len(tests)):
        resume(i, None)
    while requests:
        batch = requests.copy()
        requests.clear()
        probes = Starts.joined(list(batch.values()))
        outcomes = follow(limit_sets[0].system, probes, expected=[limit_sets[i] for i in batch])
        first = 0
        for i, starts in batch.items():
            resume(i, outcomes[first : first + len(starts)])
            first += len(starts)
    return [verdicts[i] for i in range(len(tests))]


def _probe(limit_set: LimitSet, is_too_stiff: bool) -> Probing[Verdict]:
    """Return the test that suits this kind of set."""
    if isinstance(limit_set, AperiodicSet):
        return probe_aperiodic_set(limit_set)
    if isinstance(limit_set, HeteroclinicCycle):
        return _probe_heteroclinic_cycle(limit_set)
    return _probe_equilibria_or_cycle(limit_set, is_too_stiff)


def _close_box(limit_set: LimitSet) -> np.ndarray:
    """Return the half-widths of the smallest box whose surface is plainly off the set."""
    return ATTRACTION.close_distance * limit_set.tolerance * limit_set.unit


def _probe_equilibria_or_cycle(limit_set: LimitSet, is_too_stiff: bool) -> Probing[Verdict]:
    """Test an equilibrium, a continuum of equilibria, or a cycle."""
    stability = yield from _local_stability(limit_set)
    if stability != Stability.attracting:
        if limit_set.is_point and (yield from _attracts_from_one_side(limit_set)):
            # A positive exponent then depends on the side, as the field has no derivative there.
            is_valid = not limit_set.is_linearly_unstable()
            return Verdict(Stability.attracting, has_valid_exponents=is_valid)
        return Verdict(stability)

    outcome = limit_set.outcome
    if is_too_stiff and outcome.period > CAPTURE.costly_cycle_steps * outcome.step:
        return Verdict(stability)
    capture_set = yield from _find_capture_set(limit_set)
    return Verdict(stability, capture_set)


def _local_stability(limit_set: LimitSet) -> Probing[Stability]:
    """Decide from the exponents whether a set attracts, or else from whether close probes return.

    A set can be tested again after more has been learnt about it. One that attracted before still
    does, and one whose probes are inconclusive keeps its earlier stability.
    """
    if limit_set.is_linearly_stable() or limit_set.is_attractor:
        return Stability.attracting
    probes = yield probes_around(limit_set, _close_box(limit_set), close=True)
    came_back = limit_set.is_limit_of(probes)
    went_elsewhere = (probes.regime != Regime.undecided) & ~came_back
    # A continuum may lose its stability at an edge, so some of its probes may leave.
    may_leave = 1 - ATTRACTION.min_return_share if isinstance(limit_set, Continuum) else 0
    if went_elsewhere.mean() > may_leave:
        is_unclear = isinstance(limit_set, Cycle) and came_back.mean() >= ATTRACTION.unclear_share
        return limit_set.stability if is_unclear else Stability.not_attracting
    if came_back.mean() >= ATTRACTION.min_return_share:
        return Stability.attracting
    return limit_set.stability


def _attracts_from_one_side(equilibrium: LimitSet) -> Probing[bool]:
    """Decide whether an equilibrium that is not stable has a basin with an interior all the same.

    The origin of a ratio-dependent model, or a double root, can have a wide basin though it repels
    on one side. A saddle of a smooth field cannot.
    """
    t = equilibrium.path[0, 0]
    _, jacobian = equilibrium.system.evaluate(t, equilibrium.points, equilibrium.p)
    if np.isfinite(jacobian).all() and equilibrium.is_linearly_unstable():
        return False
    probes = yield probes_beside_example(equilibrium)
    return bool(equilibrium.is_limit_of(probes).all())


def _find_capture_set(attractor: LimitSet) -> Probing[CaptureSet | None]:
    """Try ever smaller boxes around an attractor, until all probes from one come back."""
    smallest = _close_box(attractor)
    box = widest_box(attractor)
    shares = 0.5 ** np.arange(CAPTURE.distances_per_round)
    while (box > smallest).any():
        probes = yield Starts.joined([probes_around(attractor, share * box) for share in shares])
        came_back = attractor.is_limit_of(probes).reshape(len(shares), -1)
        width = CAPTURE.margin * box * largest_safe_radius(shares, came_back)
        if width.any():
            return CaptureSet(width, attractor.min_dwell)
        box = box * shares[-1] / 2

    if isinstance(attractor, Cycle):
        # The basin's boundary comes closer than any box, so only a longer dwell can be safe.
        width = CAPTURE.margin * 2 * smallest
        starts = probes_around(attractor, width, CAPTURE.edge_probes)
        for capture_set, captured in captured_with_longer_dwells(attractor, width, starts):
            probes = yield captured
            if attractor.is_limit_of(probes).all():
                return capture_set
    return None


def _probe_heteroclinic_cycle(cycle: HeteroclinicCycle) -> Probing[Verdict]:
    """Test a heteroclinic cycle.

    Such a cycle often repels a thin cusp of its neighbours, so it attracts if most close probes
    come back. It gets a capture set only if all probes from a wide box do.
    """
    box = CAPTURE.unchecked_width * cycle.unit
    probes = yield probes_around(cycle, box, 2 * ATTRACTION.probes)
    if cycle.is_limit_of(probes).all():
        return Verdict(Stability.attracting, CaptureSet(CAPTURE.margin * box, cycle.min_dwell))

    probes = yield probes_around(cycle, _close_box(cycle))
    came_back = cycle.is_limit_of(probes)
    went_elsewhere = (probes.regime != Regime.undecided) & ~came_back
    if came_back.mean() >= ATTRACTION.min_return_share:
        return Verdict(Stability.attracting)
    if went_elsewhere.mean() > ATTRACTION.min_return_share:
        return Verdict(Stability.not_attracting)
    return Verdict(Stability.unknown)
