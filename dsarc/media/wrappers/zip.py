"""zip, and so `.npz`. Each stored or deflated member that is not empty is a part."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dsarc.media.deflate import Explainer, explain_raw
from dsarc.media.piece import RecipeError
from dsarc.media.wrappers.codings import Coding, inflate
from dsarc.media.wrappers.spans import BrokenError, Source, Span, Stretch
from dsarc.media.wrappers.splice import Field, Hole, Splice, little, placer, places

_LOCAL, _CENTRAL, _END, _END64, _LOCATOR = b"PK\3\4", b"PK\1\2", b"PK\5\6", b"PK\6\6", b"PK\6\7"
_LOCAL_BYTES, _CENTRAL_BYTES, _END_BYTES, _END64_BYTES, _LOCATOR_BYTES = 30, 46, 22, 56, 20
_ENTRY = struct.Struct("<4s4xHH8xIIHHH8xI")
_ZIP64_EXTRA, _ZIP64_EXTRA_BYTES, _SEE_ZIP64 = 1, 20, 0xFFFFFFFF
_IS_ENCRYPTED, _HAS_DESCRIPTOR = 1, 8
_LONGEST_DESCRIPTOR = 24
_CODINGS = {0: Coding.STORED, 8: Coding.DEFLATE}
_TAIL_BYTES = 1 << 17
_MOST_DIRECTORY_BYTES = 1 << 28
_MARKS_PER_HOLE = 3


class _Entry(NamedTuple):
    start: int
    """Of the local header, in the file."""
    stated_start: int
    at: int
    flags: int
    method: int
    packed_size: int
    size: int


@dataclass(frozen=True, slots=True)
class Member(Span):
    entry: _Entry
    name_bytes: int
    extra_bytes: int


def matches(head: bytes) -> bool:
    return _LOCAL in head


def find(source: Source) -> Iterator[Member]:
    directory, entries = _entries(source)
    entries.sort()
    limits = [*(entry.start for entry in entries[1:]), directory]
    for entry, limit in zip(entries, limits, strict=False):
        if entry.flags & _IS_ENCRYPTED or entry.method not in _CODINGS or not entry.size:
            continue
        if not 0 <= entry.start <= min(limit, source.size) - _LOCAL_BYTES:
            continue
        header = source.read(entry.start, _LOCAL_BYTES)
        name, extra = struct.unpack_from("<HH", header, 26)
        end = entry.start + _LOCAL_BYTES + name + extra + entry.packed_size
        if header.startswith(_LOCAL) and end <= limit:
            if entry.flags & _HAS_DESCRIPTOR:
                end = min(end + _LONGEST_DESCRIPTOR, limit)
            yield Member(entry.start, end, entry.size, entry.size, entry, name, extra)


def split(stretch: Stretch[Member], room: int) -> Splice:
    splice, explainer, taken = Splice(), Explainer(), []
    for member in stretch.spans:
        body = member.start + _LOCAL_BYTES + member.name_bytes + member.extra_bytes
        stream = stretch.between(body, body + member.entry.packed_size)
        at, coding = body - stretch.start, _CODINGS[member.entry.method]
        if coding == Coding.STORED and len(stream) == member.size:
            splice.add_file(at, len(stream), coding, b"", stream)
            taken.append(member)
        elif coding == Coding.DEFLATE and (found := inflate(stream, member.size)):
            plain, size = found
            if len(plain) != member.size:
                continue
            if (notes := explain_raw(explainer, stream[:size], plain)) is not None:
                splice.add_file(at, size, coding, notes, plain)
                taken.append(member)
    if taken:
        splice.marks = _marks(stretch, splice.holes, taken)
    return splice


def fields(text: bytes, holes: Sequence[Hole], marks: Sequence[int]) -> Iterator[Field]:
    if len(marks) != 1 + _MARKS_PER_HOLE * len(holes):
        raise RecipeError("a zip's marks do not fit its holes")
    before, entry = 0, len(text)
    each = zip(holes, places(holes), marks[1::3], marks[2::3], marks[3::3], strict=True)
    for hole, place, lead, extra, step in each:
        local, entry = before + lead, entry + step
        name_bytes = place - extra - local - _LOCAL_BYTES
        if min(lead, extra, name_bytes) < 0 or place > len(text):
            raise RecipeError("a zip's marks do not fit its text")
        crc = little(zlib.crc32(hole.plain), 4)
        packed, size = little(hole.size, 4), little(len(hole.plain), 4)
        for at in (local + 14, entry + 16):
            yield from ((at, crc), (at + 4, packed), (at + 8, size))
            yield at + 12, little(name_bytes, 2)
        if extra >= _ZIP64_EXTRA_BYTES:
            yield place - 16, little(len(hole.plain), 8) + little(hole.size, 8)
        if text[local + 6] & _HAS_DESCRIPTOR:
            yield from ((place + 4, crc), (place + 8, packed), (place + 12, size))
            yield place + 16, size
        yield entry + 12, text[local + 10 : local + 14]
        yield entry + 42, little(marks[0] + hole.at - (place - local), 4)
        yield entry + _CENTRAL_BYTES, text[local + _LOCAL_BYTES : place - extra]
        before, entry = place, entry + _CENTRAL_BYTES + name_bytes


def _marks(stretch: Stretch[Member], holes: Sequence[Hole], members: Sequence[Member]) -> list[int]:
    place_of, first = placer(holes), members[0].entry
    marks = [stretch.start + first.stated_start - first.start]
    before, entry = 0, place_of(len(stretch.data))
    for member, place in zip(members, places(holes), strict=True):
        at = member.entry.at - stretch.start
        step = place_of(at) - entry if at < len(stretch.data) else 0
        marks += place_of(member.start - stretch.start) - before, member.extra_bytes, step
        before, entry = place, entry + step + _CENTRAL_BYTES + member.name_bytes
    return marks


def _entries(source: Source) -> tuple[int, list[_Entry]]:
    """Where the central directory starts, and what it lists."""
    start, size, shift = _directory(source)
    directory, at, entries = source.read(start, size), 0, []
    while at + _CENTRAL_BYTES <= size and directory.startswith(_CENTRAL, at):
        _, flags, method, packed, plain, name, extra, comment, offset = _ENTRY.unpack_from(
            directory, at
        )
        extras = at + _CENTRAL_BYTES + name
        if _SEE_ZIP64 in (plain, packed, offset):
            wide = _zip64_values(directory[extras : extras + extra])
            plain, packed, offset = (
                next(wide, value) if value == _SEE_ZIP64 else value
                for value in (plain, packed, offset)
            )
        entries.append(_Entry(offset + shift, offset, start + at, flags, method, packed, plain))
        at = extras + extra + comment
    return start, entries


def _directory(source: Source) -> tuple[int, int, int]:
    """Its start and size, and how many leading bytes the stated offsets leave out."""
    tail_start = max(0, source.size - _TAIL_BYTES)
    tail = source.read(tail_start, source.size - tail_start)
    at = len(tail) - _END_BYTES + len(_END)
    while at > 0 and (at := tail.rfind(_END, 0, at)) >= 0:
        end, (size, stated) = at, struct.unpack_from("<II", tail, at + 12)
        wide = at - _LOCATOR_BYTES - _END64_BYTES
        if wide >= 0 and tail.startswith(_END64, wide) and tail.startswith(_LOCATOR, at - 20):
            end, (size, stated) = wide, struct.unpack_from("<QQ", tail, wide + 40)
        start = tail_start + end - size
        is_possible = start >= 0 and size <= _MOST_DIRECTORY_BYTES and stated <= 2 * source.size
        if is_possible and source.read(start, len(_CENTRAL)) == _CENTRAL:
            return start, size, start - stated
    raise BrokenError


def _zip64_values(extras: bytes) -> Iterator[int]:
    at = 0
    while at + 4 <= len(extras):
        kind, size = struct.unpack_from("<HH", extras, at)
        body, at = extras[at + 4 : at + 4 + size], at + 4 + size
        if kind == _ZIP64_EXTRA:
            yield from struct.unpack_from(f"<{len(body) // 8}Q", body)
