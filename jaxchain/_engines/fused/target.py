"""The processor that a kernel is made for, and LLVM's machinery for it."""

import functools
import weakref
from dataclasses import dataclass
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from .graph import F64, bit_width

_AVX512_BITS = 512
_AVX_BITS = 256
_BASELINE_BITS = 128  # SSE2 or NEON, one of which every 64-bit x86 or ARM processor has

_REGISTERS_FOR_A_CHAIN = 4  # An operation takes about four cycles, and one can begin in each.

_SMALL_FIELD_OPERATIONS = 80
"""A field with fewer operations has too little independent work to keep a core busy."""

_FEW_COMPONENTS = 8
"""With more components than this, one vector of members has enough independent work, and more
would overflow the registers and the first cache."""

_VERY_FEW_COMPONENTS = 4
"""With up to this many components, the first cache has room for a third vector of members."""

_LARGE_PROGRAM_OPERATIONS = 2000
"""A program of this size has enough independent work in one register. With more, LLVM would take
three times as long to compile it."""


class Shape(NamedTuple):
    """How many members a CPU kernel advances at once: see `groups`."""

    lanes: int
    """The members in one vector."""
    groups: int
    """The vectors that take turns."""


@dataclass(frozen=True)
class Target:
    """A processor, in LLVM's terms."""

    triple: str
    """Such as `x86_64-unknown-linux-gnu`."""
    cpu: str
    """Such as `haswell` or `sm_80`."""
    features: str
    """Such as `+avx2,-avx512f`."""

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def family(self) -> str:
        """The architecture: `x86_64`, `aarch64` (which Apple calls `arm64`) or `nvptx64`."""
        name = self.triple.partition("-")[0]
        return "aarch64" if name == "arm64" else name

    @property
    def has_fma(self) -> bool:
        """Whether it can multiply and add with a single rounding."""
        return self.has("fma") or self.family in ("aarch64", "nvptx64")

    @property
    def has_mask_registers(self) -> bool:
        """Whether it keeps a vector of flags as bits, and can store only the flagged lanes."""
        return self.has("avx512f")

    @property
    def estimates_reciprocals(self) -> bool:
        """Whether refining an estimated reciprocal is quicker than dividing.

        On Intel's AVX-512 cores a division costs as much as thirty multiplications.
        """
        return self.has("avx512f") and not self.divides_quickly

    @property
    def divides_quickly(self) -> bool:
        """Whether a division costs less than the correction of a product with a reciprocal."""
        return self.cpu.startswith("znver")  # AMD's Zen cores

    @property
    def register_bits(self) -> int:
        """The width of its widest vector registers."""
        if self.has("avx512f"):
            return _AVX512_BITS
        return _AVX_BITS if self.has("avx") else _BASELINE_BITS

    def shape(
        self, dtype: np.dtype, field_operations: int, components: int, stiff_operations: int = 0
    ) -> Shape:
        """Return how many members a kernel should advance at once.

        A vector of two registers gives a core independent work, which hides the latency of a
        small field. For a large one it would only spill more.

        Args:
            dtype: The type of the states.
            field_operations: The number of operations in one Runge–Kutta stage.
            components: The length of the vector that the stages integrate. It is zero for a
                program that has no such stages, and so no place at which groups could take turns.
            stiff_operations: The size of the program if it holds a stiff solver, and else zero.
        """
        lanes = self.register_bits // bit_width(dtype)
        is_wide = self.register_bits == _AVX512_BITS
        if stiff_operations > _LARGE_PROGRAM_OPERATIONS:
            return Shape(lanes, groups=1)
        if not components:
            return Shape((4 if self.register_bits == _BASELINE_BITS else 2) * lanes, groups=1)
        if components > _FEW_COMPONENTS:
            return Shape(lanes, groups=1 if is_wide else 4)
        # Float64 runs often end with a few slow members, for which a narrow vector is quicker.
        if is_wide and (dtype == F64 or field_operations >= _SMALL_FIELD_OPERATIONS):
            return Shape(lanes, groups=3 if components <= _VERY_FEW_COMPONENTS else 2)
        # AVX has only 16 registers, which two for each of so many components would overflow.
        if self.register_bits == _AVX_BITS and components > _VERY_FEW_COMPONENTS:
            return Shape(lanes, groups=2)
        return Shape(2 * lanes, groups=2)

    def shape_of_chain(self, dtype: np.dtype) -> Shape:
        """Return the shape for a program in which each operation waits for the one before."""
        return Shape(_REGISTERS_FOR_A_CHAIN * self.register_bits // bit_width(dtype), groups=1)

    def machine(self) -> Any:
        """Return a new code generator for this processor."""
        _initialise_llvm()
        runs_in_process = self.family != "nvptx64"
        return llvm.Target.from_triple(self.triple).create_target_machine(
            cpu=self.cpu, features=self.features, opt=2, jit=runs_in_process
        )

    def module(self, ir: str, machine: Any) -> Any:
        """Parse and verify IR. Each module has a context of its own, so threads share none."""
        context = llvm.create_context()
        module = llvm.parse_assembly(ir, context)
        # In a cycle of garbage, Python would free the context first, and then crash on the module.
        weakref.finalize(module, lambda outliving: None, context)
        module.triple = self.triple
        module.data_layout = str(machine.target_data)
        module.verify()
        return module


@functools.cache
def _initialise_llvm() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


@functools.cache
def host() -> Target:
    """Return this machine's processor."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        # LLVM cannot list the features on every system. The CPU's name then implies them.
        features = ""
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)
