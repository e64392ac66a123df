"""The eigenvalues of a long product of matrices, however far apart their sizes are.

Multiplying the product out would lose every eigenvalue below about 1e-16 of the largest. So an
orthonormal basis is carried through the factors instead, and made orthonormal again after each.
After a few sweeps it comes back to itself, but for turns within groups of eigenvalues of similar
size. Only each group's own product is then formed (Lust, 2001, describes the idea).
"""

import itertools

import numpy as np

from .criteria import FLOQUET

_LEAST_GAIN = 0.1
"""Merging ends after a round that removes less than this share of the factors."""


@np.errstate(divide="ignore")
def log_eigenvalues(factors: np.ndarray) -> np.ndarray:
    """Return the complex logarithms of the eigenvalues of `factors[-1] @ ... @ factors[0]`."""
    size = factors.shape[1]
    if size < 2:
        diagonal = np.einsum("kii->ki", factors)
        return np.log(abs(diagonal)).sum(axis=0) + 1j * np.angle(np.sign(diagonal).prod(axis=0))
    if size == 2:
        return _of_two_by_two(factors)
    factors, log_scale = _merged(factors)
    if len(factors) == 1:
        return log_scale + np.log(np.linalg.eigvals(factors[0]).astype(complex))

    basis = np.eye(size)
    triangles = np.empty_like(factors)
    for _ in range(FLOQUET.sweeps):
        first = basis
        for i, factor in enumerate(factors):
            basis, triangles[i] = np.linalg.qr(factor @ basis)
        turn = first.T @ basis
        cuts = [k for k in range(1, size) if abs(turn[k:, :k]).max() < FLOQUET.separated]
        if len(cuts) == size - 1:
            break
    groups = [slice(*ends) for ends in itertools.pairwise([0, *cuts, size])]
    logarithms = [_of_group(triangles[:, group, group], turn[group, group]) for group in groups]
    return log_scale + np.concatenate(logarithms)


def _of_two_by_two(factors: np.ndarray) -> np.ndarray:
    """The larger eigenvalue survives in the plain product, and the determinant gives the other."""
    (product,), log_scale = _merged(factors, condition=np.inf)
    logarithms = log_scale + np.log(np.linalg.eigvals(product).astype(complex))
    larger = logarithms[logarithms.real.argmax()]
    if logarithms[0].real == logarithms[1].real:
        return logarithms
    signs, log_determinants = np.linalg.slogdet(factors)
    smaller = log_determinants.sum() + 1j * np.angle(signs.prod()) - larger
    return np.array([larger, smaller])


def _of_group(triangles: np.ndarray, turn: np.ndarray) -> np.ndarray:
    factors = np.concatenate([triangles, turn[None]])
    (product,), log_scale = _merged(factors, condition=np.inf)
    return log_scale + np.log(np.linalg.eigvals(product).astype(complex))


def _merged(factors: np.ndarray, condition: float = FLOQUET.condition) -> tuple[np.ndarray, float]:
    """Multiply neighbours where that loses little. Also return the logarithm of a common factor."""
    log_scale = 0.0
    while True:
        sizes = abs(factors).max(axis=(1, 2))
        log_scale += float(np.log(sizes).sum())
        factors = factors / sizes[:, None, None]
        firsts = np.arange(0, len(factors) - 1, 2)
        products = factors[firsts + 1] @ factors[firsts]
        if condition < np.inf:
            is_safe = np.linalg.cond(products) < condition
            firsts = firsts[is_safe]
            products = products[is_safe]
        if len(firsts) < _LEAST_GAIN * len(factors):
            return factors, log_scale
        factors[firsts] = products
        factors = np.delete(factors, firsts + 1, axis=0)
