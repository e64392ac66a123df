"""Nothing overlaps and nothing is clipped, whatever the names and the size."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from geometry import faults, legend_labels
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from support import CUBIC, HOPF, PREDATOR_PREY, ZOO

import jaxchain as jc

pytestmark = pytest.mark.filterwarnings(
    "ignore::jaxchain.JaxchainWarning", "error:constrained_layout"
)

LAKE = ZOO / "lake.toml"
LONG_LABELS = {
    "algae": "juvenile_atlantic_salmon_parr_W",
    "Daphnia": "W" * 30,
    "Chaoborus": "phantom midge larvae <$5 & $6>",
    "K": "carrying capacity of the algae",
    "alpha": "attack rate on the Daphnia",
}
NAMES = st.text("abWMil_ $<β", min_size=1, max_size=30).filter(str.strip)


def labelled(result, labels, **units):
    return result.assign_attrs(labels=json.dumps(labels), units_of=json.dumps(units))


def without_spaces(text):
    """Return text in a form that does not depend on where it has been wrapped."""
    return "".join(text.split())


@pytest.fixture(scope="module")
def pictures():
    """Return a result and the keywords of `plot` for every kind of picture."""
    capacities = np.linspace(0.1, 12, 160)
    grid = {"K": capacities[::16], "a_RN": np.linspace(0.25, 2, 8)}
    scan = jc.scan(LAKE, vary={"K": capacities}, lyapunov=1)
    chart = jc.lyapunov(LAKE, vary=grid)
    run = jc.simulate(LAKE, 100, 200, vary={"alpha": [0.5, 0.6]})
    cycles = jc.cycles(LAKE, "K")
    spans = {name: (values[0], values[-1]) for name, values in grid.items()}

    bistable = jc.load_model(LAKE).with_values(a_RN=1.6)
    plane = {"algae": np.linspace(0.1, 6, 6), "Daphnia": np.linspace(0.1, 1.5, 6)}
    space = plane | {"Chaoborus": [0.1, 0.5, 1, 2]}
    shares = jc.basins(LAKE, vary={"a_RN": [1, 1.5, 2]}, samples=16, resilience=False)
    return {
        "diagram": (scan, {"kind": "extrema"}),
        "branches": (jc.branches(LAKE, "K"), {"over": scan}),
        "cycles": (cycles, {"over": scan}),
        "periods": (cycles, {"kind": "periods"}),
        "curves": (jc.curves(LAKE, spans, cycles=False, slices=1), {"over": chart}),
        "return map": (scan.isel(K=55), {}),
        "spectrum": (chart.isel(K=3, a_RN=2), {}),
        "regimes": (chart, {"kind": "regimes"}),
        "peaks": (chart, {"kind": "peaks"}),
        "exponents": (chart, {"kind": "exponents"}),
        "series": (run, {}),
        "portrait": (run, {"kind": "phase", "states": ["algae", "Daphnia"]}),
        "portrait in 3D": (run, {"kind": "phase"}),
        "final": (jc.simulate(LAKE, 10, vary=grid), {}),
        "map": (jc.basins(bistable, vary=plane, resilience=False), {}),
        "slices": (jc.basins(bistable, vary=space, resilience=False), {}),
        "shares": (shares, {}),
        "eigenvalues": (jc.equilibria(LAKE), {}),
        "stability": (jc.equilibria(LAKE, vary=grid), {}),
        "rates": (jc.persistence(LAKE), {}),
        "plane": (jc.phase_plane(LAKE), {}),
    }


@pytest.fixture(scope="module")
def twelve_states():
    """Return a scan whose states differ vastly in size, along values that need long ticks."""
    sizes = np.geomspace(1e-7, 1e6, 12)
    states = {f"s{i}": 1.0 for i in range(12)}
    model = jc.Model(lambda t, y, p: p["k"] * sizes - y, states, {"k": 1})
    return jc.scan(model, vary={"k": np.linspace(1000.001, 1000.002, 5)})


def test_the_check_finds_each_kind_of_fault():
    figure = plt.figure()
    figure.add_axes((0.5, 0.5, 0.3, 0.3), xticks=[], yticks=[])
    assert faults(figure) == []

    figure.add_axes((0.7, 0.7, 0.2, 0.2), xticks=[], yticks=[])
    figure.text(0.98, 0.1, "at the edge")
    figure.text(0.55, 0.55, "inside")
    figure.text(0.1, 0.1, "one")
    figure.text(0.1, 0.1, "other")
    assert set(faults(figure)) == {
        "'at the edge' is clipped",
        "'inside' is on a panel",
        "'one' is on 'other'",
        "two panels overlap",
    }


@pytest.mark.parametrize("look", [{}, {"journal": 1}], ids=["usual", "one column"])
def test_every_kind_of_picture_fits_long_labels(pictures, look):
    title = "A long title, " * 9
    faults_by_kind = {}
    for name, (result, options) in pictures.items():
        result = labelled(result, LONG_LABELS, algae="mg C / L", t="day").assign_attrs(model=title)
        figure = jc.plot(result, **options, **look)
        faults_by_kind[name] = faults(figure)
        has_whole_title = without_spaces(title) in without_spaces(figure.get_suptitle())
        assert has_whole_title == ("journal" not in look), name
    assert {name: found for name, found in faults_by_kind.items() if found} == {}


@settings(max_examples=14)
@given(
    names=st.lists(NAMES, min_size=1, max_size=12),
    parameter=NAMES,
    size=st.sampled_from([None, 3.2, 5, (8, 11), (12, 9)]),
)
def test_generated_names_fit_and_lose_no_letter(twelve_states, names, parameter, size):
    labels = {f"s{i}": name for i, name in enumerate(names)}
    result = labelled(twelve_states, labels | {"k": parameter})
    figure = jc.plot(result, states=list(labels), size=size)
    assert faults(figure) == []

    shown = [axes.get_ylabel().replace(r"\$", "$") for axes in figure.axes if axes.get_ylabel()]
    expected = [f"{name}, maxima" for name in names]
    assert list(map(without_spaces, shown)) == list(map(without_spaces, expected))


def test_all_of_twelve_states_are_drawn_on_one_page(twelve_states):
    figure = jc.plot(twelve_states)
    assert len([axes for axes in figure.axes if axes.get_ylabel()]) == 12
    assert figure.get_figheight() < 11


@pytest.mark.parametrize("layout", [None, "constrained", "tight afterwards"])
def test_pictures_fit_the_panels_of_the_callers_figure(pictures, layout):
    figure_options = {
        None: {"gridspec_kw": {"wspace": 0.4}},
        "constrained": {"layout": "constrained"},
        "tight afterwards": {},
    }
    figure, panels = plt.subplots(2, 2, figsize=(9, 8), **figure_options[layout])
    for panel, name in zip(panels.flat, ("branches", "regimes", "plane", "map"), strict=True):
        result, options = pictures[name]
        assert jc.plot(result, **options, ax=panel, title=name) is figure
        assert panel.has_data()
        assert panel.get_title() == name
        assert panel.get_legend() is not None
    if layout == "tight afterwards":
        figure.tight_layout()
    assert faults(figure) == []


@pytest.mark.parametrize(
    ("name", "span"), [("a_RN", (0.25, 2)), ("K", (0.1, 12)), ("m_N", (0.05, 0.4))]
)
def test_the_axes_hold_every_branch_and_special_point(name, span):
    branches = jc.branches(LAKE, name, span)
    assert branches.special_value.size > 0
    narrower = jc.scan(LAKE, vary={name: np.linspace(*span, 20)[3:-3]})
    for figure in (jc.plot(branches), jc.plot(branches, over=narrower)):
        for panel, state in zip(figure.axes[-3:], branches.state.values, strict=True):
            left, right = panel.get_xlim()
            assert left <= span[0]
            assert right >= span[1]
            low, high = panel.get_ylim()
            for points in (branches.branch_point, branches.special_point):
                assert low < points.sel(state=state).min()
                assert high > points.sel(state=state).max()


def test_a_branch_that_reaches_far_is_held_and_one_that_runs_to_infinity_is_marked():
    model = jc.Model(lambda t, y, p: 1 - p["r"] * y, {"x": 1.0}, {"r": 1.0})  # x = 1 / r
    far = jc.plot(jc.branches(model, "r", (1e-5, 1)))
    assert far.axes[0].get_ylim()[1] > 0.99e5
    assert far.axes[0].get_yscale() == "symlog"
    assert legend_labels(far) == ["stable equilibrium"]

    infinite = jc.plot(jc.branches(model, "r", (-1, 1)))
    assert "a branch runs off upward" in legend_labels(infinite)


def test_every_line_marker_and_band_is_in_the_legend(pictures):
    def draw(name):
        result, options = pictures[name]
        return jc.plot(result, **options)

    figures = {name: draw(name) for name in ("branches", "plane", "portrait", "shares")}
    for name, figure in figures.items():
        labels = {line.get_label() for axes in figure.axes for line in axes.lines}
        # A lone exponent is named by its axis, and an underscore marks a line with no label.
        named = {label for label in labels - {"λ₁"} if not label.startswith("_")}
        assert named <= set(legend_labels(figure))
        assert named or name in ("portrait", "shares")

    without_a_line = {
        "branches": {"maxima and minima", "range of the motion", "95% interval of λ₁"},
        "plane": {"direction of the flow"},
        "portrait": {"α = 0.5", "α = 0.6", "start"},
        "shares": {"an attractor appears"},
    }
    for name, labels in without_a_line.items():
        assert labels <= set(legend_labels(figures[name]))
    assert "transcritical" in legend_labels(figures["branches"])


def test_an_exponent_that_is_zero_looks_it():
    """The axis reaches 0.1 per period to each side, and these cycles have the period 2π."""
    scan = jc.scan(HOPF, vary={"mu": np.linspace(1, 2, 10)}, lyapunov=1)
    assert abs(scan.exponents).max() < 1e-4
    reach = 0.1 / (2 * np.pi)
    assert jc.plot(scan).axes[-1].get_ylim() == pytest.approx((-reach, reach), rel=0.1)


def test_an_oscillation_stands_out_beside_the_branches():
    scan = jc.scan(PREDATOR_PREY, vary={"K": np.linspace(0.5, 3, 200)})
    branches = jc.branches(PREDATOR_PREY, "K", (0.5, 3))
    figure = jc.plot(branches, over=scan, states="y", dpi=100)
    assert faults(figure) == []

    cycle = scan.sel(K=2.5, method="nearest")
    peak = (cycle.K.item(), cycle.maxima.sel(state="y")[0].item())
    column, row = figure.axes[1].transData.transform(peak).astype(int)
    pixels_upward = np.asarray(figure.canvas.buffer_rgba())[::-1, column, :3]
    brightness = pixels_upward.mean(axis=1) / 255
    assert (brightness[row - 3 : row + 4] < 0.3).sum() >= 2  # a thick line
    assert 0.5 < brightness[row - 8] < 0.95  # a pale band below it
    assert brightness[row + 8] == 1


def test_a_map_with_one_attractor_says_so_and_shows_it():
    starts = np.linspace(0.1, 0.2, 5)
    figure = jc.plot(jc.basins(HOPF, vary={"x": starts, "y": starts}, resilience=False))
    assert figure.legends[0].get_title().get_text() == "all 25 starts reach the same attractor"
    panel = figure.axes[0]
    for low, high in (panel.get_xlim(), panel.get_ylim()):
        assert low < -1 < 1 < high  # the attractor is the unit circle
    assert panel.images[0].get_array().min() > 200  # a pale ground


def lightness(colour):
    """Return the CIE lightness L* of an sRGB colour, from about 0 for black to 100 for white."""
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    luminance = linear @ [0.2126, 0.7152, 0.0722]
    return 116 * max(luminance, 0.0026) ** (1 / 3) - 16


def test_a_journals_figure_is_legible_in_grey():
    scan = jc.scan(CUBIC, vary={"r": np.linspace(-1, 1, 7)})
    scan["regime"].values[:] = list(jc.Regime)
    swatches = jc.plot(scan, journal=1).legends[0].legend_handles
    area_colours = [swatch.get_facecolor() for swatch in swatches]
    assert len(area_colours) == 7

    runs = jc.simulate(CUBIC, 1, 5, vary={"r": np.arange(6)})
    line_colours = [line.get_color() for line in jc.plot(runs, journal=2).axes[0].lines]
    assert len(line_colours) == 6

    for colours in (area_colours, line_colours):
        assert np.diff(sorted(map(lightness, colours))).min() > 7
