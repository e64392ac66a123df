"""Estimates from paths with noise, each drawn with its interval."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.patches import Patch

from .axes import VariedAxis
from .canvas import Canvas

if TYPE_CHECKING:
    import xarray as xr

INTERVAL = "95% interval"

_BAND_STRENGTH = 0.3
_FAN_STRENGTHS = (0.18, 0.45)  # of the outermost and the innermost band of quantiles
_MOST_MARKED_VALUES = 40  # the markers of more would run together
_MARKERS: dict[str, Any] = {"marker": ".", "markersize": 4}
_BAR: dict[str, Any] = {"fmt": "o", "capsize": 3, "markersize": 4}
_BARS_SIZE = (4.6, 3.1)  # inches
_ZERO_LINE: dict[str, Any] = {"color": "grey", "linewidth": 0.4, "zorder": 1.5}
_DENSITY_COLOURS = "Blues"
_DENSITY_POWER = 0.6  # Colours follow this power of the density, so that a shallow well shows too.


class Estimate(NamedTuple):
    """Some values with their intervals, and what the legend calls them, if anything."""

    name: str
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def within(cls, name: str, value: Any, error: Any) -> "Estimate":
        value, error = np.ravel(value), np.ravel(error)
        return cls(name, value, value - error, value + error)


class Panel(NamedTuple):
    """The estimates that share a vertical axis."""

    name: str
    """As for `Canvas.panel`."""
    label: str
    estimates: Sequence[Estimate]
    shown: Sequence[float] = ()
    """Values that the axis must reach, such as the ends of a probability."""


def curves(canvas: Canvas, x: VariedAxis, panels: Sequence[Panel]) -> list[Any]:
    """Draw each estimate along a varied axis, with its interval as a band."""
    drawn = canvas.stack([panel.name for panel in panels])
    for axes, panel in zip(drawn, panels, strict=True):
        ordered = [
            Estimate(name, *(part[x.order] for part in parts)) for name, *parts in panel.estimates
        ]
        draw_bands(canvas, axes, x.values[x.order], panel._replace(estimates=ordered))
    x.set_horizontal(canvas, drawn)
    return drawn


def draw_bands(canvas: Canvas, axes: Any, x: np.ndarray, panel: Panel) -> None:
    """Draw a panel's estimates against `x`."""
    palette = canvas.palette
    for number, (name, value, low, high) in enumerate(panel.estimates):
        style = palette.line(number) if name else palette.lone_line(panel.name)
        style |= _MARKERS if len(x) <= _MOST_MARKED_VALUES else {}
        axes.fill_between(
            x, low, high, color=palette.tint(style["color"], _BAND_STRENGTH), linewidth=0
        )
        (line,) = axes.plot(x, value, **style)
        if name:
            canvas.add_to_legend(line, name)
        canvas.extent(axes).include(np.concatenate([value, low, high]))
    canvas.add_to_legend(
        Patch(facecolor=palette.tint(palette.foreground, _BAND_STRENGTH)), INTERVAL
    )
    canvas.extent(axes).include(np.array(panel.shown))
    axes.set_ylabel(panel.label)


def zero_line(axes: Any) -> None:
    axes.axhline(0, **_ZERO_LINE)


def bars(canvas: Canvas, panel: Panel) -> None:
    """Draw single estimates side by side, with error bars."""
    axes = canvas.panel(_BARS_SIZE, name=panel.name)
    for number, (name, value, low, high) in enumerate(panel.estimates):
        errors = np.maximum([value - low, high - value], 0)
        colour = canvas.palette.series(number) if name else canvas.palette.ink()
        drawn = axes.errorbar([number], value, errors, color=colour, **_BAR)
        canvas.add_to_legend(drawn, name or f"the estimate, with its {INTERVAL}")
        canvas.extent(axes).include([low, high])
    if any(estimate.name for estimate in panel.estimates):
        canvas.add_note(f"each bar is a {INTERVAL}")
    canvas.extent(axes).include(np.array(panel.shown))
    axes.set(xticks=[], xlim=(-0.5, max(len(panel.estimates), 1) - 0.5), ylabel=panel.label)


def fan(canvas: Canvas, result: "xr.Dataset", states: list[str], x: VariedAxis) -> None:
    """Draw each state's mean along an axis, over a band for each pair of quantiles."""
    panels = canvas.stack(states)
    levels = np.atleast_1d(result["level"].values)
    along = x.values[x.order]
    for axes, state in zip(panels, states, strict=True):
        of_state = result.sel(state=state)
        quantiles = x.rows(of_state["quantiles"])[x.order].T
        ink = canvas.palette.series(0)
        for outer, strength in enumerate(np.linspace(*_FAN_STRENGTHS, len(levels) // 2)):
            colour = canvas.palette.tint(ink, strength)
            band = axes.fill_between(
                along, quantiles[outer], quantiles[-1 - outer], color=colour, linewidth=0
            )
            canvas.add_to_legend(
                band, f"{100 * levels[outer]:g}% to {100 * levels[-1 - outer]:g}% of the paths"
            )
        if len(levels) % 2:
            middle = len(levels) // 2
            (line,) = axes.plot(along, quantiles[middle], color=ink, linestyle="--")
            canvas.add_to_legend(
                line, "median" if levels[middle] == 0.5 else f"{100 * levels[middle]:g}% quantile"
            )
        mean = x.rows(of_state["mean"])[x.order, 0]
        (line,) = axes.plot(along, mean, **canvas.palette.lone_line(state))
        canvas.add_to_legend(line, "mean")
        canvas.extent(axes).include(np.append(quantiles, mean))
        axes.set_ylabel(canvas.words.quantity(state))
    if x.dim == "time":
        canvas.set_x_axis(x.label, along)
    else:
        x.set_horizontal(canvas, panels)


def density_curves(canvas: Canvas, result: "xr.Dataset", states: list[str]) -> None:
    """Draw the density of each state of one member, in a panel of its own."""
    panels = (
        canvas.grid(len(states), min(len(states), 3))
        if len(states) > 1
        else [canvas.panel(_BARS_SIZE)]
    )
    for axes, state in zip(panels, states, strict=True):
        of_state = result.sel(state=state)
        estimate = Estimate.within("", of_state["density"].values, of_state["density_error"].values)
        centres = of_state["centre"].values
        draw_bands(canvas, axes, centres, Panel(state, "density", [estimate], [0]))
        canvas.extent(axes, "x").include(centres)
        axes.set_xlabel(canvas.words.quantity(state))


def density_diagram(canvas: Canvas, result: "xr.Dataset", x: VariedAxis, states: list[str]) -> None:
    """Shade each state's density along an axis, as a share of its peak at each value."""
    panels = canvas.stack(states)
    for axes, state in zip(panels, states, strict=True):
        of_state = result.sel(state=state)
        densities = x.columns(of_state["density"])[:, x.order]
        with np.errstate(invalid="ignore"):
            shares = densities / densities.max(axis=0)
        edges = VariedAxis("bin", of_state["centre"].values, "", "").edges
        mesh = axes.pcolormesh(
            x.edges,
            edges,
            shares,
            cmap=_DENSITY_COLOURS,
            norm=PowerNorm(_DENSITY_POWER, 0, 1),
            rasterized=True,
        )
        mean = of_state["mean"].values.ravel()[x.order]
        (line,) = axes.plot(x.values[x.order], mean, color=canvas.palette.series(1), linestyle="-")
        canvas.add_to_legend(line, "mean")
        is_drifting = ~of_state["stationary"].values.ravel()[x.order]
        if is_drifting.any():
            style: dict[str, Any] = {"color": canvas.palette.foreground, "markersize": 3}
            (marks,) = axes.plot(x.values[x.order][is_drifting], mean[is_drifting], "x", **style)
            canvas.add_to_legend(marks, "not yet stationary")
        canvas.extent(axes).margin = 0
        canvas.extent(axes).include(edges)
        axes.set_ylabel(canvas.words.quantity(state))
    canvas.colour_bar(mesh, "density, as a share of its peak", aspect=35, shrink=0.8)
    x.set_horizontal(canvas, panels)
