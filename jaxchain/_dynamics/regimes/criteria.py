"""The thresholds of the rules that name a regime, each with its reason.

No threshold has units. Distances are shares of a state's own range or size, times are counted in
returns, and growth is counted in e-folds, the natural logarithm of a factor.

- A *window* is one stretch of a member's run.
- A *return* is the state once in each oscillation: see `markers`.
- A state's *swing* is its range from peak to trough in its latest few oscillations.
- The *resolution* is the relative distance below which two states count as the same.
- *Neighbours* are trajectories that start infinitely close, as the tangent vectors follow them.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ResolutionCriteria:
    """How finely a run at one tolerance can tell motions apart."""

    rtol_multiple: float = 100
    """The resolution is this many times `rtol`, because the errors of steps add up over a cycle."""
    finest: float = 1e-8
    """The least resolution. Returns are not located more exactly than this, at any tolerance."""
    coarsest: float = 1e-3
    """The greatest resolution. With a larger one, real motion would pass for noise."""
    distinct_share: float = 1 / 3
    """Two states are plainly different if they are this share of the resolution's square root
    apart. On a logarithmic scale that is about halfway from the resolution to 1."""
    constant_resolutions: float = 3
    """A state is constant if its range is within this many resolutions of its size."""
    noise_share: float = 0.05
    """The share of a state's size that is added to its swing to give the unit in which returns
    are compared. The solver's errors go with the size, however small the swing is."""
    dip_e_folds: float = 100
    """Two dips of a population count as a whole swing apart if their depths differ by this many
    e-folds, though both look like zero."""
    sharp_maximum: float = 1e-3
    """A maximum has a definite time if the step that holds it changes the state by this share. A
    maximum on a plateau has none, and would give returns that scatter."""
    plateau_share: float = 1e-7
    """Maxima lie on a plateau if a step that holds one changes the state by less than this share of
    its range. Rounding then decides their times, so returns are taken halfway up instead."""
    turning_range: float = 5
    """An angle with no maxima is rotating if it covers more than this many radians. That is a
    little less than 2π, as the steps need not end at the point where the angle wraps round."""
    steady_peaks: int = 4
    """A window must hold this many maxima and minima of a state, to show whether that state
    oscillates steadily."""
    steady_swing: float = 0.5
    """A state oscillates steadily if its swing is this share of its range in the whole window."""
    resize_factor: float = 8
    """A state's typical size is changed only by this factor or more, because each change disturbs
    the lengths of the tangent vectors."""


@dataclass(frozen=True)
class RestCriteria:
    """When a trajectory has come to rest at an equilibrium."""

    near: float = 0.03
    """A trajectory must be within this share of each state's range of the equilibrium. From
    farther away it may yet go elsewhere."""
    longest_first_step: float = 0.15
    """Newton's method is run only if its first step is shorter than this share of each state's
    range. That saves the work for the many members that are far from any equilibrium."""
    longest_forced_step: float = 0.01
    """The same limit under forcing, where only a trajectory that has arrived counts as at rest."""
    arrived_resolutions: float = 10
    """Within this many resolutions of an equilibrium, no further evidence of approach is needed."""
    least_decay: float = 0.05
    """The e-folds by which the slowest mode must shrink in a window for its rate to be measured."""
    rate_mismatch: float = 0.25
    """The share by which the measured rate of approach may differ from the leading eigenvalue. A
    trajectory that only passes by is much farther off."""
    least_power: float = 0.3
    """With a zero eigenvalue the distance falls like 1/t^k, and k must be above this. It is 1 at a
    double root, and 1/2 at a triple one."""
    greatest_power: float = 3.0
    """The k in an approach like 1/t^k must be below this. A quicker fall is no such approach."""
    least_time_ratio: float = 1.01
    """A power of time is measured only in a window that lengthens the run by this factor. Over a
    shorter one it would be the quotient of two logarithms that are all but zero."""
    nonlinear_share: float = 0.2
    """A dying population's rate must be linear in the distance from the equilibrium, but for this
    share. Otherwise the Jacobian does not say how its decline goes on."""
    no_linear_part: float = 1e-6
    """A dying population has no linear decay if the linear part of its rate is below this share.
    It must then fall like a power of time."""
    supply_margin: float = 2
    """A rare population is supplied from outside, and cannot die out, if it grows this many times
    faster than the sizes of the rare populations explain."""
    phases: int = 16
    """The number of times in a forcing period at which the field is evaluated."""
    iterations: int = 60
    """The most steps of Newton's method. Toward a multiple root, each gains only about one bit."""
    max_distance: float = 2
    """Newton's method is given up once it is this many of a state's ranges from the trajectory."""
    residual: float = 1e-9
    """The residual that Newton's method must reach, as a share of each state's range."""
    far_ranges: float = 4
    """For a state that stays far from zero, distances are measured against this many times the
    range that it has covered. Against its whole size, any motion would look small."""


@dataclass(frozen=True)
class ExtinctionCriteria:
    """When a population dies out while the others go on oscillating."""

    rare: float = 1e-7
    """Below this share of its own largest size, a falling population is taken to have no effect
    on the others."""
    rare_in_chaos: float = 1e-14
    """The share of its largest size that a population must stay below to die out beside chaos or a
    torus. In chaos a rare population's logarithm is a random walk, which can come back from far."""
    returns_for_quarters: int = 8
    """With this many returns, a decline is judged by the highest return in each quarter of them.
    With fewer, each return must be lower than the one before."""
    keeps_falling: float = 0.6
    """Beside a cycle, each fall of a dying population's logarithm must be this share of the one
    before. A population that levels off at a low size is not dying."""
    straightness: float = 0.93
    """A population falls like 1/t if its inverse rises along a straight line: the least slope of
    that line must be this share of the greatest."""
    least_fading: float = 1.3
    """A population that falls like 1/t must have fallen by this factor in the window. Over a
    shorter fall, any smooth decline looks straight."""
    suggestive_fading: float = 1.05
    """A population that has fallen like 1/t by this factor may be dying out, so its member is given
    no short windows."""
    faded: float = 0.03
    """The rest of a fall like 1/t is skipped once the population is below this share of its
    largest size."""
    skipped_to: float = 1e-9
    """The share of its largest size to which a population is set when its slow fall is skipped.
    It counts as extinct only if it goes on falling from there."""


@dataclass(frozen=True)
class CycleCriteria:
    """When returns repeat."""

    neutral_drift: float = 0.2
    """The resolutions by which returns may drift in each cycle and still repeat. A neutral cycle
    moves with the solver's error."""
    closing_ratio: float = 0.7
    """Returns converge if they move less than this share of what they moved in the stretch of
    equal length before."""
    most_separation: float = 2
    """The e-folds by which neighbours may separate while returns converge or scatter. In chaos
    returns can close in by chance, or keep to thin bands, but neighbours separate by more."""
    scatter_repeats: int = 8
    """The repeats that are needed to tell returns that scatter about one point from returns that
    drift."""
    scatter_spread: float = 4
    """Returns scatter about one point if their spread over all repeats is less than this many times
    their move from one repeat to the next."""
    scatter_resolutions: float = 5
    """The resolutions over which a cycle's returns may scatter, while more windows can follow."""
    scatter_resolutions_at_last: float = 100
    """The resolutions over which a cycle's returns may scatter in the last window of a run."""
    size_over_error: float = 30
    """A cycle must be this many times larger than its error, or it could be a spiral into an
    equilibrium."""
    shorter_over_error: float = 10
    """Every shorter period must miss by this many times the cycle's error, or that period could be
    the true one."""
    period_agreement: float = 10
    """The last two periods must agree within this many times the relative distance that counts as
    plainly different."""
    leaving_growth: float = 0.1
    """A cycle is unstable if neighbours separate by this many e-folds in its last two periods, and
    were separating before that too."""
    drifting_spread: float = 1.5
    """Returns drift one way if their spread over all repeats is this many times their last move."""
    unseen_margin: float = 10
    """Returns that drift are no cycle if they circle a stable focus whose damping is less than
    this many times their drift. The focus could be drawing the orbit in, too slowly to see."""
    unseen_shrinkage: float = 0.01
    """Returns are examined for such a focus, whether or not they drift, if volumes shrink by fewer
    e-folds than this across them all. A stronger focus would show in the returns."""
    merging_ratios: tuple[float, float] = (0.7, 1.4)
    """The two halves of a doubled cycle are merging if their gap shrinks at a steady pace: the
    ratio of what it loses in one stretch and in the stretch before lies between these."""
    parting_share: float = 1e-3
    """The halves are parting if their gap grows at such a pace, and by this share of itself in one
    stretch. A gap that has all but reached its final size grows by less."""
    growing_moves: float = 1.1
    """A cycle is being left if the move from one repeat to the next grows by this factor."""
    proven_repeats: int = 4
    """The repeats that prove a cycle. Chaos can land beside an unstable cycle, and follow it two
    or three times."""
    long_overlap: int = 4
    """The number of returns that must repeat, for a cycle that is too long to be seen twice."""
    solver_noise: float = 0.02
    """A change of fewer resolutions than this may be the solver's noise. It shows neither that a
    cycle is being left, nor that its halves are merging."""


@dataclass(frozen=True)
class PlainMapCriteria:
    """When a map's regime is beyond doubt. These are stricter than the usual rules."""

    remaining: float = 1e-4
    """The resolutions by which a member may still be off its cycle."""
    roundings: float = 16
    """It may be off by this many units in the last place, if that is more."""
    least_decay: float = 3
    """The e-folds by which neighbours must close in, over the later half of the window."""
    least_growth: float = 25
    """In chaos they must separate by this many e-folds, which no shear gives."""
    least_quarter: float = 0.1
    """Each quarter of the window must have this share of that, so the chaos has not ended."""


@dataclass(frozen=True)
class ExtrapolationCriteria:
    """When returns converge so regularly that a member may skip to their limit."""

    close: float = 1e-2
    """Consecutive cycles must agree to this share of the swing, or the motion is not yet near a
    cycle."""
    stride_shares: tuple[float, float] = (1, 0.25)
    """The shares of the window over which four evenly spaced returns are compared, tried in turn.
    Long moves stand out from the noise, and short ones are more nearly geometric."""
    most_skips: int = 8
    """The most skips between two full windows. One skip covers only part of the way while the
    convergence is not yet linear."""
    returns_between: tuple[int, int] = (32, 96)
    """The least and the most returns that are compared from one skip to the next."""
    cycles_between: int = 8
    """Within those limits, they cover this many cycles. That is enough to prove a cycle."""
    e_folds_between: float = 1
    """Within those limits, they cover this many e-folds of the convergence. A slower one needs
    more returns to stand out from the noise."""
    settling_returns: int = 4
    """The returns before those, in which the quick modes die away."""
    least_cosine: float = 0.995
    """The least cosine of the angle between the returns' successive moves. They are in line only
    when a single slow mode is left."""
    least_ratio: float = 0.2
    """Each move of the returns must be this share of the one before. Quicker convergence needs no
    help."""
    ratio_agreement: float = 0.3
    """Two estimates of the ratio r of successive moves must agree to this share of 1 - r, because
    the limit depends on 1/(1 - r)."""
    longest_skip: float = 0.05
    """The longest skip, as a share of each state's range. It rests on a linear approximation."""
    most_remaining: float = 1e-3
    """After a skip, a cycle is believed only if its drift, at the known rate of convergence, has
    less than this share of the cycle's size left to go."""
    most_separation: float = 0.3
    """The e-folds by which neighbours may separate over the returns that are compared. With more,
    the returns are not converging but shearing, as on neutral orbits."""


@dataclass(frozen=True)
class ChaosCriteria:
    """When motion that does not repeat is chaotic."""

    least_returns: int = 24
    """The returns that a window needs to be examined for chaos. With fewer, its quarters are too
    short to compare."""
    mature_returns: int = 128
    """Chaos is believed only in a window that is planned for this many returns, because short
    transients look like it."""
    mature_steps: int = 6_000
    """Chaos is believed only after this many steps of the solver, at `mature_rtol`."""
    mature_rtol: float = 1e-9
    """The tolerance at which `mature_steps` is counted. A tighter one shortens the steps, and so
    more of them are asked for."""
    tangent_error: float = 1000
    """A bound on a tangent vector's error, in units of `rtol`. Once the vector has shrunk to that,
    as it can after a stiff jump, its growth proves nothing."""
    least_mature_share: float = 0.8
    """At any tolerance, at least this share of `mature_steps` is asked for."""
    lone_copies: int = 16
    """A model that runs on its own fills the kernel's idle lanes with this many copies."""
    lone_steps: int = 400_000
    """Each copy of a lone model that looks chaotic runs on for this many steps. Together the copies
    expose a transient that lasts two million."""
    suggestive_growth: float = 1.4
    """A member looks chaotic, which is no verdict yet, if neighbours separate by this many e-folds
    from the first quarter of its returns to the last."""
    least_growth: float = 13
    """The e-folds by which neighbours must separate in a chaotic window. Shear and passing saddles
    can give several without chaos."""
    exponent_over_error: float = 1.5
    """The leading exponent must be this many times its 95% error to count as positive."""
    sustained_throughout: float = 0.3
    """From each quarter of the returns to the next, neighbours must separate at this share of the
    leading exponent. Otherwise one burst, which may be over, could account for it."""
    sustained_at_end: float = 0.2
    """Into the last eighth of the returns, neighbours must still separate at this share of the
    leading exponent."""
    last_sustained_throughout: float = 0.2
    """In a run's last window, neighbours must separate at this share of the leading exponent on
    average after the first quarter. A lull is no reason for doubt when no more run can follow."""
    last_sustained_at_end: float = 0.05
    """In a run's last window, neighbours must separate at this share of the leading exponent on
    average in the latest part of it."""
    spread_change: float = 2
    """Motion is not stationary if the spread of its returns changes by this factor from one half
    of them to the other."""
    long_window: float = 3
    """A window that had this many times the returns that are kept is also judged as a whole."""
    drift_share: float = 0.9
    """A long window is not stationary if a state ends this share of its range from where it
    began."""
    slack: float = 100
    """A member that looks chaotic runs at this multiple of the tolerance, which is quicker. No
    tolerance would follow a chaotic orbit for long."""


@dataclass(frozen=True)
class TorusCriteria:
    """When motion that does not repeat is quasiperiodic."""

    least_returns: int = 96
    """Weighted Birkhoff averages need about this many returns to converge."""
    usual_returns: int = 256
    """While more windows can follow, a torus needs this many returns, in which a long cycle can
    show itself."""
    least_spread: float = 10
    """A state is evidence for a torus only if its returns spread over this many times the distance
    that is plainly different. The averages of a narrower one would measure noise."""
    shear: float = 2
    """Neighbours on a torus may separate in proportion to time. After a time t, that reads as an
    exponent of up to this number divided by t."""
    most_growth: float = 3
    """The e-folds by which neighbours on a torus may separate across the returns."""
    early_mismatch: float = 2e-5
    """How well the weighted averages over the two halves of the returns must agree, if the returns
    span the whole run. This is relaxed as the run goes on, as less of a transient can be left."""
    greatest_mismatch: float = 3e-3
    """How well the weighted averages over the two halves must agree, however long the run."""
    widest_gap: float = 0.1
    """Returns lie on a curve if, in some state, they leave no gap wider than this share of their
    range. The returns of a long cycle form clumps."""
    most_curves: int = 4
    """A torus may cut the section in up to this many curves, which the returns visit in turn."""
    double_slip_mismatch: float = 0.5
    """On a torus, returns that are twice the best lag apart miss each other by twice as much as at
    that lag. The ratio may differ from 2 by this much."""
    triple_slip_mismatch: float = 1.2
    """On a torus, returns that are three times the best lag apart miss each other by three times
    as much as at that lag. The ratio may differ from 3 by this much."""
    slipping_share: float = 0.85
    """The share of the returns whose misses must grow in proportion to the lag. It is below 1
    because the misses do not where the curve bends sharply."""
    volume_cancels: float = 0.05
    """An orbit keeps volume only if its gains and losses of volume, from return to return, cancel
    to this share of their size."""
    volume_errors: float = 3
    """An orbit keeps volume only if the weighted mean of its changes of volume is within this many
    times the difference between that mean's values in the two halves of the returns."""


@dataclass(frozen=True)
class SpectrumCriteria:
    """How the errors of Lyapunov exponents are estimated."""

    batch_samples: int = 4
    """The length of a batch for overlapping batch means, in 32nds of the window."""
    student: float = 2.2
    """Student's t at 95%, for the ten or so degrees of freedom that overlapping batches of an
    eighth of the window leave."""
    least_walk_share: float = 0.5
    """At least this share of a batch's variance is taken to grow with time, as a random walk's
    does. The share is estimated from few batches, and one that is too low hides the error."""
    solver_share: float = 10
    """Each step is taken to add this many times `rtol` to the error of the logarithmic stretch."""
    fast_stretch: float = 0.05
    """Under a stiff solver, a vector that shrinks by this many e-folds in a mean step may have been
    measured by its rate: see `_program/fast_vectors`."""
    fast_share: float = 0.01
    """An exponent that was measured in that way is taken to be wrong by this share of itself."""
    field_roundings: float = 100
    """At a stiff equilibrium, each equation is taken to hold to this many units in the last place
    of its terms. That is what Newton's method is asked to reach there."""
    converged_share: float = 0.3
    """A cycle's exponents come from its latest repeats alone if their error is below this share of
    the error over all repeats. The earlier repeats are then still converging."""
    bend_margin: float = 3
    """A Floquet exponent's error is this many times the logarithmic stretch's departure from a
    straight line, divided by the time."""
    shear_growth: float = 3
    """On a cycle, a stretch of fewer e-folds than this over the whole run may be only shear."""
    shear_margin: float = 10
    """Shear hardly bends the logarithmic stretch from a straight line. So the margin on that bend
    grows by this many times the ratio of the run's length to the length of the repeats."""
    pair_cancels: float = 0.1
    """Two exponents belong to a complex pair of multipliers if the departures of their stretches
    from straight lines cancel to this share."""
    pair_sign_changes: int = 4
    """Two multipliers are shown to be complex, and not only close, if the departure of a stretch
    from its straight line changes sign this often."""
    unsettled: float = 0.1
    """Early in a run, a cycle goes on if its leading exponent's error is above this many e-folds
    in one period."""
    least_pooled: int = 8
    """With this many runs on one attractor, the scatter of their exponents gives an error."""
    pooled_student: float = 2.4
    """Student's t at 95%, for the seven degrees of freedom of the smallest pool of runs."""
    rounding_share: float = 0.85
    """A map has lost a direction if each iteration shrinks it, beside the leading one, by this
    share of the digits of a float."""
    sum_mismatch: float = 0.01
    """The exponents must add up to the mean divergence within this share of the sum of their
    sizes. Otherwise the user is warned."""


@dataclass(frozen=True)
class EscapeCriteria:
    """When growth that is too slow to reach the bound is unbounded all the same."""

    least_power: float = 0.1
    """A state is growing if its largest size rises at least like this power of the number of steps
    that the run has taken."""
    plain_growth: float = 1.1
    """A state is growing if its largest size rises by this factor in a window, whatever the number
    of steps."""
    windows: int = 3
    """The number of windows in a row in which a state must have grown, for an escape."""
    companion_windows: int = 2
    """A state that has grown in this many windows in a row is taken to go on growing beside the
    one that escapes."""
    current_share: float = 0.5
    """At the end of the window, an escaping state must still be reaching this share of its largest
    size. A burst that has come and gone is no escape."""
    least_growth: float = 3
    """The factor by which a state must have grown in its windows of growth, if that growth has
    taken over the dynamics."""
    unfelt_growth: float = 30
    """The factor by which a state must have grown if its growth has not taken over the dynamics,
    as when a phase is not declared an angle."""
    population_growth: float = 1e6
    """The factor by which a population must have grown if its growth has not taken over the
    dynamics. It is large because the population may only be invading."""
    step_shrinkage: float = 8
    """Growth has taken over the dynamics if the solver's mean step has shrunk by this factor.
    Under a stiff solver, the fastest rate may have grown by it instead."""
    accelerating: float = 1.3
    """Growth whose speed rises by this factor from window to window is not about to level off."""
    not_slowing: float = 0.98
    """Growth keeps its speed if that is above this share of its speed in the window before."""
    easing: float = 0.85
    """Growth toward a level loses the same speed for each unit of growth in every window. Growth
    that loses only this share of what it lost in the window before may never stop."""
    oscillating_share: float = 0.3
    """A growing state oscillates if its swing is this share of its largest size."""
    cancelled: float = 1e-9
    """A divergence below this share of the sizes of its terms is only their rounding."""
    decades: int = 30
    """The field must go on pushing an escaping state outward for this many decades of growth."""
    vanished: float = 1e-6
    """A state below this share of its largest size is taken to be zero as another escapes."""
    feedback: float = 1e3
    """Growth affects another state if, far out, that state's rate is this many times the present
    size of its terms. Likewise, growth is damped if the divergence falls that far below zero."""
    far_out: float = 1e12
    """A state is far out at this multiple of the largest size at the start, or of 1. Its rounding
    can then shake the other states, and the stiff solver can no longer step over that."""
    far_out_when_driven: float = 1e9
    """This takes its place for a state that has grown for several windows, with nothing to hold it
    back. Such growth may press another state against a pole, which rounding then lets it pass."""
    stalled_growth: float = 0.01
    """Growth has stalled if a state that is far out gains less than this share in a window."""
    steady_drift: float = 2
    """A state drifts, and does not oscillate, if it gains what its rate says within this factor."""


@dataclass(frozen=True)
class CreepingCriteria:
    """When a member creeps: it has no cycles to measure, so most of its steps need no watching."""

    most_returns: int = 2
    """A creeping member has no more returns than this in a window."""
    least_steps: int = 3_000
    """A creeping member took this many steps in that window, unless it is growing on and on. With
    fewer steps there is little to save."""
    watched_steps: int = 3_200
    """The steps that are watched at the end of a creeping member's window. They are more than
    `least_steps`, so that the member can be found to creep again."""


@dataclass(frozen=True)
class HeteroclinicCriteria:
    """When a trajectory goes round a cycle of saddles.

    A *signed* state is one that cannot pass zero, but is no population.
    """

    vanishing: float = 1e-150
    """The share of its typical size from which the absolute tolerance of a state that can dip
    toward zero is set. An ordinary tolerance would cut its dips off."""
    underflow: float = 1e-120
    """Below this share of its typical size, a signed state is no longer followed accurately."""
    restored_to: float = 1e-130
    """A signed state starts each window at no less than this share of its largest size, so that
    it can come back if its fall was only a dip."""
    recovered: float = 1e-3
    """A state has recovered from a dip when it passes this share of its largest size."""
    least_decline: float = 0.01
    """A state that declines at under this share of an invader's rate would have seen the invader
    back long before it underflowed itself. So its underflow is no sign of a cycle of saddles."""
    round_steps: int = 12_000
    """The steps in a window that waits for a recovery. A population needs about this many to rise
    through the whole range of numbers."""
    most_rounds: int = 48
    """The most windows that wait for recoveries. They are enough for four rises through the range
    of numbers, at a hundredth of the flow's fastest rate."""
    lifted_to: float = 1e-9
    """The share of their largest sizes to which rare states are lifted, so that one round of the
    saddles is short enough to be recorded."""
    least_returns: int = 8
    """The number of cycles, each longer than the last, that show a slow approach to the saddles."""
    deep: float = 1e-13
    """Below this share of its largest size, a state's dip is so deep that only the saddles'
    eigenvalues decide how it goes on."""


@dataclass(frozen=True)
class StiffnessCriteria:
    """When an undecided member was held back by stiffness."""

    step_times_rate: float = 1.0
    """An explicit solver is limited by stability, and not by accuracy, if its step is this long in
    units of the fastest decay time."""
    steps_per_return: int = 1_000
    """A member that takes this many steps for each return has run out of steps, not of cycles."""


RESOLUTION = ResolutionCriteria()
REST = RestCriteria()
EXTINCTION = ExtinctionCriteria()
CYCLE = CycleCriteria()
PLAIN_MAP = PlainMapCriteria()
EXTRAPOLATION = ExtrapolationCriteria()
CHAOS = ChaosCriteria()
TORUS = TorusCriteria()
SPECTRUM = SpectrumCriteria()
ESCAPE = EscapeCriteria()
CREEPING = CreepingCriteria()
HETEROCLINIC = HeteroclinicCriteria()
STIFFNESS = StiffnessCriteria()
