"""Abd & Naji (2021): a food chain with fear at two levels, and other food for the top one."""

from math import sqrt

import numpy as np
from claims import (
    Claim,
    NotCheckable,
    Sample,
    System,
    bifurcates,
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
        (1 - x) / (1 + p.w1 * y) - p.w2 * y / (p.w3 + x),
        p.w4 * x / ((1 + p.w5 * z) * (p.w3 + x)) - p.w6 * z / (p.w7 + y) - p.w8,
        p.w9 * y / (p.w7 + y) + p.w10 - p.w11,
    )


def s3(p):
    """Return (3.2), the equilibrium without z."""
    root = sqrt(
        p.w2**2 + 4 * p.w1 * p.w2 * p.w3 * p.w4 * (p.w4 - p.w8 * (1 + p.w3)) / (p.w4 - p.w8) ** 2
    )
    return p.w8 * p.w3 / (p.w4 - p.w8), (root - p.w2) / (2 * p.w1 * p.w2), 0


def level_of_y(p):
    """Return the y at which z neither grows nor falls, or infinity if there is none."""
    if 0 < p.w11 - p.w10 < p.w9:
        return p.w7 * (p.w11 - p.w10) / (p.w9 - p.w11 + p.w10)
    return np.inf


def s5(p):
    """Return (3.4), the equilibrium of all three, or None unless (3.6) holds."""
    y = level_of_y(p)
    gamma = p.w3 - p.w2 * y * (1 + p.w1 * y)
    if not gamma > 0:
        return None
    x = (1 - p.w3 + sqrt((p.w3 - 1) ** 2 + 4 * gamma)) / 2
    d1 = p.w6 * p.w5 * (p.w3 + x)
    d2 = (p.w3 + x) * (p.w6 + p.w5 * p.w8 * (p.w7 + y))
    d3 = (p.w4 * x - p.w8 * (p.w3 + x)) * (p.w7 + y)
    if not d3 > 0:
        return None
    return x, y, (sqrt(d2**2 + 4 * d1 * d3) - d2) / (2 * d1)


def has_s3(p):
    return p.w8 * (1 + p.w3) < p.w4


def is_stable_in_plane(p):
    """Test (3.14a), which also stands for the assumption that the plane without z has no cycle."""
    if not has_s3(p):
        return False
    x, y, _ = s3(p)
    return p.w2 * y / (p.w3 + x) ** 2 < 1 / (1 + p.w1 * y)


def gain_of_z(p):
    """Return what a rare z gains per head at the equilibrium without it."""
    _, y, _ = s3(p)
    return p.w9 * y / (p.w7 + y) + p.w10


def condition_3_17a(p, x, y, z):
    a1 = 1 + p.w1 * y
    a2 = p.w3 + x
    a3 = p.w7 + y
    return p.w2 * x * y * a1 * a3**2 + p.w6 * y * z * a1 * a2**2 <= x * a2**2 * a3**2


def fold(case):
    """Return Theorem 6.3's value of w2, at the x for which it agrees with (3.5a)."""
    p = case.p
    y = level_of_y(p)
    return ((1 + p.w3) / 2) ** 2 / (y * (1 + p.w1 * y))


def has_fold(case):
    p = case.p
    return level_of_y(p) < np.inf and p.w3 < 1 and p.w4 * (1 - p.w3) > p.w8 * (1 + p.w3)


SYSTEM = System(jc.load_model("fear_chain"), growth)
USUAL = Sample()
CALM = Sample({"w3": 0.6})
WEAK = Sample({"w2": 0.05, "w3": 0.6, "w4": 0.03, "w8": 0.2}, starts=True)
CLAIMS = [
    Claim("Theorem 2.1", "all solutions are bounded", bounded(), [{}, {"w10": 0.16}]),
    Claim(
        "Theorem 2.1",
        "solutions are bounded if w10 < w11",
        bounded(),
        USUAL,
        lambda c: c.p.w10 < c.p.w11,
        max_cases=100,
    ),
    Claim(
        "(3.2)", "the equilibrium without z", equilibrium_is("xy", s3), USUAL, lambda c: has_s3(c.p)
    ),
    Claim(
        "(3.4)", "the equilibrium of all three", equilibrium_is("xyz", s5), USUAL, lambda c: s5(c.p)
    ),
    Claim("(3.8)", "the origin is a saddle", each_at("", lambda p, e: e.saddle), USUAL),
    Claim(
        "(3.10)",
        "when (1, 0, 0) is stable",
        stable_if("x", lambda p, *_: not has_s3(p) and p.w10 < p.w11, only=True),
        CALM,
        lambda c: c.p.w10 != c.p.w11,
    ),
    Claim(
        "(3.14)",
        "when the point without z is stable",
        stable_if("xy", lambda p, *_: is_stable_in_plane(p) and gain_of_z(p) < p.w11, only=True),
        CALM,
    ),
    Claim(
        "Theorem 3.1",
        "a stable point of all three meets (3.17a)",
        each_at("xyz", lambda p, e: not e.stable or condition_3_17a(p, *e)),
        CALM,
    ),
    NotCheckable(
        "Theorem 3.1",
        "(3.17a–c) suffice for stability",
        "The scan of (3.17c) has unmatched brackets and has lost a sign.",
    ),
    Claim(
        "Theorem 4.1",
        "conditions for persistence",
        persists,
        CALM,
        lambda c: is_stable_in_plane(c.p) and c.p.w10 < c.p.w11 < gain_of_z(c.p),
        max_cases=16,
    ),
    Claim(
        "Theorem 5.1",
        "when (1, 0, 0) attracts all starts",
        settles(point=(1, 0, 0)),
        WEAK,
        lambda c: c.p.w4 < c.p.w2 < c.p.w3 * c.p.w8 and c.p.w10 < c.p.w11,
    ),
    Claim(
        "Theorem 5.3",
        "when the line (1, 0, z) attracts all starts",
        settles("equilibrium", "y"),
        [WEAK.around | {"w10": 0.15, "z": z} for z in (0.01, 1, 5)],
    ),
    NotCheckable(
        "Theorems 5.2 and 5.4",
        "parts of two basins",
        "Their conditions hold at single states, and name no set that solutions stay in.",
    ),
    Claim(
        "Theorem 6.1",
        "a transcritical point in w8",
        bifurcates("transcritical", "w8", "x", lambda c: c.p.w4 / (1 + c.p.w3)),
        USUAL,
        lambda c: c.p.w10 < c.p.w11,
        max_cases=8,
    ),
    Claim(
        "Theorem 6.2",
        "a transcritical point in w11",
        bifurcates("transcritical", "w11", "xy", lambda c: gain_of_z(c.p)),
        CALM,
        lambda c: is_stable_in_plane(c.p),
        max_cases=8,
    ),
    Claim(
        "Theorem 6.3",
        "a fold in w2",
        bifurcates("fold", "w2", "xyz", fold),
        USUAL,
        has_fold,
        max_cases=8,
    ),
    Claim(
        "Figures 1–3",
        "chaos",
        settles("chaotic", ""),
        [{}, {"x": 0.81, "y": 0.71, "z": 0.61}, {"x": 0.79, "y": 0.69, "z": 0.59}],
    ),
    Claim("Figure 15", "a cycle of all three", on_stable_cycle("w2"), [{"w1": 6, "w5": 3}]),
    Claim("Figure 16a", "period 3", on_stable_cycle("w2", peaks=3), [{"w2": 0.73}]),
    Claim("Figure 16b", "a long period", settles("periodic", ""), [{"w2": 0.8}]),
    Claim("Figure 16c", "chaos", settles("chaotic", ""), [{"w2": 0.85}]),
    Claim("Figure 17", "a cycle without z", on_stable_cycle("w2", "z"), [{"w2": 1, "w1": 1}]),
    Claim(
        "Text on Figure 17",
        "a cycle without z, if w6 is raised in place of w1, as the text has it",
        on_stable_cycle("w2", "z"),
        [{"w2": 1, "w6": 1}],
    ),
    Claim("Figure 18a", "a cycle of all three", on_stable_cycle("w2"), [{"w3": 0.75, "w7": 1}]),
    Claim(
        "Figure 18c",
        "rest at (0.85, 0.43, 0.25)",
        settles(point=(0.85, 0.43, 0.25)),
        [{"w3": 0.75, "w7": 1.3}],
    ),
    Claim("Figure 19a", "rest without z", settles("equilibrium", "z"), [{"w4": 0.2, "w9": 0.1}]),
    Claim("Figure 19b", "a cycle without z", on_stable_cycle("w2", "z"), [{"w4": 0.25, "w9": 0.1}]),
    Claim("Figure 19c", "a cycle of all three", on_stable_cycle("w2"), [{"w4": 0.25, "w9": 0.15}]),
    Claim("Figure 20a", "a cycle without z", on_stable_cycle("w2", "z"), [{"w10": 0.05}]),
    Claim("Figure 20b", "rest without y", settles("equilibrium", "y"), [{"w10": 0.15}]),
]


def draw(paper):
    planes = {"a": "", "b": " xy", "c": " xz", "d": " yz"}
    paper.orbit({f"01{panel}": "phase" + states for panel, states in planes.items()}, 8000, 1000)
    paper.orbit({f"02{panel}": "series" + states for panel, states in planes.items()}, 3000)
    if paper.wants("sensitivity"):
        paper.save("03", jc.simulate(paper.model, 2000, 20_001, nearby=0.01))
    for number, name in enumerate(paper.model.params, 4):
        low, high = paper.model.ranges[name]
        middle = {"w6": 0.15, "w7": 1.0}.get(name)  # these two figures have two panels
        panels = {"a": (low, middle), "b": (middle, high)} if middle else {"": (low, high)}
        for panel, span in panels.items():
            paper.diagram(f"{number:02}{panel}", name, *span)
    paper.orbit({"15a": "phase", "15b": "series"}, 3000, w1=6, w5=3)
    for panel, w2 in zip("abc", (0.73, 0.8, 0.85), strict=True):
        paper.orbit({f"16{panel}": "phase"}, 25_000, 20_000, w2=w2)
    paper.orbit({"17a": "phase", "17b": "series"}, 2000, w2=1, w1=1)
    paper.orbit({"18a": "phase", "18b": "series"}, 3000, w3=0.75, w7=1)
    paper.orbit({"18c": "phase", "18d": "series"}, 3000, w3=0.75, w7=1.3)
    for panel, (w4, w9) in zip("abc", [(0.2, 0.1), (0.25, 0.1), (0.25, 0.15)], strict=True):
        paper.orbit({f"19{panel}": "phase"}, 4000, w4=w4, w9=w9)
    paper.orbit({"20a": "phase"}, 2000, w10=0.05)
    paper.orbit({"20b": "phase"}, 2000, w10=0.15)

    # Beyond the paper: both levels of fear at once, out to the values of Figure 15.
    fear = {
        "w1": np.linspace(0.01, 6, paper.size(300)),
        "w5": np.linspace(0.01, 3, paper.size(150)),
    }
    chart = jc.lyapunov(paper.model, vary=fear, exponents=1)
    paper.save("fear-peaks", chart, "peaks", states="y")
    paper.save("fear-regimes", chart, "regimes")


def main(arguments=None):
    paper = Paper("abd_naji", SYSTEM, arguments)
    paper.judge(CLAIMS)
    draw(paper)


if __name__ == "__main__":
    main()
