"""What all parts of one basin map share: the field, its cases, its scales and its kernels."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._categories import Status
from ..._engines.base import Kernel, UnusableDevice
from ..._engines.fused.suitability import suits_taylor
from ..._engines.fused.taylor import TaylorStepper
from ..._engines.solvers import Solver
from ..._errors import InputError
from ..._model.field import Field
from ..._program.angles import wrapped
from ..._program.base import Batch, Program
from ..._program.evaluation import evaluation_program
from ..._program.observers.capture import FEW_FRAMES, Capture
from ..._program.observers.steps import Steps
from ..._program.populations import DeepRange
from ..._program.rough_capture import ROUGH_DTYPE, RoughLayout, rough_capture_program
from ..._program.start import bound_growth, initialise_batch
from ..._program.tangents import Tangents
from ..._program.trajectory import trajectory_program
from ..._runner.chunks import Worker, as_indices
from ..._runner.dispatch import ChunkDispatcher
from ..._runner.memory_retry import Job
from ..._runner.settings import Settings
from ..._storage.checkpoint import Arrays, digest
from ..evaluator import Evaluator
from ..regimes.lengths import Lengths
from ..regimes.setup import Setup, return_observer
from ..regimes.window import Scales
from ..structure import preserves_volume, sample_times, with_invariant_zeros
from ..units import (
    FAR_FROM_ZERO,
    driven_sizes,
    fastest_rate,
    least_error,
    natural_sizes,
    origins,
    with_fallback_sizes,
)
from .starts import Starts

FOREVER = 1e100
"""The end time of a run that something else will stop."""

TINY = 1e-300
"""The floor under a divisor that may be zero."""

_TIGHT_ORDER = 16
"""The order of Taylor steps at a tight tolerance, where it pays to be above the usual one."""

_MAX_EXPONENTS = 6  # A kernel grows with the square of their number.
_PEAKS_KEPT = 256  # The latest maxima and minima of each state that a followed run remembers.
_SURVEY_POINTS = 32  # The points among each case's starts at which the field is examined.
_SURVEY_INSET = 0.01  # Keeps those points off the box's lower sides, where a population is absent.
_STAGE_DIGITS = 16  # The part of a digest that names a job in a checkpoint.


class System:
    """A vector field, compiled and measured for the starts of one basin map.

    Attributes:
        field: The field, in which every state that cannot pass zero has been made a population.
        p: The parameter values, with a row for each case.
        n: The number of states.
        declared_positive: Which states the model itself declares to be populations.
        positive: Which states are integrated as populations.
        keeps_sign: Which other states can start on either side of zero, but never pass it.
        angles: Which states are angles.
        absent: For each case, the species that all its starts lack. They are no part of the
            question, so an attractor need not resist their invasion.
        forcing_period: For each case, the period of the forcing, or NaN without one.
        origin: The point from which each state is measured.
        reach: How far the starts reach from `origin` in each state. It is the state's usual size.
        time_scale: For each case, the usual time over which the state changes among the starts.
        is_conservative: For each case, whether the flow preserves volume.
        dispatcher: What runs the large jobs. It may have a checkpoint or a cluster.
    """

    def __init__(
        self,
        field: Field,
        settings: Settings,
        lengths: Lengths,
        p: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        exponents: int = _MAX_EXPONENTS,
    ) -> None:
        """Compile the kernels, and measure the field among the starts.

        Args:
            field: The model's vector field.
            settings: The solver, the tolerances and the engine.
            lengths: How long a trajectory is followed.
            p: The parameter values, with a row for each case.
            low: The lower bounds of the starts, in one row for all cases or in a row for each.
            high: The upper bounds, in the same shape.
            exponents: The most Lyapunov exponents to measure.
        """
        self._arguments = (field, settings, lengths, p, low, high, exponents)
        self.dispatcher = ChunkDispatcher()
        self._rough_kernels: dict[tuple[RoughLayout, str], tuple[Program, Kernel] | None] = {}
        self.settings = settings
        # A map has no tolerance to loosen.
        self.lengths = dataclasses.replace(lengths, slack=1) if field.is_map else lengths
        self.p = p
        self.n = field.n_states

        always_zero = np.atleast_2d((low == 0) & (high == 0))
        low = np.atleast_2d(low).min(axis=0)
        high = np.atleast_2d(high).max(axis=0)
        self.declared_positive = np.array(field.positive)
        field, zeros = with_invariant_zeros(field, settings.engine, p, low, high)
        self.field = field
        self.keeps_sign = zeros.keeps_sign
        self.positive = np.array(field.positive)
        self.angles = np.array(field.angles)
        self.absent = np.broadcast_to(self.positive & always_zero, (len(p), self.n))

        tangents = Tangents.of(field, min(self.n, exponents), measured=True)
        observer = return_observer(field, tangents, None, keeps_peaks=True)
        self.compiled = settings.compile(
            lambda stepper: [
                trajectory_program(field, stepper, observer, tangents),
                evaluation_program(field),
                trajectory_program(field, stepper, Capture(field, has_few_frames=len(p) == 1)),
            ]
        )
        _, evaluation, _ = zip(self.compiled.programs, self.compiled.kernels, strict=True)
        self.evaluate = Evaluator(*evaluation, Worker.alone())
        self.setup = Setup(field, settings.accuracy, self.compiled, tangents, _PEAKS_KEPT, zeros)
        self.scales = Scales(field, settings.accuracy.rtol, tangents)

        self.forcing_period = self.evaluate.period(np.tile(high, (len(p), 1)), p)
        self.origin, self.reach = self._measure_states(low, high)
        self.time_scale, self.is_conservative = self._survey_field(low, high)

    def __reduce__(self) -> tuple[Any, ...]:
        # Kernels cannot be pickled, so a cluster's worker builds the system anew.
        return System, self._arguments

    def _measure_states(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what each state is measured from, and how far from there the starts reach.

        The starts give no size to a state that they all share. That size is taken from how far
        the field drives the state, at the corner of the starts that is farthest from zero.
        """
        is_free = ~self.positive & ~self.angles & ~self.setup.zeros.may_dip
        origin = origins(low, high, is_free)
        spread = np.maximum(abs(low - origin), abs(high - origin))
        known_sizes = np.where(self.angles, np.pi, spread)[None]
        corner = np.where(abs(high) < abs(low), low, high)[None]
        p = self.p[len(self.p) // 2]
        period = self.evaluate.period(corner, p)

        def slopes(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self.evaluate(t, y, p)

        reach = natural_sizes(slopes, corner, known_sizes, period)[0]
        is_shared = is_free & (low == high) & (low != 0)
        if is_shared.any():
            # A state that moves little beside its start, such as a temperature in kelvin, is
            # measured from that start.
            driven = driven_sizes(slopes, corner, np.where(is_shared, 0, known_sizes), period)[0]
            is_far = is_shared & (driven > 0) & (FAR_FROM_ZERO * driven < abs(low))
            origin = np.where(is_far, low, origin)
            reach = np.where(is_far, driven, reach)
        resolvable = least_error(origin, self.field.dtype) / self.settings.accuracy.rtol
        return origin, np.maximum(with_fallback_sizes(reach), resolvable)

    def _survey_field(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each case's usual time scale among the starts, and whether it preserves volume."""
        cases = len(self.p)
        width = np.where(high > low, high - low, self.reach)
        fractions = np.random.default_rng(0).uniform(_SURVEY_INSET, 1, (_SURVEY_POINTS, self.n))
        y = np.tile(low + fractions * width, (cases, 1))
        p = self.p.repeat(_SURVEY_POINTS, axis=0)
        t = sample_times(self.evaluate, y, p)

        _, jacobian = self.evaluate(t, y, p)
        rate = np.median(fastest_rate(jacobian).reshape(cases, -1), axis=1)
        time_scale = np.where(rate > 0, 1 / rate.clip(TINY), np.inf)
        if self.field.is_map:
            time_scale[:] = 1
        keeps_volume = preserves_volume(
            self.field, self.evaluate, t.reshape(cases, -1), y.reshape(cases, -1, self.n), self.p
        )
        # The flow within a face can contract although the whole flow does not.
        return time_scale, keeps_volume & ~self.absent.any(axis=1)

    @functools.cached_property
    def path_kernel(self) -> tuple[Program, Kernel]:
        """The kernel that records paths. It is compiled at first use, as equilibria need none."""
        program = trajectory_program(self.field, self.compiled.engine.stepper, Steps(self.field))
        return program, self.compiled.engine.compile(program)

    def capture_kernel(self, n_frames: int, *, is_tight: bool) -> tuple[Program, Kernel]:
        """Return the kernel that captures members, for a table with this many frames.

        A run `is_tight` if it sets out at a tolerance below the map's own.
        """
        engine = self.compiled.engine
        stepper = engine.stepper
        if is_tight and self.takes_tight_taylor_steps:
            stepper = TaylorStepper(_TIGHT_ORDER)
        observer = Capture(self.field, has_few_frames=len(self.p) == 1 and n_frames <= FEW_FRAMES)
        program = trajectory_program(self.field, stepper, observer)
        return program, engine.compile(program)

    @functools.cached_property
    def takes_tight_taylor_steps(self) -> bool:
        """Whether tight runs take Taylor steps, which tightness shortens less than Dopri8's."""
        settings = self.settings
        if settings.is_solver_named or self.compiled.engine.name != "fused":
            return False
        return settings.runs_on_the_cpu and suits_taylor(self.field)

    def rough_kernel(self, layout: RoughLayout, solver: str) -> tuple[Program, Kernel] | None:
        """Return the kernel for rough runs, or None if the model cannot be compiled for them."""
        if (layout, solver) not in self._rough_kernels:
            self._rough_kernels[layout, solver] = self._compile_rough(layout, solver)
        return self._rough_kernels[layout, solver]

    def _compile_rough(self, layout: RoughLayout, solver: str) -> tuple[Program, Kernel] | None:
        # A rough step ends neither at the knots of measured data, nor at events. A rough map
        # keeps no time.
        field = self.field
        is_forced_map = field.is_map and (field.uses_time or field.period is not None)
        is_plain = not (field.rhs.time_to_knot or field.events or is_forced_map)
        if self.compiled.engine.name != "fused" or not is_plain:
            return None
        settings = dataclasses.replace(
            self.settings, solver=Solver(solver), dtype=ROUGH_DTYPE, engine="fused"
        )
        try:
            compiled = settings.compile(
                lambda stepper: [rough_capture_program(self.field, stepper, layout)]
            )
        except UnusableDevice:
            raise
        except InputError:
            return None  # The model's function may insist on float64.
        return compiled.programs[0], compiled.kernels[0]

    def offset(self, y: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return `y - origin`, with each angle taken the short way round."""
        return wrapped(y - origin, self.angles, np)

    def begin(self, batch: Batch, starts: Starts) -> None:
        """Put a batch's members at these starts, with tolerances and bounds that suit the map."""
        initialise_batch(batch, self.field, starts.y, self.p[starts.case], self.settings.accuracy)
        batch.given["atol"][:] = self.setup.tolerances(self.reach, self.origin)
        batch.given["origin"][:] = self.origin
        bound_growth(batch, (self.reach + abs(self.origin))[None])
        batch.state["t"][:] = starts.t

    def restart_states(self, batch: Batch) -> np.ndarray:
        """Return each member's state in a form from which it can be started again.

        A population that is too rare for a float is raised to the least size that a float holds.
        """
        floor = DeepRange.of(self.field.dtype).floor
        return np.where(batch.state["depth"] > 0, floor, batch.state["y"])

    def gather(
        self,
        job: Job,
        members: np.ndarray | range,
        keep: Callable[[np.ndarray, Arrays], None],
        *,
        bytes_per_member: int,
        min_members: int,
        inputs: Sequence[Any],
        is_even: bool = False,
    ) -> None:
        """Run a job in chunks, through the checkpoint and the cluster if there are any.

        Args:
            job: Computes the rows of a chunk of members.
            members: The numbers of the members to run.
            keep: Receives each chunk of members with its rows.
            bytes_per_member: The memory that one member takes while it runs.
            min_members: A smaller job runs on this machine and is not stored, as a checkpoint or
                a cluster would cost more than it saves.
            inputs: The arrays and numbers that tell this job from the map's other jobs. Their
                digest names the job's chunks in a checkpoint, so a caller that changes their
                order, values or types makes existing checkpoints useless.
            is_even: As for `ChunkDispatcher.gather`.
        """
        dispatcher = self.dispatcher if len(members) >= min_members else ChunkDispatcher()
        stage = (
            digest(as_indices(members), *inputs)[:_STAGE_DIGITS] if dispatcher.checkpoint else ""
        )
        dispatcher.gather(
            job,
            members,
            keep,
            engine=self.compiled.engine,
            bytes_per_member=bytes_per_member,
            stage=stage,
            is_even=is_even,
        )


def healthy_members(batch: Batch) -> np.ndarray:
    """Return the numbers of a batch's members that have not failed."""
    return np.flatnonzero(batch.state["status"] == Status.ok)
