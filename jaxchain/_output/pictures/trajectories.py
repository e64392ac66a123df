"""Time series, phase portraits and final states."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from ..._errors import warn
from ..reading import ensemble_dims, label_of, listed, varied
from .axes import Along, spanning
from .outcomes import legend
from .style import COLOURS, INK, Picture, picture, stacked

if TYPE_CHECKING:
    import xarray as xr

_MOST_LINES = 200


def time_series(result: "xr.Dataset", states: list[str], separation: bool) -> Picture:
    figure, panels, _ = stacked(len(states) + separation)
    members, colours = member_colours(figure, panels, result)
    if separation:  # chaos shows as a straight rise, until the starts are as far apart as they can be
        distances = result["separation"].transpose(..., "time").values.reshape(len(members), -1)
        for distance, colour in zip(distances, colours, strict=True):
            panels[-1].plot(result["time"].values, np.where(distance > 0, distance, np.nan), color=colour)
        panels[-1].set(yscale="log", ylabel="separation")
        panels[-1].yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        panels[-1].margins(x=0)
    for axes, state in zip(panels, states, strict=False):
        for path, colour in zip(_paths(result, members, [state]), colours, strict=True):
            axes.plot(*path, color=colour)
        axes.set_ylabel(state)
        axes.margins(x=0)
    panels[-1].set_xlabel("time")
    figure.align_ylabels()
    return figure


def phase_portrait(result: "xr.Dataset", states: list[str]) -> Picture:
    figure = picture(4.8, 5.4)
    axes: Any = figure.add_subplot(projection="3d" if len(states) == 3 else None)
    members, colours = member_colours(figure, [axes], result)
    for (_, *path), colour in zip(_paths(result, members, states), colours, strict=True):
        axes.plot(*path, color=colour, linewidth=0.4 if len(path[0]) > 3000 else 0.8)
        axes.plot(*(values[:1] for values in path), "o", color=colour, markersize=3)
    axes.set(**{f"{which}label": state for which, state in zip("xyz", states, strict=False)})
    if len(states) == 3:
        axes.set_box_aspect(None, zoom=0.88)  # leaves room for the third label
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.set_pane_color((1, 1, 1, 0))
            axis.get_major_locator().set_params(nbins=5)
    return figure


def final_states(result: "xr.Dataset", x: Along, states: list[str]) -> Picture:
    figure, panels, _ = stacked(len(states))
    for axes, state in zip(panels, states, strict=True):
        values = result["final"].sel(state=state).values.ravel()
        many = len(values) > 500
        axes.plot(x.values, values, ".", color=INK, markersize=1 if many else 4, rasterized=many)
        axes.set_ylabel(f"{state} at the end")
    x.describe(panels[-1])
    figure.align_ylabels()
    return figure


def member_colours(figure: Picture, panels: list[Any], result: "xr.Dataset") -> tuple[np.ndarray, list[Any]]:
    """The members to draw and their colours, which a legend or a colour bar explains."""
    status = result["status"]
    members = np.unique(np.linspace(0, status.size - 1, min(status.size, _MOST_LINES)).round().astype(int))
    if len(members) < status.size:
        warn(f"the picture shows {len(members)} of the {status.size:,} members, evenly spaced")
    if status.size == 1:
        return members, [INK]
    if status.size <= len(COLOURS):
        coords = [
            result[name].broadcast_like(status).transpose(*status.dims)
            for name in varied(result)
            if result[name].size > 1
        ]
        labels = [", ".join(f"{label_of(c)} = {c.values.flat[m]:.6g}" for c in coords) for m in members]
        legend(
            figure, [Line2D([], [], color=c, linewidth=2, label=text) for c, text in zip(COLOURS, labels, strict=False)]
        )
        return members, list(COLOURS[: status.size])
    axes = spanning(result)
    x = axes[0] if len(axes) == 1 else Along("member", np.arange(status.size), "member")
    ends = x.values[x.order[[0, -1]]]
    scale = ScalarMappable((LogNorm if x.scale == "log" else Normalize)(*ends), colormaps["viridis"])
    figure.colorbar(scale, ax=panels, label=x.label, aspect=35, shrink=0.8)
    return members, list(scale.to_rgba(x.values[members]))


def _paths(result: "xr.Dataset", members: np.ndarray, states: list[str]) -> list[np.ndarray]:
    """For each member, a row of times and one of each state, broken where an angle wraps round."""
    values = result["trajectory"].sel(state=states).transpose(*ensemble_dims(result), "state", "time").values
    angles = np.isin(states, listed(result, "angles"))
    paths = []
    for rows in values.reshape(-1, *values.shape[-2:])[members]:
        wraps = np.flatnonzero((abs(np.diff(rows[angles])) > np.pi).any(axis=0)) + 1
        paths.append(np.insert(np.vstack([result["time"].values, rows]), wraps, np.nan, axis=1))
    return paths
