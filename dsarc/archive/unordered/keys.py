"""The order of a table's rows: by the column that codes best, then by its first columns."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, pairwise
from typing import Any

from dsarc import kernels
from dsarc.archive.chunks.table_chunk import table_body
from dsarc.archive.options import Level, PackOptions
from dsarc.archive.unordered.files import Movable, sample_of
from dsarc.archive.workers import Workers
from dsarc.cells import Column, Table, Words, numbers
from dsarc.fs.source import SourceReader
from dsarc.media import arrays, tables
from dsarc.media.cell_types import CellType, find_type, typed
from dsarc.media.dialects import Dialect, Syntax
from dsarc.order.records import Record, in_batches, in_order
from dsarc.train.table import keys_by_smoothing

_KEY_COLUMNS = 12
_SMOOTHING_TRIED, _VARIED_TRIED = 3, 2
_LEAST_TRIAL = 4096
"""Bytes of rows."""
_FIELDS_OF_WIDE_ROWS = 16
_MOST_PATHS = 4096
_BATCH_BYTES, _BATCH_ROWS = 1 << 19, 1 << 14
_OBJECT_BYTES = 48
_INTEGER = re.compile(rb"-?\d{1,40}")


@dataclass(frozen=True, slots=True)
class _Key:
    name: int
    """The column's number, or the hash of its path in JSON."""
    cell_type: CellType | None


@dataclass(frozen=True, slots=True)
class _Splitter:
    dialect: Dialect
    width: int | None = None
    """How much of each row is looked at."""

    def stretches(self, rows: Sequence[bytes]) -> list[tables.Stretch]:
        return [tables.Stretch(b"".join([row[: self.width] for row in rows]))]

    def split(self, rows: Sequence[bytes]) -> tuple[Table, Sequence[int]]:
        """With each column's name."""
        layout = tables.plain_layout(self.dialect)
        table, paths = tables.split_words(self.stretches(rows), self.dialect, layout)
        return table, paths if self.dialect.syntax == Syntax.JSON else range(len(table.columns))


def ordered_rows(
    files: Sequence[Movable],
    readers: Sequence[SourceReader],
    options: PackOptions,
    workers: Workers,
) -> Iterator[Sequence[bytes]]:
    """The first file is the table. Gives each file's part of each row."""
    size = sum(file.source.member.size for file in files)
    step = min(max(_BATCH_BYTES * files[0].count // size, 1), _BATCH_ROWS)
    sample = sample_of(in_batches(files[0].rows(readers[0]), step))
    splitter = _splitter(files[0].dialect, len(sample[0]))
    keys = _best_keys(sample, splitter, options, workers)

    def records() -> Iterator[tuple[list[Record], int]]:
        unread = (in_batches(f.rows(r), step) for f, r in zip(files, readers, strict=True))
        for parts in zip(*unread, strict=False):
            cells = [*_key_cells(parts[0], splitter, keys), *parts]
            weight = 2 * sum(map(len, chain(*parts))) + _OBJECT_BYTES * len(cells) * len(parts[0])
            yield [*zip(*cells, strict=False)], weight

    return (record[len(keys) :] for record in in_order(records()))


def _splitter(dialect: Dialect | None, row_bytes: int) -> _Splitter:
    """The rows of an array can be wider than those that the codec sees."""
    assert dialect
    record = sum(map(arrays.item_size, dialect.types))
    if dialect.syntax != Syntax.PACKED or record == row_bytes:
        return _Splitter(dialect)
    repeats = min(-(-_FIELDS_OF_WIDE_ROWS // dialect.fields), row_bytes // record)
    types = dialect.types * repeats
    return _Splitter(replace(dialect, fields=len(types), types=types), record * repeats)


def _best_keys(
    sample: Sequence[bytes], splitter: _Splitter, options: PackOptions, workers: Workers
) -> list[_Key]:
    table, names = splitter.split(sample)
    items = dict(enumerate(splitter.dialect.types))
    varied = {n: c for n, c in enumerate(table.columns[: _MOST_PATHS - 1]) if c.words.total > 1}
    keys = {n: _Key(names[n], _key_type(c, items.get(n, ""))) for n, c in varied.items()}

    def led_by(first: int) -> list[_Key]:
        return [keys[n] for n in dict.fromkeys([first, *keys])][:_KEY_COLUMNS]

    def trial(first: int) -> int:
        records = sorted(zip(*_key_cells(sample, splitter, led_by(first)), sample, strict=True))
        stretches = splitter.stretches([record[-1] for record in records])
        level: Level = "fast" if options.level == "fast" else "default"
        return len(table_body(next(tables.splits(stretches, splitter.dialect)), level))

    if len(keys) < 2 or table.size < _LEAST_TRIAL or not options.reorder:
        return [*keys.values()][:_KEY_COLUMNS]
    columns = tuple(
        typed(c, keys[n].cell_type) if n in keys else c for n, c in enumerate(table.columns)
    )
    smoothing = [n for _, n in keys_by_smoothing(replace(table, columns=columns)) if n in keys]
    variety = sorted(varied, key=lambda n: -varied[n].words.total)
    tried = [*dict.fromkeys([min(keys), *smoothing[:_SMOOTHING_TRIED], *variety[:_VARIED_TRIED]])]
    try:
        return led_by(min(zip(workers.map(trial, tried), tried, strict=True))[1])
    except kernels.KernelError:
        return led_by(tried[0])


def _key_type(column: Column, item_type: str) -> CellType | None:
    """Integers are read exactly, so that a sorted list is in this order already."""
    if not item_type and all(map(_INTEGER.fullmatch, column.words.sample(256))):
        return CellType()
    return find_type(column, item_type)


def _key_cells(rows: Sequence[bytes], splitter: _Splitter, keys: Sequence[_Key]) -> list[list[Any]]:
    """For each key, what each row is sorted by. That depends on nothing but the row."""
    table, names = splitter.split(rows)
    is_json = splitter.dialect.syntax == Syntax.JSON
    if is_json and len(names) >= _MOST_PATHS and len(rows) > 1:
        # The kernel has run out of columns, so other rows would decide which paths have one.
        halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        return [*map(list.__add__, *(_key_cells(half, splitter, keys) for half in halves))]
    places = _rows_of_cells(table) if is_json else []
    found = []
    for key in keys:
        absent = -math.inf if key.cell_type else b""
        if key.name not in names:
            found.append([absent] * len(rows))
            continue
        number = names.index(key.name)
        column = table.columns[number]
        cells = [*map(_values(column.words, key.cell_type).__getitem__, numbers(column.ids))]
        if is_json:
            firsts = dict(zip(places[number][::-1], cells[::-1], strict=True))
            cells = [firsts.get(row, absent) for row in range(len(rows))]
        found.append(cells)
    return found


def _rows_of_cells(table: Table) -> list[Sequence[int]]:
    counts = [column.cells for column in table.columns]
    _, rows = kernels.table_rows(table.templates, len(counts), 2 * table.size)
    return [memoryview(rows).cast("I")[a:b] for a, b in pairwise(accumulate(counts, initial=0))]


def _values(words: Words, cell_type: CellType | None) -> list[Any]:
    if not cell_type:
        return words.pick(range(words.total))
    scanned = cell_type.scan(words)
    values: list[Any] = numbers(scanned.values or b"").tolist()
    for match in re.finditer(b"\0", kernels.table_present(scanned)):
        (word,) = words.pick([match.start()])
        values[match.start()] = int(word) if _INTEGER.fullmatch(word) else -math.inf
    return values
