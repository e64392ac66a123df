"""`plot`: the picture that suits a result."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .pictures.axes import varied_axes
from .pictures.canvas import canvas_for
from .pictures.look import Limits, Look, checked_look
from .pictures.wording import Wording
from .reading import analysis_of, state_names
from .state_choice import States, states_to_draw
from .view import PictureData, view_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def plot(
    result: "xr.Dataset",
    kind: str | None = None,
    *,
    states: States = None,
    over: "xr.Dataset | None" = None,
    ax: Any = None,
    title: str | None = None,
    size: float | tuple[float, float] | None = None,
    dpi: float | None = None,
    xlabel: str | None = None,
    ylabel: str | Mapping[str, str] | None = None,
    xlim: Limits | None = None,
    ylim: Limits | Mapping[str, Limits] | None = None,
    xscale: str | None = None,
    yscale: str | Mapping[str, str] | None = None,
    colors: Any = None,
    journal: int | None = None,
    legend: bool = True,
) -> "Figure":
    """Draw a result, in the picture that suits it or in the kind that you ask for.

    Args:
        result: What an analysis returned, or a selection from it.
        kind: Which picture to draw. The default is the first of these that the result allows.
            Of `simulate`: `"sensitivity"` (with `nearby`), `"series"`, `"phase"` or `"final"`.
            Of `scan` along one axis or none: `"points"`, `"maxima"`, `"minima"` or `"extrema"`.
            Of `scan` or `lyapunov` over two axes: `"regimes"` or `"peaks"`.
            Of any result with Lyapunov exponents: `"exponents"`.
            Of `basins`: `"fractions"` along a parameter, `"count"` over two, or `"map"`.
            Of `cycles`: `"cycles"` or `"periods"`.
            Of `sensitivity`: `"sobol"` or `"prcc"`.
            Of `equilibria`: `"eigenvalues"`, or with `vary`, `"points"` along one axis,
            `"stability"` or `"existence"`.
        states: The states to draw. By default the first twelve, or the first three in a phase
            portrait.
        over: A `scan` along the same parameter, over which a result of `branches` or `cycles` is
            drawn. `kind` then chooses the picture of the scan. For `curves`, it is a `scan` or a
            `lyapunov` over the same two parameters.
        ax: Your own matplotlib axes to draw into, or a sequence with one for each panel. Without
            `states`, the first states fill them. The exponents under a diagram are drawn if
            axes are left over.
        title: The title, in place of the model's name. An empty one leaves it out.
        size: The width and the height in inches, or the width alone.
        dpi: Dots to the inch. By default a figure is saved at 300.
        xlabel: The label of the horizontal axis. All text shows exactly as it is typed.
        ylabel: The label of the vertical axes: one for all states, or a mapping from the names
            of states to their labels.
        xlim: The limits `(low, high)` of the horizontal axis. One of them may be None.
        ylim: The limits of the vertical axes, for all states or as a mapping like `ylabel`.
        xscale: The scale of the horizontal axis: `"linear"`, `"log"` or `"symlog"`.
        yscale: The scale of the vertical axes, for all states or as a mapping like `ylabel`.
        colors: A colour, or one for each curve or attractor in turn. A mapping can colour
            regimes and states by their names, `"stable"` and `"unstable"` branches, a
            `"stable cycle"` and an `"unstable cycle"`, curves of bifurcations by their names in the
            legend, and other curves or attractors by their numbers.
        journal: 1 or 2, for a figure that is as wide as that many columns of a journal. It is
            legible in grey, and has no title.
        legend: False leaves the legend out, as for a panel that shares another's.

    Returns:
        The matplotlib figure, which you can adjust, `show` or `savefig`.

    Examples:
        >>> import jaxchain as jc
        >>> run = jc.simulate("lorenz", t_end=10, samples=500)
        >>> figure = jc.plot(run, states=["x", "z"], ylabel={"z": "temperature"})
        >>> [panel.get_ylabel() for panel in figure.axes]
        ['x', 'temperature']
        >>> figure.savefig("series.png")
    """
    look = checked_look(
        states_of(result),
        title=title,
        size=size,
        dpi=dpi,
        colors=colors,
        journal=journal,
        legend=legend,
        xlabel=xlabel,
        ylabel=ylabel,
        xlim=xlim,
        ylim=ylim,
        xscale=xscale,
        yscale=yscale,
    )
    return draw_result(result, look, kind=kind, states=states, over=over, ax=ax, in_pyplot=True)


def states_of(result: "xr.Dataset") -> list[str]:
    """Return the names of a result's states, even if a single one has been selected."""
    return state_names(view_of(result).with_all_dimensions(result))


def draw_result(
    result: "xr.Dataset",
    look: Look,
    *,
    kind: str | None = None,
    states: States = None,
    over: "xr.Dataset | None" = None,
    ax: Any = None,
    in_pyplot: bool = False,
) -> "Figure":
    """Do the work of `plot`, for a look that has been checked.

    A figure that is only going to be saved stays out of pyplot, which is slow to import.
    """
    view = view_of(result)
    result = view.with_all_dimensions(result)
    available = state_names(result)
    if over is not None:
        if analysis_of(over) not in view.drawn_over:
            raise InputError(
                "only branches, cycles and curves can be drawn over another result, "
                "and only over a scan or a chart"
            )
        over = view_of(over).with_all_dimensions(over)
        available = [name for name in state_names(over) if name in available]

    words = Wording.of(result, look.title or "", look.xlabel or "", *look.ylabel.values())
    with canvas_for(look, words, ax, in_pyplot=in_pyplot) as canvas:
        axes = varied_axes(result, words)
        outline = dataclasses.replace(view.outline(result, axes), has_background=over is not None)
        picture = view.choose_picture(analysis_of(result), outline, kind)
        shown = states_to_draw(states, available, picture.layout, canvas.callers_axes)
        picture.draw(canvas, PictureData(result, axes, shown, over))
        return canvas.finish(words.title(result))
