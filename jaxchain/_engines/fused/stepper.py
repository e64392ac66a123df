"""An explicit Runge–Kutta step, from the Butcher tableau of a diffrax solver.

The stages are one primitive in the program's jaxpr, so that `stage_loop` can make a loop of them.
"""

import functools
import json
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._disk_cache import cached
from ..._jax import core, jax, jnp
from ..._program.rosenbrock import RosenbrockStepper
from ..._program.stepper import Attempt, Request, Stepper
from ..base import Unsupported
from ..solvers import RODAS, TAYLOR, Solver, error_order
from .tableaus import DEFAULT_TABLEAUS
from .taylor import ORDERS, TaylorStepper


@dataclass(frozen=True)
class Tableau:
    """A Runge–Kutta pair whose last stage is the solution.

    The first slope is the field at the step's start. Stage `i` adds the slope at the time
    `t + times[i]*dt` and the state `y + h*(weights[i] @ slopes)`. The error of the step is
    `h*(error @ slopes)`.
    """

    times: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]
    error: tuple[float, ...]
    error_order: int


class Method(NamedTuple):
    """What the stages need to know besides their arguments."""

    tableau: Tableau
    n_states: int
    """How many components are the model's states. The rest belong to tangent vectors."""


STAGES = "runge_kutta_stages"


@functools.cache
def _stages_primitive() -> Any:
    """Return the primitive `STAGES`.

    It maps `(t, dt, h, y, f, *the field's constants)` to the solution, its slope, `error @ slopes`.
    """
    primitive = core.Primitive(STAGES)
    primitive.multiple_results = True
    primitive.def_abstract_eval(lambda t, dt, h, y, f, *constants, **params: [y, y, y])
    return primitive


class TableauStepper:
    """The `Stepper` of an explicit Runge–Kutta pair."""

    implicit = False
    shortens = False

    def __init__(self, tableau: Tableau) -> None:
        self.tableau = tableau
        self.error_order = tableau.error_order
        self.key: Hashable = tableau

    def attempt(self, request: Request) -> Attempt:
        """Take the whole step. A component that must stay put gets a step of length zero."""
        t = request.t
        y = request.y
        h = jnp.where(request.moving, request.dt.astype(y.dtype), 0)
        field = jax.make_jaxpr(request.rhs)(t, y)
        method = Method(self.tableau, request.states)
        y_end, f_end, error_slope = _stages_primitive().bind(
            t, request.dt, h, y, request.f, *field.consts, field=field.jaxpr, method=method
        )
        return Attempt(request.dt, y_end, f_end, h * error_slope)


def fused_stepper(solver: Solver, dtype: np.dtype) -> Stepper:
    """Return the fused engine's stepper for `solver`, or raise `Unsupported`."""
    if solver == Solver(TAYLOR):
        return TaylorStepper(ORDERS[dtype])
    if solver == Solver(RODAS):
        return RosenbrockStepper()
    return TableauStepper(tableau_of(solver))


def tableau_of(solver: Solver) -> Tableau:
    """Return the tableau of an explicit Runge–Kutta pair, or raise `Unsupported`."""
    if solver.given is None:
        return _tableau_by_name(solver.name)
    return _decode_tableau(_encode_tableau(solver.given))


@functools.cache
def _tableau_by_name(name: str) -> Tableau:
    """Return a tableau without an import of diffrax, or else spare later processes that import."""
    if name in DEFAULT_TABLEAUS:
        return _tableau_from(*DEFAULT_TABLEAUS[name])
    encoded = cached(("tableau", name), lambda: _encode_tableau(Solver(name).to_diffrax()))
    return _decode_tableau(encoded)


def _encode_tableau(solver: Any) -> bytes:
    """Return the fields of a diffrax solver's `Tableau` as JSON."""
    import diffrax

    # A subclass with a `step` of its own may do anything, whatever its tableau says.
    is_plain_pair = (
        isinstance(solver, diffrax.AbstractERK) and type(solver).step is diffrax.AbstractERK.step
    )
    if not is_plain_pair:
        raise Unsupported(f"{type(solver).__name__} is not an explicit Runge–Kutta pair")
    butcher = solver.tableau
    times = list(butcher.c)
    weights = list(butcher.a_lower)
    if not butcher.fsal:
        # The next step needs the slope at the solution in any case, so that becomes a last stage.
        times.append(1.0)
        weights.append(butcher.b_sol)
    fields = [times, weights, butcher.b_error, error_order(solver)]
    return json.dumps(fields, default=lambda array: array.tolist()).encode()


def _decode_tableau(encoded: bytes) -> Tableau:
    return _tableau_from(*json.loads(encoded))


def _tableau_from(times: list, weights: list, error: list, order: int) -> Tableau:
    return Tableau(tuple(times), tuple(map(tuple, weights)), tuple(error), order)
