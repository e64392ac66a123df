"""Giving each member to the explicit solver or to the stiff one, whichever suits it at present.

Both solvers' kernels run on the same batch. Members pause now and then (see `_program/pauses`), and
are sorted between the two. All that decides is a member's own history, so its result does not
depend on the others. The stiff kernel is compiled only when a member first needs it.
"""

import functools
from collections.abc import Callable, Generator, Iterator

import numpy as np

from .._errors import warn
from .._jax import jax
from .._program.base import Batch, Program, for_tracing
from .._program.pauses import PAUSED
from .._program.rosenbrock import RosenbrockStepper
from .._tracing import own_settings
from .base import ChunkLimits, Engine, Kernel, Unsupported
from .stiffness import Finding, Points, examine

_FIRST_WAIT = 128
"""The steps before a member's first test. Most of a quick transient is over by then."""

_WAIT_GROWTH = 2
_LONGEST_WAIT = 16_384
"""The wait for the next test grows by that factor up to this many steps, so tests cost little."""

_SHORTEST_STRETCH = 32
_STRETCH_GROWTH = 16
"""The steps in each of a test's two stretches, and their growth after a test that is unclear."""

_TRIAL_STEPS = 500
"""A member goes back unless it takes a stiff step within this many. With tangent vectors, the
first few hundred are short: see `_program/fast_vectors`."""

_LAST_STEP = np.iinfo(np.int32).max

Progress = Generator[int, None, np.ndarray]
"""It yields numbers of finished members, and returns which of its members have paused."""


class SwitchingEngine:
    """An `Engine` whose trajectories change to the stiff solver, and back, as they need.

    Args:
        engine: The engine with the explicit solver.
        patience: See `stiffness.examine`.
        fall_back: It compiles a stiff program that `engine` cannot.
    """

    def __init__(
        self, engine: Engine, patience: float, fall_back: Callable[[Program], Kernel]
    ) -> None:
        self.name = engine.name
        self.device = engine.device
        self.workers = engine.workers
        self.shares_batches = engine.shares_batches
        self.stepper = engine.stepper
        self._engine = engine
        self._patience = patience
        self._fall_back = fall_back
        self._stiff_kernels: dict[object, Kernel | None] = {}

    def limits(self) -> ChunkLimits:
        return self._engine.limits()

    def compile(self, program: Program) -> Kernel:
        kernel = self._engine.compile(program)
        if program.with_stepper is None:
            return kernel
        stiff_kernel = functools.partial(self._stiff_kernel, program)
        return _SwitchingKernel(kernel, stiff_kernel, self._patience)

    def _stiff_kernel(self, program: Program) -> Kernel | None:
        if program.key not in self._stiff_kernels:
            assert program.with_stepper is not None
            stiff_program = program.with_stepper(RosenbrockStepper())
            self._stiff_kernels[program.key] = self._compile_stiff(stiff_program)
        return self._stiff_kernels[program.key]

    def _compile_stiff(self, program: Program) -> Kernel | None:
        """Return the stiff solver's kernel, or None if JAX cannot differentiate the model."""
        try:
            if self.name != "fused":
                _trace(program)  # The diffrax engine would trace it only when it runs.
            return self._engine.compile(program)
        except Unsupported as reason:
            return _FallbackKernel(self._fall_back(program), str(reason))
        except (TypeError, ValueError, NotImplementedError):
            warn(
                "some members are stiff, but JAX cannot differentiate the model for a stiff solver"
            )
            return None


def _trace(program: Program) -> None:
    with own_settings():
        jax.eval_shape(program.step, *for_tracing(program.inputs))


class _FallbackKernel:
    """A stiff program on the diffrax engine. The user is told of it only if a member runs there."""

    def __init__(self, kernel: Kernel, reason: str) -> None:
        self._kernel = kernel
        self._reason = reason
        self._has_warned = False

    def run(self, batch: Batch, members: np.ndarray, worker: int) -> Iterator[int]:
        if not self._has_warned:
            self._has_warned = True
            why = f"the fused one cannot run this: {self._reason}"
            warn(f"stiff members use the diffrax engine, as {why}")
        return self._kernel.run(batch, members, worker)


class _SwitchingKernel:
    """The `Kernel` of a trajectory program under both solvers."""

    def __init__(self, explicit: Kernel, stiff: Callable[[], Kernel | None], patience: float):
        self.explicit = explicit
        self.stiff = stiff
        self.patience = patience

    def run(self, batch: Batch, members: np.ndarray, worker: int) -> Iterator[int]:
        """See `Kernel.run`."""
        return _SwitchingRun(self, batch, worker).run(members)


class _SwitchingRun:
    """One run of some members, in rounds of a test for stiffness and a spell of stiff steps."""

    def __init__(self, kernels: _SwitchingKernel, batch: Batch, worker: int) -> None:
        self.kernels = kernels
        self.batch = batch
        self.state = batch.state
        self.worker = worker

    def run(self, members: np.ndarray) -> Iterator[int]:
        is_switched = self.state["switched"].take(members)
        if is_switched.any():
            stiff = members[is_switched]
            is_back = yield from self._stiff_spell(stiff)
            members = np.concatenate([members[~is_switched], stiff[is_back]])
        members = members[(yield from self._until_pause(members, _FIRST_WAIT))]
        wait = np.full(len(members), _FIRST_WAIT)
        stretch = np.full(len(members), _SHORTEST_STRETCH)
        while len(members):
            rows, points = yield from self._two_stretches(members, stretch)
            members = members[rows]
            found = examine(self.batch, members, points, self.kernels.patience)
            longer = np.minimum(_STRETCH_GROWTH * stretch[rows], _LONGEST_WAIT)
            stretch = np.where(found.is_unclear, longer, _SHORTEST_STRETCH)
            wait = np.minimum(_WAIT_GROWTH * wait[rows], _LONGEST_WAIT)
            wait[found.is_unclear] = _FIRST_WAIT  # The longer stretches are wait enough.

            goes_on = np.ones(len(members), bool)
            changes = self._worth_changing(found)
            if changes.any():
                goes_on[changes] = yield from self._stiff_spell(members[changes])
                wait[changes & self.state["stiff"][members]] = _FIRST_WAIT
            goes_on[goes_on] = yield from self._until_pause(members[goes_on], wait[goes_on])
            members = members[goes_on]
            wait = wait[goes_on]
            stretch = stretch[goes_on]

    def _worth_changing(self, found: Finding) -> np.ndarray:
        """Return which members the stiff solver would speed up, on the engine that it runs on."""
        kernel = self.kernels.stiff() if found.is_stiff.any() else None
        if kernel is None:
            return np.zeros_like(found.is_stiff)
        is_slow = isinstance(kernel, _FallbackKernel)
        return found.is_stiff & found.is_severe if is_slow else found.is_stiff

    def _two_stretches(
        self, members: np.ndarray, steps: np.ndarray
    ) -> Generator[int, None, tuple[np.ndarray, list[Points]]]:
        """Run two stretches. Return the rows of the members that go on, and their three points."""
        rows = np.arange(len(members))
        points = [Points.of(self.batch, members)]
        for _ in range(2):
            has_paused = yield from self._until_pause(members[rows], steps[rows])
            rows = rows[has_paused]
            points = [each.chosen(has_paused) for each in points]
            points.append(Points.of(self.batch, members[rows]))
        return rows, points

    def _stiff_spell(self, members: np.ndarray) -> Progress:
        """Run members with the stiff solver, until each is done or is stiff no longer."""
        self.state["switched"][members] = True
        has_paused = yield from self._until_pause(members, _TRIAL_STEPS, self.kernels.stiff())
        self.state["switched"][members[has_paused]] = False
        # The stiff solver leaves a smoothed slope, from which an explicit one cannot go on.
        self.state["stale"][members[has_paused]] = True
        return has_paused

    def _until_pause(
        self, members: np.ndarray, steps: np.ndarray | int, kernel: Kernel | None = None
    ) -> Progress:
        """Run members for at least so many steps, by default with the explicit solver."""
        if not len(members):
            return np.zeros(0, bool)
        pause_at = self.state["pause_at"]
        pause_at[members] = (
            np.minimum(self.state["steps"].take(members), _LAST_STEP - steps) + steps
        )
        unreported = 0
        n_paused = 0
        for ended in (kernel or self.kernels.explicit).run(self.batch, members, self.worker):
            now_paused = np.count_nonzero(pause_at.take(members) == PAUSED) if ended else n_paused
            unreported += ended - (int(now_paused) - n_paused)
            n_paused = int(now_paused)
            yield max(unreported, 0)
            unreported = min(unreported, 0)
        return pause_at.take(members) == PAUSED
