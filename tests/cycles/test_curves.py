"""Curves of bifurcations and points of codimension two whose places are known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import names

import jaxchain as jc
from jaxchain._cli.main import run

pytestmark = pytest.mark.filterwarnings("error::jaxchain.JaxchainWarning")

SQUARE = {"a": (-1, 1.1), "b": (-1, 1.3)}


def model_of(rhs, *start, **keywords):
    """Return the model with the parameters a and b, whose rates are `rhs(a, b, *states)`."""
    states = dict(zip("xyuv", start, strict=False))
    return jc.Model(
        lambda t, y, p: rhs(p["a"], p["b"], *y), states, {"a": 0.5, "b": 0.5}, **keywords
    )


def kinds_of(result):
    return sorted(jc.names(result.curve_kind).values)


def along(result, kind):
    """Return both parameters' values at all steps of the curves of one kind."""
    values = result.curve_value.values[jc.names(result.curve_kind).values == kind].reshape(-1, 2)
    return values[np.isfinite(values[:, 0])].T


def has_only(result, kind, place=(0, 0)):
    assert jc.names(result.special_kind).values.tolist() == [kind]
    assert result.special_value.values[0] == pytest.approx(place, abs=1e-7)
    assert result.status == jc.Status.ok


def spiral(rate, frequency, x, y):
    return rate * x - frequency * y, rate * y + frequency * x


def test_a_cusp():
    result = jc.curves(model_of(lambda a, b, x: (a + b * x - x**3,), 1.0), SQUARE)
    has_only(result, "cusp")
    assert kinds_of(result) == ["fold"]
    a, b = along(result, "fold")
    np.testing.assert_allclose(27 * a**2, 4 * b**3, atol=1e-9)
    assert (a.min(), a.max()) == pytest.approx(np.array([-1, 1]) * (4 * 1.3**3 / 27) ** 0.5)


@settings(max_examples=4, deadline=None)
@given(st.integers(0, 10**6))
def test_a_cusp_stays_where_it_is_in_any_coordinates(seed):
    """The states are mixed, and in units that differ by up to a factor of 10,000."""
    random = np.random.default_rng(seed)
    units = 10 ** random.uniform(-2, 2, 2)
    mixing = units[:, None] * np.linalg.qr(random.normal(size=(2, 2))).Q
    shift = random.uniform(-0.5, 0.5, 2)
    entries = dict(zip("cdefgh", [*mixing.ravel(), *shift], strict=True))

    def rhs(t, state, p):
        matrix = jnp.array([[p["c"], p["d"]], [p["e"], p["f"]]])
        adjugate = jnp.array([[p["f"], -p["d"]], [-p["e"], p["c"]]])
        x, y = adjugate @ jnp.asarray(state) / (p["c"] * p["f"] - p["d"] * p["e"])
        return matrix @ jnp.array([p["a"] - p["g"] + (p["b"] - p["h"]) * x - x**3, x * x - 2 * y])

    model = jc.Model(rhs, dict(zip("xy", units, strict=True)), {"a": 0.0, "b": 0.0, **entries})
    has_only(jc.curves(model, SQUARE, cycles=False, slices=1), "cusp", shift)


def test_a_bogdanov_takens_point():
    model = model_of(lambda a, b, x, y: (y, a + b * x + x * x - x * y), 0.1, 0.1)
    result = jc.curves(model, SQUARE)
    has_only(result, "bogdanov_takens")
    assert kinds_of(result) == ["fold", "hopf"]
    a, b = along(result, "fold")
    np.testing.assert_allclose(a, b**2 / 4, atol=1e-10)

    # The curve of neutral saddles, on which a = 0 too, is no bifurcation.
    hopf = result.isel(curve=names(result.curve_kind).index("hopf"))
    a, b = along(result, "hopf")
    assert (abs(a).max(), b.min(), b.max()) == pytest.approx((0, -1, 0), abs=1e-9)
    assert sorted(names(hopf.curve_end)) == ["range", "zero_frequency"]
    frequency = (2 * np.pi / hopf.curve_period).fillna(0).values[: len(b)]
    np.testing.assert_allclose(frequency**2, -b, atol=2e-6)


@pytest.fixture(scope="module")
def bautin():
    def rhs(a, b, x, y):
        s = x * x + y * y
        return spiral(a + b * s - s * s, 1, x, y)

    model = model_of(rhs, 1.0, 0.0)
    return model, jc.curves(model, SQUARE)


def test_a_bautin_point_and_its_folds_of_cycles(bautin):
    _, result = bautin
    has_only(result, "bautin")
    assert kinds_of(result) == ["cycle_fold", "hopf"]
    a, b = along(result, "cycle_fold")
    np.testing.assert_allclose(a, -(b**2) / 4, atol=1e-7)
    assert (b.min(), b.max()) == pytest.approx((0, 1.3), abs=1e-7)
    # With an eigenvector of length 1, the first Lyapunov coefficient is 2b.
    _, b = along(result, "hopf")
    np.testing.assert_allclose(result.curve_lyapunov[0, : len(b)], 2 * b, atol=1e-8)


def test_a_zero_hopf_point_whose_pole_is_no_bautin_point():
    def rhs(a, b, x, y, u):
        return a + x * x - y * y - u * u, *spiral(b + x, 1, y, u)

    result = jc.curves(model_of(rhs, 0.1, 0.1, 0.1), SQUARE, cycles=False)
    has_only(result, "zero_hopf")
    assert kinds_of(result) == ["fold", "hopf"]
    a, b = along(result, "hopf")
    np.testing.assert_allclose(a, -(b**2), atol=1e-10)


def test_a_double_hopf_point():
    def rhs(a, b, x, y, u, v):
        one, other = x * x + y * y, u * u + v * v
        return *spiral(a - one - 2 * other, 1, x, y), *spiral(b - other - one / 4, 2**0.5, u, v)

    result = jc.curves(model_of(rhs, 0.5, 0.0, 0.5, 0.0), SQUARE)
    has_only(result, "double_hopf")
    assert kinds_of(result) == ["hopf", "hopf"]
    assert np.sort(result.special_eigenvalues.values[0].imag)[2:] == pytest.approx([1, 2**0.5])
    others = np.nansum(result.curve_value.values, axis=2)
    is_clear = abs(others) > 1e-6
    np.testing.assert_array_equal(result.curve_attracting.values[is_clear], others[is_clear] < 0)


@pytest.mark.parametrize("positive", [True, False])
def test_a_fold_that_runs_into_a_transcritical_curve_has_no_cusp(positive):
    model = model_of(lambda a, b, x: (x * (a + b * x - x * x),), 1.0, positive=positive)
    result = jc.curves(model, SQUARE, cycles=False)
    assert result.sizes["special"] == 0
    assert set(kinds_of(result)) == {"fold", "transcritical"}
    a, b = along(result, "transcritical")
    assert (abs(a).max(), b.min(), b.max()) == pytest.approx((0, -1, 1.3), abs=1e-9)
    a, b = along(result, "fold")
    np.testing.assert_allclose(a, -(b**2) / 4, atol=1e-9)
    assert b.min() == pytest.approx(0 if positive else -1, abs=1e-4)


def test_the_invasion_and_the_enrichment_of_a_predator_and_its_prey():
    def rhs(a, b, x, y):
        return x * (1 - x / a) - x * y / (1 + x), y * (x / (1 + x) - b)

    result = jc.curves(model_of(rhs, 1.0, 1.0, positive=True), {"a": (0.1, 6), "b": (0.05, 0.8)})
    assert kinds_of(result) == ["hopf", "transcritical"]
    assert result.sizes["special"] == 0
    a, b = along(result, "transcritical")
    np.testing.assert_allclose(a, b / (1 - b))
    a, b = along(result, "hopf")
    np.testing.assert_allclose(a, (1 + b) / (1 - b))


def test_the_pitchfork_and_both_hopf_curves_of_lorenz():
    result = jc.curves("lorenz", {"rho": (0.2, 60), "sigma": (4, 20)}, cycles=False)
    assert kinds_of(result) == ["hopf", "hopf", "pitchfork"]
    assert result.sizes["special"] == 0
    np.testing.assert_allclose(along(result, "pitchfork")[0], 1)
    rho, sigma = along(result, "hopf")
    np.testing.assert_allclose(rho, sigma * (sigma + 8 / 3 + 3) / (sigma - 8 / 3 - 1))


def test_the_extended_lorenz_84_model_has_all_five_kinds_of_point():
    """Each is checked by the eigenvalues of a Jacobian from JAX, and each has a mirror image."""

    def rhs(a, b, x, y, u, v):
        dx = -y * y - u * u - 0.25 * x + 0.25 * a - 0.987 * v * v
        return dx, x * y - x * u - y + 0.25, x * y + x * u - u, -1.04 * v + 0.987 * v * x + b

    spans = {"a": (1, 3), "b": (-0.15, 0.15)}
    result = jc.curves(model_of(rhs, 1.0, 0.0, 0.3, 0.1), spans, cycles=False)
    on_axis = {"cusp": 1, "zero_hopf": 3, "bogdanov_takens": 2, "bautin": 2, "double_hopf": 4}
    kinds = names(result.special_kind)
    assert kinds == ["cusp", *np.repeat(list(on_axis)[1:], 2)]
    points = zip(kinds, result.special_value.values, result.special_point.values, strict=True)
    for kind, values, point in points:
        jacobian = jax.jacfwd(lambda y, values=values: jnp.array(rhs(*values, *y)))(point)
        assert np.count_nonzero(abs(np.linalg.eigvals(jacobian).real) < 1e-3) == on_axis[kind]


def test_the_curves_of_a_stirred_reactor():
    """Its folds meet at a = exp(-2), b = 12 (Uppal, Ray and Poore, 1974, with β = 2)."""

    def rhs(a, b, x, y):
        reaction = a * (1 - x) * jnp.exp(y)
        return reaction - x, b * reaction - 3 * y

    result = jc.curves(model_of(rhs, 0.5, 2.0), {"a": (0.01, 0.25), "b": (6, 18)}, slices=1)
    assert names(result.special_kind) == ["bogdanov_takens", "cusp", "bautin"]
    assert result.special_value.values[1] == pytest.approx([np.exp(-2), 12])
    assert names(result.curve_end[-1]) == ["hopf", "homoclinic"]


def test_a_curve_of_period_doublings():
    """Beside the unit circle, a plane turns half round in a period. Its rates are `a ± twist`."""

    def rhs(a, b, x, y, u, v):
        twist = 0.2 + b * b / 2
        du, dv = spiral(a - u * u - v * v, 0.5, u, v)
        across = du + twist * (x * u + y * v), dv + twist * (y * u - x * v)
        return *spiral(1 - x * x - y * y, 1, x, y), *across

    spans = {"a": (-1, 0), "b": (-1, 1)}
    result = jc.curves(model_of(rhs, 1.0, 0.0, 0.1, 0.1), spans, slices=2)
    assert kinds_of(result).count("period_doubling") == 1
    a, b = along(result, "period_doubling")
    np.testing.assert_allclose(a, -0.2 - b * b / 2, atol=1e-7)
    assert (b.min(), b.max()) == pytest.approx((-1, 1))


def test_the_folds_of_a_forced_oscillator_meet_where_its_resonance_stops_leaning_over():
    """The squared amplitude s has s·(0.01 + (1 - a + s)²) = b², and a double root at a fold."""

    def rhs(t, state, p):
        x, y = state
        dx, dy = spiral(-0.1, 1 + x * x + y * y, x, y)
        return dx + p["b"] * jnp.cos(p["a"] * t), dy + p["b"] * jnp.sin(p["a"] * t)

    model = jc.Model(
        rhs, {"x": 0.1, "y": 0.0}, {"a": 1, "b": 0.1}, period=lambda p: 2 * np.pi / p["a"]
    )
    result = jc.curves(model, {"a": (0.8, 2), "b": (0.01, 0.15)}, slices=2)
    assert kinds_of(result) == ["cycle_fold"]
    a, b = along(result, "cycle_fold")
    for detuning, force in zip(1 - a, b, strict=True):
        turns = np.roots([3, 4 * detuning, 0.01 + detuning**2]).real
        assert abs(turns * (0.01 + (detuning + turns) ** 2) / force**2 - 1).min() < 1e-5
    assert a.min() == pytest.approx(1 + 0.1 * 3**0.5, abs=2e-3)


def legend_of(figure):
    legends = [*figure.legends, *filter(None, (panel.get_legend() for panel in figure.axes))]
    return {text.get_text() for legend in legends for text in legend.get_texts()}


def test_the_curves_are_drawn_alone_and_over_a_chart_with_its_axes_in_either_order(bautin):
    model, result = bautin
    grid = {name: np.linspace(*SQUARE[name], 6) for name in "ba"}
    for over in (None, jc.scan(model, vary=grid)):
        figure = jc.plot(result, over=over, colors={"Hopf": "black"})
        assert {"Hopf", "subcritical Hopf", "fold of cycles", "Bautin"} <= legend_of(figure)
        assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("a", "b")
    with pytest.raises(jc.InputError, match="must vary a and b"):
        jc.plot(result, over=jc.scan(model, vary={"a": [0.2, 0.4]}))


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_result_is_saved_whole(bautin, suffix, tmp_path):
    _, result = bautin
    jc.save(result, tmp_path / f"curves.{suffix}")
    xr.testing.assert_equal(jc.load(tmp_path / f"curves.{suffix}"), result)


def test_a_plane_without_bifurcations_gives_an_empty_result(tmp_path):
    result = jc.curves(model_of(lambda a, b, x: (a + b - x,), 1.0), SQUARE, slices=1)
    assert result.sizes["curve"] == result.sizes["special"] == 0
    for name in ("none.nc", "none.csv", "none.tex"):
        jc.save(result, tmp_path / name)
    assert len(jc.plot(result).axes) == 1


def test_a_curve_that_stops_early_says_where_and_is_kept():
    model = model_of(lambda a, b, x: (a + b - x * x + 1e-12 * jnp.sqrt(0.7 - b),), 1.0)
    with pytest.warns(jc.JaxchainWarning, match="curve 0 stops at a = -0.7, b = 0.7"):
        result = jc.curves(model, SQUARE, cycles=False)
    assert result.status == jc.Status.stalled
    assert along(result, "fold")[1].min() == pytest.approx(-1)


def test_the_command_prints_the_curves_and_exports_their_steps(capsys, tmp_path):
    words = ["curves", "lorenz", "rho=0.2:30", "sigma=8:12", "--no-cycles", "--slices", "1"]
    with pytest.raises(SystemExit) as stop:
        run([*words, "-o", str(tmp_path / "steps.csv"), "--plot", str(tmp_path / "curves.png")])
    assert not stop.value.code
    assert "Hopf 2, pitchfork 1" in capsys.readouterr().out
    assert (tmp_path / "steps.csv").read_text().startswith("curve,kind,step,rho,sigma,x,y,z,period")


@pytest.mark.parametrize(
    ("spans", "keywords", "message"),
    [
        ({"rho": (1, 2)}, {}, "two parameters"),
        ([(1, 2), (3, 4)], {}, "two parameters"),
        ({"rho": (1, 2), "x": (0, 1)}, {}, "'x'"),
        ({"rho": (2, 2), "sigma": (1, 2)}, {}, "rho"),
        ({"rho": (1, 2), "sigma": (1, 2)}, {"slices": 0}, "slices"),
    ],
)
def test_a_request_that_cannot_be_served_is_refused_by_name(spans, keywords, message):
    with pytest.raises(jc.InputError, match=message):
        jc.curves("lorenz", spans, **keywords)
