"""The table codec: see tables.md."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, takewhile
from typing import Any

from dsarc.format import schemas
from dsarc.format.limits import MAX_CELLS, MAX_PLAN
from spec.reference import forms
from spec.reference.columns import column, cut, parse, require, string
from spec.reference.mixing import wrap
from spec.reference.plan import UNCHANGED, ColumnPlan, Plan, PlanReader
from spec.reference.series import SeriesDecoder, at
from spec.reference.speller import Speller

HINT_ROOM, WATCHED = 1 << 24, 32


@dataclass
class Column:
    plan: ColumnPlan
    rows: list[int]
    """The row of each cell, which sorting leaves as it is."""
    ids: list[int] = field(default_factory=list)
    words: list[bytes] = field(default_factory=list)
    values: list[int] = field(default_factory=list)

    def text(self, cell: int) -> bytes:
        word = self.words[self.ids[cell]]
        if not self.plan.values:
            return word
        return forms.printed(word, wrap(self.values[cell] * self.plan.step + self.plan.offset))

    def cells(self) -> list[bytes]:
        return [*map(self.text, range(len(self.ids)))]

    def reordered(self, order: list[int]) -> "Column":
        values = self.values and [self.values[cell] for cell in order]
        return replace(self, ids=[self.ids[cell] for cell in order], values=values)

    def beside(self, rows: list[int]) -> list[int]:
        """Its cell for each cell of a column that lies in `rows`."""
        if len(rows) == len(self.rows):
            return [*range(len(rows))]
        return [max(bisect_right(self.rows, row) - 1, 0) for row in rows]


def decode(data: bytes, size: int) -> bytes:
    body = parse(schemas.TableBody, data)
    plan = read_plan(body)
    require(plan.size <= 2 * size, "a table's text is too long for its block")
    templates, *columns = TableDecoder(body, plan).read()
    columns.sort(key=lambda own: own.plan.number)
    cells = [iter(own.cells()) for own in columns]
    return filled(templates.cells(), cells, plan.size, body.encoding)


def filled(
    templates: list[bytes], cells: Sequence[Iterator[bytes]], size: int, encoding: int
) -> bytes:
    text = bytearray()
    for template in templates:
        for part in forms.parts(template):
            text += bytes([part]) if isinstance(part, int) else next(cells[part[1]])
    require(len(text) == size, "a table's text has the wrong size")
    return forms.encoded(bytes(text), encoding)


def read_plan(body: Any) -> Plan:
    require(body.plan.size <= MAX_PLAN, "a plan is over the limit")
    return PlanReader(string(body.plan)).plan()


def rows_of_columns(templates: list[bytes], count: int, most: int) -> list[list[int]]:
    size = sum(map(len, templates))
    require(size <= 8 * most, "the templates are over the limit")
    rows: list[list[int]] = [[] for _ in range(count)]
    for row, template in enumerate(templates):
        for letter, number, *_ in forms.directives(template):
            require(letter == forms.SLOT and number < count, "a template has a wrong directive")
            rows[number].append(row)
    require(sum(map(len, rows)) <= most, "a table has too many cells")
    return rows


def ranking(keys: list[int]) -> list[int]:
    return sorted(range(len(keys)), key=keys.__getitem__)


class TableDecoder:
    def __init__(self, body: Any, plan: Plan) -> None:
        self.plan, self.speller = plan, Speller(plan)
        self.streams = cut(body.streams, column(body.lengths, body.stream_count))
        self.coded: list[Column] = []
        """As later columns see them. The last is the one that is being decoded."""
        self.series_count = 0

    def read(self) -> list[Column]:
        """The templates and the columns, each with its cells in the order of the text."""
        first, *plans = self.plan.columns
        found, order = [self.column(first, [*range(self.plan.rows)])], None
        rows = rows_of_columns(found[0].cells(), len(plans), min(2 * self.plan.size, MAX_CELLS))
        for plan in plans:
            own = self.column(plan, rows[plan.number])
            if self.plan.is_sorted and order is None:
                order = ranking(own.values or own.ids)
                self.coded[-1] = own.reordered(order)
            elif order and len(order) == len(own.ids):
                own = own.reordered(ranking(order))
            found.append(own)
        require(not self.streams, "a table has too many streams")
        return found

    def stream(self) -> bytes:
        require(self.streams, "a table has too few streams")
        return self.streams.pop(0)

    def column(self, plan: ColumnPlan, rows: list[int]) -> Column:
        place, own = len(self.coded), Column(plan, rows, [0] * len(rows))
        self.coded.append(own)
        self.series_count = 2 * place
        if plan.ids:
            decoder = SeriesDecoder(self.stream(), plan.ids, self.source, is_ids=True)
            own.ids = decoder.read([True] * len(rows))
        firsts: list[int] = []
        for cell, word in enumerate(own.ids):
            require(0 <= word <= len(firsts), "the words are not numbered as they appear")
            firsts += [cell] * (word == len(firsts))
        require(len(firsts) == plan.word_count, "a column has the wrong number of words")
        hints = [self.hint(self.coded[place - back], firsts) for back in plan.hints]
        topics = self.source(plan.topic) if plan.topic else [0] * len(rows)
        own.words = self.speller.read(self.stream(), place, hints, [topics[i] for i in firsts])
        self.series_count += 1
        if plan.values:
            levels: list[int] = []
            if plan.values.levels:
                count = plan.values.high + 1
                require(count <= len(rows), "a column has more levels than cells")
                require(all(t.source <= 1 for t in plan.values.levels.terms), "no such source")
                decoder = SeriesDecoder(self.stream(), plan.values.levels, lambda _: [0] * count)
                levels = decoder.read([True] * count)
                require(all(a < b for a, b in pairwise(levels)), "the levels do not rise")
            present = [bool(forms.directives(own.words[word])) for word in own.ids]
            decoder = SeriesDecoder(self.stream(), plan.values, self.source, levels)
            own.values = decoder.read(present)
        return own

    def hint(self, other: Column, firsts: list[int]) -> list[bytes]:
        require(other.ids, "a hint has no cells")
        cells, room, texts = other.beside(self.coded[-1].rows), min(self.plan.size, HINT_ROOM), []
        for first in firsts:
            text = other.text(cells[first])
            texts.append(text if len(text) <= room else b"")
            room -= len(texts[-1])
        return texts

    def series(self, number: int) -> list[int]:
        """Empty if it is missing."""
        other = self.coded[number // 2]
        return other.values if number % 2 else other.ids if other.plan.ids else []

    def source(self, source: int) -> list[int]:
        rows = self.coded[-1].rows
        if source == UNCHANGED:
            earlier = map(self.series, range(2, min(self.series_count, WATCHED)))
            watched = [series for series in earlier if len(series) == len(rows)]
            same = ([s[i] == at(s, i - 1) for s in watched] for i in range(len(rows)))
            return [sum(takewhile(bool, own)) for own in same]
        number = self.series_count + 1 - source
        require(number >= 0, "no such source")
        series = self.series(number)
        return [series[cell] if series else 0 for cell in self.coded[number // 2].beside(rows)]
