"""The tolerance of a run of the capture kernel, which may change as the run goes on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._categories import Status
from ..._program.base import Batch
from .system import FOREVER, healthy_members

_RELAXATIONS = 4
"""A tight tolerance rises in this many equal factors. Each costs one more call of the kernel."""


@dataclass(frozen=True)
class Tolerance:
    """How accurately members run. Times are counted from each start, in the flow's time scales."""

    slack: float = 1
    """The multiple of the map's tolerance at which they set out."""
    relaxed_at: float = np.inf
    """By this time the multiple has risen to 1. A chaotic transient magnifies the first errors
    most, so later ones may be larger without doing more harm."""
    given_up_at: float = np.inf
    """A member stops if its stay in a capture set has not begun by this time."""

    @property
    def digested(self) -> tuple[float, ...]:
        """The numbers that tell its chunks from others in a checkpoint."""
        is_constant = self.relaxed_at == self.given_up_at == np.inf
        return (self.slack,) if is_constant else (self.slack, self.relaxed_at, self.given_up_at)

    def _stretches(self) -> list[tuple[float, float]]:
        """Return the slack and the end time of each stretch of a run."""
        if self.relaxed_at == np.inf:
            return [(self.slack, np.inf)]
        shares = np.arange(_RELAXATIONS + 1) / _RELAXATIONS
        ends = np.append(shares[1:] * self.relaxed_at, np.inf)
        return list(zip(self.slack ** (1 - shares), ends, strict=True))

    def run(
        self, batch: Batch, time_scale: np.ndarray, run_kernel: Callable[[np.ndarray], None]
    ) -> None:
        """Run a batch that stands at its starts."""
        state = batch.state
        given = batch.given
        usual = {name: given[name].copy() for name in ("rtol", "atol")}
        began = state["t"].copy()
        given["last_entry"][:] = began + self.given_up_at * time_scale
        members = healthy_members(batch)
        for slack, end in self._stretches():
            for name, values in usual.items():
                np.multiply(values, slack, out=given[name])
            given["t_stop"][:] = np.minimum(began + end * time_scale, FOREVER)
            run_kernel(members)
            goes_on = (state["t"] >= given["t_stop"]) & ~state["captured"]
            members = np.flatnonzero(goes_on & (state["status"] == Status.ok))


USUAL = Tolerance()
"""The map's own tolerance, from the start to the end."""
