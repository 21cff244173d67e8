"""Tells from a file's start whether it is a table, and how its rows are written."""

import json
import math
import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from dsarc import kernels
from dsarc.media import arrays, lists
from dsarc.media.piece import Buffer
from dsarc.media.text import BYTE_ORDER_MARK, find_encoding, to_utf8, whole_units

SNIFFED_BYTES = 1 << 16
WHOLE_LIST = 32_000_000
"""A list of up to this many bytes is not cut, since it may code to less than a cut costs."""

_NEXT_RECORD = re.compile(rb'(?<=\})\s*,\s*\{\s*"([^"]{0,64})"')
_DOCUMENT = re.compile(rb'\s*(\[\s*)?\{\s*"')
_DELIMITERS = b",;\t|: ~^\x1f\x01"
_NUMBER = re.compile(rb"""\s*["']?[-+]?[\d.,:/TZ -]*\d([eE][-+]?\d+)?["']?\s*""")
_BINARY = re.compile(rb"[\x00\x02-\x08\x0e-\x19]")
_MOST_CONTROLS = 24
"""In the first kilobyte. Random bytes have 80."""
_MOST_ROWS_ABOVE = 64
_WIDEST_RECORD = 1 << 12
_LONGEST_NUMBER = 48
"""Longer lines of digits are a sequence of symbols, and no column."""


class Syntax(IntEnum):
    DELIMITED = 0
    JSON = 1
    PACKED = 2
    RECORDS = 3
    """One JSON document that holds arrays of objects."""
    LISTS = 4


@dataclass(frozen=True, slots=True, order=True)
class Dialect:
    """Files of one dialect are taken to have the same columns."""

    syntax: Syntax
    encoding: int = 0
    delimiter: int = ord("\n")
    quote: int = 0
    escape: int = 0
    fields: int = 1
    types: tuple[str, ...] = ()
    """Of packed fields, as NumPy names them."""
    first_key: bytes = b""

    def for_kernel(self, columns: Sequence[int] = (0,)) -> tuple[int, int, int, int, bytes, bytes]:
        widths = array("H", map(arrays.item_size, self.types)).tobytes()
        return (
            self.syntax,
            self.delimiter,
            self.quote,
            self.escape,
            array("H", columns).tobytes(),
            widths,
        )


@dataclass(frozen=True, slots=True)
class Measured:
    ends: Sequence[int]
    fields: Sequence[int]
    """0 for an empty line."""
    doubts: int
    """Quotes that are out of place."""


def measure(text: Buffer, dialect: Dialect) -> Measured:
    ends, fields, doubts = kernels.table_measure(text, dialect.for_kernel())
    return Measured(memoryview(ends).cast("I"), memoryview(fields).cast("I"), doubts)


def find_dialect(head: bytes, file_size: int) -> Dialect | None:
    """`head` is the first `SNIFFED_BYTES` of the file."""
    if described := arrays.read_header(head):
        return _of_array(described, file_size)
    encoding, is_whole = find_encoding(head), len(head) == file_size
    text = to_utf8(head[: whole_units(len(head), encoding)], encoding)
    if (
        not text
        or len(_BINARY.findall(text, 0, 1024)) > _MOST_CONTROLS
        or whole_units(file_size, encoding) < file_size
    ):
        return None
    text = bytes(text).removeprefix(BYTE_ORDER_MARK)
    if lists.is_lists(text):
        return Dialect(Syntax.LISTS, encoding)
    found = _of_json(text, is_whole) or _of_records(text) or _of_delimited(text, is_whole)
    return found and replace(found, encoding=encoding)


def is_whole_list(dialect: Dialect | None, file_size: int) -> bool:
    return dialect is not None and dialect.syntax == Syntax.LISTS and file_size <= WHOLE_LIST


def body_start(text: Buffer, dialect: Dialect) -> int:
    """Where the rows of data begin, below a title or a header."""
    head = bytes(text[: SNIFFED_BYTES * 4])
    mark = len(BYTE_ORDER_MARK) * head.startswith(BYTE_ORDER_MARK)
    if dialect.syntax == Syntax.PACKED:
        described = arrays.read_header(head)
        return described.header_size if described else 0
    if dialect.syntax == Syntax.RECORDS:
        return len(head) - len(head[mark:].lstrip()) + head[mark:].lstrip().startswith(b"{")
    if dialect.syntax != Syntax.DELIMITED:
        return mark
    rows = measure(head[mark:], dialect)
    edges = [mark, *(mark + end for end in rows.ends[: _MOST_ROWS_ABOVE + 32])]
    counts = [*rows.fields[:_MOST_ROWS_ABOVE]]
    if dialect.fields not in counts[:-1]:
        return mark
    first = counts.index(dialect.fields)
    lines = [head[a:b] for a, b in zip(edges[first:], edges[first + 1 :], strict=False)]
    numeric = [
        sum(bool(_NUMBER.fullmatch(cell)) for cell in line.split(bytes([dialect.delimiter])))
        for line in lines[:16]
    ]
    usual = sorted(numeric)[len(numeric) // 2]
    above = next(n for n, count in enumerate(numeric) if 2 * count >= usual)
    return edges[first + (above or numeric[0] < usual or not usual)]


def _of_array(described: arrays.Array, file_size: int) -> Dialect | None:
    sides = described.dimensions[::-1] if described.transposed else described.dimensions
    width = math.prod(sides[1:])
    types = described.types * (width if width * len(described.types) <= _WIDEST_RECORD else 1)
    if not types or len(types) > _WIDEST_RECORD or file_size <= described.header_size:
        return None
    return Dialect(Syntax.PACKED, fields=len(types), types=types)


def _of_json(text: bytes, is_whole: bool) -> Dialect | None:
    lines = [
        line.strip()
        for line in text.replace(b"\r", b"\n").split(b"\n", 17)[: 16 if is_whole else -1]
        if line.strip()
    ]
    if len(lines) < 2 and _of_records(text):
        return None
    if not lines and text.startswith(b'{"'):
        return Dialect(Syntax.JSON)
    records = [line for line in lines if line[:1] + line.rstrip(b",")[-1:] in (b"{}", b"[]")]
    if 2 * len(records) <= len(lines):
        return None
    try:
        first = json.loads(records[0].rstrip(b",").decode("latin-1"), strict=False)
    except (ValueError, RecursionError):
        return None
    key = min(first, default="") if isinstance(first, dict) else ""
    return Dialect(Syntax.JSON, first_key=key.encode("utf-8", "replace"))


def _of_records(text: bytes) -> Dialect | None:
    keys = _NEXT_RECORD.findall(text) if _DOCUMENT.match(text) else []
    return Dialect(Syntax.RECORDS, first_key=min(keys)) if len(keys) > 3 else None


def _of_delimited(text: bytes, is_whole: bool) -> Dialect | None:
    """The dialect under which most rows have the same number of fields, and most are numbers."""
    quotes = [ord('"')] + [ord("'")] * (
        text.count(b"'") > max(2 * text.count(b'"'), text.count(b"\n"))
    )
    tried = [
        Dialect(Syntax.DELIMITED, 0, delimiter, quote, escape)
        for delimiter in _DELIMITERS
        if delimiter in text
        for quote in quotes
        for escape in (0, ord("\\"))[: 1 + (b"\\" + bytes([quote]) in text)]
    ]
    scored = [
        _score(text, dialect, is_whole)
        for dialect in [*tried, Dialect(Syntax.DELIMITED, quote=quotes[0])]
    ]
    score, dialect = max(scored, key=lambda pair: pair[0])
    return dialect if score > 0 else None


def _score(text: bytes, dialect: Dialect, is_whole: bool) -> tuple[float, Dialect]:
    rows = measure(text, dialect)
    counts = Counter(rows.fields[: None if is_whole or len(rows.fields) == 1 else -1])
    counts.pop(0, None)
    if not counts:
        return 0, dialect
    fields, alike = max(counts.items(), key=lambda item: item[1] * min(item[0], 4))
    regular, split = alike / counts.total(), 1 - counts[1] / counts.total()
    if fields == 1 and (
        dialect.delimiter != ord("\n") or len(text) > _LONGEST_NUMBER * len(rows.ends)
    ):
        return 0, dialect
    middle = text[rows.ends[(len(rows.ends) - 1) // 2 - 1] if len(rows.ends) > 2 else 0 :][:2048]
    cells = middle.replace(b"\r", b"\n").replace(bytes([dialect.delimiter]), b"\n").split(b"\n")
    cells = [cell for cell in cells[:64] if cell.strip()] or [b""]
    numeric = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) / len(cells)
    is_prose = numeric < 0.5 and (
        regular < 0.8
        or (dialect.delimiter in b"\n :" and regular < 0.99)
        or fields == 1
        or counts.total() < 2
    )
    is_ragged = (
        split > 0.9
        and dialect.delimiter in b",;\t|"
        and len(text) < 24 * sum(rows.fields)
        and text.count(b" ") < sum(rows.fields) * 1.5
        and counts.total() > 8
    )
    if is_prose and not is_ragged:
        return 0, dialect
    rank = _DELIMITERS.find(dialect.delimiter)
    usual = 0 if fields == 1 else (0.5, 0.6, 0.6, 0.6)[rank] if rank < 4 else 0.2
    score = 1 + 2 * regular + usual + numeric / 4 - min(4 * rows.doubts / counts.total(), 0.9)
    return score + 0.01 * min(fields, 20), replace(dialect, fields=fields)
