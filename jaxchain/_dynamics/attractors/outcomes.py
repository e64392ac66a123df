"""What is known of trajectories that were followed until their regime was clear."""

from dataclasses import dataclass

import numpy as np

from ..._categories import Regime, UndecidedReason
from ..regimes.spectrum import Spectrum
from ..rows import Rows
from .starts import Starts

RETURNS_KEPT = 32
"""How many of a trajectory's last returns are kept, to compare with an aperiodic set."""


@dataclass(frozen=True)
class TrajectoryOutcomes(Rows):
    """How trajectories ended, one in each row."""

    # Checkpoints store their arrays under these names, so the names may not change.
    first: Starts
    """Where the trajectory began."""
    last: Starts
    """Where it ended, scaled by `depth` as the kernel holds it. It is `first` after a failure."""
    depth: np.ndarray
    """How far each population in `last` is below the range of floats. See `DeepRange`."""
    status: np.ndarray
    is_stiff: np.ndarray
    """Whether it changed to the stiff solver."""
    regime: np.ndarray
    reason: np.ndarray
    """Why the regime is undecided, if it is."""
    is_neutral: np.ndarray
    """Whether it shrinks no volume and is not chaotic. Then it is on no attractor."""
    period: np.ndarray
    """The period of a cycle."""
    extinct: np.ndarray
    """Which populations it has lost."""
    level: np.ndarray
    """The value of each state that is constant in the end, and NaN for the others."""
    extremes: np.ndarray
    """On a cycle, each state's greatest maximum and least minimum, where it has any."""
    returns: np.ndarray
    """The latest returns, as rows of time and state."""
    pace: np.ndarray
    """The mean time from one return to the next."""
    step: np.ndarray
    """The solver's mean step."""
    spectrum: Spectrum

    def __len__(self) -> int:
        return len(self.regime)

    @classmethod
    def unknown(cls, starts: Starts, exponents: int) -> "TrajectoryOutcomes":
        """Return blank outcomes for these starts, with room for this many Lyapunov exponents."""
        size, n = starts.y.shape

        def blank(*shape: int) -> np.ndarray:
            return np.full((size, *shape), np.nan)

        return cls(
            first=starts.copy(),
            last=starts.copy(),
            depth=np.zeros((size, n), np.int32),
            status=np.zeros(size, np.int8),
            is_stiff=np.zeros(size, bool),
            regime=np.full(size, Regime.undecided, np.int8),
            reason=np.full(size, UndecidedReason.failed, np.int8),
            is_neutral=np.zeros(size, bool),
            period=blank(),
            extinct=np.zeros((size, n), bool),
            level=blank(n),
            extremes=blank(n, 2),
            returns=blank(RETURNS_KEPT, 1 + n),
            pace=blank(),
            step=blank(),
            spectrum=Spectrum.unknown(size, exponents),
        )
