"""Large maps, whose starts run roughly or tightly as pilots and audits decide."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from support import by_scipy

import jaxchain as jc

AXIS = np.linspace(0.01, 1, 200)
PREY = {"model": "competing_prey_bistable", "vary": {"x": AXIS, "y": AXIS}, "resilience": False}


def record_of(result):
    return json.loads(result.attrs["rough_pass"])


def ends_of(result, state="x"):
    """Return the mean of one state on the attractor that each start reaches."""
    assert (result.label >= 0).all()
    return result.attractor_mean.sel(state=state).isel(attractor=result.label)


@pytest.fixture(scope="module")
def prey():
    return jc.basins(**PREY)


def test_a_rough_pass_gives_the_labels_of_a_tight_tolerance(prey):
    record = record_of(prey)
    assert record["outcome"] == "kept"
    assert record["solver"] == "Tsit5"
    assert record["kept"] > 0.85 * prey.label.size
    assert record["kept"] + record["repeated"] + record["audited"] == prey.label.size
    np.testing.assert_array_equal(prey.label, jc.basins(**PREY, rtol=1e-12).label)


@pytest.mark.parametrize(
    "choice", [{"rtol": 1e-8}, {"solver": "Dopri8"}, {"dtype": "float64"}, {"max_dt": 50}]
)
def test_a_choice_of_accuracy_is_obeyed(choice):
    assert "rough_pass" not in jc.basins(**PREY, **choice).attrs


def test_threads_and_checkpoints_change_nothing(prey, tmp_path):
    first = jc.basins(**PREY, threads=1, checkpoint=tmp_path / "kept")
    chunks = sorted((tmp_path / "kept").glob("*.npz"))
    for chunk in chunks[::2]:
        chunk.unlink()
    resumed = jc.basins(**PREY, threads=3, checkpoint=tmp_path / "kept")
    assert len(chunks) > 10
    assert first.identical(prey)
    assert resumed.identical(prey)


def test_each_parameter_value_has_the_boundary_of_the_closed_form():
    """The boundary is the line x - y = a, since u = x - y obeys u' = (u - a)(1 - u²)."""

    def rhs(t, state, p):
        x, y = state
        u = x - y
        return (u - p["a"]) * (1 - u * u) - y, -y

    axis = np.linspace(-0.7, 0.7, 90)
    vary = {"x": axis, "a": np.linspace(-0.41, 0.43, 5), "y": axis + 1e-4}
    result = jc.basins(jc.Model(rhs, {"x": 0.1, "y": 0.1}, {"a": 0.0}), vary=vary, resilience=False)
    assert record_of(result)["outcome"] == "kept"
    expected = np.sign(result.x - result.y - result.a)
    assert (abs(ends_of(result) - expected) < 1e-6).all()


@pytest.mark.parametrize("centre", [-0.6123, 0.0371, 0.4567])
def test_a_basin_that_holds_one_start_in_ten_thousand_is_found(centre):
    half_width = 1.5e-4

    def rhs(t, y, p):
        u = y[0] - centre
        return u * (u * u - half_width**2) / (u * u + half_width**2) * (1 - y[0] ** 2)

    x = np.linspace(-1.5, 1.5, 100_000)
    result = jc.basins(jc.Model(rhs, {"x": 0.5}), vary={"x": x}, resilience=False)
    assert record_of(result)["outcome"] == "kept"
    expected = np.where(abs(x - centre) < half_width, centre, np.sign(x - centre))
    assert np.count_nonzero(expected == centre) == 10
    np.testing.assert_allclose(ends_of(result), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("rows", "outcome"), [(3, "discarded, as an audit disagreed"), (60, "not run, as it would")]
)
def test_a_term_that_float32_loses_is_caught(rows, outcome):
    """Some starts in the top rows are thrown into the left well by a term that rounds to nothing.

    They are not among the slowest, and no rough label near them differs.
    """
    y = np.linspace(0, 1, 800)
    edge = (y[-rows] + y[-rows - 1]) / 2

    def rhs(t, state, p):
        x, y, z = state
        push = (p["c"] - 1) * 1e9 * jnp.maximum(y - edge, 0) * 1e8 * (z < 0.4)
        return x - x**3 - push * (x + 1), -y, -0.1 * z

    model = jc.Model(rhs, {"x": 0.5, "y": 0.5, "z": 0.5}, {"c": 1 + 1e-9})
    result = jc.basins(model, vary={"z": np.linspace(0.01, 1, 50), "y": y}, resilience=False)
    assert record_of(result)["outcome"].startswith(outcome)
    assert record_of(result)["kept"] == 0
    expected = np.where((result.z < 0.4) & (result.y > edge), -1, 1)
    np.testing.assert_allclose(ends_of(result), expected)


@pytest.mark.parametrize("unit", [1e-50, 1e50])
def test_units_beyond_float32_do_no_harm(unit):
    model = jc.Model(lambda t, y, p: y * (1 - (y / unit) ** 2), {"x": unit})
    x = np.linspace(-2, 2, 40_000) * unit
    result = jc.basins(model, vary={"x": x}, resilience=False)
    np.testing.assert_allclose(ends_of(result) / unit, np.sign(x))


def test_a_start_too_rare_for_float32_is_not_taken_for_absent():
    def rhs(t, state, p):
        resident, invader = state
        return resident * (1 - resident - 2 * invader), invader * (2 - resident - invader)

    invader = np.append(0, np.geomspace(1e-60, 1, 199))
    model = jc.Model(rhs, {"x": 0.5, "y": 0.5}, positive=True)
    result = jc.basins(model, vary={"x": AXIS, "y": invader}, resilience=False)
    assert (result.label[:, 1:] == 0).all()
    assert (result.label[:, 0] == -4).all()


def test_a_function_that_insists_on_float64_gets_no_rough_pass():
    def rhs(t, y, p):
        if y.dtype != np.float64:
            raise TypeError("this needs float64")
        return y - y**3

    model = jc.Model(rhs, {"x": 0.5})
    x = np.linspace(-2, 2, 40_000)
    result = jc.basins(model, vary={"x": x}, resilience=False)
    assert "rough_pass" not in result.attrs
    np.testing.assert_allclose(ends_of(result), np.sign(x))


@pytest.mark.slow
def test_a_forced_map_with_a_cycle_and_chaos_agrees_with_scipy():
    def rhs(t, u, p=None, xp=jnp):
        return u[1], u[0] - u[0] ** 3 - 0.15 * u[1] + 0.3 * xp.cos(t)

    model = jc.Model(rhs, {"x": 0.0, "v": 0.0}, period=2 * np.pi)
    axis = np.linspace(-2, 2, 200)
    result = jc.basins(model, vary={"x": axis, "v": axis}, resilience=False)
    assert record_of(result)["outcome"] == "kept"
    assert record_of(result)["dwell_share"] < 1
    assert record_of(result)["solver"] == "Dopri8"
    exact = jc.basins(model, vary={"x": axis, "v": axis}, resilience=False, rtol=1e-10)
    assert (result.label != exact.label).mean() < 1e-4
    regimes = jc.names(result.attractor_regime).values
    strobes = 2 * np.pi * np.arange(38, 41)
    seen = set()
    for i, j in np.random.default_rng(0).integers(len(axis), size=(30, 2)):
        ends = by_scipy(lambda t, u: rhs(t, u, xp=np), axis[[i, j]], strobes[-1], t_eval=strobes).y
        regime = "periodic" if np.ptp(ends, axis=1).max() < 1e-4 else "chaotic"
        assert regimes[result.label.values[i, j]] == regime
        seen.add(regime)
    assert seen == {"periodic", "chaotic"}


@pytest.mark.slow
def test_long_chaotic_transients_run_again_at_a_tight_tolerance():
    def lorenz84(t, u, p):
        x, y, z = u
        dy = x * y - 4 * x * z - y + 1.347
        return 0.255 * (6.886 - x) - y * y - z * z, dy, 4 * x * y + x * z - z

    model = jc.Model(lorenz84, dict.fromkeys("xyz", 0.0))
    grid = {"vary": {"x": np.linspace(-1, 3, 190), "y": np.linspace(-2, 3, 190)}}
    default, usual, tight = (
        jc.basins(model, **grid, rtol=rtol, resilience=False) for rtol in (None, 1e-8, 1e-14)
    )
    assert json.loads(default.attrs["tight_pass"])["repeated"] < default.label.size / 2
    assert json.loads(default.attrs["tight_pass"])["solver"] == "Taylor"
    named = jc.basins(model, **grid, resilience=False, solver="Dopri8")
    assert json.loads(named.attrs["tight_pass"])["solver"] == "Dopri8"
    assert (default.label != tight.label).mean() < 0.001 < (usual.label != tight.label).mean()
    assert default.identical(jc.basins(model, **grid, resilience=False, threads=3))


@pytest.mark.slow
def test_a_map_whose_labels_hang_on_the_tolerance_says_so():
    """A pumped pendulum swings, or turns either way. By symmetry, both turns have equal shares."""

    def rhs(t, u, p):
        return u[1], -0.1 * u[1] - (1 + jnp.cos(2 * t)) * jnp.sin(u[0])

    model = jc.Model(rhs, {"x": 0.5, "v": 0.0}, period=np.pi, angles=["x"])
    vary = {"x": np.linspace(-3.14, 3.14, 190), "v": np.linspace(-4, 4, 190)}
    with pytest.warns(jc.JaxchainWarning, match="not the label of a single start"):
        result = jc.basins(model, vary=vary, resilience=False)
    one_way, other_way, _ = np.sort(result.fraction)
    assert one_way == pytest.approx(other_way, abs=0.01)
