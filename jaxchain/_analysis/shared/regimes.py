"""The common body of `scan` and `lyapunov`: run an ensemble to its verdicts, as a dataset."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._dynamics.regimes.chunks import ChunkScanner
from ..._dynamics.regimes.lengths import Lengths
from ..._dynamics.regimes.record import Record, RecordOptions
from ..._dynamics.regimes.setup import make_setup
from ..._errors import InputError, whole_number
from ..._model.field import Field
from ..._program.tangents import Tangents
from ..._runner.chunks import Worker
from ..._runner.ensemble import Ensemble
from ..._runner.settings import Settings
from .dataset import Variable, provenance, stiff_variable, with_advice
from .ensemble_runner import ChunkJob, EnsembleRunner
from .long_past import with_enough_past
from .regime_variables import (
    record_variables,
    warn_of_exponent_sums,
    warn_of_truncation,
    without_padding,
)
from .sweeps import DIRECTIONS, Sweeps

if TYPE_CHECKING:
    import xarray as xr

_FURTHER_EXPONENTS = 2
"""A model with delays has endlessly many. With two more than it has states, even the chaos of one
state shows a positive, a zero and a negative one."""

_MOST_FURTHER_EXPONENTS = 20  # A kernel grows with the cube of their number.


def tangents_for_exponents(field: Field, count: Any, keyword: str) -> Tangents:
    """Return the tangent vectors for `count` exponents, or for all if `count` is None or True.

    `keyword` is the name under which the user gave the count.
    """
    n = field.n_states
    usual = n + _FURTHER_EXPONENTS if field.delays else n
    count = usual if count is None or count is True else whole_number(keyword, count)
    if field.delays and count > usual + _MOST_FURTHER_EXPONENTS:
        raise InputError(
            f"{keyword} is {count}, but at most {usual + _MOST_FURTHER_EXPONENTS} can be measured"
        )
    if count > n and not field.delays:
        raise InputError(
            f"{keyword} is {count}, but a model of {n} state(s) has only {n} exponent(s)"
        )
    return Tangents.of(field, count, measured=True)


def find_regimes(
    analysis: str,
    ensemble: Ensemble,
    field: Field,
    tangents: Tangents,
    settings: Settings,
    runner: EnsembleRunner,
    lengths: Lengths,
    options: RecordOptions,
    sweeps: Sweeps | None = None,
    **more_attrs: Any,
) -> "xr.Dataset":
    """Run every member until its regime is known, and return the dataset of this `analysis`."""
    setup = make_setup(ensemble, field, tangents, settings, options.section, options.max_peaks)
    if lengths.transient is not None:
        # Every chunk will need this kernel, so no thread should have to wait for it.
        setup.compile_fast_forward()
    attrs = provenance(
        analysis,
        ensemble.model,
        settings,
        setup.compiled,
        transient="auto" if lengths.transient is None else lengths.transient,
        record=lengths.record or "auto",
        chaos_rtol=None if lengths.is_fixed else settings.accuracy.rtol * lengths.slack,
        max_cycles=lengths.max_cycles,
        sweep=sweeps.parameter if sweeps else None,
        **more_attrs,
    )
    scanner = ChunkScanner(ensemble, setup, lengths, options)
    job = _chunk_job(scanner, sweeps, declared_positive=np.array(field.positive))
    coords = {"direction": np.array(DIRECTIONS, object)} if sweeps else {}
    result = runner.run(job, ensemble, coords, attrs, without_padding, streams=sweeps is None)
    result = with_advice(result)
    warn_of_truncation(result)
    warn_of_exponent_sums(result)
    return result


def _chunk_job(
    scanner: ChunkScanner, sweeps: Sweeps | None, declared_positive: np.ndarray
) -> ChunkJob:
    """Return the job that turns a chunk into variables. Its units are members, or whole sweeps."""

    def variables(record: Record) -> dict[str, Variable]:
        found = record_variables(record, declared_positive)
        if scanner.setup.compiled.solver.patience is not None:
            found["stiff"] = stiff_variable(record.stiff)
        return found

    def job(units: np.ndarray, worker: Worker) -> dict[str, Variable]:
        if scanner.setup.field.delays:
            return with_enough_past(with_past, units, worker)
        return scanned(scanner, units, worker)

    def with_past(members: np.ndarray, worker: Worker, rows: int) -> dict[str, Variable]:
        setup = dataclasses.replace(scanner.setup, past_rows=rows)
        return scanned(dataclasses.replace(scanner, setup=setup), members, worker)

    def scanned(scanner: ChunkScanner, units: np.ndarray, worker: Worker) -> dict[str, Variable]:
        """Run a chunk along its sweeps, in copies if nothing is varied, or else plainly."""
        if sweeps:
            return variables(scanner.scan_sweeps(sweeps.members(units), worker))
        if scanner.lengths.alone and not scanner.lengths.is_fixed:
            record, row = scanner.scan_in_copies(units, worker)
            return _only_row(variables(record), row)
        return variables(scanner.scan_members(units, worker))

    return ChunkJob(
        job,
        variables(scanner.empty_record(0)),
        scanner.setup.compiled.engine,
        scanner.setup.bytes_per_member,
        sweeps.count if sweeps else scanner.ensemble.size,
        sweeps.flat_members if sweeps else None,
    )


def _only_row(variables: dict[str, Variable], row: int) -> dict[str, Variable]:
    return {name: one._replace(values=one.values[[row]]) for name, one in variables.items()}
