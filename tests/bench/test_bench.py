"""The contenders solve the same problem, and are tuned to the same error. No time is asserted."""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxchain as jc
from jaxchain._bench import findings, lineup
from jaxchain._bench.peers.base import TOLERANCES, Contender, Setup
from jaxchain._bench.peers.with_scipy import process_pool
from jaxchain._bench.pilot import default_end_time
from jaxchain._bench.problem import Problem
from jaxchain._bench.race import loosest_tolerance, race
from jaxchain._runner.ensemble import make_ensemble

# Logistic growth at a seasonal rate, and its closed form at t = 3.
RATES = np.linspace(0.5, 1.5, 5)
GROWTH = jc.Model(
    lambda t, y, p: p["r"] * (1 + jnp.cos(t)) * y * (1 - y / p["K"]),
    {"n": 0.1},
    {"K": 2.0, "r": 1.0},
)
EXACT = 2 / (1 + 19 * np.exp(-RATES * (3 + np.sin(3))))

SHORT_BENCH = "bench lorenz --vary rho=20:21:64 --t-end 1"


def problem_of(model):
    return Problem(make_ensemble(model, {"r": RATES}, None), 3.0, threads=1)


@pytest.fixture(scope="module")
def pool():
    with process_pool(1) as pool:
        yield pool


@pytest.mark.parametrize("name", lineup.NAMES)
def test_every_contender_finds_the_closed_form(name, pool):
    if name in ("heyoka", "numba", "numbalsoda"):
        pytest.importorskip(name)
    problem = problem_of(GROWTH)
    (contender,), notes = lineup.contenders(problem, pool, (name,))
    assert notes == []
    run = contender.setups[-1].run_at(1e-10)
    np.testing.assert_allclose(run(problem.members(5))[:, 0], EXACT, rtol=1e-8)


@pytest.mark.parametrize("with_heyoka", [True, False])
def test_the_reference_is_tight_and_counts_a_failure_as_a_miss(with_heyoka, pool, monkeypatch):
    if not with_heyoka:
        monkeypatch.setitem(sys.modules, "heyoka", None)
    reference = lineup.reference(problem_of(GROWTH), pool, relative=False)
    if not with_heyoka:
        assert reference.method == "SciPy's DOP853 at 3e-14"
    np.testing.assert_allclose(np.unique(reference.final), EXACT, rtol=1e-12)
    assert reference.error_of(lambda members: reference.final + 1e-3) == pytest.approx(1e-3)
    assert reference.error_of(lambda members: reference.final * np.nan) == np.inf


def test_a_peer_that_cannot_run_a_model_is_left_out_with_the_reason(pool):
    pytest.importorskip("heyoka")
    model = jc.Model(lambda t, y, p: p["r"] * abs(y), {"n": 0.1}, {"r": 1.0})
    contenders, notes = lineup.contenders(problem_of(model), pool, ("heyoka",))
    assert contenders == []
    assert notes == ["heyoka is left out, as the model's operation 'abs' has no translation"]


@pytest.mark.parametrize("factor", [1e-3, 0.7, 40, 1e4])
def test_each_gets_the_loosest_tolerance_that_meets_the_goal(factor):
    goal = 1.1e-7
    expected = max(tolerance for tolerance in TOLERANCES if factor * tolerance <= goal)
    assert loosest_tolerance(TOLERANCES, lambda tolerance: factor * tolerance, goal) == expected


@pytest.mark.parametrize(
    ("peer_error", "own_error"),
    [(1.2e-8, 1e-8), (1e-12, 10**-8.25), (1e-3, 1e-7)],
    ids=["a peer that overshoots", "one that overshoots by far", "one that misses the goal"],
)
def test_jaxchain_must_match_the_error_of_the_quickest_peer(peer_error, own_error):
    # This stand-in for a solver returns its own error, which equals its tolerance.
    setups = [Setup("", lambda tolerance: lambda members: tolerance)]
    contenders = [Contender("own", setups, is_peer=False), Contender("peer", setups, [peer_error])]
    options = {"rounds": 2, "budget": 1.0, "tell": lambda text: None}
    own, peer = race(contenders, lambda run: run({}), 1.7e-7, lambda count: {}, 16, **options)
    assert peer.error == peer_error
    assert own.error == pytest.approx(own_error, rel=1e-9, abs=0)
    assert len(own.seconds_per_member) == len(peer.seconds_per_member) == 2


def test_the_default_time_ends_before_all_have_come_to_rest():
    assert 3 <= default_end_time(problem_of(GROWTH), 1e-7) <= 30


def test_the_command_reports_each_contender_at_the_goal(command):
    report = command(f"{SHORT_BENCH} --only fused,heyoka --rounds 2 --json")
    assert report["members"] == 64
    assert report["files"] == ["bench.png"]
    assert Path("bench.png").read_bytes().startswith(b"\x89PNG")
    own = report["contenders"][0]
    assert own["name"] == "jaxchain, fused"
    assert own["relative_time"] == 1
    assert len(report["contenders"]) + len(report["notes"]) == 2  # heyoka may not be installed
    for row in report["contenders"]:
        assert 0 < row["error"] <= 1e-7
        assert own["error"] <= max(row["error"], 1e-7 / 30)
        errors = [error for _, error, _ in row["work_precision"]]
        assert errors[0] > 100 * errors[-1]
        assert len(row["sizes"]) >= 2
    titles = [axes.get_title() for axes in findings.figure(report).axes]
    assert titles == ["Work and precision", "At an error of 1e-07"]


def test_the_command_prints_a_table(command):
    printed = command(f"{SHORT_BENCH} --only fused --rounds 1")
    assert "members/s" in printed
    assert "jaxchain, fused" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--only hejoka", "heyoka"),
        ("--error 1", "--error must lie between 1e-12 and 0.01"),
        ("--t-end 0", "--t-end"),
        ("--plot b.doc", ".png"),
    ],
)
def test_bad_options_are_refused(command, options, message):
    assert message in command(f"bench lorenz {options}", 2)
