"""A candidate function, measured all over a region."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from ..._categories import Check, Status
from ..._errors import InputError, whole_number
from ..._memory import require_memory
from ..._model.expression import checked, evaluate
from ..._model.field import Traced, trace
from ..._model.model import Model, source_of
from ..._program.base import Values, spec
from ..._program.evaluation import function_program
from ..._runner.chunks import Worker
from ..._runner.ensemble import Ensemble
from ..._runner.settings import algebra_settings
from ..boxes import Box, quasi_random
from ..dataset import categorised, described, make_dataset, provenance
from ..evaluator import Function

if TYPE_CHECKING:
    import xarray as xr

Candidate = str | Callable[..., Any]

_KEPT = 20
_CLIMBS, _CLIMBERS = 12, 64  # rounds of a local search, from the points that came nearest to failing
ROUNDING = 1e-12
_CAVEAT = "a pass is evidence, not proof: only the sampled points were checked"


class Trial:
    def __init__(self, model: Model, function: Candidate, box: Box, where: Any, centre: np.ndarray | None) -> None:
        self.model, self.box, self.centre, self.settings = model, box, centre, algebra_settings("auto", None, False)
        self.field = model._field(self.settings.dtype)
        if self.field.rhs.uses_time:
            raise InputError("the model depends on time, and these criteria are for models that do not")
        stars = (
            {}
            if centre is None
            else {f"{name}_star": v or 1e-300 for name, v in zip(model.states, centre, strict=True)}
        )
        self.values = model.params | {name: value for name, value in stars.items() if name not in model.params}
        self.function, self.where = self._traced("the function", function), self._traced("where", where or "1")
        self.texts = {"function": function, "where": where}
        self.sampled = [list(model.states).index(name) for name in box]
        self.low, self.high = np.array([box.get(name, (value, value)) for name, value in model.states.items()]).T

    def _traced(self, what: str, function: Candidate) -> Traced:
        states, real = list(self.model.states), self.field.dtype
        if isinstance(function, str):
            tree = checked(function, [*states, *self.values])
            function = lambda t, y, p: evaluate(tree, {**dict(zip(states, y, strict=True)), **p}, jnp)  # noqa: E731
        if not callable(function):
            raise InputError(f"{what} must be an expression, or a function of (t, y, p), not {function!r}")
        return trace(what, function, len(states), tuple(self.values), real, (), real)

    def candidate(self, y: Any, p: Any) -> Any:
        return self.function.call(jnp.zeros(()), y, p)

    def rhs(self, y: Any, p: Any) -> Any:
        return self.field.rhs.call(jnp.zeros(()), y, p[: self.field.n_params])

    def compiled(self, name: str, measures: Callable[[Any, Any], Values]) -> Callable[[np.ndarray], Values]:
        def whole(y: Any, p: Any) -> Values:
            return measures(y, p) | {"inside": self.where.call(jnp.zeros(()), y, p) != 0}

        key = (name, self.field.key, self.function.fingerprint, self.where.fingerprint, *self.sampled)
        given = {"y": spec(np.float64, self.field.n_states), "p": spec(np.float64, len(self.values))}
        self.engine = self.settings.compile(lambda stepper: [function_program(key, whole, given)])
        function = Function(self.engine.programs[0], self.engine.kernels[0], Worker.alone())
        return lambda y: function.at(len(y), y=y, p=list(self.values.values()))

    def sample(self, measure: Callable[[np.ndarray], Values], count: int, seed: int) -> tuple[np.ndarray, Values]:
        """Half spread evenly, a quarter ever nearer to the box's lower sides, and a quarter to the equilibrium."""
        count, n = whole_number("samples", count), len(self.low)
        require_memory(count * n * 200, "ask for fewer samples")
        u, kind = quasi_random(count, n + 1, whole_number("seed", seed, 0)), np.arange(count)[:, None] % 4
        y = self.low + (self.high - self.low) * np.where(kind == 1, u[:, :n] ** 6, u[:, :n])
        if self.centre is not None:
            nearest = np.clip(self.centre, self.low, self.high)
            y = np.where(kind == 3, nearest + (y - nearest) * 1e-4 ** u[:, n:], y)
        found = measure(y)
        if not found["inside"].any():
            raise InputError("no point of the box meets the condition `where`")
        return y[found["inside"]], {name: values[found["inside"]] for name, values in found.items()}

    def climb(
        self, measure: Callable[..., Values], fault: Callable[..., Any], y: np.ndarray, found: Values, seed: int
    ) -> tuple[np.ndarray, Values]:
        """Add points around those with the greatest fault, in case a thin set of counterexamples lies near."""
        random = np.random.default_rng(seed)
        for turn in range(_CLIMBS):
            with np.errstate(all="ignore"):
                best = y[np.argsort(-np.nan_to_num(fault(found), nan=-np.inf))[:_CLIMBERS]].repeat(16, axis=0)
            moved = best + (self.high - self.low) * 0.05 * 0.6**turn * random.normal(size=best.shape)
            moved = moved[((moved > self.low) & (moved < self.high))[:, self.sampled].all(axis=1)]
            new = measure(moved)
            y = np.vstack([y, moved[new["inside"]]])
            found = {name: np.concatenate([values, new[name][new["inside"]]]) for name, values in found.items()}
        return y, found

    def result(self, analysis: str, y: np.ndarray, found: Values, fault: Callable[..., Any], seed: int) -> "xr.Dataset":
        with np.errstate(all="ignore"):
            faults = fault(found)
        undefined = ~np.isfinite(found["value"] + found["derivative"])
        violations = np.flatnonzero((faults > ROUNDING) & ~undefined)
        shown = violations[np.argsort(-faults[violations], kind="stable")]
        shown = shown[np.unique(np.linspace(0, len(shown) // 2, min(_KEPT, len(shown))).astype(int))]
        verdict = Check.refuted if len(violations) else Check.undecided if undefined.any() else Check.no_counterexample
        variables = {
            "verdict": categorised(np.array(verdict), Check, _CAVEAT),
            "checked": described(np.array(len(y)), "points at which the function was checked"),
            "violations": described(np.array(len(violations)), "points at which it fails"),
            "undefined": described(np.array(undefined.sum()), "points at which it has no value"),
            "counterexample": described(
                y[shown], "some of the points that fail, the clearest first", "example", "state"
            ),
            "value": described(found["value"][shown], "the function there", "example"),
            "derivative": described(found["derivative"][shown], "its change in time, or the divergence", "example"),
            "status": categorised(np.array(Status.ok), Status, "how the check ended"),
        }
        if self.centre is not None:
            variables["equilibrium"] = described(self.centre, "the equilibrium that is meant", "state")
        variables = {name: (dims, values[None], about) for name, (dims, values, about) in variables.items()}
        texts = {name: source_of(text).strip() if callable(text) else text for name, text in self.texts.items()}
        options = {**texts, "box": self.box, "seed": seed, "caveat": _CAVEAT}
        attrs = provenance(analysis, self.model, self.settings, self.engine, integrates=False, **options)
        return make_dataset(Ensemble(self.model, ()), variables, {}, attrs)
