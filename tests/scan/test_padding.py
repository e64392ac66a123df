"""Chunks keep only as many places for peaks as they fill, and are joined without loss."""

import numpy as np
import pytest

import jaxchain as jc
from jaxchain._engines.base import ChunkLimits
from jaxchain._engines.fused.engine import FusedEngine

SPRING = jc.Model(lambda t, y, p: (y[1], -(p["w"] ** 2) * y[0]), {"x": 1.0, "v": 0.0}, {"w": 1.0})


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("keeps", [None, "checkpoint"])
def test_chunks_with_different_numbers_of_peaks_are_joined(monkeypatch, tmp_path, order, keeps):
    monkeypatch.setattr(FusedEngine, "limits", lambda self: ChunkLimits(members=3))
    cycles = np.arange(1, 41)[::order]
    stored = {keeps: tmp_path / keeps} if keeps else {}
    with pytest.warns(jc.JaxchainWarning, match="undecided"):
        result = jc.scan(
            SPRING, 0, 2 * np.pi, vary={"w": cycles + 0.1}, section={"x": 0.5}, **stored
        )
    assert result.sizes["peak"] == result.sizes["point"] == 40
    maxima = result["maxima"].sel(state="x")
    assert maxima.count("peak").values.tolist() == cycles.tolist()
    assert result["points"].sel(state="x").count("point").values.tolist() == cycles.tolist()
    np.testing.assert_allclose(maxima.fillna(1), 1, rtol=1e-6)
