"""`flow` under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
from beyond_odes import HUTCHINSON, ORNSTEIN, written
from jax.test_util import check_grads
from jumping import BALL

import jaxchain as jc
from jaxchain._analysis.shared.flow_host import FlowHost

DECAY = written(
    'positive = true | [states] | x = 2 | [parameters] | k = 1 | [equations] | x = "-k*x"'
)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        yield


@pytest.fixture
def runs(monkeypatch):
    """The number of members and of derivatives in each run."""
    found = []
    run = FlowHost._run

    def counted(self, job, names, rows):
        found.append((len(rows), job.derivatives.count if job.derivatives else 0))
        return run(self, job, names, rows)

    monkeypatch.setattr(FlowHost, "_run", counted)
    return found


def test_values_and_derivatives_of_every_order_and_mode(engine):
    solve = jc.flow(DECAY, 3, engine=engine)

    def end(z):
        return solve({"x": z[0], "k": z[1]})[0]

    z = jnp.array([2.0, 0.5])
    decay = np.exp(-1.5)
    assert solve({}).tolist() == pytest.approx([2 * np.exp(-3)])
    for transform in (jax.grad, jax.jacfwd, lambda f: jax.jit(jax.grad(f))):
        np.testing.assert_allclose(transform(end)(z), [decay, -6 * decay], rtol=1e-8)
    expected = decay * np.array([[0, -3], [-3, 18]])
    np.testing.assert_allclose(jax.hessian(end)(z), expected, atol=1e-6)
    mixed = jax.grad(jax.grad(lambda x, k: solve({"x": x, "k": k})[0], 0), 1)(2.0, 0.5)
    assert mixed == pytest.approx(-3 * decay, rel=1e-6)
    with pytest.raises(jc.InputError, match="no third"):
        jax.jacfwd(jax.hessian(end))(z)


@pytest.mark.parametrize(
    ("model", "t_end", "values"),
    [("hastings_powell", 10, {"b1": 2.5, "x": 0.7}), (BALL, 1.2, {"e": 0.8})],
    ids=["food chain", "events"],
)
@pytest.mark.parametrize("samples", [None, 4])
def test_check_grads_passes(model, t_end, values, samples):
    check_grads(jc.flow(model, t_end, samples), (values,), order=2, atol=1e-4, rtol=1e-4)


def test_nested_vmaps_are_one_ensemble_with_only_the_needed_derivatives(runs):
    solve = jc.flow(DECAY, samples=[0.5, 1])
    slope = jax.grad(lambda k, x: solve({"k": k, "x": x}).sum())
    k, x = jnp.linspace(0, 2, 30), jnp.linspace(1, 2, 7)
    found = jax.jit(jax.vmap(jax.vmap(slope, (0, None)), (None, 0)))(k, x)
    expected = -np.outer(x, 0.5 * np.exp(-k / 2) + np.exp(-k))
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert runs == [(210, 1)]


def test_arrays_broadcast_and_their_gradients_add_up():
    solve = jc.flow(DECAY, 1)
    k = np.array([0.5, 1, 2])
    assert solve({"k": k, "x": np.ones((4, 1))}).shape == (4, 3, 1)
    assert solve({"k": np.zeros(0)}).shape == (0, 1)
    found = jax.grad(lambda values: solve(values).sum())({"k": k, "x": 3.0})
    np.testing.assert_allclose(found["k"], -3 * np.exp(-k), rtol=1e-8)
    assert found["x"] == pytest.approx(np.exp(-k).sum())


def test_a_failed_member_gives_nan_for_itself_alone():
    solve = jc.flow(written('positive = true | [states] | x = 1 | [equations] | x = "x^2"'), 1)
    starts = jnp.array([0.5, 2, -1, np.nan])
    values, slopes = jax.vmap(jax.value_and_grad(lambda x: solve({"x": x})[0]))(starts)
    np.testing.assert_allclose(values, [1, *[np.nan] * 3], rtol=1e-7)
    np.testing.assert_allclose(slopes, [4, *[np.nan] * 3], rtol=1e-7)


def test_it_has_jaxs_default_type():
    with jax.enable_x64(False):
        value, slope = jax.jit(jax.value_and_grad(lambda k: jc.flow(DECAY, 1)({"k": k})[0]))(1.0)
    assert value.dtype == slope.dtype == np.float32
    assert float(slope) == pytest.approx(-2 / np.e, rel=1e-6)


def test_a_member_turns_stiff_inside_a_compiled_loop():
    model = jc.Model(
        lambda t, x, p: p["k"] * (jnp.cos(t) * p["a"] - x), {"x": 0}, {"k": 1e7, "a": 1}
    )
    slope = jax.grad(lambda a: jc.flow(model, 3)({"a": a})[0])
    total = jax.jit(lambda: jax.lax.fori_loop(0, 2, lambda i, sum: sum + slope(1.0 + i), 0.0))()
    assert total == pytest.approx(2 * np.cos(3), rel=1e-6)


def test_optimistix_recovers_a_food_chains_parameters():
    solve = jc.flow("hastings_powell", 30, 16)
    data = solve({})
    solver = optimistix.LevenbergMarquardt(1e-8, 1e-8)
    start = {"b1": jnp.array(2.8), "d1": jnp.array(0.38)}
    found = optimistix.least_squares(lambda values, _: solve(values) - data, solver, start).value
    assert found == pytest.approx({"b1": 3, "d1": 0.4}, rel=1e-6)


def test_chaos_is_warned_of():
    with pytest.warns(jc.JaxchainWarning, match="chaotic over this run"):
        jax.grad(lambda rho: jc.flow("lorenz", 50)({"rho": rho})[0])(28.0).block_until_ready()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.flow(DECAY), "needs t_end"),
        (lambda: jc.flow(DECAY, 1)({"K": 1}), "Did you mean 'k'"),
        (lambda: jc.flow(DECAY, 1)([1]), "dict"),
        (lambda: jc.flow(ORNSTEIN, 1), "flow does not take noise"),
        (lambda: jax.jacfwd(jc.flow(HUTCHINSON, 1))({"r": 1.0}), "do not take delays"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()
