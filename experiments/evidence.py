"""What jaxchain finds for a model at given values. A claim is tested on such cases."""

import functools
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import jaxchain as jc


class Undecided(Exception):
    """The case counts neither for a claim nor against it."""


@dataclass(frozen=True)
class Equilibrium:
    """A point with its Jacobian. It unpacks into its coordinates, as in `x, y, z = equilibrium`."""

    point: np.ndarray
    jacobian: np.ndarray

    @property
    def eigenvalues(self):
        """The eigenvalues, from the largest real part to the smallest."""
        return np.sort_complex(np.linalg.eigvals(self.jacobian))[::-1]

    @property
    def stable(self):
        return bool(self.eigenvalues[0].real < 0)

    @property
    def saddle(self):
        return bool(self.eigenvalues[0].real > 0 > self.eigenvalues[-1].real)

    def __iter__(self):
        return iter(self.point)

    def __str__(self):
        values = [
            f"{value.real:.4g}±{value.imag:.4g}i" if value.imag else f"{value.real:.4g}"
            for value in self.eigenvalues
            if value.imag >= 0
        ]
        return f"{point_text(self.point)} has the eigenvalues {', '.join(values)}"


@dataclass(frozen=True)
class End:
    """Where a run settles."""

    regime: str
    extinct: str
    """The letters of the species that die out."""
    low: np.ndarray
    high: np.ndarray
    peaks: int
    """The number of maxima of y in a cycle."""

    def __str__(self):
        if self.regime == "equilibrium":
            return f"it comes to rest at {point_text(self.low)}"
        if self.regime == "unbounded":
            return "it grows without bound"
        if self.extinct:
            return f"it is {self.regime} without {' and '.join(self.extinct)}"
        return f"it is {self.regime} and stays above {point_text(self.low, 3)}"


def point_text(point, digits=5):
    return f"({', '.join(f'{value:z.{digits}g}' for value in point)})"


def category_name(variable):
    return variable.attrs["flag_meanings"].split()[int(variable)]


class Batch:
    """Cases that are computed together, each kind of result when it is first asked for."""

    def __init__(self, model, changes):
        self.model = model
        self.changes = changes

    def cases(self):
        return [Case(self, row) for row in range(len(self.changes))]

    def columns(self, defaults):
        """Return the values of all cases as `members`, for the names in `defaults`."""
        return {
            name: [change.get(name, value) for change in self.changes]
            for name, value in defaults.items()
        }

    @functools.cached_property
    def equilibria(self):
        return jc.equilibria(self.model, members=self.columns(self.model.params), progress=False)

    @functools.cached_property
    def scan(self):
        members = self.columns(self.model.params | self.model.states)
        return jc.scan(self.model, members=members, progress=False)

    @functools.cached_property
    def persistence(self):
        return jc.persistence(self.model, members=self.columns(self.model.params), progress=False)


class Case:
    """One row of a batch. `p` has its parameters as attributes.

    `equilibria_from` is the same case in another batch, whose equilibria may be known already.
    """

    def __init__(self, batch, row, equilibria_from=None):
        self.batch = batch
        self.row = row
        self.equilibria_from = equilibria_from
        self.changes = batch.changes[row]
        self.states = list(batch.model.states)
        self.p = SimpleNamespace(**batch.model.params | self.changes)

    def changed(self, **changes):
        """Return this case with some values changed."""
        return Case(Batch(self.batch.model, [self.changes | changes]), 0)

    def at(self, face):
        """Return the equilibria that have just these species, such as "xy"."""
        if self.equilibria_from is not None:
            return self.equilibria_from.at(face)
        result = self.batch.equilibria
        points = result["point"].values[self.row]
        jacobians = result["jacobian"].values[self.row]
        on_face = result["exists"].values[self.row] & self._has_just(face, points > 0)
        return [Equilibrium(points[i], jacobians[i]) for i in np.flatnonzero(on_face)]

    @property
    def end(self):
        """Where the run from this case's initial values settles."""
        run = self.batch.scan.isel(member=self.row)
        regime = category_name(run.regime)
        if regime == "undecided":
            raise Undecided
        extinct = "".join(np.array(self.states)[run.extinct.values])
        low = np.fmin.reduce(run.minima.values, axis=1)
        high = np.fmax.reduce(run.maxima.values, axis=1)
        return End(regime, extinct, low, high, int(run.peaks_per_cycle.sel(state="y")))

    @property
    def persistent(self):
        verdict = category_name(self.batch.persistence.verdict[self.row])
        if verdict == "undecided":
            raise Undecided
        return verdict == "persistent"

    def bifurcations(self, parameter, span, face):
        """Return the kind and the value of each bifurcation of the equilibria on a face."""
        model = self.batch.model.with_values(**self.changes)
        result = jc.branches(model, parameter, span, progress=False)
        on_face = self._has_just(face, result.special_point.values > 1e-7)
        return [
            (category_name(result.special_kind[i]), float(result.special_value[i]))
            for i in np.flatnonzero(on_face)
        ]

    def gap_in_cycles(self, parameter, span, extinct, peaks):
        """Return the least value above which no such stable cycle was found, or else None."""
        model = self.batch.model.with_values(**self.changes)
        result = jc.cycles(model, parameter, span, unstable=False, progress=False)
        face = "".join(state for state in self.states if state not in extinct)
        y = result.branch_orbit.sel(state="y").values[..., :-1]
        counts = ((y > np.roll(y, 1, axis=2)) & (y >= np.roll(y, -1, axis=2))).sum(axis=2)
        is_such = result.branch_stable.values & self._has_just(face, result.branch_max.values > 0)
        is_such &= (peaks is None) | (counts == peaks)
        # A bifurcation is not stable itself, so a step counts if either of its ends does.
        steps = np.stack([result.branch_value[:, :-1], result.branch_value[:, 1:]], axis=2)
        steps = np.sort(steps[is_such[:, :-1] | is_such[:, 1:]], axis=1)
        slack = 1e-6 * (span[1] - span[0])
        reached = span[0]
        for low, high in sorted(steps[np.isfinite(steps[:, 1])].tolist()):
            if low <= reached + slack:
                reached = max(reached, high)
        return reached if reached < span[1] - slack else None

    def _has_just(self, face, is_present):
        """Tell for each row of `is_present` whether it has the species in `face`, and no others."""
        return (is_present == np.isin(self.states, list(face))).all(axis=-1)
