"""The order in which a CPU kernel computes a body's nodes."""

from dataclasses import dataclass

from .ending import Ending
from .graph import Node, needed_by
from .lowering import Body
from .optimise import varying
from .stage_loop import inside_stages


@dataclass(frozen=True)
class Phases:
    """A body's nodes, by when they are computed. Each list is in the order of computing."""

    shared: list[Node]
    """Those that are the same for all members, as they depend on the tables alone."""
    constant: list[Node]
    """Those that stay the same until a lane is refilled."""
    before: list[Node]
    """Those that the Runge–Kutta stages need."""
    stages: Node | None
    after: Ending
    """All others."""
    lasting: set[int]
    """The indices of the nodes that a later phase reads."""


def phases_of(body: Body) -> Phases:
    """Divide the nodes of a body among the phases of an iteration."""
    nodes = needed_by(body.results())
    in_loop = varying(nodes)
    in_stages = inside_stages(nodes)
    computed = [node for node in nodes if node.op not in ("const", "input", "stages")]
    of_members = _depending_on_members(nodes)
    shared = [node for node in computed if node.index not in of_members]
    of_givens = of_members - in_loop
    constant = [node for node in computed if node.index in of_givens]
    loops = [node for node in nodes if node.op == "stages"]
    assert len(loops) <= 1, "a program takes at most one step in an iteration"

    early = {node.index for node in needed_by(loops)}
    once_in_a_step = in_loop - in_stages
    changing = [node for node in computed if node.index in once_in_a_step]
    before = [node for node in changing if node.index in early]
    after = [node for node in changing if node.index not in early]

    lasting = {node.index for node in body.results()}
    for phase in (shared, constant, before):
        lasting |= _read_elsewhere(phase, nodes)
    ending = Ending(body, after, keeps_order=not loops)
    return Phases(shared, constant, before, loops[0] if loops else None, ending, lasting)


def _depending_on_members(nodes: list[Node]) -> set[int]:
    """Return the indices of the nodes that depend on a member's state or givens."""
    indices: set[int] = set()
    for node in nodes:
        if node.op in ("input", "stage") or any(arg.index in indices for arg in node.args):
            indices.add(node.index)
    return indices


def _read_elsewhere(phase: list[Node], nodes: list[Node]) -> set[int]:
    """Return the indices of those in `phase` that are arguments of `nodes` outside it."""
    inside = {node.index for node in phase}
    return inside & {arg.index for node in nodes if node.index not in inside for arg in node.args}
