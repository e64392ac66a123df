"""Whether an explicit solver is held back by stiffness, judged from three points of a trajectory.

A solver that is limited by accuracy takes steps in which the motion bends visibly. One that is
limited by stability creeps along a line that is all but straight. So we compare the velocities over
two stretches of some dozens of steps. That needs no Jacobian, and suits any explicit solver.
"""

from typing import NamedTuple

import numpy as np

from .._program.base import Batch
from .._program.pauses import JITTER_OF_SLOPE

_JITTER = 10
"""In tolerances. At the limit of its stability, a solution zigzags by up to this much."""

_LEAST_STRAIGHT_STEPS = 64
"""The velocity must take this many steps to change by its own size. A stiff solver needs some tens
of steps for that at a tight tolerance, and each costs more."""

_STRAIGHT_STEPS_WHEN_SEVERE = 10_000
"""The same for a stiff solver on the diffrax engine, beside an explicit one on the fused engine.
Each of its steps then costs as much as some hundreds of the explicit solver's."""

_SEVERE_SHARE_OF_CRAWLS = 0.25
"""Stiffness is also severe if it has used this share of the steps that may barely move."""

_LEAST_HEADWAY = 0.25
"""The distance covered must be this share of what the slope would give in a straight line. A small
oscillation can land on a line by chance, but it makes no headway."""

_STEPS_AT_REST = 8192
"""After two stretches this long with no visible bend, the stiff solver is tried in any case. The
motion may be too slow to see, and if there is none, the solver ends the run in a few steps."""

_ROOM_TO_GROW = 5
"""Steps are limited by `max_dt` or the forcing if step control would make them this many times as
long. Taylor steps are always offered four times their length."""


class Points(NamedTuple):
    """Where some members stand."""

    t: np.ndarray
    y: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, batch: Batch, members: np.ndarray) -> "Points":
        state = batch.state
        n_states = batch.given["atol"].shape[1]
        y = state["y"][members, :n_states].astype(np.float64)
        return cls(state["t"][members], y, state["steps"][members])

    def chosen(self, rows: np.ndarray) -> "Points":
        return Points(*(column[rows] for column in self))


class Finding(NamedTuple):
    """What two stretches have shown of each member."""

    is_stiff: np.ndarray
    is_unclear: np.ndarray
    """Any bend is hidden by the jitter, so longer stretches would show more."""
    is_severe: np.ndarray
    """If the member is stiff, then even a very slow stiff solver would pay."""


@np.errstate(all="ignore")
def examine(batch: Batch, members: np.ndarray, points: list[Points], patience: float) -> Finding:
    """Judge members by three points, of which the last is where they stand.

    The milder the stiffness, the longer a member must run before its first change: its steps so
    far, times the steps in which its velocity changes, must reach `patience`.
    """
    first, middle, last = points
    state = batch.state
    given = batch.given
    size = abs(last.y - given["origin"][members])
    tolerance = given["atol"][members] + given["rtol"][members, None] * size
    duration = last.t - middle.t
    moved = last.y - middle.y
    expected = (middle.y - first.y) * (duration / (middle.t - first.t))[:, None]
    distance = (abs(moved) / tolerance).max(axis=1)
    bend = (abs(moved - expected) / tolerance).max(axis=1)

    steps = last.steps - middle.steps
    straight_steps = steps * distance / (bend + _JITTER)
    was_stiff = state["stiff"][members]
    needed = np.maximum(_LEAST_STRAIGHT_STEPS, np.where(was_stiff, 0, patience / last.steps))
    slope = abs(state["f"][members, : size.shape[1]])
    along_slope = (slope / tolerance).max(axis=1) * duration - JITTER_OF_SLOPE * steps
    creeps = (straight_steps > needed) & (distance > _LEAST_HEADWAY * along_slope)

    is_unclear = bend < _JITTER
    seems_at_rest = is_unclear & ((steps >= _STEPS_AT_REST) | was_stiff)
    is_held_otherwise = state["h"][members] * steps > _ROOM_TO_GROW * duration
    crawled_share = state["crawls"][members] / given["max_crawls"][members]
    is_severe = seems_at_rest | (straight_steps > _STRAIGHT_STEPS_WHEN_SEVERE)
    is_severe |= crawled_share > _SEVERE_SHARE_OF_CRAWLS
    return Finding((creeps | seems_at_rest) & ~is_held_otherwise, is_unclear, is_severe)
