"""The calls of the library that a view needs, with the command and the Python for each."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _registry
from .._categories import Regime
from .._model.model import Model
from .._report import commands
from .._report.commands import Grid, rounded, rounded_span
from .._report.plan import ModelRecipe
from .view import BASINS, CHART, DIAGRAM, View

if TYPE_CHECKING:
    import xarray as xr

Pixels = tuple[int, int]

_PIXELS_TO_A_VALUE = {DIAGRAM: (24, 1), CHART: (32, 8, 3, 1), BASINS: (8, 1)}
"""The passes, from coarse to fine. All but the last add a tenth or so to the work."""

_LEAST_VALUES = 6
_COARSE_CYCLES = 60  # A first pass gives up after so many oscillations, or chaos would hold it up.

_MOST_EXPONENTS = 4
_SAMPLES = 3000
_PATHS = 3
_USUAL_LENGTH = 100.0  # of an orbit, if its regime tells no better one
_PERIODS_SHOWN = 20
_SHARE_OF_CHAOS = 0.25  # of the record, in which single oscillations can still be told apart


@dataclass(frozen=True)
class Call:
    """One call of a public function."""

    analysis: str
    model: Model
    """With the values of its file."""
    values: Mapping[str, float]
    keywords: Mapping[str, Any]
    """With a `Grid` for each array in `vary`."""
    omits_noise: bool = False

    def run(self, shared: Mapping[str, Any]) -> "xr.Dataset":
        model = self.model.without_noise() if self.omits_noise else self.model
        keywords = {**self.keywords, **shared, "progress": False}
        if "vary" in keywords:
            keywords["vary"] = {name: grid.values() for name, grid in keywords["vary"].items()}
        return _registry.public_object(self.analysis)(model.with_values(**self.values), **keywords)

    def command(self, recipe: ModelRecipe) -> str:
        values = {**recipe.values, **self.values}
        recipe = dataclasses.replace(
            recipe, values=values, omits_noise=recipe.omits_noise or self.omits_noise
        )
        recipe = recipe.without_values(self.keywords.get("vary", ()))
        words = commands.analysis_words(self.analysis, recipe, self.keywords)
        return commands.command_line([*words, "-o", "result.nc", "--plot", "figure.pdf"])

    def python(self, recipe: ModelRecipe | None) -> str:
        """Return a script. A model that has no file is taken to be in the variable `model`."""
        lines = ["import numpy as np", "import jaxchain as jc"]
        values = dict(self.values)
        if recipe:
            options = {name: getattr(recipe, name) for name in ("positive", "period", "encoding")}
            given = "".join(f", {name}={value!r}" for name, value in options.items() if value)
            lines.append(f"model = jc.load_model({recipe.source!r}{given})")
            values = recipe.values | values
        changed = ".without_noise()" * (self.omits_noise or bool(recipe and recipe.omits_noise))
        changed += f".with_values(**{values!r})" * bool(values)
        arguments = "".join(
            f", {name}={_as_python(value)}" for name, value in self.keywords.items()
        )
        lines.append(f"result = jc.{self.analysis}(model{changed}{arguments})")
        return "\n".join([*lines, 'jc.plot(result).savefig("figure.pdf")'])


def _as_python(value: Any) -> str:
    if isinstance(value, Grid):
        return "np.linspace({!r}, {!r}, {})".format(*rounded_span(value.span), value.count)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_as_python(each)}" for key, each in value.items()) + "}"
    return repr(value)


def passes(model: Model, view: View, pixels: Pixels) -> list[Call]:
    """Return the calls for the large picture, from coarse ones to a value for each pixel."""
    spans = view.varied(model)
    has_noise = model._noise is not None
    is_density = has_noise and view.kind == DIAGRAM
    # With delays, each start of a basin map costs as much as a point of a chart.
    strides = _PIXELS_TO_A_VALUE[CHART if model._delays and view.kind == BASINS else view.kind]
    analyses: dict[str, tuple[str, dict[str, Any]]] = {
        DIAGRAM: ("density", {}) if is_density else ("scan", {"lyapunov": 1}),
        CHART: ("lyapunov", {"exponents": 1}),
        BASINS: ("basins", {"resilience": False}),
    }
    analysis, keywords = analyses[view.kind]
    call = functools.partial(
        Call, analysis, model, _others(view, spans), omits_noise=has_noise and not is_density
    )
    calls = []
    for stride in strides:
        counts = (max(each // stride, _LEAST_VALUES) for each in pixels)
        vary = {
            name: Grid(span, count)
            for (name, span), count in zip(spans.items(), counts, strict=False)
        }
        is_hurried = stride == strides[0] and analysis in ("scan", "lyapunov")
        calls.append(
            call(
                {"vary": vary, **keywords, **({"max_cycles": _COARSE_CYCLES} if is_hurried else {})}
            )
        )
    return calls


def branches(model: Model, view: View) -> Call | None:
    """Return the call for the equilibria in a diagram, if the model can have any."""
    if view.kind != DIAGRAM or model._events or model.period is not None:
        return None
    spans = view.varied(model)
    keywords = {"parameter": view.x, "span": rounded_span(spans[view.x])}
    return Call("branches", model, _others(view, spans), keywords, model._noise is not None)


def verdict(model: Model, view: View) -> Call:
    """Return the call for the member's regime and exponents. It leaves out any noise."""
    count = min(len(model.states) + 2 * bool(model._delays), _MOST_EXPONENTS)
    return Call("lyapunov", model, view.values, {"exponents": count}, model._noise is not None)


def orbit(model: Model, view: View, found: "xr.Dataset") -> Call:
    """Return the call for the member's orbit, given what `verdict` has `found`."""
    t_end = view.t_end or rounded(_telling_length(found), 2)
    keywords: dict[str, Any] = {"t_end": t_end, "samples": _SAMPLES}
    if model.discrete:
        t_end = math.ceil(view.t_end or min(t_end, _USUAL_LENGTH))
        keywords = {"t_end": t_end, "samples": min(t_end + 1, _SAMPLES)}
    return Call(
        "simulate", model, view.values, keywords | ({"paths": _PATHS} if model._noise else {})
    )


def _telling_length(found: "xr.Dataset") -> float:
    """Return a time in which an orbit shows its regime."""
    record = found["record_length"].item()
    lengths = {
        Regime.periodic: _PERIODS_SHOWN * found["period"].item(),
        Regime.equilibrium: found["record_start"].item() + record,
    }
    length = lengths.get(found["regime"].item(), _SHARE_OF_CHAOS * record)
    return length if np.isfinite(length) and length > 0 else _USUAL_LENGTH


def _others(view: View, varied: Mapping[str, Any]) -> dict[str, float]:
    return {name: value for name, value in view.values.items() if name not in varied}
