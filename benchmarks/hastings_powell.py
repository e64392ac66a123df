"""Final states of 16,384 Hastings–Powell members: jaxchain beside plain diffrax and heyoka, at equal error.

Plain diffrax at rtol 1e-8 sets the error to meet, measured against heyoka in extended precision. heyoka gets
the loosest tolerance that meets it. Its order moves in whole steps, so it overshoots; jaxchain must then meet
the smaller of the two errors. All are warm, and take turns.
"""

import argparse
import copy
from concurrent.futures import ThreadPoolExecutor

import diffrax
import heyoka
import jax
import jax.numpy as jnp
import numpy as np
from racing import THREADS, race, seconds

import jaxchain as jc

T_END = 500.0
START = (0.8, 0.2, 8.0)


def equations(x, y, z, b1):
    on_x, on_y = 5 * x * y / (1 + b1 * x), 0.1 * y * z / (1 + 2 * y)
    return x * (1 - x) - on_x, on_x - on_y - 0.4 * y, on_y - 0.01 * z


def with_jaxchain(tolerance, threads, engine="fused"):
    model = jc.load_model("hastings_powell")
    options = {"rtol": tolerance, "engine": engine, "threads": threads, "progress": False}
    return lambda b1: jc.simulate(model, t_end=T_END, vary={"b1": b1}, **options)["final"].values


def with_diffrax(tolerance):
    def solve(b1):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, b1: jnp.stack(equations(*y, b1))),
            diffrax.Dopri8(),
            0.0,
            T_END,
            None,
            jnp.array(START),
            b1,
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance / 100),
            max_steps=100_000,
        ).ys[0]

    batched = jax.jit(jax.vmap(solve))
    return lambda b1: np.asarray(batched(b1))


def heyoka_system():
    states = heyoka.make_vars("x", "y", "z")
    return list(zip(states, equations(*states, heyoka.par[0]), strict=True))


def with_heyoka(tolerance, threads, width):
    start = np.repeat(np.array(START)[:, None], width, axis=1)
    first = heyoka.taylor_adaptive_batch(heyoka_system(), start, tol=tolerance, fast_math=True)
    integrators = [copy.deepcopy(first) for _ in range(threads)]

    def run(b1):
        batches = b1.reshape(-1, width)
        final = np.empty((len(batches), 3, width))

        def work(thread):
            integrator = integrators[thread]
            state, pars = integrator.state, integrator.pars
            for i in range(thread, len(batches), threads):
                integrator.set_time(0.0)
                state[:], pars[0] = start, batches[i]
                integrator.propagate_until(T_END)
                final[i] = state

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, range(threads)))
        return final.transpose(0, 2, 1).reshape(-1, 3)

    return run


def reference(b1):
    real = np.longdouble
    integrator = heyoka.taylor_adaptive(heyoka_system(), np.array(START, real), fp_type=real, tol=real(1e-17))
    final = np.empty((len(b1), 3))
    for i, value in enumerate(b1):
        integrator.time, integrator.state[:], integrator.pars[0] = real(0), START, value
        integrator.propagate_until(real(T_END))
        final[i] = integrator.state
    return final


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--without-diffrax", action="store_true", help="meet an error of 4e-8 instead")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    threads = THREADS
    b1 = np.linspace(2.2, 3.2, 16_384)
    some = slice(None, None, 16)
    exact = reference(b1[some])

    def error(run):
        return np.median(abs(run(b1[some]) - exact).max(axis=1))

    plain = with_diffrax(1e-8)
    goal = 4e-8 if options.without_diffrax else error(plain)

    def loosest(make, goal):
        return next(t for t in 10 ** np.arange(-6, -13, -0.125) if error(make(t)) <= goal)

    theirs = loosest(lambda t: with_heyoka(t, threads, heyoka.recommended_simd_size()), goal)
    widths = {width: with_heyoka(theirs, threads, width) for width in (4, 8, 16, 32)}
    width = min(widths, key=lambda w: min(seconds(widths[w], b1) for _ in range(3)))
    ours = loosest(lambda t: with_jaxchain(t, threads), min(goal, error(widths[width])))
    contenders = {
        "jaxchain, fused": (ours, with_jaxchain(ours, threads)),
        f"heyoka, batches of {width}": (theirs, widths[width]),
    }
    if not options.without_diffrax:
        contenders["jaxchain, diffrax"] = (ours, with_jaxchain(ours, threads, "diffrax"))
        contenders["jit(vmap(diffeqsolve))"] = (1e-8, plain)
    print(f"JAX {jax.__version__}, heyoka {heyoka.__version__}")
    race(contenders, b1, error, options.rounds)


if __name__ == "__main__":
    main()
