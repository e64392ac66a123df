"""Regimes and survivors as coloured cells, with a legend that does not rest on colour alone."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from ..reading import outcome_name, outcomes
from .style import REGIME_COLOURS

if TYPE_CHECKING:
    import xarray as xr

_HATCHES = ("/////", "\\\\\\\\\\", "xxxxx", ".....", "-----", "|||||", "+++++", "ooo")


class OutcomeKey:
    """A colour for each regime, and a hatch for each set of extinct species."""

    def __init__(self, result: "xr.Dataset") -> None:
        index, self.kinds = outcomes(result)
        self.index = result["status"].copy(data=index)
        self.colours = np.array([to_rgb(REGIME_COLOURS[regime]) for regime, _ in self.kinds])
        losses = sorted({extinct for _, extinct in self.kinds if extinct})
        self.hatches = [_HATCHES[losses.index(e) % len(_HATCHES)] if e else None for _, e in self.kinds]

    def paint(self, axes: Any, x_edges: np.ndarray, y_edges: np.ndarray, index: np.ndarray) -> None:
        """`index` has a row for each y and a column for each x."""
        axes.pcolormesh(x_edges, y_edges, self.colours[index], rasterized=True)
        x, y = x_edges.repeat(2)[1:-1], y_edges.repeat(2)[1:-1]  # each cell's own corners, for exact outlines
        for hatch in sorted({h for h in self.hatches if h}):
            inside = np.array([h == hatch for h in self.hatches], float)[index].repeat(2, axis=0).repeat(2, axis=1)
            if inside.any():
                axes.contourf(x, y, inside, levels=[0.5, 1.5], colors="none", hatches=[hatch])

    def handles(self) -> list[Patch]:
        return [
            Patch(facecolor=tuple(colour), edgecolor="black", linewidth=0.3, hatch=hatch, label=outcome_name(*kind))
            for kind, colour, hatch in zip(self.kinds, self.colours, self.hatches, strict=True)
        ]


def legend(figure: Any, handles: list[Any], labels: list[str] | None = None) -> None:
    labels = labels or [handle.get_label() for handle in handles]
    if not labels:
        return
    columns = int(np.clip(13 * figure.get_figwidth() // (max(map(len, labels)) + 6), 1, len(labels)))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)
