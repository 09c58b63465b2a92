"""Sizes at which an FFT is quick."""

from collections.abc import Sequence

POWERS_OF_TWO = (1,)
# Few sizes mean few FFT plans on a GPU.
THREE_AN_OCTAVE = (3, 5, 15)
SMALL_PRIMES = tuple(3**i * 5**j * 7**k for i in range(12) for j in range(8) for k in range(7))


def fft_size(least: float, odd_factors: Sequence[int] = POWERS_OF_TWO) -> int:
    """The first size from `least` on that is a power of two times one of `odd_factors`.

    It is found by comparisons, so that one compiled graph serves all that share a size.
    """
    sizes = []
    for size in odd_factors:
        while size < least:
            size *= 2
        sizes.append(size)
    return min(sizes)
