"""Lyapunov exponents: along one axis, over two, or of a single run."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import TwoSlopeNorm
from matplotlib.patches import Patch

from .axes import VariedAxis
from .canvas import Canvas
from .chart import cell_values, shade_cells

if TYPE_CHECKING:
    import xarray as xr

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_ERROR_NAME = "95% interval"
_ZERO_LINE: dict[str, Any] = {"color": "grey", "linewidth": 0.4}

# A scale reaches at least this far from zero, per period. An exponent of this size parts two runs
# by a tenth in one period, and a finer scale shows only the noise about zero.
_MIN_REACH_PER_PERIOD = 0.1
_MIN_REACH_IN_ERRORS = 4  # it also reaches this many typical errors, so that these look small

# An exponent that is this many times the size of all above it would flatten them in one panel.
_FLATTENING_RATIO = 8
_SIZE_QUANTILE = 0.9  # of an exponent's magnitudes, as its size; a few outliers then do not count

# Along one axis.
_MIN_VALUES_WITHOUT_MARKERS = 100  # the markers of so many values would run together
_SPARSE_LINE: dict[str, Any] = {"marker": ".", "markersize": 3}
_DENSE_LINE: dict[str, Any] = {"linewidth": 0.7}
_LONE_BAND_COLOUR = "#7b52c7"  # around a lone exponent: one that the panels above do not use
_BAND_STRENGTH = 0.3
_LEADING_ZORDER = 3  # each further exponent lies a little lower, down to the usual 2 of lines
_ZERO_LINE_ZORDER = 1.5  # above the bands and below the exponents

# Over two axes.
_DIVERGING_COLOUR_MAP = "RdBu_r"
_COLOUR_QUANTILE = 0.99  # where each half of the scale ends, so that outliers do not pale the rest
_NOISE_SHARE = 0.02  # of the largest magnitude: a sign whose values stay below it is only noise

# Of a single run.
_SPECTRUM_SIZE = (4.6, 3.1)  # inches
_SPECTRUM_MARKER: dict[str, Any] = {"fmt": "o", "capsize": 3, "markersize": 4}
_MAX_ANNOTATED = 6  # the values of more exponents would run into each other
_ANNOTATION_OFFSET = (5, 2)  # points
_CROWDED_TICKS = 13  # of so many exponents only every second is named, and so on
_RIGHT_INSET = 0.1  # the axis ends this short of a further exponent, to hold the last annotation
_SPECTRUM_MARGIN = 0.1  # more than usual, for the annotations


def exponent_groups(result: "xr.Dataset", *, keep_all: bool) -> list[range]:
    """Return the numbers of the exponents in each panel: one panel, or two.

    An exponent that is far below the others would flatten them. It and all later ones get a second
    panel if `keep_all`, and are left out if not.
    """
    exponents = _with_exponent_axis(result, "exponents").transpose("exponent", ...).values
    count = len(exponents)
    magnitudes = np.nan_to_num(abs(exponents), posinf=0).reshape(count, -1)
    sizes = np.quantile(magnitudes, _SIZE_QUANTILE, axis=1)
    # Of three or more, the first two stay together. One of them is often the zero along the flow.
    first_candidate = 1 if count == 2 else 2
    for i in range(first_candidate, count):
        if sizes[i] > _FLATTENING_RATIO * sizes[:i].max():
            return [range(i), range(i, count)] if keep_all else [range(i)]
    return [range(count)]


def draw_exponents(
    canvas: Canvas, panel: Any, result: "xr.Dataset", x: VariedAxis, numbers: range
) -> None:
    """Draw the exponents with these numbers along an axis, each with its error as a band."""
    exponents = _with_exponent_axis(result, "exponents")
    errors = _with_exponent_axis(result, "exponents_error")
    count = exponents.sizes["exponent"]
    palette = canvas.palette
    is_single = len(numbers) == 1

    for number in numbers:
        style = palette.lone_line() if is_single else palette.line(number)
        style |= _SPARSE_LINE if len(x.values) < _MIN_VALUES_WITHOUT_MARKERS else _DENSE_LINE
        style |= {"label": _symbol(number), "zorder": _LEADING_ZORDER - number / count}
        band_colour = palette.tint(
            _LONE_BAND_COLOUR if is_single else style["color"], _BAND_STRENGTH
        )
        # There is a curve for each start or direction of a sweep.
        curves = x.columns(exponents.isel(exponent=number))
        curve_errors = x.columns(errors.isel(exponent=number))
        for values, error in zip(curves, curve_errors, strict=True):
            (line,) = panel.plot(x.values, values, **style)
            band = np.where(np.isfinite(error), [values - error, values + error], np.nan)
            panel.fill_between(x.values, *band, color=band_colour, linewidth=0)
            # The band is left out, as one member with a wide error must not set the scale.
            canvas.extent(panel).include(values)
        if not is_single:
            canvas.add_to_legend(line)

    key_colour = palette.tint(
        _LONE_BAND_COLOUR if is_single else palette.foreground, _BAND_STRENGTH
    )
    subject = "an exponent" if count > 1 else _symbol(0)
    canvas.add_to_legend(Patch(facecolor=key_colour), f"{_ERROR_NAME} of {subject}")
    if numbers[0] == 0:
        panel.axhline(0, zorder=_ZERO_LINE_ZORDER, **_ZERO_LINE)
        reach = _min_reach(result)
        canvas.extent(panel).include([-reach, reach])
    panel.set_ylabel(canvas.words.rate(_symbol(numbers[0]) if is_single else "Lyapunov exponents"))


def exponent_chart(canvas: Canvas, result: "xr.Dataset", x: VariedAxis, y: VariedAxis) -> None:
    """Draw the leading exponent from blue through white to red, with a scale for each sign."""
    values = cell_values(_with_exponent_axis(result, "exponents").isel(exponent=0), x, y)
    size = max(np.nanmax(abs(values), initial=0), _min_reach(result)) or 1.0
    below = _half_scale(-values[values < 0], size)
    above = _half_scale(values[values > 0], size)
    norm = TwoSlopeNorm(0, -below, above)
    mesh = shade_cells(canvas, values, x, y, colormaps[_DIVERGING_COLOUR_MAP], norm)
    canvas.colour_bar(mesh, canvas.words.rate(_symbol(0)), extend="both")


def _half_scale(magnitudes: np.ndarray, size: float) -> float:
    """Return how far the colours of one sign reach, given the `size` of the whole chart.

    If that sign has only noise, they reach far beyond it, so that the noise stays white.
    """
    end = np.quantile(magnitudes, _COLOUR_QUANTILE) if len(magnitudes) else 0
    return end if end > _NOISE_SHARE * size else size


def single_spectrum(canvas: Canvas, result: "xr.Dataset") -> None:
    """Draw the exponents of one run side by side, with error bars."""
    panel = canvas.panel(_SPECTRUM_SIZE, name="exponents")
    exponents = _with_exponent_axis(result, "exponents")
    count = exponents.sizes["exponent"]
    values = exponents.transpose(..., "exponent").values.ravel()
    errors = _with_exponent_axis(result, "exponents_error").transpose(..., "exponent").values
    errors = np.where(np.isfinite(errors), errors, np.nan).ravel()
    numbers = np.arange(len(values)) % count  # several starts are drawn over each other

    panel.axhline(0, **_ZERO_LINE)
    bars = panel.errorbar(numbers, values, errors, color=canvas.palette.ink(), **_SPECTRUM_MARKER)
    canvas.add_to_legend(bars, f"an exponent, with its {_ERROR_NAME}")
    if len(values) <= _MAX_ANNOTATED:
        for number, value in zip(numbers, values, strict=True):
            panel.annotate(
                f"{value:.3g}",
                (number, value),
                xytext=_ANNOTATION_OFFSET,
                textcoords="offset points",
                fontsize="small",
            )

    ticks = range(0, count, 1 + count // _CROWDED_TICKS)
    panel.set_xticks(ticks, [_symbol(number) for number in ticks])
    panel.set_xlim(-0.5, count - _RIGHT_INSET)
    panel.set_ylabel(canvas.words.rate("Lyapunov exponent"))
    extent = canvas.extent(panel)
    extent.margin = _SPECTRUM_MARGIN
    extent.include([values, values - errors, values + errors])
    extent.include([0, -_min_reach(result)])


def _symbol(number: int) -> str:
    """Return "λ₁" for the exponent with the number 0, and so on."""
    return "λ" + str(number + 1).translate(_SUBSCRIPTS)


def _with_exponent_axis(result: "xr.Dataset", name: str) -> "xr.DataArray":
    """Return a variable with the dimension `exponent`, even if one exponent has been selected."""
    return result[name] if "exponent" in result.dims else result[name].expand_dims("exponent")


def _min_reach(result: "xr.Dataset") -> float:
    """Return how far a scale must reach, so that an exponent that is zero looks it."""
    period = _positive_median(result["period"].values) if "period" in result else 0.0
    error = _positive_median(result["exponents_error"].values)
    by_period = _MIN_REACH_PER_PERIOD / period if period else 0.0
    return max(by_period, _MIN_REACH_IN_ERRORS * error)


def _positive_median(values: np.ndarray) -> float:
    """Return the median of the finite, positive values, or 0 if there are none."""
    known = values[np.isfinite(values) & (values > 0)]
    return float(np.median(known)) if len(known) else 0.0
