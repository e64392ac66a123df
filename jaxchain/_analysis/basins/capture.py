"""The quick way to learn where a start ends: the kernel stops it in the capture set of a known attractor."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._categories import Status
from ..._program.base import Batch
from ..._program.observers.capture import cell_keys
from ..._runner.chunks import Worker
from .continuum import Continuum
from .limit_sets import Cloud, LimitSet, Standing
from .region import Source, Starts
from .system import System

_LEAST_COVER = 0.9  # of a trajectory's time on a chaotic attractor, by the cells that another has visited
_SLOTS_FOR_A_CELL = 8
_FOREVER = 1e100

# It gets members, the number of the set that captured each or -1, and their status.
Keep = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


def _frame(limit: LimitSet, width: np.ndarray) -> np.ndarray:
    """See the observer for its columns."""
    if limit.is_point:
        return np.array([*limit.points[0], *(0.5 / width), 0, 0])
    phases = 0 if isinstance(limit, Continuum) else 4 * (limit.unit / width).max()
    # A set of equilibria has no pace, and any positive time to dwell asks for two steps on it.
    return np.array([*limit.points[0], *(1 / width), phases, limit.dwell or 1e-290])


def _keys(limit: LimitSet, frame: np.ndarray, row: int, path: np.ndarray) -> np.ndarray:
    system, n = limit.system, limit.system.n
    place = system.offset(path[:, 1:], frame[:n]) * frame[n : 2 * n]
    if system.field.period is not None:
        turns = path[:, 0] / system.forcing[limit.case]
        place = np.column_stack([place, (turns - np.round(turns)) * frame[-2]])
    return cell_keys(np.round(place).clip(-(2**30), 2**30).astype(np.int32).T, np.full(len(place), row, np.int32))


def finest_cell(cloud: Cloud) -> float:
    """The smallest cells that each half of its path visits for the other."""
    best = 0.25
    for cell in 2.0 ** -np.arange(2.5, 7.5, 0.5):
        early, late = np.array_split(_keys(cloud, _frame(cloud, cell * cloud.unit), 0, cloud.path), 2)
        if min(np.isin(early, late).mean(), np.isin(late, early).mean()) < _LEAST_COVER:
            break
        best = cell
    return best


def _hash_table(keys: np.ndarray) -> np.ndarray:
    """The often visited come first. One that finds no slot is only a gap in its set."""
    keys, visits = np.unique(keys, return_counts=True)
    keys = keys[np.argsort(visits, kind="stable")]
    mask = (1 << max(10, (_SLOTS_FOR_A_CELL * len(keys)).bit_length())) - 1
    table = np.zeros(mask + 2, np.int32)
    table[keys & mask] = keys
    moved = keys[(table[keys & mask] != keys) & (table[(keys & mask) + 1] == 0)]
    table[(moved & mask) + 1] = moved
    return table


class CaptureSets:
    """The kernel's tables for all sets that attract. Row 0 is a frame that nothing enters."""

    def __init__(self, system: System, limits: Sequence[LimitSet]) -> None:
        self.system = system
        usable = [i for i, limit in enumerate(limits) if has_capture_set(limit)]
        self.numbers = np.array([-1, *sorted(usable, key=lambda i: limits[i].case)])
        cases, everywhere = [limits[i].case for i in self.numbers[1:]], np.arange(len(system.p))
        first, last = np.searchsorted(cases, everywhere) + 1, np.searchsorted(cases, everywhere, "right")
        self.first, self.last = np.where(first <= last, first, 0), np.where(first <= last, last, 0)
        self.survivors = np.array(
            [np.zeros(system.n, bool), *(system.positive & limits[i].points.all(0) for i in self.numbers[1:])]
        )

        frames, keys = [np.append(np.zeros(2 * system.n + 1), np.inf)], [np.zeros(0, np.int32)]
        for row, number in enumerate(self.numbers[1:], 1):
            limit = limits[number]
            frames.append(_frame(limit, limit.width))
            if not limit.is_point:
                # A small attractor beside a large one keeps the cells that it lies in.
                rivals = [limits[i] for i in self.numbers[self.first[limit.case] : self.last[limit.case] + 1]]
                small = [other.path for other in rivals if isinstance(limit, Cloud) and not isinstance(other, Cloud)]
                taken = _keys(limit, frames[-1], row, np.vstack([limit.path[:0], *small]))
                own = _keys(limit, frames[-1], row, limit.path)
                keys.append(own[~np.isin(own, taken)])
        self.tables = {"frames": np.concatenate(frames), "cells": _hash_table(np.concatenate(keys))}

    def run(self, source: Source, members: np.ndarray, steps: int, keep: Keep, slack: float = 1) -> None:
        """Run each for up to `steps`, at `slack` times the tolerance."""
        system, tables = self.system, self.tables

        def job(chunk: np.ndarray, worker: Worker) -> dict[str, np.ndarray]:
            program, kernel = system.capturing
            starts, batch = source[chunk], Batch.allocate(program, len(chunk), tables=tables)
            state, given = batch.state, batch.given
            system.begin(batch, starts)
            given["rtol"] *= slack
            given["atol"] *= slack
            state["candidate"][:] = given["first"][:] = self.first[starts.case]
            given["last"][:], given["mask"][:] = self.last[starts.case], len(tables["cells"]) - 2
            given["t_stop"][:], given["enough_steps"][:] = _FOREVER, steps
            worker.run(kernel, batch, np.flatnonzero(state["status"] == Status.ok))
            row = np.where(state["captured"], state["candidate"], 0)
            if (zero := state["y"] == 0).any():  # an absent species cannot reach where it lives, however near that is
                row[(zero & self.survivors[row]).any(axis=1)] = 0
            return {"row": row, "status": state["status"].astype(np.int8)}

        def kept(chunk: np.ndarray, rows: dict[str, np.ndarray]) -> None:
            keep(chunk, self.numbers[rows["row"]], rows["status"])

        some = source[members[:: 1 + len(members) // 64]]
        inputs = (steps, slack, *tables.values(), *vars(some).values())
        system.gather(job, members, kept, 100 * system.n + 8 * system.field.n_params, 8192, *inputs)

    def numbers_of(self, starts: Starts, steps: int, slack: float = 1) -> np.ndarray:
        found = np.zeros(len(starts), int)
        self.run(starts, np.arange(len(starts)), steps, lambda some, numbers, _: np.put(found, some, numbers), slack)
        return found


def has_capture_set(limit: LimitSet) -> bool:
    """Time is no coordinate of a set unless the forcing's period is known."""
    field = limit.system.field
    has_phase = field.period is not None or not field.rhs.uses_time
    return has_phase and limit.standing == Standing.attracts and bool(limit.width.any())
