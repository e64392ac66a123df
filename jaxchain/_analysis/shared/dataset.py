"""Building an analysis's result: an xarray dataset, with the record of what repeats the run.

An analysis computes plain NumPy arrays with one row for each member. It then ends like this:

    variables = {
        "final": described(y, "state at the end time", "state"),  # y is [member, state]
        "status": status_variable(status),  # status is [member]
    }
    attrs = provenance("simulate", model, settings, compiled, t_end=t_end)
    result = make_dataset(ensemble, variables, coords={}, attrs=attrs)
    return with_advice(result)

`make_dataset` unfolds the rows into the ensemble's dimensions, and adds their coordinates. An
analysis that runs through `EnsembleRunner.run` leaves that step to the runner.
"""

import functools
import importlib.metadata
import json
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import llvmlite
import numpy as np

from ..._categories import ADVICE, REMEDIES, Category, Status, UndecidedReason
from ..._engines.choice import Compiled
from ..._engines.solvers import RODAS
from ..._errors import warn
from ..._model.equations import Equations
from ..._model.model import Model
from ..._runner.ensemble import Ensemble
from ..._runner.settings import Settings
from ..._version import CONVENTIONS, FORMAT_VERSION, __version__

if TYPE_CHECKING:
    import xarray as xr

_installed_version = functools.cache(importlib.metadata.version)
"""To ask JAX or diffrax itself would need a slow import."""


class Variable(NamedTuple):
    """One variable of a result, with a row for each member."""

    dims: tuple[str, ...]
    """The names of the axes of `values` after the first."""
    values: np.ndarray
    """The first axis runs over the members, however many dimensions the ensemble has."""
    attrs: Mapping[str, Any]
    """The variable's attributes, of which `long_name` is required."""


def described(values: np.ndarray, meaning: str, *dims: str) -> Variable:
    """Return a variable of numbers, with `meaning` as its `long_name`.

    `values` has a row for each member, and `dims` names its other axes.
    """
    return Variable(dims, values, {"long_name": meaning})


def categorised(values: np.ndarray, category: type[Category], meaning: str, *dims: str) -> Variable:
    """Return a variable whose values are members of a category, such as `Regime`.

    They are stored as small integers. The CF attributes `flag_values` and `flag_meanings` give
    their names, so that other programs can read them too.
    """
    attrs = {"long_name": meaning, **category.attributes()}
    return Variable(dims, np.asarray(values, np.int8), attrs)


def as_single_member(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Add the axis of members, with length one, to the variables of a result with no ensemble."""
    return {name: one._replace(values=one.values[None]) for name, one in variables.items()}


def status_variable(status: np.ndarray) -> Variable:
    """Return the variable `status`, from each member's `Status` as an int8."""
    advice = "; ".join(f"{failure.name}: {text}" for failure, text in ADVICE.items())
    attrs = {"long_name": "how the integration ended", **Status.attributes(), "comment": advice}
    return Variable((), status, attrs)


def stiff_variable(is_stiff: np.ndarray) -> Variable:
    """Return the variable `stiff`, which a result has unless the user named a solver."""
    return described(is_stiff, "whether it needed the stiff solver")


def reason_variable(reasons: np.ndarray) -> Variable:
    """Return the variable `undecided_reason`, from each member's `UndecidedReason` as an int8."""
    advice = "; ".join(f"{reason.name}: {text}" for reason, text in REMEDIES.items())
    attrs = {"long_name": "why it is undecided", **UndecidedReason.attributes(), "comment": advice}
    return Variable((), reasons, attrs)


def with_advice(result: "xr.Dataset") -> "xr.Dataset":
    """Warn of the failed and undecided members that the user can help, and return the result.

    It must have the variable `status`, and may have `undecided_reason`.
    """
    status = result["status"].values
    for failure, advice in ADVICE.items():
        count = np.count_nonzero(status == failure.value)
        if count:
            warn(f"{count:,} of {status.size:,} members {advice}")
    if "undecided_reason" in result.data_vars:
        reasons = result["undecided_reason"].values
        for reason, remedy in REMEDIES.items():
            count = np.count_nonzero(reasons == reason.value)
            if count:
                warn(f"{count:,} of {status.size:,} members are undecided, {remedy}")
    return result


def warn_of_failures(counts: np.ndarray, total: int, unit: str) -> None:
    """Warn of the runs that a summary leaves out. `counts` has their number for each `Status`."""
    advice = {Status.diverged: "grew without bound"} | ADVICE
    for status in np.flatnonzero(counts).tolist():
        warn(f"{counts[status]:,} of {total:,} {unit} {advice[Status(status)]}")


def make_dataset(
    ensemble: Ensemble,
    variables: Mapping[str, Variable],
    coords: Mapping[str, Any],
    attrs: Mapping[str, Any],
    axes_of: Mapping[str, Ensemble] | None = None,
) -> "xr.Dataset":
    """Return the dataset of these variables, each with the ensemble's dimensions before its own.

    Args:
        ensemble: The members. If it has no axes, each variable still has one row.
        variables: The variables, by their names in the result.
        coords: The coordinates of the variables' own dimensions, such as `time`. Those of `state`
            and of the ensemble's axes are added here.
        attrs: The result's attributes, from `provenance`.
        axes_of: For each variable that runs along only some of the ensemble's axes, an ensemble of
            those same `Axis` objects. The variable has a row for each member of that one.
    """
    import xarray as xr

    coords = {"state": np.array(list(ensemble.model.states), object), **coords}
    own_dims = {dim for dims, _, _ in variables.values() for dim in dims}
    dim_of_axis, axis_coords = _axis_coordinates(ensemble, {*variables, *coords, *own_dims})
    data = {}
    for name, (dims, values, variable_attrs) in variables.items():
        members = (axes_of or {}).get(name, ensemble)
        leading_dims = [dim_of_axis[id(axis)] for axis in members.axes]
        unfolded = values.reshape(members.shape + values.shape[1:])
        data[name] = ((*leading_dims, *dims), unfolded, dict(variable_attrs))
    return xr.Dataset(data, coords | axis_coords, dict(attrs))


def _axis_coordinates(
    ensemble: Ensemble, reserved: set[str]
) -> tuple[dict[int, str], dict[str, Any]]:
    """Return each axis's dimension, and the coordinates of the axes' values and labels.

    No coordinate gets one of the `reserved` names. The dimensions are listed by the `id` of their
    axes, as two axes can have one name: a parameter may be called `member`.
    """
    taken = reserved | {axis.name for axis in ensemble.axes if not axis.is_grid}
    dim_of_axis = {}
    coords = {}
    for axis in ensemble.axes:
        names = {name: _free_name(name, taken, ensemble.varied) for name in axis.values}
        taken |= set(names.values())
        dim = names[axis.name] if axis.is_grid else axis.name
        dim_of_axis[id(axis)] = dim
        for name, values in axis.values.items():
            role = "initial value" if name in ensemble.model.states else "parameter"
            coords[names[name]] = (dim, values, {"long_name": name, "role": role})
        for name, texts in axis.labels.items():
            free_name = _free_name(name, taken | set(ensemble.varied), ())
            taken.add(free_name)
            coords[free_name] = (dim, texts, {"long_name": name, "describes": "each member"})
    return dim_of_axis, coords


def _free_name(name: str, taken: Collection[str], varied: Collection[str]) -> str:
    """Return a coordinate's name, with underscores appended until it is not taken.

    So a parameter that is called `period` or `time` gets the dimension `period_` or `time_`. A name
    that had to change also avoids the other `varied` names, which may be still to come.
    """
    free_name = name.strip().replace("/", "_")  # netCDF would read a slash as a group's path
    while free_name in taken or (free_name != name and free_name in varied):
        free_name += "_"
    return free_name


def provenance(
    analysis: str,
    model: Model,
    settings: Settings,
    compiled: Compiled,
    *,
    integrates: bool = True,
    **options: Any,
) -> dict[str, Any]:
    """Return a result's attributes: all that is needed to repeat the run.

    A checkpoint compares these too, so `options` must hold every argument that changes the result.
    The values are texts and numbers, which netCDF can hold. Anything nested becomes JSON, and an
    attribute whose value is None is left out.

    Args:
        analysis: The name of the public function, by which pictures and tables know the result.
        model: The model, with its own values and not those of a member.
        settings: The settings that were asked for.
        compiled: What was compiled, which tells the solver and the engine that really ran.
        integrates: Whether the solver and its tolerances played a part.
        **options: The analysis's own arguments.
    """
    attrs = {
        "format_version": FORMAT_VERSION,
        "Conventions": CONVENTIONS,
        "analysis": analysis,
        **_model_attributes(model),
        **options,
        **(_solver_attributes(model, settings, compiled) if integrates else {}),
        "dtype": settings.dtype.name,
        "engine": compiled.engine.name,
        "fallback_reason": compiled.fallback_reason or None,
        "device": compiled.engine.device,
        "device_reason": compiled.device_reason or None,
        "jaxchain_version": __version__,
        "jax_version": _installed_version("jax"),
        "llvmlite_version": llvmlite.__version__,
        "numpy_version": np.__version__,
        "diffrax_version": _installed_version("diffrax"),
    }
    return {name: _as_attribute(value) for name, value in attrs.items() if value is not None}


def _model_attributes(model: Model) -> dict[str, Any]:
    """Return the attributes that describe the model."""
    tables = model.rhs.table_digests() if isinstance(model.rhs, Equations) else None
    period = "a function of the parameters" if callable(model.period) else model.period
    return {
        "model": model.name,
        "model_source": model._source,
        "model_language": model._language,
        "model_tables": tables or None,
        "states": model.states,
        "parameters": model.params,
        "positive": model.positive,
        "angles": model.angles,
        "labels": model.labels or None,
        "units_of": model.units or None,  # CF reserves `units` for the unit of one variable
        "forcing_period": period,
        "discrete": int(model.discrete) or None,
        "events": len(model._events) or None,
        "noise": _noise_attribute(model),
        "delays": len(model._delays.lags) if model._delays else None,
    }


def _noise_attribute(model: Model) -> str | None:
    if model._noise is None:
        return "left out" if model._omits_noise else None
    return "Stratonovich" if model._noise.is_stratonovich else "Itô"


def _solver_attributes(model: Model, settings: Settings, compiled: Compiled) -> dict[str, Any]:
    """Return the attributes that describe the solver and its accuracy."""
    accuracy = settings.accuracy
    return {
        "solver": "iteration" if model.discrete else compiled.solver.name,
        "stiff_solver": None if settings.is_solver_named or model.discrete else RODAS,
        "rtol": accuracy.rtol,
        "atol": "auto" if accuracy.atol is None else accuracy.atol,
        "max_steps": accuracy.max_steps or "auto",
        "max_dt": accuracy.max_dt or "auto",
    }


def _as_attribute(value: Any) -> Any:
    if isinstance(value, dict | tuple | list):
        return json.dumps(value, ensure_ascii=False)
    return value
