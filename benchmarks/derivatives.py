"""Gradients of many members, against diffrax under autodiff and heyoka's variational equations.

Each member's gradient is that of its last final state, by all parameters. The error is the 90th
percentile of its relative error. A peer gets its quickest mode, at the loosest tolerance that is as
accurate as we are. The webs show from how many parameters an adjoint pays.
"""

import concurrent.futures
import copy
import functools
from collections.abc import Callable
from typing import NamedTuple

import diffrax
import heyoka
import jax
import jax.numpy as jnp
import numpy as np
from duels import Duel, cheapest, print_races, seconds_of
from racing import THREADS

import jaxchain as jc
from jaxchain._bench.peers.with_heyoka import TOLERANCES

JUDGED = 128  # members, on which errors are measured and a peer's mode is chosen


class Problem(NamedTuple):
    rates: Callable
    """A function of the states and of the parameters, each a sequence."""
    start: tuple[float, ...]
    values: tuple[float, ...]
    t_end: float
    members: int


def food_chain(y, p):
    a1, b1, a2, b2, d1, d2 = p
    low = a1 * y[0] * y[1] / (1 + b1 * y[0])
    high = a2 * y[1] * y[2] / (1 + b2 * y[1])
    return y[0] * (1 - y[0]) - low, low - high - d1 * y[1], high - d2 * y[2]


def web(n):
    """Return a Lotka–Volterra web of `n` species, with a parameter for each interaction."""

    def rates(y, p):
        y = jnp.asarray(y)
        return y * (1 - jnp.asarray(p).reshape(n, n) @ y)

    matrix = np.eye(n) + np.random.default_rng(0).uniform(0.1, 2 / n**0.5, (n, n))
    return Problem(rates, (0.05,) * n, tuple(matrix.ravel()), 30.0, 512)


CHAIN = Problem(food_chain, (0.8, 0.2, 8.0), (5, 2.5, 0.1, 2, 0.4, 0.01), 100.0, 4096)


def on_threads(function, rows, width):
    with concurrent.futures.ThreadPoolExecutor(THREADS) as pool:
        return np.concatenate(list(pool.map(function, rows.reshape(-1, width, rows.shape[1]))))


def our_gradients(problem, rtol=None):
    names = [f"p{i}" for i in range(len(problem.values))]
    model = jc.Model(
        lambda t, y, p: problem.rates(y, [p[name] for name in names]),
        {f"y{i}": value for i, value in enumerate(problem.start)},
        dict(zip(names, problem.values, strict=True)),
        positive=True,
    )
    solve = jc.flow(model, problem.t_end, rtol=rtol)
    gradient = jax.jit(jax.vmap(jax.grad(lambda p: solve(dict(zip(names, p, strict=True)))[-1])))
    return lambda rows: np.asarray(gradient(rows))


@functools.cache
def diffrax_function(problem, mode):
    adjoint = {
        "forward": diffrax.ForwardMode(),
        "checkpointed": diffrax.RecursiveCheckpointAdjoint(checkpoints=256),
        "backsolve": diffrax.BacksolveAdjoint(),
    }[mode]

    def end(p, rtol):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, p: jnp.stack(problem.rates(y, p))),
            diffrax.Dopri8(),
            0.0,
            problem.t_end,
            None,
            jnp.array(problem.start),
            p,
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=rtol / 1000),
            adjoint=adjoint,
            throw=False,  # Solving backward can fail, and that mode then drops out.
        ).ys[0, -1]

    gradient = jax.jacfwd(end) if mode == "forward" else jax.grad(end)
    return jax.jit(jax.vmap(gradient, (0, None)))


def diffrax_gradients(problem, mode, tolerance, rows):
    function = diffrax_function(problem, mode)
    return on_threads(lambda some: np.asarray(function(some, tolerance)), rows, JUDGED // THREADS)


@functools.cache
def heyoka_integrators(problem, width, tolerance):
    n, k = len(problem.start), len(problem.values)
    states = [heyoka.expression(f"y{i}") for i in range(n)]
    rates = problem.rates(states, [heyoka.par[i] for i in range(k)])
    system = heyoka.var_ode_sys(list(zip(states, rates, strict=True)), heyoka.var_args.params)
    options = {"tol": tolerance, "fast_math": True, "compact_mode": tolerance < 1e-14}
    first = heyoka.taylor_adaptive_batch(system, np.ones((n, width)), **options)
    return [first, *(copy.deepcopy(first) for _ in range(THREADS - 1))]


def heyoka_gradients(problem, width, tolerance, rows):
    def work(integrator, share):
        found = []
        for batch in share.reshape(-1, width, rows.shape[1]):
            integrator.set_time(0.0)
            integrator.state[:] = 0
            integrator.state[: len(problem.start)] = np.array(problem.start)[:, None]
            integrator.pars[:] = batch.T
            integrator.propagate_until(problem.t_end)
            found.append(integrator.state[-rows.shape[1] :].T.copy())
        return np.concatenate(found)

    integrators = heyoka_integrators(problem, width, tolerance)
    with concurrent.futures.ThreadPoolExecutor(THREADS) as pool:
        return np.concatenate(list(pool.map(work, integrators, np.split(rows, THREADS))))


def duel(problem, peer, modes, tolerances, scale):
    members = JUDGED * max(round(problem.members * scale / JUDGED), 1)
    rows = problem.values * np.random.default_rng(1).uniform(
        0.9, 1.1, (members, len(problem.values))
    )
    judged = rows[:JUDGED]
    if peer is heyoka_gradients:
        truth = heyoka_gradients(problem, modes[0], 1e-15, judged)
    else:
        truth = diffrax_gradients(problem, modes[0], 1e-14, judged)

    def error_of(gradients):
        misses = np.linalg.norm((gradients[:JUDGED] - truth) * judged, axis=1)
        return np.quantile(misses / np.linalg.norm(truth * judged, axis=1), 0.9)

    ours = functools.partial(our_gradients(problem), rows)
    goal = error_of(ours())
    duels = []
    for mode in modes:
        run = functools.partial(peer, problem, mode)
        tolerance, error = cheapest(
            tolerances, lambda each, run=run: error_of(run(each, judged)), goal
        )
        if error <= goal:
            setting = f"{mode}, tolerance {tolerance:.0e}"
            duels.append(Duel(ours, functools.partial(run, tolerance, rows), goal, error, setting))
        if peer is heyoka_gradients:  # Its error does not depend on the width of a batch.
            tolerances = [tolerance]
    return min(duels, key=lambda each: seconds_of(each.peer))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    rtols = 10.0 ** -np.arange(6, 13.5, 0.5)
    adjoints = ("checkpointed", "backsolve")
    races = {
        "food chain: diffrax": (CHAIN, diffrax_gradients, ("forward", *adjoints), rtols),
        "food chain: heyoka": (CHAIN, heyoka_gradients, (4, 8, 16), TOLERANCES[5:]),
        **{
            f"web, {n * n} parameters": (web(n), diffrax_gradients, adjoints, rtols)
            for n in (4, 8, 12)
        },
    }
    print_races({name: functools.partial(duel, *race) for name, race in races.items()}, __doc__)
