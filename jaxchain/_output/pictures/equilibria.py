"""Equilibria: their eigenvalues, their branches, and maps of their stability or of persistence."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..outcomes import member_outcomes
from ..reading import listed, named, state_names
from .axes import Along
from .chart import frame, grid
from .outcomes import legend
from .style import COLOURS, REGIME_COLOURS, Picture, picture, stacked

if TYPE_CHECKING:
    import xarray as xr

_LINES: dict[bool, dict[str, Any]] = {
    True: {"color": COLOURS[0], "linewidth": 1.6, "label": "stable equilibrium", "zorder": 3},
    False: {"color": COLOURS[1], "linewidth": 0.9, "linestyle": (0, (4, 2)), "label": "not stable", "zorder": 2},
}
_MARKERS = {"fold": "o", "hopf": "s", "transcritical": "D", "pitchfork": "^", "degenerate": "X"}
_FIXED = {"persistent": COLOURS[5], "not persistent": COLOURS[1], "none stable": "#ffffff", "none found": "#ffffff"}
_FIXED |= {name: REGIME_COLOURS[name] for name in ("undecided", "failed")}
_MOST_IN_LEGEND = 20


def branch_diagram(result: "xr.Dataset", states: list[str]) -> Picture:
    figure, panels, _ = stacked(len(states))
    legend(figure, draw_branches(panels, result, states))
    low, high = listed(result, "span")
    for panel, state in zip(panels, states, strict=True):
        panel.set_ylabel(state)
        # A branch that runs off to infinity must not flatten the rest.
        values, points = result["branch_value"].values, result["branch_point"].sel(state=state).values
        widths = np.nan_to_num(abs(np.diff(values, axis=1, append=np.nan)))
        if widths.any():
            ends = np.quantile(points[widths > 0], [0.01, 0.99], weights=widths[widths > 0], method="inverted_cdf")
            least, most = np.nanmin(points), np.nanmax(points)
            special = result["special_point"].sel(state=state).values
            ends = np.append(ends, special)
            if most - least > 10 * np.ptp(ends) > 0:
                panel.set_ylim(
                    max(least, ends.min() - np.ptp(ends)) - 0.05 * np.ptp(ends), min(most, ends.max() + np.ptp(ends))
                )
    scale = "log" if 0 < 50 * low < high else "linear"
    panels[-1].set(xscale=scale, xlim=(low, high), xlabel=result.attrs["parameter"])
    figure.align_ylabels()
    return figure


def draw_branches(panels: list[Any], result: "xr.Dataset", states: list[str]) -> list[Line2D]:
    """Returns what the legend must explain."""
    values, stable = result["branch_value"].values, result["branch_stable"].values
    kinds, criticality = named(result["special_kind"]), named(result["special_criticality"])
    # A step is stable if either end is, as a bifurcation itself is not.
    solid, shown = stable[:, :-1] | stable[:, 1:], {}
    for panel, state in zip(panels, states, strict=False):
        points = result["branch_point"].sel(state=state).values
        drawn = np.isfinite(values[:, 1:]) & ~((state in listed(result, "angles")) & (abs(np.diff(points)) > np.pi))
        for is_stable, style in _LINES.items():
            for branch, chosen in enumerate(drawn & (solid == is_stable)):
                for first, last in np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2):
                    steps = branch, slice(first, last + 1)
                    shown[style["label"]] = panel.plot(values[steps], points[steps], **style)[0]
        places = zip(result["special_value"].values, result["special_point"].sel(state=state).values, strict=True)
        for place, kind, critical in zip(places, kinds, criticality, strict=True):
            name = (f"{critical} " if critical.endswith("critical") else "") + kind.replace("hopf", "Hopf")
            mark = {"markerfacecolor": "black" if critical == "subcritical" else "white", "markersize": 5, "zorder": 4}
            shown[name] = panel.plot(*place, _MARKERS[kind], color="black", label=name, **mark)[0]
    return [shown[name] for name in sorted(shown, key=lambda name: ("stable" not in name, name == "not stable", name))]


def along_a_parameter(result: "xr.Dataset", x: Along, states: list[str]) -> Picture:
    figure, panels, _ = stacked(len(states))
    stable = result["stable"].transpose(x.dim, ...).values.reshape(len(x.values), -1)
    values = np.broadcast_to(x.values[:, None], stable.shape)
    for panel, state in zip(panels, states, strict=True):
        points = result["point"].sel(state=state).transpose(x.dim, ...).values.reshape(stable.shape)
        for is_stable, style in _LINES.items():
            dots = {name: style[name] for name in ("color", "label", "zorder")}
            chosen, size = stable == is_stable, (1 + is_stable) * (1 if len(values) > 200 else 2.5)
            panel.plot(values[chosen], points[chosen], ".", markersize=size, markeredgewidth=0, **dots)
        panel.set_ylabel(state)
    x.describe(panels[-1])
    figure.align_ylabels()
    legend(figure, [Line2D([], [], color=s["color"], linewidth=2, label=s["label"]) for s in _LINES.values()])
    return figure


def outcome_map(result: "xr.Dataset", axes: list[Along], flag: str) -> Picture:
    names, index, counts = np.unique(member_outcomes(result, flag), return_inverse=True, return_counts=True)
    palette: Any = iter([*COLOURS[:-1], *(colormaps["tab20b"](9 * i % 20) for i in range(len(names)))])
    colours = np.array([to_rgb(_FIXED.get(name) or next(palette)) for name in names])
    x, codes = axes[0], result["status"].copy(data=index.reshape(result["status"].shape))
    if len(axes) == 2:
        figure, panel = frame(*axes)
        panel.pcolormesh(x.edges, axes[1].edges, colours[grid(codes, *axes)], rasterized=True)
    else:
        figure = picture(2.0)
        x.describe(panel := figure.subplots())
        panel.pcolormesh(x.edges, [0, 1], colours[index[None, x.order]])
        panel.set_yticks([])
    common = np.sort(np.argsort(-counts, kind="stable")[:_MOST_IN_LEGEND])
    legend(
        figure, [Patch(facecolor=tuple(colours[i]), edgecolor="black", linewidth=0.3, label=names[i]) for i in common]
    )
    return figure


def eigenvalue_plane(result: "xr.Dataset") -> Picture:
    figure = picture(4.8, 5.4)
    panel, n = figure.subplots(), len(state_names(result))
    points, values = (result[name].values.reshape(-1, n) for name in ("point", "eigenvalues"))
    for i, (point, own) in enumerate(zip(points, values, strict=True)):
        label = f"{i}: ({', '.join(f'{value:.3g}' for value in point[:6])}{', ...' * (n > 6)})"
        style: dict[str, Any] = {"color": COLOURS[i % len(COLOURS)], "markerfacecolor": "none", "label": label}
        panel.plot(own.real, own.imag, "osD^v<>p"[i % 8], **style)
    handles = panel.get_legend_handles_labels()[0][:_MOST_IN_LEGEND]
    panel.axvline(0, color="black", linewidth=0.5)
    panel.set(xlabel="real part of an eigenvalue", ylabel="imaginary part")
    legend(figure, handles)
    return figure


def invasion_bars(result: "xr.Dataset") -> Picture:
    """A group of bars for each set on the boundary."""
    states = np.array(state_names(result))
    rates, errors, absent = (
        result[name].values.reshape(-1, len(states))
        for name in ("invasion_rate", "invasion_rate_error", "boundary_absent")
    )
    rows = np.flatnonzero(absent.any(axis=1))
    figure = picture(min(1.6 + 0.18 * absent.sum() + 0.15 * len(rows), 40), 5.6)
    panel, regimes = figure.subplots(), named(result["boundary_regime"])
    row, state = np.nonzero(absent)
    places, colours = np.arange(len(row)) + 0.7 * row, np.array(COLOURS)[state % len(COLOURS)]
    bars = panel.barh(places, rates[absent], xerr=np.nan_to_num(errors[absent]), color=colours)
    panel.bar_label(
        bars, [f"{states[s]}: {rate:z.3g}" for s, rate in zip(state, rates[absent], strict=True)], padding=3, fontsize=7
    )
    labels = [f"{i}: {' + '.join(states[~absent[i]]) or 'no species'}, {regimes[i]}" for i in rows]
    panel.set_yticks([places[row == i].mean() for i in rows], labels)
    panel.axvline(0, color="black", linewidth=0.5)
    panel.use_sticky_edges = False
    panel.margins(x=0.25)
    panel.invert_yaxis()
    panel.set(xlabel="invasion rate", title=member_outcomes(result)[0])
    return figure
