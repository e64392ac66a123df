"""The switches in a model's function, found among its operations, and that function with them held.

A *switch* is an operation whose result jumps as its *argument* passes some boundary. There are two
kinds, and each has a *level* that says where the argument is:

| kind  | operations                            | level                          |
|-------|---------------------------------------|--------------------------------|
| sign  | `sign`, `<` and the other comparisons | -1, 0 or 1                     |
| floor | `floor`, `ceil`, `round`, `mod`       | the whole part of the argument |

With all levels held fixed, the function is smooth, and goes on smoothly beyond the boundaries. So a
solver can step across one, and then look for the moment at which the argument passed it.

A model often spells one surface several times, as when a harvest appears in two equations. Each
spelling is a *site*. Sites whose arguments are in proportion share one switch.
"""

from __future__ import annotations

import dataclasses
import json
import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._disk_cache import cached
from .._jax import core, jax, jnp
from .._tracing import own_settings
from .jaxpr_inspection import JUMPING_OPERATIONS, PARTIAL_OPERATIONS, operations_in, operations_of
from .kinks import are_kinks

MOST_SWITCHES = 64
"""Each switch adds to the kernel. With more than this, none is located, and step control has to get
the solver across them."""

_MOST_SITES = 4096  # They are compared in pairs.
_MOST_SLOPES = 20_000  # The test for kinks has a Jacobian for each switch at each point.

_COMPARISONS = {"lt": operator.lt, "le": operator.le, "gt": operator.gt, "ge": operator.ge}
_WHOLE_CALLS = ("searchsorted", "_interp", "continuous_table")  # Steps end at their knots anyway.

_SAMPLE_SIZE = 256
_SAMPLE_DECADES = (-4, 5)
"""Sites are compared at this many random points. Their sizes cover these powers of ten, so that two
arguments which agree only up to some threshold are told apart."""

_LEAST_COMPARED = 8  # points at which both arguments have a value
_RATIO_ULPS = 1000  # Proportional arguments agree to about this many units in the last place.

_Function = Callable[[Any, Any, Any], tuple[Any, Any]]
"""It gives the field and the events' conditions at `(t, y, p)`."""


@dataclass(frozen=True)
class Switches:
    """What is known of the switches of one model."""

    is_floor: tuple[bool, ...] = ()
    """For each switch, its kind."""
    may_slide: tuple[bool, ...] = ()
    """For each switch, whether it depends on the states, and the field may jump across it."""
    sites: tuple[tuple[int, int], ...] = ()
    """For each site, its switch or else -1, and the sign of its argument over that switch's."""
    are_complete: bool = True
    """False if the field may also jump with the states at places that are not located."""
    may_have_no_value: bool = False
    """Whether the function has a root or the like, which may be undefined beyond a boundary."""

    def __len__(self) -> int:
        return len(self.is_floor)


class Held(NamedTuple):
    """What a model's function gives with its switches held."""

    f: Any
    arguments: Any
    """The argument of each switch, and then the condition of each event, in float64."""


def with_levels(function: _Function, switches: Switches, point: Sequence[Any], levels: Any) -> Held:
    """Evaluate `function` at the `point`, with each switch at its level.

    A switch whose level is NaN is not held, and follows its argument.
    """
    sites = iter(switches.sites)
    arguments: dict[int, Any] = {}

    def choose_level(argument: Any, own_level: Any, site: _Site) -> Any:
        switch, sign = next(sites, (-1, 1))
        if switch < 0:
            return own_level
        arguments.setdefault(switch, argument)
        return jnp.where(jnp.isnan(levels[switch]), own_level, sign * levels[switch])

    f, conditions = _Walk(choose_level).through(function, point) if switches else function(*point)
    of_switches = [arguments[switch][None] for switch in range(len(switches))]
    return Held(f, jnp.concatenate([*of_switches, conditions.astype(np.float64)]))


def find_switches(
    key: Hashable, function: _Function, n_states: int, n_params: int, dtype: np.dtype
) -> Switches:
    """Return the switches of a function, which the disk cache knows by `key`."""

    def encoded() -> bytes:
        with own_settings():
            return json.dumps(vars(_find(function, n_states, n_params, dtype))).encode()

    facts = json.loads(cached(("switches", key), encoded))
    facts["sites"] = map(tuple, facts["sites"])
    for name in ("is_floor", "may_slide", "sites"):
        facts[name] = tuple(facts[name])
    return Switches(**facts)


def _find(function: _Function, n_states: int, n_params: int, dtype: np.dtype) -> Switches:
    sites: list[_Site] = []
    arguments: list[Any] = []

    def note_site(argument: Any, own_level: Any, site: _Site) -> Any:
        sites.append(site)
        arguments.append(argument)
        return own_level

    walk = _Walk(note_site)

    def all_arguments(t: Any, y: Any, p: Any) -> Any:
        walk.through(function, (t, y, p))
        return jnp.stack(arguments) if arguments else jnp.zeros(0)

    random = np.random.default_rng(0)
    t, y, p = (_sample(random, *shape) for shape in ((), (n_states,), (n_params,)))
    points = (abs(t), y.astype(dtype), p.astype(dtype))
    sampler = jax.jit(jax.vmap(all_arguments)).lower(*points)
    if not sites or len(sites) > _MOST_SITES:
        return Switches(are_complete=not (sites or walk.has_hidden_switch))
    values = np.asarray(sampler.compile()(*points)).T

    firsts: list[int] = []  # the first site of each switch
    may_slide: list[bool] = []
    links = []
    for number, site in enumerate(sites):
        if site.operation not in walk.acting_on_field | walk.acting_on_events:
            links.append((-1, 1))
            continue
        signs = [
            _sign_of_ratio(values[number], values[first], site.is_floor, dtype)
            * (sites[first].is_floor == site.is_floor)
            for first in firsts
        ]
        if not any(signs):
            firsts.append(number)
            may_slide.append(False)
            signs.append(1)
        switch = int(np.flatnonzero(signs)[0])
        links.append((switch, signs[switch]))
        may_slide[switch] |= site.uses_states and site.operation in walk.acting_on_field
        if len(firsts) > MOST_SWITCHES:
            return Switches(are_complete=False)
    is_floor = tuple(sites[first].is_floor for first in firsts)
    switches = Switches(
        is_floor, tuple(may_slide), tuple(links), not walk.has_hidden_switch, walk.is_partial
    )
    return _without_slides_at_kinks(switches, function, points)


def _without_slides_at_kinks(
    switches: Switches, function: _Function, points: Sequence[np.ndarray]
) -> Switches:
    """Return the switches with none that may slide, if the field is continuous across them all."""
    may_slide = np.array(switches.may_slide, bool)
    is_small = len(switches) * points[1].shape[1] ** 2 <= _MOST_SLOPES
    if not may_slide.any() or (may_slide & switches.is_floor).any() or not is_small:
        return switches

    def held(t: Any, y: Any, p: Any, levels: Any) -> Held:
        return with_levels(function, switches, (t, y, p), levels)

    if are_kinks(held, len(switches), points)[may_slide].all():
        return dataclasses.replace(switches, may_slide=(False,) * len(switches))
    return switches


def _sample(random: np.random.Generator, *shape: int) -> np.ndarray:
    """Return numbers of all sizes. In half of the rows they have either sign."""
    values = 10 ** random.uniform(*_SAMPLE_DECADES, (_SAMPLE_SIZE, *shape))
    values[::2] *= random.choice([-1, 1], values[::2].shape)
    values[::4] = np.sign(values[::4]) * random.uniform(0.1, 2, values[::4].shape)
    return values


def _sign_of_ratio(one: np.ndarray, other: np.ndarray, must_be_equal: bool, dtype: np.dtype) -> int:
    """Return the sign of the constant ratio of two sampled arguments, or 0 if they have none."""
    with np.errstate(all="ignore"):
        is_usable = np.isfinite(one) & np.isfinite(other) & ((one != 0) | (other != 0))
        ratios = one[is_usable] / other[is_usable]
        if len(np.unique(one[is_usable])) < _LEAST_COMPARED:
            return 0
        usual = 1.0 if must_be_equal else float(np.median(ratios))
        agree = abs(ratios / usual - 1) < _RATIO_ULPS * np.finfo(dtype).eps
    return int(np.sign(usual)) if agree.all() else 0


class _Site(NamedTuple):
    """One scalar of an operation that jumps."""

    operation: int
    """The operation's number, which the scalars of one array share."""
    is_floor: bool
    uses_states: bool


class _Value(NamedTuple):
    """An array on the way through a function, with what it depends on."""

    array: Any
    uses_time: bool = False
    uses_states: bool = False
    """These two say with what it changes smoothly, while the switches are held."""
    operations: frozenset[int] = frozenset()
    """The operations with sites that it depends on."""

    @property
    def varies(self) -> bool:
        return self.uses_time or self.uses_states


def _joint(array: Any, operands: Sequence[_Value]) -> _Value:
    """Return an array as a value that depends on all that its operands do."""
    return _Value(
        array,
        any(operand.uses_time for operand in operands),
        any(operand.uses_states for operand in operands),
        frozenset().union(*(operand.operations for operand in operands)),
    )


class _Walk:
    """A run through a function's operations, which asks `choose_level` for the level of each site.

    That is given the site's argument, the level that the argument itself has, and the site.
    """

    def __init__(self, choose_level: Callable[[Any, Any, _Site], Any]) -> None:
        self._choose_level = choose_level
        self._n_operations = 0
        self.has_hidden_switch = False
        self.is_partial = False
        self.acting_on_field: frozenset[int] = frozenset()
        self.acting_on_events: frozenset[int] = frozenset()

    def through(self, function: _Function, point: Sequence[Any]) -> tuple[Any, Any]:
        t, y, p = point
        closed = jax.make_jaxpr(function)(t, y, p)
        self.is_partial = bool(operations_in(closed.jaxpr) & PARTIAL_OPERATIONS)
        inputs = [_Value(t, uses_time=True), _Value(y, uses_states=True), _Value(p)]
        f, conditions = self._run(closed, inputs)
        self.acting_on_field = f.operations
        self.acting_on_events = conditions.operations
        return f.array, conditions.array

    def _run(self, closed: core.ClosedJaxpr, inputs: Sequence[_Value]) -> list[_Value]:
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.constvars, map(_Value, closed.consts), strict=True))
        values.update(zip(jaxpr.invars, inputs, strict=True))

        def read(atom: Any) -> _Value:
            return _Value(atom.val) if isinstance(atom, core.Literal) else values[atom]

        for eqn in jaxpr.eqns:
            outputs = self._apply(eqn, [read(atom) for atom in eqn.invars])
            values.update(zip(eqn.outvars, outputs, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _apply(self, eqn: core.JaxprEqn, operands: list[_Value]) -> list[_Value]:
        joint = _joint(None, operands)
        if joint.varies and (held := self._as_switch(eqn, operands)) is not None:
            return [held._replace(array=held.array.astype(_dtype_of(eqn.outvars[0])))]
        if eqn.primitive.name == "jit" and eqn.params["name"] not in _WHOLE_CALLS:
            return self._run(eqn.params["jaxpr"], operands)
        self.has_hidden_switch |= joint.uses_states and bool(
            operations_of(eqn) & JUMPING_OPERATIONS
        )
        return [
            joint._replace(array=array) if _is_float(array) else _constant(array, joint)
            for array in _bind(eqn, [operand.array for operand in operands])
        ]

    def _as_switch(self, eqn: core.JaxprEqn, operands: list[_Value]) -> _Value | None:
        """Return the result of an operation that jumps, or None for any other operation."""
        name = eqn.primitive.name
        if name == "jit" and eqn.params["name"] in ("remainder", "floor_divide"):
            name = eqn.params["name"]  # Inside, these have several comparisons for one jump.
        joint = _joint(None, operands)
        if name == "convert_element_type" and np.dtype(eqn.params["new_dtype"]).kind in "iu":
            name = "truncate"
        rule = _RULES.get(name)
        if rule is None:
            return None
        operations = set(joint.operations)

        def level(argument: Any, *, is_floor: bool) -> Any:
            site = _Site(self._n_operations, is_floor, joint.uses_states)
            self._n_operations += 1
            operations.add(site.operation)
            own = jnp.floor(argument) if is_floor else jnp.sign(argument)
            pairs = zip(argument.ravel(), own.ravel(), strict=True)
            levels = [self._choose_level(*pair, site) for pair in pairs]
            return jnp.stack(levels).reshape(argument.shape) if levels else own

        result = rule(level, *(jnp.asarray(operand.array, np.float64) for operand in operands))
        value = joint._replace(array=result, operations=frozenset(operations))
        return value if name in _REMAINDERS else _constant(result, value)


def _constant(array: Any, value: _Value) -> _Value:
    return _Value(array, operations=value.operations)


def _dtype_of(variable: Any) -> np.dtype:
    return variable.aval.dtype


def _is_float(array: Any) -> bool:
    return bool(jnp.issubdtype(jax.typeof(array).dtype, jnp.inexact))


def _bind(eqn: core.JaxprEqn, arrays: list[Any]) -> list[Any]:
    """Apply one operation as it stands, with any custom derivative that it has."""
    params = eqn.primitive.get_bind_params(eqn.params)
    # Before JAX 0.10, an operation's inner functions came apart from its other parameters.
    functions, params = params if isinstance(params, tuple) else ((), params)
    result = eqn.primitive.bind(*functions, *arrays, **params)
    return result if eqn.primitive.multiple_results else [result]


def _compared(compare: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda level, a, b: compare(level(a - b, is_floor=False), 0)


def _truncated(level: Callable[..., Any], x: Any) -> Any:
    sign = level(x, is_floor=False)
    return sign * level(sign * x, is_floor=True)


_RULES: dict[str, Callable[..., Any]] = {
    **{name: _compared(compare) for name, compare in _COMPARISONS.items()},
    "sign": lambda level, x: level(x, is_floor=False),
    "floor": lambda level, x: level(x, is_floor=True),
    "ceil": lambda level, x: -level(-x, is_floor=True),
    "round": lambda level, x: level(x + 0.5, is_floor=True),
    "truncate": _truncated,
    "floor_divide": lambda level, x, y: level(x / y, is_floor=True),
    "remainder": lambda level, x, y: x - y * level(x / y, is_floor=True),
    "rem": lambda level, x, y: x - y * _truncated(level, x / y),
}
"""Each operation that jumps, in terms of the levels of its sites."""

_REMAINDERS = ("remainder", "rem")  # These still change with their operands between the jumps.
