"""Rewrites that make a body cheaper: fewer divisions, and fused multiply-adds.

These rewrites change roundings, so they are made here and not by LLVM's fast-math flags. That way
every lane rounds alike, and a member's result does not depend on how the members are batched.
"""

import math
from collections import Counter
from collections.abc import Callable

from ..._program.base import Program
from .elementary.basic import is_nan, normalising_factor
from .graph import F64, Graph, Node, fma, needed_by
from .lowering import Body, lower
from .stage_loop import StageArguments, inside_stages
from .target import Target

Rewrite = Callable[[Node, dict[int, Node]], Node | None]
"""It takes a node of the old graph, and the new node for each earlier old index.

It gives a replacement that is built from the new nodes, or None to have the node copied.
"""


def body_for(program: Program, target: Target) -> Body:
    """Return one iteration of a program, as `target` should compute it."""
    # A GPU cannot be told to count float64's subnormal numbers as zero.
    return optimised(lower(program, keeps_subnormals=target.family == "nvptx64"), target)


def optimised(body: Body, target: Target) -> Body:
    """Return a body that computes the same, to rounding, with less work on `target`."""
    body = _rebuild(body, _factored_derivatives_of_quotients(body))
    body = _rebuild(body, _reciprocals_in_tangents(body))
    if target.has_fma:
        body = _rebuild(body, _corrected_reciprocals(body, target))
    return _rebuild(body, _fused_multiply_adds(body))


def varying(nodes: list[Node]) -> set[int]:
    """Return the indices of the nodes that change from one iteration to the next.

    The others depend on a member's givens alone, so they can be computed before the loop.
    """
    indices: set[int] = set()
    for node in nodes:
        is_state = node.op == "input" and node.value[0] == "state"
        if is_state or node.op == "stage" or any(arg.index in indices for arg in node.args):
            indices.add(node.index)
    return indices


def _rebuild(body: Body, rewrite: Rewrite) -> Body:
    """Copy what `body` needs into a new graph, and offer each node to `rewrite` on the way."""
    graph = Graph(keeps_subnormals=body.done.graph.keeps_subnormals)
    new: dict[int, Node] = {}
    for node in needed_by(body.results()):
        replacement = rewrite(node, new)
        if replacement is None:
            args = tuple(new[arg.index] for arg in node.args)
            replacement = graph.node(node.op, args, node.dtype, node.value)
        new[node.index] = replacement
    return body.with_nodes(new)


def _is_float_division(node: Node) -> bool:
    return node.op == "div" and node.dtype.kind == "f"


def _is_squared_reciprocal(node: Node, b: Node) -> bool:
    """Return whether `node` is `(1/b)*(1/b)`."""
    if node.op != "mul" or node.args[0] is not node.args[1]:
        return False
    factor = node.args[0]
    return factor.op == "div" and factor.args[0].is_number(1) and factor.args[1] is b


def _factored_derivatives_of_quotients(body: Body) -> Rewrite:
    """Return the rewrite of `u/b + v*(1/b)²` as `(u + v*(1/b))*(1/b)`, which saves a division.

    The first form is what JAX makes of the derivative of a quotient `a/b`, with `v = -b'·a`. The
    quotient itself has been computed by then, so `v*(1/b)` is `-b'` times that.
    """
    nodes = needed_by(body.results())
    quotients = {node.args: node for node in nodes if _is_float_division(node)}

    def over(v: Node, b: Node, reciprocal: Node, new: dict[int, Node]) -> Node:
        """Return `v/b`."""
        for a, factor in (v.args, v.args[::-1]) if v.op == "mul" else ():
            if (a, b) in quotients and quotients[a, b].index in new:
                return new[factor.index] * new[quotients[a, b].index]
        return new[v.index] * reciprocal

    def rewrite(node: Node, new: dict[int, Node]) -> Node | None:
        if node.op != "add":
            return None
        for quotient, product in (node.args, node.args[::-1]):
            if quotient.op != "div" or product.op != "mul":
                continue
            u, b = quotient.args
            for square, v in (product.args, product.args[::-1]):
                if _is_squared_reciprocal(square, b):
                    reciprocal = new[square.args[0].index]
                    return (new[u.index] + over(v, b, reciprocal, new)) * reciprocal
        return None

    return rewrite


def _reciprocals_in_tangents(body: Body) -> Rewrite:
    """Return the rewrite of `a/b` as `a*(1/b)` wherever only tangent vectors depend on it.

    The last bit of a tangent vector does not matter, and all of them share the reciprocal.
    """
    only_in_tangents: set[int] = set()
    for loop in needed_by(body.results()):
        if loop.op == "stages":
            field = StageArguments.of(loop).field
            in_states = {node.index for node in needed_by(field[: loop.value.n_states])}
            only_in_tangents |= inside_stages(needed_by(field)) - in_states

    def rewrite(node: Node, new: dict[int, Node]) -> Node | None:
        if not _is_float_division(node) or node.index not in only_in_tangents:
            return None
        a, b = node.args
        return new[a.index] * (1 / new[b.index])

    return rewrite


def _corrected_reciprocals(body: Body, target: Target) -> Rewrite:
    """Return the rewrite that spares the divider, which is a core's slowest unit.

    A quotient `a/b` in the loop becomes a product with `1/b` in three cases: the reciprocal can be
    computed before the loop, several quotients share it on a target that divides slowly, or the
    target can estimate it quickly.
    """
    nodes = needed_by(body.results())
    in_loop = varying(nodes)
    quotients = [node for node in nodes if _is_float_division(node) and node.index in in_loop]
    quotient_indices = {node.index for node in quotients}
    uses_as_divisor = Counter(node.args[1].index for node in quotients)
    estimated: list[int] = []
    if target.estimates_reciprocals:
        in_stages = inside_stages(nodes)
        divisors_in_stages = [index for index in uses_as_divisor if index in in_stages]
        # The first is left to the divider, which works alongside the other units.
        estimated = divisors_in_stages[1:]

    def rewrite(node: Node, new: dict[int, Node]) -> Node | None:
        """Choose the cheapest form of one quotient."""
        if node.index not in quotient_indices:
            return None
        a, b = (new[arg.index] for arg in node.args)
        if _is_power_of_two(b):
            return a * (1 / b)
        divisor = node.args[1].index
        if divisor in estimated:
            return _divide_by_estimate(a, b)
        is_worth_sharing = uses_as_divisor[divisor] > 1 and not target.divides_quickly
        if a.is_number(1) or (divisor in in_loop and not is_worth_sharing):
            return None
        factor = normalising_factor(b)  # A subnormal number's reciprocal would overflow.
        reciprocal = 1 / (b * factor)
        return _corrected_quotient(a * factor, b * factor, reciprocal, unrefined=reciprocal)

    return rewrite


def _is_power_of_two(b: Node) -> bool:
    """Return whether `b` is a constant `±2ⁿ`, whose reciprocal is exact."""
    return b.is_const and abs(math.frexp(b.value)[0]) == 0.5


def _divide_by_estimate(a: Node, b: Node) -> Node:
    """Return `a/b` from the processor's estimate `r` of `1/b`.

    The estimate has 14 good bits, and each step of Newton's method doubles them. The correction
    of the quotient is one such step, which is enough for float32. For float64 the reciprocal
    first takes the step `r ← r + r·(1 - b·r)`.
    """
    estimate = b.graph.node("estimate", (b,), b.dtype)
    reciprocal = estimate
    if b.dtype == F64:
        residual = fma(-b, estimate, b.like(1))
        reciprocal = fma(residual, estimate, estimate)
    return _corrected_quotient(a, b, reciprocal, unrefined=estimate)


def _corrected_quotient(a: Node, b: Node, reciprocal: Node, unrefined: Node) -> Node:
    """Return `a/b` as `q + (a - q·b)·r`, where `q = a·r` and `r` is the `reciprocal` of `b`.

    `q` alone would miss `x/x = 1`, and push a start that is exactly at a threshold off it. A
    fused multiply-add gives the residual `a - q·b` without cancellation, so the correction
    restores every exact result (Markstein, 1990).

    A zero or an infinity turns a correction into NaN. The product with the `unrefined`
    reciprocal, which has had no correction either, is then the right answer.
    """
    rough = a * reciprocal
    residual = fma(-rough, b, a)
    corrected = fma(residual, reciprocal, rough)
    return is_nan(corrected).where(a * unrefined, corrected)


def _fused_multiply_adds(body: Body) -> Rewrite:
    """Return the rewrite that fuses a product into the sum that is its only use.

    A product with several uses is rounded once for all of them, so that what one species loses,
    the next one gains. Products on both sides of a difference are not fused, so that equal
    products still cancel exactly.
    """
    nodes = needed_by(body.results())
    in_loop = varying(nodes)
    uses = Counter(arg.index for node in nodes for arg in node.args)
    uses.update(result.index for result in body.results())

    def is_fusable(node: Node) -> bool:
        return node.op == "mul" and uses[node.index] == 1 and node.index in in_loop

    def rewrite(node: Node, new: dict[int, Node]) -> Node | None:
        """Fuse one side of a sum or difference."""
        if node.op not in ("add", "sub") or node.dtype.kind != "f":
            return None
        left, right = node.args
        is_difference = node.op == "sub"
        if is_difference and left.op == right.op == "mul":
            return None
        if is_fusable(right):
            a, b = (new[arg.index] for arg in right.args)
            return fma(-a if is_difference else a, b, new[left.index])
        if is_fusable(left):
            a, b = (new[arg.index] for arg in left.args)
            addend = new[right.index]
            return fma(a, b, -addend if is_difference else addend)
        return None

    return rewrite
