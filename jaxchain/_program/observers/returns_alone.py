"""The observer of an analysis that reports no peaks, and so locates the returns alone.

The rules for regimes still count the peaks, and take each state's swing from their heights. Two
digits are enough for that, so the heights are estimated from the ends of the steps. That spares
most of the probes. Only the peaks of a state that marks the returns are located, because its
shallowest ones must count in every cycle or in none.
"""

from typing import Any

import numpy as np

from ..._jax import jnp
from ..._model.field import Field
from ..base import Values, Write, spec
from ..populations import DeepRange
from ..seldom import seldom_changed, seldom_nonzero
from ..tangents import Tangents
from .base import Move
from .oscillations import updated_extremes
from .peaks import (
    RECENT_PEAKS,
    Peak,
    after_jump,
    find_turns,
    height_at,
    judge_peaks,
    kind_of,
    size_floors,
    slope_bend,
    slope_sign_changes,
)
from .returns import ReturnObserver, has_crossed, return_writes
from .roots import Root, begin_search, pick, read_probe, root_state, seeks_fall


class ReturnsAlone(ReturnObserver):
    """An observer that locates and records the returns, and keeps the latest few peaks roughly."""

    key = "returns"

    def __init__(self, field: Field, tangents: Tangents) -> None:
        super().__init__(field, tangents)
        self.state |= root_state(1, field.dtype) | {
            # The heights of the peaks before `last_peak`, the latest first. Their kinds alternate.
            "earlier_peaks": spec(np.float64, self.n, 2 * RECENT_PEAKS - 1),
        }

    def observe(
        self, state: Values, given: Values, tables: Values, move: Move
    ) -> tuple[Values, dict[str, Write]]:
        """Take up an accepted step's peaks, and advance the search for any return in it."""
        marker = given["marker"]
        is_marker = marker == np.arange(self.n)
        uses_clock = marker >= self.n
        before, after = self.clock_at_ends(given, move)
        of_clock = jnp.stack([before, after, jnp.zeros_like(before)])
        of_slope = pick(is_marker, jnp.stack([move.f, move.f1, slope_bend(move)], axis=1))
        ends = jnp.where(uses_clock, of_clock, of_slope)[:, None]

        rtol = None if self.field.rhs.may_jump else given["rtol"]
        is_crossing = uses_clock | seeks_fall(state)
        changes, root = read_probe(state, ends[1], is_crossing[None], rtol)
        new = seldom_changed(move.probing, changes, state)
        root = seldom_nonzero(move.probing, root)

        peak_changes, found = self._take_up_peaks(state, given, move, root)
        falls, rises = slope_sign_changes(move)
        has_peak = (move.advanced & (falls | rises).any()) | root.found
        new |= seldom_changed(has_peak, peak_changes, state)
        new |= updated_extremes(state, move) | after_jump(new, move)
        marker_turns, is_return = seldom_nonzero(has_peak, found)

        may_fall = self.clock_may_fall(marker)
        ticks = has_crossed(before, after, may_rise=uses_clock, may_fall=may_fall)
        crossed = (marker_turns | ticks) & given["watching"]
        new |= begin_search(state | new, move, ends, crossed[None], has_found=np.False_)
        return new, return_writes(state, new, given, move, root, is_return)

    def _take_up_peaks(
        self, state: Values, given: Values, move: Move, root: Root
    ) -> tuple[Values, tuple[Any, Any]]:
        """Record the marker's peak at a root, or the other states' peaks in an accepted step.

        Returns what changes, whether the marker turns in the step, and whether there is a return.
        """
        is_marker = given["marker"] == np.arange(self.n)
        turns = find_turns(state, move)
        has_turn = (turns.is_maximum | turns.is_minimum) & move.advanced
        is_maximum = jnp.where(is_marker, root.falling, turns.is_maximum)
        height = jnp.where(is_marker, height_at(root, move.y1, move.f1), _estimated_height(move))
        height = DeepRange.of(self.field.dtype).true_value(height, move.depth)
        is_added, is_kept = judge_peaks(
            Peak(height, is_maximum, given["origin"], size_floors(self.field, given)),
            state["last_peak"],
            state["last_kind"],
            is_turn=jnp.where(is_marker, root.found, has_turn & given["watching"]),
            is_angle=self.angles,
            resolution=given["resolution"],
        )
        added_kinds = is_added[:, None] & jnp.stack([is_maximum, ~is_maximum], axis=1)
        shifted = jnp.column_stack([state["last_peak"], state["earlier_peaks"][:, :-1]])
        at_clock = root.found & (given["marker"] >= self.n)
        changes = {
            "sharpness": turns.bluntest,
            "n_peaks": state["n_peaks"] + added_kinds,
            "last_peak": jnp.where(is_kept, height, state["last_peak"]),
            "last_kind": jnp.where(is_kept, kind_of(is_maximum), state["last_kind"]),
            "earlier_peaks": jnp.where(is_added[:, None], shifted, state["earlier_peaks"]),
            "n_returns": state["n_returns"] + (at_clock | (is_marker & added_kinds[:, 0]).any()),
        }
        # A maximum that only replaces the last one replaces the last return too.
        is_return = at_clock | (is_marker & is_kept & is_maximum).any()
        return changes, ((is_marker & has_turn).any(), is_return)


def _estimated_height(move: Move) -> Any:
    """Return the height of a peak of each state in this step, if its slope changes linearly.

    It is reckoned from the nearer end of the step. So even the shallowest maximum lies above the
    minimum beside it.
    """
    is_early = abs(move.f) < abs(move.f1)
    y = jnp.where(is_early, move.y, move.y1)
    f = jnp.where(is_early, move.f, move.f1)
    steps_to_peak = f / (move.f - move.f1)  # negative from the step's end
    return y + f * steps_to_peak * (0.5 * move.dt).astype(y.dtype)
