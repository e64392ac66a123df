"""What kind of bifurcation a crossing is, from the field's derivatives there.

A zero eigenvalue is classified by the conditions of Sotomayor (1973), and a Hopf point by its
first Lyapunov coefficient (Kuznetsov, 2004, *Elements of Applied Bifurcation Theory*). Both use
the critical eigenvalue's right and left eigenvectors `v` and `w`, with `|v| = 1` and `w·v = 1`.

For a map, the field is its change in one iteration, whose eigenvalues are the multipliers less 1. A
multiplier of 1 is then classified in the same way, and any other by Kuznetsov's formulas for maps.

Whether a quantity is zero is judged in the units of continuation, so that the verdict does not
depend on the units in which the model is written.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._categories import Criticality, Special
from ..eigenvalues import BESIDE_A_ZERO, multipliers_of
from .problem import BranchProblem

SOTOMAYOR = ("w·f_p", "w·Df_p v", "w·D²f(v,v)", "w·D³f(v,v,v)")
"""The quantities in Sotomayor's conditions. `f_p` is the field's slope by the parameter."""

_LEAST_FREQUENCY = 1e-7
"""An imaginary part below this share of the fastest rate makes no Hopf point.

Rounding can split a double zero into a pair with imaginary parts of about 1e-8.
"""

_LEAST_INVADER_SHARE = 1e-6
"""An absent population invades if its part of the scaled eigenvector is more than this noise."""

_LEAST_OVERLAP = 1e-8
"""The left and right null vectors of a Jordan block are orthogonal. Below this cosine they are
taken to be so, and `w` cannot be scaled to `w·v = 1`."""

_SECOND_NULL_VECTOR = 1e-9
"""A second singular value below this share of the fastest rate means a second null vector."""

_ZERO_COEFFICIENT = 1e-6
"""A coefficient of the normal form counts as zero below this share of the largest.

It allows for the error of the point, which is greatest where two branches cross.
"""

_ROUNDING = 1e-13
"""A Sotomayor quantity below this share of the largest is reported as exactly zero."""

_LYAPUNOV_CANCELLATION = 1e-8
"""The terms of `l1` have cancelled if their sum is below this share of their sizes."""

_LYAPUNOV_ROUNDING = 1e-12
"""The terms of `l1` may all be zero but for the error of the point. That is assumed if, at an
amplitude of one unit, their sum is below this share of the frequency."""

_RESONANCE = 1e-6  # A multiplier this near to a root of unity is taken to be one.


@dataclass(frozen=True)
class Bifurcation:
    """A special point on a branch. What does not apply to its kind is NaN."""

    kind: Special
    u: np.ndarray
    eigenvalues: np.ndarray
    eigenvector: np.ndarray
    """The critical eigenvector `v`."""
    others_decay: bool
    """Whether all other modes decay, so that the branch's stability changes here."""
    speed: float
    """The slope of the critical real part by the parameter, along the branch."""
    criticality: Criticality = Criticality.not_applicable
    frequency: float = np.nan
    lyapunov: float = np.nan
    """The first Lyapunov coefficient."""
    sotomayor: np.ndarray = field(default_factory=lambda: np.full(len(SOTOMAYOR), np.nan))


class _Expansion:
    """The field's derivatives at one equilibrium, and the units in which to judge them."""

    def __init__(self, problem: BranchProblem, u: np.ndarray) -> None:
        self.field = problem.field
        self.u = u
        _, (slopes,) = problem.field.at(u[None])
        self.jacobian = slopes[:, :-1]
        self.parameter_slope = slopes[:, -1]
        (units,) = problem.units(u[None])
        self.state_units = units[:-1]
        self.parameter_unit = units[-1]
        self.eigenvalues = np.linalg.eigvals(self.jacobian).astype(complex)
        # With one state, the only eigenvalue is zero here. The parameter then sets the pace.
        driven_rates = self.parameter_slope * self.parameter_unit / self.state_units
        self.fastest_rate = max(abs(self.eigenvalues).max(), abs(driven_rates).max())

    def derivative(self, *vectors: np.ndarray) -> np.ndarray:
        """Return the second derivative along two vectors, or the third along three.

        A vector may be complex, and may leave out the parameter's part.
        """
        whole = [np.append(vector, np.zeros(len(self.u) - len(vector))) for vector in vectors]
        return along_complex_vectors(lambda real: self.field.derivative(self.u, real), whole)


def along_complex_vectors(
    derivative: Callable[[list[np.ndarray]], np.ndarray], vectors: Sequence[np.ndarray]
) -> np.ndarray:
    """Return a derivative along complex vectors, given one along rows of real vectors.

    It is linear in each vector. So it is a sum over all choices of their real and imaginary parts,
    with a factor `i` for each imaginary one.
    """
    is_imaginary = np.array(list(itertools.product((0, 1), repeat=len(vectors))))
    pairs = zip(vectors, is_imaginary.T, strict=True)
    directions = [np.array([vector.real, vector.imag])[choices] for vector, choices in pairs]
    return 1j ** is_imaginary.sum(axis=1) @ derivative(directions)


@dataclass(frozen=True)
class _CriticalMode:
    """The eigenvalue on the imaginary axis, and its eigenvectors."""

    eigenvalue: complex
    is_oscillating: bool
    v: np.ndarray
    w: np.ndarray
    is_simple: bool
    """Whether the eigenvalue is simple. If it is not, `w·v` is not 1."""
    singular_matrix: np.ndarray
    """`J - λI` in the units of continuation."""
    unit_length: float
    """The multiple of `v` that is one unit long in the coordinates of continuation."""


def classify(
    problem: BranchProblem, u: np.ndarray, eigenvalue: complex, tangent: np.ndarray, turns: bool
) -> Bifurcation:
    """Describe the bifurcation at a crossing.

    Args:
        problem: The branch's face.
        u: The equilibrium and the parameter's value.
        eigenvalue: The eigenvalue that crosses the imaginary axis there.
        tangent: The branch's direction, in the units of `u`.
        turns: Whether the branch turns back here. If so it is a fold, however sharp.
    """
    local = _Expansion(problem, u)
    mode = _critical_mode(local, eigenvalue, problem.present)
    is_map = problem.field.is_map
    # The modulus of a multiplier changes by the part of that change along the multiplier.
    outward = np.conj(1 + mode.eigenvalue) if is_map else 1
    unclassified = Bifurcation(
        kind=Special.degenerate,
        u=u,
        eigenvalues=multipliers_of(local.eigenvalues) if is_map else -np.sort(-local.eigenvalues),
        eigenvector=mode.v,
        others_decay=_others_decay(local, mode),
        speed=(outward * mode.w @ local.derivative(mode.v, tangent)).real / tangent[-1],
    )
    if mode.is_oscillating and is_map:
        return _as_bifurcation_of_map(unclassified, local, mode)
    if mode.is_oscillating:
        return _as_hopf_point(unclassified, local, mode)
    return _as_steady_bifurcation(unclassified, local, mode, turns)


def _critical_mode(local: _Expansion, crossing: complex, present: np.ndarray) -> _CriticalMode:
    """Find the eigenvectors of the eigenvalue that crosses, or of the upper one of a pair."""
    units = local.state_units
    upper = complex(crossing.real, abs(crossing.imag))
    eigenvalue = local.eigenvalues[abs(local.eigenvalues - upper).argmin()]
    is_oscillating = eigenvalue.imag > _LEAST_FREQUENCY * local.fastest_rate
    is_oscillating |= local.field.is_map and eigenvalue.real < -1  # as at a flip
    shift = eigenvalue if is_oscillating else 0
    matrix = (local.jacobian - shift * np.eye(len(units))) * units / units[:, None]

    # Singular vectors are sound even where the other eigenvalues are not simple.
    left_vectors, singular_values, right_vectors = np.linalg.svd(matrix)
    right = right_vectors[-1].conj()
    left = left_vectors[:, -1].conj()
    v = _normalised(right * units, units, present)
    w = left / units

    has_one_null_vector = (
        len(units) == 1 or singular_values[-2] > _SECOND_NULL_VECTOR * local.fastest_rate
    )
    is_simple = abs(left @ right) > _LEAST_OVERLAP and has_one_null_vector
    if is_simple:
        w = w / (w @ v)
    unit_length = 1 / np.linalg.norm(v / units)
    return _CriticalMode(eigenvalue, is_oscillating, v, w, is_simple, matrix, unit_length)


def _normalised(v: np.ndarray, units: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Scale an eigenvector to length 1, with its leading part real and positive.

    That part is an invading population's if there is one, and otherwise the largest.
    """
    invader_shares = np.where(present, 0, abs(v / units))
    has_invader = invader_shares.max() > _LEAST_INVADER_SHARE
    leading = v[invader_shares.argmax() if has_invader else abs(v).argmax()]
    return v / np.linalg.norm(v) * (abs(leading) / leading)


def _others_decay(local: _Expansion, mode: _CriticalMode) -> bool:
    """Return whether all eigenvalues but the critical one, or pair, have negative real parts."""
    eigenvalues = local.eigenvalues
    if local.field.is_map:
        n_critical = 2 if mode.is_oscillating and mode.eigenvalue.imag else 1
        return bool(
            (abs(1 + eigenvalues) < 1 - BESIDE_A_ZERO).sum() == len(eigenvalues) - n_critical
        )
    distances = abs(abs(eigenvalues.imag) - mode.eigenvalue.imag) + abs(eigenvalues.real)
    n_critical = 2 if mode.is_oscillating else 1
    others = np.delete(eigenvalues, np.argsort(distances)[:n_critical])
    return bool((others.real < -BESIDE_A_ZERO * local.fastest_rate).all())


def _as_steady_bifurcation(
    point: Bifurcation, local: _Expansion, mode: _CriticalMode, turns: bool
) -> Bifurcation:
    """Classify a zero eigenvalue, by the first terms of the flow along its eigenvector.

    With `x` along `v`, and `μ` the change of the parameter, that flow is

        x' = a μ + b μ x + c x²/2 + d x³/6 + ...

    A fold has `a ≠ 0`. Otherwise the point is transcritical if `c ≠ 0`, and a pitchfork if only
    `d ≠ 0`. The first three are Sotomayor's quantities. For `d`, see `_cubic_coefficient`.
    """
    v = mode.v
    w = mode.w
    along_parameter = np.eye(len(local.u))[-1]
    curvature = local.derivative(v, v).real
    quantities = [
        w @ local.parameter_slope,
        w @ local.derivative(v, along_parameter),
        w @ curvature,
        w @ local.derivative(v, v, v),
    ]
    sotomayor = np.array(quantities).real
    forcing, mixed, quadratic, direct_cubic = sotomayor
    cubic = _cubic_coefficient(local, mode, curvature, direct_cubic)

    # Each size is the rate that a term gives when x and μ are one unit each.
    length = mode.unit_length
    forcing_size = abs(forcing * local.parameter_unit / length)
    mixed_size = abs(mixed) * local.parameter_unit
    quadratic_size = abs(quadratic * length)
    cubic_size = abs(cubic * length**2)
    largest = max(np.max([forcing_size, quadratic_size, cubic_size]), mixed_size)
    has_forcing = turns or forcing_size > _ZERO_COEFFICIENT * largest
    has_quadratic = turns or quadratic_size > _ZERO_COEFFICIENT * largest
    has_cubic = cubic_size > _ZERO_COEFFICIENT * largest

    point = replace(point, sotomayor=_without_rounding(sotomayor, local.parameter_unit, length))
    if has_forcing:
        # The branch is vertical here, so nothing has a slope by the parameter.
        point = replace(point, speed=np.nan)
    if not (has_quadratic or has_cubic) or not (mode.is_simple or has_forcing):
        return replace(point, kind=Special.degenerate)
    if has_forcing:
        return replace(point, kind=Special.fold)
    if has_quadratic:
        return replace(point, kind=Special.transcritical)
    return replace(point, kind=Special.pitchfork, criticality=_criticality(cubic))


def _cubic_coefficient(
    local: _Expansion, mode: _CriticalMode, curvature: np.ndarray, direct_cubic: float
) -> float:
    """Return the cubic coefficient on the centre manifold, `w·D³f(v,v,v) + 3 w·D²f(v,h)`.

    The manifold bends away from `v` by `h x²/2`, where `J h = -D²f(v,v)` and `w·h = 0`. As `J` is
    singular, it is bordered with `v` and `w` to solve for `h`.
    """
    units = local.state_units
    rate = local.fastest_rate or 1
    column = mode.v / units * mode.unit_length
    row = mode.w * units / np.linalg.norm(mode.w * units)
    bordered = np.block([[mode.singular_matrix / rate, column[:, None]], [row, np.zeros(1)]])
    solution = np.linalg.lstsq(bordered, np.append(-curvature / units / rate, 0))[0]
    bend = solution[:-1] * units
    return direct_cubic + 3 * (mode.w @ local.derivative(mode.v, bend)).real


def _without_rounding(sotomayor: np.ndarray, parameter_unit: float, length: float) -> np.ndarray:
    """Return Sotomayor's quantities, with zero for any that is only rounding beside the others."""
    sizes = abs(sotomayor) * np.array([parameter_unit / length, parameter_unit, length, length**2])
    return np.where(sizes < _ROUNDING * sizes.max(), 0, sotomayor)


def _as_hopf_point(point: Bifurcation, local: _Expansion, mode: _CriticalMode) -> Bifurcation:
    """Describe a Hopf point. Its criticality is undecided if `l1` cannot be told from zero."""
    frequency = mode.eigenvalue.imag
    terms = _lyapunov_terms(local, mode, second_harmonic=2j * frequency)
    criticality = hopf_criticality(terms, frequency, mode.unit_length)
    return replace(
        point,
        kind=Special.hopf,
        criticality=criticality if mode.is_simple else Criticality.undecided,
        frequency=frequency,
        lyapunov=terms.sum().real / (2 * frequency),
    )


def hopf_criticality(terms: np.ndarray, frequency: float, unit_length: float) -> Criticality:
    """Return what the terms of the first Lyapunov coefficient say, if their sum is no noise."""
    total = terms.sum().real
    noise = max(
        _LYAPUNOV_CANCELLATION * abs(terms).sum(), _LYAPUNOV_ROUNDING * frequency / unit_length**2
    )
    return _criticality(total) if abs(total) > noise else Criticality.undecided


def _as_bifurcation_of_map(
    point: Bifurcation, local: _Expansion, mode: _CriticalMode
) -> Bifurcation:
    """Describe a flip or a Neimark–Sacker point, at which the multiplier is `μ`.

    The coefficient is `d` in the normal form `z → μ z (1 + d |z|²)`. At a third or a fourth root of
    unity, resonant terms are as large as that one, and the criticality is undecided.
    """
    multiplier = 1 + mode.eigenvalue
    is_flip = multiplier.imag == 0
    terms = _lyapunov_terms(local, mode, second_harmonic=multiplier**2 - 1)
    total = (np.conj(multiplier) * terms.sum()).real
    noise = max(_LYAPUNOV_CANCELLATION * abs(terms).sum(), _LYAPUNOV_ROUNDING / mode.unit_length**2)
    is_resonant = not is_flip and min(abs(multiplier**k - 1) for k in (2, 3, 4)) < _RESONANCE
    is_decided = mode.is_simple and abs(total) > noise and not is_resonant
    return replace(
        point,
        kind=Special.flip if is_flip else Special.neimark_sacker,
        criticality=_criticality(total) if is_decided else Criticality.undecided,
        frequency=abs(np.angle(multiplier)),
        lyapunov=total / (6 if is_flip else 2),
    )


def _lyapunov_terms(local: _Expansion, mode: _CriticalMode, second_harmonic: complex) -> np.ndarray:
    """Return the three terms of the first Lyapunov coefficient, in Kuznetsov's convention.

    With `B = D²f`, `C = D³f`, the frequency `ω`, and `v*` the conjugate of `v`:

        l1 = Re w·[C(v,v,v*) - 2 B(v, J⁻¹ B(v,v*)) + B(v*, (2iω - J)⁻¹ B(v,v))] / (2ω)

    It is negative where the cycle that is born attracts. `second_harmonic` stands for `2iω`.
    """
    v = mode.v
    units = local.state_units

    def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
        # Without the units, a state of small numbers would be lost beside one of large numbers.
        return np.linalg.lstsq(matrix * units / units[:, None], right / units)[0] * units

    at_double_frequency = second_harmonic * np.eye(len(v)) - local.jacobian
    mean_shift = solve(local.jacobian, local.derivative(v, v.conj()))
    overtone = solve(at_double_frequency, local.derivative(v, v))
    vectors = [
        local.derivative(v, v, v.conj()),
        -2 * local.derivative(v, mean_shift),
        local.derivative(v.conj(), overtone),
    ]
    return np.array(vectors) @ mode.w


def _criticality(cubic: float) -> Criticality:
    """Return the criticality that a normal form with this cubic coefficient has."""
    return Criticality.supercritical if cubic < 0 else Criticality.subcritical
