"""The diagram of the Mackey–Glass equation along its delay, against JiTCDDE.

Both sides are compiled beforehand, run the same transient and record, and find the peaks. The error
is the 90th percentile of that of the highest peak, over the delays with a cycle. JiTCDDE runs in a
process on each core, at the loosest tolerance that gives our accuracy. Its peaks come from its
own steps, which is far quicker than asking it for samples. Only we label the regimes.
"""

import concurrent.futures
import functools
import multiprocessing
import os
import warnings
from pathlib import Path

import jitcdde
import numpy as np
import symengine
from duels import Duel, cheapest, print_races
from racing import THREADS

import jaxchain as jc

TRANSIENT = 2000.0
RECORD = 1000.0
START = 1.2
PEER_STRIDE = 20  # The peer is timed on one in so many delays, as its memory grows with each.


def rate(now, earlier):
    return 0.2 * earlier / (1 + earlier**10) - 0.1 * now


@functools.cache
def peer_integrator():
    warnings.simplefilter("ignore")
    os.chdir(
        Path(__file__).parent
    )  # It builds with setuptools, which would read our pyproject.toml.
    tau = symengine.Symbol("tau")
    rates = [rate(jitcdde.y(0), jitcdde.y(0, jitcdde.t - tau))]
    integrator = jitcdde.jitcdde(rates, control_pars=[tau], max_delay=RECORD, verbose=False)
    integrator.compile_C(simplify=False)
    return integrator


def peer_peaks(tau, tolerance):
    """Return the peaks in the record, from the cubics between JiTCDDE's steps."""
    integrator = peer_integrator()
    integrator.purge_past()
    integrator.constant_past([START], time=0.0)
    integrator.set_integration_parameters(rtol=tolerance, atol=tolerance / 100)
    integrator.set_parameters(tau)
    integrator.delays = [tau]
    integrator.step_on_discontinuities()
    integrator.max_delay = RECORD  # so that it keeps the steps of the whole record
    integrator.integrate(TRANSIENT + RECORD)
    anchors = integrator.DDE.get_full_state()
    t, x, slope = np.array([(time, state[0], rates[0]) for time, state, rates in anchors]).T
    i = np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0) & (t[:-1] >= TRANSIENT))
    h, rise = t[i + 1] - t[i], x[i + 1] - x[i]
    first = h * slope[i]
    third = first + h * slope[i + 1] - 2 * rise
    second = rise - first - third
    share = first / (np.sqrt(abs(second**2 - 3 * first * third)) - second)
    return x[i] + share * (first + share * (second + share * third))


def peer_highest(tolerance, delays):
    return [peer_peaks(tau, tolerance).max(initial=0) for tau in delays]


def diagram(scale, rtol=None):
    model = jc.Model(
        lambda t, x, p, delayed: rate(x[0], delayed[0][0]),
        {"x": START},
        {"tau": 17},
        delays=["tau"],
    )
    delays = np.linspace(5, 30, round(1000 * scale))
    pool = concurrent.futures.ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn"))

    def peer_at(tolerance, values):
        run = functools.partial(peer_highest, tolerance)
        return np.concatenate(list(pool.map(run, np.array_split(values, THREADS * 5))))

    ours = functools.partial(
        jc.scan, model, TRANSIENT, RECORD, vary={"tau": delays}, rtol=rtol, progress=False
    )
    result = ours()
    judged = np.flatnonzero(result.regime.values == jc.Regime.periodic)[:: round(20 * scale) or 1]
    truth = peer_at(1e-11, delays[judged])

    def error_of(highest):
        return np.quantile(abs(highest - truth), 0.9)

    our_error = error_of(result.maxima.max("peak").values.ravel()[judged])
    tolerances = 10.0 ** -np.arange(3, 10, 0.5)
    tolerance, error = cheapest(
        tolerances, lambda each: error_of(peer_at(each, delays[judged])), our_error
    )
    peer = functools.partial(peer_at, tolerance, delays[::PEER_STRIDE])
    return Duel(ours, peer, our_error, error, f"tolerance {tolerance:.0e}", 1 / PEER_STRIDE)


if __name__ == "__main__":
    loose = functools.partial(diagram, rtol=1e-5)
    print_races({"Mackey–Glass": diagram, "Mackey–Glass, rtol 1e-5": loose}, __doc__)
