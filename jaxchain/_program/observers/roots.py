"""Locating the roots of event functions inside the step in which they change sign.

An *event function* is any function `g` of the solution, such as a state's slope for its peaks. Let
`s` be the fraction of the step, from 0 to 1. Each probe evaluates `g` at one `s`, with a solver
step of its own. Probes are dear, so the first guess is made as good as the step's ends allow.

1. Across the step, `g` is taken to be the parabola `g₀ + (g₁ - g₀)·s + bend·s·(1 - s)`. The first
   guess is the secant's root, improved by one step of Newton's method on this parabola.
2. A probe at `c`, in the bracket `a < c < b`, gives a third value of `g`. Newton's correction
   `-g(c)/g'(c)` takes its slope from the parabola through the three values.
3. If the correction is small enough, the root is found. Otherwise the bracket shrinks to the side
   that holds the root, and the next probe is at the corrected point, or in the middle if that
   point lies outside.

This is Newton's method safeguarded by bisection (Press et al., 2007, section 9.4). If several
functions change sign in one step, their roots are located one after the other.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jax import jnp
from ..base import Specs, Values, spec
from ..seldom import seldom_changed
from .base import Move

_MOST_PROBES = 40
"""Enough bisections to find a jump, on which Newton's method fails, to 1e-12 of the step."""

# How well an event's time must be known, as a share of the step. An error in a peak's time changes
# its height only to second order. At a return or a crossing, the states change to first order.
_PEAK_PRECISION = 3e-3
_CROSSING_PRECISION = 1e-5

_ROUGH_BOUND = 3
"""The bound in `_is_close_enough` may be this many times `rtol`, as its `K` is well below 1."""


class Root(NamedTuple):
    """The root that an iteration has located. The other fields count only if `found`."""

    found: Any
    which: Any
    """A flag for each event function, which is set for the one with this root."""
    falling: Any
    """Whether the function passes from positive to negative."""
    delay: Any
    """The time from the probe's end to the root. It is small enough for one step of Euler's."""


class _Bracket(NamedTuple):
    """Fractions `a < c < b` of the step, and the function at `a` and `b`. The probe goes to `c`."""

    a: Any
    c: Any
    b: Any
    at_a: Any
    at_b: Any


def root_state(count: int, real: np.dtype) -> Specs:
    """Declare the state that an observer needs to locate the roots of `count` functions."""
    return {
        # The functions that changed sign in the last accepted step, and still await their roots.
        "pending": spec(bool, count),
        # Three rows: each function at that step's start, at its end, and its bend in between.
        "ends": spec(real, 3, count),
        # That step's length.
        "span": spec(np.float64),
        # The `_Bracket` of the first pending function.
        "bracket": spec(real, len(_Bracket._fields)),
        # The number of probes that have been spent on that function.
        "probes": spec(np.int32),
    }


def next_probe(state: Values) -> tuple[Any, Any]:
    """Return whether a root is still to be located, and the length of the probe for it."""
    is_pending = state["pending"].any()
    fraction = state["bracket"][_Bracket._fields.index("c")]
    return is_pending, fraction * state["span"]


def seeks_fall(state: Values) -> Any:
    """Return whether the function whose root is being sought passes from positive to negative."""
    return state["bracket"][_Bracket._fields.index("at_a")] > 0


def read_probe(
    state: Values, at_end: Any, is_crossing: Any, rtol: Any | None
) -> tuple[Values, Root]:
    """Learn from a probe. The results mean nothing if the iteration was something else.

    Args:
        state: It holds the entries of `root_state`.
        at_end: Each function at the probe's end.
        is_crossing: For each function, whether all states are wanted at its root, and not only
            the height of a peak.
        rtol: The solver's tolerance, or None if a function may jump.

    Returns:
        The entries of the state that change, and the root that the probe has found, if any.
    """
    which = first_flag(state["pending"])
    bracket = _Bracket(*state["bracket"])
    at_c = pick(which, at_end)
    left = bracket.c - bracket.a
    right = bracket.b - bracket.c
    # The parabola's slope at c is this, divided by left·right·(left + right).
    scaled_slope = (at_c - bracket.at_a) * right * right + (bracket.at_b - at_c) * left * left
    correction = -at_c * left * right * (left + right) / scaled_slope
    stays_inside = (correction > -left) & (correction < right)
    cannot_improve = (at_c == 0) | (left * right == 0) | (state["probes"] >= _MOST_PROBES)
    if "stage" in state:  # A jump is a move of no length.
        cannot_improve |= state["span"] == 0
    is_close = _is_close_enough(abs(correction), left * right, pick(which, is_crossing), rtol)
    found = cannot_improve | is_close
    changes = {
        "pending": state["pending"] & ~(which & found),
        "bracket": _narrowed_bracket(bracket, at_c, correction, stays_inside),
        "probes": state["probes"] + 1,
    }
    delay = jnp.where(cannot_improve, 0, correction) * state["span"]
    return changes, Root(found, which, seeks_fall(state), delay)


def begin_search(state: Values, move: Move, ends: Any, crossed: Any, has_found: Any) -> Values:
    """Return the entries of `root_state`, with the search for the next root begun if one is due.

    Args:
        state: It holds those entries, with what any probe has changed.
        move: This iteration's step or probe.
        ends: Each function at the move's start, at its end, and its bend, as three rows.
        crossed: The functions that changed sign in the move, and whose roots are wanted.
        has_found: Whether a probe has just found a root.
    """
    pending = jnp.where(move.advanced, crossed, state["pending"])
    ends = jnp.where(move.advanced, ends, state["ends"])
    changes = {
        "ends": ends,
        "span": jnp.where(move.advanced, move.dt, state["span"]),
        "bracket": _first_bracket(*pick(first_flag(pending), ends.T)),
        "probes": np.int32(0),
    }
    begins = (move.advanced | has_found) & pending.any()
    return {"pending": pending} | seldom_changed(begins, changes, state)


def _is_close_enough(distance: Any, sides: Any, is_crossing: Any, rtol: Any | None) -> Any:
    """Return whether a probe at this `distance` from a root, in steps, needs no further one.

    `sides` is the product of its distances from the bracket's ends. For a smooth function, the
    relative error of the parabola's slope goes with that. So a crossing's states are wrong by about
    `K·distance·(sides + distance)`, and a peak's height by `distance` times that. At a loose
    tolerance, this is soon below the solver's own error.
    """
    real = distance.dtype.type
    is_precise = distance < jnp.where(is_crossing, real(_CROSSING_PRECISION), real(_PEAK_PRECISION))
    if rtol is None:
        return is_precise
    bound = distance * (sides + distance)
    return is_precise | (jnp.where(is_crossing, bound, bound * distance) < _ROUGH_BOUND * rtol)


def _first_bracket(start: Any, end: Any, bend: Any) -> Any:
    """Return the whole step as a bracket, with the first guess at the root."""
    secant = start / (start - end)
    guess = secant - bend * secant * (1 - secant) / (end - start + bend * (1 - 2 * secant))
    guess = jnp.where((guess > 0) & (guess < 1), guess, secant)
    return jnp.stack(_Bracket(jnp.zeros_like(guess), guess, jnp.ones_like(guess), start, end))


def _narrowed_bracket(bracket: _Bracket, at_c: Any, correction: Any, stays_inside: Any) -> Any:
    """Return the side of a bracket that holds the root, with the next point to probe."""
    root_is_later = (at_c > 0) == (bracket.at_a > 0)
    a = jnp.where(root_is_later, bracket.c, bracket.a)
    at_a = jnp.where(root_is_later, at_c, bracket.at_a)
    b = jnp.where(root_is_later, bracket.b, bracket.c)
    at_b = jnp.where(root_is_later, bracket.at_b, at_c)
    c = jnp.where(stays_inside, bracket.c + correction, (a + b) * 0.5)
    return jnp.stack(_Bracket(a, c, b, at_a, at_b))


def pick(which: Any, values: Any) -> Any:
    """Return the entry of `values`, along its first axis, whose flag in `which` is set.

    With no flag set, this is the first entry. It is a chain of selections and not an index, so that
    the values can stay in registers.
    """
    chosen = values[0]
    for flag, value in zip(which[1:], values[1:], strict=True):
        chosen = jnp.where(flag, value, chosen)
    return chosen


def first_flag(flags: Any) -> Any:
    """Return the flags with all cleared but the first that is set."""
    any_earlier = np.False_
    only_first = []
    for flag in flags:
        only_first.append(flag & ~any_earlier)
        any_earlier |= flag
    return jnp.stack(only_first) if only_first else flags
