"""tar: V7, ustar, GNU and pax. Each regular file that is not empty is a part."""

import re
from collections.abc import Iterator, Sequence

from dsarc.media.wrappers.codings import Coding
from dsarc.media.wrappers.spans import BrokenError, Source, Span, Stretch
from dsarc.media.wrappers.splice import Field, Hole, Splice, places

_BLOCK = 512
_SIZE, _SIZE_END, _SUM, _TYPE = 124, 136, 148, 156
_SIZE_DIGITS = 11
_BLANK_SUM = 8 * ord(" ")
_REGULAR, _WITHOUT_DATA, _LONG_NAMES, _PAX, _SPARSE = b"07\0", b"123456", b"LK", b"xX", b"S"
_MORE_IN_HEADER, _MORE_IN_MAP = 482, 504
"""The flags that say that a GNU sparse map goes on in the next block."""
_MOST_PAX_BYTES = 1 << 20
_MOST_FILLER = 64
"""Blocks that may lie between two archives that were concatenated."""
_OCTAL = re.compile(rb" *([0-7]*)[ \0]*")
_PAX_SIZE = re.compile(rb"^\d+ size=(\d{1,18})$", re.MULTILINE)


def matches(head: bytes) -> bool:
    if len(head) < _BLOCK or not (stated := _number(head[_SUM:_TYPE])):
        return False
    return stated == sum(head[:_SUM]) + _BLANK_SUM + sum(head[_TYPE:_BLOCK])


def find(source: Source) -> Iterator[Span]:
    at, filler, records = 0, 0, b""
    while filler <= _MOST_FILLER:
        header = source.read(at, _BLOCK)
        at += _BLOCK
        if not matches(header):
            filler += 1
            continue
        kind, size, filler = header[_TYPE], _number(header[_SIZE:_SIZE_END]), 0
        if size is None:
            raise BrokenError
        if kind in _PAX:
            records = source.read(at, min(size, _MOST_PAX_BYTES))
        elif kind not in _LONG_NAMES:
            if stated := _PAX_SIZE.search(records):
                size = int(stated[1])
            if kind in _WITHOUT_DATA:
                size = 0
            elif kind in _SPARSE and header[_MORE_IN_HEADER]:
                at = _after_sparse_map(source, at)
            elif (
                kind in _REGULAR and b" GNU.sparse." not in records and 0 < size <= source.size - at
            ):
                yield Span(at - _BLOCK, min(at + _padded(size), source.size), size, size)
            records = b""
        at += _padded(size)


def split(stretch: Stretch[Span], room: int) -> Splice:
    splice = Splice()
    for span in stretch.spans:
        body = span.start + _BLOCK
        plain = stretch.between(body, body + span.size)
        splice.add_file(body - stretch.start, span.size, Coding.STORED, b"", plain)
    return splice


def fields(text: bytes, holes: Sequence[Hole], marks: Sequence[int]) -> Iterator[Field]:
    for hole, place in zip(holes, places(holes), strict=True):
        if (at := place - _BLOCK) >= 0:
            header, size = text[at:place], b"%011o" % (hole.size % 8**_SIZE_DIGITS)
            others = header[:_SIZE] + header[_SIZE + _SIZE_DIGITS : _SUM] + header[_TYPE:]
            yield at + _SIZE, size
            yield at + _SUM, b"%06o" % (sum(others) + sum(size) + _BLANK_SUM)


def _number(field: bytes) -> int | None:
    if field[0] == 0x80:
        return int.from_bytes(field[1:])
    return int(b"0" + found[1], 8) if (found := _OCTAL.fullmatch(field)) else None


def _padded(size: int) -> int:
    return size + -size % _BLOCK


def _after_sparse_map(source: Source, at: int) -> int:
    while source.read(at, _BLOCK)[_MORE_IN_MAP]:
        at += _BLOCK
    return at + _BLOCK
