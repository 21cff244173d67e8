"""NumPy's `.npy` and MNIST's IDX: arrays behind a header."""

import ast
import math
import re
import struct
from dataclasses import dataclass

from dsarc.media.piece import Shape
from dsarc.media.samples import BIG_ENDIAN, MAX_CHANNELS, SIGNED, Layout

_NPY_MAGIC = b"\x93NUMPY"
_IDX_TYPES = {0x08: ">u1", 0x09: ">i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_ITEM_TYPE = re.compile(r"[|<>]([biufcmMSUV])([1-9]\d{0,3})(\[\w+\])?")
_BYTE_TYPES = re.compile(r"[|<>=]?[uib]1")
_FORMS = {"<u2": 0, ">u2": BIG_ENDIAN, "<i2": SIGNED, ">i2": BIG_ENDIAN | SIGNED}
_FEWEST_PIXELS = 16
_NARROWEST_16_BIT = 64
"""A matrix of 16-bit numbers with a shorter side is a table."""


@dataclass(frozen=True, slots=True)
class Array:
    header_size: int
    dimensions: tuple[int, ...]
    item_type: str
    """As NumPy describes it."""
    in_rows: bool
    """Whether each row lies in one stretch, so that rows can be moved as bytes."""
    transposed: bool = False
    types: tuple[str, ...] = ()
    """Of an item's fields, as NumPy names them, if all are plain."""


def item_size(item_type: str) -> int:
    return int(item_type[2:]) * (4 if item_type[1] == "U" else 1)


def read_header(head: bytes) -> Array | None:
    return _npy_header(head) if head.startswith(_NPY_MAGIC) else _idx_header(head)


def layout(head: bytes) -> Layout | None:
    """Reads two or more dimensions of 8 or 16 bits as images. A side of up to 4 is channels."""
    array = read_header(head)
    if not array or len(array.dimensions) < 2:
        return None
    depth = 1 if _BYTE_TYPES.fullmatch(array.item_type) else 2
    narrow = len(array.dimensions) == 2 and min(array.dimensions) < _NARROWEST_16_BIT
    if depth == 2 and (narrow or array.item_type not in _FORMS):
        return None
    sides = array.dimensions[::-1] if array.transposed else array.dimensions
    planar = False
    if len(sides) > 2 and sides[-1] <= MAX_CHANNELS:
        *outer, height, width, channels = sides
    elif len(sides) > 2 and sides[-3] <= MAX_CHANNELS:
        (*outer, channels, height, width), planar = sides, True
    else:
        (*outer, height, width), channels = sides, 1
    if min(height, width) < 2 or height * width < _FEWEST_PIXELS:
        return None
    shape = Shape(math.prod(outer), height, width, channels, depth)
    return Layout(array.header_size, shape, planar, _FORMS.get(array.item_type, 0))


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
    return Array(end, tuple(sides), kind, in_rows, transposed, _field_types(fields["descr"]))


def _field_types(described: object) -> tuple[str, ...]:
    if isinstance(described, list):
        plain = [
            _field_types(f[1]) if isinstance(f, tuple) and len(f) == 2 else () for f in described
        ]
        return tuple(name for own in plain for name in own) if all(plain) else ()
    match = _ITEM_TYPE.fullmatch(str(described))
    if not match:
        return ()
    order, kind, size = match[0][0].replace("|", "<"), match[1], int(match[2])
    return (f"{order}f{max(size // 2, 1)}",) * 2 if kind == "c" else (f"{order}{kind}{size}",)


def _idx_header(head: bytes) -> Array | None:
    if len(head) < 8 or head[:2] != b"\0\0" or head[2] not in _IDX_TYPES:
        return None
    count = head[3]
    if not 1 <= count <= 5 or len(head) < 4 + 4 * count:
        return None
    sides = struct.unpack_from(f">{count}I", head, 4)
    item = _IDX_TYPES[head[2]]
    return Array(4 + 4 * count, sides, item, in_rows=True, types=(item,))
