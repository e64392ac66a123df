"""Regimes, exponents, basins and Hopf points with delays, against closed forms and JiTCDDE."""

import shutil
import warnings

import numpy as np
import pytest
from beyond_odes import DELAYED_WELLS, HUTCHINSON, MACKEY_GLASS, written
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import argrelmax
from scipy.special import lambertw
from support import finite, names

import jaxchain as jc


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    """JiTCDDE builds with setuptools, which would read the pyproject.toml of the present folder."""
    if not shutil.which("gcc"):
        pytest.skip("JiTCDDE needs a C compiler")
    monkeypatch.chdir(tmp_path)


@settings(max_examples=10)
@given(st.floats(0.5, 20))
def test_the_characteristic_roots_are_the_branches_of_lamberts_function(tau):
    result = jc.equilibria(HUTCHINSON.with_values(tau=tau))
    at_one = result.isel(equilibrium=np.nanargmax(result.point.values))
    roots = finite(at_one.eigenvalues)
    expected = lambertw(-tau, np.arange(len(roots)) // 2) / tau
    assert len(roots) >= 2
    np.testing.assert_allclose(roots.real + 1j * abs(roots.imag), expected, rtol=1e-8)


@pytest.mark.parametrize("r", [0.5, 3])
def test_hutchinsons_hopf_point_lies_at_a_quarter_turn_with_a_period_of_four_delays(r):
    result = jc.branches(HUTCHINSON.with_values(r=r), "tau", (0, 10 / r))
    assert names(result.special_kind) == ["hopf", "hopf"]
    np.testing.assert_allclose(r * result.special_value, [np.pi / 2, 5 * np.pi / 2], rtol=1e-8)
    first = result.isel(special=0)
    assert 2 * np.pi / first.special_frequency.item() == pytest.approx(
        4 * first.special_value.item()
    )
    assert names(first.special_criticality) == "supercritical"


def test_hutchinsons_cycle_is_born_there_with_the_amplitude_of_its_normal_form():
    delays = np.pi / 2 + np.array([-np.pi / 2, -1, -0.01, 0.005, 1])
    result = jc.scan(HUTCHINSON, vary={"tau": delays})
    assert names(result.regime) == ["equilibrium"] * 3 + ["periodic"] * 2
    born = result.isel(tau=3)
    assert born.period.item() == pytest.approx(4 * delays[3], rel=2e-3)
    amplitude = (finite(born.maxima)[0] - finite(born.minima)[0]) / 2
    assert amplitude == pytest.approx(np.sqrt(40 * 0.005 / (3 * np.pi - 2)), rel=0.02)


def test_the_exponents_at_rest_are_the_real_parts_of_the_roots():
    result = jc.lyapunov(HUTCHINSON.with_values(tau=1), exponents=4)
    np.testing.assert_allclose(result.exponents, lambertw(-1, [0, 0, 1, 1]).real, rtol=1e-6)


def mackey_glass_in(integrator_class, **options):
    import jitcdde
    import symengine

    tau = options.pop("tau", None) or symengine.Symbol("tau")
    earlier = jitcdde.y(0, jitcdde.t - tau)
    rate = 0.2 * earlier / (1 + earlier**10) - 0.1 * jitcdde.y(0)
    options |= {"control_pars": [tau]} if isinstance(tau, symengine.Symbol) else {}
    with warnings.catch_warnings(action="ignore"):
        integrator = getattr(jitcdde, integrator_class)([rate], verbose=False, **options)
        integrator.compile_C(simplify=False)
    return integrator


def test_mackey_glass_is_chaotic_with_farmers_dimension():
    result = jc.lyapunov(MACKEY_GLASS)
    assert names(result.regime) == "chaotic"
    assert result.exponents[1].item() == pytest.approx(0, abs=3e-4)
    assert result.dimension.item() == pytest.approx(2.13, abs=0.03)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mackey_glass_has_jitcddes_largest_exponent(compiler):
    peer = mackey_glass_in("jitcdde_lyap", tau=17, n_lyap=1)
    peer.constant_past([1.2])
    peer.set_integration_parameters(rtol=1e-7, atol=1e-9)
    peer.step_on_discontinuities()
    rates, weights = zip(*(peer.integrate(t)[1:] for t in range(200, 200_000, 100)), strict=True)
    expected = np.average(np.ravel(rates)[20:], weights=weights[20:])
    ours = jc.lyapunov(MACKEY_GLASS, transient=2000, record=4e6).isel(exponent=0)
    # JiTCDDE's run is a twentieth as long, and so has about 4.5 times our error.
    assert ours.exponents_error < 0.015 * expected
    assert ours.exponents.item() == pytest.approx(expected, abs=9 * ours.exponents_error.item())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mackey_glass_has_jitcddes_diagram(compiler):
    regimes = {4: "equilibrium", 6: "periodic", 10: "periodic", 14: "periodic", 16: "periodic"}
    regimes |= {17: "chaotic", 23: "chaotic", 30: "chaotic"}
    result = jc.scan(MACKEY_GLASS, vary={"tau": list(regimes)})
    assert names(result.regime) == list(regimes.values())
    peer = mackey_glass_in("jitcdde", max_delay=30)
    for tau, regime in regimes.items():
        peer.purge_past()
        peer.constant_past([1.2], time=0.0)
        peer.set_integration_parameters(rtol=1e-8, atol=1e-10)
        peer.set_parameters(tau)
        peer.adjust_diff()
        spacing, record = (0.2, 10_000) if regime == "chaotic" else (0.02, 400)
        x = np.ravel([peer.integrate(t) for t in np.arange(8000, 8000 + record, spacing)])
        theirs = x[-1:] if regime == "equilibrium" else x[argrelmax(x)]
        ours = finite(result.maxima.sel(tau=tau))
        gaps = abs(ours[:, None] - theirs)
        if regime == "chaotic":
            assert np.quantile(ours, 0.9) == pytest.approx(np.quantile(theirs, 0.9), abs=0.02)
            assert max(np.median(gaps.min(axis=0)), np.median(gaps.min(axis=1))) < 0.005
        else:
            assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-4, tau


def test_constant_histories_end_in_the_well_on_their_own_side():
    starts = np.linspace(-1.2, 1.2, 25).round(9)
    result = jc.basins(DELAYED_WELLS, vary={"x": starts})
    assert names(result.attractor_regime) == ["equilibrium"] * 2
    is_off_the_hill = starts != 0
    ends = result.attractor_mean.values[result.label.values[is_off_the_hill], 0]
    np.testing.assert_allclose(ends, np.sign(starts[is_off_the_hill]))
    assert result.label.sel(x=0) < 0


def test_a_longer_delay_gives_each_well_a_cycle():
    result = jc.basins(DELAYED_WELLS, vary={"tau": [0.5, 1], "x": [-0.9, -0.5, 0.5, 0.9]})
    reached = result.isel(attractor=result.label)
    assert names(reached.attractor_regime) == [["equilibrium"] * 4, ["periodic"] * 4]
    assert (reached.attractor_mean * result.x > 0).all()


@pytest.mark.parametrize(
    "analysis",
    [
        lambda: jc.equilibria(HUTCHINSON),
        lambda: jc.equilibria(HUTCHINSON, vary={"tau": [0, 1, 2]}),
        lambda: jc.branches(HUTCHINSON, "tau", (0, 2)),
        lambda: jc.lyapunov(HUTCHINSON, vary={"tau": [0, 1, 2]}),
        lambda: jc.basins(DELAYED_WELLS, vary={"x": [-1, 0.5]}),
    ],
)
def test_each_result_is_drawn_and_saved(analysis, tmp_path):
    result = analysis()
    assert any(axes.has_data() for axes in jc.plot(result).axes)
    for suffix in ("nc", "csv", "xlsx"):
        jc.save(result, tmp_path / f"result.{suffix}")
    assert jc.load(tmp_path / "result.nc").equals(result)


def test_a_predator_with_too_long_a_maturation_dies_out():
    """Its young survive the delay with the chance exp(-tau), so it invades while tau < log 2."""
    model = written(
        "positive = true | [states] | x = 0.5 | y = 0.2 | [parameters] | tau = 0 | [equations] | "
        'x = "x*(1 - x - y)" | y = "exp(-tau)*delay(x*y, tau) - 0.5*y"'
    )
    result = jc.scan(model, vary={"tau": [0.3, 0.65, 0.75, 3]})
    assert result.extinct.sel(state="y").values.tolist() == [False, False, True, True]
    special = jc.branches(model, "tau", (0, 2))
    assert names(special.special_kind) == ["transcritical"]
    assert special.special_value.item() == pytest.approx(np.log(2))
