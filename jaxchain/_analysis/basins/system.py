"""What all parts of one basin map share: the field, its cases, its scales and its kernels."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._engines.base import Kernel
from ..._model.field import Field
from ..._program.angles import wrapped
from ..._program.base import Batch, Program
from ..._program.evaluation import evaluation_program
from ..._program.observers.capture import Capture
from ..._program.observers.events import Events
from ..._program.observers.steps import Steps
from ..._program.start import begin, bound_growth
from ..._program.tangents import Tangents
from ..._program.trajectory import trajectory_program
from ..._runner.chunks import Worker
from ..._runner.gathering import Spreading
from ..._runner.halving import Job
from ..._runner.settings import Settings
from ..._storage.checkpoint import Arrays, digest
from ..._tracing import own_settings
from ..evaluator import Evaluator
from ..scan.run import Setup
from ..scan.schedule import Lengths
from ..scan.window import Scales
from .region import Starts

_MOST_EXPONENTS = 6  # a kernel grows with the square of their number


class System:
    def __init__(
        self,
        field: Field,
        settings: Settings,
        lengths: Lengths,
        p: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        exponents: int = _MOST_EXPONENTS,
    ) -> None:
        """`p` has a row for each case. `low` and `high` bound the starts, of each case or of all."""
        self._recipe, self.spreading = (field, settings, lengths, p, low, high, exponents), Spreading()
        self.declared, reach = np.array(field.positive), np.atleast_2d(np.maximum(abs(low), abs(high)))
        low, high = np.atleast_2d(low).min(axis=0), np.atleast_2d(high).max(axis=0)
        # With an absolute tolerance, a deep dip would pass zero all the same, and the start end somewhere false.
        undeclared = keep_zero(field, (low >= 0) & (high > 0) & ~self.declared & ~np.array(field.angles), p, low, high)
        field = dataclasses.replace(field, positive=tuple((self.declared | undeclared).tolist()))
        self.field, self.settings, self.lengths, self.p, self.n = field, settings, lengths, p, field.n_states
        self.positive, self.angles = np.array(field.positive), np.array(field.angles)
        # A species that is absent from all of a case's starts is no part of its question.
        self.absent = np.broadcast_to(self.positive & (reach == 0), (len(p), self.n))
        reach = reach.max(axis=0)
        self.reach = np.where(self.angles, np.pi, np.where(reach > 0, reach, reach.max() or 1.0))
        tangents = Tangents(self.n, min(self.n, exponents), measured=True)
        self.compiled = settings.compile(
            lambda stepper: [
                trajectory_program(field, stepper, Events(field, tangents, None), tangents),
                evaluation_program(field),
                trajectory_program(field, stepper, Capture(field)),
            ]
        )
        self.setup = Setup(field, settings.accuracy, self.compiled, tangents, ring=256)
        self.scales = Scales(field, settings.accuracy.rtol, tangents)
        self.evaluate = Evaluator(self.compiled.programs[1], self.compiled.kernels[1], Worker.alone())
        self.capturing = self.compiled.programs[2], self.compiled.kernels[2]
        self.forcing = self.evaluate.period(np.tile(self.reach, (len(self.p), 1)), self.p)  # NaN without one

    def __reduce__(self) -> tuple[Any, ...]:
        return System, self._recipe

    @functools.cached_property
    def tracing(self) -> tuple[Program, Kernel]:
        """Equilibria do not need it."""
        program = trajectory_program(self.field, self.compiled.engine.stepper, Steps(self.field))
        return program, self.compiled.engine.compile(program)

    def offset(self, y: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return wrapped(y - origin, self.angles, np)

    def begin(self, batch: Batch, starts: Starts) -> None:
        begin(batch, self.field, starts.y, self.p[starts.case], self.settings.accuracy, self.reach)
        bound_growth(batch, self.reach[None])
        batch.state["t"][:] = starts.t

    def gather(
        self,
        job: Job,
        members: np.ndarray,
        keep: Callable[[np.ndarray, Arrays], None],
        bytes_per_member: int,
        least: int,
        *inputs: Any,
    ) -> None:
        """With fewer than `least` members, a checkpoint or a cluster would cost more than it saves.

        `inputs` are the arrays and numbers that tell this job from the map's others.
        """
        spreading = self.spreading if len(members) >= least else Spreading()
        stage = digest(members, *inputs)[:16] if spreading.checkpoint else ""
        spreading.gather(
            job, members, keep, engine=self.compiled.engine, bytes_per_member=bytes_per_member, stage=stage
        )


def keep_zero(field: Field, asked: np.ndarray, p: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Which of the `asked` states stay zero once they are, as far as a sample in and around a box shows."""
    if not asked.any():
        return asked
    n, random, states = field.n_states, np.random.default_rng(0), np.flatnonzero(asked).repeat(64)
    y = low + random.uniform(0.01, 2, (len(states), n)) * np.maximum(high - low, 1e-3)
    y[np.arange(len(states)), states] = 0
    t, p = 100 * random.random(len(y)), p[random.integers(len(p), size=len(y))]
    with own_settings():
        arguments = jnp.asarray(t), jnp.asarray(y, field.dtype), jnp.asarray(p, field.dtype)
        own = np.asarray(jax.vmap(field.rhs.call)(*arguments))[np.arange(len(states)), states]
    return asked & (np.bincount(states, abs(own) > 0, n) == 0) & (np.bincount(states, own == 0, n) > 0)
