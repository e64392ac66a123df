"""Which device a job takes: alone, on a cluster, in a report and in `jaxchain doctor`."""

import json
import re
import threading
from pathlib import Path

import cloudpickle
import emulated_gpu
import jax
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from emulated_gpu import CUresult
from support import HOPF

import jaxchain as jc
from jaxchain._cli import device_trials, report
from jaxchain._engines import devices
from jaxchain._runner import cluster
from jaxchain._tracing import own_settings

LARGE = {"w": np.linspace(1, 2, 8192)}
SMALL = {"w": np.linspace(1, 2, 8191)}


def test_by_default_only_a_large_job_takes_the_gpu_and_the_result_says_why(gpus):
    small = jc.simulate(HOPF, 1, vary=SMALL)
    assert not gpus.calls
    assert small.attrs["device"].startswith("cpu (")
    assert "fewer than the 8,192 members" in small.attrs["device_reason"]

    large = jc.simulate(HOPF, 1, vary=LARGE)
    assert large.attrs["device"] == "gpu:0 (Emulated GPU)"
    assert large.attrs["solver"] == "Dopri8"
    assert "at least the 8,192 members" in large.attrs["device_reason"]
    assert not gpus.allocations

    assert "device_reason" not in jc.simulate(HOPF, 1, vary=LARGE, devices="cpu").attrs


def test_a_driver_with_no_gpu_is_passed_over_unless_a_gpu_is_named(gpus):
    gpus.count = 0
    assert "CUDA_ERROR_NO_DEVICE" in jc.simulate(HOPF, 1, vary=LARGE).attrs["device_reason"]
    with pytest.raises(jc.InputError, match="no GPU can be used: cuInit failed"):
        jc.simulate(HOPF, 1, devices="gpu")


def test_jax_platforms_can_forbid_the_gpu(gpus, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(devices, "_allowed_platforms", lambda: ["cpu"])
        assert "JAX_PLATFORMS" in jc.simulate(HOPF, 1, vary=LARGE).attrs["device_reason"]
    assert not gpus.calls


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="JAX has its plugin")
def test_only_the_diffrax_engine_needs_jaxs_plugin(gpus):
    with pytest.raises(jc.InputError, match="through JAX's plugin"):
        jc.simulate(HOPF, 1, devices="gpu", engine="diffrax")


def test_jaxs_plugin_gets_no_array_while_a_model_is_traced(monkeypatch):
    monkeypatch.setattr("jaxchain._tracing.has_plugin", lambda: True)
    with jax.default_device(jax.devices("cpu")[1]), own_settings():
        assert jax.config.jax_default_device == "cpu"
        assert jax.numpy.ones(2).device == jax.devices("cpu")[0]


def test_a_checkpoint_that_a_gpu_began_is_resumed_with_no_gpu(gpus, tmp_path):
    expected = jc.simulate(HOPF, 1, vary=LARGE, checkpoint=tmp_path / "run")
    gpus.count = 0
    xr.testing.assert_equal(jc.simulate(HOPF, 1, vary=LARGE, checkpoint=tmp_path / "run"), expected)


@pytest.fixture
def client():
    """Two workers in this process, so that they have its emulated driver."""
    options = {"processes": False, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs={"dashboard": False}, **options) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("named", [None, "gpu"])
def test_a_client_with_no_gpu_plans_for_workers_that_have_one(gpus, client, named):
    gpus.count = 2
    expected = jc.simulate(HOPF, 9, vary=LARGE)
    gpus.launches.clear()

    def is_missing_on_the_client(call):
        is_client = threading.current_thread() is threading.main_thread()
        return CUresult.CUDA_ERROR_NO_DEVICE if is_client and call == "cuInit" else None

    gpus.fault = is_missing_on_the_client
    result = jc.simulate(HOPF, 9, vary=LARGE, client=client, devices=named)
    xr.testing.assert_equal(result, expected)
    assert result.attrs["solver"] == "Dopri8"
    assert result.attrs["device_reason"] == "the cluster's workers use their GPUs"
    assert max(launch.members for launch in gpus.launches) == 4096  # half, and not a 32nd


def test_the_workers_of_one_machine_take_different_gpus(gpus, client):
    gpus.count = 2
    job = cloudpickle.dumps(lambda members, worker: {"gpu": worker.number % 2})
    chunk = (cluster._run, job, jc.__version__, np.arange(3))
    futures = [client.submit(*chunk, workers=[one], pure=False) for one in client.nthreads()]
    assert sorted(rows["gpu"] for rows in client.gather(futures)) == [0, 1]


def test_a_client_with_a_gpu_plans_for_workers_that_have_none(gpus, client):
    def is_missing_on_the_workers(call):
        is_client = threading.current_thread() is threading.main_thread()
        return CUresult.CUDA_ERROR_NO_DEVICE if not is_client and call == "cuInit" else None

    gpus.fault = is_missing_on_the_workers
    result = jc.simulate("lorenz", 1, vary={"rho": LARGE["w"]}, client=client)
    expected = jc.simulate("lorenz", 1, vary={"rho": LARGE["w"]}, devices="cpu")
    assert result.attrs["solver"] == "Taylor"
    xr.testing.assert_equal(result, expected)


@pytest.mark.parametrize(("named", "cores", "used"), [(None, 8, "cpu"), ("gpu", 1, "gpu")])
def test_a_reports_processes_never_share_a_gpu(gpus, named, cores, used):
    options = {name: default for name, (_, default) in report._PASSED_ON.items()}
    options |= {"threads": 8, "devices": named}
    assert report._cores(options) == cores
    assert report._solver_keywords(options) == {"devices": used}


@pytest.fixture
def small_workloads(monkeypatch):
    """The workloads of `doctor --full`, with far fewer members."""
    for name, workload in device_trials.WORKLOADS.items():
        count = 20 if len(workload.vary) == 1 else 5
        vary = {key: (*values[:2], count) for key, values in workload.vary.items()}
        monkeypatch.setitem(device_trials.WORKLOADS, name, workload._replace(vary=vary))


@pytest.mark.slow
def test_the_full_doctor_compares_and_times_every_workload(gpus, command, small_workloads):
    printed = command("doctor --full")
    findings = json.loads(Path("jaxchain-doctor.json").read_text())
    assert findings["gpus"] == ["Emulated GPU, CUDA 12090, sm_87"]
    assert findings["device"] == "gpu:0 (Emulated GPU)"
    assert list(findings["workloads"]) == list(device_trials.WORKLOADS)
    for name, trial in findings["workloads"].items():
        assert re.search(rf"{name} +[\d.]+ +[\d.]+  agrees", printed)
        assert trial["gpu"]["device"] == "gpu:0 (Emulated GPU)"
        assert trial["cpu"]["device"].startswith("cpu (")


@pytest.fixture
def two_workloads(monkeypatch, small_workloads):
    chosen = {name: device_trials.WORKLOADS[name] for name in ("final states", "samples")}
    monkeypatch.setattr(device_trials, "WORKLOADS", chosen)


def test_the_full_doctor_records_a_fault_and_goes_on(gpus, command, two_workloads):
    gpus.fault = emulated_gpu.failing("cuMemAllocHost", CUresult.CUDA_ERROR_INVALID_VALUE)
    command("doctor --full -o found.json", 1)
    findings = json.loads(Path("found.json").read_text())
    assert "cuMemAllocHost failed" in findings["fallback_reason"]
    for trial in findings["workloads"].values():
        assert re.match("failed: .*cuMemAllocHost", trial["verdict"])
        assert "Traceback" in trial["gpu"]["traceback"]
        assert trial["cpu"]["seconds"] >= 0


def test_the_full_doctor_gives_no_gpu_time_without_a_gpu(gpus, command, two_workloads):
    gpus.count = 0
    findings = command("doctor --full --json")
    assert findings == json.loads(Path("jaxchain-doctor.json").read_text())
    assert [trial["gpu"] for trial in findings["workloads"].values()] == [{}, {}]
    assert "missing" in command("doctor --full -o missing/found.json", 2)


def test_the_notebook_runs_on_the_emulated_gpu(gpus, monkeypatch, tmp_path):
    """Its shell commands, which install and check, are left out. Its grids are made coarse."""
    monkeypatch.chdir(tmp_path)
    notebook = json.loads((Path(__file__).parents[2] / "docs" / "first_gpu.ipynb").read_text())
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] for cell in cells)
    lines = [line for cell in cells for line in [*cell["source"], "\n"] if line[0] not in "!%"]
    variables = {}
    exec("".join(lines).replace("2048", "96"), variables)
    assert variables["result"].attrs["device"] == "gpu:0 (Emulated GPU)"
    assert variables["result"].sizes["attractor"] == 2
