"""What happens when the emulated GPU, its driver or one of its kernels is faulty."""

import functools
import os
import re
import subprocess
import sys
import warnings

import emulated_gpu
import jax
import numpy as np
import pytest
import xarray as xr
from emulated_gpu import CUresult
from support import CUBIC, HOPF

import jaxchain as jc
from jaxchain._disk_cache import cached
from jaxchain._engines import choice, devices
from jaxchain._engines.fused.arrays import layout
from jaxchain._engines.fused.cuda import (
    driver,
    kernel,
    loop,
)

DECAY = CUBIC.with_values(a=-1, c=0)
MANY_STARTS = {"x": np.full(devices.LEAST_MEMBERS_FOR_A_GPU, -1.0)}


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
    with monkeypatch.context() as patch:
        if fault == "driver":
            gpus.fault = emulated_gpu.failing("cuModuleLoadDataEx", CUresult.CUDA_ERROR_INVALID_PTX)
        elif fault == "results":
            patch.setattr(kernel, "gpu_kernel_ir", ir_that_adds_for_subtracting)
        elif fault == "target":
            patch.setattr(kernel, "gpu_target", lambda capability: loop.gpu_target(90))
        else:
            patch.setitem(sys.modules, "cuda.bindings.driver", None)
            patch.setattr(driver, "_bindings", emulated_gpu.REAL_BINDINGS)
        named = jax.devices("cpu")[:1]
        with pytest.warns(jc.JaxchainWarning, match=message):
            result = jc.simulate(DECAY, 1, devices=named)
        with pytest.raises(jc.InputError, match=message):
            jc.simulate(CUBIC, 1, devices=named, engine="fused")
    assert result.attrs["engine"] == "diffrax"
    assert result.attrs["device"].startswith("cpu:0")
    assert result.final.item() == pytest.approx(-np.exp(-1))


def test_a_faulty_gpu_that_was_not_asked_for_gives_way_to_the_cpus_kernels(gpus, monkeypatch):
    monkeypatch.setattr(kernel, "gpu_kernel_ir", ir_that_adds_for_subtracting)
    with pytest.warns(jc.JaxchainWarning, match="using the CPU, as the GPU cannot be used"):
        result = jc.simulate(DECAY, 1, vary=MANY_STARTS)
    assert result.attrs["engine"] == "fused"
    assert result.attrs["device"].startswith("cpu (")
    assert "differ" in result.attrs["fallback_reason"]
    assert result.final.values == pytest.approx(-np.exp(-1))


@pytest.mark.parametrize("keywords", [{}, {"solver": "Rodas5P"}, {"dtype": "float32"}])
def test_each_kernel_of_a_run_is_checked_and_not_only_the_first(gpus, monkeypatch, keywords):
    """Only the kernel that logs peaks is faulty here, and only in what it writes to that log."""

    def ir_with_a_faulty_log(program, target):
        ir = loop.gpu_kernel_ir(program, target)
        if "peaks" not in program.outputs:
            return ir
        number = layout(program).index(("outputs", "peaks"))
        return re.sub(rf"icmp ult (i64 %v\d+, %length{number})\n", r"icmp ugt \1\n", ir)

    options = {"vary": {"mu": np.linspace(1, 2, 9)}, **keywords}
    expected = jc.scan(HOPF, **options, devices="gpu")
    emulated_gpu.forget_devices()
    monkeypatch.setattr(kernel, "gpu_kernel_ir", ir_with_a_faulty_log)
    with pytest.raises(jc.InputError, match="results differ from the CPU's in peaks"):
        jc.scan(HOPF, **options, devices="gpu")

    monkeypatch.setattr(devices, "LEAST_MEMBERS_FOR_A_GPU", 1)
    with pytest.warns(jc.JaxchainWarning, match="using the CPU for part of the work"):
        xr.testing.assert_equal(jc.scan(HOPF, **options), expected)


def test_ptx_and_passed_checks_are_kept_on_disk_for_the_same_driver(gpus, monkeypatch, tmp_path):
    def is_checked_in_a_new_process():
        emulated_gpu.forget_devices()
        gpus.launches.clear()
        result = jc.simulate(DECAY, 1, devices="gpu")
        assert result.final.item() == pytest.approx(-np.exp(-1))
        return len(gpus.launches) > 1

    with monkeypatch.context() as patch:
        patch.setenv("JAXCHAIN_CACHE", str(tmp_path / "cache"))
        patch.setattr(kernel, "cached", cached)
        patch.setattr(choice, "cached", cached)
        gpus.fault = emulated_gpu.failing("cuLaunchKernel", CUresult.CUDA_ERROR_ILLEGAL_ADDRESS)
        assert "ILLEGAL_ADDRESS" in choice._gpu_fault(0, np.dtype("float64"))
        gpus.fault = lambda name: None
        assert is_checked_in_a_new_process()
        patch.setattr(kernel, "gpu_kernel_ir", None)  # Nothing may be compiled again.
        assert not is_checked_in_a_new_process()
        gpus.version += 10
        assert is_checked_in_a_new_process()


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize(
    "status", [CUresult.CUDA_ERROR_ILLEGAL_ADDRESS, CUresult.CUDA_ERROR_OUT_OF_MEMORY]
)
def test_a_fault_at_each_call_in_turn_gives_a_clear_error_or_the_right_result(gpus, status, count):
    """Calls that only choose the context come with every other, so only their first few fail."""
    gpus.count = count
    options = {"vary": {"w": np.geomspace(1, 9, 8)}, "devices": "gpu", "engine": "fused"}
    simulate = functools.partial(jc.simulate, HOPF, 3, 4, **options, solver="Tsit5")
    expected = simulate()
    gpus.calls.clear()
    simulate()
    totals = {call: gpus.calls.count(call) for call in set(gpus.calls)}
    errors = 0
    for call, total in sorted(totals.items()):
        for number in range(min(total, 20) if call.startswith("cuCtx") else total):
            gpus.fault = emulated_gpu.failing(call, status, number, number)
            try:
                xr.testing.assert_equal(simulate(), expected)
            except jc.InputError as error:
                assert call in str(error)
                errors += 1
    assert errors > (100 if status == CUresult.CUDA_ERROR_ILLEGAL_ADDRESS else 0)


@pytest.mark.parametrize("call", emulated_gpu.CALLS)
def test_by_default_a_fault_in_any_call_at_first_use_leaves_the_work_to_the_cpu(gpus, call):
    gpus.fault = emulated_gpu.failing(call, CUresult.CUDA_ERROR_INVALID_VALUE)
    with warnings.catch_warnings(action="ignore", category=jc.JaxchainWarning):
        result = jc.simulate(DECAY, 1, vary=MANY_STARTS)
    assert call in gpus.calls
    assert result.final.values == pytest.approx(-np.exp(-1))
    if call not in emulated_gpu.TIDYING_CALLS:
        assert result.attrs["device"].startswith("cpu (")
        assert call in result.attrs.get("fallback_reason", result.attrs["device_reason"])


def test_a_platform_that_is_missing_is_a_clear_error():
    command = [sys.executable, "-m", "jaxchain", "simulate", "lorenz", "--t-end", "1"]
    settings = {"JAX_PLATFORMS": "cuda", "JAXCHAIN_CACHE": "off", "CUDA_VISIBLE_DEVICES": ""}
    ended = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert ended.returncode == 2
    assert "JAX_PLATFORMS is 'cuda', but JAX finds no such device" in ended.stderr
    assert "Traceback" not in ended.stderr
