"""The end of an iteration: the order of its last nodes and of its stores, and their instructions.

A CPU's kernel and a GPU's share this. Each says through a `Memory` where its values go.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from .branches import Branch, find_branches
from .emit import Emitter
from .graph import Node
from .lowering import Body

Store = tuple[tuple[str, str, int], Node]
"""A scalar of a member's state, as its array's kind and name and its position, and its value."""

Work = Node | Branch


@dataclass
class _Turn:
    """One node or branch, with the stores that go with it."""

    work: Work
    stores: list[Store] = field(default_factory=list)
    """These follow it. A result is stored as soon as it is known and the value that it replaces is
    no longer needed. That frees its register."""
    stores_within: list[Store] = field(default_factory=list)
    """These end a branch. Where it is skipped, their old values stand."""
    read_first: list[Node] = field(default_factory=list)
    """The old values that `stores_within` replace, if they are needed later."""
    lasting_choices: list[Node] = field(default_factory=list)
    """The choices of a branch that are read after it."""


class Memory(Protocol):
    """What a kernel's loop does for the end of an iteration. Each method emits instructions."""

    def compute(self, node: Node) -> None:
        """Compute a node whose arguments have been computed."""

    def holds_for_any(self, condition: Node) -> str:
        """Return the scalar that tells whether a condition holds for any member at hand."""

    def store(self, kind: str, name: str, position: int, node: Node) -> None:
        """Store one scalar of each member's state."""

    def write_output(self, name: str) -> None:
        """Carry out the body's write to an output, whose values have been computed."""


class Ending:
    """The nodes that read the old state and give the new one, in the order of computing."""

    def __init__(self, body: Body, nodes: list[Node], *, keeps_order: bool) -> None:
        """A Taylor step `keeps_order`, as the recurrences of its series are in a good one."""
        self._done = body.done
        self._turns = [_Turn(work) for work in _in_order(body, nodes, keeps_order=keeps_order)]
        self._last_stores = _schedule_stores(body, self._turns)

    def emit(self, out: Emitter, memory: Memory) -> None:
        """Emit all nodes, stores and writes. The body's `done` can be read afterwards."""
        for turn in self._turns:
            if isinstance(turn.work, Branch):
                _emit_branch(out, memory, turn.work, turn)
            else:
                memory.compute(turn.work)
            _emit_stores(out, memory, turn.stores)
        out.value(self._done)
        _emit_stores(out, memory, self._last_stores)


def _emit_stores(out: Emitter, memory: Memory, stores: list[Store]) -> None:
    for _, node in stores:
        out.value(node)  # It may be an old value that one of these stores replaces.
    for place, node in stores:
        memory.store(*place, node)


def _emit_branch(out: Emitter, memory: Memory, branch: Branch, turn: _Turn) -> None:
    is_needed = memory.holds_for_any(branch.condition)
    for node in turn.read_first:
        out.value(node)
    if_skipped = [out.value(choice.args[2]) for choice in turn.lasting_choices]
    # What is first read inside the branch cannot be used after it.
    names_before = dict(out.names)
    with out.when(is_needed) as ways:
        for node in branch.nodes:
            memory.compute(node)
        _emit_stores(out, memory, turn.stores_within)
        if branch.output is not None:
            memory.write_output(branch.output)
    if_run = out.names
    out.names = names_before
    for choice, skipped in zip(turn.lasting_choices, if_skipped, strict=True):
        values = (if_run[choice.index], skipped)
        out.names[choice.index] = out.phi(out.type(choice.dtype), values, ways)


def _in_order(body: Body, nodes: list[Node], *, keeps_order: bool) -> list[Work]:
    """Return the nodes, gathered into branches where they can be, in the order of computing."""
    branches = find_branches(body, nodes)
    work_of: dict[int, Work] = {node.index: node for node in nodes}
    work_of |= {node.index: branch for branch in branches for node in branch.nodes}
    wanted = nodes if keeps_order else [node for node in body.results() if node.index in work_of]
    goals = {work_of[node.index] for node in wanted} | set(branches)
    in_order = sorted(goals, key=lambda work: _place(work)[1:] if keeps_order else _place(work))
    return _depth_first(in_order, work_of)


def _place(work: Work) -> tuple[bool, int, str]:
    """Return what goals are sorted by. Branches go first, as few values should live across them."""
    if isinstance(work, Node):
        return True, work.index, ""
    return False, max(node.index for node in (work.condition, *work.results)), work.output or ""


def _depth_first(goals: list[Work], work_of: Mapping[int, Work]) -> list[Work]:
    """Return the goals and all they need, each just before its first use, so that few are alive."""
    order: dict[Work, None] = {}
    begun: set[Work] = set()
    stack = [(work, False) for work in reversed(goals)]
    while stack:
        work, has_arguments = stack.pop()
        if has_arguments:
            order[work] = None
        elif work not in order:
            assert work not in begun, "two branches may not need each other"
            begun.add(work)
            stack.append((work, True))
            needed = sorted(arg.index for arg in work.args if arg.index in work_of)
            stack += [(work_of[index], False) for index in needed]
    return list(order)


def _schedule_stores(body: Body, turns: list[_Turn]) -> list[Store]:
    """Give each change of the state to one of the turns, and return those that must come last."""
    changes = [
        (("state", name, position), node)
        for name, values in body.state.items()
        for position, node in enumerate(values)
        if not _is_input(node, ("state", name, position))
    ]
    turn_of = {node.index: i for i, turn in enumerate(turns) for node in _nodes_of(turn.work)}
    # A value that is a result as it stands is read at the very end.
    at_end = len(turns)
    last_read = {arg: i for i, turn in enumerate(turns) for arg in turn.work.args}
    last_read |= {node: at_end for _, node in changes if node.index not in turn_of}
    last_read[body.done] = at_end
    old_values = {node.value: node for node in last_read if node.op == "input"}

    last_stores: list[Store] = []
    for place, node in changes:
        made = turn_of.get(node.index, at_end)
        old_value = old_values.get(place)
        needed_until = last_read[old_value] if old_value is not None else 0
        is_choice = made < at_end and isinstance(turns[made].work, Branch)
        if is_choice and node.args[2] is old_value:
            turns[made].stores_within.append((place, node))
            turns[made].read_first += [node.args[2]] if needed_until > made else []
            continue
        stored = max(made, needed_until)
        (turns[stored].stores if stored < at_end else last_stores).append((place, node))
        last_read.setdefault(node, stored)

    for turn in turns:
        if isinstance(turn.work, Branch) and turn.work.output is None:
            turn.lasting_choices = [node for node in turn.work.results if node in last_read]
    return last_stores


def _is_input(node: Node, place: tuple[str, str, int]) -> bool:
    return node.op == "input" and node.value == place


def _nodes_of(work: Work) -> Iterable[Node]:
    return [work] if isinstance(work, Node) else work.nodes
