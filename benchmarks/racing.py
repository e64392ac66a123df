"""What the workloads of the suite share."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from jaxchain._bench.peers import with_heyoka
from jaxchain._bench.peers.base import Contender, Setup
from jaxchain._bench.problem import Problem
from jaxchain._engines.cores import usable_cores
from jaxchain._runner.ensemble import make_ensemble

THREADS = usable_cores()


@dataclasses.dataclass
class Workload:
    """A problem, its contenders, and the error that they must reach."""

    problem: Problem
    contenders: list[Contender]
    """The first is jaxchain."""
    error_of: Callable
    """It takes a contender's run, and returns an error that must be at most `goal`."""
    goal: float
    check: Callable | None = None
    """It takes the entrants, and says in words how well their results agree."""


def problem_of(model, t_end, vary):
    return Problem(make_ensemble(model, vary, None), float(t_end), THREADS)


def batch_setups(run_at, widths, prefix=""):
    """Return a setup of heyoka for each width. `run_at` takes a width and a tolerance."""
    return [
        Setup(
            f"{prefix}batches of {width}",
            functools.partial(run_at, width),
            same_error_as_previous=width != widths[0],
        )
        for width in widths
    ]


def heyoka_ends(problem, horizon, width, tolerance, **limits):
    """Return a run that gives the states at the time `horizon`."""

    def advance(integrator, batch):
        integrator.propagate_until(horizon, **limits)

    integrator = with_heyoka.batch_integrator(problem, width, tolerance)
    return with_heyoka.batched_run(problem, integrator, advance)


def renumbered(result, numbers):
    """Return a map's labels with these numbers for its attractors, and -1 for no attractor."""
    no_attractor = np.full(result.sizes["reason"], -1)  # Negative labels index from the end.
    return np.append(numbers, no_attractor).astype(np.int8).take(result.label.values.ravel())
