"""`plot`: the picture that suits a result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..reading import analysis_of, ensemble_dims, state_names, with_state_axis
from . import chart, diagram, exponents, trajectories
from .axes import OVERLAID, spanning, title
from .kinds import PEAK_KINDS, choose_kind, choose_states
from .style import drawing

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def plot(result: "xr.Dataset", kind: str | None = None, *, states: str | Sequence[str] | None = None) -> "Figure":
    """Draw a result. Returns a matplotlib figure, to adjust or to `savefig` as PNG, PDF or SVG.

    Args:
        result: What an analysis returned, or a selection from it.
        kind: By default the first that the result allows.
            Of `simulate`: `"sensitivity"` (with `nearby`), `"series"`, `"phase"` or `"final"`.
            Of `scan` along one axis or none: `"points"`, `"maxima"`, `"minima"` or `"extrema"`.
            Of `scan` or `lyapunov` over two axes: `"regimes"` or `"peaks"`.
            Of any result with Lyapunov exponents: `"exponents"`.
        states: The states to draw. By default the first eight, or the first three in a phase portrait.
    """
    analysis = analysis_of(result)
    result = with_state_axis(result)
    axes = spanning(result)
    overlaid = any(result.sizes[dim] > 1 for dim in ensemble_dims(result) if dim in OVERLAID)
    variables = [str(name) for name in result.data_vars if name != "trajectory" or "time" in result.dims]
    kind = choose_kind(kind, analysis, [axis.label for axis in axes], variables, overlaid)
    names = choose_states(states, state_names(result), kind)
    with drawing():
        if kind in PEAK_KINDS and axes:
            figure = diagram.diagram(result, axes[0], names, PEAK_KINDS[kind])
        elif kind in PEAK_KINDS:
            figure = diagram.single_run(result, names, PEAK_KINDS[kind])
        elif kind == "regimes":
            figure = chart.regime_chart(result, *axes)
        elif kind == "peaks":
            figure = chart.peaks_chart(result, axes[0], axes[1], names[0])
        elif kind == "exponents" and len(axes) == 2:
            figure = exponents.exponent_chart(result, *axes)
        elif kind == "exponents":
            figure = diagram.diagram(result, axes[0], [], []) if axes else exponents.single_spectrum(result)
        elif kind in ("series", "sensitivity"):
            figure = trajectories.time_series(result, names, separation=kind == "sensitivity")
        elif kind == "phase":
            figure = trajectories.phase_portrait(result, names)
        elif len(axes) == 1:
            figure = trajectories.final_states(result, axes[0], names)
        else:
            figure = chart.value_chart(result["final"].sel(state=names[0]), axes[0], axes[1], f"{names[0]} at the end")
        figure.suptitle(title(result), fontsize=10)
    return figure
