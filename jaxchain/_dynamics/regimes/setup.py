"""The field, kernels and tolerances that all runs of one analysis share."""

from dataclasses import dataclass

import numpy as np

from ..._engines.base import Kernel
from ..._engines.choice import Compiled
from ..._model.field import Field
from ..._program.base import Program
from ..._program.delays.past import USUAL_ROWS
from ..._program.evaluation import evaluation_program
from ..._program.observers.events import Events, Section
from ..._program.observers.iterates import Iterates
from ..._program.observers.oscillations import OscillationCounter
from ..._program.observers.peaks import RECENT_PEAKS
from ..._program.observers.returns import MARKS, RETURNS, ReturnObserver
from ..._program.observers.returns_alone import ReturnsAlone
from ..._program.start import Accuracy, absolute_tolerances
from ..._program.stepper import Stepper
from ..._program.tangents import Tangents
from ..._program.trajectory import trajectory_program
from ..._runner.ensemble import Ensemble
from ..._runner.settings import Settings
from ..structure import InvariantZeros, with_invariant_zeros
from ..units import least_error
from .criteria import HETEROCLINIC

_BYTES_PER_NUMBER = 8  # the observer's outputs are float64 in any precision

_PARAMETER_SAMPLES = 16
_PARAMETER_FACTORS = (0.5, 1.5)
"""A state's zero must be invariant for this many random multiples of the model's parameters, drawn
from this range. It is then a property of the equations, and holds for every member."""


@dataclass(frozen=True)
class Setup:
    """What all runs of one analysis share."""

    field: Field
    accuracy: Accuracy
    compiled: Compiled
    """Its programs are the trajectory under a `ReturnObserver`, and the field's evaluation."""
    tangents: Tangents
    ring: int
    """The length of each ring buffer of peaks or section points, which is a power of two."""
    zeros: InvariantZeros
    past_rows: int = USUAL_ROWS
    """The length of the ring of past steps, if the model has delays."""

    @property
    def keeps_sign(self) -> np.ndarray:
        """Which states cannot pass zero, though they are not populations."""
        return self.zeros.keeps_sign

    @property
    def output_rows(self) -> dict[str, int]:
        """The number of rows that each member has in each output of the observer."""
        return {
            "peaks": 2 * self.field.n_states * self.ring,
            "iterates": self.ring,
            "returns": RETURNS,
            "marks": MARKS,
            "points": self.ring,
            "past": self.past_rows,
            "past_vectors": self.past_rows,
        }

    @property
    def bytes_per_member(self) -> int:
        """The memory that one member's outputs take."""
        outputs = self.compiled.programs[0].outputs
        numbers = sum(spec.size * self.output_rows[name] for name, spec in outputs.items())
        return _BYTES_PER_NUMBER * numbers

    def compile_fast_forward(self) -> tuple[Program, Kernel]:
        """Return the quick trajectory program, which only counts oscillations, and its kernel.

        Most runs never skip ahead, so it is not compiled with the others. The engine caches it.
        """
        engine = self.compiled.engine
        program = trajectory_program(self.field, engine.stepper, OscillationCounter(self.field))
        return program, engine.compile(program)

    def tolerances(self, sizes: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return the solver's absolute tolerances for states of these sizes.

        A state that can dip toward zero gets next to none, or errors would cut its dips off.
        """
        sizes = np.where(self.zeros.may_dip, HETEROCLINIC.vanishing * sizes, sizes)
        return self.ordinary_tolerances(sizes, origin)

    def ordinary_tolerances(self, sizes: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return the absolute tolerances for states of these sizes, with no regard for dips."""
        wanted = absolute_tolerances(self.field, self.accuracy, sizes)
        return np.maximum(wanted, least_error(origin, self.field.dtype))


def make_setup(
    ensemble: Ensemble,
    field: Field,
    tangents: Tangents,
    settings: Settings,
    section: Section | None,
    max_peaks: int,
) -> Setup:
    """Compile the kernels for a scan of this ensemble.

    In the setup's own field, the states that cannot become negative are populations, whether or not
    the model declares them so. With `max_peaks` of zero, no peak is located.
    """
    field, zeros = with_invariant_zeros(
        field, settings.engine, _random_parameters(ensemble), *ensemble.bounds_of_starts()
    )
    observer = return_observer(field, tangents, section, keeps_peaks=max_peaks > 0)

    def programs(stepper: Stepper) -> list[Program]:
        return [trajectory_program(field, stepper, observer, tangents), evaluation_program(field)]

    # A ring holds more than `max_peaks`, because its last peak may turn out not to count.
    # It must also hold the peaks that a swing is measured over.
    ring = 1 << max(max_peaks, RECENT_PEAKS).bit_length()
    return Setup(field, settings.accuracy, settings.compile(programs), tangents, ring, zeros)


def return_observer(
    field: Field, tangents: Tangents, section: Section | None, *, keeps_peaks: bool
) -> ReturnObserver:
    """Return the observer that a `Run` of this field needs."""
    if field.is_map:
        return Iterates(field, tangents, keeps_values=keeps_peaks)
    return Events(field, tangents, section) if keeps_peaks else ReturnsAlone(field, tangents)


def _random_parameters(ensemble: Ensemble) -> np.ndarray:
    """Return rows of parameters near the model's own. None is zero, which could hide a term."""
    values = np.array(list(ensemble.model.params.values()))
    shape = (_PARAMETER_SAMPLES, len(values))
    factors = np.random.default_rng(0).uniform(*_PARAMETER_FACTORS, shape)
    return np.where(values == 0, 1, values) * factors
