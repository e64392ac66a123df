"""The colours, markers and legend of pictures of basins."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..._categories import Unlabelled
from ..attractors import REASONS, along_cases, attractor_names, percent
from .outcomes import legend
from .style import COLOURS, Picture

if TYPE_CHECKING:
    import xarray as xr

_UNLABELLED = {
    Unlabelled.not_attracted: "#ffffff",
    Unlabelled.failed: "#000000",
    Unlabelled.undecided: "#bbbbbb",
    Unlabelled.unbounded: "#5d3a9b",
}
_MARKERS = "osD^vP"
_MOST_IN_LEGEND = 12


class BasinKey:
    """A colour for each label, and a marker and a name for each attractor."""

    def __init__(self, result: "xr.Dataset") -> None:
        self.result, self.numbers = result, result["attractor"].values
        count = max(int(result["label"].max()), self.numbers.max(initial=-1)) + 1
        others = colormaps["tab20b"](np.arange(count) * 9 % 20)[:, :3]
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
