"""Races against one peer, which gets the cheapest setting that is as accurate as we are."""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jaxchain as jc


class Duel(NamedTuple):
    """Two runs that are ready to be timed."""

    ours: Callable
    peer: Callable
    our_error: float
    peer_error: float
    setting: str
    """The peer's, in words."""
    peer_share: float = 1.0
    """The share of the members that a slow peer runs. Its time is scaled up to all of them."""


def cheapest(settings, error_at, allowed):
    """Return the first of the settings whose error is allowed, or else the last, and its error."""
    for setting in settings:
        if (error := error_at(setting)) <= allowed:
            break
    return setting, error


def seconds_of(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def print_races(workloads, description):
    """Time the workloads that the command line asks for, and print a row for each.

    A workload takes a scale. It returns the fields of a `Duel`.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help="run only the workloads whose names contain these")
    parser.add_argument("--scale", type=float, default=1, help="the share of each one's members")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxchainWarning)
    columns = ["workload", "times as fast (range)", "seconds", "error", "peer's error", "peer"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name, workload in workloads.items():
        if options.names and not any(wanted in name for wanted in options.names):
            continue
        ours, peer, our_error, peer_error, setting, share = Duel(*workload(options.scale))
        times = [(seconds_of(ours), seconds_of(peer) / share) for _ in range(options.rounds)]
        ratios = [theirs / mine for mine, theirs in times]
        cells = [name, f"{statistics.median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})"]
        cells += [f"{statistics.median(mine for mine, _ in times):.3f}"]
        cells += [f"{our_error:.1e}", f"{peer_error:.1e}", setting]
        print(f"| {' | '.join(cells)} |", flush=True)
