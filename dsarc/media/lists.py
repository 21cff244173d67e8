"""Text that is sorted lists of integers, with anything else before and after each."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dsarc import kernels
from dsarc.media.piece import Buffer

_INTEGER = re.compile(rb"-[1-9]|\d")
_SEQUENCE = re.compile(rb"\d{48}")
"""Digits that are symbols, since no integer of a list is so long."""
_LIST_BYTES = b"0123456789-,; \t\r\n[]{}"
_LONG_LIST, _TITLE_BYTES = 64, 256


class SortedList(NamedTuple):
    before: bytes
    values: Buffer
    """Of 64 bits each."""
    separator: bytes
    signed: bool


def is_lists(text: Buffer) -> bool:
    """Whether it is one list and punctuation, or lists that are long on the whole."""
    if _SEQUENCE.search(text, 0, 2 * _TITLE_BYTES):
        return False
    lists = count = other = 0
    for found in _scan(text):
        lists, count = lists + 1, count + len(found.values) // 8
        other += len(found.before.translate(None, _LIST_BYTES))
        if other > _TITLE_BYTES + count or lists > 4 + count // _LONG_LIST:
            return False
    return (lists == 2 and not other) or count >= _LONG_LIST * max(lists - 1, 1)


def split(texts: Iterable[Buffer], most: int) -> tuple[list[SortedList], bytes]:
    """The lists, and what follows the last. After `most` lists, the rest is left as text."""
    lists: list[SortedList] = []
    rest = []
    for text in texts:
        for found in _scan(text, most - len(lists)):
            rest.append(found.before)
            if found.values:
                lists.append(found._replace(before=b"".join(rest)))
                rest = []
    return lists, b"".join(rest)


def join(lists: Iterable[SortedList], after: bytes, room: int) -> bytes:
    parts = []
    for before, values, separator, signed in lists:
        parts += [before, kernels.list_print(values, separator, signed, room)]
        room -= len(parts[-1])
    return b"".join([*parts, after])


def _scan(text: Buffer, most: int = 1 << 30) -> Iterator[SortedList]:
    """The last has no values."""
    done = at = 0
    while most > 0 and (match := _INTEGER.search(text, at)):
        values, separator, signed, end = kernels.list_scan(text, match.start())
        if values:
            yield SortedList(bytes(text[done : match.start()]), values, separator, signed)
            done = end
        at, most = end if values else match.start() + 1, most - 1
    yield SortedList(bytes(text[done:]), b"", b"", False)
