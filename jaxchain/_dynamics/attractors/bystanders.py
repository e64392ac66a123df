"""A check of the capture sets against trajectories that are known to reach no attractor.

Neutral tori can lie so close to a chaotic attractor that its cells hold them too. Probes from the
edge of the cells do not show that, because a probe on such a torus stays beside the attractor.
"""

import numpy as np

from ..._categories import Regime
from .catalogue import LimitSetCatalogue
from .outcomes import TrajectoryOutcomes
from .sampling import spread_sample
from .starts import Starts

_MOST_IN_A_CASE = 64  # They find a capture set that takes one in twenty such trajectories.
_DWELLS = 8  # A trajectory that is partly outside the cells takes several dwells to be captured.
_MOST_STEPS = 100_000  # Bounds the cost of that for a slow attractor.


class Bystanders:
    """The ends of some followed trajectories that lie on neutral orbits."""

    def __init__(self) -> None:
        self._ends: Starts | None = None

    def add(self, outcomes: TrajectoryOutcomes, is_unattracted: np.ndarray) -> None:
        """Keep the neutral ones. Any other may be on a saddle, and would soon leave that."""
        is_neutral = outcomes.is_neutral | (outcomes.regime == Regime.quasiperiodic)
        ends = outcomes.last[is_unattracted & is_neutral]
        if not len(ends):
            return
        if self._ends is not None:
            ends = Starts.joined([self._ends, ends])
        self._ends = ends[spread_sample(np.arange(len(ends)), ends.case, _MOST_IN_A_CASE)]

    def check(self, catalogue: LimitSetCatalogue) -> None:
        """Withdraw the capture set of any torus or chaotic set that captures a bystander."""
        if self._ends is None:
            return
        capturer = catalogue.capturer()
        aperiodic = capturer.numbers[capturer.is_aperiodic]
        if len(aperiodic):
            steps = int(min(_DWELLS * capturer.dwell_steps, _MOST_STEPS))
            for number in np.intersect1d(capturer.run_all(self._ends, steps).number, aperiodic):
                catalogue.withdraw_capture_set(int(number))
