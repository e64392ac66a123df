"""What each statement of a file declares.

Nothing that could change the solution is skipped in silence.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..._errors import InputError
from .. import limits
from ..syntax import NAME, is_name
from .lines import MAX_QUOTED_TEXT, Line, not_an_ode
from .resets import GlobalLine

_MAX_AUX_WITH_ONE_NAME = 50
"""Each further one is compared with all before it, so thousands would take very long."""

# The left sides of statements with an equals sign.
_RATE = re.compile(rf"({NAME})\s*['’′]|[dD]({NAME})\s*/\s*[dD][tT]")  # x' or dx/dt
_INITIAL_VALUE = re.compile(rf"({NAME})\s*\(\s*0\s*\)")  # x(0)
_MAP = re.compile(rf"({NAME})\s*\(\s*[tT]\s*\+\s*1\s*\)")  # x(t+1)
_FUNCTION = re.compile(rf"({NAME})\s*\(\s*({NAME}(?:\s*,\s*{NAME})*)\s*\)")  # f(u, v)
_FIXED = re.compile(rf"!?\s*({NAME})")  # a or !a

_KEYWORD = re.compile(rf"([A-Za-z]+)\s+(?={NAME}|[-+\d{{])")
_RATE_WITHOUT_EQUALS = re.compile(rf"{NAME}\s*(['’′](?!\w)|/\s*[dD][tT]\b)")
_AUX_BODY = re.compile(r"([^\s=]+)\s*=(.*)")
_TABLE_BODY = re.compile(rf"({NAME})\s+(.+)")


class _Construct(NamedTuple):
    """A kind of statement that is refused."""

    prefix: str
    """The first letters of its keyword, which are all that XPPAUT looks at."""
    body: str
    """The pattern of what follows the keyword, which tells the statement from a line of prose."""
    description: str


_BEYOND_ODES = (
    _Construct("m", rf"{NAME}\s+\d+", "a Markov process (markov)"),
    _Construct("v", ".*=.*", "a Volterra equation (volterra)"),
    _Construct("so", ".*=.*", "an algebraic condition (solve)"),
)
_SPECIAL = _Construct("sp", ".*=.*", "special")
_NOT_READ = (
    _SPECIAL,
    _Construct("e", r".*\{.*", "export"),
    _Construct("op", r"\S+", "options"),
    _Construct("mks", ".*", "mksol"),
)

_IGNORED_PREFIXES = ("b", "se", "on")
"""Boundary conditions (`bdry`), named sets (`set`) and lists of output (`only`).

A plain run in XPPAUT does not use these either.
"""


@dataclass(frozen=True)
class Entry:
    """A name, and the text that a statement gives it."""

    line: Line
    name: str
    text: str
    """The value or the formula, not yet parsed."""
    arguments: tuple[str, ...] = ()
    """A function's arguments, in lower case."""

    @property
    def key(self) -> str:
        """The name in lower case."""
        return self.name.casefold()


@dataclass
class Declarations:
    """All that a file declares. Each dict has its entries by their keys, in the file's order."""

    rates: dict[str, Entry] = field(default_factory=dict)
    """The equations: `x'=...`, `dx/dt=...` or `x(t+1)=...`."""
    has_next_values: bool = False
    """Whether any of them has the last of those forms."""
    resets: list[GlobalLine] = field(default_factory=list)
    """`global 1 x-1 {x=0}`."""
    initial_values: dict[str, Entry] = field(default_factory=dict)
    """`init x=...` or `x(0)=...`."""
    histories: dict[str, Entry] = field(default_factory=dict)
    """`x(0)=...` alone, which in a model with delays also gives the values before time zero."""
    sources: dict[str, Entry] = field(default_factory=dict)
    """`wiener w`."""
    parameters: dict[str, Entry] = field(default_factory=dict)
    """`par a=...`."""
    numbers: dict[str, Entry] = field(default_factory=dict)
    """`number a=...`: constants that cannot be varied."""
    fixed: dict[str, Entry] = field(default_factory=dict)
    """`a=...` or `!a=...`: intermediate quantities, which XPPAUT calls fixed and derived."""
    functions: dict[str, Entry] = field(default_factory=dict)
    """`f(u,v)=...`."""
    tables: dict[str, Entry] = field(default_factory=dict)
    """`table w ...`."""
    auxiliary: dict[str, Entry] = field(default_factory=dict)
    """`aux a=...`: quantities for the output alone."""
    options: list[Entry] = field(default_factory=list)
    """`@ total=...`. An option may be given several times."""
    unsupported: dict[str, InputError] = field(default_factory=dict)
    """The error for each name that a refused statement defines. See `DeferredErrors`."""
    replaced_initial_values: list[tuple[Entry, Entry]] = field(default_factory=list)
    """Each initial value that another replaces, with that other. The last counts, as in XPPAUT."""
    _defined: dict[str, Entry] = field(default_factory=dict)
    """The entries of all the kinds that share one set of names."""

    def read(self, line: Line) -> None:
        """Add what one statement declares."""
        left, equals, right = (part.strip() for part in line.text.partition("="))
        begins_with_sign = re.match(r"[^\w!]", left) is not None
        with line.locate_errors():
            if line.text.startswith("@"):
                self.options += _assignments(line, line.text[1:], strict=False)
            elif keyword := _KEYWORD.match(line.text):
                self._read_keyword(line, keyword[1].lower(), body=line.text[keyword.end() :])
            elif equals and not begins_with_sign:
                self._read_equation(line, left, right)
            elif _RATE_WITHOUT_EQUALS.match(left):
                raise _not_understood(line)
            else:
                _skip(line)

    def make_states_of_set_parameters(self) -> None:
        """Turn each parameter that a `global` line sets into a state that does not change."""
        for reset in self.resets:
            for name, _ in reset.assignments:
                if (entry := self.parameters.pop(name.casefold(), None)) is not None:
                    self.rates[entry.key] = Entry(entry.line, entry.name, "0")
                    self.initial_values[entry.key] = entry
                    reset.line.warn(f"this line sets the parameter {name}, so that is a state here")

    def _read_keyword(self, line: Line, keyword: str, body: str) -> None:
        """Read a statement such as `par a=1`. XPPAUT knows a keyword by its first letter or two."""
        is_table = "table".startswith(keyword) or keyword.startswith("tab")
        if keyword.startswith("p"):
            for entry in _assignments(line, body, strict=True):
                self._define(self.parameters, entry)
        elif keyword.startswith("n"):
            for entry in _assignments(line, body, strict=True):
                self._define(self.numbers, entry)
        elif keyword.startswith("i"):
            for entry in _assignments(line, body, strict=True):
                self._set_initial_value(entry)
        elif keyword.startswith("a") and (aux := _AUX_BODY.fullmatch(body)):
            self._add_auxiliary(Entry(line, aux[1], aux[2]))
        elif keyword.startswith("g") and "{" in body:
            self.resets.append(GlobalLine.read(line, body))
            limits.require_at_most(len(self.resets), limits.MAX_EVENTS, "global lines")
        elif is_table and (table := _TABLE_BODY.fullmatch(body)):
            self._define(self.tables, Entry(line, table[1], table[2]))
        else:
            self._refuse_or_skip(line, keyword, body)

    def _refuse_or_skip(self, line: Line, keyword: str, body: str) -> None:
        """Deal with a line that begins with any other word. Only `wiener` declares something."""
        is_wiener = "wiener".startswith(keyword) or keyword in ("weiner", "wieners")
        if is_wiener and re.fullmatch(r"[\w ,]+", body):
            for name in re.findall(NAME, body):
                self._define(self.sources, Entry(line, name, "0"))
        elif keyword.startswith("w"):
            # This is probably prose. If it does declare noise, the formula that uses it is refused.
            _skip(line)
        elif construct := _find_construct(_BEYOND_ODES, keyword, body):
            raise not_an_ode(construct.description)
        elif construct := _find_construct(_NOT_READ, keyword, body):
            error = InputError(
                f"jaxchain does not read `{construct.description}`: "
                "write out what it stands for as formulas"
            )
            defined_names = re.findall(NAME, body)[:1] if construct is _SPECIAL else []
            self._refuse(line, error, defined_names)
        elif not keyword.startswith(_IGNORED_PREFIXES):
            _skip(line)

    def _refuse(self, line: Line, error: InputError, defined_names: list[str]) -> None:
        """Raise the error, or keep it if the statement only defines names.

        Those names may serve an `aux` line alone, and the model can then run without them.
        """
        if not defined_names:
            raise error
        self.unsupported |= dict.fromkeys(map(str.casefold, defined_names), line.located(error))

    def _read_equation(self, line: Line, left: str, right: str) -> None:
        """Read a statement `left=right`, whose kind shows in the form of its left side."""
        if rate := _RATE.fullmatch(left) or _MAP.fullmatch(left):
            self._define(self.rates, Entry(line, rate[1] or rate[2], right))
            self.has_next_values |= rate.re is _MAP
            limits.require_at_most(len(self.rates), limits.MAX_STATES, "states")
        elif initial_value := _INITIAL_VALUE.fullmatch(left):
            entry = Entry(line, initial_value[1], right)
            self.histories[entry.key] = entry
            self._set_initial_value(entry)
        elif function := _FUNCTION.fullmatch(left):
            arguments = tuple(name.strip().casefold() for name in function[2].split(","))
            if len(set(arguments)) < len(arguments):
                raise InputError(f"{left} names an argument twice")
            self._define(self.functions, Entry(line, function[1], right, arguments))
        elif fixed := _FIXED.fullmatch(left):
            self._define(self.fixed, Entry(line, fixed[1], right))
        elif left == "0":
            raise not_an_ode("an algebraic condition (0=)")
        else:
            raise _not_understood(line)

    def _define(self, entries: dict[str, Entry], entry: Entry) -> None:
        """Add an entry to those of its kind, and refuse a name that is taken."""
        _refuse_time_as_name(entry)
        earlier = self._defined.get(entry.key)
        if earlier is not None:
            hint = "" if earlier.name == entry.name else " (letter case does not count)"
            raise InputError(
                f"{entry.name} is defined twice, here and in line {earlier.line.number}{hint}: "
                "remove or rename one"
            )
        self._defined[entry.key] = entry
        entries[entry.key] = entry

    def _set_initial_value(self, entry: Entry) -> None:
        """Set a state's initial value, and note if that replaces a different one."""
        _refuse_time_as_name(entry)
        earlier = self.initial_values.get(entry.key)
        if earlier is not None and earlier.text.strip() != entry.text.strip():
            self.replaced_initial_values.append((earlier, entry))
        self.initial_values[entry.key] = entry

    def _add_auxiliary(self, entry: Entry) -> None:
        """Add an `aux` quantity, unless it only repeats an earlier one.

        XPPAUT shows both of two different quantities with one name. Here the second gets a number.
        """
        name = entry.name
        count = 1
        while (earlier := self.auxiliary.get(name.casefold())) is not None:
            if earlier.text.split() == entry.text.split():
                return
            count += 1
            name = f"{entry.name}_{count}"
            limits.require_at_most(count, _MAX_AUX_WITH_ONE_NAME, "aux quantities with one name")
        if count > 1:
            entry.line.warn(
                f"an aux quantity is called {entry.name} already, so this one is called {name}"
            )
        self.auxiliary[name.casefold()] = Entry(entry.line, name, entry.text)


def _refuse_time_as_name(entry: Entry) -> None:
    if entry.key == "t":
        raise InputError(f"{entry.name} is time, in any letter case: choose another name")


def _find_construct(
    constructs: tuple[_Construct, ...], keyword: str, body: str
) -> _Construct | None:
    """Return the first of the constructs that a statement fits, if any."""
    for construct in constructs:
        if keyword.startswith(construct.prefix) and re.fullmatch(construct.body, body):
            return construct
    return None


def _skip(line: Line) -> None:
    """Warn that a line is skipped."""
    line.warn(
        f"{line.text[:MAX_QUOTED_TEXT]!r} is no statement, and is skipped as in XPPAUT: "
        "if it is a comment, begin it with #"
    )


def _not_understood(line: Line) -> InputError:
    """Return the error for a line that looks like an equation and fits no known form."""
    return InputError(
        f"cannot read {line.text[: limits.MAX_QUOTED_LINE]!r}: "
        "write x'=..., par a=1, init x=1, f(u)=... or name=..."
    )


def _assignments(line: Line, text: str, *, strict: bool) -> Iterator[Entry]:
    """Yield the entries of a list such as `a=1, b = 2 c`. A name with no value is zero.

    An item that does not begin with a name is an error if `strict`, and is skipped otherwise.
    """
    # Spaces part the items as commas do, so those round an = or an operator must go first.
    single_spaced = " ".join(text.split())
    compact = re.sub(r" ?([=*/^]) ?", r"\1", single_spaced)
    previous_item = ""
    for item in re.findall(r"[^ ,;]+", compact):
        left, equals, value = item.partition("=")
        name = left.removesuffix("(0)")
        if is_name(name):
            yield Entry(line, name, value if equals else "0")
        elif strict and item.isdigit() and f"{previous_item},{item}" in compact:
            raise InputError(f"write decimals with a point: {previous_item}.{item}")
        elif strict:
            raise InputError(
                f"cannot read {item[:MAX_QUOTED_TEXT]!r}: "
                "write name=value, with no spaces in the value"
            )
        previous_item = item
