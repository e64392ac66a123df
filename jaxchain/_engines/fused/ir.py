"""The text of one LLVM function, written an instruction at a time.

Values, types and labels are all strings in LLVM's own syntax, such as `%v12` or `<8 x double>`.
"""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from ..base import Unsupported
from .graph import BOOL, F32, F64, I32, I64

CACHE_LINE_BYTES = 64
"""Arrays on the stack are aligned to this, which is also the size of the widest register."""

_TYPES = {BOOL: "i1", I32: "i32", I64: "i64", F32: "float", F64: "double"}


def scalar_type(dtype: np.dtype) -> str:
    if dtype not in _TYPES:
        raise Unsupported(f"it computes with values of type {dtype}")
    return _TYPES[dtype]


def memory_type(dtype: np.dtype) -> str:
    """Return the type of a value in a NumPy array, where a boolean takes a whole byte."""
    return "i8" if dtype == BOOL else scalar_type(dtype)


def scalar_literal(value: object, dtype: np.dtype) -> str:
    """Spell a number exactly. LLVM spells a float of either precision as the bits of a double."""
    number = np.asarray(value, dtype)
    if dtype.kind == "f":
        return f"0x{int(number.astype(F64).view(np.uint64)):016X}"
    return str(number.item()).lower()


class FunctionBuilder:
    """A module with one function, to which instructions are appended.

    A method that appends an instruction with a result returns the result's name.
    """

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._declarations: set[str] = set()
        self._allocations: list[str] = []

    def module(self, header: str) -> str:
        """Return the whole module, with the instructions so far as the body of `header`."""
        body = ["entry:", *self._allocations, *self._lines]
        return "\n".join([*sorted(self._declarations), header + " {", *body, "}"])

    def append(self, instruction: str) -> None:
        self._lines.append(instruction)

    def at_entry(self, instruction: str) -> None:
        """Put an instruction before all that were appended, so that it runs only once."""
        self._allocations.append(instruction)

    def assign(self, instruction: str) -> str:
        """Append an instruction, and return a new name for its result."""
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def call(self, result_type: str, function: str, *arguments: tuple[str, str]) -> str:
        """Declare and call an intrinsic. Each argument is a pair of its type and its value."""
        types = ", ".join(argument_type for argument_type, _ in arguments)
        self._declarations.add(f"declare {result_type} @{function}({types})")
        instruction = f"call {result_type} @{function}({', '.join(map(' '.join, arguments))})"
        if result_type != "void":
            return self.assign(instruction)
        self.append(instruction)
        return ""

    def stack_array(self, element_type: str, count: int) -> str:
        """Reserve an array on the stack, once for the whole function, and return its address."""
        name = f"%stack{len(self._allocations)}"
        array_type = f"[{count} x {element_type}]"
        self.at_entry(f"{name} = alloca {array_type}, align {CACHE_LINE_BYTES}")
        return name

    def constant_array(self, values: Sequence[float], dtype: np.dtype) -> str:
        """Add a constant array to the module, and return its address."""
        return self.array_of_literals([scalar_literal(value, dtype) for value in values], dtype)

    def array_of_literals(self, literals: Sequence[str], dtype: np.dtype) -> str:
        """Do as `constant_array` does, for numbers that are spelled already."""
        name = f"@table{len(self._declarations)}"
        element_type = scalar_type(dtype)
        entries = ", ".join(f"{element_type} {literal}" for literal in literals)
        array_type = f"[{len(literals)} x {element_type}]"
        self._declarations.add(f"{name} = private constant {array_type} [{entries}]")
        return name

    def address(
        self, element_type: str, array: str, index: str | int, index_type: str = "i64"
    ) -> str:
        """Return the address of `array[index]`."""
        return self.assign(f"getelementptr {element_type}, ptr {array}, {index_type} {index}")

    def load(self, value_type: str, address: str, align: int | None = None) -> str:
        return self.assign(f"load {value_type}, ptr {address}{_alignment(align)}")

    def store(self, value_type: str, value: str, address: str, align: int | None = None) -> None:
        self.append(f"store {value_type} {value}, ptr {address}{_alignment(align)}")

    def load_element(
        self, element_type: str, array: str, index: str | int, index_type: str = "i64"
    ) -> str:
        """Return `array[index]`."""
        return self.load(element_type, self.address(element_type, array, index, index_type))

    def begin_block(self, label: str) -> None:
        """End the current block by going on into a new one."""
        self.jump(label, next_block=label)

    def begin_loop(self, label: str) -> None:
        """Begin a loop's first block. Its `phi` nodes can name `label.in` as the way in."""
        self.append(f"br label %{label}.in\n{label}.in:\nbr label %{label}\n{label}:")

    def jump(self, label: str, next_block: str) -> None:
        """End the current block with a jump, and go on writing in the block `next_block`."""
        self.append(f"br label %{label}\n{next_block}:")

    def branch(self, condition: str, if_true: str, if_false: str, next_block: str) -> None:
        """End the current block with a branch, and go on writing in the block `next_block`."""
        self.append(f"br i1 {condition}, label %{if_true}, label %{if_false}\n{next_block}:")

    @contextlib.contextmanager
    def when(self, condition: str) -> Iterator[tuple[str, str]]:
        """Run what the `with` block emits only if the scalar `condition` holds.

        This gives the blocks that lead on from there, for `phi`: one if it ran, and one if not.
        """
        label = self.new_label("if")
        self.branch(condition, label, f"{label}.not", next_block=f"{label}.not")
        self.jump(f"{label}.end", next_block=label)
        yield f"{label}.done", f"{label}.not"
        self.begin_block(f"{label}.done")
        self.begin_block(f"{label}.end")

    def phi(self, value_type: str, values: Sequence[str], blocks: Sequence[str]) -> str:
        """Return the one of `values` that belongs to the block from which this one was entered."""
        ways = ", ".join(
            f"[{value}, %{block}]" for value, block in zip(values, blocks, strict=True)
        )
        return self.assign(f"phi {value_type} {ways}")

    def switch(self, number: str, blocks: Sequence[str]) -> None:
        """End the current block with a jump to the one of `blocks` that has this number."""
        never = self.new_label("never")
        cases = " ".join(f"i64 {i}, label %{block}" for i, block in enumerate(blocks))
        self.append(f"switch i64 {number}, label %{never} [{cases}]\n{never}:\nunreachable")

    @contextlib.contextmanager
    def block(self, label: str, then: str) -> Iterator[None]:
        """Make a block of what the `with` block emits. The one before it must have been ended."""
        self.append(f"{label}:")
        yield
        self.append(f"br label %{then}")

    def new_label(self, prefix: str) -> str:
        """Return a label that is unique, provided that an instruction follows before the next."""
        return f"{prefix}{len(self._lines)}"


def _alignment(align: int | None) -> str:
    return "" if align is None else f", align {align}"
