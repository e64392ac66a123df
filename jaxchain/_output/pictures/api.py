"""`plot`: the picture that suits a result."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._errors import InputError
from ..attractors import case_dims, with_attractor_axis
from ..reading import analysis_of, ensemble_dims, label_of, listed, state_names, varied, with_axes_back, with_state_axis
from ..tables.algebra import TABLES
from . import basin_maps, basin_shares, chart, diagram, equilibria, exponents, trajectories
from .axes import OVERLAID, spanning, title
from .kinds import PEAK_KINDS, choose_algebra_kind, choose_basin_kind, choose_kind, choose_states
from .style import Picture, drawing

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

States = str | Sequence[str] | None


def plot(
    result: "xr.Dataset", kind: str | None = None, *, states: States = None, over: "xr.Dataset | None" = None
) -> "Figure":
    """Draw a result. Returns a matplotlib figure, to adjust or to `savefig` as PNG, PDF or SVG.

    Args:
        result: What an analysis returned, or a selection from it.
        kind: By default the first that the result allows.
            Of `simulate`: `"sensitivity"` (with `nearby`), `"series"`, `"phase"` or `"final"`.
            Of `scan` along one axis or none: `"points"`, `"maxima"`, `"minima"` or `"extrema"`.
            Of `scan` or `lyapunov` over two axes: `"regimes"` or `"peaks"`.
            Of any result with Lyapunov exponents: `"exponents"`.
            Of `basins`: `"fractions"` along a parameter, `"count"` over two, or `"map"`.
            Of `equilibria`: `"eigenvalues"`; with `vary`, `"points"` along one axis, `"stability"` or `"existence"`.
        states: The states to draw. By default the first eight, or the first three in a phase portrait.
        over: For `branches`, a `scan` along the same parameter to draw them over. `kind` is then that of the scan.
    """
    analysis, result = analysis_of(result), with_state_axis(result)
    draw = _of_basins if analysis == "basins" else _of_algebra if analysis in TABLES else _of_trajectories
    with drawing():
        figure = draw(result, kind, states) if over is None else _over_scan(result, over, kind, states)
        figure.suptitle(title(result), fontsize=10)
    return figure


def _over_scan(result: "xr.Dataset", scan: "xr.Dataset", kind: str | None, states: States) -> Picture:
    if (analysis_of(result), analysis_of(scan)) != ("branches", "scan"):
        raise InputError("only branches can be drawn over another result, and only over a scan")
    scan, parameter = with_state_axis(scan), result.attrs["parameter"]
    axes, values = spanning(scan), [listed(part, "parameters") | {parameter: 0} for part in (result, scan)]
    if [axis.label for axis in axes] != [parameter]:
        raise InputError(f"the scan must vary {parameter} alone, as the branches do")
    values[1] |= {label_of(scan[n]): scan[n].item() for n in varied(scan) if scan[n].size == 1}
    if differing := [name for name, value in values[0].items() if values[1].get(name) != value]:
        raise InputError(f"the scan and the branches differ in the value of {differing[0]}")
    kind = choose_kind(kind or "extrema", "scan", [parameter], [], False)
    names = choose_states(states, [name for name in state_names(scan) if name in state_names(result)], kind)
    overlay = functools.partial(equilibria.draw_branches, result=result, states=names)
    return diagram.diagram(scan, axes[0], names, PEAK_KINDS[kind], overlay)


def _of_algebra(result: "xr.Dataset", kind: str | None, states: States) -> Picture:
    axes = spanning(result)
    kind = choose_algebra_kind(kind, analysis_of(result), [axis.label for axis in axes])
    names = choose_states(states, state_names(result), kind)
    if "point" in result.data_vars:
        result = with_axes_back(result, "equilibrium", lambda name: name != "status")
    if kind == "branches":
        return equilibria.branch_diagram(result, names)
    if kind == "points":
        return equilibria.along_a_parameter(result, axes[0], names)
    if not axes:
        return equilibria.eigenvalue_plane(result) if kind == "eigenvalues" else equilibria.invasion_bars(result)
    return equilibria.outcome_map(result, axes, "exists" if kind == "existence" else "stable")


def _of_basins(result: "xr.Dataset", kind: str | None, states: States) -> Picture:
    result, axes = with_attractor_axis(result), spanning(result)
    parameters = [axis for axis in axes if axis.dim in case_dims(result)]
    starts = [axis.dim for axis in axes if axis.dim not in case_dims(result)]
    kind = choose_basin_kind(kind, [axis.label for axis in parameters], starts)
    names = choose_states(states, state_names(result), kind)
    if kind == "fractions":
        return basin_shares.stacked_fractions(result, parameters[0], names)
    if kind == "count":
        return basin_shares.attractor_count(result, *parameters)
    return basin_maps.basin_map(result, axes, names)


def _of_trajectories(result: "xr.Dataset", kind: str | None, states: States) -> Picture:
    axes = spanning(result)
    overlaid = any(result.sizes[dim] > 1 for dim in ensemble_dims(result) if dim in OVERLAID)
    variables = [str(name) for name in result.data_vars if name != "trajectory" or "time" in result.dims]
    kind = choose_kind(kind, analysis_of(result), [axis.label for axis in axes], variables, overlaid)
    names = choose_states(states, state_names(result), kind)
    if kind in PEAK_KINDS and axes:
        return diagram.diagram(result, axes[0], names, PEAK_KINDS[kind])
    if kind in PEAK_KINDS:
        return diagram.single_run(result, names, PEAK_KINDS[kind])
    if kind == "regimes":
        return chart.regime_chart(result, *axes)
    if kind == "peaks":
        return chart.peaks_chart(result, axes[0], axes[1], names[0])
    if kind == "exponents" and len(axes) == 2:
        return exponents.exponent_chart(result, *axes)
    if kind == "exponents":
        return diagram.diagram(result, axes[0], [], []) if axes else exponents.single_spectrum(result)
    if kind in ("series", "sensitivity"):
        return trajectories.time_series(result, names, separation=kind == "sensitivity")
    if kind == "phase":
        return trajectories.phase_portrait(result, names)
    if len(axes) == 1:
        return trajectories.final_states(result, axes[0], names)
    return chart.value_chart(result["final"].sel(state=names[0]), axes[0], axes[1], f"{names[0]} at the end")
