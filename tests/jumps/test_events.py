"""Events fire at the right times and in the right order."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from jumping import BALL, GRAVITY, NEURON, impact_times
from support import finite, names

import jaxchain as jc


def clock(*events, **params):
    """Return a model in which x is the time, and n changes only in the events."""
    return jc.Model(lambda t, y, p: (1.0, 0.0), {"x": 0.0, "n": 0.0}, params, events=events)


@pytest.mark.parametrize("solver", [None, "Tsit5", "Dopri8", "Rodas5P"])
def test_a_balls_impact_times(engine, solver):
    result = jc.simulate(BALL, 3.5, keep_events=12, engine=engine, solver=solver)
    times = impact_times(0.8, 9)
    np.testing.assert_allclose(finite(result["event_time"]), times, rtol=1e-9)
    speeds = np.sqrt(2 * GRAVITY) * 0.8 ** np.arange(1, 10)
    np.testing.assert_allclose(result["event_state"][:9], np.c_[0 * speeds, speeds], atol=1e-8)
    assert result["event_number"].values.tolist() == 9 * [1] + 3 * [0]
    assert result["event_count"].item() == 9


def test_impact_times_in_single_precision():
    result = jc.simulate(BALL, 3.5, keep_events=9, dtype="float32")
    np.testing.assert_allclose(result["event_time"], impact_times(0.8, 9), rtol=1e-5)


@settings(max_examples=30)
@given(st.floats(0.05, 0.97), st.floats(-6, 6))
def test_endless_bounces_end_at_their_limit_in_any_units(e, decades):
    height = 10**decades
    limit = np.sqrt(2 * height / GRAVITY) * (1 + e) / (1 - e)
    with pytest.warns(jc.JaxchainWarning, match="infinitely many events"):
        result = jc.simulate(BALL.with_values(e=e, x=height), 2 * limit)
    assert names(result["status"]) == "endless_events"
    assert result["t_reached"] == pytest.approx(limit, rel=1e-3)


@pytest.mark.filterwarnings("ignore::jaxchain.JaxchainWarning")
@pytest.mark.parametrize(
    "options", [{}, {"solver": "Tsit5", "rtol": 1e-5}, {"dtype": "float32"}], ids=str
)
def test_a_ball_never_falls_through_a_shaking_table(options):
    model = jc.Model(
        lambda t, y, p: (y[1], -1.0),
        {"x": 3.0, "v": 0.0},
        {"A": 1.0, "e": 0.5},
        events=[{"when": "A*sin(t) > x", "set": {"v": "(1 + e)*A*cos(t) - e*v"}}],
    )
    vary = {"A": np.linspace(0, 2.5, 200), "e": [0, 0.01, 0.2, 0.5, 0.9]}
    result = jc.simulate(model, 200, vary=vary, max_steps=100_000, **options)
    # In single precision a rare bounce is lost in rounding, and uses up the steps instead.
    is_other = ~np.isin(names(result["status"]), ["ok", "endless_events"])
    assert is_other.sum() <= (5 if "dtype" in options else 0)
    assert not (result["final"].sel(state="x") < result["A"] * np.sin(200) - 1e-3).any()


def test_a_member_with_endless_events_spoils_no_other():
    with pytest.warns(jc.JaxchainWarning):
        together = jc.simulate(BALL, 5, 11, vary={"e": [0.5, 1, 0.2, 0.95]})
    alone = jc.simulate(BALL, 5, 11, vary={"e": [1, 0.95]})
    assert names(together["status"]) == ["endless_events", "ok"] * 2
    xr.testing.assert_equal(together.sel(e=[1, 0.95]), alone)


@settings(max_examples=30)
@given(st.floats(0.1, 9), st.floats(1e-7, 0.5), st.booleans())
def test_of_two_events_in_one_step_the_earlier_fires_first(time, gap, is_swapped):
    model = clock(
        {"when": "x - a", "set": {"n": "n + 1"}}, {"when": "x - b", "set": {"n": "10*n"}}, a=1, b=1
    )
    a, b = (time + gap, time) if is_swapped else (time, time + gap)
    result = jc.simulate(model.with_values(a=a, b=b), 10, keep_events=3)
    np.testing.assert_allclose(finite(result["event_time"]), [time, time + gap], rtol=1e-10)
    assert result["final"][1] == (1 if is_swapped else 10)


def test_events_at_one_moment_fire_in_the_order_of_the_model():
    model = clock(
        {"when": "x - 1", "set": {"n": "n + 1"}},
        {"when": "2*x - 2", "set": {"n": "10*n"}},
        {"at": 1.5, "set": {"n": "n + 3"}},
        {"every": 1.5, "set": {"n": "-n"}},
    )
    result = jc.simulate(model, 2, keep_events=4)
    assert result["event_number"].values.tolist() == [1, 2, 3, 4]
    assert result["final"][1] == -13


def test_an_event_that_leaves_its_condition_at_zero_does_not_fire_again():
    result = jc.simulate(clock({"when": "x - 1", "set": {"n": "n + 1"}}), 5)
    assert result["final"][1] == 1


def test_one_event_can_set_off_another():
    model = clock({"when": "n - 0.5", "set": {"x": 100}}, {"at": 2, "set": {"n": 1}})
    result = jc.simulate(model, 3, keep_events=2)
    assert result["event_number"].values.tolist() == [2, 1]
    np.testing.assert_allclose(result["final"], [101, 1])


@pytest.mark.parametrize("new_x", ["0", "x - 1"])
def test_a_reset_onto_another_condition_does_not_fire_it_if_the_states_move_away(new_x):
    ring = clock({"when": "x > 1", "set": {"x": new_x}}, {"when": "x < 0", "set": {"x": 1}})
    result = jc.simulate(ring, 5.5)
    assert result["event_count"].values.tolist() == [5, 0]
    assert result["final"][0] == pytest.approx(0.5)


def test_all_new_values_are_read_before_any_is_set():
    result = jc.simulate(clock({"at": 2, "set": {"x": "n", "n": "x"}}), 3)
    np.testing.assert_allclose(result["final"], [1, 2])


@pytest.mark.parametrize("solver", [None, "Tsit5", "Dopri8"])
def test_a_brief_crossing_is_not_missed_and_a_near_miss_does_not_fire(solver):
    model = jc.Model(
        lambda t, y, p: (y[1], -y[0]), {"x": 0.0, "v": 1.0}, {"c": 1.0}, events=[{"when": "x - c"}]
    )
    excess = np.geomspace(1e-6, 1e-2, 9)
    result = jc.simulate(model, 20 * np.pi, vary={"c": 1 - np.r_[excess, -excess]}, solver=solver)
    assert result["event_count"].values.ravel().tolist() == 9 * [10] + 9 * [0]


@pytest.mark.parametrize(
    ("condition", "times"),
    [
        ("sin(40*x) - 0.5", (np.pi / 6 + 2 * np.pi * np.arange(64)) / 40),
        ("sin(40*t) - 0.5", (np.pi / 6 + 2 * np.pi * np.arange(64)) / 40),
        ("1e-8 - (x - 7)^2", [7 - 1e-4]),
        ("(x - 3)^3", [3]),
        ("x > 4", [4]),
        ("(x > 4) & (t > 6)", [6]),
        (lambda t, y, p: y[0] > 4, [4]),
        ("mod(t, 3) - 1", [1, 4, 7]),
    ],
)
def test_a_condition_may_change_much_faster_than_the_states(condition, times):
    result = jc.simulate(clock({"when": condition}), 9.99, keep_events=100)
    np.testing.assert_allclose(finite(result["event_time"]), times, rtol=1e-6)


def test_regular_pulses_with_an_offset_and_samples_at_their_times():
    model = clock({"every": "T", "offset": 0.05, "set": {"n": "n + 1"}}, T=0.1)
    result = jc.simulate(model, 0.35, [0, 0.049, 0.05, 0.25, 0.35], keep_events=5)
    np.testing.assert_allclose(finite(result["event_time"]), [0.05, 0.15, 0.25, 0.35])
    assert result["trajectory"].sel(state="n").values.tolist() == [0, 0, 1, 3, 4]


def test_no_pulse_is_lost_in_a_long_run():
    result = jc.simulate(clock({"every": "T"}, T=1), 1000, vary={"T": [0.1, 1 / 3, 0.7]})
    assert result["event_count"].values.ravel().tolist() == [10_000, 3000, 1428]


def test_an_interval_that_is_not_positive_fails_its_member_alone():
    with pytest.warns(jc.JaxchainWarning):
        result = jc.simulate(clock({"every": "T"}, T=1), 3, vary={"T": [1, 0, -1]})
    assert names(result["status"]) == ["ok", "not_finite", "not_finite"]


def test_a_stop_is_no_failure_and_keeps_the_state(engine):
    model = jc.Model(
        lambda t, y, p: p["r"] * y,
        {"y": 1.0},
        {"r": -1.0},
        positive=True,
        events=[{"when": "1e-6 - y", "stop": True}],
    )
    result = jc.simulate(model, 20, 3, vary={"r": [-1, 0]}, engine=engine)
    assert names(result["status"]) == ["stopped", "ok"]
    np.testing.assert_allclose(result["t_reached"], [np.log(1e6), 20], rtol=1e-7)
    np.testing.assert_allclose(result["final"][:, 0], [1e-6, 1], rtol=1e-7)
    np.testing.assert_allclose(result["trajectory"][0, :, 0], [1, np.exp(-10), np.nan], rtol=1e-6)


def test_samples_do_not_change_the_run():
    plain = jc.simulate(NEURON, 30, solver="Dopri8")
    sampled = jc.simulate(NEURON, 30, 301, solver="Dopri8")
    assert sampled["final"] == plain["final"]
    since_spike = sampled["time"].values % np.log(6)
    np.testing.assert_allclose(
        sampled["trajectory"][:, 0], 1.2 * -np.expm1(-since_spike), atol=1e-6
    )


def test_a_stiff_member_has_its_events_located():
    model = jc.Model(
        lambda t, y, p: (1.2 - y[1], (y[0] - y[1]) * 1e8),
        {"v": 0.0, "copy": 0.0},
        {},
        events=[{"when": "v - 1", "set": {"v": 0}}],
    )
    result = jc.simulate(model, 10, keep_events=5)
    assert result["stiff"]
    np.testing.assert_allclose(result["event_time"], np.log(6) * np.arange(1, 6), rtol=1e-6)


def test_a_condition_on_an_angle_fires_in_every_turn():
    model = jc.Model(
        lambda t, y, p: (1.0,), {"phase": 0.0}, {}, angles=["phase"], events=[{"when": "phase - 1"}]
    )
    result = jc.simulate(model, 30, keep_events=9)
    np.testing.assert_allclose(finite(result["event_time"]), 1 + 2 * np.pi * np.arange(5))


def test_conditions_and_values_may_be_python_functions():
    event = {"when": lambda t, y, p: -y[0], "set": {"v": lambda t, y, p: p["e"] * jnp.abs(y[1])}}
    model = jc.Model(lambda t, y, p: (y[1], -GRAVITY), BALL.states, BALL.params, events=[event])
    result = jc.simulate(model, 3, keep_events=5)
    np.testing.assert_allclose(result["event_time"], impact_times(0.8, 5), rtol=1e-9)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"x": 0}}, "event 1: it needs one of when, every and at"),
        ({"when": "x", "every": 1}, "both when and every"),
        ({"when": "x", "offset": 1}, "has no every"),
        ({"wen": "x"}, "when"),
        ({"when": 3}, "formula in quotes"),
        ({"when": "z - 1"}, "'z'"),
        ({"every": "x"}, "only parameters"),
        ({"every": 0}, "every must be"),
        ({"when": "x", "set": {"k": 1}}, "sets the parameter 'k'"),
        ({"when": "x", "set": {"m": 1}}, "'m'"),
        ({"when": "x", "set": "x = 0"}, "new values"),
        ({"when": "x", "stop": "yes"}, "true or false"),
        ({"when": lambda t, y, p: y}, "when of event 1 returns 2 values"),
    ],
)
def test_a_faulty_event_is_refused_with_its_cause(event, message):
    with pytest.raises(jc.InputError, match=message):
        jc.simulate(clock(event, k=1), 1)


def test_a_map_has_no_events_and_a_smooth_flow_has_none_to_keep():
    with pytest.raises(jc.InputError, match="map"):
        jc.Model(lambda t, y, p: y, {"x": 1.0}, {}, discrete=True, events=[{"every": 2}])
    with pytest.raises(jc.InputError, match="no events to keep"):
        jc.simulate("lorenz", 1, keep_events=3)
