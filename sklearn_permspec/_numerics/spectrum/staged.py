"""Single-precision spectral maxima by matrix products, where they beat the FFT.

The FFT is slow on a large prime factor, such as the 73 in a year of days or hours, and
has some overhead on very short series. Here each Cooley-Tukey stage is one batched
matrix product, with its twiddle factors folded in.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..arrays import Array

_MAX_LENGTH = 2**16  # Beyond this the matrices outgrow the cache.
_MAX_RADIX = 300
# Costs for each element, in floating-point operations of a matrix product.
_STAGE_COST = 30
_FFT_COST = 205
_FFT_COST_PER_PRIME = 5


class StagedTransform:
    """Squared Fourier magnitudes of real series, zero-padded by `oversample`.

    They come in no useful order, and are zero for modes outside `grid`.
    """

    def __init__(self, radices: tuple[int, ...], oversample: int, grid: range) -> None:
        remaining = int(np.prod(radices))
        length = remaining * oversample
        # Real input needs only half of the first stage's outputs.
        period = radices[0] * oversample
        modes = np.arange(period // 2 + 1)[None, :]
        self._matrices: list[Array] = []
        for stage, radix in enumerate(radices):
            if stage:
                modes = modes.reshape(-1, 1) + period * np.arange(radix)
                period *= radix
            remaining //= radix
            turns = modes[:, :, None] * (remaining * np.arange(radix)) % length / length
            angles = 2 * np.pi * turns
            cosines, sines = np.cos(angles), np.sin(angles)
            real, imaginary = cosines, -sines
            if stage:  # The input is complex too.
                real = np.concatenate([cosines, sines], axis=2)
                imaginary = np.concatenate([-sines, cosines], axis=2)
            matrix = np.stack([real, imaginary], axis=2)
            if remaining == 1:
                folded = np.minimum(modes, length - modes)
                matrix[(folded < grid.start) | (folded >= grid.stop)] = 0.0
            shape = (len(modes), -1, matrix.shape[-1])
            self._matrices.append(matrix.reshape(shape).astype(np.float32))

    def powers(self, block: Array) -> Array:
        """Map series, shape (n, k), to shape (about n * oversample / 2, k)."""
        width = block.shape[1]
        for matrix in self._matrices:
            block = matrix @ block.reshape(len(matrix), matrix.shape[2], -1)
        squares = np.square(block, out=block).reshape(-1, 2, width)
        powers: Array = squares[:, 0] + squares[:, 1]
        return powers


@lru_cache(maxsize=16)
def staged_transform(n: int, oversample: int, grid: range) -> StagedTransform | None:
    """Return the cheapest staged transform, or None if the FFT should be faster."""
    if n * oversample > _MAX_LENGTH:
        return None
    radices = min(_factorizations(n, 3), key=_cost, default=None)
    large_primes = sum(p for p in _prime_factors(n) if p > 5)
    if (
        radices is None
        or _cost(radices) > _FFT_COST + _FFT_COST_PER_PRIME * large_primes
    ):
        return None
    return StagedTransform(radices, oversample, grid)


def _cost(radices: tuple[int, ...]) -> float:
    # The first stage's two real outputs are carried as complex, which costs a little.
    operations = (2 * radices[0] + 4 * sum(radices[1:])) * (1 + 2 / radices[0])
    return operations + _STAGE_COST * len(radices)


def _factorizations(n: int, most: int) -> Iterator[tuple[int, ...]]:
    if n <= _MAX_RADIX:
        yield (n,)
    if most > 1:
        for radix in range(2, min(n // 2, _MAX_RADIX) + 1):
            if n % radix == 0:
                yield from ((radix, *r) for r in _factorizations(n // radix, most - 1))


def _prime_factors(n: int) -> Iterator[int]:
    for prime in range(2, _MAX_RADIX + 1):
        while n % prime == 0:
            n //= prime
            yield prime
