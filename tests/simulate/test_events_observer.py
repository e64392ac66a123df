"""The observers of scans, run directly so that no analysis stands in between."""

import numpy as np
import pytest

import jaxchain as jc
from jaxchain._program.base import Batch
from jaxchain._program.observers.events import Events
from jaxchain._program.observers.returns import MARKS, RETURNS
from jaxchain._program.observers.returns_alone import ReturnsAlone
from jaxchain._program.start import initialise_batch, set_end_time
from jaxchain._program.tangents import Tangents
from jaxchain._program.trajectory import trajectory_program
from jaxchain._runner.chunks import Worker
from jaxchain._runner.settings import make_settings

RING = 4
NEVER = np.iinfo(np.int32).max


def watched(model, t_end, *, locates_peaks=True, rtol=None):
    """Return a batch of one member that has run under an observer of scans."""
    settings = make_settings({"rtol": rtol})
    field = model._field(settings.dtype)
    tangents = Tangents(field.n_states)
    observer = Events(field, tangents, None) if locates_peaks else ReturnsAlone(field, tangents)
    compiled = settings.compile(lambda stepper: [trajectory_program(field, stepper, observer)])
    rows = {"peaks": 2 * field.n_states * RING, "returns": RETURNS, "marks": MARKS}
    batch = Batch.allocate(compiled.programs[0], 1, rows)
    y0 = np.array([list(model.states.values())])
    p = np.array([list(model.params.values())])
    initialise_batch(batch, field, y0, p, settings.accuracy)
    member = np.arange(1)
    set_end_time(batch, field, member, t_end, None)
    batch.given["watching"][:] = True
    if locates_peaks:
        batch.given["ring"][:] = RING
    batch.given["enough_returns"][:] = NEVER
    batch.given["enough_steps"][:] = NEVER
    Worker.alone().run(compiled.kernels[0], batch, member)
    return batch


def test_a_maximum_and_a_minimum_within_one_step_are_both_found():
    """The solution x = 50 + s³/3 - w² s has its peaks at s = -w and s = w.

    The solver is exact on a cubic, so its steps grow far longer than the gap between the peaks.
    """
    w = 0.1
    model = jc.Model(
        lambda t, y, p: (y[1] ** 2 - p["w"] ** 2, 1.0),
        {"x": 50 - 9 + 3 * w**2, "s": -3.0},
        {"w": w},
    )
    batch = watched(model, 6)
    assert batch.state["n_peaks"][0].tolist() == [[1, 1], [0, 0]]
    maximum, minimum = batch.outputs["peaks"][0, :2, 0]
    assert maximum - 50 == pytest.approx(2 * w**3 / 3, rel=1e-4)
    assert minimum - 50 == pytest.approx(-2 * w**3 / 3, rel=1e-4)


# The solution is x = cos t, v = -sin t and z = sin 3t.
WAVES = jc.Model(
    lambda t, y, p: (y[1], -y[0], 3 * (4 * y[0] ** 3 - 3 * y[0])), {"x": 1.0, "v": 0.0, "z": 0.0}
)


@pytest.mark.parametrize("locates_peaks", [True, False])
@pytest.mark.parametrize("rtol", [1e-9, 1e-7, 1e-5])
def test_returns_are_as_accurate_as_the_solver_at_any_tolerance(locates_peaks, rtol):
    batch = watched(WAVES, 20 * np.pi + 0.2, locates_peaks=locates_peaks, rtol=rtol)
    assert batch.state["n_returns"][0] == 10
    assert batch.state["n_peaks"][0].tolist() == [[10, 10], [10, 10], [30, 30]]
    # A row begins with the time, x and v. At a maximum of x, v is zero.
    times, _, v = batch.outputs["returns"][0, :10, :3].T
    assert abs(v).max() < 10 * rtol
    np.testing.assert_allclose(times, 2 * np.pi * np.arange(1, 11), atol=100 * rtol)


@pytest.mark.parametrize("rtol", [1e-7, 1e-5])
def test_peaks_are_as_accurate_as_the_solver_at_a_loose_tolerance(rtol):
    batch = watched(WAVES, 2 * np.pi + 0.2, rtol=rtol)
    heights = batch.outputs["peaks"][0, :, 0]
    heights = heights[np.isfinite(heights)]
    assert len(heights) == 10
    np.testing.assert_allclose(abs(heights), 1, atol=5 * rtol)


def test_estimated_peaks_alternate_and_are_near_the_true_ones():
    state = watched(WAVES, 20 * np.pi + 0.2, locates_peaks=False, rtol=1e-7).state
    heights = np.column_stack([state["last_peak"][0], state["earlier_peaks"][0]])
    expected = state["last_kind"][0][:, None] * (-1) ** np.arange(heights.shape[1])
    np.testing.assert_allclose(heights, expected, atol=0.02)
