"""The solvers: diffrax's, by name or as objects, and our own Taylor and Rosenbrock steps.

diffrax takes a second to import, so that is left until one of its objects is needed.
"""

import inspect
from dataclasses import dataclass, field
from typing import Any

from .._errors import InputError, unknown_name_error

TAYLOR = "Taylor"
RODAS = "Rodas5P"

PATIENCE = 3e7
"""The default of `Solver.patience`. Beside a bifurcation, any model creeps for some thousand steps.
The analyses of the long run see that through, and it is not worth compiling a second kernel."""

# These are known without an import of diffrax.
_COMMON_NAMES = {
    name.casefold(): name for name in ("Dopri8", "Tsit5", "Dopri5", "Bosh3", TAYLOR, RODAS)
}

_MIN_ERROR_ORDER = 2
"""The local error of any consistent method shrinks at least like the square of the step."""


@dataclass(frozen=True)
class Solver:
    """A solver that has been checked, and that each engine turns into a stepper of its own."""

    name: str
    given: Any = None
    """The diffrax object. It is None for the common solvers, whose name says it all."""
    fallback: "Solver | None" = field(default=None, compare=False)
    """What the diffrax engine takes instead, if this solver is only a default."""
    patience: float | None = field(default=None, compare=False)
    """If given, stiff members change to the stiff solver. See `stiffness.examine`."""

    def to_diffrax(self) -> Any:
        """Return the solver as a diffrax object."""
        import diffrax

        if self.given is not None:
            return self.given
        if self.name == TAYLOR:
            raise InputError("only the fused engine has the solver Taylor: try Dopri8")
        return getattr(diffrax, self.name)()


def resolve_solver(solver: Any) -> Solver:
    """Return the `Solver` for a name in any letter case, or for a diffrax class or object."""
    if isinstance(solver, str):
        if solver.casefold() in _COMMON_NAMES:
            return Solver(_COMMON_NAMES[solver.casefold()])
        solver = _class_by_name(solver)
    is_class = inspect.isclass(solver)
    solver_class = solver if is_class else type(solver)
    if not _is_solver_class(solver_class):
        raise InputError(f"solver must be a diffrax solver or its name, not {solver!r}")
    name = solver_class.__name__
    if reason := _reason_to_refuse(solver_class):
        raise InputError(f"{name} {reason}: try Dopri8, or Rodas5P for a stiff model")
    return Solver(name, solver_class() if is_class else solver)


def error_order(solver: Any) -> int:
    """Return the power of the step's length with which a diffrax solver's error shrinks."""
    import diffrax

    order = solver.error_order(diffrax.ODETerm(lambda t, y, args: y))
    if order is None:
        raise InputError(
            f"{type(solver).__name__} does not state its order, which step control needs"
        )
    return max(_MIN_ERROR_ORDER, int(order))


def _class_by_name(wanted: str) -> type:
    """Return the diffrax solver with this name, in any letter case."""
    import diffrax

    # `HalfSolver` only wraps another solver, so its name alone means nothing.
    classes = {
        name: value
        for name, value in vars(diffrax).items()
        if _is_solver_class(value) and not name.startswith("Abstract") and name != "HalfSolver"
    }
    for name, solver_class in classes.items():
        if name.casefold() == wanted.casefold():
            return solver_class
    usable = [name for name, solver_class in classes.items() if not _reason_to_refuse(solver_class)]
    raise unknown_name_error("solver", wanted, sorted([TAYLOR, RODAS, *usable]))


def _is_solver_class(value: Any) -> bool:
    import diffrax

    return inspect.isclass(value) and issubclass(value, diffrax.AbstractSolver)


def _reason_to_refuse(solver_class: type) -> str | None:
    """Return why a diffrax solver cannot serve a general ODE, or None if it can."""
    import diffrax

    stochastic_solvers = (
        diffrax.AbstractSRK,
        diffrax.AbstractFosterLangevinSRK,
        diffrax.EulerHeun,
        diffrax.ItoMilstein,
        diffrax.StratonovichMilstein,
    )
    if issubclass(solver_class, stochastic_solvers):
        return "is a solver for stochastic equations"
    if issubclass(solver_class, diffrax.SemiImplicitEuler):
        return "needs a model that is split into positions and velocities"
    return None
