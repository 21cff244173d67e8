"""What one file is to `--unordered`: rows that can move, or something that may hold labels."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

from dsarc.fs.source import Source, SourceReader
from dsarc.media import arrays
from dsarc.media.dialects import Dialect, Syntax, find_dialect
from dsarc.media.headers import Verdict
from dsarc.media.kinds import HEAD_SIZE, find_layout
from dsarc.media.lines import Quoting, UncertainError, bare, joined, read_lines
from dsarc.media.rows import Batches, Lines, NoTableError, TextRows, find_lines, find_table
from dsarc.media.samples import Layout
from dsarc.media.text import BYTE_ORDER_MARK, find_encoding, from_utf8
from dsarc.order.records import Sample

FEWEST_ROWS = 16

_READ_BYTES = 1 << 18
_MOST_TITLES = 8
_ANY_COUNT = range(1 << 62)
_PLAIN_PNM = re.compile(rb"P[123]\s+[#\d]")
_TEXT_TYPES = (b".csv", b".tsv", b".txt", b".jsonl", b".ndjson", b".labels", b".lst", b".dat")
_OPAQUE_TYPES = (
    *(b".npz", b".pkl", b".pickle", b".pt", b".pth", b".h5", b".hdf5", b".mat", b".safetensors"),
    *(b".parquet", b".feather", b".arrow", b".json", b".xlsx", b".gz", b".bz2", b".xz", b".zip"),
)


@dataclass(frozen=True, slots=True)
class ArrayFile:
    source: Source
    array: arrays.Array
    dialect: Dialect | None
    """Set if it is a table."""
    layout: Layout | None
    """Set if each row is an image."""

    @property
    def count(self) -> int:
        return self.array.dimensions[0]

    @property
    def width(self) -> int:
        return (self.source.member.size - self.array.header_size) // self.count

    def head(self, reader: SourceReader) -> bytes:
        return reader.read_at(0, self.array.header_size)

    def rows(self, reader: SourceReader) -> Iterator[bytes]:
        width = self.width
        step = max(_READ_BYTES // width, 1) * width
        for start in range(self.array.header_size, self.source.member.size, step):
            data = reader.read_at(start, step)
            yield from (data[at : at + width] for at in range(0, len(data), width))


@dataclass(frozen=True, slots=True)
class TextFile:
    source: Source
    encoding: int
    text: TextRows
    other_count: int = 0
    """What it has if its first line was misjudged, where that may well be."""
    remark: str = ""
    """Why it is no table."""

    @property
    def count(self) -> int:
        return self.text.count

    @property
    def dialect(self) -> Dialect | None:
        return self.text.dialect

    def with_count(self, count: int) -> "TextFile":
        above = self.text.above + self.count - count
        return replace(self, text=replace(self.text, above=above, count=count), other_count=0)

    def head(self, reader: SourceReader) -> bytes:
        mark = from_utf8(BYTE_ORDER_MARK, self.encoding)
        above = b"".join(islice(self._all_rows(reader), self.text.above))
        return mark * (reader.read_at(0, len(mark)) == mark) + from_utf8(above, self.encoding)

    def rows(self, reader: SourceReader) -> Iterator[bytes]:
        """As UTF-8, each with a line end."""
        rows = islice(self._all_rows(reader), self.text.above, None)
        last = (row + self.text.lacking for row in islice(rows, 1))
        return chain(islice(rows, self.count - 1), last)

    def _all_rows(self, reader: SourceReader) -> Iterator[bytes]:
        lines = read_lines(reader.read_at, self.encoding)
        return chain.from_iterable(joined(lines, self.text.quoting))


@dataclass(frozen=True, slots=True)
class FixedFile:
    """Its rows, if it has any, cannot be moved."""

    source: Source
    counts: range = range(0)
    """Of the rows that it may hold labels for."""
    reason: str = "may hold its labels, in a form whose rows cannot be moved"
    remark: str = ""
    """Set if it might be expected to move."""


Movable = ArrayFile | TextFile


def examine(source: Source) -> Movable | FixedFile:
    suffix = os.path.splitext(source.member.path)[1].lower()
    found: Movable | FixedFile = FixedFile(source)
    try:
        with SourceReader(source) as reader:
            head = reader.read_at(0, HEAD_SIZE)
            if (array := arrays.read_header(head)) and array.dimensions:
                return _array_file(source, head, array)
            encoding = find_encoding(head)
            if (encoding or b"\0" not in head) and not _PLAIN_PNM.match(head):
                found = _text_file(source, reader, encoding, suffix in _TEXT_TYPES)
            elif suffix in _TEXT_TYPES:
                found = FixedFile(source, range(source.member.size + 1))
    except OSError:
        return FixedFile(source, _ANY_COUNT, "may hold its labels, and cannot be read")
    if suffix in _OPAQUE_TYPES and isinstance(found, FixedFile):
        return FixedFile(source, _ANY_COUNT)
    return found


def sample_of(batches: Batches) -> list[bytes]:
    sample = Sample()
    for rows in batches:
        sample.add(rows)
    return sample.rows()


def _array_file(source: Source, head: bytes, array: arrays.Array) -> ArrayFile | FixedFile:
    count, size = array.dimensions[0], source.member.size - array.header_size
    if count < FEWEST_ROWS:
        return FixedFile(source)
    layout = find_layout(head, source.member.size)
    is_stack = bool(layout and layout.shape.images == count)
    is_numeric = head[:1] != b"\0" and any(name[1] not in "SUV" for name in array.types)
    dialect = find_dialect(head, source.member.size) if is_numeric and not layout else None
    expected = math.prod(array.dimensions) * sum(map(arrays.item_size, array.types))
    if not array.in_rows or not size or size % count or (array.types and size != expected):
        reason = "has rows that do not lie one after another"
        remark = reason if dialect or is_stack else ""
        return FixedFile(source, range(count, count + 1), reason, remark)
    return ArrayFile(source, array, dialect, layout if is_stack else None)


def _text_file(
    source: Source, reader: SourceReader, encoding: int, is_named_so: bool
) -> TextFile | FixedFile:
    lines = partial(read_lines, reader.read_at, encoding)
    try:
        if len([*islice(chain.from_iterable(lines()), FEWEST_ROWS)]) < FEWEST_ROWS:
            return FixedFile(source)
        return _of_rows(source, encoding, find_table(lines, sample_of), lines)
    except UncertainError as error:
        if isinstance(error, NoTableError) and not is_named_so:
            return FixedFile(source)
        remark = "" if _is_lists(reader, source.member.size) else str(error)
        reason = f"may hold its labels, but {error}"
    try:
        if is_named_so:
            return replace(_of_rows(source, encoding, find_lines(lines), lines), remark=remark)
    except UncertainError as error:
        reason = f"may hold its labels, but {error}"
    return FixedFile(source, _possible_counts(lines()), reason, remark)


def _of_rows(source: Source, encoding: int, text: TextRows, lines: Lines) -> TextFile:
    other_count = text.count + 1 if text.first == Verdict.UNSURE else 0
    if not text.above and bare(next(iter(lines()))[:1]) == [b"0"]:
        other_count = text.count - 1  # pandas gives a lone column this name
    return TextFile(source, encoding, text, other_count)


def _is_lists(reader: SourceReader, size: int) -> bool:
    dialect = find_dialect(reader.read_at(0, HEAD_SIZE), size)
    return bool(dialect and dialect.syntax == Syntax.LISTS)


def _possible_counts(batches: Iterable[list[bytes]]) -> range:
    """From the lines that are surely rows, to all of them."""
    total = sure = 0
    is_open, quoting = False, Quoting(b'"')
    try:
        for line in chain.from_iterable(batches):
            is_open ^= quoting.is_odd(line)
            total += 1
            sure += not is_open and line.strip()[:1] not in (b"", b"#")
    except UncertainError:
        return _ANY_COUNT
    return range(sure - _MOST_TITLES, total + 1)
