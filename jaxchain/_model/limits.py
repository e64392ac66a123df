"""How large a user's file may be. Each limit is checked before the work that it bounds."""

import re

from .._errors import InputError

MODEL_BYTES = 1 << 20
LINES = 20_000
NESTING = 50
STATES = 5_000
OPERATIONS = 50_000  # with arrays, sums and functions written out
TABULATED_POINTS = 1_000_000  # in one of XPPAUT's tables
TABLE_BYTES = 64 << 20  # of members; of a workbook, unpacked

_OPERATION = re.compile(r"[-+*/^%<>&|(,×·⋅∗÷−–²³]")


def within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"the model has more than the limit of {limit:,} {what}")


def operations_in(text: str) -> int:
    """Roughly, and far quicker than by parsing."""
    return _OPERATION.subn("", text)[1]
