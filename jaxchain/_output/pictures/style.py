"""The look that all pictures share."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.figure import Figure

WIDTH = 7.0  # inches: the two columns of a journal's page
INK = "#10243e"
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
REGIME_COLOURS = {
    "equilibrium": "#56b4e9",
    "periodic": "#f0e442",
    "quasiperiodic": "#009e73",
    "chaotic": "#d55e00",
    "heteroclinic": "#cc79a7",
    "unbounded": "#5d3a9b",
    "undecided": "#bbbbbb",
    "failed": "#000000",
}

_WHILE_DRAWING: Any = {
    "text.parse_math": False,  # a name with dollar signs is still a name
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 0.8,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "hatch.linewidth": 0.5,
}
_WHILE_SAVING: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "agg.path.chunksize": 20_000}  # text stays text


class Picture(Figure):
    """A figure that saves at print resolution, and shows in a notebook with no pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        if str(options.get("format") or fname).lower().endswith("png"):
            options.setdefault("pil_kwargs", {"compress_level": 2})  # much quicker, and no larger
        with matplotlib.rc_context(_WHILE_SAVING):
            super().savefig(fname, **{"dpi": 300, **options})

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=120)
        return buffer.getvalue()


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.rc_context(_WHILE_DRAWING):
        yield


def picture(height: float, width: float = WIDTH) -> Picture:
    return Picture(figsize=(width, height), layout="constrained")


def stacked(panels: int, strips: int = 0) -> tuple[Picture, list[Any], list[Any]]:
    """Panels over one horizontal axis, with thin strips above them."""
    each = {1: 3.6, 2: 2.4}.get(panels, 1.9 if panels < 6 else 1.2)
    heights = [0.14] * strips + [each] * panels
    figure = picture(sum(heights) + 1.0)
    axes = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    return figure, axes[strips:], axes[:strips]
