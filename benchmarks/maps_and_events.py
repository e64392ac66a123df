"""Maps against parallel Numba loops, and events against heyoka's batch mode.

Both sides are warm, use all cores, and take turns. Where a peer has a length or a tolerance to
choose, it gets the cheapest at which its error is no larger than ours. The errors are measured
against a far longer or far tighter run of the peer.
"""

import argparse
import concurrent.futures
import functools
import multiprocessing
import statistics
import time
import warnings

import heyoka
import numba
import numpy as np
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


def izhikevich(t, y, p):
    v, u = y
    return 0.04 * v**2 + 5 * v + 140 - u + p["I"], 0.02 * (0.2 * v - u)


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


def cheapest(settings, error_at, allowed):
    """Return the first of the settings whose error is allowed, or else the last, and its error."""
    for setting in settings:
        if (error := error_at(setting)) <= allowed:
            break
    return setting, error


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
    side = np.linspace(-2, 2, 2 ** round(10 + np.log2(scale) / 2))
    truth = henon_loop(side, side, 1.07, 20_000)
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


SPIKING_TIME = 500.0


def reset_neuron(integrator, sign, lane):
    integrator.state[0, lane] = -65
    integrator.state[1, lane] += 8
    return True


@functools.cache
def neuron_integrator(width, tolerance):
    v, u = heyoka.make_vars("v", "u")
    rates = izhikevich(None, (v, u), {"I": heyoka.par[0]})
    rising = heyoka.event_direction.positive
    spike = heyoka.t_event_batch(v - 30, callback=reset_neuron, direction=rising)
    system = list(zip((v, u), rates, strict=True))
    start = np.zeros((2, width))
    return heyoka.taylor_adaptive_batch(system, start, tol=tolerance, t_events=[spike])


def heyoka_neurons(width, tolerance, currents):
    integrator = neuron_integrator(width, tolerance)
    ends = []
    for batch in currents.reshape(-1, width):
        integrator.set_time(0.0)
        integrator.reset_cooldowns()
        integrator.state[:] = [[-65], [-13]]
        integrator.pars[0] = batch
        integrator.propagate_until(SPIKING_TIME)
        ends.append(integrator.state.T.copy())
    return np.vstack(ends)


def neurons(scale):
    """Izhikevich's neuron, with about 20 resets. The error is the 99th percentile of that of u.

    heyoka resets by a Python callback, so it runs in processes, which share no interpreter lock.
    """
    events = [{"when": "v - 30", "set": {"v": -65, "u": "u + 8"}}]
    model = jc.Model(izhikevich, {"v": -65, "u": -13}, {"I": 10}, events=events)
    currents = np.linspace(5, 30, 64 * THREADS * max(round(128 * scale), 1))
    pool = concurrent.futures.ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn"))

    def peer_at(width, tolerance):
        run = functools.partial(heyoka_neurons, width, tolerance)
        return np.vstack(list(pool.map(run, np.split(currents, 4 * THREADS))))

    def error_of(ends):
        return np.quantile(abs(ends[:, 1] - truth[:, 1]), 0.99)

    truth = peer_at(4, 1e-16)
    ours = functools.partial(jc.simulate, model, SPIKING_TIME, vary={"I": currents}, progress=False)
    our_error = error_of(ours().final.values)
    tolerances = 10.0 ** -np.arange(4, 16)
    tolerance, error = cheapest(tolerances, lambda each: error_of(peer_at(4, each)), our_error)
    peers = {width: functools.partial(peer_at, width, tolerance) for width in (4, 8, 16)}
    width = min(peers, key=lambda width: min(seconds_of(peers[width]) for _ in range(3)))
    return ours, peers[width], our_error, error, f"tolerance {tolerance:g}, batches of {width}"


WORKLOADS = {
    "diagram": diagram,
    "diagram of given lengths": functools.partial(diagram, lengths=(1000, KEPT)),
    "basins": basin_map,
    "events": neurons,
}


def seconds_of(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="run only the workloads whose names contain these")
    parser.add_argument("--scale", type=float, default=1, help="the share of each one's members")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxchainWarning)
    columns = ["workload", "times as fast (range)", "seconds", "error", "peer's error", "peer"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name, workload in WORKLOADS.items():
        if options.names and not any(wanted in name for wanted in options.names):
            continue
        ours, peer, our_error, peer_error, setting = workload(options.scale)
        times = [(seconds_of(ours), seconds_of(peer)) for _ in range(options.rounds)]
        ratios = [theirs / mine for mine, theirs in times]
        cells = [name, f"{statistics.median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})"]
        cells += [f"{statistics.median(mine for mine, _ in times):.3f}"]
        cells += [f"{our_error:.1e}", f"{peer_error:.1e}", setting]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
