"""How the dimensions of a result become the axes of a picture."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from ..reading import ensemble_dims, has_paths, label_of, member_labels, varied_coordinates
from .canvas import Canvas
from .wording import Wording, literal

if TYPE_CHECKING:
    import xarray as xr

OVERLAID = ("start", "direction")  # dimensions that are drawn over each other, not along an axis

_MAX_NAMED_MEMBERS = 24  # the labels of more would not fit along an axis
_MAX_LEVEL_LETTERS = 30  # so many fit side by side under the narrowest panel
_TURNED = 90  # degrees, for the labels of ticks that have more letters
# A geometric series gets a logarithmic axis if it has this many values, so that it is no accident,
# and if its last value is more than this many times its first. A narrower one needs none.
_MIN_LOG_VALUES = 4
_MIN_LOG_RATIO = 20


def scale_of(rising: np.ndarray) -> str:
    """Return `"log"` for values in a wide geometric series, and else `"linear"`."""
    if len(rising) < _MIN_LOG_VALUES or not 0 < _MIN_LOG_RATIO * rising[0] < rising[-1]:
        return "linear"
    return "log" if np.allclose(rising[1:] / rising[:-1], rising[1] / rising[0]) else "linear"


@dataclasses.dataclass(frozen=True)
class VariedAxis:
    """A dimension of an ensemble, as the axis of a picture."""

    dim: str
    """The dimension's name in the result."""
    values: np.ndarray
    """The position of each member on the axis. They need not be in order."""
    name: str
    """What the command line and messages call the axis."""
    label: str
    """What the picture calls it."""
    ticks: tuple[str, ...] = ()
    """The label of each member, if the members are named."""

    @property
    def order(self) -> np.ndarray:
        """The indices of the finite values, from the least value to the greatest."""
        return np.argsort(self.values, kind="stable")[: np.isfinite(self.values).sum()]

    @property
    def scale(self) -> str:
        """See `scale_of`."""
        return scale_of(self.values[self.order])

    @property
    def edges(self) -> np.ndarray:
        """The edges of the cells around the ordered values, halfway between them on the scale."""
        is_log = self.scale == "log"
        x = self.values[self.order]
        if is_log:
            x = np.log(x)
        if len(x) < 2 or x[0] == x[-1]:
            # There is no spacing to go by, so the cells share a width of 1.
            centre = x[0] if len(x) else 0
            return np.linspace(-0.5, 0.5, len(x) + 1) + centre
        middles = (x[1:] + x[:-1]) / 2
        edges = np.concatenate([[2 * x[0] - middles[0]], middles, [2 * x[-1] - middles[-1]]])
        return np.exp(edges) if is_log else edges

    def sorted(self) -> "VariedAxis":
        """Return the axis of the result that has been indexed with `order`."""
        return dataclasses.replace(self, values=self.values[self.order])

    def rows(self, variable: "xr.DataArray") -> np.ndarray:
        """Return a variable as a matrix with a row for each of the `values`."""
        return variable.transpose(self.dim, ...).values.reshape(len(self.values), -1)

    def columns(self, variable: "xr.DataArray") -> np.ndarray:
        """Return a variable as a matrix with a column for each of the `values`."""
        return variable.transpose(..., self.dim).values.reshape(-1, len(self.values))

    def set_horizontal(self, canvas: Canvas, panels: list[Any]) -> None:
        """Make this the horizontal axis of the canvas's panels."""
        canvas.set_x_axis(self.label, self.edges, self.scale)
        if not self.ticks:
            return
        letters = len(self.ticks) * max(map(len, self.ticks))
        rotation = _TURNED if letters > _MAX_LEVEL_LETTERS else 0
        for panel in panels:
            panel.set_xticks(self.values, self.ticks, rotation=rotation)

    def set_vertical(self, canvas: Canvas, panel: Any) -> None:
        """Make this the vertical axis of one panel."""
        panel.set_ylabel(self.label)
        if self.scale != "linear":
            panel.set_yscale(self.scale)
        canvas.extent(panel).margin = 0
        canvas.extent(panel).include(self.edges)
        if self.ticks:
            panel.set_yticks(self.values, self.ticks)


def varied_axes(result: "xr.Dataset", words: Wording) -> list[VariedAxis]:
    """Return an axis for each dimension of the ensemble that has several values to spread out."""
    return [
        _axis_along(result, dim, words)
        for dim in ensemble_dims(result)
        if dim not in OVERLAID
        and result.sizes[dim] > 1
        and not (dim == "path" and has_paths(result))
    ]


def _axis_along(result: "xr.Dataset", dim: str, words: Wording) -> VariedAxis:
    """Return the axis for one dimension.

    It shows the members' labels if they have some, or else the one value that changes along the
    dimension, or else the members' numbers.
    """
    numbers = np.arange(result.sizes[dim], dtype=float)
    labels = [result[name] for name in member_labels(result) if result[name].dims == (dim,)]
    if labels and len(numbers) <= _MAX_NAMED_MEMBERS:
        texts_by_member = zip(*(label.values for label in labels), strict=True)
        ticks = tuple(literal(", ".join(filter(None, texts))) for texts in texts_by_member)
        heading = ", ".join(map(label_of, labels))
        return VariedAxis(dim, numbers, name=dim, label=literal(heading), ticks=ticks)

    coords = [result[name] for name in varied_coordinates(result) if result[name].dims == (dim,)]
    changing = [coord for coord in coords if len(np.unique(coord)) > 1]
    if len(changing) == 1:
        (coord,) = changing
        label = words.varied(coord, with_unit=True)
        return VariedAxis(dim, coord.values, name=label_of(coord), label=label)
    return VariedAxis(dim, numbers, name=dim, label=literal(dim))
