"""The view of `density`: each state's density, alone or as a diagram along a parameter."""

from typing import TYPE_CHECKING

from ..tables.base import Table
from ..view import Outline, PictureData, PictureKind, StateLayout, require_two_axes_at_most
from .shared.estimates import EstimatesView, table_along

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.canvas import Canvas

_OF_STATES = ("mean", "mean_error", "variance", "outside")


class DensityView(EstimatesView):
    """Shows the stationary density of each state."""

    per_state = ("density", "density_error", *_OF_STATES)

    def with_all_dimensions(self, result: "xr.Dataset") -> "xr.Dataset":
        """Put the dimension of the states back into the bins' centres too."""
        result = super().with_all_dimensions(result)
        if "state" in result["centre"].dims:
            return result
        return result.assign_coords(centre=(("state", "bin"), result["centre"].values[None]))

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return a row for each state or, in full, for each of its bins."""
        if full:
            names = ["centre", "density", "density_error", "stationary"]
            return table_along(result, ("state", "bin"), names, full=True)
        return table_along(result, ("state",), [*_OF_STATES, "stationary"], full=False)

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer the densities of one member or along one axis, or a chart of the mean over two."""
        require_two_axes_at_most(outline.axes)
        if len(outline.axes) == 2:
            return [PictureKind("mean", _mean_chart)]
        return [PictureKind("density", _density, StateLayout.panel_each)]


def _density(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import estimates

    if data.axes:
        estimates.density_diagram(canvas, data.result, data.axes[0], data.states)
    else:
        estimates.density_curves(canvas, data.result, data.states)


def _mean_chart(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import chart

    mean = data.result["mean"].sel(state=data.states[0])
    label = f"mean of {canvas.words.quantity(data.states[0])}"
    chart.value_chart(canvas, mean, data.axes[0], data.axes[1], label)


VIEW = DensityView()
