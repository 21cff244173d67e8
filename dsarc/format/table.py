"""The bodies of the table codec's blocks and the list codec's."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from dsarc.format import schemas
from dsarc.format.columns import (
    pack_column,
    pack_string,
    pack_strings,
    parse,
    require,
    unpack_column,
    unpack_string,
    unpack_strings,
)
from dsarc.format.limits import MAX_CELLS, MAX_COLUMNS, MAX_PLAN, MAX_TEXT
from dsarc.format.predictor import Predictor, Reader, write_predictor

MAX_HINTS, MAX_SPELLING_CONTEXTS = 2, 8


@dataclass(frozen=True, slots=True)
class ColumnPlan:
    number: int
    word_count: int
    ids: Predictor
    hints: tuple[int, ...] = ()
    """Columns whose text helps to spell the words, each as how many back it was coded."""
    topic: int = 0
    """The source that the spelling takes as a context, or 0."""
    values: Predictor | None = None
    step: int = 1
    offset: int = 0


@dataclass(frozen=True, slots=True)
class TablePlan:
    rows: int
    size: int
    """Of the text."""
    is_sorted: bool
    """Whether the later columns are coded in the order of the first one's cells."""
    spelled: int
    """Bytes in all the words, and one more for each."""
    spelling_contexts: int
    spelling_line_bits: int
    columns: tuple[ColumnPlan, ...]
    """In coding order, after the templates."""


@dataclass(frozen=True, slots=True)
class TableBody:
    encoding: int
    plan: TablePlan
    streams: Sequence[bytes]


@dataclass(frozen=True, slots=True)
class ListBody:
    encoding: int
    counts: Sequence[int]
    signed: Sequence[int]
    separators: Sequence[bytes]
    literals: Sequence[bytes]
    """The text before each list, and after the last."""
    stream: bytes


def build_table(body: TableBody) -> bytes:
    fields = {
        "encoding": body.encoding,
        "plan": pack_string(_write_integers(_write_plan(body.plan))),
        "stream_count": len(body.streams),
        "lengths": pack_column([*map(len, body.streams)]),
        "streams": b"".join(body.streams),
    }
    return bytes(schemas.TableBody.build(fields))


def parse_table(data: bytes) -> TableBody:
    fields = parse(schemas.TableBody, data)
    require(fields.plan.size <= MAX_PLAN, "a table's plan is over the limit")
    lengths = unpack_column(fields.lengths, fields.stream_count)
    require(
        min(lengths, default=0) >= 0 and sum(lengths) == len(fields.streams),
        "a table's streams have the wrong lengths",
    )
    streams = [fields.streams[a:b] for a, b in pairwise(accumulate(lengths, initial=0))]
    plan = _read_plan(Reader(_read_integers(unpack_string(fields.plan))))
    return TableBody(fields.encoding, plan, streams)


def build_lists(body: ListBody) -> bytes:
    fields = {
        "encoding": body.encoding,
        "count": len(body.counts),
        "counts": pack_column(body.counts),
        "signed": pack_column(body.signed),
        "separators": pack_strings(body.separators),
        "literals": pack_strings(body.literals),
        "stream": body.stream,
    }
    return bytes(schemas.ListBody.build(fields))


def parse_lists(data: bytes) -> ListBody:
    fields = parse(schemas.ListBody, data)
    counts = unpack_column(fields.counts, fields.count)
    require(min(counts, default=1) >= 1 and sum(counts) <= MAX_CELLS, "a list is over the limit")
    return ListBody(
        fields.encoding,
        counts,
        unpack_column(fields.signed, fields.count),
        unpack_strings(fields.separators, fields.count),
        unpack_strings(fields.literals, fields.count + 1),
        fields.stream,
    )


def _write_plan(plan: TablePlan) -> Iterator[int]:
    yield from (plan.rows, plan.size, plan.is_sorted, plan.spelled, plan.spelling_contexts)
    yield from (plan.spelling_line_bits, len(plan.columns) - 1)
    before = -1
    for column in plan.columns:
        yield from (column.number - before, column.word_count)
        if column.word_count > 1:
            yield from write_predictor(column.ids)
        yield from (len(column.hints), *column.hints, column.topic, column.values is not None)
        if column.values is not None:
            yield from (column.step, column.offset, *write_predictor(column.values))
        before = column.number


def _read_plan(reader: Reader) -> TablePlan:
    rows = reader.take(1, MAX_CELLS)
    size, is_sorted = reader.take(rows, MAX_TEXT), reader.take(0, 1)
    spelled = reader.take(0, min(64 * size, 2 * MAX_TEXT))
    contexts = reader.take(1, MAX_SPELLING_CONTEXTS)
    line_bits, count = reader.take(1, 20), reader.take(0, MAX_COLUMNS)
    columns: list[ColumnPlan] = []
    for _ in range(count + 1):
        number = reader.take() + (columns[-1].number if columns else -1)
        words = reader.take(0, MAX_CELLS)
        ids = reader.predictor(0, may_have_levels=False) if words > 1 else Predictor()
        hints = reader.several(MAX_HINTS, lambda: reader.take(1, len(columns) - 1))
        topic = reader.take(0, 2 * len(columns) + 1)
        if reader.take(0, bool(columns)):
            step, offset = reader.take(), reader.take()
            values = reader.predictor(MAX_CELLS)
            columns.append(ColumnPlan(number, words, ids, hints, topic, values, step, offset))
        else:
            columns.append(ColumnPlan(number, words, ids, hints, topic))
    numbers = [column.number for column in columns]
    require(
        next(reader.left, None) is None
        and [numbers[0], *sorted(numbers[1:])] == [*range(-1, count)],
        "a table's plan is malformed",
    )
    return TablePlan(rows, size, bool(is_sorted), spelled, contexts, line_bits, tuple(columns))


def _write_integers(values: Iterable[int]) -> bytes:
    """As construct's ZigZag does, which is too slow for the plan of a wide table."""
    out = bytearray()
    for value in values:
        folded = 2 * value if value >= 0 else ~(2 * value)
        while folded > 127:
            out.append(folded & 127 | 128)
            folded >>= 7
        out.append(folded)
    return bytes(out)


def _read_integers(data: bytes) -> Iterator[int]:
    folded = shift = 0
    for byte in data:
        folded |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            yield ~(folded >> 1) if folded & 1 else folded >> 1
            folded = shift = 0
        elif shift > 63:
            break
    require(not shift, "a table's plan is malformed")
