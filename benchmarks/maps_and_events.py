"""Maps against parallel Numba loops, and events against heyoka's batch mode.

Both sides are warm, use all cores, and take turns. Where a peer has a length or a tolerance to
choose, it gets the cheapest at which its error is no larger than ours. The errors are measured
against a far longer or far tighter run of the peer.
"""

import concurrent.futures
import functools
import multiprocessing
from collections.abc import Callable
from typing import NamedTuple

import heyoka
import jax.numpy as jnp
import numba
import numpy as np
from duels import cheapest, print_races, seconds_of
from racing import THREADS

import jaxchain as jc

KEPT = 125  # iterates of each member, as in a default scan
LONGEST_PERIOD = KEPT // 2
REPEATS = 1e-7  # Iterates this near to each other are the same.
LENGTHS = [round(32 * 2 ** (k / 2)) for k in range(26)]


def logistic(t, y, p):
    return p["r"] * y * (1 - y)


def henon(t, y, p):
    return 1 - p["a"] * y[0] ** 2 + y[1], p["b"] * y[0]


@numba.njit(parallel=True, fastmath=True)
def logistic_loop(values, transient):
    """Return each value's iterates after the transient, and their period or 0."""
    iterates = np.empty((len(values), KEPT))
    periods = np.zeros(len(values), np.int64)
    for i in numba.prange(len(values)):
        r = values[i]
        x = 0.2
        for _ in range(transient):
            x = r * x * (1 - x)
        for k in range(KEPT):
            x = r * x * (1 - x)
            iterates[i, k] = x
        for lag in range(1, LONGEST_PERIOD + 1):
            if abs(x - iterates[i, KEPT - 1 - lag]) < REPEATS:
                periods[i] = lag
                break
    return iterates, periods


@numba.njit(parallel=True, fastmath=True)
def henon_loop(xs, ys, a, length):
    """Return -1 for each start that escapes, 0 if it ends with period 6, and otherwise 1."""
    labels = np.empty((len(xs), len(ys)), np.int8)
    for turn in numba.prange(len(xs)):
        i = turn * 7 % len(xs)  # so that each thread gets rows from all over the map
        for j in range(len(ys)):
            x, y = xs[i], ys[j]
            for _ in range(length):
                x, y = 1 - a * x * x + y, 0.3 * x
                if abs(x) > 1e3:
                    break
            earlier = x
            largest_miss = 0.0
            for _ in range(3 if abs(x) <= 1e3 else 0):
                for _ in range(6):
                    x, y = 1 - a * x * x + y, 0.3 * x
                largest_miss = max(largest_miss, abs(x - earlier))
            labels[i, j] = -1 if abs(x) > 1e3 else int(largest_miss > 1e-3)
    return labels


def diagram(scale, lengths=None):
    """The logistic map's diagram. The error is the share of values with a wrong or no period."""
    model = jc.Model(logistic, {"x": 0.2}, {"r": 3.0}, discrete=True)
    values = np.linspace(2.5, 4, round(50_000 * scale))
    truth = logistic_loop(values, 1 << 20)[1]
    ours = functools.partial(jc.scan, model, *(lengths or ()), vary={"r": values}, progress=False)
    result = ours()
    periods = np.where(result.period <= LONGEST_PERIOD, result.period, 0)
    periods[result.regime == jc.Regime.equilibrium] = 1
    periods[result.regime == jc.Regime.undecided] = -1
    our_error = np.mean(periods != truth)

    def error_at(transient):
        return np.mean(logistic_loop(values, transient)[1] != truth)

    transient, error = cheapest(lengths[:1] if lengths else LENGTHS, error_at, our_error)
    peer = functools.partial(logistic_loop, values, transient)
    return ours, peer, our_error, error, f"transient of {transient:,}"


def basin_map(scale):
    """Hénon's basins of a cycle and of chaos. The error is the share of wrong labels."""
    model = jc.Model(henon, {"x": 0.0, "y": 0.0}, {"a": 1.07, "b": 0.3}, discrete=True)
    side = np.linspace(-2, 2, 2 ** round(11 + np.log2(scale) / 2))
    truth = henon_loop(side, side, 1.07, 4000)
    vary = {"x": side, "y": side}
    ours = functools.partial(jc.basins, model, vary=vary, resilience=False, progress=False)
    result = ours()
    numbers = np.append(result.attractor_regime != jc.Regime.periodic, [-2, -2, -2, -1])
    our_error = np.mean(numbers[result.label.values] != truth)

    def error_at(length):
        return np.mean(henon_loop(side, side, 1.07, length) != truth)

    length, error = cheapest(LENGTHS[:17], error_at, our_error)
    peer = functools.partial(henon_loop, side, side, 1.07, length)
    return ours, peer, our_error, error, f"{length:,} iterations"


class EventModel(NamedTuple):
    """A flow of two states and one parameter, with one event."""

    rates: Callable
    """A function of the time, both states, the parameter, and the cosine to use."""
    condition: Callable
    reset: Callable
    start: tuple[float, float]
    span: tuple[float, float]
    t_end: float


EVENT_MODELS = {
    # Izhikevich's neuron has about 20 spikes here, with 40 of our steps for each.
    "neuron": EventModel(
        lambda t, v, u, p, cos: (0.04 * v * v + 5 * v + 140 - u + p, 0.02 * (0.2 * v - u)),
        lambda v, u: v - 30,
        lambda v, u: (-65.0, u + 8),
        start=(-65.0, -13.0),
        span=(5, 30),
        t_end=500.0,
    ),
    # A forced oscillator hits a wall about 30 times, and settles on one impact in each period.
    "impacts": EventModel(
        lambda t, x, v, p, cos: (v, -x + cos(p * t)),
        lambda x, v: -x,
        lambda x, v: (x, -0.8 * v),
        start=(0.5, 0.0),
        span=(1.7, 2.3),
        t_end=100.0,
    ),
}


@functools.cache
def heyoka_integrator(name, width, tolerance):
    spec = EVENT_MODELS[name]

    def reset(integrator, sign, lane):
        state = integrator.state
        state[0, lane], state[1, lane] = spec.reset(state[0, lane], state[1, lane])
        return True

    states = heyoka.make_vars("x", "y")
    rising = heyoka.event_direction.positive
    event = heyoka.t_event_batch(spec.condition(*states), callback=reset, direction=rising)
    rates = spec.rates(heyoka.time, *states, heyoka.par[0], heyoka.cos)
    system = list(zip(states, rates, strict=True))
    return heyoka.taylor_adaptive_batch(
        system, np.zeros((2, width)), tol=tolerance, t_events=[event]
    )


def heyoka_ends(name, width, tolerance, values):
    integrator = heyoka_integrator(name, width, tolerance)
    ends = []
    for batch in values.reshape(-1, width):
        integrator.set_time(0.0)
        integrator.reset_cooldowns()
        integrator.state[:] = np.array(EVENT_MODELS[name].start)[:, None]
        integrator.pars[0] = batch
        integrator.propagate_until(EVENT_MODELS[name].t_end)
        ends.append(integrator.state.T.copy())
    return np.vstack(ends)


def events(name, scale):
    """Final states after many events. The error is the 99th percentile of the second state's.

    heyoka resets by a Python callback, so it runs in processes, which share no interpreter lock.
    """
    spec = EVENT_MODELS[name]
    new_values = {state: lambda t, y, p, i=i: spec.reset(*y)[i] for i, state in enumerate("xy")}
    model = jc.Model(
        lambda t, y, p: spec.rates(t, *y, p["p"], jnp.cos),
        dict(zip("xy", spec.start, strict=True)),
        {"p": spec.span[0]},
        events=[{"when": lambda t, y, p: spec.condition(*y), "set": new_values}],
    )
    values = np.linspace(*spec.span, 64 * THREADS * max(round(128 * scale), 1))
    pool = concurrent.futures.ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn"))

    def peer_at(width, tolerance):
        run = functools.partial(heyoka_ends, name, width, tolerance)
        return np.vstack(list(pool.map(run, np.split(values, 4 * THREADS))))

    def error_of(ends):
        return np.quantile(abs(ends[:, 1] - truth[:, 1]), 0.99)

    truth = peer_at(4, 1e-16)
    ours = functools.partial(jc.simulate, model, spec.t_end, vary={"p": values}, progress=False)
    our_error = error_of(ours().final.values)
    tolerances = 10.0 ** -np.arange(4, 16, 0.5)
    tolerance, error = cheapest(tolerances, lambda each: error_of(peer_at(4, each)), our_error)
    peers = {width: functools.partial(peer_at, width, tolerance) for width in (4, 8, 16, 32)}
    width = min(peers, key=lambda width: min(seconds_of(peers[width]) for _ in range(3)))
    return ours, peers[width], our_error, error, f"tolerance {tolerance:.0e}, batches of {width}"


WORKLOADS = {
    "diagram": diagram,
    "diagram of given lengths": functools.partial(diagram, lengths=(1000, KEPT)),
    "basins": basin_map,
    **{f"events: {name}": functools.partial(events, name) for name in EVENT_MODELS},
}


if __name__ == "__main__":
    print_races(WORKLOADS, __doc__)
