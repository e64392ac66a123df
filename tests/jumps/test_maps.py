"""Maps in the analyses that iterate them, against closed forms and plain loops."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from jumping import HENON, LOGISTIC, RICKER
from support import finite, names

import jaxchain as jc
from jaxchain._dynamics.regimes import chunks

CIRCLE = jc.Model(
    lambda t, y, p: y + 2 * np.pi * p["turn"] - p["K"] * jnp.sin(y),
    {"phase": 0.3},
    {"turn": 0.5, "K": 0.8},
    angles=["phase"],
    discrete=True,
)

# Nicholson and Bailey's host and parasitoid, with the host's own limit of Beddington et al. (1975).
LIMITED_HOST = jc.Model(
    lambda t, y, p: (
        y[0] * jnp.exp(p["r"] * (1 - y[0]) - p["a"] * y[1]),
        y[0] * (1 - jnp.exp(-p["a"] * y[1])),
    ),
    {"host": 0.5, "parasitoid": 0.2},
    {"r": 0.5, "a": 2.0},
    positive=True,
    discrete=True,
)


def henon_orbit(a, b, length):
    orbit = [(0.1, 0.1)]
    for _ in range(length):
        x, y = orbit[-1]
        orbit.append((1 - a * x * x + y, b * x))
    return np.array(orbit)


def test_time_counts_iterations(engine):
    result = jc.simulate(HENON, 20, 21, engine=engine)
    np.testing.assert_allclose(result["trajectory"], henon_orbit(1.4, 0.3, 20), atol=1e-11)
    assert result["steps"] == result["t_reached"] == 20


@settings(max_examples=25)
@given(st.floats(0, 0.9), st.floats(0, 0.3), st.sets(st.integers(0, 150), min_size=2, max_size=6))
def test_samples_at_any_times_are_those_of_a_plain_loop(a, b, times):
    times = sorted(times)
    result = jc.simulate(HENON.with_values(a=a, b=b), 150, times)
    orbit = henon_orbit(a, b, 150)
    np.testing.assert_allclose(result["trajectory"], orbit[times], atol=1e-9)
    np.testing.assert_allclose(result["final"], orbit[-1], atol=1e-9)


def test_a_map_may_depend_on_the_number_of_the_iteration():
    summing = jc.Model(lambda t, y, p: y + t, {"x": 0.0}, {}, discrete=True)
    assert jc.simulate(summing, 1000)["final"].item() == 1000 * 999 / 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((2.5,), "t_end cannot be 2.5"), ((4, [0, 1.5]), "must be whole")],
)
def test_times_between_iterations_are_refused(arguments, message):
    with pytest.raises(jc.InputError, match=message):
        jc.simulate(LOGISTIC, *arguments)


def test_an_escape_is_timed_exactly_and_spoils_no_other_member(engine):
    growth = jc.Model(lambda t, y, p: p["r"] * y, {"x": 1.0}, {"r": 1.0}, discrete=True)
    result = jc.simulate(growth, 2000, vary={"r": [1, 2, -1]}, engine=engine)
    assert names(result["status"]) == ["ok", "diverged", "ok"]
    assert result["t_reached"].values.tolist() == [2000, np.ceil(np.log2(1e300)), 2000]


def test_the_logistic_map_doubles_and_has_period_three_where_it_should(engine):
    second, window = 1 + np.sqrt(6), 1 + np.sqrt(8)
    r = np.add.outer([3, second, window], [-1e-3, 1e-3]).ravel()
    result = jc.scan(LOGISTIC, vary={"r": [*r, 4.5]}, engine=engine)
    assert names(result["regime"]) == [
        *("equilibrium", "periodic", "periodic", "periodic", "chaotic", "periodic", "unbounded")
    ]
    np.testing.assert_array_equal(result["period"], [np.nan, 2, 2, 4, np.nan, 3, np.nan])
    two = r[2]
    cycle = (two + 1 + np.array([-1, 1]) * np.sqrt((two - 3) * (two + 1))) / (2 * two)
    np.testing.assert_allclose(np.sort(finite(result["maxima"][2])), cycle, rtol=1e-6)


def test_the_logistic_maps_exponents(engine):
    result = jc.lyapunov(LOGISTIC, vary={"r": [2.5, 3.2, 4]}, record=20_000, engine=engine)
    expected = [np.log(0.5), np.log(abs(4 + 2 * 3.2 - 3.2**2)) / 2, np.log(2)]
    np.testing.assert_allclose(result["exponents"][:, 0], expected, atol=5e-4)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_henons_exponents(dtype):
    result = jc.lyapunov(HENON, record=200_000, dtype=dtype)
    assert names(result["regime"]) == "chaotic"
    np.testing.assert_allclose(result["exponents"], [0.419, -1.623], atol=1.5e-3)
    assert result["exponents"].sum() == pytest.approx(np.log(0.3), abs=1e-5)
    assert result["dimension"] == pytest.approx(1.258, abs=2e-3)


def test_a_direction_that_a_map_squashes_has_the_exponent_minus_infinity():
    result = jc.lyapunov(HENON.with_values(a=2 - 1e-9, b=0, y=0), record=20_000)
    np.testing.assert_allclose(result["exponents"], [np.log(2), -np.inf], atol=2e-3)


def test_the_ricker_model_against_its_closed_forms():
    result = jc.scan(RICKER, vary={"r": [-0.2, 1.5, 2.3]}, lyapunov=True)
    assert names(result["regime"]) == ["equilibrium", "equilibrium", "periodic"]
    assert result["extinct"].values.ravel().tolist() == [True, False, False]
    cycle = finite(result["maxima"][2])
    assert cycle.sum() == pytest.approx(2)
    expected = [-0.2, np.log(0.5), np.log(abs(np.prod(1 - 2.3 * cycle))) / 2]
    np.testing.assert_allclose(result["exponents"][:, 0], expected, atol=1e-4)


def test_a_population_survives_dips_below_the_smallest_float():
    model = jc.Model(
        lambda t, y, p: y * jnp.exp(-100 * jnp.sin(t / 10)), {"x": 1}, positive=True, discrete=True
    )
    logarithms = np.cumsum(-100 * np.sin(np.arange(62) / 10))
    assert logarithms.min() < 2 * np.log(1e-308)
    assert np.log(jc.simulate(model, 62)["final"].item()) == pytest.approx(logarithms[-1], rel=1e-9)


def test_a_parasitoid_invades_and_then_circles():
    result = jc.scan(LIMITED_HOST, vary={"a": [0.9, 2, 4.5]})
    assert names(result["regime"]) == ["equilibrium", "equilibrium", "quasiperiodic"]
    assert result["extinct"].sel(state="parasitoid").values.tolist() == [True, False, False]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_rare_parasitoid_declines_and_recovers_although_its_term_rounds_to_nothing(dtype):
    model = LIMITED_HOST.with_values(host=1, parasitoid=1e-30)
    result = jc.simulate(model, 300, vary={"a": [0.99, 1.15]}, dtype=dtype)
    expected = 1e-30 * np.array([0.99, 1.15]) ** 300
    np.testing.assert_allclose(result["final"].sel(state="parasitoid"), expected, rtol=1e-3)
    falling = jc.simulate(model.with_values(a=0.9, parasitoid=1e-6), 400, dtype=dtype)
    assert falling["final"][1] == pytest.approx(1e-6 * 0.9**400, rel=1e-2, abs=0)


def test_a_circle_map_locks_or_turns_freely():
    golden = (np.sqrt(5) - 1) / 2
    result = jc.scan(CIRCLE, members={"turn": [0.05, 0.5, golden], "K": [0.8, 0.8, 0.1]})
    assert names(result["regime"]) == ["equilibrium", "periodic", "quasiperiodic"]
    assert result["final"][0].item() == pytest.approx(np.arcsin(2 * np.pi * 0.05 / 0.8))
    assert result["period"][1] == 2


def test_a_forced_map_takes_the_period_of_its_forcing():
    seasons = jc.Model(
        lambda t, y, p: 0.5 * y + jnp.cos(2 * np.pi * t / 5),
        {"x": 0.0},
        {},
        period=5,
        discrete=True,
    )
    result = jc.scan(seasons, lyapunov=True)
    assert (names(result["regime"]), result["period"]) == ("periodic", 5)
    turns = np.exp(2j * np.pi * np.arange(5) / 5)
    cycle = (turns / (turns[1] - 0.5)).real
    np.testing.assert_allclose(np.sort(finite(result["maxima"])), np.sort(cycle), atol=1e-7)
    assert result["exponents"].item() == pytest.approx(np.log(0.5), abs=1e-5)


def test_a_map_that_keeps_areas_has_opposite_exponents():
    def standard_map(t, y, p):
        momentum = y[1] + p["K"] * jnp.sin(y[0])
        return y[0] + momentum, momentum

    model = jc.Model(
        standard_map, {"q": 2.0, "m": 0.1}, {"K": 1.0}, angles=["q", "m"], discrete=True
    )
    result = jc.lyapunov(model, vary={"K": [0.3, 10]}, record=20_000)
    assert names(result["regime"]) == ["quasiperiodic", "chaotic"]
    # Chirikov's (1979) estimate for a large K is log(K/2).
    np.testing.assert_allclose(result["exponents"], [[0, 0], [np.log(5), -np.log(5)]], atol=0.03)


def test_a_start_that_lands_on_a_repelling_point_is_not_called_an_equilibrium():
    with pytest.warns(jc.JaxchainWarning, match="fixed point that repels"):
        result = jc.scan(LOGISTIC.with_values(r=4, x=0.5))
    assert names(result["undecided_reason"]) == "on_unstable_point"


@pytest.mark.filterwarnings("ignore::jaxchain.JaxchainWarning")
@pytest.mark.parametrize(
    ("model", "vary"),
    [
        (LOGISTIC, {"r": np.linspace(2.5, 3.99, 1500)}),
        (HENON, {"a": np.linspace(0, 1.45, 1000)}),
        (LIMITED_HOST, {"r": np.linspace(0.3, 3, 25), "a": np.linspace(0.5, 5, 25)}),
    ],
    ids=["logistic", "henon", "host"],
)
def test_the_quick_pass_agrees_with_the_usual_rules(model, vary, monkeypatch):
    quick = jc.scan(model, vary=vary)
    monkeypatch.setattr(chunks, "suits_plain_pass", lambda *_: False)
    usual = jc.scan(model, vary=vary)
    assert (quick["record_start"] != usual["record_start"]).any()
    is_decided = usual["regime"] != jc.Regime.undecided
    labels = ["regime", "period", "extinct"]
    xr.testing.assert_equal(quick[labels].where(is_decided), usual[labels].where(is_decided))


def test_the_basins_of_newtons_method_are_those_of_a_plain_loop(engine):
    def newton(t, y, p):
        x, v = y
        size = 3 * (x * x + v * v) ** 2
        return 2 * x / 3 + (x * x - v * v) / size, 2 * v / 3 - 2 * x * v / size

    model = jc.Model(newton, {"x": 1.0, "v": 0.5}, {}, discrete=True)
    side = np.linspace(-2, 2, 60)
    result = jc.basins(model, vary={"x": side, "v": side}, engine=engine)
    z = np.add.outer(side, 1j * side)
    for _ in range(200):
        z = 2 * z / 3 + 1 / (3 * z * z)
    roots = result["attractor_min"].sel(attractor=result["label"]).values @ [1, 1j]
    assert result.sizes["attractor"] == 3
    np.testing.assert_allclose(roots, z, atol=1e-6)


def test_henons_attractor_has_the_starts_that_do_not_escape():
    side = np.linspace(-2, 2, 300)
    result = jc.basins(HENON, vary={"x": side, "y": side})
    x, y = np.meshgrid(side, side, indexing="ij")
    with np.errstate(all="ignore"):
        for _ in range(300):
            x, y = 1 - 1.4 * x * x + y, 0.3 * x
    chaotic = names(result["attractor_regime"]).index("chaotic")
    np.testing.assert_array_equal(result["label"] == chaotic, np.isfinite(x))
