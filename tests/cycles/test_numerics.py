"""The linear algebra of cycles, against plain dense calculations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from jaxchain._dynamics.cycles.condensation import condense
from jaxchain._dynamics.cycles.mesh import DEGREE, Mesh
from jaxchain._dynamics.cycles.products import log_eigenvalues

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(1, 13), st.integers(1, 3))
def test_condensed_equations_have_the_solutions_of_the_whole_ones(seed, intervals, n):
    random = np.random.default_rng(seed)
    blocks = random.normal(size=(intervals, DEGREE * n, DEGREE + 1, n))
    shared = random.normal(size=(intervals, DEGREE * n, 3))
    rows, expansion = condense(blocks, shared)

    outer = np.linalg.svd(rows).Vh[-1]
    unknowns = expansion @ outer
    nodes = Mesh.even(intervals).by_interval(unknowns[:-2].reshape(-1, n))
    misses = np.einsum("kejc,kjc->ke", blocks, nodes) + shared @ outer[-3:]
    assert abs(misses).max() < 1e-8 * abs(unknowns).max()
    np.testing.assert_array_equal(unknowns[[0, -2, -1]], outer[[0, -3, -2]])


@given(SEEDS, st.lists(st.integers(-9, 9), min_size=1, max_size=4, unique=True), st.booleans())
def test_the_eigenvalues_of_a_product_keep_their_digits_however_far_apart(seed, rates, has_pair):
    random = np.random.default_rng(seed)
    count = 200
    rotation = np.array([[np.cos(0.01), -np.sin(0.01)], [np.sin(0.01), np.cos(0.01)]])
    core = block_diag(np.diag(np.exp(np.array(rates) / 2)), *[1.1 * rotation] * has_pair)
    expected = [count * rate / 2 for rate in rates]
    expected += [count * np.log(1.1) + 2j, count * np.log(1.1) - 2j] * has_pair
    bases = np.linalg.qr(random.normal(size=(count, *core.shape))).Q * random.uniform(
        1, 2, len(core)
    )
    factors = np.roll(bases, -1, axis=0) @ core @ np.linalg.inv(bases)

    found = log_eigenvalues(factors)
    assert len(found) == len(expected)
    for value in expected:
        assert abs(np.expm1(found[abs(found.real - value.real) < 1] - value)).min() < 1e-8


def test_the_estimate_of_the_error_follows_the_sixth_power_of_the_width():
    def estimate(intervals):
        mesh = Mesh.even(intervals)
        values = np.sin(2 * np.pi * mesh.nodes)[:, None]
        return mesh.errors(values, np.ones_like(values)).max()

    assert estimate(20) == pytest.approx(1.1e-6 * (2 * np.pi / 20) ** 6, 0.03)
    assert estimate(20) / estimate(40) == pytest.approx(64, 0.03)
