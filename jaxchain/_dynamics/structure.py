"""What a field tells before anything is integrated.

That is which states cannot pass zero, and whether the flow preserves volume. A model can be any
JAX function, so each property is tested at a sample of points. A state is only made a population
if the form of its equation agrees (`vanishing_rates`).
"""

import dataclasses

import numpy as np

from .._model.field import Field
from .evaluator import Evaluator, evaluator_of
from .units import fastest_rate, with_fallback_sizes
from .vanishing_rates import rate_vanishes_with_state

_SAMPLE_SIZE = 64
"""The number of points at which a property is tested."""

_SAMPLE_SPAN = (0.01, 2)
"""Where the points lie, in sides of the box from its low corner.

They keep off the low side, where a population is zero. They reach past the high side, because
trajectories do.
"""

_TINY_SHARES = (1e-13, 1e-25)
"""Shares of a state's size. In float64 a sum with 1 blurs the first, and loses the second."""

_RATIO_TOLERANCE = 1e-5
"""How closely a rate, over its linear part, must agree at those two shares."""

_RATIO_TOLERANCE_ULPS = 100
"""The least such tolerance, in units in the last place. It takes over in float32."""

_MAX_INEXACT_SHARE = 0.25
"""The share of those ratios that may disagree, as one does where the linear part is near zero."""

_MIN_DEFINED_SHARE = 0.5
"""Slopes must be finite at more than this share of points. The rest may be outside the domain."""

_CANCELLATION_ULPS = 1e4
"""A sum that is this many units in the last place of its terms, or fewer, counts as zero."""

_SAMPLED_TIME_SCALES = 100
"""With no period to go by, times span this many time scales, so that a slow forcing shows."""

_LEAST_RATE = 1e-300  # keeps a division by the rate finite


@dataclasses.dataclass(frozen=True)
class InvariantZeros:
    """Masks of the states that are no populations, but stay zero once they are zero."""

    may_dip: np.ndarray
    """States that stay zero alone, or together with some others. They can come very near zero."""
    keeps_sign: np.ndarray
    """States that stay zero alone. No trajectory can cross that zero."""


def with_invariant_zeros(
    field: Field, engine: str, p: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[Field, InvariantZeros]:
    """Find the states that stay zero once they are zero, though they are not declared positive.

    A trajectory can dip ever so close to such a zero and come back. With an absolute tolerance the
    dip would be cut off or pass zero, and the trajectory would end somewhere false.

    Args:
        field: The model's field.
        engine: The engine that evaluates it.
        p: Rows of parameters, from which the sample takes some.
        low: The lowest start of each state.
        high: The highest start of each state.

    Returns:
        The field, in which each state that keeps its sign and never starts negative has become a
        population, and the masks of the other states that stay zero.
    """
    n = field.n_states
    is_declared = np.array(field.positive)
    # A map or an event can take a state past zero without touching it, and a delayed term through.
    is_free = ~is_declared & ~np.array(field.angles) & ~field.is_set_by_events
    is_free &= not (field.is_map or field.delays)
    if not is_free.any():
        return field, InvariantZeros(may_dip=is_free, keeps_sign=is_free)

    evaluate = evaluator_of(field, engine)
    sizes = with_fallback_sizes(np.maximum(abs(low), abs(high)))
    sample = _FieldSample(evaluate, p, np.where(low < 0, -sizes, 0), sizes)
    stays_zero_alone = sample.stay_zero_alone(is_free)
    if stays_zero_alone.any():
        # Outside the sample a term may set in that pushes the state through zero.
        stays_zero_alone &= rate_vanishes_with_state(field)
    starts_off_zero = (low != 0) | (high != 0)

    is_population = np.zeros(n, bool)
    keeps_sign = np.zeros(n, bool)
    for i in np.flatnonzero(stays_zero_alone & starts_off_zero):
        state = np.arange(n) == i
        if sample.is_exact_near_zero(state):
            is_population[i] = low[i] >= 0
            keeps_sign[i] = low[i] < 0 and sample.is_smooth_at_zero(state)

    may_dip = keeps_sign.copy()
    for group in sample.groups_that_stay_zero(is_free & ~stays_zero_alone):
        may_dip |= group & sample.is_smooth_at_zero(group) & sample.is_exact_near_zero(group)

    promoted = dataclasses.replace(field, positive=tuple((is_declared | is_population).tolist()))
    # A switch may push a state through zero at places that the sample missed.
    has_no_switch = not field.rhs.may_jump
    return promoted, InvariantZeros(may_dip & has_no_switch, keeps_sign & has_no_switch)


def stay_at_zero(
    evaluate: Evaluator, asked: np.ndarray, p: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Tell which of the `asked` populations stay zero once they are, in a sample of `sizes`."""
    return _FieldSample(evaluate, p, 0 * sizes, sizes).stay_zero_alone(asked)


class _FieldSample:
    """Random points in and around a box, at which to see what the field does near zero.

    The points take their parameters from evenly spaced rows of `p`. In every method, `states` is a
    mask of the states that are set to zero, or made tiny, all at once.
    """

    def __init__(
        self, evaluate: Evaluator, p: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        shares = np.random.default_rng(0).uniform(*_SAMPLE_SPAN, (_SAMPLE_SIZE, len(low)))
        rows = np.linspace(0, len(p) - 1, _SAMPLE_SIZE).round().astype(int)
        self.evaluate = evaluate
        self.y = low + shares * (high - low)
        self.p = p[rows]
        self.t = sample_times(evaluate, self.y, self.p)

    def _with_scaled(self, states: np.ndarray, factor: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the field and its Jacobian, with `states` multiplied by `factor`."""
        return self.evaluate(self.t, np.where(states, factor * self.y, self.y), self.p)

    def stay_zero(self, states: np.ndarray) -> np.ndarray:
        """Tell which of `states` have the rate zero when all of them are zero.

        A rate of NaN is no evidence either way, so some point must give a true zero.
        """
        f, _ = self._with_scaled(states, 0)
        moves_somewhere = (abs(f) > 0).any(axis=0)
        rests_somewhere = (f == 0).any(axis=0)
        return states & ~moves_somewhere & rests_somewhere

    def stay_zero_alone(self, among: np.ndarray) -> np.ndarray:
        """Tell which states of the mask `among` stay zero whatever the other states are."""
        n = len(among)
        stays = np.zeros(n, bool)
        for i in np.flatnonzero(among):
            stays[i] = self.stay_zero(np.arange(n) == i)[i]
        return stays

    def groups_that_stay_zero(self, among: np.ndarray) -> list[np.ndarray]:
        """Return masks of the largest groups of states that stay zero together.

        In the Lorenz system, x and y are such a group. Each group leaves out some state, because
        the whole origin is only an equilibrium.
        """
        n = len(among)
        distinct = {}
        for left_out in range(n):
            group = self._largest_group_within(among & (np.arange(n) != left_out))
            distinct[group.tobytes()] = group
        return [group for group in distinct.values() if group.any()]

    def _largest_group_within(self, states: np.ndarray) -> np.ndarray:
        """Drop the states that leave zero, until all that remain stay zero together."""
        while states.any():
            staying = self.stay_zero(states)
            if (staying == states).all():
                break
            states = staying
        return states

    def is_smooth_at_zero(self, states: np.ndarray) -> bool:
        """Tell whether the slopes of `states` by each other are finite at zero.

        With an infinite slope, as under a square root, zero is reached in a finite time.
        """
        _, jacobian = self._with_scaled(states, 0)
        is_finite = np.isfinite(jacobian[:, states][:, :, states]).all(axis=(1, 2))
        return bool(is_finite.mean() > _MIN_DEFINED_SHARE)

    def is_exact_near_zero(self, states: np.ndarray) -> bool:
        """Tell whether the rates of `states` keep their digits when those states are tiny.

        The rate `exp(x) - 1` does not, so no integrator could follow its dip. Near zero, a rate
        over its linear part `J·y` tends to a constant. Rounding shows as a change in that ratio.
        """
        ratios = []
        for share in _TINY_SHARES:
            f, jacobian = self._with_scaled(states, share)
            with np.errstate(all="ignore"):
                tiny_states = states * share * self.y
                linear_part = (jacobian * tiny_states[:, None]).sum(axis=2)
                ratios.append((f / linear_part)[:, states])
        eps = np.finfo(self.evaluate.program.state["f"].dtype).eps
        tolerance = max(_RATIO_TOLERANCE, _RATIO_TOLERANCE_ULPS * eps)
        disagrees = abs(ratios[0] - ratios[1]) > tolerance
        return bool(disagrees.mean() < _MAX_INEXACT_SHARE)


def sample_times(evaluate: Evaluator, y: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Draw a time for each point, within the forcing's period or else within many time scales."""
    _, jacobian = evaluate(0.0, y, p)
    rate = fastest_rate(jacobian)
    span = np.where(rate > 0, _SAMPLED_TIME_SCALES / rate.clip(_LEAST_RATE), 1)
    period = evaluate.period(y, p)
    return np.random.default_rng(0).random(len(y)) * np.where(period > 0, period, span)


def preserves_volume(
    field: Field, evaluate: Evaluator, t: np.ndarray, y: np.ndarray, p: np.ndarray
) -> np.ndarray:
    """Tell for each row of parameters whether the divergence is zero at all of its points.

    By Liouville's theorem such a flow preserves volume, and so it has no attractor.

    Friction can hide from the divergence: in a switch, or in a steep function whose slope rounds
    to zero almost everywhere. So a field with a switch or an event is never taken to preserve
    volume. Nor is one in which a state's rate depends on that state with no slope to show for it.

    Args:
        field: The model's field.
        evaluate: Its evaluator.
        t: The times, as `[row, point]`.
        y: The points, as `[row, point, state]`.
        p: The parameters, as `[row, parameter]`.
    """
    n_rows, n_points, n = y.shape
    if (field.next_state or field.rhs).may_jump or field.events or field.delays:
        return np.zeros(n_rows, bool)

    _, jacobian = evaluate(t.ravel(), y.reshape(-1, n), p.repeat(n_points, axis=0))
    if field.is_map:
        with np.errstate(all="ignore"):
            volume_ratio = abs(np.linalg.det(jacobian + np.eye(n))).reshape(n_rows, n_points)
        return (abs(volume_ratio - 1) < _CANCELLATION_ULPS * np.finfo(field.dtype).eps).all(axis=1)
    diagonal = np.einsum("mii->mi", jacobian).reshape(n_rows, n_points, n)
    is_defined = np.isfinite(diagonal).all(axis=2)
    diagonal = np.where(is_defined[:, :, None], diagonal, 0)

    # An entry that is small at one point may itself be a difference of larger terms. The median
    # over the points stands for the size of those.
    term_size = abs(diagonal).sum(axis=2)
    term_size = np.maximum(term_size, np.median(term_size, axis=1, keepdims=True))
    rounding = _CANCELLATION_ULPS * np.finfo(field.dtype).eps * term_size
    has_no_divergence = (abs(diagonal.sum(axis=2)) <= rounding).all(axis=1)
    preserves = has_no_divergence & (is_defined.mean(axis=1) > _MIN_DEFINED_SHARE)

    if field.rhs.may_saturate:
        for row in np.flatnonzero(preserves):
            depends_on_itself = _depends_on_itself(evaluate, t[row, 0], y[row, 0], p[row])
            shows_no_slope = ~diagonal[row].any(axis=0)
            preserves[row] = not (depends_on_itself & shows_no_slope).any()
    return preserves


def _depends_on_itself(evaluate: Evaluator, t: float, y: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Tell which states appear in their own rates, even with a slope that rounds to zero.

    Each state in turn is set to NaN, which reaches just the rates that depend on that state.
    """
    f, _ = evaluate(t, np.where(np.eye(len(y)), np.nan, y), p)
    return np.isnan(np.diag(f))
