"""The columnar codec: a table's series as planes of bytes, each under Zstandard."""

from array import array
from enum import IntEnum
from itertools import accumulate
from operator import sub
from typing import Any

from dsarc import kernels
from dsarc.cells import Column, Series, Table, Words, numbers, series
from dsarc.format import schemas
from dsarc.format.columns import Fields, compress, parse, require, unpack_string
from dsarc.format.limits import MAX_CELLS, MAX_TEXT

_TEXT_LEVEL = 3


class _Way(IntEnum):
    AS_THEY_ARE = 0
    AS_STEPS = 1
    AS_FIRSTS = 2


def encode(table: Table, encoding: int) -> bytes:
    fields = {
        "encoding": encoding,
        "size": table.size,
        "rows": table.templates.cells,
        "columns": [*map(_column_fields, (table.templates, *table.columns))],
    }
    return bytes(schemas.ColumnarBody.build(fields))


def decode(body: bytes, room: int) -> tuple[Table, int]:
    """With its encoding. `room` is the most that its text can be."""
    fields = parse(schemas.ColumnarBody, body)
    size, rows, columns = fields.size, fields.rows, fields.columns
    require(
        1 <= rows <= min(size, MAX_CELLS)
        and size <= min(room, MAX_TEXT)
        and columns
        and sum(own.text.size for own in columns) <= min(64 * size, 2 * MAX_TEXT),
        "a table is over the limit",
    )
    require(not columns[0].scaled, "a table's templates have values")
    templates = _column(columns[0], rows)
    counts, _ = kernels.table_rows(templates, len(columns) - 1, min(2 * size, MAX_CELLS))
    others = map(_column, columns[1:], memoryview(counts).cast("I"))
    return Table(templates, tuple(others), size), fields.encoding


def _column_fields(column: Column) -> Fields:
    edges = memoryview(column.words.edges).cast("I")
    scaled = {"step": column.step, "offset": column.offset}
    return {
        "word_count": column.words.total,
        "lengths": _series_fields(series(map(sub, edges[1:], edges)), _Way.AS_THEY_ARE),
        "text": _packed(column.words.text, _TEXT_LEVEL),
        "ids": _series_fields(column.ids, _Way.AS_FIRSTS, _Way.AS_STEPS),
        "scaled": []
        if column.values is None
        else [scaled | {"series": _series_fields(column.values, _Way.AS_THEY_ARE, _Way.AS_STEPS)}],
    }


def _series_fields(values: Series, *ways: _Way) -> Fields:
    forms = []
    for way in ways:
        base, planes = kernels.series_planes(values, way)
        packed = [_packed(plane, 1, min_match=7) for plane in planes]
        forms.append({"way": int(way), "numbers": {"base": base, "planes": packed}})
        if sum(len(plane["data"]) for plane in packed) < len(values) >> 10:
            break
    return min(forms, key=lambda form: len(schemas.Series.build(form)))


def _packed(data: bytes, level: int, min_match: int = 0) -> Fields:
    return {"size": len(data), "data": min(data, compress(data, level, min_match), key=len)}


def _column(fields: Any, cells: int) -> Column:
    require(fields.word_count <= cells, "a column has more words than cells")
    text, lengths = unpack_string(fields.text), numbers(_series(fields.lengths, fields.word_count))
    require(min(lengths, default=0) >= 0 and sum(lengths) == len(text), "a column has wrong words")
    words = Words(text, array("I", accumulate(lengths, initial=0)).tobytes())
    ids = _series(fields.ids, cells)
    if not fields.scaled:
        return Column(ids, words)
    [scaled] = fields.scaled
    require(_fits(scaled.step) and _fits(scaled.offset), "a column's scale is over the limit")
    return Column(ids, words, _series(scaled.series, cells), scaled.step, scaled.offset)


def _series(fields: Any, count: int) -> Series:
    base = fields.numbers.base
    require(_fits(base) and len(fields.numbers.planes) <= 8, "a column is over the limit")
    planes = tuple(unpack_string(plane, count) for plane in fields.numbers.planes)
    return kernels.series_of_planes(base, planes, count, fields.way)


def _fits(number: int) -> bool:
    return -(1 << 63) <= number < 1 << 63
