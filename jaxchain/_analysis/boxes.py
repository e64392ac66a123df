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


def _default_box(model: Model) -> Box:
    """Each state's range, or else a box around its initial value. A population that starts absent stays so."""
    typical = max(map(abs, model.states.values())) or 1.0
    box = {}
    for name, value in model.states.items():
        if name in model.ranges:
            box[name] = model.ranges[name]
        elif name in model.angles:
            box[name] = (-math.pi, math.pi)
        elif name not in model.positive:
            box[name] = (-2 * (abs(value) or typical), 2 * (abs(value) or typical))
        elif value:
            box[name] = (0.0, 3 * value)
    if not box:
        raise InputError("every population starts at zero: give a box")
    return box
