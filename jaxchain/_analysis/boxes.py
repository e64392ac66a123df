"""Boxes of states, and samples of them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.model import Model

Box = dict[str, tuple[float, float]]


def chosen_box(model: Model, box: Any) -> Box:
    return _default_box(model) if box is None else checked_box(model, box)


def typical_sizes(model: Model) -> np.ndarray:
    """Of each state: its initial value, or else what its range or the other states suggest."""
    sizes = np.array([abs(v) or max(map(abs, model.ranges.get(name, (0,)))) for name, v in model.states.items()], float)
    return np.where(np.isin(list(model.states), model.angles), 1, np.where(sizes > 0, sizes, sizes.max() or 1))


def quasi_random(count: int, dimensions: int, seed: int) -> np.ndarray:
    """The first points of a scrambled Sobol' sequence in the unit cube."""
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, bits=52, rng=seed).random_base2((count - 1).bit_length())[:count]


def checked_box(model: Model, box: Any) -> Box:
    if not isinstance(box, Mapping) or not box:
        raise InputError(f"box must map states to their ranges, as in {{'x': (0, 1)}}, not {box!r}")
    for name in box:
        if name in model.params:
            raise InputError(f"a box holds states, and {name!r} is a parameter: put it in vary")
    return {name: model._range(name, ends) for name, ends in box.items()}


def usual_range(model: Model, name: str) -> tuple[float, float]:
    """A state's stated range, or else one around its initial value."""
    if name in model.ranges:
        return model.ranges[name]
    if name in model.angles:
        return -math.pi, math.pi
    if name in model.positive:
        return 0.0, 3 * model.states[name]
    size = abs(model.states[name]) or max(map(abs, model.states.values())) or 1.0
    return -2 * size, 2 * size


def _default_box(model: Model) -> Box:
    """A population that starts absent stays so."""
    box = {name: ends for name in model.states if (ends := usual_range(model, name)) != (0, 0)}
    if not box:
        raise InputError("every population starts at zero: give a box")
    return box
