"""Sobol' indices and rank correlations, against closed forms, SciPy and SALib."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from beyond_odes import HUTCHINSON, ORNSTEIN, written
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxchain as jc
from jaxchain._dynamics.sensitivity import indices

ISHIGAMI = written(
    "[states] | f = 0 | idle = 1 | [parameters] | a = 0 | b = 0 | c = 0 | [equations] | "
    'f = "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)" | idle = 0'
)
ISHIGAMIS_BOX = dict.fromkeys("abc", (-np.pi, np.pi))

CIRCLE = written(
    "[states] | x = 0.5 | y = 0 | [parameters] | m = 1 | w = 1 | c = 0 | [definitions] | "
    'u = "x - c" | g = "m - u^2 - y^2" | [equations] | x = "g*u - w*y" | y = "g*y + w*u"'
)
CIRCLES_BOX = {"m": (1, 4), "w": (1, 2), "c": (2, 3)}


def assert_within_intervals(result, name, expected):
    assert (result[f"{name}_low"] - 1e-9 <= expected).all(), result[name].values
    assert (result[f"{name}_high"] + 1e-9 >= expected).all(), result[name].values


def test_ishigamis_indices_lie_within_their_intervals():
    result = jc.sensitivity(ISHIGAMI, box=ISHIGAMIS_BOX, t_end=1, samples=4096)
    of_a, of_b, of_both = (1 + 0.02 * np.pi**4) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = of_a + of_b + of_both
    found = result.sel(state="f")
    assert_within_intervals(found, "sobol_first", np.array([of_a, of_b, 0]) / variance)
    assert_within_intervals(
        found, "sobol_total", np.array([of_a + of_both, of_b, of_both]) / variance
    )
    assert (found.sobol_total_high - found.sobol_total_low).max() < 0.1
    assert found.variance.item() == pytest.approx(variance, rel=0.01)
    assert result.sobol_total.sel(state="idle").isnull().all()


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_estimators_are_scipys_and_the_textbooks(seed):
    points = indices.design(64, 3, seed)
    outcomes = np.exp(points @ [1, -2, 0.3]) + np.sin(9 * points[..., 0] * points[..., 2])
    runs = {"f_A": outcomes[None, :, 0], "f_B": outcomes[None, :, 1], "f_AB": outcomes.T[2:, None]}
    theirs = stats.sobol_indices(func=runs, n=64)
    first, total = indices.sobol_indices(outcomes, seed)
    np.testing.assert_allclose([first.value, total.value], [theirs.first_order, theirs.total_order])

    ranks = stats.rankdata(np.column_stack([points[:, 0], outcomes[:, 0]]), axis=0)
    others = np.column_stack([np.ones(64), ranks[:, 1:3]])
    residuals = ranks[:, [0, 3]] - others @ np.linalg.lstsq(others, ranks[:, [0, 3]])[0]
    found = indices.partial_rank_correlations(points[:, 0], outcomes[:, 0], seed).value[0]
    assert found == pytest.approx(np.corrcoef(residuals.T)[0, 1], abs=1e-5)


def test_a_food_chain_agrees_with_salib():
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as sampling

    box = {"a1": (4, 6), "b1": (2, 4), "d1": (0.3, 0.5), "a2": (0.05, 0.15)}
    ours = jc.sensitivity("hastings_powell", box, t_end=15, samples=8192)
    problem = {"num_vars": 4, "names": list(box), "bounds": list(box.values())}
    points = sampling.sample(problem, 8192, calc_second_order=False, seed=1)
    final = jc.simulate("hastings_powell", 15, members=dict(zip(box, points.T, strict=True))).final
    for state in "xyz":
        theirs = analysis.analyze(problem, final.sel(state=state).values, False, seed=1)
        found = ours.sel(state=state)
        np.testing.assert_allclose(found.sobol_first, theirs["S1"], atol=0.02)
        np.testing.assert_allclose(found.sobol_total, theirs["ST"], atol=0.02)
        widths = (found.sobol_total_high - found.sobol_total_low) / 2
        np.testing.assert_allclose(widths, theirs["ST_conf"], rtol=0.4, atol=1e-3)


def test_a_logarithmic_range_and_an_initial_value():
    model = written('[states] | x = 0 | [parameters] | k = 1 | [equations] | x = "-log(k)"')
    result = jc.sensitivity(model, {"k": (1, np.e**2), "x": (0, 1)}, 1, log=["k"])
    np.testing.assert_allclose(result.sobol_first, [[0.8, 0.2]], atol=0.01)
    assert np.sign(result.prcc).values.tolist() == [[-1, 1]]


@pytest.mark.parametrize(
    ("outcome", "cause", "mean"),
    [("mean", "c", 2.5), ("amplitude", "m", 14 / 9), ("period", "w", 2 * np.pi * np.log(2))],
)
def test_each_trait_of_a_cycle_is_traced_to_its_own_parameter(outcome, cause, mean):
    result = jc.sensitivity(CIRCLE, CIRCLES_BOX, samples=128, outcome=outcome).sel(state="x")
    np.testing.assert_allclose(result.sobol_total, result.parameter == cause, atol=0.05)
    assert result["mean"].item() == pytest.approx(mean, rel=2e-3)
    assert any(axes.has_data() for axes in jc.plot(result, "prcc").axes)


def test_extinction_and_the_exponent_of_a_harvested_stock():
    model = written(
        "positive = true | [states] | n = 1 | [parameters] | r = 1 | h = 0 | K = 1 | "
        '[equations] | n = "n*(r - h - n/K)"'
    )
    box = {"r": (0, 1), "h": (0, 1), "K": (1, 2)}
    lost = jc.sensitivity(model, box, outcome="extinction").sel(state="n")
    assert_within_intervals(lost, "sobol_first", [1 / 3, 1 / 3, 0])
    assert lost["mean"].item() == pytest.approx(0.5, abs=0.02)
    exponent = jc.sensitivity(model, box, outcome="exponent")
    assert exponent.sobol_first.dims == ("parameter",)
    assert exponent["mean"].item() == pytest.approx(-1 / 3, abs=0.01)


def test_the_means_of_a_map_and_of_a_delayed_cycle_are_their_capacities():
    ricker = written(
        "discrete = true | positive = true | [states] | n = 0.3 | [parameters] | r = 2 | K = 5 | "
        '[equations] | n = "n*exp(r*(1 - n/K))"'
    )
    result = jc.sensitivity(ricker, {"r": (2.1, 2.6), "K": (4, 6)}, samples=64, outcome="mean")
    np.testing.assert_allclose(result.sobol_total, [[0, 1]], atol=0.06)
    result = jc.sensitivity(HUTCHINSON, {"tau": (1.7, 2), "r": (1, 1.1)}, samples=8, outcome="mean")
    assert result["mean"].item() == pytest.approx(1, abs=1e-5)


def test_runs_without_an_outcome_are_counted_and_reported(command):
    model = written('[states] | x = 1 | [parameters] | a = 1 | [equations] | x = "a*x^2"')
    with pytest.warns(jc.JaxchainWarning) as caught:
        result = jc.sensitivity(model, {"a": (0, 2), "x": (0.99, 1.01)}, 1, samples=256)
    assert result.failed.item() == pytest.approx(512, abs=8)
    assert result.used.item() == pytest.approx(64, abs=8)
    assert f"{result.failed.item()} of 1,024 runs grew without bound" in str(caught[0].message)
    assert "only a part of the box" in str(caught[1].message)
    with pytest.warns(jc.JaxchainWarning, match="as rest has no period"):
        result = jc.sensitivity(CIRCLE, {"m": (-2, -1), "w": (1, 2)}, samples=8, outcome="period")
    assert (result.undefined.item(), result.used.item()) == (32, 0)
    assert jc.plot(result).axes


def test_the_command_files_and_a_checkpoint(command):
    expected = jc.sensitivity("lorenz", {"rho": (2, 8), "sigma": (5, 9)}, 1, 64, log=True)
    line = "sensitivity lorenz --box rho=2:8 --box sigma=5:9 --t-end 1 --samples 64 --log all"
    for _ in range(2):
        assert "first order" in command(f"{line} -o s.nc -o s.csv --plot s.png --checkpoint kept")
        xr.testing.assert_equal(jc.load("s.nc"), expected)
    assert len(Path("s.csv").read_text().splitlines()) == 7
    assert len(command(f"{line} --json")["indices"]) == 6
    assert jc.plot(expected.sel(parameter="rho")).axes


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"t_end": None}, "give t_end"),
        ({"outcome": "mean"}, "takes no t_end"),
        ({"outcome": "means"}, "Did you mean 'mean'"),
        ({"outcome": "extinction", "t_end": None}, "needs a population"),
        ({"box": None}, "give a box"),
        ({"box": {"a": (1, 1)}}, "empty"),
        ({"box": {"d": (0, 1)}}, "'d'"),
        ({"log": True}, "above zero"),
        ({"log": ["d"]}, "'d'"),
        ({"samples": 2}, "samples"),
        ({"samples": 10**12}, "fewer samples"),
        ({"model": ORNSTEIN}, "does not take noise"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(keywords, message):
    with pytest.raises(jc.InputError, match=message):
        jc.sensitivity(**{"model": ISHIGAMI, "box": ISHIGAMIS_BOX, "t_end": 1} | keywords)
