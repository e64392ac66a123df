"""Numbers as a summary shows them."""

import math
from typing import Any


def plain(value: float) -> float | None:
    """JSON has no NaN."""
    return value if math.isfinite(value) else None


def with_error(value: float | None, error: float | None) -> str:
    """To the second digit of the error."""
    if value is None or not error:
        return spelled(value)
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def spelled(value: Any, digits: int = 7) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {spelled(item, digits)}" for name, item in value.items())
    return "none" if value is None else f"{value:z.{digits}g}"
