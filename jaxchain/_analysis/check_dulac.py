"""`check_dulac`: a search for points at which a candidate Dulac function fails."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._dynamics.boxes import box_or_default
from .._dynamics.candidates.dulac import dulac_kernel, refute_dulac, states_leaving_plane
from .._errors import InputError
from .._model.loading import as_model
from .._model.model import Model
from .shared.candidate_arguments import (
    DEFAULT_SAMPLES,
    Candidate,
    CandidateRequest,
    checked_problem,
    checked_sample,
)
from .shared.candidate_result import candidate_result
from .shared.dataset import described
from .shared.refusals import refuse_delays, refuse_events, refuse_maps, refuse_noise

if TYPE_CHECKING:
    import xarray as xr


def check_dulac(
    model: Model | str | os.PathLike[str],
    function: Candidate = "1",
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    where: Candidate | None = None,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
) -> "xr.Dataset":
    """Look for points at which a candidate Dulac function fails to rule out cycles in a plane.

    Multiply the field by the function, and take the divergence. If that keeps one sign in a region
    without holes, then the region holds no cycle (the Bendixson–Dulac criterion). A counterexample
    is a point where the divergence has its rarer sign. Only a sample of points is checked, so a
    pass is evidence and not proof.

    Args:
        model: A model that does not depend on time, or what `load_model` takes.
        function: An expression such as `"1/(x*y)"`, or a JAX function of `(t, y, p)`. The default
            checks the divergence of the field itself, which is Bendixson's criterion.
        box: The ranges of two states. Any other states must be at rest at their initial values,
            as absent species are. The default is that of `basins`.
        where: A condition such as `"x + y < 1"`, which narrows the region. It is for you to see
            that the region has no holes.
        samples: How many points to sample. A local search adds some more.
        seed: The seed that fixes the points.

    Returns:
        A dataset with the verdict, and the evidence for it.

        - `verdict`: `refuted`, `no_counterexample`, or `undecided` if no point fails but the
          function has no value somewhere. A divergence that is zero throughout is `refuted`.
        - `sign`: the usual sign of the divergence, or 0 if it is zero throughout.
        - `checked`: the number of points that were checked.
        - `violations`: the number at which the divergence has the other sign.
        - `undefined`: the number at which it has no value.
        - `counterexample[example, state]`: up to 20 points that fail, the clearest first.
        - `value[example]`: the function at those points.
        - `derivative[example]`: the divergence there.

    Examples:
        Two Lotka–Volterra competitors never cycle. With the function `1/(x*y)` the divergence is
        `-1/x - 1/y`, which is negative wherever both are present.

        >>> import jaxchain as jc
        >>> def competition(t, u, p):
        ...     x, y = u
        ...     return x * (1 - x - y / 2), y * (1 - y - x / 2)
        >>> model = jc.Model(competition, {"x": 0.5, "y": 0.5}, positive=True)
        >>> result = jc.check_dulac(model, "1/(x*y)", samples=1024)
        >>> jc.names(result["verdict"]).item(), result["sign"].item()
        ('no_counterexample', -1)
    """
    model = as_model(model)
    refuse_maps("check_dulac", model)
    refuse_events("check_dulac", model)
    refuse_delays("check_dulac", model)
    refuse_noise("check_dulac", model)
    plane = box_or_default(model, box)
    if len(plane) != 2:
        raise InputError(
            f"Dulac's criterion holds in a plane: give a box of two states, not of {len(plane)}"
        )
    request = CandidateRequest(model, function, where, plane, seed)
    kernel = dulac_kernel(checked_problem(request))
    sample = checked_sample(kernel, samples, seed)
    leaving = states_leaving_plane(kernel.problem, sample)
    if leaving:
        name = list(model.states)[leaving[0]]
        raise InputError(
            f"solutions leave the plane of {' and '.join(plane)}, as {name} changes: set it to 0"
        )
    findings, sign = refute_dulac(kernel, sample, seed)
    result = candidate_result("check_dulac", request, kernel, findings)
    result["sign"] = described(np.array(sign, np.int8), "usual sign of the divergence")
    return result
