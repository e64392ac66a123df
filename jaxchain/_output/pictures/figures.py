"""The figures that `plot` makes, and their place among pyplot's."""

import io
import os
import threading
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .look import require_pixels
from .png_file import COMPRESSION_LEVEL
from .style import WHILE_SAVING, settings_changed, unless_set_by_caller

TIFF_COMPRESSION = "tiff_lzw"  # it loses nothing, and journals ask for it

_NOTEBOOK_DPI = 120  # for a screen, as print resolution would swell the notebook


class Picture(Figure):
    """A figure that saves at print resolution with its fonts embedded, unless told otherwise."""

    chosen_for_saving: dict[str, Any]
    """The settings that the keywords of `plot` imply. They go before the caller's `rcParams`."""
    was_saved = False

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save as matplotlib does, but refuse a picture whose pixels would not fit in memory."""
        file_format = _format_of(fname, options.get("format"))
        if file_format == "png":
            options.setdefault("pil_kwargs", {"compress_level": COMPRESSION_LEVEL})
        elif file_format in ("tif", "tiff"):
            options.setdefault("pil_kwargs", {"compression": TIFF_COMPRESSION})
        with settings_changed(self.saving_settings()):
            dpi = options.get("dpi") or matplotlib.rcParams["savefig.dpi"]
            require_pixels(self.get_size_inches().tolist(), self.dpi if dpi == "figure" else dpi)
            super().savefig(fname, **options)
        self.was_saved = True

    def saving_settings(self) -> dict[str, Any]:
        """Return the matplotlib settings under which the figure is saved."""
        return unless_set_by_caller(WHILE_SAVING) | self.chosen_for_saving

    def _repr_png_(self) -> bytes:
        """Return the image that a notebook shows, whatever the backend."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=_NOTEBOOK_DPI)
        return buffer.getvalue()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """Keep a notebook from showing the figure twice.

        A notebook calls this when the figure is a cell's value. Afterwards its inline backend
        shows all figures that are still open.
        """
        if self.canvas.manager is not None and "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


def new_figure(
    size: tuple[float, float], dpi: float | None, saving: dict[str, Any], *, in_pyplot: bool
) -> Picture:
    """Make an empty figure of this size in inches, which will be saved with the settings `saving`.

    Only the main thread may open a window, so a figure from any other stays unknown to pyplot.
    """
    options: dict[str, Any] = {"figsize": size, "dpi": dpi, "layout": "constrained"}
    if in_pyplot and threading.current_thread() is threading.main_thread():
        from matplotlib import pyplot

        _close_saved_pictures(pyplot)
        with settings_changed({"figure.max_open_warning": 0}):
            figure: Any = pyplot.figure(FigureClass=Picture, **options)
    else:
        figure = Picture(**options)
    figure.chosen_for_saving = saving
    return figure


def _format_of(target: Any, stated_format: str | None) -> str:
    """Return the format in which `savefig` is asked to write a path or a buffer, or ""."""
    if stated_format:
        return str(stated_format).lower()
    if isinstance(target, str | os.PathLike):
        _, suffix = os.path.splitext(target)
        return str(suffix[1:]).lower()
    return ""


def _close_saved_pictures(pyplot: Any) -> None:
    """Close our figures that have been saved, once so many are open that pyplot would warn.

    A loop that draws and saves a thousand results must not keep them all. A closed figure can
    still be saved.
    """
    max_open = matplotlib.rcParams["figure.max_open_warning"]
    numbers = pyplot.get_fignums()
    if not 0 < max_open <= len(numbers):
        return
    for figure in map(pyplot.figure, numbers):
        if isinstance(figure, Picture) and figure.was_saved:
            pyplot.close(figure)
