"""The rules for coming to rest and for escaping, on series in closed form.

Nothing is integrated: the models are only asked for their rates and slopes.
"""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from synthetic import Series

import jaxchain as jc
from jaxchain._dynamics.regimes.escape import Growth, escapes


def model_of(rates, **options):
    """Return the model of two states whose rates are `rates(x, y)`."""
    return jc.Model(lambda t, u, p: jnp.stack(rates(*u)), {"x": 1.0, "y": 1.0}, **options)


NODE = model_of(lambda x, y: (0.1 * (1 - x), 1 - y))
SADDLE = model_of(lambda x, y: (0.1 * (1 - x), y - 1))
DOUBLE_ROOT = model_of(lambda x, y: ((x - 1) ** 2, 1 - y))
GHOST = model_of(lambda x, y: (1e-6 + (x - 1) ** 2, 1 - y))
T = np.linspace(40, 60, 8)


def rest_of(model, x):
    """Return the equilibrium at which `x` at the times `T` is found to settle, or None."""
    series = Series(x, 1.0, model=model, t=T, swing=0.0)
    with np.errstate(all="ignore"):
        rest = series.finder.find(series.window)
    return rest.point[0] if rest.is_settled[0] else None


def test_an_approach_at_the_eigenvalues_rate_gives_the_equilibrium_itself():
    np.testing.assert_allclose(rest_of(NODE, 1 + np.exp(-0.1 * T)), [1, 1], rtol=1e-14)


def test_an_approach_far_slower_than_the_eigenvalue_is_only_passing_by():
    assert rest_of(NODE, 1 + 0.02 * np.exp(-0.003 * T)) is None


def test_an_approach_from_afar_may_yet_go_elsewhere():
    assert rest_of(NODE, 1 + 40 * np.exp(-0.1 * T)) is None


def test_a_saddle_is_no_resting_place_however_near():
    x = 1 + 1e-9 * np.exp(-0.1 * T)
    assert rest_of(SADDLE, x) is None
    np.testing.assert_allclose(rest_of(NODE, x), [1, 1], rtol=1e-14)


def test_a_double_root_is_approached_like_one_over_t():
    np.testing.assert_allclose(rest_of(DOUBLE_ROOT, 1 - 1 / T), [1, 1], rtol=1e-6)


def test_a_crawl_through_the_ghost_of_a_fold_is_no_rest():
    assert rest_of(GHOST, 1 - 1 / T) is None


def does_escape(model, x, y=np.ones_like, step=lambda t: 1.0, is_last=False):
    """Return whether the motion `x(t)`, `y(t)` is found to be unbounded after six windows.

    Each window ends at four times the time of the one before. `step(t)` is the solver's mean step.
    """
    growth = None
    total_steps = 0
    largest = 0
    for t0, t1 in itertools.pairwise(4.0 ** np.arange(7)):
        t = np.array([t0, t1])
        steps = (t1 - t0) / step(t1)
        total_steps += steps
        series = Series(x(t), y(t), model=model, t=t, swing=0.0)
        largest = np.maximum(largest, series.window.largest[0])
        series.with_window(steps=steps, largest=largest, recent_maximum=[np.nan, np.nan])
        window = series.window
        if growth is None:
            growth = Growth.at_start(abs(window.y0), window.t0)
        growth = growth.after(window, np.array([total_steps]), series.finder.evaluate)
    return escapes(growth, window, series.finder.evaluate, series.scales, is_last)[0]


STIFFENING = model_of(lambda x, y: (1 + 0 * x, x * (1 - y)))
UNFELT = model_of(lambda x, y: (1 + 0 * x, 1 - y))


def test_steady_growth_that_makes_the_flow_ever_stiffer_is_an_escape():
    assert does_escape(STIFFENING, lambda t: t, step=lambda t: 1 / t)


def test_steady_growth_toward_a_far_equilibrium_is_no_escape():
    far = model_of(lambda x, y: (1 - x / 1e15, x * (1 - y)))
    assert not does_escape(far, lambda t: t, step=lambda t: 1 / t, is_last=True)


def test_growth_that_levels_off_is_no_escape():
    def saturating(t):
        return 1e3 * -np.expm1(-t / 1e3)

    assert not does_escape(STIFFENING, saturating, step=lambda t: 1 / t, is_last=True)


def test_growth_that_nothing_feels_is_judged_only_at_the_end():
    assert does_escape(UNFELT, lambda t: t, is_last=True)
    assert not does_escape(UNFELT, lambda t: t)


def test_growth_that_another_state_will_come_to_feel_is_not_yet_an_escape():
    felt = model_of(lambda x, y: (y, 1 - y - 1e-12 * x))
    assert not does_escape(felt, lambda t: t, is_last=True)


@pytest.mark.parametrize(
    ("rate", "is_escape"), [(lambda x: -x, True), (lambda x: 1e-9 * x - 1, False)]
)
def test_a_vanished_state_does_not_feel_growth_while_zero_is_stable_for_it(rate, is_escape):
    model = model_of(lambda x, y: (1 + 0 * x, rate(x) * y))
    assert does_escape(model, lambda t: t, lambda t: t**-4.0, is_last=True) == is_escape


def test_an_invading_population_is_no_escape_unless_nothing_limits_it():
    def invader(t):
        return 1e-30 * np.exp(0.005 * t)

    logistic = model_of(lambda x, y: (0.005 * x * (1 - x), y * (1 - y)), positive=True)
    assert not does_escape(logistic, invader, is_last=True)
    unlimited = model_of(lambda x, y: (0.005 * x, y * (1 - y)), positive=True)
    assert does_escape(unlimited, invader, is_last=True)
