"""Fixed points and cycles of maps, with their bifurcations."""

import jax.numpy as jnp
import numpy as np
import pytest
from jumping import BALL, HENON, LOGISTIC, RICKER
from support import names

import jaxchain as jc


def special_values(result, kind):
    is_of_kind = np.array(names(result["special_kind"])) == kind
    return np.sort(result["special_value"].values[is_of_kind])


def test_the_logistic_maps_fixed_points_cross_at_1_and_flip_at_3():
    result = jc.branches(LOGISTIC, "r", (0.5, 3.5))
    np.testing.assert_allclose(special_values(result, "transcritical"), [1], atol=1e-7)
    np.testing.assert_allclose(special_values(result, "flip"), [3], atol=1e-9)
    assert names(result["special_criticality"])[-1] == "supercritical"


def test_the_logistic_maps_cycles():
    result = jc.cycles(LOGISTIC, "r", (2.8, 3.86))
    doublings = special_values(result, "period_doubling")
    for known in (1 + np.sqrt(6), 3.5440903596, 3.8414990075):
        assert abs(doublings - known).min() < 1e-8
    assert abs(special_values(result, "cycle_fold") - (1 + np.sqrt(8))).min() < 1e-8


def test_henons_fixed_points_and_its_cycle_of_two():
    b = 0.3
    result = jc.branches(HENON, "a", (-0.2, 1))
    np.testing.assert_allclose(special_values(result, "fold"), [-((1 - b) ** 2) / 4], atol=1e-9)
    np.testing.assert_allclose(special_values(result, "flip"), [3 * (1 - b) ** 2 / 4], atol=1e-9)
    doublings = special_values(jc.cycles(HENON, "a", (0.2, 1)), "period_doubling")
    assert doublings[-1] == pytest.approx((1 - b) ** 2 + (1 + b) ** 2 / 4, abs=1e-8)


def test_the_ricker_models_multipliers_and_its_flip():
    result = jc.equilibria(RICKER)
    np.testing.assert_allclose(result["point"].values.ravel(), [0, 1], atol=1e-12)
    np.testing.assert_allclose(result["eigenvalues"].values.ravel(), [np.exp(1.5), -0.5])
    assert result["stable"].values.tolist() == [False, True]
    np.testing.assert_allclose(special_values(jc.branches(RICKER, "r", (1, 3)), "flip"), [2])


@pytest.mark.parametrize(("R", "a", "c"), [(2, 0.05, 1), (1.2, 3, 0.4)])
def test_nicholson_and_baileys_equilibrium_is_always_an_unstable_focus(R, a, c):
    def generation(t, y, p):
        escaping = jnp.exp(-a * y[1])
        return R * y[0] * escaping, c * y[0] * (1 - escaping)

    model = jc.Model(generation, {"H": 10.0, "P": 5.0}, {}, positive=True, discrete=True)
    inner = jc.equilibria(model).isel(equilibrium=-1)
    ratio = np.log(R) / (R - 1)
    np.testing.assert_allclose(inner["point"], [R * ratio / (a * c), np.log(R) / a])
    multipliers = inner["eigenvalues"].values
    np.testing.assert_allclose([multipliers.sum(), multipliers.prod()], [1 + ratio, R * ratio])
    assert names(inner["type"]) == "unstable_focus"


def test_kopels_duopoly_has_one_pitchfork_and_nothing_else_there():
    model = jc.Model(
        lambda t, y, p: 0.6 * y + 0.4 * p["mu"] * y[::-1] * (1 - y[::-1]),
        {"q1": 0.3, "q2": 0.6},
        {"mu": 3.4},
        ranges={"q1": (0, 1.2), "q2": (0, 1.2)},
        discrete=True,
    )
    result = jc.branches(model, "mu", (1.5, 3.95))
    assert names(result["special_kind"]) == ["pitchfork"]
    assert result["special_value"].item() == pytest.approx(3)


def test_the_delayed_logistic_map_has_a_neimark_sacker_point_at_2():
    model = jc.Model(
        lambda t, y, p: (p["r"] * y[0] * (1 - y[1]), y[0]),
        {"x": 0.3, "earlier": 0.3},
        {"r": 1.5},
        discrete=True,
    )
    result = jc.branches(model, "r", (1.5, 2.2))
    point = result.isel(special=names(result["special_kind"]).index("neimark_sacker"))
    assert point["special_value"] == pytest.approx(2, abs=1e-9)
    assert point["special_frequency"] == pytest.approx(np.pi / 3)
    assert names(point["special_criticality"]) == "supercritical"


@pytest.mark.parametrize(
    ("analysis", "kinds"),
    [
        (jc.equilibria, ["events"]),
        (lambda model: jc.branches(model, next(iter(model.params)), (0, 1)), ["events"]),
        (lambda model: jc.cycles(model, next(iter(model.params)), (0, 1)), ["events"]),
        (jc.phase_plane, ["events", "map"]),
        (jc.persistence, ["events", "map"]),
        (lambda model: jc.check_lyapunov(model, "x^2"), ["events", "map"]),
    ],
)
def test_an_analysis_that_cannot_serve_a_model_says_which_kind_it_is(analysis, kinds):
    for kind in kinds:
        with pytest.raises(jc.InputError, match=kind):
            analysis({"events": BALL, "map": HENON}[kind])
