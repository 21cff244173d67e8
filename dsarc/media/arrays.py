"""NumPy's `.npy` and MNIST's IDX: arrays behind a header."""

import ast
import math
import re
import struct
from dataclasses import dataclass

from dsarc.media.piece import Shape
from dsarc.media.samples import Layout

_NPY_MAGIC = b"\x93NUMPY"
_IDX_ITEM_SIZES = {0x08: 1, 0x09: 1, 0x0B: 2, 0x0C: 4, 0x0D: 4, 0x0E: 8}
_BYTE_TYPES = re.compile(r"[|<>=]?[uib]1")
_MAX_CHANNELS = 4
_FEWEST_PIXELS = 16


@dataclass(frozen=True, slots=True)
class Array:
    header_size: int
    dimensions: tuple[int, ...]
    of_bytes: bool
    in_rows: bool
    """Whether each row lies in one stretch, so that rows can be moved as bytes."""
    transposed: bool = False


def read_header(head: bytes) -> Array | None:
    return _npy_header(head) if head.startswith(_NPY_MAGIC) else _idx_header(head)


def layout(head: bytes) -> Layout | None:
    """Reads two or more dimensions of bytes as images. A side of up to 4 is taken for channels."""
    array = read_header(head)
    if not array or not array.of_bytes or len(array.dimensions) < 2:
        return None
    sides = array.dimensions[::-1] if array.transposed else array.dimensions
    planar = False
    if len(sides) > 2 and sides[-1] <= _MAX_CHANNELS:
        *outer, height, width, channels = sides
    elif len(sides) > 2 and sides[-3] <= _MAX_CHANNELS:
        (*outer, channels, height, width), planar = sides, True
    else:
        (*outer, height, width), channels = sides, 1
    if min(height, width) < 2 or height * width < _FEWEST_PIXELS:
        return None
    return Layout(array.header_size, Shape(math.prod(outer), height, width, channels), planar)


def _npy_header(head: bytes) -> Array | None:
    start = 10 if head[6:7] == b"\x01" else 12
    end = start + int.from_bytes(head[8:start], "little")
    try:
        fields = ast.literal_eval(head[start:end].decode("latin-1"))
        kind, transposed, sides = str(fields["descr"]), fields["fortran_order"], fields["shape"]
        if end > len(head) or not all(type(side) is int and side >= 0 for side in sides):
            return None
    except (ValueError, SyntaxError, TypeError, LookupError, MemoryError, RecursionError):
        return None
    transposed = bool(transposed) and len(sides) > 1
    in_rows = not transposed and "|O" not in kind
    return Array(end, tuple(sides), bool(_BYTE_TYPES.fullmatch(kind)), in_rows, transposed)


def _idx_header(head: bytes) -> Array | None:
    if len(head) < 8 or head[:2] != b"\0\0" or head[2] not in _IDX_ITEM_SIZES:
        return None
    count = head[3]
    if not 1 <= count <= 5 or len(head) < 4 + 4 * count:
        return None
    sides = struct.unpack_from(f">{count}I", head, 4)
    return Array(4 + 4 * count, sides, _IDX_ITEM_SIZES[head[2]] == 1, in_rows=True)
