"""The jobs of `sensitivity`, each of which gives its members a `final` outcome and a `status`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._categories import Regime, Status
from ..._dynamics.regimes.lengths import Lengths
from ..._dynamics.regimes.setup import Setup, make_setup
from ..._dynamics.sensitivity.outcomes import OF_EACH_STATE, PEAKS, long_run_outcome
from ..._engines.choice import Compiled
from ..._program.tangents import Tangents
from ..._runner.chunks import Worker
from ..._runner.ensemble import Ensemble
from ..._runner.settings import Settings
from .dataset import Variable, described, status_variable
from .ensemble_runner import ChunkJob
from .lengths import make_lengths
from .long_past import with_enough_past
from .simulation import Trajectories
from .trajectory_setup import compile_trajectories

_BYTES_FOR_A_NUMBER = 8


def final_state_job(
    ensemble: Ensemble, settings: Settings, t_end: float, checkpoint: Any
) -> tuple[ChunkJob, Compiled]:
    field = ensemble.model._field(settings.dtype)
    compiled = compile_trajectories(field, settings, has_samples=False, checkpoint=checkpoint)
    job = Trajectories(ensemble, field, compiled, settings.accuracy, t_end, None, 0)
    return job.as_chunk_job(ensemble.size, _BYTES_FOR_A_NUMBER * field.n_states), compiled


def long_run_job(
    ensemble: Ensemble, settings: Settings, outcome: str, max_cycles: int | None, *, loosen: bool
) -> tuple[ChunkJob, Compiled]:
    field = ensemble.model._field(settings.dtype)
    tangents = Tangents.of(field, 1, measured=outcome == "exponent")
    setup = make_setup(ensemble, field, tangents, settings, None, PEAKS * (outcome == "amplitude"))
    lengths = make_lengths(None, None, settings, loosen=loosen, max_cycles=max_cycles)
    width = field.n_states if outcome in OF_EACH_STATE else 1
    blank = _variables(np.zeros((0, width)), np.zeros(0, np.int8), np.zeros(0, bool))
    job = _LongRuns(ensemble, setup, lengths, outcome)
    engine = setup.compiled.engine
    return ChunkJob(job, blank, engine, setup.bytes_per_member, ensemble.size), setup.compiled


@dataclasses.dataclass(frozen=True)
class _LongRuns:
    """It pickles, for a cluster."""

    ensemble: Ensemble
    setup: Setup
    lengths: Lengths
    outcome: str

    def __call__(self, members: np.ndarray, worker: Worker) -> Mapping[str, Variable]:
        if self.setup.field.delays:
            return with_enough_past(self._run, members, worker)
        return self._run(members, worker)

    def _run(self, members: np.ndarray, worker: Worker, past_rows: int = 0) -> dict[str, Variable]:
        setup = dataclasses.replace(self.setup, past_rows=past_rows) if past_rows else self.setup
        starts = self.ensemble.values(members)
        values, record = long_run_outcome(self.outcome, setup, self.lengths, worker, *starts)
        status = np.where(record.regime == Regime.unbounded, Status.diverged, record.status)
        is_undecided = (record.regime == Regime.undecided) & (status == Status.ok)
        return _variables(values, status.astype(np.int8), is_undecided)


def _variables(
    values: np.ndarray, status: np.ndarray, is_undecided: np.ndarray
) -> dict[str, Variable]:
    return {
        "final": described(values, "outcome", "state"),
        "status": status_variable(status),
        "undecided": described(is_undecided, "whether its regime is not known"),
    }
