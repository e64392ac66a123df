"""The view of `cycles`: the table of bifurcations, and the branches alone or over a scan."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from ..reading import BIFURCATIONS, category_names, state_names
from ..tables.base import Columns, Table, columns_along_last_axis, numbered
from ..view import Outline, PictureData, PictureKind, StateLayout
from .shared.along_parameter import (
    BranchView,
    draw_scan_beneath,
    kinds_over_a_scan,
    note_on_early_ends,
    on_steps,
)

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.canvas import Canvas


class CyclesView(BranchView):
    """Shows the branches of cycles, and their bifurcations."""

    per_state = (
        *("branch_min", "branch_max", "branch_orbit"),
        *("special_min", "special_max", "equilibrium_point"),
    )
    when_empty = "No bifurcation of a cycle was found."

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return a row for each bifurcation or, in full, for each step of each branch."""
        return _table_of_steps(result) if full else _table_of_bifurcations(result)

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer the extremes and the periods or, over a scan, the kinds of that scan's diagram."""
        if outline.has_background:
            return kinds_over_a_scan(_over_scan)
        return [
            PictureKind("cycles", _alone, StateLayout.panel_each),
            PictureKind("periods", _periods),
        ]


def _extremes(result: "xr.Dataset", stem: str) -> Columns:
    """Return the least and the greatest value of each state, side by side."""
    titles = [f"{state} {side}" for state in state_names(result) for side in ("min", "max")]
    both = np.stack([result[f"{stem}_{side}"].values for side in ("min", "max")], axis=-1)
    return columns_along_last_axis(titles, both)


def _table_of_bifurcations(result: "xr.Dataset") -> Table:
    parameter = str(result.attrs["parameter"])
    names = [BIFURCATIONS[kind] for kind in category_names(result["special_kind"])]
    columns = [
        ("bifurcation", np.array(names, object)),
        (parameter, result["special_value"].values),
        ("period", result["special_period"].values),
        ("branch", result["special_branch"].values),
        ("beside a stable cycle", result["special_attracting"].values),
        *_extremes(result, "special"),
    ]
    notes = [f"{result.sizes['branch']} branch(es), from {result.attrs['searched']}."]
    notes += note_on_early_ends(result, "branch")
    return Table(columns, notes, precise_column=parameter)


def _table_of_steps(result: "xr.Dataset") -> Table:
    multipliers = numbered("multiplier", result.sizes["mode"])
    along = [
        ("period", result["branch_period"].values.ravel()),
        *_extremes(result, "branch"),
        ("stable", result["branch_stable"].values.ravel()),
        *columns_along_last_axis(multipliers, result["branch_multipliers"].values),
        ("error", result["branch_error"].values.ravel()),
    ]
    return on_steps(result, along, [("bifurcation", category_names(result["special_kind"]))])


def _alone(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import cycles

    cycles.cycle_diagram(canvas, data.result, data.states)


def _periods(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import cycles

    cycles.period_diagram(canvas, data.result)


def _over_scan(kind: str, canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import cycles

    sides = {"maxima": ("max",), "minima": ("min",)}.get(kind, ("min", "max"))
    draw_scan_beneath(kind, canvas, data, functools.partial(cycles.draw_cycles, sides=sides))


VIEW = CyclesView()
