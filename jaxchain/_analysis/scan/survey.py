"""An ensemble brought to its verdicts: the common body of `scan` and `lyapunov`."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._model.field import Field
from ..._program.base import Program
from ..._program.evaluation import evaluation_program
from ..._program.observers.events import Events
from ..._program.observers.rhythm import Rhythm
from ..._program.stepper import Stepper
from ..._program.tangents import Tangents
from ..._program.trajectory import trajectory_program
from ..._runner.chunks import Worker
from ..._runner.ensemble import Ensemble
from ..._runner.settings import Settings
from ..dataset import Variable, provenance, with_advice
from ..delivery import Delivery, Work
from .record import Keeping, Record, warn_of_truncation, without_padding
from .run import Run, Setup
from .schedule import Lengths, settle
from .spectrum import warn_of_sums
from .sweep import DIRECTIONS, Sweep, carried_over

if TYPE_CHECKING:
    import xarray as xr


def survey(
    analysis: str,
    ensemble: Ensemble,
    field: Field,
    tangents: Tangents,
    settings: Settings,
    delivery: Delivery,
    lengths: Lengths,
    keeping: Keeping,
    sweep: Sweep | None = None,
    **options: Any,
) -> "xr.Dataset":
    """`options` go into the result's attributes."""
    events = Events(field, tangents, keeping.section)

    def programs(stepper: Stepper) -> list[Program]:
        light = [] if lengths.transient is None else [trajectory_program(field, stepper, Rhythm(field))]
        return [trajectory_program(field, stepper, events, tangents), evaluation_program(field), *light]

    compiled = settings.compile(programs)
    setup = Setup(field, settings.accuracy, compiled, tangents, ring=1 << max(keeping.max_peaks, 4).bit_length())

    def job(units: np.ndarray, worker: Worker) -> dict[str, Variable]:
        places = sweep.places(units) if sweep else units
        record, start = Record(len(places), field, tangents, keeping), None
        worker = worker.scaled(len(units) / len(places))
        for rows in np.arange(len(places)).reshape(len(units), -1).T:  # a sweep's values, one after the other
            y0, p = ensemble.values(places[rows])
            run = Run(setup, worker, y0 if start is None else start, p, y0)
            settle(run, lengths, functools.partial(record.keep, rows, run))
            record.finish(rows, run)
            start = carried_over(run, record, rows, y0) if sweep else None
        return record.variables()

    blank, units = Record(0, field, tangents, keeping).variables(), sweep.chains if sweep else ensemble.size
    work = Work(job, blank, compiled.engine, setup.bytes_per_member, units, sweep.places if sweep else None)
    attrs = provenance(
        analysis,
        ensemble.model,
        settings,
        compiled,
        transient="auto" if lengths.transient is None else lengths.transient,
        record=lengths.record or "auto",
        chaos_rtol=None if lengths.fixed else settings.accuracy.rtol * lengths.slack,
        max_cycles=lengths.max_cycles,
        sweep=sweep and sweep.name,
        **options,
    )
    coords = {"direction": np.array(DIRECTIONS, object)} if sweep else {}
    result = with_advice(delivery.run(work, ensemble, coords, attrs, without_padding, streams=sweep is None))
    warn_of_truncation(result)
    warn_of_sums(result)
    return result
