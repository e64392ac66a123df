"""`cycles`: the periodic orbits along a parameter, and their bifurcations."""

import os
from typing import TYPE_CHECKING, Unpack

import numpy as np

from .._categories import EARLY_ENDS, CycleEnd, Status
from .._dynamics.boxes import checked_box
from .._dynamics.branches.field import ParameterRange
from .._dynamics.cycles.diagram import CycleDiagram, Reach
from .._dynamics.cycles.seeds import SIMULATED_VALUES
from .._errors import positive_number, warn, whole_number
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import Ensemble
from .._runner.keywords import EngineKeywords
from .._runner.progress import progress_bar
from .._runner.settings import algebra_settings
from .shared.cycle_search import CycleSearch, Line, check_field, warn_of_some
from .shared.cycle_variables import cycle_variables
from .shared.dataset import as_single_member, categorised, make_dataset, provenance
from .shared.equilibrium_branches import branch_variables, checked_span, equilibria_if_any
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr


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
    span_of_values = ParameterRange(*checked_span(model, parameter, span))
    depth = whole_number("depth", depth, 0)
    longest = np.inf if max_period is None else positive_number("max_period", max_period)
    settings = algebra_settings(shared)
    checked = None if box is None else checked_box(model, box)
    field = model._field(settings.dtype)
    check_field(field, or_else="use scan")

    found_by, equilibria = equilibria_if_any(model, parameter, span_of_values, checked, settings)
    line = Line(model, parameter, span_of_values, equilibria)
    search = CycleSearch([line], settings, checked, None if found_by is None else found_by.origin)
    with progress_bar(search.n_starts, settings.progress, "starts") as report:
        diagram = search.diagram(0, Reach(depth, not unstable, longest), report)
    _warn_of_gaps(diagram, parameter)

    variables = cycle_variables(diagram.branches, field.n_states)
    of_equilibria = branch_variables(equilibria.branches, field.n_states)
    for name in ("value", "point", "stable"):
        variable = of_equilibria[f"branch_{name}"]
        dims = ("equilibrium_branch", "equilibrium_step", *variable.dims[2:])
        variables[f"equilibrium_{name}"] = variable._replace(dims=dims)
    variables["status"] = categorised(
        np.array(_status(diagram)), Status, "whether every branch was followed to its ends"
    )
    attrs = provenance(
        "cycles",
        model,
        settings,
        search.system.compiled,
        integrates=False,
        parameter=parameter,
        span=(span_of_values.low, span_of_values.high),
        depth=depth,
        unstable=int(unstable),
        max_period=max_period,
        searched=_searched(len(line.hopf_points), depth),
        box=checked,
    )
    coords = {
        "branch": np.arange(len(diagram.branches)),
        "side": np.array(["first", "last"], object),
    }
    return make_dataset(Ensemble(model, ()), as_single_member(variables), coords, attrs)


def _searched(n_hopf_points: int, depth: int) -> str:
    return (
        f"{n_hopf_points} Hopf point(s), a simulation at {SIMULATED_VALUES} values, "
        f"and branch switching to a depth of {depth}"
    )


def _early_ends(diagram: CycleDiagram) -> list[tuple[int, float, CycleEnd]]:
    """Return the branch, the parameter's value and the reason of each end that came too soon."""
    return [
        (number, branch.last_orbit(side).value, branch.ends[side])
        for number, branch in enumerate(diagram.branches)
        for side in (0, -1)
        if branch.ends[side].name in EARLY_ENDS
    ]


def _warn_of_gaps(diagram: CycleDiagram, parameter: str) -> None:
    """Warn of each way in which the diagram is known to be incomplete."""
    warn_of_some(
        [
            f"branch {number} stops at {parameter} = {value:.6g}, as {EARLY_ENDS[end.name]}"
            for number, value, end in _early_ends(diagram)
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
    if diagram.has_continua:
        warn("the model has continua of neutral cycles, which are left out")


def _status(diagram: CycleDiagram) -> Status:
    """Return whether all branches were followed, and each to its ends."""
    if diagram.is_cut_short:
        return Status.step_limit
    return Status.stalled if diagram.failed_starts or _early_ends(diagram) else Status.ok
