"""The caches of kernels, in memory and on disk."""

import os
import subprocess
import sys

import numpy as np
import pytest

import jaxchain as jc
from jaxchain import _disk_cache as disk_cache
from jaxchain._engines.base import KernelCache
from jaxchain._engines.fused import cpu_kernel, engine


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The folder of a new disk cache."""
    monkeypatch.setenv("JAXCHAIN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiled_programs(folder, monkeypatch):
    """A list of the programs that get compiled, with both caches empty at first."""
    programs = []
    lower = cpu_kernel.body_for

    def record_and_lower(program, target):
        programs.append(program)
        return lower(program, target)

    monkeypatch.setattr(cpu_kernel, "body_for", record_and_lower)
    monkeypatch.setattr(engine, "_KERNELS", KernelCache())
    return programs


def decay(power=1):
    return jc.Model(lambda t, y, p: -p["k"] * y**power, {"y": 1.0}, {"k": 1.0})


def test_only_other_equations_are_compiled_anew(compiled_programs, monkeypatch):
    jc.simulate(decay(), 1)
    rates = np.linspace(0, 2, 999)
    result = jc.simulate(decay().with_values(y=3), 2, vary={"k": rates}, rtol=1e-11)
    np.testing.assert_allclose(result.final[:, 0], 3 * np.exp(-2 * rates), rtol=1e-9)

    monkeypatch.setattr(engine, "_KERNELS", KernelCache())  # as in a new process
    assert jc.simulate(decay(), 1).final.item() == pytest.approx(np.exp(-1))
    assert len(compiled_programs) == 1

    assert jc.simulate(decay(2), 1).final.item() == pytest.approx(0.5)
    assert len(compiled_programs) == 2


def test_a_damaged_or_misplaced_entry_is_only_a_miss(folder):
    disk_cache.cached("a", lambda: b"first")
    (entry,) = folder.iterdir()
    contents_for_a = entry.read_bytes()
    assert disk_cache.cached("a", lambda: b"second") == b"first"

    entry.write_bytes(contents_for_a[:-1])
    assert disk_cache.cached("a", lambda: b"third") == b"third"

    entry.unlink()
    disk_cache.cached("b", lambda: b"other")
    (entry_for_b,) = folder.iterdir()
    entry_for_b.write_bytes(contents_for_a)
    assert disk_cache.cached("b", lambda: b"again") == b"again"


@pytest.mark.parametrize("mode", [0o777, 0o770, 0o707], ids=oct)
def test_a_folder_that_others_can_write_to_is_not_used(folder, mode):
    folder.mkdir()
    folder.chmod(mode)
    assert disk_cache.cached("a", lambda: b"made") == b"made"
    assert not list(folder.iterdir())


def test_the_disk_cache_can_be_switched_off(folder, monkeypatch):
    assert disk_cache.cache_folder() == folder
    monkeypatch.setenv("JAXCHAIN_CACHE", "off")
    assert disk_cache.cache_folder() is None


def test_the_disk_cache_keeps_to_its_size_and_to_its_own_files(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "_MAX_BYTES", 1000)
    (disk_cache.cache_folder() / "notes.txt").write_bytes(bytes(5000))
    for key in range(600):
        disk_cache.cached(key, lambda: bytes(100))
    assert 1 < len(list(folder.iterdir())) < 300
    assert (folder / "notes.txt").exists()


def test_a_trim_deletes_the_least_recently_used_entry(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "_MAX_BYTES", 2500)
    monkeypatch.setattr(disk_cache, "_TRIM_BELOW", 256)  # at every new entry
    for key in ("used", "unused"):
        disk_cache.cached(key, lambda: bytes(1000))
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    disk_cache.cached("used", lambda: b"missed")
    disk_cache.cached("new", lambda: bytes(1000))
    assert disk_cache.cached("used", lambda: b"missed") == bytes(1000)
    assert disk_cache.cached("unused", lambda: b"missed") == b"missed"


def test_collecting_a_module_in_a_cycle_of_garbage_does_not_crash():
    script = """if True:
        import gc
        from jaxchain._engines.fused.target import host
        for _ in range(50):
            cycle = [host().module("define i32 @f() { ret i32 1 }", host().machine())]
            cycle.append(cycle)
            del cycle
            gc.collect()
    """
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
