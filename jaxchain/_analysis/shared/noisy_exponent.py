"""`lyapunov` for a model with noise: the mean growth of one tangent vector along many paths."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._dynamics.noise.paths import is_sound
from ..._dynamics.noise.stationarity import is_significant
from ..._dynamics.noise.summaries import Moments, block_moments, merged_moments
from ..._errors import InputError
from ..._runner.ensemble import Ensemble
from ..._storage.checkpoint import Arrays
from .dataset import described
from .ensemble_runner import EnsembleRunner
from .noisy_paths import NoisyRequest
from .noisy_record import noisy_lengths, warn_of_drift
from .path_blocks import BlockRun, Blocks

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_PATHS = 128

_LEAST_CHANGE = 0.05
"""The halves of a record differ if their rates do by this share, and by this much growth in all."""
_LEAST_E_FOLDS = 2


def noisy_exponent(
    ensemble: Ensemble,
    transient: float | None,
    record: float | None,
    paths: int | None,
    shared: Mapping[str, Any],
) -> "xr.Dataset":
    """Return the largest exponent of each member. Its error comes from the scatter of the paths."""
    if ensemble.model._events:
        raise InputError("lyapunov does not take noise together with events")
    paths = _DEFAULT_PATHS if paths is None else paths
    request = NoisyRequest("lyapunov", ensemble, paths, shared, has_tangent=True)
    transient, record = noisy_lengths("lyapunov", request, transient, record)
    request.choose_steps(transient + record)
    attrs = request.attributes(transient=transient, record=record)
    summarise = functools.partial(_rates, transient, record)
    run = BlockRun(request, EnsembleRunner.of(shared), summarise, attrs, numbers_in_a_summary=20)

    merged = merged_moments(run.summaries["rates"])
    rate, change = (Moments(*(values[:, i] for values in merged)) for i in range(2))
    least = np.maximum(_LEAST_CHANGE * abs(rate.mean), _LEAST_E_FOLDS / record)
    is_stationary = ~is_significant(change, least)
    warn_of_drift(is_stationary)
    # With faint noise all paths agree, and only the halves show how far the mean has converged.
    error = np.fmax(rate.mean_error, abs(change.mean) / 2)
    variables = {
        "exponents": described(rate.mean[:, None], "largest Lyapunov exponent", "exponent"),
        "exponents_error": described(error[:, None], "half-width of its 95% interval", "exponent"),
        "stationary": described(is_stationary, "whether the halves of the record agree"),
    }
    return run.result(variables, {})


def _rates(transient: float, record: float, blocks: Blocks) -> Arrays:
    """Summarise each path's rate of growth in the record, and its change between the halves."""
    stretches = []
    for share in (0, 0.5, 1):
        blocks.advance(transient + share * record, 1 / 3)
        stretches.append(blocks.paths.log_stretch(blocks.batch))
    with np.errstate(invalid="ignore"):
        early, late = np.diff(stretches, axis=0) / (record / 2)
        rates = np.column_stack([(early + late) / 2, late - early])
    return {"rates": block_moments(blocks.by_block(rates, is_sound(blocks.batch)))}
