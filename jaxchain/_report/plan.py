"""What a study covers, and how finely."""

import dataclasses
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._dynamics.boxes import Box, box_or_default, typical_sizes
from .._dynamics.evaluator import column_evaluator_of
from .._dynamics.structure import preserves_volume
from .._model.loading import load_model
from .._model.model import Model
from .._tracing import own_settings

Span = tuple[float, float]

_VOLUME_POINTS = 8  # at all of which the divergence must be zero
_POINT_SIZES = (0.1, 2)  # of those points, in typical sizes: of ordinary size, and never zero
_SPAN_FACTORS = (0.25, 2)  # times a parameter's value, if the model states no range
_LEAST_POPULATION = 200  # the map of starts begins at its largest population over this


@dataclass(frozen=True)
class Effort:
    """How finely a study works."""

    values: int
    """The values of a parameter in its diagram."""
    chart: int
    """The values along each side of the chart."""
    starts: int
    """The starts along each side of the basin map."""
    coexistence: int
    """The values of a parameter at which several starts are tried."""
    max_cycles: int
    """The oscillations after which a member of a diagram or of the chart is left undecided."""
    parameters: int
    """The most parameters that are studied unless the user names them."""
    paths: int
    """The random paths from the model's own start, if it has noise."""
    samples: int
    """The samples for the sensitivity indices."""
    dpi: int
    seconds: float
    """The time after which one analysis is given up, so that the others still get their page."""
    is_quick: bool
    continues: bool
    """Whether cycles are followed along the diagrams, and curves over the chart."""


FULL = Effort(
    values=600,
    chart=72,
    starts=200,
    coexistence=41,
    max_cycles=1500,
    parameters=40,
    paths=2000,
    samples=256,
    dpi=250,
    seconds=900,
    is_quick=False,
    continues=True,
)
QUICK = Effort(
    values=80,
    chart=24,
    starts=32,
    coexistence=15,
    max_cycles=400,
    parameters=14,
    paths=250,
    samples=32,
    dpi=140,
    seconds=60,
    is_quick=True,
    continues=False,
)


@dataclass(frozen=True)
class ModelRecipe:
    """How to load the study's model. Unlike a model, this can always be sent to another process."""

    source: str
    """What a command in the study's folder calls the model."""
    values: dict[str, float] = field(default_factory=dict)
    positive: bool | list[str] | None = None
    period: str | None = None
    encoding: str | None = None
    omits_noise: bool = False

    def without_values(self, names: Collection[str]) -> "ModelRecipe":
        """Return the recipe that leaves these values as the model's file has them."""
        values = {name: value for name, value in self.values.items() if name not in names}
        return dataclasses.replace(self, values=values)

    def load_unchanged(self, folder: Path) -> Model:
        """Load the model without its `values`, from its copy in the study's folder if any."""
        copy = folder / self.source
        source = str(copy) if copy.is_file() else self.source
        # The page shows the file's warnings once, beside the equations.
        with warnings.catch_warnings(action="ignore"):
            return load_model(
                source, positive=self.positive, period=self.period, encoding=self.encoding
            )


@dataclass(frozen=True)
class Plan:
    """All that the parts of a study must know. It is plain data, which other processes can take."""

    model: ModelRecipe
    keywords: dict[str, Any]
    """The shared keywords that the user has set. They take precedence over a part's own."""
    effort: Effort
    states: list[str]
    labels: dict[str, str]
    """What sentences call the states that have a label."""
    values: dict[str, float]
    """The model's own value of each parameter."""
    spans: dict[str, Span]
    """The range of each parameter that is studied."""
    box: Box
    """The usual range of each state."""
    map_sides: Box
    """The ranges of the one or two states that the basin map varies."""
    sizes: np.ndarray
    """The typical size of each state."""
    has_populations: bool
    is_map: bool
    has_events: bool
    has_stops: bool
    has_delays: bool
    has_noise: bool
    of_noise_alone: list[str]
    """The parameters that act on nothing but the noise."""
    uses_time: bool
    follows_cycles: bool
    """Whether cycles are wanted, and those of this model can be followed."""
    conservative: list[str]
    """The parameters along which the flow preserves volume, and so has no attractors."""
    file_warnings: list[str]
    """What reading the model's file warned of."""

    @property
    def why_no_equilibria(self) -> str | None:
        """Why equilibria and their branches are not sought, if they are not."""
        if self.has_events:
            return "the model has events"
        return "the model depends on time" if self.uses_time else None


def make_plan(
    model: Model,
    recipe: ModelRecipe,
    keywords: dict[str, Any],
    effort: Effort,
    spans: dict[str, Span],
    file_warnings: list[str],
) -> Plan:
    """Plan the study of a model along the parameters in `spans`."""
    has_noise = model._noise is not None
    model = model.without_noise()
    box = _usual_box(model)
    sizes = typical_sizes(model)
    traced = model._field(np.dtype("float64"))
    is_irregular = traced.rhs.may_jump or (traced.uses_time and traced.period is None)
    is_irregular = traced.uses_time if traced.is_map else is_irregular or bool(traced.events)
    is_irregular |= traced.delays is not None
    return Plan(
        model=recipe,
        keywords=keywords,
        effort=effort,
        states=list(model.states),
        labels={name: label for name, label in model.labels.items() if name in model.states},
        values=model.params,
        spans=spans,
        box=box,
        map_sides=_map_sides(model, box),
        sizes=sizes,
        has_populations=bool(model.positive),
        is_map=traced.is_map,
        has_events=bool(traced.events),
        has_stops=any(event.stops for event in traced.events),
        has_delays=traced.delays is not None,
        has_noise=has_noise,
        of_noise_alone=_idle_parameters(model, sizes) if has_noise else [],
        uses_time=traced.uses_time,
        follows_cycles=effort.continues and not is_irregular,
        conservative=_conservative_parameters(model, spans, sizes),
        file_warnings=file_warnings,
    )


def parameter_spans(model: Model) -> dict[str, Span]:
    """Return a range for every parameter. Those that the model states come first."""
    stated = {name: model.ranges[name] for name in model.params if name in model.ranges}
    # The parameters of a population model are seldom negative, unless one of them is.
    may_be_negative = not model.positive or min(model.params.values(), default=0) < 0
    guessed: dict[str, Span] = {}
    for name, value in model.params.items():
        if name in stated:
            continue
        if value == 0:
            guessed[name] = (-1.0 if may_be_negative else 0.0, 1.0)
        else:
            low, high = sorted(float(f"{value * factor:.3g}") for factor in _SPAN_FACTORS)
            guessed[name] = (low, high)
    return stated | guessed


def _conservative_parameters(model: Model, spans: dict[str, Span], sizes: np.ndarray) -> list[str]:
    """Return the parameters along which the flow preserves volume.

    Each is tried at a random value in its range, which is unlikely to be a special one such as a
    friction of zero.
    """
    if not spans:
        return []
    traced = model._field(np.dtype("float64"))
    random = np.random.default_rng(0)
    cases = [model.params | {name: random.uniform(*span)} for name, span in spans.items()]
    p = np.array([list(case.values()) for case in cases])
    y = sizes * random.uniform(*_POINT_SIZES, (len(cases), _VOLUME_POINTS, len(sizes)))
    t = random.random(y.shape[:2])
    try:
        preserves = preserves_volume(traced, column_evaluator_of(traced), t, y, p)
    except (ValueError, TypeError, NotImplementedError):
        return []  # JAX cannot differentiate the model, as each part of the study will say
    return [name for name, does in zip(spans, preserves, strict=True) if does]


def _idle_parameters(model: Model, sizes: np.ndarray) -> list[str]:
    """Return the parameters that nothing in a model depends on. Each is set to NaN to see that."""
    functions = model._field(np.dtype("float64")).functions
    values = np.array(list(model.params.values()))
    idle = []
    with own_settings():
        for place, name in enumerate(model.params):
            p = np.where(np.arange(len(values)) == place, np.nan, values)
            results = (each.call(np.float64(1), sizes, p) for each in functions)
            is_read = any(np.isnan(result).any() for result in results)
            # A switch can hide a NaN.
            if not is_read and not any(each.may_jump for each in functions):
                idle.append(name)
    return idle


def _usual_box(model: Model) -> Box:
    """Return the default box of a basin map. A start that is all zeros gives none, so 1 is used."""
    if not any(model.states.values()):
        model = model.with_values(**dict.fromkeys(model.states, 1.0))
    return box_or_default(model, None)


def _map_sides(model: Model, box: Box) -> Box:
    """Return the ranges of the first two states that can vary.

    No start of the map lacks a population, as it could never gain it.
    """
    sides = {}
    for name, (low, high) in list(box.items())[:2]:
        if low == 0 and name in model.positive:
            low = float(f"{high / _LEAST_POPULATION:.2g}")
        sides[name] = (low, high)
    return sides
