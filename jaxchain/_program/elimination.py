"""Linear systems by Gaussian elimination with no pivoting, in operations that every engine has.

The order of the operations is fixed, so all members take the same path. The fused engine folds away
each entry that is always zero, and so computes only what a sparse matrix needs. A row that has
nothing but its diagonal is never mixed with another, which keeps an absent population at zero.

Without pivoting a solution can be inaccurate, so the caller must check it with `is_solved`.
"""

from typing import Any, NamedTuple

import numpy as np

from .._jax import jnp


class Factors(NamedTuple):
    """The LU factors of a matrix, with one entry in each list for each step of the elimination."""

    pivots: list[Any]
    reciprocals: list[Any]
    """Those of the pivots."""
    multipliers: list[Any]
    """The column of L below the diagonal."""
    rows: list[Any]
    """The row of U to the right of the diagonal."""

    @classmethod
    def of(cls, matrix: Any) -> "Factors":
        factors = cls([], [], [], [])
        rest = matrix
        while len(rest):
            reciprocal = 1 / rest[0, 0]
            multipliers = rest[1:, 0] * reciprocal
            factors.pivots.append(rest[0, 0])
            factors.reciprocals.append(reciprocal)
            factors.multipliers.append(multipliers)
            factors.rows.append(rest[0, 1:])
            rest = rest[1:, 1:] - multipliers[:, None] * rest[0, 1:]
        return factors

    def solve(self, right: Any) -> Any:
        """Return the solution for the right side `right[..., row]`, of which there may be many."""
        eliminated = []
        for multipliers in self.multipliers:
            eliminated.append(right[..., :1])
            right = right[..., 1:] - multipliers * right[..., :1]

        solution = eliminated[-1] * self.reciprocals[-1]
        for k in reversed(range(len(eliminated) - 1)):
            known = jnp.sum(self.rows[k] * solution, axis=-1, keepdims=True)
            unknown = (eliminated[k] - known) * self.reciprocals[k]
            solution = jnp.concatenate([unknown, solution], axis=-1)
        return solution


def is_solved(matrix: Any, solution: Any, right: Any, negligible: Any) -> Any:
    """Return whether each equation holds to half of its digits, or misses by a `negligible` amount.

    The solution is then exact for a matrix whose entries differ by no more than that share (Oettli
    and Prager, 1964). The test does not depend on the units of the unknowns.
    """
    terms = matrix * solution
    miss = abs(jnp.sum(terms, axis=1) - right)
    allowed_share = float(np.sqrt(np.finfo(solution.dtype).eps))
    return (miss <= allowed_share * jnp.sum(abs(terms), axis=1) + negligible).all()
