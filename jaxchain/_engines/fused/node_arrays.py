"""How the lowering holds a JAX array: as a NumPy array of nodes, a table or a constant array."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Table:
    """A program's table or readable output. It stays in memory, and can only be indexed."""

    name: str
    dtype: np.dtype
    is_output: bool = False


@dataclass(frozen=True, eq=False)
class ConstantArray:
    """A constant array that is too long to get a node for each entry, such as measured data."""

    values: np.ndarray


def node_array(nodes: Any) -> np.ndarray:
    """Return a node, or a nested list of nodes, as an array."""
    return np.asarray(nodes, dtype=object)


def elementwise(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    """Apply `function` to each element of the broadcast `arrays`, and return an array of nodes."""
    broadcast = np.broadcast(*arrays)
    result = np.empty(broadcast.size, object)
    for position, elements in enumerate(broadcast):
        result[position] = function(*elements)
    return result.reshape(broadcast.shape)


def constant_values(array: np.ndarray | Table | ConstantArray, dtype: Any) -> np.ndarray | None:
    """Return the numbers in an array, or None if any of them is known only at run time."""
    if isinstance(array, ConstantArray):
        return array.values
    if isinstance(array, Table) or not all(node.is_const for node in array.flat):
        return None
    return np.array([node.value for node in array.flat], dtype).reshape(array.shape)
