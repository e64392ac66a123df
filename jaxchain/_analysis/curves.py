"""`curves`: the curves of bifurcations in a plane of two parameters."""

import dataclasses
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np

from .._categories import EARLY_ENDS, CurveEnd, CurveKind, CurveSpecial, Status
from .._dynamics.boxes import Box, checked_box
from .._dynamics.branches.field import RANGE_LENGTH, ParameterRange
from .._dynamics.branches.seeds import scales_of
from .._dynamics.curves.curve import BifurcationCurve, Curves, SpecialPoint
from .._dynamics.curves.field import PlaneField
from .._dynamics.curves.of_cycles import CycleSeed, curves_of_cycles
from .._dynamics.curves.of_equilibria import Seed, curves_of_equilibria
from .._dynamics.cycles.diagram import Reach
from .._dynamics.equilibria.search import EquilibriumSearch
from .._errors import InputError, warn, whole_number
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import Ensemble
from .._runner.keywords import EngineKeywords
from .._runner.progress import progress_bar
from .._runner.settings import Settings, algebra_settings
from .shared.cycle_search import CycleSearch, Line, check_field, warn_of_some
from .shared.dataset import (
    Variable,
    as_single_member,
    categorised,
    described,
    make_dataset,
    provenance,
)
from .shared.equilibrium_branches import checked_span, equilibria_if_any
from .shared.refusals import refuse_delays, refuse_events, refuse_maps, refuse_noise
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_SLICE_OFFSET = 0.472136
"""Where a slice lies in its share of the range. It avoids the round numbers of textbook models."""

_EDGE_INSET = 0.0085
"""The outermost slices lie this share of the range inside the box, as a parameter that is exactly
zero often leaves a model no isolated equilibria."""

_Spans = Mapping[str, ParameterRange]


class _Slice(NamedTuple):
    """A line across the box."""

    line: Line
    fixed: int
    """Which of the two parameters it holds."""
    coordinate: float
    """That parameter's coordinate."""


@with_shared_keywords
def curves(
    model: Model | str | os.PathLike[str],
    spans: Mapping[str, tuple[float, float] | None],
    *,
    cycles: bool = True,
    depth: int = 1,
    slices: int = 3,
    box: dict[str, tuple[float, float]] | None = None,
    **shared: Unpack[EngineKeywords],
) -> "xr.Dataset":
    """Follow the curves of bifurcations in a plane of two parameters, and locate where they meet.

    No starting guess is needed. The curves begin at the bifurcations on several slices of the
    plane, and at each other's special points.

    Args:
        model: A model, or what `load_model` takes.
        spans: The least and the greatest value of each of two parameters, as in
            `{"a": (0, 1), "b": (2, 5)}`. None stands for the model's own range.
        cycles: Whether to follow the folds and doublings of cycles too. That takes far longer.
        depth: How many doublings of a cascade to follow after the first.
        slices: On how many slices in each direction to look for bifurcations. Those of equilibria
            are also sought along the four edges.
        box: Ranges of states, as in `{"x": (0, 10)}`. Curves are sought only within them, but are
            followed beyond them.

    Returns:
        A dataset of the curves, padded with NaN to one length, and of the special points.

        - `curve_kind[curve]`: `fold`, `hopf`, `transcritical`, `pitchfork`, `cycle_fold` or
          `period_doubling`.
        - `curve_value[curve, step, parameter]`: the values of the two parameters.
        - `curve_point[curve, step, state]`: the equilibrium, or the cycle's mean state.
        - `curve_period[curve, step]`: the period of the cycle, or of the one that a Hopf point
          gives birth to.
        - `curve_lyapunov[curve, step]`: the first Lyapunov coefficient of a Hopf point. It is
          negative if the point is supercritical, and zero if its sign is not known.
        - `curve_attracting[curve, step]`: whether all other modes decay, so that an attractor
          changes there.
        - `curve_end[curve, side]`: why the curve ends at its first step and at its last.
        - `special_kind[special]`: `cusp`, `bogdanov_takens`, `bautin`, `zero_hopf` or
          `double_hopf`.
        - `special_value[special, parameter]`: the values of the two parameters there.
        - `special_point[special, state]` and `special_eigenvalues[special, mode]`: the equilibrium
          and its eigenvalues.
        - `special_curve[special]`: the curve on which it was found.
        - `status`: whether every curve was begun, and was followed to its ends.

    Examples:
        The two folds of `x' = a + b·x - x³` meet in a cusp at a = b = 0.

        >>> import jaxchain as jc
        >>> def rhs(t, y, p):
        ...     return (p["a"] + p["b"] * y[0] - y[0] ** 3,)
        >>> model = jc.Model(rhs, {"x": 1.0}, {"a": 0.0, "b": 1.0})
        >>> result = jc.curves(model, {"a": (-1, 1), "b": (-1, 2)}, cycles=False)
        >>> jc.names(result["special_kind"]).item()
        'cusp'
        >>> abs(result["special_value"]).values.round(9).tolist()
        [[0.0, 0.0]]
    """
    model = as_model(model)
    refuse_maps("curves", model)
    refuse_events("curves", model)
    refuse_delays("curves", model)
    refuse_noise("curves", model)
    ranges = _checked_spans(model, spans)
    depth = whole_number("depth", depth, 0)
    slices = whole_number("slices", slices, 1)
    settings = algebra_settings(shared)
    checked = None if box is None else checked_box(model, box)
    field = model._field(settings.dtype)
    if cycles:
        check_field(field, or_else="pass cycles=False")
    elif field.uses_time:
        raise InputError("the model depends on time, so it has only curves of cycles")

    shares = (np.arange(slices) + _SLICE_OFFSET) / slices
    found = Curves([], [], [], is_cut_short=False)
    search, inner = _slices(model, ranges, shares, checked, settings)
    compiled = None
    if search is not None:
        _, edges = _slices(model, ranges, [_EDGE_INSET, 1 - _EDGE_INSET], checked, settings)
        found = _of_equilibria(search, ranges, inner + edges, settings)
        compiled = search.compiled
    if cycles or compiled is None:
        origin = None if search is None else search.origin
        cycle_search = CycleSearch([each.line for each in inner], settings, checked, origin)
        more = _of_cycles(cycle_search, model, ranges, inner, found.special_points, depth)
        found = found.joined(more)
        compiled = cycle_search.system.compiled
    _warn_of_gaps(found, list(ranges))

    attrs = provenance(
        "curves",
        model,
        settings,
        compiled,
        integrates=False,
        spans={name: (span.low, span.high) for name, span in ranges.items()},
        cycles=int(cycles),
        depth=depth,
        slices=slices,
        box=checked,
    )
    coords = {
        "curve": np.arange(len(found.curves)),
        "parameter": np.array(list(ranges), object),
        "side": np.array(["first", "last"], object),
    }
    variables = {
        **_curve_variables(found.curves, field.n_states),
        **_special_variables(found.special_points, field.n_states),
        "status": categorised(
            np.array(_status(found)), Status, "whether every curve was followed to its ends"
        ),
    }
    return make_dataset(Ensemble(model, ()), as_single_member(variables), coords, attrs)


def _checked_spans(model: Model, spans: Mapping[str, tuple[float, float] | None]) -> _Spans:
    if not isinstance(spans, Mapping) or len(spans) != 2:
        raise InputError('give the ranges of two parameters, as in {"a": (0, 1), "b": (2, 5)}')
    return {name: ParameterRange(*checked_span(model, name, span)) for name, span in spans.items()}


def _slices(
    model: Model,
    ranges: _Spans,
    shares: "np.ndarray | list[float]",
    box: Box | None,
    settings: Settings,
) -> tuple[EquilibriumSearch | None, list[_Slice]]:
    """Return slices at these shares of each range, with their equilibria, and the first search."""
    names = list(ranges)
    quiet = dataclasses.replace(settings, progress=False)
    searches = []
    slices = []
    with progress_bar(2 * len(shares), settings.progress, "slices") as report:
        for fixed in (1, 0):
            free = names[1 - fixed]
            for coordinate in RANGE_LENGTH * np.array(shares):
                value = float(ranges[names[fixed]].value(coordinate))
                sliced = model.with_values(**{names[fixed]: value})
                search, diagram = equilibria_if_any(sliced, free, ranges[free], box, quiet)
                searches.append(search)
                slices.append(_Slice(Line(sliced, free, ranges[free], diagram), fixed, coordinate))
                report(1)
    return searches[len(shares) // 2], slices


def _of_equilibria(
    search: EquilibriumSearch, ranges: _Spans, slices: list[_Slice], settings: Settings
) -> Curves:
    """Follow the curves through the bifurcations of equilibria on all slices."""
    seeds = []
    for line, *_ in slices:
        for *_, bifurcation in line.equilibria.special_points:
            values = line.model.params | {line.parameter: bifurcation.u[-1]}
            seeds.append(Seed.of(bifurcation, np.array([values[name] for name in ranges])))
    states = [branch.u[:, :-1] for line, *_ in slices for branch in line.equilibria.branches]
    scales = scales_of(search, np.vstack([search.origin, *states]))
    if any(line.equilibria.has_continua for line, *_ in slices):
        warn("the model has lines of equilibria, which are left out")
    with progress_bar(len(seeds), settings.progress, "bifurcations") as report:
        return curves_of_equilibria(PlaneField(search, ranges), seeds, scales, report)


def _of_cycles(
    search: CycleSearch,
    model: Model,
    ranges: _Spans,
    slices: list[_Slice],
    special_points: list[SpecialPoint],
    depth: int,
) -> Curves:
    """Follow the curves through Bautin points, and through the slices' bifurcations of cycles."""
    progress = search.frame.settings.progress
    seeds = []
    with progress_bar(search.n_starts, progress, "starts") as report:
        for number, (_, fixed, coordinate) in enumerate(slices):
            diagram = search.diagram(number, Reach(depth, is_stable_only=True), report)
            seeds += [
                CycleSeed(each.kind, each.station.orbit, fixed, coordinate)
                for branch in diagram.branches
                if branch.depth <= depth
                for each in branch.bifurcations
            ]
    p = np.array(list(model.params.values()))
    by_place = {list(model.params).index(name): span for name, span in ranges.items()}
    with progress_bar(len(seeds), progress, "bifurcations") as report:
        return curves_of_cycles(search.frame, p, by_place, special_points, seeds, report)


def _early_ends(found: Curves) -> list[tuple[int, np.ndarray, CurveEnd]]:
    """Return the curve, the parameters' values and the reason of each end that came too soon."""
    return [
        (number, curve.u[side, -2:], curve.ends[side])
        for number, curve in enumerate(found.curves)
        for side in (0, -1)
        if curve.ends[side].name in EARLY_ENDS
    ]


def _warn_of_gaps(found: Curves, names: list[str]) -> None:
    """Warn of each way in which the curves are known to be incomplete."""

    def place(values: np.ndarray) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))

    warn_of_some(
        [
            f"curve {number} stops at {place(values)}, as {EARLY_ENDS[end.name]}"
            for number, values, end in _early_ends(found)
        ]
    )
    warn_of_some([f"no curve could be begun at {place(values)}" for values in found.failed_starts])
    if found.is_cut_short:
        warn(f"only the first {len(found.curves)} curves were followed: narrow the ranges")


def _status(found: Curves) -> Status:
    """Return whether all curves were followed, and each to its ends."""
    if found.is_cut_short:
        return Status.step_limit
    return Status.stalled if found.failed_starts or _early_ends(found) else Status.ok


def _curve_variables(found: list[BifurcationCurve], n: int) -> dict[str, Variable]:
    """Return the variables along the curves, padded to the length of the longest."""
    most_steps = max((len(curve.u) for curve in found), default=0)

    def padded(name: str, *shape: int, blank: float = np.nan) -> np.ndarray:
        values = np.full((len(found), most_steps, *shape), blank)
        for row, curve in zip(values, found, strict=True):
            row[: len(curve.u)] = getattr(curve, name)
        return values

    u = padded("u", n + 2)
    kinds = np.array([curve.kind for curve in found])
    ends = np.array([curve.ends for curve in found]).reshape(-1, 2)
    dims = ("curve", "step")
    return {
        "curve_kind": categorised(kinds, CurveKind, "kind of bifurcation", "curve"),
        "curve_value": described(u[:, :, n:], "value of a parameter", *dims, "parameter"),
        "curve_point": described(u[:, :, :n], "equilibrium, or mean of the cycle", *dims, "state"),
        "curve_period": described(padded("period"), "period of the cycle", *dims),
        "curve_lyapunov": described(padded("lyapunov"), "first Lyapunov coefficient", *dims),
        "curve_attracting": described(
            padded("others_decay", blank=False), "whether all other modes decay", *dims
        ),
        "curve_end": categorised(ends, CurveEnd, "why the curve ends", "curve", "side"),
    }


def _special_variables(points: list[SpecialPoint], n: int) -> dict[str, Variable]:
    """Return the variables of the special points, by rising value of the first parameter."""
    points = sorted(points, key=lambda point: point.u[n])
    kinds = np.array([point.kind for point in points])
    u = np.array([point.u for point in points]).reshape(-1, n + 2)
    eigenvalues = np.array([point.eigenvalues for point in points], complex).reshape(-1, n)
    numbers = np.array([point.curve for point in points], np.int32)
    dim = "special"
    return {
        "special_kind": categorised(kinds, CurveSpecial, "kind of point", dim),
        "special_value": described(u[:, n:], "value of a parameter", dim, "parameter"),
        "special_point": described(u[:, :n], "equilibrium", dim, "state"),
        "special_eigenvalues": described(eigenvalues, "of the Jacobian", dim, "mode"),
        "special_curve": described(numbers, "number of the curve on which it was found", dim),
    }
