"""Exponentials, logarithms and powers."""

import math

import numpy as np

from ..graph import I32, Node
from .approximation import LN2, Degree, polynomial, reduce_range
from .basic import bits, clip, is_finite, is_nan, is_subnormal, normalising_factor, with_sign_of

_EXP_DEGREE = Degree(float32=7, float64=13)  # for |r| ≤ log(2)/2
_LOG_DEGREE = Degree(float32=9, float64=21)  # for |s| ≤ 0.172

_LN2_PARTS = 2
"""Two parts are enough for the reduction in `exp`, whose `k` has at most 11 bits."""

_EXP_ARGUMENT_LIMIT = 0.8
"""The argument of `exp` is clipped here, as a multiple of the type's largest binary exponent.

It is above log(2), so the result still overflows or underflows. It is below twice that, so each
half of the power of two is still a normal float.
"""

EXP_DWARFS_ONE = 40
"""Above this `x`, adding 1 to `exp(x)` changes no bit of a float64."""

_MAX_MULTIPLIED_EXPONENT = 64
"""A constant power up to this is multiplied out. Each squaring doubles the rounding error."""


def _power_of_two(k: Node, dtype: np.dtype) -> Node:
    """Return `2^k`, by writing the integer `k` into the exponent bits of a float."""
    info = np.finfo(dtype)
    bias = info.maxexp - 1
    return (k + bias).apply("shl", info.nmant).view(dtype)


def _exp_factors(x: Node) -> tuple[Node, Node, Node]:
    """Return `(m, a, b)` with `exp(x) = (1 + m)·a·b`.

    With `x = k·log(2) + r`, `m` is the Taylor series of `exp(r) - 1`, and `a·b` is `2^k`. That
    power comes in two factors, because one float could not hold it at the ends of the range.
    """
    limit = np.finfo(x.dtype).maxexp * _EXP_ARGUMENT_LIMIT
    k, r = reduce_range(clip(x, -limit, limit), LN2, _LN2_PARTS)
    coefficients = [1 / math.factorial(n) for n in range(2, _EXP_DEGREE.of(x) + 1)]
    m = r + (r * r) * polynomial(r, coefficients)
    half_k = k.apply("shr", 1)
    return m, _power_of_two(half_k, x.dtype), _power_of_two(k - half_k, x.dtype)


def exp(x: Node) -> Node:
    m, a, b = _exp_factors(x)
    return (m * a + a) * b


def expm1(x: Node) -> Node:
    """Return `exp(x) - 1 = m·2^k + (2^k - 1)`, which keeps its digits for a small `x`."""
    m, a, b = _exp_factors(x)
    # For a large x, the product a·b could overflow before the result does.
    return (x > EXP_DWARFS_ONE).where(exp(x), m * (a * b) + (a * b - 1))


def logistic(x: Node) -> Node:
    return 1 / (exp(-x) + 1)


def log(x: Node) -> Node:
    """Return the natural logarithm, with the reduction of fdlibm (Sun Microsystems, 1993).

    The bits of `x` give `x = (1 + u)·2^k`, with `1 + u` from `1/√2` to `√2`. With
    `s = u/(u + 2)`,

        log(1 + u) = 2 atanh(s) = 2s + 2s³/3 + 2s⁵/5 + ...

    The first term is written as `2s = u - u·s`. As `u` is exact, the rounding error of `s` then
    touches only the smaller terms.
    """
    mantissa_bits = np.finfo(x.dtype).nmant
    normal_bits = bits(x * normalising_factor(x))
    k = (normal_bits - bits(x.like(math.sqrt(0.5)))).apply("shr", mantissa_bits)
    u = (normal_bits - k.apply("shl", mantissa_bits)).view(x.dtype) - 1
    k = is_subnormal(x).where(k - mantissa_bits, k)
    s = u / (u + 2)
    s_squared = s * s
    coefficients = [2 / n for n in range(3, _LOG_DEGREE.of(x) + 1, 2)]
    log_of_mantissa = u - s * (u - s_squared * polynomial(s_squared, coefficients))
    if_finite = k.to(I32).to(x.dtype) * float(LN2) + log_of_mantissa

    is_positive = x > 0
    if_positive = (x < math.inf).where(if_finite, x)
    otherwise = x.apply("eq", 0).where(x.like(-math.inf), math.nan)
    return is_positive.where(if_positive, otherwise)


def log1p(x: Node) -> Node:
    """Return `log(1 + x)`, corrected to first order for the rounding error in `u = 1 + x`."""
    u = x + 1
    uncorrected = log(u)
    is_regular = (u > 0) & (u < math.inf)
    rounding_error = x - (u - 1)
    return uncorrected + is_regular.where(rounding_error / u, 0)


def integer_power(x: Node, n: int) -> Node:
    """Return `xⁿ` by repeated squaring."""
    if n < 0:
        return integer_power(1 / x, -n)
    if n == 0:
        return x.like(1)
    if n == 1:
        return x
    root = integer_power(x, n // 2)
    return root * root * x if n % 2 else root * root


def is_simple_exponent(y: Node) -> bool:
    """Return whether `x^y` takes only products and a square root: `y` is a small multiple of ½."""
    if not y.is_const:
        return False
    return abs(y.value) <= _MAX_MULTIPLIED_EXPONENT and float(2 * y.value).is_integer()


def power(x: Node, y: Node) -> Node:
    """Return `x^y`, in general as `exp(y log|x|)` with the sign that a whole `y` gives."""
    y = y.to(x.dtype)
    if is_simple_exponent(y):
        return _simple_power(x, y.value)
    magnitude = exp(y * log(abs(x)))
    is_fraction = y.apply("floor").apply("ne", y)
    is_not_even = (y * 0.5).apply("floor").apply("ne", y * 0.5)

    is_negative = x < 0
    is_undefined = is_fraction & is_finite(x)
    is_odd = is_not_even & ~is_fraction
    if_negative = is_undefined.where(math.nan, is_odd.where(-magnitude, magnitude))
    result = is_negative.where(if_negative, magnitude)

    # In these two cases the product `y log|x|` can be zero times infinity.
    is_one = y.apply("eq", 0) | x.apply("eq", 1)
    return is_one.where(1, result)


def _simple_power(x: Node, exponent: float) -> Node:
    """Return `x` to the power of a multiple of ½."""
    whole_part, has_half = divmod(int(2 * abs(exponent)), 2)
    result = integer_power(x, whole_part)
    if has_half:
        result = result * x.apply("sqrt")
    return 1 / result if exponent < 0 else result


def cbrt(x: Node) -> Node:
    """Return the cube root: `exp(log|x|/3)`, and one step of Newton's method for the last bits."""
    guess = exp(log(abs(x)) * (1 / 3))
    refined = guess + (abs(x) / (guess * guess) - guess) * (1 / 3)
    # At zero and at infinity the guess is exact, and Newton's step is NaN.
    return with_sign_of(is_nan(refined).where(guess, refined), x)
