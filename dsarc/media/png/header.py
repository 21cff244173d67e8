"""What IHDR says, and the rows that follow from it."""

import struct
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from dsarc.media.piece import Shape
from dsarc.media.samples import MAX_SIDE

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEAD_SIZE = 33
"""Of the signature and IHDR."""
MAX_BYTES = (1 << 28) - (1 << 21)
"""Of a file, and of the samples of all its frames."""

_START = SIGNATURE + b"\0\0\0\x0dIHDR"
_FIELDS = struct.Struct(">IIBBHB")
_INDEXED = 3
_COLOUR_TYPES = {
    0: (1, (1, 2, 4, 8, 16)),
    2: (3, (8, 16)),
    _INDEXED: (1, (1, 2, 4, 8)),
    4: (2, (8, 16)),
    6: (4, (8, 16)),
}
"""The channels of each, and the bits that a sample may have."""
_WHOLE = ((0, 0, 1, 1),)
_ADAM7 = (
    (0, 0, 8, 8),
    (0, 4, 8, 8),
    (4, 0, 8, 4),
    (0, 2, 4, 4),
    (2, 0, 4, 2),
    (0, 1, 2, 2),
    (1, 0, 2, 1),
)
"""The first row and column of each pass, and the steps between its rows and its columns."""


class Pass(NamedTuple):
    where: tuple[slice, slice]
    height: int
    width: int
    row_bytes: int
    """Without the filter's number."""


@dataclass(frozen=True, slots=True)
class Header:
    """Describes one frame."""

    shape: Shape
    bits: int
    colour_type: int
    interlaced: bool
    passes: tuple[Pass, ...]
    """Those that are not empty."""
    plain_size: int
    """Of the filtered rows."""
    head: bytes
    """The signature and IHDR of a file that holds just this frame."""

    @property
    def indexed(self) -> bool:
        return self.colour_type == _INDEXED


@lru_cache(64)
def read(head: bytes) -> Header | None:
    """From a file's first `HEAD_SIZE` bytes, whatever their CRC."""
    if len(head) != HEAD_SIZE or not head.startswith(_START):
        return None
    width, height, bits, colour_type, methods, interlace = _FIELDS.unpack_from(head, len(_START))
    if methods or interlace > 1:
        return None
    return describe(width, height, bits, colour_type, bool(interlace))


@lru_cache(64)
def describe(
    width: int, height: int, bits: int, colour_type: int, interlaced: bool
) -> Header | None:
    """None if PNG has no such image, or it is too large to split."""
    channels, allowed = _COLOUR_TYPES.get(colour_type, (0, ()))
    shape = Shape(1, height, width, channels, 2 if bits == 16 else 1)
    if bits not in allowed or max(height, width) > MAX_SIDE:
        return None
    if not 0 < shape.image_bytes <= MAX_BYTES:
        return None
    passes = []
    for top, left, down, across in _ADAM7 if interlaced else _WHOLE:
        rows, columns = len(range(top, height, down)), len(range(left, width, across))
        if rows and columns:
            where = slice(top, None, down), slice(left, None, across)
            passes.append(Pass(where, rows, columns, (columns * channels * bits + 7) // 8))
    plain_size = sum(part.height * (part.row_bytes + 1) for part in passes)
    head = _START + _FIELDS.pack(width, height, bits, colour_type, 0, interlaced)
    head += zlib.crc32(head[len(SIGNATURE) + 4 :]).to_bytes(4)
    return Header(shape, bits, colour_type, interlaced, tuple(passes), plain_size, head)
