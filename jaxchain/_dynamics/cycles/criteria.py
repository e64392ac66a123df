"""The thresholds of the continuation of cycles.

Lengths are those of `Orbit.length`, in which a cycle's own swing is about 1.
"""

from dataclasses import dataclass, replace

from ..newton import NewtonCriteria


@dataclass(frozen=True)
class MeshCriteria:
    """How finely an orbit is cut into intervals."""

    tolerance: float = 3e-8
    """The error of the polynomials inside the intervals. The period and the parameter are far more
    exact, as collocation has twice the order at the ends of the intervals."""
    worst_error: float = 10
    """In tolerances. A mesh is kept until an error passes this, as a new one costs a correction."""
    most_waste: float = 1.5
    """A mesh is also replaced if it has this many times the intervals that it needs."""
    least_intervals: int = 12
    most_intervals: int = 1200
    """The most intervals bound the time of a step. An orbit that needs more ends its branch."""
    even_share: float = 0.1
    """This share of the intervals is spread evenly, in case the estimate of an error is too low."""
    e_folds: float = 3
    """An interval lasts no longer than this many of the fastest e-folds, if that takes no more
    intervals than accuracy does. Beside a saddle, an orbit is too flat to show a need for them."""


@dataclass(frozen=True)
class FloquetCriteria:
    """How the multipliers are computed."""

    e_folds: float = 1.5
    """A step of the variational equations lasts this many of the fastest e-folds. Its relative
    error is then about 1e-7 in the fastest mode, and far less in the others."""
    most_steps: int = 1500
    """A stiff orbit gets about this many steps at most. They damp its fast modes too little."""
    condition: float = 1e4
    """Factors are multiplied together while the product's condition number is below this, which
    leaves its smallest direction twelve digits."""
    sweeps: int = 6
    """Multipliers that this many sweeps do not separate are within a factor of a few hundred."""
    separated: float = 1e-12
    """Two groups of multipliers are separated when their coupling has fallen below this."""
    noise: float = 1e-7
    """The least error that is assumed for a multiplier near the unit circle."""
    noise_margin: float = 3
    """Beyond that, a multiplier may be out by this many times the trivial one's error."""
    far_from_stable: float = 0.05
    """If only stable cycles are wanted, a branch ends once a multiplier's logarithm passes this.
    The bifurcation then lies well within it."""
    unreliable: float = 0.03
    """With a larger error of the trivial multiplier, the others show no bifurcations."""


@dataclass(frozen=True)
class CycleStepCriteria:
    """How the steps along a branch are controlled."""

    first: float = 0.005
    """The first step, and the distance from a bifurcation at which a new branch begins."""
    longest: float = 0.2
    """It gives a level branch 25 steps across the parameter's range."""
    shortest: float = 1e-7
    """The branch has stalled if a step this short fails. It is just above the mesh's error."""
    patience: int = 80
    """The number of attempts over which a branch's progress is judged."""
    failed_share: float = 0.4
    """If more than this share of them fail, the mesh's errors may be misleading the corrector."""
    least_progress: float = 0.3
    """The branch has then stalled if the steps that did succeed add up to less than this length."""
    crawling: float = 2e-3
    """A curve in two parameters that needs shorter steps may end. Toward a homoclinic orbit or an
    extinction, rounding hides its bifurcation long before its cycle is at that end."""
    growth: float = 2
    """A step is at most this many times as long as the one before."""
    max_turn: float = 0.4
    """The most radians between two tangents, or between a tangent and the chord that follows."""
    usual_share: float = 0.7
    """The next step is sized to use this share of the limit that the last one came nearest to."""
    multiplier_change: float = 0.4
    """The most by which `tanh` of half a multiplier's logarithm may change in a step. It keeps two
    crossings of the unit circle from cancelling, and leaves multipliers far from it free."""
    steep: float = 0.01
    """A shorter step is not limited by the multipliers, which can change almost at once."""
    nearing_one: float = 0.7
    """A multiplier whose logarithm is below this may be about to pass 1. If that is at a pitchfork,
    a long step could land on the other branch."""
    approach: float = 0.6
    """So a step goes only this share of the way to where the multiplier would be 1."""
    at_one: float = 0.06
    """Once the logarithm is below this, the next step may pass that place."""
    max_turn_at_one: float = 0.15
    """It replaces `max_turn` in that step."""
    most_steps: int = 1500
    """The most steps in each direction, failed ones included."""


@dataclass(frozen=True)
class EndingCriteria:
    """When a branch has come to a bifurcation at which it ends."""

    vanished: float = 2e-3
    """The swing of a cycle at a Hopf point, or the gap between the two halves of a doubled cycle at
    its doubling, has vanished below this length. The parameter is then within about its square."""
    vanished_share: float = 0.3
    """It must also have shrunk to this share of its greatest, as a cycle may simply be small."""
    approach: float = 0.4
    """A step goes at most this share of the way to where such a length would be zero, if it fell
    evenly. It may fall as a square root does, and then vanishes halfway."""
    absent: float = 1e-7
    """A falling population is absent once its peak is below this share of its scale."""
    absent_from_curve: float = 1e-3
    """The same, for a curve in two parameters that has begun to crawl."""
    infinite: float = 1e5
    """A state has grown without bound at this many times its scale."""
    slow: float = 1e-3
    """An orbit passes an equilibrium if a whole period at its least speed would cover this much."""
    settled: float = 4e-6
    """The parameter of a homoclinic orbit is known when it moves by less than this share of its
    range for each e-fold of the period."""
    period_growth: float = 1.05
    """That pace is taken over at least this growth, lest a turn of the parameter pass for rest."""
    least_winding: float = 2e-5
    """Toward a saddle-focus, the parameter swings to and fro as the period grows. While the swings
    are above this share of its range, a step may not pass two of their turns."""
    winding_share: float = 0.7
    """Such a step adds at most this share of the period that has lain between two turns."""
    period_on_curve: float = 10
    """A curve in two parameters settles only slowly, if at all. It ends as homoclinic when its
    orbit passes an equilibrium, and its period is this many times its least."""
    long_when_stuck: float = 3
    """A stalled branch is put down to its period if that is this many times its least."""
    longest_period: float = 1e5
    """A branch is given up when its period is this many times its least."""


@dataclass(frozen=True)
class SamenessCriteria:
    """When two orbits are the same. They are compared by `Orbit.signature`."""

    same: float = 2e-4
    """The difference that two solutions may have, if each was located along a branch."""
    same_point: float = 5e-3
    """The difference between a bifurcation and the end of a branch that has `vanished` at it."""
    near_point: float = 0.1
    """The end of a branch is joined to the nearest bifurcation of its kind within this."""


MESH = MeshCriteria()
FLOQUET = FloquetCriteria()
STEP = CycleStepCriteria()
ENDING = EndingCriteria()
SAMENESS = SamenessCriteria()

CORRECTOR = NewtonCriteria(max_iterations=7, step_tolerance=1e-5, max_distance=3)
"""Newton's method converges quadratically, so after such a step the error is about 1e-10."""

FIRST_CORRECTOR = replace(CORRECTOR, max_iterations=15)
"""The corrector of a branch's first orbit, which has no step to shorten instead."""
