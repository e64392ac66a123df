"""Basin maps, with their attractors marked."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.patheffects import withStroke

from ..._categories import Unlabelled
from ..attractors import case_dims
from ..reading import label_of, listed, varied
from .axes import Along
from .basin_key import BasinKey
from .basin_shares import trace_attractors
from .chart import frame, grid
from .style import Picture, picture

if TYPE_CHECKING:
    import xarray as xr

_HALO = withStroke(linewidth=2.6, foreground="white")
_MOST_SLICES, _MOST_DOTS = 6, 200_000


def basin_map(result: "xr.Dataset", axes: list[Along], states: list[str] | None) -> Picture:
    key = BasinKey(result)
    if any(axis.dim == "member" for axis in axes):
        figure = _sample(result, key, states)
    elif len(axes) == 3:
        figure = _slices(result, key, axes)
    else:
        x, y = axes[0], axes[-1]
        if len(axes) == 1:
            figure = picture(2.0)
            panel = figure.subplots()
            x.describe(panel)
            panel.pcolormesh(x.edges, [-1, 1], key.colours[result["label"].values.ravel()[None, x.order]])
            panel.set_yticks([])
            _mark(panel, result, key, [_state_of(result, x.dim)])
        elif x.dim in case_dims(result) or y.dim in case_dims(result):
            x, y = (x, y) if x.dim in case_dims(result) else (y, x)
            figure, panel = frame(x, y)
            _paint(panel, key, result["label"], x, y)
            trace_attractors(panel, result, key, x, _state_of(result, y.dim), "black")
        else:
            figure, panel = frame(x, y)
            _paint(panel, key, result["label"], x, y)
            _mark(panel, result, key, [_state_of(result, axis.dim) for axis in axes])
    key.legend(figure, marked=result["basin_entropy"].size == 1)
    return figure


def _state_of(result: "xr.Dataset", coordinate: str) -> str:
    return str(result[coordinate].attrs["long_name"])


def _paint(panel: Any, key: BasinKey, labels: "xr.DataArray", x: Along, y: Along) -> None:
    image = np.round(255 * key.colours).astype(np.uint8)[grid(labels, x, y)]
    if all(axis.scale == "linear" and np.ptp(np.diff(axis.edges)) < 1e-6 * np.diff(axis.edges)[0] for axis in (x, y)):
        extent = (*x.edges[[0, -1]], *y.edges[[0, -1]])  # far quicker than a mesh of a million cells
        panel.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    else:
        panel.pcolormesh(x.edges, y.edges, image, rasterized=True)


def _slices(result: "xr.Dataset", key: BasinKey, axes: list[Along]) -> Picture:
    x, y, z = axes
    places = z.order[np.unique(np.linspace(0, len(z.order) - 1, _MOST_SLICES).round().astype(int))]
    rows = 1 + (len(places) > 3)
    figure = picture(2.3 * rows + 1)
    for number, place in enumerate(places, 1):
        panel = figure.add_subplot(rows, -(-len(places) // rows), number)
        x.describe(panel)
        y.describe(panel, "y")
        _paint(panel, key, result["label"].isel({z.dim: place}), x, y)
        _mark(panel, result, key, [_state_of(result, axis.dim) for axis in (x, y)], widen=False)
        panel.set_title(f"{z.label} = {z.values[place]:.4g}", fontsize=9)
        panel.label_outer()
    return figure


def _sample(result: "xr.Dataset", key: BasinKey, states: list[str] | None) -> Picture:
    """The starts as dots, seen along any other states."""
    sampled = {_state_of(result, name): result[name] for name in varied(result) if result[name].dims == ("member",)}
    shown = ([state for state in states or () if state in sampled] or list(sampled))[:2]
    labels = result["label"].values.ravel()[:_MOST_DOTS]
    columns = [sampled[state].values[:_MOST_DOTS] for state in shown]
    figure = picture(5.2, 5.6) if len(shown) == 2 else picture(2.0)
    panel = figure.subplots()
    dots: dict[str, Any] = {"s": float(np.clip(50_000 / len(labels), 0.6, 25)), "linewidths": 0, "rasterized": True}
    dots |= {"linewidths": 0.3 * (labels == Unlabelled.not_attracted), "edgecolors": "grey"}
    panel.scatter(columns[0], columns[1] if len(shown) == 2 else 0 * columns[0], c=key.colours[labels], **dots)
    panel.set(**{f"{which}label": label_of(sampled[state]) for which, state in zip("xy", shown, strict=False)})
    panel.margins(0.01)
    if len(shown) == 1:
        panel.set(yticks=[], ylim=(-1, 1))
    _mark(panel, result, key, shown)
    return figure


def _mark(panel: Any, result: "xr.Dataset", key: BasinKey, states: list[str], widen: bool = True) -> None:
    """Each attractor's points, seen along the other states. The axes widen a little to take them in."""
    views, limits = [panel.get_xlim(), panel.get_ylim()], [list(panel.get_xlim()), list(panel.get_ylim())]
    angles, forced = np.isin(states, listed(result, "angles")), "forcing_period" in result.attrs
    for number in key.numbers:
        own = result.sel(attractor=number)
        points = own["attractor_points"].sel(state=states).transpose(..., "point", "state").values
        points = points.reshape(-1, len(states))
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            continue
        for i, (low, high) in enumerate(views[: len(states)]):
            if angles[i]:  # the turn that the map shows
                points[:, i] = (points[:, i] - (low + high) / 2 + np.pi) % (2 * np.pi) + (low + high) / 2 - np.pi
            least, most, room = points[:, i].min(), points[:, i].max(), high - low
            if widen and (panel.get_xscale(), panel.get_yscale())[i] == "linear":
                limits[i][0] = min(limits[i][0], least - 0.02 * room if least > low - 0.3 * room else low)
                limits[i][1] = max(limits[i][1], most + 0.02 * room if most < high + 0.3 * room else high)
        if len(states) == 1:
            points = np.column_stack([[points.min(), points.max()], [0, 0]])
        is_curve = not forced and own["attractor_continuum"].item() < 2
        if len(points) == 1 or (forced and len(points) <= 32):
            panel.plot(*points.T, **key.marker(number), zorder=4)
            continue
        jumps = np.flatnonzero((abs(np.diff(points[:, : len(states)][:, angles], axis=0)) > np.pi).any(axis=1)) + 1
        tangled = not np.isfinite(own["attractor_period"].item()) and not own["attractor_continuum"].item()
        line = {"linewidth": 0.25} if tangled else {"linewidth": 1.2, "path_effects": [_HALO]}
        style = line if is_curve else {"marker": ".", "markersize": 1.5, "linestyle": "none"}
        panel.plot(*np.insert(points, jumps, np.nan, axis=0).T, color=0.35 * key.strong[number], **style)
        panel.plot(*points[len(points) // 2], **key.marker(number, 5), zorder=4)
    panel.set(xlim=limits[0], ylim=limits[1])
