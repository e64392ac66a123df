"""Faults that users of other basin software have met.

The tests share models where they can, as each model costs a compilation.
"""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from support import CUBIC, HOPF, LOTKA_VOLTERRA, PREDATOR_PREY, names

import jaxchain as jc
from jaxchain._categories import Unlabelled

UNIT_AXIS = np.linspace(0.01, 1, 64)
LORENZ_BOX = {"x": (-20, 20), "y": (-20, 20), "z": (0, 50)}


def enriched_predator_prey(t, y, p):
    """A Rosenzweig–MacArthur model whose cycle passes very near to both saddles."""
    prey, predator = y
    prey_rate = 0.8 * prey * (1 - prey / 15) - 2.5 * prey * predator / (prey + 1)
    predator_rate = 1.25 * prey * predator / (prey + 1) - 0.4 * predator
    return prey_rate, predator_rate


@pytest.mark.parametrize("positive", [True, False])
def test_saddles_that_a_cycle_crawls_past_are_not_attractors(positive):
    model = jc.Model(enriched_predator_prey, {"N": 1.0, "P": 1.0}, positive=positive)
    result = jc.basins(model, box={"N": (0, 18), "P": (0, 18)}, samples=1024)
    assert names(result.attractor_regime) == ["periodic"]
    assert result.fraction.item() == 1
    assert not result.attractor_extinct.any()


def test_a_cycle_does_not_capture_starts_that_lack_one_of_its_species():
    """Without predators, the prey comes to rest on a saddle that lies in the cycle's cells.

    There are more starts than the first sample follows, so the others meet the capture set.
    """
    model = jc.Model(enriched_predator_prey, {"N": 1.0, "P": 1.0}, positive=True)
    result = jc.basins(model, vary={"N": np.linspace(1, 18, 200), "P": [0, 1]}, resilience=False)
    assert result.label.sel(P=0).values.tolist() == [Unlabelled.not_attracted] * 200
    assert result.label.sel(P=1).values.tolist() == [0] * 200


def test_all_phases_of_a_cycle_are_one_attractor():
    axis = np.linspace(-2, 2, 33)
    result = jc.basins(HOPF.with_values(w=2 * np.pi), vary={"x": axis, "y": axis})
    assert names(result.attractor_regime) == ["periodic"]
    assert result.attractor_period.item() == pytest.approx(1, rel=1e-6)
    assert result.attractor_exponents.values[0] == pytest.approx([0, -2], abs=1e-4)
    assert result.attractor_max.values[0] == pytest.approx([1, 1], rel=1e-6)
    assert result.sizes["point"] > 100
    assert np.hypot(*result.attractor_points.values[0].T) == pytest.approx(1, rel=1e-6)
    # The only start that does not reach the cycle is the unstable focus itself.
    assert np.argwhere(result.label.values != 0).tolist() == [[16, 16]]
    assert result.unlabelled.sel(reason="not_attracted") == 1 / 33**2


def test_mirror_images_are_two_attractors():
    model = jc.load_model("lorenz").with_values(rho=260)
    result = jc.basins(model, box=LORENZ_BOX, samples=256, resilience=False)
    assert names(result.attractor_regime) == ["periodic", "periodic"]
    one, other = result.attractor_mean.values
    assert one == pytest.approx(other * [-1, -1, 1], rel=1e-4)
    assert one[0] > 0.1
    assert result.fraction.sum() == 1
    # The box has the model's symmetry, so the basins have equal shares of it.
    assert result.fraction.values == pytest.approx([0.5, 0.5], abs=0.1)


def test_cycles_that_share_every_mean_extreme_and_period_are_two():
    """A second oscillator locks a quarter turn ahead of the first, or a quarter turn behind."""

    def rhs(t, state, p):
        x, y, u, v = state
        along = x * u + y * v
        across = x * v - y * u
        pull = (across - across**3) * jnp.stack([-y, x]) - along * jnp.stack([x, y])
        radial = 1 - x * x - y * y
        return radial * x - y, radial * y + x, pull[0] - v, pull[1] + u

    model = jc.Model(rhs, {"x": 1.0, "y": 0.0, "u": 0.0, "v": 0.0})
    v = np.linspace(-2, 2, 40)
    result = jc.basins(model, vary={"v": v}, resilience=False)
    assert result.attractor_mean.values == pytest.approx(np.zeros((2, 4)), abs=1e-5)
    assert result.attractor_max.values == pytest.approx(np.ones((2, 4)), abs=1e-5)
    behind, ahead = result.label.values[[0, -1]]
    assert sorted([behind, ahead]) == [0, 1]
    assert result.label.values.tolist() == np.where(v < 0, behind, ahead).tolist()


def test_one_chaotic_attractor_from_100000_starts():
    result = jc.basins("lorenz", box=LORENZ_BOX, samples=100_000)
    assert names(result.attractor_regime) == ["chaotic"]
    assert result.fraction.item() == 1
    assert result.attractor_exponents.values[0] == pytest.approx([0.9056, 0, -14.5723], abs=0.08)
    assert result.attractor_mean.sel(state="z").item() == pytest.approx(23.55, abs=0.2)
    assert np.isnan(result.resilience.item())  # No push can leave a basin that is everything.


def test_chaos_beside_two_equilibria_and_chaos_that_only_passes():
    """The chaotic set attracts from rho = 24.06, and the equilibria up to 24.74."""
    result = jc.basins(
        "lorenz", vary={"rho": [21, 24.5]}, box=LORENZ_BOX, samples=128, resilience=False
    )

    def regimes_at(rho):
        case = result.sel(rho=rho)
        return sorted(names(case.attractor_regime[case.attractor_exists]))

    assert regimes_at(21) == ["equilibrium", "equilibrium"]
    assert regimes_at(24.5) == ["chaotic", "equilibrium", "equilibrium"]
    assert result.fraction.sum("attractor").values.tolist() == [1, 1]


def test_a_line_of_equilibria_is_one_attractor():
    model = jc.load_model("competing_prey").with_values(m7=0.9)
    result = jc.basins(model, vary={"x": UNIT_AXIS, "y": UNIT_AXIS})
    assert names(result.attractor_regime) == ["equilibrium"]
    assert result.attractor_continuum.item() == 1
    assert result.fraction.item() == 1
    x, y, z = result.attractor_points.values[0].T
    assert x + y == pytest.approx(1)
    assert (z == 0).all()
    assert np.ptp(x) > 0.3


def test_an_isolated_equilibrium_with_a_zero_eigenvalue_is_no_line():
    model = jc.load_model("competing_prey").with_values(m3=10)
    result = jc.basins(model, vary={"x": UNIT_AXIS[::4], "y": UNIT_AXIS[::4]})
    assert result.attractor_mean.values.tolist() == [pytest.approx([0, 1, 0])]
    assert result.attractor_continuum.item() == 0
    assert result.fraction.item() == 1


def test_a_circle_of_equilibria_is_one_attractor():
    result = jc.basins(HOPF.with_values(w=0), box={"x": (-2, 2), "y": (-2, 2)}, samples=2000)
    assert result.attractor_continuum.values.tolist() == [1]
    assert result.fraction.item() == 1
    assert np.hypot(*result.attractor_points.values[0].T) == pytest.approx(1)
    assert result.attractor_min.values[0] == pytest.approx([-1, -1], abs=0.01)
    assert result.attractor_max.values[0] == pytest.approx([1, 1], abs=0.01)


def test_a_repeated_call_gives_the_same_and_all_shares_add_up():
    """x' = x³ - x attracts to 0 from between its unstable roots ±1, and escapes from beyond."""
    model = CUBIC.with_values(a=-1, c=1)
    vary = {"x": np.append(np.linspace(-2, 2, 41), np.nan)}
    with pytest.warns(jc.JaxchainWarning, match="1 of 42 members met NaN"):
        first = jc.basins(model, vary=vary)
        jc.basins(CUBIC)  # Another map must leave nothing behind.
        second = jc.basins(model, vary=vary, threads=1)
    xr.testing.assert_identical(second, first)
    assert first.fraction.item() == 19 / 42
    counts = (first.unlabelled * 42).round().to_series().to_dict()
    assert counts == {"unbounded": 20, "undecided": 0, "failed": 1, "not_attracted": 2}
    assert first.fraction.sum() + first.unlabelled.sum() == pytest.approx(1)


def test_the_ghost_of_a_fold_is_no_attractor():
    just_past_fold = CUBIC.with_values(r=2 / 27**0.5 + 1e-7)
    result = jc.basins(just_past_fold, vary={"x": np.linspace(-2, 2, 50)})
    assert result.attractor_mean.values.ravel() == pytest.approx([2 / 3**0.5])
    assert result.fraction.item() == 1


def test_neutral_cycles_attract_nothing():
    result = jc.basins(LOTKA_VOLTERRA, box={"x": (0.2, 3), "y": (0.2, 3)}, samples=300)
    assert result.sizes["attractor"] == 0
    assert result.unlabelled.sel(reason="not_attracted") > 0.99
    assert jc.plot(result).axes


def test_a_rare_attractor_that_the_first_sample_misses():
    """x' = -x (x - 5)(x - 5.002): beyond 5, starts go to 5.002, and the box ends just there."""
    model = CUBIC.with_values(a=-25.01, b=10.002)
    x = np.linspace(-5, 5.0025, 20_000)
    result = jc.basins(model, vary={"x": x})
    assert result.attractor_mean.values.ravel() == pytest.approx([5.002, 0])
    assert result.label.values.tolist() == np.where(x > 5, 0, 1).tolist()
    assert result.resilience.values == pytest.approx([0.002, 5], rel=0.01)


def test_the_origin_of_a_ratio_dependent_model_attracts_a_sector():
    def rhs(t, y, p):
        prey, predator = y
        eaten = prey * predator / (prey + predator)
        return prey * (1 - prey) - 1.6 * eaten, 0.5 * eaten - 0.3 * predator

    model = jc.Model(rhs, {"x": 0.5, "y": 0.3}, positive=True)
    vary = {"x": np.linspace(0.01, 1, 30)}
    result = jc.basins(model, vary=vary, resilience=False)
    assert result.attractor_mean.values == pytest.approx(np.array([[0.36, 0.24], [0, 0]]))
    dies_out = jc.simulate(model, 500, vary=vary).final.values[:, 0] < 1e-9
    assert 0 < dies_out.sum() < 30
    assert result.label.values.tolist() == np.where(dies_out, 1, 0).tolist()
    assert jc.scan(model, vary=vary).extinct.all("state").values.tolist() == dies_out.tolist()


def test_starts_without_a_species_stay_on_a_saddle_of_the_whole_model():
    result = jc.basins(PREDATOR_PREY.with_values(K=1), vary={"x": [0.5, 2], "y": [0, 1]})
    assert result.label.sel(y=0).values.tolist() == [Unlabelled.not_attracted] * 2
    assert result.label.sel(y=1).values.tolist() == [0, 0]


def test_a_species_that_all_starts_lack_is_left_out_of_the_question():
    result = jc.basins(PREDATOR_PREY.with_values(K=1, y=0), vary={"x": [0.5, 2]})
    assert result.attractor_mean.values.tolist() == [pytest.approx([1, 0])]
    assert result.label.values.tolist() == [0, 0]


def test_cycles_with_deep_dips_are_tested_with_probes_that_stay_close():
    """In this seasonal epidemic, I falls to 1e-10.

    A thousandth of its swing would send a probe to another cycle.
    """

    def rhs(t, y, p):
        susceptible, infectious = y
        infections = 1800 * (1 + 0.08 * jnp.cos(2 * jnp.pi * t)) * susceptible * infectious
        return 0.02 * (1 - susceptible) - infections, infections - 100.02 * infectious

    model = jc.Model(rhs, {"S": 0.06, "I": 0.001}, positive=True, period=1)
    box = {"S": (0.03, 0.09), "I": (1e-4, 3e-3)}
    result = jc.basins(model, box=box, samples=32, resilience=False)
    periods = result.attractor_period.values
    assert {2, 4} <= set(periods.round(6))
    assert periods == pytest.approx(periods.round())  # Every attractor is locked to the seasons.
    assert result.fraction.sum() == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxchain.JaxchainWarning")
def test_neutral_tori_beside_a_chaotic_attractor_are_not_captured_by_it():
    """Sprott (2014) found both in this flow. Volumes shrink only on the attractor."""

    def sprott(t, u, p):
        x, y, z = u
        return y + 2 * x * y + x * z, 1 - 2 * x**2 + y * z, x - x**2 - y**2

    def with_log_volume(t, u, p):
        return *sprott(t, u[:3], p), 2 * (u[1] + u[2])

    start = {"x": 0.6883476, "y": -0.18017646, "z": 0.58539724}
    result = jc.basins(jc.Model(sprott, start), samples=256, resilience=False)
    members = {name: result[name].values for name in start}
    run = jc.simulate(jc.Model(with_log_volume, start | {"volume": 0.0}), 1e5, members=members)
    keeps_volume = abs(run.final.sel(state="volume").values) < 50
    assert keeps_volume.sum() > 50
    assert (result.label.values[keeps_volume] >= 0).mean() < 0.05
    assert (result.label.values[~keeps_volume] >= 0).mean() > 0.85
