"""Where one thread's time goes, and how near each kernel is to the core's arithmetic limit.

The limit is the time of a multiply-add in a kernel that does nothing else, measured just before
each run. Comparisons and choices count as operations. Loads and stores do not, nor do the side
steps that locate peaks, nor the branches that most steps skip.
"""

import collections
import time
import warnings
from unittest import mock

import numpy as np

import jaxchain as jc
from jaxchain._engines.fused.branches import find_branches
from jaxchain._engines.fused.cpu_kernel import CpuKernel
from jaxchain._engines.fused.graph import F64, needed_by
from jaxchain._engines.fused.lowering import lower
from jaxchain._engines.fused.optimise import optimised, varying
from jaxchain._engines.fused.stage_loop import inside_stages
from jaxchain._engines.fused.target import host
from jaxchain._program.base import Batch, Program, spec

# The kernel that measures the limit runs several independent chains, which hides their latency.
CHAINS = 6
CHAIN_LENGTH = 200
ITERATIONS = 40_000
MEMBERS = 32

ROUNDS = 5
UNCOUNTED = ("input", "stage", "part", "neg", "bitcast", "load", "stages", "seldom")
KERNEL_NAMES = {  # by the program's observer
    None: "plain steps",
    "oscillations": "transient",
    "events": "peaks and tangents",
    "returns": "returns and tangents",
    "capture": "capture",
    "rough capture": "rough capture, in float32",
}


def multiply_adds(state, given, tables):
    x = state["x"]
    for _ in range(CHAIN_LENGTH):
        x = x * given["a"] + given["a"]
    return {"x": x, "count": state["count"] + 1}, state["count"] >= ITERATIONS, {}


def limit_meter():
    """Return a function that measures the nanoseconds for one operation on one member."""
    state = {"x": spec(F64, CHAINS), "count": spec(np.int32)}
    program = Program(None, multiply_adds, state, {"a": spec(F64)})
    kernel = CpuKernel(program, host(), F64)

    def measure():
        started = time.perf_counter()
        list(kernel.run(Batch.allocate(program, MEMBERS), np.arange(MEMBERS), 0))
        seconds = time.perf_counter() - started
        return 1e9 * seconds / (MEMBERS * CHAINS * CHAIN_LENGTH * ITERATIONS)

    return measure


def operations_in_a_step(program):
    """Count a program's operations. Those in the loop over stages count once for each stage."""
    body = optimised(lower(program), host())
    nodes = needed_by(body.results())
    in_stage_loop = inside_stages(nodes)
    branches = find_branches(body, nodes)
    in_every_step = varying(nodes) - {node.index for each in branches for node in each.nodes}
    stages = 0
    count = 0
    for loop in (node for node in nodes if node.op == "stages"):
        tableau = loop.value[0]
        n_states = (len(loop.args) - 2) // 4
        stages = len(tableau.times)
        n_weights = sum(map(np.count_nonzero, (*tableau.weights, tableau.error)))
        count = n_states * (stages + n_weights)
    for node in nodes:
        if node.index in in_every_step and node.op not in UNCOUNTED:
            count += stages if node.index in in_stage_loop else 1
    return count


def profile(call):
    """Return the call's seconds, and the program, seconds and steps of each kernel with steps."""
    seconds_and_steps = collections.defaultdict(lambda: np.zeros(2))
    programs = {}
    untimed_run = CpuKernel.run

    def timed_run(kernel, batch, members, worker):
        steps = batch.state.get("steps", np.zeros(1))
        steps_before = steps.sum()
        started = time.perf_counter()
        yield from untimed_run(kernel, batch, members, worker)
        if "steps" in batch.state:
            key = kernel._program.key
            programs[key] = kernel._program
            seconds_and_steps[key] += time.perf_counter() - started, steps.sum() - steps_before

    with mock.patch.object(CpuKernel, "run", timed_run):
        started = time.perf_counter()
        call()
    whole_seconds = time.perf_counter() - started
    return whole_seconds, [(programs[key], *totals) for key, totals in seconds_and_steps.items()]


def profiled_calls():
    """Return the calls by name. Their tolerances are about those that meet the suite's errors."""
    one_thread = {"threads": 1, "progress": False}
    b1 = {"b1": np.linspace(2.2, 3.2, 16_384)}
    fear = np.linspace(0.01, 1, 4096)
    plane = {"w1": fear[::64], "w5": fear[::64]}
    starts = dict.fromkeys("xy", fear[::8])
    return {
        "Hastings–Powell, Taylor": lambda: jc.simulate(
            "hastings_powell", 500, vary=b1, solver="Taylor", **one_thread
        ),
        "Hastings–Powell, Dopri8": lambda: jc.simulate(
            "hastings_powell", 500, vary=b1, solver="Dopri8", **one_thread
        ),
        "diagram": lambda: jc.scan(
            "fear_chain", 3000, 2000, vary={"w1": fear}, rtol=3e-6, max_peaks=128, **one_thread
        ),
        "full spectra": lambda: jc.lyapunov(
            "fear_chain", 1000, 4000, vary=plane, rtol=2e-5, **one_thread
        ),
        "basins": lambda: jc.basins(
            "competing_prey_bistable", vary=starts, resilience=False, **one_thread
        ),
    }


def main():
    warnings.simplefilter("ignore", jc.JaxchainWarning)
    measure_limit = limit_meter()
    print(
        "| run | kernel | share of the time | operations in a step | ns for a step "
        "| share of the limit |"
    )
    print("|---" * 6 + "|")
    for name, call in profiled_calls().items():
        call()  # this compiles
        limits = []
        profiles = []
        for _ in range(ROUNDS):
            limits.append(measure_limit())
            profiles.append(profile(call))
        limit = min(limits)
        whole_seconds, kernels = min(profiles, key=lambda measured: measured[0])
        for program, seconds, steps in kernels:
            observer = program.key[3 if program.key[0] == "trajectory" else 0]
            kind = KERNEL_NAMES[observer[0] if isinstance(observer, tuple) else observer]
            operations = operations_in_a_step(program)
            step_ns = 1e9 * seconds / steps
            # A vector holds twice as many numbers in float32.
            its_limit = limit * program.state["y"].dtype.itemsize / F64.itemsize
            print(
                f"| {name} | {kind} | {seconds / whole_seconds:.0%} | {operations:,} "
                f"| {step_ns:.0f} | {operations * its_limit / step_ns:.0%} |"
            )
            name = ""  # only a run's first row has its name
    print(f"\nThe limit is {limit:.3f} ns for one operation on one member.")


if __name__ == "__main__":
    main()
