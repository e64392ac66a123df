"""Basin maps of 512×512 starts, in which cycles coexist with chaos.

- Duffing's oscillator with two wells, forced so that a chaotic attractor lies inside a large cycle.
- Lorenz's circulation of 1984, with an equilibrium, a cycle and chaos. Its basins are fractal.

The error is the share of wrong labels among every 31st start, and must be at most 0.001. The truth
is where heyoka, at a tolerance of 1e-15, finds a start after a long time. jaxchain has its defaults
but no search for resilience, and it finds, tests and describes the attractors itself.

The peers are told the attractors, as the cells of a grid that a long run on each has visited. Numba
stops a start once it has stayed in one attractor's cells for a while. For each attractor it gets
the margin of cells and the time that meet the error in the fewest steps. heyoka looks at the
earliest fixed time that meets the error, in Duffing's map only. Both get the loosest tolerance that
meets it.
"""

import functools
from dataclasses import dataclass

import heyoka
import jax.numpy as jnp
import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple
from racing import Workload, batch_setups, heyoka_ends, problem_of, renumbered
from scipy import ndimage

import jaxchain as jc
from jaxchain._bench.peers import with_heyoka, with_numba
from jaxchain._bench.peers.base import Contender, Setup
from jaxchain._bench.problem import member_count

SIDE = 512
CHECKED = slice(None, None, 31)
GOAL = 1e-3
CELLS = 128  # along each of the grid's three axes. Under forcing, the third is the phase.
REACH = 3.0  # The grid covers each state from minus this to this.
MARGINS = (1, 2, 4, 8)  # in cells, by which an attractor's cells may be widened
PATH_POINTS = 1_000_000
MAX_STEPS = 100_000


@dataclass(frozen=True)
class Case:
    model: jc.Model
    vary: dict
    seeds: list
    """A start in the basin of each attractor."""
    long_time: float
    """By this time all starts have reached their attractors. It is a whole number of periods."""
    dwells: tuple
    """The times for which Numba may ask a start to stay in an attractor's cells, rising."""
    tuning_tolerance: float
    """The tolerance at which those times are tuned. It must itself make next to no error."""
    has_short_transients: bool
    """If not, a fixed time that suits the slowest starts leaves heyoka far behind Numba."""


def duffing_rhs(t, u, p):
    x, v = u
    return v, x - x**3 - p["damping"] * v + p["force"] * jnp.cos(t)


def lorenz84_rhs(t, u, p):
    x, y, z = u
    return (
        p["a"] * (p["F"] - x) - y * y - z * z,
        x * y - p["b"] * x * z - y + p["G"],
        p["b"] * x * y + x * z - z,
    )


def duffing_case():
    params = {"damping": 0.15, "force": 0.3}
    model = jc.Model(duffing_rhs, {"x": 0.0, "v": 0.0}, params, period=2 * np.pi)
    axis = np.linspace(-2, 2, SIDE)
    dwells = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
    return Case(
        model,
        vary={"x": axis, "v": axis},
        seeds=[(0.5, 1.5), (1, 0)],
        long_time=200 * 2 * np.pi,
        dwells=dwells,
        tuning_tolerance=1e-8,
        has_short_transients=True,
    )


def lorenz84_case():
    params = {"F": 6.886, "G": 1.347, "a": 0.255, "b": 4.0}
    model = jc.Model(lorenz84_rhs, {"x": 0.0, "y": 0.0, "z": 0.0}, params)
    vary = {"x": np.linspace(-1, 3, SIDE), "y": np.linspace(-2, 3, SIDE)}
    dwells = (0.0, 4.0, 8.0, 16.0, 24.0, 32.0, 64.0)
    return Case(
        model,
        vary=vary,
        seeds=[(0, 1.5, 1), (2, 1, 0), (-2, 1, 0)],
        long_time=2000.0,
        dwells=dwells,
        tuning_tolerance=1e-12,
        has_short_transients=False,
    )


@with_numba.jit
def cell_of(t, y):
    """Return the flat index of the cell that holds a point, or of the nearest cell."""
    scale = CELLS / (2 * REACH)
    third = (y[-1] + REACH) * scale if len(y) == 3 else t / (2 * np.pi) % 1 * CELLS
    index = 0
    for position in ((y[0] + REACH) * scale, (y[1] + REACH) * scale, third):
        index = index * CELLS + int(min(max(position, 0), CELLS - 1))
    return index


@with_numba.jit
def cells_of(times, states):
    return np.array([cell_of(times[i], states[i]) for i in range(len(times))])


class KnownAttractors:
    """What the peers are told: the cells of each attractor, and its mean."""

    def __init__(self, problem, case):
        self.visited = []
        self.means = []
        times = np.linspace(0, 20 * case.long_time, PATH_POINTS)
        late = times > case.long_time
        for seed in case.seeds:
            integrator = heyoka.taylor_adaptive(with_heyoka.ode_system(problem), np.float64(seed))
            states = integrator.propagate_grid(times)[-1]
            visited = np.zeros(CELLS**3, bool)
            visited[cells_of(times[late], states[late])] = True
            self.visited.append(visited.reshape(CELLS, CELLS, CELLS))
            self.means.append([*states[late].mean(axis=0), *states[late].max(axis=0)])

    def grid(self, margins):
        """Return a byte for each cell, with a bit for each attractor that is within its margin."""
        bits = [self._widened(number, margin) << number for number, margin in enumerate(margins)]
        return functools.reduce(np.bitwise_or, bits).ravel()

    @functools.cache  # noqa: B019 (there is one of these for each workload)
    def _widened(self, number, margin):
        return ndimage.maximum_filter(self.visited[number].astype(np.uint8), 2 * margin + 1)

    def numbers_of(self, result):
        """Return the number that each of jaxchain's attractors has here."""
        found = np.hstack([result.attractor_mean.values, result.attractor_max.values])
        return abs(found[:, None] - np.array(self.means)).max(axis=2).argmin(axis=1)


def by_jaxchain(case, known, members):
    assert member_count(members) == SIDE**2
    result = jc.basins(case.model, vary=case.vary, resilience=False, progress=False)
    return renumbered(result, known.numbers_of(result))


def numba_labeller(problem, pair):
    """Return a function of a grid, the dwells, a tolerance and members, for labels and steps."""
    rhs, step = with_numba.compile_stepper(problem, pair)
    n = problem.field.n_states

    @with_numba.jit(parallel=True)
    def solve(states, varied, grid, dwells, tolerance, labels, steps):
        for member in numba.prange(len(states)):
            t = 0.0
            h = 0.1
            y = to_fixed_tuple(states[member], n)
            p = varied[member]
            f = rhs(t, y, p)
            entered = (0.0, 0.0, 0.0)  # when the start was last outside each attractor
            label = -1
            count = 0
            while label < 0 and count < MAX_STEPS:
                y1, f1, is_accepted, next_h = step(t, h, y, f, p, tolerance)
                count += 1
                if is_accepted:
                    t = t + h
                    y = y1
                    f = f1
                    bits = grid[cell_of(t, y)]
                    entered = (
                        entered[0] if bits & 1 else t,
                        entered[1] if bits & 2 else t,
                        entered[2] if bits & 4 else t,
                    )
                    for attractor in range(len(dwells)):
                        if t - entered[attractor] > dwells[attractor]:
                            label = attractor
                h = next_h
            labels[member] = label
            steps[member] = count

    def run(grid, dwells, tolerance, members):
        labels = np.full(member_count(members), -1)
        steps = np.zeros(len(labels), int)
        with numba.parallel_chunksize(64):
            solve(*problem.arrays(members), grid, tuple(dwells), tolerance, labels, steps)
        return labels, steps

    return run


def quickest_rule(label, known, case, sample, truth):
    """Return the margin and the dwell for each attractor, which are tuned one after the other."""
    rule = [(MARGINS[0], case.dwells[-1])] * len(case.seeds)

    def steps_under(trial):
        margins, dwells = zip(*trial, strict=True)
        labels, steps = label(known.grid(margins), dwells, case.tuning_tolerance, sample)
        # Half of the error is left for the tolerance.
        return steps.sum() if np.mean(labels != truth) <= GOAL / 2 else np.inf

    for number in range(len(rule)):
        costs = {}
        for margin in MARGINS:
            for dwell in case.dwells:
                trial = (*rule[:number], (margin, dwell), *rule[number + 1 :])
                costs[trial] = steps_under(trial)
                if costs[trial] < np.inf:
                    break
        rule = min(costs, key=costs.get)
    return tuple(zip(*rule, strict=True))


def by_heyoka(problem, known, horizon, width, tolerance):
    """Return a run that takes the first attractor whose cells hold a start's end, or the last."""
    ends = heyoka_ends(problem, horizon, width, tolerance)
    grid = known.grid([MARGINS[0]] * len(known.means))
    label_of_bits = np.array([len(known.means) - 1, 0, 1, 0, 2, 0, 1, 0])

    def run(members):
        states = np.ascontiguousarray(ends(members))
        return label_of_bits[grid[cells_of(np.full(len(states), horizon), states)]]

    return run


def heyoka_contender(problem, case, known, error_of):
    horizons = case.long_time * 2 ** np.arange(-6, 0.1, 0.25)
    horizon = next(
        t for t in horizons if error_of(by_heyoka(problem, known, t, 8, 1e-9)) <= GOAL / 2
    )
    run_at = functools.partial(by_heyoka, problem, known, horizon)
    setups = batch_setups(run_at, (16, 32), f"t = {horizon:.0f}, ")
    return Contender("heyoka", setups, with_heyoka.TOLERANCES[:6], least_members=4096)


def workload(case):
    problem = problem_of(case.model, case.long_time, case.vary)
    known = KnownAttractors(problem, case)
    whole_map = problem.members(SIDE**2)
    sample = {name: values[CHECKED] for name, values in whole_map.items()}
    labellers = {pair: numba_labeller(problem, pair) for pair in with_numba.PAIRS}

    # At the long time a start is on its attractor, so the longest dwell tells which that is.
    ends = heyoka_ends(problem, case.long_time, 8, 1e-15)(sample)
    narrowest = known.grid([MARGINS[0]] * len(case.seeds))
    longest = [case.dwells[-1]] * len(case.seeds)
    at_ends = dict(zip(case.model.states, ends.T, strict=True))
    truth, _ = labellers["Dopri8"](narrowest, longest, 1e-10, at_ends)
    assert set(truth) == set(range(len(case.seeds)))

    def error_of(run):
        is_jaxchain = getattr(run, "func", None) is by_jaxchain
        labels = run(whole_map)[CHECKED] if is_jaxchain else run(sample)
        return float(np.mean(labels != truth))

    margins, dwells = quickest_rule(labellers["Dopri8"], known, case, sample, truth)
    grid = known.grid(margins)

    def numba_run_at(label, tolerance):
        return lambda members: label(grid, dwells, tolerance, members)[0]

    numba_setups = [
        Setup(pair, functools.partial(numba_run_at, label)) for pair, label in labellers.items()
    ]
    own_setup = Setup("basins", lambda tolerance: functools.partial(by_jaxchain, case, known))
    contenders = [
        Contender("jaxchain, fused", [own_setup], [1e-8], is_peer=False, least_members=SIDE**2),
        Contender("Numba", numba_setups, 10.0 ** -np.arange(2, 13, 0.5), least_members=4096),
    ]
    if case.has_short_transients:
        contenders.append(heyoka_contender(problem, case, known, error_of))

    def check(entrants):
        return f"Numba's margins are {margins}, and its dwells {dwells}"

    return Workload(problem, contenders, error_of, GOAL, check)


def duffing_basins(pool):
    return workload(duffing_case())


def lorenz84_basins(pool):
    return workload(lorenz84_case())
