"""Bifurcation diagrams, and the return map or section of a single run."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.lines import Line2D

from .axes import Along
from .density import Density
from .exponents import draw_exponents, exponent_groups
from .outcomes import OutcomeKey, legend
from .style import COLOURS, INK, Picture, picture, stacked

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_SHADED = 150  # with fewer parameter values, dots read better
_MOST_DOTS = 200_000


def diagram(
    result: "xr.Dataset", x: Along, states: list[str], shown: list[str], overlay: Callable[..., list[Any]] | None = None
) -> Picture:
    """A strip of regimes, a panel for each state, and then the Lyapunov exponents if there are any.

    An `overlay` draws into the panels, and returns its entries for the legend.
    """
    result = result.isel({x.dim: x.order})
    x = Along(x.dim, x.values[x.order], x.label)
    key = OutcomeKey(result)
    rows = key.index.transpose(..., x.dim).values.reshape(-1, len(x.values))
    groups = exponent_groups(result, separate=not states) if "exponents" in result else []
    figure, panels, strips = stacked(len(states) + len(groups), 1)
    key.paint(strips[0], x.edges, np.arange(len(rows) + 1.0), rows)
    strips[0].set_yticks([])
    strips[0].tick_params(bottom=False, which="both")

    layers = [(result, "")]
    if "direction" in result.dims:
        layers = [(result.sel(direction=d), f"swept {d}") for d in result["direction"].values]
    series = [(layer[name], name, label) for layer, label in layers for name in shown]
    colours = [INK] * len(series) if len(series) == 1 or overlay else COLOURS
    for axes, state in zip(panels, states, strict=False):
        ends = []
        for (variable, _, label), colour in zip(series, colours, strict=False):
            weight = 2.5 if len(layers) > 1 and label == layers[0][1] else 1  # still seen under the other sweep
            own = variable.sel(state=state).transpose(x.dim, ...).values
            ends += _cloud(axes, x.values, own.reshape(len(own), -1), colour, weight)
        _fit_height(axes, ends)
        axes.set_ylabel(f"{state}, {_what(result, shown)}")
    for axes, group in zip(panels[len(states) :], groups, strict=True):
        draw_exponents(axes, result, x, group)
    x.describe(panels[-1])
    figure.align_ylabels()
    lines = [
        Line2D([], [], color=colour, linewidth=2, label=", ".join(filter(None, (name * (len(shown) > 1), label))))
        for (_, name, label), colour in zip(series, colours, strict=False)
    ]
    legend(figure, key.handles() + (overlay(panels) if overlay else lines if len(series) > 1 else []))
    return figure


def single_run(result: "xr.Dataset", states: list[str], shown: list[str]) -> Picture:
    """The section's points in the plane of two states, or each peak against the one before."""
    figure = picture(4.2, 4.6)
    axes, first = figure.subplots(), states[0]
    values = result[shown[0]].transpose(..., "state", "point" if shown == ["points"] else "peak")
    u = values.sel(state=first).values
    if shown == ["points"] and len(states) > 1:
        v, labels = values.sel(state=states[1]).values, states[:2]
    else:
        u = u.reshape(-1, u.shape[-1])
        v = np.column_stack([u[:, 1:], np.full(len(u), np.nan)])
        if result.attrs.get("record") == "auto":  # then a cycle is stored once, and closes on itself
            closed = np.flatnonzero(result["peaks_per_cycle"].sel(state=first).values.ravel() >= 0)
            v[closed, np.isfinite(u[closed]).sum(axis=1) - 1] = u[closed, 0]
        labels = [f"{first}, {_what(result, shown[:1])}", "the next one"]
    axes.plot(u.ravel(), v.ravel(), ".", color=INK, markersize=2 if np.isfinite(v).sum() > 50 else 7)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    _say_if_empty(axes, np.isfinite(v).any())
    return figure


def _what(result: "xr.Dataset", shown: list[str]) -> str:
    if shown == ["points"]:
        return "at the strobe" if "strobe" in result.attrs else "on the section"
    return " and ".join(shown)


def _cloud(axes: Any, x: np.ndarray, values: np.ndarray, colour: str, weight: float) -> list[float]:
    """Draw a row of values above each x. Returns their least and greatest, if there are any."""
    finite = np.isfinite(values)
    if not finite.any():
        return []
    if len(x) >= _FEWEST_SHADED or finite.sum() > _MOST_DOTS:
        axes.add_image(Density(axes, x, values, colour, weight))
    else:
        dots = np.broadcast_to(x[:, None], values.shape)[finite], values[finite]
        size = (3.5 if finite.sum() < 10 * len(x) else 1.5) * weight**0.7
        axes.plot(*dots, ".", color=colour, markersize=size, markeredgewidth=0, rasterized=len(dots[0]) > 2000)
    return [float(np.nanmin(values)), float(np.nanmax(values))]


def _fit_height(axes: Any, ends: list[float]) -> None:
    if ends:
        low, high = min(ends), max(ends)
        size = max(abs(low), abs(high))
        margin = 0.04 * (high - low) if high - low > 1e-6 * size else 0.1 * size or 1.0  # never zoom in on noise
        axes.set_ylim(low - margin, high + margin)
    _say_if_empty(axes, bool(ends))


def _say_if_empty(axes: Any, has_points: Any) -> None:
    if not has_points:
        axes.text(0.5, 0.5, "no points", transform=axes.transAxes, ha="center", va="center", color="grey")
