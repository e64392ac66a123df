"""The peers for noise: loops in Numba, and vmapped diffrax.

All take steps of a fixed length, and use every core.
"""

import concurrent.futures
import functools
from collections.abc import Callable
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from racing import THREADS

FINER = 4  # A run's bias is measured against one with so many times its steps.
_PATHS_IN_A_CALL = 1024  # of diffrax, which is quickest while its arrays fit into the cache


class Problem(NamedTuple):
    """An Itô equation in which each state has a source of its own."""

    drift: Callable
    noise: Callable
    start: tuple[float, ...]
    t_end: float
    is_additive: bool
    """If not, the noise is in proportion to the states, which are populations."""


class Peer(NamedTuple):
    """Two functions of a number of paths."""

    ends: Callable
    ends_and_finer_ends: Callable
    """The second are from `FINER` times the steps, on the same Brownian motion."""


def _on_threads(function, arguments):
    with concurrent.futures.ThreadPoolExecutor(THREADS) as pool:
        return np.concatenate(list(pool.map(function, arguments)))


_inlined = numba.njit(fastmath=True, error_model="numpy", forceinline=True)


@_inlined
def _plus(y, factor, change):
    for i in range(len(y)):
        y = tuple_setitem(y, i, y[i] + factor * change[i])
    return y


@_inlined
def _times(a, b):
    for i in range(len(a)):
        a = tuple_setitem(a, i, a[i] * b[i])
    return a


@_inlined
def _normals(generator, like, spread):
    for i in range(len(like)):
        like = tuple_setitem(like, i, spread * generator.standard_normal())
    return like


def euler_step(drift, noise):
    """The method of Euler and Maruyama, which is the loop that most papers use."""
    return lambda y, h, w: _plus(_plus(y, h, drift(y)), 1.0, _times(noise(y), w))


def platen_step(drift, noise):
    """Platen's explicit method of weak order 2 (Kloeden and Platen, 1992, section 15.1)."""

    def step(y, h, w):
        f, g, root = drift(y), noise(y), np.sqrt(h)
        drifted = _plus(y, h, f)
        f_end = drift(_plus(drifted, 1.0, _times(g, w)))
        above, below = noise(_plus(drifted, root, g)), noise(_plus(drifted, -root, g))
        for i in range(len(y)):
            change = 0.5 * h * (f[i] + f_end[i]) + 0.25 * (above[i] + below[i] + 2 * g[i]) * w[i]
            change += (above[i] - below[i]) * (w[i] * w[i] - h) * (0.25 / root)
            y = tuple_setitem(y, i, y[i] + change)
        return y

    return step


@functools.cache
def _numba_loops(problem, method):
    step = _inlined(method(_inlined(problem.drift), _inlined(problem.noise)))
    start, t_end = problem.start, problem.t_end

    @numba.njit(fastmath=True, nogil=True)
    def ends(generator, n_paths, n_steps):
        found = np.empty((n_paths, len(start)))
        h = t_end / n_steps
        for path in range(n_paths):
            y = start
            for _ in range(n_steps):
                y = step(y, h, _normals(generator, y, np.sqrt(h)))
            found[path] = y
        return found

    @numba.njit(fastmath=True, nogil=True)
    def both_ends(generator, n_paths, n_steps):
        found = np.empty((n_paths, 2, len(start)))
        h = t_end / n_steps
        for path in range(n_paths):
            y = fine = start
            for _ in range(n_steps):
                whole = _plus(y, -1.0, y)
                for _ in range(FINER):
                    w = _normals(generator, y, np.sqrt(h / FINER))
                    fine = step(fine, h / FINER, w)
                    whole = _plus(whole, 1.0, w)
                y = step(y, h, whole)
            found[path, 0], found[path, 1] = y, fine
        return found

    return ends, both_ends


def numba_peer(problem, method, n_steps):
    """Each thread has a generator of NumPy's, which is quicker than Numba's own in `prange`."""

    def run(loop, n_paths):
        def of_thread(seed):
            return loop(np.random.Generator(np.random.SFC64(seed)), n_paths // THREADS, n_steps)

        return _on_threads(of_thread, range(THREADS))

    return Peer(*(functools.partial(run, loop) for loop in _numba_loops(problem, method)))


def _diffrax_end(problem, solver, n_steps, motion):
    """Return where a path ends. All solvers but Euler's take Stratonovich's form."""

    def noise(y):
        return jnp.stack(problem.noise(y))

    def drift(t, y, args):
        rates = jnp.stack(problem.drift(y))
        if problem.is_additive or isinstance(solver, diffrax.Euler):
            return rates
        return rates - 0.5 * jax.jvp(noise, (y,), (noise(y),))[1]

    noisy = diffrax.ControlTerm(lambda t, y, args: lineax.DiagonalLinearOperator(noise(y)), motion)
    return diffrax.diffeqsolve(
        diffrax.MultiTerm(diffrax.ODETerm(drift), noisy),
        solver,
        0.0,
        problem.t_end,
        problem.t_end / n_steps,
        jnp.array(problem.start),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
    ).ys[0]


def diffrax_peer(problem, solver, n_steps):
    """The timed run has diffrax's quickest Brownian motion, which allows only fixed steps."""
    area = getattr(solver, "minimal_levy_area", None)
    needs_area = area is diffrax.AbstractSpaceTimeLevyArea
    area = diffrax.SpaceTimeLevyArea if needs_area else diffrax.BrownianIncrement
    shape = (len(problem.start),)

    def end(key):
        return _diffrax_end(problem, solver, n_steps, diffrax.UnsafeBrownianPath(shape, key, area))

    def both_ends(key):
        finest = problem.t_end / (n_steps * FINER)
        tree = diffrax.VirtualBrownianTree(0.0, problem.t_end, finest, shape, key, area)
        steps = (n_steps, n_steps * FINER)
        return jnp.stack([_diffrax_end(problem, solver, each, tree) for each in steps])

    def run(compiled, n_paths):
        keys = jax.random.split(jax.random.key(0), (n_paths // _PATHS_IN_A_CALL, _PATHS_IN_A_CALL))
        return _on_threads(lambda some: np.asarray(compiled(some)), list(keys))

    return Peer(*(functools.partial(run, jax.jit(jax.vmap(each))) for each in (end, both_ends)))
