"""Curves of bifurcations in a plane of two parameters, with their special points."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from ..reading import BIFURCATIONS, category_names, json_attribute
from .branches import scale_of_span, stable_stretches
from .canvas import Canvas
from .palette import MARKER_ZORDER

if TYPE_CHECKING:
    import xarray as xr


class _Style(NamedTuple):
    """How a kind of curve is drawn. Its dashes tell it apart in grey."""

    colour: str
    dashes: Any


_SUBCRITICAL = "subcritical Hopf"
_STYLES = {
    BIFURCATIONS["fold"]: _Style("#0050a0", (0, (6, 1.5))),
    BIFURCATIONS["transcritical"]: _Style("#555555", (0, (6, 1.5, 1, 1.5))),
    BIFURCATIONS["pitchfork"]: _Style("#8c510a", (0, (6, 1.5, 1, 1.5, 1, 1.5))),
    BIFURCATIONS["hopf"]: _Style("#c0182f", "-"),
    _SUBCRITICAL: _Style("#c0182f", (0, (3, 1.5))),
    BIFURCATIONS["cycle_fold"]: _Style("#007a50", (0, (1, 1))),
    BIFURCATIONS["period_doubling"]: _Style("#7b2fa0", (0, (3, 1, 1, 1))),
}
_WIDTHS = {True: 1.4, False: 0.55}  # points, by whether an attractor changes there
_CASING = 1.2  # points of white round a line, which keep it clear on any colour of a chart

_MARKERS = {
    "cusp": "^",
    "bogdanov_takens": "o",
    "bautin": "s",
    "zero_hopf": "D",
    "double_hopf": "P",
}
_MARKER_SIZE = 5.5  # points


def curve_diagram(canvas: Canvas, result: "xr.Dataset") -> None:
    """Draw a result of `curves` on an empty plane."""
    panel = canvas.panel()
    spans = json_attribute(result, "spans")
    across, up = result["parameter"].values
    canvas.set_x_axis(canvas.words.quantity(across), spans[across], scale_of_span(*spans[across]))
    panel.set_ylabel(canvas.words.quantity(up))
    if (scale := scale_of_span(*spans[up])) != "linear":
        panel.set_yscale(scale)
    canvas.extent(panel).margin = 0
    canvas.extent(panel).include(spans[up])
    draw_curves(canvas, panel, result, is_over_chart=False)


def draw_curves(canvas: Canvas, panel: Any, result: "xr.Dataset", *, is_over_chart: bool) -> None:
    """Draw the curves and their special points. A curve is thin where no attractor changes."""
    values = result["curve_value"].values
    is_step = np.isfinite(values[:, 1:, 0])
    lyapunov = np.nan_to_num(result["curve_lyapunov"].values)
    kinds = np.array([BIFURCATIONS[kind] for kind in category_names(result["curve_kind"])], object)
    names = np.where(lyapunov[:, 1:] + lyapunov[:, :-1] > 0, _SUBCRITICAL, kinds[:, None])

    for name, style in _STYLES.items():
        look = {"color": canvas.palette.chosen_or(name, style.colour), "linestyle": style.dashes}
        stretches = stable_stretches(result["curve_attracting"].values, is_step & (names == name))
        for attracts, curve, stretch in stretches:
            width = _WIDTHS[attracts]
            (line,) = panel.plot(*values[curve, stretch].T, linewidth=width, **look)
            line.set_zorder(2 + attracts)
            if is_over_chart and attracts:
                line.set_path_effects([withStroke(linewidth=width + _CASING, foreground="white")])
            if not attracts:
                canvas.add_note("on a thin line, no attractor changes")
            canvas.add_to_legend(Line2D([], [], linewidth=_WIDTHS[True], **look), name)
    _mark_special_points(canvas, panel, result)


def _mark_special_points(canvas: Canvas, panel: Any, result: "xr.Dataset") -> None:
    kinds = category_names(result["special_kind"])
    for kind, marker in _MARKERS.items():
        if (kinds == kind).any():
            (handle,) = panel.plot(
                *result["special_value"].values[kinds == kind].T,
                marker,
                color=canvas.palette.foreground,
                markerfacecolor=canvas.palette.background,
                markersize=_MARKER_SIZE,
                zorder=MARKER_ZORDER,
            )
            canvas.add_to_legend(handle, BIFURCATIONS[kind])
