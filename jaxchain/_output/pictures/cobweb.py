"""The cobweb of a map: each iterate against the one before, joined by way of the diagonal."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.lines import Line2D

from ..._errors import InputError
from .canvas import Canvas
from .trajectories import START_MARKER, drawn_members, explained_styles

if TYPE_CHECKING:
    import xarray as xr

_SIZE = (5.0, 4.6)  # inches
_MOST_ITERATES = 300  # More lines than this would hide the map.
_WEB_WIDTH = 0.7  # points
_MAP_WIDTH = 1.6
_DIAGONAL = {"linewidth": 0.7, "linestyle": (0, (4, 2)), "color": "grey"}


def cobweb(canvas: Canvas, result: "xr.Dataset", state: str) -> None:
    """Draw the graph of a map of one state, and the first iterates of each member on it."""
    if (np.diff(result["time"].values) != 1).any():
        raise InputError("a cobweb needs every iterate: simulate with t_end + 1 samples")
    panel = canvas.panel(_SIZE, name=state)
    members = drawn_members(result)
    styles = explained_styles(canvas, result, members)

    def rows(name: str, dim: str) -> np.ndarray:
        values = result[name].squeeze("state") if "state" in result[name].dims else result[name]
        return values.transpose(..., dim).values.reshape(-1, result.sizes[dim])[members]

    graphs = zip(rows("graph_state", "graph"), rows("graph_next", "graph"), strict=True)
    for iterates, graph, style in zip(rows("trajectory", "time"), graphs, styles, strict=True):
        map_colour = style.get("color", canvas.palette.foreground)
        panel.plot(*graph, color=map_colour, linewidth=_MAP_WIDTH)
        style = (style or canvas.palette.lone_line(state)) | {"linewidth": _WEB_WIDTH}
        corners = iterates[: _MOST_ITERATES + 1].repeat(2)
        panel.plot(corners[:-1], corners[1:], **style)
        panel.plot(iterates[0], iterates[0], color=style["color"], **START_MARKER)

    ends = panel.get_xlim()
    (diagonal,) = panel.plot(ends, ends, **_DIAGONAL)
    panel.set_xlim(ends)
    is_alone = len(members) == 1
    key_colour = canvas.palette.foreground if is_alone else "grey"
    canvas.add_to_legend(Line2D([], [], color=key_colour, linewidth=_MAP_WIDTH), "map")
    canvas.add_to_legend(diagonal, "no change")
    start_colour = style["color"] if is_alone else "grey"
    canvas.add_to_legend(Line2D([], [], color=start_colour, **START_MARKER), "start")
    label = canvas.words.quantity(state)
    panel.set(xlabel=label, ylabel=f"next {label}")
