"""Nodes as LLVM instructions: on vectors with a member in each lane, or on scalars for a GPU."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base import Unsupported
from .graph import BOOL, F32, F64, I32, I64, Node, bit_width
from .ir import CACHE_LINE_BYTES, FunctionBuilder, scalar_literal, scalar_type

# As in NumPy, `ne` is the only comparison that holds for NaN.
_FLOAT_INSTRUCTIONS = {
    "add": "fadd",
    "sub": "fsub",
    "mul": "fmul",
    "div": "fdiv",
    "neg": "fneg",
    "lt": "fcmp olt",
    "le": "fcmp ole",
    "eq": "fcmp oeq",
    "ne": "fcmp une",
}
_INTEGER_INSTRUCTIONS = {
    "add": "add",
    "sub": "sub",
    "mul": "mul",
    "and": "and",
    "or": "or",
    "xor": "xor",
    "lt": "icmp slt",
    "le": "icmp sle",
    "eq": "icmp eq",
    "ne": "icmp ne",
}
_SHIFT_INSTRUCTIONS = {"shl": "shl", "shr": "ashr", "lshr": "lshr"}

# Where a target has no fused multiply-add, `llvm.fmuladd` is a product and a sum. `llvm.fma`
# would be a library call there.
_FLOAT_INTRINSICS = {
    "fma": "fmuladd",
    "abs": "fabs",
    "sqrt": "sqrt",
    "floor": "floor",
    "rint": "rint",
}
_INTRINSIC_SUFFIXES = {F32: "f32", F64: "f64"}

_AVX512_BYTES = 64


class Emitter(FunctionBuilder):
    """A builder that also writes the instructions of graph nodes, for `width` members at once.

    Args:
        width: The number of lanes. With 1, the instructions are scalar.
        fetch: It emits an `input`, `load` or `read` node, or an earlier one that is now in
            memory. Only the kernel's loop knows where those lie.
        pools: Whether to keep floating-point numbers in a pool. See `constant`.
    """

    def __init__(self, width: int, fetch: Callable[[Node], str], *, pools: bool = False) -> None:
        super().__init__()
        self.width = width
        self._fetch = fetch
        # The name of each node that has been emitted, by its index.
        self.names: dict[int, str] = {}
        # The address of each `lookup` node's array, by the node's value.
        self._lookup_arrays: dict[object, str] = {}
        # The place of each number in the pool of its type, by the number's spelling.
        self._pools: dict[np.dtype, dict[str, int]] = {F32: {}, F64: {}} if pools else {}

    def module(self, header: str) -> str:
        """Return the whole module, with the pools of numbers that `constant` reads."""
        for dtype, pool in self._pools.items():
            if pool:
                array = self.array_of_literals(list(pool), dtype)
                # If LLVM saw the address, it would load the whole of it for each number again.
                hidden = f"%hidden.{dtype}"
                self.at_entry(f"{hidden} = alloca ptr\nstore volatile ptr {array}, ptr {hidden}")
                self.at_entry(f"%pool.{dtype} = load volatile ptr, ptr {hidden}")
        return super().module(header)

    def constant(self, value: Any, dtype: np.dtype) -> str:
        """Return a number in every lane.

        Code that is loaded into a running process can lie anywhere in memory, so LLVM spends an
        instruction on the address of each number. In one pool they are offsets from a register.
        """
        if dtype not in self._pools or value == 0:
            return self._literal(value, dtype)
        pool = self._pools[dtype]
        place = pool.setdefault(scalar_literal(value, dtype), len(pool))
        element_type = scalar_type(dtype)
        address = self.address(element_type, f"%pool.{dtype}", place)
        number = self.assign(f"load {element_type}, ptr {address}, !invariant.load !{{}}")
        return self.broadcast(number, dtype)

    def vector_of(self, element_type: str) -> str:
        """Return the type that holds one element for each lane."""
        return element_type if self.width == 1 else f"<{self.width} x {element_type}>"

    def type(self, dtype: np.dtype) -> str:
        """Return the type of a node's value in all lanes."""
        return self.vector_of(scalar_type(dtype))

    def alignment(self, dtype: np.dtype) -> int:
        """Return the alignment of each vector in an array of them on the stack."""
        return min(CACHE_LINE_BYTES, self.width * dtype.itemsize)

    def value(self, node: Node) -> str:
        """Return the name of a node, which must be a constant, an input or already computed.

        What is in memory is read here, at its first use, so that it takes a register late.
        """
        if node.is_const:
            return self.constant(node.value, node.dtype)
        if node.index not in self.names:
            self.names[node.index] = self._fetch(node)
        return self.names[node.index]

    def compute(self, node: Node) -> None:
        """Emit a node whose arguments have been emitted."""
        if node.op in ("load", "read"):
            self.names[node.index] = self._fetch(node)
        elif node.op not in ("const", "input"):
            self.names[node.index] = self._operation(node)

    def broadcast(self, scalar: str, dtype: np.dtype) -> str:
        """Return a vector with `scalar` in every lane."""
        if self.width == 1:
            return scalar
        vector = self.type(dtype)
        first = self.assign(f"insertelement {vector} poison, {scalar_type(dtype)} {scalar}, i32 0")
        all_from_first = f"{self.type(I32)} zeroinitializer"
        return self.assign(f"shufflevector {vector} {first}, {vector} poison, {all_from_first}")

    def fma(self, dtype: np.dtype, a: str, b: str, c: str) -> str:
        """Return `a*b + c`."""
        return self._float_intrinsic("fma", dtype, [a, b, c])

    def gather(self, dtype: np.dtype, array: str, indices: str, index_type: str, last: str) -> str:
        """Return `array[index]` for each lane's index.

        The entries are loaded lane by lane, as a gather instruction is no quicker. An idle lane
        can hold any index, so one that is out of range reads the entry `last`. The unsigned
        minimum does that for negative indices too.
        """
        element_type = scalar_type(dtype)

        def entry(index: str) -> str:
            minimum = f"llvm.umin.{index_type}"
            in_range = self.call(index_type, minimum, (index_type, index), (index_type, last))
            return self.load_element(element_type, array, in_range, index_type)

        if self.width == 1:
            return entry(indices)
        index_vector = self.vector_of(index_type)
        vector = self.type(dtype)
        result = "poison"
        for lane in range(self.width):
            index = self.assign(f"extractelement {index_vector} {indices}, i32 {lane}")
            element = f"{element_type} {entry(index)}"
            result = self.assign(f"insertelement {vector} {result}, {element}, i32 {lane}")
        return result

    def read_rows(self, node: Node, array: str, width: int, members: str, n_rows: str) -> str:
        """Emit a `read` node, for an output of `n_rows` rows for each of the lanes' `members`.

        As in `gather`, a row that is out of range is the last. All columns of a row share the
        instructions that find it, as LLVM merges those.
        """
        element_type = scalar_type(node.dtype)
        wide = self.type(I64)
        rows = self.assign(f"zext {self.type(I32)} {self.value(node.args[0])} to {wide}")
        last = self.broadcast(self.assign(f"sub i64 {n_rows}, 1"), I64)
        minimum = "llvm.umin.i64" if self.width == 1 else f"llvm.umin.v{self.width}i64"
        rows = self.call(wide, minimum, (wide, rows), (wide, last))
        earlier_rows = self.assign(f"mul {wide} {members}, {self.broadcast(n_rows, I64)}")
        rows = self.assign(f"add {wide} {earlier_rows}, {rows}")
        starts = self.assign(f"mul {wide} {rows}, {self._literal(width, I64)}")

        def entry(start: str) -> str:
            row = self.address(element_type, array, start)
            return self.load_element(element_type, row, node.value[1])

        if self.width == 1:
            return entry(starts)
        vector = self.type(node.dtype)
        result = "poison"
        for lane in range(self.width):
            element = entry(self.assign(f"extractelement {wide} {starts}, i32 {lane}"))
            result = self.assign(
                f"insertelement {vector} {result}, {element_type} {element}, i32 {lane}"
            )
        return result

    def _literal(self, value: object, dtype: np.dtype) -> str:
        text = scalar_literal(value, dtype)
        return text if self.width == 1 else f"splat ({scalar_type(dtype)} {text})"

    def _operation(self, node: Node) -> str:
        """Emit the instructions of one node, and return the name of its value."""
        op = node.op
        dtype = node.args[-1].dtype  # of the operands; the first of a `select` is its condition
        vector = self.type(dtype)
        args = [self.value(arg) for arg in node.args]
        if op == "seldom":
            return args[0]
        if op == "select":
            return self._select(dtype, *args)
        if op == "bitcast" and dtype.itemsize == node.dtype.itemsize:
            return self.assign(f"bitcast {vector} {args[0]} to {self.type(node.dtype)}")
        if op == "lookup":
            return self._lookup(node, args[0])
        if op == "estimate":
            return self._estimate_reciprocal(dtype, args[0])
        if op == "convert":
            return self._convert(args[0], dtype, node.dtype)
        if dtype.kind == "f" and op in _FLOAT_INTRINSICS:
            return self._float_intrinsic(op, dtype, args)
        if dtype == BOOL and op in ("lt", "le"):
            # As a signed integer of one bit, true would be -1.
            return self.assign(f"icmp u{op} {vector} {', '.join(args)}")
        instructions = _FLOAT_INSTRUCTIONS if dtype.kind == "f" else _INTEGER_INSTRUCTIONS
        if op in instructions:
            return self.assign(f"{instructions[op]} {vector} {', '.join(args)}")
        if dtype.kind == "i" and op in _SHIFT_INSTRUCTIONS:
            shifted = self.assign(f"{_SHIFT_INSTRUCTIONS[op]} {vector} {', '.join(args)}")
            distance = node.args[1]
            is_in_range = distance.is_const and 0 <= distance.value < bit_width(dtype)
            # Without the freeze, LLVM can see that two shifts are one rotation.
            return shifted if is_in_range else self._freeze(dtype, shifted)
        if dtype.kind == "i" and op in ("neg", "abs", "div"):
            return self._signed_operation(op, dtype, args)
        raise Unsupported(f"it uses {op} on values of type {dtype}")

    def _select(self, dtype: np.dtype, condition: str, if_true: str, if_false: str) -> str:
        vector = self.type(dtype)
        choices = f"{vector} {if_true}, {vector} {if_false}"
        return self.assign(f"select {self.type(BOOL)} {condition}, {choices}")

    def _freeze(self, dtype: np.dtype, value: str) -> str:
        """Turn LLVM's poison, as from too far a shift, into some value that is safe to use."""
        return self.assign(f"freeze {self.type(dtype)} {value}")

    def _float_intrinsic(self, op: str, dtype: np.dtype, args: list[str]) -> str:
        vector = self.type(dtype)
        lanes = "" if self.width == 1 else f"v{self.width}"
        function = f"llvm.{_FLOAT_INTRINSICS[op]}.{lanes}{_INTRINSIC_SUFFIXES[dtype]}"
        return self.call(vector, function, *((vector, arg) for arg in args))

    def _lookup(self, node: Node, indices: str) -> str:
        """Read a constant array, which is added to the module at its first use."""
        values = node.value.values
        if node.value not in self._lookup_arrays:
            self._lookup_arrays[node.value] = self.constant_array(values, node.dtype)
        array = self._lookup_arrays[node.value]
        return self.gather(node.dtype, array, indices, "i32", last=str(len(values) - 1))

    def _estimate_reciprocal(self, dtype: np.dtype, value: str) -> str:
        """Return AVX-512's estimate of `1/value`. The instruction takes one register at a time."""
        lanes_in_register = _AVX512_BYTES // dtype.itemsize
        vector = self.type(dtype)
        register = f"<{lanes_in_register} x {scalar_type(dtype)}>"
        vector_suffix = f"v{self.width}{_INTRINSIC_SUFFIXES[dtype]}"
        register_suffix = f"v{lanes_in_register}{_INTRINSIC_SUFFIXES[dtype]}"
        extract = f"llvm.vector.extract.{register_suffix}.{vector_suffix}"
        insert = f"llvm.vector.insert.{vector_suffix}.{register_suffix}"
        estimate = f"llvm.x86.avx512.rcp14.{'pd' if dtype == F64 else 'ps'}.512"
        if_masked = (register, "zeroinitializer")
        all_lanes = (f"i{lanes_in_register}", "-1")

        result = "poison"
        for first_lane in range(0, self.width, lanes_in_register):
            offset = ("i64", str(first_lane))
            piece = self.call(register, extract, (vector, value), offset)
            piece = self.call(register, estimate, (register, piece), if_masked, all_lanes)
            result = self.call(vector, insert, (vector, result), (register, piece), offset)
        return result

    def _signed_operation(self, op: str, dtype: np.dtype, args: list[str]) -> str:
        """Emit `neg`, `abs` or `div` on integers. All three need the first operand negated."""
        vector = self.type(dtype)
        zero = self._literal(0, dtype)
        negated = self.assign(f"sub {vector} {zero}, {args[0]}")
        if op == "neg":
            return negated
        if op == "abs":
            is_negative = self.assign(f"icmp slt {vector} {args[0]}, {zero}")
            return self._select(dtype, is_negative, negated, args[0])

        # Dividing by 0, or the least integer by -1, would stop the process, and an idle lane can
        # hold anything. So those divisors never reach the instruction. As in XLA, `a/0` is -1.
        a, b = args
        minus_one = self._literal(-1, dtype)
        by_zero = self.assign(f"icmp eq {vector} {b}, {zero}")
        by_minus_one = self.assign(f"icmp eq {vector} {b}, {minus_one}")
        is_special = self.assign(f"or {self.type(BOOL)} {by_zero}, {by_minus_one}")
        safe_divisor = self._select(dtype, is_special, self._literal(1, dtype), b)
        quotient = self.assign(f"sdiv {vector} {a}, {safe_divisor}")
        if_special = self._select(dtype, by_zero, minus_one, negated)
        return self._select(dtype, is_special, if_special, quotient)

    def _convert(self, value: str, source: np.dtype, result: np.dtype) -> str:
        """Convert a boolean, an integer or a float to an integer or a float."""
        widens = result.itemsize > source.itemsize
        instruction_by_kinds = {
            ("b", "i"): "zext",
            ("b", "f"): "uitofp",
            ("i", "i"): "sext" if widens else "trunc",
            ("i", "f"): "sitofp",
            ("f", "i"): "fptosi",
            ("f", "f"): "fpext" if widens else "fptrunc",
        }
        # Any other kind has no LLVM type here, and `type` refuses it by name.
        instruction = instruction_by_kinds.get((source.kind, result.kind))
        converted = self.assign(f"{instruction} {self.type(source)} {value} to {self.type(result)}")
        # A float that is too large for the integer gives poison.
        return self._freeze(result, converted) if instruction == "fptosi" else converted
