"""The recipe of every wrapper: literal text, with holes that are filled from parts."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

from dsarc.media.piece import Buffer, RecipeError
from dsarc.media.wrapped import Part, part_bytes
from dsarc.media.wrappers import codings
from dsarc.media.wrappers.layouts import Layout, from_pixels
from dsarc.media.wrappers.numbers import Reader, Writer

MAX_HOLES = 1 << 20

_MARKS_A_HOLE = 6
_BLANK = b"\xaa"
_LAYOUT_NUMBERS = 7


class Hole(NamedTuple):
    at: int
    size: int
    """With `at`, the bytes of the stretch that it stands for."""
    coding: int
    notes: bytes
    part: int
    start: int
    """Where `plain` lies in the part, once that is laid out."""
    plain: Buffer


@dataclass(slots=True)
class Splice:
    holes: list[Hole] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    layouts: dict[int, Layout] = field(default_factory=dict)
    marks: list[int] = field(default_factory=list)
    """What the wrapper needs to find its fields."""

    def add_file(self, at: int, size: int, coding: int, notes: bytes, plain: Buffer) -> None:
        self.holes.append(Hole(at, size, coding, notes, len(self.parts), 0, plain))
        self.parts.append(plain)


Field = tuple[int, bytes]
"""A place in the text, and what is likely to be there."""
Fields = Callable[[bytes, Sequence[Hole], Sequence[int]], Iterable[Field]]
"""Predicts them from the text, the holes and the marks."""


def recipe_of(splice: Splice, data: Buffer, fields: Fields) -> bytes:
    view, holes = memoryview(data), splice.holes
    ends = [0, *(hole.at + hole.size for hole in holes)]
    starts = [*(hole.at for hole in holes), len(data)]
    text = b"".join(view[end:start] for end, start in zip(ends, starts, strict=True))
    blanked = _swapped(text, fields(text, holes, splice.marks))
    # In an odd file fields may overlap, or hide what others are predicted from.
    is_blanked = _swapped(blanked, fields(blanked, holes, splice.marks)) == text

    out = Writer()
    for index in range(len(splice.parts)):
        if layout := splice.layouts.get(index):
            out.numbers(*layout[:-1])
            out.string(layout.palette)
        else:
            out.numbers(0)
    out.numbers(len(holes))
    part, cursors = 0, [0] * len(splice.parts)
    for hole, end in zip(holes, ends, strict=False):
        is_whole = len(hole.plain) == len(part_bytes(splice.parts[hole.part]))
        out.numbers(hole.at - end, hole.coding)
        out.signed(hole.part - part, hole.start - cursors[hole.part])
        out.numbers(0 if is_whole else len(hole.plain))
        out.string(hole.notes)
        part, cursors[hole.part] = hole.part, hole.start + len(hole.plain)
    out.numbers(is_blanked, len(splice.marks))
    out.signed(*splice.marks)
    return b"".join([out, blanked if is_blanked else text])


def join(recipe: bytes, parts: Sequence[Buffer], fields: Fields, room: int) -> bytes:
    reader = Reader(recipe)
    sources = [memoryview(_laid_out(reader, part)) for part in parts]
    holes, fillings = _fill_holes(reader, sources, room)
    is_blanked = reader.number()
    marks = [reader.signed() for _ in range(reader.count(_MARKS_A_HOLE * (len(holes) + 1)))]
    text, edges = reader.rest(), [0, *places(holes)]
    if is_blanked > 1 or edges[-1] > len(text):
        raise RecipeError("a recipe's text does not fit its holes")
    if len(text) + sum(map(len, fillings)) > room:
        raise RecipeError("a wrapper is larger than its room")
    view = memoryview(_swapped(text, fields(text, holes, marks)) if is_blanked else text)
    pieces: list[Buffer] = []
    for index, filling in enumerate(fillings):
        pieces += view[edges[index] : edges[index + 1]], filling
    return b"".join([*pieces, view[edges[-1] :]])


def places(holes: Sequence[Hole]) -> list[int]:
    """Where each hole is in the text."""
    removed = accumulate((hole.size for hole in holes), initial=0)
    return [hole.at - before for hole, before in zip(holes, removed, strict=False)]


def placer(holes: Sequence[Hole]) -> Callable[[int], int]:
    """From an offset in the stretch to its place in the text."""
    ends = [hole.at + hole.size for hole in holes]
    removed = list(accumulate((hole.size for hole in holes), initial=0))
    return lambda at: at - removed[bisect_right(ends, at)]


def little(value: int, size: int) -> bytes:
    return (value % (1 << 8 * size)).to_bytes(size, "little")


def _swapped(text: bytes, fields: Iterable[Field]) -> bytes:
    """Exchanges predictions and blanks, so that a wrong prediction costs nothing."""
    out = bytearray(text)
    for at, likely in fields:
        end = at + len(likely)
        if at >= 0 and end <= len(out):
            found, blank = out[at:end], _BLANK * len(likely)
            if found == likely:
                out[at:end] = blank
            elif found == blank:
                out[at:end] = likely
    return bytes(out)


def _laid_out(reader: Reader, part: Buffer) -> Buffer:
    if not (bits := reader.number()):
        return part
    numbers = [reader.number() for _ in range(_LAYOUT_NUMBERS)]
    return from_pixels(Layout._make([bits, *numbers, reader.string()]), part)


def _fill_holes(
    reader: Reader, sources: Sequence[memoryview], room: int
) -> tuple[list[Hole], list[Buffer]]:
    holes, fillings = [], []
    at = part = 0
    cursors, unused = [0] * len(sources), sum(map(len, sources))
    for _ in range(reader.count(MAX_HOLES)):
        at += reader.number()
        coding = reader.number()
        part += reader.signed()
        if not 0 <= part < len(sources):
            raise RecipeError("a hole names a part that is not there")
        start = cursors[part] + reader.signed()
        size = reader.number() or len(sources[part])
        cursors[part], unused = start + size, unused - size
        if not 0 <= start < start + size <= len(sources[part]) or unused < 0:
            raise RecipeError("a hole takes more than its part has")
        plain, notes = sources[part][start : start + size], reader.string()
        filling = codings.encode(coding, plain, notes, room - at) if at <= room else b""
        holes.append(Hole(at, len(filling), coding, notes, part, start, plain))
        fillings.append(filling)
        at += len(filling)
        if at > room:
            raise RecipeError("a wrapper is larger than its room")
    return holes, fillings
