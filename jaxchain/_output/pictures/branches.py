"""Equilibria along a parameter: as branches with their bifurcations, or as dots."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.lines import Line2D

from ..reading import bifurcation_name, category_names, json_attribute
from .angles import wraps_round
from .axes import VariedAxis
from .canvas import Canvas
from .palette import MARKER_ZORDER

if TYPE_CHECKING:
    import xarray as xr

Handles = dict[str, Any]
"""Entries for the legend, by their labels."""

_STABLE = "stable equilibrium"
_NOT_STABLE = "not stable"
_STABLE_LINE = {"linewidth": 1.6, "linestyle": "-", "zorder": 3, "label": _STABLE}
_NOT_STABLE_LINE = {"linewidth": 0.9, "linestyle": (0, (4, 2)), "zorder": 2, "label": _NOT_STABLE}
_MARKERS = {"fold": "o", "hopf": "s", "transcritical": "D", "pitchfork": "^", "degenerate": "X"}
_MARKERS |= {"flip": "v", "neimark_sacker": "p"}
_MARKER_SIZE = 5  # points
_MIN_LOG_RATIO = 50  # a parameter whose span is wider than this ratio gets a logarithmic axis

# A panel's bulk is the magnitude that its branches reach over all but these outer shares of the
# parameter's range. The next three limits are multiples of the bulk.
_BULK_QUANTILES = (0.01, 0.99)
_FLATTENING_REACH = 20  # a branch that reaches further makes the axis logarithmic beyond the bulk
_RUNAWAY_REACH = 1000  # such a branch is on its way to infinity, and no axis could hold it
_RUNAWAY_CUTOFF = 2  # the axis then ends here, and an arrow marks each branch that goes on

# For each direction: its sign, the arrow's marker, and its height as a share of the panel's.
_ARROWS = {"upward": (1, "2", 0.97), "downward": (-1, "1", 0.03)}
_ARROW_SIZE = 7  # points

# Equilibria as dots. The sizes are in points, and are those of an equilibrium that is not stable.
_MAX_VALUES_WITH_LARGE_DOTS = 200  # the dots of more values would run together
_LARGE_DOT = 2.5
_SMALL_DOT = 1
_LEGEND_DOT = 5
_STABLE_DOT_FACTOR = 2  # so that stability does not rest on colour alone


def branch_diagram(canvas: Canvas, result: "xr.Dataset", states: list[str]) -> None:
    """Draw a result of `branches`, with a panel for each state."""
    on_a_panel_each(canvas, result, states, draw_branches)


def on_a_panel_each(
    canvas: Canvas,
    result: "xr.Dataset",
    states: list[str],
    draw: Callable[[Canvas, list[Any], "xr.Dataset", list[str]], None],
) -> None:
    """Make a panel for each state along the result's parameter, and let `draw` fill them."""
    panels = canvas.stack(states)
    for panel, state in zip(panels, states, strict=True):
        panel.set_ylabel(canvas.words.quantity(state))
    draw(canvas, panels, result, states)
    set_parameter_axis(canvas, result)


def set_parameter_axis(canvas: Canvas, result: "xr.Dataset") -> None:
    """Make the horizontal axis the range over which the branches were followed."""
    span = json_attribute(result, "span")
    canvas.set_x_axis(canvas.words.quantity(result.attrs["parameter"]), span, scale_of_span(*span))


def scale_of_span(low: float, high: float) -> str:
    """Return the scale of the axis for a parameter's range."""
    return "log" if 0 < _MIN_LOG_RATIO * low < high else "linear"


def draw_branches(
    canvas: Canvas, panels: list[Any], result: "xr.Dataset", states: list[str]
) -> None:
    """Draw the branches and their special points on existing panels, one for each state."""
    handles: Handles = {}
    for panel, state in zip(panels, states, strict=True):
        handles |= draw_equilibria(canvas, panel, result, state)
        handles |= _draw_special_points(canvas, panel, result, state)
        handles |= _fit_vertical_axis(canvas, panel, result, state)
    # The two kinds of line come first, and the markers follow by the alphabet.
    lines = [label for label in (_STABLE, _NOT_STABLE) if label in handles]
    for label in lines + sorted(handles.keys() - lines):
        canvas.add_to_legend(handles[label], label)


def _line_style(canvas: Canvas, is_stable: bool) -> dict[str, Any]:
    if is_stable:
        return {"color": canvas.palette.named("stable"), **_STABLE_LINE}
    return {"color": canvas.palette.named("unstable"), **_NOT_STABLE_LINE}


def draw_equilibria(canvas: Canvas, panel: Any, result: "xr.Dataset", state: str) -> Handles:
    """Draw one state along each branch, solid where it is stable and dashed where it is not."""
    values = result["branch_value"].values
    points = result["branch_point"].sel(state=state).values
    is_drawn_step = np.isfinite(values[:, 1:])
    if state in json_attribute(result, "angles"):
        is_drawn_step &= ~wraps_round(points)

    handles = {}
    stable = result["branch_stable"].values
    for is_stable, branch, stretch in stable_stretches(stable, is_drawn_step):
        style = _line_style(canvas, is_stable)
        (line,) = panel.plot(values[branch, stretch], points[branch, stretch], **style)
        handles[style["label"]] = line
    return handles


def stable_stretches(
    is_stable_point: np.ndarray, is_drawn_step: np.ndarray
) -> Iterator[tuple[bool, int, slice]]:
    """Yield the stability, the branch and the points of each stretch. Stable ones come first."""
    # A step is stable if either end is, because a bifurcation itself is not.
    is_stable_step = is_stable_point[:, :-1] | is_stable_point[:, 1:]
    for is_stable in (True, False):
        for branch, is_chosen in enumerate(is_drawn_step & (is_stable_step == is_stable)):
            for stretch in _stretches(is_chosen):
                yield is_stable, branch, stretch


def _stretches(is_chosen_step: np.ndarray) -> list[slice]:
    """Return the points of each unbroken run of chosen steps. Step `i` starts at point `i`."""
    changes = np.flatnonzero(np.diff(is_chosen_step, prepend=False, append=False))
    return [slice(first, last + 1) for first, last in changes.reshape(-1, 2)]


def _draw_special_points(canvas: Canvas, panel: Any, result: "xr.Dataset", state: str) -> Handles:
    """Mark each bifurcation. The marker's shape tells its kind, and its fill the criticality."""
    palette = canvas.palette
    fills = {"subcritical": palette.foreground, "undecided": "grey"}
    handles = {}
    for value, point, kind, criticality in zip(
        result["special_value"].values,
        result["special_point"].sel(state=state).values,
        category_names(result["special_kind"]),
        category_names(result["special_criticality"]),
        strict=True,
    ):
        label = bifurcation_name(kind, criticality)
        (handles[label],) = panel.plot(
            value,
            point,
            _MARKERS[kind],
            label=label,
            color=palette.foreground,
            markerfacecolor=fills.get(criticality, palette.background),
            markersize=_MARKER_SIZE,
            zorder=MARKER_ZORDER,
        )
    return handles


def _fit_vertical_axis(canvas: Canvas, panel: Any, result: "xr.Dataset", state: str) -> Handles:
    """Make the panel hold every special point and every branch, or mark one that runs away."""
    values = result["branch_value"].values
    points = result["branch_point"].sel(state=state).values
    extent = canvas.extent(panel)
    extent.include(result["special_point"].sel(state=state).values)
    extent.include(_bulk_range(values, points))
    # The extent may also hold a scan that lies under the branches.
    bulk = max(abs(extent.low), abs(extent.high))
    reach = np.nanmax(abs(points), initial=0)

    if bulk > 0 and reach > _RUNAWAY_REACH * bulk:
        cutoff = _RUNAWAY_CUTOFF * bulk
        extent.include(points[abs(points) <= cutoff])
        return _mark_runaways(canvas, panel, values, points, cutoff)
    if bulk > 0 and reach > _FLATTENING_REACH * bulk and panel.get_yscale() == "linear":
        power_of_ten = 10 ** np.floor(np.log10(bulk))
        panel.set_yscale("symlog", linthresh=power_of_ten)
    extent.include(points)
    return {}


def _bulk_range(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the range of the points without their outliers, or nothing if there is no step.

    Each point counts as much as the stretch of the parameter that its step covers. A branch that
    shoots off near one value has many points there, but they weigh little.
    """
    widths = np.nan_to_num(abs(np.diff(values, axis=1, append=np.nan)))
    has_width = widths > 0
    if not has_width.any():
        return np.empty(0)
    return np.quantile(
        points[has_width], _BULK_QUANTILES, weights=widths[has_width], method="inverted_cdf"
    )


def _mark_runaways(
    canvas: Canvas, panel: Any, values: np.ndarray, points: np.ndarray, cutoff: float
) -> Handles:
    """Put an arrow at the panel's edge where each branch that passes `cutoff` goes furthest."""
    style: dict[str, Any] = {"color": canvas.palette.foreground, "markersize": _ARROW_SIZE}
    handles = {}
    for direction, (sign, marker, height) in _ARROWS.items():
        outward = np.nan_to_num(sign * points)
        for branch in np.flatnonzero((outward > cutoff).any(axis=1)):
            furthest = values[branch, outward[branch].argmax()]
            panel.plot(furthest, height, marker, transform=panel.get_xaxis_transform(), **style)
            handle = Line2D([], [], marker=marker, linestyle="none", **style)
            handles[f"a branch runs off {direction}"] = handle
    return handles


def equilibrium_dots(
    canvas: Canvas, result: "xr.Dataset", x: VariedAxis, states: list[str]
) -> None:
    """Draw a result of `equilibria`, with a dot for each equilibrium at each varied value."""
    panels = canvas.stack(states)
    stability = x.rows(result["stable"])
    values = np.broadcast_to(x.values[:, None], stability.shape)
    size = _SMALL_DOT if len(x.values) > _MAX_VALUES_WITH_LARGE_DOTS else _LARGE_DOT
    for panel, state in zip(panels, states, strict=True):
        points = x.rows(result["point"].sel(state=state))
        for is_stable in (True, False):
            line = _line_style(canvas, is_stable)
            style = {name: line[name] for name in ("color", "label", "zorder")}
            style |= {"marker": ".", "linestyle": "none", "markeredgewidth": 0}
            factor = _STABLE_DOT_FACTOR if is_stable else 1
            chosen = stability == is_stable
            panel.plot(values[chosen], points[chosen], markersize=factor * size, **style)
            canvas.add_to_legend(Line2D([], [], markersize=factor * _LEGEND_DOT, **style))
        canvas.extent(panel).include(points)
        panel.set_ylabel(canvas.words.quantity(state))
    x.set_horizontal(canvas, panels)
