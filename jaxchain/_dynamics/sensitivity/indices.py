"""Sobol' indices and partial rank correlations, with bootstrap intervals.

The design is that of Saltelli et al. (2010). Each *sample* has two independent points `A` and `B`,
and for each parameter a copy of `A` that takes this parameter from `B`. SciPy's estimator is the
same, but cannot leave out a sample whose run has failed.

Every estimate is a function of means over the samples. So a bootstrap resample is only another set
of weights, and all of them are one matrix product.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..boxes import quasi_random

_RESAMPLES = 1000
_RESAMPLES_AT_ONCE = 100  # which bounds the memory for their weights
_INTERVAL = (0.025, 0.975)

LEAST_SAMPLES = 8  # Fewer give no estimate at all.


class Estimate(NamedTuple):
    """A value for each parameter, with the ends of its 95% interval."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def design(n_samples: int, n_parameters: int, seed: int) -> np.ndarray:
    """Return points `[sample, copy, parameter]` in the unit cube: A, B, and then the mixed."""
    a, b = np.split(quasi_random(n_samples, 2 * n_parameters, seed)[:, None], 2, axis=2)
    return np.concatenate([a, b, np.where(np.eye(n_parameters, dtype=bool), b, a)], axis=1)


def sobol_indices(outcomes: np.ndarray, seed: int) -> tuple[Estimate, Estimate]:
    """Return the indices of the first order and the total ones, from `outcomes[sample, copy]`."""
    both = outcomes[:, :2]
    scaled = (outcomes - both.mean()) / abs(both - both.mean()).max()
    a, b, mixed = scaled[:, :1], scaled[:, 1:2], scaled[:, 2:]
    k = mixed.shape[1]
    terms = np.hstack([(a + b) / 2, (a * a + b * b) / 2, b * (mixed - a), (mixed - a) ** 2 / 2])

    def indices(means: np.ndarray) -> np.ndarray:
        return means[:, 2:] / (means[:, 1:2] - means[:, :1] ** 2)

    found = _bootstrapped(terms, indices, seed)
    return Estimate(*(each[:k] for each in found)), Estimate(*(each[k:] for each in found))


def partial_rank_correlations(points: np.ndarray, outcomes: np.ndarray, seed: int) -> Estimate:
    """Return the correlation of each parameter's rank with the outcome's, with the others' removed.

    It can be read off the inverse of the covariance matrix of all ranks (Marino et al., 2008).
    """
    from scipy.stats import rankdata

    ranks = rankdata(np.column_stack([points, outcomes]), axis=0) / len(points) - 0.5
    size = ranks.shape[1]
    rows, columns = np.triu_indices(size)

    def correlations(means: np.ndarray) -> np.ndarray:
        covariance = np.empty((len(means), size, size))
        covariance[:, rows, columns] = covariance[:, columns, rows] = means[:, size:]
        covariance -= means[:, :size, None] * means[:, None, :size]
        # An outcome whose rank is a parameter's own would make the matrix singular.
        inverse = np.linalg.inv(covariance + np.sqrt(np.finfo(float).eps) * np.eye(size) / size)
        diagonal = np.diagonal(inverse, axis1=1, axis2=2)
        return -inverse[:, :-1, -1] / np.sqrt(diagonal[:, :-1] * diagonal[:, -1:])

    return _bootstrapped(np.hstack([ranks, ranks[:, rows] * ranks[:, columns]]), correlations, seed)


def _bootstrapped(
    terms: np.ndarray, of_means: Callable[[np.ndarray], np.ndarray], seed: int
) -> Estimate:
    """Return a function of the means of `terms[sample, term]`, and its percentile interval."""
    generator = np.random.default_rng(seed)
    n = len(terms)
    resampled = []
    with np.errstate(all="ignore"):
        for _ in range(_RESAMPLES // _RESAMPLES_AT_ONCE):
            counts = generator.multinomial(n, np.full(n, 1 / n), _RESAMPLES_AT_ONCE)
            resampled.append(of_means(counts @ terms / n))
        # A resample in which the outcome is constant says that nothing is known.
        low, high = np.quantile(
            np.nan_to_num(np.vstack(resampled), nan=0, posinf=1, neginf=0), _INTERVAL, axis=0
        )
        return Estimate(of_means(terms.mean(axis=0)[None])[0], low, high)
