"""The same evidence from SciPy alone, with the equations typed again.

A claim counts as contradicted only if this finds the fault too.
"""

import itertools
import math
import warnings
from types import SimpleNamespace

import numpy as np
from evidence import End, Equilibrium, Undecided
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import fsolve

HORIZON = 20_000.0
_TOLERANCES = {"rtol": 1e-10, "atol": 1e-10}
_LOG_CEILING = math.log(1e9)  # a run that gets there is held there, and counts as unbounded


class SciPyCase:
    """A case with the interface of `evidence.Case`.

    `growth(p, *states)` gives each species' growth rate per head.
    """

    def __init__(self, model, growth, changes):
        self.model = model
        self.growth = growth
        self.changes = changes
        self.states = list(model.states)
        self.p = SimpleNamespace(**model.params | changes)

    def changed(self, **changes):
        """Return this case with some values changed."""
        return SciPyCase(self.model, self.growth, self.changes | changes)

    def growth_at(self, point):
        return np.array(self.growth(self.p, *point))

    def at(self, face):
        """Return the equilibria that have just these species, from a grid of first guesses."""
        present = np.isin(self.states, list(face))

        def point_of(logarithms):
            point = np.zeros(len(present))
            point[present] = np.exp(logarithms)
            return point

        def residual(logarithms):
            return self.growth_at(point_of(logarithms))[present]

        points = []
        for guess in itertools.product(np.log([0.03, 0.5, 5, 50]), repeat=len(face)):
            with np.errstate(all="ignore"):
                root = fsolve(residual, guess, xtol=1e-13, full_output=True)[0] if face else []
                point = point_of(root)
                is_solved = (abs(residual(root)) < 1e-11).all() and (point[present] > 1e-8).all()
            if is_solved and not any(np.allclose(point, other, rtol=1e-6) for other in points):
                points.append(point)
        return [Equilibrium(point, self.jacobian(point)) for point in points]

    def jacobian(self, point):
        """Differentiate the field by complex steps, which are exact to rounding."""
        stepped = point + 1e-20j * np.eye(len(point))
        return np.transpose([(u * self.growth_at(u)).imag * 1e20 for u in stepped])

    def log_rates(self, t, logarithms):
        """Return the field in the logarithms of the states, in which no deep dip is lost."""
        if max(logarithms) < _LOG_CEILING:
            return self.growth(self.p, *map(math.exp, logarithms))
        return [0.0] * len(logarithms)

    @property
    def end(self):
        """Where the run from this case's initial values settles."""
        values = self.model.states | self.changes
        start = np.log([values[name] for name in self.states])
        times = np.linspace(0, HORIZON, 80_001)
        options = {"tfirst": True, "full_output": True, "mxstep": 10**5, **_TOLERANCES}
        with warnings.catch_warnings(action="ignore"):
            path, report = odeint(self.log_rates, start, times, **options)
        if "successful" not in report["message"]:
            raise Undecided
        if path[-1].max() > _LOG_CEILING - 1e-6:
            return End("unbounded", "", start * np.nan, start * np.nan, -1)

        _, early, _, late = np.array_split(np.exp(path.T), 4, axis=1)
        late_high = late.max(axis=1)
        is_fading = (late_high < 0.8 * early.max(axis=1)) & (late_high < 0.02)
        is_dying = (late_high < 1e-12) | is_fading
        low = np.where(is_dying, 0, late.min(axis=1))
        high = np.where(is_dying, 0, late_high)
        extinct = "".join(np.array(self.states)[is_dying])
        if (high - low < 1e-3 * high.max()).all():
            return End("equilibrium", extinct, low, high, 0)
        peaks = self.peaks_per_cycle(path[-1])
        return End("periodic" if peaks > 0 else "chaotic", extinct, low, high, peaks)

    def peaks_per_cycle(self, start):
        """Return after how many maxima of y they repeat, from these logarithms on, or else -1."""

        def peak(t, logarithms):
            return self.log_rates(t, logarithms)[1]

        peak.direction = -1
        span = (0, HORIZON / 4)
        run = solve_ivp(self.log_rates, span, start, "DOP853", events=peak, **_TOLERANCES)
        latest_first = run.y_events[0].reshape(-1, len(start))[::-1, 1]
        for lag in range(1, len(latest_first) // 4 + 1):
            if np.allclose(latest_first[: 3 * lag], latest_first[lag : 4 * lag], atol=1e-4):
                return lag
        return -1

    @property
    def persistent(self):
        return not self.end.extinct

    def gap_in_cycles(self, parameter, span, extinct, peaks):
        """Return the least of some values at which the run ends on no such cycle, or else None."""
        for value in np.linspace(*span, 5):
            end = self.changed(**{parameter: value}).end
            if (end.regime, end.extinct) != ("periodic", extinct) or peaks not in (None, end.peaks):
                return value
        return None

    def bifurcations(self, parameter, span, face):
        """Return the kind and the value of each bifurcation of the equilibria on a face.

        They are found by bisection, wherever the numbers of unstable directions change.
        """

        def unstable_directions(value):
            equilibria = self.changed(**{parameter: value}).at(face)
            return sorted(int((each.eigenvalues.real > 0).sum()) for each in equilibria)

        grid = [(value, unstable_directions(value)) for value in np.linspace(*span, 12)]
        bifurcations = []
        for (low, before), (high, after) in itertools.pairwise(grid):
            if before == after:
                continue
            for _ in range(24):
                middle = (low + high) / 2
                if unstable_directions(middle) == before:
                    low = middle
                else:
                    high = middle
            bifurcations.append((_kind_of_change(before, after), high))
        return bifurcations


def _kind_of_change(before, after):
    """Name a bifurcation from each equilibrium's number of unstable directions on its two sides."""
    new_equilibria = abs(len(after) - len(before))
    new_directions = abs(sum(after) - sum(before))
    if new_equilibria == 2:
        return "fold"
    if new_equilibria == 0 and new_directions == 2:
        return "hopf"
    return "transcritical"
