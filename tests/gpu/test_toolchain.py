"""The GPU's code as NVIDIA's assembler and bindings see it, and as JAX lowers it."""

import functools
import re

import emulated_gpu
import jax
import numpy as np
import pytest
from emulated_gpu import CUresult
from support import CUBIC

import jaxchain as jc
from jaxchain._cli.diagnostics import programs
from jaxchain._engines.diffrax.engine import burst
from jaxchain._engines.diffrax.stepper import DiffraxStepper
from jaxchain._engines.fused.cuda import (
    assembler,
    driver,
    loop,
    memory,
    transfers,
)
from jaxchain._engines.fused.stepper import fused_stepper
from jaxchain._engines.solvers import resolve_solver
from jaxchain._program.base import Batch
from jaxchain._tracing import own_settings

needs_ptxas = pytest.mark.skipif(assembler.find_ptxas() is None, reason="ptxas is not installed")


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
