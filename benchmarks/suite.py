"""Run the workloads, and write their table into docs/performance.md.

Names choose some, and write nothing.
"""

# Each process of SciPy's pool imports this module again. So jaxchain and the workloads are
# imported inside the functions that need them.

import argparse
import re
import sys
import warnings
from pathlib import Path

import numpy as np

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
HEADER = [
    "| workload | error | jaxchain, µs a member | peer | its time over jaxchain's (range) |",
    "|---" * 5 + "|",
]


def spread(values):
    return f"{np.median(values):.3g} ({min(values):.3g}–{max(values):.3g})"


def row(*cells):
    return f"| {' | '.join(cells)} |"


def race_rows(title, workload, rounds, extra_peer=None):
    """Run a race, and yield a row for each of the two best peers and for the `extra_peer`."""
    from jaxchain._bench.race import race, time_ratios

    entrants = race(
        workload.contenders,
        workload.error_of,
        workload.goal,
        workload.problem.members,
        workload.problem.ensemble.size,
        rounds=rounds,
        budget=2.0,
        tell=lambda text: None,
    )
    own = entrants[0]
    for entrant in entrants:
        print(
            f"  {entrant.contender.name} ({entrant.setup.label}): "
            f"tolerance {entrant.tolerance:.1e}, error {entrant.error:.1e}, "
            f"{microseconds(entrant):,.2f} µs on {entrant.n_members:,} members, "
            f"{spread(time_ratios(entrant, own))}, compiles in {entrant.compile_seconds:.1f} s",
            file=sys.stderr,
        )
    if workload.check:
        print("  " + workload.check(entrants), file=sys.stderr)
    if own.error > workload.goal:
        raise SystemExit(f"jaxchain does not reach the error of {title}")

    peers = [each for each in entrants if each.contender.is_peer and each.error <= workload.goal]
    peers.sort(key=lambda peer: np.median(time_ratios(peer, own)))
    error = f"{workload.goal:g}" if own.error else "no wrong label"
    first_cells = [title, error, f"{microseconds(own):,.4g}"]
    for rank, peer in enumerate(peers):
        if rank < 2 or peer.contender.name == extra_peer:
            name = f"{peer.contender.name} ({peer.setup.label})"
            yield row(*first_cells, name, spread(time_ratios(peer, own)))
            first_cells = [""] * 3


def microseconds(entrant):
    """Return the median time for one member."""
    return np.median(entrant.seconds_per_member) * 1e6


def write_table(table):
    """Replace the table of workloads in the manual."""
    text = PAGE.read_text(encoding="utf-8")
    old_table = r"\| workload \|.*?\n(?=\n)"
    text = re.sub(old_table, lambda _: table + "\n", text, count=1, flags=re.DOTALL)
    PAGE.write_text(text, "utf-8")


def main():
    import basin_map
    import diagram
    import final_states
    import mixed_basins
    import spectra
    import stiff
    import uneven

    from jaxchain._bench.peers.with_scipy import process_pool
    from jaxchain._engines.cores import usable_cores

    workloads = {  # each has a title, and perhaps a peer to show besides the two best
        final_states.hastings_powell: ("Hastings–Powell, 16,384 final states", "diffrax, plain"),
        final_states.lorenz: ("Lorenz, 2²⁰ final states", None),
        final_states.seasons: ("forced, with sin, exp and a power", None),
        final_states.food_web: ("a web of 16 species", None),
        stiff.robertson: ("Robertson, 4,096 final states", "a loop over odeint"),
        stiff.hires: ("HIRES, 4,096 final states", "a loop over odeint"),
        stiff.oregonator: ("Oregonator, 4,096 final states", "a loop over odeint"),
        diagram.diagram: ("diagram of 4,096 values", None),
        spectra.spectra: ("full spectra, 128×128", None),
        basin_map.basin_map: ("basins, 512×512", None),
        basin_map.large_basin_map: ("basins, 2048×2048", None),
        mixed_basins.duffing_basins: ("basins of Duffing, 512×512", None),
        mixed_basins.lorenz84_basins: ("basins of Lorenz-84, 512×512", None),
    }
    all_names = [*(make.__name__ for make in workloads), "uneven"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(all_names))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--quickest", action="store_true", help="leave out diffrax and SciPy, and write nothing"
    )
    options = parser.parse_args()
    names = options.names or all_names
    left_out = "diffrax|SciPy" if options.quickest else "jaxchain, diffrax"
    warnings.simplefilter("ignore")

    rows = list(HEADER)
    with process_pool(usable_cores()) as pool:
        for make, (title, extra_peer) in workloads.items():
            if make.__name__ not in names:
                continue
            print(title, file=sys.stderr)
            workload = make(pool)
            workload.contenders = [
                each for each in workload.contenders if not re.search(left_out, each.name)
            ]
            rows += race_rows(title, workload, options.rounds, extra_peer)
    if "uneven" in names:
        slowdowns, hardness = uneven.uneven(options.rounds)
        for place, ratios in slowdowns.items():
            title = f"1% of members {hardness:.0f}× as hard, {place}"
            rows.append(row(title, "", "", "time over what the steps call for", spread(ratios)))

    table = "\n".join(rows)
    print(table)
    if not options.names and not options.quickest:
        write_table(table)


if __name__ == "__main__":
    main()
