"""The basins of `competing_prey_bistable` on 512×512 and on 2048×2048 starts.

The error is the share of wrong labels among about 15,000 starts, against heyoka at 1e-15 up to
t = 3,000, and must be zero. jaxchain has its defaults but no search for resilience, and it finds,
tests and describes the attractors itself. The peers are told the two attractors, and get the
loosest tolerance that makes no error. Numba stops each start within a distance of either, and
heyoka takes the nearer one at a fixed time. Both get the best of several such choices.
"""

import functools

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple
from racing import Workload, batch_setups, heyoka_ends, problem_of, renumbered

import jaxchain as jc
from jaxchain._bench.peers import with_heyoka, with_numba
from jaxchain._bench.peers.base import Contender, Setup
from jaxchain._bench.problem import member_count

ATTRACTORS = np.array([[0.15017, 0, 0.62894], [0, 0.18081, 0.74307]])


def nearest_attractor(states):
    """Return the index of the nearest attractor to each row, going by the two prey."""
    return np.square(states[:, None, :2] - ATTRACTORS[:, :2]).sum(axis=2).argmin(axis=1)


def by_jaxchain(problem, members):
    assert member_count(members) == problem.ensemble.size
    vary = {axis.name: axis.values[axis.name] for axis in problem.ensemble.axes}
    result = jc.basins(problem.model, vary=vary, resilience=False, progress=False)
    return renumbered(result, nearest_attractor(result.attractor_mean.values))


def by_numba(problem, pair):
    """Return a setup for each distance from an attractor at which a start is stopped."""
    rhs, step = with_numba.compile_stepper(problem, pair)
    n = problem.field.n_states

    @with_numba.jit(parallel=True)
    def solve(states, varied, tolerance, radius, labels):
        for member in numba.prange(len(states)):
            t = 0.0
            h = 0.3
            y = to_fixed_tuple(states[member], n)
            p = varied[member]
            f = rhs(t, y, p)
            for _ in range(10_000):
                y1, f1, is_accepted, next_h = step(t, h, y, f, p, tolerance)
                if is_accepted:
                    t = t + h
                    y = y1
                    f = f1
                    for attractor in range(len(ATTRACTORS)):
                        squared_distance = 0.0
                        for i in range(n):
                            squared_distance += (y[i] - ATTRACTORS[attractor, i]) ** 2
                        if squared_distance < radius**2:
                            labels[member] = attractor
                    if labels[member] >= 0:
                        break
                h = next_h

    def run(radius, tolerance, members):
        labels = np.full(member_count(members), -1)
        with numba.parallel_chunksize(256):
            solve(*problem.arrays(members), tolerance, radius, labels)
        return labels

    def run_at(radius, tolerance):
        return functools.partial(run, radius, tolerance)

    return [
        Setup(f"{pair}, within {radius}", functools.partial(run_at, radius))
        for radius in (0.06, 0.03, 0.01)
    ]


def by_heyoka(problem, horizon, width, tolerance):
    """Return a run that labels each start by where it is at the time `horizon`."""
    run = heyoka_ends(problem, horizon, width, tolerance, max_steps=10_000)
    return lambda members: nearest_attractor(run(members))


def workload(side, stride):
    """Return the workload on a square grid, of which every `stride`th start is checked."""
    axis = np.linspace(0.01, 1, side)
    checked = slice(None, None, stride)
    problem = problem_of(jc.load_model("competing_prey_bistable"), 3000, {"x": axis, "y": axis})
    whole_map = problem.members(side**2)
    sample = {name: values[checked] for name, values in whole_map.items()}
    truth = by_heyoka(problem, 3000.0, 8, 1e-15)(sample)

    def error_of(run):
        # jaxchain's tolerance depends on the size of the map, so it must run the whole map.
        is_jaxchain = getattr(run, "func", None) is by_jaxchain
        labels = run(whole_map)[checked] if is_jaxchain else run(sample)
        return float(np.mean(labels != truth))

    # heyoka gets the earliest time at which it makes no error.
    horizons = 50 * 2 ** np.arange(0, 6, 0.25)
    horizon = next(t for t in horizons if not error_of(by_heyoka(problem, t, 8, 1e-9)))
    heyoka_setups = batch_setups(
        functools.partial(by_heyoka, problem, horizon), (8, 16, 32, 64), f"t = {horizon:.0f}, "
    )
    numba_setups = [setup for pair in with_numba.PAIRS for setup in by_numba(problem, pair)]
    own_setup = Setup("basins", lambda tolerance: functools.partial(by_jaxchain, problem))
    contenders = [
        Contender("jaxchain, fused", [own_setup], [1e-8], is_peer=False, least_members=side**2),
        Contender("heyoka", heyoka_setups, with_heyoka.TOLERANCES[:8], least_members=4096),
        Contender("Numba", numba_setups, 10.0 ** -np.arange(2, 9, 0.5), least_members=4096),
    ]
    return Workload(problem, contenders, error_of, 1e-5)


def basin_map(pool):
    return workload(512, 17)


def large_basin_map(pool):
    return workload(2048, 271)
