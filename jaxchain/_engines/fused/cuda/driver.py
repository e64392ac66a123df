"""The calls of NVIDIA's driver that find GPUs, and that load and launch a kernel."""

import ctypes
import functools
import importlib
import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base import DeviceError, DeviceMemoryError

_BINDINGS = "cuda.bindings.driver"
_LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"

_CUDA_ERROR_OUT_OF_MEMORY = 2

_WARP = 32
"""The threads that a GPU runs in lockstep. A block is a whole number of warps."""

_MOST_THREADS_PER_BLOCK = 256
"""A block keeps its registers until its slowest member ends, so a larger one would waste more."""

_LOG_BYTES = 4096  # enough for the first errors of the driver's compiler
_NAME_BYTES = 256  # enough for the name of any card

_MINORS_PER_MAJOR = 10
"""A compute capability is written as one number, as in an architecture's name: 8.6 is 86."""


class LoadedKernel(NamedTuple):
    """A kernel on one device, with the launch that would keep most of that device busy."""

    function: Any
    least_blocks: int
    threads_per_block: int

    def block_size(self, threads: int) -> int:
        """Return the size of the blocks for a launch. Few threads are spread over small blocks."""
        warps = math.ceil(threads / (self.least_blocks * _WARP))
        return min(warps * _WARP, self.threads_per_block)


class Gpu:
    """One device, reached through its primary context, which JAX shares.

    A context takes some of the device's memory, so it is made only when the device is first used.

    Attributes:
        capability: Its compute capability.
        name: The name of the card.
        description: Its name and its driver's version of CUDA, which all processes see alike.
    """

    def __init__(self, ordinal: int) -> None:
        _call("cuInit", 0)
        self._device = _call("cuDeviceGet", ordinal)
        self.ordinal = ordinal
        self.capability = self._read_capability()
        self.name = _text(_call("cuDeviceGetName", _NAME_BYTES, self._device))
        self.description = f"{self.name}, CUDA {_call('cuDriverGetVersion')}"

    def call(self, name: str, *arguments: Any) -> Any:
        """Call the driver for this device. A thread has one current context, and gets it back."""
        _call("cuCtxPushCurrent", self._context)
        try:
            return _call(name, *arguments)
        finally:
            _bindings().cuCtxPopCurrent()

    def free_bytes(self) -> int:
        free, _total = self.call("cuMemGetInfo")
        return free

    def load_kernel(self, ptx: str) -> LoadedKernel:
        """Return the function `kernel` of some PTX. It stays loaded as long as the context does."""
        function = self.call("cuModuleGetFunction", self._compile(ptx), b"kernel")
        no_shared_memory = (None, 0)  # neither by a function of the block's size, nor a fixed size
        least_blocks, threads_per_block = self.call(
            "cuOccupancyMaxPotentialBlockSize", function, *no_shared_memory, _MOST_THREADS_PER_BLOCK
        )
        return LoadedKernel(function, least_blocks, threads_per_block)

    def launch(
        self, kernel: LoadedKernel, threads: int, arguments: Sequence[int], stream: Any
    ) -> None:
        """Add a launch on at least `threads` threads to a stream. Each argument has 64 bits."""
        # The driver takes an array of pointers, one to each argument, and reads them at once.
        values = np.array(arguments, np.uint64)
        pointers = values.ctypes.data + values.itemsize * np.arange(len(values), dtype=np.uint64)
        block_size = kernel.block_size(threads)
        grid_shape = (math.ceil(threads / block_size), 1, 1)
        block_shape = (block_size, 1, 1)
        self.call(
            "cuLaunchKernel",
            kernel.function,
            *grid_shape,
            *block_shape,
            0,  # bytes of shared memory
            stream,
            pointers.ctypes.data,
            0,  # no extra options
        )

    @functools.cached_property
    def _context(self) -> Any:
        return _call("cuDevicePrimaryCtxRetain", self._device)

    def _compile(self, ptx: str) -> Any:
        """Have the driver compile PTX, and return the module. An error quotes the driver's log."""
        log = bytearray(_LOG_BYTES)
        option = _bindings().CUjit_option
        names = [option.CU_JIT_ERROR_LOG_BUFFER, option.CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES]
        image = ptx.encode() + b"\0"
        try:
            return self.call("cuModuleLoadDataEx", image, len(names), names, [log, len(log)])
        except DeviceError as error:
            if complaint := _text(log):
                raise DeviceError(f"{error}, and the driver's log says: {complaint}") from None
            raise

    def _read_capability(self) -> int:
        """Return the device's compute capability as one number."""
        attributes = _bindings().CUdevice_attribute
        major_key = attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR
        minor_key = attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR
        major = _call("cuDeviceGetAttribute", major_key, self._device)
        minor = _call("cuDeviceGetAttribute", minor_key, self._device)
        return _MINORS_PER_MAJOR * major + minor


@functools.cache
def open_gpu(ordinal: int) -> Gpu:
    """Return the one `Gpu` that this process has for the driver's device number `ordinal`."""
    return Gpu(ordinal)


@functools.cache
def has_driver() -> bool:
    """Return whether NVIDIA's driver is installed. This is quick, and starts nothing."""
    try:
        ctypes.CDLL(_LIBRARY)
    except OSError:
        return False
    return True


def count_gpus() -> int:
    """Return the number of GPUs that the driver offers this process.

    Raises:
        DeviceError: If it offers none, with the reason.
    """
    if not has_driver():
        raise DeviceError("NVIDIA's driver is not installed")
    _call("cuInit", 0)
    count = _call("cuDeviceGetCount")
    if not count:
        raise DeviceError("NVIDIA's driver finds no GPU")
    return count


def _bindings() -> Any:
    try:
        return sys.modules.get(_BINDINGS) or importlib.import_module(_BINDINGS)
    except ImportError:
        raise DeviceError(
            "NVIDIA's Python bindings are missing: "
            "install jaxchain with the extra 'cuda13' or 'cuda12'"
        ) from None


def _call(name: str, *arguments: Any) -> Any:
    """Call a binding, raise an error for a bad status, and return its result or results."""
    try:
        status, *results = getattr(_bindings(), name)(*arguments)
    except RuntimeError as error:
        # The bindings raise this when the driver's library cannot be loaded.
        raise DeviceError(f"{name} failed: {str(error).splitlines()[0]}") from error
    if int(status) == _CUDA_ERROR_OUT_OF_MEMORY:
        raise DeviceMemoryError(f"{name} found the GPU out of memory")
    if int(status):
        raise DeviceError(f"{name} failed with {getattr(status, 'name', status)}")
    return results[0] if len(results) == 1 else results


def _text(buffer: bytes | bytearray) -> str:
    """Return a string that the driver has written into a buffer, as one line."""
    return " ".join(buffer.partition(b"\0")[0].decode(errors="replace").split())
