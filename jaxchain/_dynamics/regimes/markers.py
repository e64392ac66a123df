"""The choice of each member's *marker*: the event that marks one return in each oscillation.

The forcing is the best marker, then a rotating angle, and then the maxima of some state. Markers
are numbered as a `ReturnObserver` expects. With `n` states, `i` stands for the maxima of state
`i`, `n + i` for its passing a level, and `2n` for the forcing period. A level serves an angle that
rotates, and a state whose maxima lie on a plateau. If events keep firing, or slides keep beginning,
they are better than all but the forcing, and have the number `2n + 1`.
"""

from dataclasses import dataclass

import numpy as np

from ..evaluator import Evaluator
from .criteria import EXTINCTION, RESOLUTION, REST
from .sizes import StateSizes
from .window import Scales, is_constant

_GOLDEN_SECTION = 0.618034
"""Its multiples spread evenly over a period, and do not all fall on zeros of a simple forcing."""

_LEAST_LANDMARKS = 2  # A single one may belong to the transient.


@dataclass(frozen=True)
class Oscillations:
    """How each state of some members oscillated over a stretch of their run."""

    low: np.ndarray
    high: np.ndarray
    n_maxima: np.ndarray
    sharpness: np.ndarray
    """The change over the step that held the state's bluntest maximum, in tolerances."""
    n_landmarks: np.ndarray | int
    """The number of jumps in which an event fired or a slide began."""


def forcing_marker(n_states: int) -> int:
    """Return the marker that gives a return once in each forcing period."""
    return 2 * n_states


def unforced_markers(
    oscillations: Oscillations,
    is_steady: np.ndarray,
    sizes: StateSizes,
    noise_floor: np.ndarray,
    scales: Scales,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each member's best marker other than the forcing, and the level that it passes."""
    n_states = noise_floor.shape[1]
    covers_a_turn = oscillations.high - oscillations.low > RESOLUTION.turning_range
    rotates = scales.angles & covers_a_turn & (oscillations.n_maxima < 2)
    best_state = _state_with_best_maxima(oscillations, sizes, noise_floor, scales)

    best = (np.arange(len(best_state)), best_state)
    low = oscillations.low[best]
    high = oscillations.high[best]
    size = np.maximum(abs(low - sizes.origin[best]), abs(high - sizes.origin[best]))
    with np.errstate(invalid="ignore"):  # a state with no maximum has an infinite sharpness
        change_at_maximum = oscillations.sharpness[best] * scales.rtol * size
    has_plateau = change_at_maximum < RESOLUTION.plateau_share * (high - low)
    has_plateau &= is_steady[best] & ~rotates.any(axis=1)

    marker = np.where(has_plateau, n_states + best_state, best_state)
    marker = np.where(rotates.any(axis=1), n_states + rotates.argmax(axis=1), marker)
    marker = np.where(oscillations.n_landmarks >= _LEAST_LANDMARKS, 2 * n_states + 1, marker)
    return marker, np.where(has_plateau, (low + high) / 2, 0)


def _state_with_best_maxima(
    oscillations: Oscillations, sizes: StateSizes, noise_floor: np.ndarray, scales: Scales
) -> np.ndarray:
    """Return the state with the fewest maxima, among those whose maxima are real and sharp.

    Fewer maxima mean fewer returns in a cycle. If no state qualifies, the one with the most maxima
    is taken.
    """
    n_maxima = oscillations.n_maxima
    low = oscillations.low - sizes.origin
    high = oscillations.high - sizes.origin
    is_rare = scales.positive & (oscillations.high < EXTINCTION.rare * sizes.largest)
    usable = (n_maxima >= 2) & ~is_constant(low, high, noise_floor, scales) & ~is_rare

    # Where all maxima are blunt, the sharpest has to do.
    sharpness = np.where(usable, oscillations.sharpness, 0)
    sharpest = sharpness.max(axis=1, keepdims=True)
    usable &= sharpness >= np.minimum(sharpest, RESOLUTION.sharp_maximum / scales.rtol)

    fewest = np.where(usable, n_maxima, np.inf).argmin(axis=1)
    return np.where(usable.any(axis=1), fewest, n_maxima.argmax(axis=1))


def is_forced(
    evaluate: Evaluator, t: np.ndarray, y: np.ndarray, p: np.ndarray, period: np.ndarray
) -> np.ndarray:
    """Return whose field or events at `y` change with time. A parameter may switch that off."""
    count = REST.phases
    phases = np.arange(count) * _GOLDEN_SECTION % 1
    times = t[:, None] + period[:, None] * phases
    points = {"t": times.ravel(), "y": y.repeat(count, axis=0), "p": p.repeat(count, axis=0)}
    results = evaluate.at(times.size, **points)
    forced = np.zeros(len(y), bool)
    for name in results.keys() & {"f", "conditions"}:
        values = results[name].reshape(len(y), count, *results[name].shape[1:])
        forced |= (values != values[:, :1]).any(axis=(1, 2))
    return forced | results["is_kicked"][::count] if "is_kicked" in results else forced
