"""`branches`, against published bifurcations and normal forms."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CUBIC, HOPF, PREDATOR_PREY, by_scipy, names

import jaxchain as jc


def kinds(result):
    """Return the kinds of all special points, by rising value of the parameter."""
    return names(result.special_kind) if result.sizes["special"] else []


def special(result, kind):
    return result.isel(special=np.array(kinds(result)) == kind)


def assert_true_bifurcations(model, parameter, result):
    """Check by finite differences that each special point is what its kind says, and is new."""
    n = len(model.states)
    values = result.special_value.values
    points = result.special_point.values
    assert len(np.unique(np.column_stack([values, points]).round(6), axis=0)) == len(values)
    for kind, value, y in zip(kinds(result), values, points, strict=True):
        p = model.params | {parameter: value}
        trials = y + 1e-5 * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
        with jax.enable_x64(True):
            f = np.array([model.rhs(0.0, trial, p) for trial in trials])
        assert abs(f[0]).max() < 1e-9
        eigenvalues = np.linalg.eigvals((f[1 : n + 1] - f[n + 1 :]) / 2e-5)
        critical = eigenvalues[abs(eigenvalues.real).argmin()]
        assert abs(critical.real) < 1e-7
        assert (abs(critical.imag) > 1e-3) == (kind == "hopf")


# Each case has the kinds of all its bifurcations in order, and the known values of some of them.
PUBLISHED = [
    ("harvested_chain", {}, "b", (5, 60), "fold hopf", {0: 17.85116617, 1: 29.03272565}),
    (
        "harvested_chain",
        {},
        "A",
        (0, 1),
        "fold fold hopf fold fold fold fold transcritical transcritical",
        {1: 0.15266647, 2: 0.29320967, 7: 0.99, 8: 0.99},
    ),
    ("harvested_chain", {}, "a", (20, 120), "hopf", {0: 82.31724812}),
    ("fear_chain", {"w3": 0.75}, "w7", (0.01, 1.4), "hopf", {0: 1.09772364}),
    (
        "fear_chain",
        {},
        "w8",
        (0.01, 0.35),
        "hopf hopf transcritical transcritical",
        {0: 4 / 15, 3: 1 / 3},
    ),
    ("leslie_gower_chain", {}, "a", (0.2, 0.5), "hopf", {0: 0.27993758}),
    ("hastings_powell", {}, "b1", (1.5, 3.2), "hopf", {0: 2.11378652}),
    ("hastings_powell", {"d2": 0.0125}, "d1", (0.3, 0.7), "hopf", {0: 0.512270}),
]


@pytest.mark.parametrize(("name", "changes", "parameter", "span", "all_kinds", "known"), PUBLISHED)
def test_published_bifurcations(name, changes, parameter, span, all_kinds, known):
    model = jc.load_model(name).with_values(**changes)
    result = jc.branches(model, parameter, span)
    assert names(result.status) == "ok"
    assert kinds(result) == all_kinds.split()
    tolerance = 1e-6 if parameter == "d1" else 1e-8  # that value is known to six decimals
    found = result.special_value.values[list(known)]
    assert found == pytest.approx(list(known.values()), abs=tolerance)
    assert_true_bifurcations(model, parameter, result)
    if parameter == "w7":
        assert result.special_frequency.item() == pytest.approx(0.05018, abs=1e-5)


def test_lorenz():
    hopf = 470 / 19
    result = jc.branches("lorenz", "rho", (0, 30))
    assert kinds(result) == ["pitchfork", "hopf", "hopf"]
    assert names(result.special_criticality) == ["supercritical", "subcritical", "subcritical"]
    assert result.special_value.values == pytest.approx([1, hopf, hopf], abs=1e-9)
    assert result.special_attracting.values.tolist() == [True, True, True]

    rho = result.branch_value.values
    is_convecting = result.branch_point.values[..., 2] > 1e-9
    is_clear = np.isfinite(rho) & (abs(rho - 1) > 1e-6) & (abs(rho - hopf) > 1e-6)
    expected = np.where(is_convecting, rho < hopf, rho < 1)
    assert (result.branch_stable.values == expected)[is_clear].all()
    # Each of the two kinds of equilibrium is there both stable and unstable.
    assert len(set(zip(is_convecting[is_clear], expected[is_clear], strict=True))) == 4

    steps = result.isel(branch=result.special_branch, step=result.special_step)
    assert steps.branch_value.values.tolist() == result.special_value.values.tolist()
    assert not steps.branch_stable.any()


@pytest.mark.parametrize(
    ("values", "parameter", "kind", "sotomayor", "criticality"),
    [
        ({"a": 0, "b": -1, "c": 0}, "r", "fold", [1, 0, -2, 0], "not_applicable"),
        ({"b": -1, "c": 0}, "a", "transcritical", [0, 1, -2, 0], "not_applicable"),
        ({"c": -1}, "a", "pitchfork", [0, 1, 0, -6], "supercritical"),
        ({"c": 2}, "a", "pitchfork", [0, 1, 0, 12], "subcritical"),
    ],
)
def test_normal_forms_on_a_line(values, parameter, kind, sotomayor, criticality):
    result = jc.branches(CUBIC.with_values(**values), parameter, (-1, 1))
    assert kinds(result) == [kind]
    assert names(result.special_criticality) == [criticality]
    assert abs(result.special_value.item()) < 1e-10
    assert result.special_sotomayor.values[0] == pytest.approx(sotomayor, abs=1e-7)
    assert result.sizes["branch"] == (1 if kind == "fold" else 2)


def test_a_point_with_no_quadratic_or_cubic_term_is_degenerate():
    result = jc.branches(CUBIC.with_values(c=0), "a", (-1, 1))
    assert kinds(result) == ["degenerate"]
    assert abs(result.special_value.item()) < 1e-10


@pytest.mark.parametrize(
    ("a", "criticality"), [(-1.5, "supercritical"), (0.5, "subcritical"), (0, "undecided")]
)
def test_the_hopf_normal_form(a, criticality):
    result = jc.branches(HOPF.with_values(a=a, w=3, c=2, b=-1), "mu", (-1, 1))
    assert kinds(result) == ["hopf"]
    assert names(result.special_criticality) == [criticality]
    expected = {"value": 0, "frequency": 3, "lyapunov": 2 * a / 3, "speed": 1}
    found = {name: result[f"special_{name}"].item() for name in expected}
    assert found == pytest.approx(expected, abs=1e-9)


def test_the_first_lyapunov_coefficient_predicts_the_size_of_the_cycle():
    """In this model the coefficient comes from quadratic terms too.

    The cycle is `2 r Re(q e^(iωt))`, with `r² = -μ/(ω l1)`, where μ is the critical real part.
    """
    result = jc.branches(PREDATOR_PREY, "K", (0.1, 3))
    assert kinds(result) == ["transcritical", "hopf"]
    assert result.special_value.values == pytest.approx([0.25, 1.5], abs=1e-10)
    hopf = special(result, "hopf")

    def rhs(t, y):
        return PREDATOR_PREY.rhs(t, y, PREDATOR_PREY.params | {"K": 1.502})

    omega = hopf.special_frequency.item()
    real_part = 0.002 * hopf.special_speed.item()
    r_squared = -real_part / (omega * hopf.special_lyapunov.item())
    centre = np.array([0.25, 1.25 * (1 - 0.25 / 1.502)])
    slope = 0.5 * centre[1] / 1.25**2  # of the predator's equation by the prey, which fixes q
    prey_amplitude = 2 * np.sqrt(r_squared / (1 + (slope / omega) ** 2))
    start = centre + np.array([prey_amplitude, 0])
    y = by_scipy(rhs, start, 6000, rtol=1e-8, t_eval=np.linspace(5000, 6000, 4000)).y
    assert y.var(axis=1).sum() == pytest.approx(2 * r_squared, rel=0.02)


def _oscillator(t, y, p):
    """At the origin, the determinant is `det` and the trace is a polynomial in r."""
    x, v = y
    trace = p["c0"] + p["c1"] * p["r"] + p["c2"] * (p["r"] - 0.3) ** 2
    return v, -p["det"] * x + trace * v - v**3


OSCILLATOR = jc.Model(
    _oscillator, {"x": 1.0, "v": 0.0}, {"r": 0, "det": 1, "c0": 0, "c1": 0, "c2": 0}
)


def test_a_neutral_saddle_is_no_hopf_point():
    saddle = jc.branches(OSCILLATOR.with_values(det=-1, c1=1), "r", (-1, 1))
    trace = saddle.branch_eigenvalues.values.sum(axis=-1).real
    assert trace[0, [0, -1]] == pytest.approx([-1, 1])
    assert kinds(saddle) == []
    assert kinds(jc.branches(OSCILLATOR.with_values(det=1, c1=1), "r", (-1, 1))) == ["hopf"]


@pytest.mark.parametrize("gap", [1e-2, 1e-5])
def test_two_hopf_points_close_together(gap):
    result = jc.branches(OSCILLATOR.with_values(c0=gap**2, c2=-1), "r", (-1, 1))
    assert kinds(result) == ["hopf", "hopf"]
    assert result.special_value.values == pytest.approx([0.3 - gap, 0.3 + gap], abs=1e-9)
    is_outside = abs(result.branch_value.values - 0.3) > gap * 1.001
    assert result.branch_stable.values.tolist() == is_outside.tolist()


@pytest.mark.parametrize("gap", [1e-2, 1e-5])
def test_two_folds_close_together(gap):
    result = jc.branches(CUBIC.with_values(a=gap), "r", (-1, 1))
    assert kinds(result) == ["fold", "fold"]
    fold = 2 * (gap / 3) ** 1.5
    assert result.special_value.values == pytest.approx([-fold, fold], rel=1e-6)


def _conics(t, y, p):
    """Its equilibria lie on a circle, a parabola and a line."""
    circle = p["radius"] ** 2 - (y - 3) ** 2 - (p["r"] - p["centre"]) ** 2
    return circle * (y - 4.5 - p["r"] ** 2) * (y - 4.2 - 2 * p["r"])


CONICS = jc.Model(_conics, {"x": 1.0}, {"r": 0, "radius": 0.1, "centre": 0})


@settings(max_examples=3)
@given(st.floats(-4, -1), st.floats(0, 0.8))
def test_an_island_and_a_crossing_of_curved_branches(exponent, centre):
    radius = 10**exponent
    result = jc.branches(CONICS.with_values(radius=radius, centre=centre), "r", (-0.3, 1))
    assert result.sizes["branch"] == 3
    assert sorted(kinds(result)) == ["fold", "fold", "transcritical"]
    folds = special(result, "fold").special_value.values
    assert folds == pytest.approx([centre - radius, centre + radius], abs=1e-9)
    crossing = special(result, "transcritical").special_value.item()
    assert crossing == pytest.approx(1 - 0.7**0.5, abs=1e-8)


IMPERFECT = jc.Model(
    lambda t, y, p: p["r"] * y - p["q"] * y**2 + p["e"], {"x": 1.0}, {"r": 0, "q": 1, "e": 1e-7}
)


def test_branches_that_only_come_near_stay_apart():
    result = jc.branches(IMPERFECT, "r", (-1, 1))
    assert kinds(result) == []
    x = result.branch_point.sel(state="x")
    assert x.min("step").values == pytest.approx([-1, 1e-7], rel=1e-5)
    assert x.max("step").values == pytest.approx([-1e-7, 1], rel=1e-5)


def test_branches_that_run_off_to_infinity_are_complete():
    """The equilibrium is `x = -1/r`."""
    result = jc.branches(IMPERFECT.with_values(q=0, e=1), "r", (-1, 1))
    assert names(result.status) == "ok"
    assert kinds(result) == []
    assert (abs(result.branch_point).max(["step", "state"]) > 1e6).values.tolist() == [True, True]
    assert np.nanmax(abs(result.branch_value * result.branch_point + 1)) < 1e-7
    assert np.ptp(jc.plot(result).axes[0].get_ylim()) < 1000


def test_a_branch_stalls_at_a_kink_with_a_warning():
    model = jc.Model(lambda t, y, p: p["r"] - abs(y), {"x": 1.0}, {"r": 1})
    with pytest.warns(jc.JaxchainWarning, match="could not be followed to its end"):
        result = jc.branches(model, "r", (-1, 1))
    assert names(result.status) == "stalled"
    assert result.branch_value.min("step").values == pytest.approx([0, 0], abs=1e-7)


def test_a_short_branch_between_two_faces_is_found_by_switching():
    def rhs(t, y, p):
        return y[0] * (1 - y[0] - y[1]), y[1] * (1e-8 - (p["r"] - 0.4321) ** 2 - 1e-3 * y[1])

    result = jc.branches(jc.Model(rhs, {"x": 1, "y": 1}, {"r": 0}, positive=True), "r", (0, 1))
    assert kinds(result) == ["transcritical"] * 4
    assert result.special_value.values == pytest.approx([0.432] * 2 + [0.4322] * 2, abs=1e-9)
    greatest_y = result.branch_point.sel(state="y").max("step").values
    assert greatest_y == pytest.approx([0, 0, 1e-5, 1e-5], rel=0.02)


def test_two_stages_of_one_species_invade_at_one_point():
    def rhs(t, y, p):
        juveniles, adults = y
        return p["b"] * adults - 1.5 * juveniles, juveniles - adults / 2 - adults**2

    result = jc.branches(jc.Model(rhs, {"J": 1, "A": 1}, {"b": 2}, positive=True), "b", (0.1, 3))
    assert kinds(result) == ["transcritical"]
    assert result.special_value.item() == pytest.approx(0.75)


def test_a_branch_along_an_angle():
    """The pendulum rests where `sin θ = T`."""
    result = jc.branches("pendulum", "T")
    assert result.sizes["branch"] == 1
    assert kinds(result) == ["fold"]
    assert result.special_value.item() == pytest.approx(1)
    assert result.special_point.values[0] == pytest.approx([np.pi / 2, 0])


def test_lines_of_equilibria_are_left_out_with_a_warning():
    def exchange(t, y, p):
        flow = y[1] - p["k"] * y[0]
        return jnp.stack([flow, -flow])

    conserving = jc.Model(exchange, {"a": 1, "b": 1}, {"k": 1})
    with pytest.warns(jc.JaxchainWarning, match="lines of equilibria"):
        assert jc.branches(conserving, "k", (1, 2)).sizes["branch"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("x", (0, 1)), "unknown parameter 'x'"), (("r",), "no range"), (("r", (1, 0)), "empty")],
)
def test_bad_requests(arguments, message):
    with pytest.raises(jc.InputError, match=message):
        jc.branches(CUBIC, *arguments)


def test_progress_is_shown_on_request_and_quiet_in_a_pipe(capsys):
    jc.branches(CUBIC, "r", (-1, 1))
    assert capsys.readouterr().err == ""
    jc.branches(CUBIC, "r", (-1, 1), progress=True)
    assert capsys.readouterr().err.split("\r")[-1].startswith("100%")


@pytest.fixture
def reported_shares(monkeypatch):
    """The shares of the whole that `branches` adds to its bar, before the bar clips them."""
    shares = []

    @contextlib.contextmanager
    def recording_bar(total, *options):
        yield lambda amount: shares.append(amount / total)

    monkeypatch.setattr(
        "jaxchain._analysis.shared.equilibrium_branches.progress_bar", recording_bar
    )
    return shares


def test_progress_advances_with_the_search_and_with_each_branch(reported_shares):
    result = jc.branches(CONICS, "r", (-0.3, 1))
    assert result.sizes["branch"] == 3
    assert min(reported_shares) >= 0
    assert sum(reported_shares) == pytest.approx(1)
    # There is a step for the thorough search, one for the quick search, and one for each branch.
    assert sum(share > 0.05 for share in reported_shares) >= 2 + 3
    assert max(reported_shares) < 0.5


def test_progress_is_whole_when_there_is_no_branch(reported_shares):
    barren = CUBIC.with_values(a=0, b=1, c=0)
    assert jc.branches(barren, "r", (1, 2)).sizes["branch"] == 0
    assert sum(reported_shares) == pytest.approx(1)
