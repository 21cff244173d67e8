"""The evidence that the lines of a text are records or labels, and so need no order.

Meshes, grids and programs can have as many fields on each line as a table has. So that is never
enough, and each function here gives the reason why the lines must stay, or else their role.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from dsarc.archive.unordered import names
from dsarc.archive.unordered.files import Role
from dsarc.media.dialects import Syntax
from dsarc.media.headers import Cells, Verdict, has_figures, is_missing, number_in
from dsarc.media.lines import UncertainError
from dsarc.media.rows import TextRows, cells_of

TALL = 16
"""With this many times more rows than columns, numbers are unlikely to be a grid."""
MOST_ROWS = 1024
"""In an excerpt."""

_SOMEWHAT_TALL = 4
_FEW_FIELDS = 8
_MOST_SIZES = 3
_MOST_BYTES, _LEAST_ROWS = 1 << 18, 16
_UNLIKE_SPREAD, _UNLIKE_SCALE = 4, 64
_INTEGER = re.compile(rb"(?<![\w.])\d{1,18}(?![\w.])")
_FIGURES = re.compile(rb"\d+")
_LETTER = re.compile(rb"[A-Za-z]")
_NAME = re.compile(rb"[A-Za-z_\x80-\xff][^{}=;]*")
_TOKEN = rb"""["']?[\w./\\:+\x80-\xff-]+["']?"""
_ONE_LABEL = re.compile(rb"\s*(?!\d{25})%b\s*" % _TOKEN)
_NAME_AND_LABEL = re.compile(rb"(%b)[ \t,;]+%b\s*" % (_TOKEN, _TOKEN))
_PHRASE = re.compile(rb"""["']?[A-Za-z\x80-\xff][A-Za-z\x80-\xff ,/&'_-]*"?""")
_SIZE_LINE = "has a line that states its size, as a matrix or a mesh has"
_UNDECLARED = "has neither a table's file type, such as .csv, nor a header that names its columns"


@dataclass(frozen=True, slots=True)
class Excerpt:
    """What a table is judged by. The keys of JSON objects serve as their header."""

    header: Cells
    top: list[Cells]
    """The first rows that could move."""
    rows: list[Cells]
    """Distinct ones, which are the same for any order of the file."""
    columns: list[Cells]

    @classmethod
    def of(cls, text: TextRows, top: Sequence[bytes], sample: Sequence[bytes]) -> "Excerpt":
        assert text.dialect
        above = {*top[: text.above]}
        some = [row for row in sample if row and row not in above]
        fitting = _MOST_BYTES * len(some) // (sum(map(len, some)) + 1)
        some = some[: min(max(fitting, _LEAST_ROWS), MOST_ROWS)]
        if text.dialect.syntax == Syntax.JSON:
            return cls._of_json(top[text.above :], some)
        cells, fields = cells_of(top, text.dialect), text.dialect.fields
        # R leaves the column of row names out of the header.
        filled = (row for row in cells[: text.above] if 2 * sum(map(bool, row)) >= fields)
        header = next((row for row in filled if 0 <= fields - len(row) <= 1), [])
        rows = [row for row in cells_of(some, text.dialect) if len(row) == fields]
        header = [b""] * (fields - len(header)) + [*header] if header else []
        return cls(header, cells[text.above :], rows, [*zip(*rows, strict=True)])

    @classmethod
    def _of_json(cls, top: Sequence[bytes], some: Sequence[bytes]) -> "Excerpt":
        first, rows = [*map(_fields, top)], [*map(_fields, some)]
        keys = sorted({key for row in rows for key in row})[:MOST_ROWS]
        return cls(
            keys,
            [[row.get(key, [b""])[0] for key in keys] for row in first],
            [[cell for cells in row.values() for cell in cells] for row in rows],
            [[cell for row in rows for cell in row.get(key, ())] for key in keys],
        )


def table_role(
    path: bytes, text: TextRows, top: Sequence[bytes], sample: Sequence[bytes], excerpt: Excerpt
) -> Role:
    """Raises `UncertainError` unless the rows are records."""
    assert text.dialect
    kind = names.file_type(path)
    is_named = _names_columns(excerpt.header)
    if _states_size(top[: text.above], text.count, is_named):
        raise UncertainError(_SIZE_LINE)
    if text.dialect.syntax == Syntax.JSON:
        return _json_role(kind, text, sample, excerpt)
    is_numeric = [has_figures(own) or all(map(is_missing, own)) for own in excerpt.columns]
    if kind not in names.TABLE_TYPES and not _shows_records(kind, text, excerpt, is_numeric):
        raise UncertainError(_UNDECLARED)
    if text.dialect.delimiter not in b",;\t|\n" and not (is_named and text.above == 1):
        raise UncertainError("has no header, and no commas, semicolons, tabs or bars")
    if not is_named and _is_size_row(excerpt, text.count - 1):
        raise UncertainError(_SIZE_LINE)
    if _is_square(text.count, excerpt, is_named):
        raise UncertainError("is a square matrix, whose columns may go with its rows")
    if text.dialect.fields == 1:
        return Role.VALUES
    if (is_named and not is_numbered(excerpt.header)) or not all(is_numeric):
        return Role.RECORDS
    return _numbers_role(text.count, excerpt.columns)


def require_labels(text: TextRows, top: Sequence[bytes], sample: Sequence[bytes]) -> None:
    """Raises `UncertainError` unless each line is a label, or a name and a label."""
    lines = [line for line in sample if line]
    if top[0].strip() == b"%d" % text.count and 2 * len(lines) <= text.count:
        raise UncertainError(_SIZE_LINE)
    if all(map(_ONE_LABEL.fullmatch, lines)):
        return
    if 2 * len(lines) <= text.count and all(map(_PHRASE.fullmatch, lines)):
        return
    keys = {match[1] for line in lines if (match := _NAME_AND_LABEL.fullmatch(line))}
    if len(keys) < len(lines) or any(number_in(key) is not None for key in keys):
        raise UncertainError("does not look like a table, or like a label on each line")


def is_numbered(header: Cells) -> bool:
    """Whether it tells no more than the place of each column, as `c0,c1,c2` or no header does."""
    cells = [cell for cell in header if cell]
    stems = {_FIGURES.sub(b"0", cell) for cell in cells}
    return len(stems) <= 1 and all(map(_FIGURES.search, cells))


def _fields(line: bytes) -> dict[bytes, list[bytes]]:
    """The plain values of a JSON record, by the key that they lie under."""
    found: dict[bytes, list[bytes]] = {}
    waiting: list[tuple[str, object]] = []
    with suppress(ValueError, RecursionError):
        waiting.append(("", json.loads(line.decode("latin-1"), strict=False, parse_int=str)))
    while waiting:
        key, value = waiting.pop()
        if isinstance(value, dict):
            waiting += value.items()
        elif isinstance(value, list):
            waiting += ((key, item) for item in value)
        else:
            cells = found.setdefault(key.encode("latin-1", "replace"), [])
            cells.append(str(value).encode("latin-1", "replace"))
    return found


def _states_size(above: Sequence[bytes], count: int, is_named: bool) -> bool:
    """A title may tell how many records follow, if a header names their columns."""
    lines = (line for line in above if not (is_named and _LETTER.search(line)))
    # Many numbers on one line are those of the columns.
    return any(b"%d" % count in own[:_FEW_FIELDS] for own in map(_INTEGER.findall, lines))


def _is_square(count: int, excerpt: Excerpt, is_named: bool) -> bool:
    """With or without names. A table that is square by chance has columns of very unlike scales."""
    spare = len(excerpt.columns) - count
    if count <= _FEW_FIELDS or not -1 <= spare <= 2:
        return False
    if not is_named or not spare or not {*excerpt.header}.isdisjoint(excerpt.columns[0]):
        return True
    return not _are_unlike(excerpt.columns[max(spare, 0) :], _UNLIKE_SCALE)


def _is_size_row(excerpt: Excerpt, below: int) -> bool:
    """Such as `rows,columns,entries`. In a column that numbers the rows, it is just the last."""
    first, size = excerpt.top[0], b"%d" % below
    filled = [cell for cell in first if cell]
    if len(filled) > _MOST_SIZES or size not in filled or not all(map(bytes.isdigit, filled)):
        return False
    column = excerpt.columns[first.index(size)]
    is_numbering = all(cell.isdigit() and len(cell) <= len(size) + 1 for cell in column)
    return not (is_numbering and len({*column}) == len(column) >= min(below, MOST_ROWS))


def _json_role(kind: bytes, text: TextRows, sample: Sequence[bytes], excerpt: Excerpt) -> Role:
    starts = {line.lstrip()[:1] for line in sample if line}
    if starts == {b"{"}:
        return Role.RECORDS
    if kind not in names.TABLE_TYPES or starts != {b"["}:
        raise UncertainError("has lines that are not JSON objects")
    if text.first == Verdict.HEADER or not any(map(has_figures, excerpt.columns)):
        return Role.RECORDS
    return _numbers_role(text.count, [*zip(*excerpt.rows, strict=False)])


def _names_columns(header: Cells) -> bool:
    return 2 * sum(bool(cell) and number_in(cell) is None for cell in header) > len(header)


def _shows_records(kind: bytes, text: TextRows, excerpt: Excerpt, is_numeric: list[bool]) -> bool:
    """For a file whose name does not say that it is a table."""
    assert text.dialect
    if text.dialect.delimiter not in b",;\t|":
        return False
    if kind == b".data" and not text.above:
        return any(is_numeric) and not all(is_numeric[1:])
    header = excerpt.header[not excerpt.header[0] :] if excerpt.header else []
    is_plain = all(map(_NAME.fullmatch, header)) and len({*header}) == len(header) > 1
    named = zip(excerpt.header, excerpt.columns, strict=False)
    has_numbers = any(all(number_in(cell) is not None for cell in own if cell) for _, own in named)
    return text.above == 1 and text.first == Verdict.HEADER and is_plain and has_numbers


def _numbers_role(count: int, columns: Sequence[Cells]) -> Role:
    """For columns of numbers that have no names."""
    fields = len(columns)
    if fields <= _FEW_FIELDS and count >= _SOMEWHAT_TALL * fields:
        return Role.RECORDS
    if count >= TALL * fields and _are_unlike(columns, _UNLIKE_SPREAD):
        return Role.RECORDS
    if count >= _SOMEWHAT_TALL * fields:
        return Role.MATRIX
    raise UncertainError("may be a grid or a matrix, since its columns are numbers without names")


def _are_unlike(columns: Sequence[Cells], factor: int) -> bool:
    """In a grid, neighbouring columns are spread about as widely as each other."""
    spreads = []
    for column in columns:
        values = sorted(value for value in map(number_in, column) if value is not None)
        if values and (spread := values[3 * len(values) // 4] - values[len(values) // 4]):
            spreads.append(spread)
    return any(max(pair) > factor * min(pair) for pair in pairwise(spreads))
