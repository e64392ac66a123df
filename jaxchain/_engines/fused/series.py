"""The Taylor series of a solution, by recurrences over the graph of its field.

Every value in the field is a series `u(s) = Σ uₖ sᵏ` in the fraction `s` of a step. For each
operation, the coefficient `k` of the result follows from the coefficients up to `k` of the
arguments. The differential equation `dy/ds = h·f` then gives the solution's next coefficient,

    yₖ₊₁ = h·fₖ/(k + 1),

and the round starts again. The recurrences are the usual ones of automatic differentiation: see
Jorba and Zou (2005), "A software package for the numerical integration of ODEs by means of
high-order Taylor methods".
"""

from collections.abc import Callable, Sequence

from ..base import Unsupported
from .elementary.basic import is_subnormal
from .formula import FUNCTIONS, function_node
from .graph import Node, needed_by
from .scalar_rules import SCALAR_RULES

# The derivative `dw/du` of `w = function(u)`.
_DERIVATIVES: dict[str, Callable[[Node, Node], Node]] = {
    "exp": lambda u, w: w,
    "expm1": lambda u, w: w + 1,
    "sin": lambda u, w: function_node("cos", u),
    "cos": lambda u, w: -function_node("sin", u),
    "tan": lambda u, w: w * w + 1,
    "sinh": lambda u, w: function_node("cosh", u),
    "cosh": lambda u, w: function_node("sinh", u),
    "tanh": lambda u, w: 1 - w * w,
    "logistic": lambda u, w: w - w * w,
}

# The derivative `du/dw` of the inverse, for the functions where that is the simpler one.
_INVERSE_DERIVATIVES: dict[str, Callable[[Node, Node], Node]] = {
    "log": lambda u, w: u,
    "log1p": lambda u, w: u + 1,
    "cbrt": lambda u, w: w * w * 3,
    "atan": lambda u, w: u * u + 1,
    "atanh": lambda u, w: 1 - u * u,
    "asin": lambda u, w: (1 - u * u).apply("sqrt"),
    "acos": lambda u, w: -(1 - u * u).apply("sqrt"),
    "asinh": lambda u, w: (u * u + 1).apply("sqrt"),
    "acosh": lambda u, w: (u * u - 1).apply("sqrt"),
}

_PIECEWISE_CONSTANT = ("floor", "rint")

SMOOTH_OPERATIONS = {
    *_DERIVATIVES,
    *_INVERSE_DERIVATIVES,
    *("add", "sub", "neg", "mul", "div", "sqrt", "pow", "convert", "stage"),
}
"""A field made of these alone has no switch or kink."""


def solution_series(
    t: Node, dt: Node, h: Sequence[Node], y: Sequence[Node], field: Sequence[Node], order: int
) -> list[list[Node]]:
    """Return the solution's coefficients, indexed by the power of `s` and then by the state.

    Args:
        t: The time at the start of the step.
        dt: The length of the step.
        h: The length of the step for each state, which is zero for a state that stays put.
        y: The states at the start of the step.
        field: The formula of each state's derivative, which reads `stage` nodes.
        order: The highest power.
    """
    state_series = [[start] for start in y]
    expansion = _Expansion([[t, dt], *state_series])
    nodes = needed_by(field)
    for k in range(order):
        # Visiting the nodes in order keeps the recursion shallow.
        for node in nodes:
            if k == 0 or node.index in expansion.varying:
                expansion.at(node, k)
        for coefficients, derivative, length in zip(state_series, field, h, strict=True):
            coefficients.append(expansion.at(derivative, k) * (length * (1 / (k + 1))))
    return [[coefficients[k] for coefficients in state_series] for k in range(order + 1)]


def _add_products(total: Node, pairs: Sequence[tuple[Node, Node]]) -> Node:
    """Return `total + Σ a·b` over the pairs `(a, b)`.

    The oldest terms come first, so that a core can sum them while it waits for the newest.
    """
    for a, b in sorted(pairs, key=lambda pair: max(pair[0].index, pair[1].index)):
        total = total + a * b
    return total


def _reciprocal_or_zero(x: Node) -> Node:
    """Return `1/x`, or zero at zero.

    The root of an absent population then has a constant series, and not NaN. If the population
    moves after all, the step's error shows it.
    """
    return (x.apply("eq", 0) | is_subnormal(x)).where(0, 1 / x)


class _Expansion:
    """The Taylor coefficients of a formula's nodes, each made when it is first asked for.

    A choice (`select`, `abs`, `rem`) keeps, for the whole step, the case that holds at its start.
    In the recurrences, `w` is the result of an operation, and `u` and `v` are its arguments.
    """

    def __init__(self, stage_series: list[list[Node]]) -> None:
        """`stage_series` has the coefficients of time and of each state. The caller extends it."""
        self._stage_series = stage_series
        self._series: dict[int, list[Node]] = {}
        # The indices of the nodes that change along the step. All others have only a value.
        self.varying: set[int] = set()

    def at(self, node: Node, k: int) -> Node:
        """Return the coefficient `k` of a node of the formula."""
        if node.op == "stage":
            self.varying.add(node.index)
            series = self._stage_series[node.value]
            return series[k] if k < len(series) else node.like(0)
        if node.index not in self._series:
            self._series[node.index] = [self._value_at_start(node)]
        if k and node.index not in self.varying:
            return node.like(0)
        series = self._series[node.index]
        while len(series) <= k:
            series.append(self._next_coefficient(node, len(series)))
        return series[k]

    def _value_at_start(self, node: Node) -> Node:
        """Return the coefficient 0 of a node, and note whether the node varies."""
        args = [self.at(arg, 0) for arg in node.args]
        can_vary = node.dtype.kind == "f" and node.op not in _PIECEWISE_CONSTANT
        if can_vary and any(arg.index in self.varying for arg in node.args):
            self.varying.add(node.index)
        elif node.op == "bitcast" and node.args[0].index in self.varying:
            raise Unsupported("it has no Taylor series")
        if node.op in FUNCTIONS:
            return SCALAR_RULES[node.op](*args)
        if not args:
            return node
        return node.graph.node(node.op, tuple(args), node.dtype, node.value)

    def _next_coefficient(self, w: Node, k: int) -> Node:
        """Return the coefficient `k ≥ 1` of `w`, whose lower coefficients are known."""
        at = self.at
        op = w.op
        u = w.args[0]
        v = w.args[-1]
        zero = w.like(0)
        if op in ("add", "sub", "neg"):
            return w.graph.apply(op, *(at(arg, k) for arg in w.args))
        if op == "convert":
            return at(u, k).to(w.dtype)
        if op == "select":
            condition, if_true, if_false = w.args
            return at(condition, 0).where(at(if_true, k), at(if_false, k))
        if op == "abs":
            return (at(u, 0) < 0).where(-at(u, k), at(u, k))
        if op == "rem":
            # w = u - n·v, where the whole number n is that of the step's start.
            return at(u, k) - at(v, k) * ((at(u, 0) - at(w, 0)) / at(v, 0)).apply("rint")
        if op == "mul" and u is v:
            return self._square(u, k, lowest=0)
        if op == "mul":
            # wₖ = Σ uⱼ vₖ₋ⱼ, for j from 0 to k.
            return _add_products(zero, [(at(u, j), at(v, k - j)) for j in range(k + 1)])
        if op == "div":
            # From w·v = u: wₖ = (uₖ - Σ vⱼ wₖ₋ⱼ)/v₀, for j from 1 to k.
            pairs = [(-at(v, j), at(w, k - j)) for j in range(1, k + 1)]
            return _add_products(at(u, k), pairs) * (1 / at(v, 0))
        if op == "sqrt":
            # From w² = u: wₖ = (uₖ - Σ wⱼ wₖ₋ⱼ)/(2w₀), for j from 1 to k - 1.
            numerator = at(u, k) - self._square(w, k, lowest=1)
            return numerator * (_reciprocal_or_zero(at(w, 0)) * 0.5)
        if op == "pow":
            return self._power(w, k)
        if op in _DERIVATIVES:
            return self._integral(u, _DERIVATIVES[op](u, w), k)
        if op in _INVERSE_DERIVATIVES:
            return self._inverse_function(w, k)
        if op == "atan2":
            # dw = (v du - u dv)/(u² + v²).
            radius_squared = u * u + v * v
            along_u = self._integral(u, v / radius_squared, k)
            along_v = self._integral(v, u / radius_squared, k)
            return along_u - along_v
        raise Unsupported(f"it has no Taylor series for {op}")

    def _integral(self, u: Node, g: Node, k: int) -> Node:
        """Return the coefficient `k` of `∫ g du`: `Σ j uⱼ gₖ₋ⱼ / k`, for `j` from 1 to `k`."""
        pairs = [(self.at(u, j) * j, self.at(g, k - j)) for j in range(1, k + 1)]
        return _add_products(u.like(0), pairs) * (1 / k)

    def _inverse_function(self, w: Node, k: int) -> Node:
        """Return the coefficient `k` of `w = function(u)`, given `g = du/dw`.

        From `u = ∫ g dw`, it is `(uₖ - Σ j wⱼ gₖ₋ⱼ / k)/g₀`, for `j` from 1 to `k - 1`.
        """
        u = w.args[0]
        g = _INVERSE_DERIVATIVES[w.op](u, w)
        pairs = [(self.at(w, j) * j, self.at(g, k - j)) for j in range(1, k)]
        known_terms = _add_products(w.like(0), pairs)
        return (self.at(u, k) - known_terms * (1 / k)) * _reciprocal_or_zero(self.at(g, 0))

    def _power(self, w: Node, k: int) -> Node:
        """Return the coefficient `k` of `w = u^v`, from `dw = w d(v log u)`.

        For a fixed exponent only the changes of `log u` enter, and not its value. So a negative
        base with a whole exponent is fine.
        """
        u, v = w.args
        logarithm = function_node("log", u)
        self.at(logarithm, 0)
        if v.index in self.varying:
            return self._integral(v * logarithm, w, k)
        return self._integral(logarithm, w, k) * self.at(v, 0)

    def _square(self, u: Node, k: int, lowest: int) -> Node:
        """Return `Σ uⱼ uₖ₋ⱼ`, for `j` from `lowest` to `k - lowest`. Symmetry halves the work."""
        pairs = [(self.at(u, j), self.at(u, k - j)) for j in range(lowest, (k + 1) // 2)]
        total = _add_products(u.like(0), pairs) * 2
        if k % 2:
            return total
        middle = self.at(u, k // 2)
        return total + middle * middle
