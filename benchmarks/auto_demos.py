"""`cycles` against AUTO-07p, on the models of seven of AUTO's demos. It needs Debian's `auto-07p`.

Both get the same equations and range. jaxchain switches branches once, wherever it can. AUTO is
also given an equilibrium to start from, steps that suit the model, the points at which to begin
its branches, and where to stop before it retraces them. So it follows fewer branches.

AUTO's time includes compiling the equations. That of jaxchain is in a new process with an empty
kernel cache, without the imports. Each of AUTO's bifurcations is compared with the nearest of its
kind that jaxchain found. The models and their values are from the demos by Doedel and Oldeman.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

AGREEMENT = 1e-5  # relative, which is five significant digits
KINDS = {"HB": "hopf", "LP": "cycle_fold", "PD": "period_doubling", "TR": "torus"}
KINDS |= {"BP": "cycle_branch", "UZ": "homoclinic"}


@dataclass(frozen=True)
class Demo:
    """The equations are in the syntax that Python and Fortran share. The parameter is `q`."""

    equations: dict[str, str]
    start: tuple[float, ...]
    """An initial state, for jaxchain."""
    span: tuple[float, float]
    equilibrium: tuple[float, ...]
    """For AUTO, at the value `at`."""
    at: float
    longest_step: float
    longest_period: float
    """Where AUTO is stopped on its way to a homoclinic orbit."""
    runs: tuple[tuple[str, str], ...] = (("HB1", "LP99"),)
    """The labels at which each of AUTO's branches begins and stops. A doubling or a branch point is
    one of the first branch."""
    is_homoclinic: bool = False
    """Whether the parameter has settled by the longest period."""
    intervals: int = 40
    positive: bool = False


DEMOS = {
    "ab": Demo(
        {"x": "-x + q*(1 - x)*exp(y)", "y": "-3*y + 14*q*(1 - x)*exp(y)"},
        start=(0.5, 2),
        span=(0, 0.15),
        equilibrium=(0, 0),
        at=0,
        longest_step=0.1,
        longest_period=35,
        is_homoclinic=True,
    ),
    "abc": Demo(
        {
            "x": "-x + q*(1 - x)*exp(z)",
            "y": "-y + q*exp(z)*(1 - x - 0.04*y)",
            "z": "-2.55*z + 8*q*exp(z)*(1 - x + 0.04*y)",
        },
        start=(0.5, 0.5, 3),
        span=(0, 0.4),
        equilibrium=(0, 0, 0),
        at=0,
        longest_step=0.1,
        longest_period=20,
        runs=(("HB1", "LP3"), ("HB2", "LP2")),
    ),
    "plp": Demo(
        {
            "x": "110 - x - q*x*y/(1 + x + 0.1*x**2)",
            "y": "0.2*(500 - y) - q*x*y/(1 + x + 0.1*x**2)",
        },
        start=(45, 180),
        span=(1, 5),
        equilibrium=(110, 500),
        at=0,
        longest_step=2,
        longest_period=50,
    ),
    "pp2": Demo(
        {"x": "3*x*(1 - x) - x*y - q*(1 - exp(-5*x))", "y": "-y + 3*x*y"},
        start=(0.5, 0.5),
        span=(0, 1),
        equilibrium=(1 / 3, 2),
        at=0,
        longest_step=0.1,
        longest_period=60,
        is_homoclinic=True,
        positive=True,
    ),
    "pp3": Demo(
        {
            "x": "x*(1 - x) - 4*x*y",
            "y": "-0.25*y + 4*x*y - 3*y*z - q*(1 - exp(-5*y))",
            "z": "-0.5*z + 3*y*z",
        },
        start=(0.5, 0.2, 0.2),
        span=(0, 1),
        equilibrium=(1 / 3, 1 / 6, 13 / 36),
        at=0,
        longest_step=0.02,
        longest_period=80,
        runs=(("HB1", "BP1"), ("HB3", "LP1")),
        positive=True,
    ),
    "tor": Demo(
        {
            "x": "(-(0.5 + q)*x + 0.5*y - 0.328578*x**3 + 0.933578*(y - x)**3)/0.6",
            "y": "0.5*x + 0.1*y - z - 0.933578*(y - x)**3",
            "z": "y",
        },
        start=(0.2, 0.2, 0.2),
        span=(-0.9, -0.4),
        equilibrium=(0, 0, 0),
        at=-0.9,
        longest_step=0.01,
        longest_period=30,
        runs=(("HB1", "LP99"), ("BP1", "LP99")),
    ),
    "hastings_powell": Demo(
        {
            "x": "x*(1 - x) - 5*x*y/(1 + 3*x)",
            "y": "5*x*y/(1 + 3*x) - 0.1*y*z/(1 + 2*y) - q*y",
            "z": "0.1*y*z/(1 + 2*y) - 0.0125*z",
        },
        start=(0.8, 0.2, 8),
        span=(0.1, 0.6),
        equilibrium=(0.7415816238, 1 / 6, 7.3290270),
        at=0.6,
        longest_step=0.2,
        longest_period=400,
        runs=(("HB1", "BP1"), ("PD1", "LP99")),
        intervals=80,
        positive=True,
    ),
}

FORTRAN = """
subroutine func(n, u, icp, par, ijac, f, dfdu, dfdp)
  implicit double precision (a-h, o-z)
  dimension u(*), par(*), f(*)
  q = par(1)
{lines}
end subroutine
subroutine stpnt(n, u, par, t)
  implicit double precision (a-h, o-z)
  dimension u(*), par(*)
  par(1) = {at}
{equilibrium}
end subroutine
"""
UNUSED_ROUTINES = ("bcnd", "icnd", "fopt", "pvls")

BY_AUTO = """
import json, time
started = time.perf_counter()
rest = run(e="demo", **{constants})
found = [("HB", p["PAR(1)"]) for p in rest("HB") if not {positive} or p["U({n})"][0] > -1e-9]
hopf_values = [value for _, value in found]
cycle = dict(IPS=2, ICP=[1, 11], ISP=2, DS={step}, UZSTOP={stops})
branches = []
for start, stop in {runs}:
    parent, switch = (rest, 1) if start.startswith("HB") else (branches[0], -1)
    branches.append(run(parent(start), ISW=switch, STOP=[stop], **cycle))
for branch in branches:
    for kind in {kinds}:
        # A branch that passes through a Hopf point seems to AUTO to have a fold there.
        values = [point["PAR(1)"] for point in branch(kind)]
        found += [(kind, x) for x in values if all(abs(x - hopf) > 1e-6 for hopf in hopf_values)]
json.dump([time.perf_counter() - started, found], open("auto.json", "w"))
"""

BY_JAXCHAIN = """
import json, time, warnings
import jax.numpy, llvmlite.binding, scipy.interpolate, scipy.optimize, xarray
import jaxchain as jc
cycles = jc.cycles
warnings.simplefilter("ignore")
started = time.perf_counter()
result = cycles("demo.toml", "q", {span}, depth=1, progress=False)
seconds = time.perf_counter() - started
found = zip(jc.names(result["special_kind"]).values, result["special_value"].values.tolist())
json.dump([seconds, list(found)], open("jaxchain.json", "w"))
"""


def in_double_precision(text):
    return re.sub(r"\d+\.\d*", r"\g<0>d0", str(text))


def by_auto(demo, folder):
    """Return AUTO's seconds, and the kind and the value of each bifurcation."""
    lines = [f"  {name} = u({i})" for i, name in enumerate(demo.equations, 1)]
    lines += [f"  f({i}) = {text}" for i, text in enumerate(demo.equations.values(), 1)]
    equilibrium = [f"  u({i}) = {value}" for i, value in enumerate(demo.equilibrium, 1)]
    source = FORTRAN.format(lines="\n".join(lines), at=demo.at, equilibrium="\n".join(equilibrium))
    source += "".join(f"subroutine {name}\nend subroutine\n" for name in UNUSED_ROUTINES)
    (folder / "demo.f90").write_text(in_double_precision(source))

    low, high = demo.span
    step = demo.longest_step / 10
    constants = {
        **{"NDIM": len(demo.equations), "IPS": 1, "ICP": [1], "NPAR": 11, "ILP": 1, "ISP": 2},
        **{"NTST": demo.intervals, "NCOL": 4, "NMX": 600, "NPR": 600, "MXBF": 5, "IID": 0},
        **{"EPSL": 1e-7, "EPSU": 1e-7, "EPSS": 1e-5, "THL": {11: 0}},
        **{"DS": -step if demo.at == high else step, "DSMIN": 1e-5, "DSMAX": demo.longest_step},
        "UZSTOP": {1: [min(low, demo.at) - 1e-9, high + 1e-9]},
    }
    stops = {1: [low, high], 11: demo.longest_period}
    kinds = ["LP", "PD", "TR", "BP"] + ["UZ"] * demo.is_homoclinic
    fields = {"constants": constants, "step": step, "stops": stops, "kinds": kinds}
    (folder / "demo.auto").write_text(BY_AUTO.format(n=len(demo.equations), **fields, **vars(demo)))
    system_path = os.environ | {"PATH": "/usr/bin:/bin"}  # AUTO runs in the system's own Python.
    subprocess.run(
        ["auto-07p", "demo.auto"], cwd=folder, env=system_path, check=True, capture_output=True
    )
    seconds, found = json.loads((folder / "auto.json").read_text())
    return seconds, [(KINDS[kind], value) for kind, value in found if low < value < high]


def by_jaxchain(demo, folder):
    """Return the same for jaxchain."""
    lines = [f"positive = {str(demo.positive).lower()}", "[states]"]
    lines += [f"{name} = {value}" for name, value in zip(demo.equations, demo.start, strict=True)]
    lines += ["[parameters]", f"q = {sum(demo.span) / 2}", "[equations]"]
    lines += [f'{name} = "{text}"' for name, text in demo.equations.items()]
    (folder / "demo.toml").write_text("\n".join(lines))
    empty_cache = os.environ | {"JAXCHAIN_CACHE": str(folder / "cache")}
    program = BY_JAXCHAIN.format(span=demo.span)
    subprocess.run([sys.executable, "-c", program], cwd=folder, env=empty_cache, check=True)
    return json.loads((folder / "jaxchain.json").read_text())


def measure(demo, rounds):
    """Return the cells of a demo's row, and AUTO's bifurcations that jaxchain does not confirm."""
    times = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            auto_seconds, theirs = by_auto(demo, Path(folder))
            own_seconds, ours = by_jaxchain(demo, Path(folder))
        times.append((auto_seconds, own_seconds, own_seconds / auto_seconds))
    misses = {
        (kind, float(f"{value:.7g}")): min(
            (abs(own / value - 1) for its_kind, own in ours if its_kind == kind), default=1
        )
        for kind, value in theirs
    }
    agreeing = [miss for miss in misses.values() if miss < AGREEMENT]
    cells = [f"{len(agreeing)} of {len(misses)}", f"{max(agreeing, default=0):.0e}", f"{len(ours)}"]
    cells += [f"{statistics.median(column):.2g}" for column in zip(*times, strict=True)]
    return cells, {point: miss for point, miss in misses.items() if miss >= AGREEMENT}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(DEMOS)}")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    columns = ["demo", "AUTO's points that agree", "greatest difference", "jaxchain's points"]
    columns += ["AUTO, s", "jaxchain, s", "its time over AUTO's"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name in options.names or DEMOS:
        cells, others = measure(DEMOS[name], options.rounds)
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
        for (kind, value), miss in others.items():
            print(f"{name}: AUTO's {kind} at {value} differs by {miss:.0e}", file=sys.stderr)


if __name__ == "__main__":
    main()
