"""Results of `simulate`: time series, phase portraits and final states."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from ..._errors import warn
from ..reading import (
    coordinate_by_member,
    ensemble_dims,
    has_paths,
    member_labels,
    varied_coordinates,
)
from .angles import are_angles, broken_at_wraps
from .axes import VariedAxis, scale_of, varied_axes
from .canvas import Canvas
from .wording import literal

if TYPE_CHECKING:
    import xarray as xr

Style = dict[str, Any]
"""Keywords of matplotlib's `plot`."""

# Telling members apart.
_MAX_MEMBERS = 200  # more curves would hide each other, and are slow to draw
_MAX_NAMED_BY_VALUE = 7  # more members are shaded along a colour bar
_MAX_NAMED_BY_LABEL = 18  # three kinds of dashes for each of six colours
_PATH_COLOURS = 6
_KEY_WIDTH = 1.6  # points: a line in the legend is thick, so that its colour is plain
_COLOUR_BAR: dict[str, Any] = {"aspect": 35, "shrink": 0.8}  # slim, as it stands beside a stack

# Phase portraits.
_PORTRAIT_SIZE = (5.4, 4.5)  # inches
_MAX_POINTS_OF_USUAL_LINE = 3000  # a longer orbit is drawn thin, so that its loops stay apart
_THIN_LINE_WIDTH = 0.4  # points
START_MARKER: Style = {"marker": "o", "markersize": 3, "linestyle": "none"}
# A box of three axes shrinks to leave room for its labels, which no layout engine sees.
_ZOOM = 0.85
_ZOOM_FOR_LONG_LABELS = 0.66
_MAX_SHORT_LABEL = 20  # so many characters fit one line beside the box
_TICK_INTERVALS_IN_3D = 4  # the edges of the box are short, and more ticks would touch

# Final states. The sizes of the dots are in points.
_MAX_LARGE_DOTS = 500  # more are small, and are stored as pixels to keep a PDF small
_LARGE_DOT = 4
_SMALL_DOT = 1


def time_series(canvas: Canvas, result: "xr.Dataset", states: list[str], separation: bool) -> None:
    """Draw each state against time, and below them the `separation` of nearby starts if asked."""
    has_separation = separation and canvas.room_for(1, after=len(states)) > 0
    panels = canvas.stack([*states, "separation"] if has_separation else states)
    members = drawn_members(result)
    styles = explained_styles(canvas, result, members)
    for panel, state in zip(panels, states, strict=False):
        for (times, values), style in zip(_paths(result, members, [state]), styles, strict=True):
            dots = _iterate_dots(result, is_joined=True)
            panel.plot(times, values, **((style or canvas.palette.lone_line(state)) | dots))
            canvas.extent(panel).include(values)
        panel.set_ylabel(canvas.words.quantity(state))
    if has_separation:
        _draw_separation(panels[-1], result, styles)
    sample_times = result["time"].values
    canvas.set_x_axis(canvas.words.time(), sample_times, scale_of(sample_times))


def _iterate_dots(result: "xr.Dataset", *, is_joined: bool) -> Style:
    """Return what makes a map's trajectory a row of dots. A few may be joined by thin lines."""
    if not result.attrs.get("discrete"):
        return {}
    are_many = result.sizes["time"] > _MAX_LARGE_DOTS
    dots = {"marker": ".", "markersize": 2 * (_SMALL_DOT if are_many else _LARGE_DOT)}
    lines = {"linewidth": _THIN_LINE_WIDTH} if is_joined and not are_many else {"linestyle": "none"}
    return dots | lines | {"markeredgewidth": 0, "rasterized": are_many}


def _draw_separation(panel: Any, result: "xr.Dataset", styles: list[Style]) -> None:
    """Draw the distance between nearby starts on a logarithmic axis.

    Chaos shows as a straight rise, until the starts are as far apart as they can be.
    """
    distances = result["separation"].transpose(..., "time").values.reshape(len(styles), -1)
    for distance, style in zip(distances, styles, strict=True):
        panel.plot(result["time"].values, np.where(distance > 0, distance, np.nan), **style)
    panel.set(yscale="log", ylabel="separation")


def phase_portrait(canvas: Canvas, result: "xr.Dataset", states: list[str]) -> None:
    """Draw the trajectories in the space of two or three states, with a dot at each start."""
    three_d = len(states) == 3
    panel = canvas.panel(_PORTRAIT_SIZE, name=states[1], three_d=three_d)
    members = drawn_members(result)
    styles = explained_styles(canvas, result, members)
    for path, style in zip(_paths(result, members, states), styles, strict=True):
        coordinates = path[1:]
        style = style or canvas.palette.lone_line()
        if coordinates.shape[1] > _MAX_POINTS_OF_USUAL_LINE:
            style = style | {"linewidth": _THIN_LINE_WIDTH}
        panel.plot(*coordinates, **(style | _iterate_dots(result, is_joined=False)))
        panel.plot(*coordinates[:, :1], color=style["color"], **START_MARKER)
    key_colour = "grey" if len(members) > 1 else canvas.palette.ink()
    canvas.add_to_legend(Line2D([], [], color=key_colour, **START_MARKER), "start")

    labels = [canvas.words.quantity(state) for state in states]
    panel.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if three_d:
        has_long_label = max(map(len, labels)) > _MAX_SHORT_LABEL
        panel.set_box_aspect(None, zoom=_ZOOM_FOR_LONG_LABELS if has_long_label else _ZOOM)
        for axis in (panel.xaxis, panel.yaxis, panel.zaxis):
            axis.set_pane_color(canvas.palette.background)
            axis.get_major_locator().set_params(nbins=_TICK_INTERVALS_IN_3D)


def final_states(canvas: Canvas, result: "xr.Dataset", x: VariedAxis, states: list[str]) -> None:
    """Draw the last value of each state against a varied value."""
    panels = canvas.stack(states)
    for panel, state in zip(panels, states, strict=True):
        values = result["final"].sel(state=state).values.ravel()
        are_many = len(values) > _MAX_LARGE_DOTS
        panel.plot(
            x.values,
            values,
            ".",
            color=canvas.palette.ink(state),
            markersize=_SMALL_DOT if are_many else _LARGE_DOT,
            rasterized=are_many,
        )
        canvas.extent(panel).include(values)
        panel.set_ylabel(f"{canvas.words.quantity(state)} at the end")
    x.set_horizontal(canvas, panels)


def drawn_members(result: "xr.Dataset") -> np.ndarray:
    """Return the flat indices of all members or, with a warning, of an even sample of them."""
    size = result["status"].size
    members = np.unique(np.linspace(0, size - 1, min(size, _MAX_MEMBERS)).round().astype(int))
    if len(members) < size:
        warn(f"the picture shows {len(members)} of the {size:,} members, evenly spaced")
    return members


def explained_styles(canvas: Canvas, result: "xr.Dataset", members: np.ndarray) -> list[Style]:
    """Return a style for each member, and explain them in the legend or else with a colour bar.

    The style of a lone member is empty, as its colour may depend on the state.
    """
    if result["status"].size == 1:
        return [{}]
    if has_paths(result):
        return _styles_of_paths(canvas, result, members)
    names = _member_names(canvas, result, members)
    if names is None:
        return _styles_along_colour_bar(canvas, result, members)
    styles = {name: canvas.palette.line(i) for i, name in enumerate(dict.fromkeys(names))}
    for name, style in styles.items():
        canvas.add_to_legend(Line2D([], [], linewidth=_KEY_WIDTH, **style), name)
    return [styles[name] for name in names]


def _styles_of_paths(canvas: Canvas, result: "xr.Dataset", members: np.ndarray) -> list[Style]:
    """Give all random paths of a member its style, in thin lines. Those of a lone one differ."""
    first = result.isel(path=0)
    status = first["status"]
    if status.size == 1:
        colours = (canvas.palette.series(i % _PATH_COLOURS) for i in range(len(members)))
        styles: list[Style] = [{"color": colour} for colour in colours]
        canvas.add_to_legend(Line2D([], [], **styles[0]), "one of the paths")
    else:
        numbers = status.copy(data=np.arange(status.size).reshape(status.shape))
        owners = numbers.broadcast_like(result["status"]).transpose(*ensemble_dims(result))
        canvas.add_note("each line is one random path")
        styles = explained_styles(canvas, first, owners.values.ravel()[members])
    return [{"linestyle": "-"} | style | {"linewidth": _THIN_LINE_WIDTH} for style in styles]


def _styles_along_colour_bar(
    canvas: Canvas, result: "xr.Dataset", members: np.ndarray
) -> list[Style]:
    """Colour the members by the varied value if there is just one, and else by their numbers."""
    size = result["status"].size
    axes = varied_axes(result, canvas.words)
    if len(axes) == 1 and not axes[0].ticks and len(axes[0].values) == size:
        axis = axes[0]
    else:
        axis = VariedAxis("member", np.arange(size), name="member", label="member")
    least, greatest = axis.values[axis.order[[0, -1]]]
    norm = LogNorm(least, greatest) if axis.scale == "log" else Normalize(least, greatest)
    mappable = ScalarMappable(norm, canvas.palette.colour_map)
    canvas.colour_bar(mappable, axis.label, **_COLOUR_BAR)
    colours = mappable.to_rgba(axis.values[members])
    return [{"color": colour, "linestyle": "-"} for colour in colours]


def _member_names(canvas: Canvas, result: "xr.Dataset", members: np.ndarray) -> list[str] | None:
    """Return what a legend calls each member, or None if the legend would be too long.

    The first of these that gives few enough names is taken: all labels with the values along the
    grid's axes, each column of labels alone, and all varied values.
    """
    status = result["status"]

    def of_members(name: str) -> np.ndarray:
        return coordinate_by_member(result, name)[members]

    def value_column(name: str) -> list[str]:
        symbol = canvas.words.varied(result[name])
        return [f"{symbol} = {value:.6g}" for value in of_members(name)]

    labels = [name for name in member_labels(result) if result[name].size > 1]
    values = [name for name in varied_coordinates(result) if result[name].size > 1]
    if labels:
        label_columns = [list(map(literal, of_members(name))) for name in labels]
        grid_columns = [value_column(name) for name in values if name in result.dims]
        each_alone = [[column] for column in label_columns]
        for columns in [label_columns + grid_columns, *each_alone]:
            names = _joined(columns)
            if len(set(names)) <= _MAX_NAMED_BY_LABEL:
                return names
    if values and status.size <= _MAX_NAMED_BY_VALUE:
        return _joined([value_column(name) for name in values])
    return None


def _joined(columns: list[list[str]]) -> list[str]:
    """Join the texts in each row into one name."""
    return [", ".join(filter(None, row)) or "no label" for row in zip(*columns, strict=True)]


def _paths(result: "xr.Dataset", members: np.ndarray, states: list[str]) -> list[np.ndarray]:
    """Return a row of times and a row for each state, for each member, broken where angles wrap."""
    trajectories = result["trajectory"].sel(state=states)
    values = trajectories.transpose(*ensemble_dims(result), "state", "time").values
    times = result["time"].values
    is_angle = np.append(False, are_angles(result, states))  # the first row is the time
    return [
        broken_at_wraps(np.vstack([times, rows]).T, is_angle).T
        for rows in values.reshape(-1, *values.shape[-2:])[members]
    ]
