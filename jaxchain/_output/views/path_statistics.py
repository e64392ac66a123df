"""The view of `path_statistics`: fans of quantiles through time, or along a parameter."""

from typing import TYPE_CHECKING

from ..reading import with_dimension_restored
from ..tables.base import Table
from ..view import Outline, PictureData, PictureKind, StateLayout, require_two_axes_at_most
from .shared.estimates import EstimatesView, table_along

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.canvas import Canvas

_MOMENTS = ("mean", "mean_error", "variance", "variance_error")


class PathStatisticsView(EstimatesView):
    """Shows the mean and the quantiles of each state."""

    per_state = (*_MOMENTS, "quantiles", "quantiles_error")

    def with_all_dimensions(self, result: "xr.Dataset") -> "xr.Dataset":
        """Put back the dimensions of the times and the levels too."""
        result = super().with_all_dimensions(result)
        result = with_dimension_restored(result, "time", self.per_state.__contains__)
        return with_dimension_restored(result, "level", lambda name: name.startswith("quantiles"))

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return a row for each state at the end or, in full, at each time."""
        result = result if full else result.isel(time=[-1])
        quantiles = {
            f"quantile_{level:g}": result["quantiles"].sel(level=level, drop=True)
            for level in result["level"].values
        }
        return table_along(
            result.assign(quantiles), ("time", "state"), [*_MOMENTS, *quantiles], full=full
        )

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer the fans through time, those at the end along one axis, or a chart of the mean."""
        require_two_axes_at_most(outline.axes)
        if len(outline.axes) == 2:
            return [PictureKind("mean", _mean_chart)]
        return [PictureKind("quantiles", _fan, StateLayout.panel_each)]


def _fan(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import estimates
    from ..pictures.axes import VariedAxis

    if data.axes:
        canvas.add_note(f"at t = {data.result['time'].values[-1]:g}")
        estimates.fan(canvas, data.result.isel(time=-1), data.states, data.axes[0])
    else:
        time = VariedAxis("time", data.result["time"].values, "time", canvas.words.time())
        estimates.fan(canvas, data.result, data.states, time)


def _mean_chart(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import chart

    mean = data.result["mean"].isel(time=-1).sel(state=data.states[0])
    label = f"mean of {canvas.words.quantity(data.states[0])} at the end"
    chart.value_chart(canvas, mean, data.axes[0], data.axes[1], label)


VIEW = PathStatisticsView()
