"""The equations of a periodic orbit, by collocation at Gauss points (de Boor and Swartz, 1973).

With the phase `s = t / T`, an orbit solves `du/ds = T·g(sT, u)` and `u(1) = u(0)`. The polynomials
must do so at `DEGREE` points of each interval.

The *phase condition* stops the orbit from sliding along itself. It asks that a correction be at
right angles to the velocity (Doedel, 1981). Under forcing, the period is a multiple of the
forcing's instead.
"""

import numpy as np

from ..units import fastest_rate
from .condensation import Condensed, condense
from .mesh import AT_GAUSS_POINTS, GAUSS_POINTS, SLOPE_AT_GAUSS_POINTS
from .orbit import Orbit


class Linearisation:
    """The equations of an orbit, linearised at one guess.

    Attributes:
        orbit: The guess.
        condensed: The equations of collocation.
        phase: The factor of each unknown in the phase condition.
        rows: Those of collocation, `u(1) = u(0)` and the phase condition, in the outer unknowns.
    """

    def __init__(self, orbit: Orbit, phase: np.ndarray | None = None) -> None:
        """`phase` is that of an earlier guess, which saves working it out again."""
        self.orbit = orbit
        mesh = orbit.mesh
        nodes = mesh.by_interval(orbit.values)
        n = nodes.shape[2]
        phases = mesh.phases_at(GAUSS_POINTS)
        slopes = orbit.slopes(phases.ravel(), (AT_GAUSS_POINTS @ nodes).reshape(-1, n))
        durations = orbit.period * mesh.widths

        def over_interval(rates: np.ndarray) -> np.ndarray:
            by_interval = rates.reshape(len(mesh), -1) * durations[:, None]
            return by_interval.reshape(*phases.shape, *rates.shape[1:])

        change = over_interval(slopes.rate)
        jacobian = over_interval(slopes.jacobian)
        by_period = change + over_interval(slopes.by_time) * (orbit.period * phases)[:, :, None]
        residual = SLOPE_AT_GAUSS_POINTS @ nodes - change
        columns = [-by_period[..., None], -over_interval(slopes.by_parameters), residual[..., None]]
        shared = np.concatenate(columns, axis=3)
        # The axes are the interval, the Gauss point and its equation, the node and its coordinate.
        blocks = SLOPE_AT_GAUSS_POINTS[:, None, :, None] * np.eye(n)[:, None]
        blocks = blocks - AT_GAUSS_POINTS[:, None, :, None] * jacobian[:, :, :, None]
        equations = phases.shape[1] * n
        self.condensed: Condensed = condense(
            blocks.reshape(len(mesh), equations, -1, n), shared.reshape(len(mesh), equations, -1)
        )
        self._jacobian = jacobian

        gap = orbit.values[-1] - orbit.values[0] - orbit.advance
        closing = np.column_stack([-np.eye(n), np.eye(n), np.zeros((n, 1 + orbit.n_free)), gap])
        self.phase = _phase_condition(orbit) if phase is None else phase
        last = _forcing_row(orbit) if orbit.forcings else self.phase @ self.condensed.expansion
        self.rows = np.vstack([self.condensed.rows, closing, last])

    @property
    def e_folds(self) -> np.ndarray:
        """The length of each interval, in e-folds of the fastest mode there."""
        return fastest_rate(self._jacobian).max(axis=1)

    def reversing_rows(self) -> np.ndarray:
        """Return the equations of a disturbance that comes back reversed, in its two ends."""
        n = len(self.condensed.rows)
        return np.vstack([self.condensed.rows[:, : 2 * n], np.tile(np.eye(n), 2)])

    def step_and_tangent(self, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Newton's step, with `plane · step = 0`, and a tangent, with `plane · it = 1`."""
        expansion = self.condensed.expansion
        rows = np.vstack([self.rows, plane @ expansion])
        right_sides = np.column_stack([-rows[:, -1], np.eye(len(rows))[-1]])
        step, tangent = (expansion[:, :-1] @ np.linalg.solve(rows[:, :-1], right_sides)).T
        return step + expansion[:, -1], tangent


def _phase_condition(orbit: Orbit) -> np.ndarray:
    sliding = orbit.direction(orbit.mesh.slopes(orbit.values))
    return orbit.metric * sliding / orbit.length(sliding)


def _forcing_row(orbit: Orbit) -> np.ndarray:
    """Return the equation that the period is a whole multiple of the forcing's."""
    period, slopes = orbit.family.field.forcing_period(orbit.parameters)
    miss = np.log(orbit.period / (orbit.forcings * period))
    return np.concatenate([np.zeros(2 * orbit.values.shape[1]), [1], -slopes / period, [miss]])
