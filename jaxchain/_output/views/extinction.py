"""The view of `extinction`: its probability and mean time, through time or along a parameter."""

from typing import TYPE_CHECKING

import numpy as np

from ..reading import json_attribute
from ..tables.base import Table
from ..view import Outline, PictureData, PictureKind, require_two_axes_at_most
from .shared.estimates import EstimatesView, table_along

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.canvas import Canvas

_PROBABILITY = ("probability", "probability_low", "probability_high")
_TIME = ("mean_time", "mean_time_error")

_BAND_FACTOR = 1.358
"""Over the root of the number of paths, this bounds a whole curve of shares with a probability of
95% (Dvoretzky, Kiefer and Wolfowitz, 1956; Massart, 1990)."""


class ExtinctionView(EstimatesView):
    """Shows how likely each population is to die out, and how soon."""

    per_state = (*_PROBABILITY, *_TIME, "extinct_by")

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return a row for each population of each member."""
        table = table_along(result, ("state",), [*_PROBABILITY, *_TIME], full=full)
        levels = json_attribute(result, "threshold").items()
        thresholds = ", ".join(f"{name} = {level:.3g}" for name, level in levels)
        return Table(table.columns, [f"Extinct means at or under {thresholds}.", *table.notes])

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer the curves through time or along one axis, or a chart over two."""
        require_two_axes_at_most(outline.axes)
        return [PictureKind("extinction", (_through_time, _along, _chart)[len(outline.axes)])]


def _through_time(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures.estimates import Estimate, Panel, draw_bands

    error = _BAND_FACTOR / data.result.attrs["paths"] ** 0.5
    estimates = []
    for state in data.states:
        shares = data.result["extinct_by"].sel(state=state).values.ravel()
        band = np.clip([shares - error, shares + error], 0, 1)
        estimates.append(Estimate(canvas.words.name(state), shares, *band))
    (axes,) = canvas.stack(["probability"])
    times = data.result["time"].values
    draw_bands(
        canvas, axes, times, Panel("probability", "probability of extinction", estimates, [0, 1])
    )
    canvas.set_x_axis(canvas.words.time(), times)


def _along(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures.estimates import Estimate, Panel, curves

    probabilities = []
    times = []
    for state in data.states:
        of_state = data.result.sel(state=state)
        name = canvas.words.name(state)
        probabilities.append(
            Estimate(name, *(of_state[each].values.ravel() for each in _PROBABILITY))
        )
        times.append(Estimate.within(name, *(of_state[each].values for each in _TIME)))
    panels = [Panel("probability", "probability of extinction", probabilities, [0, 1])]
    if canvas.room_for(1, after=1):
        panels.append(Panel("waiting", "mean time to it", times, [0]))
    canvas.add_note(f"extinction by t = {data.result.attrs['t_end']:g}")
    curves(canvas, data.axes[0], panels)


def _chart(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import chart

    probability = data.result["probability"].sel(state=data.states[0])
    label = f"probability that {canvas.words.name(data.states[0])} dies out"
    chart.value_chart(canvas, probability, data.axes[0], data.axes[1], label)


VIEW = ExtinctionView()
