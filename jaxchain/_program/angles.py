"""States that are taken modulo 2π."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np


def wrapped(y: Any, angles: np.ndarray, xp: Any = jnp) -> Any:
    """`y` with its angles, along the last axis, brought into [-π, π)."""
    if not angles.any():
        return y
    return xp.where(angles, y - 2 * math.pi * xp.floor(y * (0.5 / math.pi) + 0.5), y)
