"""The kernels' random numbers are JAX's, normal, and independent from stream to stream."""

import jax
import jax.extend.random
import numpy as np
import pytest
from beyond_odes import written
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxchain as jc
from jaxchain._program.noise.random import threefry
from jaxchain._tracing import own_settings

MOTIONS = written(
    "[states] | a = 0 | b = 0 | c = 0 | [parameters] | idle = 0 | "
    "[equations] | a = 0 | b = 0 | c = 0 | [noise] | a = 1 | b = 1 | c = 1"
)
LEAST_P = 1e-4  # of a statistical test. The seeds are fixed, so none fails by chance later.


@given(st.lists(st.integers(0, 2**32 - 1), min_size=4, max_size=4))
def test_threefry_gives_the_same_bits_as_jaxs(words):
    words = np.array(words, np.uint32)
    with own_settings():
        theirs = jax.extend.random.threefry_2x32((words[0], words[1]), words[2:])
        signed = list(jax.numpy.asarray(words.view(np.int32)))
        ours = np.array(threefry(signed[:2], signed[2:]))
    assert ours.view(np.uint32).tolist() == theirs.tolist()


def increments(seed=0):
    """Return `[member, path, step, source]`, each of which should be a standard normal number."""
    vary = {"idle": np.arange(32)}
    result = jc.simulate(MOTIONS, 64, 65, vary=vary, paths=64, dt=1, seed=seed)
    return np.diff(result.trajectory.values, axis=2)


def test_increments_are_normal_out_to_the_tails():
    values = increments().ravel()
    assert stats.kstest(values, "norm").pvalue > LEAST_P
    for limit in (3, 4):
        beyond = int((abs(values) > limit).sum())
        assert stats.binomtest(beyond, len(values), 2 * stats.norm.sf(limit)).pvalue > LEAST_P


@pytest.mark.parametrize("axis", range(5), ids=["seed", "member", "path", "step", "source"])
def test_neighbouring_streams_are_independent(axis):
    values = np.moveaxis([increments(seed) for seed in range(3)], axis, 0)
    for lag in (1, 2):
        first, second = (stats.norm.cdf(part).ravel() for part in (values[lag:], values[:-lag]))
        assert stats.pearsonr(first, second).pvalue > LEAST_P
        assert stats.chi2_contingency(np.histogram2d(first, second, 16)[0]).pvalue > LEAST_P


def test_no_two_of_two_thousand_streams_are_alike():
    streams = increments().reshape(2048, -1)
    n = streams.shape[1]
    correlations = np.corrcoef(streams)[np.triu_indices(len(streams), 1)]
    scores = correlations * np.sqrt((n - 2) / (1 - correlations**2))
    assert stats.kstest(scores, stats.t(n - 2).cdf).pvalue > LEAST_P
    assert 2 * stats.t(n - 2).sf(abs(scores).max()) * len(scores) > LEAST_P


def test_steps_that_samples_cut_still_follow_a_brownian_motion():
    whole = jc.simulate(MOTIONS, 3, paths=20_000, dt=1)
    cut = jc.simulate(MOTIONS, 3, 11, paths=20_000, dt=1)
    np.testing.assert_allclose(cut.final, whole.final, atol=1e-12)
    pieces = np.diff(cut.trajectory.values, axis=1).reshape(20_000, -1) / 0.3**0.5
    np.testing.assert_allclose(np.cov(pieces.T), np.eye(30), atol=0.04)


def test_common_noise_gives_each_member_the_same_paths():
    final = jc.simulate(MOTIONS, 1, vary={"idle": [0, 1]}, paths=5, common_noise=True).final.values
    np.testing.assert_array_equal(final[0], final[1])
    assert len(np.unique(final[0])) == 15
