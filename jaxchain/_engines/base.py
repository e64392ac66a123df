"""What every engine offers, and the few things that the engines share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._errors import InputError
from .._program.base import Batch, Program
from .._program.stepper import Stepper

BURST_SECONDS = 0.15
"""A kernel returns to Python about this often, so that progress and Ctrl-C get their turn."""

MAX_BUDGET = 1 << 20
"""The most iterations in one burst, however quick they seem. The count must fit in an int32."""

MAX_BUDGET_GROWTH = 4
"""A burst has at most this many times the iterations of the last, whose timing may mislead."""

MEMBERS_IN_A_LAUNCH = 1 << 17
"""This many fill the largest GPU. A larger chunk would only keep the host waiting for longer."""

MAX_ACCELERATOR_BYTES = 1 << 30  # The host holds each chunk too, a few times over.
_MAX_ACCELERATOR_MEMBERS = 1 << 20
_CHUNKS_IN_FREE_MEMORY = 4  # A chunk leaves room for copies, and for the device's other users.


class Unsupported(Exception):
    """The program or solver is beyond this engine. The message is one line."""


class DeviceError(Exception):
    """A device or its driver has failed. The message is one line."""


class UnusableDevice(InputError):
    """What the user is told if a device that was asked for has failed."""


class DeviceMemoryError(DeviceError, MemoryError):
    """A device has run out of memory, which a smaller chunk may cure."""


@dataclass(frozen=True)
class ChunkLimits:
    """How large a chunk of an ensemble may be. The defaults are for a CPU.

    Larger chunks spend less time in Python. Smaller ones need less memory, and a checkpoint
    loses less when a run is stopped.
    """

    bytes: int = 80 << 20
    members: int = 32_768
    launch_bytes: int = 0
    """For a GPU, how large a launch may be. The pieces of a checkpoint, a store or a cluster are
    too small to fill a GPU, so several run in one launch. With 0, each piece runs alone."""

    @classmethod
    def of_accelerator(cls, free_bytes: int) -> "ChunkLimits":
        """Return the limits for a device with this much free memory.

        The bytes are rounded down to a power of two, so that a resumed run has the same chunks
        although the free memory differs a little.
        """
        share = max(free_bytes // _CHUNKS_IN_FREE_MEMORY, 1)
        n_bytes = min(1 << (share.bit_length() - 1), MAX_ACCELERATOR_BYTES)
        return cls(n_bytes, _MAX_ACCELERATOR_MEMBERS, launch_bytes=n_bytes)


class Kernel(Protocol):
    """A program that an engine has compiled."""

    def run(self, batch: Batch, members: np.ndarray, worker: int) -> Iterator[int]:
        """Advance these members of `batch`, in place, until each is done.

        The work goes in short bursts, and each yields the number of members that it finished.
        Several workers may call at once, each with its own batch and its own number `worker`,
        which chooses the device.
        """


class Engine(Protocol):
    """A way to run programs, with one solver and on certain devices."""

    name: str
    device: str
    """A description of the devices, which a result records."""
    workers: int
    """How many chunks can run at once."""
    shares_batches: bool
    """Whether several workers may run different members of one batch at once."""
    stepper: Stepper
    """What a trajectory program must take its steps with, to run on this engine."""

    def limits(self) -> ChunkLimits:
        """Return how large a chunk may be."""

    def compile(self, program: Program) -> Kernel:
        """Return the kernel of `program`, or raise `Unsupported`."""


class KernelCache:
    """The `size` most recently used kernels. Of threads that want the same one, one builds it."""

    def __init__(self, size: int = 64) -> None:
        self._size = size
        self._kernels: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """Return the kernel for `key`, and call `build` for it if there is none."""
        with self._lock:
            if key not in self._kernels:
                self._kernels[key] = build()
                if len(self._kernels) > self._size:
                    self._kernels.popitem(last=False)
            self._kernels.move_to_end(key)
            return self._kernels[key]


def describe_devices(devices: list[Any]) -> str:
    """Describe some JAX devices in one line, as in `cpu:0 (cpu), cpu:1 (cpu)`."""
    return ", ".join(f"{device.platform}:{device.id} ({device.device_kind})" for device in devices)
