"""The order in which a Runge–Kutta stage computes the field.

A core looks only a few instructions ahead, so independent chains must lie side by side for it to
overlap them. But each chain keeps values alive, and too many of those overflow the registers.
"""

from collections.abc import Container, Sequence

from .graph import Node, needed_by

_COMPONENTS_IN_A_TILE = 8
"""So many sums keep a core's multipliers busy, and leave half of 16 registers for their terms."""

_MAX_INTERLEAVED_NODES = 250
_MAX_INTERLEAVED_NODES_FOR_A_COMPONENT = 64
"""A tile that is larger than both of these allow has too many chains, and keeps its own order."""

# Roughly how many cycles pass before the result of an operation is ready.
_LATENCIES = {"div": 24, "sqrt": 30, "lookup": 24, "estimate": 8, "neg": 1, "select": 1}
_USUAL_LATENCY = 4


def field_order(slopes: Sequence[Node], in_stages: Container[int]) -> list[Node]:
    """Return the nodes that each stage computes for these slopes, in a good order.

    The slopes are taken a *tile* of a few at a time. In a product with a dense matrix, a tile's
    sums then stay in registers, and each state is loaded once for all of them.
    """
    ordered: dict[int, Node] = {}
    for first in range(0, len(slopes), _COMPONENTS_IN_A_TILE):
        tile = slopes[first : first + _COMPONENTS_IN_A_TILE]
        nodes = [node for node in needed_by(tile, known=ordered) if node.index in in_stages]
        most = max(_MAX_INTERLEAVED_NODES, _MAX_INTERLEAVED_NODES_FOR_A_COMPONENT * len(tile))
        if len(nodes) <= most:
            nodes = _interleaved(nodes)
        ordered |= {node.index: node for node in nodes}
    return list(ordered.values())


def _interleaved(nodes: list[Node]) -> list[Node]:
    """Order `nodes` by the earliest cycle at which each could start."""
    starts: dict[int, int] = {}
    ends: dict[int, int] = {}
    for node in nodes:
        starts[node.index] = max((ends.get(arg.index, 0) for arg in node.args), default=0)
        ends[node.index] = starts[node.index] + _LATENCIES.get(node.op, _USUAL_LATENCY)
    return sorted(nodes, key=lambda node: starts[node.index])
