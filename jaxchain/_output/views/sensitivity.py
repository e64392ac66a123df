"""The view of `sensitivity`: each parameter's indices, as a table and as bars."""

from typing import TYPE_CHECKING

import numpy as np

from ..reading import state_names
from ..tables.base import Columns, Table
from ..view import Outline, PictureData, PictureKind, StateLayout, TableView

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.canvas import Canvas

_TITLES = {"sobol_first": "first order", "sobol_total": "total", "prcc": "PRCC"}
_ESTIMATES = [f"{name}{part}" for name in _TITLES for part in ("", "_low", "_high")]


class SensitivityView(TableView):
    """Shows how much each parameter matters to each state's outcome."""

    rows_are = "indices"

    def with_all_dimensions(self, result: "xr.Dataset") -> "xr.Dataset":
        """Put back the dimensions that a selection has removed."""
        removed = [
            dim for dim in ("parameter", "state") if dim not in result.dims and dim in result.coords
        ]
        for dim in removed:
            lost = _ESTIMATES if dim == "parameter" or has_states(result) else []
            coordinate = np.atleast_1d(result[dim].values)
            result = result.drop_vars(dim).assign(
                {name: result[name].drop_vars(dim).expand_dims(dim) for name in lost}
            )
            result = result.assign_coords({dim: coordinate})
        return result

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return a row for each state and parameter."""
        parameters = result["parameter"].values
        states = state_names(result) if has_states(result) else [""]
        columns: Columns = [("state", np.repeat(states, len(parameters)))] * has_states(result)
        columns.append(("parameter", np.tile(parameters, len(states))))
        cells = {
            name: result[name].transpose(..., "parameter").values.ravel() for name in _ESTIMATES
        }
        if full:
            return Table([*columns, *cells.items()], _notes(result))
        for name, title in _TITLES.items():
            rows = zip(cells[name], cells[f"{name}_low"], cells[f"{name}_high"], strict=True)
            texts = [
                "{:z.2f} ({:z.2f} to {:z.2f})".format(*row) if np.isfinite(row[0]) else ""
                for row in rows
            ]
            columns.append((title, np.array(texts)))
        return Table(columns, _notes(result))

    def pictures(self, outline: Outline) -> list[PictureKind]:
        return [
            PictureKind("sobol", _sobol, StateLayout.panel_each),
            PictureKind("prcc", _prcc, StateLayout.panel_each),
        ]


def has_states(result: "xr.Dataset") -> bool:
    return result.attrs["outcome"] not in ("period", "exponent")


def _notes(result: "xr.Dataset") -> list[str]:
    attrs = result.attrs
    outcome = (
        f"state at t = {attrs['t_end']:g}"
        if "t_end" in attrs
        else f"{attrs['outcome']} in the long run"
    )
    notes = [
        f"The outcome is the {outcome}. From {attrs['samples']:,} samples, with 95% intervals."
    ]
    if (used := int(result["used"].min())) < attrs["samples"]:
        notes.append(
            f"{int(result['failed']):,} runs failed and {int(result['undefined'].max()):,} have no "
            f"outcome, so the Sobol' indices rest on {used:,} samples."
        )
    if count := int(result["undecided"]):
        notes.append(f"{count:,} runs are undecided, and count as they stood at their end.")
    if result["sobol_total"].isnull().any():
        notes.append("An outcome that does not vary, or that too few runs have, has no indices.")
    return notes


def _sobol(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures.indices import index_bars

    series = {"sobol_first": "alone (first order)", "sobol_total": "with others (total)"}
    index_bars(
        canvas,
        data.result,
        data.states if has_states(data.result) else None,
        series,
        "Sobol' index",
        (0, 1),
    )


def _prcc(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures.indices import index_bars

    series = {"prcc": "partial rank correlation"}
    index_bars(
        canvas,
        data.result,
        data.states if has_states(data.result) else None,
        series,
        "PRCC",
        (-1, 1),
    )


VIEW = SensitivityView()
