"""A file that wraps others, or that wraps images in a way that no piece can describe."""

from dataclasses import dataclass
from enum import IntEnum

from dsarc.media.piece import Buffer, Medium, Piece, Shape


class Wrapper(IntEnum):
    GZIP = 0
    ZIP = 1
    TAR = 2
    TIFF = 3
    BMP = 4


Part = Buffer | Piece
"""A file in its own right, or bare pixels."""


@dataclass(frozen=True, slots=True)
class Wrapped:
    """A file, or a stretch of one."""

    data: Buffer
    """The bytes that `recipe` and the bytes of `parts` join into."""
    wrapper: Wrapper
    recipe: bytes
    parts: list[Part]


def image_part(shape: Shape, pixels: Buffer) -> Piece:
    return Piece(pixels, Medium.INTERLEAVED, bytes(4), shape, pixels)


def part_bytes(part: Part) -> Buffer:
    return part.data if isinstance(part, Piece) else part
