"""Basin maps, and the basins' shares along a parameter."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..._categories import Unlabelled
from ..attractors import REASONS, along_cases, attractor_names, case_dims, percent
from ..reading import label_of, listed, state_names, varied
from .axes import Along
from .chart import frame, grid
from .outcomes import legend
from .style import COLOURS, Picture, picture, stacked

if TYPE_CHECKING:
    import xarray as xr

_UNLABELLED = {
    Unlabelled.not_attracted: "#ffffff",
    Unlabelled.failed: "#000000",
    Unlabelled.undecided: "#bbbbbb",
    Unlabelled.unbounded: "#5d3a9b",
}
_MARKERS = "osD^vP"
_MOST_IN_LEGEND, _MOST_SLICES, _MOST_DOTS = 12, 6, 200_000


class _Key:
    """A colour for each label, and a marker and a name for each attractor."""

    def __init__(self, result: "xr.Dataset") -> None:
        self.result, self.numbers = result, result["attractor"].values
        count = max(int(result["label"].max()), self.numbers.max(initial=-1)) + 1
        others = colormaps["turbo"](np.arange(count) * 0.618034 % 0.8 + 0.1)[:, :3]
        own = [to_rgb(COLOURS[i]) if i < len(COLOURS) - 1 else others[i] for i in range(count)]
        self.strong = np.array([*own, *map(to_rgb, _UNLABELLED.values())])  # negative labels count from the end
        self.colours = np.vstack([0.3 + 0.7 * self.strong[:count], self.strong[count:]])

    def marker(self, number: int, size: float = 7) -> dict[str, Any]:
        style = {"markerfacecolor": self.strong[number], "markeredgecolor": "black", "markeredgewidth": 0.8}
        return {"marker": _MARKERS[number % len(_MARKERS)], "markersize": size, "linestyle": "none", **style}

    def legend(self, figure: Picture, marked: bool) -> None:
        labels, names = self.result["label"].values, attractor_names(self.result)
        shares = np.bincount(labels.ravel() % len(self.colours), minlength=len(self.colours)) / labels.size
        texts = {n: f"{n}: {along_cases(own)}" for n, own in zip(self.numbers, names.T, strict=True) if any(own)}
        largest = sorted(texts, key=lambda number: -shares[number])[:_MOST_IN_LEGEND]
        entries = {number: text for number, text in texts.items() if number in largest}
        entries |= {reason: text for reason, text in REASONS.items() if shares[reason]}
        handles: list[Any] = []
        for number, text in entries.items():
            patch = Patch(facecolor=tuple(self.colours[number]), edgecolor="black", linewidth=0.3)
            handles.append((patch, Line2D([], [], **self.marker(number, 4))) if marked and number >= 0 else patch)
            entries[number] = text + f", {percent(shares[number])}" * (len(names) == 1)
        more = [f"and {len(texts) - len(largest)} more"] * (len(texts) > len(largest))
        legend(figure, handles + [Patch(visible=False)] * len(more), [*entries.values(), *more])


def basin_map(result: "xr.Dataset", axes: list[Along], states: list[str] | None) -> Picture:
    key = _Key(result)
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
            _trace(panel, result, key, x, _state_of(result, y.dim), "black")
        else:
            figure, panel = frame(x, y)
            _paint(panel, key, result["label"], x, y)
            _mark(panel, result, key, [_state_of(result, axis.dim) for axis in axes])
    key.legend(figure, marked=result["basin_entropy"].size == 1)
    return figure


def _state_of(result: "xr.Dataset", coordinate: str) -> str:
    return str(result[coordinate].attrs["long_name"])


def _paint(panel: Any, key: _Key, labels: "xr.DataArray", x: Along, y: Along) -> None:
    image = np.round(255 * key.colours).astype(np.uint8)[grid(labels, x, y)]
    if all(axis.scale == "linear" and np.ptp(np.diff(axis.edges)) < 1e-6 * np.diff(axis.edges)[0] for axis in (x, y)):
        extent = (*x.edges[[0, -1]], *y.edges[[0, -1]])  # far quicker than a mesh of a million cells
        panel.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    else:
        panel.pcolormesh(x.edges, y.edges, image, rasterized=True)


def _slices(result: "xr.Dataset", key: _Key, axes: list[Along]) -> Picture:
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


def _sample(result: "xr.Dataset", key: _Key, states: list[str] | None) -> Picture:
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


def _mark(panel: Any, result: "xr.Dataset", key: _Key, states: list[str], widen: bool = True) -> None:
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


_HALO = withStroke(linewidth=2.6, foreground="white")


def _trace(panel: Any, result: "xr.Dataset", key: _Key, x: Along, state: str, colour: str | None = None) -> None:
    """Each attractor's extent in one state along a parameter."""
    for number in key.numbers:
        own = result.sel(attractor=number, state=state)
        low, high = (own[name].values.ravel()[x.order] for name in ("attractor_min", "attractor_max"))
        style = {"color": colour or key.strong[number], "linewidth": 1.2, "marker": ".", "markersize": 1.5}
        panel.plot(x.values[x.order], np.column_stack([low, high]), scaley=colour is None, **style)
        if colour is None:
            panel.fill_between(x.values[x.order], low, high, color=key.colours[number], alpha=0.4, linewidth=0)


def stacked_fractions(result: "xr.Dataset", x: Along, states: list[str]) -> Picture:
    """The shares, with marks where attractors appear and vanish; below, the attractors and their resilience."""
    key, resilient = _Key(result), "resilience" in result and bool(np.isfinite(result["resilience"]).any())
    figure, panels, _ = stacked(1 + len(states) + resilient)

    def rows(name: str) -> np.ndarray:
        return result[name].transpose(..., x.dim).values.reshape(-1, len(x.values))[:, x.order]

    shares, base = np.vstack([rows("fraction"), rows("unlabelled")]), np.zeros(len(x.order))
    exists = [*rows("attractor_exists"), *[np.ones(len(base), bool)] * len(Unlabelled)]
    for label, share, there in zip([*key.numbers, *Unlabelled], shares, exists, strict=True):
        panels[0].stairs(base + share, x.edges, baseline=base, fill=True, color=key.colours[label])
        for i in np.flatnonzero(np.diff(there)):
            inside = i + there[i + 1]
            mark = key.marker(label) | {"marker": ">" if there[i + 1] else "<", "clip_on": False, "zorder": 4}
            panels[0].plot(x.edges[i + 1], base[inside] + share[inside] / 2, **mark)
            for panel in panels:
                panel.axvline(x.edges[i + 1], color="black", linewidth=0.5, linestyle=":")
        base = base + share
    panels[0].set(ylim=(0, 1), ylabel="share of the starts")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    if not all(there.all() for there in exists):
        panels[0].set_title("▶ an attractor appears    ◀ one vanishes", fontsize=8, loc="right")
    for panel, state in zip(panels[1:], states, strict=False):
        _trace(panel, result, key, x, state)
        panel.set_ylabel(state)
    if resilient:
        for number, values in zip(key.numbers, rows("resilience"), strict=True):
            panels[-1].plot(x.values[x.order], values, ".-", color=key.strong[number], markersize=2)
        panels[-1].set(ylabel="resilience", ylim=(0, None))
    x.describe(panels[-1])
    figure.align_ylabels()
    key.legend(figure, marked=False)
    return figure


def attractor_count(result: "xr.Dataset", x: Along, y: Along) -> Picture:
    figure, panel = frame(x, y)
    count = grid(result["attractor_exists"].sum("attractor"), x, y)
    shades = colormaps["viridis"].resampled(count.max() + 1)
    mesh = panel.pcolormesh(x.edges, y.edges, count, cmap=shades, vmin=-0.5, vmax=count.max() + 0.5, rasterized=True)
    figure.colorbar(mesh, label="attractors", ticks=MaxNLocator(integer=True))
    return figure


def default_states(result: "xr.Dataset") -> list[str]:
    return state_names(result)[:3]
