"""`check_lyapunov` and `check_dulac`: a search for counterexamples to a candidate function."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._categories import Check
from ..._errors import InputError, finite_number
from ..._model.loading import as_model
from ..._model.model import Model
from ..._program.base import Values
from ..boxes import chosen_box, typical_sizes
from ..equilibria.api import equilibria
from .trial import ROUNDING, Candidate, Trial

if TYPE_CHECKING:
    import xarray as xr

_SAMPLES = 262_144


def check_lyapunov(
    model: Model | str | os.PathLike[str],
    function: Candidate,
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    where: Candidate | None = None,
    at: Mapping[str, float] | None = None,
    samples: int = _SAMPLES,
    seed: int = 0,
) -> "xr.Dataset":
    """Look for points at which a candidate Lyapunov function grows, or lies below its value at the equilibrium.

    Args:
        model: A model, or what `load_model` takes.
        function: An expression such as `"x - x_star*log(x)"`, or a JAX function of `(t, y, p)`. A state's name
            with `_star` is its value at the equilibrium, in `p` too.
        box: Ranges of the states to sample. The others keep their initial values. By default as for `basins`.
        where: A condition such as `"x + y < 1"` that narrows the region.
        at: Values of states near the equilibrium that is meant. By default the one stable equilibrium.
        samples: How many points.
        seed: Fixes them.

    Returns:
        `verdict` (a pass is evidence, not proof), the counts `checked`, `violations` and `undefined`, the
        `equilibrium[state]`, and the clearest `counterexample[example, state]` with their `value` and `derivative`.
    """
    model = as_model(model)
    centre = _equilibrium(model, at)
    trial = Trial(model, function, chosen_box(model, box), where, centre)

    def measures(y: Any, p: Any) -> Values:
        value, slope = jax.value_and_grad(trial.candidate, 0)(y, p)
        f, jacobian = trial.rhs(y, p), jax.jacfwd(trial.rhs)(y, p)
        return {"value": value, "derivative": slope @ f, "size": abs(slope) @ (abs(f) + abs(jacobian) @ abs(y))}

    measure = trial.compiled("lyapunov", measures)
    # A term such as x_star*log(x/x_star) has no value if x_star is zero, but it has a limit.
    least = measure(np.where(centre == 0, 1e-300, centre)[None])["value"].item()
    if not np.isfinite(least):
        raise InputError(f"the function has no value at the equilibrium {_spelled(model, centre)}")

    points, found = trial.sample(measure, samples, seed)
    value_scale = np.median(np.nan_to_num(abs(found["value"]))) + 1e-300  # a value may be a difference of large terms

    def fault(found: Values) -> np.ndarray:
        below = (least - found["value"]) / (abs(least) + abs(found["value"]) + value_scale)
        return np.maximum(found["derivative"] / found["size"].clip(1e-300), below)

    return trial.result("check_lyapunov", *trial.climb(measure, fault, points, found, seed), fault, seed)


def check_dulac(
    model: Model | str | os.PathLike[str],
    function: Candidate = "1",
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    where: Candidate | None = None,
    samples: int = _SAMPLES,
    seed: int = 0,
) -> "xr.Dataset":
    """Look for a change of sign in the divergence of `function` times the field, in a plane.

    With no change, a region without holes holds no cycle (Bendixson and Dulac). The box has two states, and the
    others must be at rest at their initial values, as absent species are. The arguments and results are otherwise
    those of `check_lyapunov`; `derivative` is the divergence, and a counterexample has the rarer sign.
    """
    model = as_model(model)
    sides = chosen_box(model, box)
    if len(sides) != 2:
        raise InputError(f"Dulac's criterion holds in a plane: give a box of two states, not of {len(sides)}")
    trial = Trial(model, function, sides, where, None)
    plane = trial.sampled

    def measures(y: Any, p: Any) -> Values:
        value, slope = jax.value_and_grad(trial.candidate, 0)(y, p)
        f, jacobian = trial.rhs(y, p), jax.jacfwd(trial.rhs)(y, p)
        terms = jnp.stack([slope[i] * f[i] for i in plane] + [value * jacobian[i, i] for i in plane])
        size = abs(terms).sum() + abs(value) * sum(abs(jacobian[i]) @ abs(y) / abs(y[i]) for i in plane)
        return {"value": value, "derivative": terms.sum(), "size": size, "f": f}

    measure = trial.compiled("dulac", measures)
    points, found = trial.sample(measure, samples, seed)
    if moving := [name for i, name in enumerate(model.states) if i not in plane and (abs(found["f"][:, i]) > 0).any()]:
        raise InputError(f"solutions leave the plane of {' and '.join(sides)}, as {moving[0]} changes: set it to 0")
    clear = abs(found["derivative"]) > ROUNDING * found["size"]
    usual = np.sign(np.sign(found["derivative"][clear]).sum()) or 1

    def fault(found: Values) -> np.ndarray:
        return -usual * found["derivative"] / found["size"].clip(1e-300)

    result = trial.result("check_dulac", *trial.climb(measure, fault, points, found, seed), fault, seed)
    result["sign"] = ((), np.int8(usual * clear.any()), {"long_name": "usual sign of the divergence"})
    if not clear.any():  # zero throughout, as in a conservative model
        result["verdict"].values[...] = Check.refuted
    return result


def _equilibrium(model: Model, at: Mapping[str, float] | None) -> np.ndarray:
    found = equilibria(model, progress=False)
    points = found["point"].values
    if at is None:
        if (count := int(found["stable"].sum())) != 1:
            listed = "; ".join(_spelled(model, point) for point in points[:12]) or "none"
            raise InputError(
                f"the model has {count} stable equilibria: say with `at` which is meant. All are: {listed}"
            )
        return points[found["stable"].values][0]
    if not isinstance(at, Mapping) or not at or not set(at) <= set(model.states) or not len(points):
        raise InputError(f"`at` must map states to values near an equilibrium, and {at!r} does not")
    columns = [list(model.states).index(name) for name in at]
    guess = [finite_number(f"the value of {name!r}", value) for name, value in at.items()]
    return points[np.square((points[:, columns] - guess) / typical_sizes(model)[columns]).sum(axis=1).argmin()]


def _spelled(model: Model, point: np.ndarray) -> str:
    return ", ".join(f"{name}={value:.5g}" for name, value in zip(model.states, point, strict=True))
