"""What the views of branches share, whether those are branches of equilibria or of cycles."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...._categories import EARLY_ENDS
from ...._errors import InputError
from ...reading import category_names, json_attribute, label_of, varied_coordinates
from ...tables.base import Columns, Table
from ...view import PictureData, PictureKind, StateLayout, TableView
from .regimes import PEAK_VARIABLES

if TYPE_CHECKING:
    import xarray as xr

    from ...pictures.canvas import Canvas

_PARAMETER_COLUMN = 2  # of the full table, after the branch and the step


class BranchView(TableView):
    """The view of a result whose full table has a row for each step of each branch."""

    drawn_over = ("scan",)
    rows_are = "steps"

    def summary(self, result: "xr.Dataset") -> dict[str, Any]:
        """Add the steps that are bifurcations, by the parameter's rising value."""
        summary = super().summary(result)
        special = [step for step in summary["steps"] if step["bifurcation"]]
        special.sort(key=lambda step: list(step.values())[_PARAMETER_COLUMN])
        return summary | {"special": special}


def on_steps(result: "xr.Dataset", along: Columns, of_bifurcations: Columns) -> Table:
    """Return the full table. The columns of bifurcations are empty at all other steps."""
    values = result["branch_value"].values
    branch_index, step = np.indices(values.shape).reshape(2, -1)
    branch = result["branch"].values[branch_index]
    parameter = str(result.attrs["parameter"])
    columns = [("branch", branch), ("step", step), (parameter, values.ravel()), *along]

    is_on_branch = branch[:, None] == result["special_branch"].values
    is_at_step = step[:, None] == result["special_step"].values
    rows, bifurcations = np.nonzero(is_on_branch & is_at_step)
    for title, cells in of_bifurcations:
        column = np.full(len(step), "" if cells.dtype == object else np.nan, cells.dtype)
        column[rows] = cells[bifurcations]
        columns.append((title, column))
    return Table(columns).only_rows(np.isfinite(values).ravel())


def note_on_early_ends(result: "xr.Dataset", dim: str) -> list[str]:
    """Return the note that names each `"branch"` or `"curve"` that stopped early, if any did."""
    ends = category_names(result[f"{dim}_end"]).reshape(-1, 2)
    numbers = result[dim].values[np.isin(ends, list(EARLY_ENDS)).any(axis=1)].tolist()
    return [f"Not followed to both ends: {dim} {', '.join(map(str, numbers))}."] if numbers else []


def kinds_over_a_scan(draw: "Callable[[str, Canvas, PictureData], None]") -> list[PictureKind]:
    """Return the kinds of a scan's diagram. `draw` is given the kind's name first."""
    return [
        PictureKind(kind, functools.partial(draw, kind), StateLayout.panel_each)
        for kind in ("extrema", "maxima", "minima")
    ]


def draw_scan_beneath(
    kind: str,
    canvas: "Canvas",
    data: PictureData,
    draw_on_top: "Callable[[Canvas, list[Any], xr.Dataset, list[str]], None]",
) -> None:
    """Draw a scan's diagram, and then the branches on its panels of the states."""
    from ...pictures import diagram
    from ...pictures.axes import varied_axes

    scan = data.background
    assert scan is not None
    parameter = data.result.attrs["parameter"]
    axes = varied_axes(scan, canvas.words)
    if [axis.name for axis in axes] != [parameter]:
        raise InputError(f"the scan must vary {parameter} alone, as the branches do")
    require_same_values(data.result, scan, [parameter])
    shown = PEAK_VARIABLES[kind]
    panels = diagram.bifurcation_diagram(
        canvas, scan, axes[0], data.states, shown, under_branches=True
    )
    draw_on_top(canvas, panels, data.result, data.states)
    canvas.set_x_axis(axes[0].label, json_attribute(data.result, "span"))


def require_same_values(result: "xr.Dataset", scan: "xr.Dataset", free: list[str]) -> None:
    """Refuse a scan whose other parameters differ from those of the branches or the curves."""
    drawn = "curves" if len(free) == 2 else "branches"
    in_scan = json_attribute(scan, "parameters")
    for name in varied_coordinates(scan):
        if scan[name].size == 1:  # one value was selected from a larger scan
            in_scan[label_of(scan[name])] = scan[name].item()
    for name, value in json_attribute(result, "parameters").items():
        if name not in free and in_scan.get(name) != value:
            raise InputError(f"the scan and the {drawn} differ in the value of {name}")
