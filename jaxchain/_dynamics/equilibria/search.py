"""Newton's method from many starts on every face, and the checks that a root is a true one."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._model.model import Model
from ..._program.evaluation import evaluation_program
from ..._program.newton import newton_program
from ..._runner.chunks import Worker
from ..._runner.settings import Settings
from ..boxes import Box, typical_sizes
from ..evaluator import Evaluator
from ..rows import Rows
from ..units import fastest_rate
from .calibration import calibrated, is_resolved
from .equilibrium_set import TINY, EquilibriumEquations
from .newton_runs import ROOT_RESIDUAL, BestIterates, NewtonRunner
from .starts import EXTREME_DECADES, GREATEST_SIZE, LEAST_SIZE, StartDistribution, starts_per_face

_ALL_FACES_UP_TO = 12
"""Of more populations than this, not all faces are searched: their number doubles with each."""

# The pilot search only has to show the roots' sizes, so it is small.
_PILOT_CASES = 7
_PILOT_BUDGET = 400

_VAST = 1e6
"""At more than this many typical sizes, rounding alone may balance an equation."""

_CEILING = 1e45
"""At this many typical sizes, far beyond the most extreme start, a start is given up."""

_NO_SUPPLY = 1e-30
"""An absent population that gains less than this, in typical sizes per time scale, has no supply.

Its rate is not exactly zero, because the Newton program puts a tiny number in its place.
"""

_NO_INFLUENCE = 1e-7
"""A population counts as absent if it changes no equation by this share of its largest slope."""

_INFLUENCE_PER_RESIDUAL = 1e4
"""Its influence must also be this many times the residual, or the error could account for it."""

_LOST_IN_SUMS = 1e-13
"""A population below this share of its typical size may be rounded away in a sum with others."""

_BOX_SLACK = 1e-9
"""A root may lie outside the box by this share of a typical size, so that one on its edge stays."""

_ERROR_PER_RESIDUAL = 3
"""Newton's step covers a third of the way to a triple root, so the error can be this many steps."""

_ROUNDING = 1e-15
"""The least relative error of a root: a few units in the last place."""


@dataclass(frozen=True)
class Roots(Rows):
    """Equilibria of several cases, with a row for each."""

    case: np.ndarray
    y: np.ndarray
    shift: np.ndarray
    """How far the parameters have moved, if they were free to, in units of their direction."""
    error: np.ndarray
    """An estimate of the absolute error of each state."""

    def __len__(self) -> int:
        return len(self.case)


class EquilibriumSearch:
    """A model's compiled Newton's method, and the sizes at which to look for its equilibria.

    Attributes:
        n: The number of states.
        positive: Which states are populations.
        angles: Which states are angles.
        origin: The value from which each state is measured. It is zero for most.
        typical: The typical distance of each state from its origin.
        faces: A row for each face that is searched, which marks the states that are present.
        evaluate: Gives the field and its Jacobian.
    """

    def __init__(
        self, model: Model, settings: Settings, p: np.ndarray, box: Box | None = None
    ) -> None:
        """Compile the search, and calibrate it on rows `p` of the parameter values to be used."""
        self.model = model
        self.box = box or {}
        self.field = field = model._field(settings.dtype)
        if field.uses_time:
            raise InputError(
                "the model depends on time, so it has no equilibria: "
                "remove the forcing, or use scan"
            )
        self.n = field.n_states
        self.positive = np.array(field.positive)
        self.angles = np.array(field.angles)
        self.faces = searched_faces(self.positive)
        self.origin = np.zeros(self.n)
        self.typical = typical_sizes(model)
        self._initial = np.array(list(model.states.values()))

        self.compiled = settings.compile(
            lambda stepper: [newton_program(field), evaluation_program(field)]
        )
        programs = self.compiled.programs
        kernels = self.compiled.kernels
        self._newton = NewtonRunner(programs[0], kernels[0], self.compiled.engine)
        self.evaluate = Evaluator(programs[1], kernels[1], Worker.alone())

        _, jacobian = self.evaluate(0.0, self.typical[None], np.array(list(model.params.values())))
        self._rate = fastest_rate(jacobian).item() or 1.0
        self.origin, self.typical = self._calibration(p)

    @property
    def floor(self) -> np.ndarray:
        """The least size of a state that can change sign, which has no size of its own at zero."""
        return LEAST_SIZE * self.typical

    def sizes(self, y: np.ndarray) -> np.ndarray:
        """Return the size against which each state's error is measured, as the kernel does."""
        sizes = np.where(self.positive, y, abs(y - self.origin) + self.floor)
        return np.where(self.angles, 1, sizes)

    def equations_at(self, p: np.ndarray) -> EquilibriumEquations:
        """Return the equations of one case, with which lines of equilibria can be explored."""
        return EquilibriumEquations(
            self.evaluate, 0.0, p, self.positive, self.angles, self.typical, self.origin
        )

    def starts(self, budget: int, seed: int = 0) -> np.ndarray:
        """Return random starts for one case. All faces together get about `budget`, or fewer."""
        states = enumerate(self.model.states)
        ranges = {i: self.box[name] for i, name in states if name in self.box}
        distribution = StartDistribution(
            self.faces, self.positive, self.angles, self._initial, self.origin, self.typical, ranges
        )
        return distribution.draw(starts_per_face(self.faces, budget), seed)

    def solve(
        self, case: np.ndarray, y: np.ndarray, p: np.ndarray, direction: np.ndarray | float = 0.0
    ) -> Roots:
        """Return the roots that these starts reach. Many starts may reach the same one.

        Args:
            case: For each start, its row of `p`.
            y: The starts.
            p: The parameter values of each case.
            direction: A direction in which the parameters may move too.
        """
        best = self._run_newton(case, y, p, direction, self.floor)
        is_root = best.residual < ROOT_RESIDUAL
        if best.flat[is_root].any():
            is_root &= ~self._is_underflow(case, y, best)
        is_root &= self._is_in_box(best.y)

        def parameters(rows: np.ndarray) -> np.ndarray:
            return p[case[rows]] + best.shift[rows, None] * direction

        # At a vast size, rounding alone can balance an equation.
        is_vast = abs(best.y - self.origin) > _VAST * self.typical
        rows = np.flatnonzero(is_root & is_vast.any(axis=1))
        resolved = is_resolved(self.evaluate, best.y[rows], parameters(rows), self.positive)
        is_root[rows] = (resolved | ~is_vast[rows]).all(axis=1)

        # If a population is too small to matter, the method was on its way to a smaller face.
        is_small = self.positive & (best.y > 0) & (best.y < LEAST_SIZE * self.typical)
        rows = np.flatnonzero(is_root & is_small.any(axis=1))
        negligible = self._is_negligible(best[rows], parameters(rows), is_small[rows])
        is_root[rows] = ~negligible.any(axis=1)

        roots = best[is_root]
        relative_error = _ERROR_PER_RESIDUAL * roots.residual[:, None] + _ROUNDING
        error = relative_error * self.sizes(roots.y) + _ROUNDING * abs(self.origin)
        return Roots(case[is_root], roots.y, roots.shift, error)

    def influences(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return how much each equation responds to a relative change of each state.

        These are the slopes `[row, equation, state]` on each point's own face, with a growth rate
        as a population's equation, and with 1 as the largest in each equation. An absent
        population has a row and a column of the identity, so it makes no matrix singular.
        """
        absent = self.positive & (y == 0)
        f, jacobian = self.evaluate(0.0, y, p)
        identity = np.eye(self.n)
        with np.errstate(all="ignore"):
            units = np.where(self.positive, y, np.maximum(self.sizes(y), self.typical))
            matrix = jacobian * units[:, None]
            matrix -= np.where(self.positive, f, 0)[:, None] * identity
        is_ignored = absent[:, None] | absent[:, :, None] | ~np.isfinite(matrix)
        matrix = np.where(is_ignored, 0, matrix)
        largest = abs(matrix).max(axis=2, keepdims=True).clip(TINY)
        return matrix / largest + absent[:, None] * identity

    def description(self, budget: int) -> str:
        """Say in words where a search with this budget starts."""
        text = f"Newton's method from {len(self.starts(budget)):,} starts"
        if self.positive.any():
            n_faces = 2 ** int(self.positive.sum())
            searched = "all" if len(self.faces) == n_faces else f"{len(self.faces)} of the"
            text += f" on {searched} {n_faces:,} faces"

        ranges = [f"{name} in {low:g} to {high:g}" for name, (low, high) in self.box.items()]
        if len(self.box) < self.n:
            subject = "other states" if self.box else "states"
            ranges.append(
                f"{subject} mostly {LEAST_SIZE:g} to {GREATEST_SIZE:g} times their typical sizes, "
                f"and some within 1e±{EXTREME_DECADES} times"
            )
        return f"{text}, with {', '.join(ranges)}"

    def _calibration(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the states' origins and typical sizes, from a pilot search at some rows of `p`."""
        p = p[np.isfinite(p).all(axis=1)]
        if len(p):
            p = p[np.unique(np.linspace(0, len(p) - 1, _PILOT_CASES).astype(int))]
        starts = self.starts(_PILOT_BUDGET)
        case = np.arange(len(p)).repeat(len(starts))
        starts = np.tile(starts, (len(p), 1))

        # A floor hides what is smaller than it, so a second search has next to none.
        floors = [self.floor, 10.0**-EXTREME_DECADES * self.floor]
        best = BestIterates.joined([self._run_newton(case, starts, p, 0.0, at) for at in floors])
        is_root = (best.residual < ROOT_RESIDUAL) & self._is_in_box(best.y)
        roots = best.y[is_root]
        case = np.tile(case, len(floors))[is_root]
        resolved = is_resolved(self.evaluate, roots, p[case], self.positive) & ~self.angles

        ranges = [
            self.box.get(name) or self.model.ranges.get(name, (initial, initial))
            for name, initial in self.model.states.items()
        ]
        hints = np.vstack([self._initial, np.array(ranges).T])
        return calibrated(self.typical, hints, roots, resolved, ~self.positive & ~self.angles)

    def _run_newton(
        self,
        case: np.ndarray,
        starts: np.ndarray,
        p: np.ndarray,
        direction: np.ndarray | float,
        floor: np.ndarray,
    ) -> BestIterates:
        """Run Newton's method from each start, with the limits that suit the states' sizes."""
        shared = {
            "direction": direction,
            "origin": self.origin,
            "floor": floor,
            "ceiling": abs(self.origin) + _CEILING * self.typical,
            "supply": _NO_SUPPLY * self.typical * self._rate,
        }
        return self._newton.run(case, starts, p, shared)

    def _is_in_box(self, y: np.ndarray) -> np.ndarray:
        """Return which rows lie in the box. An angle lies in any range, after some turns."""
        ranges = [self.box.get(name, (-np.inf, np.inf)) for name in self.model.states]
        low, high = np.array(ranges).T
        slack = _BOX_SLACK * self.typical
        is_inside = (y >= low - slack) & (y <= high + slack)
        return (is_inside | self.angles).all(axis=1)

    def _is_underflow(self, case: np.ndarray, starts: np.ndarray, best: BestIterates) -> np.ndarray:
        """Return which iterates have an equation that is zero only because it underflows.

        A flat equation is truly zero only if it is flat all over its face. That is judged from
        the other starts on the same face in the same case.
        """
        _, group = np.unique(np.column_stack([case, starts != 0]), axis=0, return_inverse=True)
        is_ordinary = (abs(best.y - self.origin) < _VAST * self.typical).all(axis=1)
        is_witness = np.isfinite(best.residual) & is_ordinary
        varies_somewhere = np.zeros((group.max() + 1, self.n), bool)
        np.logical_or.at(varies_somewhere, group, ~best.flat & is_witness[:, None])
        return (best.flat & varies_somewhere[group]).any(axis=1)

    def _is_negligible(self, roots: BestIterates, p: np.ndarray, small: np.ndarray) -> np.ndarray:
        """Return which of the `small` populations of these roots matter in no equation."""
        influence = abs(self.influences(roots.y, p)).max(axis=1)
        least = np.maximum(_NO_INFLUENCE, _INFLUENCE_PER_RESIDUAL * roots.residual[:, None])
        negligible = influence < least

        # A population that is lost in a sum still has a slope, but the equations do not fix it.
        may_be_lost = small & (roots.y < _LOST_IN_SUMS * self.typical)
        rows = np.flatnonzero(may_be_lost.any(axis=1))
        if rows.size:
            resolved = is_resolved(self.evaluate, roots.y[rows], p[rows], self.positive)
            negligible[rows] |= may_be_lost[rows] & ~resolved
        return small & negligible


def searched_faces(positive: np.ndarray) -> np.ndarray:
    """Return a row for each face, which marks the states that are present. The smallest are first.

    Of many populations, only the faces with at most two present or at most two absent are given.
    """
    populations = np.flatnonzero(positive).tolist()
    total = len(populations)
    states = np.arange(len(positive))
    rows = []
    for count in range(total + 1):
        if total <= _ALL_FACES_UP_TO or min(count, total - count) <= 2:
            for present in itertools.combinations(populations, count):
                rows.append(np.isin(states, present))
    return np.array(rows) | ~positive
