"""`cycles`: the periodic orbits along a parameter, and their bifurcations."""

import os
from typing import TYPE_CHECKING, Unpack

import numpy as np

from .._categories import EARLY_ENDS, CycleEnd, Status
from .._dynamics.boxes import checked_box
from .._dynamics.branches.field import ParameterRange
from .._dynamics.cycles.diagram import CycleDiagram, Reach
from .._dynamics.cycles.seeds import SIMULATED_VALUES
from .._dynamics.map_cycles.diagram import MapDiagram
from .._dynamics.map_cycles.seeds import ITERATED_VALUES
from .._errors import positive_number, warn, whole_number
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import Ensemble
from .._runner.keywords import EngineKeywords
from .._runner.progress import progress_bar
from .._runner.settings import algebra_settings
from .shared.cycle_search import CycleSearch, Line, check_field, map_cycles, warn_of_some
from .shared.cycle_variables import cycle_variables
from .shared.dataset import Variable, as_single_member, categorised, make_dataset, provenance
from .shared.equilibrium_branches import branch_variables, checked_span, equilibria_if_any
from .shared.map_cycle_variables import map_cycle_variables
from .shared.refusals import refuse_delays, refuse_events, refuse_noise
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_EarlyEnd = tuple[int, float, CycleEnd]
"""A branch that ends too soon, with the parameter's value there and the reason."""


@with_shared_keywords
def cycles(
    model: Model | str | os.PathLike[str],
    parameter: str,
    span: tuple[float, float] | None = None,
    *,
    depth: int = 3,
    unstable: bool = True,
    max_period: float | None = None,
    box: dict[str, tuple[float, float]] | None = None,
    **shared: Unpack[EngineKeywords],
) -> "xr.Dataset":
    """Follow the stable and unstable cycles along a parameter, and locate their bifurcations.

    No starting guess is needed. The branches begin at the Hopf points of the equilibria, at the
    cycles that a simulation finds, and at each other's period doublings and branch points.

    The cycles of a map begin at the flips of its fixed points. Their samples are their iterates,
    padded with NaN, and they have no trivial multiplier. Iteration seeks periods of up to 12, or up
    to `max_period`.

    Args:
        model: A model, or what `load_model` takes.
        parameter: The name of the parameter that changes.
        span: Its least and greatest value. By default the model's own range.
        depth: How many times in a row to switch to a new branch. With 3, a cascade of doublings is
            followed up to eight times the period. With 0, no branch is begun at a bifurcation of
            cycles.
        unstable: Whether to follow unstable cycles. With False, a branch ends just after it has
            lost its stability, which is much quicker for a chaotic model.
        max_period: No branch is begun with a longer period, though one may grow beyond it. This
            leaves out the narrow windows within chaos, which take the most time.
        box: Ranges of states, as in `{"x": (0, 10)}`. Equilibria and the starts of the simulation
            are sought only within them, but cycles are followed beyond them.

    Returns:
        A dataset of the branches, padded with NaN to one length, and of the bifurcations, by
        rising value of the parameter.

        - `branch_value[branch, step]`: the parameter's value.
        - `branch_period[branch, step]`: the period.
        - `branch_min[branch, step, state]` and `branch_max`: the extremes of each state.
        - `branch_orbit[branch, step, sample, state]`: the cycle at the times `branch_time`.
        - `branch_multipliers[branch, step, mode]`: the Floquet multipliers, by falling modulus.
          Without forcing, one of them is the trivial multiplier, which is given as exactly 1.
        - `branch_log_multipliers[branch, step, mode]`: the logarithms of their moduli, which are
          right even where a multiplier is too large or too small for a float.
        - `branch_error[branch, step]`: by how much the computed trivial multiplier missed 1.
        - `branch_stable[branch, step]`: whether all other multipliers are inside the unit circle.
        - `branch_end[branch, side]`: why the branch ends at its first step and at its last.
        - `branch_depth[branch]`: the number of switches that led to it.
        - `special_kind[special]`: `hopf`, `cycle_fold`, `period_doubling`, `torus`,
          `cycle_branch` or `homoclinic`.
        - `special_value[special]` and `special_period`: the parameter's value and the period there.
        - `special_min[special, state]` and `special_max`: the extremes there.
        - `special_branch[special]` and `special_step`: where it is on the branches.
        - `special_attracting[special]`: whether a stable cycle is next to it on that branch.
        - `equilibrium_value`, `equilibrium_point` and `equilibrium_stable`: the branches of
          equilibria, as `branches` gives them.
        - `status`: whether every branch was begun, and was followed to its ends.

    Examples:
        Rössler's cycle doubles its period at c = 2.8324, and again at c = 3.8374.

        >>> import jaxchain as jc
        >>> result = jc.cycles("rossler", "c", (2, 4))
        >>> result["special_value"].values.round(4).tolist()
        [2.8324, 3.8374]
    """
    model = as_model(model)
    refuse_events("cycles", model)
    refuse_delays("cycles", model)
    refuse_noise("cycles", model)
    span_of_values = ParameterRange(*checked_span(model, parameter, span))
    depth = whole_number("depth", depth, 0)
    longest = np.inf if max_period is None else positive_number("max_period", max_period)
    settings = algebra_settings(shared)
    checked = None if box is None else checked_box(model, box)
    field = model._field(settings.dtype)
    check_field(field, or_else="use scan")

    found_by, equilibria = equilibria_if_any(model, parameter, span_of_values, checked, settings)
    line = Line(model, parameter, span_of_values, equilibria)
    reach = Reach(depth, not unstable, longest)
    diagram: CycleDiagram | MapDiagram
    if found_by is not None and field.is_map:
        diagram, flips = map_cycles(found_by, line, checked, reach)
        variables = map_cycle_variables(diagram.branches, flips, field.n_states)
        compiled = found_by.compiled
        starts = f"{len(flips)} flip(s), iteration at {ITERATED_VALUES} values"
    else:
        search = CycleSearch([line], settings, checked, found_by.origin if found_by else None)
        with progress_bar(search.n_starts, settings.progress, "starts") as report:
            diagram = search.diagram(0, reach, report)
        variables = cycle_variables(diagram.branches, field.n_states)
        compiled = search.system.compiled
        starts = f"{len(line.hopf_points)} Hopf point(s), a simulation at {SIMULATED_VALUES} values"
    early_ends = _early_ends(variables)
    _warn_of_gaps(diagram, early_ends, parameter)

    of_equilibria = branch_variables(equilibria.branches, field.n_states)
    for name in ("value", "point", "stable"):
        variable = of_equilibria[f"branch_{name}"]
        dims = ("equilibrium_branch", "equilibrium_step", *variable.dims[2:])
        variables[f"equilibrium_{name}"] = variable._replace(dims=dims)
    variables["status"] = categorised(
        np.array(_status(diagram, early_ends)),
        Status,
        "whether every branch was followed to its ends",
    )
    attrs = provenance(
        "cycles",
        model,
        settings,
        compiled,
        integrates=False,
        parameter=parameter,
        span=(span_of_values.low, span_of_values.high),
        depth=depth,
        unstable=int(unstable),
        max_period=max_period,
        searched=f"{starts}, and branch switching to a depth of {depth}",
        box=checked,
    )
    coords = {
        "branch": np.arange(len(diagram.branches)),
        "side": np.array(["first", "last"], object),
    }
    return make_dataset(Ensemble(model, ()), as_single_member(variables), coords, attrs)


def _early_ends(variables: dict[str, Variable]) -> list[_EarlyEnd]:
    rows = zip(variables["branch_value"].values, variables["branch_end"].values, strict=True)
    return [
        (number, values[np.isfinite(values)][side], CycleEnd(ends[side]))
        for number, (values, ends) in enumerate(rows)
        for side in (0, -1)
        if CycleEnd(ends[side]).name in EARLY_ENDS
    ]


def _warn_of_gaps(
    diagram: CycleDiagram | MapDiagram, early_ends: list[_EarlyEnd], parameter: str
) -> None:
    """Warn of each way in which the diagram is known to be incomplete."""
    warn_of_some(
        [
            f"branch {number} stops at {parameter} = {value:.6g}, as {EARLY_ENDS[end.name]}"
            for number, value, end in early_ends
        ]
    )
    warn_of_some(
        [
            f"no branch could be begun from {what} at {parameter} = {value:.6g}"
            for what, value in diagram.failed_starts
        ]
    )
    if diagram.is_cut_short:
        warn(
            f"only the first {len(diagram.branches)} branches were followed: "
            "narrow the range, or lower depth or max_period"
        )
    if isinstance(diagram, CycleDiagram) and diagram.has_continua:
        warn("the model has continua of neutral cycles, which are left out")


def _status(diagram: CycleDiagram | MapDiagram, early_ends: list[_EarlyEnd]) -> Status:
    """Return whether all branches were followed, and each to its ends."""
    if diagram.is_cut_short:
        return Status.step_limit
    return Status.stalled if diagram.failed_starts or early_ends else Status.ok
