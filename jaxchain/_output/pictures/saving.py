"""Saving one picture into several files."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imsave
from PIL import Image

from ..._storage.atomic import replacing
from .figures import TIFF_COMPRESSION
from .png_file import as_png
from .style import settings_changed

# A panel's position, as a share of the figure, is rounded to this many decimals. The layout's last
# digits vary from run to run, and the same command must draw the same pixels.
_POSITION_DECIMALS = 7


def save_picture(figure: Any, paths: Sequence[Path], *, draft: bool = False) -> None:
    """Write a figure from a `Canvas` to each path, in the format that the suffix names.

    The pixels are drawn once for all files that hold pixels. The PDF of a `draft` is one of them,
    which spares drawing the figure again and embedding fonts.
    """
    with settings_changed(figure.saving_settings()):
        dpi = matplotlib.rcParams["savefig.dpi"]
    if dpi == "figure":
        dpi = figure.dpi
    canvas = FigureCanvasAgg(figure)

    @functools.cache
    def pixels() -> np.ndarray:
        # Saving applies the settings for saving, and leaves the pixels in the canvas.
        figure.savefig(os.devnull, format="rgba")
        return np.asarray(canvas.buffer_rgba())

    _freeze_layout(figure)
    for path in paths:
        suffix = path.suffix.lower()
        with replacing(path) as scratch:
            if suffix == ".png":
                scratch.write_bytes(as_png(pixels(), dpi))
            elif suffix in (".tif", ".tiff"):
                image = _on_white(pixels())  # journals ask for no transparent layer
                image.save(scratch, "TIFF", compression=TIFF_COMPRESSION, dpi=(dpi, dpi))
            elif suffix == ".pdf" and draft:
                imsave(scratch, pixels(), format="pdf", dpi=dpi)
            else:
                figure.savefig(scratch)


def _freeze_layout(figure: Any) -> None:
    """Lay the figure out once, to spare the dry run that each `savefig` would make for that."""
    layout_engine = figure.get_layout_engine()
    if layout_engine is None:
        return
    layout_engine.execute(figure)
    figure.set_layout_engine(None)
    for axes in figure.axes:
        bounds = axes.get_position(original=True).bounds
        axes.set_position([round(bound, _POSITION_DECIMALS) for bound in bounds])


def _on_white(pixels: np.ndarray) -> Image.Image:
    """Return the image on a white ground, with no alpha channel."""
    image = Image.fromarray(pixels)
    white = Image.new("RGBA", image.size, "white")
    return Image.alpha_composite(white, image).convert("RGB")
