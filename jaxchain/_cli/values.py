"""The text of options, turned into values. Wherever a number is read, an expression will do."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError, finite_number, whole_number
from .._memory import require_memory_for_values
from .._model.expression import evaluate_number
from .options import ALL_STATES, Given

if TYPE_CHECKING:
    from .._model.model import Model

_MOST_VALUES = 100_000_000  # along one axis; more is surely a slip
# The values along each axis whose count is not given, by the number of axes.
_DEFAULT_COUNTS = {1: 1000, 2: 100}
_DEFAULT_COUNT_OF_MANY_AXES = 20


def model(given: Given) -> "Model":
    """Load the command's model, as `--positive`, `--period`, `--encoding` and `--no-noise` say."""
    from .._model.loading import load_model

    loaded = load_model(
        given["model"],
        positive=populations(given["positive"]),
        period=given["period"],
        encoding=given["encoding"],
    )
    return loaded.without_noise() if given["no_noise"] else loaded


def populations(text: str | None) -> bool | list[str] | None:
    """Read `--positive`: True for all states, a list of names, or None if it was not given."""
    if text is None:
        return None
    if text == ALL_STATES:
        return True
    return [name.strip() for name in text.split(",")]


def assignments(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """Split each `NAME=TEXT`. A name alone gets an empty text."""
    assigned: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in assigned:
            raise InputError(f"{flag} names {name!r} twice")
        assigned[name] = value
    return assigned


def value_of(what: str, text: str) -> float:
    """Read one finite number. `what` says in an error where it was written."""
    try:
        return finite_number("the value", evaluate_number(text))
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def numbers(flag: str, texts: Iterable[str]) -> dict[str, float]:
    """Read `NAME=VALUE`, of which one text may hold several with commas between."""
    parts = []
    for text in texts:
        # With a single equals sign, a comma belongs to the value, as in `max(1, 2)`.
        parts += text.split(",") if text.count("=") > 1 else [text]
    assigned = assignments(flag, parts)
    for name, value in assigned.items():
        if not value:
            raise InputError(f"{flag} {name}: write {flag} NAME=VALUE")
    return {name: value_of(f"{flag} {name}", value) for name, value in assigned.items()}


def starts(texts: list[str]) -> list[dict[str, float]]:
    """Read each `--start X=A,Y=B`."""
    return [numbers("--start", [text]) for text in texts]


def strobe(text: str | None) -> bool | float | None:
    """Read `--strobe`: True for the forcing's period, an interval, or None if it was not given."""
    if text is None:
        return None
    return True if text == "period" else value_of("--strobe", text)


def axes(model: "Model", texts: list[str]) -> dict[str, np.ndarray]:
    """Read `NAME=LOW:HIGH:COUNT[:log]`, `NAME=A,B,C`, or `NAME` alone for the model's own range."""
    default_count = _DEFAULT_COUNTS.get(len(texts), _DEFAULT_COUNT_OF_MANY_AXES)
    vary = {}
    for name, text in assignments("--vary", texts).items():
        model._check_name(name)
        what = f"--vary {name}"
        if ":" in text:
            vary[name] = _series(what, text.split(":"), default_count)
        elif text:
            vary[name] = np.array([value_of(what, part) for part in text.split(",")])
        elif name in model.ranges:
            vary[name] = np.linspace(*model.ranges[name], default_count)
        else:
            raise InputError(
                f"the model has no range for {name!r}: write --vary {name}=LOW:HIGH:COUNT"
            )
    return vary


def box(model: "Model", texts: list[str], what: str = "--box") -> dict[str, tuple[float, float]]:
    """Read `NAME=LOW:HIGH`, or `NAME` alone for the model's own range."""
    ranges = {}
    for name, text in assignments(what, texts).items():
        model._check_name(name)
        if not text and name in model.ranges:
            ranges[name] = model.ranges[name]
            continue
        if text.count(":") != 1:
            hint = ", and a count as --samples" if ":" in text else ""
            raise InputError(f"{what} {name}: write {name}=LOW:HIGH{hint}")
        low, high = (value_of(f"{what} {name}", end) for end in text.split(":"))
        ranges[name] = (low, high)
    return ranges


def without_count(text: str) -> str:
    """Cut `LOW:HIGH:COUNT` down to `LOW:HIGH`, so that a range can be pasted from a scan."""
    return ":".join(text.split(":")[:2])


def _series(what: str, parts: list[str], default_count: int) -> np.ndarray:
    """Return the evenly or geometrically spaced values of `LOW:HIGH[:COUNT][:log]`."""
    is_geometric = parts[-1].strip() == "log"
    if is_geometric:
        parts = parts[:-1]
    if len(parts) not in (2, 3):
        raise InputError(
            f"{what}: write a range as LOW:HIGH:COUNT, with :log after it for a geometric series"
        )
    low = value_of(what, parts[0])
    high = value_of(what, parts[1])
    count = value_of(what, parts[2]) if len(parts) == 3 else default_count
    if count < 1:
        hint = " (the third number is a count, not a step)" if count > 0 else ""
        raise InputError(f"{what}: the range is empty, with {count:g} values{hint}")
    if low > high or (low == high and count > 1):
        raise InputError(f"{what}: the range is empty, as {low:g} is not below {high:g}")
    if count > _MOST_VALUES:
        raise InputError(f"{what}: {count:,.0f} values are more than the limit of {_MOST_VALUES:,}")
    require_memory_for_values(count, f"{what}: {count:,.0f} values")
    if is_geometric and low <= 0:
        raise InputError(f"{what}: a geometric series must begin above zero")
    spaced = np.geomspace if is_geometric else np.linspace
    return spaced(low, high, whole_number(f"{what}: the count", count))
