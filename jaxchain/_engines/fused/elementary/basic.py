"""Tests, extremes, signs and rounding, which need no approximation."""

import math

import numpy as np

from ..graph import BOOL, F64, I32, I64, Node, fma


def bits(x: Node) -> Node:
    """Return the bits of a float as an integer of the same size."""
    return x.view(I64 if x.dtype == F64 else I32)


def is_nan(x: Node) -> Node:
    return x.apply("ne", x)


def is_finite(x: Node) -> Node:
    return abs(x) < math.inf


def normalising_factor(x: Node) -> Node:
    """Return a power of two by which a subnormal `x` becomes normal, and 1 for any other `x`.

    Where subnormal numbers count as zero this is the constant 1, so products with it cost nothing.
    """
    return is_subnormal(x).where(x.like(2.0 ** np.finfo(x.dtype).nmant), 1)


def is_subnormal(x: Node) -> Node:
    """Return whether `x` is below the normal range, on a processor that keeps such numbers."""
    if not x.graph.keeps_subnormals:
        return x.graph.const(False, BOOL)
    return abs(x) < np.finfo(x.dtype).tiny


def maximum(a: Node, b: Node) -> Node:
    """Return the larger value, or NaN if either is NaN, as JAX does."""
    # The comparison passes on a NaN in `b`, so only `a` needs a test. For a constant that is free.
    if b.is_const:
        a, b = b, a
    larger = (a > b).where(a, b)
    return is_nan(a).where(a, larger) if a.dtype.kind == "f" else larger


def minimum(a: Node, b: Node) -> Node:
    """Return the smaller value, or NaN if either is NaN, in the same way as `maximum`."""
    if b.is_const:
        a, b = b, a
    smaller = (a < b).where(a, b)
    return is_nan(a).where(a, smaller) if a.dtype.kind == "f" else smaller


def clip(x: Node, low: float, high: float) -> Node:
    """Return the nearest value to `x` from `low` to `high`. NaN stays NaN."""
    return minimum(maximum(x, x.like(low)), x.like(high))


def sign(x: Node) -> Node:
    """Return 1 or -1. Zero and NaN stay as they are."""
    return (x > 0).where(1, (x < 0).where(-1, x))


def with_sign_of(magnitude: Node, x: Node) -> Node:
    """Return `magnitude`, negated if the sign bit of `x` is set."""
    magnitude_bits = bits(magnitude)
    sign_bit = bits(x) & bits(x.like(-0.0))
    return (magnitude_bits ^ sign_bit).view(x.dtype)


def round_half_away(x: Node) -> Node:
    """Round to the nearest whole number, and away from zero at a tie."""
    truncated = with_sign_of(abs(x).apply("floor"), x)
    return (abs(x - truncated) >= 0.5).where(truncated + sign(x), truncated)


def remainder(a: Node, b: Node) -> Node:
    """Return the remainder of `a/b` with the sign of `a`, like C's `fmod`."""
    if a.dtype.kind != "f":
        return a - (a / b) * b
    divisor = abs(b)
    quotient = (abs(a) / divisor).apply("floor")
    rest = fma(-quotient, divisor, abs(a))
    # The rest is negative if the division was rounded up to a whole number.
    rest = (rest < 0).where(rest + divisor, rest)
    return (abs(a) < divisor).where(a, with_sign_of(rest, a))
