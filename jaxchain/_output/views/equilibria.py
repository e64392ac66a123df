"""The view of `equilibria`: their table, their eigenvalues, and maps of their stability."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from ..attractors import set_of_equilibria
from ..reading import category_names, ensemble_dims, state_names, with_dimension_restored
from ..tables.base import (
    Columns,
    Table,
    columns_along_last_axis,
    in_words,
    member_columns,
    numbered,
)
from ..view import Outline, PictureData, PictureKind, StateLayout, require_two_axes_at_most
from .shared.derivatives import derivative_lines, derivative_titles
from .shared.members import ParameterMapView

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.canvas import Canvas

_CONSTANT = 1e-8  # a state that varies by less than this share along a line is not said to vary


class EquilibriaView(ParameterMapView):
    """Shows each equilibrium with its type and its eigenvalues."""

    per_state = ("point", "point_derivative", "point_elasticity")
    rows_are = "equilibria"
    when_empty = "No equilibrium was found."

    def with_all_dimensions(self, result: "xr.Dataset") -> "xr.Dataset":
        """Put back the dimension of the equilibria too."""
        result = super().with_all_dimensions(result)
        return with_dimension_restored(result, "equilibrium", lambda name: name != "status")

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return a row for each equilibrium. The full table adds Routh–Hurwitz and the Jacobian."""
        result = result.transpose(*ensemble_dims(result), "equilibrium", ...)
        states = state_names(result)
        n = len(states)
        dimension = result["continuum"].values.ravel()
        set_names = [set_of_equilibria(value) for value in dimension]
        eigenvalue_titles = numbered("lambda" if full else "λ", result["eigenvalues"].shape[-1])
        columns = [
            *member_columns(result, result.sizes["equilibrium"]),
            ("equilibrium", np.tile(result["equilibrium"].values, result["status"].size)),
            *columns_along_last_axis(states, result["point"].values),
            ("type", np.where(dimension > 0, set_names, in_words(category_names(result["type"])))),
            ("stable", result["stable"].values.ravel()),
            *columns_along_last_axis(eigenvalue_titles, result["eigenvalues"].values),
        ]
        notes = []
        if full:
            slope_titles = [f"d{equation}'/d{state}" for equation in states for state in states]
            for name, stem in (("characteristic", "A"), ("hurwitz", "hurwitz")):
                if name in result:  # which they are not with delays
                    columns += columns_along_last_axis(numbered(stem, n), result[name].values)
            columns += columns_along_last_axis(slope_titles, result["jacobian"].values)
        elif result["status"].size == 1:
            notes = [_note_on_set(result, row) for row in np.flatnonzero(dimension).tolist()]
        if "point_derivative" in result:
            more_columns, more_notes = _of_derivatives(result, full=full)
            columns += more_columns
            notes += more_notes
        notes.append(f"Searched by {result.attrs['searched']}.")
        return Table(columns, notes).only_rows(result["exists"].values.ravel())

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer the eigenvalues of one member, or maps along one or two parameters."""
        require_two_axes_at_most(outline.axes)
        if not outline.axes:
            return [PictureKind("eigenvalues", _eigenvalues)]
        maps = [
            PictureKind("stability", functools.partial(_map, "stable")),
            PictureKind("existence", functools.partial(_map, "exists")),
        ]
        if len(outline.axes) == 1:
            return [PictureKind("points", _points, StateLayout.panel_each), *maps]
        return maps


def _note_on_set(result: "xr.Dataset", row: int) -> str:
    """Say how far the line or surface of equilibria reaches that this row stands for."""
    states = state_names(result)
    least = result["point_min"].values.reshape(-1, len(states))[row]
    greatest = result["point_max"].values.reshape(-1, len(states))[row]
    spans = [
        f"{state} = {low:.5g} to {high:.5g}"
        for state, low, high in zip(states, least, greatest, strict=True)
        if high - low > _CONSTANT * abs(high)
    ]
    return f"Row {row} is one point of a set that was found over {', '.join(spans)}."


def _of_derivatives(result: "xr.Dataset", *, full: bool) -> tuple[Columns, list[str]]:
    """Return columns for a spreadsheet, or else notes with the elasticities of a single member."""
    states = state_names(result)
    if full:
        columns: Columns = []
        for name, form in (("derivative", "d{}/d{}"), ("elasticity", "dlog {}/dlog {}")):
            titles = derivative_titles(states, result, form)
            columns += columns_along_last_axis(
                titles, result[f"point_{name}"].values.reshape(-1, len(titles))
            )
        return columns, []
    if result["status"].size > 1:
        return [], []
    names = [
        f"{state} at equilibrium {number}"
        for number in result["equilibrium"].values
        for state in states
    ]
    return [], derivative_lines(
        "Elasticities of {}", names, result["point_elasticity"].values, result
    )


def _eigenvalues(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import equilibria

    equilibria.eigenvalue_plane(canvas, data.result)


def _points(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import branches

    branches.equilibrium_dots(canvas, data.result, data.axes[0], data.states)


def _map(flag: str, canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import equilibria

    equilibria.outcome_map(canvas, data.result, data.axes, flag)


VIEW = EquilibriaView()
