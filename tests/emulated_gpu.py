"""A stand-in for NVIDIA's driver, which runs a kernel's own IR on the host, thread by thread.

It takes the arguments as the driver would, by the sizes in the PTX, and is as strict about
contexts and memory. Like a real GPU, it computes with subnormal numbers.

A stream does its work as late as a real one may: only when the host waits for it. Until then, the
destination of a copy to the host holds rubbish, and the source of a copy to the device may not
change.
"""

import contextlib
import ctypes
import enum
import functools
import gc
import itertools
import re
import threading
from typing import NamedTuple
from unittest import mock

import llvmlite.binding as llvm
import numpy as np

from jaxchain._engines import choice, devices
from jaxchain._engines.base import KernelCache
from jaxchain._engines.fused.cuda import driver, engine, kernel, loop, memory, transfers
from jaxchain._engines.fused.target import host

# New memory holds this value. So do some bytes after each allocation, which nothing may touch.
GUARD_BYTES = 64
RUBBISH = 0xA5

# The launch that fills the emulated device.
BLOCKS_AT_ONCE = 4
THREADS_PER_BLOCK = 96

# The registers from which a thread reads its block, the block's size and its place in the block.
SPECIAL_REGISTERS = ("ctaid", "ntid", "tid")

# This calls the kernel for every thread, from the last to the first, since a kernel may count on
# no order. Each thread lowers `unused` to the part of its budget that it did not use.
ALL_THREADS = """
define void @all_threads(i32 %threads, i32 %ntid, ptr %unused, {parameters}) {{
entry:
  br label %next
next:
  %end = phi i32 [%threads, %entry], [%number, %next]
  %number = sub i32 %end, 1
  %ctaid = udiv i32 %number, %ntid
  %tid = urem i32 %number, %ntid
  call void @kernel(i32 %ctaid, i32 %ntid, i32 %tid, ptr %unused, {parameters})
  %is_last = icmp eq i32 %number, 0
  br i1 %is_last, label %exit, label %next
exit:
  ret void
}}
"""
NOTE_UNUSED = """
retire:
  %unused.before = load i32, ptr %unused
  %unused.is_less = icmp slt i32 %later, %unused.before
  %unused.after = select i1 %unused.is_less, i32 %later, i32 %unused.before
  store i32 %unused.after, ptr %unused
"""

# The IR of each PTX, and later its `HostFunction`, which is slow to make and so is shared.
SOURCES = {}
PTX = {}  # by its key in the disk cache


class CUresult(enum.IntEnum):
    CUDA_SUCCESS = 0
    CUDA_ERROR_INVALID_VALUE = 1
    CUDA_ERROR_OUT_OF_MEMORY = 2
    CUDA_ERROR_NO_DEVICE = 100
    CUDA_ERROR_INVALID_PTX = 218
    CUDA_ERROR_ILLEGAL_ADDRESS = 700


OK = CUresult.CUDA_SUCCESS


class Launch(NamedTuple):
    """A launch of a program's kernel. Those of the kernels that only copy are not listed."""

    context: str
    members: int
    block_size: int
    iterations: int
    """Those of the thread that ran longest."""


class Allocation(NamedTuple):
    context: str
    block: np.ndarray


class Work(NamedTuple):
    """What waits in a stream, with an address in each allocation that it uses."""

    run: object
    addresses: tuple


class Stream:
    def __init__(self, context):
        self.context = context
        self.waiting = []


def with_a_gpus_corner_cases(ir):
    """Return the IR with two things that LLVM leaves open done otherwise than on an x86 processor.

    A float that is too large for an integer is clamped, and a NaN has all bits but its sign set.
    """
    declarations = set()

    def clamped(match):
        source, value, result = match.groups()
        function = f"{result} @llvm.fptosi.sat.{result}.{'f32' if source == 'float' else 'f64'}"
        declarations.add(f"declare {function}({source})")
        return f"call {function}({source} {value})"

    def bits(match):
        name, source, value, result = match.groups()
        all_but_sign = 2 ** (int(result[1:]) - 1) - 1
        return (
            f"{name}.bits = bitcast {source} {value} to {result}\n"
            f"{name}.is_nan = fcmp uno {source} {value}, {value}\n"
            f"{name} = select i1 {name}.is_nan, {result} {all_but_sign}, {result} {name}.bits"
        )

    ir = re.sub(r"fptosi (float|double) (\S+) to (i\d+)", clamped, ir)
    ir = re.sub(r"(%v\d+) = bitcast (float|double) (\S+) to (i\d+)", bits, ir)
    return "\n".join([*declarations, ir])


class HostFunction:
    """A GPU kernel compiled for the host, with a parameter for each special register."""

    def __init__(self, ir, ptx):
        parameters = re.search(r"define ptx_kernel void @kernel\((.*)\)", ir)[1]
        self.is_program = "%budget" in parameters
        self.is_pointer = [one.startswith("ptr") for one in parameters.split(", ")]
        registers = "".join(f"i32 %{name}, " for name in SPECIAL_REGISTERS)
        ir = with_a_gpus_corner_cases(ir)
        ir = ir.replace("ptx_kernel void @kernel(", f"void @kernel({registers}ptr %unused, ")
        for name in SPECIAL_REGISTERS:
            intrinsic = f"i32 @llvm.nvvm.read.ptx.sreg.{name}.x()"
            ir = ir.replace(f"declare {intrinsic}", "")
            ir = ir.replace(f"call {intrinsic}", f"add i32 %{name}, 0")
        ir = ir.replace("\nretire:", NOTE_UNUSED) + ALL_THREADS.format(parameters=parameters)
        machine = host().machine()
        self.code = llvm.create_mcjit_compiler(host().module(ir, machine), machine)
        self.code.finalize_object()

        declared = re.search(r"\.entry kernel\((.*?)\)", ptx, re.DOTALL)[1]
        widths = re.findall(r"\.param \.\w(\d+)", declared)
        self.types = [getattr(ctypes, f"c_uint{width}") for width in widths]
        own_types = (ctypes.c_int32, ctypes.c_int32, ctypes.c_void_p)
        signature = ctypes.CFUNCTYPE(None, *own_types, *self.types)
        self.call = signature(self.code.get_function_address("all_threads"))

    def read_arguments(self, address):
        """Return the arguments, from the address of an array of pointers to them."""
        pointers = (ctypes.c_uint64 * len(self.types)).from_address(address)
        pairs = zip(self.types, pointers, strict=True)
        return [argument_type.from_address(pointer).value for argument_type, pointer in pairs]

    def run_threads(self, blocks, block_size, arguments):
        """Run every thread, and return the least part of its budget that one left unused."""
        unused = ctypes.c_int32(np.iinfo(np.int32).max)
        self.call(blocks * block_size, block_size, ctypes.addressof(unused), *arguments)
        return unused.value


class Driver:
    """A driver of devices of compute capability 8.7, with the calls of `cuda.bindings.driver`.

    A test can read `calls`, `launches`, `allocations`, `pinned`, `streams` and the bytes `sent` and
    `received`. It can set `count`, `free_bytes`, `largest_allocation`, `version`, and `fault`,
    which takes the name of a call and returns the status that it should fail with, or None.
    """

    class CUdevice_attribute(enum.IntEnum):
        CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR = 75
        CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR = 76

    class CUjit_option(enum.IntEnum):
        CU_JIT_ERROR_LOG_BUFFER = 5
        CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES = 6

    def __init__(self):
        self.thread_state = threading.local()
        self.lock = threading.Lock()
        self.calls = []
        self.launches = []
        self.allocations = {}
        self.pinned = {}
        self.streams = []
        self.sent = 0
        self.received = 0
        self.fault = lambda name: None
        self.count = 1
        self.largest_allocation = 1 << 32
        self.free_bytes = 1 << 30
        self.version = 12090
        self.is_initialised = False
        for name in CALLS:
            setattr(self, name, functools.partial(self._call, name, getattr(self, name)))

    def _call(self, name, method, *arguments):
        with self.lock:
            self.calls.append(name)
            status = self.fault(name)
        if status is None:
            return method(*arguments)
        if name in TIDYING_CALLS:
            # What the host has given up cannot count as its leak.
            method(*arguments)
        elif name == "cuStreamSynchronize":
            arguments[0].waiting.clear()  # A fault ends a stream's work.
        return status, None

    @property
    def context(self):
        """The calling thread's current context. Without one, this raises an error."""
        return self.thread_state.contexts[-1]

    def start_of(self, allocations, address, size=0):
        """Return the start of the allocation of the current context that holds all these bytes."""
        for start, (context, block) in list(allocations.items()):
            if start <= address <= start + len(block) - GUARD_BYTES - size:
                assert context == self.context
                return start
        raise AssertionError("these bytes are not in memory of the right kind")

    def enqueue(self, stream, run, *starts):
        """Add work to a stream. No other stream may be using its memory, as they keep no order."""
        assert stream in self.streams
        assert stream.context == self.context
        for other in list(self.streams):
            if other is not stream:
                assert not any(set(starts) & set(work.addresses) for work in list(other.waiting))
        stream.waiting.append(Work(run, starts))
        return (OK,)

    def allocate(self, allocations, size):
        if size <= 0:
            return CUresult.CUDA_ERROR_INVALID_VALUE, None
        block = np.full(size + GUARD_BYTES, RUBBISH, np.uint8)
        allocations[block.ctypes.data] = Allocation(self.context, block)
        return OK, block.ctypes.data

    def free(self, allocations, address):
        """A real driver lets all work end before it frees memory, so this drops what uses it."""
        for stream in list(self.streams):
            if any(address in work.addresses for work in list(stream.waiting)):
                stream.waiting.clear()
        context, block = allocations.pop(address)
        assert context == self.context
        assert (block[-GUARD_BYTES:] == RUBBISH).all()
        return (OK,)

    def cuInit(self, flags):
        self.is_initialised = flags == 0
        return (OK if self.count else CUresult.CUDA_ERROR_NO_DEVICE,)

    def cuDeviceGetCount(self):
        assert self.is_initialised
        return OK, self.count

    def cuDeviceGet(self, ordinal):
        assert self.is_initialised
        assert ordinal < self.count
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
        with self.lock:
            if not isinstance(SOURCES[ptx], HostFunction):
                SOURCES[ptx] = HostFunction(SOURCES[ptx], ptx)
        return OK, (context, SOURCES[ptx])

    def cuOccupancyMaxPotentialBlockSize(self, handle, shared_by_size, shared_bytes, limit):
        assert handle[0] == self.context
        assert shared_by_size is None
        assert shared_bytes == 0
        return OK, BLOCKS_AT_ONCE, min(limit, THREADS_PER_BLOCK)

    def cuMemGetInfo(self):
        assert self.context
        return OK, self.free_bytes, 2 * self.free_bytes

    def cuMemAlloc(self, size):
        if size > self.largest_allocation:
            return CUresult.CUDA_ERROR_OUT_OF_MEMORY, None
        return self.allocate(self.allocations, size)

    def cuMemFree(self, address):
        return self.free(self.allocations, address)

    def cuMemAllocHost(self, size):
        return self.allocate(self.pinned, size)

    def cuMemFreeHost(self, address):
        return self.free(self.pinned, address)

    def cuStreamCreate(self, flags):
        stream = Stream(self.context)
        self.streams.append(stream)
        return OK, stream

    def cuStreamDestroy(self, stream):
        assert stream.context == self.context
        self.streams.remove(stream)
        return (OK,)

    def cuStreamSynchronize(self, stream):
        assert stream.context == self.context
        waiting, stream.waiting = stream.waiting, []
        for work in waiting:
            work.run()
        return (OK,)

    def cuMemcpyHtoDAsync(self, destination, source, size, stream):
        contents = ctypes.string_at(source, size)

        def copy():
            assert ctypes.string_at(source, size) == contents, "written before the stream had read"
            ctypes.memmove(destination, source, size)

        with self.lock:
            self.sent += size
        on_device = self.start_of(self.allocations, destination, size)
        return self.enqueue(stream, copy, on_device, self.start_of(self.pinned, source, size))

    def cuMemcpyDtoHAsync(self, destination, source, size, stream):
        on_host = self.start_of(self.pinned, destination, size)
        on_device = self.start_of(self.allocations, source, size)
        ctypes.memset(destination, RUBBISH, size)
        with self.lock:
            self.received += size
        copy = functools.partial(self.deliver, destination, source, size)
        return self.enqueue(stream, copy, on_device, on_host)

    def deliver(self, destination, source, size):
        """Carry out a copy to the host."""
        ctypes.memmove(destination, source, size)

    def cuLaunchKernel(self, handle, *shapes_and_options):
        *shapes, shared_bytes, stream, parameters, extra = shapes_and_options
        blocks, grid_y, grid_z, block_size, block_y, block_z = shapes
        context, function = handle
        assert context == self.context
        assert blocks > 0
        assert 0 < block_size <= THREADS_PER_BLOCK
        assert grid_y == grid_z == block_y == block_z == 1
        assert shared_bytes == extra == 0
        arguments = function.read_arguments(parameters)
        pairs = zip(arguments, function.is_pointer, strict=True)
        starts = {self.start_of(self.allocations, one) for one, is_pointer in pairs if is_pointer}
        run = functools.partial(self.execute, function, blocks, block_size, arguments)
        return self.enqueue(stream, run, *starts)

    def execute(self, function, blocks, block_size, arguments):
        """Carry out a launch, and return its record if it is that of a program."""
        unused = function.run_threads(blocks, block_size, arguments)
        if not function.is_program:
            return None
        _queue, _finished, waiting, budget, *_ = arguments
        assert blocks * block_size >= waiting
        launch = Launch(self.context, waiting, block_size, budget - unused)
        self.launches.append(launch)
        return launch


CALLS = [name for name in vars(Driver) if name.startswith("cu")]
TIDYING_CALLS = ("cuCtxPopCurrent", "cuMemFree", "cuMemFreeHost", "cuStreamDestroy")
REAL_BINDINGS = driver._bindings


def failing(call, status, first=0, last=np.inf):
    """Return a `Driver.fault` by which these calls of one kind fail, counted from now on."""
    numbers = itertools.count()
    return lambda name: status if name == call and first <= next(numbers) <= last else None


def to_ptx(ir, target):
    """Translate as the package does, and remember the IR for the driver."""
    ptx = loop.to_ptx(ir, target)
    SOURCES.setdefault(ptx, ir)
    return ptx


def forget_devices():
    """Empty the caches that hold something of a driver, as if this were a new process."""
    driver.open_gpu.cache_clear()
    transfers._loaded.cache_clear()
    choice._gpu_fault.cache_clear()
    engine._CODES = KernelCache()
    memory.free_spare_memory()
    # What a failed test still holds must not return to another test's driver.
    memory._spare_streams.clear()
    memory._spare_pinned.clear()


@contextlib.contextmanager
def installed(emulated):
    """Make this the machine's driver. JAX's CPU devices pass for its GPUs if they are named.

    The disk cache is replaced by one in memory that keeps PTX, but no verdict on a GPU.
    """

    def cached(key, make):
        if isinstance(key[0], str) and key[0] in ("self-check", "kernel check"):
            return make()
        key = (key, kernel.gpu_kernel_ir)  # A test may have the IR written wrongly.
        if key not in PTX:
            PTX[key] = make()
        return PTX[key]

    replacements = [
        mock.patch.object(driver, "_bindings", lambda: emulated),
        mock.patch.object(driver, "has_driver", lambda: True),
        mock.patch.object(devices, "nvidia_ordinal", lambda device: device.id),
        mock.patch.object(devices, "_allowed_platforms", list),
        *(mock.patch.object(module, "to_ptx", to_ptx) for module in (kernel, transfers)),
        *(mock.patch.object(module, "cached", cached) for module in (kernel, transfers, choice)),
    ]
    with contextlib.ExitStack() as stack:
        for replacement in replacements:
            stack.enter_context(replacement)
        forget_devices()
        try:
            yield emulated
        finally:
            gc.collect()
            forget_devices()
