"""Verdicts on persistence against closed forms, SciPy and long simulations."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import CUBIC, PREDATOR_PREY, by_scipy, fear_chain, names

import jaxchain as jc
from jaxchain._categories import Persistence, PersistenceReason, Regime
from jaxchain._dynamics.persistence.boundary import BoundarySet, BoundarySurvey
from jaxchain._dynamics.persistence.verdict import judge


@pytest.fixture(scope="module")
def chain():
    """The food chain with fear, at three levels of the top predator's other food."""
    return jc.persistence("fear_chain", vary={"w10": [0.1, 0.05, 0.16]})


def test_a_boundary_cycle_decides_where_the_equilibria_would_mislead(chain):
    """The top predator could invade the equilibrium of the other two, but not their cycle."""
    case = chain.sel(w10=0.05)
    assert names(case.verdict) == "not_persistent"
    assert names(case.grounds) == "boundary_attractor"
    assert names(case.boundary_regime)[:4] == ["equilibrium"] * 3 + ["periodic"]
    assert case.invasion_rate.sel(boundary=2, state="z") > 0
    assert case.invasion_rate.sel(boundary=3, state="z") < 0
    assert case.witness == 3


def test_the_invasion_rate_on_a_cycle_is_within_its_error_of_scipys(chain):
    def with_log_of_invader(t, state):
        x, y, _ = state
        dx, dy, _ = fear_chain(t, [x, y, 0])
        return [dx, dy, 0.2 * y / (0.5 + y) - 0.1]

    cycle = chain.sel(w10=0.05, boundary=3, state="z")
    period = cycle.boundary_period.item()
    times = [1000, 1000 + period]
    solution = by_scipy(with_log_of_invader, [0.5, 0.5, 0], times[1], rtol=1e-10, t_eval=times)
    expected = np.diff(solution.y[2]).item() / period
    assert abs(cycle.invasion_rate.item() - expected) < cycle.invasion_rate_error.item() < 1e-5


def test_a_persistent_model_has_weights_that_make_every_sum_of_rates_positive(chain):
    case = chain.sel(w10=0.1)
    assert names(case.verdict) == "persistent"
    assert (case.weights > 0).all()
    assert case.weights.sum() == pytest.approx(1)
    weighted_sums = (case.invasion_rate * case.weights).sum("state")
    assert (weighted_sums[:4] > 0).values.tolist() == [True] * 4
    # These are the middle species' rates at the origin, and beside the prey alone.
    assert case.invasion_rate.sel(state="y").values[:2] == pytest.approx([-0.15, 0.4 / 1.2 - 0.15])
    assert (case.lower_bound > 0).all()
    assert case.upper_bound.sel(state="x").item() == pytest.approx(1, abs=0.01)


def test_unbounded_growth_leaves_persistence_undecided(chain):
    """At w10 = 0.16 the top predator's other food alone outweighs its death rate of 0.15."""
    assert chain.unbounded.values.tolist() == [False, False, True]
    assert names(chain.verdict.sel(w10=0.16)) == "undecided"
    assert names(chain.grounds.sel(w10=0.16)) == "unbounded_growth"


def test_a_predator_persists_just_where_it_can_invade():
    """Beside the prey alone it grows at the rate 0.5 K / (1 + K) - 0.1, which is 0 at K = 1/4."""
    capacity = np.array([0.1, 0.24, 0.26, 1, 4])
    result = jc.persistence(PREDATOR_PREY, vary={"K": capacity})
    assert names(result.verdict) == ["not_persistent"] * 2 + ["persistent"] * 3
    rates = result.invasion_rate.sel(boundary=1, state="y").values
    assert rates == pytest.approx(0.5 * capacity / (1 + capacity) - 0.1)


def test_rock_paper_scissors_persists_only_if_its_heteroclinic_cycle_repels():
    """The cycle attracts when 0.8 + b > 2 (May and Leonard, 1975)."""

    def rhs(t, y, p):
        return y * (1 - y - 0.8 * jnp.roll(y, 1) - p["b"] * jnp.roll(y, 2))

    model = jc.Model(rhs, {"x": 0.3, "y": 0.2, "z": 0.1}, {"b": 1}, positive=True)
    result = jc.persistence(model, vary={"b": [1.1, 1.3]})
    assert names(result.verdict) == ["persistent", "not_persistent"]
    assert names(result.grounds) == ["weights_found", "attracting_heteroclinic_network"]
    assert result.weights.values[0] == pytest.approx([1 / 3] * 3)


def test_a_species_that_grows_like_its_square():
    model = jc.load_model("leslie_gower_chain").with_values(a=0.25)
    result = jc.persistence(model, vary={"c3": [0.047, 0.04]})
    assert names(result.verdict) == ["persistent", "not_persistent"]
    assert result.invasion_order.values[0].tolist() == [1, 1, 2]
    assert result.invasion_rate.values[:, 0, 2] == pytest.approx([0.047 - 1 / 20, 0.04 - 1 / 20])


def test_seasons_are_averaged_and_a_supplied_state_is_no_species():
    """Without the grazer, the food's mean is 1. So the grazer invades at the mean rate 1 - d."""

    def rhs(t, y, p):
        food, grazer = y
        return 1 + jnp.cos(t) - food - food * grazer, grazer * (food - p["d"])

    model = jc.Model(rhs, {"food": 1, "grazer": 1}, {"d": 1}, positive=True, period=2 * np.pi)
    result = jc.persistence(model, vary={"d": [0.8, 1.2]})
    assert names(result.verdict) == ["persistent", "not_persistent"]
    rates = result.invasion_rate.sel(state="grazer").values
    assert rates == pytest.approx(np.array([[0.2], [-0.2]]), abs=1e-5)
    assert not result.boundary_absent.sel(state="food").any()


def test_verdicts_agree_with_long_simulations():
    model = jc.load_model("competing_prey")
    random = np.random.default_rng(3)
    sets = {name: value * 2 ** random.uniform(-1, 1, 24) for name, value in model.params.items()}
    result = jc.persistence(model, members=sets)
    starts = {state: [0.01, 1] for state in "xyz"}
    final = jc.simulate(model, 50_000, vary=starts, members=sets).final
    all_survive = final.min(["x", "y", "z", "state"]) > 1e-6
    assert 0 < all_survive.sum() < 24
    assert names(result.verdict) == np.where(all_survive, "persistent", "not_persistent").tolist()


@pytest.mark.parametrize(
    ("rate", "persistence", "reason"),
    [
        (0.03, Persistence.persistent, PersistenceReason.weights_found),
        (0.01, Persistence.undecided, PersistenceReason.no_weights),
        (-0.01, Persistence.undecided, PersistenceReason.no_weights),
    ],
)
def test_a_rate_within_its_error_of_zero_decides_nothing(rate, persistence, reason):
    extinction = BoundarySet(
        absent=np.array([True]),
        regime=Regime.equilibrium,
        mean=np.zeros(1),
        rates=np.array([rate]),
        errors=np.array([0.02]),
    )
    survey = BoundarySurvey(low=np.ones(1), high=np.ones(1), sets=[extinction])
    verdict = judge(survey, populations=np.array([True]))
    assert verdict.persistence == persistence
    assert verdict.reason == reason


def test_a_model_without_populations_is_refused():
    with pytest.raises(jc.InputError, match="mark them as positive"):
        jc.persistence(CUBIC)


def between_two_attractors(t, state, p):
    """Without z, x and y circle at the radii 0 and 1, which attract, and at √0.3."""
    x, y, z = state
    s = x * x + y * y
    rate = -(s - 0.3) * (s - 1) / (1 + s * s)
    return rate * x - y, rate * y + x, z * (((s - 0.3) ** 2 - p["d"]) / (1 + s * s) - z)


def test_an_unstable_cycle_that_cannot_be_invaded_is_found_between_two_attractors_that_can():
    model = jc.Model(
        between_two_attractors, {"x": 0.7, "y": 0.5, "z": 0.1}, {"d": 0}, positive=["z"]
    )
    result = jc.persistence(model, vary={"d": [-0.02, 0.02]})
    assert names(result.verdict) == ["persistent", "undecided"]
    assert result.sizes["boundary"] == 3
    hardest = result.isel(d=1).sel(boundary=result.witness[1].item(), state="z")
    assert hardest.boundary_period == pytest.approx(2 * np.pi)
    assert hardest.invasion_rate == pytest.approx(-0.02 / 1.09, 1e-5)


def test_the_saddle_of_a_forced_model_is_found():
    """Without z, x has an Allee threshold. Its three cycles all have the period of the season."""

    def rhs(t, state, p):
        x, z = state
        return x * (x - 0.4 - 0.1 * jnp.sin(t)) * (1 - x), z * ((x - 0.4) ** 2 - 0.05 - z)

    model = jc.Model(rhs, {"x": 0.8, "z": 0.1}, {}, positive=True, period=2 * np.pi)
    result = jc.persistence(model)
    on_saddle = result.isel(boundary=abs(result.boundary_mean.values[:, 0] - 0.4) < 0.1)
    assert on_saddle.boundary_period.values == pytest.approx([2 * np.pi])
    # The growth rate of log(x / (1 - x)) is zero on average, so the mean of x is the threshold's.
    assert on_saddle.boundary_mean.sel(state="x").item() == pytest.approx(0.4, 1e-6)
    assert on_saddle.invasion_rate.sel(state="z").item() == pytest.approx(-0.05, abs=1e-3)


def test_the_saddle_cycles_within_chaos_on_the_boundary_are_found():
    """Rössler's shortest cycle has the period 5.88109 (Cvitanović and others, ChaosBook)."""

    def rhs(t, state, p):
        x, y, z, w = state
        return -y - z, x + 0.2 * y, 0.2 + z * (x - 5.7), w * (1 - w)

    model = jc.Model(rhs, {"x": 3, "y": 3, "z": 1, "w": 0.5}, {}, positive=["w"])
    periods = jc.persistence(model).boundary_period.values
    assert np.nanmin(periods) == pytest.approx(5.88109, abs=1e-5)
