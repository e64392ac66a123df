"""The keyword `samples`: the times at which a solution is kept."""

from typing import Any

import numpy as np

from ..._errors import InputError, positive_number, whole_number
from ..._model.model import Model


def sample_count(samples: Any) -> int:
    """Return the number of samples, without building their times, which may not fit in memory."""
    if samples is None:
        return 0
    if np.ndim(samples):
        return len(samples)
    return whole_number("samples", samples, 2)


def sample_times(samples: Any, t_end: float) -> np.ndarray:
    """Return the times that `samples` asks for, after checking them."""
    if np.ndim(samples) == 0:
        return np.linspace(0, t_end, int(samples))
    try:
        times = np.array(samples, np.float64)
    except (TypeError, ValueError):
        raise InputError("samples must be a number of samples, or an array of times") from None
    if times.ndim != 1 or not len(times) or not (np.diff(times) > 0).all():
        raise InputError(
            "the times in samples must be a 1-D array that is not empty, and must rise"
        )
    if not 0 <= times[0] <= times[-1] <= t_end:
        raise InputError(f"the times in samples must lie between 0 and t_end = {t_end:g}")
    return times


def whole_times(times: np.ndarray, *, are_given: bool) -> np.ndarray:
    """Return the times at which a map is sampled."""
    whole = np.unique(np.round(times))
    if are_given and not np.array_equal(whole, times):
        raise InputError("a map's time counts iterations, so the times in samples must be whole")
    return whole


def checked_end_time(model: Model, t_end: Any) -> float:
    """Return the end time of a plain run, which for a map must be a whole number."""
    t_end = positive_number("t_end", t_end, or_zero=True)
    if model.discrete and not t_end.is_integer():
        raise InputError(f"a map's time counts iterations, so t_end cannot be {t_end:g}")
    return t_end


def times_to_sample(model: Model, samples: Any, t_end: float) -> np.ndarray | None:
    """Return the times that the argument `samples` asks of this model, or None for none."""
    if samples is None:
        return None
    times = sample_times(samples, t_end)
    return whole_times(times, are_given=bool(np.ndim(samples))) if model.discrete else times
