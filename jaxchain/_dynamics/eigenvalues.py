"""Eigenvalues of Jacobians, and when the real part of one counts as zero.

A computed real part is never exactly zero. How near it must be depends on how well the matrix is
known, and there are three cases. Each tolerance is a share of the largest eigenvalue's modulus.
"""

import numpy as np
from numpy.typing import DTypeLike

_ROUNDING = {"float64": 1e-12, "float32": 10 * float(np.finfo(np.float32).eps)}
"""The point is known to all its digits, so only rounding blurs the eigenvalues.

In float64 this is some thousands of units in the last place, which allows for a matrix that is
far from symmetric. Float32 has no digits to spare for that.
"""

BESIDE_A_ZERO = 1e-8
"""The point has an eigenvalue of zero, as at a bifurcation or on a line of equilibria.

Such a point is only found to about ten digits. Another mode decays if its rate is above this.
"""

_LEAST_MULTIPLIER = 1e-16  # A smaller one is lost in its difference from 1.


def double_zero_split(precision: float) -> float:
    """Return how far apart a double eigenvalue can move in a matrix with this relative error.

    A Jordan block of size two turns an error ε into a change of √ε. This is the tolerance for
    calling a mode growing where two zero eigenvalues may meet, as at the end of a stable line.
    """
    return precision**0.5


def rounding_level(eigenvalues: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Return the size below which a real part is only rounding, for each set of eigenvalues.

    The sets lie along the last axis. `dtype` is the precision in which the Jacobian was computed.
    """
    return _ROUNDING[np.dtype(dtype).name] * abs(eigenvalues).max(axis=-1, initial=0)


def eigenvalues_of(jacobians: np.ndarray) -> np.ndarray:
    """Return each matrix's eigenvalues by falling real part, with the upper of a pair first.

    They are NaN for a matrix that is not finite, where the field has no derivative.
    """
    usable = np.isfinite(jacobians).all(axis=(-2, -1))
    values = np.linalg.eigvals(np.where(usable[..., None, None], jacobians, 0)).astype(complex)
    return np.where(usable[..., None], -np.sort(-values, axis=-1), np.nan)


def rates_of_map(eigenvalues: np.ndarray) -> np.ndarray:
    """Return the logarithms of a map's multipliers, given the eigenvalues of its change.

    Like a flow's eigenvalues, they have negative real parts just when a fixed point attracts.
    """
    multipliers = 1 + eigenvalues
    return np.log(np.maximum(abs(multipliers), _LEAST_MULTIPLIER)) + 1j * np.angle(multipliers)


def margins_of_map(eigenvalues: np.ndarray) -> np.ndarray:
    """Return `|μ| - 1 + i·arg(μ)` for a map's multipliers, given the eigenvalues of its change.

    The real parts pass zero where stability changes, as a flow's do, and come in falling order.
    """
    multipliers = 1 + eigenvalues
    return -np.sort(1 - abs(multipliers) - 1j * np.angle(multipliers), axis=-1)


def multipliers_of(eigenvalues: np.ndarray) -> np.ndarray:
    """Return a map's multipliers by falling modulus, given the eigenvalues of its change."""
    multipliers = 1 + eigenvalues
    return np.take_along_axis(multipliers, np.argsort(-abs(multipliers), kind="stable"), axis=-1)
