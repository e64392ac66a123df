"""Agarwal & Kumar (2017): a food chain with Holling III responses.

The middle predator is harvested, and the top one has other food.
"""

import numpy as np
from claims import (
    Claim,
    NotCheckable,
    Sample,
    System,
    along,
    bifurcates,
    bounded,
    cycles_throughout,
    each_at,
    equilibrium_is,
    from_everywhere,
    on_stable_cycle,
    persists,
    settles,
)
from evidence import point_text
from paper import Paper

import jaxchain as jc


def growth(p, x, y, z):
    return (
        p.r * (1 - x / p.K) - p.a1 * x * y / (x * x + p.a),
        p.s * (1 - y / p.L) + p.a2 * x * x / (x * x + p.a) - p.b1 * y * z / (y * y + p.b) - p.H,
        p.b2 * y * y / (y * y + p.b) + 1 - p.A - p.eta * z - p.d3,
    )


def ceiling(p):
    """Return the ceilings K, δ and ε, as in the proof of Theorem 3.1."""
    delta = (p.s - p.H + p.a2 * p.K**2 / (p.K**2 + p.a)) * p.L / p.s
    return np.array([p.K, delta, (p.b2 * delta**2 / (delta**2 + p.b) - p.d3 + 1 - p.A) / p.eta])


def z_alone(p):
    return (1 - p.A - p.d3) / p.eta


def is_fed(case):
    """Tell whether z can live on its other food alone."""
    return z_alone(case.p) > 0


def theorem_6_1(case):
    """Test the theorem's two conditions at the interior equilibria."""
    p = case.p
    top_x, top_y, _ = ceiling(p)

    def first_holds(x, y):
        left = (p.a * p.a2 * x - p.a1 * top_x * x) ** 2
        prey_term = p.r * p.a / p.K * (x * x + p.a) + p.a1 * p.a * y
        return left < 2 * p.s * p.a / p.L * (x * x + p.a) * prey_term

    def second_holds(y):
        left = (p.b2 * p.b * (y + top_y) - p.b1 * y * y - p.b1 * p.b * y) ** 2
        return left < 2 * p.eta * p.b**2 * p.s / p.L * (y * y + p.b) ** 2

    return any(first_holds(x, y) and second_holds(y) for x, y, _ in case.at("xyz"))


def theorem_7_1(case):
    """Test the theorem's conditions, with b1 in the second as the proof has it."""
    p = case.p
    _, delta, epsilon = ceiling(p)
    return (
        is_fed(case)
        and p.r * (p.K**2 + p.a) > p.a1 * p.K * delta
        and (p.s - p.H) * (delta**2 + p.b) > p.b1 * delta * epsilon
    )


def favours_y(case):
    """Claim that a larger A raises y and lowers z."""
    before = case.end.low[1:]
    after = case.changed(A=case.p.A + 0.05).end.low[1:]
    if after[0] > before[0] and after[1] < before[1]:
        return None
    return f"0.05 more takes y and z from {point_text(before, 4)} to {point_text(after, 4)}"


def exists(face):
    """Claim that there is an equilibrium with just these species."""
    return lambda case: None if case.at(face) else "it does not"


SYSTEM = System(jc.load_model("harvested_chain"), growth)
USUAL = Sample(starts=True)
GENTLE = Sample({"a1": 0.2})
POINT = np.array([5.7151, 6.2350, 17.1803])
EIGENVALUES = [-0.159146 + 0.51166j, -0.159146 - 0.51166j, -0.509632]
FACES = {"E0": "", "E1": "x", "E2": "y", "E3": "z", "E4": "xy", "E5": "xz", "E6": "yz"}
CLAIMS = [
    Claim(
        "Theorem 3.1",
        "ceilings on all three",
        bounded(lambda p, high: all(high <= ceiling(p) * (1 + 1e-9))),
        USUAL,
        is_fed,
        max_cases=200,
    ),
    Claim(
        "Section 4",
        "E2 is (0, (1 − H) L, 0)",
        equilibrium_is("y", lambda p: (0, (1 - p.H) * p.L, 0)),
    ),
    Claim(
        "Section 4",
        "the formula of E3",
        equilibrium_is("z", lambda p: (0, 0, z_alone(p))),
        USUAL,
        is_fed,
    ),
    Claim(
        "Section 4",
        "the formula of E5",
        equilibrium_is("xz", lambda p: (p.K, 0, z_alone(p))),
        USUAL,
        is_fed,
    ),
    *(
        Claim("Section 4", f"{name} exists", exists(face), USUAL, is_fed)
        for name, face in {"E4": "xy", "E6": "yz", "an interior point": "xyz"}.items()
    ),
    *(
        Claim(
            "Section 5",
            f"{name} is unstable",
            each_at(face, lambda p, e: not e.stable),
            USUAL,
            is_fed,
        )
        for name, face in FACES.items()
    ),
    NotCheckable(
        "Section 5",
        "the Routh–Hurwitz conditions at the interior point",
        "The scanned signs and entries do not match the Jacobian (22), "
        "and the scan may be at fault.",
    ),
    Claim(
        "Theorem 6.1",
        "when the interior point attracts all starts, "
        "taking Theorem 3.1's ceilings for its x_max and y_max",
        settles("equilibrium", ""),
        USUAL,
        theorem_6_1,
    ),
    Claim("Theorem 7.1", "conditions for permanence", persists, GENTLE, theorem_7_1, max_cases=16),
    Claim(
        "Figure 1",
        "rest at (5.7151, 6.2350, 17.1803), to 0.1%",
        settles(point=POINT, within=1e-3 * POINT),
    ),
    Claim(
        "Section 8",
        "its eigenvalues, to 0.1%",
        each_at("xyz", lambda p, e: np.allclose(e.eigenvalues, EIGENVALUES, rtol=1e-3)),
    ),
    Claim(
        "Figure 2",
        "it attracts all starts",
        settles(point=POINT, within=0.01),
        from_everywhere([{}], (100, 100, 30)),
    ),
    Claim("Figure 3", "a cycle at b = 25", on_stable_cycle("b"), [{"b": 25}]),
    Claim(
        "Section 9",
        "stability is lost at a = 70",
        bifurcates("hopf", "a", "xyz", 70, (40, 120), within=0.05),
    ),
    Claim(
        "Section 9",
        "it is lost at b = 30, to 5%",
        bifurcates("hopf", "b", "xyz", 30, (20, 40), within=0.05),
    ),
    Claim(
        "Section 9",
        "cycles between b = 20 and there",
        cycles_throughout("b", (20.5, 28.5)),
    ),
    Claim(
        "Section 9",
        "it is lost at A = 0.30, to 5%",
        bifurcates("hopf", "A", "xyz", 0.3, (0.2, 0.4), within=0.05),
    ),
    Claim(
        "Section 9",
        "and comes back at A = 0.15, to 5%",
        bifurcates("fold", "A", "xyz", 0.15, (0.1, 0.2), within=0.05),
    ),
    Claim(
        "Figures 9 and 10",
        "y rises with A, and z falls",
        favours_y,
        along("A", np.linspace(0.35, 0.9, 8)),
        max_cases=8,
    ),
    Claim(
        "Figures 11–13",
        "rest again at b = 25 with A = 0.75",
        settles("equilibrium", ""),
        [{"b": 25, "A": 0.75}],
    ),
]


def main(arguments=None):
    paper = Paper("agarwal_kumar", SYSTEM, arguments)
    paper.judge(CLAIMS)
    # The scan has lost the panels, so Figures 4–8 and 11–13 follow the text's account of them.
    paper.orbit({"01": "series"}, 100)
    paper.orbit(
        {"02": "phase"},
        200,
        members={"x": [10, 2, 15, 4], "y": [10, 3, 4, 14], "z": [10, 20, 14, 8]},
    )
    paper.orbit({"03": "series", "04": "phase"}, 300, b=25)
    paper.diagram("05", "a", 20, 120, "extrema", branches=True)
    paper.diagram("06", "b", 5, 60, "extrema", branches=True)
    paper.diagram("07", "A", 0, 1, "extrema", "y", branches=True)
    paper.diagram("08", "A", 0, 1, "extrema", "z", branches=True)
    paper.orbit({"09": "series y", "10": "series z"}, 100, members={"A": [0.4, 0.5, 0.6, 0.75]})
    paper.orbit(
        {"11": "series x", "12": "series y", "13": "series z"},
        200,
        members={"A": [0.5, 0.75]},
        b=25,
    )


if __name__ == "__main__":
    main()
