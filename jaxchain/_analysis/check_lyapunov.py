"""`check_lyapunov`: a search for points at which a candidate Lyapunov function fails."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._dynamics.boxes import box_or_default, typical_sizes
from .._dynamics.candidates.lyapunov import lyapunov_kernel, refute_lyapunov, value_at
from .._errors import InputError, finite_number
from .._model.loading import as_model
from .._model.model import Model
from .equilibria import equilibria
from .shared.candidate_arguments import (
    DEFAULT_SAMPLES,
    Candidate,
    CandidateRequest,
    checked_problem,
    checked_sample,
)
from .shared.candidate_result import candidate_result
from .shared.refusals import refuse_delays, refuse_events, refuse_maps, refuse_noise

if TYPE_CHECKING:
    import xarray as xr

_MAX_LISTED = 12  # equilibria in an error message, so that it stays readable


def check_lyapunov(
    model: Model | str | os.PathLike[str],
    function: Candidate,
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    where: Candidate | None = None,
    at: Mapping[str, float] | None = None,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
) -> "xr.Dataset":
    """Look for points at which a candidate Lyapunov function fails.

    A Lyapunov function is least at an equilibrium, and never grows along a trajectory. A
    counterexample is a point where the candidate grows, or is lower than at the equilibrium. Only
    a sample of points is checked, so a pass is evidence and not proof.

    Args:
        model: A model that does not depend on time, or what `load_model` takes.
        function: An expression such as `"x - x_star*log(x)"`, or a JAX function of `(t, y, p)`.
            A state's name with `_star` is its value at the equilibrium. A function finds those
            values in `p`.
        box: The ranges of the states to sample. The other states keep their initial values. The
            default is that of `basins`.
        where: A condition such as `"x + y < 1"`, which narrows the region.
        at: Values of some states near the equilibrium that is meant. By default the model must
            have just one stable equilibrium, and that is taken.
        samples: How many points to sample. A local search adds some more.
        seed: The seed that fixes the points.

    Returns:
        A dataset with the verdict, and the evidence for it.

        - `verdict`: `refuted`, `no_counterexample`, or `undecided` if no point fails but the
          function has no value somewhere.
        - `checked`: the number of points that were checked.
        - `violations`: the number at which the function fails.
        - `undefined`: the number at which it has no value.
        - `equilibrium[state]`: the equilibrium that was taken.
        - `counterexample[example, state]`: up to 20 points that fail, the clearest first.
        - `value[example]`: the function at those points.
        - `derivative[example]`: its rate of change along the trajectory there.

    Examples:
        Logistic growth always brings a population nearer to its capacity. So the squared distance
        from the capacity is a Lyapunov function, and the squared population is none.

        >>> import jaxchain as jc
        >>> logistic = jc.Model(lambda t, y, p: y * (1 - y), {"x": 0.5}, positive=True)
        >>> result = jc.check_lyapunov(logistic, "(x - x_star)^2", samples=1024)
        >>> jc.names(result["verdict"]).item()
        'no_counterexample'
        >>> result = jc.check_lyapunov(logistic, "x^2", samples=1024)
        >>> jc.names(result["verdict"]).item()
        'refuted'
    """
    model = as_model(model)
    refuse_maps("check_lyapunov", model)
    refuse_events("check_lyapunov", model)
    refuse_delays("check_lyapunov", model)
    refuse_noise("check_lyapunov", model)
    equilibrium = _meant_equilibrium(model, at)
    request = CandidateRequest(model, function, where, box_or_default(model, box), seed)
    kernel = lyapunov_kernel(checked_problem(request, equilibrium))
    minimum = value_at(kernel, equilibrium)
    if not np.isfinite(minimum):
        raise InputError(
            f"the function has no value at the equilibrium {_point_text(model, equilibrium)}"
        )
    sample = checked_sample(kernel, samples, seed)
    findings = refute_lyapunov(kernel, minimum, sample, seed)
    return candidate_result("check_lyapunov", request, kernel, findings)


def _meant_equilibrium(model: Model, at: Mapping[str, float] | None) -> np.ndarray:
    """Return the equilibrium nearest to `at`, or the only stable one if `at` is None."""
    result = equilibria(model, progress=False)
    points = result["point"].values
    if at is None:
        return _only_stable(model, points, result["stable"].values)

    names_states = isinstance(at, Mapping) and len(at) > 0 and set(at) <= set(model.states)
    if not names_states or not len(points):
        raise InputError(f"`at` must map states to values near an equilibrium, and {at!r} does not")
    columns = [list(model.states).index(name) for name in at]
    guess = [finite_number(f"the value of {name!r}", value) for name, value in at.items()]
    offsets = (points[:, columns] - guess) / typical_sizes(model)[columns]
    return points[np.square(offsets).sum(axis=1).argmin()]


def _only_stable(model: Model, points: np.ndarray, is_stable: np.ndarray) -> np.ndarray:
    """Return the stable equilibrium, or refuse if there is none or more than one."""
    count = int(is_stable.sum())
    if count != 1:
        listed = "; ".join(_point_text(model, point) for point in points[:_MAX_LISTED]) or "none"
        raise InputError(
            f"the model has {count} stable equilibria: say with `at` which is meant. "
            f"All are: {listed}"
        )
    return points[is_stable][0]


def _point_text(model: Model, point: np.ndarray) -> str:
    return ", ".join(f"{name}={value:.5g}" for name, value in zip(model.states, point, strict=True))
