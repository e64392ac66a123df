"""Branches of equilibria of a model with delays.

The equilibria are those of the model without its delays, and are followed as such. But stability
is a matter of the characteristic roots, and a Hopf point's normal form has the delays in it.
"""

from dataclasses import replace

import numpy as np

from ..._categories import Criticality, Special
from ..characteristic_roots import Linearisation
from ..eigenvalues import BESIDE_A_ZERO
from .normal_forms import Bifurcation, along_complex_vectors, classify, hopf_criticality
from .problem import BranchProblem

_LEAST_FREQUENCY = 1e-7  # as a share of the fastest rate; a double zero can split by less

_SPEED_STEP = 1e-6
"""The step along a branch, in its own units, over which a root's speed is measured."""

_OPPOSITE = {
    Criticality.supercritical: Criticality.subcritical,
    Criticality.subcritical: Criticality.supercritical,
}


def classify_with_delays(
    problem: BranchProblem, u: np.ndarray, crossing: complex, tangent: np.ndarray, turns: bool
) -> Bifurcation:
    """Do as `normal_forms.classify` does."""
    field = problem.field
    linear = field.linearisation(u[None])
    (roots,) = field.roots(u[None]).values
    rate = linear.fastest_rate[0]
    root = complex(crossing.real, abs(crossing.imag))
    is_hopf = root.imag > _LEAST_FREQUENCY * rate
    distances = abs(abs(roots.imag) - root.imag) + abs(roots.real)
    others = np.delete(roots, np.argsort(distances)[: 1 + is_hopf])
    others_decay = not (others.real >= -BESIDE_A_ZERO * rate).any()

    (units,) = problem.units(u[None])
    state_units = units[:-1]
    # Without the units, a state of small numbers would be lost beside one of large numbers.
    scaled = replace(linear, jacobians=linear.jacobians * state_units / state_units[:, None])
    (right,), (left,) = scaled.null_vectors(np.array([root]))
    v = right * state_units / np.linalg.norm(right * state_units)
    w = left / state_units
    overlap = w @ linear.matrices(np.array([[root]]))[1][0, 0] @ v

    step = _SPEED_STEP * tangent / np.linalg.norm(tangent / units)
    beside = field.linearisation(np.array([u - step, u + step]))
    before, after = beside.matrices(np.full((2, 1), root))[0][:, 0]
    speed = (-(w @ (after - before) @ v) / overlap).real / (2 * step[-1])

    if not is_hopf:
        point = classify(problem, u, 0j, tangent, turns)
        # The delays can reverse the flow along the eigenvector, which changes no kind.
        if (w @ v / overlap).real < 0:
            point = replace(point, criticality=_OPPOSITE.get(point.criticality, point.criticality))
        speed = np.nan if np.isnan(point.speed) else speed
        return replace(point, eigenvalues=roots, others_decay=others_decay, speed=speed)

    terms = _lyapunov_terms(problem, u, linear, root.imag, v, state_units) @ w / overlap
    unit_length = 1 / np.linalg.norm(v / state_units)
    return Bifurcation(
        Special.hopf,
        u,
        roots,
        v,
        others_decay,
        speed,
        hopf_criticality(terms, root.imag, unit_length),
        frequency=root.imag,
        lyapunov=terms.sum().real / (2 * root.imag),
    )


def _lyapunov_terms(
    problem: BranchProblem,
    u: np.ndarray,
    linear: Linearisation,
    frequency: float,
    v: np.ndarray,
    units: np.ndarray,
) -> np.ndarray:
    """Return the three vectors whose sum gives the first Lyapunov coefficient.

    The formula is that of `normal_forms`, with `Δ(λ)` for `λI - J`. Each vector in it stands for a
    motion `v·exp(λt)`, of which the model reads the value at every delay.
    """

    def at_all_delays(vector: np.ndarray, rate: complex) -> np.ndarray:
        return np.outer(np.exp(-rate * linear.lags[0]), vector).ravel()

    def derivative(*motions: np.ndarray) -> np.ndarray:
        return along_complex_vectors(
            lambda real: problem.field.delayed_derivative(u, real), motions
        )

    def response(forcing: np.ndarray, rate: complex) -> np.ndarray:
        matrix = linear.matrices(np.array([[rate]]))[0][0, 0]
        solution = np.linalg.lstsq(matrix * units / units[:, None], forcing / units)[0]
        return at_all_delays(solution * units, rate)

    wave = at_all_delays(v, 1j * frequency)
    mean_shift = response(derivative(wave, wave.conj()), 0j)
    overtone = response(derivative(wave, wave), 2j * frequency)
    cubic = derivative(wave, wave, wave.conj())
    return np.array([cubic, 2 * derivative(wave, mean_shift), derivative(wave.conj(), overtone)])
