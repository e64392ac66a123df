"""Well-known models from other fields, at default settings.

The shares of their basins come from long integration with heyoka.
"""

import numpy as np
import pytest
from support import ZOO, by_scipy, names

import jaxchain as jc

AUTOCATALATOR_PERIOD = 2.89874  # of the cycle that coexists with its chaos


def zoo_model(name):
    return jc.load_model(ZOO / f"{name}.toml")


@pytest.mark.parametrize(
    ("name", "shares", "exponent"),
    [
        ("lorenz84", {"equilibrium": 0.633, "periodic": 0.185, "chaotic": 0.182}, 0.062),
        ("jerk", {"chaotic": 0.26, "unbounded": 0.74}, 0.055),
        ("rossler_wide", {"chaotic": 0.966, "unbounded": 0.034}, 0.071),
        ("hyper_rossler", {"chaotic": 1}, 0.112),
        ("autocatalator", {"chaotic": 0.40, "periodic": 0.60}, 0.117),
        ("coullet", {"chaotic": 0.977, "unbounded": 0.023}, 0.0134),
    ],
)
def test_the_basins_have_their_known_shares(name, shares, exponent):
    result = jc.basins(zoo_model(name), samples=512, resilience=False)
    regimes = names(result.attractor_regime)
    assert len(set(regimes)) == len(regimes)
    found = dict(zip(regimes, result.fraction.values, strict=True))
    found |= dict(zip(result.reason.values, result.unlabelled.values, strict=True))
    occupied = {outcome: share for outcome, share in found.items() if share}
    assert occupied == pytest.approx(shares, abs=0.04)
    leading_exponent = result.attractor_exponents.values[regimes.index("chaotic"), 0]
    assert leading_exponent == pytest.approx(exponent, rel=0.1)


def test_each_start_of_the_autocatalator_ends_as_scipy_says():
    def rhs(t, y):
        a, b, c = y
        return 0.29786 * (2.5 + c) - a * b * b - a, (a * b * b + a - b) / 0.013, b - c

    def ends_on_the_cycle(start):
        times = [60, 60 + period]
        options = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-12}
        states = by_scipy(rhs, start, times[-1], t_eval=times, **options).y
        return np.ptp(states, axis=1).max() < 1e-4

    result = jc.basins(zoo_model("autocatalator"), samples=16, resilience=False)
    cycle = names(result.attractor_regime).index("periodic")
    period = result.attractor_period.values[cycle]
    assert period == pytest.approx(AUTOCATALATOR_PERIOD, abs=1e-5)
    starts = np.column_stack([result[state].values for state in "abc"])
    expected = [ends_on_the_cycle(start) for start in starts]
    assert 0 < sum(expected) < 16
    assert (result.label.values == cycle).tolist() == expected


def test_chaos_beside_a_cycle_is_not_taken_for_one_of_its_unstable_cycles():
    model = zoo_model("autocatalator")
    random = np.random.default_rng(0)
    starts = {name: random.uniform(*ends, 1024) for name, ends in model.ranges.items()}
    result = jc.lyapunov(model, members=starts)
    periodic = result.regime.values == jc.Regime.periodic
    assert periodic.mean() == pytest.approx(0.60, abs=0.05)
    assert (result.regime == jc.Regime.chaotic).mean() == pytest.approx(0.40, abs=0.05)
    assert result.period.values[periodic] == pytest.approx(AUTOCATALATOR_PERIOD, abs=1e-3)


@pytest.mark.parametrize("analysis", [jc.scan, jc.lyapunov])
def test_a_torus_of_a_conservative_flow(analysis):
    model = zoo_model("henon_heiles")
    assert names(analysis(model).regime) == "quasiperiodic"
    result = analysis(model, vary={"x": [-0.29707259]})
    assert names(result.regime) == ["quasiperiodic"]
    if analysis is jc.lyapunov:
        assert abs(result.exponents[0, 0]) <= result.exponents_error[0, 0] < 0.01


def test_a_laser_in_si_units():
    model = zoo_model("laser")
    lasing = [7.93879425e17, 1.40943471e15]
    dark = [1.04036621e19, 0]
    equilibria = jc.equilibria(model)
    assert equilibria.point.values == pytest.approx(np.array([lasing, dark]))
    assert equilibria.stable.values.tolist() == [True, False]
    branches = jc.branches(model, "I")
    assert names(branches.special_kind) == ["transcritical"]
    assert branches.special_value.item() == pytest.approx(0.00364091, rel=2e-6)
    assert jc.scan(model).maxima.values.ravel() == pytest.approx(lasing)


def test_a_stiff_oscillator_with_an_explicit_solver_says_that_it_is_stiff():
    advice = r"1 of 1 members are undecided, too stiff.*Rodas5P"
    with pytest.warns(jc.JaxchainWarning, match=advice):
        result = jc.scan(zoo_model("oregonator"), solver="Dopri8")
    assert names(result.regime) == "undecided"
    assert names(result.undecided_reason) == "too_stiff"
