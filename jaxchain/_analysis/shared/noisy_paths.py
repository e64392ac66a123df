"""From the keywords of an analysis with noise to its `Paths`, with a step that has been checked."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..._dynamics.boxes import typical_sizes
from ..._dynamics.noise.paths import Paths, Steps
from ..._dynamics.noise.step_choice import allowed_bias, choose_steps
from ..._engines.solvers import Solver
from ..._errors import InputError, positive_number, warn, whole_number
from ..._program.noise.program import SOLVER, path_program
from ..._runner.ensemble import Ensemble
from ..._runner.settings import make_settings
from .dataset import provenance

_MOST_PATHS = (1 << 31) - 1  # A path's number has 32 bits, and the negative ones are the pilot's.
_LARGEST_SEED = 1 << 53  # A larger one would lose digits on its way through a float.

_TOLERANCE_OF_GIVEN_STEP = 0.1
"""A step that the user has given is cut only where it is close to blowing up."""


class NoisyRequest:
    """The checked keywords of an analysis with noise, and the kernel for them.

    Attributes:
        n_paths: The number of paths of each member.
        paths: They have no usable step until `choose_steps` has run.
    """

    def __init__(
        self,
        analysis: str,
        ensemble: Ensemble,
        n_paths: Any,
        shared: Mapping[str, Any],
        *,
        members_to_a_stream: int = 1,
        has_tangent: bool = False,
    ) -> None:
        model = ensemble.model
        if model._noise is None:
            raise InputError(f"{analysis} needs a model with noise: give it a table [noise]")
        for name in ("solver", "atol"):
            if shared[name] is not None:
                raise InputError(f"a model with noise has its own solver, and takes no {name}")
        self.n_paths = whole_number("paths", n_paths)
        if self.n_paths > _MOST_PATHS:
            raise InputError(f"paths must be at most {_MOST_PATHS:,}")
        seed = whole_number("seed", shared["seed"], 0)
        if seed >= _LARGEST_SEED:
            raise InputError(f"seed must be below {_LARGEST_SEED:,}")
        self._analysis = analysis
        self._dt = None if shared["dt"] is None else positive_number("dt", shared["dt"])
        self._is_common = bool(shared["common_noise"])

        settings = make_settings(shared, members=ensemble.size * self.n_paths)
        self._bias = settings.accuracy.rtol if shared["rtol"] else allowed_bias(self.n_paths)
        # The program brings its own method, so there is no stiff solver to change to.
        self.settings = dataclasses.replace(settings, solver=Solver(settings.solver.name))
        field = model._field(settings.dtype)
        self.paths = Paths(
            ensemble,
            field,
            self.settings.compile(lambda stepper: [path_program(field, has_tangent=has_tangent)]),
            typical_sizes(model, field),
            Steps(cell_length=1.0),
            seed,
            ensemble.size if self._is_common else members_to_a_stream,
            settings.accuracy.max_steps,
        )

    def choose_steps(self, t_end: float) -> Paths:
        """Give the paths their steps for a run of this length, and return them."""
        steps = self.paths.steps
        if self._dt is not None:
            steps = Steps(self._dt, tolerance=_TOLERANCE_OF_GIVEN_STEP)
        elif t_end > 0:
            choice = choose_steps(self.paths, t_end, self._bias, self.settings.accuracy.max_dt)
            steps = choice.steps
            if not choice.is_accurate:
                warn(
                    f"halving the step {steps.cell_length:.3g} still changes the statistics by "
                    f"more than {self._bias:.2g} standard deviations: compare two values of dt"
                )
        self.paths = dataclasses.replace(self.paths, steps=steps)
        return self.paths

    def attributes(self, **options: Any) -> dict[str, Any]:
        """Return the result's attributes, with the analysis's own `options` among them."""
        paths = self.paths
        attrs = provenance(
            self._analysis,
            paths.ensemble.model,
            self.settings,
            paths.compiled,
            paths=self.n_paths,
            seed=paths.seed,
            common_noise=int(self._is_common),
            dt=paths.steps.cell_length,
            **options,
        )
        del attrs["atol"]
        return attrs | {"solver": SOLVER, "rtol": self._bias if self._dt is None else "unchecked"}
