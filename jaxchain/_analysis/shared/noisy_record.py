"""The transient and the record of an analysis of the long run with noise."""

import numpy as np

from ..._dynamics.noise.stationarity import settling_time
from ..._errors import InputError, positive_number, warn
from .noisy_paths import NoisyRequest


def noisy_lengths(
    analysis: str, request: NoisyRequest, transient: float | None, record: float | None
) -> tuple[float, float]:
    """Return the transient and the record. One that is not given is as long as the other."""
    if any(event.stops for event in request.paths.field.events):
        raise InputError(
            f"{analysis} does not take an event that stops the run, which has no long run"
        )
    if request.n_paths < 2:
        raise InputError("paths must be at least 2, as the errors come from their scatter")
    if transient is not None:
        transient = positive_number("transient", transient, or_zero=True)
    if record is not None:
        record = positive_number("record", record)
    record = record or transient or settling_time(request.paths)
    return record if transient is None else transient, record


def warn_of_drift(is_stationary: np.ndarray) -> None:
    if not is_stationary.all():
        warn(
            f"{np.count_nonzero(~is_stationary):,} of {is_stationary.size:,} members are not "
            "stationary, as the halves of their record differ: give a longer transient"
        )
