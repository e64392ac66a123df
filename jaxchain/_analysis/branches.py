"""`branches`: the equilibria along a parameter, and their bifurcations."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._categories import Criticality, Special, Status
from .._dynamics.boxes import checked_box
from .._dynamics.branches.diagram import MOST_BRANCHES, Diagram, SpecialPoint
from .._dynamics.branches.field import ParameterRange
from .._dynamics.branches.normal_forms import SOTOMAYOR
from .._dynamics.branches.seeds import SEARCHED_VALUES
from .._dynamics.equilibria.search import EquilibriumSearch
from .._dynamics.sensitivity.implicit import BifurcationDerivatives
from .._errors import InputError, warn
from .._model.loading import as_model
from .._model.model import Model
from .._program.angles import wrapped
from .._runner.ensemble import Ensemble
from .._runner.keywords import EngineKeywords
from .._runner.settings import algebra_settings
from .shared.dataset import (
    Variable,
    as_single_member,
    categorised,
    described,
    make_dataset,
    provenance,
)
from .shared.derivatives import chosen_names, elasticities
from .shared.equilibrium_branches import branch_variables, checked_span, equilibrium_diagram
from .shared.refusals import refuse_events, refuse_noise
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr


@with_shared_keywords
def branches(
    model: Model | str | os.PathLike[str],
    parameter: str,
    span: tuple[float, float] | None = None,
    *,
    box: dict[str, tuple[float, float]] | None = None,
    derivatives: Sequence[str] | bool | None = None,
    **shared: Unpack[EngineKeywords],
) -> "xr.Dataset":
    """Follow all branches of equilibria over a parameter's range, and locate their bifurcations.

    A branch is the curve that an equilibrium traces as the parameter changes. Unstable branches
    are followed too, and so are those on which some species are absent. A bifurcation is a point
    where an eigenvalue's real part changes its sign: a fold (a tipping point), a transcritical
    point (often an invasion), a pitchfork, or a Hopf point (the birth of a cycle).

    The fixed points of a map have multipliers for eigenvalues, by falling modulus. In place of Hopf
    points they have flips and Neimark–Sacker points, whose frequency is the multiplier's angle.

    With delays, the eigenvalues are the rightmost characteristic roots. A delay may be varied.

    Args:
        model: A model, or what `load_model` takes.
        parameter: The name of the parameter that changes.
        span: Its least and greatest value. By default the model's own range.
        box: Ranges of states, as in `{"x": (0, 10)}`. Branches are sought only within them, but
            are followed beyond them.
        derivatives: Other parameters by which to differentiate the bifurcations, or True for all.

    Returns:
        A dataset of the branches, padded with NaN to one length, and of the bifurcations, by
        rising value of the parameter.

        - `branch_value[branch, step]`: the parameter's value.
        - `branch_point[branch, step, state]`: the equilibrium.
        - `branch_stable[branch, step]`: whether all real parts are negative.
        - `branch_eigenvalues[branch, step, mode]`: the eigenvalues, by falling real part.
        - `special_kind[special]`: `fold`, `hopf`, `transcritical`, `pitchfork` or `degenerate`,
          and for a map `flip` or `neimark_sacker`.
        - `special_value[special]`: the parameter's value at the bifurcation.
        - `special_point[special, state]`: the equilibrium there.
        - `special_branch[special]`: the branch on which it was found.
        - `special_step[special]`: its step on that branch.
        - `special_eigenvalues[special, mode]`: the eigenvalues there.
        - `special_attracting[special]`: whether all other modes decay, so that stability changes.
        - `special_criticality[special]`: whether a Hopf point or a pitchfork is `supercritical`
          or `subcritical`.
        - `special_speed[special]`: the slope of the critical real part by the parameter.
        - `special_frequency[special]`: the angular frequency at a Hopf point.
        - `special_lyapunov[special]`: the first Lyapunov coefficient at a Hopf point. It is
          negative if the point is supercritical.
        - `special_sotomayor[special, quantity]`: the quantities in Sotomayor's theorem.
        - `special_value_derivative[special, wrt]`: with `derivatives`, how it moves with
          each other parameter. It is NaN if that parameter would break a crossing of branches.
        - `special_point_derivative[special, state, wrt]`: the same of the equilibrium there.
        - `special_value_elasticity` and `special_point_elasticity`: in per cent for one per cent.
        - `status`: whether every branch was followed to its ends.

    Examples:
        The origin of the Lorenz system splits at ρ = 1, and both new equilibria lose their
        stability at ρ = 470/19.

        >>> import jaxchain as jc
        >>> result = jc.branches("lorenz", "rho", (0, 30))
        >>> result["special_value"].values.round(4).tolist()
        [1.0, 24.7368, 24.7368]
    """
    model = as_model(model)
    refuse_events("branches", model)
    refuse_noise("branches", model)
    low, high = checked_span(model, parameter, span)
    settings = algebra_settings(shared)
    wrt = chosen_names(derivatives, model, of_states=False)
    if parameter in wrt and derivatives is not True:
        raise InputError(f"the branches run along {parameter!r}, so it cannot be in derivatives")
    wrt = [name for name in wrt if name != parameter]
    checked = None if box is None else checked_box(model, box)

    search, diagram = equilibrium_diagram(
        model, parameter, ParameterRange(low, high), checked, settings
    )
    _warn_of_gaps(diagram, has_delays=model._delays is not None)

    searched = (
        f"all equilibria at {SEARCHED_VALUES} values, "
        f"Newton's method with {parameter} free, and branch switching"
    )
    attrs = provenance(
        "branches",
        model,
        settings,
        search.compiled,
        integrates=False,
        parameter=parameter,
        span=(low, high),
        searched=searched,
        box=search.box or None,
    )
    coords = {"branch": np.arange(len(diagram.branches)), "quantity": np.array(SOTOMAYOR, object)}
    variables = _variables(diagram, search)
    if wrt:
        coords["wrt"] = np.array(wrt, object)
        variables |= _derivatives(diagram, search, parameter, high - low, wrt)
    return make_dataset(Ensemble(model, ()), variables, coords, attrs)


def _derivatives(
    diagram: Diagram, search: EquilibriumSearch, parameter: str, length: float, wrt: list[str]
) -> dict[str, Variable]:
    """Return how each bifurcation moves with the other parameters."""
    params = search.model.params
    along, *places = (list(params).index(name) for name in (parameter, *wrt))
    moving = BifurcationDerivatives(search.field, along, places, np.append(search.typical, length))
    found = [point.bifurcation for point in diagram.special_points]
    slopes = np.zeros((len(found), search.n + 1, len(wrt)))
    for row, each in enumerate(found):
        p = np.array([*(params | {parameter: each.u[-1]}).values()])
        slopes[row] = moving.at(each.kind, each.u[:-1], p, each.frequency)
    u = np.reshape([each.u for each in found], (len(found), search.n + 1, 1))
    relative = elasticities(slopes, np.array([params[name] for name in wrt]), u)
    variables = {}
    for name, values in (("derivative", slopes), ("elasticity", relative)):
        variables[f"special_value_{name}"] = described(
            values[:, -1], f"{name} of the parameter's value", "special", "wrt"
        )
        variables[f"special_point_{name}"] = described(
            values[:, :-1], f"{name} of the equilibrium", "special", "state", "wrt"
        )
    return as_single_member(variables)


def _warn_of_gaps(diagram: Diagram, *, has_delays: bool) -> None:
    """Warn of each way in which the diagram is known to be incomplete."""
    if not all(branch.is_complete for branch in diagram.branches):
        warn(
            "a branch could not be followed to its end: "
            "the field may have a kink or a singularity there"
        )
    if len(diagram.branches) >= MOST_BRANCHES:
        warn(f"only the first {MOST_BRANCHES} branches were followed: give a box")
    if has_delays and any(
        (branch.eigenvalues[:, -1].real > 0).any() for branch in diagram.branches
    ):
        warn(
            "so many characteristic roots grow that some further Hopf points may be missing, "
            "though none at which stability changes"
        )
    if diagram.has_continua:
        warn(
            "the model has lines of equilibria, which are left out: "
            "if it conserves a total, eliminate a state"
        )


def _status(diagram: Diagram) -> Status:
    """Return whether all branches were followed, and each to its ends."""
    if len(diagram.branches) >= MOST_BRANCHES:
        return Status.step_limit
    if not all(branch.is_complete for branch in diagram.branches):
        return Status.stalled
    return Status.ok


def _variables(diagram: Diagram, search: EquilibriumSearch) -> dict[str, Variable]:
    """Return the dataset's variables, as those of an ensemble with a single member."""
    along_branches = branch_variables(diagram.branches, search.n)
    n_modes = along_branches["branch_eigenvalues"].values.shape[-1]
    variables = {
        **along_branches,
        **_special_variables(diagram.special_points, search.angles, n_modes),
        "status": categorised(
            np.array(_status(diagram)), Status, "whether every branch was followed to its ends"
        ),
    }
    return as_single_member(variables)


def _special_variables(
    points: list[SpecialPoint], angles: np.ndarray, n_modes: int
) -> dict[str, Variable]:
    """Return the variables that describe the bifurcations."""

    def column(name: str, dtype: Any = float, *shape: int) -> np.ndarray:
        values = [getattr(point.bifurcation, name) for point in points]
        return np.array(values, dtype).reshape(len(points), *shape)

    n = len(angles)
    u = column("u", float, n + 1)
    branch = np.array([point.branch for point in points], np.int32)
    step = np.array([point.step for point in points], np.int32)
    eigenvalues = column("eigenvalues", complex, n_modes)
    others_decay = column("others_decay", bool)
    sotomayor = column("sotomayor", float, len(SOTOMAYOR))
    dim = "special"
    return {
        "special_kind": categorised(column("kind"), Special, "kind of bifurcation", dim),
        "special_value": described(u[:, -1], "value of the parameter", dim),
        "special_point": described(wrapped(u[:, :-1], angles, np), "equilibrium", dim, "state"),
        "special_branch": described(branch, "number of the branch on which it was found", dim),
        "special_step": described(step, "its step on that branch", dim),
        "special_eigenvalues": described(eigenvalues, "of the Jacobian", dim, "mode"),
        "special_attracting": described(others_decay, "whether all other modes decay", dim),
        "special_criticality": categorised(
            column("criticality"), Criticality, "of a Hopf point or a pitchfork", dim
        ),
        "special_speed": described(
            column("speed"), "slope of the critical real part along the branch", dim
        ),
        "special_frequency": described(
            column("frequency"), "angular frequency at a Hopf point", dim
        ),
        "special_lyapunov": described(
            column("lyapunov"),
            "first Lyapunov coefficient in Kuznetsov's convention, with an eigenvector of length 1",
            dim,
        ),
        "special_sotomayor": described(sotomayor, "with |v| = 1 and w·v = 1", dim, "quantity"),
    }
