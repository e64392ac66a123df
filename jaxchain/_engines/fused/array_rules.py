"""JAX primitives that move or combine elements, over NumPy arrays of nodes.

A rule takes the jaxpr's equation and its arguments, and returns one array or a list of arrays.
Moving elements costs nothing in the kernel, because it only rearranges nodes.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._jax import lax
from ..base import Unsupported
from .elementary.basic import clip, is_nan
from .graph import I32, Node
from .node_arrays import Table, constant_values, elementwise, node_array
from .scalar_rules import SCALAR_RULES

ArrayRule = Callable[..., Any]

_MAX_PLACEMENTS = 512
"""A computed index into an array of nodes costs one selection for each place that it can mean."""

_OUT_OF_RANGE = -1
"""What JAX is told to gather for an index past the end. No element has this position."""


def _broadcast_in_dim(eqn: Any, x: np.ndarray) -> np.ndarray:
    shape = [1] * len(eqn.params["shape"])
    for size, axis in zip(x.shape, eqn.params["broadcast_dimensions"], strict=True):
        shape[axis] = size
    return np.broadcast_to(x.reshape(shape), eqn.params["shape"])


def _squeeze(eqn: Any, x: np.ndarray) -> np.ndarray:
    return x.reshape(eqn.outvars[0].aval.shape)


def _reshape(eqn: Any, x: np.ndarray) -> np.ndarray:
    permutation = eqn.params.get("dimensions")
    if permutation is not None:
        x = x.transpose(permutation)
    return x.reshape(eqn.outvars[0].aval.shape)


def _slice(eqn: Any, x: np.ndarray) -> np.ndarray:
    strides = eqn.params["strides"] or [1] * x.ndim
    slices = map(slice, eqn.params["start_indices"], eqn.params["limit_indices"], strides)
    return node_array(x[tuple(slices)])


def _split(eqn: Any, x: np.ndarray) -> list[np.ndarray]:
    return np.split(x, np.cumsum(eqn.params["sizes"])[:-1], eqn.params["axis"])


def _unstack(eqn: Any, x: np.ndarray) -> list[np.ndarray]:
    return [node_array(part) for part in np.moveaxis(x, eqn.params["axis"], 0)]


def _pad(eqn: Any, x: np.ndarray, fill: np.ndarray) -> np.ndarray:
    """Pad before, after and between the elements. A negative padding cuts elements off."""
    result = np.full(eqn.outvars[0].aval.shape, fill.item(), object)
    for index in np.ndindex(x.shape):
        paddings = zip(index, eqn.params["padding_config"], strict=True)
        place = [before + i * (between + 1) for i, (before, _, between) in paddings]
        if all(0 <= i < size for i, size in zip(place, result.shape, strict=True)):
            result[tuple(place)] = x[index]
    return result


class _Placement(NamedTuple):
    """One place where a window can lie in an array, and the condition that it lies there."""

    condition: Node
    window: tuple[slice, ...]


def _placements(
    shape: Sequence[int], window_shape: Sequence[int], starts: Sequence[np.ndarray]
) -> list[_Placement]:
    """List the places of a window whose start on each axis may be computed at run time.

    As in JAX, a window that would stick out is moved back into the array.
    """
    options_by_axis = []
    for length, size, start in zip(shape, window_shape, starts, strict=True):
        first = clip(start.item(), 0, length - size)
        possible = [int(first.value)] if first.is_const else range(length - size + 1)
        options_by_axis.append([(first.apply("eq", i), slice(i, i + size)) for i in possible])
    if math.prod(map(len, options_by_axis)) > _MAX_PLACEMENTS:
        raise Unsupported(f"it looks up a computed index in more than {_MAX_PLACEMENTS} values")
    placements = []
    for options in itertools.product(*options_by_axis):
        conditions, window = zip(*options, strict=True)
        placements.append(_Placement(functools.reduce(SCALAR_RULES["and"], conditions), window))
    return placements


def _dynamic_slice(eqn: Any, x: np.ndarray | Table, *starts: np.ndarray) -> np.ndarray:
    """Read a window: from a table by loads, and from an array of nodes by selections."""
    window_shape = eqn.params["slice_sizes"]
    if isinstance(x, Table):
        start = starts[0].item().to(I32)
        if x.is_output:
            places = [(x.name, column) for column in range(window_shape[1])]
            return node_array([[start.graph.node("read", (start,), x.dtype, at) for at in places]])
        offsets = range(window_shape[0])
        loads = [start.graph.node("load", (start + i,), x.dtype, x.name) for i in offsets]
        return node_array(loads)
    first, *others = _placements(x.shape, window_shape, starts)
    result = x[first.window]
    for condition, window in others:
        result = elementwise(condition.where, x[window], result)
    return result


def _dynamic_update_slice(
    eqn: Any, x: np.ndarray, update: np.ndarray, *starts: np.ndarray
) -> np.ndarray:
    result = x.copy()
    for condition, window in _placements(x.shape, update.shape, starts):
        result[window] = elementwise(condition.where, update, result[window])
    return result


def _constant_indices(eqn: Any, indices: np.ndarray) -> np.ndarray:
    values = constant_values(indices, eqn.invars[1].aval.dtype)
    if values is None:
        raise Unsupported(f"it uses {eqn.primitive.name} with computed indices")
    return values


def _flat_positions(x: np.ndarray) -> np.ndarray:
    return np.arange(x.size).reshape(x.shape)


def _gather(eqn: Any, x: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Let JAX gather the elements' positions, so that its own rules decide what goes where."""
    params = {**eqn.params, "fill_value": _OUT_OF_RANGE}
    gathered = eqn.primitive.bind(_flat_positions(x), _constant_indices(eqn, indices), **params)
    sources = np.asarray(gathered)
    if (sources < 0).any():
        raise Unsupported("it indexes past the end of an array")
    return node_array(x.ravel()[sources])


def _scatter_targets(
    eqn: Any, x: np.ndarray, indices: np.ndarray, updates: np.ndarray
) -> np.ndarray:
    """Return the flat position in `x` of each update, from the scatter's transpose, a gather."""
    numbers = eqn.params["dimension_numbers"]
    gather_numbers = lax.GatherDimensionNumbers(
        numbers.update_window_dims,
        numbers.inserted_window_dims,
        numbers.scatter_dims_to_operand_dims,
        numbers.operand_batching_dims,
        numbers.scatter_indices_batching_dims,
    )
    dropped_axes = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    window_sizes = iter(updates.shape[axis] for axis in numbers.update_window_dims)
    slice_sizes = [1 if axis in dropped_axes else next(window_sizes) for axis in range(x.ndim)]
    targets = lax.gather(
        _flat_positions(x),
        _constant_indices(eqn, indices),
        gather_numbers,
        slice_sizes,
        mode=eqn.params["mode"],
        fill_value=_OUT_OF_RANGE,
    )
    return np.asarray(targets)


def _scatter(combine: Callable[[Node, Node], Node]) -> ArrayRule:
    """Return the rule that replaces each indexed element by `combine(element, update)`."""

    def rule(eqn: Any, x: np.ndarray, indices: np.ndarray, updates: np.ndarray) -> np.ndarray:
        """Apply the updates in order, and drop those that are out of range."""
        targets = _scatter_targets(eqn, x, indices, updates)
        result = x.flatten()
        for target, update in zip(targets.flat, updates.flat, strict=True):
            if target >= 0:
                result[target] = combine(result[target], update)
        return result.reshape(x.shape)

    return rule


def _reduce_axes(
    x: np.ndarray, axes: Sequence[int], reduce_row: Callable[[list[Node]], Node]
) -> np.ndarray:
    """Remove `axes`, by applying `reduce_row` to each list of the elements along them."""
    if x.size == 0:
        raise Unsupported("it reduces an empty array")
    kept_axes = [axis for axis in range(x.ndim) if axis not in axes]
    shape = [x.shape[axis] for axis in kept_axes]
    rows = x.transpose(*kept_axes, *axes).reshape(math.prod(shape), -1)
    return node_array([reduce_row(list(row)) for row in rows]).reshape(shape)


def _reduction(op: str) -> ArrayRule:
    """Return the rule that combines elements from first to last by the primitive `op`."""

    def reduce_row(row: list[Node]) -> Node:
        return functools.reduce(SCALAR_RULES[op], row)

    return lambda eqn, x: _reduce_axes(x, eqn.params["axes"], reduce_row)


def _index_of_extreme(comparison: str) -> ArrayRule:
    """Return the rule of `argmax` (for `gt`) or `argmin` (for `lt`)."""

    def first_extreme(row: list[Node], dtype: np.dtype) -> Node:
        """Return the index of the first extreme or, as in NumPy, that of the first NaN."""
        extreme = row[0]
        index = extreme.graph.const(0, dtype)
        for position, node in enumerate(row[1:], 1):
            wins = SCALAR_RULES[comparison](node, extreme) | (is_nan(node) & ~is_nan(extreme))
            extreme = wins.where(node, extreme)
            index = wins.where(position, index)
        return index

    def rule(eqn: Any, x: np.ndarray) -> np.ndarray:
        dtype = eqn.outvars[0].aval.dtype
        return _reduce_axes(x, eqn.params["axes"], lambda row: first_extreme(row, dtype))

    return rule


def _cumulative(op: str) -> ArrayRule:
    """Return the rule that accumulates along an axis by the primitive `op`."""

    def rule(eqn: Any, x: np.ndarray) -> np.ndarray:
        """Accumulate in a copy of `x`, through a view that has the axis first."""
        result = x.copy()
        layers = np.moveaxis(result, eqn.params["axis"], 0)
        if eqn.params["reverse"]:
            layers = layers[::-1]
        for i in range(1, len(layers)):
            layers[i, ...] = elementwise(SCALAR_RULES[op], layers[i - 1, ...], layers[i, ...])
        return result

    return rule


def _as_matrices(
    x: np.ndarray, batch_axes: Sequence[int], summed_axes: Sequence[int], dtype: np.dtype
) -> np.ndarray:
    """Convert an operand of a product to `dtype`, and to the axes `[batch, free, summed]`."""
    free_axes = [axis for axis in range(x.ndim) if axis not in (*summed_axes, *batch_axes)]
    groups = (batch_axes, free_axes, summed_axes)
    shape = [math.prod(x.shape[axis] for axis in group) for group in groups]
    transposed = x.transpose([*batch_axes, *free_axes, *summed_axes])
    return elementwise(lambda node: node.to(dtype), transposed).reshape(shape)


def _dot_general(eqn: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Write out a batched matrix product as sums of products."""
    if a.size == 0 or b.size == 0:
        raise Unsupported("it multiplies empty matrices")
    (a_summed, b_summed), (a_batch, b_batch) = eqn.params["dimension_numbers"]
    result_type = eqn.outvars[0].aval
    a_matrices = _as_matrices(a, a_batch, a_summed, result_type.dtype)
    b_matrices = _as_matrices(b, b_batch, b_summed, result_type.dtype)
    entries = []
    for rows, columns in zip(a_matrices, b_matrices, strict=True):
        for row, column in itertools.product(rows, columns):
            products = map(SCALAR_RULES["mul"], row, column)
            entries.append(functools.reduce(SCALAR_RULES["add"], products))
    return node_array(entries).reshape(result_type.shape)


ARRAY_RULES: dict[str, ArrayRule] = {
    # These mean nothing in a kernel of real numbers.
    **dict.fromkeys(("copy", "copy_p", "stop_gradient", "real", "conj"), lambda eqn, x: x),
    **dict.fromkeys(("device_put", "optimization_barrier"), lambda eqn, *xs: list(xs)),
    # Shapes
    "reshape": _reshape,
    "squeeze": _squeeze,
    "broadcast_in_dim": _broadcast_in_dim,
    "slice": _slice,
    "pad": _pad,
    "transpose": lambda eqn, x: x.transpose(eqn.params["permutation"]),
    "rev": lambda eqn, x: np.flip(x, eqn.params["dimensions"]),
    "tile": lambda eqn, x: np.tile(x, eqn.params["reps"]),
    "concatenate": lambda eqn, *xs: np.concatenate(xs, eqn.params["dimension"]),
    "stack": lambda eqn, *xs: np.stack(xs, eqn.params["axis"]),
    "unstack": _unstack,
    "split": _split,
    # Indexing. JAX spells the scatters with a hyphen or an underscore.
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    "scatter": _scatter(lambda element, update: update),
    **{
        f"scatter{separator}{op}": _scatter(SCALAR_RULES[op])
        for separator in "-_"
        for op in ("add", "sub", "mul", "min", "max")
    },
    # Reductions
    "reduce_sum": _reduction("add"),
    "reduce_prod": _reduction("mul"),
    "reduce_max": _reduction("max"),
    "reduce_min": _reduction("min"),
    "reduce_and": _reduction("and"),
    "reduce_or": _reduction("or"),
    "cumsum": _cumulative("add"),
    "cumprod": _cumulative("mul"),
    "cummax": _cumulative("max"),
    "cummin": _cumulative("min"),
    "argmax": _index_of_extreme("gt"),
    "argmin": _index_of_extreme("lt"),
    "dot_general": _dot_general,
}
