"""The page's plots. Each is made once, and then only gets new data."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import ColumnDataSource, Range1d
from bokeh.plotting import figure

from .._model.model import Model
from .._output.pictures.palette import Colour, Palette
from .._output.reading import category_names
from .._report.plan import Span
from . import layers
from .text import axis_label, css_colour, without_tex
from .view import DIAGRAM, View

if TYPE_CHECKING:
    import xarray as xr

_PALETTE = Palette({})
_FADED = {"opacity": "0.3"}
_CURRENT = {"opacity": "1"}
_STRIP_SHARE = 0.04  # of a diagram's height, in which the regimes are shown
_MARGIN = 0.05  # of the peaks' range, which is left free around them
_MOST_SERIES = 8  # More lines could not be told apart by their colours.
_LAGS_IN_AN_ORBIT = 80  # An orbit shows about 20 periods, so this lag is a quarter of one.
_LEFT_BORDER = 70  # pixels, so that the diagram and its exponent line up


def _figure(name: str, height: int, tools: str = "", **options: Any) -> Any:
    plot = figure(name=name, height=height, sizing_mode="stretch_width", tools=tools, **options)
    plot.toolbar.logo = None
    plot.toolbar_location = "right" if tools else None
    plot.grid.visible = False
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _empty(*sources: ColumnDataSource) -> None:
    for source in sources:
        if any(map(len, source.data.values())):
            source.data = {column: [] for column in source.data}


def _edges(values: np.ndarray) -> Span:
    """Return the outer edges of the cells around evenly spaced values."""
    half = (values[-1] - values[0]) / (2 * (len(values) - 1))
    return float(values[0] - half), float(values[-1] + half)


class LargePlot:
    """The diagram, the chart or the basin map, with the leading exponent below a diagram."""

    def __init__(self) -> None:
        plot = _figure(
            "large", 400, "box_zoom,wheel_zoom,pan", x_range=Range1d(0, 1), y_range=Range1d(0, 1)
        )
        plot.toolbar.active_drag = plot.tools[0]
        plot.extra_y_ranges = {"strip": Range1d(0, 1, bounds=(0, 1), min_interval=1)}
        self.plot = plot
        self.exponent_plot = _figure("exponent", 130, x_range=plot.x_range, y_axis_label="λ1")
        plot.min_border_left = self.exponent_plot.min_border_left = _LEFT_BORDER
        self.exponent_plot.yaxis.ticker.desired_num_ticks = 3
        self._image, self._strip = (
            _source(name, "image", "x", "y", "dw", "dh") for name in ("image", "strip")
        )
        self._exponents = _source("exponents", "x", "y")
        self._stable, self._unstable = _source("stable", "x", "y"), _source("unstable", "x", "y")
        self._special = _source("special", "x", "y", "kind")
        self._member = _source("member", "x", "y")
        self._marked = ""

        plot.image_rgba(source=self._image)
        plot.line(source=self._stable, color=css_colour(_PALETTE.named("stable")), line_width=2)
        plot.line(
            source=self._unstable, color=css_colour(_PALETTE.named("unstable")), line_dash="dashed"
        )
        plot.scatter(source=self._special, size=8, fill_color="white", line_color="black")
        plot.text(source=self._special, text="kind", text_font_size="11px", x_offset=6, y_offset=-4)
        plot.image_rgba(source=self._strip, y_range_name="strip")
        plot.vspan(x="x", source=self._member, line_dash="dotted", color="black")
        plot.hspan(y="y", source=self._member, line_dash="dotted", color="black")
        self.exponent_plot.hspan(y=[0], color="grey")
        self.exponent_plot.line(source=self._exponents, color=css_colour(_PALETTE.ink()))

    def frame(self, model: Model, view: View) -> None:
        """Set the axes, and mark the member."""
        spans = view.varied(model)
        self.plot.xaxis.axis_label = axis_label(model, view.x)
        self.plot.yaxis.axis_label = axis_label(model, view.y)
        self.plot.yaxis.visible = bool(view.y)
        self.exponent_plot.visible = view.kind == DIAGRAM and model._noise is None
        self.plot.x_range.update(start=spans[view.x][0], end=spans[view.x][1])
        if y_span := spans.get(view.y, view.y_span if view.y else (0, 1)):
            self.plot.y_range.update(start=y_span[0], end=y_span[1])
        values = model.params | model.states | dict(view.values)
        marked = {
            "x": [values[view.x]],
            "y": [values[view.y] if view.y in spans else np.nan],
        }
        # Any new data would make the browser draw the plot again.
        if repr(marked) != self._marked:
            self._marked, self._member.data = repr(marked), marked

    def fade(self, *, has_other_axes: bool) -> None:
        """Show that the picture is out of date. One with other axes would only mislead."""
        self.plot.styles = self.exponent_plot.styles = _FADED
        _empty(self._stable, self._unstable, self._special)
        if has_other_axes:
            self.clear()

    def clear(self) -> None:
        _empty(self._image, self._strip, self._exponents)

    def show(
        self, result: "xr.Dataset", view: View, colours: layers.AttractorColours
    ) -> Mapping[str, Colour]:
        """Draw a result, and return its legend."""
        analysis = result.attrs["analysis"]
        x, *others = (result[dim].values for dim in result["status"].dims)
        if analysis == "scan":
            painting = layers.regimes(result)
            self._show_peaks(result, x, view)
            self._paint(self._strip, painting, x, (1 - _STRIP_SHARE, 1))
        elif analysis == "density":
            painting = layers.density(result, view.y)
            centres = result["centre"].sel(state=view.y).values
            self._fit_height(view, centres, margin=0)
            self._paint(self._image, painting, x, _edges(centres))
        else:
            painting = colours.paint(result) if analysis == "basins" else layers.regimes(result)
            # A map along one name is a strip over the whole height.
            self._paint(self._image, painting, x, _edges(others[0]) if others else (0, 1))
        self.plot.styles = self.exponent_plot.styles = _CURRENT
        return painting.legend

    def show_branches(self, result: "xr.Dataset", view: View) -> Mapping[str, Colour]:
        """Draw the equilibria over a diagram, and return their legend."""
        gap = ((0, 0), (0, 1))  # which parts one branch's line from the next
        x = np.pad(result["branch_value"].values, gap, constant_values=np.nan).ravel()
        y = np.pad(
            result["branch_point"].sel(state=view.y).values, gap, constant_values=np.nan
        ).ravel()
        is_stable = np.pad(result["branch_stable"].values, gap).ravel()
        is_beside_stable = is_stable | np.roll(is_stable, 1) | np.roll(is_stable, -1)
        self._stable.data = {"x": x, "y": np.where(is_beside_stable, y, np.nan)}
        self._unstable.data = {"x": x, "y": np.where(is_stable, np.nan, y)}
        special = result.isel(special=result["special_attracting"].values)
        self._special.data = {
            "x": special["special_value"].values,
            "y": special["special_point"].sel(state=view.y).values,
            "kind": list(category_names(special["special_kind"])),
        }
        return {f"{name} equilibrium": _PALETTE.named(name) for name in ("stable", "unstable")}

    def _show_peaks(self, result: "xr.Dataset", x: np.ndarray, view: View) -> None:
        """Draw the maxima or, for a model with events, the states after them."""
        of_state = result.sel(state=view.y)
        peaks = of_state["maxima"].values
        if "points" in result:
            points = of_state["points"].values
            peaks = np.hstack(
                [points, np.where(np.isnan(points).all(axis=1, keepdims=True), peaks, np.nan)]
            )
        members, _ = found = np.nonzero(np.isfinite(peaks))
        exponents = result["exponents"].values[:, 0]
        self._exponents.data = {"x": x, "y": np.where(np.isfinite(exponents), exponents, np.nan)}
        self._fit_height(view, peaks[found], _MARGIN)
        window = self.plot.y_range.start, self.plot.y_range.end
        self._paint(self._image, layers.dots(members, peaks[found], len(x), window), x, window)

    def _fit_height(self, view: View, values: np.ndarray, margin: float) -> None:
        if view.y_span is None and len(values):
            low, high = float(values.min()), float(values.max())
            room = margin * (high - low) or margin * abs(high) or margin
            self.plot.y_range.update(start=low - room, end=high + 2 * room)

    def _paint(
        self, source: ColumnDataSource, painting: layers.Painting, x: np.ndarray, y_edges: Span
    ) -> None:
        (left, right), (bottom, top) = _edges(x), y_edges
        cells = {
            "image": painting.image,
            "x": left,
            "y": bottom,
            "dw": right - left,
            "dh": top - bottom,
        }
        source.data = {name: [value] for name, value in cells.items()}


class MemberPlots:
    """One member's time series and phase portrait."""

    def __init__(self) -> None:
        self.series_plot = _figure("series", 250, "xbox_zoom,reset")
        self.phase_plot = _figure("phase", 250, "box_zoom,reset")
        self._series = _source("orbit", "xs", "ys", "colour")
        self._portrait = _source("portrait", "x", "y")
        self.series_plot.multi_line(source=self._series, color="colour")
        ink = css_colour(_PALETTE.ink())
        self._line = self.phase_plot.line(source=self._portrait, color=ink, line_width=0.7)
        self._dots = self.phase_plot.scatter(source=self._portrait, color=ink, size=3)

    def fade(self) -> None:
        self.series_plot.styles = self.phase_plot.styles = _FADED

    def clear(self) -> None:
        _empty(self._series, self._portrait)

    def show(self, result: "xr.Dataset", model: Model, view: View) -> Mapping[str, Colour]:
        """Draw an orbit, and return the legend of its states.

        The portrait has the large picture's states first. A lone state is set against its past.
        """
        names = list(
            dict.fromkeys(name for name in (view.x, view.y, *model.states) if name in model.states)
        )
        names = sorted(names[:_MOST_SERIES], key=list(model.states).index)
        times = result["time"].values
        paths = (
            result["trajectory"].sel(state=names).values.reshape(-1, len(times), len(names)).copy()
        )
        # A line must not cross the plot where an angle wraps round.
        wraps = np.isin(names, model.angles) & (abs(np.diff(paths, axis=1)) > np.pi)
        paths[:, 1:][wraps & (not model.discrete)] = np.nan
        colours = [_PALETTE.series(i) for i in range(len(names))]
        self._series.data = {
            "xs": [times] * (len(paths) * len(names)),
            "ys": [np.ascontiguousarray(series) for path in paths for series in path.T],
            "colour": [*map(css_colour, colours)] * len(paths),
        }
        self.series_plot.xaxis.axis_label = axis_label(model, "t")

        if len(names) > 1:
            pair = [view.x, view.y] if {view.x, view.y} <= set(names) else names[:2]
            x, y = (paths[0, :, names.index(name)] for name in pair)
            labels = [axis_label(model, name) for name in pair]
        else:
            lag = 1 if model.discrete else max(len(times) // _LAGS_IN_AN_ORBIT, 1)
            x, y = paths[0, :-lag, 0], paths[0, lag:, 0]
            labels = [
                axis_label(model, names[0]),
                without_tex(f"{names[0]}, {times[lag]:.3g} later"),
            ]
        self._portrait.data = {"x": x.copy(), "y": y.copy()}
        self.phase_plot.xaxis.axis_label, self.phase_plot.yaxis.axis_label = labels
        self._line.visible, self._dots.visible = not model.discrete, model.discrete
        self.series_plot.styles = self.phase_plot.styles = _CURRENT
        return dict(zip(names, colours, strict=True))
