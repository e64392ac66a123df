"""The derivatives of equilibria and of their bifurcations, by the implicit function theorem.

Each is a root `u` of some equations `G(u, q) = 0`, and so moves by `du/dq = -G_u⁻¹·G_q`. For an
equilibrium those are the model's own. A bifurcation adds a condition, and its parameter is unknown.
"""

from typing import Any

import numpy as np

from ..._categories import Special
from ..._jax import jax, jnp
from ..._model.field import Field
from ..._tracing import own_settings

_SINGULAR = (
    1e12  # A matrix whose condition is worse, once its rows and columns are scaled, is singular.
)

_BREAKS = 1e-5
"""A parameter breaks a crossing of two branches if it unfolds it by more than this, in the sizes of
the states and the parameters. The crossing is then no longer there to move."""


def equilibrium_derivatives(
    field: Field, y: np.ndarray, p: np.ndarray, jacobians: np.ndarray, places: list[int]
) -> np.ndarray:
    """Return `[row, state, parameter]` for the parameters at these `places`, or NaN where singular.

    An absent population stays absent, unless the parameter would make it an inflow.
    """
    if not len(y):
        return np.zeros((*y.shape, len(places)))

    def by_parameters(y: Any, p: Any) -> Any:
        return jax.jacfwd(field.rhs.call, 2)(jnp.zeros(()), y, p)[:, np.array(places)]

    with own_settings():
        forcing = np.asarray(jax.jit(jax.vmap(by_parameters))(y, p))
    stays_absent = np.array(field.positive) & (y == 0) & ~forcing.any(axis=2)
    is_kept = ~stays_absent[:, :, None] & ~stays_absent[:, None]
    return _solved(np.where(is_kept, jacobians, np.eye(y.shape[1])), -forcing)


class BifurcationDerivatives:
    """The derivatives of the bifurcations along one parameter, whose place is `along`.

    A point `z` holds the states and then all parameters. The unknowns are the states and that one.
    """

    def __init__(self, field: Field, along: int, places: list[int], sizes: np.ndarray) -> None:
        """`sizes` are those of the states, and then the length of the parameter's range."""
        self._field = field
        self._n = n = field.n_states
        self._unknowns = np.append(np.arange(n), n + along)
        self._others = n + np.array(places, int)
        self._sizes = sizes
        self._slopes = jax.jit(jax.jacfwd(self._rates))
        self._curvature = jax.jit(jax.hessian(lambda z, w: w @ self._rates(z)))
        self._characteristic = jax.jit(self._characteristic_matrix)
        self._root_slopes = jax.jit(jax.jacfwd(self._projected, (0, 1)))

    def at(self, kind: Special, y: np.ndarray, p: np.ndarray, frequency: float) -> np.ndarray:
        """Return a row for each state and for the parameter, with a column for each other."""
        z = np.concatenate([y, p])
        with own_settings():
            slopes = np.asarray(self._slopes(z))
            if kind == Special.degenerate or not np.isfinite(slopes).all():
                return np.full((self._n + 1, len(self._others)), np.nan)
            if kind in (Special.hopf, Special.flip, Special.neimark_sacker):
                return self._of_crossing_root(
                    z, slopes, np.pi if kind == Special.flip else frequency
                )
            return self._of_zero_root(z, slopes, is_fold=kind == Special.fold)

    def _rates(self, z: Any) -> Any:
        return self._field.rhs.call(jnp.zeros(()), z[: self._n], z[self._n :])

    def _of_zero_root(self, z: np.ndarray, slopes: np.ndarray, *, is_fold: bool) -> np.ndarray:
        """Add the left null vector `w` to the unknowns.

        Where branches cross, `w` is also at right angles to the slope by the parameter. One more
        unknown then unfolds the crossing (Moore, 1980), and must not change.
        """
        n = self._n
        sizes = self._sizes[:n]
        w = np.linalg.svd(slopes[:, :n] * sizes / sizes[:, None])[0][:, -1] / sizes
        curvature = np.asarray(self._curvature(z, w))
        tested = self._unknowns[: n if is_fold else n + 1]
        by_point = np.vstack([slopes, curvature[tested], np.zeros(len(z))])
        by_vector = np.vstack([np.zeros((n, n)), slopes[:, tested].T, w * sizes**2])
        blocks = [by_point[:, self._unknowns], by_vector]
        if not is_fold:
            blocks.append(np.append(w * sizes**2, np.zeros(n + 2))[:, None])
        changes = _solved(np.hstack(blocks)[None], -by_point[None][..., self._others])[0]
        if is_fold:
            return changes[: n + 1]
        scale = self._sizes @ abs(curvature[np.ix_(tested, tested)]) @ self._sizes
        values = np.where(z[self._others] != 0, abs(z[self._others]), 1)
        return np.where(abs(changes[-1]) * values > _BREAKS * scale, np.nan, changes[: n + 1])

    def _of_crossing_root(self, z: np.ndarray, slopes: np.ndarray, frequency: float) -> np.ndarray:
        """Keep the critical root on the imaginary axis or, for a map, on the unit circle."""
        is_map = self._field.is_map
        root = np.exp(1j * frequency) - 1 if is_map else 1j * frequency
        sizes = self._sizes[: self._n]
        matrix = np.asarray(self._characteristic(z, np.complex128(root)))
        left, _, right = np.linalg.svd(matrix * sizes / sizes[:, None])
        vectors = left[:, -1].conj() / sizes, right[-1].conj() * sizes
        by_point, by_root = map(
            np.asarray, self._root_slopes(z, np.float64(0), np.complex128(root), *vectors)
        )
        root_slopes = -by_point / by_root
        outward = (root_slopes * np.conj(1 + root) if is_map else root_slopes).real
        rows = np.vstack([slopes, outward])[None]
        return _solved(rows[..., self._unknowns], -rows[..., self._others])[0]

    def _projected(self, z: Any, shift: Any, root: Any, left: Any, right: Any) -> Any:
        """Return the number that stays zero as the root moves with the point."""
        return left @ self._characteristic_matrix(z, root + shift) @ right

    def _characteristic_matrix(self, z: Any, root: Any) -> Any:
        n = self._n
        t, y, p = jnp.zeros(()), z[:n], z[n:]
        delays = self._field.delays
        if delays is None:
            return root * jnp.eye(n) - jax.jacfwd(self._field.rhs.call, 1)(t, y, p)
        slopes = jax.jacfwd(delays.rhs.call, 1)(t, jnp.tile(y, 1 + delays.count), p)
        weights = jnp.exp(-root * jnp.append(0.0, delays.lags.call(t, y, p)))
        return root * jnp.eye(n) - jnp.einsum("idj,d->ij", slopes.reshape(n, -1, n), weights)


def _solved(matrices: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
    """Solve a stack of linear systems in any units. One that is singular gives NaN."""
    with np.errstate(all="ignore"):
        rows = 1 / abs(matrices).max(axis=2, keepdims=True)
        columns = 1 / abs(matrices * rows).max(axis=1, keepdims=True)
        scaled = np.nan_to_num(matrices * rows * columns, posinf=0, neginf=0)
        is_regular = (np.linalg.cond(scaled) < _SINGULAR)[:, None, None]
        scaled = np.where(is_regular, scaled, np.eye(scaled.shape[1]))
        return np.where(
            is_regular, columns.mT * np.linalg.solve(scaled, right_sides * rows), np.nan
        )
