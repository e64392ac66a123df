"""A program compiled for a CPU, and the calls that run it."""

import ctypes
import functools
import weakref
from collections.abc import Iterator

import llvmlite.binding as llvm
import numpy as np

from ..._disk_cache import cached
from ..._idle import beside_idle_work
from ..._program.base import Batch, Program
from .arrays import checked_lengths, layout
from .cpu_loop import cpu_kernel_ir
from .graph import needed_by
from .optimise import body_for
from .stage_loop import StageArguments, inside_stages
from .target import Target

_OPERATIONS_PER_BURST = 30_000_000
"""For each lane. That takes about a tenth of a second, so progress and Ctrl-C get their turn."""

_EXTRA_FIELD_EVALUATIONS = 10
"""About how many more times than once a step runs the field. Only a burst's length hangs on it."""

_HEADER_BYTES = 8
"""Compiled code begins with the number of iterations in a burst. The object file follows."""

# The signature that `cpu_loop` describes. A call through `CFUNCTYPE` releases the GIL.
_KERNEL_TYPE = ctypes.CFUNCTYPE(
    None,  # the result
    ctypes.c_void_p,  # arrays
    ctypes.c_void_p,  # lengths
    ctypes.c_void_p,  # queue
    ctypes.c_int64,  # count
    ctypes.c_void_p,  # finished
    ctypes.c_int64,  # budget
)


def _compile(program: Program, target: Target, dtype: np.dtype, twin_of: Target | None) -> bytes:
    """Run the whole compiler, and return its result in a form that the disk cache can keep."""
    body = body_for(program, twin_of or target)
    nodes = needed_by(body.results())
    field_operations = len(inside_stages(nodes))
    components = sum(len(StageArguments.of(node).y) for node in nodes if node.op == "stages")
    stiff_operations = len(nodes) if program.is_implicit else 0
    shape = target.shape(dtype, field_operations, components, stiff_operations)
    if program.is_one_chain:
        shape = target.shape_of_chain(dtype)
    ir = cpu_kernel_ir(program, body, target, shape)
    machine = target.machine()
    module = target.module(ir, machine)
    object_file = beside_idle_work(lambda: machine.emit_object(module))
    operations_per_iteration = len(nodes) + _EXTRA_FIELD_EVALUATIONS * field_operations
    budget = max(1, _OPERATIONS_PER_BURST // operations_per_iteration)
    return budget.to_bytes(_HEADER_BYTES) + object_file


class CpuKernel:
    """The `Kernel` of the fused engine on a CPU. A program with a key comes from the disk cache.

    A kernel that is the `twin_of` a GPU's does the same arithmetic as that one, to the last bit.
    """

    def __init__(
        self, program: Program, target: Target, dtype: np.dtype, twin_of: Target | None = None
    ) -> None:
        key = (program.key, target, dtype, twin_of)
        make = functools.partial(_compile, program, target, dtype, twin_of)
        compiled = make() if program.key is None else cached(key, make)
        self._program = program
        self._layout = layout(program)
        self._budget = int.from_bytes(compiled[:_HEADER_BYTES])
        machine = target.machine()
        # This object owns the machine code, so it must live as long as the function does.
        self._loader = llvm.create_mcjit_compiler(target.module("", machine), machine)
        # It must be closed before its module's context is, but the collector keeps no order.
        weakref.finalize(self, self._loader.close).atexit = False
        self._loader.add_object_file(llvm.ObjectFileRef.from_data(compiled[_HEADER_BYTES:]))
        self._loader.finalize_object()
        self._function = _KERNEL_TYPE(self._loader.get_function_address("kernel"))

    def run(self, batch: Batch, members: np.ndarray, worker: int) -> Iterator[int]:
        """Call the kernel on the unfinished members until there are none. See `Kernel.run`."""
        return self.bursts(batch, members, self._budget)

    def bursts(self, batch: Batch, members: np.ndarray, budget: int) -> Iterator[int]:
        """Do as `run` does, with this many iterations in each burst."""
        lengths = np.array(checked_lengths(self._program, batch), np.int64)
        arrays = [getattr(batch, group)[name] for group, name in self._layout]
        pointers = np.array([array.ctypes.data for array in arrays], np.uintp)
        size = batch.size
        # Indexing checks that every member exists, which the kernel does not.
        queue = np.arange(size, dtype=np.int64).take(members)
        finished = np.zeros(size, bool)
        while len(queue):
            waiting = len(queue)
            scratch = queue.copy()
            self._function(
                pointers.ctypes.data,
                lengths.ctypes.data,
                scratch.ctypes.data,
                waiting,
                finished.ctypes.data,
                budget,
            )
            queue = queue[~finished.take(queue)]
            yield waiting - len(queue)
