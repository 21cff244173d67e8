"""What one file is to `--unordered`: rows that can move, or something that may hold labels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import chain, islice

from dsarc.archive.unordered.claims import Claim
from dsarc.fs.source import Source, SourceReader
from dsarc.media import arrays
from dsarc.media.dialects import Dialect
from dsarc.media.lines import joined, read_lines
from dsarc.media.rows import Batches, TextRows
from dsarc.media.samples import Layout
from dsarc.media.text import BYTE_ORDER_MARK, from_utf8
from dsarc.order.records import Sample

FEWEST_ROWS = 16

_READ_BYTES = 1 << 18


class Role(Enum):
    RECORDS = auto()
    """Its rows are surely records or images, which other files may label."""
    VALUES = auto()
    """It has a few bare numbers in each row, which may also be labels or positions."""
    SERIES = auto()
    """It has one number in each row, which may be a signal. It moves only with features."""
    MATRIX = auto()
    """It has many like numbers in each row. It moves only with other files, as it may be a grid."""
    LABELS = auto()
    """It is no table, and moves only with one."""

    @property
    def leads(self) -> bool:
        return self in (Role.RECORDS, Role.VALUES)

    @property
    def has_features(self) -> bool:
        return self in (Role.RECORDS, Role.MATRIX)


@dataclass(frozen=True, slots=True)
class RowType:
    """What the shards of one table or array have in common."""

    columns: tuple[bytes, ...] = ()
    """The names of a table's columns, which are empty if it has no header."""
    shape: tuple[int, ...] = ()
    is_array: bool = False
    is_image: bool = False


@dataclass(frozen=True, slots=True)
class ArrayFile:
    source: Source
    array: arrays.Array
    dialect: Dialect | None
    """Set if its rows can be sorted like those of a table."""
    layout: Layout | None
    """Set if each row is an image."""
    role: Role
    row_type: RowType
    claims: tuple[Claim, ...]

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
    role: Role
    row_type: RowType
    claims: tuple[Claim, ...]
    keys: frozenset[bytes] = frozenset()
    """From a few rows, the cells that no other row shares and that may name a file."""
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
    claims: tuple[Claim, ...] = ()
    remark: str = ""
    """Set if it might be expected to move."""
    count: int = 0
    """The rows of an array or the lines of a text, which other files may label."""
    role: Role = Role.LABELS
    row_type: RowType | None = None
    """Set for an array."""


Movable = ArrayFile | TextFile
File = Movable | FixedFile


def sample_of(batches: Batches) -> list[bytes]:
    sample = Sample()
    for rows in batches:
        sample.add(rows)
    return sample.rows()
