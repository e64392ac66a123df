"""The analyses of models with noise, against closed forms, and their pictures and commands."""

import functools
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from beyond_odes import LOGISTIC, ORNSTEIN, WELLS, written
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import CUBIC

import jaxchain as jc
from jaxchain._dynamics.noise.summaries import block_moments, merged_moments

DECLINE = written(
    'positive = true | [states] | n = 1 | [parameters] | s = 1 | [equations] | n = "0.1*n" | '
    '[noise] | n = "s*n"'
)

ANALYSES = {
    "simulate": functools.partial(jc.simulate, LOGISTIC, 5, 6, paths=300),
    "path_statistics": functools.partial(jc.path_statistics, LOGISTIC, 5, 6, paths=9000),
    "extinction": functools.partial(jc.extinction, LOGISTIC, 20, threshold=0.2, paths=600),
    "density": functools.partial(jc.density, LOGISTIC, 20, 50, bins=20),
    "noisy_basins": functools.partial(jc.noisy_basins, WELLS, 5, paths=300),
    "lyapunov": functools.partial(jc.lyapunov, LOGISTIC, transient=20, record=50),
}
VARY = {"s": [0.3, 0.5, 0.7]}


def assert_within(values, expected, errors):
    """Allow twice the half-width of a 95% interval, as many values are compared."""
    np.testing.assert_array_less(abs(np.squeeze(values) - expected), 2 * np.squeeze(errors))


@given(st.lists(st.floats(-100, 100), min_size=6, max_size=6), st.floats(0, 1e6))
def test_the_moments_of_blocks_merge_into_those_of_all_paths(values, offset):
    values = np.array(values) + offset
    merged = merged_moments(block_moments(np.append(values, [np.nan] * 2).reshape(2, 4))[None])
    assert merged.mean.item() == pytest.approx(values.mean(), abs=1e-7)
    assert merged.variance.item() == pytest.approx(values.var(ddof=1), abs=1e-6)


def test_quantiles_and_means_through_time_are_those_of_the_normal_distribution():
    result = jc.path_statistics(ORNSTEIN.with_values(x=1), 2, [0.2, 1, 2], paths=100_000)
    times = result.time.values[:, None]
    law = stats.norm(np.exp(-2 * times), 0.35 * np.sqrt(1 - np.exp(-4 * times)))
    assert_within(result["mean"], law.mean().ravel(), result.mean_error)
    assert_within(result.quantiles, law.ppf(result.level), result.quantiles_error)
    assert result.quantiles_error.max() < 0.01


def test_the_intervals_cover_the_truth_about_95_times_in_100():
    model = jc.Model(lambda t, x, p: -x, {"x": 0}, {"idle": 0}, noise={"x": 2**0.5})
    result = jc.path_statistics(model, 8, [8], vary={"idle": np.arange(600)}, paths=1000)
    truths = {"mean": 0, "variance": 1, "quantiles": stats.norm.ppf(result.level)}
    for name, truth in truths.items():
        assert 0.92 < (abs(result[name] - truth) < result[f"{name}_error"]).mean() < 0.98, name


def test_a_million_paths_need_little_memory():
    jc.path_statistics(ORNSTEIN, 0.5, paths=10)
    tracemalloc.start()
    try:
        jc.path_statistics(ORNSTEIN, 0.5, 51, paths=1_000_000, threads=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 60e6  # The samples alone would take 408 MB.


def test_extinction_follows_the_first_passage_of_a_brownian_motion_with_drift():
    noises = np.array([0.6, 1, 1.4])
    result = jc.extinction(DECLINE, 20, threshold=0.01, vary={"s": noises}, paths=20_000)
    for s in noises:
        distance, speed = np.log(100), s**2 / 2 - 0.1
        law = stats.invgauss(s**2 / (distance * speed), scale=(distance / s) ** 2)
        found = result.sel(s=s, state="n")
        error = (found.probability_high - found.probability_low) / 2
        assert_within(found.probability, law.cdf(20), error)
        assert_within(found.mean_time, law.expect(ub=20, conditional=True), found.mean_time_error)
        np.testing.assert_allclose(found.extinct_by, law.cdf(result.time), atol=0.012)


def test_a_predator_starves_after_its_prey_is_extinct():
    model = written(
        'positive = true | [states] | prey = 1 | predator = 1 | [equations] | prey = "-prey" | '
        'predator = "predator*(where(prey > 0, 0, -1))" | [noise] | prey = "0.01*prey"'
    )
    result = jc.extinction(model, 10, threshold=np.exp(-2), paths=50)
    np.testing.assert_allclose(result.mean_time, [2, 4], rtol=0.02)


def test_an_allele_is_lost_with_kimuras_probability():
    model = written(
        'positive = true | [states] | p = 0.2 | q = 0.8 | [equations] | p = "p*q" | q = "-p*q" | '
        '[noise.drift] | p = "sqrt(p*q)" | q = "-sqrt(p*q)"'
    )
    result = jc.extinction(model, 30, threshold=0, paths=20_000)
    fixed = np.expm1(-0.4) / np.expm1(-2)
    errors = (result.probability_high - result.probability_low) / 2
    assert_within(result.probability, [1 - fixed, fixed], errors)


def test_a_start_under_the_threshold_is_extinct_at_once():
    result = jc.extinction(LOGISTIC, 1, threshold=0.01, vary={"n": [0, 0.005, 1]}, paths=10)
    assert result.probability.values.ravel().tolist() == [1, 1, 0]
    np.testing.assert_array_equal(result.mean_time.values.ravel(), [0, 0, np.nan])


def test_the_stationary_density_along_the_noise_is_a_gamma_density():
    result = jc.density(LOGISTIC, vary={"s": [0.3, 0.7, 1.1]}, box={"n": (0, 4)}, bins=40)
    assert result.stationary.all()
    edges = np.linspace(0, 4, 41)
    for s in result.s.values:
        law = stats.gamma(2 / s**2 - 1, scale=s**2 / 2)
        found = result.sel(s=s, state="n")
        assert_within(found.density, np.diff(law.cdf(edges)) / 0.1, found.density_error + 1e-3)
        assert_within(found["mean"], law.mean(), found.mean_error)
        assert found.variance.item() == pytest.approx(law.var(), rel=0.05)


def test_a_density_that_is_still_changing_is_flagged():
    with pytest.warns(jc.JaxchainWarning, match="1 of 2 members are not stationary"):
        result = jc.density(ORNSTEIN, 20, 50, vary={"k": [0, 1]}, box={"x": (-9, 9)}, paths=1000)
    assert result.stationary.values.tolist() == [False, True]


def test_the_chance_of_each_well_is_given_by_the_scale_function():
    starts = np.array([-0.15, 0, 0.08])
    result = jc.noisy_basins(WELLS.with_values(s=0.2), 15, vary={"x": starts}, paths=5000)

    def scale(x):
        return integrate.quad(lambda y: np.exp((y**4 / 2 - y**2) / 0.2**2), -1, x)[0]

    right = result.isel(attractor=result.attractor_mean.values.argmax())
    assert right.attractor_mean.item() == pytest.approx(1)
    error = (right.probability_high - right.probability_low) / 2
    assert_within(right.probability, [scale(x) / scale(1) for x in starts], error)
    np.testing.assert_allclose(result.probability.sum("attractor"), 1)


def test_the_exponent_of_logistic_growth_with_noise():
    """It is minus the mean of n, less the growth rate of its logarithm, which is s²/2 - r."""
    noises = np.array([0, 0.5, 1, 2])
    result = jc.lyapunov(LOGISTIC, vary={"s": noises}, transient=30, record=150)
    errors = result.exponents_error + 1e-4
    assert_within(result.exponents, -abs(1 - noises**2 / 2), errors)
    assert errors.max() < 0.05


def test_the_default_exponent_of_a_double_well_is_its_mean_slope():
    def weight(x):
        return np.exp((x**2 - x**4 / 2) / 0.8**2)

    slope = integrate.quad(lambda x: (1 - 3 * x**2) * weight(x), -4, 4)[0]
    result = jc.lyapunov(WELLS, vary={"s": [0, 0.8]})
    expected = [-2, slope / integrate.quad(weight, -4, 4)[0]]
    assert_within(result.exponents, expected, result.exponents_error + 1e-4)
    assert result.attrs["dt"] > 0.01  # The member without noise must not call for tiny steps.


@pytest.fixture(scope="module")
def client():
    options = {"processes": False, "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as one,
    ):
        yield one


@pytest.mark.parametrize("name", ANALYSES)
def test_threads_a_cluster_and_a_resume_do_not_change_a_result(name, client, tmp_path):
    analysis = functools.partial(ANALYSES[name], vary=VARY, seed=5)
    expected = analysis(threads=1)
    xr.testing.assert_equal(analysis(threads=3), expected)
    xr.testing.assert_equal(analysis(client=client), expected)
    xr.testing.assert_equal(analysis(checkpoint=tmp_path), expected)
    pieces = sorted(tmp_path.rglob("*.npz"))
    pieces[-1].unlink()
    xr.testing.assert_equal(analysis(checkpoint=tmp_path), expected)
    assert not analysis(seed=6).equals(expected)
    with pytest.raises(jc.InputError, match="seed"):
        analysis(checkpoint=tmp_path, seed=6)


def test_more_paths_leave_the_first_ones_as_they_were():
    few, many = (jc.simulate(WELLS, 5, vary=VARY, paths=n).final for n in (3, 3000))
    xr.testing.assert_equal(few, many.isel(path=slice(3)))


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("n_axes", range(3))
def test_each_result_is_drawn_saved_and_tabulated(name, n_axes, tmp_path):
    first_state = next(iter(ANALYSES[name].args[0].states))
    vary = dict([*VARY.items(), (first_state, [0.5, 1])][:n_axes])
    result = ANALYSES[name](vary=vary, paths=20)
    jc.save(result, tmp_path / "result.nc")
    xr.testing.assert_equal(jc.load(tmp_path / "result.nc"), result)
    jc.save(result, tmp_path / "result.csv")
    assert len((tmp_path / "result.csv").read_text("utf-8").splitlines()) > 1
    for shown in (result, result.isel(state=0) if "state" in result.dims else result):
        assert any(axes.has_data() for axes in jc.plot(shown).axes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.scan(WELLS), "scan does not take noise"),
        (lambda: jc.basins(WELLS, vary={"x": [0, 1]}), "basins does not take noise"),
        (lambda: jc.cycles(WELLS, "a", (0, 1)), "cycles does not take noise"),
        (lambda: jc.persistence(LOGISTIC), "persistence does not take noise"),
        (lambda: jc.density(CUBIC), "density needs a model with noise"),
        (lambda: jc.simulate(CUBIC, 1, paths=2), "paths is for a model with noise"),
        (lambda: jc.simulate(WELLS, 1, solver="Tsit5"), "takes no solver"),
        (lambda: jc.simulate(WELLS, 1, paths=0), "paths"),
        (lambda: jc.simulate(WELLS, 1, seed=-1), "seed"),
        (lambda: jc.simulate(WELLS, 1, dt=0), "dt"),
        (lambda: jc.extinction(WELLS, 1), "needs a population"),
        (lambda: jc.extinction(LOGISTIC, 1, threshold={"m": 1}), "'m'"),
        (lambda: jc.path_statistics(WELLS, 1, quantiles=[50]), "between 0 and 1"),
        (lambda: jc.density(WELLS, paths=1), "at least 2"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()
