"""Ali, Atewi & Naji (2022): a food chain with Holling IV and II responses.

Its top predator is of the Leslie–Gower kind.
"""

from math import sqrt
from types import SimpleNamespace

from claims import (
    Claim,
    Sample,
    System,
    bounded,
    each_at,
    equilibrium_is,
    on_stable_cycle,
    persists,
    settles,
    stable_if,
)
from paper import Paper

import jaxchain as jc


def growth(p, x, y, z):
    return (
        p.a - p.b * x - p.w0 * y / (p.h1 + x * x),
        p.w1 * x / (p.h1 + x * x) - p.d - p.w2 * z / (p.h2 + y),
        p.c3 * z - p.w3 * z / (p.h3 + y),
    )


def in_the_plane(t, u, p):
    """Return the rates of the subsystem without z, which the paper's theorems are about."""
    x, y = u
    x_growth, y_growth, _ = growth(SimpleNamespace(**p), x, y, 0)
    return x * x_growth, y * y_growth


def root(p, sign):
    """Return the planar equilibrium (7a) or (7b), or None unless it is real and positive."""
    discriminant = p.w1**2 - 4 * p.d**2 * p.h1
    if not discriminant > 0:
        return None
    x = (p.w1 + sign * sqrt(discriminant)) / (2 * p.d)
    if not x < p.a / p.b:
        return None
    return x, (p.a - p.b * x) * (p.h1 + x * x) / p.w0


def condition_9(p, x, y):
    return 2 * x * (p.a - p.b * x) / (p.h1 + x * x) < p.b


def is_unique(case):
    """Tell whether (7b) is the only planar equilibrium."""
    return root(case.p, -1) and not root(case.p, 1)


SYSTEM = System(jc.load_model("leslie_gower_chain"), growth)
PLANE = System(
    jc.Model(in_the_plane, {"x": 1.2, "y": 1.2}, SYSTEM.model.params, positive=True),
    lambda p, x, y: growth(p, x, y, 0)[:2],
)
USUAL = Sample(starts=True)


def of_the_plane(*arguments, **options):
    """Return a claim about the subsystem without z."""
    return Claim(*arguments, cases=USUAL, system=PLANE, **options)


CLAIMS = [
    Claim("Section 2", "all solutions are bounded", bounded(), [{}, {"c3": 0.049}, {"c3": 0.051}]),
    of_the_plane(
        "(7a)",
        "the planar equilibrium with more prey",
        equilibrium_is("xy", lambda p: root(p, 1)),
        when=lambda c: root(c.p, 1),
    ),
    of_the_plane(
        "(7b)",
        "the planar equilibrium with less prey",
        equilibrium_is("xy", lambda p: root(p, -1)),
        when=lambda c: root(c.p, -1),
    ),
    of_the_plane("Section 3", "the origin is a saddle", each_at("", lambda p, e: e.saddle)),
    of_the_plane(
        "(8)",
        "(a/b, 0) is stable if w1/(h1 + 1) < d",
        stable_if("x", lambda p, *_: p.w1 / (p.h1 + 1) < p.d),
    ),
    of_the_plane(
        "(9)",
        "when the unique planar equilibrium is stable",
        stable_if("xy", condition_9),
        when=is_unique,
    ),
    of_the_plane(
        "After (9)",
        "the planar equilibrium is a saddle where (9) fails",
        each_at("xy", lambda p, e: condition_9(p, *e) or e.saddle),
        when=is_unique,
    ),
    of_the_plane(
        "Theorem 1",
        "the planar equilibrium attracts all starts if it is stable",
        settles("equilibrium", ""),
        when=lambda c: is_unique(c) and condition_9(c.p, *root(c.p, -1)),
    ),
    of_the_plane(
        "Theorem 2",
        "the plane persists if (3) holds at x = a/b",
        persists,
        when=is_unique,
        max_cases=32,
    ),
    Claim("Figure 2", "chaos", settles("chaotic", "")),
    Claim("Figure 3", "a doubled period", on_stable_cycle("a", peaks=2), [{"a": 0.3}]),
    Claim("Figure 4", "rest with all three", settles("equilibrium", ""), [{"a": 0.25}]),
    Claim("Figure 5", "a cycle on which z dies", on_stable_cycle("c3", "z"), [{"c3": 0.049}]),
    Claim("Figure 6", "rest without z", settles("equilibrium", "z"), [{"a": 0.25, "c3": 0.04}]),
]


def main(arguments=None):
    paper = Paper("ali_atewi_naji", SYSTEM, arguments)
    paper.judge(CLAIMS)
    paper.diagram("1", "a", 0.45, 0.5, states="y")
    figures = {2: {}, 3: {"a": 0.3}, 4: {"a": 0.25}, 5: {"c3": 0.049}, 6: {"a": 0.25, "c3": 0.04}}
    for number, changes in figures.items():
        paper.orbit({f"{number}a": "phase", f"{number}b": "series"}, 4000, **changes)


if __name__ == "__main__":
    main()
