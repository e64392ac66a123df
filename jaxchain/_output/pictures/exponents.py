"""Lyapunov exponents: along an axis, over two, or of a single run."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import TwoSlopeNorm

from .axes import Along
from .chart import frame, grid
from .style import COLOURS, INK, REGIME_COLOURS, Picture, picture

if TYPE_CHECKING:
    import xarray as xr

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _name(number: int) -> str:
    return "λ" + str(number + 1).translate(_SUBSCRIPTS)


def _values(result: "xr.Dataset", name: str) -> "xr.DataArray":
    return result[name] if "exponent" in result.dims else result[name].expand_dims("exponent")


def exponent_groups(result: "xr.Dataset", separate: bool) -> list[range]:
    """The exponents that share a panel. One that is far below the others would flatten them.

    It gets a panel of its own if `separate`, and is left out if not.
    """
    sizes = np.nan_to_num(abs(_values(result, "exponents").transpose("exponent", ...).values))
    sizes = np.quantile(sizes.reshape(len(sizes), -1), 0.9, axis=1)
    first = next((i for i in range(1, len(sizes)) if sizes[i] > 8 * sizes[:i].max() and i != 1), len(sizes))
    if len(sizes) == 2 and sizes[1] > 8 * sizes[0]:
        first = 1
    return [range(first), *([range(first, len(sizes))] if separate and first < len(sizes) else [])]


def draw_exponents(axes: Any, result: "xr.Dataset", x: Along, numbers: range) -> None:
    """Each exponent with its error as a band."""
    values, errors = (
        _values(result, name).transpose("exponent", ..., x.dim).values for name in ("exponents", "exponents_error")
    )
    for number in reversed(numbers):
        colour = (INK, *COLOURS[:-1])[number % len(COLOURS)]
        lines = zip(*(array[number].reshape(-1, len(x.values)) for array in (values, errors)), strict=True)
        for layer, (value, error) in enumerate(lines):
            style = {"marker": ".", "markersize": 3} if len(value) < 100 else {"linewidth": 0.5}
            axes.plot(x.values, value, color=colour, label=_name(number) if layer == 0 else None, **style)
            limits = axes.dataLim.frozen()  # a member with a wide error must not set the scale
            band = value - error, value + error
            axes.fill_between(x.values, *band, color=colour, alpha=0.2, linewidth=0, rasterized=True)
            axes.dataLim.set(limits)
    if numbers[0] == 0:
        axes.axhline(0, color="grey", linewidth=0.4, zorder=0)
    axes.set_ylabel("Lyapunov exponents" if len(numbers) > 1 else _name(numbers[0]))
    if len(numbers) > 1:
        axes.legend(reverse=True, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1, borderaxespad=0.2)


def exponent_chart(result: "xr.Dataset", x: Along, y: Along) -> Picture:
    """The leading exponent, from blue through white at zero to red, with a scale for each sign."""
    figure, axes = frame(x, y)
    values = grid(_values(result, "exponents").isel(exponent=0), x, y)
    size = np.nanmax(abs(values), initial=0) or 1.0
    low, high = (np.quantile(part, 0.99) if len(part) else 0 for part in (-values[values < 0], values[values > 0]))
    low, high = (end if end > 0.02 * size else size for end in (low, high))  # noise about zero stays white
    colours = colormaps["RdBu_r"].with_extremes(bad=REGIME_COLOURS["undecided"])
    mesh = axes.pcolormesh(x.edges, y.edges, values, cmap=colours, norm=TwoSlopeNorm(0, -low, high), rasterized=True)
    figure.colorbar(mesh, label=_name(0) + (" (grey: no value)" if np.isnan(values).any() else ""), extend="both")
    return figure


def single_spectrum(result: "xr.Dataset") -> Picture:
    figure = picture(3.4, 4.6)
    axes, count = figure.subplots(), _values(result, "exponents").sizes["exponent"]
    values, errors = (
        _values(result, name).transpose(..., "exponent").values.ravel() for name in ("exponents", "exponents_error")
    )
    places = np.arange(len(values)) % count
    axes.axhline(0, color="grey", linewidth=0.4)
    axes.errorbar(places, values, np.where(np.isfinite(errors), errors, np.nan), fmt="o", color=INK, capsize=3, ms=4)
    if len(values) <= 8:
        for place, value in zip(places, values, strict=True):
            axes.annotate(f"{value:.3g}", (place, value), xytext=(7, 2), textcoords="offset points", fontsize=8)
    axes.set_xticks(range(count), [_name(i) for i in range(count)])
    axes.set(xlim=(-0.5, count - 0.3), ylabel="Lyapunov exponent")
    axes.margins(y=0.1)
    return figure
