"""Kinds of attractor, and of escape, that food chains seldom show."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import MAY_LEONARD, names

import jaxchain as jc
from jaxchain._categories import Unlabelled


def test_a_mirror_pair_of_chaotic_attractors():
    """Chen and Lee's rigid body is symmetric under (x, y, z) → (x, -y, -z).

    On either attractor, z keeps its sign.
    """

    def rhs(t, state, p):
        x, y, z = state
        return 5 * x - y * z, -10 * y + x * z, -0.38 * z + x * y / 3

    model = jc.Model(rhs, {"x": 5.0, "y": 5.0, "z": 5.0})
    result = jc.basins(model, samples=128, resilience=False)
    assert names(result.attractor_regime) == ["chaotic", "chaotic"]
    assert result.fraction.sum() == 1
    one_height, other_height = result.attractor_mean.sel(state="z").values
    assert one_height == pytest.approx(-other_height, rel=0.02)
    assert abs(one_height) > 5


@pytest.mark.parametrize("root", [0, 1])
def test_starts_that_creep_up_to_a_double_root_do_not_cross_it(root, engine):
    model = jc.Model(lambda t, y, p: (y - root) ** 2, {"n": 1.0})
    starts = root + np.linspace(-2, 2, 200)
    result = jc.basins(model, vary={"n": starts}, resilience=False, engine=engine)
    expected = np.where(starts < root, 0, Unlabelled.unbounded)
    assert result.label.values.tolist() == expected.tolist()
    assert result.attractor_mean.item() == pytest.approx(root, abs=1e-6)


@pytest.mark.parametrize("c", [2.82, 2.83, 2.832, 2.833, 2.84])
def test_one_cycle_beside_a_period_doubling(c):
    """Rössler's cycle doubles at c = 2.83245."""
    model = jc.load_model("rossler").with_values(c=c)
    box = {"x": (-4, 4), "y": (-4, 4), "z": (0, 1)}
    result = jc.basins(model, box=box, samples=128, resilience=False)
    assert names(result.attractor_regime) == ["periodic"]
    loops = 1 if c < 2.83245 else 2
    assert result.attractor_period.item() == pytest.approx(5.77 * loops, rel=0.002)
    assert result.fraction.item() > 0.95


def test_a_heteroclinic_attractor_and_the_equilibrium_that_it_replaces():
    result = jc.basins(MAY_LEONARD, vary={"beta": [1.1, 1.5]}, samples=128, resilience=False)
    # Each is reached from the other, so they have one number.
    assert result.fraction.values.tolist() == [[1], [1]]

    equilibrium = result.sel(beta=1.1, attractor=0)
    assert names(equilibrium.attractor_regime) == "equilibrium"
    assert equilibrium.attractor_mean.values == pytest.approx([1 / (1 + 0.8 + 1.1)] * 3)

    cycle = result.sel(beta=1.5, attractor=0)
    assert names(cycle.attractor_regime) == "heteroclinic"
    assert cycle.attractor_max.values == pytest.approx([1, 1, 1], abs=1e-3)
    assert cycle.attractor_min.values == pytest.approx([0, 0, 0], abs=1e-6)
    assert not cycle.attractor_extinct.any()


def test_a_flow_that_preserves_volume_has_no_attractors():
    def rhs(t, state, p):
        x, v = state
        return v, -x + x**2 - p["friction"] * v

    model = jc.Model(rhs, {"x": 0.1, "v": 0.0}, {"friction": 0})
    starts = np.linspace(-1.01, 2, 50)
    message = "preserves volume at 1 of the 2 parameter values, so it has no attractors"
    with pytest.warns(jc.JaxchainWarning, match=message):
        result = jc.basins(model, vary={"friction": [0, 0.1], "x": starts}, resilience=False)
    is_bound = (starts > -0.5) & (starts < 1)  # These have less energy than the saddle.
    expected = np.where(is_bound, Unlabelled.not_attracted, Unlabelled.unbounded)
    assert result.label.sel(friction=0).values.tolist() == expected.tolist()
    assert result.attractor_exists.values.tolist() == [[False], [True]]
    assert (result.label.sel(friction=0.1).values[is_bound] == 0).all()


@pytest.mark.parametrize(
    "friction",
    [lambda v: jnp.maximum(abs(v) - 30, 0) * v, lambda v: jnp.tanh(1e6 * v)],
    ids=["only at high speed", "dry"],
)
def test_friction_that_a_sample_of_slopes_misses_is_not_taken_for_none(friction, recwarn):
    model = jc.Model(lambda t, y, p: (y[1], -y[0] - 0.1 * friction(y[1])), {"x": 1.0, "v": 1.0})
    jc.basins(model, samples=4, resilience=False, max_steps=20_000)
    assert not any("preserves volume" in str(warning.message) for warning in recwarn)


def test_a_family_of_chaotic_sets_is_no_attractor():
    """The fourth state is constant, so each of its values has a Lorenz attractor of its own."""

    def rhs(t, state, p):
        x, y, z, rho = state
        return 10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z, 0 * rho

    model = jc.Model(rhs, {"x": 1.0, "y": 1.0, "z": 20.0, "rho": 28.0})
    result = jc.basins(model, box={"rho": (28, 45)}, samples=8, resilience=False)
    assert result.sizes["attractor"] == 0
    assert result.label.values.tolist() == [Unlabelled.not_attracted] * 8


def test_undecided_starts_say_why():
    """This spiral loses a millionth of its size in each turn."""
    model = jc.Model(lambda t, y, p: (y[1], -y[0] - 3e-7 * y[1]), {"x": 1.0, "v": 0.0})
    message = "4 of 4 members are undecided, still drifting.*long transient"
    with pytest.warns(jc.JaxchainWarning, match=message):
        result = jc.basins(model, samples=4, resilience=False)
    assert result.label.values.tolist() == [Unlabelled.undecided] * 4
    assert names(result.undecided_reason) == ["still_drifting"] * 4


def test_a_stiff_half_of_a_map_is_undecided_and_spoils_no_other_start():
    """A negative `side` leads to rest. A positive one leads to a cycle with a very quick state."""

    def rhs(t, state, p):
        side, u, v, quick = state
        growth = side - u**2 - v**2
        stiffness = 1 + 1e7 * jnp.maximum(side, 0)
        return side - side**3, growth * u - v, growth * v + u, stiffness * (u - quick)

    model = jc.Model(rhs, states={"side": 0.5, "u": 0.5, "v": 0.0, "quick": 0.0})
    with pytest.warns(jc.JaxchainWarning) as warned:
        result = jc.basins(model, vary={"side": np.linspace(-1.4, 1.4, 8)}, solver="Dopri8")
    assert result.label.values.tolist() == [0] * 4 + [Unlabelled.undecided] * 4
    assert names(result.undecided_reason) == ["none"] * 4 + ["too_stiff"] * 4
    assert result.attractor_mean.values[0] == pytest.approx([-1, 0, 0, 0], abs=1e-9)
    messages = [str(warning.message) for warning in warned]
    assert any("too stiff for a full search for resilience" in text for text in messages)
    assert np.isnan(result.resilience.item())  # No push is shown to go elsewhere.


@pytest.mark.filterwarnings("ignore::jaxchain.JaxchainWarning")
@pytest.mark.parametrize("c", [2.8325, 2.83275])
def test_a_cycle_right_at_a_period_doubling_is_never_said_not_to_attract(c):
    model = jc.load_model("rossler").with_values(c=c)
    box = {"x": (-4, 4), "y": (-4, 4), "z": (0, 1)}
    result = jc.basins(model, box=box, samples=128, resilience=False)
    assert not (result.label == Unlabelled.not_attracted).any()
