"""Noise and delays in TOML and XPPAUT files, on the command line and in the report."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from beyond_odes import HUTCHINSON, LOGISTIC, written

import jaxchain as jc

HEAD = "[states] | x = 1 | y = 1 | z = 1 | [parameters] | tau = 1 | [equations] | y = 0 | z = 0"
THREE_SOURCES = "x = 0 | [noise] | x = 1 | y = 1 | z = 1 | [correlations]"


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ('x = "delay(x, y)"', "delay.*parameters"),
        ('x = "delay(x, t)"', "delay.*parameters"),
        ('x = "delay(delay(x, 1), 1)"', "delay"),
        ('x = "delay(x, -1)"', "delay must be zero or more"),
        ('x = "delay(x)"', "delay"),
        ('x = "delay(x, 1)" | [noise] | x = 1', "noise.*delays|delays.*noise"),
        ('x = "delay(x, 1)" | [[events]] | at = 1 | stop = true', "events.*delays|delays.*events"),
        ('x = 0 | [history] | x = "t"', "history"),
        ('x = "delay(x, 1)" | [history] | w = 1', "'w'"),
        ("x = 0 | [noise] | w = 1", "line 12.*'w'"),
        ('x = 0 | [noise] | x = "sigma*x"', "line 12.*'sigma'"),
        ("x = 0 | [noise.x] | y = 1", "name that no state has"),
        ("x = 0 | [correlations] | x.y = 0.5", "has none"),
        (f"{THREE_SOURCES} | x.y = 1.5", "between -1 and 1"),
        (f"{THREE_SOURCES} | x.y = 0.9 | x.z = 0.9 | y.z = -0.9", "no sources can have"),
        (f"{THREE_SOURCES} | x.y = 0.1 | y.x = 0.2", "known already"),
        (f"{THREE_SOURCES} | x = 0.1", "names two sources"),
    ],
)
def test_a_mistake_in_a_file_is_named(rest, message):
    with pytest.raises(jc.InputError, match=message):
        written(f"{HEAD} | {rest}")


@pytest.mark.parametrize("rest", ['x = "delay(x, 1)"', "x = 0 | [noise] | x = 1"])
def test_a_map_takes_neither(rest):
    with pytest.raises(jc.InputError, match="map"):
        written(f"discrete = true | {HEAD} | {rest}")


def test_python_says_what_a_file_says():
    noisy = jc.Model(
        lambda t, n, p: n * (p["r"] - n),
        {"n": 1},
        {"r": 1, "s": 0.6},
        positive=True,
        noise={"n": lambda t, n, p: p["s"] * n[0]},
    )
    delayed = jc.Model(
        lambda t, n, p, delayed: p["r"] * n * (1 - delayed[0]),
        {"n": 0.5},
        {"r": 1, "tau": 1},
        positive=True,
        delays=["tau"],
    )
    for model, of_file in ((noisy, LOGISTIC), (delayed, HUTCHINSON)):
        copy = pickle.loads(pickle.dumps(of_file))
        xr.testing.assert_allclose(jc.simulate(model, 5).final, jc.simulate(copy, 5).final)


@pytest.mark.parametrize(("method", "growth"), [("euler", 0), ("rk4", 0.125)])
def test_xppauts_wiener_has_the_meaning_that_its_method_gives_it(method, growth):
    model = written(f"wiener w | kick=w*x | x'=kick/2 | y'=w | init x=1 | @ meth={method}", ".ode")
    x, motion = jc.simulate(model, 1, paths=100).final.values.T
    np.testing.assert_allclose(x, np.exp(growth - 0.125 + motion / 2), rtol=1e-3)


@pytest.mark.parametrize("rate", ["w^2", "sin(w)", "1/w", "w*w"])
def test_xppauts_wiener_must_be_a_factor(rate):
    with pytest.raises(jc.InputError, match=r"line 2: .*factor of one term"):
        written(f"wiener w | x'={rate}", ".ode")


def test_xppauts_history_is_zero_unless_it_is_given():
    with pytest.warns(jc.JaxchainWarning, match="x is 0 before the start"):
        forgetful = written("x'=-delay(x,1) | init x=1 | @ delay=2", ".ode")
    assert jc.simulate(forgetful, 1.5).final.item() == pytest.approx(0.5)
    given = written("x'=-delay(x,1) | x(0)=1 | @ delay=2", ".ode")
    assert jc.simulate(given, 1).final.item() == pytest.approx(0, abs=1e-9)


def source_of(model):
    return jc.simulate(model, 0).attrs["model_source"]


def test_the_commands_give_the_librarys_numbers(command):
    Path("mine.toml").write_text(source_of(LOGISTIC))
    lines = {
        "simulate --t-end 2 --paths 3 --seed 4": jc.simulate(LOGISTIC, 2, paths=3, seed=4),
        "path-statistics --t-end 2 --quantile 0.1 --dt 0.1": jc.path_statistics(
            LOGISTIC, 2, quantiles=[0.1], dt=0.1
        ),
        "extinction --t-end 9 --threshold n=0.3": jc.extinction(LOGISTIC, 9, threshold=0.3),
        "density --record 30 --bins 9": jc.density(LOGISTIC, record=30, bins=9),
        "noisy-basins --t-end 1 --paths 9": jc.noisy_basins(LOGISTIC, 1, paths=9),
        "scan --no-noise": jc.scan(LOGISTIC.without_noise()),
    }
    for line, expected in lines.items():
        assert command(f"{line} mine.toml -o out.nc").strip()
        xr.testing.assert_equal(jc.load("out.nc"), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "words"),
    [(LOGISTIC, ["stationary density", "only on the noise"]), (HUTCHINSON, ["Hopf", "1.57"])],
)
def test_the_report_has_the_parts_that_apply(command, model, words):
    Path("mine.toml").write_text(source_of(model))
    assert "failed" not in command("report mine.toml -o study --quick")
    page = Path("study/index.html").read_text("utf-8")
    assert all(word in page for word in words)
