"""Charts over two varied values."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from .axes import Along
from .outcomes import OutcomeKey, legend
from .style import Picture, picture

if TYPE_CHECKING:
    import xarray as xr

_PEAK_CLASSES = (1, 2, 3, 4, 5, 6, 7, 9, 17)  # the least count in each


def grid(variable: "xr.DataArray", x: Along, y: Along) -> np.ndarray:
    return variable.transpose(..., y.dim, x.dim).values.reshape(len(y.values), len(x.values))[y.order][:, x.order]


def frame(x: Along, y: Along) -> tuple[Picture, Any]:
    figure = picture(5.2, 5.6)
    axes = figure.subplots()
    x.describe(axes)
    y.describe(axes, "y")
    return figure, axes


def regime_chart(result: "xr.Dataset", x: Along, y: Along) -> Picture:
    figure, axes = frame(x, y)
    key = OutcomeKey(result)
    key.paint(axes, x.edges, y.edges, grid(key.index, x, y))
    legend(figure, key.handles())
    return figure


def peaks_chart(result: "xr.Dataset", x: Along, y: Along, state: str) -> Picture:
    figure, axes = frame(x, y)
    key, peaks = OutcomeKey(result), grid(result["peaks_per_cycle"].sel(state=state), x, y)
    regime = np.array([regime for regime, _ in key.kinds])[grid(key.index, x, y)]
    classes = {"constant": ("#cfe8f7", peaks == 0)}
    for i, (least, beyond) in enumerate(zip(_PEAK_CLASSES, (*_PEAK_CLASSES[1:], np.inf), strict=True)):
        name = f"{least}" if beyond == least + 1 else f"{least}+" if beyond == np.inf else f"{least}–{beyond - 1}"
        colour: Any = colormaps["plasma"](0.95 - 0.95 * i / (len(_PEAK_CLASSES) - 1))  # ordered by lightness
        classes[name + (" peak" if least == 1 else " peaks")] = colour, (peaks >= least) & (peaks < beyond)
    others = {
        "chaotic": "#ffffff",
        "quasiperiodic": "#009e73",
        "heteroclinic": "#56b4e9",
        "undecided": "#bbbbbb",
        "unbounded": "#666666",
        "failed": "k",
    }
    classes |= {name: (colour, regime == name) for name, colour in others.items()}
    image, handles = np.ones((*peaks.shape, 3)), []
    for name, (colour, where) in classes.items():
        if where.any():
            image[where] = to_rgb(colour)
            handles.append(Patch(facecolor=colour, edgecolor="black", linewidth=0.3, label=name))
    axes.pcolormesh(x.edges, y.edges, image, rasterized=True)
    axes.set_title(f"maxima of {state} in one cycle", fontsize=9)
    legend(figure, handles)
    return figure


def value_chart(variable: "xr.DataArray", x: Along, y: Along, label: str) -> Picture:
    figure, axes = frame(x, y)
    figure.colorbar(axes.pcolormesh(x.edges, y.edges, grid(variable, x, y), rasterized=True), label=label)
    return figure
