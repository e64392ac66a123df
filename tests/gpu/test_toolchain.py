"""The GPU's code as NVIDIA's assembler and bindings see it, and as JAX lowers it."""

import functools
import re
import subprocess
from pathlib import Path

import beyond_odes
import emulated_gpu
import jax
import jumping
import numpy as np
import pytest
from emulated_gpu import CUresult
from support import CUBIC

import jaxchain as jc
from jaxchain._analysis.shared.sections import make_section
from jaxchain._cli.diagnostics import _rough_programs, programs
from jaxchain._engines.diffrax.engine import burst
from jaxchain._engines.diffrax.stepper import DiffraxStepper
from jaxchain._engines.fused.cuda import (
    assembler,
    copy_kernels,
    digest_kernels,
    driver,
    loop,
    memory,
    transfers,
)
from jaxchain._engines.fused.stepper import fused_stepper
from jaxchain._engines.solvers import resolve_solver
from jaxchain._program.base import Batch
from jaxchain._program.observers.events import Events
from jaxchain._program.tangents import Tangents
from jaxchain._program.trajectory import trajectory_program
from jaxchain._tracing import own_settings

needs_ptxas = pytest.mark.skipif(assembler.find_ptxas() is None, reason="ptxas is not installed")

# The oldest and a recent architecture, for the ptxas of each major version of CUDA.
CAPABILITIES = {12: (60, 86), 13: (75, 90)}
BUILT_IN = sorted(path.stem for path in Path(jc.__file__).parent.glob("_model/builtin/*.toml"))


@functools.cache
def ptxas_by_version():
    versions = {}
    for ptxas in assembler.every_ptxas():
        printed = subprocess.check_output([ptxas, "--version"], text=True)
        versions.setdefault(int(re.search(r"release (\d+)", printed)[1]), ptxas)
    return versions


def bytes_spilled(ir, version):
    """Return the most that a kernel spills on any architecture, if its arithmetic is exact."""
    if version not in ptxas_by_version():
        pytest.skip(f"the ptxas of CUDA {version} is not installed")
    spills = []
    for capability in CAPABILITIES[version]:
        ptx = loop.to_ptx(ir, loop.gpu_target(capability))
        assert not re.search(r"\.extern|call|\.approx|div\.full", ptx)
        # Without the rounding mode `.rn`, ptxas may fuse a product and a sum at will.
        assert not re.search(r"(add|mul)\.f(32|64)", ptx)
        used = assembler.resources(ptx, f"sm_{capability}", ptxas_by_version()[version])
        spills.append(used["spill_store_bytes"])
    return max(spills)


@functools.lru_cache(1)
def kernels_of(model, dtype, solver):
    """Return the IR of each kernel that `doctor` lists, and of the largest one that a scan has."""
    model = jc.load_model(model) if isinstance(model, str) else model
    field = model._field(np.dtype(dtype))
    stepper = fused_stepper(resolve_solver(solver), np.dtype(dtype))
    by_name = programs(field, stepper)
    if field.noise or field.delays:
        return {name: loop.gpu_kernel_ir(one, loop.gpu_target(75)) for name, one in by_name.items()}
    if dtype == "float32":
        by_name |= _rough_programs(model._field(np.dtype("float64")))
    if not field.is_map:
        section, _ = make_section(model, field, f"{next(iter(model.states))} = 1", "up", None)
        every = Tangents.of(field, field.n_states, measured=True)
        observer = Events(field, every, section)
        by_name["section"] = trajectory_program(field, stepper, observer, every)
    return {name: loop.gpu_kernel_ir(one, loop.gpu_target(75)) for name, one in by_name.items()}


@pytest.mark.slow
@pytest.mark.parametrize("version", CAPABILITIES)
@pytest.mark.parametrize(
    ("model", "dtype", "solver"),
    [
        *((name, "float64", "Dopri8") for name in BUILT_IN),
        *((name, "float32", "Tsit5") for name in ("harvested_chain", "pendulum")),
    ],
)
def test_no_kernel_of_an_explicit_solver_spills(model, dtype, solver, version):
    kernels = kernels_of(model, dtype, solver)
    assert {"simulate", "scan", "lyapunov", "basins"} <= kernels.keys()
    spills = {name: bytes_spilled(ir, version) for name, ir in kernels.items()}
    assert spills == dict.fromkeys(kernels, 0)


@pytest.mark.parametrize("version", CAPABILITIES)
def test_the_stiff_solvers_kernels_assemble_and_spill_only_with_tangent_vectors(version):
    for name, ir in kernels_of("hastings_powell", "float64", "Rodas5P").items():
        has_tangents = name in ("scan", "lyapunov", "attractors", "section")
        assert bytes_spilled(ir, version) < (2000 if has_tangents else 1), name


@pytest.mark.parametrize("version", CAPABILITIES)
@pytest.mark.parametrize("model", ["HENON", "IMPACTS", "PEST", "HARVEST"])
def test_the_kernels_of_maps_events_and_switches_assemble_and_spill_little(model, version):
    for name, ir in kernels_of(getattr(jumping, model), "float64", "Dopri8").items():
        assert bytes_spilled(ir, version) < 1, name


@pytest.mark.parametrize("version", CAPABILITIES)
@pytest.mark.parametrize("model", ["LOGISTIC", "WELLS", "MACKEY_GLASS"])
def test_the_kernels_of_noise_and_delays_assemble_and_spill_nothing(model, version):
    for name, ir in kernels_of(getattr(beyond_odes, model), "float64", "Dopri8").items():
        assert bytes_spilled(ir, version) == 0, name


@pytest.mark.parametrize("version", CAPABILITIES)
def test_the_small_kernels_spill_nothing(version):
    assert bytes_spilled(copy_kernels.move_ir(), version) == 0
    assert bytes_spilled(copy_kernels.grid_column_ir(), version) == 0
    assert bytes_spilled(copy_kernels.latest_rows_ir(), version) == 0
    assert bytes_spilled(digest_kernels.block_statistics_ir(), version) == 0
    assert bytes_spilled(digest_kernels.least_distances_ir(), version) == 0


def lower_burst_for_cuda(program):
    """Return the StableHLO text of the diffrax engine's burst for a block of four members."""
    tables = {name: np.zeros(table.size + 8) for name, table in program.tables.items()}
    batch = Batch.allocate(program, 4, dict.fromkeys(program.outputs, 2), tables)
    done = np.zeros(4, bool)
    budget = np.int32(9)
    with own_settings():
        jitted = jax.jit(functools.partial(burst, program))
        arrays = ({**batch.state}, {**batch.given}, batch.tables, {**batch.outputs})
        traced = jitted.trace(*arrays, done, budget)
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


@pytest.mark.skipif(driver.has_driver(), reason="these handles are not real")
def test_nvidias_bindings_take_every_call_as_it_is_made(monkeypatch):
    """The bindings convert a call's arguments first, and only then miss the driver's library."""
    bindings = pytest.importorskip("cuda.bindings.driver")
    pinned = np.zeros(4096, np.uint8)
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
        "cuDeviceGetCount": [1],
        "cuStreamCreate": [bindings.CUstream(1)],
        "cuMemAllocHost": [pinned.ctypes.data],
        "cuMemAlloc": [bindings.CUdeviceptr(256)],
    }
    real_calls = {name: getattr(bindings, name) for name in emulated_gpu.CALLS}
    called = set()

    def checked_call(name, *arguments):
        with pytest.raises(RuntimeError):
            real_calls[name](*arguments)
        called.add(name)
        return bindings.CUresult.CUDA_SUCCESS, *results.get(name, ())

    for name in real_calls:
        monkeypatch.setattr(bindings, name, functools.partial(checked_call, name))
    monkeypatch.setattr(driver, "has_driver", lambda: True)
    gpu = driver.Gpu(driver.count_gpus() - 1)
    link = transfers.Transfers(gpu, gpu.free_bytes())
    link.send(link.address, np.ones(2))
    link.launch(gpu.load_kernel("ptx"), 200, [link.address, 2])
    assert link.receive(link.address, (2,), np.float64).tolist() == [1, 1]
    assert link.address == 256
    del link
    memory.free_spare_memory()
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
