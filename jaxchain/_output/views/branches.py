"""The view of `branches`: the table of bifurcations, and the branches alone or over a scan."""

from typing import TYPE_CHECKING

import numpy as np

from ..reading import category_names, state_names
from ..tables.base import Columns, Table, columns_along_last_axis, numbered
from ..view import Outline, PictureData, PictureKind, StateLayout
from .shared.along_parameter import BranchView, draw_scan_beneath, kinds_over_a_scan, on_steps
from .shared.derivatives import derivative_titles

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.canvas import Canvas


class BranchesView(BranchView):
    """Shows the branches of equilibria, and their bifurcations."""

    per_state = (
        "branch_point",
        "special_point",
        "special_point_derivative",
        "special_point_elasticity",
    )
    when_empty = "No bifurcation was found."

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return a row for each bifurcation or, in full, for each step of each branch."""
        return _table_of_steps(result) if full else _table_of_bifurcations(result)

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer the branches or, over a scan, the kinds of that scan's diagram."""
        if not outline.has_background:
            return [PictureKind("branches", _alone, StateLayout.panel_each)]
        return kinds_over_a_scan(_over_scan)


def _criticality(result: "xr.Dataset") -> np.ndarray:
    names = category_names(result["special_criticality"])
    return np.where(names == "not_applicable", "", names)


def _coefficients(result: "xr.Dataset", frequency_title: str) -> Columns:
    """Return the columns of the numbers that classify each bifurcation."""
    return [
        (frequency_title, result["special_frequency"].values),
        ("l1", result["special_lyapunov"].values),
        ("speed", result["special_speed"].values),
        *columns_along_last_axis(result["quantity"].values, result["special_sotomayor"].values),
    ]


def _table_of_bifurcations(result: "xr.Dataset") -> Table:
    """Return the short table. A coefficient that no bifurcation has gets no column."""
    parameter = str(result.attrs["parameter"])
    coefficients = {
        title: cells for title, cells in _coefficients(result, "ω") if np.isfinite(cells).any()
    }
    columns = [
        ("bifurcation", category_names(result["special_kind"])),
        (parameter, result["special_value"].values),
        *columns_along_last_axis(state_names(result), result["special_point"].values),
        ("criticality", _criticality(result)),
        ("others decay", result["special_attracting"].values),
        *coefficients.items(),
    ]
    if "special_value_derivative" in result:
        titles = derivative_titles([parameter], result)
        columns += columns_along_last_axis(titles, result["special_value_derivative"].values)
    notes = [f"{result.sizes['branch']} branch(es), from {result.attrs['searched']}."]
    if "l1" in coefficients:
        notes.append(
            "l1 is the first Lyapunov coefficient, as Kuznetsov defines it, "
            "with an eigenvector of length 1."
        )
    if not result["special_attracting"].all():
        notes.append("Where other modes do not decay, no stability is gained or lost.")
    return Table(columns, notes, precise_column=parameter)


def _table_of_steps(result: "xr.Dataset") -> Table:
    """Return the full table."""
    states = state_names(result)
    eigenvalue_titles = numbered("lambda", result["branch_eigenvalues"].shape[-1])
    along = [
        *columns_along_last_axis(states, result["branch_point"].values),
        ("stable", result["branch_stable"].values.ravel()),
        *columns_along_last_axis(eigenvalue_titles, result["branch_eigenvalues"].values),
    ]
    of_bifurcations = [
        ("bifurcation", category_names(result["special_kind"])),
        ("criticality", _criticality(result)),
        *_coefficients(result, "frequency"),
    ]
    return on_steps(result, along, of_bifurcations)


def _alone(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import branches

    branches.branch_diagram(canvas, data.result, data.states)


def _over_scan(kind: str, canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import branches

    draw_scan_beneath(kind, canvas, data, branches.draw_branches)


VIEW = BranchesView()
