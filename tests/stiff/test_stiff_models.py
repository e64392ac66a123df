"""Stiff models at default settings, against SciPy's Radau and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm
from scipy.optimize import brentq
from support import VAN_DER_POL, ZOO, by_scipy, names

import jaxchain as jc


def by_radau(model, t_end, start=None, rtol=1e-10, **options):
    def rhs(t, y):
        return model.rhs(t, y, model.params)

    start = list(model.states.values()) if start is None else start
    return by_scipy(rhs, start, t_end, method="Radau", rtol=rtol, atol=1e-6 * rtol, **options)


def robertson(t, y, p):
    a, b, c = y
    return 1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b


ROBERTSON = jc.Model(robertson, {"a": 1.0, "b": 0.0, "c": 0.0}, positive=True)


def test_robertsons_reaction_is_right_and_keeps_its_mass(engine):
    times = np.logspace(-5, 5, 11)
    result = jc.simulate(jc.load_model(ZOO / "robertson.toml"), 1e5, samples=times, engine=engine)
    assert result.attrs["engine"] == engine
    assert result.stiff
    assert result.steps < 5000
    expected = by_radau(ROBERTSON, 1e5, t_eval=times).y.T
    np.testing.assert_allclose(result.trajectory, expected, rtol=1e-6, atol=1e-13)
    np.testing.assert_allclose(result.trajectory.sum("state"), 1, rtol=1e-12)


def test_robertsons_reaction_in_single_precision():
    result = jc.simulate(ROBERTSON, 1e5, dtype="float32")
    np.testing.assert_allclose(result.final, by_radau(ROBERTSON, 1e5).y[:, -1], rtol=1e-2)


def test_the_oregonator_has_its_known_period_and_peak():
    result = jc.scan(jc.load_model(ZOO / "oregonator.toml"))
    assert result.attrs["engine"] == "fused"
    assert names(result.regime) == "periodic"
    assert result.period.item() == pytest.approx(302.858044, rel=1e-8)
    assert result.maxima.sel(state="z").max().item() == pytest.approx(31263.844, rel=1e-7)


def test_hires():
    def hires(t, y, p):
        y1, y2, y3, y4, y5, y6, y7, y8 = y
        binding = 280 * y6 * y8
        return (
            -1.71 * y1 + 0.43 * y2 + 8.32 * y3 + 0.0007,
            1.71 * y1 - 8.75 * y2,
            -10.03 * y3 + 0.43 * y4 + 0.035 * y5,
            8.32 * y2 + 1.71 * y3 - 1.12 * y4,
            -1.745 * y5 + 0.43 * y6 + 0.43 * y7,
            -binding + 0.69 * y4 + 1.71 * y5 - 0.43 * y6 + 0.69 * y7,
            binding - 1.81 * y7,
            -binding + 1.81 * y7,
        )

    states = {f"y{i}": 0.0 for i in range(1, 9)} | {"y1": 1.0, "y8": 0.0057}
    model = jc.Model(hires, states, positive=True)
    result = jc.simulate(model, 321.8122)
    assert result.stiff
    np.testing.assert_allclose(result.final, by_radau(model, 321.8122).y[:, -1], rtol=1e-7)


MU = 10.0 ** np.arange(7)


def test_van_der_pol_from_mild_to_very_stiff_in_one_ensemble():
    result = jc.simulate(VAN_DER_POL, 20, vary={"mu": MU})
    expected = [by_radau(VAN_DER_POL.with_values(mu=mu), 20).y[:, -1] for mu in MU]
    np.testing.assert_allclose(result.final, expected, rtol=1e-6, atol=1e-8)
    assert result.stiff.values[[0, 3, 4, 5, 6]].tolist() == [False, True, True, True, True]
    few = jc.simulate(VAN_DER_POL, 20, vary={"mu": MU[::3]})
    xr.testing.assert_equal(result.sel(mu=MU[::3]), few)


@pytest.mark.parametrize("analysis", [jc.scan, jc.lyapunov])
def test_relaxation_cycles_are_periodic_with_dorodnitsyns_period(analysis):
    """Their jumps magnify a tangent vector's error, which must not pass for chaos."""
    result = analysis(VAN_DER_POL, vary={"mu": MU})
    assert names(result.regime) == ["periodic"] * 7
    mu = MU[3:]
    period = (3 - 2 * np.log(2)) * mu + 7.014322 / np.cbrt(mu) - (2 / 3 * np.log(mu) + 1.3232) / mu
    np.testing.assert_allclose(result.period[3:], period, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::jaxchain.JaxchainWarning")
def test_one_relaxation_cycle_beside_another_is_not_chaos():
    def rhs(t, y, p):
        x, v, u, w = y
        return (
            v,
            p["mu"] * (1 - x * x) * v - x + 1e-3 * u,
            w,
            1.23456 * p["mu"] * (1 - u * u) * w - u,
        )

    model = jc.Model(rhs, {"x": 2.0, "v": 0.0, "u": 1.5, "w": 0.0}, {"mu": 1.0})
    result = jc.scan(model, vary={"mu": [1e3, 1e4, 1e5]})
    assert "chaotic" not in names(result.regime)


def test_chaos_with_a_very_quick_state_has_rosslers_exponents_and_one_more():
    def rhs(t, state, p):
        x, y, z, quick = state
        return -y - z, quick + 0.2 * y, 0.2 + z * (x - 5.7), 1e7 * (x - quick)

    result = jc.lyapunov(jc.Model(rhs, {"x": 1.0, "y": 1.0, "z": 0.0, "quick": 0.0}))
    assert names(result.regime) == "chaotic"
    assert result.exponents.values == pytest.approx([0.0714, 0, -5.394, -1e7], rel=0.01, abs=0.01)


def fast_prey_chain(t, state, p):
    x, y, z = state
    grazing = 5 * x * y / (1 + p["b"] * x)
    hunting = 0.1 * y * z / (1 + 2 * y)
    return p["pace"] * (x * (1 - x) - grazing), grazing - hunting - 0.4 * y, hunting - 0.01 * z


CHAIN = jc.Model(
    fast_prey_chain, {"x": 0.8, "y": 0.2, "z": 9.0}, {"b": 1.0, "pace": 1e4}, positive=True
)


@pytest.mark.slow
def test_the_diagram_of_a_chain_with_fast_prey():
    result = jc.scan(CHAIN, vary={"b": np.linspace(0.5, 4, 36)})
    assert result.attrs["engine"] == "fused"
    assert set(names(result.regime)) == {"equilibrium", "periodic"}
    resting = result.isel(b=5)
    expected = by_radau(CHAIN.with_values(b=resting.b.item()), 2e4, rtol=1e-8).y[:, -1]
    np.testing.assert_allclose(resting.final, expected, rtol=1e-6)

    cycling = result.isel(b=19)
    assert names(cycling.regime) == "periodic"
    model = CHAIN.with_values(b=cycling.b.item())

    def peak_of_z(t, y):
        return fast_prey_chain(t, y, model.params)[2]

    peak_of_z.direction = -1
    run = by_radau(model, cycling.period.item(), cycling.final.values, events=peak_of_z)
    np.testing.assert_allclose(run.y[:, -1], cycling.final, rtol=1e-5)
    highest = cycling.maxima.sel(state="z").max().item()
    assert highest == pytest.approx(run.y_events[0][:, 2].max(), rel=1e-6)


def test_the_basins_of_a_switch_with_quick_dimerisation():
    def rhs(t, state, p):
        monomer, dimer = state
        binding = 1e6 * (monomer**2 - dimer)
        return 0.02 + 2 * dimer / (1 + dimer) - 0.9 * monomer - 2 * binding, binding

    model = jc.Model(rhs, {"monomer": 0.5, "dimer": 0.1}, positive=True)
    axis = np.linspace(0.01, 1, 48)
    result = jc.basins(model, vary={"monomer": axis, "dimer": axis}, resilience=False)
    low, saddle, high = (
        brentq(lambda x: rhs(0, (x, x * x), {})[0], *span) for span in [(0, 0.2), (0.2, 1), (1, 3)]
    )
    assert (result.label >= 0).all()
    assert result.stiff.all()
    reached = result.attractor_mean.values[result.label.values, 0]
    # Binding keeps the total, which therefore decides.
    is_above = axis[:, None] + 2 * axis > saddle + 2 * saddle**2
    np.testing.assert_allclose(reached, np.where(is_above, high, low), rtol=1e-6)
    for i, j in [(0, 0), (40, 3), (3, 30), (20, 17), (20, 21)]:
        expected = by_radau(model, 1000, [axis[i], axis[j]], rtol=1e-8).y[0, -1]
        assert reached[i, j] == pytest.approx(expected, rel=1e-5)


def test_a_basin_map_says_which_starts_were_stiff():
    def rhs(t, state, p):
        x, follower = state
        return follower - x**3, p["rate"] * (x - follower)

    model = jc.Model(rhs, {"x": 0.5, "follower": 0.0}, {"rate": 1.0})
    starts = {"x": np.linspace(-2, 2, 200)}
    result = jc.basins(model, vary=starts | {"rate": [2, 1e7]}, resilience=False)
    assert result.stiff.dims == result.label.dims
    assert not result.stiff.sel(rate=2).any()
    # The starts beside an attractor are captured at once.
    assert result.stiff.sel(rate=1e7)[abs(abs(result.x) - 1) > 0.3].all()
    reached = result.attractor_mean.sel(state="x").isel(attractor=result.label)
    assert (abs(reached - np.sign(result.x)) < 1e-6).all()
    assert "stiff" not in jc.basins(model, vary=starts, solver="Rodas5P", resilience=False)


def tunnel_diode(t, state, p):
    """A diode in series with a coil and a resistor. Its tiny capacitance makes it stiff."""
    voltage, current = state
    through_diode = sum(c * voltage**k for k, c in enumerate(DIODE_CURVE.coef))
    return (current - through_diode) / p["capacitance"], (1.2 - voltage - 1.5 * current) / 5


DIODE_CURVE = np.polynomial.Polynomial([0, 17.76, -103.79, 229.62, -226.31, 83.72])
DIODE = jc.Model(tunnel_diode, {"voltage": 0.1, "current": 0.5}, {"capacitance": 1e-9})
DIODE_ROOTS = (np.polynomial.Polynomial([1.2, -1]) - 1.5 * DIODE_CURVE).roots()
LOW_VOLTAGE, _, HIGH_VOLTAGE = np.sort(DIODE_ROOTS[DIODE_ROOTS.imag == 0].real)


def test_a_large_stiff_map_leaves_no_start_undecided():
    vary = {"voltage": np.linspace(-0.2, 1.1, 200), "current": np.linspace(-0.2, 1.3, 200)}
    result = jc.basins(DIODE, vary=vary)
    assert (result.label >= 0).all()
    assert np.isfinite(result.resilience).all()
    reached = result.attractor_mean.values[result.label.values, 0]
    for i, j in np.random.default_rng(0).integers(200, size=(6, 2)):
        start = [vary["voltage"][i], vary["current"][j]]
        assert reached[i, j] == pytest.approx(by_radau(DIODE, 100, start, rtol=1e-7).y[0, -1])


def test_starts_right_beside_a_stiff_equilibrium_come_to_rest():
    """Their ranges are so small that the rounding of the states is large beside them."""
    offsets = np.linspace(-1e-3, 1e-3, 12)
    vary = {"voltage": HIGH_VOLTAGE + offsets, "current": DIODE_CURVE(HIGH_VOLTAGE) + offsets}
    assert (jc.scan(DIODE, vary=vary).regime == jc.Regime.equilibrium).all()


def test_the_slow_exponent_at_a_stiff_equilibrium_has_a_definite_sign():
    result = jc.lyapunov(DIODE)
    expected = -(1.5 + 1 / DIODE_CURVE.deriv()(LOW_VOLTAGE)) / 5
    assert abs(result.exponents[0] - expected) < result.exponents_error[0] < 0.05 * abs(expected)


def test_the_slow_exponent_at_a_stiff_double_root_is_zero_within_its_error():
    def rhs(t, state, p):
        x, follower = state
        binding = 1e6 * (x - follower)
        return -((x - 0.3) ** 2) - binding, binding

    result = jc.lyapunov(jc.Model(rhs, {"x": 1.0, "follower": 0.5}))
    assert names(result.regime) == "equilibrium"
    assert abs(result.exponents[0]) <= result.exponents_error[0]


def test_times_in_a_geometric_series_are_drawn_on_a_logarithmic_axis():
    for samples, scale in [(np.logspace(-3, 3, 20), "log"), (20, "linear")]:
        figure = jc.plot(jc.simulate(ROBERTSON, 1e3, samples=samples))
        assert {axes.get_xscale() for axes in figure.axes} == {scale}


def test_the_top_predator_invades_a_chain_with_fast_prey_at_the_known_rate():
    result = jc.persistence(CHAIN)
    prey = 0.4 / (5 - 0.4)
    grazer = (1 - prey**2) / 5
    assert names(result.verdict) == "persistent"
    rate = result.invasion_rate.sel(state="z").max().item()
    assert rate == pytest.approx(0.1 * grazer / (1 + 2 * grazer) - 0.01, rel=1e-6)


def test_stiff_members_whose_kernel_would_be_too_large_run_on_diffrax(monkeypatch):
    """The limit is lowered, so that the explicit kernel fits and the stiff one does not."""
    monkeypatch.setattr("jaxchain._engines.fused.interpreter._MAX_NODES", 3500)
    coupling = np.random.default_rng(0).uniform(0, 0.1, (8, 8))
    matrix = coupling - np.diag(np.geomspace(1, 1e5, 8))
    model = jc.Model(lambda t, y, p: matrix @ y, {f"y{i}": 1.0 for i in range(8)})
    with pytest.warns(jc.JaxchainWarning, match="stiff members use the diffrax engine.*3,500"):
        result = jc.simulate(model, 2)
    assert result.attrs["engine"] == "fused"
    assert result.stiff
    np.testing.assert_allclose(result.final, expm(2 * matrix).sum(axis=1), rtol=1e-6, atol=1e-11)


def test_a_named_solver_takes_every_step():
    result = jc.simulate(ROBERTSON, 10, solver="Dopri8")
    assert "stiff" not in result
    assert result.steps > 3 * jc.simulate(ROBERTSON, 10, solver="Rodas5P").steps


def test_a_failed_member_spoils_no_stiff_one():
    with pytest.warns(jc.JaxchainWarning, match="1 of 2 members met NaN"):
        result = jc.simulate(VAN_DER_POL, 100, vary={"mu": [1e4, np.nan]})
    alone = jc.simulate(VAN_DER_POL, 100, vary={"mu": [1e4, 1e4]})
    np.testing.assert_array_equal(result.final[0], alone.final[0])


def test_thirty_states_of_diffusion_decay_at_the_known_rate():
    def heat(t, y, p):
        padded = jnp.pad(y, 1)
        return 1e4 * (padded[2:] - 2 * y + padded[:-2])

    mode = np.sin(np.pi * np.arange(1, 31) / 31)
    model = jc.Model(heat, {f"y{i}": value for i, value in enumerate(mode.tolist())})
    result = jc.simulate(model, 0.02, solver="Rodas5P")
    assert result.attrs["engine"] == "fused"
    rate = 2e4 * (1 - np.cos(np.pi / 31))
    np.testing.assert_allclose(result.final, mode * np.exp(-0.02 * rate), rtol=1e-7)


def test_a_model_with_no_derivative_stays_with_the_explicit_solver():
    @jax.custom_vjp
    def twice(x):
        return 2 * x

    twice.defvjp(lambda x: (2 * x, None), lambda _, g: (2 * g,))
    model = jc.Model(lambda t, y, p: (-y[0], 1e4 * (y[0] - twice(y[1]))), {"x": 1.0, "q": 0.0})
    with pytest.warns(jc.JaxchainWarning, match="cannot differentiate"):
        result = jc.simulate(model, 1)
    assert result.final.values == pytest.approx(np.array([1, 1e4 / 19_999]) / np.e, rel=1e-6)


def test_the_guard_for_stiff_jumps_spares_other_chaos_at_a_loose_tolerance():
    assert names(jc.scan("lorenz", rtol=1e-3).regime) == "chaotic"


@pytest.mark.filterwarnings("error::jaxchain.JaxchainWarning")
def test_mild_stiffness_does_not_send_a_large_model_to_the_diffrax_engine(monkeypatch):
    """A stiff step there costs as much as hundreds of the fused engine's explicit steps."""
    coupling = np.random.default_rng(1).uniform(0, 0.1, (8, 8))
    matrix = coupling - np.diag(np.geomspace(1, 1e4, 8))
    model = jc.Model(lambda t, y, p: matrix @ y, {f"y{i}": 1.0 for i in range(8)})
    with monkeypatch.context() as patch:
        patch.setattr("jaxchain._engines.fused.interpreter._MAX_NODES", 3500)
        result = jc.simulate(model, 10)
    assert not result.stiff
    np.testing.assert_allclose(result.final, expm(10 * matrix).sum(axis=1), rtol=1e-6, atol=1e-11)
    assert jc.simulate(model, 10).stiff
