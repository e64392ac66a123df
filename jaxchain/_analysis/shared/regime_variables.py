"""The variables that `scan` and `lyapunov` share, and the warnings about them."""

import bisect
from typing import TYPE_CHECKING

import numpy as np

from ..._categories import Regime
from ..._dynamics.regimes.criteria import SPECTRUM
from ..._dynamics.regimes.record import Record
from ..._dynamics.regimes.spectrum import Spectrum, kaplan_yorke_dimension
from ..._errors import warn
from .dataset import Variable, categorised, described, reason_variable, status_variable

if TYPE_CHECKING:
    import xarray as xr

_PADDED_VARIABLES = {"peak": ("maxima", "minima"), "point": ("points",)}
"""The dimensions that are padded with NaN up to `max_peaks`, each with its variables."""


def record_variables(record: Record, declared_positive: np.ndarray) -> dict[str, Variable]:
    """Return the variables of a record. Only the declared populations are reported as extinct."""
    variables: dict[str, Variable] = {}
    if record.options.max_peaks:
        variables |= _peak_variables(record)
    if record.tangents.measured:
        variables |= _spectrum_variables(record.spectrum, record.tangents.with_divergence)
    extinct = record.extinct & declared_positive
    return variables | {
        "regime": categorised(record.regime, Regime, "long-term motion"),
        "undecided_reason": reason_variable(record.reason),
        "period": described(record.period, "period of a cycle, in time"),
        "peaks_per_cycle": described(
            record.peaks_per_cycle, "maxima in a cycle; 0 at rest, else -1", "state"
        ),
        "extinct": described(extinct, "whether a population is shown to die out", "state"),
        "status": status_variable(record.status),
        "final": described(record.final, "state at the end of the record", "state"),
        "record_start": described(record.start_time, "time at which the record began"),
        "record_length": described(record.duration, "length of the record, in time"),
    }


def _peak_variables(record: Record) -> dict[str, Variable]:
    """Return the maxima and minima, any section points, and whether some were left out."""
    variables: dict[str, Variable] = {}
    for name, peaks in (("maxima", record.maxima), ("minima", record.minima)):
        long_name = f"local {name}, or the value of a constant state"
        variables[name] = described(peaks, long_name, "state", "peak")
    if record.options.section:
        long_name = "states on the section or at the strobe"
        variables["points"] = described(record.points, long_name, "state", "point")
    variables["truncated"] = described(record.truncated, "whether there were more than max_peaks")
    return variables


def _spectrum_variables(spectrum: Spectrum, is_complete: bool) -> dict[str, Variable]:
    """Return the exponents in falling order, with their errors and what follows from them."""
    order = np.argsort(-spectrum.exponents, axis=1, kind="stable")
    exponents = np.take_along_axis(spectrum.exponents, order, axis=1)
    errors = np.take_along_axis(spectrum.errors, order, axis=1)
    dimension = kaplan_yorke_dimension(exponents, errors, is_complete)
    variables = {
        "exponents": described(exponents, "Lyapunov exponents, falling", "exponent"),
        "exponents_error": described(
            errors, "half-width of each exponent's 95% interval", "exponent"
        ),
        "dimension": described(dimension, "Kaplan-Yorke dimension"),
    }
    if is_complete:
        long_name = "mean divergence, which the exponents should add up to"
        variables["divergence"] = described(spectrum.divergence, long_name)
    return variables


def without_padding(result: "xr.Dataset") -> "xr.Dataset":
    """Return the result without the trailing peaks and points that no member has."""
    for dim, names in _PADDED_VARIABLES.items():
        if names[0] not in result.data_vars:
            continue
        length = max(_used_length(result[name].values) for name in names)
        if length == result.sizes[dim]:
            continue
        result = result.isel({dim: slice(max(length, 1))})
        # A slice alone would keep the whole padded array in memory.
        compact = {
            name: result[name].copy(data=np.ascontiguousarray(result[name])) for name in names
        }
        result = result.assign(compact)
    return result


def _used_length(padded: np.ndarray) -> int:
    """Return the number of places along the last axis at which some row has a value."""
    # The values of a row come first, so a bisection finds the first place that has none.
    places = range(padded.shape[-1])
    return bisect.bisect_left(places, True, key=lambda i: not np.isfinite(padded[..., i]).any())


def warn_of_truncation(result: "xr.Dataset") -> None:
    """Warn if some members had more peaks than could be kept."""
    if "truncated" not in result.data_vars:
        return
    count = np.count_nonzero(result["truncated"])
    if count:
        warn(
            f"{count:,} of {result['truncated'].size:,} members have more peaks than max_peaks = "
            f"{result.attrs['max_peaks']}: the last ones are kept, and `truncated` marks these "
            "members"
        )


def warn_of_exponent_sums(result: "xr.Dataset") -> None:
    """Warn if a full spectrum does not add up to the mean divergence, as by Liouville it must."""
    if "divergence" not in result.data_vars:
        return
    exponents = result["exponents"].values
    leading_error = result["exponents_error"].values[..., 0]
    with np.errstate(invalid="ignore"):  # Both are minus infinity if a direction is lost.
        gap = abs(exponents.sum(axis=-1) - result["divergence"].values)
    allowed = SPECTRUM.sum_mismatch * abs(exponents).sum(axis=-1) + leading_error
    count = np.count_nonzero(gap > allowed)
    if count:
        warn(
            f"the exponents of {count:,} members do not add up to their mean divergence: "
            "tighten rtol"
        )
