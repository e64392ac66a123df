"""Attractors and the shares of their basins, along parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..._categories import Unlabelled
from .axes import Along
from .basin_key import BasinKey
from .chart import frame, grid
from .style import Picture, stacked

if TYPE_CHECKING:
    import xarray as xr


def trace_attractors(
    panel: Any, result: "xr.Dataset", key: BasinKey, x: Along, state: str, colour: str | None = None
) -> None:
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
    key, resilient = BasinKey(result), "resilience" in result and bool(np.isfinite(result["resilience"]).any())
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
        trace_attractors(panel, result, key, x, state)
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
