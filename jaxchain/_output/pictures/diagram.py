"""Bifurcation diagrams, and the return map or the Poincaré section of a single run.

Throughout, `shown` names the variables of a scan that are drawn: `["maxima"]`, `["minima"]`, both,
or `["points"]` for those of a section or a strobe.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..._categories import Regime
from ..reading import has_event_points
from .axes import VariedAxis
from .canvas import Canvas
from .density import Density
from .exponents import draw_exponents, exponent_groups
from .outcomes import OutcomeKey

if TYPE_CHECKING:
    import xarray as xr

# A diagram is shaded from this many parameter values on. With fewer, dots read better.
_MIN_SHADED_VALUES = 150
_MAX_DOTS = 200_000  # more are slow to draw, and are shaded however few the parameter values are
_MAX_VECTOR_DOTS = 2000  # more are stored as pixels, to keep a PDF small

# Dots are as large as they can be without running together. Their sizes are in points.
_SMALL_DOT = 1.5
_MEDIUM_DOT = 3.5
_LARGE_DOT = 7
_CROWDED_DOTS_PER_VALUE = 10  # from this mean number above each parameter value on, dots are small
_MAX_VALUES_WITH_LARGE_DOTS = 25
_RUN_DOT = 2  # for a single run that has many points
_MAX_LARGE_DOTS_OF_RUN = 50

# Thicknesses, relative to the usual one.
_USUAL_WEIGHT = 1.0
_WEIGHT_BESIDE_BRANCHES = 2  # so that a cycle's extremes hold their own beside the branches
_WEIGHT_UNDER_A_SWEEP = 2.5  # so that the first sweep is still seen under the second

# The widths in points of the lines that stand for points in the legend.
_KEY_WIDTH = 2
_KEY_WIDTH_BESIDE_BRANCHES = 1.2

_RANGE_STRENGTH = 0.35  # of the colour of the band between minima and maxima
_RANGE_ZORDER = 0.5  # under everything else
_RUN_SIZE = (4.6, 4.0)  # inches


def bifurcation_diagram(
    canvas: Canvas,
    result: "xr.Dataset",
    x: VariedAxis,
    states: list[str],
    shown: list[str],
    *,
    under_branches: bool = False,
) -> list[Any]:
    """Draw a strip of regimes, a panel for each state, and the Lyapunov exponents if there are any.

    With no `states`, the picture shows the regimes and the exponents alone. `under_branches` says
    that branches of equilibria will be drawn on top. Returns the panels of the states.
    """
    if result.attrs.get("discrete"):  # A map's maxima and minima are the same.
        shown = shown[:1]
    result = result.isel({x.dim: x.order})
    x = x.sorted()
    groups = _exponent_panels(canvas, result, len(states))
    panels = canvas.stack(states + ["exponents"] * len(groups), strip=True)
    state_panels = panels[: len(states)]

    _draw_regimes(canvas, result, x)
    for panel, state in zip(state_panels, states, strict=True):
        cloud = _Cloud(canvas, panel, x)
        label = canvas.words.quantity(state)
        if under_branches:
            _draw_under_branches(canvas, cloud, result, state, shown)
        else:
            _draw_peaks(canvas, cloud, result, state, shown)
            label += f", {_description(result, shown)}"
        if cloud.is_empty:
            _say_no_points(panel)
        panel.set_ylabel(label)
    for panel, group in zip(panels[len(states) :], groups, strict=True):
        draw_exponents(canvas, panel, result, x, group)
    x.set_horizontal(canvas, panels)
    return state_panels


def _exponent_panels(canvas: Canvas, result: "xr.Dataset", state_count: int) -> list[range]:
    """Return the numbers of the exponents in each panel that there is room for."""
    if "exponents" not in result:
        return []
    groups = exponent_groups(result, keep_all=not state_count)
    room = canvas.room_for(len(groups), after=state_count)
    if 0 < room < len(groups):
        return [range(groups[-1].stop)]
    return groups[:room]


def _draw_regimes(canvas: Canvas, result: "xr.Dataset", x: VariedAxis) -> None:
    """Fill the strips, with a row for each start or direction of a sweep."""
    key = OutcomeKey(canvas, result)
    index = x.columns(key.index)
    for strip in canvas.strips:
        key.paint(strip, x.edges, np.arange(len(index) + 1.0), index)
    key.explain()


class _Cloud:
    """The points in one panel of a diagram. Few are drawn as dots, and many as a `Density`."""

    def __init__(self, canvas: Canvas, panel: Any, x: VariedAxis) -> None:
        self.is_empty = True
        self.x = x
        self._panel = panel
        self._extent = canvas.extent(panel)
        self._density = Density(panel, x.values)

    def add_points(self, peaks: "xr.DataArray", colour: Any, weight: float) -> None:
        """Draw all values of a variable, `weight` times as thick as usual."""
        values = self.x.rows(peaks)
        self._extent.include(values)
        is_finite = np.isfinite(values)
        count = int(is_finite.sum())
        if not count:
            return
        self.is_empty = False
        if len(values) < _MIN_SHADED_VALUES and count <= _MAX_DOTS:
            x = np.broadcast_to(self.x.values[:, None], values.shape)
            self._panel.plot(
                x[is_finite],
                values[is_finite],
                ".",
                color=colour,
                markersize=_dot_size(count, len(values)) * weight**0.5,
                markeredgewidth=0,
                rasterized=count > _MAX_VECTOR_DOTS,
            )
        else:
            self._density.add_layer(values, colour, weight)
            if not self._is_shaded():
                self._panel.add_image(self._density)

    def add_band(self, ends: np.ndarray, colour: Any) -> None:
        """Shade from `ends[0]` to `ends[1]`, under the points that have been added."""
        if self._is_shaded():
            self._density.set_band(ends, colour)
        else:
            self._panel.fill_between(
                self.x.values, *ends, step="mid", color=colour, linewidth=0, zorder=_RANGE_ZORDER
            )

    def _is_shaded(self) -> bool:
        return self._density in self._panel.images


def _dot_size(dot_count: int, value_count: int) -> float:
    """Return the size of so many dots above so many parameter values."""
    if dot_count >= _CROWDED_DOTS_PER_VALUE * value_count:
        return _SMALL_DOT
    if value_count > _MAX_VALUES_WITH_LARGE_DOTS:
        return _MEDIUM_DOT
    return _LARGE_DOT


def _sweeps(result: "xr.Dataset") -> dict[str, "xr.Dataset"]:
    """Return each direction of a sweep by its name in the legend, or else the whole scan."""
    if "direction" not in result.dims:
        return {"": result}
    return {
        f"swept {direction}": result.sel(direction=direction)
        for direction in result["direction"].values
    }


def _draw_peaks(
    canvas: Canvas, cloud: _Cloud, result: "xr.Dataset", state: str, shown: list[str]
) -> None:
    """Draw one state's peaks, with a colour for each variable and each direction of a sweep."""
    sweeps = _sweeps(result)
    for sweep_number, (sweep_name, sweep) in enumerate(sweeps.items()):
        is_covered = sweep_number == 0 and len(sweeps) > 1
        weight = _WEIGHT_UNDER_A_SWEEP if is_covered else _USUAL_WEIGHT
        for variable_number, variable in enumerate(shown):
            if len(sweeps) == 1 and len(shown) == 1:
                colour = canvas.palette.ink(state)
            else:
                colour = canvas.palette.series(sweep_number * len(shown) + variable_number)
                parts = [variable, sweep_name] if len(shown) > 1 else [sweep_name]
                handle = Line2D([], [], color=colour, linewidth=_KEY_WIDTH)
                canvas.add_to_legend(handle, ", ".join(filter(None, parts)))
            cloud.add_points(sweep[variable].sel(state=state), colour, weight)


def _draw_under_branches(
    canvas: Canvas, cloud: _Cloud, result: "xr.Dataset", state: str, shown: list[str]
) -> None:
    """Draw one state's peaks in a single colour, which leaves the other colours to the branches.

    Only cycles are drawn thick. So an equilibrium's line disappears under its branch, and chaos
    keeps its detail.
    """
    colour = canvas.palette.ink(state)
    handle = Line2D([], [], color=colour, linewidth=_KEY_WIDTH_BESIDE_BRANCHES)
    canvas.add_to_legend(handle, _description(result, shown))
    for sweep in _sweeps(result).values():
        is_periodic = sweep["regime"] == Regime.periodic
        for variable in shown:
            peaks = sweep[variable].sel(state=state)
            cloud.add_points(peaks.where(~is_periodic), colour, _USUAL_WEIGHT)
            cloud.add_points(peaks.where(is_periodic), colour, _WEIGHT_BESIDE_BRANCHES)
    has_one_run_per_value = result["status"].size == len(cloud.x.values)
    if shown == ["maxima", "minima"] and has_one_run_per_value:
        _shade_range(canvas, cloud, result.sel(state=state))


def _shade_range(canvas: Canvas, cloud: _Cloud, result: "xr.Dataset") -> None:
    """Shade from the least value to the greatest, so that oscillations stand out from branches."""
    least = np.fmin.reduce(cloud.x.rows(result["minima"]), axis=1)
    greatest = np.fmax.reduce(cloud.x.rows(result["maxima"]), axis=1)
    if (greatest > least).any():
        colour = canvas.palette.tint(canvas.palette.named("periodic"), _RANGE_STRENGTH)
        cloud.add_band(np.array([least, greatest]), colour)
        canvas.add_to_legend(Patch(facecolor=colour), "range of the motion")


def single_run(canvas: Canvas, result: "xr.Dataset", states: list[str], shown: list[str]) -> None:
    """Draw a section's points in the plane of two states, or each peak against the one before."""
    is_section = shown == ["points"]
    is_plane = is_section and len(states) > 1
    panel = canvas.panel(_RUN_SIZE, name=states[1] if is_plane else states[0])
    values = result[shown[0]].transpose(..., "state", "point" if is_section else "peak")
    x = values.sel(state=states[0]).values
    x_label = canvas.words.quantity(states[0])
    if is_plane:
        y = values.sel(state=states[1]).values
        y_label = canvas.words.quantity(states[1])
    else:
        x = x.reshape(-1, x.shape[-1])
        y = _next_peaks(result, states[0], x)
        x_label += f", {_description(result, shown[:1])}"
        y_label = "the next one"

    count = np.isfinite(y).sum()
    size = _RUN_DOT if count > _MAX_LARGE_DOTS_OF_RUN else _LARGE_DOT
    panel.plot(x.ravel(), y.ravel(), ".", color=canvas.palette.ink(), markersize=size)
    canvas.extent(panel, "x").include(x)
    canvas.extent(panel, "y").include(y)
    panel.set(xlabel=x_label, ylabel=y_label)
    if not count:
        _say_no_points(panel)


def _next_peaks(result: "xr.Dataset", state: str, peaks: np.ndarray) -> np.ndarray:
    """Return the peak that follows each one, or NaN. `peaks` has a row for each run."""
    following = np.column_stack([peaks[:, 1:], np.full(len(peaks), np.nan)])
    if result.attrs.get("record") == "auto":
        # Then a cycle is stored only once, and its first peak follows its last.
        peaks_per_cycle = result["peaks_per_cycle"].sel(state=state).values.ravel()
        cycles = np.flatnonzero(peaks_per_cycle >= 0)
        last = np.isfinite(peaks[cycles]).sum(axis=1) - 1
        following[cycles, last] = peaks[cycles, 0]
    return following


def _description(result: "xr.Dataset", shown: list[str]) -> str:
    """Return the words that say which values of a state are drawn."""
    if result.attrs.get("discrete"):
        return "iterates"
    if shown == ["points"] and has_event_points(result):
        return "after each event"
    if shown == ["points"]:
        return "at the strobe" if "strobe" in result.attrs else "on the section"
    return " and ".join(shown)


def _say_no_points(panel: Any) -> None:
    panel.text(
        0.5, 0.5, "no points", transform=panel.transAxes, ha="center", va="center", color="grey"
    )
