"""Random numbers that are a function of a key and a counter, and so need no state.

The function is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), which is JAX's
default too. It only adds, rotates and takes exclusive ors, so it is as quick in vector lanes as on
a GPU. The words are signed integers, as the kernels have no others, but the bits are the same.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._jax import jnp, lax

Words = tuple[Any, Any]
"""Two integers of 32 bits."""

_WORD_BITS = 32
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))  # for four rounds each, in turn
_INJECTIONS = 5  # The key is added after every four rounds.
_KEY_PARITY = np.int32(0x1BD11BDA)

_SPARE_BITS = 8  # An angle takes the 24 bits that a float32 holds, and these are left over.
_HIGHEST_POWER = 12  # of the series of its cosine. The next term is under a rounding of float32.


def threefry(key: Words, counter: Words) -> Words:
    """Return the two random words that belong to this counter under this key."""
    keys = (*key, key[0] ^ key[1] ^ _KEY_PARITY)
    first = counter[0] + keys[0]
    second = counter[1] + keys[1]
    for injection in range(1, _INJECTIONS + 1):
        for distance in _ROTATIONS[(injection - 1) % 2]:
            first = first + second
            wrapped_round = lax.shift_right_logical(second, np.int32(_WORD_BITS - distance))
            second = ((second << distance) | wrapped_round) ^ first
        first = first + keys[injection % 3]
        second = second + (keys[(injection + 1) % 3] + injection)
    return first, second


def uniform(word: Any) -> Any:
    """Return a float32 that is above 0 and at most 1."""
    whole = lax.shift_right_logical(word, np.int32(1)).astype(np.float32)
    return (whole + 0.5) * 2.0 ** (1 - _WORD_BITS)


class Draw(NamedTuple):
    """Independent random numbers, each with the same number of entries."""

    normal: Any
    first_sign: Any
    """True or false, with equal chances."""
    second_sign: Any


def draw(key: Words, cell: Any, number: Any, count: int, real: np.dtype) -> Draw:
    """Return the draw with this `number` in a cell of the time grid, with `count` entries.

    Each pair of words gives two normal numbers, by the method of Box and Muller (1958). They have
    seven digits and reach to 6.7 standard deviations, which no ensemble can tell from exact ones.
    """
    pairs = math.ceil(count / 2)
    first, second = threefry(key, (cell, number * pairs + np.arange(pairs, dtype=np.int32)))
    radius = jnp.sqrt(-2 * jnp.log(uniform(first)))
    # The angle covers a half circle, and a spare bit mirrors it.
    steps = (second >> _SPARE_BITS).astype(np.float32) + 0.5
    sine, cosine = _sine_and_cosine(steps * (math.pi / 2 ** (_WORD_BITS - _SPARE_BITS)))
    is_mirrored, *signs = ((second & (1 << place)) != 0 for place in range(5))

    def by_source(of_even: Any, of_odd: Any) -> Any:
        return jnp.stack([of_even, of_odd], axis=1).ravel()[:count]

    normal = by_source(radius * sine, radius * jnp.where(is_mirrored, -cosine, cosine))
    return Draw(normal.astype(real), by_source(*signs[:2]), by_source(*signs[2:]))


def _sine_and_cosine(angle: Any) -> tuple[Any, Any]:
    """Sum their series for an angle within ±π/2, at half the cost of the general functions."""
    square = angle * angle
    sums = []
    for highest in (_HIGHEST_POWER - 1, _HIGHEST_POWER):
        total = 0.0
        for power in range(highest, -1, -2):
            total = total * square + (-1) ** (power // 2) / math.factorial(power)
        sums.append(total)
    return angle * sums[0], sums[1]
