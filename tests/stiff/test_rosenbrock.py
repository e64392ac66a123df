"""The method Rodas5P: its coefficients, its convergence, and its elimination with no pivoting."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm
from support import names

import jaxchain as jc
from jaxchain._program import rosenbrock
from jaxchain._program.elimination import Factors, is_solved
from jaxchain._program.stepper import Request
from jaxchain._tracing import own_settings

# The method in the form of Hairer and Wanner's (7.4), for which the order conditions are written.
GAMMAS = np.linalg.inv(np.eye(8) / rosenbrock.GAMMA - rosenbrock.CARRIES)
ALPHAS = np.vstack([np.zeros(8), rosenbrock.POINTS[:-1]]) @ GAMMAS


@functools.cache
def trees(order):
    """Return all rooted trees with so many nodes. A tree is the sorted tuple of its subtrees."""
    if order == 1:
        return {()}
    return {
        tuple(sorted([*rest, branch]))
        for size in range(1, order)
        for branch, rest in itertools.product(trees(size), trees(order - size))
    }


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * np.prod([density(branch) for branch in tree])


def stage_weights(tree):
    """A node with a single child also has the term with the Jacobian."""
    matrix = ALPHAS + GAMMAS if len(tree) == 1 else ALPHAS
    return np.prod([np.ones(8), *(matrix @ stage_weights(branch) for branch in tree)], axis=0)


def worst_condition(weights, order, share=1):
    """Return the largest miss of the conditions of one order, at this share of the step."""
    b = weights @ GAMMAS
    return max(abs(b @ stage_weights(tree) - share**order / density(tree)) for tree in trees(order))


@pytest.mark.parametrize(("row", "order"), [(-1, 5), (-2, 4)])
def test_the_solution_has_order_five_and_the_embedded_one_order_four(row, order):
    assert [len(trees(k)) for k in range(1, 7)] == [1, 1, 2, 4, 9, 20]
    for k in range(1, order + 1):
        assert worst_condition(rosenbrock.POINTS[row], k) < 1e-12
    assert worst_condition(rosenbrock.POINTS[row], order + 1) > 1e-6


@pytest.mark.parametrize("s", [0.2, 0.5, 0.9])
def test_the_dense_output_has_order_four(s):
    weights = s * rosenbrock.POINTS[-1] + s * (1 - s) * ([1, s, s * s] @ rosenbrock.DENSE)
    for order in range(1, 5):
        assert worst_condition(weights, order, s) < 1e-11


def test_the_times_and_drifts_are_the_sums_of_the_rows():
    assert ALPHAS.sum(axis=1)[1:] == pytest.approx(rosenbrock.TIMES[:-1], abs=1e-12)
    assert GAMMAS.sum(axis=1) == pytest.approx(rosenbrock.DRIFTS, abs=1e-12)


def one_step(rhs, t, y, dt):
    with own_settings():
        t, y, dt = jnp.asarray(t), jnp.asarray(y), jnp.asarray(dt)
        fields = dict.fromkeys(Request._fields) | {"rhs": rhs, "t": t, "y": y, "dt": dt}
        fields |= {"moving": np.ones(len(y), bool), "size": abs(y), "rtol": 1e-9}
        request = Request(**fields | {"states": len(y), "vectors": 0})
        return np.asarray(rosenbrock.RosenbrockStepper().attempt(request).y)


def test_the_error_of_a_step_falls_with_the_sixth_power_of_its_length():
    """The solution of `y' = y² cos t` is `1 / (2 - sin t)`."""

    def error(dt):
        y = one_step(lambda t, y: y * y * jnp.cos(t), 0.3, [1 / (2 - np.sin(0.3))], dt)
        return abs(y[0] - 1 / (2 - np.sin(0.3 + dt)))

    assert np.log2(error(0.04) / error(0.02)) == pytest.approx(6, abs=0.3)


def test_a_very_fast_mode_is_gone_after_one_step():
    assert abs(one_step(lambda t, y: -1e12 * y, 0.0, [1.0], 1.0)) < 1e-10


@pytest.mark.parametrize("nearness", [0, 1e-14, 1e-12])
def test_a_step_with_a_vanishing_pivot_fails_and_a_shorter_one_is_right(nearness):
    jacobian = np.array([[1.0, 3.0, 1.1], [-2.7, -4.0, 0.3], [0.9, -1.3, -2.0]])
    start = [1.0, 0.7, -0.4]
    dt = (1 - nearness) / rosenbrock.GAMMA
    assert np.isnan(one_step(lambda t, y: jacobian @ y, 0.0, start, dt)).all()
    shorter = one_step(lambda t, y: jacobian @ y, 0.0, start, 0.01)
    assert shorter == pytest.approx(expm(0.01 * jacobian) @ start, rel=1e-9)


def test_a_solution_that_passes_the_check_is_as_good_as_one_with_pivoting():
    rng = np.random.default_rng(0)
    passed = []
    with own_settings():
        for _ in range(100):
            matrix = rng.normal(size=(4, 4))
            matrix[0, 0] *= 10.0 ** rng.uniform(-16, 0)
            right = rng.normal(size=4)
            solution = Factors.of(jnp.asarray(matrix)).solve(jnp.asarray(right))
            passed.append(bool(is_solved(matrix, solution, right, 0)))
            exact = np.linalg.solve(matrix, right)
            bound = 1e-7 * np.linalg.cond(matrix) * abs(exact).max()
            assert not passed[-1] or abs(solution - exact).max() < bound
    assert 20 < sum(passed) < 80


@pytest.mark.parametrize("seed", range(3))
def test_random_networks_follow_the_matrix_exponential_and_keep_their_mass(seed):
    rng = np.random.default_rng(seed)
    rates = 10.0 ** rng.uniform(-2, 6, (6, 6)) * (rng.random((6, 6)) < 0.5)
    matrix = rates - np.diag(rates.sum(axis=0))
    states = {f"c{i}": float(i == 0) for i in range(6)}
    model = jc.Model(lambda t, y, p: matrix @ y, states, positive=True)
    result = jc.simulate(model, 10, samples=[1e-4, 0.1, 10])
    expected = [expm(matrix * t)[:, 0] for t in result.time.values]
    assert names(result.status) == "ok"
    assert result.steps < 20_000
    np.testing.assert_allclose(result.trajectory, expected, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(result.trajectory.sum("state"), 1, rtol=1e-8)
    assert (result.trajectory >= 0).all()
