"""The choice of the step for paths with noise, and its check.

A *pilot* runs some members with few paths. It has a seed of its own, so that the step does not
depend on the user's. First the paths take what steps their errors allow, which shows the usual
length. Then they run at that step and at half of it, on the same Brownian motion, and the step
shortens until the two agree in their statistics.
"""

import dataclasses
import math
import threading
from dataclasses import dataclass

import numpy as np

from ..._program.base import Batch
from ..._runner.chunks import SpreadingWorker, Worker, report_nothing
from .paths import Paths, Steps, held_samples, is_sound


@dataclass(frozen=True)
class PilotCriteria:
    """How large a pilot is, and what it asks of a step."""

    members: int = 12
    """The most members that are tried, evenly spread. The others' steps shorten where they must."""
    survey_paths: int = 16
    survey_steps: int = 2048
    """Enough to get past a quick transient, whose short steps would mislead."""
    survey_finest_share: float = 1e-9
    """The survey's cells are far too long, so its finest steps are a smaller share of them."""
    resurvey_finest_share: float = 1 / 64
    """In the next survey, they are this share of the usual step that the last has found."""
    least_cells: int = 16
    """A run has so many cells, so that even a model with no time scale is looked at on the way."""
    least_cells_with_pulses: int = 200
    checks: tuple[tuple[int, int], ...] = ((8, 16_384), (512, 2048))
    """The most cells of each check, and the paths that its members share, or more if less bias is
    allowed. The short one sees a small bias, as the two runs are still close. The long one covers
    some hundred time scales, in which a bias can build up."""
    least_paths: int = 256
    most_paths: int = 65_536
    first_cells: int = 4
    """The runs are compared at doubling times from about here. Before, they have hardly spread."""
    standard_errors: float = 3.5
    """A difference counts as far as it exceeds this many. There are hundreds of comparisons."""
    least_spread: float = 1e-2
    """A spread counts as at least this share of the mean's movement, or faint noise would call for
    endless accuracy."""
    rounding: float = 1e4
    """It also counts as this many roundings of the mean, which no step can improve on."""
    least_e_folds: float = 1.0
    """The spread of a tangent vector's logarithm counts as this much, for the same reason."""
    least_fineness: float = 1 / 64
    """A model that needs still shorter steps is not smooth, and the user must choose."""
    refinement: tuple[float, float] = (1.5, 4.0)
    """The least and the most by which one round shortens the step."""
    aim: float = 0.6
    """The share of the allowed bias that a new step aims at, so that the next round passes."""


PILOT = PilotCriteria()

USUAL_BIAS = 2e-3
"""The bias that is allowed, in standard deviations. It is below the sampling error of 1e5 paths."""

_BIAS_IN_STANDARD_ERRORS = 0.64  # With more paths, the bias shrinks with their sampling error.

_FULL_BIAS = 4 / 3  # At order 2, halving the step removes three quarters of the bias.


@dataclass(frozen=True)
class Choice:
    """The steps that a pilot has chosen."""

    steps: Steps
    is_accurate: bool
    """Whether they have passed the check."""


def allowed_bias(n_paths: int) -> float:
    """Return the bias that does not matter beside the sampling error of so many paths."""
    return min(USUAL_BIAS, _BIAS_IN_STANDARD_ERRORS / math.sqrt(n_paths))


def choose_steps(paths: Paths, t_end: float, bias: float, max_dt: float | None) -> Choice:
    """Return steps with which a run up to `t_end` shows no more than this `bias`."""
    least = PILOT.least_cells_with_pulses if paths.field.may_pulse else PILOT.least_cells
    longest = min(usual_steps(paths, t_end).min(), t_end / least, max_dt or np.inf)
    n_cells = math.ceil(t_end / longest)
    fineness = 1.0
    while True:
        steps = Steps(t_end / n_cells, fineness)
        for most_cells, n_paths in PILOT.checks:
            wanted = n_paths * max(1, USUAL_BIAS / bias)
            found = _shown_bias(paths, steps, min(n_cells, most_cells), wanted)
            if found > bias:
                break
        if found <= bias or fineness <= PILOT.least_fineness:
            return Choice(steps, is_accurate=found <= bias)
        factor = float(np.clip(math.sqrt(found / (PILOT.aim * bias)), *PILOT.refinement))
        n_cells = math.ceil(n_cells * factor)
        fineness /= factor


def usual_steps(paths: Paths, t_end: float) -> np.ndarray:
    """Return the step that each of the pilot's members takes for most of its time.

    Beside a population's zero, the steps are only as short as they are allowed to be. So the finest
    step is raised until it makes no difference.
    """
    usual = _surveyed_steps(paths, t_end, PILOT.survey_finest_share)
    while True:
        longer = _surveyed_steps(paths, t_end, PILOT.resurvey_finest_share * usual.min() / t_end)
        if not longer.min() > 2 * usual.min():
            return usual
        usual = longer


def _surveyed_steps(paths: Paths, t_end: float, finest_share: float) -> np.ndarray:
    steps = Steps(t_end, finest_share=finest_share)
    survey = dataclasses.replace(paths, steps=steps, max_steps=PILOT.survey_steps)
    state = run_pilot(survey, PILOT.survey_paths, t_end).state
    squares, times = (
        state[name].reshape(-1, PILOT.survey_paths).sum(axis=1) for name in ("squared_steps", "t")
    )
    # A member that fails at once must not hold up the others.
    has_run = (times > 0) & (state["steps"].reshape(len(times), -1).max(axis=1) > 0)
    return np.where(has_run, squares / np.where(has_run, times, 1), t_end)


def pilot_members(paths: Paths) -> np.ndarray:
    size = paths.ensemble.size
    return np.linspace(0, size - 1, min(size, PILOT.members)).round().astype(int)


def start_pilot(paths: Paths, n_paths: int, times: np.ndarray | None = None) -> Batch:
    """Return a batch with so many paths of each of the pilot's members, one after the other."""
    members = pilot_members(paths)
    own = dataclasses.replace(paths, seed=0, members_to_a_stream=1)
    # No path of the real run has a negative number.
    return own.start(members.repeat(n_paths), np.tile(~np.arange(n_paths), len(members)), times)


def pilot_worker(paths: Paths) -> Worker:
    engine = paths.compiled.engine
    threads = engine.workers if engine.shares_batches else 1
    return SpreadingWorker(0, threading.Event(), report_nothing, threads)


def run_pilot(paths: Paths, n_paths: int, t_end: float, times: np.ndarray | None = None) -> Batch:
    batch = start_pilot(paths, n_paths, times)
    paths.advance(batch, t_end, pilot_worker(paths))
    return batch


def _shown_bias(paths: Paths, steps: Steps, n_cells: int, wanted_paths: float) -> float:
    """Return the largest bias that halving the steps shows beyond doubt, in standard deviations."""
    n_members = len(pilot_members(paths))
    n_paths = max(int(min(wanted_paths, PILOT.most_paths) / n_members), PILOT.least_paths)
    cells = n_cells >> np.arange(n_cells.bit_length())
    times = np.append(0, cells[cells >= PILOT.first_cells][::-1]) * steps.cell_length
    halved = dataclasses.replace(steps, fineness=steps.fineness / 2, in_each_cell=2)
    runs = [dataclasses.replace(paths, steps=each) for each in (steps, halved)]
    batches = [run_pilot(run, n_paths, times[-1], times) for run in runs]
    coarse, fine = (_compared_values(paths, batch, times) for batch in batches)
    is_usable = is_sound(batches[0]) & is_sound(batches[1])

    least_spreads = np.zeros(coarse.shape[-1])
    least_spreads[-1] = PILOT.least_e_folds if "vector" in batches[0].state else 0

    largest = 0.0
    for rows in np.arange(len(is_usable)).reshape(n_members, n_paths):
        rows = rows[is_usable[rows]]
        if len(rows) > 1:
            shown = _bias_of_member(coarse[rows], fine[rows], least_spreads, paths.field.dtype)
            largest = max(largest, shown)
    return _FULL_BIAS * largest


def _compared_values(paths: Paths, batch: Batch, times: np.ndarray) -> np.ndarray:
    """Return `[path, time, quantity]`: states, logarithms of populations, events and stretch."""
    field = paths.field
    y = held_samples(paths, batch).astype(np.float64)
    angles = np.array(field.angles)
    populations = y[:, :, np.array(field.positive)]
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = [np.where(angles, np.sin(y), y), np.cos(y[:, :, angles]), np.log(populations)]
    first_fired = np.where(batch.state["fired"] > 0, batch.state["first_fired"], np.inf)
    columns.append(np.minimum(first_fired[:, None], times[:, None]))
    if "vector" in batch.state:
        columns.append(paths.log_stretch(batch)[:, None, None] * (times / times[-1])[:, None])
    return np.concatenate(columns, axis=2)


def _bias_of_member(
    coarse: np.ndarray, fine: np.ndarray, least_spreads: np.ndarray, dtype: np.dtype
) -> float:
    """Compare the means and the spreads of two runs. A value that is not finite is passed over."""
    with np.errstate(all="ignore"):
        mean = fine.mean(axis=0)
        movement = np.fmax.reduce(mean) - np.fmin.reduce(mean)
        rounding = PILOT.rounding * np.finfo(dtype).eps * abs(mean)
        spread = np.maximum(fine.std(axis=0), coarse.std(axis=0))
        spread += PILOT.least_spread * movement + rounding + least_spreads
        in_means = (coarse - fine) / spread
        in_spreads = in_means * ((coarse + fine) / 2 - mean) / spread
        shown = [
            abs(each.mean(axis=0)) - PILOT.standard_errors * each.std(axis=0) / len(each) ** 0.5
            for each in (in_means, in_spreads)
        ]
    return float(np.fmax.reduce(shown, axis=None, initial=0))
