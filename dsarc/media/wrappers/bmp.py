"""Uncompressed BMP. Each row is a strip, so that row order and padding need nothing more."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dsarc.media.wrappers.codings import Coding
from dsarc.media.wrappers.layouts import BLUE_FIRST
from dsarc.media.wrappers.pages import LONGEST_SIDE, Page, Strip, layout_of
from dsarc.media.wrappers.spans import Source
from dsarc.media.wrappers.splice import Field, Hole

_FILE_HEADER = 14
_CORE_HEADER = 12
_HEADERS = (_CORE_HEADER, 40, 52, 56, 64, 108, 124)
_UNCOMPRESSED = (0, 3, 6)
_BITS = (1, 2, 4, 8, 24, 32)


def matches(head: bytes) -> bool:
    return head.startswith(b"BM") and int.from_bytes(head[14:18], "little") in _HEADERS


def find(source: Source) -> Iterator[Strip]:
    start, header = source.unpack("<II", 10)
    if header == _CORE_HEADER:
        width, height, bits = source.unpack("<HH2xH", 18)
        compression, entry = 0, 3
    else:
        width, height, bits, compression = source.unpack("<ii2xHI", 18)
        entry = 4
    rows, row_bytes = abs(height), (width * bits + 7) // 8
    if bits not in _BITS or compression not in _UNCOMPRESSED:
        return
    if width <= 0 or not 0 < rows <= LONGEST_SIDE:
        return
    table = _FILE_HEADER + header
    count = max(0, min(1 << bits, (start - table) // entry)) if bits <= 8 else 0
    palette = source.read(table, count * entry)
    colours = [palette[at : at + 3][::-1] for at in range(0, len(palette), entry)]
    page = Page(Coding.STORED, 1, rows, 1, 1, row_bytes, None)
    channels, flags = (bits // 8, BLUE_FIRST) if bits > 8 else (1, 0)
    page = replace(page, layout=layout_of(page, min(bits, 8), channels, flags, colours))
    starts = range(start, source.size, row_bytes + -row_bytes % 4)[:rows]
    for index, at in enumerate(starts):
        strip = page.strip(index if height < 0 else rows - 1 - index, at, at + row_bytes)
        yield replace(strip, opens=strip.size)


def fields(text: bytes, holes: Sequence[Hole], marks: Sequence[int]) -> Iterator[Field]:
    return iter(())
