"""The explorer in a real browser, with its numbers checked against the library."""

import contextlib
import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from beyond_odes import HUTCHINSON, WELLS, written
from explorer_page import Page, chromium
from jumping import LOGISTIC, NEURON
from support import names

import jaxchain as jc

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium"),
]

LAKE = """positive = true
states = { x = 1, y = 1 }
parameters = { K = 3, d = 0.1 }
ranges = { K = [0.1, 4], d = [0.05, 0.45] }
[equations]
x = "x*(1 - x/K) - x*y/(1 + x)"
y = "0.5*x*y/(1 + x) - d*y"
"""
RIVALS = written(
    "positive = true | states = { x = 0.1, y = 0.05 } | ranges = { x = [0, 1.2], y = [0, 1.2] } | "
    '[equations] | x = "x*(1 - x - 1.5*y)" | y = "0.7*y*(1 - y - 1.8*x)"'
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def opened(browser, tmp_path, monkeypatch):
    """Open a model's page. In the end it must have had no error, and have asked no other host."""
    monkeypatch.chdir(tmp_path)
    Path("lake.toml").write_text(LAKE)
    with contextlib.ExitStack() as stack:

        def check(page, url):
            origin = url[: url.index("/", len("http://"))]
            own = (origin, "data:", "blob:")
            page.tab.close()
            assert page.errors == []
            assert [each for each in page.loaded if not each.startswith(own)] == []

        def open_page(model, query="", **options):
            explorer = stack.enter_context(jc.explore(model, browser=False))
            page = Page(browser, explorer.url + query, **options)
            stack.callback(check, page, explorer.url)
            return page

        yield open_page


def repeated(page, part, model=None):
    """Return the result of the Python that the page shows."""
    variables = {"model": model}
    exec(page.text(f"python {part}").rpartition("\n")[0], variables)
    return variables["result"]


def assert_shows_the_scan(page, expected, state):
    image = page.image()
    low, height = page.column("image", "y")[0], page.column("image", "dh")[0]
    peaks = expected.maxima.sel(state=state).values
    counts = [np.histogram(each, len(image), (low, low + height))[0] for each in peaks]
    assert image.any()
    np.testing.assert_array_equal(image != 0, np.transpose(counts) > 0)
    np.testing.assert_array_equal(page.column("exponents", "y"), expected.exponents[:, 0])
    assert page.get("large", "m.styles.opacity") == "1"


def test_load_slide_type_and_zoom(opened):
    page = opened("lake.toml")
    page.wait_until_done()
    values = page.column("exponents", "x")
    assert abs(len(values) - page.get("large", "m.inner_width")) <= 64
    lake = jc.load_model("lake.toml")
    assert_shows_the_scan(
        page, jc.scan(lake, vary={"K": np.linspace(0.1, 4, len(values))}, lyapunov=1), "x"
    )
    page.wait_for("legend large", "periodic", "stable equilibrium")
    np.testing.assert_allclose(page.column("special", "x"), [0.25, 1.5])

    page.slide("d", 0.4)
    page.wait_until_done("'d': 0.2")
    d = page.get("box d", "m.value")
    assert d == pytest.approx(0.21, abs=0.009)
    assert_shows_the_scan(page, jc.scan(lake.with_values(d=d), vary={"K": values}, lyapunov=1), "x")

    page.type_in("box d", 0.125)
    page.wait_until_done("'d': 0.125")
    assert page.get("slider d", "m.value") == 0.125
    page.zoom((1.2, 0.2), (2.2, 1.8))
    page.wait_until_done("np.linspace(1.")
    window = page.column("exponents", "x")
    np.testing.assert_allclose(window[[0, -1]], [1.2, 2.2], atol=0.02)
    assert len(window) == len(values)
    assert_shows_the_scan(
        page, jc.scan(lake.with_values(d=0.125), vary={"K": window}, lyapunov=1), "x"
    )
    page.press("Zoom out")
    page.wait_until_done("np.linspace(0.1, 4.0")


def test_a_click_shows_that_member_and_a_reload_keeps_the_view(opened):
    page = opened("lake.toml", "?view=diagram&x=K&y=y&xs=0.1:3&set.d=0.12")
    page.wait_until_done()
    page.click_at(2.5, 1)
    page.wait_for("python member", "'K': 2.")
    capacity = page.get("box K", "m.value")
    assert capacity == pytest.approx(2.5, abs=0.02)
    member = jc.load_model("lake.toml").with_values(K=capacity, d=0.12)
    facts = page.wait_for("facts", "periodic", "Surviving: x, y.")
    period = float(facts.split("period is ")[1].split(". ")[0])
    assert period == pytest.approx(jc.scan(member).period.item(), rel=1e-4)
    times = repeated(page, "member").time
    orbit = jc.simulate(member, times.max().item(), len(times)).trajectory
    np.testing.assert_array_equal(page.column("portrait", "y"), orbit.sel(state="y"))

    before = [page.text(name) for name in ("python large", "python member")]
    page.tab.reload()
    page.wait_until_drawn()
    page.wait_until_done(before[0])
    assert page.text("python member") == before[1]
    page.click_at(0.15, 1)
    page.wait_for("facts", "equilibrium", "Surviving: x. Extinct: y.")


def test_a_saved_view_is_what_its_command_and_its_python_give(opened, command):
    page = opened("lake.toml", "?set.d=0.15")
    page.wait_until_done()
    page.wait_for("legend large", "stable equilibrium")
    for part in ("large", "member"):
        saved = jc.load(shutil.copy(page.download(part, "result.nc"), "saved.nc"))
        xr.testing.assert_equal(saved, repeated(page, part))
        command(shlex.join(shlex.split(page.text(f"command {part}"))[1:]))
        xr.testing.assert_equal(saved, jc.load("result.nc"))
        assert page.download(part, "figure.pdf").read_bytes().startswith(b"%PDF")
        assert page.download(part, "figure.png").read_bytes().startswith(b"\x89PNG")
    assert page.download("member", "phase.pdf").read_bytes().startswith(b"%PDF")


def test_a_chart_is_coarse_at_first_and_a_new_request_cancels_it(opened):
    page = opened("lake.toml")
    page.press("Regime chart")
    page.wait_for("python large", "jc.lyapunov")
    page.wait_for("status", "Coarse", "Refining")
    page.wait_for("legend large", "periodic", "equilibrium, with an extinction")
    code, (shape, pixels) = page.get(
        "image",
        "[Bokeh.documents[0].get_model_by_name('python large').text,"
        "[m.data.image[0].shape, Array.from(m.data.image[0])]]",
    )
    variables = {}
    exec(code.rpartition("\n")[0], variables)
    chart = variables["result"]
    kinds = (2 * chart.regime + chart.extinct.any("state")).values.T
    assert tuple(shape) == kinds.shape
    assert (
        len(set(zip(pixels, kinds.ravel(), strict=True)))
        == len(set(pixels))
        == len(np.unique(kinds))
    )
    page.click_at(3, 0.42)
    page.wait_for("facts", "Extinct: y.")
    page.press("Bifurcation diagram")
    page.wait_until_done("jc.scan", "'d': 0.4")


def test_attractors_keep_their_colours_while_zooming(opened):
    page = opened(RIVALS, size=(820, 1180))
    page.wait_until_done("jc.basins")
    image = page.image()
    labels = repeated(page, "large", RIVALS).label.values.T
    assert len(set(zip(image.ravel(), labels.ravel(), strict=True))) == len(np.unique(labels))
    of_x, of_y = image[10, -10], image[-10, 10]
    assert of_x != of_y
    for corners, words, colour in (
        ([(0.9, 0.1), (1.1, 0.3)], "(0.", of_x),
        ([(0.11, 0.8), (0.19, 1.1)], "(0.1", of_y),
    ):
        page.zoom(*corners)
        page.tab.wait_for_url("**xs=*")
        page.wait_until_done(f"linspace{words}")
        assert (page.image() == colour).all()
        page.press("Zoom out")
        page.wait_until_done("linspace(0.0, 1.2")
    assert page.tab.evaluate("document.documentElement.scrollWidth") <= 820


def test_a_stale_picture_is_faded_and_the_last_of_many_changes_is_shown(opened):
    page = opened("lake.toml")
    page.wait_until_done()
    watch = """() => {
        const part = name => Bokeh.documents[0].get_model_by_name(name);
        window.seen = [];
        part("status").properties.text.change.connect(() => setTimeout(() => {
            const styles = part("large").styles;
            const opacity = styles.opacity;
            seen.push([part("status").text, opacity, part("links large").text]);
        }, 0));
        for (let i = 1; i <= 100; i++) part("slider d").value = 0.1 + i/1000;
    }"""
    page.tab.evaluate(watch)
    page.wait_until_done("'d': 0.2}")
    stale = [each for each in page.tab.evaluate("seen") if each[0] == "Computing…"]
    assert stale
    assert all(each[1:] == ["0.3", ""] for each in stale)
    assert_shows_the_scan(page, repeated(page, "large"), "x")


def test_a_changed_file_is_read_again_and_a_mistake_loses_nothing(opened):
    page = opened("lake.toml", "?view=diagram&x=K&y=x&xs=1:3&set.d=0.15")
    page.wait_until_done()
    before = page.image()
    Path("lake.toml").write_text(LAKE.replace("d*y", "dd*y"))
    page.wait_for("problem", "line 7", "'dd'")
    np.testing.assert_array_equal(page.image(), before)
    os.remove("lake.toml")
    page.wait_for("problem", "lake.toml", "still shown")
    Path("lake.toml").write_text('name = "changed"\n' + LAKE.replace("0.5*x", "0.6*x"))
    page.wait_for("title", "changed")
    page.wait_until_done("linspace(1.0, 3.0", "'d': 0.15")
    assert page.text("problem") == ""
    assert_shows_the_scan(page, repeated(page, "large"), "x")
    page.type_in("box x", -1)
    page.wait_for("problem", "cannot start at -1")


def test_a_models_texts_stay_text(opened):
    trap = "<img src=x onerror=alert(1)> $$\\frac{a}{b}$$ </script>"
    model = jc.Model(
        lambda t, y, p: y * (p[trap] - y),
        {f"n{trap}": 1},
        {trap: -1},
        positive=True,
        name=trap,
        description=trap,
        labels={trap: trap, "t": trap},
        units={f"n{trap}": trap},
    )
    page = opened(model)
    page.wait_until_done()
    page.press("Basin map")
    page.wait_until_done("jc.basins")
    assert page.tab.locator("img").count() == 0
    assert page.tab.title().startswith(trap)
    assert trap in page.element("legend large").evaluate("e => e.shadowRoot.textContent")
    assert trap in page.element("title").evaluate("e => e.shadowRoot.textContent")
    assert page.tab.locator("mjx-container").count() == 0


@pytest.mark.parametrize(
    ("model", "analysis"),
    [(LOGISTIC, "scan"), (NEURON, "scan"), (HUTCHINSON, "scan"), (WELLS, "density")],
    ids=["map", "events", "delay", "noise"],
)
def test_every_kind_of_model_has_its_diagram_and_its_member(opened, model, analysis):
    page = opened(model)
    page.wait_until_done(f"jc.{analysis}")
    assert names(jc.scan(model.without_noise()).regime) in page.text("facts")
    assert len(page.column("portrait", "x")) > 10
    assert len(np.unique(page.image())) > 1
    assert page.download("large", "figure.png").stat().st_size > 10_000
    page.press("Basin map")
    page.wait_for("python large", "jc.basins")


def test_it_works_in_a_notebooks_frame(browser):
    with jc.explore(RIVALS, browser=False) as explorer:
        tab = browser.new_page()
        tab.set_content(explorer._repr_html_())
        tab.frame_locator("iframe").get_by_text("The regime is equilibrium").wait_for(
            timeout=120_000
        )
        tab.close()
