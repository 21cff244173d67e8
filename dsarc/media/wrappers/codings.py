"""The ways in which plain bytes fill a hole, and the notes that make each exact."""

import zlib
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from dsarc import kernels
from dsarc.media import deflate
from dsarc.media.piece import Buffer, RecipeError
from dsarc.media.wrappers.numbers import Reader, Writer

_INFLATE_STEP = 1 << 16
_LIBTIFF_COUNT = 3836
"""The codes that libtiff writes before its table is full."""
_LZW_GROWTH = 1 << 12
_LZW_TAIL = 6
"""Writers end a stream in several ways, which change at most so many bytes."""
_PACKBITS_STYLES = 12
_SHARE_FOR_FIXES = 4
_SPARE_BYTES = 8


class Coding(IntEnum):
    STORED = 0
    DEFLATE = 1
    ZLIB = 2
    LZW = 3
    PACKBITS = 4


class Explained(NamedTuple):
    plain: Buffer
    size: int
    """How many of the stream's first bytes `plain` and `notes` give."""
    notes: bytes = b""


def encode(coding: int, plain: Buffer, notes: bytes, room: int) -> Buffer:
    """The result may pass `room`, but only in proportion to the arguments."""
    reader = Reader(notes)
    match coding:
        case Coding.STORED:
            return plain
        case Coding.DEFLATE:
            return deflate.rebuild_raw(notes, plain)
        case Coding.ZLIB:
            return deflate.rebuild_zlib(notes, plain)
        case Coding.LZW if (dropped := reader.number()) <= _LZW_TAIL:
            stream = kernels.lzw_encode(plain, reader.rest(), room + dropped)
            return stream[: max(0, len(stream) - dropped)]
        case Coding.PACKBITS if (style := reader.number()) < _PACKBITS_STYLES:
            return kernels.packbits_encode(plain, reader.number(), style, reader.rest(), room)
    raise RecipeError("a hole's coding is unknown")


def inflate(data: Buffer, limit: int, window: int = -zlib.MAX_WBITS) -> tuple[bytes, int] | None:
    """What the stream that starts `data` holds, and its size. None if it is broken.

    It stops as soon as it has more than `limit` bytes.
    """
    inflater, pieces = zlib.decompressobj(window), []
    for at in range(0, len(data), _INFLATE_STEP):
        step = data[at : at + _INFLATE_STEP]
        try:
            pieces.append(inflater.decompress(step, limit + 1))
        except zlib.error:
            return None
        limit -= len(pieces[-1])
        if inflater.eof or limit < 0:
            return b"".join(pieces), at + len(step) - len(inflater.unused_data)
    return None


class StripExplainer:
    """Explains one strip after another. Neighbours tend to come from one writer."""

    def __init__(self) -> None:
        self._deflate = deflate.Explainer()
        self._count = _LIBTIFF_COUNT
        self._style, self._by_rows = 0, True

    def explain_all(
        self, coding: Coding, strips: Sequence[tuple[memoryview, int]], row: int
    ) -> list[Explained | None]:
        """Each strip comes with the size that it must decode to, in rows of `row` bytes."""
        if coding == Coding.ZLIB:
            return self._zlib(strips)
        return [self._explain(coding, stream, size, row) for stream, size in strips]

    def _explain(self, coding: Coding, stream: memoryview, size: int, row: int) -> Explained | None:
        if size > _LZW_GROWTH * len(stream):  # before room is made for it
            return None
        try:
            if coding == Coding.LZW:
                return self._lzw(stream, size)
            if coding == Coding.PACKBITS:
                return self._packbits(stream, size, row)
        except kernels.KernelError:
            return None
        return Explained(stream[:size], size) if len(stream) >= size else None

    def _zlib(self, strips: Sequence[tuple[memoryview, int]]) -> list[Explained | None]:
        pairs = {}
        for index, (stream, size) in enumerate(strips):
            if (found := inflate(stream, size, zlib.MAX_WBITS)) and len(found[0]) == size:
                pairs[index] = bytes(stream[: found[1]]), found[0]
        explained: list[Explained | None] = [None] * len(strips)
        recipes = deflate.explain_zlib(self._deflate, list(pairs.values()))
        for (index, (whole, plain)), notes in zip(pairs.items(), recipes, strict=True):
            if notes is not None:
                explained[index] = Explained(plain, len(whole), notes)
        return explained

    def _lzw(self, stream: memoryview, size: int) -> Explained | None:
        plain, packed = kernels.lzw_decode(stream, size)
        *counts, last = memoryview(packed).cast("H")
        # The last count only has to be large enough. One that repeats makes the notes alike.
        self._count = max([self._count, last] if not counts else [*counts, last])
        counts.append(self._count)
        while len(counts) > 1 and counts[-2] == counts[-1]:
            counts.pop()
        packed = b"".join(count.to_bytes(2, "little") for count in counts)
        again = kernels.lzw_encode(plain, packed, len(stream) + _LZW_TAIL)
        for dropped in range(min(_LZW_TAIL + 1, len(again))):
            kept = len(again) - dropped
            if again.startswith(stream[:kept]) and kept <= len(stream):
                return Explained(plain, kept, bytes([dropped]) + packed)
        return None

    def _packbits(self, stream: memoryview, size: int, row: int) -> Explained | None:
        plain, used = kernels.packbits_decode(stream, size)

        def fixes_for(style: int, by_rows: bool) -> bytes:
            return kernels.packbits_explain(plain, row if by_rows else size, style, stream)

        if fixes := fixes_for(self._style, self._by_rows):
            for by_rows in (True, False):
                for style in range(_PACKBITS_STYLES):
                    if fixes and len(other := fixes_for(style, by_rows)) < len(fixes):
                        fixes, self._style, self._by_rows = other, style, by_rows
        if len(fixes) > _SPARE_BYTES + used // _SHARE_FOR_FIXES:
            return None
        notes = Writer()
        notes.numbers(self._style, row if self._by_rows else size)
        return Explained(plain, used, bytes(notes + fixes))
