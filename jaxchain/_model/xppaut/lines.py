"""From a file's text to its statements.

Comments are dropped, continued lines are joined, and arrays are written out: `x[1..2]'=-x[j]`
becomes the two statements `x1'=-x1` and `x2'=-x2`.
"""

import contextlib
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError, warn
from .. import limits
from ..expression import evaluate, parse_checked
from ..syntax import Tree

MAX_INDEX = 1e18
"""An index, or an end of a sum, is smaller than this, so that it fits a 64-bit integer."""

MAX_QUOTED_TEXT = 60
"""The characters of a stray line or item that a message quotes: enough to find it by."""

_MAX_LINES_WITH_COMMENTS = 5 * limits.MAX_LINES
"""Comments and empty lines cost little, so a file may have more lines than statements."""

_CACHED_INDEX_FORMULAS = 256
"""An index such as `j-1` is evaluated for every element of an array, and is parsed only once."""

VOLTERRA_INTEGRAL = re.compile(r"\bint\s*(\[[^][]*\])?\s*\{", re.IGNORECASE)

_ARRAY_RANGE = re.compile(r"\[\s*(?P<first>-?\d{1,18})\s*\.\.\s*(?P<last>-?\d{1,18})\s*\]")
_INDEX = re.compile(r"(?P<name_end>\w?)\[(?P<formula>[^][]*)\]")
"""Square brackets, with the last letter of the name before them if there is one."""
_NUMERIC_INDEX = re.compile(r"(?<=\w)\[(\d+)\]")
_COMMENT = re.compile(r"^[ \t]*[\"“].*|#.*", re.MULTILINE)
_COMMENT_MARKS = ('"', "“", "''", "#")
_INCLUDE = re.compile(r"#include\s+\S+$")
_AUX_STATEMENT = re.compile(r"a\w*\s+[^\s=]", re.IGNORECASE)
_END_OF_FILE = re.compile(r"[dD](?![^=]*['’′/])[^=]*")
"""XPPAUT stops at any line that begins with a d and defines nothing, not only at `done`."""


@dataclass(frozen=True)
class Line:
    """One statement, with the place where it begins."""

    origin: str
    """The path of the file."""
    number: int
    text: str

    def located(self, error: InputError | str) -> InputError:
        """Return an error whose message begins with this line's place."""
        return InputError(f"{self.origin}, line {self.number}: {error}")

    @contextlib.contextmanager
    def locate_errors(self) -> Iterator[None]:
        """Put this line's place before any error that is raised inside."""
        try:
            yield
        except InputError as error:
            raise self.located(error) from None

    def warn(self, message: str) -> None:
        """Issue a warning that begins with this line's place."""
        warn(f"{self.origin}, line {self.number}: {message}")


@dataclass(frozen=True)
class _Block:
    """Lines that are repeated for each index `j` of an array."""

    lines: list[Line]
    indices: range | None
    """This is None for a line that belongs to no array."""


def not_an_ode(construct: str) -> InputError:
    """Return the error for a construct, such as "a Markov process", that cannot be run."""
    return InputError(
        "jaxchain runs differential equations, with white noise or delays, and maps only, "
        f"and this line has {construct}"
    )


def strip_comments(text: str) -> str:
    """Return the text of a file without its comments."""
    return _COMMENT.sub("", text)


def read_statements(text: str, origin: str) -> list[Line]:
    """Return the statements of a file, with its arrays written out."""
    blocks = list(_group_into_blocks(_logical_lines(text, origin)))
    _check_expanded_size(blocks)
    statements = []
    for block in blocks:
        if block.indices is None:
            statements += [_with_numeric_indices(line) for line in block.lines]
        else:
            statements += [_array_element(line, j) for j in block.indices for line in block.lines]
    return statements


def _logical_lines(text: str, origin: str) -> Iterator[Line]:
    """Yield the lines up to `done`, without comments, and joined where they end in a backslash."""
    if text.count("\n") > _MAX_LINES_WITH_COMMENTS:
        raise InputError(
            f"{origin} has more than the limit of {_MAX_LINES_WITH_COMMENTS:,} lines, "
            "comments included"
        )
    pieces: list[Line] = []
    # The added empty line ends a last statement that is continued into nothing.
    for number, raw_text in enumerate([*text.split("\n"), ""], 1):
        raw_text = raw_text.strip()
        piece = Line(origin, number, raw_text.partition("#")[0].rstrip())
        if _INCLUDE.match(raw_text):
            raise piece.located("#include is not read: paste that file's lines here")
        if raw_text.startswith(_COMMENT_MARKS):
            continue
        pieces.append(piece)
        # An integral has a # inside, so what is left of it would get a puzzling syntax error.
        # In an `aux` statement it is refused later, where it costs only that quantity.
        if VOLTERRA_INTEGRAL.search(piece.text) and not _AUX_STATEMENT.match(_content(pieces[0])):
            raise piece.located(not_an_ode("a Volterra integral (int)"))
        if piece.text.endswith("\\"):
            continue
        line = Line(origin, pieces[0].number, "".join(map(_content, pieces)).strip())
        pieces = []
        if _END_OF_FILE.fullmatch(line.text):
            _warn_unless_done(line)
            return
        if line.text:
            yield line


def _content(piece: Line) -> str:
    """Return the text of a line without the backslash that continues it."""
    return piece.text.rstrip("\\")


def _warn_unless_done(line: Line) -> None:
    """Warn of a line that ends the file, unless it is `done` or short for it."""
    if not "done".startswith(line.text.casefold()[: len("done")]):
        quoted = line.text[:MAX_QUOTED_TEXT]
        line.warn(f"{quoted!r} ends the file, as in XPPAUT: begin it with #")


def _group_into_blocks(lines: Iterator[Line]) -> Iterator[_Block]:
    """Yield the lines from `%[1..n]` to `%` as one block, and every other line as its own.

    Any other line that begins with % is dropped.
    """
    for line in lines:
        array_range = _ARRAY_RANGE.search(line.text)
        if not line.text.startswith("%"):
            yield _Block([line], _indices(line, array_range) if array_range else None)
        elif array_range and not line.text[1 : array_range.start()].strip():
            body = _read_block_body(line, lines)
            if body:
                yield _Block(body, _indices(line, array_range))


def _read_block_body(opening: Line, lines: Iterator[Line]) -> list[Line]:
    """Take lines up to and including the closing %, and return those before it."""
    body: list[Line] = []
    for line in lines:
        if line.text.startswith("%"):
            return body
        body.append(line)
    raise opening.located("this block of arrays does not end: add a line with % alone")


def _indices(line: Line, array_range: re.Match[str]) -> range:
    """Return the indices of `[first..last]`, which includes both ends."""
    indices = range(int(array_range["first"]), int(array_range["last"]) + 1)
    with line.locate_errors():
        if not indices:
            raise InputError(f"the array {array_range[0]} is empty: write the lower index first")
        limits.require_at_most(len(indices), limits.MAX_STATES, "elements in an array")
    return indices


def _check_expanded_size(blocks: list[_Block]) -> None:
    """Refuse a file that would be too large, before any of its arrays is written out."""
    line_count = 0
    characters = 0
    operations = 0
    for block in blocks:
        repeats = 1 if block.indices is None else len(block.indices)
        line_count += repeats * len(block.lines)
        characters += repeats * sum(len(line.text) for line in block.lines)
        operations += repeats * sum(limits.estimate_operations(line.text) for line in block.lines)
        with block.lines[0].locate_errors():
            expanded = "with its arrays written out"
            limits.require_at_most(line_count, limits.MAX_LINES, f"lines, {expanded}")
            limits.require_at_most(characters, limits.MAX_MODEL_BYTES, f"characters, {expanded}")
            limits.require_at_most(operations, limits.MAX_OPERATIONS, "operations")


def _with_numeric_indices(line: Line) -> Line:
    """Return a line that is outside any array, with `x[2]` written as `x2`."""
    return Line(line.origin, line.number, _NUMERIC_INDEX.sub(r"\1", line.text))


def _array_element(line: Line, j: int) -> Line:
    """Return a line of an array with all its square brackets worked out for the index `j`."""
    with line.locate_errors():
        if line.text.count("[") > line.text.count("]"):
            raise InputError(
                "this line has an unclosed bracket, which XPPAUT refuses too: add the missing ]"
            )
        text = _INDEX.sub(lambda index: _write_out_index(index, j), line.text)
    return Line(line.origin, line.number, text)


def _write_out_index(index: re.Match[str], j: int) -> str:
    """Return the text for one pair of square brackets.

    After a name they become part of it, so at j = 3 `x[j-1]` is `x2`. Alone they are a number,
    which may be negative.
    """
    name_end = index["name_end"]
    formula = index["formula"]
    if _ARRAY_RANGE.fullmatch(f"[{formula}]"):
        value = j
    else:
        value = evaluate(_parse_index(formula), {"j": float(j)}, np)
    is_whole = abs(value) < MAX_INDEX and value == int(value)
    if not is_whole or (name_end and value < 0):
        raise InputError(
            f"the index [{formula}] is {value:g} at j = {j}, and must be a whole number from 0 up"
        )
    return f"{name_end}{int(value)}" if value >= 0 else f"({int(value)})"


@functools.lru_cache(_CACHED_INDEX_FORMULAS)
def _parse_index(formula: str) -> Tree:
    return parse_checked(formula.lower(), ["j"])
