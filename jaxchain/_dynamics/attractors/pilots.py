"""Pilot runs, which choose the steps and the tolerance for a large round of capture.

A label needs fewer digits than a trajectory, so most maps can run loosely. But a chaotic transient
magnifies every error, and a start that has a long one needs more digits than usual.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._categories import Status
from .capture import Captured, Capturer
from .criteria import PILOT
from .sampling import Members, spread_members
from .starts import StartSource
from .tolerances import Tolerance


def is_worth_more_steps(
    capturer: Capturer, source: StartSource, members: Members, steps: int, more_steps: int
) -> bool:
    """Return whether a round of capture had better have `more_steps` from the outset.

    Each round begins at the starts again. So a short one is wasted on all that the next captures.
    """
    if len(members) < PILOT.least_members:
        return False
    pilot = source[spread_members(members, PILOT.size_for_steps)]
    first = capturer.run_all(pilot, steps)
    is_left = (first.number < 0) & (first.status == Status.ok)
    if is_left.mean() < PILOT.few_left:
        return False
    is_captured_later = capturer.run_all(pilot[is_left], more_steps).number >= 0
    return bool(is_captured_later.mean() > PILOT.least_captured_later)


@dataclass(frozen=True)
class TolerancePlan:
    """The tolerances for a round of capture. By default, all starts run at the map's own."""

    slack: float = 1
    """The multiple of the map's tolerance at which all starts run."""
    longest_trusted: float = np.inf
    """A start whose `Captured.transient` would be longer runs again, from a tight tolerance."""
    changed_share: float = 0
    """The share of the pilot whose labels the tight tolerance changed."""

    def run(
        self,
        capturer: Capturer,
        source: StartSource,
        members: np.ndarray,
        steps: int,
        keep: Callable[[np.ndarray, Captured], None],
    ) -> int:
        """Run members as `Capturer.run` does, and return how many of them had to run again."""
        if self.longest_trusted == np.inf:
            capturer.run(source, members, steps, keep, Tolerance(self.slack))
            return 0
        doubtful = [members[:0]]
        limit = np.float32(self.longest_trusted)  # as a transient is rounded

        def keep_trusted(chunk: np.ndarray, captured: Captured) -> None:
            is_long = (captured.status == Status.ok) & (captured.transient >= limit)
            doubtful.append(chunk[is_long])
            keep(chunk[~is_long], Captured(*(column[~is_long] for column in captured)))

        usual = Tolerance(self.slack, given_up_at=self.longest_trusted)
        capturer.run(source, members, steps, keep_trusted, usual)
        again = np.sort(np.concatenate(doubtful))
        tight = Tolerance(PILOT.tight_slack, PILOT.relaxing_time * self.longest_trusted)
        capturer.run(source, again, PILOT.relaxing_step_ratio * steps, keep, tight)
        return len(again)


def plan_tolerances(
    capturer: Capturer, source: StartSource, members: np.ndarray, steps: int
) -> TolerancePlan:
    """Return the cheapest plan under which no start of a pilot gets a wrong label.

    A tolerance that the user chose is kept.
    """
    if capturer.system.lengths.slack == 1 or len(members) < PILOT.least_members:
        return TolerancePlan()
    pilot = source[spread_members(members, PILOT.size)]
    usual = capturer.run_all(pilot, steps)
    for slack in PILOT.slacks:
        loose = capturer.run_all(pilot, steps, Tolerance(slack)).number
        # A start that is not captured does no harm, since it is run again.
        if not ((loose != usual.number) & (loose >= 0)).any():
            return TolerancePlan(slack)

    tight_steps = PILOT.tight_step_ratio * steps
    tight = capturer.run_all(pilot, tight_steps, Tolerance(PILOT.tight_slack)).number
    is_wrong = (usual.number != tight) & (usual.number >= 0) & (tight >= 0)
    shortest_wrong = float(usual.transient[is_wrong].min(initial=np.inf))
    longest_trusted = PILOT.trusted_share * shortest_wrong
    return TolerancePlan(longest_trusted=longest_trusted, changed_share=float(is_wrong.mean()))
