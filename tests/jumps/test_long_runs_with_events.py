"""Regimes, exponents and basins of flows with events."""

import jax.numpy as jnp
import numpy as np
import pytest
from jumping import BALL, IMPACTS, NEURON, PEST
from scipy.optimize import brentq
from support import finite, names

import jaxchain as jc


def invasion_rate(T, d=0.4, kill=0.5, harm=0.1, release=1.0):
    """Return the rate at which a rare pest grows on the pest-free cycle."""
    after_pulse = release / (1 - (1 - harm) * np.exp(-d * T))
    return 1 + (np.log(1 - kill) - after_pulse * (1 - np.exp(-d * T)) / d) / T


def test_a_neurons_period_is_right_and_its_reset_is_no_peak(engine):
    result = jc.scan(NEURON, vary={"I": [0.5, 1.2, 3]}, lyapunov=True, engine=engine)
    assert names(result["regime"]) == ["equilibrium", "periodic", "periodic"]
    np.testing.assert_allclose(result["period"], [np.nan, np.log(6), np.log(1.5)], rtol=1e-6)
    np.testing.assert_allclose(result["exponents"][:, 0], [-1, 0, 0], atol=1e-5)
    assert not finite(result["maxima"][1:]).size


def test_the_pest_free_cycle_loses_its_stability_where_the_closed_form_says():
    threshold = brentq(invasion_rate, 1, 10)
    intervals = threshold * np.array([0.6, 0.995, 1.005])
    result = jc.scan(PEST, vary={"T": intervals}, lyapunov=True)
    assert names(result["regime"]) == 3 * ["periodic"]
    assert result["extinct"].sel(state="pest").values.tolist() == [True, True, False]
    np.testing.assert_allclose(result["period"], intervals, rtol=1e-9)
    expected = [invasion_rate(intervals[:2]), -0.4 + np.log(0.9) / intervals[:2]]
    np.testing.assert_allclose(result["exponents"][:2], -np.sort(-np.c_[*expected]), atol=1e-4)
    after_pulse = 1 / (1 - 0.9 * np.exp(-0.4 * intervals[0]))
    assert finite(result["points"][0].sel(state="predator")) == pytest.approx([after_pulse])


def test_pulses_with_two_intervals_have_their_common_period():
    events = [{"every": 1, "set": {"x": "x + 1"}}, {"every": 1.5, "set": {"x": "x/2"}}]
    model = jc.Model(lambda t, y, p: -y, {"x": 1.0}, {}, events=events)
    result = jc.scan(model, lyapunov=True)
    assert names(result["regime"]) == "periodic"
    assert result["period"] == pytest.approx(3)
    assert result["exponents"].item() == pytest.approx(-1 - np.log(2) / 1.5, abs=1e-5)


def test_an_event_far_ahead_is_waited_for():
    model = jc.Model(
        lambda t, y, p: y - y**3, {"x": 0.5}, {}, events=[{"at": 1e4, "set": {"x": -0.5}}]
    )
    result = jc.scan(model)
    assert names(result["regime"]) == "equilibrium"
    assert result["final"].item() == pytest.approx(-1)


def _after_flight(w, t0, state, t):
    """Return the impact oscillator's x and v at the times `t`, if it does not meet the wall."""
    gain = 1 / (1 - w * w)
    a = state[0] - gain * np.cos(w * t0)
    b = state[1] + gain * w * np.sin(w * t0)
    x = a * np.cos(t - t0) + b * np.sin(t - t0) + gain * np.cos(w * t)
    return np.array([x, b * np.cos(t - t0) - a * np.sin(t - t0) - gain * w * np.sin(w * t)])


def _after_impacts(w, t0, state, t1):
    while True:
        times = np.linspace(t0, t1, 400)
        below = np.flatnonzero(_after_flight(w, t0, state, times[1:])[0] < 0)
        if not len(below):
            return _after_flight(w, t0, state, t1)
        left = max(times[below[0]], t0 + 1e-9)
        impact = brentq(
            lambda t, t0=t0, state=state: _after_flight(w, t0, state, t)[0],
            *(left, times[below[0] + 1]),
            xtol=1e-14,
        )
        t0, state = impact, (0, -0.8 * _after_flight(w, t0, state, impact)[1])


def divergence_of_two_orbits(w, periods):
    """Return the rate at which two orbits part, from the closed form of their flights."""
    period, gap = 2 * np.pi / w, 1e-8
    one = np.array([0.5, 0])
    other = np.array([0.5 + gap, 0])
    growths = []
    for _ in range(periods):
        one, other = (_after_impacts(w, 0, state, period) for state in (one, other))
        distance = np.linalg.norm(other - one)
        growths.append(np.log(distance / gap))
        other = one + (other - one) * gap / distance
    return np.mean(growths[periods // 10 :]) / period


@pytest.mark.parametrize(
    ("w", "regime", "periods", "tolerance"),
    [(2.2, "periodic", 1000, 1e-3), (2.8, "chaotic", 10_000, 6e-3)],
)
def test_an_impact_oscillators_exponent_is_the_divergence_of_two_orbits(
    w, regime, periods, tolerance
):
    result = jc.lyapunov(IMPACTS.with_values(w=w), record=20_000)
    assert names(result["regime"]) == regime
    expected = divergence_of_two_orbits(w, periods)
    assert result["exponents"][0] == pytest.approx(expected, abs=tolerance)


def test_a_reset_to_constants_has_the_exponent_minus_infinity():
    model = jc.Model(
        lambda t, y, p: (2 - y[0] - 0.1 * y[1], y[0] - y[1]),
        {"v": 0.0, "u": 0.3},
        {},
        events=[{"when": "v - 1", "set": {"v": 0, "u": 0}}],
    )
    np.testing.assert_allclose(jc.lyapunov(model)["exponents"], [0, -np.inf], atol=1e-5)


def test_endless_events_and_stops_leave_a_member_undecided():
    with pytest.warns(jc.JaxchainWarning, match="infinitely many events"):
        result = jc.scan(BALL)
    assert (names(result["regime"]), names(result["status"])) == ("undecided", "endless_events")
    model = jc.Model(
        lambda t, y, p: p["c"] - y, {"x": 0.0}, {"c": 0.0}, events=[{"when": "x - 1", "stop": True}]
    )
    with pytest.warns(jc.JaxchainWarning, match="event has stopped"):
        result = jc.scan(model, vary={"c": [0.5, 2]})
    assert names(result["undecided_reason"]) == ["none", "stopped"]


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-4}, {"dtype": "float32"}], ids=str)
def test_a_wheel_that_rocks_to_rest_is_not_taken_for_a_tiny_cycle(options):
    # McGeer's (1990) rimless wheel keeps rolling on a slope only above a least steepness.
    def impact(sign):
        values = {"angle": f"slope - {sign}*half", "speed": "cos(2*half)*speed"}
        return {"when": f"{sign}*(angle - slope) > half", "set": values}

    model = jc.Model(
        lambda t, y, p: (y[1], 9.81 * jnp.sin(y[0])),
        {"angle": 0.0, "speed": 2.0},
        {"slope": 0.1, "half": np.pi / 8},
        events=[impact(1), impact(-1)],
    )
    with pytest.warns(jc.JaxchainWarning, match="infinitely many events"):
        result = jc.scan(model, vary={"slope": [0.01, 0.02, 0.04, 0.2]}, **options)
    assert names(result["regime"]) == 3 * ["undecided"] + ["periodic"]
    assert names(result["status"]) == 3 * ["endless_events"] + ["ok"]
    after_impact = np.sqrt(4 * 9.81 * np.sin(np.pi / 8) * np.sin(0.2))
    assert finite(result["points"][3, 1]) == pytest.approx([after_impact], rel=1e-3)
    # The speed has a true minimum at the top, but its greatest value comes just before the jump.
    at_top = np.sqrt(after_impact**2 - 2 * 9.81 * (1 - np.cos(np.pi / 8 - 0.2)))
    assert finite(result["minima"][3]) == pytest.approx([at_top], rel=1e-3)
    assert not finite(result["maxima"][3]).size


def test_the_basins_of_a_pulsed_population_with_an_allee_effect(engine):
    # With x' = x² between the pulses, 1/x falls by 1 in each interval. So x = 1/2 just repeats.
    model = jc.Model(
        lambda t, y, p: y**2,
        {"x": 0.1},
        {},
        positive=True,
        events=[{"every": 1, "set": {"x": "x/2"}}],
    )
    starts = np.linspace(0.01, 0.99, 50)
    result = jc.basins(model, vary={"x": starts}, engine=engine)
    dies_out = names(result["attractor_regime"]).index("equilibrium")
    np.testing.assert_array_equal(result["label"] == dies_out, starts < 0.5)


def test_a_neuron_that_rests_or_fires_has_both_basins():
    model = jc.Model(
        lambda t, y, p: y**2 - 1, {"v": 0.0}, {}, events=[{"when": "v - 10", "set": {"v": 2}}]
    )
    starts = np.linspace(-3, 9, 50)
    result = jc.basins(model, vary={"v": starts})
    fires = names(result["attractor_regime"]).index("periodic")
    np.testing.assert_array_equal(result["label"] == fires, starts > 1)
    assert result["attractor_period"][fires] == pytest.approx(np.log(27 / 11) / 2, rel=1e-6)


def test_starts_that_are_stopped_belong_to_no_attractor():
    model = jc.Model(
        lambda t, y, p: y - y**3, {"x": 0.5}, {}, events=[{"when": "-0.9 - x", "stop": True}]
    )
    starts = np.linspace(-0.8, 0.8, 20)
    with pytest.warns(jc.JaxchainWarning, match="event has stopped"):
        result = jc.basins(model, vary={"x": starts})
    assert result["attractor_min"].values.ravel() == pytest.approx([1])
    np.testing.assert_array_equal(result["label"] == 0, starts > 0)
