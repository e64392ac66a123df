import csv
import os
import resource
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import CUBIC, HOPF, names

import jaxchain as jc

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture(scope="module")
def scanned():
    return jc.scan(HOPF, vary={"mu": [-1, 4]}, starts=[{"x": 0.5}], sweep=True, section="x = 0")


def shows_data(figure):
    return any(panel.has_data() for panel in figure.axes)


def read_rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_netcdf_comes_back_whole(scanned, tmp_path):
    simulated = jc.simulate(HOPF, 1, samples=3, members={"mu": [1, 2]}, dtype="float32")
    for result in (scanned, simulated, scanned.isel(mu=0)):
        jc.save(result, tmp_path / "r.nc")
        loaded = jc.load(tmp_path / "r.nc")
        xr.testing.assert_identical(loaded, result)
        assert [v.dtype for v in loaded.data_vars.values()] == [
            v.dtype for v in result.data_vars.values()
        ]
        jc.save(loaded, tmp_path / "r.nc")
    assert os.listdir(tmp_path) == ["r.nc"]


def test_results_of_format_1_still_open():
    scan, simulation = (jc.load(SAMPLES / f"{name}_v1.nc") for name in ("scan", "simulate"))
    assert names(scan.regime) == ["equilibrium", "periodic"]
    assert scan.maxima.values[:, 0, 0] == pytest.approx([0, 2], abs=1e-6)
    assert simulation.trajectory.values[:, 0] == pytest.approx(np.exp([0, -1, -2]))
    spectrum = jc.load(SAMPLES / "lyapunov_v1.nc")
    assert spectrum.exponents.values == pytest.approx([0, -2], abs=1e-5)
    assert all(shows_data(jc.plot(result)) for result in (scan, simulation, spectrum))


def test_cycles_and_curves_of_format_1_still_open():
    """Of Hopf's normal form, and of x' = a + b·x - x³."""
    cycles, curves = (jc.load(SAMPLES / f"{name}_v1.nc") for name in ("cycles", "curves"))
    assert names(cycles.branch_end[0]) == ["hopf", "range"]
    assert cycles.branch_multipliers.values[0, -1] == pytest.approx([1, np.exp(-4 * np.pi)], 1e-5)
    assert names(curves.special_kind) == ["cusp"]
    assert all(shows_data(jc.plot(result)) for result in (cycles, curves))


def test_basins_and_tables_of_format_1_still_open(tmp_path):
    """Of x' = r + x - x³, of x' = -y - x, y' = x - y, and of logistic growth."""
    found = {
        name: jc.load(SAMPLES / f"{name}_v1.nc")
        for name in ("basins", "equilibria", "branches", "persistence")
    }
    assert found["basins"].label.values.tolist() == [1, 1, -4, 0, 0]
    assert found["equilibria"].eigenvalues.values.tolist() == [pytest.approx([-1 + 1j, -1 - 1j])]
    assert found["branches"].special_value.values == pytest.approx([-2 / 27**0.5, 2 / 27**0.5])
    assert names(found["persistence"].verdict) == "persistent"
    for result in found.values():
        jc.save(result, tmp_path / "r.csv")
        assert shows_data(jc.plot(result))
        assert read_rows(tmp_path / "r.csv")
    assert names(jc.load(SAMPLES / "check_lyapunov_v1.nc").verdict) == "refuted"


def test_scan_as_csv(scanned, tmp_path):
    jc.save(scanned, tmp_path / "r.csv")
    rows = [
        r
        for r in read_rows(tmp_path / "r.csv")
        if (r["direction"], r["state"], r["mu"]) == ("up", "y", "4.0")
    ]
    assert {r["kind"]: float(r["value"]) for r in rows} == pytest.approx(
        {"maximum": 2, "minimum": -2, "point": -2}
    )
    assert (rows[0]["regime"], rows[0]["status"], rows[0]["x(0)"], rows[0]["extinct"]) == (
        "periodic",
        "ok",
        "0.5",
        "False",
    )
    assert float(rows[0]["period"]) == scanned.period.sel(mu=4, direction="up").item()


def test_a_spectrum_in_both_formats(tmp_path):
    result = jc.lyapunov(HOPF, vary={"mu": [-1, 4]})
    jc.save(result, tmp_path / "r.nc")
    jc.save(result, tmp_path / "r.csv")
    xr.testing.assert_identical(jc.load(tmp_path / "r.nc"), result)
    rows = read_rows(tmp_path / "r.csv")
    assert [float(row["lambda2"]) for row in rows] == pytest.approx([-1, -8], rel=1e-4)
    assert [(row["regime"], row["dimension"], row["peaks_per_cycle_x"]) for row in rows[1:]] == [
        ("periodic", "1.0", "1")
    ]


def test_simulation_as_csv_keeps_failed_members(tmp_path):
    model = CUBIC.with_values(a=0, b=1, c=0)
    jc.save(jc.simulate(model, 2, samples=2, vary={"x": [-1, 1]}), tmp_path / "r.csv")
    rows = read_rows(tmp_path / "r.csv")
    assert list(rows[0]) == ["x(0)", "status", "time", "x"]
    assert float(rows[1]["x"]) == pytest.approx(-1 / 3)
    assert list(rows[3].values()) == ["1.0", "diverged", "2.0", ""]
    jc.save(jc.simulate(model, 2).sel(state="x"), tmp_path / "r.csv")
    assert float(read_rows(tmp_path / "r.csv")[0]["x"]) == pytest.approx(-1 / 3)


def test_names_stay_text(tmp_path):
    model = jc.Model(lambda t, y, p: -y * p["@a/b"], {"=1+1": 1.0, 'β, "big"': 1.0}, {"@a/b": 1.0})
    result = jc.scan(model, vary={"@a/b": [1, 2]})
    jc.save(result, tmp_path / "r.csv")
    jc.save(result, tmp_path / "r.nc")
    rows = read_rows(tmp_path / "r.csv")
    assert [(row["'@a/b"], row["state"]) for row in rows[1:3]] == [
        ("1.0", "'=1+1"),
        ("1.0", 'β, "big"'),
    ]
    xr.testing.assert_identical(jc.load(tmp_path / "r.nc"), result)


@pytest.mark.parametrize("name", ["r.nc", "r.csv"])
def test_a_failed_write_keeps_the_old_file(scanned, tmp_path, name):
    (tmp_path / name).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, limits[1]))
    try:
        with pytest.raises(jc.InputError, match=r"cannot write .*too large"):
            jc.save(scanned, tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]


def test_what_cannot_be_written_or_read(scanned, tmp_path):
    (tmp_path / "folder.nc").mkdir()
    for name, message in (
        ("no/r.nc", "does not exist"),
        ("r.txt", "must end in"),
        ("folder.nc", "is a folder"),
        ("r" * 300 + ".nc", "too long"),
    ):
        with pytest.raises(jc.InputError, match=message):
            jc.save(scanned, tmp_path / name)
    with pytest.raises(jc.InputError, match="expected a jaxchain result"):
        jc.save(scanned.maxima, tmp_path / "r.nc")
    jc.save(scanned.assign_attrs(format_version=99), tmp_path / "new.nc")
    jc.save(scanned, tmp_path / "r.csv")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "new.nc").read_bytes()[:5000])
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    problems = {
        "new.nc": "upgrade",
        "r.csv": "export only",
        "cut.nc": "damaged",
        "other.nc": "not a jaxchain",
        "no.nc": "no such",
    }
    for name, message in problems.items():
        with pytest.raises(jc.InputError, match=message):
            jc.load(tmp_path / name)
