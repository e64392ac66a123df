"""What the GPU's small kernels share. They are written by hand, and come from no program."""

from ..ir import FunctionBuilder


def divided(out: FunctionBuilder, number: str, divisor: str) -> tuple[str, str]:
    """Return the quotient and the rest."""
    return out.assign(f"udiv i64 {number}, {divisor}"), out.assign(f"urem i64 {number}, {divisor}")


def scaled_and_shifted(out: FunctionBuilder, number: str, factor: str, offset: str) -> str:
    product = out.assign(f"mul i64 {number}, {factor}")
    return out.assign(f"add i64 {product}, {offset}")


def entry(out: FunctionBuilder, integers: str, index: str) -> str:
    """Return an entry of an array of int32, widened for use in an address."""
    return out.assign(f"sext i32 {out.load_element('i32', integers, index)} to i64")


def kernel_module(out: FunctionBuilder, pointers: str, numbers: str) -> str:
    """End a kernel, whose parameters have these names."""
    out.begin_block("exit")
    out.append("ret void")
    parameters = [f"ptr %{name}" for name in pointers.split()]
    parameters += [f"i64 %{name}" for name in numbers.split()]
    return out.module(f"define ptx_kernel void @kernel({', '.join(parameters)})")
