"""Plain chaos is told from an outline of the returns, with the verdict that all of them give."""

import numpy as np
import pytest
import xarray as xr

import jaxchain as jc
from jaxchain._dynamics.regimes import classify

# Each range holds chaos and windows of cycles. In the food chain, a species also dies out.
SCANS = {
    "hastings_powell": {"d2": np.linspace(0.004, 0.04, 120)},
    "rossler": {"c": np.linspace(3.5, 9, 120)},
    "lorenz": {"rho": np.linspace(22, 170, 120)},
}


@pytest.mark.filterwarnings("ignore::jaxchain.JaxchainWarning")
@pytest.mark.parametrize("exponents", [False, 1])
@pytest.mark.parametrize("model", SCANS)
def test_outlines_spare_most_chaotic_members_and_change_nothing(model, exponents, monkeypatch):
    judge = classify.judge_plain_chaos
    counts = []

    def counting(verdict, *arguments):
        is_judged = judge(verdict, *arguments)
        counts.append(np.count_nonzero(verdict.regime[is_judged] == jc.Regime.chaotic))
        return is_judged

    monkeypatch.setattr(classify, "judge_plain_chaos", counting)
    result = jc.scan(model, vary=SCANS[model], lyapunov=exponents)
    assert sum(counts) > (result.regime == jc.Regime.chaotic).sum() / 2 > 5

    def judge_nobody(verdict, *arguments):
        return np.zeros(len(verdict.regime), bool)

    monkeypatch.setattr(classify, "judge_plain_chaos", judge_nobody)
    xr.testing.assert_equal(jc.scan(model, vary=SCANS[model], lyapunov=exponents), result)
