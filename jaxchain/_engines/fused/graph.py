"""A graph of scalar operations, with constants folded and repeats shared as it is built."""

import operator
from collections.abc import Callable, Container, Iterable
from typing import Any

import numpy as np

BOOL, I32, I64, F32, F64 = map(np.dtype, ("bool", "int32", "int64", "float32", "float64"))

_BITS_PER_BYTE = 8

_COMPARISONS = ("lt", "le", "eq", "ne")
_COMMUTATIVE = {"add", "mul", "and", "or", "xor", "eq", "ne"}


def bit_width(dtype: np.dtype) -> int:
    return dtype.itemsize * _BITS_PER_BYTE


def _divide(a: Any, b: Any) -> Any:
    """Divide as a processor does: a quotient of integers is rounded toward zero."""
    if a.dtype.kind == "f":
        return a / b
    return np.sign(a) * np.sign(b) * (abs(a) // abs(b))


# The arithmetic that every target must provide, each operation with its meaning on constants.
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": _divide,
    "fma": lambda a, b, c: a * b + c,  # A target that can do so rounds only once.
    "neg": operator.neg,
    "abs": operator.abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "rint": np.rint,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "ne": operator.ne,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "shl": operator.lshift,
    "shr": operator.rshift,  # It keeps the sign.
    "lshr": lambda a, b: (a.view(f"u{a.itemsize}") >> b.view(f"u{b.itemsize}")).view(a.dtype),
    "select": lambda condition, if_true, if_false: if_true if condition else if_false,
}


class Node:
    """One scalar value: the operation `op` on the nodes `args`.

    Python's operators on nodes make new nodes, and a Python number in them takes the node's type.
    The exceptions are `==` and `!=`, for which there are `apply("eq", ...)` and `apply("ne", ...)`.

    Besides the operations of `_ARITHMETIC`, there are these:

    - `const`: the NumPy scalar in `value`.
    - `input`: a scalar of a member's state or givens. `value` is `(group, name, position)`.
    - `load`: an entry of the program's table whose name is `value`.
    - `read`: an entry in a row of a member's own output. `value` is `(name, column)`.
    - `lookup`: an entry of the constant array in `value`.
    - `convert` and `bitcast`: the same number, or the same bits, in another type.
    - `estimate`: a rough reciprocal.
    - `seldom`: its argument, which is a condition that seldom holds. See `branches`.
    - `stage`, `stages` and `part`: the loop over Runge–Kutta stages. See `stage_loop`.
    """

    __slots__ = ("args", "dtype", "graph", "index", "op", "value")

    def __init__(
        self, graph: "Graph", op: str, args: tuple["Node", ...], dtype: np.dtype, value: Any
    ) -> None:
        self.graph = graph
        self.op = op
        self.args = args
        self.dtype = dtype
        self.value = value
        # A node comes after all of its arguments, so nodes can be computed in this order.
        self.index = len(graph.nodes)

    @property
    def is_const(self) -> bool:
        return self.op == "const"

    def is_number(self, number: float) -> bool:
        """Return whether this node is the constant `number`."""
        return self.is_const and bool(self.value == number)

    def like(self, other: Any) -> "Node":
        """Return a number as a constant of this node's type. A node is returned as it is."""
        return other if isinstance(other, Node) else self.graph.const(other, self.dtype)

    def apply(self, op: str, *others: Any) -> "Node":
        """Return `op(self, *others)`."""
        return self.graph.apply(op, self, *map(self.like, others))

    def to(self, dtype: np.dtype) -> "Node":
        """Convert the number to another type."""
        return self.graph.cast("convert", self, dtype)

    def view(self, dtype: np.dtype) -> "Node":
        """Read the same bits as another type."""
        return self.graph.cast("bitcast", self, dtype)

    def where(self, if_true: Any, if_false: Any) -> "Node":
        """Select by this condition. At least one choice must be a node, to give the type."""
        typed = if_true if isinstance(if_true, Node) else if_false
        return self.graph.apply("select", self, typed.like(if_true), typed.like(if_false))

    def __add__(self, other: Any) -> "Node":
        return self.apply("add", other)

    def __sub__(self, other: Any) -> "Node":
        return self.apply("sub", other)

    def __rsub__(self, other: Any) -> "Node":
        return self.like(other) - self

    def __mul__(self, other: Any) -> "Node":
        return self.apply("mul", other)

    def __truediv__(self, other: Any) -> "Node":
        return self.apply("div", other)

    def __rtruediv__(self, other: Any) -> "Node":
        return self.like(other) / self

    def __and__(self, other: Any) -> "Node":
        return self.apply("and", other)

    def __or__(self, other: Any) -> "Node":
        return self.apply("or", other)

    def __xor__(self, other: Any) -> "Node":
        return self.apply("xor", other)

    def __lt__(self, other: Any) -> "Node":
        return self.apply("lt", other)

    def __le__(self, other: Any) -> "Node":
        return self.apply("le", other)

    def __gt__(self, other: Any) -> "Node":
        return self.like(other).apply("lt", self)

    def __ge__(self, other: Any) -> "Node":
        return self.like(other).apply("le", self)

    def __neg__(self) -> "Node":
        return self.apply("neg")

    def __abs__(self) -> "Node":
        return self.apply("abs")

    def __invert__(self) -> "Node":
        all_bits_set = True if self.dtype == BOOL else -1
        return self ^ all_bits_set

    def __bool__(self) -> bool:
        raise TypeError("a node has no truth value while the graph is built")

    __radd__ = __add__
    __rmul__ = __mul__


class Graph:
    """A list of nodes in which no operation on the same arguments appears twice.

    Args:
        keeps_subnormals: Whether the processor computes with subnormal numbers, as a GPU does.
            A CPU's kernel counts them as zero, which spares its functions a case.
    """

    def __init__(self, *, keeps_subnormals: bool = False) -> None:
        self.keeps_subnormals = keeps_subnormals
        self.nodes: list[Node] = []
        self._by_content: dict[tuple[Any, ...], Node] = {}

    def node(self, op: str, args: tuple[Node, ...], dtype: np.dtype, value: Any = None) -> Node:
        """Return the node with exactly this content, and add it if it is new."""
        # Constants are compared by their bits, so that -0.0 is not 0.0 and NaN equals itself.
        value_key = value.tobytes() if op == "const" else value
        key = (op, dtype, value_key, *(arg.index for arg in args))
        node = self._by_content.get(key)
        if node is None:
            node = Node(self, op, args, dtype, value)
            self._by_content[key] = node
            self.nodes.append(node)
        return node

    def const(self, value: Any, dtype: np.dtype) -> Node:
        with np.errstate(all="ignore"):
            return self.node("const", (), dtype, np.asarray(value).astype(dtype)[()])

    def cast(self, op: str, x: Node, dtype: np.dtype) -> Node:
        """Return `x` in another type, where `op` is `convert` or `bitcast`."""
        if x.dtype == dtype:
            return x
        if x.is_const:
            return self.const(x.value if op == "convert" else x.value.view(dtype), dtype)
        if op == "convert" and dtype == BOOL:
            return x.apply("ne", 0)
        return self.node(op, (x,), dtype)

    def apply(self, op: str, *args: Node) -> Node:
        """Return the result of an arithmetic operation, folded or simplified where possible."""
        dtype = BOOL if op in _COMPARISONS else args[-1].dtype
        if all(arg.is_const for arg in args):
            with np.errstate(all="ignore"):
                return self.const(_ARITHMETIC[op](*(arg.value for arg in args)), dtype)
        if op in _COMMUTATIVE:
            # With one order, `a + b` and `b + a` share a node, and a constant always comes last.
            args = tuple(sorted(args, key=lambda arg: (arg.is_const, arg.index)))
        simpler = _simplify_select(*args) if op == "select" else _simplify(op, args[0], args[-1])
        return self.node(op, args, dtype) if simpler is None else simpler


def _simplify_select(condition: Node, if_true: Node, if_false: Node) -> Node | None:
    """Return a simpler node for a selection, or None if there is none."""
    if condition.is_const or if_true is if_false:
        return if_true if condition.is_number(True) else if_false
    is_negation = condition.op == "xor" and condition.args[1].is_number(True)
    if is_negation:
        return condition.args[0].where(if_false, if_true)
    return None


def _simplify(op: str, a: Node, b: Node) -> Node | None:
    """Return a simpler node for `op(a, b)` or `op(a)` by an identity, or None if none applies.

    `x*0` becomes 0 even if `x` may be infinite. That departs from IEEE arithmetic, but it is what
    removes the structural zeros of a matrix.
    """
    if op in ("add", "sub", "or", "xor", "shl", "shr", "lshr") and b.is_number(0):
        return a
    if op in ("mul", "and") and b.is_number(0):
        return b
    if op in ("mul", "div") and b.is_number(1):
        return a
    if op in ("mul", "div") and b.is_number(-1):
        return -a
    if op == "sub" and a.is_number(0):
        return -b
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "abs" and a.op == "abs":
        return a
    if op in ("and", "or") and a.dtype == BOOL and (a is b or b.is_number(True)):
        return a if op == "and" else b
    return None


def fma(a: Node, b: Node, c: Node) -> Node:
    """Return `a*b + c`, with one rounding on a target that has a fused multiply-add."""
    return a.graph.apply("fma", a, b, c)


def needed_by(results: Iterable[Node], known: Container[int] = ()) -> list[Node]:
    """Return `results` and all that they depend on, in an order in which they can be computed.

    The search stops at the nodes whose indices are `known`, and leaves them out.
    """
    needed: dict[int, Node] = {}
    stack = list(results)
    while stack:
        node = stack.pop()
        if node.index not in needed and node.index not in known:
            needed[node.index] = node
            stack.extend(node.args)
    return [needed[index] for index in sorted(needed)]
