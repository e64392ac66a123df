"""Lyapunov exponents and their errors, against closed forms, SciPy and published values."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CUBIC, HOPF, LOTKA_VOLTERRA, PREDATOR_PREY, by_scipy, fear_chain, names

import jaxchain as jc

# Each model's leading exponents, and then how far these may be off by their own rounding and
# scatter. They are from independent runs to t = 400,000, and Lorenz's are from Sprott.
REFERENCES = {
    "fear_chain": ([0.0051, 0, -0.605], [1e-4, 0, 5e-4]),
    "hastings_powell": ([0.0068, 0, -0.4635], [1e-4, 0, 3e-4]),
    "lorenz": ([0.9056, 0, -14.5723], [1e-4, 0, 1e-4]),
    "rossler": ([0.071], [5e-4]),
    "leslie_gower_chain": ([0.0057], [1e-4]),
}


def jacobian_of(rhs, y):
    """Return the Jacobian of `rhs(t, y)` by the complex step, which loses no digits."""
    step = 1e-30
    columns = [np.imag(rhs(0, y + 1j * step * direction)) / step for direction in np.eye(len(y))]
    return np.column_stack(columns)


@pytest.mark.parametrize("name", REFERENCES)
def test_errors_cover_the_reference_and_are_not_needlessly_wide(name):
    model = jc.load_model(name)
    reference, rounding = REFERENCES[name]
    result = jc.lyapunov(model, vary={"x": model.states["x"] * np.linspace(1, 1.05, 300)})
    assert set(names(result.regime)) == {"chaotic"}
    exponents = result.exponents.values[:, : len(reference)]
    errors = result.exponents_error.values[:, : len(reference)]

    coverage = (abs(exponents - reference) < errors + rounding).mean(axis=0)
    assert (coverage > 0.92).all()
    bias = abs(exponents.mean(axis=0) - reference)
    assert (bias < 0.25 * errors.mean(axis=0) + rounding).all()
    assert np.median(errors[:, 0]) < 3.5 * exponents[:, 0].std()


@pytest.mark.on_both_engines
def test_lorenz_has_its_published_spectrum(engine):
    result = jc.lyapunov("lorenz", transient=20, record=400, engine=engine)
    assert names(result.regime) == "chaotic"
    assert result.exponents.values == pytest.approx([0.9056, 0, -14.5723], abs=0.04)
    assert abs(result.exponents[1]) < 0.01
    assert result.exponents.sum() == pytest.approx(-41 / 3, abs=1e-4)
    assert result.divergence == pytest.approx(-41 / 3, rel=1e-12)
    assert result.dimension == pytest.approx(2.062, abs=0.003)


@pytest.mark.parametrize(
    "options", [{"max_dt": 1e-3}, {"rtol": 1e-4}, {"solver": "Tsit5"}, {"dtype": "float32"}]
)
def test_lorenzs_spectrum_does_not_depend_on_the_steps(options):
    result = jc.lyapunov("lorenz", transient=20, record=500, **options)
    assert abs(result.exponents[1]) < 0.01
    assert result.exponents.sum() == pytest.approx(-41 / 3, abs=0.01)


def test_a_longer_record_has_smaller_errors():
    short = jc.lyapunov("lorenz", record=200)
    long = jc.lyapunov("lorenz", record=20_000)
    assert np.isfinite(short.exponents_error[0])
    assert long.exponents_error[0] < 0.25 * short.exponents_error[0]
    assert long.exponents[0] == pytest.approx(0.9056, abs=0.004)


def test_decay_from_anywhere_and_from_rest(engine):
    model = HOPF.with_values(mu=-1, a=0, w=0)
    result = jc.lyapunov(model, 0, 10_000, members={"x": [0.5, 0], "y": [0.5, 0]}, engine=engine)
    np.testing.assert_allclose(result.exponents, -1, rtol=1e-9)
    assert names(result.regime) == ["equilibrium"] * 2
    assert result.dimension.values.tolist() == [0, 0]


def test_an_unbounded_member_is_flagged_and_the_rest_go_on(engine):
    result = jc.lyapunov(HOPF, vary={"a": [1, -1]}, engine=engine)
    assert names(result.status) == ["diverged", "ok"]
    assert names(result.regime) == ["unbounded", "periodic"]
    np.testing.assert_allclose(result.exponents, [[np.nan] * 2, [0, -2]], atol=1e-5)
    np.testing.assert_allclose(result.dimension, [np.nan, 1])


@pytest.mark.parametrize("lengths", [{}, {"transient": 5000, "record": 20_000}])
def test_growth_that_turns_stiff_is_unbounded_too(lengths):
    result = jc.lyapunov("fear_chain", vary={"w10": [0.16, 0.1]}, **lengths)
    assert names(result.regime) == ["unbounded", "chaotic"]


@pytest.mark.parametrize("lengths", [{}, {"transient": 500, "record": 5000}, {"record": 10}])
def test_a_rossler_cycle_is_not_chaos(lengths):
    result = jc.lyapunov("rossler", vary={"b": [1.2, 2]}, **lengths)
    assert names(result.regime) == ["periodic", "periodic"]
    assert (abs(result.exponents[:, 0]) < result.exponents_error[:, 0]).all()
    if lengths.get("record") != 10:  # which is too short to give an error
        assert (result.exponents_error[:, 0] < 1e-3).all()


def test_floquet_exponents_match_the_monodromy_matrix():
    rhs = functools.partial(fear_chain, w1=6, w5=3)

    def variational(t, u):
        """Return the rates of the state, its fundamental matrix, and the logarithm of volume."""
        y = u[:3]
        matrix = u[3:12].reshape(3, 3)
        jacobian = jacobian_of(rhs, y)
        return [*rhs(t, y), *(jacobian @ matrix).ravel(), np.trace(jacobian)]

    result = jc.lyapunov(jc.load_model("fear_chain").with_values(w1=6, w5=3), rtol=1e-10)
    period = result.period.item()
    start = [*result.final.values, *np.eye(3).ravel(), 0]
    end = by_scipy(variational, start, period, rtol=1e-11).y[:, -1]
    multipliers = np.sort(abs(np.linalg.eigvals(end[3:12].reshape(3, 3))))[::-1]
    leading = np.log(multipliers[:2]) / period
    # The smallest multiplier is lost in rounding, so the last exponent comes from the volume.
    last = end[12] / period - leading.sum()
    np.testing.assert_allclose(result.exponents, [*leading, last], atol=1e-7)


@pytest.mark.parametrize("start", [{}, {"x": 0}])
def test_an_equilibrium_with_a_species_absent_has_its_eigenvalues(engine, start):
    model = jc.load_model("competing_prey").with_values(m4=1.25, **start)
    result = jc.lyapunov(model, engine=engine)
    point = np.array([0, 1.01671, 0.44137])
    jacobian = jacobian_of(lambda t, y: model.rhs(t, y, model.params), point)
    real_parts = np.sort(np.linalg.eigvals(jacobian).real)[::-1]
    np.testing.assert_allclose(result.exponents, real_parts, atol=1e-5)


def test_an_absent_invader_has_a_positive_exponent_without_chaos():
    absent = jc.lyapunov("fear_chain", members={"z": [0]}).isel(member=0)
    dying = jc.lyapunov("fear_chain", members={"w10": [0.05]}).isel(member=0)
    assert names(absent.regime) == names(dying.regime) == "periodic"
    # Both have the same cycle of the prey, but the absent predator's growth rate is 0.05 higher.
    assert absent.exponents[0] == pytest.approx(dying.exponents.values[1] + 0.05, abs=1e-5)
    assert absent.exponents[0] > 0.02
    assert absent.exponents[1:].values == pytest.approx(dying.exponents[[0, 2]].values, abs=1e-5)


@pytest.mark.parametrize("capacity", [15, 150])
def test_a_cycle_with_deep_dips_has_a_zero_exponent_and_its_divergence(capacity):
    result = jc.lyapunov(PREDATOR_PREY.with_values(K=capacity))
    assert names(result.regime) == "periodic"
    assert result.exponents.values == pytest.approx([0, result.divergence.item()], abs=1e-5)
    assert result.exponents[1] < 0


def two_oscillators(t, u, p):
    """Return the rates of two Hopf cycles whose frequencies have an irrational ratio."""
    first = HOPF.rhs(t, u[:2], HOPF.params)
    second = HOPF.rhs(t, u[2:], HOPF.params | {"w": 2**0.5})
    return jnp.concatenate([first, second])


TORUS = jc.Model(two_oscillators, {"x": 0.5, "y": 0.0, "u": 0.3, "v": 0.1})


@pytest.mark.parametrize(
    ("model", "regime", "exact"),
    [
        pytest.param(LOTKA_VOLTERRA.with_values(x=2), "periodic", [0, 0], id="neutral cycle"),
        pytest.param(TORUS, "quasiperiodic", [0, 0, -2, -2], id="torus"),
    ],
)
def test_neutral_cycles_and_tori_have_zeros_within_their_errors(model, regime, exact):
    result = jc.lyapunov(model)
    assert names(result.regime) == regime
    assert result.dimension == 2
    assert (abs(result.exponents - exact) < result.exponents_error).all()
    assert result.exponents_error.max() < 0.02


def test_a_forced_model_has_no_zero_exponent():
    def rhs(t, y, p):
        return y[1], -0.3 * y[1] + y[0] - y[0] ** 3 + p["F"] * jnp.cos(1.2 * t)

    model = jc.Model(rhs, {"x": 1.0, "v": 0.0}, {"F": 0.0}, period=2 * np.pi / 1.2)
    result = jc.lyapunov(model, vary={"F": [0, 0.2, 0.5]})
    assert names(result.regime) == ["equilibrium", "periodic", "chaotic"]
    assert (abs(result.exponents) > result.exponents_error).all()
    np.testing.assert_allclose(result.exponents[:2], -0.15, atol=1e-3)
    np.testing.assert_allclose(result.exponents.sum("exponent"), -0.3, atol=1e-3)
    assert 1 < result.dimension[2] < 2


def test_a_slow_spiral_is_not_a_cycle():
    vary = {"mu": -np.logspace(-1, -9, 17), "x": [2, 1.01, 1.001], "a": [0, -1]}
    result = jc.lyapunov(HOPF.with_values(c=1, y=1), vary=vary)
    assert set(np.ravel(names(result.regime))) == {"equilibrium", "undecided"}
    # Every quick spiral is decided, and its exponents are the real parts of mu ± i.
    quick = result.isel(mu=slice(3))
    assert (quick.regime == jc.Regime.equilibrium).all()
    np.testing.assert_allclose(quick.exponents / quick.mu, 1, rtol=1e-6)


def test_settled_members_stop_early():
    result = jc.lyapunov(HOPF, vary={"mu": [-1, 1, 1e-6]})
    assert names(result.regime)[:2] == ["equilibrium", "periodic"]
    at_rest, on_a_cycle, near_the_bifurcation = result.record_start.values
    assert near_the_bifurcation > 50 * max(at_rest, on_a_cycle)


def test_eight_states_and_the_leading_few():
    """Lorenz-96, whose divergence is minus its number of states."""

    def rhs(t, y, p):
        return (jnp.roll(y, -1) - jnp.roll(y, 2)) * jnp.roll(y, 1) - y + 8

    model = jc.Model(rhs, {f"x{i}": 8 + 0.01 * (i == 0) for i in range(8)})
    # A single run misses its 95% interval now and then, so eight are averaged.
    starts = {"x0": np.linspace(8.01, 8.08, 8)}
    options = {"vary": starts, "transient": 50, "record": 1500, "engine": "fused"}
    whole = jc.lyapunov(model, **options).mean("x0")
    few = jc.lyapunov(model, exponents=2, **options).mean("x0")
    assert whole.exponents.sum() == pytest.approx(-8, abs=1e-3)
    assert (np.diff(whole.exponents) < 0).all()
    assert (abs(whole.exponents) < whole.exponents_error).sum() == 1
    joint_error = (few.exponents_error + whole.exponents_error[:2]) / 2
    assert (abs(few.exponents - whole.exponents[:2]) < joint_error).all()
    assert (joint_error < 0.25 * few.exponents).all()
    assert np.isnan(few.dimension)
    assert "divergence" not in few


@settings(max_examples=15)
@given(st.floats(0.1, 5), st.floats(-4, 4))
def test_the_hopf_cycles_spectrum_in_any_unit_of_time(mu, log_rate):
    rate = 10**log_rate
    result = jc.lyapunov(HOPF.with_values(mu=mu * rate, a=-rate, w=rate))
    assert (abs(result.exponents - [0, -2 * mu * rate]) <= result.exponents_error).all()
    assert result.exponents_error.max() < 1e-3 * rate


def test_scan_measures_the_same_in_one_pass():
    vary = {"w2": [0.5, 0.73, 1], "w1": [0.2, 1]}
    alone = jc.lyapunov("fear_chain", vary=vary, rtol=1e-8)
    both = jc.scan("fear_chain", vary=vary, rtol=1e-8, lyapunov=True)
    assert np.isfinite(alone.exponents).all()
    assert alone.equals(both[list(alone)])
    assert jc.scan(HOPF, lyapunov=1).exponents.shape == (1,)


def test_one_state_and_too_many_exponents():
    assert jc.lyapunov(CUBIC).exponents.values == pytest.approx([-2])
    with pytest.raises(jc.InputError, match="has only 1 exponent"):
        jc.lyapunov(CUBIC, exponents=2)


def test_nearby_starts_separate_at_the_leading_rate():
    result = jc.simulate(HOPF.with_values(mu=0.3, a=0), 10, samples=11, nearby=0.01)
    assert result.x.values.tolist() == [0.5, 0.51, 0.49]
    distance = 0.01 * 2**0.5 * np.exp(0.3 * np.arange(11))
    np.testing.assert_allclose(result.separation, np.outer([0, 1, 1], distance), rtol=1e-6)


def test_a_nearby_start_makes_no_population_negative():
    result = jc.simulate(PREDATOR_PREY.with_values(x=0, y=0.005), 1, nearby=0.01)
    assert result.y.values.tolist() == [0.005, 0.015, 0.005]


def test_two_populations_that_sink_out_of_range_together():
    def rhs(t, y, p):
        return y[0] * ((y[0] - 0.2) * (1 - y[0]) - y[1]), y[1] * (y[0] - 0.42)

    model = jc.Model(rhs, {"x": 1.0, "y": 0.2}, positive=True)
    result = jc.lyapunov(model, vary={"x": np.linspace(0.1, 1.5, 5)})
    assert result.exponents.values == pytest.approx(np.tile([-0.2, -0.42], (5, 1)))


def test_a_cycle_through_a_switch_has_the_exponent_of_its_return_map():
    """A brake on wide swings makes a stable cycle, but the Jacobian shows only the pumping."""

    def braked(t, y, p):
        x, v = y
        return v, -x + 0.1 * v - jnp.where(abs(x) > 1, 2 * jnp.sign(x) * (x * v > 0), 0)

    model = jc.Model(braked, {"x": 1.0, "v": 0.0})
    result = jc.lyapunov(model)
    assert names(result.regime) == "periodic"
    # The energies of two orbits close in at the second exponent.
    period = result.period.item()
    starts = {"x": [0, 0], "v": [1.1, 1.1001]}
    with pytest.warns(jc.JaxchainWarning, match="too few"):
        peaks = jc.scan(model, members=starts, transient=0, record=5 * period).maxima.sel(state="v")
    gaps = (peaks[1] - peaks[0]).dropna("peak").values
    expected = np.log(abs(gaps[-1] / gaps[-2])) / period
    np.testing.assert_allclose(result.exponents, [0, expected], atol=2e-3)


def test_a_cycle_through_a_switch_that_is_not_located_shows_no_exponent_that_contradicts_it():
    def braked(t, y, p):
        x, v = y
        brake = jax.lax.cond(abs(x) > 1, lambda: 2 * jnp.sign(x) * (x * v > 0), lambda: 0 * x)
        return v, -x + 0.1 * v - brake

    result = jc.lyapunov(jc.Model(braked, {"x": 1.0, "v": 0.0}))
    assert names(result.regime) == "periodic"
    assert np.isnan(result.exponents).all()
    assert np.isnan(result.exponents_error).all()


def test_a_long_cycle_with_a_shallow_maximum_is_no_torus():
    """The curve winds 153 times round a tube while it goes 10 times round the axis."""

    def rhs(t, y, p):
        radius = 1 + 0.5 * jnp.cos(15.3 * t)
        outward = -0.5 * 15.3 * jnp.sin(15.3 * t)
        dx = outward * jnp.cos(t) - radius * jnp.sin(t)
        dy = outward * jnp.sin(t) + radius * jnp.cos(t)
        return dx, dy, 0.5 * 15.3 * jnp.cos(15.3 * t)

    model = jc.Model(rhs, {"x": 0.0, "y": 1.9094726, "z": 0.72831447})
    result = jc.lyapunov(model, vary={"x": np.linspace(-14, 3, 200)}, exponents=1)
    np.testing.assert_allclose(result.period, 20 * np.pi, rtol=1e-6)


def forced_linear_rhs(t, y, p):
    """A sheared linear system with the rates -0.1, -1 and `-fast`, and its states in any units."""
    units = jnp.stack([p["unit"], 1.0, 1 / p["unit"]])
    shear = np.array([[1, 2, -1], [0.5, -1, 1], [1, 1, 3]])
    rates = jnp.stack([-0.1, -1.0, -p["fast"]])
    return units * (shear @ (rates * (np.linalg.inv(shear) @ (y / units))) + jnp.cos(t))


@pytest.mark.on_both_engines
def test_a_very_negative_last_exponent_is_right_in_any_units(engine):
    states = {"a": 0.0, "b": 0.0, "c": 0.0}
    model = jc.Model(forced_linear_rhs, states, {"fast": 3.0, "unit": 1.0}, period=2 * np.pi)
    vary = {"fast": [3, 30, 300], "unit": [1, 1e-12]}
    result = jc.lyapunov(model, transient=200, record=200, vary=vary, engine=engine)
    for fast in vary["fast"]:
        for exponents in result.exponents.sel(fast=fast).values:
            assert exponents == pytest.approx([-0.1, -1, -fast], rel=1e-5)
