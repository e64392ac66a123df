"""The GPU's kernels and launch code: on an emulated driver, and on a real GPU if there is one."""

import functools
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from emulated_gpu import CUresult, Driver
from support import CUBIC, HOPF, PREDATOR_PREY, VAN_DER_POL, names

import jaxchain as jc
from jaxchain._cli.diagnostics import programs
from jaxchain._disk_cache import cached
from jaxchain._engines import choice
from jaxchain._engines.base import KernelCache
from jaxchain._engines.diffrax.engine import burst
from jaxchain._engines.diffrax.stepper import DiffraxStepper
from jaxchain._engines.fused.cuda import assembler, driver, engine, kernel, loop
from jaxchain._engines.fused.stepper import fused_stepper
from jaxchain._engines.solvers import resolve_solver
from jaxchain._program.base import Batch, Program, spec
from jaxchain._tracing import own_settings

# The IR of each PTX. The tests share it, so that each kernel is compiled for the host only once.
SOURCES = {}
CAPACITIES = np.linspace(0.1, 3, 150)
needs_ptxas = pytest.mark.skipif(assembler.find_ptxas() is None, reason="ptxas is not installed")


@pytest.fixture
def gpus(monkeypatch):
    """An emulated driver. Its `devices` are the two CPU devices, which pass for GPUs if named."""

    def to_ptx(ir, target):
        ptx = loop.to_ptx(ir, target)
        SOURCES.setdefault(ptx, ir)
        return ptx

    emulated = Driver(SOURCES)
    emulated.devices = jax.devices("cpu")
    monkeypatch.setitem(sys.modules, "cuda.bindings.driver", emulated)
    monkeypatch.setattr(kernel, "to_ptx", to_ptx)
    monkeypatch.setattr(engine, "nvidia_ordinal", lambda device: device.id)
    monkeypatch.setattr(engine, "has_bindings", lambda: False)
    # Each test gets new caches, which hold nothing of another test's driver.
    monkeypatch.setattr(kernel, "cached", lambda key, make: make())
    monkeypatch.setattr(choice, "cached", lambda key, make: make())
    monkeypatch.setattr(engine, "open_gpu", functools.cache(driver.Gpu))
    monkeypatch.setattr(engine, "_KERNELS", KernelCache())
    monkeypatch.setattr(choice, "_gpu_fault", functools.cache(choice._gpu_fault.__wrapped__))
    yield emulated
    assert not emulated.allocations


@pytest.fixture
def on_gpu(gpus):
    """The keywords for one emulated GPU, whose self-check has run and left no launches behind."""
    options = {"devices": gpus.devices[:1], "engine": "fused"}
    assert choice._gpu_fault(gpus.devices[0], np.dtype("float64")) is None
    gpus.launches.clear()
    return options


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-7), ("float32", 3e-3)])
def test_simulation_agrees_with_the_diffrax_engine(gpus, dtype, tolerance):
    options = {"t_end": 30, "samples": 7, "vary": {"K": [*CAPACITIES, np.nan]}, "dtype": dtype}
    with pytest.warns(jc.JaxchainWarning, match="1 of 151 members met NaN"):
        result = jc.simulate(PREDATOR_PREY, **options, devices=gpus.devices, engine="fused")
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


def test_a_long_run_takes_several_launches_with_fewer_threads(gpus, on_gpu):
    frequencies = np.geomspace(0.1, 30, 130)
    result = jc.simulate(HOPF, 20, vary={"w": frequencies}, devices=on_gpu["devices"])
    members = [launch.members for launch in gpus.launches]
    members = members[members.index(130) :]
    assert len(members) > 2
    assert members == sorted(members, reverse=True)
    assert 0 < members[-1] < 130
    assert result.final.values[:, 0] == pytest.approx(np.cos(20 * frequencies), abs=1e-6)


def test_chunks_follow_the_devices_memory_and_halve_when_it_runs_out(gpus):
    def simulate():
        """Return the result, and the members of the largest launch."""
        gpus.launches.clear()
        result = jc.simulate(HOPF, 1, vary={"w": np.arange(600)}, devices=gpus.devices[:1])
        return result, max(launch.members for launch in gpus.launches)

    in_one_chunk, members = simulate()
    assert members == 600

    gpus.free_bytes = 1 << 18
    in_planned_chunks, members = simulate()
    assert members == 200
    xr.testing.assert_identical(in_planned_chunks, in_one_chunk)

    gpus.free_bytes = 1 << 30
    gpus.largest_allocation = 25_000
    in_halved_chunks, members = simulate()
    assert members == 75
    xr.testing.assert_identical(in_halved_chunks, in_one_chunk)

    gpus.largest_allocation = 100
    with pytest.raises(jc.InputError, match="even one member"):
        simulate()


def ir_that_adds_for_subtracting(program, target):
    return loop.gpu_kernel_ir(program, target).replace("fsub double", "fadd double")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("driver", "cuModuleLoadDataEx failed with CUDA_ERROR_INVALID_PTX"),
        ("results", "differ"),
        ("bindings", "extra 'cuda13' or 'cuda12'"),
        ("target", "INVALID_PTX, and the driver's log says: ptxas fatal : Unsupported .target"),
    ],
)
def test_a_faulty_gpu_falls_back_to_diffrax_on_that_device(gpus, monkeypatch, fault, message):
    if fault == "driver":
        gpus.failing["cuModuleLoadDataEx"] = CUresult.CUDA_ERROR_INVALID_PTX
    elif fault == "results":
        monkeypatch.setattr(kernel, "gpu_kernel_ir", ir_that_adds_for_subtracting)
    elif fault == "target":
        monkeypatch.setattr(kernel, "gpu_target", lambda capability: loop.gpu_target(90))
    else:
        monkeypatch.setitem(sys.modules, "cuda.bindings.driver", None)
    with pytest.warns(jc.JaxchainWarning, match=message):
        result = jc.simulate(CUBIC.with_values(a=-1, c=0), 1, devices=gpus.devices[:1])
    assert result.attrs["engine"] == "diffrax"
    assert result.attrs["device"].startswith("cpu:0")
    assert result.final.item() == pytest.approx(-np.exp(-1))
    with pytest.raises(jc.InputError, match=message):
        jc.simulate(CUBIC, 1, devices=gpus.devices[:1], engine="fused")


def test_a_faulty_gpu_that_was_not_asked_for_gives_way_to_the_cpus_kernels(gpus, monkeypatch):
    monkeypatch.setattr(engine, "has_bindings", lambda: True)
    monkeypatch.setattr(kernel, "gpu_kernel_ir", ir_that_adds_for_subtracting)
    with pytest.warns(jc.JaxchainWarning, match="using the CPU, as the GPU cannot be used"):
        result = jc.simulate(CUBIC.with_values(a=-1, c=0), 1)
    assert result.attrs["engine"] == "fused"
    assert result.attrs["device"].startswith("cpu (")
    assert "differ" in result.attrs["fallback_reason"]
    assert result.final.item() == pytest.approx(-np.exp(-1))


def test_ptx_and_a_passed_check_are_kept_on_disk_for_the_same_driver(gpus, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXCHAIN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel, "cached", cached)
    monkeypatch.setattr(choice, "cached", cached)

    def is_checked_in_a_new_process():
        monkeypatch.setattr(engine, "_KERNELS", KernelCache())
        engine.open_gpu.cache_clear()
        choice._gpu_fault.cache_clear()
        gpus.launches.clear()
        result = jc.simulate(CUBIC.with_values(a=-1, c=0), 1, devices=gpus.devices[:1])
        assert result.final.item() == pytest.approx(-np.exp(-1))
        return max(launch.members for launch in gpus.launches) > 1

    gpus.failing["cuCtxSynchronize"] = CUresult.CUDA_ERROR_ILLEGAL_ADDRESS
    assert "ILLEGAL_ADDRESS" in choice._gpu_fault(gpus.devices[0], np.dtype("float64"))
    gpus.failing.clear()
    assert is_checked_in_a_new_process()
    monkeypatch.setattr(kernel, "gpu_kernel_ir", None)  # Nothing may be compiled again.
    assert not is_checked_in_a_new_process()
    gpus.version += 10
    assert is_checked_in_a_new_process()


@pytest.mark.parametrize(("members", "block_size"), [(3, 32), (128, 32), (129, 64), (999, 96)])
def test_blocks_are_small_until_the_device_is_full(gpus, on_gpu, members, block_size):
    jc.simulate(HOPF, 1, vary={"w": np.linspace(1, 2, members)}, **on_gpu)
    assert {each.block_size for each in gpus.launches if each.members == members} == {block_size}


def on_emulated_gpu(gpus, function, x):
    """Return `function` of each row of `x`. The row is state, so it is computed inside the loop."""

    def step(state, given, tables):
        return {"x": state["x"], "result": function(state["x"])}, np.True_, {}

    program = Program(None, step, {"x": spec(x.dtype, *x.shape[1:]), "result": spec(x.dtype)}, {})
    batch = Batch.allocate(program, len(x))
    batch.state["x"][:] = x
    list(kernel.GpuKernel(program, [engine.open_gpu(0)]).run(batch, np.arange(len(x)), 0))
    return batch.state["result"]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, xp: x[0] * 0.25,
        lambda x, xp: xp.log(x[0]),
        lambda x, xp: xp.cbrt(x[0]),
        lambda x, xp: x[0] ** 0.125,
        lambda x, xp: x[0] / (x[0] + x[1]) - 2 * (x[1] / (x[0] + x[1])) + 3,
        lambda x, xp: xp.arctan2(x[0], x[1]),
    ],
    ids=["product", "log", "cbrt", "power", "shared divisor", "arctan2"],
)
def test_subnormal_numbers_give_what_numpy_gives(gpus, function, dtype):
    limits = np.finfo(dtype)
    exponents = np.random.default_rng(0).uniform(-limits.nmant, 4, (200, 2))
    x = (float(limits.tiny) * 2.0**exponents).astype(dtype)
    result = on_emulated_gpu(gpus, lambda row: function(row, jax.numpy), x)
    np.testing.assert_allclose(result, function(x.T, np), rtol=100 * limits.eps)


@pytest.mark.parametrize(("dtype", "t_end"), [("float64", 800), ("float32", 120)])
def test_a_ratio_of_states_that_decay_through_the_subnormal_numbers(gpus, dtype, t_end):
    def rhs(t, state, p):
        x, y, _ = state
        return -x, -y, jax.numpy.where(x + y > 0, x / (x + y) - y / (x + y), 0)

    model = jc.Model(rhs, {"x": 1.0, "y": 1.0, "z": 0.5})
    options = {"dtype": dtype, "max_dt": 0.5, "devices": gpus.devices[:1], "engine": "fused"}
    result = jc.simulate(model, t_end, **options)
    assert names(result.status) == "ok"
    assert abs(result.final.sel(state="x")) < np.finfo(dtype).tiny
    assert result.final.sel(state="z") == 0.5


def test_a_platform_that_is_missing_is_a_clear_error():
    command = [sys.executable, "-m", "jaxchain", "simulate", "lorenz", "--t-end", "1"]
    settings = {"JAX_PLATFORMS": "cuda", "JAXCHAIN_CACHE": "off", "CUDA_VISIBLE_DEVICES": ""}
    ended = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert ended.returncode == 2
    assert "JAX_PLATFORMS is 'cuda', but JAX finds no such device" in ended.stderr
    assert "Traceback" not in ended.stderr


def test_a_fault_in_the_middle_of_a_run_is_a_clear_error(gpus):
    jc.simulate(CUBIC, 1, devices=gpus.devices[:1])
    gpus.failing["cuCtxSynchronize"] = CUresult.CUDA_ERROR_ILLEGAL_ADDRESS
    message = "the GPU failed: cuCtxSynchronize failed with CUDA_ERROR_ILLEGAL_ADDRESS"
    with pytest.raises(jc.InputError, match=message):
        jc.simulate(CUBIC, 1, devices=gpus.devices[:1])


@needs_ptxas
@pytest.mark.parametrize(
    ("dtype", "solver"), [("float64", "Dopri8"), ("float32", "Tsit5"), ("float64", "Rodas5P")]
)
def test_every_analysis_assembles(dtype, solver):
    field = jc.load_model("hastings_powell")._field(np.dtype(dtype))
    programs_by_name = programs(field, fused_stepper(resolve_solver(solver), np.dtype(dtype)))
    assert {"simulate", "scan", "lyapunov", "basins"} <= programs_by_name.keys()
    for name, program in programs_by_name.items():
        ir = loop.gpu_kernel_ir(program, loop.gpu_target(75))
        for capability in (75, 80, 90):
            ptx = loop.to_ptx(ir, loop.gpu_target(capability))
            assert not re.search(r"\.extern|call", ptx)
            # Without the rounding mode `.rn`, ptxas may fuse a product and a sum at will.
            assert not re.search(r"(add|mul)\.f(32|64)", ptx)
            resources = assembler.resources(ptx, f"sm_{capability}")
            if name not in ("lyapunov", "attractors") and (
                solver != "Rodas5P" or name == "simulate"
            ):
                assert resources["spill_store_bytes"] == 0, (name, capability)


def lower_burst_for_cuda(program):
    """Return the StableHLO text of the diffrax engine's burst for a block of four members."""
    tables = {name: np.zeros(table.size + 8) for name, table in program.tables.items()}
    batch = Batch.allocate(program, 4, dict.fromkeys(program.outputs, 2), tables)
    done = np.zeros(4, bool)
    budget = np.int32(9)
    with own_settings():
        jitted = jax.jit(functools.partial(burst, program))
        traced = jitted.trace(batch.state, batch.given, batch.tables, batch.outputs, done, budget)
        return traced.lower(lowering_platforms=("cuda",)).as_text()


def test_the_diffrax_engine_lowers_for_cuda_with_no_callback():
    field = CUBIC._field(np.dtype("float64"))
    explicit = programs(field, DiffraxStepper(resolve_solver("Dopri8")))
    stiff = programs(field, DiffraxStepper(resolve_solver("Kvaerno5")))["simulate"]
    for program in (*explicit.values(), stiff):
        text = lower_burst_for_cuda(program)
        assert "stablehlo.while" in text
        assert not re.search(r"custom_call @\w*(callback|lapack)", text)
        assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", text)


def test_the_diffrax_engines_matrix_products_have_full_precision():
    matrix = np.random.default_rng(0).normal(size=(4, 4))
    model = jc.Model(lambda t, y, p: matrix.astype(y.dtype) @ y, dict.fromkeys("abcd", 1.0))
    stepper = DiffraxStepper(resolve_solver("Tsit5"))
    text = lower_burst_for_cuda(programs(model._field(np.dtype("float32")), stepper)["lyapunov"])
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="these handles are not real")
def test_nvidias_bindings_take_every_call_as_it_is_made(monkeypatch):
    """The bindings convert a call's arguments first, and only then miss the driver's library."""
    bindings = pytest.importorskip("cuda.bindings.driver")
    results = {
        "cuDeviceGet": [bindings.CUdevice(0)],
        "cuDeviceGetAttribute": [8],
        "cuDevicePrimaryCtxRetain": [bindings.CUcontext(1)],
        "cuDeviceGetName": [b"A card\0 "],
        "cuDriverGetVersion": [13000],
        "cuOccupancyMaxPotentialBlockSize": [80, 256],
        "cuMemGetInfo": [5, 9],
        "cuModuleLoadDataEx": [bindings.CUmodule(1)],
        "cuModuleGetFunction": [bindings.CUfunction(1)],
        "cuMemAlloc": [bindings.CUdeviceptr(256)],
    }
    real_calls = {name: getattr(bindings, name) for name in vars(Driver) if name.startswith("cu")}
    called = set()

    def checked_call(name, *arguments):
        with pytest.raises(RuntimeError):
            real_calls[name](*arguments)
        called.add(name)
        return bindings.CUresult.CUDA_SUCCESS, *results.get(name, ())

    for name in real_calls:
        monkeypatch.setattr(bindings, name, functools.partial(checked_call, name))
    gpu = driver.Gpu(0)
    with gpu.allocate(gpu.free_bytes()) as address:
        gpu.upload(address, np.ones(2))
        gpu.launch(gpu.load_kernel("ptx"), 200, [np.uint64(address), np.int32(2)])
        gpu.download(np.ones(2), address)
    assert address == 256
    assert gpu.capability == 88
    assert gpu.description == "A card, CUDA 13000"
    assert called == set(real_calls)
    for code in CUresult:
        assert int(getattr(bindings.CUresult, code.name)) == code.value


@needs_ptxas
def test_doctor_reports_the_engine_and_a_kernels_registers(command):
    report = command("doctor pendulum --target sm_80 --json")
    assert report["engine"] == "fused"
    assert report["self_check"] == "passed"
    assert 16 < report["kernels"]["basins"]["registers"] <= 255
    assert {"transients", "equilibria", "rough basins, Tsit5"} <= report["kernels"].keys()
    assert "Kvaerno5 is not an explicit" in command("doctor --solver Kvaerno5")
    refusal = command("doctor pendulum --target ampere", 2)
    assert refusal == "error: a target is an architecture such as sm_80, not 'ampere'\n"


@pytest.mark.skipif(jax.default_backend() != "gpu", reason="there is no GPU")
def test_a_real_gpu_agrees_with_the_cpu():
    options = {"vary": {"K": CAPACITIES}, "engine": "fused"}
    result = jc.scan(PREDATOR_PREY, devices="gpu", **options)
    expected = jc.scan(PREDATOR_PREY, devices="cpu", **options)
    assert result.attrs["device"].startswith("gpu")
    assert (result.regime == expected.regime).mean() > 0.98


def test_stiff_members_change_solver_on_a_gpu(gpus, on_gpu):
    vary = {"mu": [1, 1e3, 1e5]}
    result = jc.simulate(VAN_DER_POL, 50, samples=5, vary=vary, **on_gpu)
    expected = jc.simulate(VAN_DER_POL, 50, samples=5, vary=vary, solver="Rodas5P")
    assert result.stiff.values.tolist() == [False, True, True]
    np.testing.assert_allclose(result.trajectory, expected.trajectory, rtol=1e-6, atol=1e-7)
    cycles = jc.lyapunov(VAN_DER_POL, vary={"mu": [1e3, 1e4]}, **on_gpu)
    assert cycles.period.values == pytest.approx([1614.4011, 16137.381], rel=1e-6)
    assert gpus.launches
