"""The view of `curves`: the table of special points, and the curves alone or over a chart."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import InputError
from ..reading import BIFURCATIONS, category_counts, category_names, state_names
from ..tables.base import Columns, Table, columns_along_last_axis
from ..view import Outline, PictureData, PictureKind, TableView
from .shared.along_parameter import note_on_early_ends, require_same_values

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.canvas import Canvas


class CurvesView(TableView):
    """Shows the curves of bifurcations in a plane, and their special points."""

    per_state = ("curve_point", "special_point")
    drawn_over = ("scan", "lyapunov")
    rows_are = "steps"
    when_empty = "No point of codimension two was found."

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return a row for each special point or, in full, for each step of each curve."""
        return _table_of_steps(result) if full else _table_of_special_points(result)

    def summary(self, result: "xr.Dataset") -> dict[str, Any]:
        """Add the special points."""
        kinds = category_names(result["special_kind"])
        special = Table([("kind", kinds), *_place(result, "special")])
        return super().summary(result) | {"special": special.records()}

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer the curves, over the regimes if there is a chart."""
        if outline.has_background:
            return [PictureKind("regimes", _over_chart)]
        return [PictureKind("curves", _alone)]


def _place(result: "xr.Dataset", stem: str) -> Columns:
    """Return the columns of the two parameters and of the states."""
    return [
        *columns_along_last_axis(result["parameter"].values, result[f"{stem}_value"].values),
        *columns_along_last_axis(state_names(result), result[f"{stem}_point"].values),
    ]


def _table_of_special_points(result: "xr.Dataset") -> Table:
    names = [BIFURCATIONS[kind] for kind in category_names(result["special_kind"])]
    counts = [
        f"{BIFURCATIONS[kind]} {count}"
        for kind, count in category_counts(result["curve_kind"]).items()
        if count
    ]
    notes = [f"Curves: {', '.join(counts) or 'none'}.", *note_on_early_ends(result, "curve")]
    return Table([("point", np.array(names, object)), *_place(result, "special")], notes)


def _table_of_steps(result: "xr.Dataset") -> Table:
    curve, step = np.indices(result["curve_period"].shape).reshape(2, -1)
    columns = [
        ("curve", result["curve"].values[curve]),
        ("kind", category_names(result["curve_kind"])[curve]),
        ("step", step),
        *_place(result, "curve"),
        ("period", result["curve_period"].values.ravel()),
        ("l1", result["curve_lyapunov"].values.ravel()),
        ("others decay", result["curve_attracting"].values.ravel()),
    ]
    return Table(columns).only_rows(np.isfinite(result["curve_value"].values[..., 0]).ravel())


def _alone(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import curves

    curves.curve_diagram(canvas, data.result)


def _over_chart(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import chart, curves
    from ..pictures.axes import varied_axes

    assert data.background is not None
    names = data.result["parameter"].values.tolist()
    axes = {axis.name: axis for axis in varied_axes(data.background, canvas.words)}
    if axes.keys() != set(names):
        raise InputError(f"the chart must vary {' and '.join(names)} alone, as the curves do")
    require_same_values(data.result, data.background, names)
    panel = chart.regime_chart(canvas, data.background, *(axes[name] for name in names))
    curves.draw_curves(canvas, panel, data.result, is_over_chart=True)


VIEW = CurvesView()
