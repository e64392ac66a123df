"""The stages of a Runge–Kutta step, as a loop around one copy of the field.

Unrolled, the thirteen copies of the field in a Dopri8 step overflow the instruction caches and
take long to compile.

A graph has no loops, so three kinds of node stand for this one:

- `stage` nodes are what the field reads. The value 0 means time, and `i + 1` the component `i`.
- One `stages` node is the loop. Its arguments are the `StageArguments`, and its value is a
  `stepper.Method`.
- `part` nodes read the loop's results. Their value is a position in the solution, its slope and
  `error @ slopes`, laid end to end.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .emit import Emitter
from .field_order import field_order
from .graph import F64, I64, Node, bit_width, needed_by
from .groups import Groups
from .ir import scalar_type

_MAX_UNROLLED_COMPONENTS = 24
"""Up to this many components, a CPU kernel has an instruction for each term of each weighted sum.

With more, loops over the terms are as quick, and much quicker to compile.
"""

_REGISTERS_FOR_SUMS = 12
"""Every target has 16 vector registers or more. The rest are left for a weight and for loads."""


class StageArguments(NamedTuple):
    """The arguments of a `stages` node. The last four have a node for each component."""

    t: Node
    dt: Node
    h: tuple[Node, ...]
    """The step's length, which is zero for a component that stays put."""
    y: tuple[Node, ...]
    f: tuple[Node, ...]
    """The slope at the step's start."""
    field: tuple[Node, ...]
    """The slope at a stage, as a function of the `stage` nodes."""

    @classmethod
    def of(cls, loop: Node) -> "StageArguments":
        """Split the flat arguments of a `stages` node."""
        t, dt = loop.args[:2]
        vectors = loop.args[2:]
        n = len(vectors) // 4
        h, y, f, field = (vectors[i * n : (i + 1) * n] for i in range(4))
        return cls(t, dt, h, y, f, field)


def inside_stages(nodes: list[Node]) -> set[int]:
    """Return the indices of the nodes that are computed anew at each stage."""
    indices: set[int] = set()
    for node in nodes:
        if node.op == "stages":
            continue
        if node.op == "stage" or any(arg.index in indices for arg in node.args):
            indices.add(node.index)
    return indices


class StageLoop:
    """The writer of the loop for one `stages` node.

    The loop goes through the rows of the tableau, and the error's weights are a last row:

        slopes[0] = f                                               # begin
        for row = 0, 1, ...:                                        # run
            for each group:
                stage = y + h*(weights[row] @ slopes)
                slopes[row + 1] = field(t + times[row]*dt, stage)
        return stage, slopes[-1], error @ slopes                    # finish

    The kernel's loop calls the three methods in turn. It calls the first and the last for each
    group, as part of the work that comes before and after the stages.
    """

    def __init__(self, out: Emitter, loop: Node, groups: Groups, register_bits: int) -> None:
        self.out = out
        self.loop = loop
        self.groups = groups
        self.arguments = StageArguments.of(loop)
        self.n = len(self.arguments.y)
        self.dtype = loop.dtype
        self.vector = out.type(self.dtype)
        self.align = out.alignment(self.dtype)
        vector_bits = out.width * bit_width(self.dtype)
        registers_per_sum = max(1, vector_bits // register_bits)
        self.sums_at_once = max(1, _REGISTERS_FOR_SUMS // registers_per_sum)

        self.is_unrolled = out.width > 1 and self.n <= _MAX_UNROLLED_COMPONENTS

        needed = needed_by(self.arguments.field)
        self.in_stages = inside_stages(needed)
        self.field_nodes = field_order(self.arguments.field, self.in_stages)
        # A component that the field does not read is a plain integral, which only the end needs.
        self.read_components = {node.value - 1 for node in needed if node.op == "stage"}

        # Only the weights that are not zero are kept, as in a compressed sparse row matrix. With
        # each goes the offset of its slope in `slopes`.
        tableau = loop.value.tableau
        self.rows = (*tableau.weights, tableau.error)
        row_starts = [0]
        offsets = []
        weights = []
        for row in self.rows:
            offsets += [column * self.n for column, weight in enumerate(row) if weight]
            weights += [weight for weight in row if weight]
            row_starts.append(len(weights))
        self.n_stages = len(tableau.times)
        self.row_starts = out.constant_array(row_starts, I64)
        self.offsets = out.constant_array(offsets, I64)
        self.weights = out.constant_array(weights, self.dtype)
        self.times = out.constant_array(tableau.times, F64)
        self.slopes = groups.reserve(self.dtype, self.n * len(self.rows))
        self.stage = groups.reserve(self.dtype, self.n)

    @property
    def operands(self) -> list[Node]:
        """The nodes that are computed before the loop, and that each stage reads."""
        t, dt, h, y, _, field = self.arguments
        uses_time = any(node.op == "stage" and node.value == 0 for node in self.field_nodes)
        clock = (t, dt) if uses_time else ()
        read = itertools.chain(clock, h, y, field, *(node.args for node in self.field_nodes))
        return [node for node in read if node.index not in self.in_stages]

    def begin(self) -> None:
        """Emit one group's way into the loop. The loop's arguments must have been emitted."""
        self.groups.remember(self.operands)
        slopes = self.groups.address(self.slopes)
        for i, node in enumerate(self.arguments.f):
            self._store(self.out.value(node), slopes, i)

    def run(self) -> None:
        """Emit the loop over the stages."""
        out = self.out
        label = out.new_label("stages")
        out.begin_loop(label)
        next_row = f"%{label}.row"
        row = out.assign(f"phi i64 [0, %{label}.in], [{next_row}, %{label}.next]")
        out.append(f"{next_row} = add i64 {row}, 1")
        offset = out.assign(f"mul i64 {next_row}, {self.n}")
        with self.groups.each():
            sums = self._sums_by_row(row) if self.is_unrolled else self._sums_in_loops(row)
            stage = self._stage_from(row, sums)
            new_slope = out.address(self.vector, self.groups.address(self.slopes), offset)
            self._evaluate_field(row, stage, new_slope)
        out.begin_block(f"{label}.next")
        has_more = out.assign(f"icmp slt i64 {next_row}, {self.n_stages}")
        out.branch(has_more, label, f"{label}.end", next_block=f"{label}.end")

    def finish(self, part: Node) -> str:
        """Emit one group's value of a `part` node, and return its name."""
        result, i = divmod(part.value, self.n)
        if result == 0:
            return self._load(self.groups.address(self.stage), i)
        if result == 1:
            return self._load(self.groups.address(self.slopes), self.n_stages * self.n + i)
        return self._unrolled_sums(self.rows[-1], range(i, i + 1))[0]

    def _unrolled_sums(self, weights: Sequence[float], components: Sequence[int]) -> list[str]:
        """Emit `weights @ slopes` for some components, with an instruction for each term."""
        out = self.out
        slopes = self.groups.address(self.slopes)
        sums = ["zeroinitializer"] * len(components)
        for column, weight in enumerate(weights):
            if weight:
                factor = out.constant(weight, self.dtype)
                sums = [
                    out.fma(self.dtype, factor, self._load(slopes, column * self.n + i), old_sum)
                    for i, old_sum in zip(components, sums, strict=True)
                ]
        return sums

    def _sums_by_row(self, row: str) -> list[str]:
        """Emit the sums of a row as a choice among blocks, of which each serves one row."""
        out = self.out
        label = out.new_label("row")
        blocks = [f"{label}.{number}" for number in range(self.n_stages)]
        out.switch(row, blocks)
        by_row = []
        for block, weights in zip(blocks, self.rows, strict=False):
            is_last = block == blocks[-1]
            wanted = [i for i in range(self.n) if is_last or i in self.read_components]
            with out.block(block, then=f"{label}.end"):
                sums = dict(zip(wanted, self._unrolled_sums(weights, wanted), strict=True))
            by_row.append([sums.get(i, "zeroinitializer") for i in range(self.n)])
        out.append(f"{label}.end:")
        return [out.phi(self.vector, choices, blocks) for choices in zip(*by_row, strict=True)]

    def _sums_in_loops(self, row: str) -> list[str]:
        """Emit the sums of a row as loops over its weights."""
        first_term = self._entry(self.row_starts, I64, row)
        end_term = self._entry(self.row_starts, I64, self.out.assign(f"add i64 {row}, 1"))
        sums = []
        n_loops = -(-self.n // self.sums_at_once)  # rounded up
        for components in np.array_split(np.arange(self.n), n_loops):
            sums += self._weighted_sums(components.tolist(), first_term, end_term)
        return sums

    def _weighted_sums(self, components: list[int], first_term: str, end_term: str) -> list[str]:
        """Emit an inner loop over a row's weights, for as many components as fit in registers."""
        out = self.out
        slopes = self.groups.address(self.slopes)
        label = out.new_label("sum")
        next_term = f"%{label}.term"
        next_sums = [f"%{label}.{i}" for i in components]

        out.begin_loop(label)
        term = out.assign(f"phi i64 [{first_term}, %{label}.in], [{next_term}, %{label}]")
        sums = [
            out.assign(f"phi {self.vector} [zeroinitializer, %{label}.in], [{name}, %{label}]")
            for name in next_sums
        ]
        weight = out.broadcast(self._entry(self.weights, self.dtype, term), self.dtype)
        slope = out.address(self.vector, slopes, self._entry(self.offsets, I64, term))
        for i, old_sum, name in zip(components, sums, next_sums, strict=True):
            new_sum = out.fma(self.dtype, weight, self._load(slope, i), old_sum)
            # This cast does nothing but give the sum the name that its `phi` expects.
            out.append(f"{name} = bitcast {self.vector} {new_sum} to {self.vector}")
        out.append(f"{next_term} = add i64 {term}, 1")
        has_more = out.assign(f"icmp slt i64 {next_term}, {end_term}")
        out.branch(has_more, label, f"{label}.end", next_block=f"{label}.end")
        return next_sums

    def _stage_from(self, row: str, sums: list[str]) -> list[str]:
        """Emit the state of one stage. The last is the solution, and is stored."""
        out = self.out
        _, _, h, y, _, _ = self.arguments
        stage = [
            out.fma(self.dtype, out.value(h[i]), sums[i], out.value(y[i])) for i in range(self.n)
        ]
        with out.when(out.assign(f"icmp eq i64 {row}, {self.n_stages - 1}")):
            for i, value in enumerate(stage):
                self._store(value, self.groups.address(self.stage), i)
        return stage

    def _evaluate_field(self, row: str, stage: list[str], new_slope: str) -> None:
        """Emit the field at a stage. Each slope is stored at once, which frees its register."""
        out = self.out
        t, dt, _, _, _, field = self.arguments
        components_of: dict[Node, list[int]] = defaultdict(list)
        for i, node in enumerate(field):
            components_of[node].append(i)

        def store_slope(node: Node) -> None:
            for i in components_of.pop(node, ()):
                self._store(out.value(node), new_slope, i)

        for node in self.field_nodes:
            if node.op != "stage":
                out.compute(node)
            elif node.value == 0:
                fraction = out.broadcast(self._entry(self.times, F64, row), F64)
                out.names[node.index] = out.fma(F64, fraction, out.value(dt), out.value(t))
            else:
                out.names[node.index] = stage[node.value - 1]
            store_slope(node)
        for node in list(components_of):  # These slopes are the same at every stage.
            store_slope(node)

    def _entry(self, constants: str, dtype: np.dtype, index: str) -> str:
        return self.out.load_element(scalar_type(dtype), constants, index)

    def _load(self, vectors: str, index: int) -> str:
        address = self.out.address(self.vector, vectors, index)
        return self.out.load(self.vector, address, self.align)

    def _store(self, value: str, vectors: str, index: int) -> None:
        address = self.out.address(self.vector, vectors, index)
        self.out.store(self.vector, value, address, self.align)
