"""TIFF and BigTIFF: finds the strips or tiles of every page."""

import struct
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import groupby
from typing import NamedTuple

from dsarc.media.piece import RecipeError
from dsarc.media.wrappers import pages
from dsarc.media.wrappers.codings import Coding
from dsarc.media.wrappers.layouts import BIG_ENDIAN, DIFFERENCED, SIGNED
from dsarc.media.wrappers.pages import Page, Strip, layout_of
from dsarc.media.wrappers.spans import BrokenError, Source, Stretch
from dsarc.media.wrappers.splice import Field, Hole, Splice, little, placer

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_CODINGS = {
    1: Coding.STORED,
    5: Coding.LZW,
    8: Coding.ZLIB,
    32946: Coding.ZLIB,
    32773: Coding.PACKBITS,
}
_INTEGERS = {1: "B", 3: "H", 4: "I", 13: "I", 16: "Q", 18: "Q"}
_PALETTE, _YCBCR = 3, 6
_UNSIGNED, _SIGNED, _UNDEFINED = 1, 2, 4
_MOST_PAGES = 1 << 18
_MOST_TAGS = 1 << 12
_MOST_STRIPS = 1 << 20
_VALUES_PER_BYTE = 8
"""Bounds the tags and values that are read, which directories may share without end."""
_MARKS_PER_RUN = 6
_SHORTEST_RUN = 4


class _Tag(IntEnum):
    WIDTH = 256
    HEIGHT = 257
    BITS = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    STRIP_OFFSETS = 273
    CHANNELS = 277
    STRIP_HEIGHT = 278
    STRIP_SIZES = 279
    PLANAR = 284
    PREDICTOR = 317
    COLOURS = 320
    TILE_WIDTH = 322
    TILE_HEIGHT = 323
    TILE_OFFSETS = 324
    TILE_SIZES = 325
    SUBDIRECTORIES = 330
    FORMAT = 339
    SUBSAMPLING = 530


_TAGS = frozenset(_Tag)


class _Array(NamedTuple):
    values: tuple[int, ...]
    at: int = 0
    width: int = 0


_Directory = dict[int, _Array]
_ABSENT = _Array(())


@dataclass(frozen=True, slots=True, eq=False)
class _TiffPage(Page):
    offsets: _Array
    sizes: _Array
    is_big_endian: bool


def matches(head: bytes) -> bool:
    return head.startswith(_SIGNATURES)


def find(source: Source) -> Iterator[Strip]:
    strips: list[Strip] = []
    left = min(_MOST_STRIPS, source.size)
    with suppress(BrokenError):
        reader = _DirectoryReader(source)
        for directory in reader.directories():
            if page := _page(directory, reader.order == ">"):
                left -= max(len(page.offsets.values), len(page.sizes.values))
                if left < 0:
                    break
                each = zip(range(page.strips), page.offsets.values, page.sizes.values, strict=False)
                strips += (page.strip(index, at, at + size) for index, at, size in each)
    yield from sorted(strips, key=lambda strip: strip.start)


def split(stretch: Stretch[Strip], room: int) -> Splice | None:
    if splice := pages.split(stretch, room):
        splice.marks = _marks(stretch, splice.holes)
    return splice


def fields(text: bytes, holes: Sequence[Hole], marks: Sequence[int]) -> Iterator[Field]:
    if len(marks) % _MARKS_PER_RUN != 2:
        raise RecipeError("a TIFF's marks are cut short")
    offset, direction = marks[0], -1 if marks[1] else 1
    first = place = 0
    for at in range(2, len(marks), _MARKS_PER_RUN):
        skipped, count, step, offset_width, apart, size_width = marks[at : at + _MARKS_PER_RUN]
        first, place = first + skipped, place + step
        is_inside = min(skipped, count) >= 0 and first + count <= len(holes)
        if not is_inside or not {offset_width, size_width} <= {1, 2, 4, 8}:
            raise RecipeError("a TIFF's marks do not fit its holes")
        for index, hole in enumerate(holes[first : first + count]):
            yield place + index * offset_width, little(offset + hole.at, offset_width)[::direction]
            yield place + apart + index * size_width, little(hole.size, size_width)[::direction]
        first += count


def _marks(stretch: Stretch[Strip], holes: Sequence[Hole]) -> list[int]:
    """Names the runs of holes whose offsets and sizes are consecutive in a page's arrays."""
    by_start = {strip.start - stretch.start: strip for strip in stretch.spans}
    strips = enumerate(by_start[hole.at] for hole in holes)
    marks, place_of = [stretch.start, 0], placer(holes)
    end = place = 0
    for (page, _), run in groupby(strips, lambda pair: (pair[1].page, pair[1].index - pair[0])):
        assert isinstance(page, _TiffPage)
        (first, strip), *others = run
        count, marks[1] = 1 + len(others), page.is_big_endian
        offsets, sizes = (
            array.at + strip.index * array.width - stretch.start
            for array in (page.offsets, page.sizes)
        )
        if count >= min(_SHORTEST_RUN, page.strips) and 0 <= offsets < len(stretch.data):
            offsets, sizes = place_of(offsets), place_of(sizes)
            marks += first - end, count, offsets - place, page.offsets.width
            marks += sizes - offsets, page.sizes.width
            end, place = first + count, offsets
    return marks


class _DirectoryReader:
    def __init__(self, source: Source) -> None:
        head = source.read(0, 4)
        self.order = "<" if head.startswith(b"II") else ">"
        self._offset, self._count = ("Q", "Q") if b"+" in head else ("I", "H")
        self._source, self._values_left = source, _VALUES_PER_BYTE * source.size

    def directories(self) -> Iterator[_Directory]:
        """The chain of pages, and then their subdirectories."""
        waiting = deque(self._unpack(self._offset, struct.calcsize(self._offset)))
        seen = {0}
        while waiting and len(seen) <= _MOST_PAGES:
            if (at := waiting.popleft()) in seen:
                continue
            seen.add(at)
            with suppress(BrokenError):
                directory, end = self._directory(at)
                yield directory
                waiting.extend(directory.get(_Tag.SUBDIRECTORIES, _ABSENT).values[:_MOST_TAGS])
                waiting.extendleft(self._unpack(self._offset, end))

    def _directory(self, at: int) -> tuple[_Directory, int]:
        entry = struct.Struct(f"{self.order}HH2{self._offset}")
        inline = struct.calcsize(self._offset)
        (count,) = self._unpack(self._count, at)
        self._spend(count, _MOST_TAGS)
        at += struct.calcsize(self._count)
        table, directory = self._source.read(at, count * entry.size), {}
        for index, (tag, kind, length, offset) in enumerate(entry.iter_unpack(table)):
            if tag not in _TAGS or not (code := _INTEGERS.get(kind)) or not length:
                continue
            self._spend(length, _MOST_STRIPS)
            form, width = f"{self.order}{length}{code}", struct.calcsize(code)
            if length * width <= inline:
                within = (index + 1) * entry.size - inline
                directory[tag] = _Array(struct.unpack_from(form, table, within), at + within, width)
            else:
                directory[tag] = _Array(self._source.unpack(form, offset), offset, width)
        return directory, at + len(table)

    def _unpack(self, form: str, at: int) -> tuple[int, ...]:
        return self._source.unpack(self.order + form, at)

    def _spend(self, count: int, most: int) -> None:
        if count > min(most, self._values_left):
            raise BrokenError
        self._values_left -= count


def _page(directory: _Directory, is_big_endian: bool) -> _TiffPage | None:
    def values(tag: _Tag, *default: int) -> tuple[int, ...]:
        return directory.get(tag, _ABSENT).values or default

    def value(tag: _Tag, default: int = 0) -> int:
        return values(tag, default)[0]

    width, height, channels = value(_Tag.WIDTH), value(_Tag.HEIGHT), value(_Tag.CHANNELS, 1)
    bits, coding = value(_Tag.BITS, 1), _CODINGS.get(value(_Tag.COMPRESSION, 1))
    strip_width = value(_Tag.TILE_WIDTH, width)
    strip_height = value(_Tag.TILE_HEIGHT, min(value(_Tag.STRIP_HEIGHT) or height, height))
    offsets = directory.get(_Tag.TILE_OFFSETS) or directory.get(_Tag.STRIP_OFFSETS)
    sizes = directory.get(_Tag.TILE_SIZES) or directory.get(_Tag.STRIP_SIZES)
    is_subsampled = value(_Tag.PHOTOMETRIC) == _YCBCR and values(_Tag.SUBSAMPLING) != (1, 1)
    if coding is None or not offsets or not sizes or is_subsampled:
        return None
    if not all((width, height, channels, bits, strip_width, strip_height)):
        return None
    if _Tag.TILE_HEIGHT in directory:
        height += -height % strip_height
    planes = channels if value(_Tag.PLANAR) == 2 else 1
    across, row_bytes = -(-width // strip_width), (strip_width * channels // planes * bits + 7) // 8
    page = _TiffPage(
        coding, planes, height, across, strip_height, row_bytes, None, offsets, sizes, is_big_endian
    )
    if page.strips > len(offsets.values) or (across > 1 and height % strip_height):
        return None
    if (form := value(_Tag.FORMAT, _UNSIGNED)) not in (_UNSIGNED, _SIGNED, _UNDEFINED):
        return page
    is_differenced = value(_Tag.PREDICTOR) == 2 and coding in (Coding.LZW, Coding.ZLIB)
    flags = BIG_ENDIAN * is_big_endian | SIGNED * (form == _SIGNED) | DIFFERENCED * is_differenced
    table = values(_Tag.COLOURS) if value(_Tag.PHOTOMETRIC) == _PALETTE else ()
    count = len(table) // 3
    colours = [table[index : 3 * count : count] for index in range(min(count, 256))]
    return replace(page, layout=layout_of(page, bits, channels, flags, colours))
