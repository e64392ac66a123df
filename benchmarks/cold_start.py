"""The README's pictures from a cold start: wall time and peak memory, beside the time to import the libraries."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time

SCAN = "scan fear_chain --vary w1=0.01:1:4000 -o w1.nc --plot w1.png"
CHART = "lyapunov fear_chain --vary w1=0.01:1:256 --vary w5=0.01:1:256 -o chart.nc --plot chart.png"
MAP = "basins competing_prey_bistable --vary x=0.001:1:{0} --vary y=0.001:1:{0} -o basins.nc --plot basins.png"
BRANCHES = "branches harvested_chain b=5:60"
LIBRARIES = "jax, diffrax, llvmlite.binding, xarray, h5netcdf, h5py, matplotlib.figure"
COMMANDS = {  # arguments, and how many times to run them
    "importing the libraries alone": (["-c", f"import {LIBRARIES}"], 5),
    "the diagram": (["-m", "jaxchain", *SCAN.split()], 5),
    "the basin map": (["-m", "jaxchain", *MAP.format(1024).split()], 3),
    "`branches` of a food chain": (["-m", "jaxchain", *BRANCHES.split()], 3),
    "the chart, full spectra": (["-m", "jaxchain", *CHART.split()], 1),
    "the chart, `--exponents 1`": (["-m", "jaxchain", *CHART.split(), "--exponents", "1"], 1),
}


def measure(arguments, folder):
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.PIPE, text=True)
    undecided = re.search(r"undecided: ([\d,]+)", process.stdout.read())
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(arguments)} failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - started, megabytes, undecided[1] if undecided else ""


def main():
    """An argument names a folder in which to keep the results."""
    runs = {name: [] for name in COMMANDS}
    with tempfile.TemporaryDirectory() as scratch:
        for turn in range(5):
            for name, (arguments, times) in COMMANDS.items():
                if turn < times:
                    runs[name].append(measure(arguments, sys.argv[1] if sys.argv[1:] else scratch))
    print("| command | seconds, median (range) | peak MB | undecided |\n|---|---|---|---|")
    for name, measured in runs.items():
        seconds, megabytes, undecided = zip(*measured, strict=True)
        spread = f" ({min(seconds):.1f}–{max(seconds):.1f})" if len(seconds) > 1 else ""
        print(f"| {name} | {statistics.median(seconds):.1f}{spread} | {max(megabytes):.0f} | {undecided[0]} |")


if __name__ == "__main__":
    main()
