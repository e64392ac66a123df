"""An ensemble brought to its verdicts: the common body of `scan` and `lyapunov`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._model.field import Field
from ..._program.evaluation import evaluation_program
from ..._program.observers.events import Events
from ..._program.tangents import Tangents
from ..._program.trajectory import trajectory_program
from ..._runner.chunks import Worker, run_chunks
from ..._runner.ensemble import Ensemble
from ..._runner.settings import Settings
from ..dataset import make_dataset, provenance
from .record import Keeping, Record
from .run import Run, Setup
from .schedule import Lengths, settle
from .sweep import DIRECTIONS, Sweep, carried_over

if TYPE_CHECKING:
    import xarray as xr


def survey(
    analysis: str,
    ensemble: Ensemble,
    field: Field,
    tangents: Tangents,
    settings: Settings,
    lengths: Lengths,
    keeping: Keeping,
    sweep: Sweep | None = None,
    **options: Any,
) -> "xr.Dataset":
    """`options` go into the result's attributes."""
    events = Events(field, tangents, keeping.section)
    compiled = settings.compile(lambda s: [trajectory_program(field, s, events, tangents), evaluation_program(field)])
    setup = Setup(field, settings.accuracy, compiled, tangents, ring=1 << max(keeping.max_peaks, 4).bit_length())
    result = Record(ensemble.size, field, tangents, keeping)

    def run_members(places: np.ndarray, worker: Worker, start: np.ndarray | None = None) -> Run:
        y0, p = ensemble.values(places)
        run = Run(setup, worker, y0 if start is None else start, p, y0)
        settle(run, lengths, lambda some, verdict: result.keep(places[some], run, some, verdict))
        result.finish(places, run)
        return run

    def job(chunk: np.ndarray, worker: Worker) -> None:
        if sweep is None:
            run_members(chunk, worker)
            return
        start, worker = None, worker.scaled(1 / sweep.length)
        for position in range(sweep.length):
            places = sweep.members(chunk, position)
            start = carried_over(run_members(places, worker, start), result, places, ensemble.values(places)[0])

    units = sweep.chains if sweep else ensemble.size
    run_chunks(job, units, setup.bytes_per_member, compiled.engine.workers, settings.progress)
    attrs = provenance(
        analysis,
        ensemble.model,
        settings,
        compiled,
        transient="auto" if lengths.transient is None else lengths.transient,
        record=lengths.record or "auto",
        chaos_rtol=None if lengths.fixed else settings.accuracy.rtol * lengths.slack,
        sweep=sweep and sweep.name,
        **options,
    )
    coords = {"direction": np.array(DIRECTIONS, object)} if sweep else {}
    return make_dataset(ensemble, result.variables(), coords, attrs)
