"""What was found at the model's own values, in plain sentences."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._categories import REMEDIES, UndecidedReason
from .._output.attractors import REASONS, attractor_names, percent
from .._output.reading import (
    category_names,
    extents,
    has_event_points,
    json_attribute,
    outcomes,
    state_names,
)
from .._output.spelling import format_number, with_error

if TYPE_CHECKING:
    import xarray as xr

MOTIONS = {
    "equilibrium": "an equilibrium",
    "periodic": "periodic motion",
    "quasiperiodic": "quasiperiodic motion",
    "chaotic": "chaotic motion",
    "heteroclinic": "heteroclinic motion",
    "unbounded": "unbounded growth",
}
"""What a sentence calls each regime that is decided."""

_PERSISTENCE = {
    "persistent": "The community is persistent: no species that is present at the start dies out.",
    "not_persistent": (
        "The community is not persistent: from some starts that have every species, one dies out."
    ),
    "undecided": "Whether the community is persistent is undecided.",
}
_LEAST_RANGE = 1e-3  # of a state's size; a smaller range would magnify rounding into changes
_ZERO = 1e-10  # of its typical size: below this, a state that can change sign is said to be zero
_MOST_STATES = 12  # whose values one sentence gives
_MOST_ATTRACTORS = 6  # that one sentence names


def listing(words: Iterable[str], between: str = ", ") -> str:
    """Join words as "a, b and c" or, with semicolons, as "a; b; and c"."""
    *others, last = list(words) or [""]
    if not others:
        return last
    before_last = "; and " if ";" in between else " and "
    return between.join(others) + before_last + last


def speller(result: "xr.Dataset") -> Callable[[str], str]:
    """Return the function that gives what a sentence calls a state: its label, or its name."""
    labels = dict(json_attribute(result, "labels"))
    return lambda state: labels.get(state, state)


def number(value: float, digits: int = 4) -> str:
    """Write a number for a sentence, with a true minus sign."""
    return format_number(value, digits).replace("-", "−")


def with_extinct(motion: str, extinct: Iterable[str]) -> str:
    """Add to the name of a motion who is extinct in it, if anybody is."""
    names = listing(extinct)
    return f"{motion}, with {names} extinct" if names else motion


def whole_ranges(values: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Return the range of each state over all these values, whose last axis is that of the states.

    A state that stays put, as at zero, gets a small share of its size instead.
    """
    rows = values.reshape(-1, len(typical))
    low = np.fmin.reduce(rows, initial=np.nan)
    high = np.fmax.reduce(rows, initial=np.nan)
    size = np.fmax(np.fmax(abs(low), abs(high)), typical)
    return np.fmax(high - low, _LEAST_RANGE * size)


def at_own_values(spectrum: "xr.Dataset", scan: "xr.Dataset", typical: np.ndarray) -> str:
    """Say where the model settles from its own start.

    The regime is that of the `spectrum`. The `scan` adds each state's range, if it agrees.
    """
    _, (outcome,) = outcomes(spectrum)
    regime, extinct = outcome
    opening = "With its own values and start, the model"
    if regime == "failed":
        status = category_names(spectrum["status"])[0]
        return f"{opening} cannot be integrated to the end: the run ends as {status}."
    if regime == "undecided":
        reason = UndecidedReason(spectrum["undecided_reason"].item())
        remedy = REMEDIES.get(reason, "as the run shows no clear outcome")
        return f"{opening} is undecided, {remedy}."
    if regime == "unbounded":
        return f"{opening} does not settle: its growth is unbounded."

    motion = MOTIONS[regime]
    if regime == "periodic":
        period = _with_unit(number(spectrum["period"].item()), spectrum, "t")
        motion += f" with a period of {period}"
    settles = "settles at" if regime == "equilibrium" else "settles into"
    sentences = [f"{opening} {settles} {with_extinct(motion, map(speller(spectrum), extinct))}."]

    exponent = spectrum["exponents"].values[0].item()
    error = spectrum["exponents_error"].values[0].item()
    if regime == "chaotic" and np.isfinite(exponent + error):
        sentences.append(f"Its leading Lyapunov exponent is {with_error(exponent, error)}.")
    _, (outcome_of_scan,) = outcomes(scan)
    if outcome_of_scan == outcome and (clauses := _long_run_values(scan, extinct, typical)):
        when = "In the long run"
        if has_event_points(scan) and regime != "equilibrium":
            when += ", just after each event"
        sentences.append(f"{when}, {listing(clauses)}.")
    return " ".join(sentences)


def attractors_in_words(names: list[str], shares: list[str] | None = None) -> str:
    """Return a clause such as "one is periodic; and one is an equilibrium, with y extinct"."""
    are_alike = len(set(names)) == 1 and names[0] in MOTIONS
    if are_alike and len(names) <= _MOST_ATTRACTORS:
        subject = "all" if len(names) > 2 else "both"
        kind = "equilibria" if names[0] == "equilibrium" else names[0]
        return f"{subject} are {kind} ({listing(shares)})" if shares else f"{subject} are {kind}"
    clauses = [_one_attractor(name) for name in names[:_MOST_ATTRACTORS]]
    if shares:
        clauses = [f"{clause} ({share})" for clause, share in zip(clauses, shares, strict=False)]
    if len(names) > len(clauses):
        clauses.append(f"{len(names) - len(clauses)} more are not named here")
    return listing(clauses, "; ")


def of_basins(result: "xr.Dataset") -> list[str]:
    """Say how many attractors a basin map found, and what share of the starts each takes."""
    names = attractor_names(result, speller(result))[0].tolist()
    shares = [percent(share) for share in result["fraction"].values]
    count = result["label"].size
    unlabelled = listing(
        f"{percent(share)} {'have' if reason == 'failed' else 'are'} {reason}"
        for reason, share in zip(REASONS.values(), result["unlabelled"].values, strict=True)
        if share
    )
    if not names:
        tried = f"the {count:,} other starts that were tried"
        return [f"None of {tried} reaches an attractor: {unlabelled}."]

    the_rest = f" Of these starts, {unlabelled}." if unlabelled else ""
    if len(names) > 1:
        return [
            f"At these values {len(names)} attractors coexist, so the start decides the outcome: "
            f"{attractors_in_words(names, shares)}. The shares are of {count:,} starts.{the_rest}"
        ]
    if result["attractor_continuum"].item() > 0:
        reached = f"a {names[0].partition(',')[0]}, on which each stops at its own point"
    else:
        reached = "one and the same attractor"
    if unlabelled:
        return [f"Of {count:,} other starts, {shares[0]} reach {reached}.{the_rest}"]
    return [f"All {count:,} other starts that were tried reach {reached}."]


def of_persistence(result: "xr.Dataset") -> str:
    """Say whether the community is persistent."""
    return _PERSISTENCE[category_names(result["verdict"])[0]]


def _with_unit(text: str, result: "xr.Dataset", name: str) -> str:
    unit = dict(json_attribute(result, "units_of")).get(name)
    return f"{text} {unit}" if unit else text


def _long_run_values(
    scan: "xr.Dataset", extinct: tuple[str, ...], typical: np.ndarray
) -> list[str]:
    """Return a clause for each state that has values worth giving: "x varies from 1 to 2"."""
    states = state_names(scan)
    spell = speller(scan)
    ends = np.array(extents(scan))
    if has_event_points(scan):
        ends = np.array([end.reduce(scan["points"].values, axis=-1) for end in (np.fmin, np.fmax)])
    is_rounding = (abs(ends) < _ZERO * typical) & ~np.isin(states, json_attribute(scan, "positive"))
    ends[is_rounding] = 0
    clauses = []
    for state, low, high in zip(states[:_MOST_STATES], *ends, strict=False):
        is_turning = low != high and state in json_attribute(scan, "angles")
        if state in extinct or is_turning or not np.isfinite(low + high):
            continue
        first = number(low)
        last = number(high)
        values = f"is {first}" if first == last else f"varies from {first} to {last}"
        clauses.append(_with_unit(f"{spell(state)} {values}", scan, state))
    return clauses


def _one_attractor(name: str) -> str:
    """Turn a name such as "equilibrium, y extinct" into "one is an equilibrium, with y extinct"."""
    kind, _, extinct = name.partition(", ")
    if kind == "equilibrium":
        kind = "an equilibrium"
    elif "equilibria" in kind:  # a line or a surface of them
        kind = f"a {kind}"
    return f"one is {kind}, with {extinct}" if extinct else f"one is {kind}"
