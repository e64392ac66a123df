"""Models on which integrators often go wrong, run with default settings and on both engines."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import CUBIC, LOTKA_VOLTERRA, VAN_DER_POL, by_scipy, names

import jaxchain as jc

SQUARE = CUBIC.with_values(a=0, b=1, c=0)  # x' = x²
EXPONENTIAL = CUBIC.with_values(x=1, c=0)  # x' = a x


def test_a_member_does_not_depend_on_the_others_in_its_ensemble(engine):
    model = jc.load_model("hastings_powell")
    b1 = np.linspace(2.2, 3.2, 45)

    def final_states(values, **options):
        return jc.simulate(model, 200, vary={"b1": values}, engine=engine, **options).final.values

    whole = final_states(b1)
    assert np.isfinite(whole).all()
    assert len(np.unique(whole[:, 0])) == len(b1)

    order = np.random.default_rng(0).permutation(len(b1))
    pieces = [final_states(b1[i : i + 7]) for i in range(0, len(b1), 7)]
    alone = jc.simulate(model.with_values(b1=b1[9]), 200, engine=engine).final.values
    rtol = 0 if engine == "fused" else 1e-7
    np.testing.assert_allclose(final_states(b1[order]), whole[order], rtol=rtol)
    np.testing.assert_allclose(np.concatenate(pieces), whole, rtol=rtol)
    np.testing.assert_allclose(alone, whole[9], rtol=rtol)
    np.testing.assert_allclose(final_states(b1, threads=1), whole, rtol=rtol)


def test_blow_up_is_flagged_and_nothing_follows_it(engine):
    """The solution is x0/(1 - x0 t)."""
    result = jc.simulate(SQUARE, 2, samples=[0.5, 0.9, 1.5, 2], vary={"x": [-1, 1]}, engine=engine)
    assert names(result.status) == ["ok", "diverged"]
    np.testing.assert_allclose(result.final.values[:, 0], [-1 / 3, np.nan], rtol=1e-8)
    blowing_up = result.trajectory.values[1, :, 0]
    np.testing.assert_allclose(blowing_up, [2, 10, np.nan, np.nan], rtol=1e-7)
    assert result.t_reached.values == pytest.approx([2, 1])


def test_large_growth_is_not_divergence_until_it_overflows(engine):
    result = jc.simulate(EXPONENTIAL, 100, vary={"a": [1, 10]}, engine=engine)
    assert names(result.status) == ["ok", "diverged"]
    assert result.final.values[0, 0] == pytest.approx(np.exp(100), rel=1e-6)


def test_a_nan_parameter_spoils_one_member_only(engine):
    b1 = np.linspace(2.2, 3.2, 256)
    clean = jc.simulate("hastings_powell", 50, vary={"b1": b1}, engine=engine)
    b1[100] = np.nan
    with pytest.warns(jc.JaxchainWarning, match="1 of 256 members met NaN"):
        result = jc.simulate("hastings_powell", 50, vary={"b1": b1}, engine=engine)
    assert names(result.status) == ["ok"] * 100 + ["not_finite"] + ["ok"] * 155
    assert result.steps[100] == 0
    assert np.isnan(result.final.values[100]).all()
    others = np.arange(256) != 100
    np.testing.assert_allclose(
        result.final.values[others], clean.final.values[others], rtol=1e-9, equal_nan=False
    )


def test_nan_in_a_trial_step_rejects_the_step(engine):
    """The solution is (1 - t/2)². A long step overshoots zero, where the root has no value."""
    model = jc.Model(lambda t, y, p: -jnp.sqrt(y), {"y": 1.0})
    tight = jc.simulate(model, 1.9, engine=engine)
    loose = jc.simulate(model, 1.9, rtol=0.1, engine=engine)
    assert tight.final.item() == pytest.approx(0.0025, rel=1e-6)
    assert loose.final.item() == pytest.approx(0.0025, abs=1e-3)


@pytest.mark.parametrize("tau", [1e-11, 1, 1e9])
@pytest.mark.parametrize("size", [1e-15, 1, 1e12])
def test_any_units_of_time_and_state(engine, tau, size):
    result = jc.simulate(EXPONENTIAL.with_values(a=-1 / tau, x=size), tau, engine=engine)
    assert result.final.item() == pytest.approx(size / np.e, rel=1e-8, abs=0)


@pytest.mark.parametrize("flag", [False, True])
def test_float64_whatever_the_callers_flag(engine, flag):
    with jax.enable_x64(flag):
        result = jc.simulate(EXPONENTIAL.with_values(a=-0.1), 10, rtol=1e-13, engine=engine)
        assert jax.config.jax_enable_x64 == flag
    assert result.final.dtype == np.float64
    assert result.final.item() == pytest.approx(1 / np.e, rel=1e-12)


def test_a_stiff_member_of_a_named_solver_gets_a_step_limit_and_advice(engine):
    mu = np.append(np.ones(255), 1000)
    t_end, limit = {"fused": (4000, None), "diffrax": (300, 10_000)}[engine]
    options = {"engine": engine, "max_steps": limit, "solver": "Dopri8"}
    with pytest.warns(jc.JaxchainWarning, match="1 of 256 .* stiff solver such as Rodas5P"):
        result = jc.simulate(VAN_DER_POL, t_end, vary={"mu": mu}, **options)
    assert names(result.status) == ["ok"] * 255 + ["step_limit"]
    assert 0 < result.t_reached[255] < t_end
    alone = jc.simulate(VAN_DER_POL, t_end, solver=result.solver)
    np.testing.assert_allclose(result.steps[:255], alone.steps, rtol=0.01)


def test_a_long_run_is_not_a_step_limit():
    result = jc.simulate("lorenz", 50_000)
    assert names(result.status) == "ok"
    assert result.steps > 1_500_000


def test_a_stiff_solver_gets_through():
    with pytest.warns(jc.JaxchainWarning, match="diffrax engine.*Kvaerno5 is not an explicit"):
        result = jc.simulate(VAN_DER_POL.with_values(mu=1000), 1000, solver="Kvaerno5")

    def van_der_pol(t, y):
        return y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]

    expected = by_scipy(van_der_pol, [2, 0], 1000, method="Radau", rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(result.final, expected.y[:, -1], rtol=1e-5)
    assert result.steps < 20_000  # an explicit solver needs 400,000


def test_a_deep_dip_returns_and_zero_stays_zero(engine):
    result = jc.simulate(LOTKA_VOLTERRA, 100, samples=20_001, vary={"x": [40, 0]}, engine=engine)
    x, y = result.trajectory.values[0].T
    assert x.min() == pytest.approx(1.699e-16, rel=1e-3, abs=0)
    assert x[x.argmin() :].max() > 30
    np.testing.assert_allclose(x - np.log(x) + y - np.log(y), 41 - np.log(40), rtol=1e-8)
    assert (result.trajectory.values[1, :, 0] == 0).all()


@pytest.mark.parametrize(
    ("dtype", "start", "tolerance"), [("float64", 1500, 1e-6), ("float32", 150, 1e-3)]
)
def test_a_dip_below_the_range_of_floating_point_returns_on_time(engine, dtype, start, tolerance):
    def in_logs(t, u):
        return 1 - np.exp(u[1]), np.exp(u[0]) - 1

    def halfway(t, u):
        return u[0] - np.log(start / 2)

    # SciPy follows the logarithms, and stops when the prey is halfway back up.
    halfway.direction = 1
    halfway.terminal = True
    exact = by_scipy(in_logs, [np.log(start), 0], 5 * start, events=halfway, max_step=1)
    assert len(exact.t_events[0]) == 1
    model = LOTKA_VOLTERRA.with_values(x=start)
    result = jc.simulate(model, exact.t[-1], dtype=dtype, engine=engine)
    assert exact.y[0].min() < np.log(np.finfo(dtype).smallest_subnormal)
    assert np.log(result.final.values[0]) == pytest.approx(exact.y[0, -1], abs=tolerance * start)


def test_a_long_decay_ends_at_zero_and_then_costs_nothing(engine):
    model = LOTKA_VOLTERRA.with_values(x=0)
    short = jc.simulate(model, 10_000, engine=engine)
    long = jc.simulate(model, 100_000, engine=engine)
    assert long.final.values.tolist() == [0, 0]
    assert names(long.status) == "ok"
    assert long.steps < short.steps + 10


def test_a_harvest_empties_a_population_and_a_supply_refills_it(engine):
    model = jc.Model(
        lambda t, y, p: (t - 3, -jnp.sqrt(y[1]), y[0]),
        {"x": 2.5, "root": 1.0, "sum": 0.0},
        positive=True,
    )
    result = jc.simulate(model, 5, samples=11, engine=engine)
    t = result.time.values
    x, root, total = result.trajectory.values.T
    # x is empty from t = 1, and its slope turns positive at t = 3.
    emptying = (t - 3) ** 2 / 2 - 2
    refilling = np.maximum(t - 3, 0) ** 2 / 2
    np.testing.assert_allclose(x, np.where(t < 1, emptying, refilling), atol=1e-8)
    np.testing.assert_allclose(root, np.maximum(1 - t / 2, 0) ** 2, atol=1e-8)
    assert total[-1] == pytest.approx(7 / 6 + 8 / 6, rel=1e-8)
    assert result.trajectory.values.min() >= 0


def test_a_late_switch_and_a_pulse_are_not_stepped_over(engine):
    def rhs(t, y, p):
        return jnp.where(t > 9000, 1.0, 0.0), jnp.exp(-(((t - 5000) / 10) ** 2))

    result = jc.simulate(jc.Model(rhs, {"ramp": 0.0, "dose": 0.0}), 10_000, engine=engine)
    np.testing.assert_allclose(result.final, [1000, 10 * np.sqrt(np.pi)], rtol=1e-7)


def test_a_singularity_ends_the_member(engine):
    model = jc.Model(lambda t, y, p: jnp.log(y) - 1, {"y": 1.0})
    with pytest.warns(jc.JaxchainWarning, match="2 of 2"):
        result = jc.simulate(model, 5, vary={"y": [1, -1]}, engine=engine)
    assert names(result.status) == ["not_finite", "not_finite"]
    euler_gompertz_constant = 0.596347362  # the integral of 1/(1 - log y) from 0 to 1
    assert result.t_reached.values == pytest.approx([euler_gompertz_constant, 0], abs=1e-6)
