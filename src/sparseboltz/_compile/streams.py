"""Random numbers that follow from a key and a position alone, with no generator state.

A stream is a 64-bit key, and its k-th number is a hash of that key and k. So the numbers do not
depend on which thread draws them, or in which order.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .compilation import formula
from .vectors import intrinsic

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: SplitMix64's increment


@formula
def _scramble(z: Any) -> Any:
    """Return a hash of 64 bits: the output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@formula
def substream(key: Any, label: int) -> Any:
    """Return the key of a new stream, which is another for each key and each label."""
    return _scramble(_scramble(np.uint64(key)) + np.uint64(label) * _GOLDEN)


@formula
def bits(stream: Any, k: int) -> Any:
    """Return the k-th word of 64 random bits in a stream."""
    return _scramble(stream + np.uint64(k) * _GOLDEN)


@intrinsic
def short_bits(_: Any, key: Any, k: Any) -> Any:
    """Return the k-th of a few hundred 32-bit words for a random key.

    It takes a third of the time of `bits`. This is the finaliser of Appleby's MurmurHash3, with
    half of the key added before each product. It is written in LLVM because numba widens all
    integer arithmetic to 64 bits.
    """

    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(32)
        halves = b.trunc(args[0], word), b.trunc(b.lshr(args[0], args[0].type(32)), word)
        z = b.mul(b.trunc(args[1], word), word(0x9E3779B9))
        for half, shift, factor in zip(halves, (16, 13), (0x85EBCA6B, 0xC2B2AE35), strict=True):
            z = b.add(z, half)
            z = b.mul(b.xor(z, b.lshr(z, word(shift))), word(factor))
        return b.xor(z, b.lshr(z, word(16)))

    return types.int32(types.uint64, types.int64), codegen


@formula
def draw(stream: Any, k: int, n: int) -> Any:
    """Return the k-th number of a stream, as an integer that is uniform on 0, ..., n − 1."""
    return np.int64(np.int64(bits(stream, k) >> np.uint64(11)) * 2.0**-53 * n)


@formula
def shuffle(values: Any, n: int, count: int, stream: Any) -> None:
    """Make values[:count] a uniform sample without replacement from values[:n], in place.

    These are the first `count` steps of the Fisher–Yates shuffle.
    """
    for i in range(count):
        # With unsigned indices, numba leaves out its test for a negative one.
        k = np.uint64(i)
        j = np.uint64(i + draw(stream, i, n - i))
        values[k], values[j] = values[j], values[k]
