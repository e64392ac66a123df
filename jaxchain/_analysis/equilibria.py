"""`equilibria`: all equilibria of a model, and their stability."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._categories import EquilibriumType, Status
from .._dynamics.boxes import checked_box
from .._dynamics.equilibria.complete_search import THOROUGH_BUDGET, Equilibria, find_equilibria
from .._dynamics.equilibria.search import EquilibriumSearch
from .._dynamics.equilibria.slots import slots
from .._dynamics.equilibria.stability import LinearStability, linear_stability, routh_hurwitz
from .._dynamics.sensitivity.implicit import equilibrium_derivatives
from .._errors import warn
from .._memory import require_memory
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import neighbours, parameter_ensemble
from .._runner.keywords import AxisKeywords, EngineKeywords
from .._runner.progress import progress_bar
from .._runner.settings import algebra_settings
from .shared.dataset import (
    Variable,
    categorised,
    described,
    make_dataset,
    provenance,
    status_variable,
    with_advice,
)
from .shared.derivatives import chosen_names, elasticities
from .shared.refusals import refuse_events, refuse_noise
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_SAMPLED_MEMBERS = 64
"""The search is calibrated on a sample of the members, before the memory for all is claimed."""

_MOST_REACHED_ONCE = 2
"""If more equilibria than this were reached from one start only, it is unlikely to be chance."""

# The memory is estimated for this many equilibria on each face. Each has its Jacobian, and some
# further rows with a number for each state.
_EQUILIBRIA_PER_FACE = 3
_FURTHER_ROWS = 8


class _Keywords(AxisKeywords, EngineKeywords, total=False):
    """The shared keywords that this analysis takes."""


@with_shared_keywords
def equilibria(
    model: Model | str | os.PathLike[str],
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    derivatives: Sequence[str] | bool | None = None,
    **shared: Unpack[_Keywords],
) -> "xr.Dataset":
    """Find all equilibria, also those at which some populations are absent, and their stability.

    Newton's method runs from thousands of starts, for every choice of absent populations. Unstable
    equilibria are found as well as stable ones. A line of equilibria is reported once.

    The equilibria of a map are its fixed points. Their eigenvalues are the multipliers, which come
    by falling modulus, and must lie inside the unit circle for stability. Points at which an orbit
    rests on a switch are not listed, but `scan` and `basins` find them.

    With delays, the eigenvalues are the rightmost roots of the characteristic equation, of which
    five more are listed than there are states. There is no polynomial then, and no Hurwitz matrix.

    Args:
        model: A model, or what `load_model` takes.
        vary: Values of parameters, as in `{"K": np.linspace(1, 10, 50)}`, over which to map
            existence and stability. The result has a dimension for each name.
        members: The same as explicit rows: columns of equal length, or the path of a table.
        box: Ranges of states to which the search keeps, as in `{"x": (0, 10)}`. None is needed,
            in whatever units the model is written, unless it has endlessly many equilibria.
        derivatives: The parameters by which to differentiate the equilibria, or True for all.

    Returns:
        A dataset of the equilibria, with those of the fewest species first. `...` stands for the
        dimensions of `vary` or `members`. The attribute `searched` says where the search began.

        - `point[..., equilibrium, state]`: the state at rest.
        - `exists[..., equilibrium]`: whether there is one at these values. Each place along
          `equilibrium` holds the same species throughout, and so may be empty.
        - `stable[..., equilibrium]`: whether the eigenvalues show that it attracts.
        - `type[..., equilibrium]`: `stable_node`, `stable_focus`, `saddle` and so on.
        - `eigenvalues[..., equilibrium, mode]`: the eigenvalues, by falling real part.
        - `jacobian[..., equilibrium, equation, state]`: each equation's slope by each state.
        - `characteristic[..., equilibrium, degree]`: the characteristic polynomial's coefficients.
        - `hurwitz[..., equilibrium, degree]`: the Routh–Hurwitz minors, all positive if stable.
        - `delayed_jacobian[..., equilibrium, delay, equation, state]`: with delays, the slopes by
          the delayed states. `lag[..., equilibrium, delay]` holds those delays.
        - `point_derivative[..., equilibrium, state, wrt]`: with `derivatives`, its slope by each
          parameter. It is NaN at a bifurcation and on a line of equilibria.
        - `point_elasticity[..., equilibrium, state, wrt]`: the same in per cent for one per cent.
        - `continuum[..., equilibrium]`: 0 for a point, 1 for a line of equilibria, 2 for a surface.
        - `point_min[..., equilibrium, state]`: the least value that was found on a line.
        - `point_max[..., equilibrium, state]`: the greatest such value.
        - `status[...]`: `ok`, or `not_finite` if a parameter's value is not finite.

    Examples:
        A population with an Allee effect is stable when extinct and at its carrying capacity. An
        unstable threshold lies between the two.

        >>> import jaxchain as jc
        >>> def allee(t, y, p):
        ...     return y * (y / p["A"] - 1) * (1 - y / p["K"])
        >>> model = jc.Model(allee, {"n": 5.0}, {"A": 2.0, "K": 10.0}, positive=True)
        >>> result = jc.equilibria(model)
        >>> result["point"].sel(state="n").values.round(6).tolist()
        [0.0, 2.0, 10.0]
        >>> result["stable"].values.tolist()
        [True, False, True]
    """
    model = as_model(model)
    refuse_events("equilibria", model)
    refuse_noise("equilibria", model)
    ensemble = parameter_ensemble(model, shared["vary"], shared["members"])
    settings = algebra_settings(shared)
    wrt = chosen_names(derivatives, model, of_states=False)

    # The faces are not known until the search is made, but there is at least one.
    _require_memory_for(ensemble.size, len(model.states))
    sample = np.linspace(0, ensemble.size - 1, min(ensemble.size, _SAMPLED_MEMBERS)).astype(int)
    sampled_p = ensemble.values(sample)[1]
    checked = None if box is None else checked_box(model, box)
    search = EquilibriumSearch(model, settings, sampled_p, checked)
    _require_memory_for(ensemble.size * len(search.faces), search.n)

    p = ensemble.values(np.arange(ensemble.size))[1]
    with progress_bar(len(p), settings.progress) as report:
        found = find_equilibria(search, p, neighbours(ensemble), report)
    if found.n_reached_once > _MOST_REACHED_ONCE:
        warn(
            f"{found.n_reached_once} equilibria were reached from one start only, "
            "so there are likely more: give a box"
        )

    slot = slots(found.roots, search.positive)
    n_slots = slot.max(initial=-1) + 1
    linear = linear_stability(search, found, p)
    slopes = _derivatives(search, found, linear, p, wrt) if wrt else {}
    variables = _variables(found, linear, slopes, slot, (len(p), n_slots), is_map=model.discrete)
    status = np.where(np.isfinite(p).all(axis=1), Status.ok, Status.not_finite)
    variables["status"] = status_variable(status.astype(np.int8))
    coords = {
        "equilibrium": np.arange(n_slots),
        "equation": np.array(list(model.states), object),
    }
    coords |= {"wrt": np.array(wrt, object)} if wrt else {}
    if linear.delayed is None:
        coords["degree"] = np.arange(1, search.n + 1)
    attrs = provenance(
        "equilibria",
        model,
        settings,
        search.compiled,
        integrates=False,
        searched=search.description(THOROUGH_BUDGET),
        box=search.box or None,
    )
    return with_advice(make_dataset(ensemble, variables, coords, attrs))


def _require_memory_for(n_faces: int, n_states: int) -> None:
    """Refuse a request whose result would not fit. `n_faces` counts those of all members."""
    numbers = n_faces * _EQUILIBRIA_PER_FACE * n_states * (n_states + _FURTHER_ROWS)
    require_memory(numbers * np.dtype(np.float64).itemsize, "ask for fewer values")


def _derivatives(
    search: EquilibriumSearch,
    found: Equilibria,
    linear: LinearStability,
    p: np.ndarray,
    wrt: list[str],
) -> dict[str, np.ndarray]:
    """Return the derivative and the elasticity `[equilibrium, state, wrt]`."""
    y, p = found.roots.y, p[found.roots.case]
    places = [list(search.model.params).index(name) for name in wrt]
    slopes = equilibrium_derivatives(search.field, y, p, linear.jacobian, places)
    slopes[list(found.continua)] = np.nan
    return {
        "derivative": slopes,
        "elasticity": elasticities(slopes, p[:, None, places], y[..., None]),
    }


def _variables(
    found: Equilibria,
    linear: LinearStability,
    slopes: Mapping[str, np.ndarray],
    slot: np.ndarray,
    shape: tuple[int, int],
    *,
    is_map: bool,
) -> dict[str, Variable]:
    """Lay out what is known of each equilibrium in tables of this `shape`: members by slots."""
    roots = found.roots

    def table(values: np.ndarray, blank: Any) -> np.ndarray:
        result = np.full((*shape, *values.shape[1:]), blank, values.dtype)
        result[roots.case, slot] = values
        return result

    def variable(values: np.ndarray, meaning: str, *dims: str, blank: Any = np.nan) -> Variable:
        return described(table(values, blank), meaning, "equilibrium", *dims)

    low = roots.y.copy()
    high = roots.y.copy()
    dimension = np.zeros(len(roots), np.int32)
    for row, continuum in found.continua.items():
        low[row] = continuum.points.min(axis=0)
        high[row] = continuum.points.max(axis=0)
        dimension[row] = continuum.dimension
    exists = np.ones(len(roots), bool)
    types = table(linear.type, EquilibriumType.absent)
    meaning = f"of the Jacobian, by falling {'modulus' if is_map else 'real part'}"
    if linear.delayed is None:
        coefficients, minors = routh_hurwitz(linear.eigenvalues)
        if is_map:
            # This transformation takes the inside of the unit circle to the left half of the plane.
            with np.errstate(all="ignore"):
                _, minors = routh_hurwitz((linear.eigenvalues - 1) / (linear.eigenvalues + 1))
        of_the_kind = {
            "characteristic": variable(
                coefficients, "A1 to An of the characteristic polynomial", "degree"
            ),
            "hurwitz": variable(minors, "leading minors of the Hurwitz matrix", "degree"),
        }
    else:
        meaning = "rightmost characteristic roots, by falling real part"
        delayed = linear.delayed.jacobians[:, 1:]
        of_the_kind = {
            "lag": variable(linear.delayed.lags[:, 1:], "length of the delay", "delay"),
            "delayed_jacobian": variable(
                delayed, "each equation's slope by each delayed state", "delay", "equation", "state"
            ),
        }
    return {
        "point": variable(roots.y, "state at rest", "state"),
        "exists": variable(exists, "whether it exists at these values", blank=False),
        "stable": variable(
            linear.stable, "whether the eigenvalues show that it attracts", blank=False
        ),
        "type": categorised(types, EquilibriumType, "by the eigenvalues", "equilibrium"),
        "eigenvalues": variable(linear.eigenvalues, meaning, "mode"),
        "jacobian": variable(
            linear.jacobian, "each equation's slope by each state", "equation", "state"
        ),
        **of_the_kind,
        **{
            f"point_{name}": variable(values, f"{name} of the state at rest", "state", "wrt")
            for name, values in slopes.items()
        },
        "continuum": variable(dimension, "1 for a line of equilibria, 2 for a surface", blank=0),
        "point_min": variable(low, "least value that was found on a line", "state"),
        "point_max": variable(high, "greatest value that was found on a line", "state"),
    }
