"""gzip. All members together are one part, as they are one file to gunzip."""

import re
import zlib
from collections.abc import Iterator, Sequence

from dsarc.media.deflate import Explainer, explain_raw
from dsarc.media.wrappers.codings import Coding, inflate
from dsarc.media.wrappers.spans import Source, Span, Stretch
from dsarc.media.wrappers.splice import Field, Hole, Splice, little, places

_SIGNATURE = b"\x1f\x8b\x08"
_HEADER, _TRAILER = 10, 8
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_BGZIP_FIELD = b"BC\x02\x00"
_BGZIP_OVERHEAD = 25
_STRING_END = re.compile(b"\0")


def matches(head: bytes) -> bool:
    return head.startswith(_SIGNATURE)


def find(source: Source) -> Iterator[Span]:
    """What it expands to is known only once it is inflated."""
    yield Span(0, source.size, 0, 0)


def split(stretch: Stretch[Span], room: int) -> Splice | None:
    data, explainer, holes = stretch.data, Explainer(), []
    at = start = 0
    while (body := _body_after(data, at)) and (found := inflate(data[body:], room)):
        plain, size = found
        room -= len(plain)
        if room < 0:
            return None
        if plain and (notes := explain_raw(explainer, data[body : body + size], plain)) is not None:
            holes.append(Hole(body, size, Coding.DEFLATE, notes, 0, start, plain))
            start += len(plain)
        at = body + size + _TRAILER
    return Splice(holes, [b"".join(hole.plain for hole in holes)])


def fields(text: bytes, holes: Sequence[Hole], marks: Sequence[int]) -> Iterator[Field]:
    for hole, place in zip(holes, places(holes), strict=True):
        if place >= 6 and text.startswith(_BGZIP_FIELD, place - 6):
            yield place - 2, little(hole.size + _BGZIP_OVERHEAD, 2)
        yield place, little(zlib.crc32(hole.plain), 4) + little(len(hole.plain), 4)


def _body_after(data: memoryview, at: int) -> int | None:
    """Where the deflate stream starts, if there is a header at `at`."""
    header = bytes(data[at : at + _HEADER])
    if len(header) < _HEADER or not matches(header):
        return None
    flags, at = header[3], at + _HEADER
    if flags & _HAS_EXTRA:
        at += 2 + int.from_bytes(data[at : at + 2], "little")
    for flag in (_HAS_NAME, _HAS_COMMENT):
        if flags & flag:
            if not (end := _STRING_END.search(data, at)):
                return None
            at = end.end()
    return at + 2 if flags & _HAS_CRC else at
