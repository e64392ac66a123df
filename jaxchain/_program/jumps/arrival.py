"""Making a step end where the first guard reaches a bound.

A step that passes a bound is not accepted. It is taken again from the same start, and *aimed* at
the crossing. So no observer ever sees the motion beyond a bound.

Across a step, each guard is taken to follow the cubic that has its values and rates at both ends.
That shows a crossing that is undone within the step, too. If the cubic turns back close to a bound,
the step is aimed at the turn, where the guard is then known exactly.

An aimed step *arrives* if it ends so near to the bound that one step of Euler's method gets there
within the tolerance. Lengths are shares of the step, unless they are called times.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._jax import jnp
from ..control import larger, smaller
from ..seldom import seldom, seldom_nonzero
from .guards import BLUR_SHARE

_EULER_REACH = 0.3
"""Times the root of `rtol`, how far Euler's method may go. Its error is that length squared."""

_MOST_BEND = 0.1  # The guard's rate may change by this share on that way.
_SIMULTANEOUS = 0.1  # times `rtol`: guards that arrive within this of the first arrive with it

_LONGEST_SHORTFALL = 0.05
"""An aimed step that falls short by less than this is taken again, rather than followed by a tiny
one, which would be too short a yardstick for Euler's reach."""
_MOST_TRIES_FOR_SHORTFALL = 4

MOST_TRIES = 50
"""After this many tries a step is accepted as it is, as where a guard has no slope at its bound."""

_CUBIC_ERROR = 0.5
"""The cubic is wrong by at most this times `s²(1 - s)²` times its own curvature. That holds for a
sine if a step covers less than half of its period."""

_AT_AN_END = 1e-6  # A turn this near to an end of the step has that end's value, to 12 digits.

_ALLOWED_MISS = 0.02
"""In the middle of a step, the cubic may miss a guard by this share of its distance from a bound.
This keeps the steps short enough for a guard that changes faster than the states do."""
_WORST_MISS = 30.0  # A larger miss counts as this, so that it can never stall a member.

_ROOT_ITERATIONS = 4  # Each one triples the digits of a simple root.


class GuardsInStep(NamedTuple):
    """The guards across one step. Their slopes are their rates times the step's length."""

    start: Any
    start_slope: Any
    middle: Any
    """This is None for guards that are linear in the states, and so bend no more than those do."""
    end: Any
    end_slope: Any
    lower: Any
    upper: Any
    blur: Any

    def widened(self) -> "GuardsInStep":
        """Return these with bounds that allow for the blur, and that hold the start."""
        lower = smaller(self.start, self.lower - self.blur)
        return self._replace(lower=lower, upper=larger(self.start, self.upper + self.blur))

    @property
    def quadratic(self) -> Any:
        return 3 * (self.end - self.start) - 2 * self.start_slope - self.end_slope

    @property
    def cubic(self) -> Any:
        return self.start_slope + self.end_slope - 2 * (self.end - self.start)

    @property
    def miss(self) -> Any:
        """How far the cubic is off in the middle of the step."""
        if self.middle is None:
            return 0.0
        predicted = (self.start + self.end) / 2 + (self.start_slope - self.end_slope) / 8
        return abs(self.middle - predicted)

    @property
    def greatest_error(self) -> Any:
        """A bound on the cubic's error, which it has in the middle of the step."""
        return (_CUBIC_ERROR / 16) * (abs(self.quadratic) + abs(self.cubic)) + 2 * self.miss

    def at(self, s: Any) -> Any:
        return self.start + s * (self.start_slope + s * (self.quadratic + s * self.cubic))

    def room_at(self, value: Any) -> Any:
        """Return how far a value is inside the bounds, which is negative if it is outside."""
        return smaller(value - self.lower, self.upper - value)


class Finding(NamedTuple):
    """What becomes of an accurate step."""

    is_cut: Any
    length: Any
    """If it is cut, the length to try next. Otherwise what Euler's method must add to it."""
    reached: Any
    """For each guard, 1 if it has arrived at its upper bound, -1 at its lower, and else 0."""


class _Bracket(NamedTuple):
    """For each guard, the part of the step in which it first leaves its bounds, if it does."""

    left: Any
    right: Any
    ends_at_turn: Any
    """Whether the cubic turns back at `right`, and is beyond a bound or close to one there."""
    is_near_miss: Any
    """Whether it is only close."""


def unresolved_error(guards: GuardsInStep) -> Any:
    """Return a squared error for step control, which is above 1 if a cubic is too far off."""
    values = (guards.start, guards.middle, guards.end)
    distance = functools.reduce(larger, [abs(guards.room_at(value)) for value in values])
    ratios = guards.miss / (_ALLOWED_MISS * distance + guards.blur * (1 / BLUR_SHARE))
    ratio = smaller(functools.reduce(lambda most, one: larger(one, most), ratios, 0.0), _WORST_MISS)
    # The miss goes with the fourth power of the step, and a solver's error with about the eighth.
    return ratio**4


def _may_reach_a_bound(guards: GuardsInStep) -> Any:
    """Return whether a bound is near enough to matter. A cubic stays between its Bézier points."""
    beyond_end = guards.end + _LONGEST_SHORTFALL * guards.end_slope
    inner = (guards.start + guards.start_slope / 3, guards.end - guards.end_slope / 3)
    room = [guards.room_at(value) for value in (guards.start, *inner, guards.end, beyond_end)]
    return (functools.reduce(smaller, room) <= guards.greatest_error + guards.blur).any()


def examine(
    guards: GuardsInStep, is_accurate: Any, rtol: Any, tries: Any, is_shortest: Any, most_added: Any
) -> Finding:
    """Decide whether an accurate step stands, arrives at some bounds, or is cut.

    Args:
        guards: The guards, with widened bounds.
        is_accurate: Whether the step would be accepted but for the guards.
        rtol: The solver's tolerance.
        tries: How often the step has been cut already.
        is_shortest: Whether the time cannot resolve a shorter step.
        most_added: How much longer the step may be made.
    """
    is_wanted = is_accurate & _may_reach_a_bound(guards)
    bracket = seldom(is_wanted & _may_turn(guards), _first_bracket(guards), _whole_step(guards))
    decided = _decided(guards, bracket, rtol, tries, is_shortest, most_added)
    finding, needs_root = seldom_nonzero(is_wanted, decided)
    roots = jnp.where(needs_root, _root_between(guards, bracket.left, bracket.right), np.inf)
    length = smaller(functools.reduce(smaller, roots), finding.length)
    return finding._replace(length=seldom(needs_root.any(), length, finding.length))


def _decided(
    guards: GuardsInStep,
    bracket: _Bracket,
    rtol: Any,
    tries: Any,
    is_shortest: Any,
    most_added: Any,
) -> tuple[Finding, Any]:
    """Return the finding, and the guards whose roots may cut the step shorter still."""
    stops_inside = bracket.ends_at_turn
    is_outside = guards.room_at(guards.end) < 0
    must_stand = is_shortest | (tries >= MOST_TRIES)
    goes_up = jnp.where(is_outside, guards.end > guards.upper, guards.end_slope > 0)
    shortfall = jnp.where(goes_up, guards.upper, guards.lower) - guards.end
    added = shortfall / guards.end_slope

    bend = abs(added * (guards.end_slope - guards.start_slope))
    is_in_reach = (abs(added) < _EULER_REACH * jnp.sqrt(rtol)) & (added <= most_added)
    is_in_reach &= bend < _MOST_BEND * abs(guards.end_slope)
    is_on_bound = (tries > 0) & (abs(shortfall) <= guards.blur / 2) & (guards.end_slope != 0)
    arrives = (is_in_reach | is_on_bound) & ~stops_inside
    arrives |= must_stand & (is_outside | is_on_bound)
    back_to_bound = jnp.where(is_outside & (added > -1) & (added < 0), added, 0)
    arrival = jnp.where(arrives, jnp.where(is_in_reach, added, back_to_bound), np.inf)
    first_arrival = functools.reduce(smaller, arrival)
    leeway = _SIMULTANEOUS * rtol + larger(guards.blur / abs(guards.end_slope), 0.0)
    has_reached = arrives & (arrival <= first_arrival + leeway)

    is_short = (added > 0) & (added < smaller(most_added, _LONGEST_SHORTFALL)) & ~arrives.any()
    is_short &= (tries > 0) & (tries < _MOST_TRIES_FOR_SHORTFALL)
    stop = jnp.where(stops_inside, bracket.right, jnp.where(is_short, 1 + added, np.inf))
    next_length = functools.reduce(smaller, jnp.where(arrives, np.inf, stop))
    needs_root = (is_outside | stops_inside) & ~bracket.is_near_miss & ~arrives & ~must_stand
    is_cut = ((next_length < np.inf) & ~must_stand) | needs_root.any()
    reached = jnp.where(has_reached & ~is_cut, jnp.where(goes_up, 1, -1), 0).astype(np.int32)
    length = jnp.where(is_cut, next_length, jnp.where(arrives.any(), first_arrival, 0))
    return Finding(is_cut, length, reached), needs_root


def _may_turn(guards: GuardsInStep) -> Any:
    """Return whether some cubic's slope may change its sign, as its Bézier points do."""
    middle = guards.start_slope + guards.quadratic
    slopes = (guards.start_slope, middle, guards.end_slope)
    return ((functools.reduce(smaller, slopes) < 0) & (functools.reduce(larger, slopes) > 0)).any()


def _whole_step(guards: GuardsInStep) -> _Bracket:
    nowhere = jnp.zeros(len(guards.start), bool)
    return _Bracket(jnp.zeros_like(guards.start), jnp.ones_like(guards.start), nowhere, nowhere)


def _first_bracket(guards: GuardsInStep) -> _Bracket:
    """Narrow the whole step down by the cubics' turns."""
    left, right, is_found, is_close = _whole_step(guards)
    for turn in _turns(guards):
        value = guards.at(turn)
        is_maximum = guards.quadratic + 3 * turn * guards.cubic < 0
        room = jnp.where(is_maximum, guards.upper - value, value - guards.lower)
        error = guards.greatest_error * (4 * turn * (1 - turn)) ** 2
        is_inside_step = (turn > 0) & (turn < 1) & ~is_found
        stops = is_inside_step & (turn > _AT_AN_END) & (turn < 1 - _AT_AN_END) & (room < error)
        is_close |= stops & (room >= 0)
        left = jnp.where(is_inside_step & ~stops, turn, left)
        right = jnp.where(stops, turn, right)
        is_found |= stops
    return _Bracket(left, right, is_found, is_close)


def _turns(guards: GuardsInStep) -> tuple[Any, Any]:
    """Return the zeros of each cubic's slope in rising order. They are NaN if it has none."""
    # In units of the largest coefficient, nothing underflows for a very rare population.
    size = abs(guards.start_slope) + abs(guards.quadratic) + abs(guards.cubic)
    a, b, c = (
        each * (1 / size) for each in (3 * guards.cubic, guards.quadratic, guards.start_slope)
    )
    root = jnp.sqrt(b * b - a * c)
    stable_sum = -(b + jnp.where(b < 0, -root, root))
    one = c / stable_sum
    other = stable_sum / a
    return smaller(other, one), jnp.where(other < one, one, other)


def _root_between(guards: GuardsInStep, left: Any, right: Any) -> Any:
    """Return where each cubic passes a bound, given that it runs one way from `left` to `right`.

    Each iteration solves the parabola that touches the cubic, which is sound even beside a turn.
    """
    goes_up = guards.at(right) > guards.at(left)
    bound = jnp.where(goes_up, guards.upper, guards.lower)
    scale = 1 / (guards.at(right) - guards.at(left))
    s = left
    for _ in range(_ROOT_ITERATIONS):
        excess = (guards.at(s) - bound) * scale
        slope = (guards.start_slope + s * (2 * guards.quadratic + 3 * s * guards.cubic)) * scale
        half_bend = (guards.quadratic + 3 * s * guards.cubic) * scale
        left = jnp.where(excess <= 0, s, left)
        right = jnp.where(excess > 0, s, right)
        s = s - 2 * excess / (slope + jnp.sqrt(slope * slope - 4 * excess * half_bend))
        s = jnp.where((s >= left) & (s <= right), s, (left + right) / 2)
    return s
