"""The series of a table that are already coded, as the next one's predictor sees them."""

from array import array
from collections.abc import Callable
from functools import lru_cache

from dsarc import kernels
from dsarc.cells import Column, Series, Words, numbers, series
from dsarc.format.columns import require
from dsarc.format.limits import MAX_CELLS
from dsarc.format.predictor import OWN, UNCHANGED, Formula, Kind, Term

Rows = memoryview
"""The row that each cell of a column is in, as uint32."""

_WATCHED = 32
_KEPT = 1 << 22
"""Values in the derived series that are kept for reuse."""


def rows_of_columns(templates: Column, count: int, size: int) -> list[Rows]:
    """The templates' own come last, as column -1."""
    counts, rows = kernels.table_rows(templates, count, min(2 * size, MAX_CELLS))
    found, rest = [], memoryview(rows).cast("I")
    for size in memoryview(counts).cast("I"):
        found.append(rest[:size])
        rest = rest[size:]
    return [*found, every_row(templates.cells)]


def every_row(count: int) -> Rows:
    return memoryview(array("I", range(count)))


def sorting(key: Column) -> Series:
    """The cells by their value, or their word's number. Ties keep their order."""
    keys = numbers(key.ids if key.values is None else key.values).tolist()
    return series(sorted(range(len(keys)), key=keys.__getitem__))


def reordered(column: Column, order: Series) -> Column:
    """Words keep their numbers."""
    values = column.values and kernels.series_take(column.values, order)
    return column._replace(ids=kernels.series_take(column.ids, order), values=values)


class Sources:
    """Each column gives two series: its ids, then its values. Those it lacks count as zeros."""

    def __init__(self, row_count: int) -> None:
        self.columns: list[Column] = []
        self.series: list[Series | None] = []
        self._rows: list[Rows] = []
        self._row_count, kept = row_count, max(_KEPT // row_count, 4)
        self._previous: Callable[[Series], Series] = lru_cache(kept)(kernels.series_previous)
        self._derived: dict[int, Series] = {}
        self._picks: dict[int, Series] = {}

    @property
    def count(self) -> int:
        """Of the cells of the column that is being coded."""
        return len(self._rows[-1])

    @property
    def own_rows(self) -> Rows:
        return self._rows[-1]

    def begin(self, rows: Rows) -> None:
        self._rows.append(rows)
        self._derived, self._picks = {}, {}

    def add_ids(self, ids: Series, word_count: int) -> None:
        self.series.append(ids if word_count > 1 else None)
        self._derived = {}

    def add_column(self, column: Column) -> None:
        self.series[-1] = self.series[-1] and column.ids
        self.series.append(column.values)
        self.columns.append(column)

    def is_aligned(self, number: int) -> bool:
        return len(self._rows[number // 2]) == self.count

    def get(self, source: int) -> Series:
        """One value for each cell of the column that is being coded."""
        if source not in self._derived:
            self._derived[source] = self._derive(source)
        return self._derived[source]

    def hint(self, back: int, cells: Series, room: int) -> Words:
        """The text that an earlier column has in the rows of some cells."""
        number = len(self.columns) - back
        require(self.columns[number].cells, "a hint has no cells")
        if not self.is_aligned(2 * number):
            cells = kernels.series_take(self._aligning(number), cells)
        return Words(*kernels.table_print(self.columns[number], cells, room))

    def bind(self, term: Term) -> tuple[Series | None, int, int, int]:
        values = None if term.source == OWN else self.get(term.source)
        if values is not None and term.kind in (Kind.KIN, Kind.AGE):
            is_kept = self.count <= self._row_count
            values = self._previous(values) if is_kept else self._previous_of(term.source)
        return values, term.kind, term.lag, term.view

    def bind_formula(self, formula: Formula | None) -> tuple[object, ...]:
        parts, bias = formula or Formula()
        weights = series(number for _, *both in parts for number in both)
        return tuple(self.bind(term) for term, _, _ in parts), weights, bias

    def _previous_of(self, source: int) -> Series:
        """A column may have far more cells than there are rows, so this lasts only for it."""
        if -source not in self._derived:
            self._derived[-source] = kernels.series_previous(self.get(source))
        return self._derived[-source]

    def _derive(self, source: int) -> Series:
        if source == UNCHANGED:
            watched = (
                s for n, s in enumerate(self.series[2:_WATCHED], 2) if s and self.is_aligned(n)
            )
            return kernels.series_unchanged(tuple(watched), self.count)
        number = len(self.series) + 1 - source
        require(number >= 0, "a term has no source")
        values = self.series[number]
        if not values:
            return bytes(8 * self.count)
        if self.is_aligned(number):
            return values
        return kernels.series_take(values, self._aligning(number // 2))

    def _aligning(self, column: int) -> Series:
        if column not in self._picks:
            self._picks[column] = kernels.series_align(self._rows[-1], self._rows[column])
        return self._picks[column]
