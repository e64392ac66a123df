"""Paths with noise, against closed forms, quadrature and diffrax's stochastic solvers."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from beyond_odes import LOGISTIC, ORNSTEIN, WELLS, written
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats
from support import names

import jaxchain as jc
from jaxchain._tracing import own_settings

STEPS = 2.0 ** -np.arange(3, 7)


def assert_mean(values, expected):
    """The mean must be right to within four of its standard errors."""
    values = np.ravel(values)
    assert values.mean() == pytest.approx(expected, abs=4 * values.std() / len(values) ** 0.5)


def order_of(errors):
    return np.polyfit(np.log(STEPS), np.log(np.abs(errors)), 1)[0]


def with_its_motion(drift, noise, start):
    """Return a model of x, whose second state is the Brownian motion that drives it."""
    return written(
        f'[states] | x = {start} | W = 0 | [equations] | x = "{drift}" | W = 0 | '
        f'[noise.source] | x = "{noise}" | W = 1'
    )


def test_geometric_brownian_motion_shows_strong_order_one_and_weak_order_two():
    model = with_its_motion("1.5*x", "0.7*x", 1)
    strong, weak = [], []
    for dt in STEPS:
        x, motion = jc.simulate(model, 1, paths=400_000, dt=dt).final.values.T
        errors = x - np.exp(1.5 - 0.7**2 / 2 + 0.7 * motion)
        strong.append(abs(errors).mean())
        weak.append(errors.mean())
    assert order_of(strong) > 0.95
    assert order_of(weak) == pytest.approx(2, abs=0.25)


def test_noise_that_is_not_linear_has_these_orders_too():
    model = with_its_motion("-sin(x)*cos(x)^3", "cos(x)^2", 0.5)
    strong, weak = [], []
    for dt in STEPS:
        x, motion = jc.simulate(model, 1, paths=200_000, dt=dt).final.values.T
        errors = x - np.arctan(motion + np.tan(0.5))
        strong.append(abs(errors).mean())
        weak.append((errors * x).mean())
    assert order_of(strong) > 0.95
    assert order_of(weak) > 1.7


def test_even_long_steps_give_the_stationary_variance():
    model = written('[states] | x = 0 | [equations] | x = "-x" | [noise] | x = 1')
    result = jc.path_statistics(model, 12, [12], paths=2_000_000, dt=0.5, quantiles=[0.5])
    assert result.variance.item() == pytest.approx(0.5, abs=0.002)  # Euler's would be 0.667.


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_ornstein_uhlenbeck_variance_lies_within_its_interval(dtype):
    result = jc.path_statistics(ORNSTEIN, 3, [0.1, 3], paths=200_000, dtype=dtype).sel(state="x")
    expected = 0.7**2 / 4 * (1 - np.exp(-4 * result.time))
    assert (abs(result.variance - expected) < result.variance_error).all()
    assert (result.variance_error < 0.01 * expected).all()


def test_a_double_wells_mean_escape_time_agrees_with_quadrature():
    def potential(x):
        return (x**4 / 4 - x**2 / 2) * 2 / 0.5**2

    inner = integrate.dblquad(
        lambda z, y: np.exp(potential(y) - potential(z)), -1, 0, -4, lambda y: y
    )
    expected = inner[0] * 2 / 0.5**2
    model = jc.Model(
        lambda t, x, p: x - x**3, {"x": -1}, noise={"x": 0.5}, events=[{"when": "x", "stop": True}]
    )
    result = jc.simulate(model, 1000, paths=50_000)
    assert set(names(result.status)) == {"stopped"}
    np.testing.assert_allclose(result.final, 0, atol=1e-9)
    times = result.t_reached.values
    assert times.mean() == pytest.approx(expected, abs=1.96 * times.std() / len(times) ** 0.5)


def test_crossings_between_long_steps_are_not_missed():
    model = written(
        "[states] | x = 0 | [equations] | x = 0.5 | [noise] | x = 1 | "
        '[[events]] | when = "x - 1" | stop = true'
    )
    result = jc.simulate(model, 4, paths=200_000, dt=1)
    passage = stats.invgauss(2)
    assert_mean(result.status == jc.Status.stopped, passage.cdf(4))
    assert_mean(result.t_reached, integrate.quad(passage.sf, 0, 4)[0])


def test_regular_pulses_act_on_noisy_paths():
    model = written(
        'positive = true | [states] | n = 1 | [equations] | n = "n" | [noise] | n = "0.3*n" | '
        '[[events]] | every = 0.7 | set = { n = "n/2" }'
    )
    result = jc.simulate(model, 3, paths=50_000)
    assert (result.event_count == 4).all()
    assert_mean(result.final, np.exp(3) / 16)


def test_strong_multiplicative_noise_leaves_populations_positive_and_unbiased():
    model = written(
        'positive = true | [states] | n = 1 | [equations] | n = "0.1*n" | [noise] | n = "3*n"'
    )
    final = jc.simulate(model, 10, paths=20_000).final.values
    assert final.min() > 0
    assert stats.kstest(np.log(final).ravel(), stats.norm(-44, 90**0.5).cdf).pvalue > 1e-3


def test_demographic_noise_reaches_zero_with_fellers_probability():
    model = written(
        'positive = true | [states] | n = 1 | [equations] | n = "0.2*n" | [noise] | n = "sqrt(n)"'
    )
    final = jc.simulate(model, 5, paths=100_000).final.values
    assert final.min() == 0
    assert_mean(final == 0, np.exp(-0.4 / (1 - np.exp(-1))))
    assert_mean(final, np.e)


def test_an_inflow_lifts_a_population_off_zero_with_the_right_mean_and_variance():
    model = written(
        'positive = true | [states] | n = 0 | [equations] | n = "0.3 - n" | [noise] | n = "sqrt(n)"'
    )
    result = jc.simulate(model, 8, paths=10_000)
    assert result.attrs["dt"] > 1e-3  # The short steps at the start must not set it.
    final = result.final.values
    assert_mean(final, 0.3)
    assert_mean((final - 0.3) ** 2, 0.15)


@pytest.mark.parametrize(("option", "growth"), [("", 0), ("stratonovich = true | ", 0.32)])
@pytest.mark.parametrize("noise", ["0.8*x", "0.8*abs(x)"])
def test_stratonovichs_form_adds_half_the_variance_to_the_growth(option, growth, noise):
    model = written(f'{option}[states] | x = 1 | [equations] | x = 0 | [noise] | x = "{noise}"')
    assert_mean(jc.simulate(model, 1, paths=100_000).final, np.exp(growth))


@settings(max_examples=5)
@given(st.floats(-0.99, 0.99), st.floats(-1, 1))
def test_shared_and_correlated_sources_give_the_covariance_of_lyapunovs_equation(rho, coupling):
    model = jc.Model(
        lambda t, y, p: (p["c"] * y[1] - y[0], -2 * y[1]),
        {"x": 0, "y": 0},
        {"c": coupling, "rho": rho},
        noise={"x": 1, "y": 0.5, "weather": {"x": 0.3, "y": -0.4}},
        correlations={"x": {"y": "rho"}},
    )
    spread = np.array([[1, rho / 2], [rho / 2, 0.25]]) + np.outer([0.3, -0.4], [0.3, -0.4])
    expected = linalg.solve_continuous_lyapunov([[-1, coupling], [0, -2]], -spread)
    x, y = jc.simulate(model, 8, paths=40_000).final.values.T
    for product, place in ((x * x, (0, 0)), (x * y, (0, 1)), (y * y, (1, 1))):
        assert_mean(product, expected[place])


def test_noise_that_depends_on_time_and_on_another_state():
    model = written(
        "[states] | w = 0 | area = 0 | u = 0 | [equations] | w = 0 | area = 0 | u = 0 | "
        '[noise] | w = 1 | area = "w" | u = "t"'
    )
    _, area, u = jc.simulate(model, 2, paths=100_000).final.values.T
    assert_mean(area**2, 2)
    assert_mean(u**2, 8 / 3)


def test_a_predator_and_its_prey_agree_with_diffraxs_milstein_method():
    def drift(t, y, p):
        eaten = y[0] * y[1] / (1 + y[0])
        return jnp.stack([y[0] * (1 - y[0] / 3) - eaten, eaten - 0.4 * y[1]])

    def end(key):
        motion = diffrax.UnsafeBrownianPath((2,), key)
        noise = diffrax.ControlTerm(lambda t, y, args: jnp.diag(jnp.array([0.3, 0.2]) * y), motion)
        terms = diffrax.MultiTerm(diffrax.ODETerm(drift), noise)
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": None}
        solver = diffrax.ItoMilstein()
        return diffrax.diffeqsolve(terms, solver, 0, 8, 0.005, jnp.ones(2), **options).ys[0]

    with own_settings():
        theirs = np.asarray(jax.jit(jax.vmap(end))(jax.random.split(jax.random.key(0), 8000)))
    model = jc.Model(drift, {"x": 1, "y": 1}, positive=True, noise={"x": "0.3*x", "y": "0.2*y"})
    ours = jc.simulate(model, 8, paths=50_000).final.values
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 1e-3


def test_both_engines_follow_the_same_paths():
    fused, other = (
        jc.simulate(LOGISTIC, 3, 4, paths=8, dt=0.05, engine=engine).trajectory
        for engine in ("fused", "diffrax")
    )
    np.testing.assert_allclose(fused, other, rtol=1e-5)


@pytest.mark.parametrize(("time_unit", "unit"), [(1e-5, 1e7), (1e6, 1e-8)])
def test_the_steps_do_not_depend_on_the_units(time_unit, unit):
    model = jc.Model(
        lambda t, n, p: n * (1 - n / unit) / time_unit,
        {"n": unit},
        positive=True,
        noise={"n": lambda t, n, p: 0.6 * n[0] / time_unit**0.5},
    )
    result = jc.simulate(model, 10 * time_unit, paths=2000)
    usual = jc.simulate(LOGISTIC, 10, paths=2000)
    assert result.attrs["dt"] / time_unit == pytest.approx(usual.attrs["dt"], rel=0.1)
    assert (
        stats.ks_2samp(result.final[:, 0] / unit, usual.final[:, 0], method="asymp").pvalue > 1e-3
    )


def test_without_noise_a_path_is_the_ordinary_solution():
    result = jc.simulate(WELLS, 5, vary={"s": [0, 0.5], "x": [0.1]}, paths=3)
    expected = jc.simulate(WELLS.without_noise().with_values(x=0.1), 5).final.item()
    np.testing.assert_allclose(result.final.sel(s=0), expected, rtol=1e-4)
    assert result.steps.max() < 1000


def test_a_failed_path_spoils_no_other():
    model = written(
        '[states] | x = 0 | [parameters] | s = 1 | [equations] | x = "x^3 - x" | [noise] | x = "s"'
    )
    with pytest.warns(jc.JaxchainWarning):
        result = jc.simulate(model, 5, vary={"s": [0.05, 0.6, np.nan]}, paths=200)
    assert [set(row) for row in names(result.status)] == [
        {"ok"},
        {"ok", "diverged"},
        {"not_finite"},
    ]
    assert np.isfinite(result.final).all("state").equals(result.status == jc.Status.ok)
