"""The thresholds by which limit sets are recognised, tested and captured, each with its reason.

A *probe* is a start near a set, which is followed to see whether it stays or comes back. A
*distance* is the largest difference in any state, as a share of the set's extent in that state. A
set's *tolerance* is the distance below which a point counts as lying on the set.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class IdentityCriteria:
    """When two trajectories have ended on the same limit set."""

    equilibrium_margin: float = 1e-6
    """Two stable equilibria are the same if they agree to this share of each state's size.

    Newton's method finds far more digits than that.
    """
    equilibrium_roundings: float = 2e3
    """The margin between stable equilibria is at least this many units in the last place.

    This matters in float32, which does not have six reliable digits.
    """
    equilibrium_floor: float = 1e-3
    """When equilibria are compared, a state's size is at least this share of the starts' size.

    Otherwise a state near zero would have to agree to within less than its error.
    """
    min_extent_share: float = 0.01
    """An orbit's extent in a state is at least this share of the state's size.

    Otherwise a tiny swing would magnify noise.
    """
    cycle_margin: float = 3
    """A cycle's tolerance, as a multiple of the distance that a scan takes as plainly different."""
    doubled_margin: float = 10
    """A cycle with twice another's period is the same cycle within this many tolerances.

    Right beside a period doubling, two runs can disagree on whether it has happened.
    """
    chord_share: float = 0.6
    """How far a point on a cycle may be from the recorded points, as a share of their spacing.

    On a straight chord it is at most half the spacing. The rest allows for curvature.
    """
    blur_quantile: float = 0.9
    """An aperiodic set's tolerance comes from this quantile of the distances between two stretches.

    Both stretches are of one trajectory. The largest distance would reflect one rare excursion.
    """
    blur_margin: float = 1.5
    """An aperiodic set's tolerance is this many times the distance at `blur_quantile`."""
    sparse_neighbours: int = 4
    """Where an aperiodic set's points are sparse, each covers as far as this many neighbours.

    The fast passages of the set, which leave few points, are then covered too.
    """
    max_sparse_blur: float = 0.05
    """No point of an aperiodic set covers farther than this because its neighbours are sparse.

    Otherwise a lone point could cover another attractor.
    """
    share_on_set: float = 0.35
    """An aperiodic trajectory belongs to a set if this share of its returns lie on the set.

    The share is low because the recorded path may not have visited much of the set.
    """
    probe_share_quantile: float = 0.1
    """The quantile of an attractor's own probes' shares on it that is taken as usual for it."""
    probe_share_margin: float = 0.15
    """After its test, an attractor asks of a trajectory the usual share of returns, less this.

    Neighbouring attractors can share much of their ground, so `share_on_set` may be too lenient.
    """
    clear_share_on_set: float = 0.7
    """The share of a trajectory's points that must lie on a set if position is the only evidence.

    That is so for a trajectory whose own regime is undecided.
    """
    same_set_share: float = 0.8
    """Two aperiodic attractors are the same if this share of either lies on the other.

    It is high because mirror images can share a slow passage.
    """
    overlap_share: float = 0.2
    """A chaotic set is a transient if this share of a thin aperiodic attractor lies on it."""
    inside_share: float = 0.9
    """One set lies inside another if this share of its points lie on the other."""
    weaker_chaos: float = 0.5
    """Motion with under this share of a chaotic set's exponent may be on another attractor.

    Such a thin attractor can lie inside the set, as in a periodic window.
    """
    heteroclinic_distance: float = 0.1
    """A trajectory that goes round saddles belongs to a heteroclinic cycle if it ends this near."""


@dataclass(frozen=True)
class AttractionCriteria:
    """When a limit set attracts."""

    probes: int = 16
    """The number of probes that start at each distance from an equilibrium or a cycle."""
    error_multiple: float = 2
    """An exponent has a definite sign if it exceeds this many times its 95% error."""
    min_instability: float = 1e-3
    """The e-folds per return by which an orbit must repel to be unstable by its exponents alone."""
    close_distance: float = 8
    """Where the exponents do not decide, probes start this many tolerances from the set.

    They must start plainly off the set, or staying put would pass for coming back.
    """
    min_return_share: float = 0.5
    """The share of the close probes that must come back for a set to attract.

    The others may be undecided. For an equilibrium or a cycle, none may go elsewhere.
    """
    unclear_share: float = 0.85
    """If this share come back to a cycle and another probe does not, the cycle stays undecided.

    No saddle or neutral cycle keeps so many. Right beside a bifurcation, a probe that is still on
    its way can pass for a cycle of its own.
    """
    one_sided_distance: float = 1e-4
    """The relative distance of probes from a start that reached an equilibrium.

    An equilibrium that repels on one side still attracts if all of these probes reach it.
    """
    near_distance: float = 1e-5
    """How far the near probes start from an aperiodic set.

    They are practically on the set, so one that leaves shows the set to be a transient.
    """
    near_probes: int = 32
    """The number of near probes of an aperiodic set."""
    near_returns: int = 3000
    """The number of returns for which each near probe runs.

    Together, the near probes expose a transient that lasts some 30,000 returns.
    """
    near_steps: tuple[int, int] = (30_000, 150_000)
    """The least and the most steps that a near probe takes, whatever `near_returns` asks for."""
    visit_rows: int = 8
    """The number of successive samples of a probe that are judged together as one visit."""
    visit_share: float = 0.75
    """A probe is back on an aperiodic set if this share of a visit's samples lie on the set."""
    final_rows: int = 32
    """The number of a near probe's last samples that show whether it has stayed on the set."""
    min_staying_share: float = 0.7
    """The share of near probes that must be seen to stay for an aperiodic set to attract.

    The others may be undecided or have failed, but none may go elsewhere.
    """
    neutral_distance: float = 4
    """To tell an attractor from one of a family of sets, probes start this many tolerances away.

    A probe is still near the set within this many times the distance at which it started.
    """
    max_lingering_share: float = 0.3
    """A set is one of a family if over this share of the probes that stay near do not come back."""
    max_failures: int = 6
    """After this many sets that do not attract, a new orbit is tested only if it seems to contract.

    In a conservative model every start has an orbit of its own, and testing them would never end.
    """
    min_contraction: float = 1e-3
    """An orbit contracts if volumes shrink at this share of its largest exponent's size."""
    conservative_share: float = 0.05
    """An exponent or a divergence may be zero if it is under this share of a chaotic exponent."""
    max_aperiodic_sets: int = 24
    """The most aperiodic sets that do not attract which are recorded in one case.

    Motion that keeps finding new ground after that is left undecided.
    """


@dataclass(frozen=True)
class CaptureCriteria:
    """How wide a capture set may be, and how long a member must stay in it.

    None of this decides what attracts.
    """

    margin: float = 2 / 3
    """How far a capture set reaches, as a share of the distance from which all probes came back."""
    distances_per_round: int = 3
    """The number of distances, each half the last, from which probes are run in one batch."""
    unchecked_width: float = 1 / 16
    """The widest capture set that is tried where the field gives no better bound."""
    nonlinearity: float = 0.5
    """The relative error to which the field must match its approximation in a capture set.

    That is its linearisation near an equilibrium, and the flow on the cycle near a cycle.
    """
    min_cover: float = 0.9
    """An aperiodic set's cells must be large enough to hold this share of a trajectory on it.

    The cells are those that another stretch of the trajectory has visited.
    """
    dwell_returns: int = 16
    """The number of returns for which a member must stay in an aperiodic set's cells."""
    dwell_margin: float = 4
    """The factor of safety on the usual dwell time, where a basin's boundary cuts the cells.

    That time is kept if it is over this many times the stay of every probe that then leaves.
    """
    longer_dwells: tuple[int, int] = (8, 32)
    """The multiples of the dwell time to try where probes leave later than that."""
    edge_probes: int = 128
    """The number of probes from the cells' edge that show whether a boundary cuts through them."""
    edge_time_share: float = 0.25
    """The probes from the edge of an aperiodic set run for this share of the near probes' steps."""
    heteroclinic_dwell: float = 200
    """The number of time scales for which a member must stay beside a heteroclinic cycle.

    By then a trajectory that only passes by has long left the saddles.
    """
    far_factor: float = 3
    """A member is *far out* if some state is this many times beyond all starts and known sets."""
    pause_factor: float = 10
    """In a long transient, a member is paused at this many times beyond all starts and known sets.

    It is followed from there, while its escape is still cheap to show.
    """
    far_escapes: int = 32
    """Once this many far members escaped and none came back, the others are taken to escape too."""
    stiff_share: float = 0.02
    """A model is too stiff for its solver if over this share of followed starts cannot finish."""
    costly_cycle_steps: int = 10_000
    """In a model that is too stiff, a cycle that takes this many steps gets no capture set.

    Its probes would cost more than they save.
    """
    crawl_factor: float = 100
    """A mean step of this many time scales means a crawl toward a degenerate equilibrium.

    The solver's errors can carry such a trajectory across the equilibrium.
    """


@dataclass(frozen=True)
class PilotCriteria:
    """How pilot runs choose the steps and the tolerance for a large round of capture."""

    least_members: int = 32_768
    """In a smaller round, the pilot's runs would use up what they save."""
    size: int = 4096
    """The number of starts that choose the tolerance."""
    size_for_steps: int = 256
    """The number of starts that tell how many steps most starts need."""
    few_left: float = 0.02
    """To run this share of the starts twice costs less than a further pilot."""
    least_captured_later: float = 0.5
    """More steps must capture over this share of the starts that were left.

    Otherwise most of those steps would be spent on starts that go to a set not yet known.
    """
    slacks: tuple[float, ...] = (1000, 30)
    """The multiples of the tolerance that are tried, loosest first."""
    tight_slack: float = 1e-4
    """The multiple of the tolerance for a start with a long chaotic transient. The default becomes
    1e-12, and rounding would soon spoil a tighter one."""
    tight_step_ratio: int = 4
    """At that tolerance, a solver of order eight takes up to this many times the steps."""
    relaxing_time: float = 2
    """That tolerance relaxes to the map's own over this many of the longest trusted transients.

    With half of that, some fractal maps have a tenth more wrong labels than at a constant one.
    """
    sensitive_share: float = 0.02
    """If the tight tolerance changes this share of the pilot's labels, the user is warned. A good
    part of them would change again at a tolerance tighter still."""
    relaxing_step_ratio: int = 3
    """A run that begins at that tolerance and then relaxes may take this many times the steps."""
    trusted_share: float = 0.85
    """A transient is trusted up to this share of the shortest one that went wrong in the pilot."""


@dataclass(frozen=True)
class RoughCriteria:
    """When a grid is first labelled by rough runs, and how those labels are checked."""

    least_starts: int = 32_768
    """In a smaller map, the pilot and the audit would use up what rough runs save."""
    methods: tuple[tuple[str, float], ...] = (
        ("Tsit5", 1e-3),
        ("Dopri8", 1e-3),
        ("Dopri8", 1e-4),
        ("Dopri8", 1e-5),
    )
    """The solvers and relative tolerances that are tried, in turn. Float32 allows no tighter one.

    Dopri8 gets about as few labels wrong as Tsit5 does at a tenth of its tolerance, in less time.
    """
    dwell_shares: tuple[float, ...] = (1 / 8, 1 / 2)
    """The shares of an aperiodic set's dwell time that are tried, in turn. Most of a start's steps
    would otherwise be spent in waiting on the set."""
    dwell_margin: float = 2
    """The pilot must get no further label wrong with a dwell time this many times shorter still."""
    first_step: float = 0.5
    """The length of the first step, in the flow's time scales. Step control soon corrects it."""
    step_ratio: int = 2
    """A rough run may take this many times the steps of an exact one, as its order may be low."""
    patience: int = 4
    """A start that runs again may take this many times the usual steps, as it is a slow one."""
    bound_factor: float = 1e3
    """A run is given up at this many times the extent of all starts and known sets."""
    pilot_size: int = 2048
    """The number of starts in the pilot."""
    most_wrong_in_pilot: float = 0.0005
    """The share of the pilot that rough runs may get wrong, which is one start. That should lie
    on a boundary, and be corrected. With more, a thin part of a basin could be lost."""
    least_captured: float = 0.3
    """Rough runs must capture this share of the pilot, or they would not pay."""
    slow_share: float = 0.01
    """This share of the starts, those that took the most steps, run again exactly."""
    most_doubtful: float = 0.6
    """If more than this share of the starts would run again, no rough label is trusted."""
    most_rounds: int = 24
    """The most rounds in which corrections may spread from a start to its neighbours."""
    audit_size: int = 3000
    """If so many starts all agree, then with 95% confidence under 0.1% of the others are wrong."""
    audit_draws: int = 8
    """The audit draws this many times its size, since it passes over starts that ran exactly."""


IDENTITY = IdentityCriteria()
ATTRACTION = AttractionCriteria()
CAPTURE = CaptureCriteria()
PILOT = PilotCriteria()
ROUGH = RoughCriteria()
