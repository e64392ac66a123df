"""Samples of a map's members that spread evenly, and need no random numbers."""

import numpy as np

Members = np.ndarray | range
"""Numbers of starts, in rising order. A range spares a large map the list of all its starts."""

_GOLDEN_RATIO = 0.6180339887498949  # Its fractional part.


def spread_places(size: int, count: int) -> np.ndarray:
    """Return up to `count` places from all over `range(size)`, in rising order.

    The sample steps by the golden ratio. A fixed stride could keep time with the rows of a grid,
    and then see only one column.
    """
    if size <= count:
        return np.arange(size)
    return distinct((np.arange(1, count + 1) * _GOLDEN_RATIO % 1 * size).astype(int))


def spread_members(members: Members, count: int) -> np.ndarray:
    """Return up to `count` of these members, from all over them."""
    places = spread_places(len(members), count)
    return members.start + members.step * places if isinstance(members, range) else members[places]


def distinct(members: np.ndarray) -> np.ndarray:
    """Return members in rising order, without repeats. `np.unique` is several times slower."""
    members = np.sort(members)
    return members[np.diff(members, prepend=-1) > 0]


def spread_sample(members: np.ndarray, cases: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` members of each case, from all over the case's starts."""
    if (cases[1:] < cases[:-1]).any():
        members = members[np.argsort(cases, kind="stable")]
        cases = np.sort(cases)
    sample = [members[:0]]
    for group in np.split(members, np.flatnonzero(cases[1:] != cases[:-1]) + 1):
        sample.append(spread_members(group, count))
    return np.concatenate(sample)
