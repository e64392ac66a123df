"""Maps, and flows with events or switches, whose behaviour is known in closed form."""

import jax.numpy as jnp
import numpy as np

import jaxchain as jc

GRAVITY = 9.81

LOGISTIC = jc.Model(lambda t, y, p: p["r"] * y * (1 - y), {"x": 0.2}, {"r": 3.2}, discrete=True)

HENON = jc.Model(
    lambda t, y, p: (1 - p["a"] * y[0] ** 2 + y[1], p["b"] * y[0]),
    {"x": 0.1, "y": 0.1},
    {"a": 1.4, "b": 0.3},
    discrete=True,
)

RICKER = jc.Model(
    lambda t, y, p: y * jnp.exp(p["r"] * (1 - y)),
    {"x": 0.4},
    {"r": 1.5},
    positive=True,
    discrete=True,
)

# A ball that keeps the share e of its speed in each bounce.
BALL = jc.Model(
    lambda t, y, p: (y[1], -GRAVITY),
    {"x": 1.0, "v": 0.0},
    {"e": 0.8},
    events=[{"when": "-x", "set": {"v": "-e*v"}}],
)

# A leaky neuron. For I > 1 it fires with the period log(I/(I - 1)).
NEURON = jc.Model(
    lambda t, y, p: p["I"] - y, {"v": 0.0}, {"I": 1.2}, events=[{"when": "v - 1", "set": {"v": 0}}]
)

# A forced spring that bounces off a wall at x = 0.
IMPACTS = jc.Model(
    lambda t, y, p: (y[1], -y[0] + jnp.cos(p["w"] * t)),
    {"x": 0.5, "v": 0.0},
    {"w": 2.8, "e": 0.8},
    period=lambda p: 2 * np.pi / p["w"],
    events=[{"when": "-x", "set": {"v": "-e*v"}}],
)

# A pest and its predator. At every pulse a spray kills some of each, and predators are released.
PEST = jc.Model(
    lambda t, y, p: (y[0] * (1 - y[0] / 10 - y[1]), y[1] * (0.3 * y[0] - p["d"])),
    {"pest": 1.0, "predator": 1.0},
    {"d": 0.4, "T": 2.0, "kill": 0.5, "harm": 0.1, "release": 1.0},
    positive=True,
    events=[
        {
            "every": "T",
            "set": {"pest": "(1 - kill)*pest", "predator": "(1 - harm)*predator + release"},
        }
    ],
)

# A logistic stock that is fished with the effort E while it is above c.
HARVEST = jc.Model(
    lambda t, y, p: y * (1 - y) - jnp.where(y > p["c"], p["E"] * y, 0),
    {"x": 0.1},
    {"E": 0.8, "c": 0.5},
    positive=True,
)


def impact_times(e, count, height=1.0):
    """Return the times of a dropped ball's first bounces."""
    fall = np.sqrt(2 * height / GRAVITY)
    return fall * (1 + 2 * np.append(0, np.cumsum(e ** np.arange(1, count))))


def written(folder, text, name="model.toml"):
    """Return the model of a file with this text."""
    path = folder / name
    path.write_text(text, "utf-8")
    return jc.load_model(path)
