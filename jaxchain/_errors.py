"""The package's error and warning, and the checks of input that every layer shares."""

import contextlib
import contextvars
import difflib
import importlib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

_MIN_SIMILARITY = 0.5
"""How alike, from 0 to 1, a valid name must be to be suggested for a mistyped one.

This is below difflib's default of 0.6 because names in models are short: `w2` and `w1` score 0.5.
"""

_MAX_CANDIDATES = 3
"""The number of similar names from which the suggestion is chosen."""

_MAX_LISTED_NAMES = 30
"""A message lists no more valid names than this, since a model can have thousands."""


class InputError(ValueError):
    """A request that cannot be carried out as given. The message names the cause."""


class JaxchainWarning(UserWarning):
    """The result is valid, but something about it deserves a look."""


_COLLECTED: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("said", default=None)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep this thread's warnings in a list. Python's own way would catch those of all threads."""
    said: list[str] = []
    token = _COLLECTED.set(said)
    try:
        yield said
    finally:
        _COLLECTED.reset(token)


def warn(message: str) -> None:
    """Issue a `JaxchainWarning` that points at the first caller outside this package."""
    import inspect

    if (said := _COLLECTED.get()) is not None:
        said.append(message)
        return
    package_folder = str(Path(__file__).parent)
    frame = inspect.currentframe()
    stack_level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package_folder):
        frame = frame.f_back
        stack_level += 1
    warnings.warn(message, JaxchainWarning, stacklevel=stack_level)


def unknown_name_error(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """Return the error for a name that is not in `valid`, with a suggestion and the choices.

    `kind` says what the name should have been, such as "parameter".
    """
    valid_names = list(valid)
    message = f"unknown {kind} {name!r}."
    suggestion = _most_similar(str(name), valid_names)
    if suggestion is not None:
        message += f" Did you mean {suggestion!r}?"
    if valid_names:
        choices = ", ".join(valid_names[:_MAX_LISTED_NAMES])
        if len(valid_names) > _MAX_LISTED_NAMES:
            choices += ", ..."
        message += f" Choose from: {choices}."
    return InputError(message)


def _most_similar(name: str, valid_names: list[str]) -> str | None:
    """Return the valid name that is most like `name` in any letter case, or None if none is."""
    typed = name.casefold()
    # The list is reversed so that, of names that differ only in case, the first is kept.
    spellings = {valid.casefold(): valid for valid in reversed(valid_names)}
    candidates = difflib.get_close_matches(typed, spellings, _MAX_CANDIDATES, _MIN_SIMILARITY)
    if not candidates:
        return None

    def rank(candidate: str) -> tuple[float, bool]:
        # Among equally similar names, one that begins the same way is the likelier.
        similarity = difflib.SequenceMatcher(None, typed, candidate).ratio()
        return similarity, typed.startswith(candidate)

    return spellings[max(candidates, key=rank)]


def import_extra(module: str, name: str, purpose: str) -> Any:
    """Import an optional `module`, or say that `purpose` needs the extra called `name`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module}: install jaxchain with the extra '{name}'"
        ) from None


def finite_number(what: str, value: Any) -> float:
    """Return `value` as a float, and refuse anything but one finite real number.

    Here and in the checks below, `what` names the value in the error's message.
    """
    is_scalar_array = getattr(value, "shape", None) == ()
    if is_scalar_array:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:  # Python's integers can be larger than any float.
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite, not {number}")
    return number


def positive_number(what: str, value: Any, *, or_zero: bool = False) -> float:
    """Return `value` as a float, and refuse it unless it is finite and positive (`or_zero`)."""
    number = finite_number(what, value)
    if number < 0 or (number == 0 and not or_zero):
        allowed = "zero or more" if or_zero else "positive"
        raise InputError(f"{what} must be {allowed}, not {number:g}")
    return number


def whole_number(what: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, and refuse a fraction or a number below `least`."""
    number = finite_number(what, value)
    if number != int(number) or number < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value}")
    return int(number)
