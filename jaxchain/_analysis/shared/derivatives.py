"""The keyword `derivatives`, and what a run with derivatives adds to its batch and its result."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._categories import Status
from ..._errors import InputError, unknown_name_error, warn
from ..._model.field import Field
from ..._model.model import Model
from ..._program.base import Batch
from ..._program.populations import DeepRange
from ..._program.sensitivities import Sensitivities
from .dataset import Variable, described

if TYPE_CHECKING:
    import xarray as xr

_MOST_COMPONENTS = 20_000  # of all derivatives together; a larger kernel takes minutes to compile

_GAIN_IN_A_STEP = 100
"""A member is *sensitive* if a relative change in some value is magnified by over this many times
its number of steps. A step moves the states by about their own size at most, so the drift of a
cycle's phase stays far below that. Only exponential divergence gets there."""

CHAOS_ADVICE = (
    "are chaotic over this run, or pass very near a threshold: their derivatives hold only for "
    "tiny changes, and say nothing of the long run. Shorten the run, or use sensitivity"
)


def chosen_names(derivatives: Any, model: Model, *, of_states: bool = True) -> list[str]:
    """Return the names that the keyword asks for. True stands for all parameters."""
    if derivatives is None or derivatives is False:
        return []
    if derivatives is True:
        derivatives = model.params
    if not isinstance(derivatives, Iterable):
        raise InputError(f"derivatives must be True or a list of names, not {derivatives!r}")
    names = [derivatives] if isinstance(derivatives, str) else list(derivatives)
    known = [*model.params, *(model.states if of_states else ())]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown_name_error("name in derivatives:", name, known)
        if names.count(name) > 1:
            raise InputError(f"{name!r} is in derivatives twice")
    return names


def sensitivities_by(names: list[str], model: Model, field: Field) -> Sensitivities:
    """Return the layout of a run that gives the derivatives by these names."""
    if field.noise or field.delays:
        what = "noise" if field.noise else "delays"
        raise InputError(f"derivatives of a run do not take {what}: compare runs with vary")
    if len(names) * field.n_states > _MOST_COMPONENTS:
        raise InputError(
            f"{len(names)} derivatives of {field.n_states} states are too many for one run: "
            f"ask for at most {_MOST_COMPONENTS // field.n_states} at a time"
        )
    order = [*model.states, *model.params]
    return Sensitivities.by(field, tuple(order.index(name) for name in names))


def start_derivatives(
    batch: Batch, layout: Sensitivities, sizes: np.ndarray, p: np.ndarray
) -> None:
    """Give a new batch its first derivatives. The states' `sizes` and `p` may have a single row."""
    y = batch.state["y"]
    y[:, layout.n :] = layout.directions(y.dtype)[0].ravel()
    value_sizes = batch.given["value_sizes"]
    for column, place in enumerate(layout.places):
        values = sizes[:, place] if place < layout.n else abs(p[:, place - layout.n])
        value_sizes[:, column] = np.where(values > 0, values, 1)


def derivative_variables(
    batch: Batch, layout: Sensitivities, final: np.ndarray, sizes: np.ndarray
) -> dict[str, Variable]:
    """Return the derivatives in a batch that has run, given its `final` states and their sizes."""
    state = batch.state
    stored = layout.vectors(state["y"])
    at_end = DeepRange.of(final.dtype).true_array(stored, state["depth"][:, None]).mT
    at_end[(state["status"] != Status.ok) & (state["status"] != Status.stopped)] = np.nan
    with np.errstate(all="ignore"):
        gains = (
            abs(at_end)
            * batch.given["value_sizes"][:, None]
            / np.fmax(abs(final), sizes)[..., None]
        )
        at_end = at_end.astype(final.dtype, copy=False)
    # An overflow leaves NaN, and a kink such as a root at zero does too.
    is_tame = (gains <= _GAIN_IN_A_STEP * (1 + state["steps"][:, None, None])).all(axis=(1, 2))
    variables = {
        "final_derivative": described(at_end, "derivative of the final state", "state", "wrt"),
        "sensitive": described(
            ~is_tame & np.isfinite(final).all(axis=1),
            "whether the derivatives have grown exponentially, or are not finite",
        ),
    }
    if "sampled_derivatives" in batch.outputs:
        variables["trajectory_derivative"] = described(
            batch.outputs["sampled_derivatives"],
            "derivative of the samples",
            "time",
            "state",
            "wrt",
        )
    return variables


def warn_of_chaos(result: "xr.Dataset") -> None:
    if "sensitive" in result and (count := int(result["sensitive"].sum())):
        warn(f"{count:,} of {result['sensitive'].size:,} members {CHAOS_ADVICE}")


def elasticities(derivatives: np.ndarray, values: np.ndarray, of: np.ndarray) -> np.ndarray:
    """Return the relative changes in `of` for one in `values`, or NaN if `of` is 0."""
    with np.errstate(all="ignore"):
        return np.where(of != 0, derivatives * values / of, np.nan)
