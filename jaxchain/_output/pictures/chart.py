"""Charts: a coloured cell for each member of an ensemble, over two varied values or one."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, to_rgb

from .axes import VariedAxis
from .canvas import Canvas
from .layout import PAGE_WIDTH
from .legend import swatch
from .outcomes import OutcomeKey

if TYPE_CHECKING:
    import xarray as xr

BAND_SIZE = (PAGE_WIDTH, 1.3)  # inches, for a panel that has no vertical axis

_LETTER_WIDTH = 0.08  # inches, by which each letter of a turned tick's label makes a band taller
_MAX_VECTOR_CELLS = 200  # a band of more is stored as pixels, to keep a PDF small

# The least number of peaks in each class. The last classes end at 8 and 16, so that each further
# doubling of the period has a class of its own.
_PEAK_CLASSES = (1, 2, 3, 4, 5, 6, 7, 9, 17)
_PEAK_COLOUR_MAP = "plasma"  # its colours are ordered by lightness
_LIGHTEST_PEAK_COLOUR = 0.95  # where on that map a single peak lies; more peaks are darker
_CONSTANT_COLOUR = "#cfe8f7"
# Beside the many colours of the counts, these stand out better than the regimes' usual colours.
_COLOURS_WITHOUT_PEAKS = {
    "chaotic": "#ffffff",
    "quasiperiodic": "#009e73",
    "heteroclinic": "#56b4e9",
    "undecided": "#bbbbbb",
    "unbounded": "#666666",
    "failed": "#000000",
}


def regime_chart(canvas: Canvas, result: "xr.Dataset", x: VariedAxis, y: VariedAxis) -> Any:
    """Colour each cell by its regime, and hatch it by the species that die. Return the panel."""
    key = OutcomeKey(canvas, result)
    panel = chart_panel(canvas, x, y)
    key.paint(panel, x.edges, y.edges, cell_values(key.index, x, y))
    key.explain()
    return panel


def peaks_chart(
    canvas: Canvas, result: "xr.Dataset", x: VariedAxis, y: VariedAxis, state: str
) -> None:
    """Colour each cell by the number of peaks of one state in a period, or else by its regime."""
    panel = chart_panel(canvas, x, y)
    key = OutcomeKey(canvas, result)
    peaks = cell_values(result["peaks_per_cycle"].sel(state=state), x, y)
    regimes = np.array([regime for regime, _ in key.outcomes])[cell_values(key.index, x, y)]
    image = np.ones((*peaks.shape, 3))

    def paint(cells: np.ndarray, colour: Any, label: str) -> None:
        if cells.any():
            image[cells] = to_rgb(colour)
            canvas.add_to_legend(swatch(to_rgb(colour)), label)

    paint(peaks == 0, _CONSTANT_COLOUR, "constant")
    for number, (least, beyond) in enumerate(itertools.pairwise((*_PEAK_CLASSES, np.inf))):
        darkening = _LIGHTEST_PEAK_COLOUR * number / (len(_PEAK_CLASSES) - 1)
        colour = colormaps[_PEAK_COLOUR_MAP](_LIGHTEST_PEAK_COLOUR - darkening)
        paint((peaks >= least) & (peaks < beyond), colour, _peak_class_name(least, beyond))
    for regime, usual in _COLOURS_WITHOUT_PEAKS.items():
        paint(regimes == regime, canvas.palette.chosen_or(regime, usual), regime)
    panel.pcolormesh(x.edges, y.edges, image, rasterized=True)
    canvas.add_note(f"peaks of {canvas.words.name(state)} in one period")


def _peak_class_name(least: float, beyond: float) -> str:
    """Name the numbers of peaks from `least` up to, but without, `beyond`."""
    noun = "peak" if least == 1 else "peaks"
    if beyond == least + 1:
        return f"{least} {noun}"
    if beyond == np.inf:
        return f"{least}+ {noun}"
    return f"{least}–{beyond - 1} {noun}"


def value_chart(
    canvas: Canvas, variable: "xr.DataArray", x: VariedAxis, y: VariedAxis, label: str
) -> None:
    """Colour each cell by a number, which a colour bar with this label explains."""
    values = cell_values(variable, x, y)
    mesh = shade_cells(canvas, values, x, y, canvas.palette.colour_map)
    canvas.colour_bar(mesh, label)


def shade_cells(
    canvas: Canvas,
    values: np.ndarray,
    x: VariedAxis,
    y: VariedAxis,
    colour_map: Colormap,
    norm: Any = None,
) -> Any:
    """Draw `cell_values` on a new panel, with NaN in grey. Return the mesh, for a colour bar."""
    grey = canvas.palette.named("undecided")
    if np.isnan(values).any():
        canvas.add_to_legend(swatch(grey), "no value")
    colour_map = colour_map.with_extremes(bad=grey)
    panel = chart_panel(canvas, x, y)
    return panel.pcolormesh(x.edges, y.edges, values, cmap=colour_map, norm=norm, rasterized=True)


def colour_band(canvas: Canvas, x: VariedAxis, colours: np.ndarray) -> Any:
    """Draw a chart along one axis, from an RGB colour for each of its values. Return the panel."""
    width, height = BAND_SIZE
    longest_tick = max(map(len, x.ticks), default=0)
    panel = canvas.panel((width, height + _LETTER_WIDTH * longest_tick))
    x.set_horizontal(canvas, [panel])
    is_large = len(colours) > _MAX_VECTOR_CELLS
    panel.pcolormesh(x.edges, [-1, 1], colours[None, x.order], rasterized=is_large)
    panel.set_yticks([])
    return panel


def chart_panel(canvas: Canvas, x: VariedAxis, y: VariedAxis) -> Any:
    """Return the canvas's only panel, with these two axes."""
    panel = canvas.panel()
    x.set_horizontal(canvas, [panel])
    y.set_vertical(canvas, panel)
    return panel


def cell_values(variable: "xr.DataArray", x: VariedAxis, y: VariedAxis) -> np.ndarray:
    """Return a variable with a row for each y and a column for each x, both in rising order."""
    values = variable.transpose(..., y.dim, x.dim).values.reshape(len(y.values), len(x.values))
    return values[y.order][:, x.order]
