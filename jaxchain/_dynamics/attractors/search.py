"""The knowledge that a basin map builds up, and shares among all its batches of starts."""

import numpy as np

from ..._categories import Regime
from .bystanders import Bystanders
from .catalogue import LimitSetCatalogue
from .identification import identify
from .outcomes import TrajectoryOutcomes
from .schedule import AttractionSchedule
from .system import System
from .tallies import EscapeTally, StiffnessTally


class AttractorSearch:
    """The limit sets of a system that are known so far, and what its followed starts have shown."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.catalogue = LimitSetCatalogue(system)
        self.escapes = EscapeTally(len(system.p))
        self.stiffness = StiffnessTally()
        self.bystanders = Bystanders()
        self._schedule = AttractionSchedule(self.catalogue, self.stiffness)

    @property
    def is_too_stiff(self) -> bool:
        """Whether runs are so costly that those which label no start are to be kept short.

        Stiff escapes are that costly if each must be followed, because some far starts came back.
        """
        follows_escapes = self.catalogue.has_stiff_escapes and bool(self.escapes.returned.any())
        return self.stiffness.is_too_stiff or follows_escapes

    def learn_from(self, outcomes: TrajectoryOutcomes) -> np.ndarray:
        """Record and test the sets on which trajectories ended, and return each one's number."""
        self.stiffness.add(outcomes)
        if (outcomes.is_stiff & (outcomes.regime == Regime.unbounded)).any():
            self.catalogue.note_stiff_escapes()
        return identify(self.catalogue, outcomes, self._schedule)
