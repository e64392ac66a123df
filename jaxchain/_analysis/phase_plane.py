"""`phase_plane`: the phase portrait of two states."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._categories import EquilibriumType, PlaneLine
from .._dynamics.boxes import Box, checked_box, usual_range
from .._dynamics.phase_plane.framing import frame_plane
from .._dynamics.phase_plane.lines import Line, portrait_lines
from .._dynamics.phase_plane.orbits import RTOL
from .._dynamics.phase_plane.plane import Plane, held_states, slice_model
from .._errors import InputError, positive_number, unknown_name_error
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import rows_axis
from .._runner.keywords import EngineKeywords
from .equilibria import equilibria
from .shared.dataset import Variable, categorised, described
from .shared.refusals import refuse_delays, refuse_events, refuse_maps, refuse_noise
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_ARROWS_PER_SIDE = 20
"""The direction field has this many arrows along each side. More would crowd the lines."""

_MAX_STARTS = 1000
"""Trajectories are integrated one by one, so many starts are better served by `simulate`."""

_MAX_TURNS = 20
"""The most turns of an angle along a side. Every line is repeated for each turn."""


@with_shared_keywords
def phase_plane(
    model: Model | str | os.PathLike[str],
    states: Sequence[str] | None = None,
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    starts: Mapping[str, Any] | Sequence[Any] | None = None,
    t_end: float | None = None,
    **shared: Unpack[EngineKeywords],
) -> "xr.Dataset":
    """Find the phase portrait of two states, which `plot` can draw.

    It has the nullclines, the direction field, the equilibria, the stable and unstable manifolds
    of each saddle, and some trajectories.

    Args:
        model: A model that does not depend on time, or what `load_model` takes.
        states: The two states, by default the first two. Any others are held at their initial
            values, so the portrait is that of a slice and not of the whole model.
        box: The range of one state or both. A state that is left out has the model's own range,
            or else one that holds the equilibria and the trajectories.
        starts: Where trajectories begin: pairs of values, mappings such as `{"x": 1}`, or one
            mapping of columns. By default one begins at the model's initial values. An empty list
            gives none.
        t_end: How long the trajectories last. By default each goes on until it comes to rest,
            leaves the box or has wound round many times.

    Returns:
        A dataset with the variables of `equilibria`, for the equilibria in the box, and these.

        - `line_point[line, step, state]`: the points of each line, padded with NaN.
        - `line_kind[line]`: `nullcline`, `stable_manifold`, `unstable_manifold` or `trajectory`.
        - `line_of[line]`: the index of the line's state, saddle or start.
        - `start_point[trajectory, state]`: where each trajectory begins.
        - `field_point[row, column, state]`: the points of the direction field.
        - `field_rate[row, column, state]`: the rate of each state at those points.

    Examples:
        A ball that rolls with friction in a double well can rest in either well, or on the hump
        between them. The hump is a saddle, and its stable manifold divides the two basins.

        >>> import jaxchain as jc
        >>> def double_well(t, y, p):
        ...     x, v = y
        ...     return v, x - x**3 - v
        >>> model = jc.Model(double_well, {"x": 0.5, "v": 0.5})
        >>> result = jc.phase_plane(model, box={"x": (-2, 2), "v": (-2, 2)})
        >>> sorted(jc.names(result["type"]).values.tolist())
        ['saddle', 'stable_focus', 'stable_focus']
        >>> int((jc.names(result["line_kind"]) == "stable_manifold").sum())
        2
    """
    whole_model = as_model(model)
    refuse_maps("phase_plane", whole_model)
    refuse_events("phase_plane", whole_model)
    refuse_delays("phase_plane", whole_model)
    refuse_noise("phase_plane", whole_model)
    plane_states = _checked_states(whole_model, states)
    model = slice_model(whole_model, plane_states)
    t_end = None if t_end is None else positive_number("t_end", t_end)
    start_points = _checked_starts(model, starts)
    stated = _stated_sides(model, box)

    # An angle is searched over one whole turn, and its equilibria are repeated afterwards.
    search_box = {name: ends for name, ends in stated.items() if name not in model.angles}
    all_equilibria = equilibria(model, box=search_box or None, **shared)
    points = all_equilibria["point"].values
    plane = frame_plane(model, stated, points, start_points, t_end, shared["engine"])
    result = _visible_equilibria(all_equilibria, plane)
    lines = portrait_lines(plane, _saddles(result), points, start_points, t_end)

    ranges = np.column_stack([plane.low, plane.high]).tolist()
    attrs = {
        "analysis": "phase_plane",
        "box": json.dumps(dict(zip(plane_states, ranges, strict=True))),
        "held": json.dumps(held_states(whole_model, plane_states)),
        "solver": "LSODA",
        "rtol": RTOL,
    }
    if t_end is not None:
        attrs["t_end"] = t_end
    return result.assign(_variables(plane, lines, start_points)).assign_attrs(attrs)


def _checked_states(model: Model, states: Sequence[str] | None) -> list[str]:
    """Return the names of the plane's two states, or refuse a model that has no such plane."""
    names = list(model.states)
    if states is None:
        chosen = names[:2]
    elif isinstance(states, str):
        chosen = [states]
    else:
        chosen = list(states)
    for name in chosen:
        if name not in names:
            raise unknown_name_error("state", name, names)
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise InputError(
            f"a phase plane needs two different states, and has {', '.join(chosen) or 'none'}"
        )
    if model._field(np.dtype("float64")).uses_time:
        raise InputError(
            "phase_plane does not take a model that depends on time, "
            "as its field never stands still"
        )
    return chosen


def _checked_starts(model: Model, starts: Any) -> np.ndarray:
    """Return the starts as `[start, state]`. A value that is left out is the model's own."""
    initial = model.states
    if starts is None:
        return np.array([list(initial.values())])
    if not hasattr(starts, "items"):
        rows = _named_rows(model, starts)
        if not rows:
            return np.zeros((0, 2))
        # A name that is no state of the plane gets a column too, so that it is refused below.
        names = dict.fromkeys(name for row in (initial, *rows) for name in row)
        starts = {name: [(initial | row).get(name, 0.0) for row in rows] for name in names}

    columns = {name: np.atleast_1d(values) for name, values in starts.items()}
    axis = rows_axis(model, "start", "starts", columns)
    for name in axis.values:
        if name not in initial:
            raise InputError(
                f"a start has values of {' and '.join(initial)} only, "
                f"and {name!r} is not in this plane"
            )
    if axis.size > _MAX_STARTS:
        raise InputError(
            f"a phase plane takes up to {_MAX_STARTS:,} starts: use simulate or basins for more"
        )
    points = np.column_stack(
        [axis.values.get(name, np.full(axis.size, value)) for name, value in initial.items()]
    )
    if not np.isfinite(points).all():
        raise InputError("the starts of a phase plane must be finite")
    return points


def _named_rows(model: Model, starts: Any) -> list[dict[str, Any]]:
    """Return each start in a list, whether a pair or a mapping, as values by name."""
    try:
        return [
            dict(row) if isinstance(row, Mapping) else dict(zip(model.states, row, strict=True))
            for row in starts
        ]
    except (TypeError, ValueError):
        raise InputError(
            f"starts must be a list of pairs of values, as in [(1, 2)], not {starts!r}"
        ) from None


def _stated_sides(model: Model, box: Any) -> Box:
    """Return the ranges that the caller or the model states. An angle has one turn by default."""
    if isinstance(box, Mapping):
        for name in box:
            if name in model.params:  # the held states are parameters of the slice
                raise InputError(
                    f"the box has ranges of {' and '.join(model.states)} only, "
                    f"and {name!r} is not in this plane"
                )
    have_ranges = (*model.ranges, *model.angles)
    sides = {name: usual_range(model, name) for name in model.states if name in have_ranges}
    if box is not None:
        sides |= checked_box(model, box)
    if any(np.ptp(sides[name]) > _MAX_TURNS * 2 * np.pi for name in model.angles):
        raise InputError(f"the box of a phase plane spans up to {_MAX_TURNS} turns of an angle")
    return sides


def _visible_equilibria(all_equilibria: "xr.Dataset", plane: Plane) -> "xr.Dataset":
    """Return the equilibria in the box, each repeated for every turn of an angle that shows it."""
    rows, points = plane.visible_points(all_equilibria["point"].values)
    visible = all_equilibria.isel(equilibrium=rows).assign_coords(equilibrium=np.arange(len(rows)))
    visible["point"].values = points
    return visible


def _saddles(result: "xr.Dataset") -> dict[int, np.ndarray]:
    """Return the points of the saddles, by their index among the equilibria."""
    indices = np.flatnonzero(result["type"].values == EquilibriumType.saddle).tolist()
    return {index: result["point"].values[index] for index in indices}


def _variables(plane: Plane, lines: list[Line], starts: np.ndarray) -> dict[str, Variable]:
    """Return the variables of the lines and of the direction field."""
    longest = max((len(line.points) for line in lines), default=1)
    points = np.full((len(lines), longest, 2), np.nan)
    for row, line in enumerate(lines):
        points[row, : len(line.points)] = line.points
    kinds = np.array([line.kind for line in lines], np.int8)
    owners = np.array([line.owner for line in lines], np.int32)
    grid = plane.grid((np.arange(_ARROWS_PER_SIDE) + 0.5) / _ARROWS_PER_SIDE)
    grid_dims = ("row", "column", "state")
    return {
        "line_point": described(
            points, "points along a line, in the order of time", "line", "step", "state"
        ),
        "line_kind": categorised(kinds, PlaneLine, "what a line is", "line"),
        "line_of": described(owners, "the number of its state, its saddle or its start", "line"),
        "start_point": described(starts, "where a trajectory begins", "trajectory", "state"),
        "field_point": described(grid, "the points of the direction field", *grid_dims),
        "field_rate": described(plane.rates(grid), "the rate of each state there", *grid_dims),
    }
