"""`Model`: a right-hand side with named states and parameters."""

import copy
import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, finite_number, positive_number, unknown_name_error
from .delays import Delays, checked_delays
from .equations import Equations
from .events import Event, checked_events, period_of_pulses
from .field import Declaration, Field, trace_field
from .known_fields import field_of_equations
from .noise import Noise, checked_noise, require_possible_correlations


class Model:
    """A system of differential equations, `dy/dt = rhs(t, y, p)`, or a map, with its values.

    Every analysis takes a model as its first argument. To read one from a file, or to use a
    built-in one, call `load_model`.

    Args:
        rhs: The right-hand side, as a function `rhs(t, y, p)`. Here `t` is the time, `y` is an
            array in the order of `states`, and `p` maps each parameter's name to a scalar. It
            returns an array or a tuple with one derivative for each state. It must be pure JAX:
            use `jax.numpy` and `jnp.where` in place of `numpy`, `math` and `if`.
        states: Each state's name and initial value, as in `{"prey": 1.0, "predator": 0.5}`.
        params: Each parameter's name and value.
        positive: True if all states are populations, or the names of those that are. A population
            keeps its relative accuracy however small it gets, never turns negative, and can be
            reported as extinct.
        period: The period of the forcing, for a model that depends on time periodically, as with
            seasons. It is a number, or a function of `p`.
        angles: The names of the states that are taken modulo 2π, such as a pendulum's angle.
        ranges: A `(low, high)` range for any parameter or initial value. An analysis that needs a
            range uses this one if it is given no other.
        name: The model's name in results and pictures. By default it is the name of `rhs`.
        description: A line that says what the model describes, for the report.
        labels: What pictures call the states, the parameters and the time `t`, in place of their
            names, as in `{"x": "Prey"}`.
        units: The units of the states, the parameters and `t`, as in `{"t": "day"}`. They are text
            for pictures and the report, and change no number.
        discrete: True for a map, whose `rhs` gives the next state. Time then counts iterations.
        events: Pulses, resets and stops, each as a dict such as `{"when": "v - 1", "set": {"v":
            0}}`. An event fires `when` a condition rises through zero, `every` so often (shifted by
            any `offset`), or once `at` some time. It can `set` states, and `stop` the run. A
            condition or a new value is a formula or a function of `(t, y, p)`. A time is a number,
            a formula or a function of `p`.
        noise: The `g` in `dx = f dt + g dW` for any states, as in `{"x": "s*x"}`. Each is a number,
            a formula or a function of `(t, y, p)`, and has a source `W` of its own. A source that
            acts on several states has a name, as in `{"weather": {"x": "s*x", "y": "s*y"}}`.
        correlations: The correlations between sources, as in `{"x": {"y": 0.5}}`. Each is a number,
            a formula or a function of `p`.
        stratonovich: True to read the noise in Stratonovich's sense, and not in Itô's.
        delays: Constant delays, each a number, a formula such as `"tau"`, or a function of `p`.
            The function is then `rhs(t, y, p, delayed)`, where `delayed[k]` holds the states at the
            time `t - delays[k]`.
        history: The values of any states before time zero, as in `{"x": "x*exp(t)"}`. Each is a
            number, a formula or a function of `(t, y, p)`, in which the states have their initial
            values. By default a state holds its initial value.

    Raises:
        InputError: If a name or a value is not valid, or if JAX cannot trace `rhs`.

    Examples:
        Logistic growth from 1 toward a capacity of 10 has the solution `10/(1 + 9 exp(-r t))`,
        which is 4.5085 at `r t = 2`.

        >>> import jaxchain as jc
        >>> def logistic(t, y, p):
        ...     return p["r"] * y * (1 - y / p["K"])
        >>> model = jc.Model(logistic, {"n": 1.0}, {"r": 0.5, "K": 10.0}, positive=True)
        >>> model
        <Model logistic: states {'n': 1.0}, params {'r': 0.5, 'K': 10.0}>
        >>> round(jc.simulate(model, 4)["final"].item(), 4)
        4.5085
    """

    # Members with a leading underscore are hidden from users, but other layers do use several.

    # A model that was pickled by the first release lacks these.
    discrete = False
    _events: tuple[Event, ...] = ()
    _noise: Noise | None = None
    _omits_noise = False
    """Whether its source has noise that `without_noise` has taken away."""
    _delays: Delays | None = None

    def __init__(
        self,
        rhs: Callable[..., Any],
        states: Mapping[str, float],
        params: Mapping[str, float] | None = None,
        *,
        positive: bool | Iterable[str] = False,
        period: float | Callable[..., Any] | None = None,
        angles: Iterable[str] = (),
        ranges: Mapping[str, tuple[float, float]] | None = None,
        name: str | None = None,
        description: str = "",
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        discrete: bool = False,
        events: Iterable[Mapping[str, Any]] = (),
        noise: Mapping[str, Any] | None = None,
        correlations: Mapping[str, Mapping[str, Any]] | None = None,
        stratonovich: bool = False,
        delays: Iterable[Any] = (),
        history: Mapping[str, Any] | None = None,
    ) -> None:
        if not callable(rhs):
            raise InputError(f"rhs must be a function rhs(t, y, p), not {rhs!r}")
        self.rhs = rhs
        self.name = str(name) if name is not None else getattr(rhs, "__name__", "model")
        self._states = _checked_numbers("states", states)
        self._params = _checked_numbers("params", {} if params is None else params)
        if not self._states:
            raise InputError("a model needs at least one state")
        for state in self._states:
            if state in self._params:
                raise InputError(f"{state!r} is both a state and a parameter: rename one of them")
        self.description = str(description)
        self._labels = self._checked_texts("labels", labels)
        self._units = self._checked_texts("units", units)
        self.angles = self._checked_state_names("angles", angles)
        self._ranges = dict(ranges or {})
        if not isinstance(discrete, bool | np.bool_):
            raise InputError(f"discrete must be true or false, not {discrete!r}")
        self.discrete = bool(discrete)
        scope = rhs if isinstance(rhs, Equations) else Equations(dict.fromkeys(states, 0.0), {})
        self._events = checked_events(events, scope, self._params)
        self._noise = checked_noise(noise, correlations, stratonovich, scope, self._params)
        self._delays = checked_delays(delays, history, scope, self._params)
        self._refuse_unsupported_mixtures()
        if self._noise:
            require_possible_correlations(self._noise, self._params)
        self._declare(positive, period)

        # The rest says where the model came from. The readers of files overwrite it.
        self._language = "python"
        self._source = source_of(rhs)
        """The text that defines the model. A result records it, with its language."""
        self._duration: float | None = None
        """The length of a simulation, if the model's file states one."""
        self._notes: dict[str, str] = {}
        """The comment beside each value in the model's file."""
        self._files: list[Path] = []
        """The files that the model was read from."""
        self._encoding: str | None = None
        """The encoding that the user named, which holds for tables of members too."""

    @property
    def states(self) -> dict[str, float]:
        """The states' names and initial values."""
        return dict(self._states)

    @property
    def params(self) -> dict[str, float]:
        """The parameters' names and values."""
        return dict(self._params)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The default ranges of parameters and initial values."""
        return dict(self._ranges)

    @property
    def labels(self) -> dict[str, str]:
        """What pictures call the states, the parameters and `t`, for those that have a label."""
        return dict(self._labels)

    @property
    def units(self) -> dict[str, str]:
        """The units of the states, the parameters and `t`, for those that have one."""
        return dict(self._units)

    def with_values(self, /, **values: float) -> "Model":
        """Return a copy of the model with other parameter values or initial values.

        Args:
            **values: The new values, each under the name of a parameter or a state. For a state it
                is the initial value. Whatever is not named keeps its value.

        Returns:
            The new model. The original does not change.

        Raises:
            InputError: If a name is not the model's, a value is not a finite number, or a
                population would start below zero.

        Examples:
            >>> import jaxchain as jc
            >>> lorenz = jc.load_model("lorenz")
            >>> calm = lorenz.with_values(rho=0.5, x=2)
            >>> calm.params["rho"], calm.states["x"]
            (0.5, 2.0)
            >>> lorenz.params["rho"]
            28.0
        """
        changed = copy.copy(self)
        # Copying goes through `__getstate__`, which drops the traced fields. They do not depend on
        # the values, so the two models can share them.
        changed._field_cache = self._field_cache
        changed._states = dict(self._states)
        changed._params = dict(self._params)
        for name, value in values.items():
            number = finite_number(f"the value of {name!r}", value)
            self._check_values(name, number)
            if name in self._states:
                changed._states[name] = number
            else:
                changed._params[name] = number
        return changed

    def without_noise(self) -> "Model":
        """Return a copy of the model that has no noise, for the analyses that do not take any.

        Returns:
            The new model. The original does not change.

        Examples:
            >>> import jaxchain as jc
            >>> noisy = jc.Model(lambda t, x, p: 2 - x, {"x": 0.0}, noise={"x": 0.1})
            >>> jc.equilibria(noisy.without_noise())["point"].item()
            2.0
        """
        calm = self.with_values()
        calm._noise = None
        calm._omits_noise = self._omits_noise or self._noise is not None
        return calm

    def __getstate__(self) -> dict[str, Any]:
        # The cache's keys hold the identity of `rhs`, which means nothing in another process.
        return vars(self) | {"_field_cache": {}}

    def __repr__(self) -> str:
        return f"<Model {self.name}: states {self._states}, params {self._params}>"

    def _repr_html_(self) -> str:
        """Return the equations and the values as HTML, which a notebook shows."""
        from .._report.model_sheet import for_notebook

        return for_notebook(self)

    def _refuse_unsupported_mixtures(self) -> None:
        if self.discrete and self._events:
            raise InputError("a map does not take events: write them into its equations with where")
        if self.discrete and self._noise:
            raise InputError("a map does not take noise")
        if self.discrete and self._delays:
            raise InputError("a map does not take delays: add a state that keeps the last value")
        if self._delays and (self._noise or self._events):
            other = "noise" if self._noise else "events"
            raise InputError(f"a model cannot have both delays and {other}")

    def _declare(
        self, positive: bool | Iterable[str], period: float | Callable[..., Any] | None
    ) -> None:
        """Set the populations and the forcing's period, and check all that depends on them."""
        if isinstance(positive, bool | np.bool_):
            positive = self._states if positive else ()
        self.positive = self._checked_state_names("positive", positive)
        for angle in self.angles:
            if angle in self.positive:
                raise InputError(
                    f"the angle {angle!r} cannot be positive too: list the positive states by name"
                )
        if period is not None and not callable(period):
            period = positive_number("period", period)
        self.period = period
        self._ranges = {
            name: self._checked_range(name, ends) for name, ends in self._ranges.items()
        }
        for name, value in (self._states | self._params).items():
            self._check_values(name, value)
        self._field_cache: dict[tuple[Any, ...], Field] = {}
        # A function that cannot be traced is refused here, and not in the middle of an analysis.
        traced = self._field(np.dtype("float64"))
        has_other_use_of_time = any(function.uses_time for function in traced.functions)
        has_other_use_of_time |= any(event.at is not None for event in self._events)
        if period is None and not has_other_use_of_time:
            self.period = period_of_pulses(self._events)

    def _field(self, dtype: np.dtype) -> Field:
        """Return the model traced at this precision.

        The equations of a file are traced at most once. A Python function is traced anew each
        time, as it may read a global variable that has changed.
        """
        states = tuple(self._states)
        params = tuple(self._params)
        kinds = (self.positive, self.angles, self.period, self.discrete)
        declaration = Declaration(states, params, *kinds, self._events, self._noise, self._delays)
        if not isinstance(self.rhs, Equations):
            return trace_field(self.rhs, declaration, dtype)
        key = (id(self.rhs), declaration, dtype)
        if key not in self._field_cache:
            self._field_cache[key] = field_of_equations(self.rhs, declaration, dtype)
        return self._field_cache[key]

    def _check_name(self, name: str) -> None:
        """Refuse a name that is neither a parameter's nor a state's."""
        if name not in self._states and name not in self._params:
            raise unknown_name_error("parameter or state", name, [*self._params, *self._states])

    def _check_values(self, name: str, values: Any) -> None:
        """Refuse an unknown name, or a negative population or delay. `values` may be an array."""
        self._check_name(name)
        if self._delays and self._delays.has_as_lag(name) and np.any(np.less(values, 0)):
            raise InputError(f"{name!r} is a delay, so it cannot be {np.nanmin(values):g}")
        if name in self.positive and np.any(np.less(values, 0)):
            raise InputError(
                f"{name!r} is declared positive, so it cannot start at {np.nanmin(values):g}"
            )

    def _checked_range(self, name: str, ends: Any) -> tuple[float, float]:
        """Return `ends` as `(low, high)`, and refuse them unless they are a range for `name`."""
        self._check_name(name)
        what = f"the range of {name!r}"
        if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
            raise InputError(f"{what} must be [low, high], not {ends!r}")
        low = finite_number(what, ends[0])
        high = finite_number(what, ends[1])
        if low >= high:
            raise InputError(f"{what} is empty: {low:g} is not below {high:g}")
        self._check_values(name, low)
        return low, high

    def _checked_state_names(self, argument: str, names: Iterable[str]) -> tuple[str, ...]:
        """Return the states that an argument names, in the model's order. One may stand alone."""
        if not isinstance(names, Iterable):
            raise InputError(f"{argument} must be a list of states' names, not {names!r}")
        chosen = [names] if isinstance(names, str) else list(names)
        for name in chosen:
            if not isinstance(name, str) or name not in self._states:
                raise unknown_name_error(f"state in {argument}:", name, self._states)
        return tuple(state for state in self._states if state in chosen)

    def _checked_texts(self, argument: str, texts: Mapping[str, str] | None) -> dict[str, str]:
        """Return the labels or the units, each on one line and without those that are blank."""
        if texts is None:
            return {}
        if not isinstance(texts, Mapping):
            raise InputError(
                f"{argument} must map names to text, as in {{'x': 'mg/L'}}, not {texts!r}"
            )
        valid_names = [*self._states, *self._params, "t"]
        for name, text in texts.items():
            if name not in valid_names:
                raise unknown_name_error(f"name in {argument}:", name, valid_names)
            if not isinstance(text, str):
                raise InputError(
                    f"the entry of {name!r} in {argument} must be text in quotes, not {text!r}"
                )
        return {name: " ".join(text.split()) for name, text in texts.items() if text.strip()}


def _checked_numbers(argument: str, values: Mapping[str, float]) -> dict[str, float]:
    """Return the states or the parameters as floats, and refuse a bad name or value."""
    if not isinstance(values, Mapping):
        raise InputError(
            f"{argument} must map names to numbers, as in {{'x': 1.0}}, not {values!r}"
        )
    for name in values:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"the names in {argument} must be printable text, not {name!r}")
    return {name: finite_number(f"the value of {name!r}", value) for name, value in values.items()}


def source_of(function: Callable[..., Any]) -> str:
    """Return a function's source code, or its `repr` if there is no source to read."""
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):  # It was typed at a prompt, or is not a plain function.
        return repr(function)
