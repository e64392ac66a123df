"""What the benchmarks share."""

import dataclasses

import jaxchain._bench.problem
from jaxchain._engines.cores import usable_cores
from jaxchain._runner.ensemble import make_ensemble

THREADS = usable_cores()


@dataclasses.dataclass
class Workload:
    """The first contender is jaxchain. `error` takes a contender's run, and must come to at most `goal`."""

    problem: object
    contenders: list
    error: object
    goal: float
    check: object = None  # takes the entrants, and says how well their results agree


def problem_of(model, t_end, vary):
    return jaxchain._bench.problem.Problem(make_ensemble(model, vary, None), float(t_end), THREADS)
