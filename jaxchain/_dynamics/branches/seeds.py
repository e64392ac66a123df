"""Seeds: equilibria from which branches are followed. Each is a row of `u`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._categories import Special
from ..equilibria.complete_search import QUICK_BUDGET, find_equilibria
from ..equilibria.search import EquilibriumSearch
from .field import RANGE_LENGTH, OneParameterField
from .normal_forms import Bifurcation
from .problem import BranchProblem

SEARCHED_VALUES = 61
"""At this many values of the parameter, all equilibria are sought."""

_GRID_OFFSET = 0.381966
"""The share of their spacing by which those values are shifted: the smaller golden section.

It avoids round numbers, which are where the bifurcations of textbook models lie.
"""

_FREE_BUDGET = 10 * QUICK_BUDGET
"""The starts of Newton's method with the parameter free.

These find a closed branch that is so small that it lies between two of the searched values.
"""

_FREE_UNIT_SHARE = 0.25
"""The parameter's unit in that search, as a share of its range. A larger unit makes Newton's
method move the parameter rather than the states."""

_MOST_VALUES_WITH_CONTINUA = SEARCHED_VALUES // 4
"""With lines of equilibria at more values than this, they are no accident of a special value."""

_NEGLIGIBLE_SIZE = 1e-3
"""A state below this share of the search's floor is zero but for rounding, and sets no scale."""

_LEAST_SCALE = 1e-3
"""A scale is at least this share of the state's origin. Otherwise the origin's rounding would
keep the corrector from converging."""

_SWITCHING_RADII = (1e-2, 1e-4, 1e-6)
"""The distances from a crossing at which other branches are sought, in units of continuation.

The small ones find a branch that is very short, or that soon bends away.
"""

_STARTS_ON_A_HALF_CIRCLE = 6
"""The starts at each radius are 30° apart, so that one is near any branch that passes."""

_LEAST_MODE_SHARE = 1e-9
"""A smaller part of the scaled eigenvector is rounding, and must not bring in an absent species."""

_LARGEST_SEED = BranchProblem.infinity - 1
"""A seed with a larger coordinate is all but at infinity, where its branch would end at once."""

_LEAST_SEED_POPULATION = 1e-9
"""A seed with a smaller population, as a share of its scale, is all but at its branch's end."""

_LEAST_SINGULAR_VALUE = 1e-7
"""A seed whose scaled Jacobian has a smaller singular value may have no single tangent."""


@dataclass(frozen=True)
class FirstSeeds:
    """What a search over the whole range has found."""

    u: np.ndarray
    scales: np.ndarray
    """The usual size of each state in these equilibria."""
    has_continua: bool
    """Whether the model has lines of equilibria, which give no seeds."""


def search_for_seeds(
    search: EquilibriumSearch, field: OneParameterField, report: Callable[[float], None]
) -> FirstSeeds:
    """Seek all equilibria at many values of the parameter, and then with the parameter free.

    `report` is given each share of this search as it is done.
    """
    # The clipping puts the first and the last value on the range's ends.
    shares = (np.arange(SEARCHED_VALUES) - _GRID_OFFSET) / (SEARCHED_VALUES - 2)
    values = field.range.value(RANGE_LENGTH * np.clip(shares, 0, 1))
    cases = np.arange(SEARCHED_VALUES)
    neighbours = np.column_stack([cases[:-1], cases[1:]])
    equilibria = find_equilibria(
        search, field.parameters(values), neighbours, lambda done: report(done / SEARCHED_VALUES)
    )
    roots = equilibria.roots
    cases_with_continua = {roots.case[row] for row in equilibria.continua}
    isolated = roots[~np.isin(np.arange(len(roots)), list(equilibria.continua))]

    at_values = np.column_stack([isolated.y, values[isolated.case]])
    between_values = _search_with_free_parameter(search, field)
    typical_seeds = at_values if len(at_values) else between_values
    return FirstSeeds(
        u=np.vstack([at_values, between_values]),
        scales=scales_of(search, typical_seeds[:, :-1]),
        has_continua=len(cases_with_continua) > _MOST_VALUES_WITH_CONTINUA,
    )


def seeds_beside(
    search: EquilibriumSearch, problem: BranchProblem, bifurcation: Bifurcation
) -> np.ndarray:
    """Return seeds on whichever branches pass through a bifurcation. This is branch switching.

    To first order, all those branches lie in the plane of the critical eigenvector and the
    parameter. So Newton's method starts from small circles in that plane.
    """
    n_unknowns = len(bifurcation.u)
    if bifurcation.kind in (Special.fold, Special.hopf, Special.flip, Special.neimark_sacker):
        return np.zeros((0, n_unknowns))
    (units,) = problem.units(bifurcation.u[None])
    eigenvector = bifurcation.eigenvector
    matters = abs(eigenvector / units[:-1]) > _LEAST_MODE_SHARE
    along_mode = np.append(np.where(matters, eigenvector.real, 0), 0)
    along_mode = along_mode / np.linalg.norm(along_mode / units)
    along_parameter = np.eye(n_unknowns)[-1] * units[-1]

    sectors = np.arange(2 * _STARTS_ON_A_HALF_CIRCLE) + 0.5
    angles = sectors[:, None] * np.pi / _STARTS_ON_A_HALF_CIRCLE
    circle = np.sin(angles) * along_mode + np.cos(angles) * along_parameter
    starts = np.vstack([bifurcation.u + radius * circle for radius in _SWITCHING_RADII])
    is_feasible = (~problem.field.positive | (starts[:, :-1] >= 0)).all(axis=1)
    return _nearest_equilibria(search, problem.field, starts[is_feasible], units[-1])


def regular_seeds(problem: BranchProblem, u: np.ndarray) -> np.ndarray:
    """Return the seeds of one face from which continuation can start, as points, the best first.

    The best seed has the Jacobian that is farthest from singular. A seed at a bifurcation or on a
    line of equilibria is left out.
    """
    points = problem.from_model(u)
    if not problem.present.any():
        return points
    is_moderate = (abs(points[:, :-1]) < _LARGEST_SEED).all(axis=1)
    is_off_faces = (~problem.is_population | (points > _LEAST_SEED_POPULATION)).all(axis=1)
    points = points[is_moderate & is_off_faces]

    _, jacobians = problem.equations(points)
    by_states = np.nan_to_num(jacobians, posinf=0, neginf=0)[:, :, :-1]
    least_singular_values = np.linalg.svd(by_states, compute_uv=False)[:, -1]
    best_first = np.argsort(-least_singular_values, kind="stable")
    n_regular = np.count_nonzero(least_singular_values > _LEAST_SINGULAR_VALUE)
    return points[best_first[:n_regular]]


def _search_with_free_parameter(search: EquilibriumSearch, field: OneParameterField) -> np.ndarray:
    """Return the equilibria that are reached from random states at random values."""
    states = search.starts(_FREE_BUDGET, seed=1)
    coordinates = np.random.default_rng(0).uniform(0, RANGE_LENGTH, len(states))
    starts = np.column_stack([states, field.range.value(coordinates)])
    return _nearest_equilibria(search, field, starts, _FREE_UNIT_SHARE * field.range.width)


def _nearest_equilibria(
    search: EquilibriumSearch, field: OneParameterField, starts: np.ndarray, parameter_unit: float
) -> np.ndarray:
    """Return the equilibria within the range that Newton's method reaches from rows of `u`.

    The parameter moves too. A change of `parameter_unit` counts as much as a state's own size.
    """
    roots = search.solve(
        np.arange(len(starts)),
        starts[:, :-1],
        field.parameters(starts[:, -1]),
        direction=parameter_unit * field.is_varied,
    )
    values = starts[roots.case, -1] + parameter_unit * roots.shift
    is_in_range = (values >= field.range.low) & (values <= field.range.high)
    return np.column_stack([roots.y, values])[is_in_range]


def scales_of(search: EquilibriumSearch, states: np.ndarray) -> np.ndarray:
    """Return half of each state's median size in these equilibria, leaving out its zeros."""
    scales = search.typical.copy()
    for i, sizes in enumerate(abs(states - search.origin).T):
        nonzero = sizes[sizes > _NEGLIGIBLE_SIZE * search.floor[i]]
        if nonzero.size:
            scales[i] = np.median(nonzero) / 2
    return np.maximum(scales, _LEAST_SCALE * abs(search.origin))
