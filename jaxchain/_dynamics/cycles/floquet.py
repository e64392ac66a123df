"""The Floquet multipliers of a cycle, which say by what factors its neighbours part in a period.

They are the eigenvalues of the solution of the variational equations over a period. Collocation at
Gauss points hardly damps a stiff mode, so those equations are solved by the Radau IIA method.

A cycle without forcing has the *trivial* multiplier 1, along the flow. That direction is split off
at every step. So the trivial multiplier cannot be confused with another near 1, and its error is
a check on the rest.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from .criteria import FLOQUET
from .orbit import Orbit
from .products import log_eigenvalues

_LARGEST_TEST = 1e100  # The search for a zero multiplies values of a test function together.

_STAGES = 5
_TIMES = (legendre.legroots([0] * (_STAGES - 1) + [-1, 1]) + 1) / 2
_POWERS = np.arange(_STAGES)
_TABLEAU = (_TIMES[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ np.linalg.inv(
    _TIMES[:, None] ** _POWERS
)


@dataclass(frozen=True)
class Multipliers:
    """The complex logarithms of a cycle's multipliers, without the trivial one."""

    within: np.ndarray
    """Those of the states that are present."""
    of_absent: np.ndarray
    """Those of the absent species. One that is positive means that a species can invade."""
    error: float
    """The trivial multiplier's distance from 1, or NaN under forcing."""

    @property
    def logarithms(self) -> np.ndarray:
        return np.concatenate([self.within, self.of_absent])

    @property
    def noise(self) -> float:
        """How far a multiplier near the unit circle may be out."""
        if self.error > FLOQUET.unreliable or np.isnan(self.logarithms).any():
            return np.inf
        return FLOQUET.noise + FLOQUET.noise_margin * float(np.nan_to_num(self.error))

    @property
    def is_stable(self) -> bool:
        return bool((self.logarithms.real < -FLOQUET.noise).all())

    @property
    def is_far_from_stable(self) -> bool:
        return bool((self.logarithms.real > FLOQUET.far_from_stable).any())

    @property
    def distance_from_one(self) -> float:
        """The size of the smallest logarithm among the states that are present."""
        angles = np.angle(np.exp(1j * self.within.imag))
        return float(np.hypot(self.within.real, angles).min(initial=np.inf))

    def squared(self) -> "Multipliers":
        """Return the multipliers of the same orbit, run through twice."""
        return Multipliers(2 * self.within, 2 * self.of_absent, 2 * self.error)


def excess_over_one(logarithms: np.ndarray) -> float:
    """Return the product of all `μ - 1`, which is smooth along a branch, within `_LARGEST_TEST`."""
    # For a large μ, the factor is taken as μ·(1 - 1/μ), whose logarithm does not overflow.
    is_large = logarithms.real > 0
    factors = np.expm1(np.where(is_large, -logarithms, logarithms))
    total = (np.log(np.where(is_large, -factors, factors)) + is_large * logarithms).sum()
    limit = np.log(_LARGEST_TEST)
    return float(np.sign(np.cos(total.imag)) * np.exp(np.clip(total.real, -limit, limit)))


def multipliers_of(orbit: Orbit, e_folds: np.ndarray) -> Multipliers:
    """Return a cycle's multipliers. They are NaN if the field has no derivative along it.

    `e_folds` is the length of each interval, in e-folds of the fastest mode there.
    """
    mesh = orbit.mesh
    wanted = np.ceil(np.maximum(e_folds / FLOQUET.e_folds, 1))
    is_too_stiff = wanted.sum() > max(FLOQUET.most_steps, len(mesh))
    most = max(FLOQUET.most_steps // len(mesh), 1) if is_too_stiff else np.inf
    counts = np.minimum(wanted, most).astype(int)
    edges = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), mesh.edges)
    widths = np.diff(edges)
    slopes = orbit.slopes((edges[:-1, None] + widths[:, None] * _TIMES).ravel())

    def over_steps(jacobian: np.ndarray) -> np.ndarray:
        by_stage = jacobian.reshape(len(widths), _STAGES, *jacobian.shape[1:])
        return by_stage * (orbit.period * widths)[:, None, None, None]

    within = over_steps(slopes.jacobian)
    among_absent = over_steps(slopes.among_absent)
    try:
        factors = _transitions(within)
        error = np.nan
        if not orbit.forcings:
            at_ends = slopes.rate[_STAGES - 1 :: _STAGES]
            factors, error = _without_the_flow(factors, np.roll(at_ends, 1, axis=0))
        logarithms = log_eigenvalues(factors)
        of_absent = _of_absent(among_absent)
    except np.linalg.LinAlgError:
        logarithms = np.full(within.shape[2] - (not orbit.forcings), np.nan, complex)
        return Multipliers(logarithms, np.full(among_absent.shape[2], np.nan, complex), np.inf)
    if is_too_stiff:
        logarithms = _with_true_sum(logarithms, _diagonal_integrals(within).sum())
    return Multipliers(logarithms, of_absent, error)


def _transitions(jacobians: np.ndarray) -> np.ndarray:
    """Return each step's matrix, from `jacobians[step, stage]` times the step's length."""
    steps, _, n, _ = jacobians.shape
    coupling = _TABLEAU[:, None, :, None] * jacobians.swapaxes(1, 2)[:, None]
    system = np.eye(_STAGES * n) - coupling.reshape(steps, _STAGES * n, _STAGES * n)
    # The last stage of this method is at the end of the step.
    return np.linalg.solve(system, np.tile(np.eye(n), (1, _STAGES, 1)))[:, -n:]


def _without_the_flow(factors: np.ndarray, velocities: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the factors across the flow, and the trivial multiplier's error.

    In a stiff model, an orbit's small errors turn its `velocities` far toward the fast modes. So
    each direction is taken from the one before, by a step that damps those modes.
    """
    directions = np.roll(factors @ velocities[:, :, None], 1, axis=0)
    bases, _ = np.linalg.qr(directions, mode="complete")
    turned = np.roll(bases, -1, axis=0).mT @ factors @ bases
    (trivial,) = log_eigenvalues(turned[:, :1, :1])
    return turned[:, 1:, 1:], float(np.nan_to_num(abs(np.expm1(trivial)), nan=np.inf))


def _diagonal_integrals(jacobians: np.ndarray) -> np.ndarray:
    return np.einsum("s,ksii->i", _TABLEAU[-1], jacobians)


def _of_absent(jacobians: np.ndarray) -> np.ndarray:
    """Return the absent species' logarithms. Mostly each grows by itself, at its own mean rate."""
    is_coupled = jacobians.any(axis=(0, 1)) & ~np.eye(jacobians.shape[2], dtype=bool)
    if is_coupled.any():
        return log_eigenvalues(_transitions(jacobians))
    return _diagonal_integrals(jacobians).astype(complex)


def _with_true_sum(logarithms: np.ndarray, divergence: float) -> np.ndarray:
    """Lower the least multiplier, so that all add up to the integral of the divergence.

    That is Liouville's formula. It makes up for the damping that long steps have missed.
    """
    is_least = logarithms.real == logarithms.real.min(initial=np.inf)
    missed = divergence - logarithms.real.sum()
    return logarithms + is_least * missed / max(np.count_nonzero(is_least), 1)
