"""Equilibria and persistence: eigenvalues, invasion rates, and maps of the outcome."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle

from ..outcomes import member_outcomes
from ..reading import category_names, state_names
from .axes import VariedAxis
from .canvas import Canvas
from .chart import cell_values, chart_panel, colour_band
from .fitting import POINTS_PER_INCH, line_count, wrapped
from .legend import swatch
from .palette import OTHERS, WHITE

if TYPE_CHECKING:
    import xarray as xr

_MAX_IN_LEGEND = 16  # further outcomes or equilibria share one entry
_ZERO_LINE_WIDTH = 0.5  # points

# The eigenvalues.
_EIGENVALUES_SIZE = (5.4, 3.9)  # inches
_MARKERS = "osD^v<>p"
_MAX_COORDINATES = 6  # of an equilibrium in the legend, so that its entry stays short
_UNNAMED_DOTS: dict[str, Any] = {"color": OTHERS, "markersize": 3, "zorder": 1}

# The invasion rates.
_BARS_WIDTH = 5.6  # inches
_BARS_BASE_HEIGHT = 1.0  # inches, for the horizontal axis and its label
_BAR_HEIGHT = 0.19  # inches, which is also one line of a label
_MAX_BARS_HEIGHT = 60  # inches, which bounds the pixels however many sets the boundary has
_GROUP_GAP = 0.7  # between the bars of two sets, in heights of a bar
_GROUP_LABEL_WIDTH = 0.4  # as a share of the figure's
_VALUE_PADDING = 3  # points between a bar and its value
_VALUE_MARGIN = 0.35  # of the range of the rates, on each side, to hold the values


def outcome_map(canvas: Canvas, result: "xr.Dataset", axes: list[VariedAxis], flag: str) -> None:
    """Colour each member by its outcome, along one axis or over two.

    The outcome is the verdict on persistence, or else which equilibria have the `flag`: the
    variable `"stable"` or `"exists"`.
    """
    outcomes = member_outcomes(result, flag, canvas.words.name)
    names, index, counts = np.unique(outcomes, return_inverse=True, return_counts=True)
    colours = _explained_colours(canvas, names, counts)
    if len(axes) == 2:
        x, y = axes
        index_by_member = result["status"].copy(data=index.reshape(result["status"].shape))
        image = colours[cell_values(index_by_member, x, y)]
        chart_panel(canvas, x, y).pcolormesh(x.edges, y.edges, image, rasterized=True)
    else:
        colour_band(canvas, axes[0], colours[index])


def _explained_colours(canvas: Canvas, names: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return a colour for each outcome, and add them to the legend. The rarest share a grey."""
    palette = canvas.palette
    fixed_colours = {
        "persistent": palette.named("equilibrium"),
        "not persistent": palette.named("chaotic"),
        "undecided": palette.named("undecided"),
        "failed": palette.named("failed"),
        "none stable": WHITE,
        "none found": WHITE,
    }
    commonest = np.sort(np.argsort(-counts, kind="stable")[:_MAX_IN_LEGEND])
    in_series = [i for i in commonest if names[i] not in fixed_colours]
    colours = np.full((len(names), 3), OTHERS)
    for i in commonest:
        colours[i] = fixed_colours.get(names[i]) or palette.series(in_series.index(i))
        canvas.add_to_legend(swatch(colours[i]), names[i])
    if len(commonest) < len(names):
        canvas.add_to_legend(swatch(OTHERS), f"{len(names) - len(commonest)} rarer outcomes")
    return colours


def eigenvalue_plane(canvas: Canvas, result: "xr.Dataset") -> None:
    """Draw the eigenvalues in the complex plane, with a marker for each equilibrium."""
    panel = canvas.panel(_EIGENVALUES_SIZE)
    n = len(state_names(result))
    points = result["point"].values.reshape(-1, n)
    eigenvalues = result["eigenvalues"].values.reshape(-1, result["eigenvalues"].shape[-1])
    if "lag" in result:  # The last of the rightmost roots may be one of a pair.
        eigenvalues = np.hstack([eigenvalues, eigenvalues[:, -1:].conj()])
    for i, point in enumerate(points[:_MAX_IN_LEGEND]):
        (markers,) = panel.plot(
            eigenvalues[i].real,
            eigenvalues[i].imag,
            _MARKERS[i % len(_MARKERS)],
            color=canvas.palette.line(i)["color"],
            markerfacecolor="none",
            label=f"{i}: ({_coordinates(point)})",
        )
        canvas.add_to_legend(markers)
    unnamed = eigenvalues[_MAX_IN_LEGEND:]
    if len(unnamed):
        (dots,) = panel.plot(unnamed.real.ravel(), unnamed.imag.ravel(), ".", **_UNNAMED_DOTS)
        canvas.add_to_legend(dots, f"{len(unnamed)} more equilibria")
    border = {"color": canvas.palette.foreground, "linewidth": _ZERO_LINE_WIDTH}
    if result.attrs.get("discrete"):
        panel.add_patch(Circle((0, 0), 1, fill=False, **border))
        panel.set(xlabel="real part of a multiplier", ylabel="imaginary part")
        panel.set_aspect("equal", adjustable="datalim")
        return
    panel.axvline(0, **border)
    what = "a characteristic root" if "lag" in result else "an eigenvalue"
    panel.set_xlabel(canvas.words.rate(f"real part of {what}"))
    panel.set_ylabel(canvas.words.rate("imaginary part"))


def _coordinates(point: np.ndarray) -> str:
    """Return a point's first coordinates as text."""
    texts = [f"{value:.3g}" for value in point[:_MAX_COORDINATES]]
    if len(point) > _MAX_COORDINATES:
        texts.append("...")
    return ", ".join(texts)


def invasion_bars(canvas: Canvas, result: "xr.Dataset") -> None:
    """Draw the absent species' invasion rates as a group of bars for each set on the boundary."""
    species = np.array([canvas.words.name(state) for state in state_names(result)], object)
    is_absent = result["boundary_absent"].values.reshape(-1, len(species))
    rates = result["invasion_rate"].values.reshape(is_absent.shape)[is_absent]
    errors = np.nan_to_num(result["invasion_rate_error"].values.reshape(is_absent.shape)[is_absent])
    sets = np.flatnonzero(is_absent.any(axis=1))
    regimes = category_names(result["boundary_regime"])
    labels = [_set_label(canvas, i, species[~is_absent[i]], regimes[i]) for i in sets.tolist()]

    # Heights are in bars, from the top. A group is as tall as its bars or as its label's lines.
    can_invade = is_absent[sets]
    bar_counts = can_invade.sum(axis=1)
    heights = np.maximum(bar_counts, [line_count(label) for label in labels]) + _GROUP_GAP
    middles = np.cumsum(heights) - heights / 2
    group, invader = np.nonzero(can_invade)
    rank_in_group = np.cumsum(can_invade, axis=1)[group, invader]
    positions = middles[group] + rank_in_group - (bar_counts[group] + 1) / 2

    figure_height = min(_BARS_BASE_HEIGHT + _BAR_HEIGHT * heights.sum(), _MAX_BARS_HEIGHT)
    panel = canvas.panel((_BARS_WIDTH, figure_height), keep_height=True)
    colours = [canvas.palette.series(number) for number in invader.tolist()]
    bars = panel.barh(positions, rates, xerr=errors, color=colours)
    values = [f"{rate:z.3g}" for rate in rates]
    panel.bar_label(bars, values, padding=_VALUE_PADDING, fontsize="small")

    for number in np.unique(invader):
        canvas.add_to_legend(swatch(canvas.palette.series(number)), species[number])
    if errors.any():
        canvas.add_to_legend(bars.errorbar, "error")
    verdict = member_outcomes(result)[0]
    canvas.add_note(f"{verdict}; the invader is")

    panel.set_yticks(middles, labels)
    panel.axvline(0, color=canvas.palette.foreground, linewidth=_ZERO_LINE_WIDTH)
    panel.use_sticky_edges = False  # or the margin would stop at the bars' foot
    panel.margins(x=_VALUE_MARGIN)
    panel.set_xlabel(canvas.words.rate("invasion rate"))
    panel.set_ylim(max(heights.sum(), 1), 0)


def _set_label(canvas: Canvas, number: int, residents: np.ndarray, regime: str) -> str:
    """Return the wrapped label of a set on the boundary."""
    font = FontProperties(size=rcParams["ytick.labelsize"])
    room = _GROUP_LABEL_WIDTH * POINTS_PER_INCH * canvas.figure_width(_BARS_WIDTH)
    return wrapped(f"{number}: {' + '.join(residents) or 'no species'}, {regime}", font, room)
