"""Final states of 4,096 members of three stiff reactions, each with one rate constant varied.

The equations and end times are those of Hairer and Wanner (1996, section IV.10), but Robertson's
run ends at 1e5. jaxchain is not told that they are stiff. Errors are in units of each state's size,
against SciPy's LSODA at 3e-14. Beside the peers of `jaxchain bench`, there is what most users
write: a Python loop over `odeint`, on one core.
"""

import dataclasses
import functools

import numpy as np
from racing import Workload, problem_of
from scipy.integrate import odeint

import jaxchain as jc
from jaxchain._bench import lineup
from jaxchain._bench.peers.base import Contender, Setup

GOAL = 1e-6
FACTORS = np.linspace(0.9, 1.1, 4096)
PEERS = ("fused", "numbalsoda", "blocks", "lsoda")


def robertson_rhs(t, y, p):
    a, b, c = y
    slow, quick, back = p["k"] * a, 3e7 * b * b, 1e4 * b * c
    return back - slow, slow - quick - back, quick


def hires_rhs(t, y, p):
    y1, y2, y3, y4, y5, y6, y7, y8 = y
    binding = p["k"] * y6 * y8
    return (
        -1.71 * y1 + 0.43 * y2 + 8.32 * y3 + 0.0007,
        1.71 * y1 - 8.75 * y2,
        -10.03 * y3 + 0.43 * y4 + 0.035 * y5,
        8.32 * y2 + 1.71 * y3 - 1.12 * y4,
        -1.745 * y5 + 0.43 * y6 + 0.43 * y7,
        -binding + 0.69 * y4 + 1.71 * y5 - 0.43 * y6 + 0.69 * y7,
        binding - 1.81 * y7,
        -binding + 1.81 * y7,
    )


def oregonator_rhs(t, u, p):
    x, y, z = u
    return 77.27 * (y + x * (1 - 8.375e-6 * x - y)), (z - (1 + x) * y) / 77.27, p["k"] * (x - z)


def by_odeint(problem, tolerance, members):
    start = list(problem.model.states.values())
    options = {"rtol": tolerance, "atol": tolerance * problem.atol_per_rtol, "mxstep": 10**6}

    def rhs(y, t, p):
        return problem.model.rhs(t, y.tolist(), p)

    runs = [
        odeint(rhs, start, [0, problem.t_end], ({"k": k},), **options)
        for k in members["k"].tolist()
    ]
    return np.array(runs)[:, -1]


def workload(rhs, start, rate, t_end, pool, peers=PEERS):
    states = {f"y{number}": float(value) for number, value in enumerate(start, 1)}
    model = jc.Model(rhs, states, {"k": rate}, positive=True)
    problem = problem_of(model, t_end, {"k": rate * FACTORS})
    problem = dataclasses.replace(problem, was_found_stiff=True)
    contenders, left_out = lineup.contenders(problem, pool, peers)
    if left_out:
        raise SystemExit("; ".join(left_out))
    loop = Setup("one core", lambda tolerance: functools.partial(by_odeint, problem, tolerance))
    contenders.append(Contender("a loop over odeint", [loop]))
    reference = lineup.reference(problem, pool, relative=True)
    return Workload(problem, contenders, reference.error_of, GOAL)


def robertson(pool):
    return workload(robertson_rhs, (1, 0, 0), 0.04, 1e5, pool)


def hires(pool):
    return workload(hires_rhs, (1, 0, 0, 0, 0, 0, 0, 0.0057), 280.0, 321.8122, pool)


def oregonator(pool):
    """diffrax is left out, as the race then takes over twenty minutes."""
    peers = tuple(name for name in PEERS if name != "blocks")
    return workload(oregonator_rhs, (1, 2, 3), 0.161, 360, pool, peers)
