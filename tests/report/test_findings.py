"""The report's sentences, against closed forms and published values."""

import html
import re
import shutil
import subprocess

import numpy as np
import pytest
from support import CUBIC, LOTKA_VOLTERRA, ZOO

import jaxchain as jc
from jaxchain._cli.main import run
from jaxchain._report import changes, coexistence, plan
from jaxchain._report.glossary import TERMS

pytestmark = pytest.mark.filterwarnings("ignore::jaxchain.JaxchainWarning")


def quick_report(model, folder, *options):
    with pytest.raises(SystemExit, match="0"):
        run(["report", str(model), "--quick", "--threads", "1", "-o", str(folder), *options])
    return folder / "index.html"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    return quick_report(ZOO / "lake.toml", folder, "--vary", "r", "--vary", "a_RN")


def prose(markup):
    return html.unescape(re.sub(r"(?s)<(head|nav|details|pre)\b.*?</\1>|<[^>]*>", " ", markup))


def test_it_opens_with_what_was_found_in_the_lake(page):
    opening = prose(page.read_text("utf-8").partition('id="model"')[0])
    assert "Algae, Daphnia and Chaoborus in a lake" in opening
    assert "settles into periodic motion" in opening
    places = re.search(
        r"r = ([\d.]+)(?: and ([\d.]+))?, there is a period doubling", opening
    ).groups()
    assert 1.6 < np.mean([float(place) for place in places if place]) < 1.7
    low, high = map(
        float, re.search(r"a_RN = ([\d.]+) to ([\d.]+), two attractors coexist", opening).groups()
    )
    assert 1 < low < 1.35
    assert high == 2
    assert "periodic, with Chaoborus extinct" in opening


def test_it_has_the_responses_formula_the_units_and_one_word_for_each_thing(page):
    markup = page.read_text("utf-8")
    assert "holling2(x,a,h)=ax1+ahx" in re.sub("<.*?>", "", markup)
    assert "mg C / L" in markup
    assert not re.findall(r"(?i)\b(?:cycles?|torus|hopf(?-i:(?<=hopf)))\b", prose(markup))


def test_each_term_is_explained_once_and_where_it_first_appears(page):
    markup = page.read_text("utf-8").partition("<section")[2]
    blocks = re.split(r"\n(?=<(?:p|h\d|ul|div|figure|dl|details|section)\b)", markup)
    for term, (pattern, _) in TERMS.items():
        uses = [
            i
            for i, block in enumerate(blocks)
            if re.search(rf"(?i)\b(?:{pattern})\b", prose(block))
        ]
        explained = [i for i, block in enumerate(blocks) if f"<dfn>{term}</dfn>" in block]
        assert explained in (([uses[0]], [uses[0] + 1]) if uses else ([],)), term
    assert markup.count("<dfn>") > 20


MEASURE = """<iframe src="page.html" style="width:400px;height:800px;border:0" onload="
const page = this.contentDocument, all = [...page.querySelectorAll('*')];
page.querySelectorAll('details').forEach(part => part.open = true);
const overflows = e => e.clientWidth && e.scrollWidth > e.clientWidth + 1;
const wide = all.filter(e => overflows(e) && !e.closest('math'));
const letterSize = image => 8 * image.clientWidth / (72 * image.naturalWidth / DPI);
const sizes = [...page.images].map(letterSize);
document.title = JSON.stringify([wide.map(e => e.tagName + '.' + e.className), Math.min(...sizes)]);
"></iframe>"""


@pytest.fixture(scope="module")
def page_with_long_names(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    text = (ZOO / "lake.toml").read_text("utf-8")
    for name in ("algae", "Daphnia", "alpha"):
        text = text.replace(name, f"{name}_in_the_upper_mixed_layer")
    (model := folder / "long.toml").write_text(
        text + '[units]\nK = "mg C / L"\n[labels]\nK = "Carrying capacity"', "utf-8"
    )
    return quick_report(model, folder, "--vary", "alpha_in_the_upper_mixed_layer")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.parametrize("which", ["page", "page_with_long_names"])
def test_at_400_pixels_nothing_scrolls_sideways_and_the_figures_can_be_read(
    which, request, tmp_path
):
    shutil.copy(request.getfixturevalue(which), tmp_path / "page.html")
    (tmp_path / "frame.html").write_text(MEASURE.replace("DPI", "140"))
    options = "--headless --no-sandbox --disable-background-networking"
    options += " --allow-file-access-from-files --hide-scrollbars"
    line = [
        "chromium",
        *options.split(),
        f"--user-data-dir={tmp_path / 'own'}",
        "--dump-dom",
        (tmp_path / "frame.html").as_uri(),
    ]
    dom = subprocess.run(line, capture_output=True, check=True, timeout=120).stdout.decode()
    too_wide, smallest_text = re.search(r"<title>\[(\[.*\]),([\d.]+)\]</title>", dom).groups()
    assert too_wide == "[]"
    assert float(smallest_text) > 9


def sentences(model, name, low, high, count):
    scan = jc.scan(model, vary={name: np.linspace(low, high, count)})
    return " ".join(
        changes.describe_changes(
            scan, jc.branches(model, name, (low, high)), np.ones(len(model.states))
        )
    )


def with_cycles(model, name, low, high, count):
    scan = jc.scan(model, vary={name: np.linspace(low, high, count)})
    cycles = jc.cycles(model, name, (low, high), unstable=False)
    return " ".join(changes.describe_changes(scan, None, np.ones(len(model.states)), cycles))


def test_period_doublings_have_exact_places_if_the_cycles_were_followed():
    said = with_cycles(jc.load_model("rossler"), "c", 2.1, 4.05, 120)
    assert "At c = 2.8324 and 3.8374, there are period doublings." in said


def test_a_cycle_that_vanishes_is_put_down_to_its_fold():
    def rhs(t, state, p):
        x, y = state
        s = x * x + y * y
        rate = p["m"] + s - s * s
        return rate * x - y, rate * y + x

    said = with_cycles(jc.Model(rhs, {"x": 1.5, "y": 0.0}, {"m": 0.0}), "m", -0.5, -0.1, 60)
    assert "At m = −0.25, the motion becomes periodic, in a fold of cycles." in said


def test_a_tipping_point_is_a_jump_at_a_fold():
    said = sentences(CUBIC.with_values(x=-3, a=1), "r", -1, 1, 200)
    # The folds lie at r = ±2/√27.
    assert "At r = 0.3849, the outcome jumps to another equilibrium, in a fold bifurcation" in said
    assert "At r = −0.3849, a stable equilibrium appears or vanishes" in said


def test_a_start_that_changes_its_basin_is_blamed_on_no_bifurcation():
    said = sentences(CUBIC.with_values(x=0.3), "r", -1, 1, 200)
    # The start is itself the unstable equilibrium where r = x³ − x.
    assert "Near r = −0.27, the outcome jumps to another equilibrium." in said


def test_rosslers_route_to_chaos():
    """With a = b = 0.2, the period doubles at c = 2.832 and 3.837, and chaos begins near 4.2."""
    said = sentences(jc.load_model("rossler").with_values(a=0.2, b=0.2), "c", 2.5, 4.5, 201)
    doublings = re.search(
        r"c = ([\d.]+)(?:,| and) ([\d.]+)[^;a-z]*(?:and [\d.]+)?, there are period doublings", said
    )
    assert list(map(float, doublings.groups())) == pytest.approx([2.832, 3.837], abs=0.04)
    assert re.search(r"c = 4\.[12]\d*[^.]*(\.\d+[^.]*)?chaotic", said)


def coexisting(model, name, low, high):
    model = jc.load_model(model) if not isinstance(model, jc.Model) else model
    values = {name: np.linspace(low, high, 8)}
    options = {"lyapunov": 1, "rtol": 1e-7, "max_cycles": 600}
    branches = jc.branches(model, name, (low, high))
    starts = coexistence.starts_to_try(
        jc.scan(model, vary=values, **options), branches, model.ranges
    )
    return coexistence.describe_stretches(
        jc.scan(model, vary=values, starts=starts, **options), branches, np.ones(len(model.states))
    )


def test_rounding_about_zero_is_no_jump_and_no_second_attractor():
    hanging = jc.load_model("pendulum").with_values(T=0.1, omega=0)
    (said,) = sentences(hanging, "alpha", 0.3, 0.6, 40).split(". ")
    assert said.endswith("the outcome stays an equilibrium.")
    assert coexisting(hanging, "alpha", 0.3, 0.6) == []


def test_neutral_orbits_are_no_coexisting_attractors():
    assert coexisting(LOTKA_VOLTERRA.with_values(x=2), "d", 0.5, 1.5) == []


def test_mirror_images_coexist_and_share_one_sentence():
    assert "two attractors coexist" in coexisting(CUBIC, "a", 0.5, 1)[0]
    assert sentences(jc.load_model("lorenz"), "rho", 20, 28, 40).count("Hopf") == 1


def test_a_rotation_coexists_with_rest():
    assert "one is an equilibrium; and one is periodic" in coexisting("pendulum", "T", 0.4, 0.8)[0]


def test_no_attractors_are_sought_where_volume_is_preserved():
    model = jc.load_model("pendulum").with_values(alpha=0)
    assert plan.make_plan(
        model, plan.ModelRecipe("pendulum"), {}, plan.QUICK, {"alpha": (0, 1), "K": (1, 2)}, []
    ).conservative == ["K"]
