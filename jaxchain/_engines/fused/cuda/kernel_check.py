"""The check of a kernel at its first use on a GPU: it must give the same bits as its twin.

The check uses the run's own kernel and members, so it covers the model, the solver, the precision
and the observer that the run has. IEEE 754 fixes the result of each operation in a kernel, so there
is no tolerance.
"""

import copy
import math

import numpy as np

from ...._program.base import Batch
from ...._program.member_arrays import MemberArray, MemberArrays
from ...base import DeviceError

ITERATIONS = 256
"""In this many, a member passes several peaks and returns, and so runs the observer's code too."""

_MOST_MEMBERS = 40  # more than the 32 threads of a warp
_MOST_BYTES = 32 << 20  # for each copy, as one member's samples can be large


def two_copies(batch: Batch, members: np.ndarray) -> tuple[Batch, Batch]:
    """Return two equal batches on the host, with a few of these members as they stand."""
    outputs = batch.outputs.arrays.values()
    row_bytes = sum(math.prod(array.shape[1:]) * array.dtype.itemsize for array in outputs)
    count = min(len(members), _MOST_MEMBERS, max(_MOST_BYTES // max(row_bytes, 1), 1))
    chosen = members[np.linspace(0, len(members) - 1, count).astype(int)]
    if batch.on_device is not None:
        batch = batch.on_device.on_host(batch, chosen)
    groups = [_rows(group, chosen) for group in (batch.state, batch.given, batch.outputs)]
    first = Batch(count, groups[0], groups[1], groups[2], batch.tables)
    return first, copy.deepcopy(first)


def _rows(group: MemberArrays, members: np.ndarray) -> MemberArrays:
    """Return a copy of these members' rows. An array that has not been made is not made for it.

    So the rows of a grid are those of its first members, which serve a check as well as any.
    """
    arrays = {}
    for name, array in group.arrays.items():
        initial = 0 if array.initial is None else array.initial
        arrays[name] = MemberArray((len(members), *array.shape[1:]), array.dtype, initial)
        if array.values is not None:
            arrays[name].values = array.values[members]
    return MemberArrays(arrays)


def require_equal(
    on_gpu: Batch, on_cpu: Batch, finished: np.ndarray, expected_finished: np.ndarray
) -> None:
    """Raise a `DeviceError` that names what differs between two batches that have run."""
    found = {**on_gpu.state, **on_gpu.outputs, "finished": finished}
    expected = {**on_cpu.state, **on_cpu.outputs, "finished": expected_finished}
    different = [
        name for name in found if not np.array_equal(found[name], expected[name], equal_nan=True)
    ]
    if different:
        raise DeviceError(f"a kernel's results differ from the CPU's in {', '.join(different)}")
