"""Cycles along a parameter: their extremes beside the equilibria, or their periods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..reading import BIFURCATIONS, category_names, json_attribute
from .angles import wraps_round
from .branches import (
    Handles,
    draw_equilibria,
    on_a_panel_each,
    set_parameter_axis,
    stable_stretches,
)
from .canvas import Canvas
from .palette import MARKER_ZORDER

if TYPE_CHECKING:
    import xarray as xr

_LINES: dict[bool, dict[str, Any]] = {
    True: {"linewidth": 1.3, "linestyle": "-", "zorder": 3.5, "label": "stable cycle"},
    False: {"linewidth": 0.6, "linestyle": (0, (2, 1.5)), "zorder": 2.5, "label": "unstable cycle"},
}

_MARKERS = {
    "hopf": "s",
    "cycle_fold": "o",
    "period_doubling": "v",
    "torus": "p",
    "cycle_branch": "D",
    "homoclinic": "*",
}
_MARKER_SIZE = 4  # points
_STAR_SIZE = 7  # A star looks much smaller than its size.
_MARKER_EDGE = 0.6
_MIN_LOG_RATIO = 10  # periods that differ by more than this factor get a logarithmic axis


def cycle_diagram(canvas: Canvas, result: "xr.Dataset", states: list[str]) -> None:
    """Draw a result of `cycles`, with a panel for each state."""
    on_a_panel_each(canvas, result, states, draw_cycles)


def draw_cycles(
    canvas: Canvas,
    panels: list[Any],
    result: "xr.Dataset",
    states: list[str],
    sides: Sequence[str] = ("min", "max"),
) -> None:
    """Draw the equilibria, and these extremes of the cycles, on a panel for each state.

    Bifurcations are marked on the last of the `sides` only. A map has all its iterates drawn.
    """
    equilibria = {f"equilibrium_{name}": f"branch_{name}" for name in ("value", "point", "stable")}
    handles: Handles = {}
    for panel, state in zip(panels, states, strict=True):
        handles |= draw_equilibria(
            canvas, panel, result[list(equilibria)].rename(equilibria), state
        )
        is_rotating = _is_rotating(result, state)
        extremes = [result[f"branch_{side}"].sel(state=state) for side in sides]
        lines = [np.where(is_rotating, np.nan, heights) for heights in extremes]
        marked = lines[-1]
        if result.attrs.get("discrete"):
            lines = list(result["branch_orbit"].sel(state=state).transpose("sample", ...).values)
        for heights in lines:
            handles |= _draw_lines(canvas, panel, result, heights, state)
        handles |= _mark_bifurcations(canvas, panel, result, marked)
        # An unstable equilibrium may run off to infinity, and is shown only beside the rest.
        points = result["equilibrium_point"].sel(state=state).values
        is_shown = result["equilibrium_stable"].values | (result.sizes["branch"] == 0)
        canvas.extent(panel).include(points[is_shown])
    _explain(canvas, handles)


def period_diagram(canvas: Canvas, result: "xr.Dataset") -> None:
    """Draw the period along each branch."""
    (panel,) = canvas.stack(["period"])
    periods = result["branch_period"].values
    if np.nanmax(periods, initial=0) > _MIN_LOG_RATIO * np.nanmin(periods, initial=np.inf):
        panel.set_yscale("log")
    handles = _draw_lines(canvas, panel, result, periods)
    _explain(canvas, handles | _mark_bifurcations(canvas, panel, result, periods))
    panel.set_ylabel("period")
    set_parameter_axis(canvas, result)


def _is_rotating(result: "xr.Dataset", state: str) -> np.ndarray:
    """Return on which cycles a state is an angle that goes all round, and so has no extremes."""
    swing = (result["branch_max"] - result["branch_min"]).sel(state=state).values
    goes_round = (swing > 2 * np.pi) | np.isclose(swing, 2 * np.pi)
    return np.asarray(goes_round & (state in json_attribute(result, "angles")))


def _draw_lines(
    canvas: Canvas, panel: Any, result: "xr.Dataset", heights: np.ndarray, state: str = ""
) -> Handles:
    """Draw `heights[branch, step]`, solid where the cycle is stable and dashed where it is not."""
    values = result["branch_value"].values
    is_drawn = np.isfinite(heights[:, 1:] + heights[:, :-1])
    if result.attrs.get("discrete") and state in json_attribute(result, "angles"):
        is_drawn &= ~wraps_round(heights)
    handles = {}
    for is_stable, branch, stretch in stable_stretches(result["branch_stable"].values, is_drawn):
        style = _LINES[is_stable]
        colour = canvas.palette.named(style["label"])
        (line,) = panel.plot(
            values[branch, stretch], heights[branch, stretch], color=colour, **style
        )
        handles[line.get_label()] = line
    canvas.extent(panel).include(heights)
    return handles


def _mark_bifurcations(
    canvas: Canvas, panel: Any, result: "xr.Dataset", heights: np.ndarray
) -> Handles:
    """Mark each bifurcation at its step's height. The marker's shape tells its kind."""
    kinds = category_names(result["special_kind"])
    numbers, rows = np.nonzero(result["special_branch"].values[:, None] == result["branch"].values)
    steps = result["special_step"].values[numbers]
    handles = {}
    for kind, marker in _MARKERS.items():
        label = BIFURCATIONS[kind]
        is_chosen = kinds[numbers] == kind
        if is_chosen.any():
            (handles[label],) = panel.plot(
                result["special_value"].values[numbers[is_chosen]],
                heights[rows[is_chosen], steps[is_chosen]],
                marker,
                label=label,
                color=canvas.palette.foreground,
                markerfacecolor=canvas.palette.background,
                markersize=_STAR_SIZE if marker == "*" else _MARKER_SIZE,
                markeredgewidth=_MARKER_EDGE,
                zorder=MARKER_ZORDER,
            )
    return handles


def _explain(canvas: Canvas, handles: Handles) -> None:
    """Put the lines into the legend, and then the markers."""
    for label in sorted(handles, key=lambda label: handles[label].get_linestyle() == "None"):
        name = "unstable equilibrium" if label == "not stable" else label
        canvas.add_to_legend(handles[label], name)
