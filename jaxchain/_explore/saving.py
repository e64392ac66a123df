"""Saving what a page shows, as a figure or as a dataset, and the lines that repeat it."""

import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bokeh.layouts import column
from bokeh.models import Div

from .._output.files import save
from .._output.pictures.look import Look
from .._output.pictures.saving import save_picture
from .._output.plot import draw_result
from .._report.plan import ModelRecipe
from .calls import Call
from .text import plain

if TYPE_CHECKING:
    import xarray as xr

FILES = {
    "figure.pdf": "application/pdf",
    "figure.png": "image/png",
    "phase.pdf": "application/pdf",
    "result.nc": "application/x-netcdf",
    "result.csv": "text/csv",
}
"""All that a page can ask for, with the media type of each."""

_ONE_AT_A_TIME = threading.Lock()  # Neither matplotlib nor HDF5 can serve two threads.
_CODE_STYLE = {
    "font-family": "monospace",
    "white-space": "pre-wrap",
    "overflow-wrap": "anywhere",
    "font-size": "11px",
}


@dataclass(frozen=True)
class Shown:
    """A result that is on the page and up to date."""

    result: "xr.Dataset"
    states: list[str] | None = None
    branches: "xr.Dataset | None" = None

    def as_file(self, name: str) -> bytes:
        """Return the content of one of the `FILES`."""
        with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / name
            if path.stem == "result":
                save(self.result, path)
            elif self.branches is not None and self.result.attrs["analysis"] == "scan":
                figure = draw_result(self.branches, Look(), states=self.states, over=self.result)
                save_picture(figure, [path])
            else:
                kind = "phase" if path.stem == "phase" else None
                save_picture(
                    draw_result(self.result, Look(), kind=kind, states=self.states), [path]
                )
            return path.read_bytes()


class SavePanel:
    """The links to one picture's files, and its command and Python. A stale one has none.

    Attributes:
        shown: What the links lead to.
    """

    def __init__(self, part: str, folder: str) -> None:
        self.shown: Shown | None = None
        self._address = f"{folder}/{part}"
        self.links = Div(name=f"links {part}", disable_math=True, min_height=18)
        self._command = plain(
            name=f"command {part}", styles=_CODE_STYLE, sizing_mode="stretch_width"
        )
        self._python = plain(name=f"python {part}", styles=_CODE_STYLE, sizing_mode="stretch_width")
        self.code = column(self._command, self._python, sizing_mode="stretch_width")

    def withdraw(self) -> None:
        self.shown = None
        self.links.text = self._command.text = self._python.text = ""

    def offer(self, shown: Shown, call: Call, recipe: ModelRecipe | None) -> None:
        self.shown = shown
        has_phase = call.analysis == "simulate" and len(call.model.states) > 1
        names = [name for name in FILES if has_phase or name != "phase.pdf"]
        links = (f'<a href="{self._address}/{name}" download="{name}">{name}</a>' for name in names)
        self.links.text = "Save: " + " · ".join(links)
        self._command.text = call.command(recipe) if recipe else ""
        self._python.text = call.python(recipe)
