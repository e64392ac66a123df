"""The branches of equilibria along a parameter, which `branches` and `cycles` both report."""

import numpy as np

from ..._dynamics.boxes import Box
from ..._dynamics.branches.branch import Branch
from ..._dynamics.branches.diagram import Diagram, find_branches
from ..._dynamics.branches.field import OneParameterField, ParameterRange
from ..._dynamics.branches.seeds import SEARCHED_VALUES
from ..._dynamics.equilibria.search import EquilibriumSearch
from ..._errors import InputError, unknown_name_error
from ..._model.model import Model
from ..._runner.progress import progress_bar
from ..._runner.settings import Settings
from .dataset import Variable, described


def checked_span(
    model: Model, parameter: str, span: tuple[float, float] | None
) -> tuple[float, float]:
    """Return the ends of the range over which to follow a parameter, or refuse the request."""
    if not isinstance(parameter, str) or parameter not in model.params:
        raise unknown_name_error("parameter", parameter, model.params)
    if span is None and parameter not in model.ranges:
        raise InputError(
            f"the model has no range for {parameter!r}: give its least and greatest value"
        )
    return model._checked_range(parameter, model.ranges[parameter] if span is None else span)


def equilibrium_diagram(
    model: Model, parameter: str, span: ParameterRange, box: Box | None, settings: Settings
) -> tuple[EquilibriumSearch, Diagram]:
    """Follow the equilibria. Also return the search that found them."""
    p = np.tile(list(model.params.values()), (SEARCHED_VALUES, 1))
    p[:, list(model.params).index(parameter)] = np.linspace(span.low, span.high, SEARCHED_VALUES)
    search = EquilibriumSearch(model, settings, p, box)
    field = OneParameterField(search, parameter, span)
    with progress_bar(SEARCHED_VALUES, settings.progress, "parameter values") as report:
        return search, find_branches(search, field, lambda share: report(share * SEARCHED_VALUES))


def equilibria_if_any(
    model: Model, parameter: str, span: ParameterRange, box: Box | None, settings: Settings
) -> tuple[EquilibriumSearch | None, Diagram]:
    """Do as `equilibrium_diagram` does, but give a model that depends on time an empty diagram."""
    if model._field(settings.dtype).uses_time:
        return None, Diagram([], [], has_continua=False)
    return equilibrium_diagram(model, parameter, span, box, settings)


def branch_variables(all_branches: list[Branch], n: int) -> dict[str, Variable]:
    """Return the variables along the branches, padded to the length of the longest."""
    most_steps = max((len(branch.u) for branch in all_branches), default=0)
    shape = (len(all_branches), most_steps)
    u = np.full((*shape, n + 1), np.nan)
    n_modes = max((branch.eigenvalues.shape[1] for branch in all_branches), default=n)
    eigenvalues = np.full((*shape, n_modes), np.nan, complex)
    stable = np.zeros(shape, bool)
    for i, branch in enumerate(all_branches):
        steps = slice(len(branch.u))
        u[i, steps] = branch.u
        eigenvalues[i, steps] = branch.eigenvalues
        stable[i, steps] = branch.stable
    dims = ("branch", "step")
    return {
        "branch_value": described(u[:, :, -1], "value of the parameter", *dims),
        "branch_point": described(u[:, :, :-1], "equilibrium", *dims, "state"),
        "branch_stable": described(stable, "whether all real parts are negative", *dims),
        "branch_eigenvalues": described(
            eigenvalues, "of the Jacobian, by falling real part", *dims, "mode"
        ),
    }
