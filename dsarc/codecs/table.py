"""The table codec: each column as its cells' ids, the text of its words, and its values."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

from dsarc import kernels
from dsarc.cells import Column, Series, Table, Words, numbers, series
from dsarc.codecs.sources import Sources, every_row, reordered, rows_of_columns, sorting
from dsarc.format.columns import require
from dsarc.format.limits import MAX_SOURCED
from dsarc.format.predictor import NUMBERS_WORDS, Formula, Predictor
from dsarc.format.table import ColumnPlan, TablePlan

HINT_ROOM = 1 << 24

_SPARE_LINE_BITS = 8


class _Speller(NamedTuple):
    state: object
    hint_room: int


def walk(table: Table, order: Sequence[int], is_sorted: bool) -> Iterator[tuple[Column, Sources]]:
    """The columns as they are coded. The caller calls `add_ids` before it turns to the values."""
    rows, sources = (
        rows_of_columns(table.templates, len(table.columns), table.size),
        Sources(table.templates.cells),
    )
    sort = b""
    for place, number in enumerate(order):
        column = (*table.columns, table.templates)[number]
        if sort and len(sort) == len(column.ids):
            column = _renumbered(reordered(column, sort))
        sources.begin(rows[number])
        yield column, sources
        if is_sorted and place == 1:
            sort = sorting(column)
            column = reordered(column, sort)
        sources.add_column(column)


def encode(table: Table, plan: TablePlan) -> list[bytes]:
    streams, speller = [], _speller(plan)
    order = [column.number for column in plan.columns]
    for (column, sources), own in zip(
        walk(table, order, plan.is_sorted), plan.columns, strict=True
    ):
        if own.word_count > 1:
            streams.append(encode_ids(column.ids, own.ids, sources))
        streams.append(
            kernels.spell_encode(column.words, _spelling(speller, own, column.ids, sources))
        )
        sources.add_ids(column.ids, own.word_count)
        if own.values and column.values is not None:
            streams += encode_values(
                column.values, kernels.table_present(column), own.values, sources
            )
    return streams


def encode_ids(ids: Series, p: Predictor, sources: Sources) -> bytes:
    return kernels.series_encode(ids, _bind(p, sources, words=True))


def encode_values(values: Series, present: bytes, p: Predictor, sources: Sources) -> list[bytes]:
    if not p.levels:
        return [kernels.series_encode(values, _bind(p, sources, present))]
    levels = series(sorted(set(symbols(values, present, p.base, sources))))
    return [
        kernels.series_encode(levels, _bind(p.levels[1], _alone(p.levels[0]))),
        kernels.series_encode(values, _bind(p, sources, present, levels)),
    ]


def symbols(
    values: Series, present: bytes, base: Formula | None, sources: Sources
) -> Sequence[int]:
    if base:
        bases = kernels.series_apply(values, sources.bind_formula(base), None)
        values = kernels.series_subtract(values, bases)
    return [*compress(numbers(values), present)] if 0 in present else numbers(values)


def decode(plan: TablePlan, streams: Sequence[bytes]) -> Table:
    unread, sources, speller = [*reversed(streams)], Sources(plan.rows), _speller(plan)
    sources.begin(every_row(plan.rows))
    templates = _decode_column(plan.columns[0], unread, sources, speller)
    sources.add_column(templates)
    rows, columns = (
        rows_of_columns(templates, len(plan.columns) - 1, plan.size),
        dict[int, Column](),
    )
    unsort = b""
    for own in plan.columns[1:]:
        sources.begin(rows[own.number])
        column = _decode_column(own, unread, sources, speller)
        moved = unsort and len(unsort) == len(column.ids)
        columns[own.number] = reordered(column, unsort) if moved else column
        if plan.is_sorted and len(columns) == 1:
            sort = sorting(column)
            column, unsort = reordered(column, sort), sorting(Column(sort, column.words))
        sources.add_column(column)
    require(not unread, "a table has too many streams")
    return Table(templates, tuple(columns[n] for n in range(len(columns))), plan.size)


def _decode_column(
    plan: ColumnPlan, unread: list[bytes], sources: Sources, speller: _Speller
) -> Column:
    def stream() -> bytes:
        require(unread, "a table has too few streams")
        return unread.pop()

    count = sources.count
    ids = bytes(8 * count)
    if plan.word_count > 1:
        ids = kernels.series_decode(stream(), count, _bind(plan.ids, sources, words=True))
    require(len(kernels.series_firsts(ids)) == 8 * plan.word_count, "a column has the wrong words")
    spelling = _spelling(speller, plan, ids, sources)
    words = Words(*kernels.spell_decode(stream(), plan.word_count, spelling))
    sources.add_ids(ids, plan.word_count)
    if not plan.values:
        return Column(ids, words)
    levels, present = None, kernels.table_present(Column(ids, words))
    if plan.values.levels:
        size, predictor = plan.values.levels
        require(size <= count, "a column has more levels than cells")
        levels = kernels.series_decode(stream(), size, _bind(predictor, _alone(size)))
    values = kernels.series_decode(stream(), count, _bind(plan.values, sources, present, levels))
    return Column(ids, words, values, plan.step, plan.offset)


def _renumbered(column: Column) -> Column:
    """A cell without a value takes that of the cell which is now before it."""
    ids, words = kernels.table_intern(column.words, column.ids)
    values = column.values and kernels.series_take(
        column.values, series(range(column.cells)), kernels.table_present(column)
    )
    return column._replace(ids=ids, words=Words(*words), values=values)


def _alone(count: int) -> Sources:
    sources = Sources(count)
    sources.begin(memoryview(bytes(count)))
    return sources


def _bind(
    p: Predictor,
    sources: Sources,
    present: bytes | None = None,
    levels: Series | None = None,
    words: bool = False,
) -> tuple[object, ...]:
    """The encoder comes here too, so it writes no predictor that would be refused."""
    count = sources.count
    require(
        count * len(p.sources) <= MAX_SOURCED
        and p.line_bits <= count.bit_length() + _SPARE_LINE_BITS,
        "a predictor is over the limit",
    )
    return (
        *(present, levels, p.low, p.high, p.flags | NUMBERS_WORDS * words, p.raw_bits, p.line_bits),
        sources.bind_formula(p.base),
        sources.bind_formula(p.guess),
        tuple(tuple(map(sources.bind, context)) for context in p.contexts),
        tuple((sources.bind_formula(c.centre), sources.bind(c.scale)) for c in p.curves),
    )


def _speller(plan: TablePlan) -> _Speller:
    state = kernels.spell_start(plan.spelled, plan.spelling_contexts, plan.spelling_line_bits)
    return _Speller(state, min(plan.size, HINT_ROOM))


def _spelling(
    speller: _Speller, plan: ColumnPlan, ids: Series, sources: Sources
) -> tuple[object, tuple[Words, ...], Series | None]:
    firsts = kernels.series_firsts(ids)
    hints = tuple(sources.hint(back, firsts, speller.hint_room) for back in plan.hints)
    topics = kernels.series_take(sources.get(plan.topic), firsts) if plan.topic else None
    return speller.state, hints, topics
