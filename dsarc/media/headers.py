"""Tells a table's titles and header from its data, by comparing them with a sample of its rows."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise

Cells = Sequence[bytes]
"""Of a row, without their quotes and padding."""

_NUMBER = re.compile(rb"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_DIGITS = re.compile(rb"[-+]?\d+")
_MISSING = frozenset(b"|na|n/a|#n/a|nan|-nan|null|none|nil|?|-|--|.|\\n|inf|-inf".split(b"|"))
_YEARS = range(1800, 2101)
_MOST_COLUMNS = 64
_EVEN_RUN, _LONG_RUN = 4, 10
_LEAST_MARGIN = 10


class Verdict(Enum):
    DATA = auto()
    HEADER = auto()
    UNSURE = auto()


def judge(row: Cells, others: Sequence[Cells]) -> Verdict:
    """A row is data only if more of its cells are like their columns than unlike them."""
    others = [other for other in others if other != row]
    columns = [_Column(cells) for cells in zip(*(o[:_MOST_COLUMNS] for o in others), strict=True)]
    pairs = [*zip(row, columns, strict=False)]
    words = [column.is_word_among_figures(cell) for cell, column in pairs]
    figures = sum(column.has_figures for column in columns)
    if any(words) and (words[0] or 3 * sum(words) >= figures):
        return Verdict.HEADER
    if _numbers_the_columns(row, others, pairs):
        return Verdict.HEADER
    votes = sum(column.vote(cell, figures == 1) for cell, column in pairs)
    if votes < 0 and figures:
        return Verdict.HEADER
    return Verdict.DATA if votes > 0 else Verdict.UNSURE


def is_second_header(row: Cells, others: Sequence[Cells]) -> bool:
    """Such as a row of units: it has words, and no figures, where the others have figures."""
    rest = (other[:_MOST_COLUMNS] for other in others if other != row)
    columns = map(_Column, zip(*rest, strict=True))
    pairs = [pair for pair in zip(row, columns, strict=False) if pair[1].has_figures]
    words = sum(column.is_word_among_figures(cell) for cell, column in pairs)
    return 2 * words > sum(cell.lower() not in _MISSING for cell, _ in pairs)


def has_figures(cells: Cells) -> bool:
    """Whether a column is of numbers, or of digits in a few patterns, as dates are."""
    return _Column(cells).has_figures


def is_missing(cell: bytes) -> bool:
    return cell.lower() in _MISSING


def number_in(cell: bytes) -> float | None:
    return float(cell.replace(b",", b".")) if _NUMBER.fullmatch(cell) else None


class _Column:
    def __init__(self, cells: Cells) -> None:
        filled = [cell for cell in cells if cell.lower() not in _MISSING]
        self._words = set(filled)
        self._shapes = Counter(map(_shape, filled))
        self._values = [value for value in map(number_in, filled) if value is not None]
        usual = sum(count for shape, count in self._shapes.most_common(4) if b"0" in shape)
        self.has_figures = max(len(self._values), usual) > 0.8 * len(filled)
        self._has_classes = 0 < 2 * len(self._words) <= len(filled)

    def is_word_among_figures(self, cell: bytes) -> bool:
        is_new = cell.lower() not in _MISSING and _shape(cell) not in self._shapes
        return self.has_figures and is_new and number_in(cell) is None

    def vote(self, cell: bytes, is_alone: bool) -> int:
        """1 if the cell is like the others, -1 if it is unlike them, and 0 if neither shows."""
        if cell.lower() in _MISSING:
            return int(self.has_figures and bool(cell))
        if not self.has_figures:
            return self._has_classes * (1 if cell in self._words else -1)
        value = number_in(cell)
        if value is None or not self._values:
            return 1 if _shape(cell) in self._shapes else -1
        if is_alone and cell != b"0" and not (cell.isdigit() and value in _YEARS):
            return 1  # one odd number is more likely an outlier than a name
        low, high = min(self._values), max(self._values)
        margin = max(high - low, _LEAST_MARGIN)
        is_class = not value and len(self._words) < _LEAST_MARGIN
        is_near = is_class or low - margin <= value <= high + margin
        return 1 if is_near and _shape(cell) in self._shapes else -1


def _shape(cell: bytes) -> bytes:
    return _DIGITS.sub(b"0", cell)


def _numbers_the_columns(
    row: Cells, others: Sequence[Cells], pairs: Sequence[tuple[bytes, _Column]]
) -> bool:
    """Such as `0,1,2`, `,0,1` or `country,1990,2000`."""
    named = row[not row[0] :]
    if len(row) > 1 and [*named] == [b"%d" % n for n in range(len(named))]:
        return True
    if any(column.vote(cell, False) > 0 for cell, column in pairs if number_in(cell) is None):
        return False
    some = others[:64]
    return _is_scale(row) and 4 * sum(map(_is_scale, some)) <= len(some)


def _is_scale(row: Cells) -> bool:
    values = [value for value in map(number_in, row) if value is not None]
    steps = {b - a for a, b in pairwise(values)}
    if not steps or min(steps) <= 0 <= max(steps):
        return False
    return (
        all(value.is_integer() and int(value) in _YEARS for value in values)
        or (steps == {1} and values[0] in (0, 1)[: len(values) - 1])
        or len(values) >= (_EVEN_RUN if len(steps) == 1 else _LONG_RUN)
    )
