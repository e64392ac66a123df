"""Whether paths have forgotten their start, and how long that takes.

A record is *stationary* if every state's mean and spread agree between its two halves. That
cannot show a second well which no path has yet found.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from .paths import Paths, Steps, is_sound
from .step_choice import pilot_members, run_pilot, usual_steps
from .summaries import Moments, Z, block_moments, merged_moments


@dataclass(frozen=True)
class StationarityCriteria:
    """How a record is sampled, and when its halves differ."""

    samples: int = 256
    """Of each path. More would mostly repeat what their neighbours show."""
    standard_errors: float = 4.0
    """A difference must be this many, as a diagram makes thousands of comparisons."""
    least_change: float = 0.02
    """It must also be this share of the standard deviation, or no picture would show it."""
    least_spread: float = 1e-3
    """A state's spread counts as this share of its size, so that one which dies out is at rest."""
    first_steps: int = 1024
    """The first record that is tried has this many steps, which is some hundred time scales."""
    growth: int = 4
    tries: int = 3
    """Longer records are left to the user, as they soon take minutes."""
    paths: int = 64
    least_share: float = 0.8
    """Of the pilot's members. One at a threshold, as of extinction, never becomes stationary."""


STATIONARITY = StationarityCriteria()

_GOLDEN_SECTION = 0.618034  # Shifts the samples, so that they fall on all phases of any forcing.

_SEARCH_FACTOR = 1000
_SEARCH_ROUNDS = 6
_USUAL_STEP_SHARES = (1e-6, 1 / 64)
"""A survey tells the usual step if that is within these shares of its length."""


def record_times(transient: float, record: float) -> np.ndarray:
    """Return the times at which a record is sampled."""
    numbers = np.arange(STATIONARITY.samples)
    return transient + record * (numbers + (numbers + 1) * _GOLDEN_SECTION % 1) / len(numbers)


def changes_between_halves(samples: np.ndarray) -> np.ndarray:
    """Return the `block_moments` of what `has_drifted` asks, from `[block, state, time, path]`."""
    early, late = np.split(samples.astype(np.float64), 2, axis=2)
    with np.errstate(all="ignore"):
        means = early.mean(axis=2), late.mean(axis=2)
        centre = block_moments(means[0] + means[1])[..., 1, None, None] / 2
        squares = [((half - centre) ** 2).mean(axis=2) for half in (early, late)]
        quantities = [means[1] - means[0], squares[1] - squares[0], (squares[0] + squares[1]) / 2]
    return block_moments(np.stack(quantities, axis=2))


def has_drifted(changes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return for which members a state's mean or spread has changed, given the states' sizes."""
    merged = merged_moments(changes)
    spread = np.sqrt(merged.mean[..., 2]) + STATIONARITY.least_spread * sizes
    scales = STATIONARITY.least_change * np.stack([spread, 2 * spread**2], axis=-1)
    of_changes = Moments(*(values[..., :2] for values in merged))
    return np.asarray(is_significant(of_changes, scales).any(axis=(1, 2)))


def is_significant(change: Moments, least: np.ndarray | float) -> np.ndarray:
    """Return where a mean change is beyond both chance and this `least` size."""
    by_chance = STATIONARITY.standard_errors * change.mean_error / Z
    return abs(change.mean) > np.maximum(by_chance, least)


def settling_time(paths: Paths) -> float:
    """Return a length of both transient and record in which most members become stationary."""
    step = _middle_usual_step(paths)
    pilot = dataclasses.replace(paths, steps=Steps(step))
    length = step * STATIONARITY.first_steps
    for _ in range(STATIONARITY.tries - 1):
        batch = run_pilot(pilot, STATIONARITY.paths, 2 * length, record_times(length, length))
        samples = np.where(is_sound(batch)[:, None, None], batch.outputs["samples"], np.nan)
        by_member = samples.reshape(
            len(pilot_members(paths)), STATIONARITY.paths, *samples.shape[1:]
        )
        changes = changes_between_halves(by_member.transpose(0, 3, 2, 1))[:, None]
        if 1 - has_drifted(changes, paths.typical_sizes).mean() >= STATIONARITY.least_share:
            break
        length *= STATIONARITY.growth
    return _rounded_up(length)


def _middle_usual_step(paths: Paths) -> float:
    """Return the median of the steps that the pilot's members take, in any unit of time."""
    length = 1.0
    least, most = _USUAL_STEP_SHARES
    for _ in range(_SEARCH_ROUNDS):
        steps = usual_steps(paths, length)
        are_limited = steps < most * length
        if not are_limited.any():
            length *= _SEARCH_FACTOR
        elif steps[are_limited].max() < least * length:
            length /= _SEARCH_FACTOR
        else:
            # A member that has no time scale of its own, such as one at rest, is passed over.
            longer = usual_steps(paths, length * _SEARCH_FACTOR)
            limited = longer[longer < most * length * _SEARCH_FACTOR]
            return float(np.median(limited if len(limited) else steps))
    return 1.0


def _rounded_up(time: float) -> float:
    """Round to one significant digit, so that the time is easy to state and to give again."""
    unit = 10.0 ** math.floor(math.log10(time))
    return math.ceil(time / unit) * unit
