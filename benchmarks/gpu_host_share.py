"""How much of a job's time the host would still need if a GPU's work took no time at all.

No GPU is needed, and none is timed. Each job runs once on the tests' emulated GPU, which records
every copy to the host. Then it runs on a driver that does nothing but hand those copies back. The
*host's share* is the time of that replay over the time of the same job on the CPU's kernels, both
warm and on the same cores. No GPU can make the job quicker than one over that share.

The share includes the CPU's work on thin tails. It also includes handing the copies back, which a
GPU would do by itself, and so errs on the high side.

The *serial steps* are the longest chain of steps that the GPU must take one after another.
"""

import argparse
import contextlib
import ctypes
import itertools
import statistics
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np

import jaxchain as jc
from jaxchain._engines.fused.cuda import kernel
from jaxchain._runner import chunks, dispatch

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import emulated_gpu

FREE_BYTES = 16 << 30  # as on a common card
LONGEST_LAUNCH = 1024
"""In iterations. A real launch is sized by its time, which would differ between the two runs."""


def grid(size, scale, **ranges):
    """Return `vary` for a grid with `size` values along each name, or a share of its members."""
    count = round(size * scale ** (1 / len(ranges)))
    return {name: np.linspace(*ends, count) for name, ends in ranges.items()}


def scan(size, scale, **keywords):
    return jc.scan("fear_chain", vary=grid(size, scale, w1=(0.01, 1)), **keywords)


def scan_with_a_checkpoint(scale, **keywords):
    with tempfile.TemporaryDirectory() as folder:
        return scan(4000, scale, checkpoint=Path(folder, "checkpoint"), **keywords)


def chart(scale, **keywords):
    vary = grid(256, scale, w1=(0.01, 1), w5=(0.01, 1))
    return jc.lyapunov("fear_chain", vary=vary, exponents=1, **keywords)


def basin_map(scale, **keywords):
    vary = grid(2048, scale, x=(0.01, 1), y=(0.01, 1))
    return jc.basins("competing_prey_bistable", vary=vary, resilience=False, **keywords)


def lorenz(size, samples, scale, **keywords):
    return jc.simulate("lorenz", 1, samples, vary=grid(size, scale, rho=(0, 21)), **keywords)


JOBS = {
    "scan of 65,536 values": lambda scale, **keywords: scan(65_536, scale, **keywords),
    "chart of 256×256": chart,
    "basins, 2048×2048": basin_map,
    "Lorenz, 2²⁰ final states": lambda scale, **keywords: lorenz(1 << 20, None, scale, **keywords),
    "Lorenz, 2¹⁸ × 100 samples": lambda scale, **keywords: lorenz(1 << 18, 100, scale, **keywords),
    "scan of 4,000 values": lambda scale, **keywords: scan(4000, scale, **keywords),
    "the same with a checkpoint": scan_with_a_checkpoint,
}


class Tape:
    """What the GPU did for one chunk, or for the job's own thread. Chunks run in any order."""

    def __init__(self):
        self.copies = []
        self.iterations = 0
        self.worker = 0
        self.stages = []
        """For each set of chunks that ran from this one, their tapes by number."""

    def rewind(self):
        self.next_copy = iter(self.copies)
        self.stage_numbers = itertools.count()

    def serial_steps(self):
        """Return its own iterations, and those of the busiest worker in each stage."""
        steps = self.iterations
        for tapes in self.stages:
            by_worker = Counter()
            for tape in tapes.values():
                by_worker[tape.worker] += tape.serial_steps()
            steps += max(by_worker.values(), default=0)
        return steps


class TapedDriver(emulated_gpu.Driver):
    """The emulated driver, which first records and then replays."""

    def __init__(self):
        super().__init__()
        self.free_bytes = FREE_BYTES
        self.is_replaying = False
        self.current = threading.local()
        self.plain_on_threads = chunks.on_threads

    def begin(self, tape):
        tape.rewind()
        self.current.tape = tape

    def on_threads(self, task, items, threads, report):
        """Stand in for the package's function of this name, and give each chunk a tape."""
        parent = self.current.tape
        number = next(parent.stage_numbers)
        if number == len(parent.stages):
            parent.stages.append({})

        def with_tape(numbered, worker):
            tape = parent.stages[number].setdefault(numbered[0], Tape())
            if not self.is_replaying:
                tape.worker = worker.number
            self.begin(tape)
            task(numbered[1], worker)

        self.plain_on_threads(with_tape, enumerate(items), threads, report)

    def execute(self, *arguments):
        if launch := super().execute(*arguments):
            self.current.tape.iterations += launch.iterations

    def deliver(self, destination, source, size):
        super().deliver(destination, source, size)
        self.current.tape.copies.append(ctypes.string_at(source, size))

    def cuMemcpyDtoHAsync(self, destination, source, size, stream):
        if not self.is_replaying:
            return super().cuMemcpyDtoHAsync(destination, source, size, stream)
        recorded = next(self.current.tape.next_copy)
        assert len(recorded) == size, "the replay has left the recorded run"
        ctypes.memmove(destination, recorded, size)
        return (emulated_gpu.OK,)

    def cuMemcpyHtoDAsync(self, *arguments):
        return (emulated_gpu.OK,) if self.is_replaying else super().cuMemcpyHtoDAsync(*arguments)

    def cuLaunchKernel(self, *arguments):
        return (emulated_gpu.OK,) if self.is_replaying else super().cuLaunchKernel(*arguments)

    def allocate(self, allocations, size):
        """In a replay, memory costs nothing until the host writes to it."""
        if not self.is_replaying:
            return super().allocate(allocations, size)
        block = np.empty(size + emulated_gpu.GUARD_BYTES, np.uint8)
        block[size:] = emulated_gpu.RUBBISH
        allocations[block.ctypes.data] = emulated_gpu.Allocation(self.context, block)
        return emulated_gpu.OK, block.ctypes.data


@contextlib.contextmanager
def taped_driver():
    """Install the driver. Its checks count as passed, as they would be after a first run."""
    driver = TapedDriver()
    with (
        emulated_gpu.installed(driver),
        mock.patch.object(chunks, "on_threads", driver.on_threads),
        mock.patch.object(dispatch, "on_threads", driver.on_threads),
        mock.patch.object(kernel, "next_budget", lambda last, _: min(4 * last, LONGEST_LAUNCH)),
        mock.patch.object(kernel.GpuCode, "_check", lambda *arguments: b"passed"),
        mock.patch("jaxchain._engines.self_check.mismatch", lambda *arguments: None),
    ):
        yield driver


def seconds_of(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def measure(job, scale, rounds):
    """Return the cells of a job's row."""
    job(scale / 64, devices="cpu", progress=False)  # which compiles
    with taped_driver() as driver:
        tape = Tape()

        def run(devices):
            driver.begin(tape if devices == "gpu" else Tape())
            return job(scale, devices=devices, progress=False)

        recorded = run("gpu")
        launches = driver.calls.count("cuLaunchKernel")
        driver.is_replaying = True
        assert run("gpu").identical(recorded)
        del recorded
        shares = [
            seconds_of(lambda: run("gpu")) / seconds_of(lambda: run("cpu")) for _ in range(rounds)
        ]
    return [
        f"{statistics.median(shares):.0%} ({min(shares):.0%}–{max(shares):.0%})",
        f"{driver.sent / 1e6:,.0f}",
        f"{driver.received / 1e6:,.0f}",
        f"{len(driver.launches):,}",
        f"{launches - len(driver.launches):,}",
        f"{tape.serial_steps():,}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="run only the jobs whose names contain these")
    parser.add_argument("--scale", type=float, default=1, help="the share of each job's members")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxchainWarning)
    columns = ["job", "host's share (range)", "MB sent", "MB received", "launches"]
    columns += ["launches that copy", "serial steps"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name, job in JOBS.items():
        if not options.names or any(wanted in name for wanted in options.names):
            cells = measure(job, options.scale, options.rounds)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
