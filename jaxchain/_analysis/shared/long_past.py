"""Running again those members of a model with delays whose past did not fit into their ring."""

from collections.abc import Callable, Mapping

import numpy as np

from ..._categories import Status
from ..._program.delays.past import USUAL_ROWS
from ..._runner.chunks import Worker
from ..._runner.padding import padded
from .dataset import Variable

_GROWTH = 8
_MOST_ROWS = 1 << 17  # That takes about 10 MB for each state of one member.

PastJob = Callable[[np.ndarray, Worker, int], Mapping[str, Variable]]
"""A job that is also told the length of the ring. Its units are members."""


def with_enough_past(
    job: PastJob, members: np.ndarray, worker: Worker, rows: int = USUAL_ROWS
) -> dict[str, Variable]:
    """Run a chunk. A member's result does not depend on the length of a ring that is long enough.

    Fewer members run at once as the ring grows, so the memory stays about the same.
    """
    variables = dict(job(members, worker, rows))
    full = np.flatnonzero(variables["status"].values == Status.history_full)
    if not len(full) or rows >= _MOST_ROWS:
        return variables
    at_once = max(len(members) // _GROWTH, _GROWTH)
    for first in range(0, len(full), at_once):
        group = full[first : first + at_once]
        again = with_enough_past(job, members[group], worker.scaled(0), rows * _GROWTH)
        for name, variable in variables.items():
            values, new_values = variable.values, again[name].values
            if values.shape[1:] != new_values.shape[1:]:
                length = max(values.shape[-1], new_values.shape[-1])
                values, new_values = padded(values, length), padded(new_values, length)
            values[group] = new_values
            variables[name] = variable._replace(values=values)
    return variables
