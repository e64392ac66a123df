"""The derivatives of equilibria and of bifurcations, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from beyond_odes import HUTCHINSON, written
from support import names

import jaxchain as jc

ENRICHED = written(
    "positive = true | [states] | x = 1 | y = 1 | [parameters] | K = 3 | e = 0.5 | d = 0.1 | "
    '[equations] | x = "x*(1 - x/K) - x*y/(1 + x)" | y = "e*x*y/(1 + x) - d*y"'
)
PREY_BY_E_AND_D = np.array([-0.1, 0.5]) / 0.4**2  # The prey rests at d/(e - d).


def test_each_equilibrium_moves_as_its_formula_says():
    result = jc.equilibria(ENRICHED, vary={"K": [3, 5]}, derivatives=True).sel(K=3)
    nobody, prey_alone, both = result.point_derivative.values
    np.testing.assert_array_equal(nobody, 0)
    np.testing.assert_allclose(prey_alone, [[1, 0, 0], [0, 0, 0]], atol=1e-12)
    predator = [0.25 * 1.25 / 9, *(1 - 1.5 / 3) * PREY_BY_E_AND_D]
    np.testing.assert_allclose(both, [[0, *PREY_BY_E_AND_D], predator], atol=1e-10)
    elasticity = result.point_elasticity.values
    np.testing.assert_allclose(elasticity[2, 0], [0, -1.25, 1.25], atol=1e-10)
    assert np.isnan(elasticity[0]).all()


def test_a_line_of_equilibria_has_no_derivative():
    model = written(
        "[states] | a = 1 | b = 1 | [parameters] | k = 2 | [equations] | "
        'a = "b - k*a" | b = "k*a - b"'
    )
    assert jc.equilibria(model, derivatives="k").point_derivative.isnull().all()


def test_an_invasion_and_a_hopf_point_move_with_the_preys_level():
    result = jc.branches(ENRICHED, "K", (0.1, 4), derivatives=True)
    assert names(result.special_kind) == ["transcritical", "hopf"]
    assert result.wrt.values.tolist() == ["e", "d"]
    np.testing.assert_allclose(
        result.special_value_derivative, np.outer([1, 2], PREY_BY_E_AND_D), rtol=1e-6
    )
    prey = result.special_point_derivative.sel(state="x")
    np.testing.assert_allclose(prey, [PREY_BY_E_AND_D] * 2, rtol=1e-6)
    np.testing.assert_allclose(result.special_value_elasticity[0], [-1.25, 1.25], rtol=1e-6)


@pytest.mark.parametrize("capacity", [1e-7, 1e9])
def test_the_greatest_harvest_is_proportional_to_growth_and_capacity(capacity):
    model = written(
        f"[states] | n = {capacity} | [parameters] | r = 2 | K = {capacity} | h = 0 | "
        '[equations] | n = "r*n*(1 - n/K) - h"'
    )
    result = jc.branches(model, "h", (0, capacity), derivatives=True)
    np.testing.assert_allclose(result.special_value_elasticity, [[1, 1]], rtol=1e-6)
    np.testing.assert_allclose(result.special_point_elasticity, [[[0, 1]]], atol=1e-6)


def test_lorenzs_pitchfork_stays_and_his_hopf_points_move():
    result = jc.branches("lorenz", "rho", (0, 30), derivatives=["sigma", "beta"])
    s, b = 10, 8 / 3
    hopf = np.array([(2 * s + b + 3) * (s - b - 1) - s * (s + b + 3), s * (2 * s + 2)])
    hopf /= (s - b - 1) ** 2
    np.testing.assert_allclose(result.special_value_derivative, [[0, 0], hopf, hopf], atol=1e-6)


def test_a_parameter_that_breaks_a_crossing_has_no_derivative():
    model = written(
        "[states] | x = 1 | [parameters] | r = 0 | a = 0.5 | c = 1 | inflow = 0 | "
        '[equations] | x = "(x - c)*(r - a^2 - (x - c)) + inflow"'
    )
    result = jc.branches(model, "r", (-1, 1), derivatives=True)
    np.testing.assert_allclose(result.special_value_derivative, [[1, 0, np.nan]], atol=1e-6)
    np.testing.assert_allclose(result.special_point_derivative, [[[0, 1, np.nan]]], atol=1e-6)


def test_a_hopf_point_with_a_delay():
    along_delay = jc.branches(HUTCHINSON, "tau", (0, 2), derivatives=True)
    along_rate = jc.branches(HUTCHINSON, "r", (0.5, 2), derivatives=True)
    for result in (along_delay, along_rate):
        assert result.special_value_elasticity.item() == pytest.approx(-1, rel=1e-6)


@pytest.mark.parametrize(("rule", "kind", "value"), [("n", "flip", 2), ("m", "neimark_sacker", 1)])
def test_the_bifurcations_of_a_map(rule, kind, value):
    model = written(
        "discrete = true | positive = true | [states] | n = 1 | m = 1 | [parameters] | r = 1 | "
        f'c = 2 | [equations] | n = "n*exp(c*r*(1 - {rule}))" | m = "n"'
    )
    result = jc.branches(model, "r", (0.1, 1.3), derivatives=True)
    assert names(result.special_kind) == [kind]
    assert result.special_value_derivative.item() == pytest.approx(-value / 4, rel=1e-6)


def test_the_commands_show_them(command):
    assert "Elasticities of z at equilibrium" in command(
        "equilibria lorenz --derivatives rho -o e.csv"
    )
    assert "dlog z/dlog rho" in Path("e.csv").read_text("utf-8")
    assert "drho/dsigma" in command("branches lorenz rho=0:30 --derivatives all")
    assert "drho/dsigma" not in command("branches lorenz rho=2:3 --derivatives beta")
    assert "cannot be in derivatives" in command("branches lorenz rho=0:30 --derivatives rho", 2)
    assert "'x'" in command("equilibria lorenz --derivatives x", 2)
