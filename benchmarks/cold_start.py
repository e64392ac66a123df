"""The README's diagram from a cold start: wall time and peak memory, beside the time to import its libraries."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

SCAN = "scan fear_chain --vary w1=0.01:1:4000 -o w1.nc --plot w1.png"
LIBRARIES = "jax, diffrax, llvmlite.binding, xarray, h5netcdf, h5py, matplotlib.figure"
COMMANDS = {
    "the scan, saved and drawn": ["-m", "jaxchain", *SCAN.split()],
    "importing its libraries alone": ["-c", f"import {LIBRARIES}"],
}


def measure(arguments, folder):
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(arguments)} failed")
    return time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main():
    runs = {name: [] for name in COMMANDS}
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(5):
            for name, arguments in COMMANDS.items():
                runs[name].append(measure(arguments, folder))
    print("| command | seconds, median (range) | peak MB |\n|---|---|---|")
    for name, measured in runs.items():
        seconds, megabytes = zip(*measured, strict=True)
        spread = f"{statistics.median(seconds):.1f} ({min(seconds):.1f}–{max(seconds):.1f})"
        print(f"| {name} | {spread} | {max(megabytes):.0f} |")


if __name__ == "__main__":
    main()
