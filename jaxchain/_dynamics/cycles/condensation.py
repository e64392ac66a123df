"""Reducing the linear equations of collocation to a few, in the two ends of the period.

Each interval's equations give its later nodes from its first. Neighbouring intervals are then
joined in pairs, until only the two ends are left. While a disturbance grows little over a pair,
their maps are simply multiplied. After that each edge is eliminated by a QR factorisation, which
stays accurate however unstable the orbit is (Wright, 1992). All those of one round take one call.

The *outer unknowns* are the coordinates at the first node and at the last, the logarithm of the
period, the free parameters, and a last entry of 1 that multiplies the residuals.
"""

from typing import NamedTuple

import numpy as np

_MOST_GROWTH = 1e3
"""Maps are multiplied while no entry of a product passes this, which costs three digits."""


class Condensed(NamedTuple):
    """The linear equations of all intervals, in terms of the outer unknowns."""

    rows: np.ndarray
    """The `n` equations that are left. Each row times the outer unknowns is zero.

    Their parts in the two ends are orthonormal.
    """
    expansion: np.ndarray
    """It gives all unknowns of an orbit from the outer ones."""


def condense(blocks: np.ndarray, shared: np.ndarray) -> Condensed:
    """Eliminate all unknowns but the outer ones.

    Args:
        blocks: The factors `[interval, equation, node of the interval, coordinate]`.
        shared: The columns of the period, of the parameters and of the residuals, which every
            equation has, as `[interval, equation, column]`.
    """
    intervals, equations, _, n = blocks.shape
    later = blocks[:, :, 1:].reshape(intervals, equations, -1)
    from_first = -np.linalg.solve(later, np.concatenate([blocks[:, :, 0], shared], axis=2))
    # A map is made square by passing the shared unknowns on unchanged.
    maps = np.tile(np.eye(from_first.shape[2]), (intervals, 1, 1))
    maps[:, :n] = from_first[:, -n:]
    rows, edges = _chain(maps, n)

    nodes = from_first @ edges[:-1]
    nodes[:, -n:] = edges[1:, :n]
    width = edges.shape[2]
    expansion = np.vstack([edges[0, :n], nodes.reshape(-1, width), edges[0, n:-1]])
    triangle = np.asarray(np.linalg.qr(rows[:, : 2 * n].T, mode="r"))
    return Condensed(np.linalg.solve(triangle.T, rows), expansion)


def _chain(maps: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the equations between the two ends, and each edge in terms of the outer unknowns.

    `maps[i]` leads from the edge `i` to the next. An edge has the shared unknowns too.
    """
    count, size, _ = maps.shape
    paired = count - count % 2
    products = maps[1:paired:2] @ maps[0:paired:2]
    edges = np.empty((count + 1, size, n + size))
    if paired and abs(products[:, :n, :n]).max() < _MOST_GROWTH:
        rows, coarse = _chain(np.concatenate([products, maps[paired:]]), n)
        edges[0 : paired + 1 : 2] = coarse[: paired // 2 + 1]
        edges[1:paired:2] = maps[0:paired:2] @ coarse[: paired // 2]
        edges[-1] = coarse[-1]
        return rows, edges
    to_next = np.broadcast_to(-np.eye(n), (count, n, n))
    rows, edges[:, :n] = _reduce_edges(
        np.concatenate([maps[:, :n, :n], to_next, maps[:, :n, n:]], 2)
    )
    edges[:, n:] = np.eye(size - n, n + size, 2 * n)
    return rows, edges


def _reduce_edges(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the equations between the two ends, and each edge in terms of the outer unknowns.

    `rows[i]` are the equations between the edges `i` and `i + 1`.
    """
    count, n, width = rows.shape
    if count == 1:
        return rows[0], np.eye(2 * n, width).reshape(2, n, width)
    pairs = count // 2
    first = rows[0 : 2 * pairs : 2]
    second = rows[1 : 2 * pairs : 2]
    middle = np.concatenate([first[:, :, n : 2 * n], second[:, :, :n]], axis=1)
    others = np.concatenate([first, second], axis=1)
    others[:, :n, n : 2 * n] = 0
    others[:, n:, :n] = 0
    middle_from_others, merged = _eliminate(middle, others)
    last_rows, coarse = _reduce_edges(np.concatenate([merged, rows[2 * pairs :]]))

    edges = np.empty((count + 1, n, width))
    edges[0 : 2 * pairs + 1 : 2] = coarse[: pairs + 1]
    edges[1 : 2 * pairs : 2] = _substituted(
        middle_from_others, coarse[:pairs], coarse[1 : pairs + 1]
    )
    edges[-1] = coarse[-1]
    return last_rows, edges


def _eliminate(unwanted: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the unknowns of the `unwanted` columns in terms of the others, and the rows left."""
    k = unwanted.shape[2]
    triangle = np.asarray(np.linalg.qr(np.concatenate([unwanted, others], axis=2), mode="r"))
    return -np.linalg.solve(triangle[:, :k, :k], triangle[:, :k, k:]), triangle[:, k:, k:]


def _substituted(from_ends: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return unknowns in terms of the outer ones, from their terms in the edges on both sides."""
    n = left.shape[1]
    result = from_ends[:, :, :n] @ left + from_ends[:, :, n : 2 * n] @ right
    result[:, :, 2 * n :] += from_ends[:, :, 2 * n :]
    return result
