"""The CPU kernel's IR: a program's body in a loop, with one member in each SIMD lane.

    void kernel(ptr arrays, ptr lengths, ptr queue, i64 count, ptr finished, i64 budget)

`arrays` points to the arrays of `layout(program)`, and `lengths` to their `checked_lengths`.
The kernel takes members from the `count` in `queue`, and marks in `finished` those that end.
After `budget` iterations it stores the others as they stand. It overwrites the queue.

Members need very different numbers of steps. If a vector of them had to end together, most lanes
would wait for the slowest. So a lane is refilled as soon as its member is done. The lanes come in
`groups`, and each of these blocks runs for all groups before the next begins:

    refill:   give each idle lane the next member of the queue, and compute what depends on the
              members' givens alone
    before:   run the body up to its Runge–Kutta stages
    stages:   see `stage_loop`
    after:    run the rest of the body, but for `branches` that no lane needs, and
              store the members that leave their lanes

Once the queue is empty, an idle lane goes on computing with whatever it holds. Nothing of that
reaches the arrays, but no instruction may trap on it. When the last members would fit into fewer
groups, they all return to the queue, and are packed anew.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from ..._program.base import Program
from .arrays import layout
from .emit import Emitter
from .graph import BOOL, I32, I64, Node, needed_by
from .groups import Frames
from .ir import CACHE_LINE_BYTES, memory_type
from .lowering import Body
from .phases import phases_of
from .stage_loop import StageLoop
from .target import Shape, Target

_PARAMETERS = "ptr %arrays, ptr %lengths, ptr %queue, i64 %count, ptr %finished, i64 %budget"

_MANY_NUMBERS = 64
"""A body with more constants than this keeps them in a pool. Fewer can stay in registers."""

# The bits of the floating-point control registers that make subnormal numbers zero.
_X86_FLUSH_TO_ZERO = 1 << 15
_X86_DENORMALS_ARE_ZERO = 1 << 6
_ARM_FLUSH_TO_ZERO = 1 << 24


def cpu_kernel_ir(program: Program, body: Body, target: Target, shape: Shape) -> str:
    """Return the LLVM module whose function `kernel` runs `body` for many members at once."""
    return _KernelBuilder(program, body, target, shape).build()


class _KernelBuilder:
    """The writer of one CPU kernel.

    Each array of a member has a slot in a group's frame, with one vector for each of its scalars.
    A set of lanes is a mask: an integer with one bit for each lane. A frame also holds the member
    in each lane, and the mask of the lanes that hold one. The loop's own variables are:

    - `%queued`: the length of the queue.
    - `%taken`: how many members have been taken from the queue.
    - `%running`: how many members are in the lanes.
    - `%returned`: how many members have been put back into the queue.
    - `%left`: how many iterations remain of the budget.
    - `%row`: the row of an output that each lane is about to write.
    """

    def __init__(self, program: Program, body: Body, target: Target, shape: Shape) -> None:
        self.program = program
        self.body = body
        self.target = target
        self.lanes = shape.lanes
        self.phases = phases_of(body)
        self.stages: StageLoop | None = None
        numbers = [node for node in needed_by(body.results()) if node.is_const]
        has_many_numbers = sum(node.dtype.kind == "f" for node in numbers) > _MANY_NUMBERS
        self.out = Emitter(self.lanes, self._fetch, pools=has_many_numbers)
        self.frames = Frames(self.out, shape.groups, has_mask_registers=target.has_mask_registers)
        self.mask_type = f"i{self.lanes}"
        self.members = self.frames.reserve(I64, 1)
        self.active = self.frames.reserve(I64, 1)
        # These three are indexed by an array's kind and name.
        self.slots: dict[tuple[str, str], int] = {}
        self.arrays: dict[tuple[str, str], str] = {}
        self.lengths: dict[tuple[str, str], str] = {}

    def build(self) -> str:
        """Emit the whole kernel, and return its module."""
        out = self.out
        self._allocate_slots()
        self._allocate_variables()
        with self._subnormals_flushed():
            self._loop()
        out.append("ret void")
        self.frames.allocate()
        # Without this width, LLVM may split the widest vectors in two.
        attributes = f'nounwind "min-legal-vector-width"="{self.target.register_bits}"'
        return out.module(f"define void @kernel({_PARAMETERS}) {attributes}")

    def _allocate_slots(self) -> None:
        """Read each array's address and length, and give all but the tables a slot."""
        out = self.out
        for number, (kind, name) in enumerate(layout(self.program)):
            self.arrays[kind, name] = out.load_element("ptr", "%arrays", number)
            self.lengths[kind, name] = out.load_element("i64", "%lengths", number)
            if kind != "tables":
                spec = getattr(self.program, kind)[name]
                self.slots[kind, name] = self.frames.reserve(spec.dtype, spec.size)

    def _allocate_variables(self) -> None:
        """Reserve the loop's own variables, and fill the slots with zeros."""
        out = self.out
        out.at_entry(f"%row = alloca [{self.lanes} x i32], align {CACHE_LINE_BYTES}")
        for name in ("%queued", "%taken", "%running", "%returned", "%left"):
            out.at_entry(f"{name} = alloca i64")
        out.store("i64", "%count", "%returned")
        out.store("i64", "%budget", "%left")
        self.frames.use("%count")
        n_bytes = ("i64", str(self.frames.reserve(I64, 0)))
        with self.frames.each():
            frame = ("ptr", self.frames.address(0))
            is_volatile = ("i1", "false")
            out.call("void", "llvm.memset.p0.i64", frame, ("i8", "0"), n_bytes, is_volatile)

    def _loop(self) -> None:
        """Emit the blocks that the module's docstring describes."""
        out = self.out
        with self.frames.each():
            self._compute_and_remember(self.phases.shared)
        out.begin_block("pack")
        count = out.load("i64", "%returned")
        out.store("i64", count, "%queued")
        for name in ("%taken", "%running", "%returned"):
            out.store("i64", "0", name)
        n_groups = self.frames.use(count)
        lanes_of_fewer = out.assign(f"mul i64 {out.assign(f'sub i64 {n_groups}, 1')}, {self.lanes}")
        out.branch(out.assign(f"icmp eq i64 {count}, 0"), "exit", "refill", next_block="refill")

        with self.frames.each():
            self._refill()
        running = out.load("i64", "%running")
        out.branch(out.assign(f"icmp eq i64 {running}, 0"), "exit", "step", next_block="step")

        is_budget_spent = out.assign(f"icmp sle i64 {self._add('%left', '-1')}, 0")
        # A lane can be idle after the refill only if the queue is empty.
        fits_fewer = out.assign(f"icmp sle i64 {running}, {lanes_of_fewer}")
        all_leave = out.assign(f"or i1 {is_budget_spent}, {fits_fewer}")
        self._up_to_the_stages()
        with self.frames.each():
            self.phases.after.emit(out, self)
            self._retire(self._lanes_where(self.body.done), all_leave)
        out.branch(all_leave, "emptied", "refill", next_block="emptied")
        out.branch(is_budget_spent, "exit", "pack", next_block="exit")

    def _refill(self) -> None:
        """Load the next members of the queue into a group's idle lanes."""
        out = self.out
        mask_type = self.mask_type
        active_address = self.frames.address(self.active)
        idle = out.assign(f"xor {mask_type} {out.load(mask_type, active_address)}, -1")
        has_room = out.assign(f"icmp ne {mask_type} {idle}, 0")
        with out.when(out.assign(f"and i1 {has_room}, {self._is_any_waiting()}")):
            with self._for_each_lane(idle) as lane, out.when(self._is_any_waiting()):
                member = out.load_element("i64", "%queue", out.load("i64", "%taken"))
                out.store("i64", member, self._member_address(lane))
                self._add("%taken", "1")
                self._add("%running", "1")
                for kind in ("state", "given"):
                    for name in getattr(self.program, kind):
                        self._copy(kind, name, lane, member, into_lane=True)
                lane_bit = out.assign(f"shl i64 1, {lane}")
                if mask_type != "i64":
                    lane_bit = out.assign(f"trunc i64 {lane_bit} to {mask_type}")
                active = out.load(mask_type, active_address)
                active = out.assign(f"or {mask_type} {active}, {lane_bit}")
                out.store(mask_type, active, active_address)
            self._compute_and_remember(self.phases.constant)

    def _is_any_waiting(self) -> str:
        out = self.out
        return out.assign(f"icmp slt i64 {out.load('i64', '%taken')}, {out.load('i64', '%queued')}")

    def _compute_and_remember(self, nodes: list[Node]) -> None:
        """Emit the nodes of one phase, and keep those that a later phase reads."""
        for node in nodes:
            self.out.compute(node)
            if node.index in self.phases.lasting:
                self.frames.remember([node])

    def _up_to_the_stages(self) -> None:
        """Emit an iteration's Runge–Kutta stages and what comes before them, if it has any."""
        if self.phases.stages is None:
            return
        stages = StageLoop(self.out, self.phases.stages, self.frames, self.target.register_bits)
        with self.frames.each():
            self._compute_and_remember(self.phases.before)
            stages.begin()
        stages.run()
        self.stages = stages

    def compute(self, node: Node) -> None:
        """This and the next three methods are those of `ending.Memory`."""
        if node.op == "part" and self.stages is not None:
            self.out.names[node.index] = self.stages.finish(node)
        else:
            self.out.compute(node)

    def holds_for_any(self, condition: Node) -> str:
        return self.out.assign(f"icmp ne {self.mask_type} {self._lanes_where(condition)}, 0")

    def store(self, kind: str, name: str, position: int, node: Node) -> None:
        """Store one scalar of an array in its slot, for all lanes."""
        out = self.out
        dtype = getattr(self.program, kind)[name].dtype
        if node.dtype != dtype:
            raise TypeError(f"the program gives {name} the type {node.dtype}, but declares {dtype}")
        stored_type = out.vector_of(memory_type(dtype))
        value = out.value(node)
        if dtype == BOOL:
            value = out.assign(f"zext {out.type(BOOL)} {value} to {stored_type}")
        address = self._slot_address(dtype, kind, name, position)
        # Most new values are a choice between a result and the old value, which LLVM would turn
        # into a masked store. That is slow without mask registers, and `volatile` forbids it.
        qualifier = "" if self.target.has_mask_registers else "volatile "
        out.store(qualifier + stored_type, value, address, out.alignment(dtype))

    def write_output(self, name: str) -> None:
        """Copy an output's values to its array, for each lane that writes a row within range."""
        out = self.out
        write = self.body.writes[name]
        for position, node in enumerate(write.values):
            self.store("outputs", name, position, node)
        out.store(out.type(I32), out.value(write.row), "%row", align=I32.itemsize)
        n_rows = self.lengths["outputs", name]
        with self._for_each_lane(self._lanes_where(write.when)) as lane:
            row = out.assign(f"sext i32 {out.load_element('i32', '%row', lane)} to i64")
            # The comparison is unsigned, so it drops a negative row too.
            with out.when(out.assign(f"icmp ult i64 {row}, {n_rows}")):
                first_row = out.assign(f"mul i64 {self._member_in(lane)}, {n_rows}")
                flat_row = out.assign(f"add i64 {first_row}, {row}")
                self._copy("outputs", name, lane, flat_row, into_lane=False)

    def _add(self, variable: str, amount: str) -> str:
        """Add to one of the loop's own variables, and return its new value."""
        out = self.out
        value = out.assign(f"add i64 {out.load('i64', variable)}, {amount}")
        out.store("i64", value, variable)
        return value

    def _retire(self, done: str, all_leave: str) -> None:
        """Free the lanes whose members are done, or all lanes. The others rejoin the queue."""
        out = self.out
        mask_type = self.mask_type
        active = self._active_lanes()
        leaving = out.assign(f"select i1 {all_leave}, {mask_type} {active}, {mask_type} {done}")
        with out.when(out.assign(f"icmp ne {mask_type} {leaving}, 0")):
            with self._for_each_lane(leaving) as lane:
                member = self._member_in(lane)
                for name in self.program.state:
                    self._copy("state", name, lane, member, into_lane=False)
            with self._for_each_lane(done) as lane:
                out.store("i8", "1", out.address("i8", "%finished", self._member_in(lane)))
                self._add("%running", "-1")
            with self._for_each_lane(out.assign(f"xor {mask_type} {leaving}, {done}")) as lane:
                place = out.address("i64", "%queue", out.load("i64", "%returned"))
                out.store("i64", self._member_in(lane), place)
                self._add("%returned", "1")
            staying = out.assign(f"xor {mask_type} {active}, {leaving}")
            out.store(mask_type, staying, self.frames.address(self.active))

    def _copy(self, kind: str, name: str, lane: str, row: str, *, into_lane: bool) -> None:
        """Copy between one lane of a slot and one row of its array."""
        out = self.out
        spec = getattr(self.program, kind)[name]
        element_type = memory_type(spec.dtype)
        row_offset = out.assign(f"mul i64 {row}, {spec.size}")
        row_start = out.address(element_type, self.arrays[kind, name], row_offset)
        lane_start = out.address(element_type, self.frames.address(self.slots[kind, name]), lane)
        for i in range(spec.size):
            in_array = out.address(element_type, row_start, i)
            in_slot = out.address(element_type, lane_start, i * self.lanes)
            source = in_array if into_lane else in_slot
            destination = in_slot if into_lane else in_array
            out.store(element_type, out.load(element_type, source), destination)

    def _fetch(self, node: Node) -> str:
        if node.op == "input":
            return self._read_slot(node)
        if node.op == "read":
            return self._read_output(node)
        is_in_table = node.op == "load" and not self.frames.remembers(node)
        return self._read_table(node) if is_in_table else self.frames.recall(node)

    def _read_slot(self, node: Node) -> str:
        """Emit an `input` node."""
        out = self.out
        stored_type = out.vector_of(memory_type(node.dtype))
        address = self._slot_address(node.dtype, *node.value)
        value = out.load(stored_type, address, out.alignment(node.dtype))
        if node.dtype == BOOL:
            return out.assign(f"icmp ne {stored_type} {value}, zeroinitializer")
        return value

    def _read_table(self, node: Node) -> str:
        """Emit a `load` node."""
        out = self.out
        table = ("tables", node.value)
        (index,) = node.args
        last = out.assign(f"sub i64 {self.lengths[table]}, 1")
        if index.is_const:
            # All lanes read the same entry. As in `gather`, it is the last if out of range.
            in_range = out.call("i64", "llvm.umin.i64", ("i64", str(index.value)), ("i64", last))
            entry = out.load_element(memory_type(node.dtype), self.arrays[table], in_range)
            return out.broadcast(entry, node.dtype)
        indices = out.assign(f"sext {out.type(I32)} {out.value(index)} to {out.type(I64)}")
        return out.gather(node.dtype, self.arrays[table], indices, "i64", last)

    def _read_output(self, node: Node) -> str:
        """Emit a `read` node. An idle lane reads the rows of the member that it last held."""
        out = self.out
        name = node.value[0]
        members = out.load(out.type(I64), self.frames.address(self.members), out.alignment(I64))
        width = self.program.outputs[name].size
        key = ("outputs", name)
        return out.read_rows(node, self.arrays[key], width, members, self.lengths[key])

    def _slot_address(self, dtype: np.dtype, kind: str, name: str, position: int) -> str:
        """Return the address of the vector that holds one scalar of an array for all lanes."""
        slot = self.frames.address(self.slots[kind, name])
        return self.out.address(memory_type(dtype), slot, position * self.lanes)

    def _member_in(self, lane: str) -> str:
        return self.out.load("i64", self._member_address(lane))

    def _member_address(self, lane: str) -> str:
        return self.out.address("i64", self.frames.address(self.members), lane)

    def _active_lanes(self) -> str:
        return self.out.load(self.mask_type, self.frames.address(self.active))

    def _lanes_where(self, condition: Node) -> str:
        """Return the mask of the active lanes in which `condition` holds."""
        out = self.out
        mask = out.assign(f"bitcast {out.type(BOOL)} {out.value(condition)} to {self.mask_type}")
        return out.assign(f"and {self.mask_type} {mask}, {self._active_lanes()}")

    @contextlib.contextmanager
    def _for_each_lane(self, mask: str) -> Iterator[str]:
        """Put what the `with` block emits in a loop over the lanes of `mask`, and give the lane.

        The count of trailing zeros finds the lowest lane, and `rest & (rest - 1)` clears it.
        """
        out = self.out
        mask_type = self.mask_type
        label = out.new_label("lanes")
        out.begin_loop(label)
        rest = out.assign(f"phi {mask_type} [{mask}, %{label}.in], [%{label}.rest, %{label}.next]")
        is_empty = out.assign(f"icmp eq {mask_type} {rest}, 0")
        out.branch(is_empty, f"{label}.end", f"{label}.body", next_block=f"{label}.body")
        is_never_zero = ("i1", "true")
        lane = out.call(mask_type, f"llvm.cttz.{mask_type}", (mask_type, rest), is_never_zero)
        if mask_type != "i64":
            lane = out.assign(f"zext {mask_type} {lane} to i64")
        yield lane
        out.begin_block(f"{label}.next")
        rest_minus_one = out.assign(f"sub {mask_type} {rest}, 1")
        out.append(f"%{label}.rest = and {mask_type} {rest}, {rest_minus_one}")
        out.jump(label, next_block=f"{label}.end")

    @contextlib.contextmanager
    def _subnormals_flushed(self) -> Iterator[None]:
        """Treat subnormal numbers as zero in the `with` block, unless the body is a GPU's.

        They are up to a hundred times slower. The thread gets its own mode back afterwards.
        """
        out = self.out
        if self.body.done.graph.keeps_subnormals:
            yield
        elif self.target.family == "x86_64":
            saved = out.assign("alloca i32")
            changed = out.assign("alloca i32")
            out.call("void", "llvm.x86.sse.stmxcsr", ("ptr", saved))
            flags = _X86_FLUSH_TO_ZERO | _X86_DENORMALS_ARE_ZERO
            out.store("i32", out.assign(f"or i32 {out.load('i32', saved)}, {flags}"), changed)
            out.call("void", "llvm.x86.sse.ldmxcsr", ("ptr", changed))
            yield
            out.call("void", "llvm.x86.sse.ldmxcsr", ("ptr", saved))
        elif self.target.family == "aarch64":
            saved = out.call("i64", "llvm.aarch64.get.fpcr")
            changed = out.assign(f"or i64 {saved}, {_ARM_FLUSH_TO_ZERO}")
            out.call("void", "llvm.aarch64.set.fpcr", ("i64", changed))
            yield
            out.call("void", "llvm.aarch64.set.fpcr", ("i64", saved))
        else:
            yield
