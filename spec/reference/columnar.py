"""The columnar codec: see columnar.md."""

from collections.abc import Iterator
from typing import Any

from dsarc.format import schemas
from dsarc.format.limits import MAX_CELLS, MAX_TEXT
from spec.reference import forms, table
from spec.reference.columns import cut, parse, require, string
from spec.reference.mixing import wrap


def decode(data: bytes, block_size: int) -> bytes:
    body = parse(schemas.ColumnarBody, data)
    size, columns = body.size, body.columns
    require(1 <= body.rows <= min(size, MAX_CELLS), "a table has too many rows, or none")
    require(size <= min(MAX_TEXT, 2 * block_size), "a table's text is too long")
    require(columns, "a table has no templates")
    require(sum(own.text.size for own in columns) <= min(64 * size, 2 * MAX_TEXT), "too many words")
    require(not columns[0].scaled, "the templates have values")
    templates = cells(columns[0], body.rows)
    rows = table.rows_of_columns(templates, len(columns) - 1, min(2 * size, MAX_CELLS))
    texts = [iter(cells(own, len(at))) for own, at in zip(columns[1:], rows, strict=True)]
    return table.filled(templates, texts, size, body.encoding)


def cells(column: Any, count: int) -> list[bytes]:
    require(column.word_count <= count, "a column has more words than cells")
    words = cut(string(column.text), [*series(column.lengths, column.word_count)])
    ids = [*series(column.ids, count)]
    require(all(0 <= own < len(words) for own in ids), "a cell has no word")
    if not column.scaled:
        return [words[own] for own in ids]
    [scaled] = column.scaled
    require(all(wrap(n) == n for n in (scaled.step, scaled.offset)), "a scale is too large")
    values = (wrap(value * scaled.step + scaled.offset) for value in series(scaled.series, count))
    return [forms.printed(words[own], value) for own, value in zip(ids, values, strict=True)]


def series(fields: Any, count: int) -> Iterator[int]:
    base, planes = fields.numbers.base, [*map(string, fields.numbers.planes)]
    require(fields.way <= 2 and wrap(base) == base, "a series is of no known kind")
    require(all(len(plane) == count for plane in planes), "a plane has the wrong length")
    value = zeros = 0
    for i in range(count):
        number = wrap(base + int.from_bytes(bytes(plane[i] for plane in planes), "little"))
        if fields.way == 0:
            value = number
        elif fields.way == 1:
            unsigned = number % (1 << 64)
            value = wrap(value + (-(unsigned + 1 >> 1) if unsigned % 2 else unsigned >> 1))
        else:
            value, zeros = wrap(number - 1) if number else zeros, zeros + (not number)
        yield value
