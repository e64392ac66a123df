"""The derivatives of runs, against closed forms, diffrax and central differences."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
import xarray as xr
from beyond_odes import HUTCHINSON, ORNSTEIN, written
from hypothesis import given, settings
from hypothesis import strategies as st
from support import names

import jaxchain as jc
from jaxchain._tracing import own_settings

GROWTH = written(
    "positive = true | [states] | n = 0.5 | [parameters] | r = 1 | K = 3 | "
    '[equations] | n = "r*n*(1 - n/K)"'
)
ROBERTSON = written(
    "positive = true | [states] | a = 1 | b = 0 | c = 0 | [parameters] | k1 = 0.04 | k2 = 3e7 | "
    'k3 = 1e4 | [equations] | a = "-k1*a + k3*b*c" | b = "k1*a - k2*b^2 - k3*b*c" | c = "k2*b^2"'
)
BALL = written(
    "[states] | h = 1 | v = 0 | [parameters] | g = 9.81 | e = 0.8 | floor = 0.1 | [equations] | "
    'h = "v" | v = "-g - 0.1*v" | [[events]] | when = "floor - h" | set = { v = "-e*v" }'
)


def values_of(model):
    return model.states | model.params


def by_diffrax(model, end):
    """Return the Jacobian `[..., wrt]` of `end(y0, params)`, by all states and parameters."""
    n = len(model.states)
    with own_settings():
        jacobian = jax.jacfwd(lambda z: end(z[:n], dict(zip(model.params, z[n:], strict=True))))
        return np.asarray(jax.jit(jacobian)(jnp.array([*values_of(model).values()])))


def solved(model, t0, t1, y0, p, solver=None, atol=1e-14, **options):
    return diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, p: jnp.stack(model.rhs(t, y, p))),
        solver or diffrax.Dopri8(),
        t0,
        t1,
        None,
        y0,
        p,
        stepsize_controller=diffrax.PIDController(rtol=1e-12, atol=atol),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        **options,
    )


def assert_same_derivatives(found, expected, model, rtol=1e-6):
    """Each is weighted by its value's size, and compared with the largest of its state."""
    sizes = np.array([abs(value) or 1 for value in values_of(model).values()])
    allowed = rtol * abs(expected * sizes).max(axis=-1, keepdims=True) + 1e-12
    assert (abs(np.asarray(found) - expected) * sizes <= allowed).all(), found - expected


def assert_agrees_with_differences(model, t_end, samples=None, **keywords):
    values = values_of(model)
    name = "final" if samples is None else "trajectory"
    found = jc.simulate(model, t_end, samples, derivatives=list(values), **keywords)
    assert found[f"{name}_derivative"].dims[-2:] == ("state", "wrt")
    columns = []
    for key, value in values.items():
        step = 1e-5 * (abs(value) or 1)
        near = jc.simulate(
            model, t_end, samples, vary={key: [value - step, value + step]}, rtol=1e-13
        )
        columns.append((near[name].values[1] - near[name].values[0]) / (2 * step))
    assert_same_derivatives(found[f"{name}_derivative"].values, np.stack(columns, -1), model, 3e-6)
    return found


@settings(max_examples=15)
@given(st.floats(-2, 2), st.floats(1e-6, 1e6), st.floats(1e-9, 0.99))
def test_logistic_growth_in_any_units(r, capacity, share):
    start = share * capacity
    model = GROWTH.with_values(r=r, K=capacity, n=start)
    result = jc.simulate(model, 4, [0, 1, 4], derivatives=["n", "r", "K"])
    t = result.time.values
    growth = np.exp(r * t)
    below = (1 + share * (growth - 1)) ** 2
    columns = [growth, start * (1 - share) * t * growth, share**2 * growth * (growth - 1)]
    expected = (np.stack(columns, -1) / below[:, None])[:, None]
    assert_same_derivatives(result.trajectory_derivative.values, expected, model, 1e-7)
    assert_same_derivatives(result.final_derivative.values, expected[-1], model, 1e-7)


@pytest.mark.parametrize("solver", [None, "Tsit5", "Rodas5P", "Taylor"])
def test_a_food_chain_agrees_with_diffrax(solver):
    model = jc.load_model("hastings_powell")
    expected = by_diffrax(model, lambda y0, p: solved(model, 0, 60, y0, p).ys[0])
    found = jc.simulate(model, 60, derivatives=list(values_of(model)), solver=solver)
    assert_same_derivatives(found.final_derivative.values, expected, model)


def test_robertsons_stiff_reactions_agree_with_diffrax():
    def end(y0, p):
        return solved(ROBERTSON, 0, 400, y0, p, diffrax.Kvaerno5(), 1e-16).ys[0]

    expected = by_diffrax(ROBERTSON, end)
    sizes = np.array([*ROBERTSON.params.values()])
    for solver in (None, "Rodas5P"):
        found = jc.simulate(ROBERTSON, 400, derivatives=True, solver=solver)
        assert found.steps < 5000
        np.testing.assert_allclose(found.final_derivative, expected[:, 3:], rtol=1e-6)
        assert abs(found.final_derivative.sum("state") * sizes).max() < 1e-9


def test_a_bounce_agrees_with_diffraxs_event():
    def end(y0, p):
        finder = optimistix.Newton(1e-13, 1e-13)
        event = diffrax.Event(lambda t, y, args, **_: y[0] - args["floor"], finder)
        first = solved(BALL, 0, 0.8, y0, p, event=event)
        after = first.ys[0] * jnp.array([1, -p["e"]])
        return solved(BALL, first.ts[0], 0.8, after, p).ys[0]

    found = jc.simulate(BALL, 0.8, derivatives=list(values_of(BALL)))
    assert found.event_count.item() == 1
    assert_same_derivatives(found.final_derivative.values, by_diffrax(BALL, end), BALL)


def test_the_state_at_a_stop_moves_with_the_stop():
    model = written(
        "[states] | h = 5 | v = 0 | [parameters] | g = 10 | [equations] | "
        'h = "v" | v = "-g" | [[events]] | when = "-h" | stop = true'
    )
    found = jc.simulate(model, 9, derivatives=["h", "g"]).final_derivative
    np.testing.assert_allclose(found, [[0, 0], [-1, -0.5]], atol=1e-8)  # v = -√(2gh)


JUMPING = {
    "bounces": BALL,
    "pulses": written(
        "positive = true | [states] | n = 1 | [parameters] | T = 0.7 | d = 0.2 | h = 0.4 | "
        'late = 1.3 | [equations] | n = "n*(2 - n + sin(t))" | [[events]] | every = "T" | '
        'offset = "d" | set = { n = "(1 - h)*n + t/9" } | [[events]] | '
        'at = "late" | set = { n = "n^2" }'
    ),
    "slide": written(
        "[states] | x = 0.1 | caught = 0 | [parameters] | E = 0.8 | level = 0.3 | [definitions] | "
        'catch = "where(x > level, E*x, 0)" | [equations] | '
        'x = "x*(1 - x) - catch" | caught = "catch"'
    ),
    "switch in time": written(
        '[states] | x = 1 | [parameters] | on = 0.77 | [equations] | x = "-x + 3*heaviside(t - on)"'
    ),
    "emptied": written(
        "positive = true | [states] | n = 1 | eaten = 0.1 | [parameters] | quota = 2 | "
        '[equations] | n = "n - quota" | eaten = "n"'
    ),
    "map": written(
        "discrete = true | positive = true | [states] | n = 0.3 | [parameters] | r = 2.2 | K = 5 | "
        '[equations] | n = "n*exp(r*(1 - n/K))"'
    ),
}


@pytest.mark.parametrize("name", JUMPING)
def test_jumps_and_maps_agree_with_differences(name):
    t_end = 80 if name == "map" else 2
    assert_agrees_with_differences(JUMPING[name], t_end)
    assert_agrees_with_differences(JUMPING[name], t_end, 5)


@pytest.mark.parametrize("keywords", [{"solver": "Rodas5P"}, {"engine": "diffrax"}], ids=str)
def test_events_with_the_stiff_solver_and_on_the_other_engine(keywords):
    assert_agrees_with_differences(BALL, 1.5, 4, **keywords)


def test_a_population_that_dips_below_the_smallest_float_keeps_its_derivatives():
    model = written(
        "positive = true | [states] | n = 1 | [parameters] | a = 500 | "
        '[equations] | n = "-a*sin(t)*n"'
    )
    result = jc.simulate(model, 6, [1.7, 6], derivatives=["n", "a"])
    shrinkage = np.cos(result.time.values) - 1
    expected = np.exp(500 * shrinkage)[:, None] * np.column_stack([[1, 1], shrinkage])
    np.testing.assert_allclose(result.trajectory_derivative[:, 0], expected, rtol=1e-5)


def test_an_absent_species_has_the_derivative_of_an_invasion():
    found = jc.simulate(GROWTH.with_values(n=0), 5, derivatives=["n", "r"]).final_derivative
    np.testing.assert_allclose(found, [[np.exp(5), 0]], rtol=1e-7)


def test_the_steps_follow_the_derivatives_where_the_states_rest():
    model = written('[states] | x = 0 | v = 0 | [equations] | x = "v" | v = "-x"')
    found = jc.simulate(model, 100, derivatives=["x"]).final_derivative
    np.testing.assert_allclose(found[:, 0], [np.cos(100), -np.sin(100)], atol=1e-7)


def test_chaos_is_warned_of_and_a_long_cycle_is_not():
    with pytest.warns(jc.JaxchainWarning, match="1 of 3 members are chaotic over this run"):
        result = jc.simulate("lorenz", 2000, vary={"rho": [10, 28, 350]}, derivatives=["rho", "x"])
    assert result.sensitive.values.tolist() == [False, True, False]
    assert names(result.status) == ["ok"] * 3
    assert not jc.simulate("lorenz", 2, derivatives=True).sensitive


def test_a_failed_member_has_no_derivatives_and_spoils_no_other():
    model = written('[states] | x = 1 | [equations] | x = "x^2"')
    result = jc.simulate(model, 1, 3, vary={"x": [0.5, 1.5]}, derivatives="x")
    np.testing.assert_allclose(result.final_derivative.values.ravel(), [4, np.nan], rtol=1e-7)
    np.testing.assert_allclose(
        result.trajectory_derivative[1].values.ravel(), [1, 16, np.nan], rtol=1e-7
    )
    assert not result.sensitive.any()


def test_float32_checkpoints_and_files(tmp_path, command):
    options = {"vary": {"r": [0.5, 1]}, "derivatives": ["r", "n"]}
    expected = jc.simulate(GROWTH, 3, 4, **options)
    rough = jc.simulate(GROWTH, 3, 4, dtype="float32", **options)
    xr.testing.assert_allclose(rough.final_derivative, expected.final_derivative, rtol=1e-3)
    for _ in range(2):
        xr.testing.assert_equal(jc.simulate(GROWTH, 3, 4, checkpoint="kept", **options), expected)
    jc.save(expected, "run.csv")
    assert "n,dn/dr,dn/dn" in (tmp_path / "run.csv").read_text()
    assert jc.plot(expected.sel(state="n")).axes
    assert "derivatives of x by" in command("simulate lorenz --t-end 1 --derivatives all")
    summary = command("simulate lorenz --t-end 0 --derivatives x,rho --json")
    assert summary["member"]["derivatives"]["dx/dx"] == 1


@pytest.mark.parametrize(
    ("model", "derivatives", "message"),
    [
        (GROWTH, ["k"], "Did you mean 'K'"),
        (GROWTH, ["r", "r"], "twice"),
        (GROWTH, 3, "list of names"),
        (HUTCHINSON, True, "do not take delays"),
        (ORNSTEIN, True, "do not take noise"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(model, derivatives, message):
    with pytest.raises(jc.InputError, match=message):
        jc.simulate(model, 1, derivatives=derivatives)
