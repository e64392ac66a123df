"""A stand-in for NVIDIA's driver, which runs a kernel's own IR on the host, thread by thread.

It takes the arguments as the driver would, by the sizes in the PTX, and is as strict about
contexts and memory. Like a real GPU, it computes with subnormal numbers.
"""

import ctypes
import enum
import re
import threading
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from jaxchain._engines.fused.target import host

# Each allocation is followed by some bytes of a known value, which no kernel may touch.
GUARD_BYTES = 64
GUARD_VALUE = 0xA5

# The launch that fills the emulated device.
BLOCKS_AT_ONCE = 4
THREADS_PER_BLOCK = 96

# The registers from which a thread reads its block, the block's size and its place in the block.
SPECIAL_REGISTERS = ("ctaid", "ntid", "tid")


class CUresult(enum.IntEnum):
    CUDA_SUCCESS = 0
    CUDA_ERROR_INVALID_VALUE = 1
    CUDA_ERROR_OUT_OF_MEMORY = 2
    CUDA_ERROR_INVALID_PTX = 218
    CUDA_ERROR_ILLEGAL_ADDRESS = 700


OK = CUresult.CUDA_SUCCESS


class Launch(NamedTuple):
    context: str
    members: int
    block_size: int


class Allocation(NamedTuple):
    context: str
    memory: np.ndarray


class HostFunction:
    """A GPU kernel compiled for the host, with a global variable for each special register."""

    def __init__(self, ir, ptx):
        ir = ir.replace("define ptx_kernel", "define")
        for name in SPECIAL_REGISTERS:
            intrinsic = f"i32 @llvm.nvvm.read.ptx.sreg.{name}.x()"
            ir = ir.replace(f"declare {intrinsic}", f"@{name} = global i32 0")
            ir = ir.replace(f"call {intrinsic}", f"load i32, ptr @{name}")
        machine = host().machine()
        self.code = llvm.create_mcjit_compiler(host().module(ir, machine), machine)
        self.code.finalize_object()

        parameters = re.search(r"\.entry kernel\((.*?)\)", ptx, re.DOTALL)[1]
        widths = re.findall(r"\.param \.\w(\d+)", parameters)
        self.types = [getattr(ctypes, f"c_uint{width}") for width in widths]
        self.call = ctypes.CFUNCTYPE(None, *self.types)(self.code.get_function_address("kernel"))
        self.registers = {
            name: ctypes.c_int32.from_address(self.code.get_global_value_address(name))
            for name in SPECIAL_REGISTERS
        }

    def read_arguments(self, address):
        """Return the arguments, from the address of an array of pointers to them."""
        pointers = (ctypes.c_uint64 * len(self.types)).from_address(address)
        pairs = zip(self.types, pointers, strict=True)
        return [argument_type.from_address(pointer).value for argument_type, pointer in pairs]

    def run_threads(self, blocks, block_size, arguments):
        """Run every thread, from the last to the first, since a kernel may count on no order."""
        self.registers["ntid"].value = block_size
        for thread in reversed(range(blocks * block_size)):
            self.registers["ctaid"].value = thread // block_size
            self.registers["tid"].value = thread % block_size
            self.call(*arguments)


class Driver:
    """A driver of devices of compute capability 8.7, with the calls of `cuda.bindings.driver`.

    A test can read `launches` and `allocations`. It can set `free_bytes`, `largest_allocation`,
    and `failing`, which maps the name of a call to the status that it should fail with, and the
    driver's `version`.
    """

    class CUdevice_attribute(enum.IntEnum):
        CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR = 75
        CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR = 76

    class CUjit_option(enum.IntEnum):
        CU_JIT_ERROR_LOG_BUFFER = 5
        CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES = 6

    def __init__(self, sources):
        """`sources` maps each PTX to the IR that it was made from, or to that IR once compiled."""
        self.sources = sources
        self.thread_state = threading.local()
        self.lock = threading.Lock()
        self.allocations = {}
        self.launches = []
        self.failing = {}
        self.largest_allocation = 1 << 30
        self.free_bytes = 1 << 30
        self.version = 12090
        self.is_initialised = False

    def __getattribute__(self, name):
        if name.startswith("cu") and name in self.failing:
            return lambda *arguments: (self.failing[name], None)
        return object.__getattribute__(self, name)

    @property
    def context(self):
        """The calling thread's current context. Without one, this raises an error."""
        return self.thread_state.contexts[-1]

    def owns(self, address, size=0):
        """Return whether these bytes lie within one allocation of the current context."""
        for start, (context, memory) in list(self.allocations.items()):
            end = start + len(memory) - GUARD_BYTES
            if context == self.context and start <= address <= end - size:
                return True
        return False

    def cuInit(self, flags):
        self.is_initialised = flags == 0
        return (OK,)

    def cuDeviceGet(self, ordinal):
        assert self.is_initialised
        return OK, ordinal

    def cuDeviceGetAttribute(self, attribute, device):
        values = {
            self.CUdevice_attribute.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR: 8,
            self.CUdevice_attribute.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR: 7,
        }
        return OK, values[attribute]

    def cuDeviceGetName(self, length, device):
        return OK, b"Emulated GPU\0".ljust(length, b"?")

    def cuDriverGetVersion(self):
        return OK, self.version

    def cuDevicePrimaryCtxRetain(self, device):
        return OK, f"context {device}"

    def cuCtxPushCurrent(self, context):
        vars(self.thread_state).setdefault("contexts", []).append(context)
        return (OK,)

    def cuCtxPopCurrent(self):
        return OK, self.thread_state.contexts.pop()

    def cuCtxSynchronize(self):
        assert self.context
        return (OK,)

    def cuModuleLoadDataEx(self, image, count, options, values):
        assert image.endswith(b"\0")
        assert b".ftz" not in image  # Only with this would a real GPU flush subnormal numbers.
        assert count == len(options) == len(values)
        chosen = dict(zip(options, values, strict=True))
        log = chosen[self.CUjit_option.CU_JIT_ERROR_LOG_BUFFER]
        assert chosen[self.CUjit_option.CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES] == len(log)
        if b".target sm_86" not in image:  # the newest target that this device can run
            complaint = b"ptxas fatal   : Unsupported .target\n\0"
            log[: len(complaint)] = complaint
            return CUresult.CUDA_ERROR_INVALID_PTX, None
        return OK, (self.context, image[:-1].decode())

    def cuModuleGetFunction(self, module, name):
        context, ptx = module
        assert context == self.context
        assert f".entry {name.decode()}(" in ptx
        if not isinstance(self.sources[ptx], HostFunction):
            self.sources[ptx] = HostFunction(self.sources[ptx], ptx)
        return OK, (context, self.sources[ptx])

    def cuOccupancyMaxPotentialBlockSize(self, handle, shared_by_size, shared_bytes, limit):
        assert handle[0] == self.context
        assert shared_by_size is None
        assert shared_bytes == 0
        return OK, BLOCKS_AT_ONCE, min(limit, THREADS_PER_BLOCK)

    def cuMemGetInfo(self):
        assert self.context
        total_bytes = 1 << 31
        return OK, self.free_bytes, total_bytes

    def cuMemAlloc(self, size):
        if size <= 0:
            return CUresult.CUDA_ERROR_INVALID_VALUE, None
        if size > self.largest_allocation:
            return CUresult.CUDA_ERROR_OUT_OF_MEMORY, None
        memory = np.full(size + GUARD_BYTES, GUARD_VALUE, np.uint8)
        self.allocations[memory.ctypes.data] = Allocation(self.context, memory)
        return OK, memory.ctypes.data

    def cuMemFree(self, address):
        context, memory = self.allocations.pop(address)
        assert context == self.context
        assert (memory[-GUARD_BYTES:] == GUARD_VALUE).all()
        return (OK,)

    def cuMemcpyHtoD(self, destination, source, size):
        assert self.owns(destination, size)
        ctypes.memmove(destination, source, size)
        return (OK,)

    def cuMemcpyDtoH(self, destination, source, size):
        assert self.owns(source, size)
        ctypes.memmove(destination, source, size)
        return (OK,)

    def cuLaunchKernel(
        self,
        handle,
        grid_x,
        grid_y,
        grid_z,
        block_x,
        block_y,
        block_z,
        shared_bytes,
        stream,
        parameters,
        extra,
    ):
        context, function = handle
        assert context == self.context
        assert grid_x > 0
        assert 0 < block_x <= THREADS_PER_BLOCK
        assert grid_y == grid_z == block_y == block_z == 1
        assert shared_bytes == stream == extra == 0
        arguments = function.read_arguments(parameters)
        for argument, argument_type in zip(arguments, function.types, strict=True):
            if argument_type is ctypes.c_uint64:
                assert self.owns(argument)
        _queue, _finished, waiting, *_ = arguments
        assert grid_x * block_x >= waiting
        # The special registers are global variables, so only one launch can run at a time.
        with self.lock:
            self.launches.append(Launch(context, waiting, block_x))
            function.run_threads(grid_x, block_x, arguments)
        return (OK,)
