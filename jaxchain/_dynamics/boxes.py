"""The typical sizes of a model's states, boxes of states, and even samples of a box."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.field import Field
from .._model.model import Model
from .evaluator import column_evaluator_of
from .units import natural_sizes, with_fallback_sizes

Box = dict[str, tuple[float, float]]
"""The lowest and the highest value of some states, by name."""

_SAME_UNITS_FACTOR = 1e3
"""Two sizes within this factor of each other may well be in the same units."""

_MAX_STATES_TO_MEASURE = 100
"""A larger model is a grid or a network, whose states are in the same units."""

_POPULATION_RANGE = 3
"""With no stated range, a population runs from zero to this many times its initial value."""

_SIGNED_RANGE = 2
"""With no stated range, any other state runs this many times its size to each side of zero."""

_SOBOL_BITS = 52
"""All the bits of a float64's fraction. SciPy's default of 30 would put the points on a grid."""

_ROUNDED_ZERO = 1e-15
"""An initial value under this share of its state's typical size is zero but for rounding.

Such values come from grids like `np.linspace(-1, 1, 99)`, and say nothing of the state's size.
"""


def box_or_default(model: Model, box: Any) -> Box:
    """Return the caller's box after checking it, or the model's default box if `box` is None."""
    return _default_box(model) if box is None else checked_box(model, box)


def checked_box(model: Model, box: Any) -> Box:
    """Return `box` as a `Box`, or refuse it unless it maps states of the model to ranges."""
    if not isinstance(box, Mapping) or not box:
        raise InputError(f"box must map states to their ranges, as in {{'x': (0, 1)}}, not {box!r}")
    for name in box:
        if name in model.params:
            raise InputError(f"a box holds states, and {name!r} is a parameter: put it in vary")
    return {name: model._checked_range(name, ends) for name, ends in box.items()}


def _default_box(model: Model) -> Box:
    """Return the usual range of each state. A population that starts absent is left out."""
    ranges = {name: usual_range(model, name) for name in model.states}
    box = {name: ends for name, ends in ranges.items() if ends != (0, 0)}
    if not box:
        raise InputError("every population starts at zero: give a box")
    return box


def usual_range(model: Model, name: str) -> tuple[float, float]:
    """Return a state's stated range, or else a range that holds its initial value."""
    if name in model.ranges:
        return model.ranges[name]
    if name in model.angles:
        return -math.pi, math.pi
    if name in model.positive:
        return 0.0, _POPULATION_RANGE * model.states[name]
    size = abs(model.states[name])
    if size == 0:
        size = float(typical_sizes(model)[list(model.states).index(name)])
    return -_SIGNED_RANGE * size, _SIGNED_RANGE * size


def initial_sizes(y0: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Return the size of each member's initial values, or the `typical` size where one is zero.

    If all members have the same start, there is only one row.
    """
    if (y0 == y0[:1]).all():
        y0 = y0[:1]
    sizes = np.nan_to_num(abs(y0), nan=1.0, posinf=1.0)
    return np.where(sizes > _ROUNDED_ZERO * typical, sizes, typical)


def typical_sizes(model: Model, field: Field | None = None) -> np.ndarray:
    """Return a positive size for each state, in that state's own units.

    It is the initial value, or else the farther end of the stated range. An angle has the size 1.
    A state with neither gets the largest size of the others, on the guess that they share their
    units. If the field drives that state to a very different size, the driven size is taken.

    Args:
        model: The model.
        field: The model's traced field, if it is at hand. That saves tracing the model again.
    """
    stated = np.array([_stated_size(model, name) for name in model.states], float)
    is_angle = np.isin(list(model.states), model.angles)
    guess = np.where(is_angle, 1, with_fallback_sizes(stated))
    known = np.where(is_angle, 1, stated)
    if known.all() or len(known) > _MAX_STATES_TO_MEASURE:
        return guess

    if field is None or field.dtype != np.float64:
        field = model._field(np.dtype("float64"))
    driven = _natural_sizes_at_start(
        _KeyedField(field.key, field),
        tuple(model.states.values()),
        tuple(model.params.values()),
        tuple(known),
    )
    is_driven = (known == 0) & (driven > 0) & (driven < np.inf)
    in_other_units = (driven > _SAME_UNITS_FACTOR * guess) | (_SAME_UNITS_FACTOR * driven < guess)
    return np.where(is_driven & in_other_units, driven, guess)


def _stated_size(model: Model, name: str) -> float:
    """Return the size that a state's initial value or range shows, or zero if neither does."""
    return abs(model.states[name]) or max(abs(end) for end in model.ranges.get(name, (0,)))


@dataclasses.dataclass(frozen=True)
class _KeyedField:
    """A field that compares by its operations, so that a cache knows a model traced anew."""

    key: Hashable
    field: Field = dataclasses.field(compare=False)


@functools.lru_cache(maxsize=32)
def _natural_sizes_at_start(
    keyed: _KeyedField,
    start: tuple[float, ...],
    params: tuple[float, ...],
    known: tuple[float, ...],
) -> np.ndarray:
    """Return `natural_sizes` for one start. A size is zero where the field does not tell it."""
    y = np.array([start], float)
    p = np.array([params], float)
    try:
        evaluate = column_evaluator_of(keyed.field)
        period = evaluate.period(y, p)  # The diffrax engine traces the field only when it runs.
    except (ValueError, TypeError, NotImplementedError):  # JAX cannot differentiate the field
        return np.zeros(len(start))

    def slopes(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return evaluate(t, y, p)

    return natural_sizes(slopes, y, np.array([known], float), period)[0]


def quasi_random(count: int, dimensions: int, seed: int) -> np.ndarray:
    """Return the first `count` points of a scrambled Sobol' sequence in the unit cube.

    They cover the cube more evenly than random points do (Sobol', 1967).
    """
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, bits=_SOBOL_BITS, rng=seed)
    # SciPy warns unless the number of points that it draws is a power of two.
    exponent = (count - 1).bit_length()
    return sequence.random_base2(exponent)[:count]
