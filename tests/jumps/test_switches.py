"""Fields that jump: crossing a switch, sliding along it, and the exponents of both."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jumping import HARVEST, written
from support import ZOO, names

import jaxchain as jc


def one_state(folder, rate, start=0):
    return written(folder, f'[states]\nx = {start}\n[equations]\nx = "{rate}"')


@pytest.mark.parametrize("solver", [None, "Tsit5", "Rodas5P"])
def test_friction_sticks_at_the_right_place_and_time(engine, solver):
    stuck_at = 7.4519802
    times = [stuck_at - 1e-5, stuck_at + 1e-5, 100]
    result = jc.simulate(ZOO / "friction.toml", 100, times, engine=engine, solver=solver)
    np.testing.assert_allclose(result["trajectory"].sel(state="x"), 0.4784466779, atol=2e-7)
    speeds = result["trajectory"].sel(state="v").values
    assert speeds[0] == pytest.approx(-1e-5 * (0.5 - 0.3 * 0.4784466779), rel=0.05)
    assert abs(speeds[1:]).max() < 1e-12
    assert result["steps"] < 300


def test_a_scan_finds_friction_at_rest():
    result = jc.scan(ZOO / "friction.toml")
    assert names(result["regime"]) == "equilibrium"
    np.testing.assert_allclose(result["final"], [0.4784466779, 0], atol=1e-6)


def logistic(start, rate, t):
    return rate / (1 + (rate / start - 1) * np.exp(-rate * t))


@settings(max_examples=40)
@given(st.floats(0.05, 0.95), st.floats(0.15, 0.9))
def test_a_threshold_harvest_slides_or_crosses_as_its_closed_form_does(effort, threshold):
    times = np.linspace(0, 12, 25)
    result = jc.simulate(HARVEST.with_values(E=effort, c=threshold), 12, times)
    arrival = np.log(9 / (1 / threshold - 1))
    later = np.maximum(threshold, logistic(threshold, 1 - effort, np.maximum(times - arrival, 0)))
    expected = np.where(times < arrival, logistic(0.1, 1, times), later)
    np.testing.assert_allclose(result["trajectory"][:, 0], expected, rtol=1e-6)


def test_a_stock_that_is_held_at_its_threshold_is_an_equilibrium(engine):
    result = jc.scan(HARVEST, vary={"E": [0.2, 0.8]}, lyapunov=True, engine=engine)
    assert names(result["regime"]) == 2 * ["equilibrium"]
    np.testing.assert_allclose(result["final"][:, 0], [0.8, 0.5], rtol=1e-7)
    np.testing.assert_allclose(result["exponents"][:, 0], [-0.8, -np.inf], rtol=1e-6)


def test_a_slide_follows_the_mixture_of_both_sides_and_ends_where_one_turns_away():
    # On x = 0 the switch is on for the share t/2 of the time, until that reaches 1.
    def field(t, y, p):
        is_on = jnp.where(y[0] > 0, 1, 0)
        return t - 2 * is_on, is_on

    result = jc.simulate(jc.Model(field, {"x": 0.0, "used": 0.0}, {}), 3, [1, 2, 3])
    np.testing.assert_allclose(result["trajectory"], [[0, 0.25], [0, 1], [0.5, 2]], atol=1e-7)


def test_a_slide_stays_on_a_curved_surface():
    def field(t, y, p):
        pull = jnp.sign(1 - y[0] ** 2 - y[1] ** 2)
        return pull * y[0] - y[1], pull * y[1] + y[0]

    model = jc.Model(field, {"x": 0.2, "y": 0.0}, {})
    result = jc.simulate(model, 500)
    np.testing.assert_allclose(result["final"], [np.cos(500), np.sin(500)], atol=1e-5)
    assert np.hypot(*result["final"].values) == pytest.approx(1, abs=1e-12)
    cycle = jc.lyapunov(model)
    assert cycle["period"] == pytest.approx(2 * np.pi, rel=1e-6)
    np.testing.assert_allclose(cycle["exponents"], [0, -np.inf], atol=1e-5)


@pytest.mark.parametrize(
    "rate",
    [
        "1 - 2*heaviside(x - 1)",
        "sign(1 - x)",
        "where(x < 1, 1, -3)",
        "(x < 1) - (2*x > 2)",
        "1 - 2*floor(x)",
        "1 - 2*heaviside(x^3 - 1)",
        "(1 - x)/abs(1 - x)",
        "-(x - 1)*2/abs(x - 1)/2",
    ],
)
def test_each_spelling_of_a_switch_slides(rate, tmp_path):
    result = jc.simulate(one_state(tmp_path, rate, 0.25), 50, [0.5, 50])
    np.testing.assert_allclose(result["trajectory"][:, 0], [0.75, 1], rtol=1e-9)
    assert result["steps"] < 100


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("heaviside(t - 60)*heaviside(60.001 - t)", 1e-3),
        ("mod(t, 1) < 0.01", 1),
        ("sin(t) > 0.999", 16 * 2 * np.arccos(0.999)),
        ("floor(t)", 4950),
    ],
)
def test_a_brief_switch_in_time_is_never_stepped_over(rate, expected, tmp_path):
    result = jc.simulate(one_state(tmp_path, rate), 100)
    assert result["final"].item() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "may_slide"),
    [
        ("where(x > 0.3, x - 0.3, 0)", False),
        ("where(x > 1, 2 - x, where(x < -1, -2 - x, x))", False),
        ("where(x^2 > 2, exp(x^2 - 2), 1)", False),
        ("where(x > 0.3, x - 0.3 - 1e-9, 0)", True),
        ("where(x > 1e-12, -1e-15, 1e-15)", True),
        ("where(x > 0.3, x - 0.3, 0) + heaviside(x - 5)", True),
    ],
)
def test_only_a_true_jump_gets_a_kernel_that_can_slide(rate, may_slide, tmp_path):
    switches = one_state(tmp_path, rate)._field(np.dtype("float64")).switches
    assert switches
    assert any(switches.may_slide) == may_slide


def test_a_switch_may_guard_a_square_root(tmp_path):
    tank = one_state(tmp_path, "where(x > 0, -sqrt(x), 0)", 1)
    result = jc.simulate(tank, 5, [1, 5])
    np.testing.assert_allclose(result["trajectory"][:, 0], [0.25, 0], atol=1e-7)


def test_two_slides_at_once_are_reported_and_spoil_no_other_member():
    model = jc.Model(
        lambda t, y, p: -jnp.sign(y) + p["push"] * jnp.array([0, 1.0]),
        {"x": 1, "y": 2},
        {"push": 0},
    )
    with pytest.warns(jc.JaxchainWarning, match="two switches at once"):
        result = jc.simulate(model, 5, vary={"push": [0, 2]})
    assert names(result["status"]) == ["double_sliding", "ok"]
    assert result["t_reached"][0] == pytest.approx(2)
    np.testing.assert_allclose(result["final"][1], [0, 7], atol=1e-9)


def test_switches_that_take_turns_ever_faster_are_not_taken_for_a_tiny_cycle():
    # Each quarter of a turn has a constant force, and the speed falls by √3 in each half.
    model = jc.Model(
        lambda t, y, p: (y[1], -2 * jnp.sign(y[0]) - jnp.sign(y[1])), {"x": 1.0, "v": 0.0}
    )
    with pytest.warns(jc.JaxchainWarning, match="infinitely many"):
        end = jc.simulate(model, 10)["t_reached"]
        assert names(jc.scan(model)["status"]) == "endless_events"
    assert end == pytest.approx(np.sqrt(2) * (4 / 3) / (1 - 3**-0.5), rel=1e-5)


def test_exponents_take_in_the_jump_of_the_field():
    # The radius relaxes at the rate 1 above the x axis, where the angle turns at the rate 1 too.
    # Below it the angle turns three times as fast, and the radius relaxes toward 2.
    def field(t, y, p):
        radius = jnp.hypot(*y)
        speed = jnp.where(y[1] > 0, 1, 3)
        growth = (jnp.where(y[1] > 0, 1, 2) - radius) / radius
        return growth * y[0] - speed * y[1], growth * y[1] + speed * y[0]

    result = jc.lyapunov(jc.Model(field, {"x": 1.0, "y": 0.5}, {}))
    assert result["period"] == pytest.approx(4 * np.pi / 3, rel=1e-6)
    np.testing.assert_allclose(result["exponents"], [0, -1], atol=1e-4)


def test_a_chaotic_relay_has_the_exponent_of_its_return_map():
    # Between switches this spiral grows by exp(2πσ) in a turn, and its return map is linear in
    # pieces with that slope (Corron, Blakely and Stahl, 2010), so λ is σ. The relay is a state.
    sigma = np.log(2)
    model = jc.Model(
        lambda t, y, p: (y[1], 2 * sigma * y[1] - (4 * np.pi**2 + sigma**2) * (y[0] - y[2]), 0),
        {"u": 0.3, "v": 0.0, "s": 1.0},
        {},
        events=[{"when": w, "set": {"s": "sign(u)"}} for w in ("v", "-v")],
    )
    result = jc.lyapunov(model, exponents=1, transient=5, record=400)
    assert result["exponents"].item() == pytest.approx(sigma, abs=0.02)


def test_a_threshold_harvest_can_make_two_basins():
    # A constant catch of 0.24 above 0.2 holds a small stock there. One above 0.4 grows to 0.6.
    model = jc.Model(
        lambda t, y, p: y * (1 - y) - jnp.where(y > 0.2, 0.24, 0), {"x": 0.1}, {}, positive=True
    )
    starts = np.linspace(0.01, 0.99, 50)
    result = jc.basins(model, vary={"x": starts})
    ends = result["attractor_min"].sel(attractor=result["label"]).values[:, 0]
    np.testing.assert_allclose(ends, np.where(starts < 0.4, 0.2, 0.6), rtol=1e-6)
