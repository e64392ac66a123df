"""The view of `lyapunov` for a model with noise, which has one exponent and no regimes."""

from typing import TYPE_CHECKING

from ...tables.base import Table
from ...view import Outline, PictureData, PictureKind, require_two_axes_at_most
from .estimates import EstimatesView, table_along

if TYPE_CHECKING:
    import xarray as xr

    from ...pictures.canvas import Canvas


class NoisyExponentView(EstimatesView):
    """Shows the largest exponent of each member."""

    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        result = result.squeeze("exponent") if "exponent" in result.dims else result
        result = result.assign(lambda1=result["exponents"], lambda1_error=result["exponents_error"])
        return table_along(result, (), ["lambda1", "lambda1_error", "stationary"], full=full)

    def pictures(self, outline: Outline) -> list[PictureKind]:
        require_two_axes_at_most(outline.axes)
        return [PictureKind("exponents", _exponent)]


def _exponent(canvas: "Canvas", data: PictureData) -> None:
    from ...pictures import estimates, exponents

    result = data.result
    if len(data.axes) == 2:
        exponents.exponent_chart(canvas, result, *data.axes)
        return
    estimate = estimates.Estimate.within(
        "", result["exponents"].values, result["exponents_error"].values
    )
    panel = estimates.Panel("exponents", canvas.words.rate("λ₁"), [estimate], [0])
    if data.axes:
        estimates.zero_line(*estimates.curves(canvas, data.axes[0], [panel]))
    else:
        estimates.bars(canvas, panel)
