"""Solutions with delays, against the method of steps and other closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from beyond_odes import HUTCHINSON, MACKEY_GLASS, written
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw
from support import by_scipy, names

import jaxchain as jc

LINEAR = written('[states] | x = 1 | [parameters] | tau = 1 | [equations] | x = "-delay(x, tau)"')


def by_steps(t, tau):
    """Return the solution of `LINEAR`, which is a polynomial between multiples of the delay."""
    t, tau = Fraction(t), Fraction(tau)
    terms = range(min(int(t / tau) + 2, 60) if tau else 60)
    return float(sum((-1) ** k * (t - (k - 1) * tau) ** k / math.factorial(k) for k in terms))


def test_delays_from_zero_to_far_longer_than_a_step(engine):
    delays = [0, 1e-12, 1e-4, 0.01, 0.3, 1, 1.5, 7]
    result = jc.simulate(LINEAR, 5, 8, vary={"tau": delays}, engine=engine)
    expected = [[by_steps(t, tau) for t in result.time.values] for tau in delays]
    np.testing.assert_allclose(result.trajectory[..., 0], expected, atol=2e-8)
    assert result.steps.max() < 600  # So the short delays do not limit the step.


@settings(max_examples=20)
@given(st.floats(0, 2), st.floats(0.1, 6))
def test_any_delay_up_to_any_time(tau, t_end):
    result = jc.simulate(LINEAR.with_values(tau=tau), t_end)
    assert result.final.item() == pytest.approx(by_steps(t_end, tau), abs=1e-7)


def test_steps_end_on_the_kinks_so_that_polynomials_are_exact():
    result = jc.simulate(LINEAR, 3.5, rtol=1e-3)
    assert result.final.item() == pytest.approx(by_steps(3.5, 1), abs=1e-13)


def test_float32():
    final = jc.simulate(LINEAR, 5, dtype="float32").final
    assert final.dtype == np.float32
    assert final.item() == pytest.approx(by_steps(5, 1), abs=1e-4)


def test_a_history_that_is_a_mode_stays_one():
    rate = lambertw(-0.3).real / 0.3
    model = written(
        f'[states] | x = 1 | [equations] | x = "-delay(x, 0.3)" | [history] | x = "exp({rate}*t)"'
    )
    assert jc.simulate(model, 4).final.item() == pytest.approx(np.exp(4 * rate), rel=1e-6)


def test_several_delays_of_several_states_and_of_time():
    model = written(
        "[states] | s = 0 | c = 1 | u = 0 | [parameters] | a = 0.4 | b = 2.3 | [equations] | "
        's = "delay(c, a)*cos(a) - delay(s, a)*sin(a)" | '
        'c = "-delay(s, a + b)*cos(a + b) - delay(c, a + b)*sin(a + b)" | u = "delay(t*c, b)" | '
        '[history] | s = "sin(t)" | c = "cos(t)"'
    )

    def integral(t):
        return t * np.sin(t) + np.cos(t)

    expected = [np.sin(6), np.cos(6), integral(3.7) - integral(-2.3)]
    np.testing.assert_allclose(jc.simulate(model, 6).final, expected, atol=1e-6)


def test_a_delay_of_zero_gives_the_ordinary_equation():
    expected = by_scipy(lambda t, x: 0.2 * x / (1 + x**10) - 0.1 * x, [1.2], 10).y[0, -1]
    final = jc.simulate(MACKEY_GLASS.with_values(tau=0), 10).final.item()
    assert final == pytest.approx(expected, rel=1e-7)


def test_a_delay_of_thousands_of_steps_gets_a_longer_buffer():
    model = written(
        "[states] | x = 0 | y = 0 | [parameters] | tau = 1 | "
        '[equations] | x = "cos(t)" | y = "delay(x, tau)"'
    )
    result = jc.simulate(model, 900, vary={"tau": [1, 800]})
    assert names(result.status) == ["ok", "ok"]
    np.testing.assert_allclose(result.final[:, 1], 1 - np.cos(900 - result.tau), atol=3e-4)


def test_a_bad_delay_fails_its_own_member_alone():
    with pytest.warns(jc.JaxchainWarning):
        result = jc.simulate(LINEAR, 1, vary={"tau": [np.nan, 1]})
    assert names(result.status) == ["not_finite", "ok"]


def test_threads_and_a_resume_do_not_change_a_scan(tmp_path):
    vary = {"tau": np.linspace(0, 2.5, 40)}
    expected = jc.scan(HUTCHINSON, vary=vary, threads=1)
    xr.testing.assert_equal(jc.scan(HUTCHINSON, vary=vary, checkpoint=tmp_path), expected)
    sorted(tmp_path.rglob("*.npz"))[-1].unlink()
    xr.testing.assert_equal(jc.scan(HUTCHINSON, vary=vary, checkpoint=tmp_path), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.cycles(HUTCHINSON, "r", (1, 2)), "cycles does not take delays"),
        (
            lambda: jc.curves(HUTCHINSON, {"r": (1, 2), "tau": (1, 2)}),
            "curves does not take delays",
        ),
        (lambda: jc.persistence(HUTCHINSON), "persistence does not take delays"),
        (lambda: jc.phase_plane(HUTCHINSON), "phase_plane does not take delays"),
        (lambda: jc.scan(HUTCHINSON, vary={"r": [1, 2]}, sweep="r"), "delays"),
        (lambda: jc.simulate(LINEAR, 1, vary={"tau": [1, -1]}), "cannot be -1"),
        (lambda: jc.simulate(HUTCHINSON, 1, solver="Rodas5P"), "delays"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()
