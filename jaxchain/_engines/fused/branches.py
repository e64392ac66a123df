"""The parts of a body that a kernel skips when none of the members at hand needs them.

There are two kinds. One is the work for a write to an output. The other is the work for the choices
that `_program/seldom` has marked: `select` nodes whose condition is a `seldom` node.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from .graph import Node
from .lowering import Body


@dataclass(eq=False)
class Branch:
    """Nodes that need computing only if `condition` holds in some lane."""

    condition: Node
    output: str | None = None
    """The output that it writes, if any."""
    results: list[Node] = field(default_factory=list)
    """That write's row and values, or else the choices. Skipped, each is its last argument."""
    nodes: list[Node] = field(default_factory=list)
    """The choices, and all nodes that only this branch needs."""

    @property
    def args(self) -> list[Node]:
        """The nodes from outside that it reads."""
        inside = {node.index for node in self.nodes}
        read = [self.condition, *self.results, *(arg for node in self.nodes for arg in node.args)]
        return list({node.index: node for node in read if node.index not in inside}.values())


def find_branches(body: Body, nodes: list[Node]) -> list[Branch]:
    """Return the branches among `nodes`, which are the last to be computed in an iteration."""
    branches = _branches_of_choices(nodes)
    branch_of_choice = {node.index: branch for branch in branches for node in branch.results}
    # These are the branches that need each node, with None for all the rest of the body.
    needers: dict[int, set[Branch | None]] = defaultdict(set)
    for name, write in body.writes.items():
        branches.append(Branch(write.when, name, [write.row, *write.values]))
        needers[write.when.index].add(None)
        for node in branches[-1].results:
            needers[node.index].add(branches[-1])
    for node in (body.done, *(node for values in body.state.values() for node in values)):
        needers[node.index].add(None)

    for node in reversed(nodes):
        if node.index in branch_of_choice:
            owner: Branch | None = branch_of_choice[node.index]
            arg_needers = [None, owner, None]
        else:
            owner = needers[node.index].pop() if len(needers[node.index]) == 1 else None
            arg_needers = [owner] * len(node.args)
        if owner is not None:
            owner.nodes.append(node)
        for arg, needer in zip(node.args, arg_needers, strict=True):
            needers[arg.index].add(needer)
    for branch in branches:
        branch.nodes.reverse()
    return branches


def _branches_of_choices(nodes: list[Node]) -> list[Branch]:
    """Return a branch for each marked condition, with its choices but not yet its nodes.

    A choice that depends on another by the same condition must come after the branch, and stays an
    ordinary node.
    """
    branches: dict[int, Branch] = {}
    # For each node, the conditions of the choices that it depends on.
    comes_after: dict[int, frozenset[int]] = defaultdict(frozenset)
    for node in nodes:
        earlier = frozenset[int]().union(*(comes_after[arg.index] for arg in node.args))
        is_marked = node.op == "select" and node.args[0].op == "seldom"
        if is_marked and (condition := node.args[0]).index not in earlier:
            branches.setdefault(condition.index, Branch(condition)).results.append(node)
            earlier |= {condition.index}
        comes_after[node.index] = earlier
    return list(branches.values())
