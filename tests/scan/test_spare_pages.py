"""The kernels' outputs lie in pages that earlier runs have used. No result may show that."""

import numpy as np
import pytest

import jaxchain as jc
from jaxchain._program import member_arrays, pages

SHAPE = (300, 256)
F64 = np.dtype(np.float64)


def test_pages_are_not_used_again_while_a_view_of_them_lives():
    row = pages.sparsely_used(SHAPE, F64)[5, 3:]
    row[:] = 1
    for _ in range(3):
        pages.sparsely_used(SHAPE, F64)[:] = 2
    assert (row == 1).all()


@pytest.mark.filterwarnings("ignore::jaxchain.JaxchainWarning")
@pytest.mark.parametrize("lengths", [{}, {"transient": 300, "record": 200}])
@pytest.mark.parametrize(
    ("analysis", "options"), [(jc.scan, {"section": {"x": 0.5}}), (jc.lyapunov, {})]
)
def test_what_the_pages_held_changes_no_result(monkeypatch, analysis, options, lengths):
    def run_over(leftovers):
        def used_before(shape, dtype):
            return np.random.default_rng(0).choice(leftovers, shape).astype(dtype)

        monkeypatch.setattr(member_arrays, "sparsely_used", used_before)
        vary = {"w8": np.linspace(0.01, 0.35, 24)}
        return analysis("fear_chain", vary=vary, **options, **lengths)

    assert run_over([np.nan, np.inf, -np.inf, -1e308, 1e308, 0.5]).equals(run_over([0.0]))
