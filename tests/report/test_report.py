import dataclasses
import html.parser
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import xarray as xr
from support import PREDATOR_PREY

import jaxchain as jc
from jaxchain._cli.main import run
from jaxchain._model.syntax import parse
from jaxchain._report import mathml, parts, plan
from jaxchain._report.ranges import ranges
from jaxchain._report.traced import equations_of

NAME = '<script>alert(1)</script> $x^$ & "co"'
# Its predator can live above K = 0.25, and its Hopf point is at K = 1.5.
MODEL = f"""name = '{NAME}'
positive = true
[states]
x = 1
y = 1
[parameters]
K = 3
d = 0.1
[equations]
x = "x*(1 - x/K) - x*y/(1 + x)"
y = "0.5*x*y/(1 + x) - d*y"
[ranges]
K = [0.1, 4]
"""


class Page(html.parser.HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags = []
        self.pieces = []
        self.feed((folder / "index.html").read_text("utf-8"))
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.pieces.append(data)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "my model.toml").write_text(MODEL, "utf-8")
    with pytest.raises(SystemExit, match="0"):
        run(
            [
                "report",
                str(folder / "my model.toml"),
                "--quick",
                "--threads",
                "2",
                "-o",
                str(folder / "study"),
            ]
        )
    return folder / "study"


def test_it_says_what_is_known_in_closed_form(study):
    page = Page(study)
    assert "failed" not in page.text
    assert "Verdict: persistent" in page.text
    assert re.search(
        r"0\.10–0\.25 equilibrium, y extinct 0\.30–1\.4\d equilibrium .*?1\.5\d–4\.00 periodic",
        page.text,
    )
    assert re.search(r"transcritical 0\.25 .*? Hopf 1\.5 .*? supercritical", page.text)
    assert "At K = 0.25, y is no longer extinct, in a transcritical bifurcation." in page.pieces
    assert (
        "At K = 1.5, the motion becomes periodic, in a supercritical Hopf bifurcation."
        in page.pieces
    )
    assert "coexist (" not in page.text
    assert sum(tag == "mfrac" for tag, _ in page.tags) == 5


def test_it_is_self_contained_with_its_files_beside_it(study):
    tags = Page(study).tags
    assert {tag for tag, _ in tags}.isdisjoint({"script", "link", "iframe"})
    assert [attrs["src"][:22] for _, attrs in tags if "src" in attrs] == [
        "data:image/png;base64,"
    ] * 8
    files = {
        unquote(attrs["href"]) for _, attrs in tags if not attrs.get("href", "#").startswith("#")
    }
    assert files == {path.name for path in study.iterdir()} - {"index.html", "my model.toml"}
    assert all(path.read_bytes().startswith(b"%PDF") for path in study.glob("*.pdf"))
    assert {jc.load(path).attrs["model"] for path in study.glob("*.nc")} == {NAME}
    assert f"Study of {NAME}" in Page(study).pieces


def repeat_commands(study, command):
    """Run every command that a study's page prints, and check that they write the same files."""
    for piece in Page(study).pieces:
        if piece.startswith("jaxchain ") and " -o " in piece:
            for line in piece.splitlines():
                command(line.removeprefix("jaxchain "))
    results = sorted(study.glob("*.nc"))
    pictures = sorted(study.glob("*.png"))
    assert results
    assert pictures
    for path in results:
        xr.testing.assert_identical(jc.load(path.name), jc.load(path))
    for path in pictures:
        assert Path(path.name).read_bytes() == path.read_bytes(), path.name


def test_its_commands_repeat_all_its_results_and_figures(study, command):
    shutil.copy(study / "my model.toml", ".")
    repeat_commands(study, command)


@pytest.mark.slow
def test_it_locates_doublings_and_draws_curves_as_its_commands_do(command, tmp_path):
    options = "--quick --continuation --threads 1 --vary c=2:4.1 --vary a=0.1:0.2 --json"
    assert command(f"report rossler {options}")["failures"] == []
    page = Page(tmp_path / "study")
    assert "At c = 2.8324" in page.text
    assert "jaxchain curves rossler --vary c=2:4.1 --vary a=0.1:0.2 --no-cycles" in page.text
    assert all((tmp_path / "study" / f"{stem}.png").is_file() for stem in ("cycles-03-c", "curves"))

    words = re.search(r"jaxchain (cycles rossler --vary c=.*?) -o ", page.text)[1]
    command(f"{words} -o again.nc --json")
    xr.testing.assert_equal(jc.load("again.nc"), jc.load("study/cycles-03-c.nc"))


def test_a_value_that_is_set_can_be_studied_too(command):
    Path("logistic.ode").write_text("par r=1, K=2\ninit n=1\nn'=r*n*(1-n/K)\n")
    changes = "--set r=1/3 --set K=5 --set n=0.5 --positive --rtol 1e-8"
    summary = command(f"report logistic.ode --quick --threads 1 --vary r=0.5:2 {changes} --json")
    assert summary["failures"] == []
    assert jc.load("study/scan-01-r.nc").maxima.values == pytest.approx(5)
    repeat_commands(Path("study"), command)


def test_an_analysis_that_takes_too_long_is_stopped(command, monkeypatch):
    monkeypatch.setattr(plan, "QUICK", dataclasses.replace(plan.QUICK, seconds=1e-4))
    Path("decay.ode").write_text("init x=1\nx'=-x\n")
    failures = command("report decay.ode --quick --threads 1 --json")["failures"]
    assert len(failures) == 4  # the equilibria, the spectrum, the time series and the basins
    assert all("it was stopped after 0.0001 s" in failure for failure in failures)
    assert "jaxchain equilibria decay.ode -o equilibria.nc" in Page(Path("study")).pieces


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_finds_no_script_in_it_and_prints_it(study, tmp_path):
    def chromium(option):
        fixed = (
            "--headless",
            "--no-sandbox",
            "--disable-background-networking",
            f"--user-data-dir={tmp_path / 'own'}",
        )
        line = ["chromium", *fixed, option, (study / "index.html").as_uri()]
        return subprocess.run(line, capture_output=True, check=True, timeout=120).stdout.decode()

    dom = chromium("--dump-dom")
    assert "<h1>Study of &lt;script&gt;" in dom
    assert "<script" not in dom
    chromium(f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert 4 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 10


def test_parts_that_fail_or_do_not_apply_say_so_and_spoil_nothing(command, monkeypatch):
    def broken(w):
        raise ZeroDivisionError("<b>")

    monkeypatch.setattr(parts, "basins", broken)
    Path("forced.ode").write_text("A forced decay\npar a=1\nx'=-a*x+sin(t)\n")
    found = command("report forced.ode --quick --threads 1 --period 2*pi --json")
    assert found["failures"] == ["Attractors and their basins failed: ZeroDivisionError: <b>."]
    page = Page(Path("study"))
    assert found["failures"][0] in page.pieces
    assert page.text.count("This part does not apply") == 4
    assert page.text.count("'A forced decay' is no statement") == 1
    assert "with period 6.28319" in page.text
    assert "0.25–2.00 periodic" in page.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary rh=1:2", "rho"),
        ("--chart rho", "two parameters"),
        ("--solver nonsense", "unknown solver"),
        ("-o .", "choose a new folder"),
    ],
)
def test_bad_input_writes_nothing(command, options, message):
    Path("index.html").write_text("mine")
    assert message in command(f"report lorenz --threads 1 {options}", 2)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("index.html", "mine")]


def test_narrow_windows_in_chaos_are_counted():
    scan = jc.scan(PREDATOR_PREY, vary={"K": np.linspace(2, 2.99, 100)}, max_cycles=8)
    scan["regime"].values[:] = np.repeat([0, 3, 1, 3, 1, 3], [10, 20, 2, 18, 30, 20])
    assert ranges(scan) == [
        ("2.00–2.09", "equilibrium"),
        ("2.10–2.49", "chaotic (among its 40 values, 2 periodic)"),
        ("2.50–2.79", "periodic"),
        ("2.80–2.99", "chaotic"),
    ]


def typeset(tree):
    return re.sub("<.*?>", "", mathml.equation("u", tree, is_rate=False))[2:]


@pytest.mark.parametrize(
    ("formula", "shown"),
    [
        ("a - (b - c)", "a−(b−c)"),
        ("(a + b)*c", "(a+b)c"),
        ("(-a)^2", "(−a)2"),
        ("a*-b", "a(−b)"),
        ("beta*2", "β⋅2"),
        ("a < b", "a&lt;b"),
    ],
)
def test_equations_keep_the_brackets_that_they_need(formula, shown):
    assert typeset(parse(formula)) == shown


def test_the_equations_of_a_python_model_are_read_off_its_operations():
    model = jc.Model(lambda t, y, p: p["r"] * y - y**3, {"n": 1.0}, {"r": 1.0})
    assert typeset(equations_of(model).rates["n"]) == "rn−n3"
