"""Basin maps of 512×512: jaxchain beside fixed-horizon heyoka and pyBasin, at equal agreement.

Agreement is with heyoka at tolerance 1e-15 over a long time, on every 17th start. jaxchain runs with its defaults
but no search for resilience, and finds, tries and describes the attractors itself. The peers are told the
attractors, and give each start the nearest one at the end. Each gets the horizon and tolerance that are quickest
among those that agree as often. pyBasin is timed on every 17th start, and all but the fixed cost of a call is scaled
up. It needs Python 3.12, and is left out where it is not installed.
"""

import argparse
import copy
import importlib.util
import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import heyoka
import jax
import jax.numpy as jnp
import numpy as np
from racing import THREADS, seconds

import jaxchain as jc


def prey(u, xp):
    x, y, z = u
    shared = z / (1 + 0.2 * x + 0.4 * y)
    fear = 1 / (1 + 0.5 * z)
    return (
        x * (fear - x - y - shared),
        y * (fear - 0.2 * y - 1.5 * x - shared),
        0.5 * (x + y) * shared - z * (0.1 * z + 0.01),
    )


def pendulum(u, xp):
    return u[1], -0.1 * u[1] + 0.5 - xp.sin(u[0])


def magnets(u, xp):
    x, y, vx, vy = u
    ax, ay = -0.25 * x - 0.2 * vx, -0.25 * y - 0.2 * vy
    for angle in np.arange(3) * 2 * np.pi / 3:
        dx, dy = float(np.cos(angle)) - x, float(np.sin(angle)) - y
        squared = dx * dx + dy * dy + 0.09
        pull = squared**-1.5 if xp is heyoka else 1 / (squared * xp.sqrt(squared))
        ax, ay = ax + dx * pull, ay + dy * pull
    return vx, vy, ax, ay


@dataclass(frozen=True)
class Case:
    equations: Any
    start: dict
    box: dict
    options: dict
    long_time: float
    compared: list  # the states by which the nearest attractor is chosen


CASES = {
    "prey": Case(prey, {"x": 0, "y": 0, "z": 0.5}, {"x": (0.01, 1), "y": (0.01, 1)}, {"positive": True}, 3000, [0, 1]),
    "pendulum": Case(pendulum, {"a": 0, "w": 0}, {"a": (-2.618, 3.665), "w": (-10, 10)}, {"angles": ["a"]}, 400, [1]),
    "magnets": Case(magnets, dict.fromkeys(("x", "y", "u", "v"), 0), {"x": (-2, 2), "y": (-2, 2)}, {}, 150, [0, 1]),
}


def with_heyoka(case, horizon, tolerance, width=16):
    states = heyoka.make_vars(*case.start)
    system = list(zip(states, case.equations(states, heyoka), strict=True))
    first = heyoka.taylor_adaptive_batch(system, np.ones((len(states), width)), tol=tolerance, fast_math=True)
    integrators = [copy.deepcopy(first) for _ in range(THREADS)]

    def run(starts):
        batches = np.resize(starts, (-(-len(starts) // width), width, len(states))).transpose(0, 2, 1).copy()

        def work(thread):
            integrator = integrators[thread]
            state = integrator.state
            for batch in batches[thread::THREADS]:
                integrator.set_time(0.0)
                state[:] = batch
                integrator.propagate_until(horizon, max_steps=100_000)
                batch[:] = state

        with ThreadPoolExecutor(THREADS) as pool:
            list(pool.map(work, range(THREADS)))
        return batches.transpose(0, 2, 1).reshape(-1, len(states))[: len(starts)]

    return run


def with_pybasin(case, horizon, tolerance, attractors):
    """Its JAX solver, and in place of its features and clustering the last state and the nearest attractor."""
    import torch
    from pybasin import BasinStabilityEstimator
    from pybasin.feature_extractors.feature_extractor import FeatureExtractor
    from pybasin.sampler import Sampler
    from pybasin.solvers.jax_ode_system import JaxODESystem
    from pybasin.solvers.jax_solver import JaxSolver
    from sklearn.base import BaseEstimator, ClusterMixin

    logging.getLogger("pybasin").setLevel(logging.ERROR)

    class System(JaxODESystem):
        def ode(self, t, y, p):
            return jnp.stack(case.equations(y, jnp))

    class Given(Sampler):
        def sample(self, n):
            return torch.as_tensor(self.starts)

    class Last(FeatureExtractor):
        def extract_features(self, solution):
            self._num_features = solution.y.shape[2]
            return solution.y[-1]

    class Nearest(ClusterMixin, BaseEstimator):
        def fit_predict(self, features, y=None):
            return nearest(case, attractors, np.asarray(features))

    system, sampler = System({"unused": 0.0}), Given([0] * len(case.start), [1] * len(case.start), "cpu")
    solver = JaxSolver((0, horizon), 2, "cpu", rtol=tolerance, atol=tolerance / 100, cache_dir=None)

    def run(starts):
        sampler.starts = starts
        options = {"predictor": Nearest(), "feature_selector": None, "detect_unbounded": False}
        result = BasinStabilityEstimator(system, sampler, len(starts), solver, Last(), **options).run()
        return np.asarray(result["labels"]).astype(int)

    return run


def nearest(case, attractors, final):
    return np.square(final[:, None, case.compared] - attractors[:, case.compared]).sum(axis=2).argmin(axis=1)


def cheapest(make, agrees, horizons, tolerances, some):
    """For each tolerance the shortest horizon that agrees, and of those the quickest."""
    found = {}
    for tolerance in tolerances:
        if not agrees(make(horizons[-1], tolerance)):
            continue
        low, high = 0, len(horizons) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if agrees(make(horizons[middle], tolerance)) else (middle + 1, high)
        run = make(horizons[high], tolerance)
        found[horizons[high], tolerance] = min(seconds(run, some) for _ in range(3))
        if len(found) == 2:
            break
    return min(found, key=found.get)


def compare(case, side, rounds):
    model = jc.Model(lambda t, y, p: case.equations(y, jnp), case.start, **case.options)
    vary = {name: np.linspace(*ends, side) for name, ends in case.box.items()}
    result = jc.basins(model, vary=vary, resilience=False, progress=False)
    attractors, starts = result["attractor_mean"].values, np.tile(np.array([*case.start.values()], float), (side**2, 1))
    starts[:, :2] = np.stack(np.meshgrid(*vary.values(), indexing="ij"), axis=-1).reshape(-1, 2)
    some = starts[::17]
    truth = nearest(case, attractors, with_heyoka(case, case.long_time, 1e-15)(some))
    goal = (result["label"].values.ravel()[::17] == truth).mean()

    def by_heyoka(horizon, tolerance, width=16):
        run = with_heyoka(case, horizon, tolerance, width)
        return lambda starts: nearest(case, attractors, run(starts))

    def agrees(run):
        return (run(some) == truth).mean() >= goal

    horizons, tolerances = case.long_time * 2.0 ** np.arange(-8, 0.1, 0.25), 10.0 ** np.arange(-3, -13, -1)
    setting = cheapest(by_heyoka, agrees, horizons, tolerances, some)
    width = min((8, 16, 32, 64), key=lambda w: min(seconds(run, starts[::3]) for run in [by_heyoka(*setting, w)] * 2))
    contenders = {
        "jaxchain": ("defaults", lambda starts: jc.basins(model, vary=vary, resilience=False, progress=False)),
        "heyoka": ("t = {:.0f}, {:.0e}, batches of {}".format(*setting, width), by_heyoka(*setting, width)),
    }
    if importlib.util.find_spec("pybasin"):
        settings = ((setting[0], tolerance) for tolerance in tolerances[1:])  # the horizon is the model's need
        setting = next(s for s in settings if agrees(with_pybasin(case, *s, attractors)))
        contenders["pyBasin"] = ("t = {:.0f}, {:.0e}".format(*setting), with_pybasin(case, *setting, attractors))

    def timed(name, run):
        if name != "pyBasin":
            return seconds(run, starts)
        fixed = seconds(run, some[:16])
        return fixed + (seconds(run, some) - fixed) * len(starts) / len(some)

    times = np.array([[timed(name, run) for name, (_, run) in contenders.items()] for _ in range(rounds + 1)])[1:]
    for (name, (setting, _)), own in zip(contenders.items(), times.T, strict=True):
        ratios = own / times[:, 0]
        spread = f"{np.median(ratios):.2f} ({ratios.min():.2f}–{ratios.max():.2f})"
        print(f"| {case.equations.__name__} | {name} | {setting} | {goal:.3%} | {np.median(own):.2f} | {spread} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--side", type=int, default=512)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(
        "| model | contender | setting | agreement | seconds | time over jaxchain (range) |\n|---|---|---|---|---|---|"
    )
    for name in options.cases:
        compare(CASES[name], options.side, options.rounds)


if __name__ == "__main__":
    main()
