"""The rules for cycles, and for extinction beside them, on returns that are written down."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import POPULATIONS, Series, logistic_map, rotation

from jaxchain._categories import Regime, UndecidedReason
from jaxchain._dynamics.regimes.cycles import find_cycle, find_long_cycle
from jaxchain._dynamics.regimes.extinction import fades_slowly, fall_like_one_over_t, is_dying
from jaxchain._dynamics.regimes.extrapolation import limit_of_returns
from jaxchain._dynamics.regimes.run import Run
from jaxchain._dynamics.regimes.setup import make_setup
from jaxchain._dynamics.regimes.skipping import skip_to_returns
from jaxchain._program.tangents import Tangents
from jaxchain._runner.chunks import Worker
from jaxchain._runner.ensemble import make_ensemble
from jaxchain._runner.settings import make_settings

K = np.arange(64)  # the numbers of the returns


@np.errstate(all="ignore")
def cycle_of(series, is_last=False):
    motion = series.motion
    return find_cycle(motion, np.zeros_like(motion.active), series.scales, is_last)[0]


@np.errstate(all="ignore")
def limit_of(series):
    return limit_of_returns(series.motion, series.scales).limit[0, 1:]


def dying_in(series, is_last=False):
    return is_dying(series.returns, series.window, series.scales, is_last)[0].tolist()


def assert_close_but_no_cycle(cycle):
    """Check that the returns nearly repeat, so that some further rule must have refused them."""
    assert cycle.is_close
    assert not cycle.is_found


@given(lag=st.integers(1, 30), decades=st.integers(-20, 20), seed=st.integers(0, 99))
@settings(max_examples=30)
def test_a_repeating_pattern_has_its_own_length_in_any_units(lag, decades, seed):
    pattern = np.random.default_rng(seed).permutation(lag) / lag
    unit = 10.0**decades
    values = unit * np.resize(pattern, 128)
    cycle = cycle_of(Series(values, -values, t=np.arange(128) / unit, swing=unit))
    assert cycle.is_found
    assert cycle.lag == lag
    assert cycle.period == pytest.approx(lag / unit, abs=0, rel=1e-12)


@pytest.mark.parametrize(("rate", "lag"), [(2.8, 1), (3.2, 2), (3.5, 4), (3.56, 8), (3.835, 3)])
def test_the_cycles_of_the_logistic_map(rate, lag):
    orbit, _ = logistic_map(rate)
    verdict = Series(orbit, 1).verdict()
    assert verdict.regime == Regime.periodic
    assert verdict.period == lag


def test_returns_that_have_closed_in_geometrically_are_a_cycle():
    cycle = cycle_of(Series(1 + 0.7**K, 1))
    assert cycle.is_found
    assert cycle.lag == 1


def test_returns_that_are_still_closing_in_are_no_cycle_yet():
    verdict = Series(1 + 1e-3 * 0.99**K, 1).verdict()
    assert verdict.regime == Regime.undecided
    assert verdict.reason == UndecidedReason.still_drifting


def test_the_last_window_accepts_a_cycle_that_is_certain_but_less_exact():
    series = Series(1 + 1e-3 * 0.93**K, 1)
    assert cycle_of(series, is_last=True).is_found
    assert_close_but_no_cycle(cycle_of(series))


@pytest.mark.parametrize("is_last", [False, True])
def test_a_steady_drift_is_no_cycle_however_alike_neighbouring_returns_are(is_last):
    assert_close_but_no_cycle(cycle_of(Series(1 + 3e-6 * K, 1), is_last))


def test_noise_within_the_resolution_does_not_spoil_a_cycle():
    noise = 1e-8 * np.random.default_rng(0).normal(size=64)
    cycle = cycle_of(Series(K % 3 + noise, 1))
    assert cycle.is_found
    assert cycle.lag == 3


def test_slow_alternation_before_a_doubling_is_not_a_doubled_cycle():
    fading = cycle_of(Series(1 + 1e-3 * (-0.99999) ** K, 1), is_last=True)
    assert_close_but_no_cycle(fading)
    lasting = cycle_of(Series(1 + 1e-3 * (-1.0) ** K, 1), is_last=True)
    assert lasting.is_found
    assert lasting.lag == 2


def test_a_cycle_whose_neighbours_are_leaving_is_not_believed():
    assert_close_but_no_cycle(cycle_of(Series(np.ones(64), 1, stretch=0.3 * K)))
    assert cycle_of(Series(np.ones(64), 1, stretch=-0.3 * K)).is_found


def test_chaos_that_follows_an_unstable_cycle_for_three_repeats_is_no_cycle():
    values, _ = logistic_map(4.0, 64)
    growing_offset = np.repeat([0, 1e-7, 4e-7], 20)
    values[-60:] = np.tile(values[:20], 3) + growing_offset
    cycle = cycle_of(Series(values, 1))
    assert cycle.lag == 20
    assert_close_but_no_cycle(cycle)


def test_a_cycle_whose_period_still_changes_is_not_finished():
    assert_close_but_no_cycle(cycle_of(Series(np.ones(64), 1, t=K + 0.01 * K**2)))


def test_dips_that_all_look_like_zero_are_told_apart_by_their_depth():
    dips = np.where(K % 2, 1e-40, 1e-90)
    cycle = cycle_of(Series(1, dips, model=POPULATIONS).with_window(swing=[1.0, 1.0]))
    assert cycle.is_found
    assert cycle.lag == 2


def test_a_cycle_that_is_seen_less_than_twice_is_told_from_a_torus():
    locked = Series(*rotation(77 / 201))
    cycle = find_long_cycle(locked.motion, locked.scales)
    assert cycle.is_found[0]
    assert cycle.period[0] == 201
    torus = Series(*rotation(2**-0.5))
    assert not find_long_cycle(torus.motion, torus.scales).is_found[0]


@pytest.mark.parametrize("ratio", [0.97, 0.999, -0.99])
def test_the_limit_of_a_geometric_series_is_exact(ratio):
    limit = limit_of(Series(2 + 1e-3 * ratio**K, 5 - 2e-3 * ratio**K))
    np.testing.assert_allclose(limit, [2, 5], rtol=1e-9)


def test_after_a_skip_a_drift_too_small_to_see_still_counts_if_it_goes_on_for_long():
    series = Series(1 + 1e-8 * K, 1)
    assert series.verdict(returns_per_e_fold=1e3).regime == Regime.periodic
    assert series.verdict(returns_per_e_fold=1e7).regime == Regime.undecided


def test_no_member_skips_from_or_into_a_dip_so_deep_that_it_is_rescaled():
    ensemble = make_ensemble(POPULATIONS, None, None)
    field = POPULATIONS._field(np.dtype(float))
    setup = make_setup(ensemble, field, Tangents(2, 1), make_settings({}), None, max_peaks=0)
    run = Run(setup, Worker.alone(), y0=np.ones((4, 2)), p=np.zeros((4, 0)))
    run.state["depth"][1, 1] = 1
    targets = np.array([[5, 2, 3], [5, 2, 3], [5, 2, 1e-150], [np.nan] * 3])
    members = np.arange(4)
    assert skip_to_returns(run, members, targets).tolist() == [0]
    assert run.y(members).tolist() == [[2, 3], [1, 1], [1, 1], [1, 1]]
    assert run.state["t"].tolist() == [5, 0, 0, 0]


def test_chaos_in_bands_as_thin_as_noise_is_no_cycle():
    numbers = np.arange(256)
    chaos, _ = logistic_map(4.0)
    values = numbers % 2 + 2e-6 * chaos
    assert cycle_of(Series(values, 1), is_last=True).is_found
    assert_close_but_no_cycle(cycle_of(Series(values, 1, stretch=0.04 * numbers), is_last=True))


def test_a_population_converges_by_factors():
    series = Series(np.exp(1e-2 * 0.99**K), 3, model=POPULATIONS)
    np.testing.assert_allclose(limit_of(series), [1, 3], rtol=1e-9)


@pytest.mark.parametrize(
    ("states", "stretch"),
    [
        pytest.param((2 + 1e-4 * 1.01**K, 1), 0, id="diverging"),
        pytest.param((2 + 1e-4 * K, 1), 0, id="drifting"),
        pytest.param(1e-3 * np.array(rotation(0.01, 64)), 0, id="turning"),
        pytest.param((2 + 1e-3 * 0.99**K, 1), 0.1 * K, id="neighbours separate"),
    ],
)
def test_other_series_have_no_limit_to_skip_to(states, stretch):
    assert np.isnan(limit_of(Series(*states, stretch=stretch))).tolist() == [True, True]


@pytest.mark.parametrize(
    ("sizes", "dies"),
    [
        pytest.param(np.exp(-0.5 * K), True, id="rare and falling"),
        pytest.param(np.exp(-0.1 * K), False, id="falling but not rare"),
    ],
)
def test_a_population_is_dying_once_it_is_rare_and_falling(sizes, dies):
    assert dying_in(Series(1, sizes, model=POPULATIONS)) == [False, dies]


def test_a_dip_that_has_turned_is_no_extinction():
    log_size = -np.minimum(K, 40) + 0.5 * np.maximum(K - 40, 0)
    series = Series(1, np.exp(log_size), model=POPULATIONS)
    assert dying_in(series, is_last=True) == [False, False]


@pytest.mark.parametrize(("recent_maximum", "dies"), [(0.5, False), (1e-9, True)])
def test_a_population_that_blooms_between_the_returns_is_not_dying(recent_maximum, dies):
    series = Series(1, np.exp(-20 - 0.1 * K), model=POPULATIONS)
    series.with_window(largest=[1.0, 1.0], recent_maximum=[1.0, recent_maximum])
    assert dying_in(series, is_last=True) == [False, dies]


@pytest.mark.parametrize(
    ("sizes", "fades"), [(1 / (50 + K), True), (0.005 + 0.02 * 0.95**K, False)]
)
def test_a_fall_like_one_over_t_is_told_from_one_that_levels_off(sizes, fades):
    series = Series(1, sizes, model=POPULATIONS).with_window(largest=[1.0, 1.0])
    fall = fall_like_one_over_t(series.returns, series.scales)
    assert fades_slowly(fall, series.window)[0, 1] == fades


def test_returns_that_slowly_leave_a_cycle_in_two_halves_are_no_doubled_cycle():
    gap = 6e-5 * (-1.0) ** K
    assert cycle_of(Series(1 + gap)).is_found
    assert_close_but_no_cycle(cycle_of(Series(1 + gap * 1.0001**K)))
