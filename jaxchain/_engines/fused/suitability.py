"""Whether Taylor steps are cheaper for a field than Dopri8, by a count of operations."""

from ..._disk_cache import cached
from ..._model.field import Field
from ..base import KernelCache, Unsupported
from .formula import FUNCTIONS
from .graph import F64, Node, needed_by
from .lowering import formula_of
from .series import SMOOTH_OPERATIONS, solution_series
from .stage_loop import inside_stages
from .taylor import ORDERS

_MAX_FIELD_OPERATIONS = 400
"""A larger field is turned down at once, before time is spent on building its series."""

_MAX_SERIES_NODES = 5000
"""A larger kernel takes seconds to compile, and overflows the instruction cache."""

_INSTRUCTIONS_PER_SERIES_NODE = 0.6
"""It is below 1 because a product and its sum are two nodes, but one instruction in the kernel."""

_TAYLOR_STEP_LENGTH = 1.4
"""About how many times as long a Taylor step is as a step of Dopri8, at the same error."""

_DOPRI8_STAGES = 13
_DOPRI8_OPERATIONS_PER_STATE = 75  # roughly, for the weighted sums of the slopes
_OPERATIONS_PER_FUNCTION = 30  # roughly, for the range reduction and polynomial of one such as exp

_COST_OF_EVENTS = 300
"""The operations by which the watch for events costs a Taylor step more than one of Dopri8. Its
kernel has no groups of lanes that could work while one waits."""

_ANSWERS = KernelCache()


def suits_taylor(field: Field) -> bool:
    """Return whether `field` is small and smooth enough to be quicker with Taylor steps."""
    if field.is_map or field.switches:
        return False
    key = ("suits Taylor", field.key)

    def answer_from_disk() -> bool:
        return cached(key, lambda: bytes([_is_taylor_cheaper(field)])) == bytes([True])

    return _ANSWERS.get(key, answer_from_disk)


def _is_taylor_cheaper(field: Field) -> bool:
    """Compare the operations that each method spends on the same stretch of time."""
    try:
        formula = formula_of(field)
    except Unsupported:
        return False
    nodes = needed_by(formula)
    in_stages = inside_stages(nodes)
    operations = [node.op for node in nodes if node.index in in_stages]
    is_smooth = SMOOTH_OPERATIONS.issuperset(operations)
    if field.dtype != F64 or len(operations) > _MAX_FIELD_OPERATIONS or not is_smooth:
        return False
    series_nodes = _count_series_nodes(formula)
    if series_nodes > _MAX_SERIES_NODES:
        return False
    field_cost = sum(_OPERATIONS_PER_FUNCTION if op in FUNCTIONS else 1 for op in operations)
    dopri8_cost = _DOPRI8_STAGES * field_cost + _DOPRI8_OPERATIONS_PER_STATE * field.n_states
    taylor_cost = _INSTRUCTIONS_PER_SERIES_NODE * series_nodes
    taylor_cost += _COST_OF_EVENTS if field.events else 0
    return taylor_cost < _TAYLOR_STEP_LENGTH * dopri8_cost


def _count_series_nodes(formula: list[Node]) -> int:
    """Build the series from a start that is not constant, and count what its last term needs."""
    graph = formula[0].graph
    t, dt, *y = (graph.node("input", (), F64, i) for i in range(2 + len(formula)))
    series = solution_series(t, dt, [dt] * len(y), y, formula, ORDERS[F64])
    return len(needed_by(series[-1]))
