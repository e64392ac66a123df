"""Maps, events and switches from the model file to the saved result, the picture and the report."""

import csv
import functools
import itertools

import numpy as np
import pytest
import xarray as xr
from jumping import BALL, HARVEST, HENON, LOGISTIC, NEURON, PEST, impact_times, written
from support import names

import jaxchain as jc

MAP = """discrete = true
positive = true
[states]
x = 0.2
[parameters]
r = 3.2
[equations]
x = "r*x*(1 - x)"
[ranges]
r = [2.5, 3.99]
x = [0, 1]
"""

PULSES = """positive = true
[states]
x = 0.5
[parameters]
h = 0.3
[definitions]
catch = "h*x"
[equations]
x = "x*(1 - x)"
[[events]]
every = 1
set = { x = "x - catch" }
[[events]]
when = "x > 5"
stop = true
[ranges]
h = [0.1, 0.9]
"""

THRESHOLD = """positive = true
[states]
x = 0.1
[parameters]
E = 0.8
[equations]
x = "x*(1 - x) - E*x*heaviside(x - 0.5)"
[ranges]
E = [0.1, 1]
"""


def test_the_events_of_a_file_may_use_its_definitions(tmp_path):
    result = jc.simulate(written(tmp_path, PULSES), 1)
    assert result["final"].item() == pytest.approx(0.7 / (1 + np.exp(-1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MAP.replace("discrete = true", 'discrete = "yes"'), "true or false"),
        (MAP + '[events]\nwhen = "x"', r"\[\[events\]\]"),
        (MAP + '[[events]]\nwhen = "x"', "map"),
        (PULSES.replace("x - catch", "x - cach"), "event 1.*Did you mean 'catch'"),
        (PULSES.replace("stop = true", "stop = 1"), "event 2.*true or false"),
        (PULSES.replace("every = 1", "every = [1, 2]"), "every must be"),
    ],
    ids=range(6),
)
def test_a_faulty_file_is_refused_with_its_cause(text, message, tmp_path):
    with pytest.raises(jc.InputError, match=message):
        written(tmp_path, text)


def test_an_ode_file_may_set_a_parameter_and_stop(tmp_path):
    text = "par a=1\nx'=a\nglobal 1 x-1 {a=-2}\nglobal -1 x+1 {arret=1}\n"
    with pytest.warns(jc.JaxchainWarning, match="sets the parameter a"):
        model = written(tmp_path, text, "turn.ode")
    result = jc.simulate(model, 5)
    assert names(result["status"]) == "stopped"
    assert result["t_reached"] == pytest.approx(2)


def test_models_that_differ_only_in_their_events_share_no_kernel_or_checkpoint(tmp_path):
    one = written(tmp_path, PULSES)
    other = written(tmp_path, PULSES.replace("x - catch", "x + catch"))
    first = jc.simulate(one, 1, checkpoint=tmp_path / "run")
    assert jc.simulate(other, 1)["final"] / first["final"] == pytest.approx(1.3 / 0.7)
    with pytest.raises(jc.InputError, match="checkpoint"):
        jc.simulate(other, 1, checkpoint=tmp_path / "run")


RESULTS = {
    "events": functools.partial(jc.simulate, BALL, 3, 31, vary={"e": [0.8, 0.9]}, keep_events=9),
    "cobweb": functools.partial(jc.simulate, LOGISTIC, 30, 31),
    "diagram": functools.partial(jc.scan, LOGISTIC, vary={"r": np.linspace(3.1, 3.4, 200)}),
    "pulses": functools.partial(jc.scan, PEST, vary={"T": np.linspace(1, 2, 9)}, lyapunov=True),
    "spikes": functools.partial(jc.scan, NEURON, vary={"I": np.linspace(0.5, 3, 9)}),
    "slide": functools.partial(jc.lyapunov, HARVEST, vary={"E": np.linspace(0.1, 1, 9)}),
    "basins": functools.partial(
        jc.basins, HENON, vary={"x": np.linspace(-2, 2, 20), "y": np.linspace(-2, 2, 20)}
    ),
    "fixed points": functools.partial(jc.equilibria, HENON),
    "branches": functools.partial(jc.branches, HENON, "a", (0, 1)),
    "cycles": functools.partial(jc.cycles, LOGISTIC, "r", (2.9, 3.56)),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_saved_loaded_and_drawn(name, tmp_path):
    result = RESULTS[name]()
    for suffix in ("nc", "csv"):
        jc.save(result, tmp_path / f"result.{suffix}")
    loaded = jc.load(tmp_path / "result.nc")
    xr.testing.assert_equal(loaded, result)
    figure = jc.plot(loaded)
    figure.savefig(tmp_path / "result.png")
    assert any(axes.has_data() for axes in figure.axes)


@pytest.mark.parametrize("name", ["events", "diagram", "pulses", "slide", "basins"])
def test_threads_and_checkpoints_change_nothing(name, tmp_path):
    expected = RESULTS[name]()
    for threads in (1, 2):
        xr.testing.assert_equal(RESULTS[name](checkpoint=tmp_path, threads=threads), expected)


def test_a_cobweb_goes_between_the_graph_and_the_diagonal():
    result = RESULTS["cobweb"]()
    graph = result["graph_state"].values
    np.testing.assert_allclose(result["graph_next"], 3.2 * graph * (1 - graph))
    (axes,) = jc.plot(result, kind="cobweb").axes
    x = result["trajectory"].values[:, 0]
    corners = {tuple(point) for line in axes.lines for point in line.get_xydata()}
    assert set(itertools.pairwise(x)) | set(zip(x[1:], x[1:], strict=True)) <= corners
    with pytest.raises(jc.InputError, match="one state"):
        jc.plot(jc.simulate(HENON, 5, 6), kind="cobweb")


def test_the_command_line_keeps_event_times(command, tmp_path):
    (tmp_path / "ball.ode").write_text("x'=v\nv'=-9.81\ninit x=1\nglobal -1 x {v=-0.8*v}\n")
    command("simulate ball.ode --t-end 3 --keep-events 5 -o ball.nc")
    np.testing.assert_allclose(jc.load("ball.nc")["event_time"], impact_times(0.8, 5))
    assert "events" in command("equilibria ball.ode", code=2)


def test_the_command_line_iterates_a_map(command, tmp_path):
    written(tmp_path, MAP)
    command("simulate model.toml --t-end 2 --kind cobweb --plot web.png -o run.csv")
    with (tmp_path / "run.csv").open() as table:
        assert [float(row["x"]) for row in csv.DictReader(table)][:2] == pytest.approx([0.2, 0.512])
    assert "flip" in command("branches model.toml r")
    assert "3.44948974" in command("cycles model.toml r=2.9:3.5")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "phrases"),
    [(MAP, ["flip", "chaotic"]), (PULSES, ["periodic", "every"]), (THRESHOLD, ["equilibrium"])],
    ids=["map", "pulses", "threshold"],
)
def test_a_report_has_the_parts_that_apply_and_none_fails(text, phrases, command, tmp_path):
    written(tmp_path, text)
    printed = command("report model.toml --quick -o study")
    page = (tmp_path / "study" / "index.html").read_text("utf-8")
    assert "failed" not in printed
    for phrase in phrases:
        assert phrase in page
