"""The test of whether a torus or a chaotic set attracts.

Such a set has no eigenvalues or multipliers to ask. So *near probes* start right beside it, and
run for thousands of returns. If one leaves, the set is a chaotic saddle. If all stay, it attracts
unless it has a neutral direction, as each set in a conservative flow has.

Probes from farther off may well leave, as a basin's boundary can pass close by. They only decide
the capture set.
"""

import numpy as np

from ..._categories import Regime, Status
from ..regimes.criteria import SPECTRUM
from .capture import captured_with_longer_dwells
from .capture_grid import finest_cell
from .criteria import ATTRACTION, CAPTURE, IDENTITY
from .limit_sets import CaptureSet, Stability
from .orbits import AperiodicSet
from .outcomes import TrajectoryOutcomes
from .paths import Trace, trace
from .probes import Probing, Verdict, probes_around
from .starts import Starts

_NEAR_ROWS = 512  # The samples of each near probe. They also fill the gaps in the set's path.
_FAR_ROWS = 64  # The samples of any other probe, of which only the end matters.


def probe_aperiodic_set(limit_set: AperiodicSet) -> Probing[Verdict]:
    """Decide whether a chaotic or quasiperiodic set attracts, by starting probes near it.

    The probes see much more of the set than the trajectory that found it. So the test also
    improves the set's description: its points, regime, exponents and mean.
    """
    steps = _near_probe_steps(limit_set)
    box = ATTRACTION.near_distance * limit_set.unit
    starts = probes_around(limit_set, box, ATTRACTION.near_probes, close=True)
    traced = trace(limit_set.system, starts, _NEAR_ROWS, steps // _NEAR_ROWS)
    limit_set.add_rows(_excursions(limit_set, traced))

    is_healthy = traced.status == Status.ok
    probes = yield traced.last[is_healthy]
    final_share = limit_set.share_covered(traced.rows[is_healthy, -ATTRACTION.final_rows :])
    was_on_set = (final_share >= IDENTITY.clear_share_on_set) & (probes.regime == limit_set.regime)
    stayed = limit_set.covers_ends_of(probes) | was_on_set
    # A probe that stayed in the same place may yet have fallen onto something weaker inside it.
    is_typical = stayed & ~limit_set.is_much_more_chaotic_than(probes)
    is_decided = probes.regime != Regime.undecided
    escaped = probes[is_decided & ~is_typical]
    typical = probes[is_typical]

    limit_set.pool_exponents(probes[is_typical & is_decided])
    if is_typical.any():
        limit_set.probe_mean = traced.mean[is_healthy][is_typical].mean(axis=0)

    some_left = (is_decided & ~stayed).any() or (traced.status == Status.diverged).any()
    has_faded = is_typical.sum() < ATTRACTION.min_return_share * stayed.sum()
    if some_left or has_faded:
        is_saddle = limit_set.regime == Regime.chaotic and not _keeps_volume(limit_set, typical)
        stability = Stability.transient if is_saddle else Stability.not_attracting
        return Verdict(stability, escaped_probes=escaped)
    if stayed.sum() < ATTRACTION.min_staying_share * len(starts):
        return Verdict(Stability.unknown, escaped_probes=escaped)
    if _is_neutral(limit_set, typical, steps):
        return Verdict(Stability.not_attracting, escaped_probes=escaped)
    limit_set.raise_required_share(typical)
    return Verdict(Stability.attracting, _find_capture_set(limit_set, steps), escaped)


def _near_probe_steps(limit_set: AperiodicSet) -> int:
    """Return the number of steps for which each near probe runs."""
    steps = ATTRACTION.near_returns * limit_set.outcome.pace / limit_set.outcome.step
    return int(np.clip(steps, *ATTRACTION.near_steps))


def _excursions(limit_set: AperiodicSet, traced: Trace) -> np.ndarray:
    """Return the probes' rows that the set does not cover, up to their last visit to it.

    Wherever a trajectory goes between two visits is part of the set too.
    """
    is_covered = limit_set.covers(traced.rows).reshape(len(traced.rows), -1, ATTRACTION.visit_rows)
    is_visit = is_covered.mean(axis=2) >= ATTRACTION.visit_share
    comes_back = np.logical_or.accumulate(is_visit[:, ::-1], axis=1)[:, ::-1]
    is_new = comes_back[:, :, None] & ~is_covered
    rows = traced.rows[is_new.reshape(len(traced.rows), -1)]
    return rows[np.isfinite(rows).all(axis=1)]


def _is_neutral(limit_set: AperiodicSet, probes: TrajectoryOutcomes, steps: int) -> bool:
    """Return whether a set that keeps its near probes still fails to draw in its neighbours."""
    if _keeps_volume(limit_set, probes):
        return True
    return _may_have_neutral_direction(limit_set) and _neighbours_linger(limit_set, steps)


def _keeps_volume(limit_set: AperiodicSet, probes: TrajectoryOutcomes) -> bool:
    """Return whether the probes' mean divergence is known, and not negative beyond its error."""
    divergence = probes.spectrum.divergence
    if len(probes) < SPECTRUM.least_pooled or not np.isfinite(divergence).all():
        return False
    solver_error = SPECTRUM.solver_share * limit_set.system.scales.rtol / limit_set.outcome.step
    sampling_error = SPECTRUM.pooled_student * divergence.std(ddof=1) / len(probes) ** 0.5
    return bool(divergence.mean() > -sampling_error - solver_error)


def _may_have_neutral_direction(limit_set: AperiodicSet) -> bool:
    """Return whether more exponents may be zero than the motion along the set accounts for.

    A flow has one zero exponent, and a torus has two. Under forcing and in a map, one of them
    belongs to time and is not measured.
    """
    spectrum = limit_set.outcome.spectrum
    field = limit_set.system.field
    if len(spectrum.exponents) < field.n_states:
        return True  # Any exponent that was not measured may be zero.
    expected_zeros = (limit_set.regime == Regime.quasiperiodic) + field.has_zero_exponent
    doubt = ATTRACTION.error_multiple * spectrum.errors
    doubt = doubt + ATTRACTION.conservative_share * spectrum.exponents[0]
    return bool((abs(spectrum.exponents) <= doubt).sum() > expected_zeros)


def _neighbours_linger(limit_set: AperiodicSet, steps: int) -> bool:
    """Return whether probes that start off the set neither come back nor go away.

    That happens where a quantity is conserved, so that each of its values has a set of its own.
    """
    distance = ATTRACTION.neutral_distance * limit_set.tolerance
    box = min(distance, 0.5) * limit_set.unit  # Beyond half the set's extent, nothing is near.
    rows = _late_rows(limit_set, probes_around(limit_set, box, ATTRACTION.near_probes), steps)
    distances, _ = limit_set.nearest(rows, ATTRACTION.neutral_distance * distance)
    stays_near = np.isfinite(distances).mean(axis=1) > IDENTITY.inside_share
    lingers = stays_near & (limit_set.share_covered(rows) < IDENTITY.clear_share_on_set)
    return bool(lingers.sum() > ATTRACTION.max_lingering_share * stays_near.sum())


def _find_capture_set(attractor: AperiodicSet, near_steps: int) -> CaptureSet | None:
    """Return the finest cells that cover the attractor, with the shortest dwell that is safe."""
    radius = max(finest_cell(attractor) / CAPTURE.margin, 2 * attractor.tolerance)
    width = CAPTURE.margin * radius * attractor.unit
    beyond_edge = probes_around(attractor, radius * attractor.unit, CAPTURE.edge_probes // 2)
    on_edge = probes_around(attractor, width, CAPTURE.edge_probes // 2)
    starts = Starts.joined([beyond_edge, on_edge])
    steps = int(CAPTURE.edge_time_share * near_steps)
    for capture_set, captured in captured_with_longer_dwells(attractor, width, starts):
        if _all_end_on(attractor, captured, steps):
            return capture_set
    return None


def _all_end_on(limit_set: AperiodicSet, starts: Starts, steps: int) -> bool:
    """Return whether all these starts are on the set after this many steps."""
    shares = limit_set.share_covered(_late_rows(limit_set, starts, steps))
    return bool((shares >= IDENTITY.share_on_set).all())


def _late_rows(limit_set: AperiodicSet, starts: Starts, steps: int) -> np.ndarray:
    """Run each start for this many steps, and return samples of the last quarter of its path."""
    traced = trace(limit_set.system, starts, _FAR_ROWS, steps // _FAR_ROWS)
    return traced.rows[:, -_FAR_ROWS // 4 :]
