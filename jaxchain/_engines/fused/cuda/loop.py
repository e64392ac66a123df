"""The GPU kernel's IR: a program's body in a loop, with one member for each thread.

    void kernel(ptr queue, ptr finished, i64 waiting, i64 budget, arrays...)

Thread `i` of the first `waiting` runs the member `queue[i]` for up to `budget` iterations, and
sets `finished[i]`. The arrays are those of `layout(program)`, each as a pointer and its entry in
`checked_lengths`.

The state and the givens have the axes `[member // TILE, position, member % TILE]`. So the accesses
of neighbouring threads are coalesced, and a position is a constant offset that takes no register.
Those threads seldom write the same row of an output, so the outputs keep the host's layout.

Registers are what a thread is short of, and most choices here serve to save them.
"""

import numpy as np

from ...._program.base import Program
from ..arrays import layout
from ..emit import Emitter
from ..ending import Ending
from ..graph import BOOL, Node, needed_by
from ..groups import OneGroup
from ..ir import FunctionBuilder, memory_type
from ..lowering import Body
from ..optimise import body_for
from ..stage_loop import StageLoop, inside_stages
from ..target import Target

ARCHITECTURES = (50, 60, 70, 75, 80, 86, 89, 90)
"""The compute capabilities to write PTX for. The driver compiles it for any later device too."""

TILE = 32
"""The members whose values lie side by side in memory, which are as many as a warp has threads."""

_REGISTER_BITS = 4096
"""What `stage_loop` is told. Any width that holds a scalar lets it give each sum one register."""

_MEMBER = -1
"""The thread's member is kept among the names of nodes under this index, so a branch scopes it."""

_PARAMETERS = "ptr %queue, ptr %finished, i64 %waiting, i64 %budget"


def gpu_target(capability: int) -> Target:
    """Return the newest target that a device of this compute capability can run."""
    newest = max(architecture for architecture in ARCHITECTURES if architecture <= capability)
    return Target("nvptx64-nvidia-cuda", f"sm_{newest}", "")


def gpu_kernel_ir(program: Program, target: Target) -> str:
    """Return the LLVM module whose function `kernel` runs `program`."""
    return _KernelBuilder(program, body_for(program, target)).build()


def to_ptx(ir: str, target: Target) -> str:
    """Translate LLVM IR to PTX, the assembly language that NVIDIA's driver takes."""
    machine = target.machine()
    return machine.emit_assembly(target.module(ir, machine))


def begin_thread(out: FunctionBuilder, n_threads: str) -> None:
    """Emit the thread's number as `%thread`. A thread beyond `n_threads` goes to block `exit`."""
    block, block_size, thread_in_block = (
        out.assign(f"zext i32 {out.call('i32', f'llvm.nvvm.read.ptx.sreg.{name}.x')} to i64")
        for name in ("ctaid", "ntid", "tid")
    )
    first_thread = out.assign(f"mul i64 {block}, {block_size}")
    out.append(f"%thread = add i64 {first_thread}, {thread_in_block}")
    has_work = out.assign(f"icmp slt i64 %thread, {n_threads}")
    out.branch(has_work, "begin", "exit", next_block="begin")


class _KernelBuilder:
    """The writer of one GPU kernel.

    A member's state stays in memory, and so in the cache. What is needed both before and after
    the Runge–Kutta stages is read and computed twice, which leaves the registers to the stages.
    """

    def __init__(self, program: Program, body: Body) -> None:
        self.program = program
        self.body = body
        self.out = Emitter(1, self._fetch)
        # The array with the number `i` has the parameters `%array{i}` and `%length{i}`.
        self.array_numbers = {key: number for number, key in enumerate(layout(program))}
        self.loops: dict[int, StageLoop] = {}  # by the index of each `stages` node
        # The nodes that were read from memory and are still there, by their place in it.
        self.rereadable: dict[object, Node] = {}
        self.overwritten: set[object] = set()

    def build(self) -> str:
        """Emit the whole kernel, and return its module."""
        out = self.out
        begin_thread(out, "%waiting")
        is_done = self._loop()
        flag = out.assign(f"zext i1 {is_done} to i8")
        out.store("i8", flag, out.address("i8", "%finished", "%thread"))

        out.begin_block("exit")
        out.append("ret void")
        arrays = "".join(f", ptr %array{i}, i64 %length{i}" for i in self.array_numbers.values())
        return out.module(f"define ptx_kernel void @kernel({_PARAMETERS}{arrays})")

    def _loop(self) -> str:
        """Iterate until the member is done or the budget is spent. Return whether it is done."""
        out = self.out
        results = self.body.results()
        stage_results = [node for node in needed_by(results) if node.op == "part"]
        out.append("%iterations = trunc i64 %budget to i32")
        out.begin_block("step")
        out.append("%left = phi i32 [%iterations, %begin], [%later, %latch]")
        self._read_member()
        self._stages(needed_by(stage_results))

        # All other values are forgotten, so that none of them has to outlive the stages.
        out.names = {}
        self._read_member()
        rest = needed_by(results, known={node.index for node in stage_results})
        computed = [node for node in rest if node.op not in ("input", "const")]
        Ending(self.body, computed, keeps_order=not stage_results).emit(out, self)
        is_done = out.value(self.body.done)

        out.append("br label %latch\nlatch:\n%later = sub i32 %left, 1")
        is_budget_spent = out.assign("icmp sle i32 %later, 0")
        must_retire = out.assign(f"or i1 {is_done}, {is_budget_spent}")
        out.branch(must_retire, "retire", "step", next_block="retire")
        return is_done

    def _stages(self, nodes: list[Node]) -> None:
        """Emit `nodes`, which are the Runge–Kutta stages and all that those need."""
        out = self.out
        in_stages = inside_stages(nodes)
        loops = self.loops
        for node in nodes:
            if node.op == "stages":
                loops[node.index] = StageLoop(out, node, OneGroup(out), _REGISTER_BITS)
                loops[node.index].begin()
                loops[node.index].run()
            elif node.op != "part" and node.index not in in_stages:
                out.compute(node)

    def _read_member(self) -> None:
        """Read the thread's member from the queue again.

        The load is volatile. Otherwise LLVM would compute every address early, and they would
        hold registers all through the step.
        """
        out = self.out
        address = out.address("i32", "%queue", "%thread")
        member = out.assign(f"load volatile i32, ptr {address}")
        out.names[_MEMBER] = out.assign(f"zext i32 {member} to i64")

    def _forget_reads(self) -> None:
        """Let go of all that can be read again. To the compilers, the member may have changed."""
        for node in self.rereadable.values():
            self.out.names.pop(node.index, None)
        self._read_member()

    def compute(self, node: Node) -> None:
        """This and the next three methods are those of `ending.Memory`."""
        self.out.compute(node)

    def holds_for_any(self, condition: Node) -> str:
        self._forget_reads()  # so that fewer registers are held across the branch
        return self.out.value(condition)

    def store(self, kind: str, name: str, position: int, node: Node) -> None:
        """Store a node as one scalar of the thread's member."""
        self.rereadable.pop((kind, name, position), None)
        self.overwritten.add((kind, name, position))
        self._store(node, self._address(node.dtype, kind, name, position))

    def write_output(self, name: str) -> None:
        """Store a row of an output, if it is within range."""
        out = self.out
        write = self.body.writes[name]
        number = self.array_numbers["outputs", name]
        # The comparison is unsigned, so it drops a negative row too.
        row = out.assign(f"sext i32 {out.value(write.row)} to i64")
        with out.when(out.assign(f"icmp ult i64 {row}, %length{number}")):
            earlier_rows = out.assign(f"mul i64 {out.names[_MEMBER]}, %length{number}")
            row = out.assign(f"add i64 {earlier_rows}, {row}")
            row_start = out.assign(f"mul i64 {row}, {len(write.values)}")
            for i, node in enumerate(write.values):
                index = out.assign(f"add i64 {row_start}, {i}")
                self._store(node, out.address(memory_type(node.dtype), f"%array{number}", index))

    def _store(self, node: Node, address: str) -> None:
        value = self.out.value(node)
        if node.dtype == BOOL:
            value = self.out.assign(f"zext i1 {value} to i8")
        self.out.store(memory_type(node.dtype), value, address)

    def _fetch(self, node: Node) -> str:
        if node.op == "load":
            return self._read_table(node)
        if node.op == "read":
            number = self.array_numbers["outputs", node.value[0]]
            width = self.program.outputs[node.value[0]].size
            member = self.out.names[_MEMBER]
            return self.out.read_rows(node, f"%array{number}", width, member, f"%length{number}")
        if node.op == "part":
            self.rereadable[node.index] = node
            return self.loops[node.args[0].index].finish(node)
        assert node.value not in self.overwritten, "an old value must be read before its store"
        self.rereadable[node.value] = node
        return self._read_input(node)

    def _read_table(self, node: Node) -> str:
        """Emit a `load` node."""
        out = self.out
        number = self.array_numbers["tables", node.value]
        length = out.assign(f"trunc i64 %length{number} to i32")
        last = out.assign(f"sub i32 {length}, 1")
        return out.gather(node.dtype, f"%array{number}", out.value(node.args[0]), "i32", last)

    def _read_input(self, node: Node) -> str:
        value = self.out.load(memory_type(node.dtype), self._address(node.dtype, *node.value))
        return self.out.assign(f"icmp ne i8 {value}, 0") if node.dtype == BOOL else value

    def _address(self, dtype: np.dtype, kind: str, name: str, position: int) -> str:
        """Return the address of one scalar of the thread's member."""
        out = self.out
        member = out.names[_MEMBER]
        item_type = memory_type(dtype)
        width = getattr(self.program, kind)[name].size
        first_of_tile = out.assign(f"and i64 {member}, {-TILE}")
        gap = out.assign(f"mul i64 {first_of_tile}, {width - 1}")
        index = out.assign(f"add i64 {gap}, {member}")
        first = out.address(item_type, f"%array{self.array_numbers[kind, name]}", index)
        return out.address(item_type, first, position * TILE)
