"""Whether a trajectory is coming to rest, and where.

Newton's method finds the equilibrium, and the Jacobian's eigenvalues say whether it attracts. So a
crawl past a saddle, or through the ghost of a fold, is never taken for rest.

Populations that seem to be `dying` are held at next to zero while the other states are solved for.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._program.angles import wrapped
from ..eigenvalues import rates_of_map, rounding_level
from ..evaluator import Evaluator
from ..newton import NewtonCriteria, damped_step, newton
from ..units import fastest_rate
from .criteria import RESOLUTION, REST
from .window import Scales, Window

_ROUNDING = 100
"""The units in the last place below which a step of Newton's method cannot be expected to get."""

_ATTEMPTS = 3
"""The most guesses at which populations die: all that are rare and falling, then only those of
them that can neither invade nor are supplied, and then none."""


@dataclass(frozen=True)
class Rest:
    """Which members come to rest, and at which equilibrium."""

    is_settled: np.ndarray
    point: np.ndarray
    """It means nothing for a member that is not settled."""


class MeanField(NamedTuple):
    """The field at one point for each member, averaged over time if it depends on time."""

    f: np.ndarray
    jacobian: np.ndarray
    largest_speed: np.ndarray
    """The largest size of each state's rate, at any of the times."""


class Mode(NamedTuple):
    """The eigenvalue of each Jacobian that has the largest real part."""

    eigenvalue: np.ndarray
    left_vector: np.ndarray
    """It picks this mode's share out of an offset from the equilibrium."""
    noise: np.ndarray
    """The size below which a real part counts as zero."""


class RestFinder:
    """The search for the equilibria that the members of one run are approaching."""

    def __init__(self, evaluate: Evaluator, scales: Scales) -> None:
        self.evaluate = evaluate
        self.scales = scales
        limits = np.finfo(scales.field.dtype)
        self.eps = float(limits.eps)
        self._tiny = limits.tiny

    def find(self, window: Window) -> Rest:
        """Return who is coming to rest at the end of the window, and at which equilibrium."""
        positive = self.scales.positive
        y = window.y1
        f, jacobian, largest_speed = self._mean_field(window, y)
        # A member that began exactly at an equilibrium stays there, whether or not that is stable.
        is_settled = ((y == window.initial) & (largest_speed == 0)).all(axis=1)
        is_settled &= self._may_be_near_rest(window, np.zeros(y.shape, bool))
        point = y.copy()

        is_falling = (window.log_decline > 0) & (f <= 0) & (y > 0)
        is_rare = y < REST.near * window.largest
        dying = positive & ((is_falling & is_rare) | window.underflowed)
        free = ~dying & ~self._absent(window)
        first_step, _ = damped_step(f, jacobian, self._units(window, dying), free)
        is_forced = self.scales.field.uses_time
        longest = REST.longest_forced_step if is_forced else REST.longest_first_step
        is_near = (abs(first_step).max(axis=1) < longest) & self._may_be_near_rest(window, dying)
        rows = np.flatnonzero(~is_settled & is_near)
        for _ in range(_ATTEMPTS):
            if not len(rows):
                break
            rest, survivors = self._try_without(window[rows], dying[rows])
            is_settled[rows] = rest.is_settled
            point[rows] = rest.point
            # Survivors are no longer taken to die. If there were none, nobody is.
            has_survivors = survivors.any(axis=1, keepdims=True)
            next_guess = (dying[rows] & ~survivors & has_survivors) | window.underflowed[rows]
            try_again = ~rest.is_settled & (next_guess != dying[rows]).any(axis=1)
            dying[rows] = next_guess
            rows = rows[try_again]

        # Where two populations vanish in a ratio-dependent model, one can seem to rest in
        # proportion to the other, at a size that no real equilibrium has.
        is_negligible = point < self._tiny ** (1 / 3) * window.largest
        point[positive & is_negligible] = 0
        return Rest(is_settled, wrapped(point, self.scales.angles, np))

    def awaits_event(self, window: Window) -> np.ndarray:
        """Return for whom an event that fires once is still to come."""
        return self.evaluate.at(len(window.t1), t=window.t1, y=window.y1, p=window.p)[
            "awaits_event"
        ]

    def focus_damping(self, window: Window) -> np.ndarray:
        """Return the decay rate of the stable focus that each orbit circles, or else infinity."""
        absent = self._absent(window)
        centre = np.where(absent, 0, (window.low + window.high) / 2)
        point, has_converged = self._solve(window, centre, dying=np.zeros_like(absent))
        mode = self._mode_at(window, point, self._mean_field(window, point).jacobian)
        is_stable_focus = (mode.eigenvalue.real < -mode.noise) & (mode.eigenvalue.imag != 0)
        return np.where(has_converged & is_stable_focus, -mode.eigenvalue.real, np.inf)

    def can_vanish(self, window: Window, dying: np.ndarray) -> np.ndarray:
        """Return which of the `dying` get no supply from outside when they are all but gone."""
        point = self.nearly_extinct(window, dying)
        f, jacobian, _ = self._mean_field(window, point)
        from_the_dying = (abs(jacobian) * np.where(dying, point, 0)[:, None]).sum(axis=2)
        return f <= REST.supply_margin * from_the_dying

    def nearly_extinct(self, window: Window, dying: np.ndarray) -> np.ndarray:
        """Return the window's last state with the `dying` populations made negligible.

        They are not set to exactly zero, where a ratio of two populations would have no value.
        """
        negligible = np.maximum(window.y1 * self.eps**2, self._tiny / self.eps)
        return np.where(dying, negligible, window.y1)

    def _try_without(self, window: Window, dying: np.ndarray) -> tuple[Rest, np.ndarray]:
        """Return who comes to rest if the `dying` die out, and which of those would survive."""
        point, has_converged = self._solve(window, self.nearly_extinct(window, dying), dying)
        field = self._mean_field(window, point)
        mode = self._mode_at(window, point, field.jacobian)
        can_invade = np.einsum("mii->mi", field.jacobian) > mode.noise[:, None]
        survivors = dying & (can_invade | ~self.can_vanish(window, dying))

        is_stable = (mode.eigenvalue.real <= mode.noise) & ~survivors.any(axis=1)
        is_feasible = (~self.scales.positive | (point >= 0)).all(axis=1)
        is_settled = has_converged & is_stable & is_feasible
        is_settled &= self._dying_fall_as_predicted(window, dying, point, field.jacobian)
        is_settled &= self._is_arriving(window, dying, point, field, mode)
        if self.scales.field.conditions:
            is_settled &= ~self._meets_event(window, point)
        return Rest(is_settled, np.where(dying, 0, point)), survivors

    def _meets_event(self, window: Window, point: np.ndarray) -> np.ndarray:
        """Return whose `point` lies beyond the condition of an event that can still fire."""
        here, there = (
            self.evaluate.at(len(y), t=window.t1, y=y, p=window.p)["conditions"]
            for y in (window.y1, point)
        )
        return np.asarray(((here < 0) & (there > 0)).any(axis=1))

    def _dying_fall_as_predicted(
        self, window: Window, dying: np.ndarray, point: np.ndarray, jacobian: np.ndarray
    ) -> np.ndarray:
        """Return for whom every dying population falls as the `jacobian` at `point` says.

        Where the Jacobian says nothing, the population must fall like a power of time.
        """
        f = self._mean_field(window, window.y1).f
        offset = wrapped(window.y1 - point, self.scales.angles, np)
        terms = jacobian * offset[:, None]
        linear_rate = terms.sum(axis=2)
        is_linear = abs(f - linear_rate) <= REST.nonlinear_share * abs(terms).sum(axis=2)
        has_no_linear_part = abs(linear_rate) < REST.no_linear_part * abs(f)
        # For y = 1/t^k, the product -f t is k y.
        falls_like_a_power = -f * window.t1[:, None] > REST.least_power * window.y1
        as_predicted = is_linear | (has_no_linear_part & falls_like_a_power)
        return (~dying | window.underflowed | as_predicted).all(axis=1)

    def _is_arriving(
        self, window: Window, dying: np.ndarray, point: np.ndarray, field: MeanField, mode: Mode
    ) -> np.ndarray:
        """Return who has arrived at the equilibrium `point`, or is plainly heading there."""
        scales = self.scales
        units = self._units(window, dying)
        distance = self._distance(window, dying, point)
        close_enough = min(REST.arrived_resolutions * scales.resolution, RESOLUTION.coarsest)
        has_arrived = distance < close_enough
        if scales.field.uses_time:
            # A zero of the mean field is an equilibrium only if the field is zero at every time.
            restoring_rate = (abs(field.jacobian) * units[:, None]).sum(axis=2)
            is_still = field.largest_speed <= scales.resolution * restoring_rate
            return has_arrived & (dying | self._absent(window) | is_still).all(axis=1)

        earlier_offset = wrapped(window.earlier_y - point, scales.angles, np)
        earlier_distance = abs(earlier_offset / units).max(axis=1)
        exponentially = self._closes_exponentially(window, point, mode)
        algebraically = _closes_like_a_power(window, mode, earlier_distance, distance)
        return has_arrived | ((distance < REST.near) & (exponentially | algebraically))

    def _may_be_near_rest(self, window: Window, dying: np.ndarray) -> np.ndarray:
        """Return who is not ruled out by more than the present state. Here that is everyone."""
        return np.ones(len(dying), bool)

    def _distance(self, window: Window, dying: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Return how far each member is from its `point`, in the state that is farthest."""
        offset = wrapped(window.y1 - point, self.scales.angles, np)
        return abs(offset / self._units(window, dying)).max(axis=1)

    def _closes_exponentially(self, window: Window, point: np.ndarray, mode: Mode) -> np.ndarray:
        earlier, later = wrapped(
            np.array([window.earlier_y, window.y1]) - point, self.scales.angles, np
        )
        return decays_at_its_rate(mode, earlier, later, window.t1 - window.earlier_t)

    def _times_ahead(self, window: Window) -> np.ndarray:
        """Return times `[member, phase]` over a forcing period, or else far ahead."""
        k = np.arange(REST.phases)
        t = window.t1[:, None]
        period = window.forcing_period[:, None]
        # With no period, the times grow geometrically to about 150 times the run so far.
        return t + np.where(period > 0, period * k / REST.phases, t * np.expm1(k / 3))

    def _absent(self, window: Window) -> np.ndarray:
        """Return the states that are exactly zero and stay so, even if they could invade."""
        is_zero_population = self.scales.positive & (window.y1 == 0) & ~window.underflowed
        return (window.largest == 0) | is_zero_population

    def _units(self, window: Window, dying: np.ndarray) -> np.ndarray:
        """Return what each state's distance from an equilibrium is measured against.

        A living population is measured against its present size, however rare it is.
        """
        usual = np.maximum(window.distance_unit, window.noise_floor)
        units = np.where(self.scales.positive & ~dying, window.y1, usual)
        return np.where(self.scales.angles | (units == 0), 1, units)

    def _mean_field(self, window: Window, y: np.ndarray) -> MeanField:
        """Return the field at `y`, averaged over a forcing period or else over times far ahead."""
        # An absent state cannot move, and a slope along it may be infinite, as a root's is at zero.
        absent = self._absent(window)[:, None]
        if not self.scales.field.uses_time:
            f, jacobian = self.evaluate(window.t1, y, window.p)
            return MeanField(f, np.where(absent, 0, jacobian), abs(f))

        count = REST.phases
        times = self._times_ahead(window)
        points = y.repeat(count, axis=0)
        f, jacobian = self.evaluate(times.ravel(), points, window.p.repeat(count, axis=0))
        f = f.reshape(len(y), count, *f.shape[1:])
        jacobian = jacobian.reshape(len(y), count, *jacobian.shape[1:])
        mean_jacobian = np.where(absent, 0, jacobian.mean(axis=1))
        if self.scales.field.is_map:
            # A rare population grows by the product of its factors, and not by their mean.
            factors = 1 + np.einsum("mkii->mki", jacobian)
            growth = np.expm1(np.log(abs(factors)).mean(axis=1))
            diagonal = np.einsum("mii->mi", mean_jacobian)
            diagonal[:] = np.where(self.scales.positive & ~absent[:, 0], growth, diagonal)
        return MeanField(f.mean(axis=1), mean_jacobian, abs(f).max(axis=1))

    def _solve(
        self, window: Window, start: np.ndarray, dying: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where Newton's method leads from `start`, and for whom that is a root."""
        units = self._units(window, dying)
        free = ~dying & ~self._absent(window)

        def step_rule(rows: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            f, jacobian, _ = self._mean_field(window[rows], points)
            return damped_step(f, jacobian, units[rows], free[rows])

        rounding = _ROUNDING * self.eps
        criteria = NewtonCriteria(
            REST.iterations, step_tolerance=rounding, max_distance=REST.max_distance
        )
        result = newton(step_rule, start, criteria, units)
        # On a stiff model's slow manifold, the residual is tiny wherever the trajectory stands. So
        # it must fall to the rounding of the states, which may be large beside their ranges.
        size_in_units = np.where(free, abs(start) / units, 0).max(axis=1, initial=1)
        if_stiff = rounding * size_in_units
        allowed = np.where(window.is_implicit, if_stiff, max(REST.residual, rounding))
        return result.point, result.residual < allowed

    def _mode_at(self, window: Window, point: np.ndarray, jacobian: np.ndarray) -> Mode:
        """Return the least stable mode at each `point`, among the states that are not absent."""
        absent = self._absent(window)
        matrix = np.where(absent[:, :, None] | absent[:, None], 0, jacobian)
        is_finite = np.isfinite(matrix).all(axis=(1, 2))
        matrix[~is_finite] = 0
        # Each absent state gets a decaying mode of its own. That is out of the way, and no larger
        # than the other modes, so it does not raise the level of rounding.
        diagonal = np.arange(matrix.shape[1])
        is_map = self.scales.field.is_map
        matrix[:, diagonal, diagonal] -= absent * (1 if is_map else fastest_rate(matrix)[:, None])

        eigenvalues, left_vectors = np.linalg.eig(matrix.mT)
        rows = np.arange(len(matrix))
        eigenvalues = eigenvalues.astype(complex)
        noise = rounding_level(eigenvalues, self.scales.field.dtype)
        if is_map:
            eigenvalues = rates_of_map(eigenvalues)
        leading = eigenvalues.real.argmax(axis=1)
        return Mode(
            eigenvalue=np.where(is_finite, eigenvalues[rows, leading], np.nan),
            left_vector=left_vectors[rows, :, leading].astype(complex),
            noise=noise,
        )


def decays_at_its_rate(
    mode: Mode, earlier_offset: np.ndarray, offset: np.ndarray, duration: np.ndarray
) -> np.ndarray:
    """Return whose offset from the equilibrium has shrunk as the leading eigenvalue predicts."""
    amplitude = abs((mode.left_vector * offset).sum(axis=1))
    earlier_amplitude = abs((mode.left_vector * earlier_offset).sum(axis=1))
    measured = np.log(amplitude / earlier_amplitude)
    predicted = mode.eigenvalue.real * duration
    is_measurable = (predicted < -REST.least_decay) & (mode.eigenvalue.real < -mode.noise)
    return is_measurable & (abs(measured / predicted - 1) < REST.rate_mismatch)


def _closes_like_a_power(
    window: Window, mode: Mode, earlier_distance: np.ndarray, distance: np.ndarray
) -> np.ndarray:
    """Return whose distance from the equilibrium falls like 1/t^k, as at a multiple root."""
    power = np.log(earlier_distance / distance) / np.log(window.t1 / window.earlier_t)
    is_measurable = window.t1 > REST.least_time_ratio * window.earlier_t
    is_plausible = (power > REST.least_power) & (power < REST.greatest_power)
    return (mode.eigenvalue.imag == 0) & is_measurable & is_plausible
