"""A paper's claims as data, and the verdicts that follow from testing them.

A claim is tested on cases, each a set of values for the model. Its `fault` is a function that
takes a case, and returns what goes against the claim in words, or None if nothing does. Most of
this module builds such functions.
"""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from evidence import Batch, Case, Undecided, point_text
from second_opinion import SciPyCase

SAMPLE_SIZE = 400
QUICK_SAMPLE_SIZE = 40
MAX_SECOND_OPINIONS = 5  # of a claim's faults, SciPy is asked to confirm up to this many


@dataclass(frozen=True, eq=False)
class System:
    """A model, and its species' growth rates typed again for SciPy."""

    model: object
    growth: Callable


@dataclass(frozen=True, eq=False)
class Sample:
    """Random cases, in which each parameter is multiplied by a factor of its own."""

    around: dict = field(default_factory=dict)
    """Values to take in place of the model's, before they are multiplied."""
    spread: float = 2.0
    """The factors lie between 1/spread and spread."""
    starts: bool = False
    """Whether the initial values vary too, by up to a factor of ten."""


@dataclass(frozen=True)
class Claim:
    """A statement of a paper, with the way to test it."""

    source: str
    statement: str
    fault: Callable
    """It returns what goes against the claim in a case, in words, or else None."""
    cases: object = ({},)
    """A list of changes to the model's values, or a `Sample`."""
    when: Callable = lambda case: True
    """The claim's conditions. A case that does not meet them is not tested."""
    max_cases: int = 1000
    system: System | None = None
    """The system that it is about, if that is not the paper's own."""


@dataclass(frozen=True)
class NotCheckable:
    """A statement of a paper that cannot be tested, with the reason."""

    source: str
    statement: str
    reason: str


def along(name, values, **others):
    """Return a case for each of the `values` of one parameter, rounded to four digits."""
    return [others | {name: float(f"{value:.4g}")} for value in values]


def from_everywhere(cases, sizes=(1, 1, 1), count=24):
    """Repeat each case with `count` random starts, between a hundredth of `sizes` and `sizes`."""
    shares = 10 ** np.random.default_rng(0).uniform(-2, 0, (count, len(sizes)))
    starts = [dict(zip("xyz", row, strict=False)) for row in (shares * sizes).round(3).tolist()]
    return [case | start for case in cases for start in starts]


def settles(regime=None, extinct=None, point=None, within=0.0101, peaks=None):
    """Claim how a run ends. An argument that is None is not claimed.

    The default `within` allows for a `point` with two decimals, rounded or cut off.
    """
    claimed_regime = "equilibrium" if point is not None else regime

    def fault(case):
        end = case.end
        agrees = (
            claimed_regime in (None, end.regime)
            and extinct in (None, end.extinct)
            and peaks in (None, end.peaks)
            and (point is None or np.all(abs(end.low - point) <= within))
        )
        return None if agrees else str(end)

    return fault


def bounded(holds=lambda p, high: True):
    """Claim that a run is bounded, and that its highest values meet `holds(p, high)`."""

    def fault(case):
        end = case.end
        return None if end.regime != "unbounded" and holds(case.p, end.high) else str(end)

    return fault


def equilibrium_is(face, formula):
    """Claim that `formula(p)` is an equilibrium with just the species in `face`."""

    def fault(case):
        stated = np.array(formula(case.p))
        equilibria = case.at(face)
        if any(np.allclose(stated, each.point, rtol=1e-7, atol=0) for each in equilibria):
            return None
        actual = point_text(equilibria[0]) if equilibria else "absent"
        return f"the formula gives {point_text(stated)}, and the equilibrium is {actual}"

    return fault


def each_at(face, holds):
    """Claim `holds(p, equilibrium)` for every equilibrium with just the species in `face`."""

    def fault(case):
        equilibria = case.at(face)
        if not equilibria:
            raise Undecided
        return next((str(each) for each in equilibria if not holds(case.p, each)), None)

    return fault


def stable_if(face, condition, *, only=False):
    """Claim that `condition(p, *point)` suffices for stability. With `only`, it is needed too."""

    def holds(p, equilibrium):
        if only:
            return equilibrium.stable == condition(p, *equilibrium)
        return equilibrium.stable or not condition(p, *equilibrium)

    return each_at(face, holds)


def persists(case):
    """Claim that no species is lost."""
    return None if case.persistent else "a species is lost"


def all_of(*faults):
    """Claim several things. The first that fails is told."""
    return lambda case: next(filter(None, (fault(case) for fault in faults)), None)


def bifurcates(kind, parameter, face, value, span=None, within=1e-6):
    """Claim a bifurcation at `value`, which is a number or a function of the case."""

    def fault(case):
        stated = value(case) if callable(value) else value
        bifurcations = case.bifurcations(parameter, span or (0.9 * stated, 1.13 * stated), face)
        values = [its_value for its_kind, its_value in bifurcations if its_kind == kind]
        if not values:
            return f"there is no such point near {parameter} = {stated:.6g}"
        nearest = min(values, key=lambda its_value: abs(its_value - stated))
        if abs(nearest / stated - 1) <= within:
            return None
        return f"it lies at {parameter} = {nearest:.6g}"

    return fault


def cycles_throughout(parameter, span, extinct="", peaks=None):
    """Claim a stable cycle at every value in a range. With `peaks`, y has so many in a period."""

    def fault(case):
        gap = case.gap_in_cycles(parameter, span, extinct, peaks)
        return None if gap is None else f"there is no such cycle just above {parameter} = {gap:.6g}"

    return fault


def on_stable_cycle(parameter, extinct="", peaks=None):
    """Claim that a run ends on a cycle, and that such a cycle has multipliers that make it stable.

    A run alone cannot tell a stable cycle from one that it leaves very slowly. The cycle is
    followed over the next thousandth of one parameter.
    """

    def is_stable(case):
        value = getattr(case.p, parameter)
        return cycles_throughout(parameter, (value, 1.001 * value), extinct, peaks)(case)

    return all_of(settles("periodic", extinct, peaks=peaks), is_stable)


def verdict(claim, system, quick):
    """Return "confirmed", "contradicted" or "not checkable", and the evidence in words."""
    if isinstance(claim, NotCheckable):
        return "not checkable", claim.reason
    system = claim.system or system
    cases = _cases_to_test(claim, system, quick)
    tested, faults = _test(claim, system, cases)

    for case, fault in faults[:MAX_SECOND_OPINIONS]:
        if _scipy_finds_fault(claim, system, case):
            return "contradicted", _contradiction_text(case, fault, len(faults), tested)
    if faults:
        case, fault = faults[0]
        return "not checkable", f"jaxchain and SciPy disagree at {case.changes}: {fault}."
    if not cases:
        return "not checkable", "No sampled case meets its conditions."
    if not tested:
        return "not checkable", "Every run is undecided."
    return "confirmed", f"{tested} cases" if tested > 1 else f"{tested} case"


def _cases_to_test(claim, system, quick):
    """Return the first of the claim's cases that meet its conditions."""
    if isinstance(claim.cases, Sample):
        cases = _sampled(system, claim.cases, QUICK_SAMPLE_SIZE if quick else SAMPLE_SIZE)
    else:
        cases = Batch(system.model, claim.cases).cases()
    max_cases = max(1, claim.max_cases // 8) if quick else claim.max_cases
    return [case for case in cases if claim.when(case)][:max_cases]


@functools.cache
def _sampled(system, sample, count):
    """Draw the cases of a sample. Claims share them, and so they share their equilibria too."""
    random = np.random.default_rng(0)
    model = system.model
    spreads = dict.fromkeys(model.params, sample.spread)
    if sample.starts:
        spreads |= dict.fromkeys(model.states, 10.0)
    values = model.params | model.states | sample.around

    def draw():
        return {
            name: float(f"{values[name] * spread ** random.uniform(-1, 1):.3g}")
            for name, spread in spreads.items()
        }

    return Batch(model, [draw() for _ in range(count)]).cases()


def _test(claim, system, cases):
    """Return how many of the cases were decided, and each case that has a fault with that fault."""
    # A batch of these cases alone saves running the rest of the sample.
    batch = Batch(system.model, [case.changes for case in cases])
    tested = 0
    faults = []
    for row, case in enumerate(cases):
        with contextlib.suppress(Undecided):
            fault = claim.fault(Case(batch, row, equilibria_from=case))
            tested += 1
            if fault:
                faults.append((case, fault))
    return tested, faults


def _scipy_finds_fault(claim, system, case):
    """Tell whether SciPy too finds that the case meets the conditions, and breaks the claim."""
    scipy_case = SciPyCase(system.model, system.growth, case.changes)
    try:
        return bool(claim.when(scipy_case) and claim.fault(scipy_case))
    except Undecided:
        return False


def _contradiction_text(case, fault, n_faults, n_tested):
    values = ", ".join(f"{name} = {value:g}" for name, value in case.changes.items())
    if not values:
        return f"{fault[0].upper()}{fault[1:]}."
    share = f" ({n_faults} of {n_tested} cases)" if n_tested > 1 else ""
    return f"With {values}: {fault}{share}."
