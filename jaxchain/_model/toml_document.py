"""The text of a TOML model file: parsing it as people type it, and finding a key's line in it.

Python's TOML reader keeps neither line numbers nor comments, so both are read from the text here.
"""

import contextlib
import re
import tomllib
from collections.abc import Collection, Iterator
from typing import Any

from .._errors import InputError
from . import limits
from .encodings import UNREADABLE
from .syntax import NAME, is_name

_MAX_ADVICE_LENGTH = 200
"""Advice repeats the user's line in its corrected form, so it needs a limit as the quote does."""

_TABLE_HEADER = re.compile(r"\s*\[\[?\s*(?P<table>[\w.]+)\s*\]")
_EVENT_HEADER = re.compile(r"\s*\[\[\s*events\s*\]\]")
_INLINE_SET = re.compile(r"\s*set\s*=\s*\{")
_INLINE_KEY = re.compile(rf"(?<=[{{,])\s*(?P<key>{NAME})\s*=(?!=)(?P<value>[^\"'#,}}]*)")
_COMMENT_OR_TITLE = re.compile(r"^\s*(?:name|description)\s*=\s*[\"'].*|#.*", re.MULTILINE)
_COMMENTED_ENTRY = re.compile(rf"\s*[\"']?(?P<key>{NAME})[\"']?\s*=[^#]*#+(?P<comment>.*)")
_BARE_ENTRY = re.compile(rf"\s*(?P<key>{NAME})\s*=(?P<value>[^\"'#]*)")
"""A key without quotes, and its value up to the first quote or comment."""


def strip_comments(text: str) -> str:
    """Return the text without its comments, its `name` and its `description`."""
    return _COMMENT_OR_TITLE.sub("", text)


class TomlDocument:
    """A parsed TOML file that can say where each entry stands.

    Attributes:
        data: The file's options and tables.
    """

    def __init__(self, text: str, origin: str) -> None:
        """Parse `text`. Every error begins with `origin`, which is a path or a built-in name."""
        self._lines = text.split("\n")
        self._origin = origin
        with self.locate_errors():
            _check_size(self._lines)
        try:
            self.data = tomllib.loads("\n".join(_as_strict_toml(self._lines)))
        except RecursionError:
            raise InputError(f"{origin}: brackets are nested too deeply") from None
        except ValueError as error:
            raise InputError(f"{origin}: {self._explain_syntax_error(str(error))}") from None

    def table(self, name: str) -> dict[str, Any]:
        """Return the entries of a table. One that the file does not have is empty."""
        return self.data.get(name, {})

    def comments(self, tables: Collection[str]) -> dict[str, str]:
        """Return the comment that stands beside each entry of these tables, if it is readable."""
        comments = {}
        for _, table, line in self._lines_with_their_tables():
            if table in tables and (entry := _COMMENTED_ENTRY.match(line)):
                comments[entry["key"]] = entry["comment"].strip()
        return {key: text for key, text in comments.items() if text and UNREADABLE not in text}

    @contextlib.contextmanager
    def locate_errors(self, table: str = "", key: str = "") -> Iterator[None]:
        """Put the file, and the entry's line if one is named, before any error raised inside."""
        try:
            yield
        except InputError as error:
            line_number = self._line_number(table, key) if key else None
            place = f"{self._origin}, line {line_number}: " if line_number else f"{self._origin}: "
            if table:
                place += f"[{table}] "
            if key:
                place += f"{key}: "
            raise InputError(f"{place}{error}") from None

    @contextlib.contextmanager
    def locate_event(self, number: int) -> Iterator[None]:
        """Do as `locate_errors` does for the event with this number, which counts from 1."""
        try:
            yield
        except InputError as error:
            headers = [i for i, line in enumerate(self._lines, 1) if _EVENT_HEADER.match(line)]
            line = f", line {headers[number - 1]}" if number <= len(headers) else ""
            raise InputError(f"{self._origin}{line}: event {number}: {error}") from None

    def _lines_with_their_tables(self) -> Iterator[tuple[int, str, str]]:
        """Yield the number, the table and the text of each line but the tables' headers.

        The table is "" for the options above the first header.
        """
        table = ""
        for line_number, line in enumerate(self._lines, 1):
            if header := _TABLE_HEADER.match(line):
                table = header["table"]
            else:
                yield line_number, table, line

    def _line_number(self, table: str, key: str) -> int | None:
        """Return the number of the line on which an entry begins, if it has one of its own."""
        for line_number, line_table, line in self._lines_with_their_tables():
            line_key = line.partition("=")[0].strip().strip("\"'")
            if line_table == table and line_key == key:
                return line_number
        return None

    def _explain_syntax_error(self, message: str) -> str:
        """Return the TOML reader's message, with the faulty line and the likely fix."""
        place = re.search(r"at line (\d+)", message)
        # The only messages without a line are those about the end of the document.
        index = int(place[1]) - 1 if place else -1
        line = self._lines[index].strip()
        quoted = line[: limits.MAX_QUOTED_LINE]
        advice = _likely_fix(line, message)[:_MAX_ADVICE_LENGTH]
        return f"not valid TOML: {message}, in {quoted!r}; {advice}"


def _without_comment(line: str) -> str:
    return line.partition("#")[0]


def _check_size(lines: list[str]) -> None:
    """Refuse a file that would take too long to parse."""
    limits.require_at_most(len(lines), limits.MAX_LINES, "lines")
    operations = sum(limits.estimate_operations(_without_comment(line)) for line in lines)
    limits.require_at_most(operations, limits.MAX_OPERATIONS, "operations")
    limits.require_at_most(max(map(_dots_in_key, lines)), limits.MAX_NESTING, "levels of nesting")


def _dots_in_key(line: str) -> int:
    """Return the most dots that a key such as `a.b.c` on this line could have.

    The TOML reader takes a time that grows with the square of their number. Decimal points do not
    add up, because an operator or a comma stands between any two of them.
    """
    dots_and_separators = re.sub(r"[^.=,+*/#(]", "", _without_comment(line))
    return max(map(len, re.findall(r"\.+", dots_and_separators)), default=0)


def _as_strict_toml(lines: list[str]) -> Iterator[str]:
    """Yield the lines with their keys quoted and their numbers in the form that TOML wants.

    TOML needs quotes round a Greek name. Lines inside a multi-line string stay as they are.
    """
    is_in_string = False
    for line in lines:
        if not is_in_string and _INLINE_SET.match(line):
            line = _INLINE_KEY.sub(_as_strict_entry, line)
        elif not is_in_string and (entry := _BARE_ENTRY.match(line)):
            line = _as_strict_entry(entry) + line[entry.end() :]
        triple_quotes = line.count('"""') + line.count("'''")
        if triple_quotes % 2 and not line.lstrip().startswith("#"):
            is_in_string = not is_in_string
        yield line


def _as_strict_entry(entry: re.Match[str]) -> str:
    return f'"{entry["key"]}" ={_with_strict_numbers(entry["value"])}'


def _with_strict_numbers(value: str) -> str:
    """Rewrite a pasted minus sign, `.5` and `5.`, none of which TOML allows."""
    value = re.sub("[−–]", "-", value)
    value = re.sub(r"(?<![\d.])\.(?=\d)", "0.", value)
    return re.sub(r"(?<=\d)\.(?!\d)", ".0", value)


def _likely_fix(line: str, message: str) -> str:
    """Return advice for a line that the TOML reader has refused with this message."""
    key, _, value = (part.strip() for part in _without_comment(line).partition("="))
    if "overwrite" in message or "twice" in message:
        return f"{key} is defined twice: remove one"
    if re.fullmatch(r"[-+]?\d+,\d+", value):
        return f"write decimals with a point: {key} = {value.replace(',', '.')}"
    if value.lower() in ("true", "false") and not value.islower():
        return f"write {key} = {value.lower()}"
    if re.search("[“”‘’„]", line):
        return 'use straight quotes (")'
    if value and is_name(key) and value[0] not in "\"'[":
        return f'put the value in quotes: {key} = "{value}"'
    return "each line is a [table] or name = value"
