"""Checkpoints: a run goes on from its finished chunks, and never from another run's."""

import functools
import json
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import CUBIC, HOPF, by_scipy, names

import jaxchain as jc
from jaxchain._runner.chunks import Worker

FREQUENCIES = {"w": np.linspace(0, 3, 700)}  # five chunks of 128 members, and one of 60

# The first release wrote these. The second has only three of its chunks.
OLD_SIMULATION = Path(__file__).with_name("checkpoint_v1")
OLD_BASIN_MAP = Path(__file__).with_name("basins_checkpoint_v1")


@pytest.fixture
def computed(monkeypatch):
    """A list that gets the number of members in each call of a kernel."""
    sizes = []
    run = Worker.run

    def counting(worker, kernel, batch, members, share=0):
        sizes.append(len(members))
        run(worker, kernel, batch, members, share)

    monkeypatch.setattr(Worker, "run", counting)
    return sizes


def chunk_files(folder):
    """Return the inode of each chunk by its name. A chunk that is written again gets a new one."""
    return {path.name: path.stat().st_ino for path in folder.glob("*.npz")}


def test_only_missing_and_damaged_chunks_are_computed_again(tmp_path, computed):
    simulate = functools.partial(jc.simulate, HOPF, 3, samples=4, vary=FREQUENCIES)
    expected = simulate()
    xr.testing.assert_identical(simulate(checkpoint=tmp_path), expected)

    chunks = sorted(tmp_path.glob("*.npz"))
    missing, truncated, corrupted, misplaced, intact, _ = chunks
    missing.unlink()
    truncated.write_bytes(truncated.read_bytes()[:3000])
    content = bytearray(corrupted.read_bytes())
    content[1000] ^= 1
    corrupted.write_bytes(content)
    shutil.copy(intact, misplaced)
    (tmp_path / ".jaxchain-left.npz").touch()  # as a killed run leaves it

    computed.clear()
    xr.testing.assert_identical(simulate(checkpoint=tmp_path, threads=1), expected)
    assert computed == [128] * 4
    assert sorted(tmp_path.iterdir()) == [*chunks, tmp_path / "request.json"]


def test_a_pickle_in_a_chunk_is_not_loaded(tmp_path):
    class Touch:
        """An object that makes a file when it is unpickled."""

        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    expected = jc.simulate(HOPF, 3, checkpoint=tmp_path / "c")
    np.savez(next((tmp_path / "c").glob("*.npz")), final=np.array([Touch()]))
    xr.testing.assert_identical(jc.simulate(HOPF, 3, checkpoint=tmp_path / "c"), expected)
    assert not (tmp_path / "ran").exists()


ANALYSES = {
    "scan": functools.partial(jc.scan, CUBIC, vary={"r": np.linspace(-1, 1, 200)}),
    "sweep": functools.partial(
        jc.scan, CUBIC, vary={"r": np.linspace(-1, 1, 5), "a": [1, 2]}, sweep="r"
    ),
    "lyapunov": functools.partial(jc.lyapunov, HOPF, vary={"mu": np.linspace(-1, -0.5, 200)}),
    "basins": functools.partial(
        jc.basins, CUBIC, vary={"x": np.linspace(-2, 2, 20_000)}, resilience=False
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_resumes_to_the_same_result(name, tmp_path, computed):
    analysis = ANALYSES[name]
    expected = analysis()
    whole_work = sum(computed)
    xr.testing.assert_identical(analysis(checkpoint=tmp_path), expected)
    stored = chunk_files(tmp_path)
    assert stored

    computed.clear()
    xr.testing.assert_identical(analysis(checkpoint=tmp_path), expected)
    assert sum(computed) < whole_work / 2
    assert chunk_files(tmp_path) == stored


def test_another_run_is_refused_with_the_difference(tmp_path):
    rates = [1.0]
    model = jc.Model(lambda t, y, p: -rates[0] * p["k"] * y, {"x": 1.0}, {"k": 1.0})
    same = {"model": model, "t_end": 1, "vary": {"x": [1, 2]}, "checkpoint": tmp_path}
    jc.simulate(**same)
    for change, message in (
        ({"t_end": 2}, "t_end was 1.0, and is now 2.0"),
        ({"model": model.with_values(k=3)}, "parameters k was 1.0, and is now 3.0"),
        ({"rtol": 1e-5}, "rtol was 1e-09"),
        ({"vary": {"x": [1, 3]}}, "the varied x was 2 from 1 to 2"),
        ({"samples": 3}, "time was not given"),
    ):
        with pytest.raises(jc.InputError, match=message):
            jc.simulate(**same | change)
    rates[0] = 2.0  # which changes the model, but not its source
    with pytest.raises(jc.InputError, match="the model's function has changed"):
        jc.simulate(**same)
    (tmp_path / "request.json").write_text("{")
    with pytest.raises(jc.InputError, match="damaged"):
        jc.simulate(**same)
    (tmp_path / "request.json").unlink()
    with pytest.raises(jc.InputError, match="neither empty nor a checkpoint"):
        jc.simulate(**same)


def test_a_checkpoint_of_a_later_format_is_refused(tmp_path):
    jc.simulate(HOPF, 3, checkpoint=tmp_path)
    manifest = json.loads((tmp_path / "request.json").read_text())
    manifest["checkpoint_format"] += 1
    (tmp_path / "request.json").write_text(json.dumps(manifest))
    with pytest.raises(jc.InputError, match="of a later release: upgrade jaxchain"):
        jc.simulate(HOPF, 3, checkpoint=tmp_path)


def test_a_checkpoint_of_format_1_is_still_used(tmp_path, computed):
    folder = shutil.copytree(OLD_SIMULATION, tmp_path / "c")
    result = jc.simulate("lorenz", 1, vary={"rho": [0, 28]}, checkpoint=folder)
    assert computed == []
    expected = jc.simulate("lorenz", 1, vary={"rho": [0, 28]}, solver="Dopri8")
    xr.testing.assert_allclose(result.drop_vars("stiff"), expected)
    assert not result.stiff.any()


def test_a_basin_checkpoint_of_format_1_resumes_to_the_right_map(tmp_path):
    """Its request must be accepted. Its chunks lack an array, so they must not be taken as new."""
    folder = shutil.copytree(OLD_BASIN_MAP, tmp_path / "c")
    grid = {"theta": np.linspace(-3, 3, 100), "omega": np.linspace(-5, 5, 100)}
    result = jc.basins("pendulum", vary=grid, resilience=False, checkpoint=folder)
    xr.testing.assert_identical(result, jc.basins("pendulum", vary=grid, resilience=False))

    def pendulum(t, y):
        return y[1], 0.5 - 0.1 * y[1] - np.sin(y[0])

    regimes = names(result.attractor_regime)
    assert sorted(regimes) == ["equilibrium", "periodic"]
    assert (result.label >= 0).all()
    reached = set()
    for i in (1, 4, 51):  # a row of the grid in each of the old chunks
        for j in (10, 30, 50, 90):
            start = [grid["theta"][i], grid["omega"][j]]
            final_speed = by_scipy(pendulum, start, 150, rtol=1e-8, atol=1e-8).y[1, -1]
            expected = "periodic" if final_speed > 1 else "equilibrium"
            assert regimes[result.label.values[i, j]] == expected
            reached.add(expected)
    assert len(reached) == 2


def test_a_full_disk_loses_nothing(tmp_path):
    options = {"t_end": 3, "samples": 50, "vary": FREQUENCIES, "checkpoint": tmp_path}
    expected = jc.simulate(HOPF, **options)
    kept = sorted(tmp_path.glob("*.npz"))
    kept.pop().unlink()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(jc.InputError, match="cannot write"):
            jc.simulate(HOPF, **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sorted(tmp_path.glob("*.npz")) == kept
    xr.testing.assert_identical(jc.simulate(HOPF, **options), expected)


def test_a_killed_command_goes_on(tmp_path, computed):
    line = "simulate lorenz --t-end 300 --vary rho=28:30:4096 --checkpoint c -o r.nc --threads 1"
    with subprocess.Popen([sys.executable, "-m", "jaxchain", *line.split()], cwd=tmp_path) as run:
        while len(list(tmp_path.glob("c/members-*.npz"))) < 3 and run.poll() is None:
            time.sleep(0.01)
        run.send_signal(signal.SIGKILL)
    assert not (tmp_path / "r.nc").exists()
    assert json.loads((tmp_path / "c/request.json").read_text())["request"]["t_end"] == 300
    finished_chunks = len(list(tmp_path.glob("c/members-*.npz")))
    assert finished_chunks >= 3

    options = {"t_end": 300, "vary": {"rho": np.linspace(28, 30, 4096)}}
    resumed = jc.simulate("lorenz", **options, checkpoint=tmp_path / "c")
    assert sum(computed) == 4096 - 128 * finished_chunks
    xr.testing.assert_identical(resumed, jc.simulate("lorenz", **options))
