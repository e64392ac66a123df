"""The kernel of a plain run without noise, with the solver that suits it."""

import dataclasses
from typing import Any

from ..._engines.choice import Compiled
from ..._engines.fused.suitability import suits_taylor
from ..._engines.solvers import TAYLOR, Solver
from ..._model.field import Field
from ..._program.observers.base import Observer
from ..._program.observers.samples import Samples
from ..._program.sensitivities import Sensitivities
from ..._program.trajectory import trajectory_program
from ..._runner.settings import Settings
from ..._storage.checkpoint import recorded

_PATIENCE = 0.0
"""Nothing but its end time stops a member, so it changes solver as soon as that pays."""


def compile_trajectories(
    field: Field,
    settings: Settings,
    *,
    has_samples: bool,
    derivatives: Sensitivities | None = None,
    logs_firings: bool = False,
    checkpoint: Any = None,
) -> Compiled:
    """Compile the program of `simulate`."""
    if not settings.is_solver_named:
        solver = dataclasses.replace(settings.solver, patience=_PATIENCE)
        if derivatives is None and _takes_taylor_steps(field, settings, checkpoint):
            solver = Solver(TAYLOR, fallback=solver, patience=_PATIENCE)
        settings = dataclasses.replace(settings, solver=solver)
    observer = (
        Samples(field, derivatives.count if derivatives else 0) if has_samples else Observer()
    )
    return settings.compile(
        lambda stepper: [
            trajectory_program(field, stepper, observer, derivatives, logs_firings=logs_firings)
        ]
    )


def _takes_taylor_steps(field: Field, settings: Settings, checkpoint: Any) -> bool:
    """Return whether Taylor steps should take the place of the default solver.

    A checkpoint goes on with the solver that it began with. On a GPU, the coefficients of a series
    would not fit into the registers.
    """
    if settings.engine != "diffrax":
        earlier_solver = recorded(checkpoint, "solver")
        if earlier_solver:
            return earlier_solver == TAYLOR
    return settings.runs_on_the_cpu and suits_taylor(field)
