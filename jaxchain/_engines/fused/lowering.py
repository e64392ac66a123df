"""The first pass of the compiler: from a program's jaxpr to a graph of scalar operations."""

from dataclasses import dataclass

import numpy as np

from ..._jax import jax
from ..._model.field import Field
from ..._program.base import Program, Specs, Write, for_tracing, spec
from ..._tracing import own_settings
from .formula import formula_rule
from .graph import F64, Graph, Node
from .interpreter import Interpreter, stage_nodes
from .node_arrays import Table, node_array


@dataclass(frozen=True)
class Body:
    """One iteration of a program, as the nodes of its results. Each array is a flat list."""

    state: dict[str, list[Node]]
    done: Node
    writes: dict[str, Write]

    def results(self) -> list[Node]:
        """Return every node that the loop around the body reads."""
        results = [node for nodes in self.state.values() for node in nodes]
        results.append(self.done)
        for write in self.writes.values():
            results += [write.when, write.row, *write.values]
        return results

    def with_nodes(self, replacements: dict[int, Node]) -> "Body":
        """Return a body in which each result is replaced by the node given for its index."""

        def replace(nodes: list[Node]) -> list[Node]:
            return [replacements[node.index] for node in nodes]

        state = {name: replace(nodes) for name, nodes in self.state.items()}
        writes = {}
        for name, write in self.writes.items():
            when, row = replace([write.when, write.row])
            writes[name] = Write(when, row, replace(write.values))
        return Body(state, replacements[self.done.index], writes)


def lower(program: Program, *, keeps_subnormals: bool = False) -> Body:
    """Trace one iteration of `program`, and return it as a graph. `Graph` explains the flag.

    Raises:
        Unsupported: If the program uses what the fused engine cannot compile.
    """
    graph = Graph(keeps_subnormals=keeps_subnormals)
    state_inputs = _input_nodes(graph, "state", program.state)
    given_inputs = _input_nodes(graph, "given", program.given)
    tables = {name: Table(name, table.dtype) for name, table in program.tables.items()}
    tables |= {name: Table(name, program.outputs[name].dtype, True) for name in program.readable}
    arguments = jax.tree.leaves((state_inputs, given_inputs, tables))
    with own_settings():
        trace = jax.make_jaxpr(program.step, return_shape=True)
        jaxpr, result_shapes = trace(*for_tracing(program.inputs))
        results = Interpreter(graph).call(jaxpr, arguments)
    state, done, writes = jax.tree.unflatten(jax.tree.structure(result_shapes), results)
    flat_state = {name: list(array.flat) for name, array in state.items()}
    flat_writes = {
        name: Write(write.when.item(), write.row.item(), list(write.values.flat))
        for name, write in writes.items()
    }
    return Body(flat_state, done.item(), flat_writes)


def formula_of(field: Field) -> list[Node]:
    """Return the derivative of each state as a formula, in which a function is a single node.

    Time and the states are `stage` nodes. A parameter is the input `("given", "p", position)`.
    """
    graph = Graph()
    y_spec = spec(field.dtype, field.n_states)
    p_spec = spec(field.dtype, field.n_params)
    p = _input_nodes(graph, "given", {"p": p_spec})["p"]
    with own_settings():
        jaxpr = jax.make_jaxpr(field.rhs.call)(*for_tracing((spec(F64), y_spec, p_spec)))
        t, y = stage_nodes(graph, field.dtype, field.n_states)
        derivatives = Interpreter(graph, formula_rule).call(jaxpr, [t, y, p])[0]
    return list(derivatives)


def _input_nodes(graph: Graph, group: str, specs: Specs) -> dict[str, np.ndarray]:
    """Return an array of `input` nodes for each array of the group `state` or `given`."""
    inputs = {}
    for name, array in specs.items():
        nodes = [graph.node("input", (), array.dtype, (group, name, i)) for i in range(array.size)]
        inputs[name] = node_array(nodes).reshape(array.shape)
    return inputs
