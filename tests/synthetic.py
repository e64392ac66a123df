"""Windows and returns made from written-down series, to test one rule with no integration."""

import dataclasses
import functools
from types import SimpleNamespace

import numpy as np

import jaxchain as jc
from jaxchain._dynamics.evaluator import evaluator_of
from jaxchain._dynamics.regimes.classify import classify
from jaxchain._dynamics.regimes.motion import Motion
from jaxchain._dynamics.regimes.rest import RestFinder
from jaxchain._dynamics.regimes.verdict import History, Verdict
from jaxchain._dynamics.regimes.window import Returns, Scales, Window
from jaxchain._program.tangents import Tangents

RTOL = 1e-9
GOLDEN = (5**0.5 - 1) / 2

# These are for rules that read the series alone. They have no equilibrium near the series, and do
# not preserve volume.
FREE = jc.Model(lambda t, y, p: 1 + y * y, {"x": 1.0, "y": 1.0})
POPULATIONS = jc.Model(lambda t, y, p: y * (1 + y), {"x": 1.0, "y": 1.0}, positive=True)


@functools.cache
def finder_of(model, measured=False):
    """Return a model's `RestFinder`. With `measured`, its leading exponent is reported."""
    field = model._field(np.dtype(float))
    tangents = Tangents(field.n_states, 1, measured)
    return RestFinder(evaluator_of(field), Scales(field, RTOL, tangents))


class Series:
    """One member whose returns are given, with a window that is made up to suit them.

    Args:
        states: For each state, its values at the returns, or one value for all.
        model: The model that is asked about equilibria and slopes.
        t: The times of the returns. By default they are one unit apart.
        stretch: The logarithm of the tangent vector's length at each return.
        swing: How far each state falls between the returns. A population falls by the factor
            `1 + swing`.
    """

    def __init__(self, *states, model=FREE, t=None, stretch=0.0, swing=1.0):
        self.finder = finder_of(model)
        self.scales = self.finder.scales
        y = np.column_stack(np.broadcast_arrays(*states)).astype(float)
        count, n = y.shape
        t = np.arange(count, dtype=float) if t is None else np.asarray(t, float)
        stretch = np.broadcast_to(stretch, count).astype(float)
        with np.errstate(divide="ignore"):
            log_size = np.log(abs(y))
        n_maxima = np.tile(np.arange(count)[:, None], n)
        self.returns = Returns(
            t[None], stretch[None, :, None], y[None], log_size[None], n_maxima[None]
        )

        positive = self.scales.positive
        high = y.max(axis=0)
        low = np.where(positive, y.min(axis=0) / (1 + swing), y.min(axis=0) - swing)
        largest = np.maximum(abs(low), abs(high))
        sampled = np.linspace(0, count - 1, 32).astype(int)
        fields = _as_one_row(
            p=list(model.params.values()),
            forcing_period=np.nan,
            initial=y[0] + 1,
            largest=largest,
            distance_unit=largest,
            origin=np.zeros(n),
            noise_floor=np.where(positive, 0, largest),
            t0=t[0],
            t1=t[-1],
            tangent_age=t[-1] - t[0],
            y0=y[0],
            y1=y[-1],
            earlier_t=t[0],
            earlier_y=y[0],
            log_decline=np.nan_to_num(log_size[0]) - np.nan_to_num(log_size[-1]),
            underflowed=np.zeros(n, bool),
            restored=np.zeros(n, bool),
            low=low,
            high=high,
            swing=high - low,
            recent_maximum=y[-4:].max(axis=0),
            steps=50 * count,
            is_implicit=False,
            tangent_halvings=0.0,
            lost_vectors=np.zeros(0, bool),
            n_returns=count,
            stretch_samples=np.column_stack([t, stretch])[sampled],
        )
        self.window = Window(**fields)

    @property
    def motion(self):
        """The returns and the window, with every state active."""
        return Motion(self.returns, self.window, np.ones(self.window.y1.shape, bool))

    def with_window(self, **fields):
        """Replace these fields of the window, and return the series."""
        self.window = dataclasses.replace(self.window, **_as_one_row(**fields))
        return self

    def undecided_verdict(self):
        """Return the verdict from which the rules start, with one row."""
        with np.errstate(all="ignore"):
            return Verdict.undecided(self.window, self.scales)

    def verdict(self, is_last=False, returns_per_e_fold=0.0):
        """Return the verdict of all the rules, for a member that is mature."""
        history = History(
            **_as_one_row(
                is_mature=True, was_separating=False, returns_per_e_fold=returns_per_e_fold
            )
        )
        log = SimpleNamespace(
            groups=lambda rows: [(rows, self.returns)] if len(rows) else [],
            outlines=lambda rows, weights: [],
        )
        return classify(self.window, log, self.finder, history, is_last=is_last)[0]


def _as_one_row(**fields):
    return {name: np.array(value)[None] for name, value in fields.items()}


def logistic_map(rate, count=256, start=0.3, transient=2000):
    """Return an orbit of the logistic map, and the logarithm of its stretch."""
    x = start
    orbit = []
    for _ in range(transient + count):
        x = rate * x * (1 - x)
        orbit.append(x)
    orbit = np.array(orbit[transient:])
    return orbit, np.cumsum(np.log(abs(rate * (1 - 2 * orbit))))


def rotation(turns, count=256):
    """Return both coordinates of points that go round a circle by this many turns in each step."""
    angle = 2 * np.pi * turns * np.arange(count)
    return np.cos(angle), np.sin(angle)
