"""A scan along one parameter, as a few ranges in plain words."""

import itertools
import math
from collections import Counter
from typing import TYPE_CHECKING

from .._output.reading import ensemble_dims, outcome_name, outcomes

if TYPE_CHECKING:
    import xarray as xr

Outcome = tuple[str, tuple[str, ...]]

WORDS = {
    "periodic": "cycle",
    "quasiperiodic": "torus",
    "chaotic": "chaos",
    "unbounded": "unbounded growth",
    "heteroclinic": "heteroclinic cycle",
}
_NARROW = 0.03  # of the whole range


def in_words(outcome: Outcome) -> str:
    return outcome_name(WORDS.get(outcome[0], outcome[0]), outcome[1])


def ranges(scan: "xr.Dataset") -> list[tuple[str, str]]:
    """Such as `("0.31–0.47", "cycle, z extinct")`. Narrow windows inside chaos are counted, not listed."""
    index, kinds = outcomes(scan)
    values = scan[ensemble_dims(scan)[0]].values.tolist()
    digits = max(0, math.ceil(-math.log10((values[-1] - values[0]) / (len(values) - 1))))
    rows, first = [], 0
    for group in _merged([kinds[i] for i in index]):
        ends = (f"{value:z.{digits}f}".replace("-", "−") for value in (values[first], values[first + len(group) - 1]))
        others = Counter(WORDS.get(regime, regime) for regime, _ in group if regime != group[0][0])
        rest = " and ".join(f"{count} {word}" + "s" * (word == "cycle" and count > 1) for word, count in others.items())
        words = in_words(group[0]) + (f" (among its {len(group)} values, {rest})" if rest else "")
        rows.append((("–" if values[0] >= 0 else " to ").join(dict.fromkeys(ends)), words))
        first += len(group)
    return rows


def _merged(members: list[Outcome]) -> list[list[Outcome]]:
    groups: list[list[Outcome]] = []
    for outcome, run in itertools.groupby(members):
        earlier = next((i for i in range(len(groups) - 1, -1, -1) if groups[i][0][0] == "chaotic"), None)
        groups.append(list(run))
        if earlier is not None and groups[earlier][0] == outcome:
            between = [member for group in groups[earlier + 1 : -1] for member in group]
            alike = all(m == ("periodic", outcome[1]) or m[0] == "undecided" for m in between)
            if alike and len(between) <= max(2, _NARROW * len(members)):
                groups[earlier:] = [[member for group in groups[earlier:] for member in group]]
    return groups
