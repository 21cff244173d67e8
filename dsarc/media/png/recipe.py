"""A frame's recipe, and its bytes."""

import struct
from itertools import accumulate, pairwise
from typing import NamedTuple

from dsarc.media.piece import RecipeError

INTERLACED, WRITES_HEAD, WRITES_PALETTE, OMITS_ADLER = 1, 2, 4, 8
_ALL_FLAGS = 15
_NUMBERS = struct.Struct("<3B12I")


class Recipe(NamedTuple):
    bits: int
    colour_type: int
    flags: int
    lead: bytes
    """What lies between IHDR and PLTE."""
    palette: bytes
    before: bytes
    """Whatever else comes before the frame's chunks."""
    after: bytes
    sequence: bytes
    sizes: bytes
    wrong_crcs: bytes
    choices: bytes
    padding: bytes
    surplus: bytes
    """What the stream inflates to beyond the last row."""
    tail: bytes
    """What the chunks hold beyond the stream."""
    deflate: bytes


def build(recipe: Recipe) -> bytes:
    strings = recipe[3:]
    return _NUMBERS.pack(*recipe[:3], *map(len, strings)) + b"".join(strings)


def parse(data: bytes) -> Recipe:
    if len(data) < _NUMBERS.size:
        raise RecipeError("a recipe is cut short")
    bits, colour_type, flags, *lengths = _NUMBERS.unpack_from(data)
    if _NUMBERS.size + sum(lengths) != len(data):
        raise RecipeError("a recipe has the wrong length")
    if flags > _ALL_FLAGS:
        raise RecipeError("a recipe has an unknown flag")
    cuts = pairwise(accumulate(lengths, initial=_NUMBERS.size))
    return Recipe(bits, colour_type, flags, *[data[start:end] for start, end in cuts])
