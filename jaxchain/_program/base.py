"""The contract between programs and the engines that run them."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._jax import jax, lax
from .member_arrays import ZERO, MemberArray, MemberArrays
from .stepper import Stepper

Values = dict[str, Any]
"""One member's arrays, by name."""


@dataclass(frozen=True)
class Spec:
    """The shape and type of one array of a member."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Specs = dict[str, Spec]
"""The shapes and types of one member's arrays, by name."""


def spec(dtype: Any, *shape: int) -> Spec:
    """Describe one array of a member. With no shape, it is a scalar."""
    return Spec(shape, np.dtype(dtype))


def for_tracing(specs: Any) -> Any:
    """Return JAX's stand-ins for the arrays that these nested specs describe."""
    return jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), specs)


class Write(NamedTuple):
    """An order to store `values` in row `row` of an output, if `when` is true.

    A write to a row that the output does not have is dropped.
    """

    when: Any
    row: Any
    values: Any


@dataclass(frozen=True)
class Program:
    """A loop for one member, which calls `step` until that says that it is done.

    All that a member remembers is in its state, so an engine may stop after any iteration and go on
    later.
    """

    key: Hashable
    """Programs with equal keys share their compiled code. Other processes compare its `repr`."""
    step: Callable[[Values, Values, Values], tuple[Values, Any, dict[str, Write]]]
    """One iteration: `step(state, given, tables) -> (new state, done, a write for each output)`."""
    state: Specs
    """Each member's arrays that the loop changes."""
    given: Specs
    """Each member's arrays that are constant in the loop."""
    outputs: Specs = field(default_factory=dict)
    """One row of each array that the loop writes to. A batch chooses the number of rows."""
    tables: Specs = field(default_factory=dict)
    """One-dimensional arrays that all members share. A batch chooses their lengths."""
    readable: tuple[str, ...] = ()
    """The outputs that `step` can read too. It finds them among its tables, and uses `row_of`.

    A row that an iteration writes has its old values for all reads that the write depends on. No
    other read of that iteration may touch it.
    """
    ends_at_once: bool = False
    """Whether every member is done after one iteration, so that threads would not pay."""
    is_implicit: bool = False
    """Whether it takes the steps of a stiff solver."""
    is_one_chain: bool = False
    """Whether most of its operations wait for the one before, so that wider vectors pay."""
    with_stepper: Callable[[Stepper], "Program"] | None = None
    """It gives the same trajectory under another solver, with the same arrays: see `pauses`."""

    @property
    def inputs(self) -> tuple[Specs, Specs, Specs]:
        """The three arguments of `step`, for tracing. A readable output may have any length."""
        rows = {name: self.outputs[name] for name in self.readable}
        readable = {name: spec(row.dtype, 2, row.size) for name, row in rows.items()}
        return self.state, self.given, self.tables | readable


def row_of(output: Any, row: Any) -> Any:
    """Return one row of a readable output, as a flat array."""
    first_column = np.int32(0)
    window = (1, output.shape[1])
    return lax.dynamic_slice(output, (row, first_column), window, allow_negative_indices=False)[0]


@dataclass
class Batch:
    """A program's arrays for several members. The member is the first axis, except in `tables`."""

    size: int
    """The number of members."""
    state: MemberArrays
    given: MemberArrays
    outputs: MemberArrays
    tables: dict[str, np.ndarray]
    """These may not change once a kernel has run."""
    ends_at_once: bool = False
    """As in the program."""
    on_device: Any = None
    """What an engine keeps of this batch on its device, from one run to the next."""

    @classmethod
    def allocate(
        cls,
        program: Program,
        size: int,
        rows: dict[str, int] | None = None,
        tables: dict[str, np.ndarray] | None = None,
        *,
        marks_unwritten: bool = True,
    ) -> "Batch":
        """Return a batch of `size` members, whose state and givens are zero and outputs NaN.

        `rows` holds the number of rows of each of the program's outputs, and `tables` the values of
        each of its tables. Entries that the program does not need are ignored.

        Without `marks_unwritten` the outputs hold anything, and only used rows take memory.
        """
        rows = rows or {}
        tables = tables or {}
        unwritten = np.nan if marks_unwritten else None
        outputs = {
            name: MemberArray((size, rows[name], *row.shape), row.dtype, unwritten)
            for name, row in program.outputs.items()
        }
        for name in program.readable:  # A program reads only the rows that it has written.
            outputs[name].initial = None
        typed_tables = {
            name: np.ascontiguousarray(tables[name], table.dtype)
            for name, table in program.tables.items()
        }
        state = _zeros(program.state, size)
        given = _zeros(program.given, size)
        return cls(size, state, given, MemberArrays(outputs), typed_tables, program.ends_at_once)


def _zeros(specs: Specs, size: int) -> MemberArrays:
    return MemberArrays(
        {name: MemberArray((size, *row.shape), row.dtype, ZERO) for name, row in specs.items()}
    )
