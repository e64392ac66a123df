"""An interpreter of jaxprs whose values are arrays of nodes, so that running one builds a graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._jax import core
from ..._program.seldom import SELDOM
from ..base import Unsupported
from .array_rules import ARRAY_RULES
from .formula import formula_rule
from .graph import BOOL, F64, Graph
from .lookups import lower_lookup
from .node_arrays import ConstantArray, constant_values, elementwise, node_array
from .scalar_rules import SCALAR_RULES, ScalarRule, scalar_rule
from .series import solution_series
from .stepper import STAGES
from .taylor import SERIES

RuleFinder = Callable[[str, dict[str, Any]], ScalarRule | None]

_MAX_NODES = 100_000
"""With a larger graph, LLVM takes longer than the diffrax engine would."""

_MAX_LENGTH_AS_NODES = 512
"""A constant array with a longer axis stays a `ConstantArray` for as long as it can."""

_MAX_BROADCAST_AS_NODES = 10_000
"""A longer run of one constant is the zero tangent of some data, and stays a `ConstantArray`."""

_MAX_LOOP_LENGTH = 1000
"""A loop is unrolled, so a longer one is refused before time is spent on it."""

_REAL_KINDS = "biuf"  # NumPy's letters for booleans, signed and unsigned integers, and floats

# The primitives that only call another jaxpr.
_CALLS = {
    "jit",
    "closed_call",
    "call",
    "custom_jvp_call",
    "custom_vjp_call",
    "checkpoint",
    "remat2",
}

# How many of its first arguments a primitive reads itself. It passes the others on to a jaxpr,
# so those can stay constant arrays.
_DIRECT_ARGUMENTS = {"cond": 1, STAGES: 5, SERIES: 4}

_EMPTY_REDUCTIONS = {"reduce_sum": 0, "reduce_prod": 1, "reduce_or": False, "reduce_and": True}
"""What each of these gives for an array with no elements."""


def stage_nodes(graph: Graph, dtype: np.dtype, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return time and the `n` states as a field reads them inside a step."""
    t = node_array(graph.node("stage", (), F64, 0))
    y = node_array([graph.node("stage", (), dtype, i + 1) for i in range(n)])
    return t, y


def _constant_arguments(eqn: Any, arguments: list[Any]) -> list[Any] | None:
    """Return the numbers in each argument, or None if any of them is not constant."""
    pairs = zip(arguments, eqn.invars, strict=True)
    values = [constant_values(argument, var.aval.dtype) for argument, var in pairs]
    return None if any(value is None for value in values) else values


class Interpreter:
    """An evaluator of jaxprs that adds their operations to a graph.

    A value is an array of nodes, a `Table` or a `ConstantArray`. In the names below, `aval` is
    JAX's abstract value (a shape and a type), and `eqn` is one equation of a jaxpr.
    """

    def __init__(self, graph: Graph, find_scalar_rule: RuleFinder = scalar_rule) -> None:
        self._graph = graph
        self._find_scalar_rule = find_scalar_rule

    def call(self, jaxpr: Any, arguments: Sequence[Any]) -> list[Any]:
        """Return the results of a jaxpr, closed or not, as arrays of nodes."""
        return self._as_nodes(self._inline(jaxpr, arguments))

    def _inline(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        """Return the results of a jaxpr, closed or not. They may be constant arrays."""
        jaxpr = getattr(closed, "jaxpr", closed)
        pairs = zip(getattr(closed, "consts", ()), jaxpr.constvars, strict=True)
        constants = [self._constant(value, var.aval) for value, var in pairs]
        return self._evaluate(jaxpr, [*constants, *arguments])

    def _evaluate(self, jaxpr: Any, inputs: Sequence[Any]) -> list[Any]:
        """Return the results of an open jaxpr, whose `inputs` begin with its constants."""
        values = dict(zip((*jaxpr.constvars, *jaxpr.invars), inputs, strict=True))

        def read(atom: Any) -> Any:
            if isinstance(atom, core.Literal):
                return self._constant(atom.val, atom.aval)
            return values[atom]

        for eqn in jaxpr.eqns:
            results = self._equation(eqn, [read(atom) for atom in eqn.invars])
            if not isinstance(results, list):
                results = [results]
            values.update(zip(eqn.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _equation(self, eqn: Any, arguments: list[Any]) -> Any:
        """Return the result of one equation, or a list if it has several."""
        name = eqn.primitive.name
        looked_up = lower_lookup(eqn, arguments)
        if looked_up is not None:
            return looked_up
        if name in _CALLS and eqn.params.get("name") == SELDOM:
            flag = arguments[0].item()
            return node_array(flag if flag.is_const else self._graph.node("seldom", (flag,), BOOL))
        if name in _CALLS:
            callee = eqn.params["jaxpr"] if "jaxpr" in eqn.params else eqn.params["call_jaxpr"]
            return self._inline(callee, arguments)

        if name in _EMPTY_REDUCTIONS and eqn.invars[0].aval.size == 0:
            result = eqn.outvars[0].aval
            return self._constant(np.full(result.shape, _EMPTY_REDUCTIONS[name]), result)

        makes_long_array = (
            name == "broadcast_in_dim" and eqn.outvars[0].aval.size > _MAX_BROADCAST_AS_NODES
        )
        if makes_long_array or any(isinstance(a, ConstantArray) for a in arguments):
            if _constant_arguments(eqn, arguments) is not None:
                return self._fold_with_jax(eqn, arguments)
            n_direct = _DIRECT_ARGUMENTS.get(name, len(arguments))
            arguments = [*self._as_nodes(arguments[:n_direct]), *arguments[n_direct:]]

        # A matrix product makes at least a node for each entry of its larger operand.
        least_nodes = max(a.size for a in arguments) if name == "dot_general" else 0
        for var in eqn.outvars:
            self._check_supported(var.aval, least_nodes)
        return self._apply_rule(eqn, arguments)

    def _apply_rule(self, eqn: Any, arguments: list[Any]) -> Any:
        """Return the result of one equation by the rule for its primitive."""
        name = eqn.primitive.name
        if rule := self._find_scalar_rule(name, eqn.params):
            return elementwise(rule, *arguments)
        if name in ARRAY_RULES:
            return ARRAY_RULES[name](eqn, *arguments)
        if name == "iota":
            counts = np.indices(eqn.params["shape"])[eqn.params["dimension"]]
            return self._constant(counts, eqn.outvars[0].aval)
        if name == "cond":
            return self._cond(eqn, *arguments)
        if name == "scan":
            return self._scan(eqn, arguments)
        if name == STAGES:
            return self._runge_kutta_stages(eqn, arguments)
        if name == SERIES:
            return self._taylor_series(eqn, arguments)
        return self._fold_with_jax(eqn, arguments)

    def _cond(self, eqn: Any, which: np.ndarray, *operands: Any) -> list[np.ndarray]:
        """Run every branch, and select. Lanes cannot branch apart, so each keeps its own case."""
        branches = [self.call(branch, operands) for branch in eqn.params["branches"]]
        select = SCALAR_RULES["select_n"]
        return [elementwise(select, which, *cases) for cases in zip(*branches, strict=True)]

    def _scan(self, eqn: Any, arguments: list[Any]) -> list[Any]:
        """Unroll a loop of fixed length.

        Its arguments are constants, carried values and scanned arrays, in this order. Its results
        are carried values and stacked arrays. A scanned or stacked array is known by having one
        more axis outside the body than inside.
        """
        body = eqn.params["jaxpr"]
        length = eqn.params["length"]
        if not 0 < length <= _MAX_LOOP_LENGTH:
            raise Unsupported(f"it has a loop of {length} rounds")
        jaxpr = getattr(body, "jaxpr", body)
        inputs = zip(arguments, jaxpr.invars, strict=True)
        outputs = zip(eqn.outvars, jaxpr.outvars, strict=True)
        n_unscanned = sum(outer.ndim == inner.aval.ndim for outer, inner in inputs)
        n_carried = sum(outer.aval.ndim == inner.aval.ndim for outer, inner in outputs)
        n_constants = n_unscanned - n_carried
        constants = arguments[:n_constants]
        carried = arguments[n_constants:n_unscanned]
        scanned = arguments[n_unscanned:]

        rows: list[list[Any]] = [[] for _ in range(length)]
        for i in reversed(range(length)) if eqn.params["reverse"] else range(length):
            results = self.call(body, [*constants, *carried, *(x[i, ...] for x in scanned)])
            carried = results[:n_carried]
            rows[i] = results[n_carried:]
        stacked = map(np.stack, zip(*rows, strict=True))
        return [*carried, *stacked]

    def _runge_kutta_stages(self, eqn: Any, arguments: list[Any]) -> list[np.ndarray]:
        """Lower `STAGES` to one copy of the field, and the nodes that `stage_loop` describes."""
        t, dt, h, y, f, *constants = arguments
        dtype = y[0].dtype
        field = self._field_at_stage(eqn.params["field"], constants, y)
        loop_args = tuple(node for array in (t, dt, h, y, f, field) for node in array.flat)
        loop = self._graph.node("stages", loop_args, dtype, eqn.params["method"])
        n_results = len(eqn.outvars)
        parts = [self._graph.node("part", (loop,), dtype, i) for i in range(n_results * len(y))]
        return list(node_array(parts).reshape(n_results, len(y)))

    def _taylor_series(self, eqn: Any, arguments: list[Any]) -> np.ndarray:
        """Lower `SERIES` to the recurrences of the field's formula."""
        t, dt, h, y, *constants = arguments
        formula_interpreter = Interpreter(self._graph, formula_rule)
        field = formula_interpreter._field_at_stage(eqn.params["field"], constants, y)
        return node_array(solution_series(t.item(), dt.item(), h, y, field, eqn.params["order"]))

    def _field_at_stage(self, jaxpr: Any, constants: list[Any], y: np.ndarray) -> Any:
        """Evaluate the jaxpr of a field on `stage` nodes of the type and number of `y`."""
        stage = stage_nodes(self._graph, y[0].dtype, len(y))
        (field,) = self._as_nodes(self._evaluate(jaxpr, [*constants, *stage]))
        return field

    def _fold_with_jax(self, eqn: Any, arguments: list[Any]) -> list[Any]:
        """Let JAX work out an equation at once. This serves any pure primitive on constants."""
        values = _constant_arguments(eqn, arguments)
        if eqn.effects or values is None:
            raise Unsupported(f"it uses the operation {eqn.primitive.name!r}")
        results = eqn.primitive.bind(*values, **eqn.params)
        if not eqn.primitive.multiple_results:
            results = [results]
        pairs = zip(results, eqn.outvars, strict=True)
        return [self._constant(result, var.aval) for result, var in pairs]

    def _constant(self, value: Any, aval: Any) -> np.ndarray | ConstantArray:
        is_long = max(aval.shape, default=0) > _MAX_LENGTH_AS_NODES
        if is_long and aval.dtype.kind in _REAL_KINDS:
            return ConstantArray(np.asarray(value, aval.dtype))
        return self._constant_nodes(value, aval)

    def _constant_nodes(self, value: Any, aval: Any) -> np.ndarray:
        self._check_supported(aval)
        dtype = np.dtype(aval.dtype)
        return elementwise(lambda number: self._graph.const(number, dtype), np.asarray(value))

    def _as_nodes(self, arrays: Sequence[Any]) -> list[Any]:
        """Give each entry of every `ConstantArray` among `arrays` a node after all."""
        return [
            self._constant_nodes(a.values, a.values) if isinstance(a, ConstantArray) else a
            for a in arrays
        ]

    def _check_supported(self, aval: Any, least_nodes: int = 0) -> None:
        """Refuse a value that is not of real numbers, or for which the graph has no room."""
        dtype = getattr(aval, "dtype", aval)
        if not isinstance(dtype, np.dtype) or dtype.kind not in _REAL_KINDS:
            raise Unsupported(f"it uses values of type {dtype}")
        if len(self._graph.nodes) + max(aval.size, least_nodes) > _MAX_NODES:
            raise Unsupported(f"one step takes more than {_MAX_NODES:,} scalar operations")
