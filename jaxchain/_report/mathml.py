"""Expressions as MathML, which browsers typeset with no script and no font from elsewhere."""

import enum
import re

from .._model.expression import is_delay
from .._model.notation import symbol_of
from .._model.syntax import Call, Chain, Name, Tree
from .markup import Html, tag


class _Binding(enum.IntEnum):
    """How tightly an expression holds together. One too loose for its place is bracketed."""

    either = enum.auto()
    both = enum.auto()
    comparison = enum.auto()
    sum = enum.auto()
    negation = enum.auto()
    product = enum.auto()
    power = enum.auto()
    atom = enum.auto()


_BINDINGS = {
    "|": _Binding.either,
    "&": _Binding.both,
    "+": _Binding.sum,
    "-": _Binding.sum,
    "%": _Binding.product,
    "*": _Binding.product,
    "/": _Binding.product,
    "^": _Binding.power,
}
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "&": "∧", "|": "∨", "%": "mod"}
_THIN_SPACE = tag("mspace", width="0.17em")
_NUMBER_FORMAT = ".12g"


def inline(*content: str) -> Html:
    """Return a formula within a line of text, with fractions at their full size."""
    return tag("math", *content, displaystyle="true")


def symbol(name: str) -> Html:
    """Typeset a name. `w10` and `r_max` get subscripts, and `beta` becomes β."""
    stem, subscript = symbol_of(name)
    letter = tag("mi", stem)
    if not subscript:
        return letter
    return tag("msub", letter, tag("mn" if subscript.isdigit() else "mi", subscript))


def equation(name: str | Call, tree: Tree, *, is_rate: bool) -> Html:
    """Typeset `name = tree` or, for a rate, `d name/dt = tree`.

    Each term of a sum is a formula of its own, so that a long sum can wrap.
    """
    left = symbol(name) if isinstance(name, str) else _typeset(name)
    if is_rate:
        d = tag("mi", "d", mathvariant="normal")
        numerator = [d, _THIN_SPACE, left] if _is_word(left) else [d, left]
        left = tag("mfrac", tag("mrow", *numerator), tag("mrow", d, tag("mi", "t")))
    if isinstance(tree, Chain) and _binding(tree) == _Binding.sum:
        terms = _terms(tree)
    else:
        terms = [_typeset(tree)]
    return tag("div", inline(left, tag("mo", "=")), *map(inline, terms), class_="equation")


def formula(tree: Tree) -> Html:
    """Typeset an expression, for use in `inline`."""
    return _typeset(tree)


def _typeset(tree: Tree) -> Html:
    """Typeset an expression, with no brackets around it."""
    if isinstance(tree, float):
        return _number(tree)
    if isinstance(tree, Name):
        return symbol(tree.name)
    if isinstance(tree, Call):
        return _call(tree)
    signs = {sign for sign, _ in tree.rest}
    if signs == {"^"}:
        base = Chain(tree.first, tree.rest[:-1]) if len(tree.rest) > 1 else tree.first
        return tag("msup", _operand(base, _Binding.atom), _typeset(tree.rest[-1][1]))
    if signs <= {"*", "/"}:
        return _quotient(tree)
    return tag("mrow", *_terms(tree))


def _binding(tree: Tree) -> _Binding:
    """Return how tightly an expression holds together, as it will be printed."""
    if isinstance(tree, Chain):
        return _BINDINGS.get(tree.rest[0][0], _Binding.comparison)
    if isinstance(tree, Call) and tree.function == "-":
        return _Binding.negation
    if isinstance(tree, float) and tree < 0:
        return _Binding.negation
    if isinstance(tree, float) and "e" in format(tree, _NUMBER_FORMAT):
        return _Binding.product  # of its digits and a power of ten
    return _Binding.atom


def _operand(tree: Tree, least_binding: int) -> Html:
    """Typeset an expression, in brackets if it binds less tightly than its place requires."""
    markup = _typeset(tree)
    return markup if _binding(tree) >= least_binding else _bracketed(markup)


def _bracketed(*content: str, signs: str = "()") -> Html:
    """Put brackets around markup. They stretch only around a fraction."""
    is_tall = any("<mfrac>" in part for part in content)
    left, right = (tag("mo", sign, stretchy=str(is_tall).lower()) for sign in signs)
    return tag("mrow", left, *content, right)


def _is_word(markup: str) -> bool:
    """Say whether this is a name of several letters, which would run into its neighbours."""
    return re.fullmatch(r"<mi>[^<]{2,}</mi>", markup) is not None


def _number(value: float) -> Html:
    """Typeset a number, with any exponent as a power of ten."""
    digits, _, power = format(value, _NUMBER_FORMAT).replace("-", "−").partition("e")
    if not power:
        return tag("mrow", tag("mn", digits))
    exponent = re.sub(r"\+|(?<!\d)0", "", power)  # +07 becomes 7
    scale = tag("msup", tag("mn", "10"), tag("mn", exponent))
    return tag("mrow", tag("mn", digits), tag("mo", "×"), scale)


def _terms(chain: Chain) -> list[Html]:
    """Typeset the operands of a chain, each but the first with the sign before it."""
    level = _binding(chain)
    # In (a < b) < c the brackets matter, but in (a − b) − c they do not.
    of_first = level + 1 if level == _Binding.comparison else level
    # In a − (b − c) they matter, and a + (−b) reads better with them.
    of_others = _Binding.product if level == _Binding.sum else level + 1
    terms = [_operand(chain.first, of_first)]
    for sign, right in chain.rest:
        operator = tag("mo", _SIGNS.get(sign, sign), form="infix")
        terms.append(tag("mrow", operator, _operand(right, of_others)))
    return terms


def _quotient(chain: Chain) -> Html:
    """Typeset a chain of `*` and `/` as one product, or as one fraction."""
    above = [chain.first, *(right for sign, right in chain.rest if sign == "*")]
    below = [right for sign, right in chain.rest if sign == "/"]
    if not below:
        return _product(above)
    halves = [_product(half) if len(half) > 1 else _typeset(half[0]) for half in (above, below)]
    return tag("mfrac", *halves)


def _product(factors: list[Tree]) -> Html:
    """Typeset factors side by side, with a dot only where they would otherwise run together."""
    parts = [_operand(factors[0], _Binding.negation)]
    for factor in factors[1:]:
        is_remainder = isinstance(factor, Chain) and "%" in dict(factor.rest)
        shown = _operand(factor, _Binding.power if is_remainder else _Binding.product)
        begins_with_digit = re.match(r"(<m(row|sup)>)*<mn>", shown) is not None
        needs_dot = begins_with_digit or _is_word(parts[-1]) or _is_word(shown)
        parts += [tag("mo", "⋅") if needs_dot else _THIN_SPACE, shown]
    return tag("mrow", *parts)


def _call(call: Call) -> Html:
    """Typeset a function's call. Negation, roots and absolute values have signs of their own."""
    if call.function == "-":
        operand = _operand(call.arguments[0], _Binding.product)
        return tag("mrow", tag("mo", "−", form="prefix"), operand)
    if is_delay(call):
        quantity, lag = call.arguments
        time = tag("mrow", tag("mi", "t"), tag("mo", "−"), _operand(lag, _Binding.product))
        delayed = _typeset(quantity)
        delayed = delayed if isinstance(quantity, Name) else _bracketed(delayed, signs="[]")
        return tag("mrow", delayed, _bracketed(time))
    arguments = [_typeset(argument) for argument in call.arguments]
    if call.function == "sqrt":
        return tag("msqrt", *arguments)
    if call.function == "abs":
        return _bracketed(*arguments, signs="||")
    with_commas = [part for argument in arguments for part in (tag("mo", ","), argument)]
    return tag("mrow", tag("mi", call.function), _bracketed(*with_commas[1:]))
