"""Paths with noise, against parallel Numba loops and vmapped diffrax.

The error is the largest bias in the mean or the standard deviation of a final state, in standard
deviations. It is measured against far shorter steps on the same Brownian motion. A peer is told for
free how many steps give it our error. We run both ways: with a given step, and by default, in which
our time includes the choice and the check of the step, and the error is held at earlier times too.
"""

import dataclasses
import functools
import math
from unittest import mock

import diffrax
import jax
import numpy as np
from duels import Duel, print_races, seconds_of
from noise_peers import FINER, Problem, diffrax_peer, euler_step, numba_peer, platen_step

import jaxchain as jc
from jaxchain._analysis.shared.noisy_paths import NoisyRequest

PATHS = 1 << 18
GIVEN_STEPS = 120  # These give both problems about the default error.
PEER_STEPS = 1 << 25  # A timed run of a peer takes about this many, over all its paths.
FEAR = dict(jc.load_model("fear_chain").params)
W1, W2, W3, W4, W5, W6, W7, W8, W9, W10, W11 = FEAR.values()


def fear_chain(states):
    x, y, z = states[0], states[1], states[2]
    return (
        x * ((1 - x) / (1 + W1 * y) - W2 * y / (W3 + x)),
        y * (W4 * x / ((1 + W5 * z) * (W3 + x)) - W6 * z / (W7 + y) - W8),
        z * (W9 * y / (W7 + y) + W10 - W11),
    )


PROBLEMS = {
    "food chain": Problem(
        fear_chain, lambda y: (0.1 * y[0], 0.1 * y[1], 0.1 * y[2]), (0.8, 0.7, 0.6), 100.0, False
    ),
    "double well": Problem(lambda y: (y[0] - y[0] ** 3,), lambda y: (0.5,), (-1.0,), 20.0, True),
}


def bias_of(ends, finer_ends, order):
    """Return the error of `ends`. It allows for the finer run's own small bias."""
    spread = finer_ends.std(axis=0)
    in_means = (ends - finer_ends) / spread
    in_spreads = in_means * ((ends + finer_ends) / 2 - finer_ends.mean(axis=0)) / spread
    return abs(np.hstack([in_means, in_spreads]).mean(axis=0)).max() / (1 - FINER**-order)


@functools.cache
def our_run(problem, n_paths, dt):
    """Return a run, its error, and its final states."""
    names = "xyz"[: len(problem.start)]
    model = jc.Model(
        lambda t, y, p: problem.drift(y),
        dict(zip(names, problem.start, strict=True)),
        noise={name: lambda t, y, p, i=i: problem.noise(y)[i] for i, name in enumerate(names)},
        positive=not problem.is_additive,
    )
    run = functools.partial(jc.simulate, model, problem.t_end, paths=n_paths, dt=dt, progress=False)
    choose = NoisyRequest.choose_steps

    def choose_finer(request, t_end):
        paths = choose(request, t_end)
        fineness = paths.steps.fineness / FINER
        steps = dataclasses.replace(paths.steps, fineness=fineness, in_each_cell=FINER)
        return dataclasses.replace(paths, steps=steps)

    with mock.patch.object(NoisyRequest, "choose_steps", choose_finer):
        finer_ends = run().final.values
    ends = run().final.values
    return run, bias_of(ends, finer_ends, order=2), ends


@functools.cache
def peer_error(peer_at, n_steps, n_paths):
    both = peer_at(n_steps).ends_and_finer_ends(n_paths)
    return bias_of(both[:, 0], both[:, 1], order=2)


def steps_for(peer_at, goal, first_steps, n_paths):
    """Return the steps with which a peer has this error, from two runs that measure it."""
    errors = [peer_error(peer_at, n_steps, n_paths) for n_steps in (first_steps, 2 * first_steps)]
    order = np.clip(math.log2(errors[0] / errors[1]), 1, 3)
    return round(2 * first_steps * (errors[1] / goal) ** (1 / order))


def duel(problem, dt, peers, scale):
    """Race the quickest of some peers. Each has the steps and paths that measure its error."""
    n_paths = round(PATHS * scale)
    ours, goal, our_ends = our_run(problem, n_paths, dt)
    duels = []
    for name, (peer_at, first_steps, measured_paths) in peers.items():
        n_steps = steps_for(peer_at, goal, first_steps, measured_paths)
        some = 4096 * math.ceil(min(n_paths, PEER_STEPS * scale / n_steps) / 4096)
        run = functools.partial(peer_at(n_steps).ends, some)
        gap = abs(run().mean(axis=0) - our_ends.mean(axis=0)) / our_ends.std(axis=0)
        assert gap.max() < 2 * goal + 6 / math.sqrt(some), f"{name} solves another equation"
        duels.append(Duel(ours, run, goal, goal, f"{name}, {n_steps:,} steps", some / n_paths))
    return min(duels, key=lambda each: seconds_of(each.peer) / each.peer_share)


def workloads_of(name, problem):
    def in_numba(method, first_steps):
        return functools.partial(numba_peer, problem, method), first_steps, 1 << 16

    shark = diffrax.ShARK() if problem.is_additive else diffrax.GeneralShARK()
    first_steps = 50 if problem.is_additive else 100
    peers = {
        "Numba, Euler's method": {"Euler": in_numba(euler_step, 4 * first_steps)},
        "Numba, order 2": {"Platen": in_numba(platen_step, 2 * first_steps)},
        "diffrax": {
            type(solver).__name__: (
                functools.partial(diffrax_peer, problem, solver),
                first_steps,
                4096,
            )
            for solver in (diffrax.Heun(), shark)
        },
    }
    steps = {"given step": problem.t_end / GIVEN_STEPS, "default": None}
    return {
        f"{name}, {way}: {kind}": functools.partial(duel, problem, dt, some)
        for way, dt in steps.items()
        for kind, some in peers.items()
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    workloads = {}
    for name, problem in PROBLEMS.items():
        workloads |= workloads_of(name, problem)
    print_races(workloads, __doc__)
