"""Lyapunov exponents and their errors, from the stretch of the tangent vectors.

The kernel keeps the vectors orthogonal, so each exponent is the mean slope of one vector's
logarithmic stretch against time (Benettin, Galgani, Giorgilli and Strelcyn, 1980). Each error is
the half-width of a 95% interval.
"""

from dataclasses import dataclass

import numpy as np

from ..._program.tangents import generic_direction
from ..eigenvalues import double_zero_split, eigenvalues_of, rounding_level
from ..rows import Rows
from .criteria import SPECTRUM
from .cycles import Cycle
from .rest import RestFinder
from .window import Returns, Scales, Window
from .with_delays import DelayRestFinder


@dataclass(frozen=True)
class Spectrum(Rows):
    """The Lyapunov exponents of each member.

    They are in the order of the tangent vectors, which is falling except for absent species. The
    names of these fields are stored in the checkpoints of basin maps.
    """

    exponents: np.ndarray
    errors: np.ndarray
    divergence: np.ndarray
    """The mean divergence, which all exponents add up to. It may be NaN if some are left out."""

    @classmethod
    def unknown(cls, size: int, count: int) -> "Spectrum":
        """Return `count` exponents of NaN for each of `size` members."""
        return cls(
            exponents=np.full((size, count), np.nan),
            errors=np.full((size, count), np.nan),
            divergence=np.full(size, np.nan),
        )


def spectrum_over_window(window: Window, scales: Scales) -> Spectrum:
    """Return the mean rates of stretch, from the window's first sample to its last.

    Their errors come from overlapping batch means (Meketon and Schmeiser, 1984). A logarithmic
    stretch is a random walk plus a bounded swing, so its variance is a straight line in the length
    of the batch. That line is drawn through two lengths, and extended to the whole window.
    """
    is_present = np.isfinite(window.stretch_samples[:, :, 0])
    samples = _without_gaps(window.stretch_samples, is_present)
    overall_change = samples[:, -1] - samples[:, 0]
    duration = overall_change[:, :1]
    rates = overall_change[:, 1:] / duration

    short, short_variance = _batch_variance(samples, 1, rates, duration)
    long, long_variance = _batch_variance(samples, SPECTRUM.batch_samples, rates, duration)
    variance_per_time = np.fmax(
        (long_variance - short_variance) / (long - short),
        SPECTRUM.least_walk_share * long_variance / long,
    )
    variance = long_variance + variance_per_time * (duration - long)
    errors = SPECTRUM.student * np.sqrt(variance) / duration
    has_a_batch = is_present.sum(axis=1)[:, None] >= SPECTRUM.batch_samples
    return _with_solver_error(rates, np.where(has_a_batch, errors, np.inf), window, scales)


def _without_gaps(samples: np.ndarray, is_present: np.ndarray) -> np.ndarray:
    """Replace each missing sample by the one before it, or else by the first that is present."""
    n_members, n_samples, n_columns = samples.shape
    latest_present = np.maximum.accumulate(is_present * np.arange(n_samples), axis=1)
    source = np.maximum(latest_present, is_present.argmax(axis=1)[:, None])
    source += np.arange(n_members)[:, None] * n_samples
    # Each column is kept together in memory, as NumPy is slow along a short axis.
    columns = np.moveaxis(samples, 2, 0).reshape(n_columns, -1)
    return np.moveaxis(columns.take(source, axis=1), 0, 2)


def _batch_variance(
    samples: np.ndarray, lag: int, rates: np.ndarray, duration: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean time between samples `lag` apart, and the stretch's variance over it."""
    batches = samples[:, lag:] - samples[:, :-lag]
    times = batches[:, :, :1]
    length = times.mean(axis=1)
    deviations = batches[:, :, 1:] - times * rates[:, None]
    # The rates come from the same samples, which makes the deviations too small by this factor.
    bias = 1 - length / duration
    return length, (deviations**2).mean(axis=1) / bias


def spectrum_over_cycles(
    returns: Returns, window: Window, cycle: Cycle, scales: Scales
) -> Spectrum:
    """Return the Floquet exponents of periodic members.

    Over whole cycles nothing is random, so the error is what has not yet converged. The latest
    quarter of the repeats is used alone where that is much better than using all.
    """
    spectrum = _spectrum_over_repeats(returns, window, cycle.lag, cycle.repeats, scales)
    few_repeats = np.maximum(cycle.repeats // 4, 2)
    recent = _spectrum_over_repeats(returns, window, cycle.lag, few_repeats, scales)
    is_better = recent.errors.max(axis=1) < SPECTRUM.converged_share * spectrum.errors.max(axis=1)
    spectrum[is_better] = recent[is_better]
    if scales.field.has_zero_exponent:
        _restore_zero_exponent(spectrum, np.flatnonzero(window.is_implicit))
    return spectrum


def _restore_zero_exponent(spectrum: Spectrum, rows: np.ndarray) -> None:
    """Set to zero the exponent along the flow of these stiff cycles, which is the nearest to it.

    After a jump, the vector along the flow shrinks as the speed does, and its error does not.
    What was measured in its place counts as an error of all exponents.
    """
    along_flow = abs(spectrum.exponents[rows]).argmin(axis=1)
    spectrum.errors[rows] += abs(spectrum.exponents[rows, along_flow])[:, None]
    spectrum.exponents[rows, along_flow] = 0


def _spectrum_over_repeats(
    returns: Returns, window: Window, lag: np.ndarray, repeats: np.ndarray, scales: Scales
) -> Spectrum:
    """Return the rates of stretch over the last `repeats` cycles of `lag` returns each.

    At the same phase of each cycle the logarithmic stretch should lie on a straight line. The
    error follows from how far it bends away from that.
    """
    rows = np.arange(len(lag))[:, None]
    # Members with fewer repeats than others use their earliest one several times.
    cycles_back = np.minimum(np.arange(repeats.max() + 1), repeats[:, None])
    same_phase = returns.count - 1 - lag[:, None] * cycles_back
    time = (returns.t[:, -1:] - returns.t[rows, same_phase])[:, :, None]
    stretch = returns.log_stretch[:, -1:] - returns.log_stretch[rows, same_phase]
    span = time[:, -1]
    rates = stretch[:, -1] / span
    residuals = stretch - time * rates[:, None]
    bend = abs(residuals).max(axis=1)

    # Neighbours on a neutral cycle shear apart like t. That reads as a rate of 1/t, and hardly
    # bends the line.
    age = window.tangent_age[:, None]
    may_be_shear = abs(rates) * age < SPECTRUM.shear_growth
    margin = np.where(may_be_shear, 2 + SPECTRUM.shear_margin * age / span, SPECTRUM.bend_margin)
    errors = bend / span * margin
    rates, errors = _with_complex_pairs(rates, errors, residuals, bend, scales.tangents.count)
    return _with_solver_error(rates, errors, window, scales)


def _with_complex_pairs(
    rates: np.ndarray, errors: np.ndarray, residuals: np.ndarray, bend: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rates and errors, with one common rate for each complex pair of multipliers.

    The two vectors of such a pair trade stretch back and forth, so their `residuals` from straight
    lines cancel. `bend` is the largest residual of each. The first `count` rates are exponents.
    """
    rates = np.copy(rates)
    errors = np.copy(errors)
    for i in range(count - 1):
        both = slice(i, i + 2)
        joint_bend = abs(residuals[:, :, i] + residuals[:, :, i + 1]).max(axis=1)
        rates_agree = abs(rates[:, i] - rates[:, i + 1]) < errors[:, both].sum(axis=1)
        is_pair = rates_agree & (joint_bend < SPECTRUM.pair_cancels * bend[:, i])
        rates[is_pair, both] = rates[is_pair, both].mean(axis=1, keepdims=True)
        # Where the trade has plainly gone to and fro, it is no error of the pair's common rate.
        sign_changes = (residuals[:, 1:, i] * residuals[:, :-1, i] < 0).sum(axis=1)
        is_certain = is_pair & (sign_changes >= SPECTRUM.pair_sign_changes)
        errors[is_certain, both] *= (joint_bend / bend[:, i])[is_certain, None]
    return rates, errors


def _with_solver_error(
    rates: np.ndarray, errors: np.ndarray, window: Window, scales: Scales
) -> Spectrum:
    """Return the spectrum of these rates, with an allowance for the solver added to the errors.

    A full spectrum must add up to the mean divergence, which is the last of the `rates`. Any gap
    counts against the most negative exponent, which is the hardest to resolve.
    """
    count = scales.tangents.count
    exponents = rates[:, :count]
    solver_error = SPECTRUM.solver_share * scales.rtol * window.steps / window.duration
    errors = errors[:, :count] + solver_error[:, None]
    errors += _errors_of_fast_vectors(exponents, window, scales)
    if not scales.tangents.is_smooth:
        return _with_lost_directions(exponents, errors, window, scales)
    if not scales.tangents.with_divergence:
        return Spectrum(exponents, errors, np.full(len(rates), np.nan))
    divergence = rates[:, count]
    gap = abs(exponents.sum(axis=1) - divergence)
    errors[np.arange(len(rates)), exponents.argmin(axis=1)] += gap
    return Spectrum(exponents, errors, divergence)


def _with_lost_directions(
    exponents: np.ndarray, errors: np.ndarray, window: Window, scales: Scales
) -> Spectrum:
    """Return the spectrum of a map or a flow with jumps, which may have lost a direction."""
    is_lost = window.lost_vectors.copy()
    if scales.field.is_map:
        # If a map squashes a direction in every iteration, what is left of its vector is rounding.
        rounding = np.log(np.finfo(scales.field.dtype).eps) * SPECTRUM.rounding_share
        is_lost[:, 1:] |= exponents[:, 1:] - exponents[:, :1] < rounding
    exponents = np.where(is_lost, -np.inf, exponents)
    divergence = exponents.sum(axis=1) + (0 if scales.tangents.with_divergence else np.nan)
    return Spectrum(exponents, np.where(is_lost, 0, errors), divergence)


def _errors_of_fast_vectors(exponents: np.ndarray, window: Window, scales: Scales) -> np.ndarray:
    """Return an allowance for the exponents that a stiff solver's steps were too long for."""
    shrinkage = -exponents * (window.duration / window.steps)[:, None]
    is_fast = window.is_implicit[:, None] & (shrinkage > SPECTRUM.fast_stretch)
    errors = np.where(is_fast, -SPECTRUM.fast_share * exponents, 0)
    if scales.tangents.with_normal:
        # The last is what the others leave of the divergence.
        errors[:, -1] = errors[:, :-1].sum(axis=1)
    return errors


def spectrum_at_rest(window: Window, point: np.ndarray, finder: RestFinder) -> Spectrum:
    """Return the real parts of the Jacobian's eigenvalues at each member's equilibrium `point`."""
    scales = finder.scales
    has_died = scales.positive & (point == 0) & (window.largest > 0)
    point = np.where(has_died, finder.nearly_extinct(window, has_died), point)
    if isinstance(finder, DelayRestFinder):
        exponents = finder.exponents_at(window, point)
        largest = abs(np.where(np.isfinite(exponents), exponents, 0)).max(axis=1, keepdims=True)
        errors = np.where(np.isfinite(exponents), double_zero_split(finder.eps) * largest, 0)
        return Spectrum(exponents, errors, np.full(len(point), np.nan))
    results = finder.evaluate.at(len(point), t=window.t1, y=point, p=window.p)
    jacobian = results["jacobian"].astype(np.float64)
    eigenvalues = eigenvalues_of(jacobian)
    if scales.field.is_map:
        return _spectrum_of_multipliers(1 + eigenvalues, finder)
    is_finite = np.isfinite(eigenvalues[:, 0])

    largest = abs(eigenvalues).max(axis=1, keepdims=True)
    errors = np.repeat(double_zero_split(finder.eps) * largest, eigenvalues.shape[1], axis=1)
    stiff = np.flatnonzero(window.is_implicit & is_finite)
    if len(stiff):
        finer = _errors_of_stiff_eigenvalues(window[stiff], point[stiff], jacobian[stiff], finder)
        errors[stiff] = np.fmin(errors[stiff], finer)
    exponents = eigenvalues.real
    divergence = np.where(is_finite, np.trace(jacobian, axis1=1, axis2=2), np.nan)
    if "pull" in results:
        # On a switch, the last mode stands for the way onto it, which takes a finite time.
        slides = results["pull"] > 0
        exponents[slides, -1] = divergence[slides] = -np.inf
        errors[slides, -1] = 0
    count = scales.tangents.count
    return Spectrum(exponents[:, :count], errors[:, :count], divergence)


def _spectrum_of_multipliers(multipliers: np.ndarray, finder: RestFinder) -> Spectrum:
    """Return the exponents at a map's fixed points, which are the logarithms of these moduli."""
    moduli = -np.sort(-abs(multipliers), axis=1)
    exponents = np.log(moduli)
    # The Jacobian is known as its difference from the identity, which blurs a small multiplier.
    blur = double_zero_split(finder.eps) * np.maximum(moduli[:, :1], 1)
    errors = np.where(moduli > 0, np.log1p(blur / moduli), 0)
    count = finder.scales.tangents.count
    return Spectrum(exponents[:, :count], errors[:, :count], exponents.sum(axis=1))


def _errors_of_stiff_eigenvalues(
    window: Window, point: np.ndarray, jacobian: np.ndarray, finder: RestFinder
) -> np.ndarray:
    """Return the error of each eigenvalue at equilibria whose rates differ by many decades.

    A bound that goes with the largest eigenvalue would swamp the slow ones, which matter most. So
    the point is moved as far as the field's rounding leaves it open, and the eigenvalues' change is
    measured. To that is added the rounding of the matrix, by which a double one would split.
    """
    terms = abs(jacobian) @ abs(point)[:, :, None]
    signs = np.sign(generic_direction(point.shape[1]))[:, None]
    noise = SPECTRUM.field_roundings * finder.eps * terms * signs
    shift = (np.linalg.pinv(jacobian, rcond=0) @ noise)[:, :, 0]
    _, shifted_jacobian = finder.evaluate(window.t1, point + shift, window.p)

    eigenvalues = eigenvalues_of(jacobian)
    change = abs(eigenvalues_of(shifted_jacobian).real - eigenvalues.real)
    largest = abs(eigenvalues).max(axis=1, keepdims=True)
    split = double_zero_split(finder.eps) * np.sqrt(largest * abs(eigenvalues))
    return change + split + rounding_level(eigenvalues, finder.scales.field.dtype)[:, None]


def pooled(runs: Spectrum, *, independent: bool) -> Spectrum:
    """Return the mean spectrum of several runs on one attractor, as a single row.

    The runs' own errors shrink by the root of their number only if they are `independent`, as in
    chaos. An error that all runs share, as from shear, does not shrink.
    """
    root = len(runs.exponents) ** 0.5
    mean = runs.exponents.mean(axis=0)
    single_error = np.median(runs.errors, axis=0)
    finite_exponents = np.where(mean == -np.inf, 0, runs.exponents)
    scatter_error = SPECTRUM.pooled_student * finite_exponents.std(axis=0, ddof=1) / root
    errors = np.maximum(scatter_error, single_error / root if independent else single_error)
    may_be_shear = abs(mean) < single_error
    errors = np.where(may_be_shear, np.maximum(errors, abs(mean)), errors)
    return Spectrum(mean, errors, runs.divergence.mean())


def kaplan_yorke_dimension(
    exponents: np.ndarray, errors: np.ndarray, is_complete: bool
) -> np.ndarray:
    """Return the dimension of each attractor from its falling exponents (Kaplan and Yorke, 1979).

    It is `j + (λ1 + ... + λj)/|λj+1|`, for the last `j` at which that sum is not negative. It is
    NaN if the spectrum is not complete, and the exponents that are there reach no negative sum.
    """
    # The sign of what cannot be told from zero must not decide between dimensions 0 and 1.
    is_zero = (abs(exponents) <= errors) & np.isfinite(errors)
    exponents = np.where(is_zero, 0, exponents)
    count = exponents.shape[1]
    sums = np.cumsum(exponents, axis=1)
    j = (sums >= 0).sum(axis=1)
    rows = np.arange(len(sums))
    following = np.minimum(j, count - 1)
    with np.errstate(all="ignore"):
        dimension = j + 1 - sums[rows, following] / exponents[rows, following]
    dimension = np.where(exponents[rows, following] == -np.inf, j, dimension)
    return np.where(j < count, dimension, count if is_complete else np.nan)
