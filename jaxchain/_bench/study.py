"""The whole benchmark of a user's model, from the command's options to its findings."""

import dataclasses
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._disk_cache import bypassed
from .._errors import InputError, JaxchainWarning, positive_number, unknown_name_error, whole_number
from .._model.model import Model
from .._runner.ensemble import make_ensemble
from .._runner.settings import algebra_settings
from . import lineup
from .peers.with_scipy import process_pool
from .pilot import default_end_time, examined, pilot_compile_seconds, pilot_run
from .problem import Problem
from .race import Entrant, ErrorMeasure, race, time_call, time_ratios

_TIGHTEST_GOAL = 1e-12
_LOOSEST_GOAL = 1e-2
"""The errors that may be asked for. They lie within the span of the contenders' tolerances."""

_DEFAULT_MEMBERS = 16_384
"""Enough members that a call's time is mostly that of the integration."""

_DEFAULT_FACTORS = (0.95, 1.05)
"""The default members are within 5% of one value, so that all are like the model itself."""

_VALUE_IF_ALL_ZERO = 0.1
"""What the first state varies around, if the model has no value but zero."""

_CALL_BUDGET = 0.5
"""About how many seconds a timed call of the race may take."""

_LONGEST_CALL = 2.0
"""In seconds. A curve stops growing when its calls take about this long."""

_CURVE_TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12)
"""The points of a curve of work against precision. The first three are always measured."""

_CURVE_ENSEMBLE_SIZES = (1024, 2**18)
"""The curve of time against size treats the ensemble's size as within these bounds.

So it reaches far enough even for a tiny ensemble, and begins at a few even for a vast grid.
"""

_CURVE_SIZE_STEP = 16
"""Each point of that curve has this many times the members of the one before."""


def bench(
    model: Model,
    vary: Mapping[str, Any],
    members: Mapping[str, Any] | None,
    t_end: float | None,
    goal: float,
    only: list[str] | None,
    rounds: int,
    running: dict[str, Any],
    tell: Callable[[str], None],
) -> dict[str, Any]:
    """Race the contenders on a model, and return the findings as plain data.

    Args:
        model: The model.
        vary: The axes of the ensemble, as for `simulate`.
        members: Its members, as for `simulate`. With neither, one value of the model is varied.
        t_end: The end time, or None to have one chosen.
        goal: The median error that all contenders must reach.
        only: Names of contenders, each text one name or several with commas. None means all.
        rounds: How often each contender is timed.
        running: The options `solver`, `devices` and `threads`.
        tell: It is called with a few words at each stage, to show progress.
    """
    names = _checked_names(only)
    if not _TIGHTEST_GOAL <= positive_number("--error", goal) <= _LOOSEST_GOAL:
        raise InputError(
            f"--error must lie between {_TIGHTEST_GOAL:g} and {_LOOSEST_GOAL:g}, not {goal:g}"
        )
    rounds = whole_number("--rounds", rounds)
    threads = algebra_settings({"threads": running["threads"]}).hardware.threads
    if model.discrete or model._events:
        raise InputError("bench does not take maps or events, which its peers would ignore")
    if model._noise or model._delays:
        raise InputError("bench does not take noise or delays, which its peers would ignore")
    ensemble = make_ensemble(model, vary if vary or members else _default_axis(model), members)
    # A race tries ensembles of many sizes, so the size may not choose the device.
    problem = Problem(ensemble, 0.0, threads, running["devices"] or "cpu", running["solver"])
    t_end = None if t_end is None else positive_number("--t-end", t_end)

    with (
        warnings.catch_warnings(action="ignore", category=JaxchainWarning),
        bypassed(),  # kernels from the disk cache would hide the time to compile
        process_pool(threads) as pool,
    ):
        pilot_compiling = pilot_compile_seconds(problem)
        pilot_attrs = pilot_run(problem, 0.0, None).attrs
        problem = dataclasses.replace(problem, t_end=t_end or default_end_time(problem, goal))
        problem = examined(problem)
        contenders, notes = lineup.contenders(problem, pool, names)
        if not contenders:
            raise InputError("no contender can run: " + "; ".join(notes))
        reference = lineup.reference(problem, pool, relative=True)
        entrants = race(
            contenders,
            reference.error_of,
            goal,
            problem.members,
            ensemble.size,
            rounds=rounds,
            budget=_CALL_BUDGET,
            tell=tell,
        )
        rows = []
        for entrant in entrants:
            tell(f"curves of {entrant.contender.name}")
            _charge_for_pilot(entrant, pilot_attrs, pilot_compiling)
            row = _summary(entrant, baseline=entrants[0])
            row["work_precision"] = _work_precision_curve(entrant, problem, reference.error_of)
            row["sizes"] = _size_curve(entrant, problem)
            rows.append(row)

    notes += [f"{row['name']} does not reach the error" for row in rows if not row["error"] <= goal]
    return {
        "model": model.name,
        "members": ensemble.size,
        "varied": ensemble.varied,
        "t_end": problem.t_end,
        "error": goal,
        "reference": reference.method,
        "threads": threads,
        "device": pilot_attrs["device"],
        "rounds": rounds,
        "contenders": rows,
        "notes": notes,
    }


def _checked_names(only: list[str] | None) -> tuple[str, ...]:
    """Return the names of the contenders that `--only` chooses."""
    if not only:
        return lineup.NAMES
    names = tuple(name.strip().casefold() for text in only for name in text.split(","))
    for name in names:
        if name not in lineup.NAMES:
            raise unknown_name_error("contender", name, lineup.NAMES)
    return names


def _default_axis(model: Model) -> dict[str, np.ndarray]:
    """Return values close to the first parameter, or else the first state, that is not zero."""
    nonzero = [(name, value) for name, value in (model.params | model.states).items() if value]
    name, value = nonzero[0] if nonzero else (next(iter(model.states)), _VALUE_IF_ALL_ZERO)
    return {name: value * np.linspace(*_DEFAULT_FACTORS, _DEFAULT_MEMBERS)}


def _charge_for_pilot(entrant: Entrant, pilot_attrs: dict[str, Any], seconds: float) -> None:
    """Add the pilot's time to compile to the entrant that found its kernels ready.

    That is jaxchain on the pilot's engine. The pilot also tells which solver the default is.
    """
    contender = entrant.contender
    if not contender.is_peer and contender.name.endswith(pilot_attrs["engine"]):
        entrant.compile_seconds += seconds
        entrant.setup = dataclasses.replace(entrant.setup, label=pilot_attrs["solver"])


def _summary(entrant: Entrant, baseline: Entrant) -> dict[str, Any]:
    """Return an entrant's row of the table."""
    ratios = time_ratios(entrant, baseline)
    return {
        "name": entrant.contender.name,
        "setup": entrant.setup.label,
        "tolerance": entrant.tolerance,
        "error": entrant.error,
        "timed_members": entrant.n_members,
        "members_per_second": 1 / float(np.median(entrant.seconds_per_member)),
        "relative_time": float(np.median(ratios)),
        "relative_time_range": [float(ratios.min()), float(ratios.max())],
        "compile_seconds": entrant.compile_seconds,
    }


def _work_precision_curve(
    entrant: Entrant, problem: Problem, error_of: ErrorMeasure
) -> list[list[float]]:
    """Return rows of a tolerance, the error at it, and the seconds for one member."""
    members = problem.members(entrant.n_members)
    rows = []
    for tolerance in _CURVE_TOLERANCES:
        run = entrant.setup.run_at(tolerance)
        started = time.perf_counter()
        rows.append([tolerance, error_of(run), time_call(run, members) / entrant.n_members])
        if len(rows) >= 3 and time.perf_counter() - started > 2 * _LONGEST_CALL:
            break
    return rows


def _size_curve(entrant: Entrant, problem: Problem) -> list[list[float]]:
    """Return up to five rows of a number of members, and the seconds for a call with that many."""
    least, most = _CURVE_ENSEMBLE_SIZES
    largest = 4 * min(max(problem.ensemble.size, least), most)
    counts = [largest // _CURVE_SIZE_STEP**power for power in (4, 3, 2, 1, 0)]
    seconds_per_member = np.median(entrant.seconds_per_member)
    rows: list[list[float]] = []
    for count in counts:
        is_affordable = not rows or count * seconds_per_member < _LONGEST_CALL
        if count > 0 and is_affordable:
            # The first of the two calls may compile for this size.
            seconds = min(time_call(entrant.run, problem.members(count)) for _ in range(2))
            rows.append([count, seconds])
    return rows
