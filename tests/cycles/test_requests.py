"""What `cycles` refuses, what it warns of, and how its result is saved and shown."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from support import names

import jaxchain as jc
from jaxchain._cli.main import run


@pytest.fixture(scope="module")
def doublings():
    return jc.cycles("rossler", "c", (2, 4))


def test_the_depth_limits_the_switches():
    result = jc.cycles("rossler", "c", (2, 2.9), depth=0)
    assert result.special_value.values == pytest.approx([2.83245], abs=1e-5)
    assert (result.branch_depth == 0).sum() == 1


def test_no_branch_is_begun_with_a_period_above_the_limit():
    result = jc.cycles("rossler", "c", (2, 4), max_period=15)
    assert result.sizes["branch"] == result.sizes["special"] == 2


def test_work_beyond_the_limit_is_left_out_with_a_warning(monkeypatch):
    monkeypatch.setattr("jaxchain._dynamics.cycles.diagram._MOST_WORK", 1)
    with pytest.warns(jc.JaxchainWarning, match="only the first 1 branches"):
        result = jc.cycles("rossler", "c", (2, 4))
    assert result.status == jc.Status.step_limit
    assert result.special_value.values == pytest.approx([2.83245], abs=1e-5)


def test_each_orbit_is_a_solution_of_the_model(doublings):
    cycle = doublings.isel(branch=1, step=5)
    start = dict(zip("xyz", cycle.branch_orbit.values[0], strict=True))
    model = jc.load_model("rossler").with_values(c=cycle.branch_value.item(), **start)
    simulated = jc.simulate(model, cycle.branch_time[77].item(), rtol=1e-12)
    np.testing.assert_allclose(simulated.final, cycle.branch_orbit[77], atol=1e-5)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_result_is_saved_whole(doublings, suffix, tmp_path):
    jc.save(doublings, tmp_path / f"cycles.{suffix}")
    xr.testing.assert_equal(jc.load(tmp_path / f"cycles.{suffix}"), doublings)


def legend_of(figure):
    legends = [*figure.legends, *filter(None, (panel.get_legend() for panel in figure.axes))]
    return {text.get_text() for legend in legends for text in legend.get_texts()}


def test_the_pictures_tell_stable_cycles_from_unstable_ones(doublings):
    scan = jc.scan("rossler", vary={"c": np.linspace(2, 4, 30)})
    for options in ({}, {"kind": "periods"}, {"over": scan, "kind": "maxima"}):
        labels = legend_of(jc.plot(doublings, **options))
        assert {"stable cycle", "unstable cycle", "period doubling"} <= labels
    assert len(jc.plot(doublings.sel(state="x")).axes) == 1


def test_the_command_prints_the_bifurcations_and_exports_the_steps(capsys, tmp_path):
    with pytest.raises(SystemExit) as stop:
        run(["cycles", "rossler", "c=2:3", "--depth", "1", "-o", str(tmp_path / "steps.csv")])
    assert not stop.value.code
    assert "2.83244" in capsys.readouterr().out
    lines = (tmp_path / "steps.csv").read_text().splitlines()
    assert lines[0].startswith("branch,step,c,period,x min,x max")
    assert sum(line.endswith("period_doubling") for line in lines) == 1


def test_a_range_without_cycles_gives_an_empty_result(tmp_path):
    result = jc.cycles("lorenz", "rho", (2, 10))
    assert result.sizes["branch"] == result.sizes["special"] == 0
    assert result.status == jc.Status.ok
    jc.save(result, tmp_path / "none.csv")
    jc.save(result, tmp_path / "none.nc")
    assert "stable equilibrium" in legend_of(jc.plot(result))


def test_a_branch_that_stops_early_says_where_and_is_kept():
    def rhs(t, state, p):
        x, y = state
        rate = p["m"] - x * x - y * y + 1e-12 * jnp.sqrt(0.7 - p["m"])
        return rate * x - y, rate * y + x

    with pytest.warns(jc.JaxchainWarning, match="branch 0 stops at m = 0.7"):
        result = jc.cycles(jc.Model(rhs, {"x": 0.5, "y": 0.0}, {"m": 0.0}), "m", (-1, 1))
    assert names(result.branch_end.sel(branch=0)) == ["hopf", "stalled"]
    assert result.status == jc.Status.stalled
    assert result.branch_max.max() == pytest.approx(0.7**0.5, 1e-5)


def test_continua_of_cycles_are_left_out():
    def rhs(t, y, p):
        return y[0] * (p["a"] - y[1]), y[1] * (y[0] - 1)

    model = jc.Model(rhs, {"x": 1.0, "y": 2.0}, {"a": 1.0}, positive=True)
    with pytest.warns(jc.JaxchainWarning, match="continua"):
        assert jc.cycles(model, "a", (0.5, 2)).sizes["branch"] == 0


@pytest.mark.parametrize(
    ("rhs", "keywords", "message"),
    [
        (lambda t, y, p: (p["a"] * jnp.sin(t) - y[0],), {}, "need the period of its forcing"),
        (lambda t, y, p: (p["a"] - jnp.sign(y[0]),), {}, "a model with a switch"),
        (lambda t, y, p: (p["a"] - y[0],), {"depth": -1}, "depth"),
        (lambda t, y, p: (p["a"] - y[0],), {"max_period": 0}, "max_period"),
        (lambda t, y, p: (p["a"] - y[0],), {"box": {"a": (0, 1)}}, "is a parameter"),
    ],
)
def test_a_request_that_cannot_be_served_is_refused_by_name(rhs, keywords, message):
    with pytest.raises(jc.InputError, match=message):
        jc.cycles(jc.Model(rhs, {"x": 1.0}, {"a": 1.0}), "a", (0, 1), **keywords)
