"""A contender, and the ways in which it can be set up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..problem import Columns

Run = Callable[[Columns], Any]  # the whole call, from the members' values to an array of results

TOLERANCES = tuple(10 ** (-k / 4) for k in range(8, 54))


@dataclass(frozen=True)
class Setup:
    label: str
    at: Callable[[float], Run]  # a tolerance
    same_error: bool = False  # as the setup before it, at any tolerance


@dataclass(frozen=True)
class Contender:
    name: str
    setups: Sequence[Setup]  # of which the quickest counts
    tolerances: Sequence[float] = TOLERANCES  # from the loosest
    is_peer: bool = True
    least: int = 16  # members in a call that is worth timing
