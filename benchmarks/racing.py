"""Timing contenders against each other on a noisy machine."""

import os
import platform
import time

import numpy as np

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def seconds(run, members):
    started = time.perf_counter()
    run(members)
    return time.perf_counter() - started


def race(contenders, members, error, rounds, sampled=()):
    """`contenders` maps names to a tolerance and a function of `members`. They take turns; the first is the unit.

    The `sampled` ones are slow and take one member at a time, so they are timed on every 32nd member.
    """
    shares = [(run, members[:: 32 if name in sampled else 1]) for name, (_, run) in contenders.items()]
    times = np.array([[seconds(run, some) / len(some) for run, some in shares] for _ in range(rounds + 1)])[1:]
    print(f"{platform.machine()}, {THREADS} threads\n")
    print("| contender | tolerance | median error | µs per member | time over fused (range) |\n|---|---|---|---|---|")
    for (name, (tolerance, run)), own in zip(contenders.items(), times.T, strict=True):
        ratios = own / times[:, 0]
        spread = f"{np.median(ratios):.2f} ({ratios.min():.2f}–{ratios.max():.2f})"
        print(f"| {name} | {tolerance:.1e} | {error(run):.1e} | {np.median(own) * 1e6:,.1f} | {spread} |")
