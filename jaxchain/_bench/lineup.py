"""The contenders that can run a problem, and the reference that their results are held against."""

import dataclasses
import importlib
import importlib.util
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._engines.base import Unsupported
from .._errors import InputError
from .._program.angles import wrapped
from .peers import with_diffrax, with_jaxchain, with_scipy
from .peers.base import Contender, Run
from .problem import Columns, Problem

NAMES = ("fused", "diffrax", "heyoka", "numba", "numbalsoda", "blocks", "plain", "dop853", "lsoda")
"""The names that `--only` takes, in the order of the table."""

_EXPLICIT = ("heyoka", "numba", "dop853")
"""The contenders that have no implicit solver."""

_REFERENCE_MEMBERS = 64
"""Errors are measured on this many members. They are few, because the reference is slow."""

_SCIPY_REFERENCE_RTOL = 3e-14
"""About the tightest tolerance that SciPy takes, which is 100 units in the last place."""


def contenders(
    problem: Problem, pool: Executor, names: tuple[str, ...] = NAMES
) -> tuple[list[Contender], list[str]]:
    """Return the named contenders that can run the problem, and why each other one cannot."""
    makers: dict[str, Callable[[], Contender]] = {
        "fused": lambda: with_jaxchain.fused_contender(problem),
        "diffrax": lambda: with_jaxchain.contender(problem, "diffrax"),
        "heyoka": lambda: _optional_peer("heyoka").contender(problem),
        "numba": lambda: _optional_peer("numba").contender(problem),
        "numbalsoda": lambda: _optional_peer("numbalsoda").contender(problem),
        "blocks": lambda: with_diffrax.blocks_contender(problem),
        "plain": lambda: with_diffrax.plain_contender(problem),
        "dop853": lambda: with_scipy.contender(problem, pool, "DOP853"),
        "lsoda": lambda: with_scipy.contender(problem, pool, "LSODA"),
    }
    able = []
    notes = []
    if names == NAMES and not problem.is_stiff:
        # The compiled LSODA is a peer for stiff problems. On others it races only on request.
        names = tuple(name for name in NAMES if name != "numbalsoda")
    for name in NAMES:
        if name not in names:
            continue
        try:
            if problem.is_stiff and name in _EXPLICIT:
                raise Unsupported("it is explicit, and the problem is stiff")
            able.append(makers[name]())
        except Unsupported as reason:
            notes.append(f"{name} is left out, as {reason}")
    return able, notes


def _optional_peer(library: str) -> Any:
    """Import the module of a peer whose library may not be installed."""
    if importlib.util.find_spec(library) is None:
        extra = "stiff-bench" if library == "numbalsoda" else "bench"
        raise Unsupported(f"it is not installed: it comes with jaxchain's extra '{extra}'")
    return importlib.import_module(f".peers.with_{library}", __package__)


@dataclasses.dataclass(frozen=True)
class Reference:
    """Very accurate final states of some members, against which to measure a run's error."""

    method: str
    """How they were computed, in words."""
    members: Columns
    final: np.ndarray
    units: np.ndarray
    """The unit in which each state's error is measured."""
    is_angle: np.ndarray

    def error_of(self, run: Run) -> float:
        """Return the median over the members of the largest error in a state.

        A member that the run fails on has an infinite error. One that the reference itself failed
        on is left out.
        """
        with np.errstate(all="ignore"):
            differences = wrapped(run(self.members) - self.final, self.is_angle, np)
            errors = abs(differences / self.units).max(axis=1)
        errors = np.where(np.isnan(errors), np.inf, errors)
        has_reference = np.isfinite(self.final).all(axis=1)
        # The higher of the two middle values is taken, as a mean could involve an infinity.
        return float(np.quantile(errors[has_reference], 0.5, method="higher"))


def reference(problem: Problem, pool: Executor, *, relative: bool) -> Reference:
    """Compute the reference for a problem.

    If `relative`, errors are in units of each state's greatest size at the start or the end.
    Otherwise they are absolute.
    """
    members = problem.members(_REFERENCE_MEMBERS)
    method, final = _most_accurate_solution(problem, pool, members)
    if not np.isfinite(final).all(axis=1).any():
        raise InputError(f"{method} reaches t = {problem.t_end:g} from no start: shorten --t-end")
    y0, _ = problem.arrays(members)
    sizes = np.nanmax(abs(np.vstack([y0, final])), axis=0)
    units = np.where(relative & (sizes > 0), sizes, 1)
    return Reference(method, members, final, units, np.array(problem.field.angles))


def _most_accurate_solution(
    problem: Problem, pool: Executor, members: Columns
) -> tuple[str, np.ndarray]:
    """Return the name of the best method that can run the problem, and its final states."""
    if not problem.is_stiff:
        try:
            final = _optional_peer("heyoka").in_extended_precision(problem, members)
        except Unsupported:
            pass
        else:
            return "heyoka in extended precision", final
    solver = "LSODA" if problem.is_stiff else "DOP853"
    final = with_scipy.solve(problem, pool, solver, _SCIPY_REFERENCE_RTOL, members)
    return f"SciPy's {solver} at {_SCIPY_REFERENCE_RTOL:g}", final
