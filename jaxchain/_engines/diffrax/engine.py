"""A program under `vmap`, run in blocks of members that are refilled between bursts.

Under `vmap`, a block takes as long as its slowest member. So a burst ends after a budget of
iterations, and members from the queue then take the places of those that are done.
"""

import contextlib
import functools
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._program.base import Batch, Program, Values
from ..._program.rosenbrock import RosenbrockStepper
from ..._program.stepper import Stepper
from ..._tracing import own_settings
from ..base import (
    BURST_SECONDS,
    MAX_BUDGET,
    MAX_BUDGET_GROWTH,
    ChunkLimits,
    Kernel,
    KernelCache,
    describe_devices,
)
from ..solvers import RODAS, Solver


class _Widths(NamedTuple):
    """The numbers of members in a block. Each width is compiled apart, so there are only two."""

    narrow: int
    """For a small batch, or for the stragglers of a large one."""
    wide: int
    """For throughput."""


_CPU_WIDTHS = _Widths(narrow=16, wide=128)
_ACCELERATOR_WIDTHS = _Widths(narrow=256, wide=16_384)

_MAX_NARROW_BLOCKS = 4
"""Members that fill no more than this many narrow blocks count as few."""

_COMPILE_SECONDS = 1.0
"""About what compiling a narrow block costs. Stragglers move to one once they have cost as much."""

_FIRST_BUDGET = 256
"""The iterations of the first burst. Later budgets adapt, so that a burst takes `BURST_SECONDS`."""

_MIN_BUDGET = 16
"""With fewer iterations, a burst would mostly copy its block to the device and back."""

_MIN_BUDGET_GROWTH = 0.5
"""The budget is at most halved at once, because a burst that had to compile seems very slow."""

# These nearly halve XLA's time to compile a program for a CPU, and cost no speed.
_CPU_COMPILER_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}

_JITTED_BURSTS = KernelCache()


class DiffraxEngine:
    """The `Engine` that leaves the steps to diffrax, and the compiling to XLA."""

    name = "diffrax"
    shares_batches = False

    def __init__(self, solver: Solver, devices: list[Any], threads: int) -> None:
        self.stepper = _stepper_for(solver)
        self._devices = devices
        self._is_on_cpu = devices[0].platform == "cpu"
        self.workers = max(threads, len(devices)) if self._is_on_cpu else len(devices)
        self.device = describe_devices(devices)

    def limits(self) -> ChunkLimits:
        """Return limits for the device with the least memory. A CPU reports none."""
        statistics = [device.memory_stats() or {} for device in self._devices]
        least_bytes = min(stats.get("bytes_limit", 0) for stats in statistics)
        return ChunkLimits.of_accelerator(least_bytes) if least_bytes else ChunkLimits()

    def compile(self, program: Program) -> Kernel:
        """Return the kernel of `program`. XLA compiles it when a block of some width first runs."""
        options = _accepted_cpu_options() if self._is_on_cpu else {}

        def jit_burst() -> Any:
            return jax.jit(functools.partial(burst, program), compiler_options=options)

        jitted_burst = _JITTED_BURSTS.get((program.key, bool(options)), jit_burst)
        return _BlockKernel(jitted_burst, self._devices)


def _stepper_for(solver: Solver) -> Stepper:
    if solver == Solver(RODAS):
        return RosenbrockStepper()
    from .stepper import DiffraxStepper  # which imports diffrax, and that is slow

    return DiffraxStepper(solver)


@functools.cache
def _accepted_cpu_options() -> dict[str, Any]:
    """Return those of `_CPU_COMPILER_OPTIONS` that this XLA knows, as its releases drop some."""
    accepted = {}
    for name, value in _CPU_COMPILER_OPTIONS.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            identity = jax.jit(lambda x: x, compiler_options={name: value})
            identity(jax.device_put(0, jax.devices("cpu")[0]))
            accepted[name] = value
    return accepted


class _Progress(NamedTuple):
    """How far a block has come in a burst."""

    state: Values
    outputs: Values
    done: Any
    iterations: Any


def burst(
    program: Program,
    state: Values,
    given: Values,
    tables: Values,
    outputs: Values,
    done: Any,
    budget: Any,
) -> _Progress:
    """Iterate a block until all its members are done, or `budget` times.

    A member that is `done` still takes steps, as all do under `vmap`, but they are discarded.
    """
    members = jnp.arange(len(done))

    def step_member(state: Values, given: Values, was_done: Any, readable: Values) -> Any:
        rows = {name: array.reshape(len(array), -1) for name, array in readable.items()}
        stepped, is_done, writes = program.step(state, given, tables | rows)
        kept = {name: jnp.where(was_done, old, stepped[name]) for name, old in state.items()}
        return kept, is_done, writes

    def step_block(before: _Progress) -> _Progress:
        """Take one iteration for every member, and store what each writes."""
        readable = {name: before.outputs[name] for name in program.readable}
        state, is_done, writes = jax.vmap(step_member)(before.state, given, before.done, readable)
        outputs = {}
        for name, (when, row, values) in writes.items():
            output = before.outputs[name]
            # A write that is not wanted goes to the row past the end, where it is dropped.
            row = jnp.where(when & ~before.done & (row >= 0), row, output.shape[1])
            outputs[name] = output.at[members, row].set(values, mode="drop")
        return _Progress(state, outputs, before.done | is_done, before.iterations + 1)

    def goes_on(progress: _Progress) -> Any:
        return ~progress.done.all() & (progress.iterations < budget)

    return lax.while_loop(goes_on, step_block, _Progress(state, outputs, done, jnp.int32(0)))


class _BlockKernel:
    """The `Kernel` of the diffrax engine."""

    def __init__(self, jitted_burst: Any, devices: list[Any]) -> None:
        self._jitted_burst = jitted_burst
        self._devices = devices

    def run(self, batch: Batch, members: np.ndarray, worker: int) -> Iterator[int]:
        """Run bursts on the front of a queue of members until it is empty. See `Kernel.run`."""
        device = self._devices[worker % len(self._devices)]
        narrow, wide = _block_widths(device, batch.size)
        few = _MAX_NARROW_BLOCKS * narrow
        # A small batch starts with narrow blocks, and so never compiles a wide one.
        seconds_until_narrow = 0.0 if batch.size <= few else _COMPILE_SECONDS
        queue = np.asarray(members)
        budget = _FIRST_BUDGET
        while len(queue):
            are_few_left = len(queue) <= few
            width = narrow if are_few_left and seconds_until_narrow <= 0 else wide
            block = queue[:width]
            started = time.perf_counter()
            done, iterations = self._run_block(batch, block, width, budget, device)
            seconds = time.perf_counter() - started
            # A burst that ended early says nothing about the time that its budget takes.
            if iterations == budget:
                budget = _next_budget(budget, seconds)
                if are_few_left:
                    seconds_until_narrow -= seconds
            queue = np.concatenate([block[~done], queue[width:]])
            yield int(done.sum())

    def _run_block(
        self, batch: Batch, block: np.ndarray, width: int, budget: int, device: Any
    ) -> tuple[np.ndarray, int]:
        """Run one burst on the members `block`. Return which are done, and the iterations."""
        # A short block is filled up with copies of its members, which count as done at once.
        padded = np.resize(block, width)
        is_padding = np.arange(width) >= len(block)
        state, given, outputs = (
            {name: array[padded] for name, array in group.items()}
            for group in (batch.state, batch.given, batch.outputs)
        )
        inputs = (state, given, batch.tables, outputs, is_padding, np.int32(budget))
        with own_settings():
            result = jax.device_get(self._jitted_burst(*jax.device_put(inputs, device)))
        for name, array in result.state.items():
            batch.state[name][block] = array[: len(block)]
        for name, array in result.outputs.items():
            batch.outputs[name][block] = array[: len(block)]
        return result.done[: len(block)], int(result.iterations)


def _block_widths(device: Any, n_members: int) -> _Widths:
    """Return the widths of the blocks for a batch of `n_members` on `device`."""
    if device.platform != "cpu":
        return _ACCELERATOR_WIDTHS
    if n_members == 1:
        # A stiff model often runs alone, and a block of one is three times as quick.
        return _CPU_WIDTHS._replace(narrow=1)
    return _CPU_WIDTHS


def _next_budget(budget: int, seconds: float) -> int:
    """Return the budget for the next burst, after one of `budget` iterations took `seconds`."""
    growth = np.clip(BURST_SECONDS / seconds, _MIN_BUDGET_GROWTH, MAX_BUDGET_GROWTH)
    return int(np.clip(budget * growth, _MIN_BUDGET, MAX_BUDGET))
