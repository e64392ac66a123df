"""Solutions of `.ode` files agree with those that XPPAUT itself computes.

The files are the examples that Debian ships with XPPAUT, and small ones of our own.
"""

import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxchain as jc

pytestmark = pytest.mark.skipif(not shutil.which("xppaut"), reason="needs Debian's xppaut")

EXAMPLES = sorted(Path("/usr/share/doc/xppaut").rglob("*.ode"))
MANUAL = (Path(__file__).parents[2] / "docs" / "xppaut.md").read_text("utf-8")
DOCUMENTED_REFUSALS = MANUAL.partition("## What is refused")[2]
REFUSED_CONSTRUCT = re.compile(r"this line has (?:an? )?([A-Za-z]+)|does not read `(\w+)`")

INTERVALS = 4
STEPS_OF_A_SMOOTH_RUN = 20_000
STEPS_OF_A_ROUGH_RUN = 1_000_000
ITERATIONS = 20  # In a longer run, chaos would let the rounding errors grow too far.
T_END_WITH_DELAYS = 20  # which is past the delays of the examples
RUN_OPTION = re.compile(
    r"(?i)\b(poimap|range\w*|output|total|meth\w*|dt|nout|njmp|trans\w*|bounds?|maxstor\w*)"
    r"\s*=\s*[^\s,]*"
)


def plain_options(model, t_end):
    """Return the options of a plain run, which takes many small steps if the model is a flow."""
    is_of_first_order = model._events or model._delays  # in XPPAUT
    steps = STEPS_OF_A_ROUGH_RUN if is_of_first_order else STEPS_OF_A_SMOOTH_RUN
    method, steps = ("discrete", t_end) if model.discrete else ("rk4", steps)
    return (
        f"@ total={t_end},meth={method},dt={t_end / steps},nout={steps // INTERVALS},"
        "trans=0,bounds=1e30,maxstor=1000"
    )


def as_plain_run(text, options):
    """Return a file's text with these options in place of its own ones for a run."""
    lines = []
    for line in re.sub(r"\\\s*\n", "", text).splitlines():
        if re.fullmatch(r"(?i)d\w*", line.strip()):
            break
        # `only` would drop columns, and XPPAUT would run each `set` in turn.
        if re.match(r"(?i)\s*(only|set)\s", line):
            continue
        is_options = line.lstrip().startswith("@")
        lines.append(RUN_OPTION.sub("", line) if is_options else line)
    return "\n".join([*lines, options, "done", ""])


def solve_with_xppaut(text, options, folder):
    """Return a row for each time, with the states and then the aux quantities."""
    (folder / "oracle.ode").write_text(as_plain_run(text, options), "latin-1")
    command = ["xppaut", "oracle.ode", "-silent"]
    subprocess.run(command, cwd=folder, capture_output=True, timeout=120, check=False)
    return np.loadtxt(folder / "output.dat", ndmin=2)[:, 1:]


def assert_agrees_with_xppaut(path, folder, t_end_with_events):
    with warnings.catch_warnings(action="ignore", category=jc.JaxchainWarning):
        model = jc.load_model(path).without_noise()
        t_end = ITERATIONS if model.discrete else t_end_with_events if model._events else 1
        t_end = T_END_WITH_DELAYS if model._delays else t_end
        result = jc.simulate(model, t_end, INTERVALS + 1)
    assert not model._events or result["event_count"].sum() > 0
    variables = [name for name in ("trajectory", "aux_trajectory") if name in result]
    ours = np.hstack([result[name].values for name in variables])
    text = re.sub(r"(?im)^\s*wiener\s", "number ", path.read_text("latin-1"))  # which makes them 0
    theirs = solve_with_xppaut(text, plain_options(model, t_end), folder)
    # If XPPAUT stopped after its first row, that row would be broadcast against all of ours.
    assert ours.shape == theirs.shape
    difference = ours - theirs
    angles = np.flatnonzero(np.isin(list(model.states), model.angles))
    difference[:, angles] = (difference[:, angles] + np.pi) % (2 * np.pi) - np.pi
    # XPPAUT writes single precision, and its fixed steps are only of first order at a switch.
    tolerance = 2e-4 * abs(theirs).max(axis=0) + 1e-6
    assert (abs(difference) <= tolerance).all(), abs(difference).max(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_example_agrees_or_is_refused_for_a_listed_construct(path, tmp_path):
    try:
        with warnings.catch_warnings(action="ignore", category=jc.JaxchainWarning):
            jc.load_model(path)
    except jc.InputError as error:
        construct = REFUSED_CONSTRUCT.search(str(error))
        assert construct, error
        assert (construct[1] or construct[2]) in DOCUMENTED_REFUSALS, error
        assert not re.search(r"\b(global|map|discrete)\b", str(error).partition(": ")[2]), error
    else:
        assert_agrees_with_xppaut(path, tmp_path, t_end_with_events=400)


@pytest.mark.parametrize(
    "text",
    [
        "x'=1\ninit x=1\nx(0)=2\ninit x=3,x=4",
        "x'=1\naux a=x\naux a=2*x\naux x=7\naux b-c=t",
        "x'=1\nThe model of Smith\n-----\nmodel 2, with feedback\nlet a=3\nend\ny'=x",
        "par a=2\ntable w % 5 0.2 0.7 a*t^2 + 1\nx'=w(t)+w(x)\naux u=w(3*t-1)",
        "table w % 4 0 3 sin(t)\nx'=sum(0,3)of(w(i'))+w(4*t)",
        "table w linear.tab\nx'=w(t)-w(x)\naux u=w(t)",
        "table w step.tab\nx'=w(t)",
        "x(t+1)=3.7*x*(1-x)\ny'=y+x*t\ninit x=0.3\naux u=x-y",
        "a=x+y\nx'=1-a/3\ny'=x\n@ meth=discrete",
        "x'=1\ny'=0\nglobal 1 x-0.7 {x=0;y=y+x+1}",
        "a=2*x\nx'=1\ny'=0\nglobal 1 {x-0.7} {x=0;y=y+a}",
        "x'=v\nv'=-1\ninit x=1\nglobal -1 x {v=-0.9*v}",
        "x'=-x\ng 1 sin(3*t-1) {x=1.5}\nglobal -1 x-0.6 {x=x/2}",
        "par on=2\nx'=-x\nglobal 0 t {x=on}",
        "par a=1.3\nx'=y-delay(x,a)\ny'=-delay(y,2*a)/4\nx(0)=cos(t)\ninit x=1,y=0.5\n@ delay=5",
    ],
    ids=range(15),
)
def test_a_file_of_our_own_agrees(text, tmp_path):
    for name, count in (("linear", "5"), ("step", "i5")):
        (tmp_path / f"{name}.tab").write_text(f"{count}\n0.3\n0.9\n1\n4\n2\n-1\n0.5\n")
    path = tmp_path / "mine.ode"
    path.write_text(text + "\ndone\n")
    assert_agrees_with_xppaut(path, tmp_path, t_end_with_events=8)


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_noise_has_the_same_mean_as_in_xppaut(method, tmp_path):
    """The mean is 1 in Itô's sense, and 8/7 in Stratonovich's."""
    path = tmp_path / "mine.ode"
    path.write_text(f"wiener w\nx'=1-x+x*w/2\ninit x=1\n@ meth={method}\ndone\n")
    options = f"@ total=20000,meth={method},dt=0.01,nout=100,bounds=1e30,maxstor=30000"
    theirs = solve_with_xppaut(path.read_text(), options, tmp_path)
    assert jc.density(path)["mean"].item() == pytest.approx(theirs.mean(), abs=0.03)
