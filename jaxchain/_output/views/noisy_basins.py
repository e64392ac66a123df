"""The view of `noisy_basins`: the probability of each attractor, alone or along an axis."""

from typing import TYPE_CHECKING

import numpy as np

from ..attractors import REASONS, along_cases, attractor_names, case_dims, percent
from ..reading import state_names, with_dimension_restored
from ..tables.base import Table
from ..view import Outline, PictureData, PictureKind, require_two_axes_at_most
from .shared.estimates import EstimatesView, table_along

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.canvas import Canvas

_PROBABILITY = ("probability", "probability_low", "probability_high")
_OF_STATES = ("mean", "min", "max", "extinct", "points")


class NoisyBasinsView(EstimatesView):
    """Shows how likely each attractor is to be reached."""

    per_state = tuple(f"attractor_{name}" for name in _OF_STATES)
    when_empty = "No attractor was found."

    def with_all_dimensions(self, result: "xr.Dataset") -> "xr.Dataset":
        """Put back the dimension of the attractors too."""
        result = super().with_all_dimensions(result)
        return with_dimension_restored(
            result, "attractor", lambda name: name.startswith(("attractor_", "probability"))
        )

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return a row for each attractor of each member, with its mean state."""
        exists = result["attractor_exists"].transpose(*case_dims(result), "attractor")
        added = {"outcome": exists.copy(data=attractor_names(result).reshape(exists.shape))}
        for state in state_names(result):
            added[f"mean {state}"] = result["attractor_mean"].sel(state=state, drop=True)
        names = [*_PROBABILITY, *added]
        table = table_along(result.assign(added), ("attractor",), names, full=full)
        notes = [
            f"Paths that are {words}: {percent(share)}."
            for reason, words in REASONS.items()
            if (share := result["unlabelled"].sel(reason=reason.name).mean().item())
        ]
        return Table(table.columns, notes + table.notes).only_rows(
            dict(table.columns)["outcome"] != ""
        )

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer the probabilities of one member or along one axis, or the first one's over two."""
        require_two_axes_at_most(outline.axes)
        return [PictureKind("probability", _chart if len(outline.axes) == 2 else _probabilities)]


def _names(canvas: "Canvas", result: "xr.Dataset", state: str) -> list[str]:
    """Return what the legend calls each attractor. One state's mean tells like ones apart."""
    names = attractor_names(result, canvas.words.name).T
    means = result["attractor_mean"].sel(state=state).transpose("attractor", ...).values
    return [
        f"{number}: {along_cases(of_cases)} ({canvas.words.name(state)} ≈ {np.nanmedian(mean):.3g})"
        for number, of_cases, mean in zip(result["attractor"].values, names, means, strict=True)
    ]


def _probabilities(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures.estimates import Estimate, Panel, bars, curves

    result = data.result
    estimates = [
        Estimate(
            name, *(result[each].isel(attractor=place).values.ravel() for each in _PROBABILITY)
        )
        for place, name in enumerate(_names(canvas, result, data.states[0]))
    ]
    rest = result["unlabelled"].sum("reason").values.ravel()
    if rest.any():
        estimates.append(Estimate("no attractor", rest, rest, rest))
    panel = Panel("probability", "probability", estimates, [0, 1])
    canvas.add_note(f"after noise up to t = {result.attrs['t_end']:g}")
    if data.axes:
        curves(canvas, data.axes[0], [panel])
    else:
        bars(canvas, panel)


def _chart(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import chart

    first = data.result.isel(attractor=slice(1))
    label = f"probability of {''.join(_names(canvas, first, data.states[0])) or 'an attractor'}"
    chart.value_chart(
        canvas, first["probability"].sum("attractor"), data.axes[0], data.axes[1], label
    )


VIEW = NoisyBasinsView()
