"""Picks the filter choices that make recipes short and alike.

A row's *fits* are a byte with a bit for each choice that gives the row's filter.
"""

from collections import Counter
from collections.abc import Iterable
from functools import reduce
from operator import and_

_CHOICES = range(8)
_LIBPNG_RULE = 5
_FITTED_BY = [bytes(bits for bits in range(256) if bits >> choice & 1) for choice in _CHOICES]


def fitting_all(fits: bytes) -> int:
    return reduce(and_, set(fits))


def favourite(fits: Iterable[int]) -> int:
    """The first of the choices that fit most often."""
    counts = Counter(fits).items()
    return max(_CHOICES, key=lambda choice: sum(n for bits, n in counts if bits >> choice & 1))


def for_rows(fits: bytes, habit: int) -> bytes:
    """One choice for all rows, or else the favourite wherever it fits and the filter elsewhere."""
    if not fits.translate(None, _FITTED_BY[habit]):
        return bytes([habit])
    best = favourite(fits)
    table = {
        bits: best if bits >> best & 1 else (bits & -bits).bit_length() - 1 for bits in {*fits}
    }
    if {*table.values()} == {best}:
        return bytes([best])
    return fits.translate(bytes.maketrans(bytes(table), bytes(table.values())))


def for_new_stream(fits: bytes) -> bytes:
    """The file's usual filter, or one rule in place of any. Its neighbours play no part."""
    return bytes([min(favourite(fits), _LIBPNG_RULE)])
