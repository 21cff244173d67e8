"""Plans a table: the order of its columns, and what predicts and spells each."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from dsarc import kernels
from dsarc.cells import Column, Series, Table, numbers, series
from dsarc.codecs.sources import Sources, sorting
from dsarc.codecs.table import encode_ids, encode_values, walk
from dsarc.format.predictor import Predictor, write_predictor
from dsarc.format.table import MAX_HINTS, ColumnPlan, TablePlan
from dsarc.train.formulas import cost
from dsarc.train.series import Search, SeriesFitter
from dsarc.train.survey import Glances, Traits

_WORTH_HINTS = 512
"""Bytes of words."""
_HINTED_WORDS, _HINTING_COLUMNS, _GRAM, _WORD_START = 48, 24, 3, 160
_LEAST_SHARED = 0.02
_KEYS_TRIED, _COLUMNS_WATCHED = 6, 16
_SORTED_ROWS = 1 << 14
_LEAST_SMOOTHING = 0.12


@dataclass(frozen=True, slots=True)
class TableEffort:
    search: Search
    spelling_contexts: int
    rivals: tuple[Search, ...] = ()
    """Further searches. Each series takes the predictor that codes it smallest."""


_USUAL = Search(3072, 20, 3, 0.025)
EFFORTS = {
    "default": TableEffort(_USUAL, 6),
    "best": TableEffort(Search(1 << 15, 60, 7, -1), 8, rivals=(_USUAL, Search(8192, 60, 5, -1))),
}


def fit_table(table: Table, effort: TableEffort, key: int | None = None) -> TablePlan:
    """With a `key`, that column is coded first, and the others in the order of its cells."""
    first = _sorted_column(table) if key is None else key
    order = [-1, *sorted(range(len(table.columns)), key=lambda number: number != first)]
    glances, plans, searches = Glances(), [], (effort.search, *effort.rivals)
    for number, (column, sources) in zip(order, walk(table, order, key is not None), strict=True):
        period = max(round(column.cells / table.templates.cells), 1)
        period = _period(sources.own_rows) if period > 1 else 1
        count, ids, values = column.words.total, Predictor(), None
        if count > 1:
            ids = _smallest(
                [
                    SeriesFitter(column.ids, None, sources, glances, s, period).for_ids(count)
                    for s in searches
                ],
                partial(_coded_ids, column.ids, sources),
            )
        hints = _hints(column, sources) if len(column.words.text) > _WORTH_HINTS else ()
        topic = _topic(column, sources, glances) if len(column.words.text) > _WORTH_HINTS else 0
        sources.add_ids(column.ids, count)
        if column.values is not None:
            present = kernels.table_present(column)
            values = _smallest(
                [
                    SeriesFitter(column.values, present, sources, glances, s, period).for_values()
                    for s in searches
                ],
                partial(encode_values, column.values, present, sources=sources),
            )
        plans.append(
            ColumnPlan(number, count, ids, hints, topic, values, column.step, column.offset)
        )
    spelled = sum(len(c.words.text) + c.words.total for c in (table.templates, *table.columns))
    line_bits = min(max((spelled * effort.spelling_contexts // 3).bit_length(), 10), 19)
    return TablePlan(
        table.templates.cells,
        table.size,
        key is not None,
        spelled,
        effort.spelling_contexts,
        line_bits,
        tuple(plans),
    )


def keys_by_smoothing(table: Table) -> list[tuple[float, int]]:
    """Columns to sort the rows by, best first, each with the share of the others' bits that it
    may save. A formula may save the same bits, so only a trial can tell."""
    count = max((column.cells for column in table.columns), default=0)
    whole = {n: _head(c) for n, c in enumerate(table.columns) if c.cells == count > 1}
    plain = {number: _roughness(values) for number, values in whole.items()}
    watched = sorted(plain, key=lambda number: -plain[number])[:_COLUMNS_WATCHED]
    total, found = sum(plain[number] for number in watched) + 1, []
    for key in sorted(watched, key=lambda n: -Traits.of(whole[n]).variety)[:_KEYS_TRIED]:
        order = sorting(Column(whole[key], table.columns[key].words))
        others = (number for number in watched if number != key)
        saved = sum(plain[n] - _roughness(kernels.series_take(whole[n], order)) for n in others)
        found.append((saved / total, key))
    return sorted(found, reverse=True)


def promising_key(table: Table) -> int | None:
    """Rows that are in a telling order already are left in it."""
    if _sorted_column(table) is not None:
        return None
    return next((key for share, key in keys_by_smoothing(table) if share > _LEAST_SMOOTHING), None)


def _smallest(found: Sequence[Predictor], code: Callable[[Predictor], list[bytes]]) -> Predictor:
    """Each number of a predictor costs about half a byte in the plan."""
    distinct = [p for number, p in enumerate(found) if p not in found[:number]]
    if len(distinct) == 1:
        return distinct[0]
    return min(distinct, key=lambda p: sum(map(len, code(p))) + len([*write_predictor(p)]) // 2)


def _coded_ids(ids: Series, sources: Sources, predictor: Predictor) -> list[bytes]:
    return [encode_ids(ids, predictor, sources)]


def _period(rows: Sequence[int]) -> int:
    middle = rows[len(rows) // 2]
    return bisect_right(rows, middle) - bisect_left(rows, middle)


def _head(column: Column) -> Series:
    return (column.ids if column.values is None else column.values)[: 8 * _SORTED_ROWS]


def _roughness(values: Series) -> float:
    return cost(kernels.series_subtract(values[8:], values[:-8]))


def _sorted_column(table: Table) -> int | None:
    """The most varied column that never falls: it is cheap, and may tell much of the others."""
    rising = {}
    for number, column in enumerate(table.columns):
        values = numbers(column.ids if column.values is None else column.values)
        is_trivial = column.values is None and 2 * column.words.total > column.cells
        some = values[:: len(values) // 64 + 1].tolist()
        if not is_trivial and some == sorted(some) and some[:1] != some[-1:]:
            head = values[:2048].tolist()
            rising[number] = len(set(some)) + len(set(head)) if head == sorted(head) else 0
    return max(rising, key=rising.__getitem__) if any(rising.values()) else None


def _hints(column: Column, sources: Sources) -> tuple[int, ...]:
    """The columns whose cells have most in common with the words that the word before has not."""
    total = column.words.total
    chosen = range(1, total, total // _HINTED_WORDS + 1)
    firsts = numbers(kernels.series_firsts(column.ids))
    cells = series(firsts[word] for word in chosen)
    left = [
        _grams(word) - _grams(before)
        for word, before in zip(
            column.words.pick(chosen), column.words.pick(w - 1 for w in chosen), strict=True
        )
    ]
    least, hints = _LEAST_SHARED * sum(map(len, left)), list[int]()
    offered = {
        back: [*map(_grams, sources.hint(back, cells, 1 << 20).pick(range(len(chosen))))]
        for back in range(1, min(len(sources.columns), _HINTING_COLUMNS))
        if sources.columns[-back].cells
    }
    while offered and len(hints) < MAX_HINTS:
        shared = {
            back: sum(map(len, map(set.intersection, left, own))) for back, own in offered.items()
        }
        best = max(shared, key=shared.__getitem__)
        if shared[best] <= least:
            break
        hints.append(best)
        left = [*map(set.difference, left, offered.pop(best))]
    return tuple(hints)


def _grams(word: bytes) -> set[bytes]:
    return {word[at : at + _GRAM] for at in range(min(len(word), _WORD_START) - _GRAM + 1)}


def _topic(column: Column, sources: Sources, glances: Glances) -> int:
    """The series that tells most about how the words begin."""
    count = min(column.words.total, 4096)
    firsts = kernels.series_firsts(column.ids)[: 8 * count]
    starts = series(int.from_bytes(word[:3]) for word in column.words.pick(range(count)))
    plain, chances = kernels.survey_refine(starts, (), array("f", [1e-4]).tobytes() * count)
    costs = {
        source: kernels.survey_refine(
            starts, (kernels.series_take(sources.get(source), firsts),), chances
        )[0]
        for source, _, _ in glances.candidates(sources, _HINTING_COLUMNS)
    }
    return (
        min(costs, key=costs.__getitem__) if min(costs.values(), default=plain) < 0.9 * plain else 0
    )
