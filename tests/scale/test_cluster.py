"""Runs on a real Dask cluster of two worker processes, which listen on the loopback address."""

import os
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import jaxchain as jc
from jaxchain._cli.main import run
from jaxchain._runner import dispatch

# The workers cannot import this model, so it has to be sent whole, as a user's own would be.
WELLS = jc.Model(lambda t, y, p: p["r"] + y - y**3, {"x": 1.0}, {"r": 0.0})


@pytest.fixture(scope="module")
def client():
    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=2, scheduler_kwargs={"dashboard": False}, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def received(monkeypatch):
    """A list that gets the size of each chunk that comes back from the cluster."""
    sizes = []
    on_cluster = dispatch.on_cluster

    def counting(*arguments):
        for bundle, rows in on_cluster(*arguments):
            sizes.extend(map(len, bundle))
            yield bundle, rows

    monkeypatch.setattr(dispatch, "on_cluster", counting)
    return sizes


def test_a_scan_is_the_same_as_on_one_machine(client, received):
    options = {"vary": {"r": np.linspace(-1, 1, 300)}, "section": "x = r"}
    result = jc.scan(WELLS, **options, client=client)
    assert sum(received) == 300
    xr.testing.assert_identical(result, jc.scan(WELLS, **options))


@pytest.mark.parametrize(
    "kind", [{"discrete": True}, {"events": [{"every": 1, "set": {"x": "x/2"}}]}]
)
def test_a_map_and_a_model_with_events_are_sent_whole(client, received, kind):
    model = jc.Model(lambda t, y, p: p["r"] * y * (1 - y), {"x": 0.3}, {"r": 2.0}, **kind)
    vary = {"r": np.linspace(1.5, 2.8, 300)}
    result = jc.scan(model, vary=vary, client=client)
    assert sum(received) == 300
    xr.testing.assert_identical(result, jc.scan(model, vary=vary))


@pytest.mark.parametrize("starts", [20_000, 40_000], ids=["exact", "with a rough pass"])
def test_a_basin_map_is_the_same_as_on_one_machine(client, received, starts):
    options = {"vary": {"x": np.linspace(-2, 2, starts)}, "resilience": False}
    result = jc.basins(WELLS, **options, client=client)
    assert sum(received) > 15_000  # the few starts that find the attractors run on the client
    assert result.fraction.values.tolist() == [0.5, 0.5]
    xr.testing.assert_identical(result, jc.basins(WELLS, **options))


def test_the_command_takes_a_schedulers_address(client, received, tmp_path):
    words = ["simulate", "lorenz", "--t-end", "1", "--vary", "rho=1:2:300"]
    with pytest.raises(SystemExit) as stop:
        run([*words, "--scheduler", client.scheduler.address, "-o", str(tmp_path / "r.zarr")])
    assert stop.value.code == 0
    assert sum(received) == 300
    expected = jc.simulate("lorenz", 1, vary={"rho": np.linspace(1, 2, 300)})
    xr.testing.assert_identical(jc.load(tmp_path / "r.zarr"), expected)


def test_a_worker_that_is_killed_midway_changes_nothing(client, tmp_path):
    worker_pid = next(iter(client.run(os.getpid).values()))
    chunks_at_the_kill = []

    def stored_chunks():
        return len(list(tmp_path.glob("members-*.npz")))

    def kill_after_four_chunks():
        deadline = time.monotonic() + 120
        while stored_chunks() < 4 and time.monotonic() < deadline:
            time.sleep(0.005)
        chunks_at_the_kill.append(stored_chunks())
        os.kill(worker_pid, signal.SIGKILL)

    options = {"t_end": 200, "vary": {"rho": np.linspace(28, 30, 4096)}}
    killer = threading.Thread(target=kill_after_four_chunks)
    killer.start()
    result = jc.simulate("lorenz", **options, client=client, checkpoint=tmp_path)
    killer.join()
    assert 4 <= chunks_at_the_kill[0] < 32
    xr.testing.assert_identical(result, jc.simulate("lorenz", **options))


def test_an_address_is_not_taken_for_a_client():
    with pytest.raises(jc.InputError, match=r"must be a dask\.distributed\.Client"):
        jc.simulate(WELLS, 1, client="127.0.0.1")


def test_a_model_that_cannot_be_pickled_is_refused(client):
    lock = threading.Lock()
    model = jc.Model(lambda t, y, p: y * bool(lock), {"x": 1.0})
    with pytest.raises(jc.InputError, match="cannot be sent"):
        jc.simulate(model, 1, client=client)
