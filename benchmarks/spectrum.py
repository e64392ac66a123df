"""Full Lorenz spectra of 512 starts: jaxchain beside heyoka's variational equations and pynamicalsys.

Chaotic runs cannot be compared one by one, so accuracy is how far the exponents miss their exact sum, -41/3.
Each contender gets the loosest tolerance that brings the median miss under 1e-5, and its quickest settings.
"""

import copy
import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
from racing import THREADS, race, seconds

TRANSIENT, RECORD = 20.0, 500.0
GOAL = 1e-5


def with_jaxchain(tolerance):
    import jaxchain as jc

    def run(x):
        return jc.lyapunov("lorenz", TRANSIENT, RECORD, vary={"x": x}, rtol=tolerance, progress=False).exponents.values

    return run


def with_heyoka(tolerance, width=8, interval=0.5):
    import heyoka

    x, y, z = heyoka.make_vars("x", "y", "z")
    system = heyoka.var_ode_sys(
        [(x, 10 * (y - x)), (y, x * (28 - z) - y), (z, x * y - 8 / 3 * z)], heyoka.var_args.vars
    )
    first = heyoka.taylor_adaptive_batch(system, np.ones((3, width)), tol=tolerance, fast_math=True, compact_mode=False)
    integrators = [copy.deepcopy(first) for _ in range(THREADS)]

    def work(integrator, x):
        """All of a thread's batches advance together, so that one call to LAPACK orthonormalises them."""
        count, state = len(x), integrator.state
        points, vectors, sums = np.column_stack([x, np.ones((count, 2))]), np.tile(np.eye(3), (count, 1, 1)), 0
        for number in range(round((TRANSIENT + RECORD) / interval)):
            whole = np.column_stack([points, vectors.reshape(count, 9)])
            for batch in whole.reshape(-1, width, 12):
                state[:] = batch.T
                integrator.propagate_for(interval)
                batch[:] = state.T
            points, (vectors, r) = whole[:, :3], np.linalg.qr(whole[:, 3:].reshape(count, 3, 3))
            if number * interval >= TRANSIENT:
                sums = sums + np.log(abs(np.diagonal(r, axis1=1, axis2=2)))
        return sums / RECORD

    def run(x):
        with ThreadPoolExecutor(THREADS) as pool:
            return np.concatenate(list(pool.map(work, integrators, np.array_split(x, THREADS))))

    return run


def pynamicalsys_member(integrator, tolerance, x):
    from pynamicalsys import ContinuousDynamicalSystem

    system = ContinuousDynamicalSystem(model="lorenz system")
    system.integrator(
        integrator, **({"time_step": tolerance} if integrator == "rk4" else {"rtol": tolerance, "atol": tolerance})
    )
    return system.lyapunov([x, 1.0, 1.0], TRANSIENT + RECORD, parameters=[10, 28, 8 / 3], transient_time=TRANSIENT)


def with_pynamicalsys(pool, integrator, tolerance):
    def one_by_one(x):
        return np.array(list(pool.map(functools.partial(pynamicalsys_member, integrator, tolerance), x)))

    return one_by_one


def main():
    x = np.linspace(1, 2, 512)

    def sample(run):
        return x[: THREADS * (2 if run.__name__ == "one_by_one" else 32)]  # pynamicalsys needs a second for each

    def error(run):
        return np.median(abs(run(sample(run)).sum(axis=1) + 41 / 3))

    def loosest(make, tolerances):
        return next((t, run) for t in tolerances if error(run := make(t)) <= GOAL)

    def quickest(choices):
        return min(choices, key=lambda name: min(seconds(run := choices[name][1], sample(run)) for _ in range(2)))

    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        heyokas, pynamicals = {}, {}
        for interval in (0.5, 1.0):
            tolerance, _ = loosest(functools.partial(with_heyoka, interval=interval), 10 ** np.arange(-4, -16, -0.5))
            for width in (8, 16, 32):
                name = f"heyoka, batches of {width}, QR every {interval}"
                heyokas[name] = tolerance, with_heyoka(tolerance, width, interval)
        for method, ladder in (("rk4", 0.01 * 0.85 ** np.arange(12)), ("rk45", 10 ** np.arange(-5, -12, -0.25))):
            pynamicals[f"pynamicalsys, {method}"] = loosest(functools.partial(with_pynamicalsys, pool, method), ladder)
        best, other = quickest(heyokas), quickest(pynamicals)
        ours = loosest(with_jaxchain, 10 ** np.arange(-4, -13, -0.25))
        contenders = {"jaxchain, fused": ours, best: heyokas[best], other: pynamicals[other]}
        race(contenders, x, error, rounds=3, sampled=[other])
        for name, (_, run) in contenders.items():
            print(f"{name}: mean spectrum {run(sample(run)).mean(axis=0).round(3)}")


if __name__ == "__main__":
    main()
