"""Ways to move a run ahead more quickly than by watching every step.

No verdict rests on a skip. It only chooses where the next window starts.
"""

import numpy as np

from ..._program.base import Batch
from ..._program.delays import past
from ..._program.jumps.state import CARRIED
from ..._program.member_arrays import MemberArrays
from ..._program.start import flag_blow_ups, set_end_time
from .criteria import EXTINCTION
from .markers import Oscillations
from .run import NO_LIMIT, Run, step_limit

_SOLVER_STATE = ("t", "h", "depth", "steps", "crawls", "switched", "stiff")
"""What a member takes along from one kernel to the other, beside its states."""


def fast_forward(
    run: Run,
    members: np.ndarray,
    span: np.ndarray | float,
    steps: int = NO_LIMIT,
    maxima: np.ndarray | float = np.inf,
) -> np.ndarray:
    """Integrate with no events and no tangent vectors, and then choose sizes and markers.

    A member stops after `span` of time, after this many `steps`, or once one of its states has had
    this many `maxima`. Returns, for each member, the most maxima that one of its states has had.
    """
    batch = _count_oscillations(run, members, span, steps, np.minimum(maxima, NO_LIMIT))
    ahead = batch.state
    if run.field.delays:
        run.batch.outputs["past"][members] = batch.outputs["past"]
        run.state["y"][members] = 0  # The vectors' past is gone, so they must set out again.
    for name in ("y", "f"):
        run.state[name][members, : run.n_states] = ahead[name]
    landmarks_before = run.landmarks(members)
    for name in (*_carried(run), "status"):
        run.state[name][members] = ahead[name]
    run.state["stale"][members] = True
    run.tangents_since[members] = ahead["t"]
    flag_blow_ups(run.batch, run.field, run.sizes.size)
    run.sizes.include(members, ahead["low"], ahead["high"])
    _adapt_to(run, members, ahead, landmarks_before)
    return ahead["n_maxima"].max(axis=1)


def preview(run: Run, members: np.ndarray, span: float, steps: int, maxima: int) -> None:
    """Choose sizes and markers as `fast_forward` would, but leave the members where they are."""
    counted = _count_oscillations(run, members, span, steps, maxima).state
    _adapt_to(run, members, counted, run.landmarks(members))


def _carried(run: Run) -> tuple[str, ...]:
    if run.field.delays:
        return (*_SOLVER_STATE, *past.CARRIED)
    return (*_SOLVER_STATE, *CARRIED) if run.field.has_jumps else _SOLVER_STATE


def _count_oscillations(
    run: Run, members: np.ndarray, span: np.ndarray | float, steps: int, maxima: np.ndarray | int
) -> Batch:
    """Run copies of these members under the `OscillationCounter`, and return those."""
    program, kernel = run.setup.compile_fast_forward()
    batch = Batch.allocate(program, len(members), run.setup.output_rows)
    if run.field.delays:
        batch.outputs["past"][:] = run.batch.outputs["past"][members]
    state = batch.state
    given = batch.given
    for name in _carried(run):
        state[name][:] = run.state[name][members]
    for name in given.keys() & run.given.keys():
        given[name][:] = run.given[name][members]
    y = run.y(members)
    for name in ("y", "low", "high"):
        state[name][:] = y
    state["sharpness"][:] = np.inf
    state["stale"][:] = True
    given["enough_maxima"][:] = maxima
    given["enough_steps"][:] = step_limit(state["steps"], steps)

    everyone = np.arange(len(members))
    set_end_time(batch, run.field, everyone, state["t"] + span, run.setup.accuracy.max_dt)
    run.worker.run(kernel, batch, everyone)
    return batch


def _adapt_to(run: Run, members: np.ndarray, counted: MemberArrays, landmarks: np.ndarray) -> None:
    """Choose sizes and markers from the last state of an `OscillationCounter`.

    `landmarks` are the counts of those when it set out.
    """
    n_landmarks = counted.get("landmarks", landmarks) - landmarks
    oscillations = Oscillations(
        counted["low"], counted["high"], counted["n_maxima"], counted["sharpness"], n_landmarks
    )
    # A count does not show whether an oscillation is steady, so no size may shrink.
    run.adapt(members, oscillations, is_steady=np.zeros(oscillations.low.shape, bool))


def skip_to_returns(run: Run, members: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Move each member to its row of time and state in `targets`, and return those that moved.

    A member stays where it is if its row has a NaN.
    """
    t = targets[:, 0]
    y = targets[:, 1:]
    # A very rare population is held multiplied by a power of two. If the power at the target were
    # not the present one, the population would be out by a vast factor.
    is_deep_now = run.state["depth"][members] > 0
    may_be_deep_there = run.scales.positive & (y > 0) & (y < run.deep.ceiling)
    can_move = np.isfinite(targets).all(axis=1) & ~(is_deep_now | may_be_deep_there).any(axis=1)

    moved = members[can_move]
    run.state["t"][moved] = t[can_move]
    run.state["y"][moved, : run.n_states] = y[can_move]
    run.state["stale"][moved] = True
    return moved


def skip_slow_declines(run: Run, members: np.ndarray, is_fading: np.ndarray) -> None:
    """Make the populations that are marked in `is_fading[member, state]` very rare at once.

    Whether they go on falling from there is left for the next window to show.
    """
    rows, states = np.nonzero(is_fading)
    largest = run.sizes[members].largest[rows, states]
    run.state["y"][members[rows], states] = EXTINCTION.skipped_to * largest
    run.state["stale"][members[rows]] = True
