"""Every analysis on the emulated GPU, and on a real one if there is one."""

import functools

import beyond_odes
import emulated_gpu
import jax
import numpy as np
import pytest
import xarray as xr
from emulated_gpu import CUresult
from jumping import BALL, HARVEST, HENON, LOGISTIC, NEURON
from support import CUBIC, HOPF, PREDATOR_PREY, VAN_DER_POL, names

import jaxchain as jc
from jaxchain._engines import devices

CAPACITIES = np.linspace(0.1, 3, 150)

# Each has the variables that must equal the CPU's, and those that may differ by rounding.
ANALYSES = {
    "samples": (
        functools.partial(jc.simulate, PREDATOR_PREY, 30, 7, vary={"K": CAPACITIES}),
        ["status"],
        ["final", "trajectory"],
    ),
    "stiff members": (
        functools.partial(jc.simulate, VAN_DER_POL, 5, vary={"mu": np.geomspace(1, 1e5, 40)}),
        ["status"],
        ["final"],
    ),
    "scan": (
        functools.partial(jc.scan, HOPF, vary={"mu": np.linspace(-1, 2, 48)}, section="x = 0"),
        ["regime"],
        ["period", "final"],
    ),
    "fixed scan": (
        functools.partial(
            jc.scan, HOPF, vary={"w": np.linspace(1, 2, 24)}, transient=50, record=50
        ),
        ["regime"],
        ["period"],
    ),
    "sweep": (
        functools.partial(
            jc.scan, CUBIC, vary={"r": np.linspace(-1, 1, 8), "a": np.arange(1, 9)}, sweep="r"
        ),
        ["regime"],
        ["final"],
    ),
    "lyapunov": (
        functools.partial(jc.lyapunov, HOPF, vary={"mu": np.linspace(-1, 2, 48)}),
        ["regime"],
        ["exponents"],
    ),
    "basins": (
        functools.partial(
            jc.basins,
            "pendulum",
            vary={"theta": np.linspace(-3, 3, 260), "omega": np.linspace(-9, 9, 260)},
        ),
        ["label", "attractor_regime"],
        ["fraction"],
    ),
    "persistence": (
        functools.partial(jc.persistence, "hastings_powell", vary={"d2": [0.01, 0.02, 0.2]}),
        ["verdict"],
        ["invasion_rate"],
    ),
    "scan of a map": (
        functools.partial(jc.scan, LOGISTIC, vary={"r": np.r_[1.5:2.9:30j, 3.1:3.4:30j, 3.9]}),
        ["regime"],
        ["period"],
    ),
    "basins of a map": (
        functools.partial(
            jc.basins, HENON, vary={"x": np.linspace(-2, 2, 260), "y": np.linspace(-2, 2, 260)}
        ),
        ["label", "attractor_regime"],
        ["fraction"],
    ),
    "events": (
        functools.partial(
            jc.simulate, BALL, 3, 5, vary={"e": np.linspace(0.8, 1, 50)}, keep_events=4
        ),
        ["status", "event_count"],
        ["final", "trajectory", "event_time"],
    ),
    "exponents with events": (
        functools.partial(jc.lyapunov, NEURON, vary={"I": np.linspace(0.5, 3, 24)}),
        ["regime"],
        ["period", "exponents"],
    ),
    "sliding": (
        functools.partial(jc.scan, HARVEST, vary={"E": np.linspace(0.1, 1, 24)}),
        ["regime"],
        ["final"],
    ),
    "derivatives": (
        functools.partial(
            jc.simulate, PREDATOR_PREY, 10, 4, vary={"K": CAPACITIES}, derivatives=["K", "x"]
        ),
        ["status"],
        ["final_derivative", "trajectory_derivative"],
    ),
    "paths with noise": (
        functools.partial(jc.simulate, beyond_odes.LOGISTIC, 3, 4, paths=150, dt=0.02),
        ["status"],
        ["trajectory"],
    ),
    "extinction": (
        functools.partial(
            jc.extinction, beyond_odes.LOGISTIC, 5, threshold=0.4, vary={"s": [0.4, 0.5]}, dt=0.05
        ),
        ["probability"],
        ["mean_time"],
    ),
    "exponents with delays": (
        functools.partial(jc.lyapunov, beyond_odes.HUTCHINSON, vary={"r": np.linspace(1, 2.2, 12)}),
        ["regime"],
        ["period"],
    ),
    "samples with delays": (
        functools.partial(jc.simulate, beyond_odes.MACKEY_GLASS, 99, 5, vary={"tau": range(50)}),
        ["status"],
        ["trajectory"],
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_agrees_with_the_cpu_on_one_gpu_and_on_two(gpus, name):
    analysis, labels, numbers = ANALYSES[name]
    expected = analysis(devices="cpu")
    on_one = analysis(devices="gpu", engine="fused")
    xr.testing.assert_equal(on_one[labels], expected[labels])
    xr.testing.assert_allclose(on_one[numbers], expected[numbers], rtol=1e-4, atol=1e-4)
    assert on_one.attrs["device"] == "gpu:0 (Emulated GPU)"

    gpus.count = 2
    gpus.launches.clear()
    on_two = analysis(devices="gpu", engine="fused")
    xr.testing.assert_equal(on_two, on_one)
    assert on_two.attrs["device"] == "gpu:0 (Emulated GPU), gpu:1 (Emulated GPU)"
    assert any(launch.members != 40 for launch in gpus.launches)  # The checks have 40.


@pytest.mark.parametrize("name", ANALYSES)
def test_a_fault_in_any_kind_of_call_gives_a_clear_error_or_the_right_result(gpus, name):
    """Each kind fails for good from its first call on, and again from the middle of its calls."""
    analysis = functools.partial(ANALYSES[name][0], devices="gpu", engine="fused")
    expected = analysis()
    gpus.calls.clear()
    analysis()
    totals = {call: gpus.calls.count(call) for call in set(gpus.calls)}
    for call, total in sorted(totals.items()):
        for first in {0, total // 2}:
            # With no context for good, no memory could be freed either.
            last = first if call == "cuCtxPushCurrent" else np.inf
            status = CUresult.CUDA_ERROR_ILLEGAL_ADDRESS
            gpus.fault = emulated_gpu.failing(call, status, first, last)
            try:
                xr.testing.assert_equal(analysis(), expected)
            except jc.InputError as error:
                assert f"{call} failed with CUDA_ERROR_ILLEGAL_ADDRESS" in str(error)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-7), ("float32", 3e-3)])
def test_simulation_agrees_with_the_diffrax_engine(gpus, dtype, tolerance):
    gpus.count = 2
    options = {"t_end": 30, "samples": 7, "vary": {"K": [*CAPACITIES, np.nan]}, "dtype": dtype}
    with pytest.warns(jc.JaxchainWarning, match="1 of 151 members met NaN"):
        result = jc.simulate(PREDATOR_PREY, **options, devices=jax.devices("cpu"), engine="fused")
    with pytest.warns(jc.JaxchainWarning, match="1 of 151 members met NaN"):
        expected = jc.simulate(PREDATOR_PREY, **options, engine="diffrax")
    assert result.trajectory.dtype == dtype
    assert names(result.status) == ["ok"] * 150 + ["not_finite"]
    np.testing.assert_allclose(result.trajectory, expected.trajectory, rtol=tolerance)
    assert {launch.context for launch in gpus.launches} == {"context 0", "context 1"}


def test_measured_data_are_looked_up_on_a_gpu(gpus, on_gpu):
    days = np.linspace(0, 10, 700)
    amounts = np.random.default_rng(0).random(700)
    model = jc.Model(lambda t, y, p: jax.numpy.interp(t, days, amounts) + 0 * y, {"x": 0.0})
    result = jc.simulate(model, 10, **on_gpu)
    assert result.final.item() == pytest.approx(np.trapezoid(amounts, days), rel=1e-9)
    assert gpus.launches


def test_taylor_steps_run_on_a_gpu_but_only_on_request(gpus, on_gpu):
    vary = {"w": [1, 2]}
    assert jc.simulate(HOPF, 20, vary=vary, **on_gpu).attrs["solver"] == "Dopri8"
    gpus.launches.clear()
    result = jc.simulate(HOPF, 20, vary=vary, solver="Taylor", **on_gpu)
    assert result.attrs["solver"] == "Taylor"
    assert result.final.values[:, 0] == pytest.approx(np.cos([20, 40]), abs=1e-6)
    assert gpus.launches


def test_a_scan_with_spectra_finds_the_known_cycles(gpus, on_gpu):
    """The cycle has the radius `√mu` and the exponents 0 and `-2 mu`."""
    result = jc.scan(HOPF, vary={"mu": [-1, 1, 4]}, section="x = 0", lyapunov=True, **on_gpu)
    exponents = np.array([[-1, -1], [0, -2], [0, -8]])
    assert names(result.regime) == ["equilibrium", "periodic", "periodic"]
    assert result.exponents.values == pytest.approx(exponents, abs=1e-4)
    assert result.points.values[1:, 1, 0] == pytest.approx([-1, -2])
    assert result.maxima.values[2, 0, 0] == pytest.approx(2)
    assert gpus.launches


def test_basins_agree_with_the_cpu_and_part_at_the_unstable_cycle(gpus, on_gpu):
    """An unstable cycle of radius ½ lies between the origin and a stable cycle of radius 1."""
    model = HOPF.with_values(mu=-0.25, a=1.25, b=-1)
    starts = np.linspace(0.01, 1.5, 200)
    options = {"vary": {"x": starts}, "resilience": False}
    result = jc.basins(model, **options, **on_gpu)
    expected = jc.basins(model, **options)
    assert result.sizes["attractor"] == 2
    assert names(result.attractor_regime) == names(expected.attractor_regime)
    np.testing.assert_array_equal(result.label, expected.label)
    regimes = names(result.attractor_regime.sel(attractor=result.label))
    assert regimes == np.where(starts < 0.5, "equilibrium", "periodic").tolist()
    assert gpus.launches


def test_stiff_members_change_solver_on_a_gpu(gpus, on_gpu):
    vary = {"mu": [1, 1e3, 1e5]}
    result = jc.simulate(VAN_DER_POL, 50, samples=5, vary=vary, **on_gpu)
    expected = jc.simulate(VAN_DER_POL, 50, samples=5, vary=vary, solver="Rodas5P")
    assert result.stiff.values.tolist() == [False, True, True]
    np.testing.assert_allclose(result.trajectory, expected.trajectory, rtol=1e-6, atol=1e-7)
    cycles = jc.lyapunov(VAN_DER_POL, vary={"mu": [1e3, 1e4]}, **on_gpu)
    assert cycles.period.values == pytest.approx([1614.4011, 16137.381], rel=1e-6)
    assert gpus.launches


@pytest.mark.parametrize(("dtype", "t_end"), [("float64", 800), ("float32", 120)])
def test_a_ratio_of_states_that_decay_through_the_subnormal_numbers(gpus, dtype, t_end):
    def rhs(t, state, p):
        x, y, _ = state
        return -x, -y, jax.numpy.where(x + y > 0, x / (x + y) - y / (x + y), 0)

    model = jc.Model(rhs, {"x": 1.0, "y": 1.0, "z": 0.5})
    options = {"dtype": dtype, "max_dt": 0.5, "devices": "gpu", "engine": "fused"}
    result = jc.simulate(model, t_end, **options)
    assert names(result.status) == "ok"
    assert abs(result.final.sel(state="x")) < np.finfo(dtype).tiny
    assert result.final.sel(state="z") == 0.5


@pytest.mark.skipif(not devices.usable_gpus(), reason="there is no GPU")
def test_a_real_gpu_agrees_with_the_cpu():
    options = {"vary": {"K": CAPACITIES}, "engine": "fused"}
    result = jc.scan(PREDATOR_PREY, devices="gpu", **options)
    expected = jc.scan(PREDATOR_PREY, devices="cpu", **options)
    assert result.attrs["device"].startswith("gpu")
    assert (result.regime == expected.regime).mean() > 0.98
