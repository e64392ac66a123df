"""Branches of cycles whose bifurcations are known, in closed form or from AUTO-07p."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import jaxchain as jc

pytestmark = pytest.mark.filterwarnings("error::jaxchain.JaxchainWarning")


def names(variable):
    return jc.names(variable).values


def specials(result):
    return list(zip(names(result.special_kind), result.special_value.values, strict=True))


def values_of(result, kind):
    return result.special_value.values[names(result.special_kind) == kind]


def steps_of(result, branch=0):
    return result.sel(branch=branch).dropna("step", subset=["branch_value"])


def ends_of(result):
    return [sorted(ends) for ends in jc.names(result.branch_end).values.tolist()]


def radial(growth):
    """Return the model `r' = r·growth(m, r²)`, which turns at the rate 1."""

    def rhs(t, state, p):
        x, y = state
        rate = growth(p["m"], x * x + y * y)
        return rate * x - y, rate * y + x

    return jc.Model(rhs, {"x": 0.9, "y": 0.0}, {"m": 0.0})


def test_a_subcritical_hopf_point_and_the_fold_beyond_it():
    result = jc.cycles(radial(lambda m, s: m + s - s * s), "m", (-1, 1))
    expected = [
        ("cycle_fold", pytest.approx(-0.25, abs=1e-9)),
        ("hopf", pytest.approx(0, abs=1e-8)),
    ]
    assert specials(result) == expected
    assert ends_of(result) == [["hopf", "range"]]

    steps = steps_of(result)
    squared = steps.branch_max.sel(state="x").values ** 2
    np.testing.assert_allclose(steps.branch_value, squared**2 - squared, atol=1e-6)
    np.testing.assert_allclose(steps.branch_period, 2 * np.pi, rtol=1e-8)
    log_multiplier = 4 * np.pi * squared * (1 - 2 * squared)
    np.testing.assert_allclose(steps.branch_log_multipliers.sum("mode"), log_multiplier, 1e-5, 1e-5)
    np.testing.assert_array_equal(steps.branch_stable, squared > 0.5 + 1e-5)


def test_an_isolated_branch_is_found_by_simulation_and_followed_once():
    result = jc.cycles(radial(lambda m, s: 0.25 - m * m - (s - 1) ** 2), "m", (-1, 1))
    assert ends_of(result) == [["closed", "closed"]]
    assert names(result.special_kind).tolist() == ["cycle_fold"] * 2
    assert result.special_value.values == pytest.approx([-0.5, 0.5], abs=1e-9)


def test_a_branch_between_two_hopf_points_is_followed_once():
    result = jc.cycles(radial(lambda m, s: 0.25 - m * m - s), "m", (-1, 1))
    assert ends_of(result) == [["hopf", "hopf"]]
    assert specials(result) == [("hopf", pytest.approx(-0.5)), ("hopf", pytest.approx(0.5))]


def beside_a_circle(across):
    """Return the unit circle, with two more states whose rates are `across(m, x, y, u, v)`."""

    def rhs(t, state, p):
        x, y, u, v = state
        rate = 1 - x * x - y * y
        return rate * x - y, rate * y + x, *across(p["m"], x, y, u, v)

    return jc.Model(rhs, {"x": 1.0, "y": 0.0, "u": 0.1, "v": 0.1}, {"m": 0.0})


def test_a_torus_bifurcation():
    def across(m, x, y, u, v):
        rate = m - 0.3 - u * u - v * v
        return rate * u - 2**0.5 * v, rate * v + 2**0.5 * u

    result = jc.cycles(beside_a_circle(across), "m", (0.1, 1))
    # The same pair makes a Hopf point of the origin.
    assert dict(specials(result)) == pytest.approx({"hopf": 0.3, "torus": 0.3}, abs=1e-7)
    assert result.sizes["special"] == 2
    torus = result.isel(special=names(result.special_kind).tolist().index("torus"))
    multipliers = result.branch_multipliers.values[torus.special_branch, torus.special_step]
    assert abs(multipliers - np.exp(2j * np.pi * 2**0.5)).min() < 1e-6


def test_two_real_multipliers_with_a_product_of_one_are_no_torus():
    model = beside_a_circle(lambda m, x, y, u, v: (m * u - u**3, -0.5 * v))
    result = jc.cycles(model, "m", (-0.4, 0.9))
    assert specials(result) == [("cycle_branch", pytest.approx(0, abs=1e-6))]
    # The pitchfork creates the cycles with u = ±√m.
    levels = result.branch_max.sel(state="u")
    assert levels.max() == pytest.approx(0.9**0.5)
    assert levels.min() == pytest.approx(-(0.9**0.5))


def test_multipliers_far_beyond_the_range_of_floats():
    model = beside_a_circle(lambda m, x, y, u, v: (m * u + x, -200 * v + u))
    result = jc.cycles(model.with_values(u=0, v=0), "m", (-150, 150), depth=0)
    steps = steps_of(result)
    for m, found in zip(
        steps.branch_value.values, steps.branch_log_multipliers.values, strict=True
    ):
        expected = sorted(2 * np.pi * np.array([m, 0, -2, -200]), reverse=True)
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert steps.branch_value.max() == pytest.approx(150)


def test_a_cycle_that_grows_without_bound():
    result = jc.cycles(radial(lambda m, s: 1 - m * s), "m", (-1, 1))
    assert ends_of(result) == [["infinity", "range"]]
    assert specials(result) == []


def test_a_rotation_ends_in_a_saddle_node_on_the_circle():
    model = jc.Model(
        lambda t, y, p: (p["m"] - jnp.sin(y[0]),), {"a": 1.0}, {"m": 2.0}, angles=["a"]
    )
    result = jc.cycles(model, "m", (0, 3))
    assert specials(result) == [("homoclinic", pytest.approx(1, abs=2e-5))]
    steps = steps_of(result)
    np.testing.assert_allclose(steps.branch_value, np.hypot(1, 2 * np.pi / steps.branch_period))


def test_a_forced_oscillator_has_the_folds_of_its_resonance_curve():
    """In a frame that turns with the forcing, the squared amplitude s has s·(0.01 + (1 - w + s)²) =
    0.01."""

    def rhs(t, state, p):
        x, y = state
        turning = 1 + x * x + y * y
        phase = p["w"] * t
        return (
            -0.1 * x - turning * y + 0.1 * jnp.cos(phase),
            -0.1 * y + turning * x + 0.1 * jnp.sin(phase),
        )

    model = jc.Model(rhs, {"x": 0.1, "y": 0.0}, {"w": 1.0}, period=lambda p: 2 * np.pi / p["w"])
    result = jc.cycles(model, "w", (0.5, 2.5))
    s = np.linspace(0.01, 1, 2_000_001)
    w = 1 + s + np.sqrt(0.01 / s - 0.01)
    folds = np.sort(w[1:-1][np.diff(w[1:]) * np.diff(w[:-1]) < 0])
    assert specials(result) == [("cycle_fold", pytest.approx(value, 1e-7)) for value in folds]
    steps = steps_of(result)
    np.testing.assert_allclose(steps.branch_period, 2 * np.pi / steps.branch_value)
    assert result.sizes["branch"] == 1


def test_the_turns_of_a_loop_of_mirror_images_are_its_branch_points():
    """Duffing's symmetric cycle of five forcings loses its symmetry twice, and regains it."""

    def rhs(t, y, p):
        return y[1], -0.3 * y[1] + y[0] - y[0] ** 3 + p["g"] * jnp.cos(1.2 * t)

    model = jc.Model(rhs, {"x": 1.0, "v": 0.0}, {"g": 0.3}, period=2 * np.pi / 1.2)
    result = jc.cycles(model, "g", (0.1, 0.5), depth=1, max_period=27)
    branch_points = values_of(result, "cycle_branch")
    assert len(branch_points) == 4
    assert abs(values_of(result, "cycle_fold")[:, None] - branch_points).min() > 1e-4


def test_a_relaxation_cycle_has_the_period_and_multiplier_that_scipy_finds():
    def rhs(t, y, p):
        return y[1], p["mu"] * (1 - y[0] ** 2) * y[1] - y[0]

    result = jc.cycles(jc.Model(rhs, {"x": 2.0, "v": 0.0}, {"mu": 1.0}), "mu", (0.1, 100))
    assert specials(result) == []
    last = steps_of(result).isel(step=-1)
    period = last.branch_period.item()
    start = last.branch_orbit.values[0]
    options = {"rtol": 1e-10, "atol": 1e-10, "dense_output": True, "args": ({"mu": 100},)}
    run = solve_ivp(rhs, (0, period), start, "LSODA", **options)
    assert run.y[:, -1] == pytest.approx(start, rel=1e-4, abs=1e-5)
    divergence = quad(lambda t: 100 * (1 - run.sol(t)[0] ** 2), 0, period, limit=2000)[0]
    assert last.branch_log_multipliers.values == pytest.approx([0, divergence], 1e-4)


def test_a_canard_explosion_is_not_taken_for_a_homoclinic_orbit():
    def rhs(t, y, p):
        return (y[1] - y[0] ** 3 / 3 + y[0]) / 0.01, p["a"] - y[0]

    result = jc.cycles(jc.Model(rhs, {"x": 2.0, "y": 0.0}, {"a": 0.5}), "a", (0.5, 1.2))
    assert specials(result) == [("hopf", pytest.approx(1))]
    assert ends_of(result) == [["hopf", "range"]]
    steps = steps_of(result)
    halfway = abs(steps.branch_min.sel(state="x").values + 0.5).argmin()
    assert steps.branch_value[halfway] == pytest.approx(1 - 0.01 / 8 - 3 * 0.01**2 / 32, abs=1e-6)


@pytest.mark.slow
def test_the_canards_of_the_oregonator_have_one_fold_each_and_no_doublings():
    """The parameter stands still along a canard, and the sign of its huge multiplier is unsure."""

    def rhs(t, state, p):
        x, y, z = state
        dx = 77.27 * (y + x * (1 - 8.375e-6 * x - y))
        return dx, (p["f"] * z - (1 + x) * y) / 77.27, 0.161 * (x - z)

    model = jc.Model(rhs, {"x": 1.0, "y": 2.0, "z": 3.0}, {"f": 1.0}, positive=True)
    result = jc.cycles(model, "f", (0.3, 3))
    assert ends_of(result) == [["hopf", "hopf"]]
    assert names(result.special_kind).tolist() == ["cycle_fold", "hopf", "hopf", "cycle_fold"]
    fold = result.special_value.item(-1)
    scan = jc.scan(model.with_values(x=100, y=0.1), vary={"f": [fold - 1e-4, fold + 1e-4]})
    assert names(scan.regime).tolist() == ["periodic", "equilibrium"]


@pytest.fixture(scope="module")
def food_chain():
    return jc.cycles(jc.load_model("hastings_powell").with_values(d2=0.0125), "d1", (0.1, 0.6))


def test_the_food_chain_has_the_bifurcations_that_auto_finds(food_chain):
    first = food_chain.isel(special=food_chain.special_branch == 0)
    assert specials(first)[:4] == [
        ("cycle_fold", pytest.approx(0.208045, abs=1e-6)),
        ("period_doubling", pytest.approx(0.216681, abs=1e-6)),
        ("period_doubling", pytest.approx(0.428911, abs=1e-6)),
        ("hopf", pytest.approx(0.512271, abs=1e-6)),
    ]
    assert first.special_period[2] == pytest.approx(65.8869, abs=1e-4)
    assert food_chain.status == jc.Status.ok


def test_the_top_predator_invades_the_cycle_on_the_boundary_where_its_own_cycle_ends(food_chain):
    (value,) = values_of(food_chain, "cycle_branch")
    assert ends_of(food_chain)[0] == ["extinction", "hopf"]
    assert steps_of(food_chain).branch_value[-1] == pytest.approx(value, abs=1e-6)
    invaded = food_chain.isel(special=names(food_chain.special_kind) == "cycle_branch")
    assert invaded.special_max.sel(state="z") == 0

    def with_growth_of_z(t, state):
        x, y, _ = state
        eaten = 5 * x * y / (1 + 3 * x)
        return x * (1 - x) - eaten, eaten - value * y, 0.1 * y / (1 + 2 * y) - 0.0125

    start = food_chain.branch_orbit.values[
        invaded.special_branch.item(), invaded.special_step.item(), 0
    ]
    run = solve_ivp(
        with_growth_of_z, (0, invaded.special_period.item()), start, rtol=1e-11, atol=1e-13
    )
    assert run.y[:, -1] == pytest.approx(start, abs=1e-6)


def test_the_food_chains_saddle_cycle_has_the_multipliers_that_auto_finds():
    """The cycle is followed down from where the top predator invades."""
    model = jc.load_model("hastings_powell").with_values(d2=0.0125)
    result = jc.cycles(model, "d1", (0.25, 0.6), depth=1)
    is_chosen = np.isclose(result.branch_value, 0.25) & np.isclose(
        result.branch_period, 24.2822, 3e-6
    )
    (logarithms,) = result.branch_log_multipliers.values[is_chosen]
    assert logarithms == pytest.approx([0.439961, 0, -6.41468], rel=1e-5)


@pytest.mark.slow
def test_lorenz_has_the_doublings_and_the_homoclinic_orbit_that_auto_finds():
    result = jc.cycles("lorenz", "rho", (0, 400))
    doublings = values_of(result, "period_doubling")
    for value in (229.407, 218.210, 215.966):  # each on a cycle and on its mirror image
        assert np.count_nonzero(abs(doublings - value) < 1e-3) == 2
    from_hopf_points = result.isel(special=result.special_branch < 2)
    assert values_of(from_hopf_points, "homoclinic") == pytest.approx([13.9266] * 2, abs=1e-4)
    assert not result.branch_stable[:2].any()
    # A branch that slipped onto another at a pitchfork would end with the same cycle.
    assert np.count_nonzero(np.isclose(result.branch_value, 400)) == 1
    assert values_of(result, "cycle_fold") == pytest.approx([166.0615], abs=1e-4)
    assert "torus" not in names(result.special_kind)  # Volumes shrink, so there can be none.
