"""How large a user's file may be, and how much of one a message quotes.

The limits keep a mistyped or hostile file from using up time and memory. Each is checked before
the work that it bounds. docs/models.md lists them for users.
"""

import re

from .._errors import InputError

MEBIBYTE = 1 << 20

MAX_MODEL_BYTES = MEBIBYTE
"""The size of a model file."""

MAX_LINES = 20_000
"""The lines of a model file, with XPPAUT's arrays written out."""

MAX_NESTING = 50
"""The depth of brackets in a formula. The parser recurses, and must stay within Python's stack."""

MAX_STATES = 5_000
"""The states of a model, and the elements of one of XPPAUT's arrays."""

MAX_DELAYS = 16
"""Each different delay is looked up in the past at every stage of every step."""

MAX_CORRELATED_SOURCES = 40
"""Their mixture has a weight for each pair."""

MAX_EVENTS = 200
"""The events of a model. Each one adds to the kernel."""

MAX_OPERATIONS = 50_000
"""The operations in all formulas, with arrays, sums and functions written out."""

MAX_TABULATED_POINTS = 1_000_000
"""The points in one of XPPAUT's tables."""

MAX_TABLE_BYTES = 64 * MEBIBYTE
"""The size of a table of members or of values. A workbook counts by its unpacked size."""

MAX_QUOTED_LINE = 120
"""The characters of a line or a formula that a message quotes. One line could fill the file."""

_OPERATION_SIGN = re.compile(r"[-+*/^%<>&|(,×·⋅∗÷−–²³]")


def require_at_most(count: int, limit: int, what: str) -> None:
    """Refuse a model that has more than `limit` of `what`, which is a plural such as "states"."""
    if count > limit:
        raise InputError(f"the model has more than the limit of {limit:,} {what}")


def estimate_operations(text: str) -> int:
    """Estimate the operations in a text by counting signs, which is far quicker than parsing."""
    _, count = _OPERATION_SIGN.subn("", text)
    return count
