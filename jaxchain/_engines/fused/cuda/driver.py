"""The few calls of NVIDIA's driver that are needed to load and launch a kernel."""

import contextlib
import functools
import importlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base import DeviceError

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

    Attributes:
        capability: Its compute capability.
        description: Its name and its driver's version of CUDA, which all processes see alike.
    """

    def __init__(self, ordinal: int) -> None:
        try:
            self._driver: Any = importlib.import_module("cuda.bindings.driver")
        except ImportError:
            raise DeviceError(
                "NVIDIA's Python bindings are missing: "
                "install jaxchain with the extra 'cuda13' or 'cuda12'"
            ) from None
        self._call("cuInit", 0)
        device = self._call("cuDeviceGet", ordinal)
        self.ordinal = ordinal
        self.capability = self._read_capability(device)
        name = _text(self._call("cuDeviceGetName", _NAME_BYTES, device))
        self.description = f"{name}, CUDA {self._call('cuDriverGetVersion')}"
        self._context = self._call("cuDevicePrimaryCtxRetain", device)

    def free_bytes(self) -> int:
        free, _total = self._call_in_context("cuMemGetInfo")
        return free

    def load_kernel(self, ptx: str) -> LoadedKernel:
        """Return the function `kernel` of some PTX. It stays loaded as long as the context does."""
        function = self._call_in_context("cuModuleGetFunction", self._compile(ptx), b"kernel")
        no_shared_memory = (None, 0)  # neither by a function of the block's size, nor a fixed size
        least_blocks, threads_per_block = self._call_in_context(
            "cuOccupancyMaxPotentialBlockSize", function, *no_shared_memory, _MOST_THREADS_PER_BLOCK
        )
        return LoadedKernel(function, least_blocks, threads_per_block)

    def _compile(self, ptx: str) -> Any:
        """Have the driver compile PTX, and return the module. An error quotes the driver's log."""
        log = bytearray(_LOG_BYTES)
        option = self._driver.CUjit_option
        names = [option.CU_JIT_ERROR_LOG_BUFFER, option.CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES]
        image = ptx.encode() + b"\0"
        try:
            return self._call_in_context(
                "cuModuleLoadDataEx", image, len(names), names, [log, len(log)]
            )
        except DeviceError as error:
            if complaint := _text(log):
                raise DeviceError(f"{error}, and the driver's log says: {complaint}") from None
            raise

    @contextlib.contextmanager
    def allocate(self, n_bytes: int) -> Iterator[int]:
        """Give the address of some device memory, and free it after the `with` block."""
        # The driver refuses a size of zero.
        pointer = self._call_in_context("cuMemAlloc", max(n_bytes, 1))
        try:
            yield int(pointer)
        finally:
            # After a fault this call fails too, and the first error is the one to report.
            with contextlib.suppress(DeviceError):
                self._call_in_context("cuMemFree", pointer)

    def upload(self, address: int, array: np.ndarray) -> None:
        if array.size:
            self._call_in_context("cuMemcpyHtoD", address, array.ctypes.data, array.nbytes)

    def download(self, array: np.ndarray, address: int) -> None:
        if array.size:
            self._call_in_context("cuMemcpyDtoH", array.ctypes.data, address, array.nbytes)

    def launch(self, kernel: LoadedKernel, threads: int, arguments: Sequence[np.generic]) -> None:
        """Run a kernel on at least `threads` threads, and wait until it has ended."""
        # The driver takes an array of pointers, one to each argument.
        values = [np.array([argument]) for argument in arguments]
        pointers = np.array([value.ctypes.data for value in values], np.uint64)
        block_size = kernel.block_size(threads)
        grid_shape = (math.ceil(threads / block_size), 1, 1)
        block_shape = (block_size, 1, 1)
        self._call_in_context(
            "cuLaunchKernel",
            kernel.function,
            *grid_shape,
            *block_shape,
            0,  # bytes of shared memory
            0,  # the default stream
            pointers.ctypes.data,
            0,  # no extra options
        )
        self._call_in_context("cuCtxSynchronize")

    def _read_capability(self, device: Any) -> int:
        """Return the device's compute capability as one number."""
        attributes = self._driver.CUdevice_attribute
        major_key = attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR
        minor_key = attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR
        major = self._call("cuDeviceGetAttribute", major_key, device)
        minor = self._call("cuDeviceGetAttribute", minor_key, device)
        return _MINORS_PER_MAJOR * major + minor

    def _call(self, name: str, *arguments: Any) -> Any:
        """Call a binding, raise an error for a bad status, and return its result or results."""
        try:
            status, *results = getattr(self._driver, name)(*arguments)
        except RuntimeError as error:
            # The bindings raise this when the driver's library cannot be loaded.
            raise DeviceError(f"{name} failed: {str(error).splitlines()[0]}") from error
        if int(status) == _CUDA_ERROR_OUT_OF_MEMORY:
            raise MemoryError("the GPU is out of memory")
        if int(status):
            raise DeviceError(f"{name} failed with {getattr(status, 'name', status)}")
        return results[0] if len(results) == 1 else results

    def _call_in_context(self, name: str, *arguments: Any) -> Any:
        """Call a binding on this device. A thread has one current context, and gets it back."""
        self._call("cuCtxPushCurrent", self._context)
        try:
            return self._call(name, *arguments)
        finally:
            self._driver.cuCtxPopCurrent()


def _text(buffer: bytes | bytearray) -> str:
    """Return a string that the driver has written into a buffer, as one line."""
    return " ".join(buffer.partition(b"\0")[0].decode(errors="replace").split())


@functools.cache
def open_gpu(ordinal: int) -> Gpu:
    """Return the one `Gpu` that this process has for the driver's device number `ordinal`."""
    return Gpu(ordinal)
