"""Motions that no run can follow to their end, and what is said when nothing is certain."""

import functools
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import HOPF, MAY_LEONARD, PREDATOR_PREY, by_scipy, finite, names

import jaxchain as jc


def test_may_and_leonards_competitors_go_round_saddles_if_alpha_plus_beta_exceeds_two(engine):
    count = 5 if engine == "fused" else 2
    alpha = [0.8, 0.8, 0.8, 0.5, 0.95][:count]
    beta = [1.1, 1.3, 1.21, 2, 1.9][:count]
    result = jc.scan(MAY_LEONARD, members={"alpha": alpha, "beta": beta}, lyapunov=1, engine=engine)
    assert names(result.regime) == ["equilibrium"] + ["heteroclinic"] * (count - 1)
    assert not result.extinct.any()
    assert np.isnan(result.period).all()
    assert np.isnan(result.exponents[1:]).all()
    # Each species in turn all but reaches its carrying capacity.
    assert np.isfinite(result.maxima[1]).any("peak").all()
    assert finite(result.maxima[1]) == pytest.approx(1, abs=1e-3)


def period_with_immigration(trickle):
    """Return the period of May and Leonard's competitors by SciPy, which follows logarithms."""
    alpha = MAY_LEONARD.params["alpha"]
    beta = MAY_LEONARD.params["beta"]

    def rhs(t, log_y):
        y = np.exp(np.clip(log_y, -200, 5))  # a trial step may overshoot
        return 1 - y - alpha * np.roll(y, -1) - beta * np.roll(y, 1) + trickle / y

    def takes_over(t, log_y):
        return log_y[0] - np.log(0.5)

    takes_over.direction = 1
    start = np.log([0.9, trickle, 0.1])
    t_end = -60 * np.log(trickle)  # The period grows like the depth of the dips.
    solution = by_scipy(rhs, start, t_end, events=takes_over, rtol=1e-10, atol=1e-10)
    return np.diff(solution.t_events[0])[-1]


def test_a_trickle_of_immigrants_turns_a_cycle_of_saddles_into_a_periodic_orbit():
    def rhs(t, y, p):
        return MAY_LEONARD.rhs(t, y, p) + p["trickle"]

    model = jc.Model(rhs, MAY_LEONARD.states, MAY_LEONARD.params | {"trickle": 0.0}, positive=True)
    result = jc.scan(model, vary={"trickle": [1e-22, 1e-60]})
    # The maxima lie on plateaus, on which rounding alone decides where the slope is zero.
    assert names(result.regime) == ["periodic", "periodic"]
    assert result.period[0] == pytest.approx(period_with_immigration(1e-22), rel=1e-5)
    assert result.period[1] == pytest.approx(period_with_immigration(1e-60), rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cycle_of_saddles_in_states_that_are_not_declared_positive(sign):
    """Guckenheimer and Holmes's cycle is May and Leonard's, in the roots of the populations."""

    def rhs(t, y, p):
        squares = y**2
        competition = p["alpha"] * jnp.roll(squares, -1) + p["beta"] * jnp.roll(squares, 1)
        return y * (1 - squares - competition)

    model = jc.Model(rhs, {"a": 0.5, "b": 0.4 * sign, "c": 0.3 * sign}, MAY_LEONARD.params)
    result = jc.scan(model)
    assert names(result.regime) == "heteroclinic"
    assert not result.extinct.any()


def test_a_deep_dip_is_followed_in_a_state_that_is_not_declared_positive():
    undeclared = jc.Model(PREDATOR_PREY.rhs, PREDATOR_PREY.states, PREDATOR_PREY.params)
    result = jc.scan(undeclared, vary={"d": [0.1, 0.6]})
    assert names(result.regime) == ["periodic", "equilibrium"]
    assert not result.extinct.any()
    assert result.period[0] == pytest.approx(159.7103, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "changes"),
    [("rossler", {"x": 11.7, "y": 18.7, "z": 3.26}), ("fear_chain", {"w10": 0.16})],
)
def test_an_escape_that_makes_the_flow_ever_quicker_or_stiffer_is_unbounded(name, changes):
    result = jc.scan(jc.load_model(name).with_values(**changes))
    assert names(result.regime) == "unbounded"


def _lu_with_feedback(t, state, p):
    x, y, z, w = state
    return 36 * (y - x) + w, 20 * y - x * z, x * y - 3 * z, 1.3 * w + x * z


def test_an_escape_that_rounding_brings_to_a_halt_is_no_attractor():
    """Lü's hyperchaos is a transient here, after which y, z and w grow exponentially.

    The stiff solver follows that to about 1e16, where rounding sets off a very quick oscillation.
    """
    model = jc.Model(_lu_with_feedback, {"x": -8.5, "y": -60.0, "z": 130.0, "w": 2000.0})
    rhs = functools.partial(_lu_with_feedback, p={})
    reference = by_scipy(rhs, list(model.states.values()), 10, rtol=1e-8)
    assert reference.y[3, -1] > 1000 * reference.y[3, 0]

    result = jc.scan(model, vary={"w": np.linspace(1900, 2100, 24)})
    assert set(names(result.regime)) == {"unbounded"}
    box = dict.fromkeys("xyzw", (-30, 30))
    basins = jc.basins(model, box=box, samples=32)
    assert basins.sizes["attractor"] == 0
    reasons = [basins.reason.values[-1 - label] for label in basins.label.values]
    assert set(reasons) <= {"unbounded", "undecided"}
    assert reasons.count("unbounded") >= 28


def _cyclin_cascade(t, state, p):
    """Goldbeter's (1991) cyclin, kinase and protease, whose rates have poles at 1.01."""
    c, m, x = state
    return (
        0.05 - 0.025 * x * c / (0.02 + c) - 0.001 * c,
        0.3 * c / (0.5 + c) * (1 - m) / (1.01 - m) - 0.1 * m / (0.01 + m),
        0.1 * m * (1 - x) / (1.01 - x) - 0.05 * x / (0.01 + x),
    )


def test_an_escape_that_presses_a_state_against_a_pole_is_unbounded():
    """Beyond both poles, x grows for ever at the rate 0.051, and m comes ever nearer to 1.01.

    The stiff solver follows that until rounding lets m pass, after which x would fall again.
    """
    model = jc.Model(_cyclin_cascade, {"c": 0.5, "m": 1.1, "x": 1.9})
    rhs = functools.partial(_cyclin_cascade, p={})
    reference = solve_ivp(rhs, (0, 1e4), [0.5, 1.1, 1.9], "Radau", rtol=1e-10, atol=1e-14)
    assert reference.y[2, -1] == pytest.approx(510, rel=0.02)
    assert 1.01 < reference.y[1, -1] < 1.0101

    result = jc.scan(model, vary={"x": np.linspace(1.5, 3, 12)})
    assert set(names(result.regime)) == {"unbounded"}
    grid = {"m": np.linspace(1.05, 2, 20), "x": np.linspace(1.5, 3, 20)}
    basins = jc.basins(model, vary=grid, resilience=False)
    assert basins.sizes["attractor"] == 0
    assert basins.unlabelled.sel(reason="unbounded") == 1


def test_a_cycle_far_beyond_the_start_is_no_escape():
    """A population rises from 1 to 1e15, and there follows a quick oscillator very slightly."""

    def rhs(t, y, p):
        return *HOPF.rhs(t, y[:2], p), y[2] * (1 - y[2] / 1e15 + 0.01 * y[0])

    model = jc.Model(rhs, HOPF.states | {"n": 1.0}, HOPF.params)
    frequencies = np.geomspace(1, 100, 12)
    result = jc.scan(model, vary={"w": frequencies})
    assert set(names(result.regime)) == {"periodic"}
    assert result.period.values == pytest.approx(2 * np.pi / frequencies, rel=1e-6)


def test_growth_that_will_level_off_is_not_unbounded():
    """A state grows beside a cycle, for longer than any run.

    A far capacity stops the first member, and its food the second. Nothing stops the third.
    """

    def rhs(t, y, p):
        size, food = y[2:]
        growth = 1e-3 * size * (food - 0.5 - size / p["capacity"])
        supply = 1 - food - p["appetite"] * size * food
        return *HOPF.rhs(t, y[:2], HOPF.params), growth, supply

    states = {"x": 1.0, "y": 0.0, "size": 1.0, "food": 1.0}
    model = jc.Model(rhs, states, {"capacity": 1e12, "appetite": 0.0})
    result = jc.scan(model, members={"capacity": [1e12, 1e300, 1e300], "appetite": [0, 1e-12, 0]})
    assert names(result.regime)[:2] == ["undecided"] * 2
    assert names(result.undecided_reason)[:2] == ["still_growing"] * 2
    # The third may not have grown far enough for a verdict, but its growth must be noticed.
    third = result.isel(member=2)
    assert names(third.regime) == "unbounded" or names(third.undecided_reason) == "still_growing"


@pytest.mark.parametrize(("side", "peaks"), [(-1, 1), (1, 2)])
def test_cycles_right_beside_a_doubling_have_their_own_period(side, peaks):
    """Rössler's cycle doubles at c = 2.83245. The nearest members may stay undecided."""
    offsets = np.logspace(-1.5, -5, 15) + 1e-5
    result = jc.scan("rossler", vary={"c": 2.83245 + side * offsets})
    periodic = result.regime.values == jc.Regime.periodic
    assert periodic[:8].all()
    assert set(names(result.regime)) <= {"periodic", "undecided"}
    assert set(result.peaks_per_cycle.values[periodic, 0]) == {peaks}


def test_a_model_on_its_own_outlasts_a_long_chaotic_transient():
    """Below rho = 24.06, Lorenz's chaos is a transient (Yorke and Yorke, 1979)."""
    rho = 23.6
    model = jc.load_model("lorenz").with_values(rho=rho, x=-3, y=-5, z=12)
    # The members of an ensemble stop long before such a transient ends.
    ensemble = jc.scan(model, vary={"x": np.linspace(-3, -2.99, 8)})
    assert names(ensemble.regime).count("chaotic") >= 4
    result = jc.scan(model)
    assert names(result.regime) == "equilibrium"
    assert result.maxima.sel(state="z").item() == pytest.approx(rho - 1)


def test_no_label_contradicts_its_exponent():
    def henon_heiles(t, u, p):
        x, y, px, py = u
        return px, py, -x - 2 * x * y, -y - x * x + y * y

    model = jc.Model(henon_heiles, {"x": 0.0, "y": 0.1, "px": 0.3, "py": 0.0})
    starts = {"px": np.linspace(0.05, 0.5, 8), "y": np.linspace(-0.2, 0.25, 8)}
    result = jc.lyapunov(model, vary=starts)
    regimes = np.array(names(result.regime))
    assert (regimes == "quasiperiodic").sum() > 40
    assert (regimes == "chaotic").any()
    is_positive = (result.exponents > result.exponents_error).values[..., 0]
    assert (is_positive == (regimes == "chaotic"))[regimes != "undecided"].all()
    assert np.isfinite(result.exponents_error.values[regimes == "quasiperiodic"]).all()


def test_each_undecided_member_has_a_reason_and_a_remedy(command):
    with pytest.warns(jc.JaxchainWarning) as caught:
        result = jc.scan(HOPF.with_values(a=0), vary={"mu": [-1, -1e-6, np.nan]})
    assert "1 of 3 members are undecided, still drifting" in str(caught[-1].message)
    assert names(result.undecided_reason) == ["none", "still_drifting", "failed"]
    advice = "too few oscillations to tell: give a longer record"
    with pytest.warns(jc.JaxchainWarning, match=advice):
        too_short = jc.scan("lorenz", transient=10, record=3)
    assert names(too_short.undecided_reason) == "too_few_cycles"
    summary = command("scan lorenz --transient 10 --record 3 --json")
    assert summary["undecided_reason"] == {"too_few_cycles": 1}


def test_a_checkpoint_that_kept_no_reasons_is_still_used(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "scale" / "scan_checkpoint_v1", tmp_path / "c")
    result = jc.scan("lorenz", 0, 3, vary={"rho": [28, np.nan]}, checkpoint=tmp_path / "c")
    assert names(result.undecided_reason) == ["not_recorded", "failed"]


def test_a_long_lived_predator_that_holds_its_prey_down_is_no_cycle_of_saddles():
    """Its prey y dips below the range of numbers in every round, but z itself is never rare."""
    w10 = 0.1499

    def in_logarithms(t, u):
        x, y, z = np.exp(u)
        return [
            (1 - x) / (1 + 0.2 * y) - 0.5 * y / (0.2 + x),
            0.4 * x / ((1 + 0.1 * z) * (0.2 + x)) - 0.4 * z / (0.5 + y) - 0.15,
            0.2 * y / (0.5 + y) + w10 - 0.15,
        ]

    options = {"method": "LSODA", "rtol": 1e-9, "atol": 1e-9, "max_step": 20}
    _, log_y, log_z = by_scipy(in_logarithms, np.log([0.8, 0.7, 0.6]), 2e5, **options).y
    assert log_y.min() < -3500
    assert log_z.min() > -10
    with pytest.warns(jc.JaxchainWarning, match="undecided"):
        result = jc.scan("fear_chain", vary={"w10": [w10, 0.14999]})
    assert names(result.regime) == ["undecided", "undecided"]
    assert not result.extinct.any()


def test_a_member_stops_once_it_lies_on_a_stable_equilibrium():
    """A whole first window of 1,500 steps would last for about 7,000 units of time here."""
    model = jc.Model(lambda t, y, p: y * (p["K"] - y), {"n": 0.1}, {"K": 1.0}, positive=True)
    result = jc.scan(model, vary={"K": [1.0, 2.0]})
    assert names(result.regime) == ["equilibrium"] * 2
    np.testing.assert_allclose(result.final.values[:, 0], [1, 2], rtol=1e-7)
    assert (result.record_length < 1500).all()
