"""One attempted step of a trajectory, and the measure of its error.

The stepper knows only a system of equations. This module adds what the model says of its states:

- A population's error is relative, however rare it is. It never turns negative, and stays at zero
  for as long as the field pushes it down.
- An angle's error is absolute.
- Any other state has the usual tolerance, `atol + rtol·|y - origin|`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._jax import jnp
from .._model.field import Field
from . import fast_vectors
from .base import Values
from .control import larger, squared_error
from .observers.base import Move
from .stepper import Attempt, Request, Stepper
from .tangents import Tangents


class Proposal(NamedTuple):
    """A step that has been computed, but not yet accepted or rejected."""

    move: Move
    """The step as an observer sees it. Its flag `advanced` is still false."""
    end: Values
    """The entries of the program's state that change if the step is accepted."""
    error_squared: Any
    """In units of the tolerance, so that a step is accurate enough if this is at most 1."""
    stiffness: Any
    """As in `Attempt`."""


def propose_step(
    field: Field,
    stepper: Stepper,
    tangents: Tangents,
    start: Values,
    given: Values,
    *,
    rhs: Callable[..., Any],
    dt: Any,
    flexible: Any,
    probing: Any,
) -> Proposal:
    """Take a step of length `dt`, or a shorter one if `flexible`, and measure its error.

    `rhs(t, y, p)` is the field. `start` holds the entries of the state that a step sets out
    from. `probing` is only passed on to the observer.
    """
    n = field.n_states
    positive = np.array(field.positive)
    y = start["y"][:n]
    f = start["f"][:n]
    depth = start["depth"]
    absent = positive & (y == 0)
    held = absent & (f < 0)  # a harvest cannot take what is not there
    atol = jnp.where(positive & ~absent, 0, given["atol"])
    size = magnitude(field, y, given)

    scale = _extended_scale(tangents, size + atol / given["rtol"], start, given)
    request = Request(
        rhs=tangents.extended_field(rhs, ~held, stepper.implicit, given["p"]),
        t=start["t"],
        y=start["y"],
        f=start["f"],
        dt=dt,
        flexible=flexible,
        moving=tangents.joined(~held, jnp.tile(~held, tangents.count), True),
        size=scale,
        rtol=given["rtol"],
        states=n,
        vectors=tangents.count - tangents.with_normal,
    )
    attempt = stepper.attempt(request)

    y1, error = kept_from_negative(attempt, positive, held)
    tolerance = atol + given["rtol"] * larger(magnitude(field, y1, given), size)
    tolerance = larger(tolerance, np.finfo(y.dtype).tiny)
    error_squared = squared_error(error, tolerance)

    extended_y1 = jnp.concatenate([y1, attempt.y[n:]])
    extended_f1 = attempt.f
    growth = start["tally"]
    end = {}
    if tangents.count:
        emptied = positive & (y1 == 0) & (attempt.f[:n] < 0)
        vectors = tangents.after_step(
            extended_y1, extended_f1, attempt.error, start["tally"], given, tolerance, emptied
        )
        extended_y1, extended_f1, growth, tangent_error, _ = vectors
    if tangents.measured and stepper.implicit:
        growth, tangent_error, end["decay"] = fast_vectors.corrected(
            tangents, start, vectors, attempt.dt, given["weights"]
        )
    if tangents.count and stepper.implicit:
        end["halvings"] = fast_vectors.halvings(start, growth)
    if tangents.measured or tangents.are_derivatives:
        # Once a population has sunk out of the deep range, its rate of decline may have no bound.
        # The vectors could then follow it only in ever shorter steps, so their error is ignored.
        tangents_decide = (tangent_error > error_squared) & ~(absent & (depth > 0)).any()
        error_squared = jnp.where(tangents_decide, tangent_error, error_squared)

    move = Move(
        probing=probing,
        advanced=np.False_,
        t=start["t"],
        dt=attempt.dt,
        y=y,
        f=f,
        y1=y1,
        f1=extended_f1[:n],
        depth=depth,
        tolerance=tolerance,
        growth=growth,
        vectors=tangents.vectors(extended_y1),
    )
    end |= {"y": extended_y1, "f": extended_f1, "tally": growth[: tangents.tally_size]}
    return Proposal(move, end, error_squared, attempt.stiffness)


def magnitude(field: Field, y: Any, given: Values) -> Any:
    """Return the size of each state, to which the relative tolerance applies."""
    distance = abs(jnp.where(np.array(field.positive), y, y - given["origin"]))
    return jnp.where(np.array(field.angles), 1, distance)


def _extended_scale(tangents: Tangents, scale: Any, start: Values, given: Values) -> Any:
    """Append the sizes of the tangent vectors' components to the states' sizes `scale`."""
    if not tangents.count:
        return scale
    vector_scale = abs(tangents.vectors(start["y"])) + tangents.sizes_of_vectors(scale, given)
    return tangents.joined(scale, vector_scale, 1)


def kept_from_negative(attempt: Attempt, positive: np.ndarray, held: Any) -> tuple[Any, Any]:
    """Return the states at a step's end, with no population below zero, and their errors.

    Two things count as errors beside the solver's own estimate: how far a population overshot
    zero, and what a `held` one would have gained since the field turned upward. So step control
    finds the moments at which a population empties and refills.
    """
    n = len(positive)
    y1 = attempt.y[:n]
    negative = positive & (attempt.y[:n] < 0)
    missed_gain = attempt.dt.astype(y1.dtype) * larger(attempt.f[:n], 0.0)
    error = jnp.where(held, missed_gain, attempt.error[:n])
    error = jnp.where(negative, abs(error) - y1, error)
    return jnp.where(negative, 0, y1), error
