"""Newton's method from many starts, on every face."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._model.model import Model
from ..._program.base import Batch
from ..._program.evaluation import evaluation_program
from ..._program.newton import newton_program
from ..._runner.chunks import Worker, run_chunks
from ..._runner.settings import Settings
from ..boxes import Box, typical_sizes
from ..equilibrium_set import RestSpace
from ..evaluator import Evaluator
from ..rows import Rows

LEAST, GREATEST = 1e-3, 1e4  # of the starts
_ALL_FACES_UP_TO = 12  # populations
_NO_INFLUENCE, _LOST_IN_SUMS = 1e-7, 1e-13
_ROOT = 3e-8  # the residual that rounding leaves at a double root


@dataclass(frozen=True)
class Roots(Rows):
    case: np.ndarray
    y: np.ndarray
    shift: np.ndarray  # of the parameter, if one was free
    error: np.ndarray  # of each state

    def __len__(self) -> int:
        return len(self.case)


class Search:
    def __init__(self, model: Model, settings: Settings, box: Box | None = None) -> None:
        self.model, self.settings, self.box = model, settings, box or {}
        self.field = field = model._field(settings.dtype)
        if field.rhs.uses_time:
            raise InputError("the model depends on time, so it has no equilibria: remove the forcing, or use scan")
        self.n, self.positive, self.angles = field.n_states, np.array(field.positive), np.array(field.angles)
        self.typical = typical_sizes(model)
        self.floor = LEAST * np.minimum(self.typical, 1)  # below it, a state that can change sign is all but zero
        self.compiled = settings.compile(lambda stepper: [newton_program(field), evaluation_program(field)])
        self.evaluate = Evaluator(self.compiled.programs[1], self.compiled.kernels[1], Worker.alone())
        self.faces = faces(self.positive)

    def space(self, p: np.ndarray) -> RestSpace:
        return RestSpace(self.evaluate, 0.0, p, self.positive, self.angles, self.typical)

    def sizes(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.angles, 1, np.where(self.positive, y, abs(y) + self.floor))

    def count_on_a_face(self, budget: int) -> int:
        """Starts on a face with one free state."""
        return int(np.clip(budget // np.square(self.faces.sum(axis=1)).sum(), 1, 256))

    def starts(self, count: int, seed: int = 0) -> np.ndarray:
        """On each face, `count` times the square of the number of its states."""
        random = np.random.default_rng(seed)
        present = self.faces.repeat(np.maximum(count * np.square(self.faces.sum(axis=1)), 1), axis=0)
        shape, kind = present.shape, np.arange(len(present))[:, None] % 4
        exponents = random.uniform(np.log(LEAST), np.log(GREATEST), shape)
        # States of any sizes, of one size, of nearly their initial sizes, and evenly spread around those
        sizes = [np.exp(exponents), np.exp(exponents[:, :1] + random.uniform(-1.5, 1.5, shape))]
        sizes += [self.typical * np.exp(random.uniform(-4, 3, shape)), self.typical * random.uniform(0, 4, shape)]
        y = np.choose(kind, sizes) * np.where(self.positive, 1, random.choice([-1, 1], shape))
        y = np.where(self.angles, random.uniform(-np.pi, np.pi, shape), y)
        for i, name in enumerate(self.model.states):
            if name in self.box:
                low, high = self.box[name]
                y[:, i] = np.where((y[:, i] > low) & (y[:, i] < high), y[:, i], random.uniform(low, high, len(y)))
        return y * present

    def solve(self, case: np.ndarray, y: np.ndarray, p: np.ndarray, direction: np.ndarray | float = 0.0) -> Roots:
        """The roots that these starts reach. `p` has a row for each case, and may move along `direction`."""
        best, residual, flat = np.empty((len(y), self.n + 1)), np.empty(len(y)), np.empty(y.shape, bool)
        program, kernel = self.compiled.programs[0], self.compiled.kernels[0]

        def job(rows: np.ndarray, again: bool, chunk: np.ndarray, worker: Worker) -> None:
            batch, rows = Batch.allocate(program, len(chunk)), rows[chunk]
            state, given = batch.state, batch.given
            state["y"][:], state["shift"][:] = (best[rows, :-1], best[rows, -1]) if again else (y[rows], 0)
            state["residual"][:], given["floor"][:] = np.inf, self.floor
            given["p"][:], given["direction"][:] = p[case[rows]], direction
            worker.run(kernel, batch, np.arange(len(chunk)))
            best[rows], residual[rows], flat[rows] = state["best"], state["residual"], state["flat"]

        for again in (False, True):  # a start may have come near a root only at its last iteration
            rows = np.flatnonzero((residual < _ROOT) & (residual > 1e-13)) if again else np.arange(len(y))
            run_chunks(
                functools.partial(job, rows, again), len(rows), 50 * self.n + 16 * p.shape[1], self.compiled.engine
            )
        found = residual < _ROOT
        if flat[found].any():  # an equation that underflows to zero has no root there, unless it is zero everywhere
            _, group = np.unique(np.column_stack([case, y != 0]), axis=0, return_inverse=True)
            elsewhere = np.zeros((group.max() + 1, self.n), bool)
            np.logical_or.at(elsewhere, group, ~flat & np.isfinite(residual)[:, None])
            found &= ~(flat & elsewhere[group]).any(axis=1)
        for i, name in enumerate(self.model.states):
            low, high = self.box.get(name, (-np.inf, np.inf))
            slack = 1e-9 * self.typical[i]
            found &= (best[:, i] >= low - slack) & (best[:, i] <= high + slack) | self.angles[i]
        # With a population too small to matter in any equation, the method was on its way to a face.
        small = self.positive & (best[:, :-1] > 0) & (best[:, :-1] < LEAST * self.typical)
        rows = np.flatnonzero(found & small.any(axis=1))
        influence = abs(self.influences(best[rows, :-1], p[case[rows]] + best[rows, -1:] * direction)).max(axis=1)
        negligible = influence < np.maximum(_NO_INFLUENCE, 1e4 * residual[rows, None])
        found[rows] = ~(small[rows] & (negligible | (best[rows, :-1] < _LOST_IN_SUMS * self.typical))).any(axis=1)
        y = best[found, :-1]
        return Roots(case[found], y, best[found, -1], (3 * residual[found, None] + 1e-15) * self.sizes(y))

    def influences(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The slopes of the equations on each point's face, for relative changes and with 1 the largest in a row."""
        absent, (f, jacobian) = self.positive & (y == 0), self.evaluate(0.0, y, p)
        with np.errstate(all="ignore"):
            matrix = jacobian * np.where(self.positive, y, np.maximum(self.sizes(y), self.typical))[:, None]
            matrix -= np.where(self.positive, f, 0)[:, None] * np.eye(self.n)
        matrix = np.where(absent[:, None] | absent[:, :, None] | ~np.isfinite(matrix), 0, matrix)
        return matrix / abs(matrix).max(axis=2, keepdims=True).clip(1e-300) + absent[:, None] * np.eye(self.n)

    def description(self, count: int) -> str:
        boxed = [f"{name} in {low:g} to {high:g}" for name, (low, high) in self.box.items()]
        sizes = [f"{'other ' * bool(boxed)}states of size {LEAST:g} to {GREATEST:g} and around their initial values"]
        populations, searched = int(self.positive.sum()), len(self.faces)
        where = f" on {'all' if searched == 2**populations else f'{searched} of the'} {2**populations:,} faces"
        ranges = ", ".join(boxed + sizes * (len(boxed) < self.n))
        return f"Newton's method from {len(self.starts(count)):,} starts{where * bool(populations)}, with {ranges}"


def faces(positive: np.ndarray) -> np.ndarray:
    """Rows of the states that are present, with the fewest first.

    Of many populations, only the faces with at most two present or at most two absent.
    """
    populations = np.flatnonzero(positive).tolist()
    total, found = len(populations), []
    for count in range(total + 1):
        if total <= _ALL_FACES_UP_TO or min(count, total - count) <= 2:
            found += [np.isin(np.arange(len(positive)), some) for some in itertools.combinations(populations, count)]
    return np.array(found) | ~positive
