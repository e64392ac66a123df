"""The observer of a scan, which locates peaks, returns and the crossings of a section.

Each of these events is a root of an *event function*, and `roots` locates it. The functions are,
in this order:

1. The slope of each state, whose roots are its maxima and minima.
2. The clock, which `returns` describes.
3. The section's function, if there is a section.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._jax import jnp
from ..._model.field import Field, TracedFunction
from ..angles import wrapped
from ..base import Values, Write, spec
from ..control import smaller
from ..populations import DeepRange
from ..seldom import seldom_changed, seldom_nonzero
from ..tangents import Tangents
from .base import Move
from .oscillations import updated_extremes
from .peaks import after_jump, find_turns, record_peak, slope_bend
from .returns import ReturnObserver, has_crossed, landmark_function, return_writes, time_and_point
from .roots import Root, begin_search, read_probe, root_state, seeks_fall

_LEAST_STEPS_IN_A_STROBE = 3
"""With this many steps in a strobe's period, none passes both the phase's zero and its jump."""


@dataclass(frozen=True)
class Section:
    """A Poincaré section: the surface `function = 0`, or a strobe in time."""

    function: TracedFunction | None
    """None stands for the states just after each event, and at the start of each slide."""
    rising: bool = True
    """Whether crossings from negative to positive count."""
    falling: bool = False
    """Whether crossings from positive to negative count."""
    is_strobe: bool = False
    """If true, `function` gives a period, and the section is at its whole multiples."""


class _Directions(NamedTuple):
    """Which changes of sign are events, with a flag for the clock and one for any section."""

    rising: Any
    falling: Any


class _Finding(NamedTuple):
    """What a probe has found."""

    root: Root
    peak: Write
    is_return: Any


class Events(ReturnObserver):
    """An observer that locates and records every peak, return and crossing."""

    def __init__(self, field: Field, tangents: Tangents, section: Section | None) -> None:
        super().__init__(field, tangents)
        self.section = section
        self._surface = section.function if section else None
        self.key = ("events", _section_key(section))
        self._may_jump = field.rhs.may_jump or bool(self._surface and self._surface.may_jump)
        self.state |= root_state(self.n + 1 + (section is not None), field.dtype)
        # The size of each ring of peaks, and of the ring of points. It must be a power of two.
        self.given["ring"] = spec(np.int32)
        # A peak's height. Each state has a ring of maxima and a ring of minima. The rows of all
        # rings take turns, so that a member with few peaks uses little memory.
        self.outputs["peaks"] = spec(np.float64, 1)
        if section is not None:
            # The number of crossings of the section, and a ring with the time and states of each.
            self.state["n_points"] = spec(np.int32)
            self.outputs["points"] = spec(np.float64, 1 + self.n)

    def longest_step(self, state: Values, given: Values) -> Any:
        longest = super().longest_step(state, given)
        if self.section is not None and self.section.is_strobe and self._surface:
            period = self._surface.call(state["t"], state["y"][: self.n], given["p"])
            longest = smaller(period / _LEAST_STEPS_IN_A_STROBE, longest)
        return longest

    def observe(
        self, state: Values, given: Values, tables: Values, move: Move
    ) -> tuple[Values, dict[str, Write]]:
        """Record the root that a probe has found, or take up the sign changes of a step."""
        before, after = self._clock_and_section(given, move)
        changes, found = self._read_probe(state, given, move, jnp.concatenate([move.f1, after]))
        new = seldom_changed(move.probing, changes, state)
        found = seldom_nonzero(move.probing, found)

        turns = find_turns(state, move)
        counts = self._directions(given["marker"])
        passed = has_crossed(before, after, may_rise=counts.rising, may_fall=counts.falling)
        crossed = jnp.concatenate([turns.is_maximum | turns.is_minimum, passed])
        # Only the slopes have a known bend. The other functions are taken to be straight.
        of_slopes = jnp.stack([move.f, move.f1, slope_bend(move)])
        of_others = jnp.stack([before, after, jnp.zeros_like(before)])
        ends = jnp.concatenate([of_slopes, of_others], axis=1)
        new |= begin_search(state | new, move, ends, crossed & given["watching"], found.root.found)
        new |= updated_extremes(state, move) | {"sharpness": turns.bluntest} | after_jump(new, move)

        writes = return_writes(state, new, given, move, found.root, found.is_return)
        writes["peaks"] = found.peak
        if self.section is not None:
            crosses = found.root.found & found.root.which[-1]
            new["n_points"] = state["n_points"] + crosses
            row = state["n_points"] & (given["ring"] - 1)
            writes["points"] = Write(crosses, row, self._true_crossing(move, found.root))
        return new, writes

    def _read_probe(
        self, state: Values, given: Values, move: Move, at_end: Any
    ) -> tuple[Values, _Finding]:
        """Return what changes and what is found, if the move is a probe with these values."""
        numbers = np.arange(len(at_end))
        # The clock is the marker's function for all markers from `n` on.
        is_marker = smaller(given["marker"], np.int32(self.n)) == numbers
        rtol = None if self._may_jump else given["rtol"]
        is_crossing = (is_marker & seeks_fall(state)) | (numbers >= self.n)
        changes, root = read_probe(state, at_end, is_crossing, rtol)
        peak_changes, peak, is_new_peak = record_peak(self.field, state, given, move, root)

        at_marker = root.found & (root.which & is_marker).any()
        at_peak = root.which[: self.n].any()
        # A peak is a return only if it is a maximum that was kept. If it only replaced the last
        # maximum, it replaces the last return too.
        is_return = at_marker & (~at_peak | (peak.when & root.falling))
        changes["n_returns"] = state["n_returns"] + (is_return & (~at_peak | is_new_peak))
        return changes | peak_changes, _Finding(root, peak, is_return)

    def _clock_and_section(self, given: Values, move: Move) -> Any:
        """Return the event functions that are no slopes, with a row for each end of a move."""
        columns = [self.clock_at_ends(given, move)]
        if self.section is not None and self._surface is None:
            columns.append(landmark_function(move))
        elif self.section is not None and self._surface is not None:
            ends = ((move.t, move.y), (move.t + move.dt, move.y1))
            values = jnp.stack([self._surface.call(t, y, given["p"]) for t, y in ends])
            if self.section.is_strobe:
                values = self.phase(jnp.stack([t for t, _ in ends]), values)
            columns.append(values.astype(move.y.dtype))
        return jnp.stack(columns, axis=1)

    def _directions(self, marker: Any) -> _Directions:
        rising = [marker >= self.n]
        falling = [self.clock_may_fall(marker)]
        if self.section is not None:
            rising.append(np.bool_(self.section.rising))
            falling.append(np.bool_(self.section.falling))
        return _Directions(jnp.stack(rising), jnp.stack(falling))

    def _true_crossing(self, move: Move, root: Root) -> Any:
        """Return the time and the true states at a crossing of the section."""
        time, point = time_and_point(move, root)
        true_point = DeepRange.of(self.field.dtype).true_value(point, move.depth)
        return jnp.concatenate([time[None], wrapped(true_point, self.angles)])


def _section_key(section: Section | None) -> tuple[Any, ...] | None:
    if section is None:
        return None
    fingerprint = section.function and section.function.fingerprint
    return fingerprint, section.rising, section.falling, section.is_strobe
