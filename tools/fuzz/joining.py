"""The oracles of the splitters: what is split joins to the same bytes, and a changed recipe is
joined or refused."""

from collections.abc import Sequence
from contextlib import suppress
from random import Random

from dsarc.kernels import KernelError
from dsarc.media import wrappers
from dsarc.media.kinds import JOINERS, least_size
from dsarc.media.piece import Piece, RecipeError
from dsarc.media.wrapped import Wrapped, part_bytes
from tools.fuzz.mutation import variations

_ROOM = 1 << 20


def check_pieces(data: bytes, pieces: Sequence[Piece], random: Random) -> bool:
    if not pieces:
        return False
    assert b"".join(JOINERS[p.medium](p.recipe, p.shape, p.pixels) for p in pieces) == data
    assert all(least_size(p.medium, p.shape) <= len(p.data) for p in pieces)
    piece = random.choice(pieces)
    for recipe in variations(piece.recipe, random):
        with suppress(RecipeError, KernelError):
            JOINERS[piece.medium](recipe, piece.shape, piece.pixels)
    return True


def check_wrapper(data: bytes, random: Random) -> bool:
    """Whole, or in stretches as a large file is."""
    found: list[Wrapped | bytes]
    if random.random() < 0.7:
        found = [wrappers.unwrap(data, _ROOM) or data]
    else:
        stretch = random.choice([300, 2000])
        found = [
            *wrappers.unwrap_stream(lambda at, n: data[at : at + n], len(data), stretch, _ROOM)
        ]
    joined = [own if isinstance(own, bytes) else _joined(own, own.recipe) for own in found]
    assert b"".join(joined) == data
    wrapped = [own for own in found if isinstance(own, Wrapped)]
    for own in wrapped[:1]:
        for recipe in variations(own.recipe, random):
            with suppress(RecipeError, KernelError):
                assert len(_joined(own, recipe)) <= len(own.data)
    return bool(wrapped)


def _joined(wrapped: Wrapped, recipe: bytes) -> bytes:
    parts = [*map(part_bytes, wrapped.parts)]
    return wrappers.join(wrapped.wrapper, recipe, parts, len(wrapped.data))
