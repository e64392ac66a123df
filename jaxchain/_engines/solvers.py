"""diffrax's solvers, by name or as objects."""

import inspect
from typing import Any

import diffrax

from .._errors import InputError, unknown

_FOR_NOISE = (diffrax.AbstractSRK, diffrax.AbstractFosterLangevinSRK, diffrax.EulerHeun)
_FOR_NOISE_TOO = (diffrax.ItoMilstein, diffrax.StratonovichMilstein)


def _is_solver(kind: Any) -> bool:
    return inspect.isclass(kind) and issubclass(kind, diffrax.AbstractSolver)


def _refusal(kind: type) -> str | None:
    if issubclass(kind, (*_FOR_NOISE, *_FOR_NOISE_TOO)):
        return "is a solver for stochastic equations"
    if issubclass(kind, diffrax.SemiImplicitEuler):
        return "needs a model that is split into positions and velocities"
    return None


def resolve_solver(solver: Any) -> Any:
    """A solver object, from a name in any letter case, a class or an object."""
    if isinstance(solver, str):
        kinds = {
            name: kind
            for name, kind in vars(diffrax).items()
            if _is_solver(kind) and not name.startswith("Abstract") and name != "HalfSolver"
        }
        named = [kind for name, kind in kinds.items() if name.casefold() == solver.casefold()]
        if not named:
            raise unknown("solver", solver, sorted(n for n, kind in kinds.items() if not _refusal(kind)))
        solver = named[0]
    kind = solver if inspect.isclass(solver) else type(solver)
    if not _is_solver(kind):
        raise InputError(f"solver must be a diffrax solver or its name, not {solver!r}")
    if reason := _refusal(kind):
        raise InputError(f"{kind.__name__} {reason}: try Dopri8, or Kvaerno5 for a stiff model")
    return kind() if solver is kind else solver


def error_order(solver: Any) -> int:
    order = solver.error_order(diffrax.ODETerm(lambda t, y, args: y))
    if order is None:
        raise InputError(f"{type(solver).__name__} does not state its order, which step control needs")
    return max(2, int(order))
