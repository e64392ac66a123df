"""What each statement of a file declares. Nothing is skipped that could change the solution."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..._errors import InputError
from .. import limits
from ..syntax import NAME
from .lines import Line, cannot_run

_FORMS = {
    "rate": rf"(?:({NAME})\s*['’′]|[dD]({NAME})\s*/\s*[dD][tT])",
    "start": rf"({NAME})\s*\(\s*0\s*\)",
    "map": rf"({NAME})\s*\(\s*[tT]\s*\+\s*1\s*\)",
    "function": rf"({NAME})\s*\(\s*({NAME}(?:\s*,\s*{NAME})*)\s*\)",
    "fixed": rf"!?\s*({NAME})",
    "algebraic": "(0)",
}
# XPPAUT knows a keyword by its first letter or two.
_LISTS = {"p": "parameter", "n": "number", "i": "start"}
_REFUSED = {
    "w": "noise (wiener)",
    "m": "a Markov process (markov)",
    "g": "a reset (global)",
    "v": "a Volterra equation (volterra)",
    "so": "an algebraic condition (solve)",
}
_UNREAD = {"t": "table", "sp": "special", "e": "export", "op": "options"}
_HARMLESS = ("b", "se", "on")  # boundary conditions, named sets and lists of output, which a plain run does not use


@dataclass(frozen=True)
class Entry:
    line: Line
    name: str
    text: str
    arguments: tuple[str, ...] = ()


@dataclass
class Declarations:
    """The entries of each kind, by their names in lower case."""

    entries: dict[str, dict[str, Entry]] = field(default_factory=dict)
    options: list[Entry] = field(default_factory=list)
    _defined: dict[str, Entry] = field(default_factory=dict)

    def of(self, kind: str) -> dict[str, Entry]:
        return self.entries.setdefault(kind, {})

    def read(self, line: Line) -> None:
        with line.blame():
            left, equals, right = (part.strip() for part in line.text.partition("="))
            if line.text.startswith("@"):
                self.options += _assignments(line, line.text[1:], strict=False)
            elif keyword := re.match(rf"([A-Za-z]+)\s+(?={NAME}|[-+\d{{])", line.text):
                self._keyword(line, keyword[1].lower(), line.text[keyword.end() :])
            elif equals:
                self._equation(line, left, right)
            else:
                raise _not_understood(line)

    def _keyword(self, line: Line, word: str, rest: str) -> None:
        if word[0] in _LISTS:
            for entry in _assignments(line, rest, strict=True):
                self._add(_LISTS[word[0]], entry)
        elif word[0] == "a" and (found := re.fullmatch(rf"({NAME}(?:\.\w+)*\.?)\s*=(.*)", rest)):
            self._add("auxiliary", Entry(line, found[1], found[2]))
        elif what := _REFUSED.get(word[0], _REFUSED.get(word[:2])):
            raise cannot_run(what)
        elif what := _UNREAD.get(word[0], _UNREAD.get(word[:2])):
            raise InputError(f"jaxchain does not read `{what}`: write out what it stands for as formulas")
        elif not word.startswith(_HARMLESS):
            raise _not_understood(line)

    def _equation(self, line: Line, left: str, right: str) -> None:
        kind, found = next(((k, m) for k, form in _FORMS.items() if (m := re.fullmatch(form, left))), ("", None))
        if found is None:
            raise _not_understood(line)
        if kind in ("map", "algebraic"):
            raise cannot_run(f"a map ({left})" if kind == "map" else "an algebraic condition (0=)")
        arguments = tuple(name.strip().casefold() for name in found[2].split(",")) if kind == "function" else ()
        if len(set(arguments)) < len(arguments):
            raise InputError(f"{left} names an argument twice")
        self._add(kind, Entry(line, found[1] or found[2], right, arguments))

    def _add(self, kind: str, entry: Entry) -> None:
        key = entry.name.casefold()
        if key == "t" and kind != "auxiliary":
            raise InputError(f"{entry.name} is time, in any letter case: choose another name")
        known = self.of(kind) if kind in ("start", "auxiliary") else self._defined
        if (earlier := known.get(key)) and not (kind == "start" and earlier.text.strip() == entry.text.strip()):
            case = " (letter case does not count)" * (earlier.name != entry.name)
            what = f"the initial value of {entry.name}" if kind == "start" else entry.name
            raise InputError(
                f"{what} is defined twice, here and in line {earlier.line.number}{case}: remove or rename one"
            )
        known[key] = self.of(kind)[key] = entry
        limits.within(len(self.of("rate")), limits.STATES, "states")


def _not_understood(line: Line) -> InputError:
    return InputError(f"cannot read {line.text[:120]!r}: write x'=..., par a=1, init x=1, f(u)=... or name=...")


def _assignments(line: Line, text: str, *, strict: bool) -> Iterator[Entry]:
    """Commas or spaces part them. A name with no value is zero."""
    compact, name = re.sub(r" ?([=*/^]) ?", r"\1", " ".join(text.split())), ""
    for before, item in zip(["", *(items := re.findall(r"[^ ,;]+", compact))], items, strict=False):
        name, equals, value = item.partition("=")
        if re.fullmatch(NAME, name := name.removesuffix("(0)")):
            yield Entry(line, name, value if equals else "0")
        elif strict and item.isdigit() and f"{before},{item}" in compact:
            raise InputError(f"write decimals with a point: {before}.{item}")
        elif strict:
            raise InputError(f"cannot read {item[:60]!r}: write name=value, with no spaces in the value")
