"""`persistence`: whether all species survive together, from any start that has them all."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._categories import Persistence, PersistenceReason, Regime, Status
from .._dynamics.boxes import typical_sizes
from .._dynamics.equilibria.search import EquilibriumSearch
from .._dynamics.persistence.boundary import BoundarySet, BoundarySurvey
from .._dynamics.persistence.survey import survey_boundaries
from .._dynamics.persistence.verdict import judge
from .._errors import InputError
from .._memory import require_memory
from .._model.loading import as_model
from .._model.model import Model
from .._runner.ensemble import neighbours, parameter_ensemble
from .._runner.keywords import AxisKeywords, EngineKeywords, SolverKeywords
from .._runner.progress import progress_bar
from .._runner.settings import algebra_settings, make_settings
from .shared.dataset import (
    Variable,
    categorised,
    described,
    make_dataset,
    provenance,
    status_variable,
    with_advice,
)
from .shared.lengths import make_lengths
from .shared.refusals import refuse_delays, refuse_events, refuse_maps, refuse_noise
from .shared.signature import with_shared_keywords

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_RTOL = 1e-8
_MAX_POPULATIONS = 10  # Every face is simulated, and each population doubles their number.
_BYTES_PER_FACE = 2000  # For the sets on one face at one set of parameter values, with their rates.


class _Keywords(AxisKeywords, SolverKeywords, EngineKeywords, total=False):
    """The shared keywords that this analysis takes."""


@with_shared_keywords
def persistence(
    model: Model | str | os.PathLike[str],
    **shared: Unpack[_Keywords],
) -> "xr.Dataset":
    """Decide whether a population model is uniformly persistent, from its invasion rates.

    A model is persistent if every solution that begins with all species keeps them all above a
    common level in the end. To decide that, this finds the equilibria, cycles and chaos that lack
    some species, and measures the mean per-capita growth rate that each absent species would have
    there. The model persists if one weighted sum of these invasion rates is positive on all of
    them. It does not if one of them attracts.

    Args:
        model: A model with populations, or what `load_model` takes.
        vary: Values of parameters, each with a verdict of its own.
        members: Sets of parameter values as explicit rows.
        rtol: The relative error that is allowed in one step. The default is 1e-8.

    Returns:
        A dataset, in which `...` stands for the dimensions of the varied parameters, and
        `boundary` numbers the sets that lack a species.

        - `verdict[...]`: `persistent`, `not_persistent` or `undecided`.
        - `grounds[...]`: what the verdict rests on.
        - `witness[...]`: the boundary set that attracts or is hardest to invade, or -1.
        - `weights[..., state]`: the weights of that sum. The product of the populations to these
          powers is an average Lyapunov function.
        - `lower_bound[..., state]`: the least value seen in the long run, with all species there
          at the start.
        - `upper_bound[..., state]`: the greatest such value.
        - `unbounded[...]`: whether some run grew without bound.
        - `invasion_rate[..., boundary, state]`: the growth rate of each absent species, with
          `invasion_rate_error`.
        - `invasion_order[..., state]`: 2 for a species that grows like its square when rare, and
          otherwise 1.
        - `boundary_absent[..., boundary, state]`: which species the set lacks.
        - `boundary_regime[..., boundary]`: whether it is an equilibrium, periodic and so on.
        - `boundary_mean[..., boundary, state]`: its mean state.
        - `boundary_period[..., boundary]`: the period of a cycle.
        - `boundary_continuum[..., boundary]`: 1 for a line of equilibria, and 2 for a surface.
        - `boundary_attracts[..., boundary]`: whether it attracts starts with all species.
        - `status[...]`: `not_finite` for parameter values that are not finite.

    Examples:
        Alone, this prey settles at 1. A rare predator then grows at the rate `1 - d`, so it
        persists just if its death rate `d` is below 1.

        >>> import jaxchain as jc
        >>> def rhs(t, y, p):
        ...     prey, predator = y
        ...     return prey * (1 - prey - predator), predator * (prey - p["d"])
        >>> model = jc.Model(rhs, {"prey": 0.5, "predator": 0.5}, {"d": 0.6}, positive=True)
        >>> result = jc.persistence(model, vary={"d": [0.6, 1.2]})
        >>> (result["verdict"] == 0).values.tolist()  # 0 stands for `persistent`
        [True, False]
        >>> result["invasion_rate"].sel(boundary=1, state="predator").values.round(6).tolist()
        [0.4, -0.2]
    """
    model = as_model(model)
    refuse_maps("persistence", model)
    refuse_events("persistence", model)
    refuse_delays("persistence", model)
    refuse_noise("persistence", model)
    _check_populations(model)
    ensemble = parameter_ensemble(model, shared["vary"], shared["members"])
    faces = 2 ** len(model.positive)
    require_memory(ensemble.size * faces * _BYTES_PER_FACE, "ask for fewer values")
    settings = make_settings(shared, _DEFAULT_RTOL, members=ensemble.size)
    field = model._field(settings.dtype)
    lengths = make_lengths(None, None, settings, loosen=shared["rtol"] is None)
    if field.uses_time and field.period is None:
        raise InputError(
            "the model depends on time, so invasion rates need the period of its forcing: "
            "declare it"
        )

    _, p = ensemble.values(np.arange(ensemble.size))
    algebra = algebra_settings(shared)
    search = None if field.uses_time else EquilibriumSearch(model, algebra, p)
    origin = np.zeros(field.n_states) if search is None else search.origin
    typical = typical_sizes(model) if search is None else search.typical
    with progress_bar(len(p), settings.progress) as report:
        surveys = survey_boundaries(
            field,
            settings,
            lengths,
            p,
            origin=origin,
            typical=typical,
            algebra=algebra,
            equilibrium_search=search,
            neighbouring_rows=neighbours(ensemble),
            report=report,
        )

    orders = np.tile(surveys.invasion_order, (len(p), 1))
    status = np.where(np.isfinite(p).all(axis=1), Status.ok, Status.not_finite).astype(np.int8)
    variables = {
        **_verdict_variables(surveys.by_parameters, np.array(field.positive)),
        **_boundary_variables(surveys.by_parameters, field.n_states),
        "invasion_order": described(orders, "power of a rare species' size", "state"),
        "status": status_variable(status),
    }
    attrs = provenance("persistence", model, settings, surveys.compiled)
    return with_advice(make_dataset(ensemble, variables, {}, attrs))


def _check_populations(model: Model) -> None:
    """Refuse a model that has no populations, or too many."""
    count = len(model.positive)
    if not 0 < count <= _MAX_POPULATIONS:
        explanation = "every face is simulated" if count else "mark them as positive"
        raise InputError(
            f"persistence takes 1 to {_MAX_POPULATIONS} populations, "
            f"and the model declares {count}: {explanation}"
        )


def _verdict_variables(
    surveys: list[BoundarySurvey], populations: np.ndarray
) -> dict[str, Variable]:
    """Return the verdict on each set of parameter values, with its evidence and its bounds."""
    verdicts = [judge(survey, populations) for survey in surveys]
    answers = np.array([verdict.persistence for verdict in verdicts])
    reasons = np.array([verdict.reason for verdict in verdicts])
    witnesses = np.array([verdict.witness for verdict in verdicts])
    weights = np.array([verdict.weights for verdict in verdicts])
    low = np.array([survey.low for survey in surveys])
    high = np.array([survey.high for survey in surveys])
    unbounded = np.array([survey.unbounded for survey in surveys])
    return {
        "verdict": categorised(answers, Persistence, "whether all species persist"),
        "grounds": categorised(reasons, PersistenceReason, "what the verdict rests on"),
        "witness": described(
            witnesses, "the boundary set that attracts or resists invasion, or -1"
        ),
        "weights": described(weights, "exponents of an average Lyapunov function", "state"),
        "lower_bound": described(low, "least value seen in the long run", "state"),
        "upper_bound": described(high, "greatest value seen on bounded runs", "state"),
        "unbounded": described(unbounded, "whether a run grew without bound, on any face"),
    }


def _boundary_variables(surveys: list[BoundarySurvey], n: int) -> dict[str, Variable]:
    """Return the variables that describe each boundary set, for a model with `n` states."""
    max_sets = max(len(survey.sets) for survey in surveys)

    def table(value_of: Callable[[BoundarySet], Any], blank: Any, *shape: int) -> np.ndarray:
        """Return an array by survey and set, with `blank` where a survey has fewer sets."""
        values = np.full((len(surveys), max_sets, *shape), blank)
        for row, survey in enumerate(surveys):
            for number, boundary_set in enumerate(survey.sets):
                values[row, number] = value_of(boundary_set)
        return values

    absent = table(lambda each: each.absent, False, n)
    rates = np.where(absent, table(lambda each: each.rates, np.nan, n), np.nan)
    errors = np.where(absent, table(lambda each: each.errors, np.nan, n), np.nan)
    regimes = table(lambda each: each.regime, Regime.undecided)
    means = table(lambda each: each.mean, np.nan, n)
    periods = table(lambda each: each.period, np.nan)
    dimensions = table(lambda each: each.continuum, 0)
    attracts = table(lambda each: each.attracts, False)
    by_state = ("boundary", "state")
    return {
        "invasion_rate": described(rates, "mean growth rate of an absent species", *by_state),
        "invasion_rate_error": described(errors, "half-width of its 95% interval", *by_state),
        "boundary_absent": described(
            absent, "whether a species is absent; none is in an unused row", *by_state
        ),
        "boundary_regime": categorised(regimes, Regime, "motion on the set", "boundary"),
        "boundary_mean": described(means, "mean state", *by_state),
        "boundary_period": described(periods, "period of a cycle, in time", "boundary"),
        "boundary_continuum": described(
            dimensions, "1 for a line of equilibria, 2 for a surface", "boundary"
        ),
        "boundary_attracts": described(
            attracts, "whether it attracts starts with all species", "boundary"
        ),
    }
