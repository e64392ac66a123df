"""Piecewise polynomials over one period, whose time is scaled to a *phase* from 0 to 1.

A function is held as its values at the *nodes*, which cut each interval into `DEGREE` equal parts.
Neighbouring intervals share a node, and both ends of the period have one.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from .criteria import MESH

DEGREE = 5

LOCAL_NODES = np.linspace(0, 1, DEGREE + 1)
_POWERS = np.arange(DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(LOCAL_NODES[:, None] ** _POWERS)

_ERROR_CONSTANT = 1.1e-6
"""In an interval of width `h`, the error is up to this times `h⁶` times the sixth derivative."""


def _slope_basis(shares: np.ndarray) -> np.ndarray:
    return (_POWERS * shares[:, None] ** np.maximum(_POWERS - 1, 0)) @ _TO_COEFFICIENTS


def lagrange_basis(shares: np.ndarray) -> np.ndarray:
    """Return the weight of each of an interval's nodes, at these shares of the interval."""
    return np.vander(shares, DEGREE + 1, increasing=True) @ _TO_COEFFICIENTS


_roots, _weights = legendre.leggauss(DEGREE)
GAUSS_POINTS = (_roots + 1) / 2
GAUSS_WEIGHTS = _weights / 2
AT_GAUSS_POINTS = lagrange_basis(GAUSS_POINTS)
SLOPE_AT_GAUSS_POINTS = _slope_basis(GAUSS_POINTS)
_SLOPE_AT_NODES = _slope_basis(LOCAL_NODES[:-1])
NODE_WEIGHTS = GAUSS_WEIGHTS @ AT_GAUSS_POINTS


@dataclass(frozen=True, eq=False)
class Mesh:
    """The intervals of a period, given by their `edges`."""

    edges: np.ndarray

    @classmethod
    def even(cls, intervals: int) -> "Mesh":
        return cls(np.linspace(0, 1, intervals + 1))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @functools.cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @functools.cached_property
    def nodes(self) -> np.ndarray:
        """The phase of each node."""
        return np.append(self.phases_at(LOCAL_NODES[:-1]), 1)

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """The weight of each node in an integral over the period."""
        each = self.widths[:, None] * NODE_WEIGHTS
        return np.bincount(self._nodes_by_interval.ravel(), each.ravel())

    @functools.cached_property
    def _nodes_by_interval(self) -> np.ndarray:
        return DEGREE * np.arange(len(self))[:, None] + _POWERS

    def phases_at(self, shares: np.ndarray) -> np.ndarray:
        """Return the phases `[interval, share]` at these shares of every interval."""
        return self.edges[:-1, None] + self.widths[:, None] * shares

    def by_interval(self, values: np.ndarray) -> np.ndarray:
        """Return values `[node, ...]` as `[interval, node of the interval, ...]`."""
        return values.take(self._nodes_by_interval, axis=0)

    def evaluate(self, values: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Return the function with the `values[node, column]` at phases from 0 to 1."""
        interval = np.clip(np.searchsorted(self.edges, phases, "right") - 1, 0, len(self) - 1)
        basis = lagrange_basis((phases - self.edges[interval]) / self.widths[interval])
        return (basis[:, None] @ self.by_interval(values).take(interval, axis=0))[:, 0]

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Return the derivative by the phase at each node, of a function that repeats."""
        by_interval = _SLOPE_AT_NODES @ self.by_interval(values) / self.widths[:, None, None]
        return np.vstack([by_interval.reshape(-1, values.shape[1]), by_interval[0, 0]])

    def stretched(self, logarithms: np.ndarray) -> "Mesh":
        """Return the mesh whose widths are in proportion to these times `exp(logarithms)`."""
        edges = np.append(0, (self.widths * np.exp(logarithms)).cumsum())
        return Mesh(edges / edges[-1])

    def errors(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Estimate each interval's largest error, times the `weights[node, column]`.

        The polynomials' highest derivative is constant in each interval. Its jumps at the edges
        give the next derivative, which is the first that they lack (de Boor, 1974).
        """
        leading = _TO_COEFFICIENTS[-1] @ self.by_interval(values)
        highest = math.factorial(DEGREE) * leading / self.widths[:, None] ** DEGREE
        spacing = (self.widths + np.roll(self.widths, 1)) / 2
        jumps = abs(highest - np.roll(highest, 1, axis=0)) * weights[:-1:DEGREE]
        at_edges = jumps.max(axis=1) / spacing
        next_derivative = np.maximum(at_edges, np.roll(at_edges, -1))
        return _ERROR_CONSTANT * self.widths ** (DEGREE + 1) * next_derivative

    def needs(self, errors: np.ndarray, e_folds: np.ndarray) -> np.ndarray:
        """Return how many intervals each one should be, given its error and its `e_folds`."""
        for_accuracy = (errors / MESH.tolerance) ** (1 / (DEGREE + 1))
        total = max(for_accuracy.sum(), MESH.least_intervals)
        for_rates = np.minimum(e_folds / MESH.e_folds, total * self.widths)
        needs = np.maximum(for_accuracy, for_rates) + MESH.even_share * total * self.widths
        return needs * max(1, MESH.least_intervals / needs.sum())

    def redistributed(self, needs: np.ndarray) -> "Mesh":
        """Return the mesh that puts about `needs[i]` intervals in the place of the interval `i`."""
        so_far = np.append(0, needs.cumsum())
        intervals = min(math.ceil(so_far[-1]), MESH.most_intervals)
        return Mesh(np.interp(np.linspace(0, so_far[-1], intervals + 1), so_far, self.edges))
