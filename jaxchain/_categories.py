"""The categories in results.

Their names and numbers are part of the file format: add members, and never renumber or rename one.
"""

import enum
from typing import Any

import numpy as np

AFTER_EVENTS = "just after each event"
"""A scan's attribute `section`, if its points are the states at that moment."""


class Category(enum.IntEnum):
    """A set of named outcomes, which a result stores as small integers."""

    @classmethod
    def attributes(cls) -> dict[str, Any]:
        """Return the attributes by which the CF conventions describe a variable of this kind."""
        return {
            "flag_values": np.array(list(cls), np.int8),
            "flag_meanings": " ".join(member.name for member in cls),
        }


class Status(Category):
    """How the integration of one member of an ensemble ended.

    Compare a result with it, as in `result["status"] == jc.Status.ok`. One member's failure never
    affects another. The values of a failed member are NaN from the failure on.

    Attributes:
        ok: The integration reached its end.
        diverged: The solution blew up in finite time, or came near the largest number that can be
            stored. This is taken for a property of the model, so it raises no warning.
        step_limit: The solver used up its steps. If you named an explicit solver, the model may be
            stiff: name none, or Rodas5P. Otherwise raise `max_steps`.
        not_finite: A value is NaN, or the equations give NaN or infinity however short the step
            is. Look for a logarithm, a root or a quotient that is out of range.
        stalled: No step was short enough to be accurate, as happens at a singularity.
        stopped: An event with `stop` has ended the run. That is no failure: the final state is the
            one at the event.
        endless_events: Events or switches came ever faster, so that infinitely many lie in a
            finite time, as when a bouncing ball comes to rest. The run ends at about that time.
        double_sliding: The orbit would have to slide along two switches at once, where Filippov's
            rule does not say how it goes on.
        history_full: One delay spans more steps than can be remembered, as in a stiff model.
    """

    ok = 0
    diverged = 1
    step_limit = 2
    not_finite = 3
    stalled = 4
    stopped = 5
    endless_events = 6
    double_sliding = 7
    history_full = 8


ADVICE = {
    Status.step_limit: (
        "reached the step limit: if the model is stiff, name no solver, or a stiff solver such as "
        "Rodas5P; otherwise raise max_steps"
    ),
    Status.not_finite: (
        "met NaN or infinity: check their values, and for a log, root or quotient out of range"
    ),
    Status.stalled: "stalled, as no step was small enough: look for a singularity, or loosen rtol",
    Status.endless_events: (
        "met infinitely many events or switches in a finite time, as a bouncing ball does: "
        "add an event that stops them, or that brings them to rest"
    ),
    Status.double_sliding: (
        "would have to slide along two switches at once: make one of them smooth, as with tanh"
    ),
    Status.history_full: (
        "took more steps within one delay than can be remembered: loosen rtol, and if the model is "
        "stiff, remove its fastest process"
    ),
}
"""What a warning says after a count of failed members. These texts are stored in results."""


class Regime(Category):
    """The long-term behaviour of one member of an ensemble.

    Compare a result with it, as in `result["regime"] == jc.Regime.periodic`. Each regime needs
    evidence of its own, so none is given only because the others do not fit.

    Attributes:
        equilibrium: The states settle at constant values.
        periodic: The states repeat exactly after some period, as on a limit cycle.
        quasiperiodic: The states oscillate with two or more frequencies that never come back into
            step. The orbit fills a torus, and nearby orbits do not separate exponentially.
        chaotic: The states stay bounded and never repeat, and nearby orbits separate
            exponentially: the leading Lyapunov exponent is positive.
        unbounded: A state grows without bound.
        undecided: The run gave enough evidence for no regime. The result's `undecided_reason`
            says why.
        heteroclinic: The orbit goes round a cycle of saddles and stays longer at each on every
            round, as May and Leonard's three competitors do.
    """

    equilibrium = 0
    periodic = 1
    quasiperiodic = 2
    chaotic = 3
    unbounded = 4
    undecided = 5
    heteroclinic = 6


class UndecidedReason(Category):
    """Why a member has no regime, or a start of a basin map has no attractor."""

    none = 0
    """The member is decided."""
    failed = 1
    """The integration failed, and its `Status` says how."""
    too_stiff = 2
    """The solver's stability kept the steps so short that they ran out."""
    too_few_cycles = 3
    """The run that was asked for is too short."""
    still_drifting = 4
    """The orbit has not settled, as near a bifurcation."""
    still_growing = 5
    """A state grows, and may yet level off."""
    exponent_near_zero = 6
    """The motion could be weak chaos, a torus or a very long cycle."""
    long_transient = 7
    """The start is still in a chaotic transient."""
    attraction_unclear = 8
    """The start settled on a set that was shown neither to attract nor to repel."""
    too_many_attractors = 9
    """The list of attractors is full."""
    has_switch = 10
    """The field has a jump that is not located, so exponents ignore it and steps are tiny."""
    not_recorded = 11
    """The member's chunk came from a checkpoint that kept no reasons."""
    stopped = 12
    """An event has stopped the run."""
    on_unstable_point = 13
    """A map has landed exactly on a fixed point that repels."""


REMEDIES = {
    UndecidedReason.too_stiff: (
        "too stiff to finish in the steps allowed: use a stiff solver such as Rodas5P"
    ),
    UndecidedReason.too_few_cycles: (
        "with too few oscillations to tell: give a longer record, or raise max_cycles"
    ),
    UndecidedReason.still_drifting: "still drifting, as near a bifurcation: give a long transient",
    UndecidedReason.still_growing: (
        "still growing, though not shown to be unbounded: give a long transient, or "
        "declare the state an angle if it is one"
    ),
    UndecidedReason.exponent_near_zero: (
        "with a leading exponent too near zero to tell whether they are chaotic, "
        "quasiperiodic or periodic: give a long transient and record, or if they are stiff a "
        "smaller rtol"
    ),
    UndecidedReason.has_switch: (
        "with a switch that could not be located, which exponents ignore and along which steps "
        "are tiny: smooth it, as with tanh"
    ),
    UndecidedReason.stopped: "as an event has stopped them: use simulate to see when",
    UndecidedReason.on_unstable_point: (
        "as they landed exactly on a fixed point that repels, from a special start or by "
        "rounding: change the start or a parameter slightly"
    ),
    UndecidedReason.long_transient: (
        "still in a chaotic transient: scan such a start with a long transient"
    ),
    UndecidedReason.attraction_unclear: (
        "on a set that was shown neither to attract nor to repel: scan such a start "
        "with a long transient, or tighten rtol"
    ),
    UndecidedReason.too_many_attractors: (
        "as there are too many attractors to list: choose a smaller box"
    ),
}
"""What a warning says after a count of undecided members. These texts are stored in results."""


class EquilibriumType(Category):
    """The type of an equilibrium, by the eigenvalues of the Jacobian there."""

    absent = 0
    """The equilibrium does not exist at these parameter values."""
    stable_node = 1
    stable_focus = 2
    saddle = 3
    saddle_focus = 4
    unstable_node = 5
    unstable_focus = 6
    non_hyperbolic = 7
    """An eigenvalue's real part is zero, so the linearisation does not settle the type."""
    continuum = 8
    """The point lies on a line or a surface of equilibria."""
    undecided = 9
    """The field has no derivative at the point."""


class PlaneLine(Category):
    """The kind of a line in a phase plane."""

    nullcline = 0
    stable_manifold = 1
    unstable_manifold = 2
    trajectory = 3


class Special(Category):
    """The kind of a bifurcation on a branch of equilibria."""

    fold = 0
    hopf = 1
    transcritical = 2
    pitchfork = 3
    degenerate = 4
    """An eigenvalue passes zero, but the conditions of none of the other kinds hold."""
    flip = 5
    """A map's multiplier passes -1, and a cycle of period two is born."""
    neimark_sacker = 6
    """A map's complex pair of multipliers leaves the unit circle, and a closed curve is born."""


class CycleSpecial(Category):
    """The kind of a bifurcation on a branch of cycles."""

    hopf = 0
    """The cycle shrinks to an equilibrium."""
    cycle_fold = 1
    period_doubling = 2
    torus = 3
    cycle_branch = 4
    """Another branch crosses, as where a symmetry breaks or a species invades."""
    homoclinic = 5
    """The cycle meets one or more equilibria, and its period grows without bound."""


class CycleEnd(Category):
    """Why a branch of cycles ends. The last three mean that it was not followed to its end."""

    range = 0
    """It has reached an end of the parameter's range."""
    hopf = 1
    period_doubling = 2
    """It meets a cycle of half its period."""
    branch_point = 3
    extinction = 4
    """A species vanishes from it."""
    homoclinic = 5
    closed = 6
    """It is a loop."""
    unstable = 7
    """It has lost its stability, and only stable cycles were asked for."""
    infinity = 8
    """A state grows without bound."""
    stalled = 9
    """No step could be taken."""
    step_limit = 10
    long_period = 11
    """Its period has grown very long, but the parameter has not settled."""


class CurveKind(Category):
    """The bifurcation that holds all along a curve in a plane of two parameters."""

    fold = 0
    hopf = 1
    transcritical = 2
    pitchfork = 3
    cycle_fold = 4
    period_doubling = 5


class CurveSpecial(Category):
    """The kind of a point of codimension two."""

    cusp = 0
    """Two folds meet."""
    bogdanov_takens = 1
    """An eigenvalue of zero is double, and a curve of Hopf points ends."""
    bautin = 2
    """A Hopf point changes from supercritical to subcritical."""
    zero_hopf = 3
    """One eigenvalue is zero, and a pair is imaginary."""
    double_hopf = 4
    """Two pairs are imaginary."""


class CurveEnd(Category):
    """Why a curve ends. The last three mean that it was not followed to its end."""

    range = 0
    """It has reached an edge of the plane."""
    closed = 1
    extinction = 2
    """A species vanishes from it."""
    infinity = 3
    """A state grows without bound."""
    zero_frequency = 4
    """The frequency of a Hopf point vanishes, as at a Bogdanov–Takens point."""
    hopf = 5
    """The cycle shrinks to an equilibrium, as at a Bautin point."""
    period_doubling = 6
    """The cycle meets one of half its period."""
    homoclinic = 7
    stalled = 8
    step_limit = 9
    long_period = 10


EARLY_ENDS = {
    "stalled": "no step could be taken",
    "step_limit": "it has taken all the steps that are allowed",
    "long_period": "its period keeps growing, but it has not settled in one place",
}
"""Why a branch or a curve was not followed to its end, by the name of that kind of end."""


class Criticality(Category):
    """Whether a bifurcation is supercritical or subcritical, for the kinds that can be either."""

    not_applicable = 0
    supercritical = 1
    subcritical = 2
    undecided = 3


class Persistence(Category):
    """The verdict on whether all species survive from every start that has them all."""

    persistent = 0
    not_persistent = 1
    undecided = 2


class PersistenceReason(Category):
    """The grounds for a verdict on persistence. A boundary set lacks at least one species."""

    weights_found = 0
    """Some weighted sum of the invasion rates is positive on every boundary set."""
    boundary_attractor = 1
    """A boundary set attracts starts that have all species."""
    attracting_heteroclinic_network = 2
    """There are weights for which all sums of invasion rates are negative."""
    unbounded_growth = 3
    """A run grew without bound, and the theory assumes bounded solutions."""
    no_weights = 4
    """Neither persistence nor its opposite could be shown."""
    failed_runs = 5
    """The integration of a run failed."""


class Check(Category):
    """The verdict on a candidate for a Lyapunov function or a Dulac function."""

    no_counterexample = 0
    """The conditions hold at every point that was tried, which is no proof."""
    refuted = 1
    """A condition fails at some point."""
    undecided = 2
    """The function has no value at some point."""


class Unlabelled(Category):
    """Why a start of a basin map has no attractor.

    The numbers are negative because they share an array with the numbers of the attractors.
    """

    unbounded = -1
    """The orbit grows without bound."""
    undecided = -2
    """The orbit did not settle, or settled on a set that could not be shown to attract."""
    failed = -3
    """The integration failed."""
    not_attracted = -4
    """The orbit stays on a saddle, or on a neutral orbit."""

    @classmethod
    def legend(cls) -> str:
        """Return every number with its name, as one line of text."""
        return ", ".join(f"{reason.value}: {reason.name}" for reason in cls)
