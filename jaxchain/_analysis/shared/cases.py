"""Ensembles in which each axis varies either parameters or states, as a basin map needs."""

import math
from collections.abc import Mapping
from typing import Any

from ..._errors import InputError
from ..._memory import require_memory
from ..._model.model import Model
from ..._runner.ensemble import Ensemble, make_ensemble

_BYTES_PER_CASE = 20_000  # For the attractors of one set of parameter values, with their points.


def ensemble_of_cases(model: Model, vary: Mapping[str, Any] | None, members: Any) -> Ensemble:
    """Return the ensemble of `vary` and `members`, if it can be that of a basin map."""
    ensemble = make_ensemble(model, vary, members)
    if members is not None:
        for name in ensemble.axes[-1].values:
            if name in model.params:
                raise InputError(
                    f"the members of a basin map are starts, and {name!r} is a parameter: "
                    "put it in vary"
                )
    cases = math.prod(axis.size for axis in ensemble.axes if model.params.keys() & axis.values)
    require_memory(cases * _BYTES_PER_CASE, "ask for fewer parameter values")
    return ensemble
