"""XPPAUT's `wiener` parameters, as a model's noise.

Each stands for white noise, and may appear anywhere in a formula. That has a meaning only if the
equation is linear in it. Its factor is then the coefficient of that source.
"""

from collections.abc import Collection, Mapping

from ..._errors import InputError
from ..syntax import Call, Chain, Name, Tree

Factors = dict[str, Tree]
"""The factor of each source that a formula depends on."""


class FactorFinder:
    """Finds the factors of the sources in formulas, also through the definitions that those use.

    Attributes:
        definitions: The factors in the model's own definitions, under new names.
    """

    def __init__(self, sources: Collection[str], definitions: Mapping[str, Tree]) -> None:
        """Each of the `definitions` must come after those that it uses."""
        self.definitions: dict[str, Tree] = {}
        self._known: dict[str, Factors | None] = {name: {name: 1.0} for name in sources}
        for name, tree in definitions.items():
            if name in sources:
                continue
            try:
                factors = self.factors(tree)
            except InputError:
                self._known[name] = None  # That is a fault only if an equation uses it.
                continue
            self.definitions |= {f"∂{name}/∂{source}": each for source, each in factors.items()}
            self._known[name] = {source: Name(f"∂{name}/∂{source}") for source in factors}

    def factors(self, tree: Tree) -> Factors:
        """Return the factors in a formula, or refuse it if it is not linear in the sources."""
        if isinstance(tree, float):
            return {}
        if isinstance(tree, Name):
            known = self._known.get(tree.name, {})
            if known is None:
                raise _not_linear()
            return known
        parts = tree.arguments if isinstance(tree, Call) else tree.operands
        of_parts = [self.factors(part) for part in parts]
        if not any(of_parts):
            return {}
        sources = dict.fromkeys(source for factors in of_parts for source in factors)
        return {source: _factor(tree, source, of_parts) for source in sources}


def _factor(tree: Call | Chain, source: str, of_parts: list[Factors]) -> Tree:
    """Return the factor of one source, given the factors in the tree's own parts."""
    inner = [factors.get(source, 0.0) for factors in of_parts]
    if isinstance(tree, Call):
        if tree.function == "-":
            return Call("-", tuple(inner))
        if tree.function == "where" and not of_parts[0]:
            return Call("where", (tree.arguments[0], *inner[1:]))
        raise _not_linear()
    if set(tree.operators) <= {"+", "-"}:
        return Chain(inner[0], tuple(zip(tree.operators, inner[1:], strict=True)))
    place, *others = (place for place, factors in enumerate(of_parts) if factors)
    operators = ["*", *tree.operators]
    if others or operators[place] != "*" or not set(operators) <= {"*", "/"}:
        raise _not_linear()
    first, *rest = (inner[i] if i == place else each for i, each in enumerate(tree.operands))
    return Chain(first, tuple(zip(tree.operators, rest, strict=True)))


def _not_linear() -> InputError:
    return InputError(
        "a wiener parameter stands inside a function, a power or a divisor here, where white noise "
        "has no meaning: make it a factor of one term"
    )
