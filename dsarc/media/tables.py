"""Splits text or an array into a table's templates and typed columns, and joins them again."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby

from dsarc import kernels
from dsarc.cells import Column, Table, Words, numbers
from dsarc.media import arrays
from dsarc.media.cell_types import find_type, typed
from dsarc.media.dialects import Dialect, Syntax, measure
from dsarc.media.piece import Buffer

_JSON = Syntax.JSON, Syntax.RECORDS
_FUSED = 1 << 15
_MOST_COLUMNS = 4096
_TUPLE_ITEMS = 8
_WIDE, _VERY_WIDE, _LEAST_GROUP = 32, 400, 8
_SHORT = 1000
"""Bytes in a column that are too few to pay for its own predictor."""
_SAMPLE_ROWS, _FEWEST_FUSED, _MOST_FUSED = 512, 4, 256

Layout = list[int]
"""Each field's column, as the kernel takes it."""


@dataclass(frozen=True, slots=True)
class Stretch:
    """Whole rows of one file."""

    text: Buffer
    body: int = 0
    """Where they begin, after any header."""


def split_words(
    stretches: Sequence[Stretch], dialect: Dialect, layout: Layout
) -> tuple[Table, list[int]]:
    """With no column typed. Also gives a number for each column of JSON that names its path."""
    starts = [*accumulate((len(stretch.text) for stretch in stretches), initial=0)]
    marks = array("I")
    for stretch, start in zip(stretches, starts, strict=False):
        marks.extend((start + stretch.body, start + len(stretch.text)))
    text = stretches[0].text if len(stretches) == 1 else b"".join(s.text for s in stretches)
    templates, found, names = kernels.table_split(text, marks.tobytes(), dialect.for_kernel(layout))
    rows, *columns = (Column(ids, Words(*words)) for ids, words in (templates, *found))
    return Table(rows, tuple(columns), len(text)), [*numbers(names)]


def plain_layout(dialect: Dialect) -> Layout:
    """A column for each field, and one for any that a ragged row has beyond those."""
    if dialect.syntax in _JSON:
        return [0] * _TUPLE_ITEMS
    count = dialect.fields + (dialect.syntax == Syntax.DELIMITED)
    return [*range(min(count, _MOST_COLUMNS))]


def splits(stretches: Sequence[Stretch], dialect: Dialect) -> Iterator[Table]:
    """The ways worth trying: in a wide table, like fields may be better off in one column."""
    layout = plain_layout(dialect)
    table, size = None, sum(len(stretch.text) for stretch in stretches)
    if dialect.fields <= _VERY_WIDE and (
        dialect.fields <= 2 * _WIDE or size > _SHORT * dialect.fields
    ):
        table, _ = split_words(stretches, dialect, layout)
        if (
            dialect.syntax == Syntax.DELIMITED
            and (fused := _fused(table.columns)) != layout[: len(table.columns)]
        ):
            layout = [*fused, (fused[-1] & ~_FUSED) + 1]
            table, _ = split_words(stretches, dialect, layout)
        yield _typed(table, dialect, layout)
    if dialect.syntax in _JSON and table and table.templates.words.total > 16:
        yield _typed(split_words(stretches, dialect, [0])[0], dialect, [0])
    elif dialect.syntax not in _JSON and (not table or len(table.columns) > _WIDE):
        grouped = _grouped(stretches[0], dialect)
        if not table or 2 * max(grouped) < len(table.columns):
            yield _typed(split_words(stretches, dialect, grouped)[0], dialect, grouped)


def join(table: Table) -> bytes:
    return kernels.table_join(table.templates, table.columns, table.size)


def whole_rows(data: Buffer, body: int, dialect: Dialect) -> int:
    """Where to cut text that goes on: after its last row that is sure to be whole, if any."""
    if dialect.syntax == Syntax.PACKED:
        return len(data) - (len(data) - body) % sum(map(arrays.item_size, dialect.types))
    if dialect.syntax == Syntax.DELIMITED:
        rows = measure(memoryview(data)[body:], dialect)
        sure = [
            n
            for n in range(max(len(rows.ends) - 256, 0), len(rows.ends) - 1)
            if rows.fields[n] == dialect.fields
        ]
        if len(rows.ends) > 1:
            return body + rows.ends[sure[-1] if sure else -2]
    tail = bytes(data[len(data) // 2 :])
    ends = (b"},",) if dialect.syntax == Syntax.RECORDS else (b"\n", b"\r", b",")
    return len(data) - len(tail) + next((tail.rfind(e) + 1 for e in ends if e in tail), len(tail))


def _typed(table: Table, dialect: Dialect, layout: Layout) -> Table:
    types = dict(zip(layout, dialect.types, strict=False))
    is_fused = {column & ~_FUSED for column in layout if column & _FUSED}
    columns = (
        column if n in is_fused else typed(column, find_type(column, types.get(n, "")))
        for n, column in enumerate(table.columns)
    )
    return Table(table.templates, tuple(columns), table.size)


def _fused(columns: Sequence[Column]) -> Layout:
    """Flags that take few combinations, such as one-hot fields, become one word."""
    layout: Layout = []
    start = 0
    while start < len(columns):
        end, count = start, columns[start].cells
        rows = [0] * len(range(0, count, count // _SAMPLE_ROWS + 1))
        for column in columns[start : start + _MOST_FUSED]:
            if column.words.total > 2 or column.cells != count or len(column.words.text) > 16:
                break
            rows = [
                2 * a + b
                for a, b in zip(
                    rows, numbers(column.ids)[:: count // _SAMPLE_ROWS + 1], strict=True
                )
            ]
            if len(set(rows)) > min(2 * (end - start + 1), len(rows) // 4):
                break
            end += 1
        length = end - start if end - start >= _FEWEST_FUSED else 1
        number = layout[-1] + 1 if layout else 0
        layout += [number | _FUSED] * (length - 1) + [number]
        start += length
    return layout


def _grouped(stretch: Stretch, dialect: Dialect) -> Layout:
    """Runs of fields that are all numbers or all words share a column. The first and the last
    have their own, since they are often a name and a label."""
    kinds: Sequence[object] = dialect.types
    if not kinds:
        sample = Stretch(
            stretch.text[: stretch.body + max(64 * dialect.fields, 1 << 16)], stretch.body
        )
        columns = split_words([sample], dialect, plain_layout(dialect))[0].columns[: dialect.fields]
        kinds = [
            0,
            *(
                any(kernels.table_places(w, ord(".")) for w in c.words.sample(4)) + 1
                for c in columns[1:]
            ),
        ]
        kinds[-1] = 0 if len(kinds) == dialect.fields else kinds[-1]
    layout: Layout = []
    for _, run in groupby(kinds):
        length, number = len([*run]), layout[-1] + 1 if layout else 0
        layout += [number] * length if length >= _LEAST_GROUP else range(number, number + length)
    return layout
