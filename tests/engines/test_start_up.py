"""What a process may leave unimported, and what it must not take from an earlier one."""

import os
import subprocess
import sys

import diffrax
import pytest

from jaxchain._engines.fused.stepper import tableau_of
from jaxchain._engines.fused.tableaus import DEFAULT_TABLEAUS
from jaxchain._engines.solvers import resolve_solver

FORCED = """
[states]
x = 1.0
[parameters]
w = 1
[equations]
x = "{amplitude}*cos(w*t) - x"
"""

SCRIPT = """
import sys
import jaxchain as jc

result = jc.scan(jc.load_model("model.toml", period="2*pi/w"), vary={"w": [1.0, 2.0]})
print(float(result["maxima"][0, 0, 0]), "jax" in sys.modules, "diffrax" in sys.modules)
"""


def test_a_model_file_needs_jax_only_until_its_kernels_are_cached(tmp_path):
    def run(amplitude):
        (tmp_path / "model.toml").write_text(FORCED.format(amplitude=amplitude))
        environment = os.environ | {"JAXCHAIN_CACHE": str(tmp_path / "cache")}
        line = [sys.executable, "-c", SCRIPT]
        printed = subprocess.check_output(line, cwd=tmp_path, env=environment, text=True)
        peak, needs_jax, has_diffrax = printed.split()
        assert float(peak) == pytest.approx(amplitude / 2**0.5, rel=1e-6)
        assert has_diffrax == "False"
        return needs_jax == "True"

    assert run(1)
    assert not run(1)
    assert run(3)


@pytest.mark.parametrize("command", ["equilibria lorenz", "scan lorenz --vary rho=1:30:300"])
def test_a_command_saves_and_draws_without_importing_dask(tmp_path, command):
    environment = os.environ | {"JAXCHAIN_CACHE": str(tmp_path / "cache")}
    words = [*command.split(), "-o", "result.nc", "--plot", "result.png"]
    line = [sys.executable, "-X", "importtime", "-m", "jaxchain", *words]
    for _ in ("compiling", "cached"):
        done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, check=True)
        assert b"xarray.core" in done.stderr
        assert b" dask.base" not in done.stderr
    assert (tmp_path / "result.png").exists()


@pytest.mark.parametrize("name", DEFAULT_TABLEAUS)
def test_the_default_tableaus_are_those_of_diffrax(name):
    assert tableau_of(resolve_solver(name)) == tableau_of(resolve_solver(getattr(diffrax, name)))


WITHOUT_DASK = """
import sys
from jaxchain._cli.main import run

try:
    run("scan lorenz --vary rho=5:10:300 -o rho.nc".split())
except SystemExit as stop:
    print(stop.code, "dask.array" in sys.modules)
import dask.array
print(int(dask.array.ones(3).sum()))
"""


def test_a_command_does_not_import_dask_but_leaves_it_importable(tmp_path):
    pytest.importorskip("dask.array")
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_DASK], cwd=tmp_path, text=True)
    assert printed.splitlines()[-2:] == ["0 False", "3"]


FORKED = """
import os
from jaxchain._runner.chunks import on_threads, report_nothing

def work():
    done = []
    on_threads(lambda item, worker: done.append(item), [1, 2, 3], 2, report_nothing)
    return sum(done)

work()
if (child := os.fork()) == 0:
    os._exit(work())
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_starts_threads_of_its_own():
    printed = subprocess.check_output([sys.executable, "-c", FORKED], text=True, timeout=120)
    assert printed.split() == ["6"]
