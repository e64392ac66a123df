"""Growth that is unbounded, though too slow for any run to reach the bound.

An escape often makes the flow ever stiffer or quicker, so that each doubling costs more steps than
all before it. Steady growth alone proves nothing: a population may be invading, or a state may be
on its way to a far equilibrium. So the field is asked too, along the curve that the growth follows.
"""

from dataclasses import dataclass

import numpy as np

from ..eigenvalues import rounding_level
from ..evaluator import Evaluator
from ..rows import Rows
from ..units import fastest_rate
from .criteria import ESCAPE
from .window import Scales, Window

_POINTS_PER_DECADE = 2  # at which the field is asked, along the curve of further growth


@dataclass(frozen=True)
class Growth(Rows):
    """How each state's largest size has grown from window to window.

    The arrays from `t` on have one column for the whole member, and the others one for each state.
    """

    largest: np.ndarray
    """The state's largest size so far."""
    streak: np.ndarray
    """The number of windows in a row, up to the latest, in which that size has grown."""
    largest_early: np.ndarray
    """The largest size at the end of the streak's first window."""
    factor: np.ndarray
    """The factor by which the size grew in the latest window."""
    speed: np.ndarray
    """The growth for each unit of time in the latest window."""
    speed_ratio: np.ndarray
    """That speed over the speed in the window before."""
    braking: np.ndarray
    """The loss of speed for each unit of growth."""
    braking_eases: np.ndarray
    """The braking is weaker than before, so it may never bring the growth to a halt."""
    t: np.ndarray
    """The time at the end of the latest window."""
    steps: np.ndarray
    """The number of steps in the whole run."""
    longest_step: np.ndarray
    """The greatest mean step of any window."""
    rate: np.ndarray
    """The fastest rate at the end of the latest window. It is known only under a stiff solver."""
    rate_streak: np.ndarray
    """The number of windows in a row, up to the latest, in which that rate has grown."""
    rate_factor: np.ndarray
    """The factor by which the rate has grown in those windows together."""

    @classmethod
    def at_start(cls, largest: np.ndarray, t: np.ndarray) -> "Growth":
        """Return the record of members that have not run yet."""
        return cls(
            largest=largest.copy(),
            streak=np.zeros(largest.shape, int),
            largest_early=np.full(largest.shape, np.nan),
            factor=np.full(largest.shape, np.nan),
            speed=np.full(largest.shape, np.nan),
            speed_ratio=np.full(largest.shape, np.nan),
            braking=np.full(largest.shape, np.nan),
            braking_eases=np.zeros(largest.shape, bool),
            t=t[:, None].copy(),
            steps=np.zeros((len(largest), 1)),
            longest_step=np.zeros((len(largest), 1)),
            rate=np.full((len(largest), 1), np.nan),
            rate_streak=np.zeros((len(largest), 1), int),
            rate_factor=np.ones((len(largest), 1)),
        )

    def after(self, window: Window, total_steps: np.ndarray, evaluate: Evaluator) -> "Growth":
        """Return the record with one more window, by whose end the run had taken `total_steps`."""
        steps = total_steps[:, None].astype(float)
        t = window.t1[:, None]
        with np.errstate(all="ignore"):
            factor = window.largest / self.largest
            # A short window leaves little room to grow, so growth is measured against its steps.
            factor_for_work = (steps / self.steps) ** ESCAPE.least_power
            # Under a stiff solver the steps say nothing of the time that has passed.
            factor_for_work[window.is_implicit] = np.inf
            has_grown = factor > np.minimum(factor_for_work, ESCAPE.plain_growth)
            begins_streak = has_grown & (self.streak == 0)
            speed = (window.largest - self.largest) / (t - self.t)
            growth_in_two_windows = window.largest - self.largest / self.factor
            braking = (self.speed - speed) / growth_in_two_windows
            rate = _fastest_rates(window, evaluate)[:, None]
            is_faster = rate > ESCAPE.plain_growth * self.rate
            return Growth(
                largest=window.largest,
                streak=np.where(has_grown, self.streak + 1, 0),
                largest_early=np.where(begins_streak, window.largest, self.largest_early),
                factor=factor,
                speed=speed,
                speed_ratio=speed / self.speed,
                braking=braking,
                braking_eases=braking <= np.maximum(ESCAPE.easing * self.braking, 0),
                t=t,
                steps=steps,
                longest_step=np.fmax(self.longest_step, _mean_step(window)),
                rate=rate,
                rate_streak=np.where(is_faster, self.rate_streak + 1, 0),
                rate_factor=np.where(is_faster, self.rate_factor * rate / self.rate, 1),
            )

    @property
    def stiffens(self) -> np.ndarray:
        """Who grows ever stiffer, which a stiff solver's steps do not show as explicit ones do."""
        return (self.rate_streak >= ESCAPE.windows) & (self.rate_factor > ESCAPE.step_shrinkage)

    @property
    def is_sustained(self) -> np.ndarray:
        """Which states have grown in enough windows in a row to be suspected of escaping."""
        return self.streak >= ESCAPE.windows


def _mean_step(window: Window) -> np.ndarray:
    return (window.duration / np.maximum(window.steps, 1))[:, None]


def escapes(
    growth: Growth, window: Window, evaluate: Evaluator, scales: Scales, is_last: bool
) -> np.ndarray:
    """Return who has a state that has grown steadily and far, and that the field would drive on.

    Growth that has not taken over the dynamics must also be such that it never will. If it came to
    affect the other states, they might check it.
    """
    is_unbounded = np.zeros(len(window.t1), bool)
    with np.errstate(all="ignore"):
        takes_over = have_steps_shrunk(growth, window)[:, None] | growth.stiffens
        suspects = _has_grown_far(growth, takes_over, scales, is_last)
        suspects &= _is_still_large(window) & ~scales.angles
        for state in np.flatnonzero(suspects.any(axis=0)).tolist():
            rows = np.flatnonzero(suspects[:, state] & ~is_unbounded)
            outlook = _Outlook(growth[rows], window[rows], state, evaluate)
            stays_unchecked = takes_over[rows, 0] | ~outlook.affects_other_states()
            is_unbounded[rows] = ~outlook.is_held_back() & stays_unchecked
    return is_unbounded


def have_steps_shrunk(growth: Growth, window: Window) -> np.ndarray:
    """Return whose steps in this window were much shorter than in some earlier one."""
    return (growth.longest_step > ESCAPE.step_shrinkage * _mean_step(window))[:, 0]


def _fastest_rates(window: Window, evaluate: Evaluator) -> np.ndarray:
    """Return the fastest rate at the window's end, or NaN for a member with an explicit solver."""
    rates = np.full(len(window.t1), np.nan)
    rows = np.flatnonzero(window.is_implicit)
    if len(rows):
        _, jacobian = evaluate(window.t1[rows], window.y1[rows], window.p[rows])
        rates[rows] = fastest_rate(jacobian)
    return rates


def driven_states(growth: Growth, window: Window, evaluate: Evaluator) -> np.ndarray:
    """Return which states keep growing under a stiff solver, and would not be held back."""
    is_driven = (growth.streak >= ESCAPE.companion_windows) & window.is_implicit[:, None]
    with np.errstate(all="ignore"):
        for state in np.flatnonzero(is_driven.any(axis=0)).tolist():
            rows = np.flatnonzero(is_driven[:, state])
            outlook = _Outlook(growth[rows], window[rows], state, evaluate)
            is_driven[rows, state] = ~outlook.is_held_back()
    return is_driven


def has_stalled_far_out(window: Window, is_far_out: np.ndarray, evaluate: Evaluator) -> np.ndarray:
    """Return who is escaping, but has come so far that a whole window shows hardly any growth.

    The stiff solver can follow an escape until rounding sets off a very quick oscillation. That
    can pass for any regime, while the states that are far out drift on under it.
    """
    has_stalled = np.zeros(len(window.t1), bool)
    rows = np.flatnonzero(is_far_out.any(axis=1))
    if not len(rows):
        return has_stalled
    window = window[rows]
    is_far_out = is_far_out[rows]
    with np.errstate(all="ignore"):
        gain = window.y1 / window.y0 - 1
        factors = np.where(is_far_out[:, None], 10 ** _decades()[:, None], 1)
        points = window.y1[:, None] * factors
        relative_rate = _field_at(points, window, evaluate)[0] / points
        share_of_rate = gain / (relative_rate[:, 0] * window.duration[:, None])
        drifts = abs(np.log(share_of_rate)) < np.log(ESCAPE.steady_drift)
        is_driven_on = (relative_rate > 0).all(axis=1)
    goes_on_unseen = drifts & is_driven_on & (gain < ESCAPE.stalled_growth)
    has_stalled[rows] = (goes_on_unseen | ~is_far_out).all(axis=1)
    return has_stalled


def _decades() -> np.ndarray:
    """Return the powers of ten of further growth at which the field is asked."""
    return np.arange(_POINTS_PER_DECADE * ESCAPE.decades + 1) / _POINTS_PER_DECADE


def _has_grown_far(
    growth: Growth, takes_over: np.ndarray, scales: Scales, is_last: bool
) -> np.ndarray:
    """Return which states have grown far enough, and without slowing, to be escaping.

    Growth that has taken over the dynamics must be speeding up, or have kept its speed for one
    window more. Other growth costs few steps, so it is judged only in the run's last window.
    """
    total_factor = growth.largest / growth.largest_early
    keeps_speed = growth.speed_ratio > ESCAPE.not_slowing
    accelerates = growth.speed_ratio > ESCAPE.accelerating
    persists = keeps_speed & growth.braking_eases & (growth.streak > ESCAPE.windows)
    dominant = takes_over & (total_factor > ESCAPE.least_growth) & (persists | accelerates)

    least_factor = np.where(scales.positive, ESCAPE.population_growth, ESCAPE.unfelt_growth)
    unfelt = is_last & ~takes_over & keeps_speed & (total_factor > least_factor)
    return growth.is_sustained & (dominant | unfelt)


def _is_still_large(window: Window) -> np.ndarray:
    """Return which states still come near their largest sizes at the end of the window."""
    recent_minimum = window.recent_maximum - window.swing
    recent_peak = np.fmax(abs(window.recent_maximum), abs(recent_minimum))
    return np.fmax(abs(window.y1), recent_peak) > ESCAPE.current_share * window.largest


class _Outlook:
    """The field along the curve on which one state of some members would go on growing.

    Each growing state grows on as the same power of that state as in the latest window, and the
    others are held. Arrays run over members, then over points of the curve, then over states.
    """

    def __init__(self, growth: Growth, window: Window, state: int, evaluate: Evaluator) -> None:
        self.window = window
        self.state = state
        self.evaluate = evaluate
        self.is_growing = growth.streak >= ESCAPE.companion_windows
        powers = np.log(growth.factor) / np.log(growth.factor[:, [state]])
        powers = np.where(self.is_growing, powers, 0)
        self.points = window.y1[:, None] * 10 ** (_decades()[:, None] * powers[:, None])
        self.f, self.jacobian = _field_at(self.points, window, evaluate)

    def is_held_back(self) -> np.ndarray:
        """Return for whom something checks the state's growth on the way.

        A state that grows one way is held back if its own rate turns. One that swings wider and
        wider turns all the time. So it is held back if the divergence falls without end, as under
        nonlinear damping.
        """
        window = self.window
        state = self.state
        relative_rate = self.f[:, :, state] / self.points[:, :, state]
        # The rate may happen to be negative already. Then it must become twice as negative.
        turns = relative_rate < np.minimum(0, 2 * relative_rate[:, :1])

        diagonal = np.einsum("mdii->mdi", self.jacobian)
        present_size = abs(diagonal[:, :1]).sum(axis=2)
        rounding = ESCAPE.cancelled * abs(diagonal).sum(axis=2)
        is_damped = diagonal.sum(axis=2) < -ESCAPE.feedback * present_size - rounding

        swings_widely = window.swing[:, state] > ESCAPE.oscillating_share * window.largest[:, state]
        oscillates = np.isfinite(window.recent_maximum[:, state]) & swings_widely
        return np.asarray(np.where(oscillates[:, None], is_damped, turns).any(axis=1))

    def affects_other_states(self) -> np.ndarray:
        """Return for whom the rate of some state that is not growing comes to feel the growth.

        States that have all but vanished do not feel it, if zero stays a stable place for them.
        """
        window = self.window
        is_other = ~self.is_growing
        sizes = np.maximum(window.extent, window.noise_floor) * is_other
        present_terms = abs(self.f[:, 0]) + (abs(self.jacobian[:, 0]) * sizes[:, None]).sum(axis=2)
        # A rate that overflows to NaN is not small, and so counts as affected.
        stays_small = abs(self.f) <= ESCAPE.feedback * present_terms[:, None]
        is_affected = (is_other[:, None] & ~stays_small).any(axis=(1, 2))

        has_vanished = window.extent < ESCAPE.vanished * window.largest
        rows = np.flatnonzero(is_affected & (self.is_growing | has_vanished).all(axis=1))
        if len(rows):
            is_affected[rows] = ~self._others_rest_at_zero(rows)
        return is_affected

    def _others_rest_at_zero(self, rows: np.ndarray) -> np.ndarray:
        """Return in which `rows` the other states can rest stably at zero, all along the curve."""
        is_other = ~self.is_growing[rows][:, None]
        points = np.where(is_other, 0, self.points[rows])
        f, jacobian = _field_at(points, self.window[rows], self.evaluate)
        block = np.where(is_other[..., None] & is_other[:, :, None], jacobian, 0)
        is_still = (~is_other | (f == 0)).all(axis=(1, 2))
        is_smooth = np.isfinite(block).all(axis=(1, 2, 3))
        eigenvalues = np.linalg.eigvals(np.where(np.isfinite(block), block, 0))
        is_stable = (eigenvalues.real <= rounding_level(eigenvalues)[..., None]).all(axis=(1, 2))
        return is_still & is_smooth & is_stable


def _field_at(
    points: np.ndarray, window: Window, evaluate: Evaluator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the field and its Jacobian at several points for each member, at the window's end."""
    _, count, n = points.shape
    times = window.t1.repeat(count)
    f, jacobian = evaluate(times, points.reshape(-1, n), window.p.repeat(count, axis=0))
    return f.reshape(points.shape), jacobian.reshape(*points.shape, n)
