"""The graph of a map of one state, which a result keeps so that its cobweb can be drawn."""

import numpy as np

from ..._dynamics.evaluator import evaluator_of
from ..._model.field import Field
from ..._program.angles import wrapped
from .dataset import Variable, described

GRAPH_POINTS = 256
_MOST_MEMBERS = 200  # No picture shows more, and their graphs would outweigh their trajectories.
_MARGIN = 0.03  # The graph reaches this share of the trajectory's range beyond it.


def has_graph(field: Field, n_members: int, n_samples: int) -> bool:
    is_plain_map = field.is_map and field.n_states == 1 and not field.uses_time
    return is_plain_map and n_samples > 0 and n_members <= _MOST_MEMBERS


def graph_variables(field: Field, samples: np.ndarray, p: np.ndarray) -> dict[str, Variable]:
    """Return each member's map over the range of its `samples[member, time, 0]`."""
    values = np.where(np.isfinite(samples[:, :, 0]), samples[:, :, 0], np.nan)
    low = np.fmin.reduce(values, axis=1)
    high = np.fmax.reduce(values, axis=1)
    margin = _MARGIN * np.where(high > low, high - low, np.maximum(abs(high), 1))
    # Textbooks begin at zero, where the trivial fixed point is.
    low = np.where((low >= 0) & (low < high - low), 0, low - margin)
    low = low.clip(0) if field.positive[0] else low
    angles = np.array(field.angles)
    low = np.where(angles, -np.pi, low)
    high = np.where(angles, np.pi, high + margin)
    y = np.linspace(low, high, GRAPH_POINTS, axis=1).astype(field.dtype)

    change, _ = evaluator_of(field)(0.0, y.reshape(-1, 1), p.repeat(GRAPH_POINTS, axis=0))
    images = wrapped(y + change.reshape(y.shape), angles, np).astype(field.dtype)
    images = images.clip(0) if field.positive[0] else images
    if angles[0]:  # The graph is broken where it leaves at one edge and comes back at the other.
        images[:, 1:][abs(np.diff(images, axis=1)) > np.pi] = np.nan
    return {
        "graph_state": described(y, "value of the state", "graph"),
        "graph_next": described(images, "its value one iteration later", "graph"),
    }
