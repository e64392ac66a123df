"""What the writers of files, pictures and summaries need to read from a result."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._categories import AFTER_EVENTS, Status
from .._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Outcome = tuple[str, tuple[str, ...]]
"""A regime's name or "failed", and the species that are extinct."""

_FAILED = 99  # stands in for a regime's number, and sorts after all of them


BIFURCATIONS = {
    "fold": "fold",
    "hopf": "Hopf",
    "transcritical": "transcritical",
    "pitchfork": "pitchfork",
    "flip": "flip",
    "neimark_sacker": "Neimark–Sacker",
    "cycle_fold": "fold of cycles",
    "period_doubling": "period doubling",
    "torus": "torus",
    "cycle_branch": "branch point",
    "homoclinic": "homoclinic",
    "cusp": "cusp",
    "bogdanov_takens": "Bogdanov–Takens",
    "bautin": "Bautin",
    "zero_hopf": "zero-Hopf",
    "double_hopf": "double Hopf",
}
"""What tables and pictures call the bifurcations of cycles and of curves."""


def analysis_of(result: Any) -> str:
    """Return the name of the analysis that made a result. Refuse anything that is no result."""
    analysis = getattr(result, "attrs", {}).get("analysis")
    if not isinstance(analysis, str) or "status" not in getattr(result, "data_vars", ()):
        raise InputError(
            f"expected a jaxchain result with its attributes, not this {type(result).__name__}"
        )
    return analysis


def with_dimension_restored(
    result: "xr.Dataset", dim: str, had_it: Callable[[str], bool]
) -> "xr.Dataset":
    """Restore a dimension, with length one, that the selection of a single value has removed.

    `had_it` tells from a variable's name whether that variable had the dimension.
    """
    if dim in result.dims:
        return result
    coordinate = {dim: result[dim].values.reshape(1)}
    without = result.drop_vars(dim)
    names = [name for name in without.data_vars if had_it(str(name))]
    return without.assign({name: without[name].expand_dims(coordinate) for name in names})


def ensemble_dims(result: "xr.Dataset") -> list[str]:
    """Return the dimensions along which the members lie."""
    return [str(dim) for dim in result["status"].dims]


def has_paths(result: "xr.Dataset") -> bool:
    """Return whether the members lie along the dimension `path`, which no parameter is behind."""
    return "paths" in result.attrs and "path" in result.dims and "role" not in result["path"].attrs


def by_member(result: "xr.Dataset", name: str, *own_dims: Any) -> np.ndarray:
    """Return a variable's values with the members along one first axis, and then `own_dims`."""
    status = result["status"]
    values = result[name].transpose(*status.dims, *own_dims).values
    return values.reshape(status.size, *values.shape[status.ndim :])


def coordinate_by_member(result: "xr.Dataset", name: str) -> np.ndarray:
    """Return a coordinate's value for each member, in one flat array."""
    status = result["status"]
    return result[name].broadcast_like(status).transpose(*status.dims).values.reshape(-1)


def state_names(result: "xr.Dataset") -> list[str]:
    """Return the names of the states, in the result's order."""
    return [str(name) for name in result["state"].values] if "state" in result.coords else []


def varied_coordinates(result: "xr.Dataset") -> list[str]:
    """Return the coordinates that hold values of parameters or initial values."""
    return [str(name) for name, coord in result.coords.items() if "role" in coord.attrs]


def member_labels(result: "xr.Dataset") -> list[str]:
    """Return the coordinates that hold the text columns of a table of members."""
    return [str(name) for name, coord in result.coords.items() if "describes" in coord.attrs]


def label_of(coord: "xr.DataArray") -> str:
    """Return a coordinate's name as the user knows it, such as `K`, or `x(0)` for a start."""
    name = str(coord.attrs.get("long_name", coord.name))
    return f"{name}(0)" if coord.attrs.get("role") == "initial value" else name


def meanings(variable: "xr.DataArray") -> dict[int, str]:
    """Return the name of each number of a category, from the variable's CF attributes."""
    numbers = np.atleast_1d(variable.attrs["flag_values"]).tolist()
    return dict(zip(numbers, variable.attrs["flag_meanings"].split(), strict=True))


def category_names(variable: "xr.DataArray") -> np.ndarray:
    """Return the values of a category as their names, in one flat array."""
    names = meanings(variable)
    by_number = np.array([names.get(number, "") for number in range(max(names) + 1)], object)
    return by_number[variable.values.reshape(-1)]


def category_counts(variable: "xr.DataArray") -> dict[str, int]:
    """Return how often each name of a category occurs, leaving out those that never do."""
    values = variable.values
    counts = {name: int((values == number).sum()) for number, name in meanings(variable).items()}
    return {name: count for name, count in counts.items() if count}


def bifurcation_name(kind: str, criticality: str) -> str:
    """Return a name such as "fold" or "supercritical Hopf"."""
    name = BIFURCATIONS.get(kind, kind)
    return f"{criticality} {name}" if criticality.endswith("critical") else name


def extents(scan: "xr.Dataset") -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest value of each state in the long run, for each member."""
    least = np.fmin.reduce(scan["minima"].values, axis=-1)
    greatest = np.fmax.reduce(scan["maxima"].values, axis=-1)
    if has_event_points(scan):  # A state that events reset may have no peak at all.
        least = np.fmin(least, np.fmin.reduce(scan["points"].values, axis=-1))
        greatest = np.fmax(greatest, np.fmax.reduce(scan["points"].values, axis=-1))
    return least, greatest


def has_event_points(scan: "xr.Dataset") -> bool:
    """Return whether a scan's points are the states just after its events."""
    return "points" in scan and scan.attrs.get("section") == AFTER_EVENTS


def json_attribute(result: "xr.Dataset", attribute: str) -> Any:
    """Return the list or mapping that an attribute holds as JSON, or an empty list."""
    return json.loads(result.attrs.get(attribute, "[]"))


def outcomes(result: "xr.Dataset") -> tuple[np.ndarray, list[Outcome]]:
    """Return each member's place in the list of the outcomes that occur, and that list."""
    states = np.array(state_names(result))
    regime_names = meanings(result["regime"])
    regime = result["regime"].values.reshape(-1).astype(int)
    undecided = [number for number, name in regime_names.items() if name == "undecided"]
    is_sound = np.isin(result["status"].values.reshape(-1), (Status.ok, Status.stopped))
    has_failed = np.isin(regime, undecided) & ~is_sound
    if "extinct" in result:
        extinct = by_member(result, "extinct", "state")
    else:
        extinct = np.zeros((len(regime), len(states)), bool)

    described = np.column_stack([np.where(has_failed, _FAILED, regime), extinct])
    distinct, index = np.unique(described, axis=0, return_inverse=True)
    kinds = [
        (regime_names.get(row[0], "failed"), tuple(states[row[1:] > 0].tolist()))
        for row in distinct
    ]
    return index.reshape(result["status"].shape), kinds


def outcome_name(regime: str, extinct: tuple[str, ...]) -> str:
    """Return a name such as "periodic, y and z extinct"."""
    return f"{regime}, {' and '.join(extinct)} extinct" if extinct else regime
